//! What AUTO must know of a method in order to weigh it against the others.
//!
//! The cost of a method is the price of an attempt times the number of steps that it needs. Each
//! integrator describes its own methods as [`Candidate`]s, and `control::choice` compares them.

use super::{Diagnosis, Properties, explicit, radau, sparse_radau};
use crate::error::Result;
use crate::infer::Operator;
use crate::method::{Method, Pair};
use crate::model::Instant;
use crate::sparse::Pattern;
use crate::task::Task;

/// Checkpoints refer to a candidate by its place here, so a new one goes at the end.
pub const CANDIDATES: &[Candidate] = &[
    explicit::candidates::DISCRETE,
    explicit::candidates::CHART,
    radau::candidate::RADAU,
    explicit::candidates::PROJECTION,
    sparse_radau::candidate::SPARSE_RADAU,
];
pub const COUNT: usize = CANDIDATES.len();
pub const DISCRETE_QR: usize = 0;

pub struct Candidate {
    /// The method and the pair with which it would run a task.
    pub method: fn(Task) -> (Method, Pair),
    /// Whether an integrator with these properties counts as this candidate.
    pub matches: fn(Properties) -> bool,
    /// Whether AUTO may choose it for a task.
    pub suits: fn(Task) -> bool,
    /// The cost of an attempt, in nanoseconds with cheap callbacks. `make bench-prices` fits it.
    pub price: fn(Task) -> f64,
    /// How to look at the system before a first trial, if the price depends on its pattern.
    pub survey: Option<Surveyor>,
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

/// Surveys a system at an instant.
pub type Surveyor = fn(Task, &mut Operator, Instant) -> Result<Survey>;

/// The pattern of the Jacobian, what that adds to a candidate's price, and the price of a factoring.
pub struct Survey {
    pub pattern: Pattern,
    pub surcharge: f64,
    pub factoring: f64,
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
/// It is above 1 because the leading term of an error is divided by a factorial.
const REACH: f64 = 5.0;

/// The density of a method whose error estimate is of order `power` in h.
pub(super) fn density(tolerance: f64, power: u32) -> f64 {
    1.0 / (REACH * tolerance.powf(1.0 / f64::from(power)))
}

/// A stiff model up to this size is taken for a reaction mechanism or a circuit, and a larger one for a grid or a network.
const LARGEST_MECHANISM: usize = 32;
/// Its call takes about this many nanoseconds for each entry of the Jacobian. A bare stencil takes less, and a reaction more.
const ENTRY_PRICE: f64 = 1.6;
/// A variable of a grid depends on about this many, which serves until a survey has counted them.
const USUAL_LINKS: f64 = 3.0;

/// The price of a call that is full of exponentials and powers, in nanoseconds.
pub(super) fn dear_call_price(n: usize) -> f64 {
    2000.0 + 20.0 * n as f64
}

/// The price of a call for a stiff model whose Jacobian has this many `entries`.
pub fn call_price(n: usize, entries: f64) -> f64 {
    if n <= LARGEST_MECHANISM { dear_call_price(n) } else { ENTRY_PRICE * entries.max(USUAL_LINKS * n as f64) }
}

/// The price of evaluating the matrix, if there is one, and of its product with the columns.
pub(super) fn matrix_price(Task { n, p, offers, .. }: Task) -> f64 {
    let (matrix, matrix_product) = (0.218, 0.0291);
    if offers.matrix { n as f64 * n as f64 * (matrix + matrix_product * p as f64) } else { 0.0 }
}

/// The calls for the field, which a linear system lacks.
pub(super) fn fields(task: Task) -> f64 {
    f64::from(task.offers.field)
}
