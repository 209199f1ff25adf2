//! What AUTO must know of a method in order to weigh it against the others.
//!
//! The cost of a method is the price of an attempt times the number of steps that it needs. Each
//! integrator describes its own methods as [`Candidate`]s, and `control::choice` compares them.

use super::{Diagnosis, Properties, explicit, radau, sparse_radau};
use crate::method::{Method, Pair};
use crate::problem::Form;
use crate::task::Task;

/// Checkpoints refer to a candidate by its place here, so a new one goes at the end.
pub const CANDIDATES: &[Candidate] = &[
    explicit::candidates::DISCRETE,
    explicit::candidates::CHART,
    radau::candidate::RADAU,
    explicit::candidates::PROJECTION,
    sparse_radau::candidate::SPARSE_RADAU,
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
    /// The calls of an attempt, with a product counted once for each column.
    pub calls: fn(Task) -> f64,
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
    pub h: f64,
    /// The largest relative change of a variable of the state.
    pub motion: f64,
}

impl Sample {
    /// Whether a longer step would have been unstable.
    pub fn is_at_stability_limit(&self) -> bool {
        self.diagnosis.is_stiff && self.diagnosis.radius > 1.0
    }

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

/// The price of a call for a stiff model, in nanoseconds. Such models are full of exponentials and powers, and
/// a reaction mechanism takes more than this.
pub fn call_price(n: usize) -> f64 {
    2000.0 + 20.0 * n as f64
}

/// The calls for a product with this many `columns`.
pub(super) fn products(task: Task, columns: usize) -> f64 {
    match task.form {
        Form::Matrix | Form::FieldAndMatrix => 1.0,
        Form::Field => 2.0 * columns as f64,
        _ => columns as f64,
    }
}
