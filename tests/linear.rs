//! Complex systems and boundary value problems from Rust, against exact solutions.

use ndarray::{Array2, array};
use qrflow::{BoundaryProblem, Complex64, ComplexProducts, ComplexSolver, Error, bvp};
use std::ops::ControlFlow::Continue;

/// x′ = (1 + 2i)x + y and y′ = −iy.
#[test]
fn an_interval_of_a_complex_triangle() {
    let (i, one) = (Complex64::I, Complex64::ONE);
    let a = array![[1.0 + 2.0 * i, one], [Complex64::ZERO, -i]];
    let mut solver = ComplexSolver::new(ComplexProducts(|_, x, mut ax| ax.assign(&a.dot(&x))), 2, 2).unwrap();
    solver.set_track_r(true);
    solver.start(0.0, Some(Array2::eye(2).view())).unwrap();
    solver.advance(2.0).and_then(|()| solver.reset_r()).and_then(|()| solver.advance(3.0)).unwrap();
    let above = (-6.0 * i).exp() * (1.0 - (-1.0 - 3.0 * i).exp()) / (1.0 + 3.0 * i);
    assert!((solver.unit_triangle().unwrap()[[0, 1]] - above).norm() < 1e-7);
    assert!((solver.log_r().unwrap()[0] - 1.0).abs() < 1e-7 && (solver.exponents().unwrap()[0] - 1.0).abs() < 1e-7);
    assert!((solver.q_at(3.0).unwrap()[[1, 1]] - (-3.0 * i).exp()).norm() < 1e-7);
}

/// x′ = kx + cos t has one periodic solution, unless k = 0.
#[test]
fn a_periodic_condition() {
    let solve = |k: f64| {
        let (mut x, left, right) = (Array2::zeros((1, 2)), array![[1.0]], array![[-1.0]]);
        let problem = BoundaryProblem {
            matrix: &mut |_, mut a| {
                a.fill(k);
                Continue(())
            },
            forcing: Some(&mut |t, f| {
                f.fill(t.cos());
                Continue(())
            }),
            left: left.view(),
            right: right.view(),
            c: &[0.0],
        };
        bvp(problem, &[0.0, std::f64::consts::TAU], 1e-9, x.view_mut()).map(|_| x[[0, 0]])
    };
    for k in [-1e5, -1.0, 1e-3, 30.0, 1e5] {
        assert!((solve(k).unwrap() + k / (1.0 + k * k)).abs() < 1e-9 / k.hypot(1.0), "k = {k}");
    }
    assert!(matches!(solve(0.0), Err(Error::Singular { .. })), "{:?}", solve(0.0));
}
