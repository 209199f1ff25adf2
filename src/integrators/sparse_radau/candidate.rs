//! The sparse Radau as AUTO sees it. Its steps follow the state, and both the turning and the growth of the columns.

use crate::integrators::candidate::{Candidate, density, products};
use crate::integrators::collocation::{ERROR_POWER, slack};
use crate::method::{Method, Pair};
use crate::task::Task;

/// Up to this n the dense Radau costs little more, and it has no trouble with fast columns.
const LARGEST_DENSE: usize = 4;
/// The evaluations in a step: its start, and three iterations of three stages.
const STAGES: f64 = 10.0;

pub const SPARSE_RADAU: Candidate = Candidate {
    method: |_| (Method::Discrete, Pair::SparseRadau),
    matches: |integrator| integrator.pair == Pair::SparseRadau,
    // With p = n, the columns include the fast ones that make the problem stiff.
    suits: |task| task.pair == Pair::Auto && task.n > LARGEST_DENSE && task.p < task.n,
    // This is from a profile of Kuramoto-Sivashinsky. The factors are priced once their pattern is known.
    price: |Task { n, p, .. }| 2000.0 + (n * (p + 2)) as f64 * (40.0 + 0.3 * p as f64),
    calls: |task| STAGES * (1.0 + products(task, task.p)) + products(task, 1),
    density: |_, tolerance| density(slack(tolerance) * tolerance, ERROR_POWER),
    steps_needed: |_, sample, density| density * (sample.diagnosis.growth + sample.motion_or_turning()),
    is_implicit: true,
    is_charted: false,
};
