//! Many columns share a factoring among several steps. No caller may be able to tell.

mod support;

use qrflow::ndarray::{Array2, ArrayView2, ArrayViewMut2};
use qrflow::{Covariant, FieldAndProducts, Interpolated, Method, Pair, Products, Sampling, Solver, System};
use std::cell::Cell;
use std::ops::ControlFlow::Continue;
use support::assert_close;

const N: usize = 72;
const TOLERANCE: f64 = 1e-9;

/// The rate of row `i` and its integral. The last row's is a brief fall of this `depth`.
fn rate(i: usize, t: f64, depth: f64) -> (f64, f64) {
    let (mean, phase, front) = (0.5 - i as f64 / N as f64, i as f64, (20.0 * (t - 2.0)).tanh());
    if i + 1 == N {
        return (-20.0 * depth * (1.0 - front * front) / 2.0, -depth * (front + 1.0) / 2.0);
    }
    (mean + (9.0 * t + phase).cos(), mean * t + ((9.0 * t + phase).sin() - phase.sin()) / 9.0)
}

/// A diagonal system. `orthonormal` counts the products whose first column has unit length.
fn diagonal(depth: f64, orthonormal: &Cell<u64>) -> impl System {
    Products(move |t, x: ArrayView2<f64>, mut ax: ArrayViewMut2<f64>| {
        orthonormal.set(orthonormal.get() + u64::from((x.column(0).dot(&x.column(0)) - 1.0).abs() < 1e-12));
        (0..N).for_each(|i| ax.row_mut(i).assign(&(&x.row(i) * rate(i, t, depth).0)));
    })
}

fn started<S: System>(system: S, p: usize, y: &[f64], pair: Pair) -> Solver<S> {
    let mut solver = Solver::new(system, N, p).unwrap();
    solver.set_method(Method::Discrete, pair);
    solver.set_tolerance(TOLERANCE, TOLERANCE).unwrap();
    solver.start(0.0, y, None).unwrap();
    let orthonormal = solver.q().unwrap();
    solver.start(0.0, y, Some(orthonormal.view())).unwrap();
    solver
}

/// log R and Q of the exact X at `t`, from the orthonormal `start`, by Gram-Schmidt run thrice.
fn exact(start: &Array2<f64>, t: f64, depth: f64) -> Vec<f64> {
    let mut x = Array2::from_shape_fn(start.dim(), |(i, j)| rate(i, t, depth).1.exp() * start[(i, j)]);
    let mut values = vec![];
    for j in 0..x.ncols() {
        for i in (0..3).flat_map(|_| 0..j) {
            let along = &x.column(i) * x.column(i).dot(&x.column(j));
            x.column_mut(j).scaled_add(-1.0, &along);
        }
        let length = x.column(j).dot(&x.column(j)).sqrt();
        x.column_mut(j).mapv_inplace(|entry| entry / length);
        values.push(length.ln());
    }
    values.into_iter().chain(x.iter().copied()).collect()
}

fn values(solver: &Solver<impl System>) -> Vec<f64> {
    solver.log_r().unwrap().into_iter().chain(solver.q().unwrap().iter().copied()).collect()
}

/// Steps until the last step has left its columns unfactored.
fn step_until_unfactored(solver: &mut Solver<impl System>, orthonormal: &Cell<u64>) {
    let is_unfactored = (0..50).any(|_| {
        solver.step(9.0).unwrap();
        orthonormal.set(0);
        solver.step(9.0).unwrap();
        orthonormal.get() == 0
    });
    assert!(is_unfactored);
}

#[test]
fn a_decay_that_sets_in_among_unfactored_columns_is_followed() {
    for (depth, pair) in [(0.0, Pair::Dop853), (3.0, Pair::Dop853), (12.0, Pair::Dop853), (12.0, Pair::Dp5)] {
        let orthonormal = Cell::new(0);
        let mut solver = started(diagonal(depth, &orthonormal), N, &[], pair);
        let start = solver.q().unwrap();
        solver.advance(4.0).unwrap();
        assert_close(&values(&solver), &exact(&start, 4.0, depth), 30.0 * TOLERANCE, (depth, pair));
        assert!(2 * orthonormal.get() < solver.statistics().unwrap().steps, "it factors at most steps");
    }
}

/// The dip falls between two factorings for some n and not for others.
#[test]
fn a_brief_deep_decay_costs_no_more_digits_than_with_few_columns() {
    let dip = |t: f64| (-56.0 / ((t - 2.9) / 0.2).cosh().powi(2), -56.0 * 0.2 * ((t - 2.9) / 0.2).tanh());
    let rate = |i: usize, row: usize, t: f64| {
        let (mean, phase, (depth, area)) =
            (0.5 - i as f64 / 64.0, 11.0 * t + i as f64, if i == row { dip(t) } else { (0.0, 0.0) });
        (mean + 0.6 * phase.cos() + depth, mean * t + 0.6 * phase.sin() / 11.0 + area)
    };
    // The error in the sum of log R, in tolerances.
    let error = |(n, row, tolerance): (usize, usize, f64)| {
        let system = Products(|t, x: ArrayView2<f64>, mut ax: ArrayViewMut2<f64>| {
            (0..n).for_each(|i| ax.row_mut(i).assign(&(&x.row(i) * rate(i, row, t).0)));
        });
        let mut solver = Solver::new(system, n, n).unwrap();
        solver.set_tolerance(tolerance, tolerance).and_then(|()| solver.start(0.0, &[], None)).unwrap();
        solver.advance(6.0).unwrap();
        let trace: f64 = (0..n).map(|i| rate(i, row, 6.0).1 - rate(i, row, 0.0).1).sum();
        let sum = 6.0 * solver.exponents().unwrap().iter().sum::<f64>();
        (sum - trace).abs() / tolerance
    };
    let [few, many] = [59..64, 64..72].map(|sizes| {
        let cases = sizes.flat_map(|n| [(n, 0, 1e-6), (n, 0, 1e-7), (n, 29, 1e-6), (n, 58, 1e-5)]);
        cases.map(error).fold(0.0, f64::max)
    });
    assert!(many <= few, "{many} tolerances with deferred factoring, and {few} without");
}

#[test]
fn every_step_shows_the_exact_solution_and_looking_changes_no_bit() {
    let (orthonormal, folder) = (Cell::new(0), tempfile::tempdir().unwrap());
    let path = folder.path().join("run");
    for pair in [Pair::Dop853, Pair::Dp5] {
        let [mut plain, mut observed, mut resumed] = [0; 3].map(|_| started(diagonal(0.0, &orthonormal), N, &[], pair));
        let (start, mut before) = (plain.q().unwrap(), 0.0);
        plain.advance(1.0).unwrap();
        let look = |solver: &mut Solver<_>| {
            let (t, mut q, mut log_r) = (solver.time().unwrap(), Array2::zeros((N, N)), vec![0.0; N]);
            assert_close(&values(solver), &exact(&start, t, 0.0), 30.0 * TOLERANCE, (pair, t));
            let middle = 0.5 * (std::mem::replace(&mut before, t) + t);
            let out = Interpolated { q: Some(q.view_mut()), log_r: Some(&mut log_r), state: None };
            solver.interpolate(middle, out).unwrap();
            log_r.extend(&q);
            assert_close(&log_r, &exact(&start, middle, 0.0), 1e-6, (pair, middle));
            resumed.step(1.0).and_then(|()| resumed.save(&path)).and_then(|()| resumed.load(&path)).unwrap();
            assert!(values(&resumed) == values(solver));
            Continue(())
        };
        observed.advance_observed(1.0, look).unwrap();
        assert!(values(&observed) == values(&plain));
    }
}

#[test]
fn unfactored_columns_can_be_joined_by_more() {
    let (orthonormal, folder) = (Cell::new(0), tempfile::tempdir().unwrap());
    let mut solver = started(diagonal(0.0, &orthonormal), N - 3, &[], Pair::Dop853);
    let start = solver.q().unwrap();
    step_until_unfactored(&mut solver, &orthonormal);
    let t = solver.time().unwrap();
    let path = folder.path().join("run");
    solver.add_columns(3, None).and_then(|()| solver.reset_averages()).unwrap();
    solver.save(&path).and_then(|()| solver.load(&path)).and_then(|()| solver.advance(3.0)).unwrap();
    assert_close(&solver.log_r().unwrap()[..N - 3], &exact(&start, 3.0, 0.0)[..N - 3], 30.0 * TOLERANCE, "log R");
    let trace: f64 = (0..N).map(|i| rate(i, 3.0, 0.0).1 - rate(i, t, 0.0).1).sum();
    assert_close(&[solver.exponents().unwrap().iter().sum()], &[trace / (3.0 - t)], 300.0 * TOLERANCE, "trace");
}

#[test]
fn covariant_vectors_can_start_from_unfactored_columns() {
    let orthonormal = Cell::new(0);
    let mut solver = started(diagonal(0.0, &orthonormal), N, &[], Pair::Dop853);
    step_until_unfactored(&mut solver, &orthonormal);
    let (t, mut vectors) = (solver.time().unwrap(), vec![0.0; 2 * N * N]);
    let out = Covariant { vectors: &mut vectors, errors: &mut [0.0; N], states: None, growth: None };
    // So short a look-ahead settles nothing, but the second sample must be the image of the first.
    solver.covariant_vectors(Sampling { count: 2, spacing: 0.5, tolerance: 1e-6, longest: 1.0 }, out).unwrap_err();
    let (first, second) = vectors.split_at(N * N);
    for (first, second) in first.chunks(N).zip(second.chunks(N)) {
        let image: Vec<f64> = (0..N).map(|i| first[i] * (rate(i, t + 0.5, 0.0).1 - rate(i, t, 0.0).1).exp()).collect();
        let length = image.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
        assert_close(second, &image.iter().map(|entry| entry / length).collect::<Vec<_>>(), 30.0 * TOLERANCE, "image");
    }
}

#[test]
fn unfactored_columns_get_the_saltation_matrix_of_a_jump() {
    for edge in [0.7, 0.85, 1.0, 1.15, 1.3] {
        // y₀ passes `edge` and trebles its speed, which trebles row 0 of X.
        let field = |_: f64, y: &[f64], dydt: &mut [f64]| {
            dydt.fill(0.0);
            dydt[0] = if y[0] < edge { 1.0 } else { 3.0 };
        };
        let products = |t: f64, _: &[f64], x: ArrayView2<f64>, mut ax: ArrayViewMut2<f64>| {
            (0..N).for_each(|i| ax.row_mut(i).assign(&(&x.row(i) * if i == 0 { 0.0 } else { rate(i, t, 0.0).0 })));
        };
        let mut solver = started(FieldAndProducts(field, products), N, &[0.0; N], Pair::Dop853);
        let mut start = solver.q().unwrap();
        solver.advance(2.0).unwrap();
        start.row_mut(0).mapv_inplace(|entry| 3.0 * entry / rate(0, 2.0, 0.0).1.exp());
        assert_close(&values(&solver), &exact(&start, 2.0, 0.0), 1e-6, edge);
    }
}
