//! What AUTO must know of a method in order to weigh it against the others.
//!
//! The cost of a method is the price of an attempt times the number of steps that it needs. Each
//! integrator describes its own methods as [`Candidate`]s, and `control::choice` compares them.

use super::{Diagnosis, Properties, explicit, radau};
use crate::method::{Method, Pair};
use crate::task::Task;

/// Checkpoints refer to a candidate by its place here, so a new one goes at the end.
pub const CANDIDATES: &[Candidate] = &[
    explicit::candidates::DISCRETE,
    explicit::candidates::CHART,
    radau::candidate::RADAU,
    explicit::candidates::PROJECTION,
];

pub struct Candidate {
    /// The method and the pair with which it would run a task.
    pub method: fn(Task) -> (Method, Pair),
    /// Whether an integrator with these properties counts as this candidate.
    pub matches: fn(Properties) -> bool,
    /// Whether AUTO may choose it for a task.
    pub suits: fn(Task) -> bool,
    /// The cost of an attempt, in nanoseconds with cheap callbacks. `make bench-prices` fits it.
    pub price: fn(Task) -> f64,
    /// The steps that it needs at a tolerance while the solution changes by its own size.
    pub density: fn(Task, f64) -> f64,
    /// The steps that it would need, with that density, in place of a sampled step.
    pub steps_needed: fn(Task, &Sample, f64) -> f64,
    /// These two mean what they do in [`Properties`].
    pub is_implicit: bool,
    pub is_charted: bool,
}

/// An accepted step, from which the candidates predict their own steps.
pub struct Sample {
    /// The integrator that took it.
    pub taken_by: Properties,
    pub diagnosis: Diagnosis,
    /// The largest relative change of a variable of the state.
    pub motion: f64,
}

impl Sample {
    /// The largest change of the state or of an entry of Q.
    pub fn motion_or_turning(&self) -> f64 {
        self.motion.max(self.diagnosis.turning)
    }
}

/// An error of tol allows a step of about this times tol^(1/power), in units of the solution's time scale.
/// c-tests/implicit.c fails with 0.5 and with 50.
const REACH: f64 = 5.0;

/// The density of a method whose error estimate is of order `power` in h.
pub(super) fn density(tolerance: f64, power: u32) -> f64 {
    1.0 / (REACH * tolerance.powf(1.0 / f64::from(power)))
}
