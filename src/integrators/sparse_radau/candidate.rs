//! The sparse Radau as AUTO sees it. Its steps follow the state, and both the turning and the growth of the columns.

use crate::integrators::candidate::{Candidate, call_price, density, fields, matrix_price};
use crate::integrators::collocation::{ERROR_POWER, slack};
use crate::method::{Method, Pair};
use crate::sparse::Pattern;
use crate::task::Task;

/// Up to this n the dense Radau costs little more, and it has no trouble with fast columns.
const LARGEST_DENSE: usize = 4;
/// The evaluations in a step: its start, and three iterations of three stages.
const STAGES: f64 = 10.0;
/// The steps for which values and factors last, as a rule.
const LIFETIME: f64 = 10.0;
/// The nanoseconds for each entry of the factors in a step's solves: two for each of three iterations.
const SOLVING: f64 = 6.0;

pub const SPARSE_RADAU: Candidate = Candidate {
    method: |_| (Method::Discrete, Pair::SparseRadau),
    matches: |integrator| integrator.pair == Pair::SparseRadau,
    // With p = n, the columns include the fast ones that make the problem stiff.
    suits: |task| task.pair == Pair::Auto && task.n > LARGEST_DENSE && task.p < task.n,
    price,
    survey: Some(super::survey::survey),
    calls: |task| STAGES * (fields(task) + task.offers.calls_in_product(task.p)) + task.offers.calls_in_product(1),
    density: |_, tolerance| density(slack(tolerance) * tolerance, ERROR_POWER),
    steps_needed: |_, sample, density| density * (sample.diagnosis.growth + sample.motion_or_turning()),
    is_implicit: true,
    is_charted: false,
};

/// This is from a profile of Kuramoto-Sivashinsky. The factors are priced once their pattern is known.
fn price(task @ Task { n, p, .. }: Task) -> f64 {
    2000.0 + (n * (p + 2)) as f64 * (40.0 + 0.3 * p as f64) + STAGES * matrix_price(task)
}

/// The solves of an iteration. The state takes one, and four columns share another.
pub(super) fn solves(has_state: bool, p: usize) -> f64 {
    (usize::from(has_state) + p.div_ceil(4)) as f64
}

/// The price of computing factors that have this many `entries`, and take this many `operations`.
pub(super) fn factoring(entries: f64, operations: f64) -> f64 {
    2.0 * operations + 5.0 * entries
}

/// What Newton's matrix adds to the price of an attempt with this many `solves`. Its values take a call for each of the
/// `groups`. Its factors have this many `entries`, and take this many `operations`.
pub(super) fn surcharge(solves: f64, pattern: &Pattern, groups: usize, entries: f64, operations: f64) -> f64 {
    let values = groups as f64 * call_price(pattern.lists(), pattern.entries() as f64);
    (values + factoring(entries, operations)) / LIFETIME + SOLVING * solves * entries
}
