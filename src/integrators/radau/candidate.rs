//! Radau as AUTO sees it. Its steps follow only the state and the turning of Q, however fast the decay.

use super::LARGEST_N;
use crate::integrators::candidate::{Candidate, density, fields};
use crate::integrators::collocation::{ERROR_POWER, slack};
use crate::method::{Method, Pair};
use crate::task::Task;

/// The matrices outgrow one cache after another, so that at this n an operation takes twice as long as in a small one.
const HALF_SPEED_N: f64 = 150.0;

pub const RADAU: Candidate = Candidate {
    method: |_| (Method::Projected, Pair::Radau),
    matches: |integrator| integrator.pair == Pair::Radau,
    suits: |task| task.pair == Pair::Auto && task.n <= LARGEST_N,
    price,
    survey: None,
    // The state takes three iterations, and each stage needs all of A.
    calls: |task| 10.0 * fields(task) + 3.0 * task.offers.calls_in_product(task.n),
    density: |_, tolerance| density(slack(tolerance) * tolerance, ERROR_POWER),
    steps_needed: |_, sample, density| density * sample.motion_or_turning(),
    is_implicit: true,
    is_charted: false,
};

/// `make bench-prices` prints these coefficients, under the same names.
fn price(Task { n, p, offers, .. }: Task) -> f64 {
    let (constant, change_of_basis, matrix_by_products) = (373.1, 0.759, 13.5);
    let (systems, squares, cubes) = (776.9, 55.0, 0.294);
    // Newton's method solves for the n variables of the state, and for n − j entries of column j = 1, …, p.
    let sizes = ((n - p).max(1)..n + usize::from(offers.field)).map(|m| m as f64);
    let newton: f64 = sizes.map(|m| systems + m * m * (squares + cubes * m)).sum();
    let n = n as f64;
    let basis = n * n * (change_of_basis * n + if offers.matrix { 0.0 } else { matrix_by_products });
    (constant + newton + basis) * (1.0 + n / HALF_SPEED_N)
}
