//! Floquet vectors of a found orbit, and singular values, from Rust.

use ndarray::Array2;
use qrflow::{Field, Solver};

/// The unit circle attracts at the rate 40, so its multipliers are e²⁵¹ apart.
#[test]
fn the_vectors_and_the_singular_values_of_a_circle() {
    let circle = Field(|_, y, d| {
        let pull = 20.0 * (1.0 - y[0] * y[0] - y[1] * y[1]);
        (d[0], d[1]) = (pull * y[0] - y[1], pull * y[1] + y[0]);
    });
    let (mut solver, mut v) = (Solver::new(circle, 2, 2).unwrap(), Array2::zeros((2, 2)));
    let (mut exponents, mut phases) = ([0.0; 2], [0.0; 2]);
    solver.set_track_r(true);
    solver.start(0.0, &[1.3, 0.2], None).unwrap();
    let period = solver.find_orbit(12.0, false).unwrap();
    assert!((period - std::f64::consts::TAU).abs() < 1e-8);
    solver.floquet_vectors(period, &mut exponents, &mut phases, None, v.view_mut()).unwrap();
    let y = solver.state().unwrap();
    let gaps = [v[[0, 1]] - y[0], v[[1, 1]] - y[1], v[[0, 0]] + y[1], v[[1, 0]] - y[0]];
    assert!(gaps.iter().all(|gap| gap.abs() < 1e-6), "{v} at {y:?}");
    solver.reset_r().and_then(|()| solver.advance(100.0)).unwrap();
    let logs = solver.singular_values().unwrap();
    assert!(logs[0].abs() < 1e-5 && (logs[1] + 4000.0).abs() < 1e-3, "{logs:?}");
}
