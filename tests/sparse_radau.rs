//! The sparse Radau through the Rust API. c-tests/sparse.c has the larger cases.

mod support;

use qrflow::{Error, Method, Pair, Products, Solver, System};
use std::f64::consts::PI;
use support::assert_close;

const N: usize = 1000;

/// Heat on a rod with cold ends, whose conductivity swings about 1.
fn rod() -> Solver<impl System> {
    let system = Products(|t, x, mut ax| {
        let rate = (1.0 + 0.9 * (2.0 * PI * t).sin()) * (N as f64 / PI).powi(2);
        let at = |i: usize, j: usize| x.get((i, j)).copied().unwrap_or(0.0);
        ax.indexed_iter_mut()
            .for_each(|((i, j), ax)| *ax = rate * (at(i.wrapping_sub(1), j) - 2.0 * at(i, j) + at(i + 1, j)));
    });
    Solver::new(system, N, 2).unwrap()
}

#[test]
fn a_declared_pattern_gives_the_exact_rates() {
    let (mut solver, column) = (rod(), |j: usize| j.saturating_sub(1)..N.min(j + 2));
    let rows: Vec<usize> = (0..N).flat_map(column).collect();
    let starts: Vec<usize> = (0..=N).map(|j| (0..j).flat_map(column).count()).collect();
    solver.set_sparsity(Some((&starts, &rows))).unwrap();
    solver.set_method(Method::Auto, Pair::SparseRadau);
    solver.find_spectrum(&[], 4.0, 1.0).unwrap();
    let exact = [1.0, 2.0].map(|k| -(2.0 * N as f64 / PI * (k * PI / (2 * N + 2) as f64).sin()).powi(2));
    assert_close(&solver.exponents().unwrap(), &exact, 1e-6, "rod");
}

#[test]
fn a_bad_pattern_is_refused() {
    let starts: Vec<usize> = (0..=N).collect();
    for (starts, rows) in [(&starts[..N], &starts[..N]), (&starts[..], &starts[1..]), (&starts[..], &starts[..9])] {
        assert!(matches!(rod().set_sparsity(Some((starts, rows))), Err(Error::BadArgument { .. })));
    }
}
