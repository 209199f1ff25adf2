//! A Jacobian by differences must give the exponents of the exact one, whatever the units.

mod support;

use qrflow::ndarray::{Array2, ArrayView2};
use qrflow::{Error, Field, FieldAndMatrix, FieldAndProducts, Solver, System, check_jacobian, spectrum};
use std::f64::consts::FRAC_PI_6;
use support::{assert_close, lorenz, lorenz_jacobian};

/// A forced pendulum and a saturating follower. Unlike a quadratic field, it punishes a large increment.
fn pendulum(t: f64, y: &[f64]) -> ([f64; 3], [[f64; 3]; 3]) {
    let field = [y[1], 1.2 * (0.7 * t).cos() - y[0].sin() - 0.5 * y[1] + 0.3 * y[2].tanh(), y[1].sin() - 2.0 * y[2]];
    (field, [[0.0, 1.0, 0.0], [-y[0].cos(), -0.5, 0.3 / y[2].cosh().powi(2)], [0.0, y[1].cos(), -2.0]])
}

/// The exponents and the steps after t = 1.
fn run(system: impl System, y0: &[f64], units: &[f64], x0: Option<ArrayView2<f64>>, tend: f64) -> (Vec<f64>, u64) {
    let mut solver = Solver::new(system, y0.len(), y0.len()).unwrap();
    solver.set_tolerance(1e-9, 1e-9).unwrap();
    solver.set_state_tolerances(Some(&units.iter().map(|unit| 1e-9 * unit).collect::<Vec<_>>())).unwrap();
    solver.start(0.0, y0, x0).unwrap();
    solver.advance(1.0).unwrap();
    solver.reset_averages().unwrap();
    let start_up = solver.statistics().unwrap().steps;
    solver.advance(tend).unwrap();
    (solver.exponents().unwrap(), solver.statistics().unwrap().steps - start_up)
}

#[test]
fn variables_may_have_very_different_scales_and_start_at_zero() {
    let alike = [1.0, 1e-3, 1e-6, 1e-9, 1e-12, 1e-15, 1e-19, 1e9].map(|unit| [unit; 3]);
    for units in alike.into_iter().chain([[1e-6, 1.0, 1e6], [1e5, 1e-7, 1.0], [1.0, 1.0, 1e-12], [1e-15, 1e3, 1e-9]]) {
        // In mixed units a generic frame is all but singular, and its short-time exponents ill-conditioned.
        let identity = Array2::eye(3);
        let x0 = (units != [units[0]; 3]).then(|| identity.view());
        for start in [[0.5, -1.0, 0.3], [0.0; 3], [1e-14, 0.0, 1.0]] {
            let at = move |t: f64, y: &[f64]| pendulum(t, &[0, 1, 2].map(|i| y[i] / units[i]));
            let field =
                move |t: f64, y: &[f64], dydt: &mut [f64]| (0..3).for_each(|i| dydt[i] = units[i] * at(t, y).0[i]);
            let mut exact = FieldAndMatrix(field, |t, y, mut a| {
                a.indexed_iter_mut().for_each(|((i, j), entry)| *entry = at(t, y).1[i][j] * units[i] / units[j]);
            });
            let y0 = [0, 1, 2].map(|i| start[i] * units[i]);
            check_jacobian(&mut exact, 0.3, &y0).unwrap_or_else(|error| panic!("{units:?}, {start:?}: {error}"));
            let ((expected, exact_steps), (found, steps)) =
                (run(exact, &y0, &units, x0, 20.0), run(Field(field), &y0, &units, x0, 20.0));
            assert_close(&found, &expected, 1e-6, (units, start));
            assert!(steps < 2 * exact_steps + 200, "{units:?}, {start:?}: {steps} steps against {exact_steps}");
        }
    }
}

#[test]
fn lorenz_keeps_its_spectrum_in_any_units() {
    let mixed = [[1e-3, 1.0, 1e3], [1e-8, 1.0, 1e8], [1e8, 1e-8, 1.0], [1.0, 1e12, 1e-12], [1e-19, 1e6, 1e23]];
    for units in mixed.into_iter().chain([[1e-12; 3], [1e12; 3]]) {
        let unscaled = move |y: &[f64]| [0, 1, 2].map(|i| y[i] / units[i]);
        let field = move |t: f64, y: &[f64], dydt: &mut [f64]| {
            lorenz(t, &unscaled(y), dydt);
            (0..3).for_each(|i| dydt[i] *= units[i]);
        };
        let exact = FieldAndMatrix(field, |t, y, mut a| {
            lorenz_jacobian(t, &unscaled(y), a.view_mut());
            a.indexed_iter_mut().for_each(|((i, j), entry)| *entry *= units[i] / units[j]);
        });
        let y0 = [0, 1, 2].map(|i| [10.0, 10.0, 5.0][i] * units[i]);
        let (by_matrix, by_differences) =
            (run(exact, &y0, &units, None, 1000.0), run(Field(field), &y0, &units, None, 1000.0));
        for (exponents, steps) in [by_matrix, by_differences] {
            assert_close(&exponents, &[0.9056, 0.0, -14.5723], 0.04, units);
            assert_close(&[exponents.iter().sum()], &[-41.0 / 3.0], 1e-6, units);
            assert!(steps < 100_000, "{units:?}: {steps} steps");
        }
    }
}

#[test]
fn a_variable_that_decays_to_nothing_keeps_its_exponent() {
    // The third relaxes to 0 with terms of size 1 in its equation. The fourth is flat at 0.
    let field = Field(|_, y, dydt| {
        dydt.copy_from_slice(&[1.0 - y[0] + y[2], -3.0 * y[1].sin(), 2.0 * (1.0 - y[2].exp()), -y[3].powi(3)])
    });
    let found = spectrum(field, &[0.0, 1.0, 1e-20, 0.0], 4, 40.0, 200.0, 1e-9).unwrap();
    assert_close(&found.exponents, &[0.0, -1.0, -2.0, -3.0], 1e-7, "decay");
}

#[test]
fn a_tiny_deviation_may_be_the_difference_of_large_terms() {
    // z is the distance between two copies of x′ = 0.5 − sin x − (x − π/6), which rest at π/6.
    let field = |_: f64, y: &[f64], dydt: &mut [f64]| {
        let (x, z) = (y[0], y[1]);
        dydt.copy_from_slice(&[0.5 - x.sin() - (x - FRAC_PI_6), x.sin() - (x + z).sin() - 2.0 * z]);
    };
    let rate = FRAC_PI_6.cos();
    for z in [0.0, 1e-20, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3] {
        let found = spectrum(Field(field), &[1.0, z], 2, 30.0, 100.0, 1e-9).unwrap();
        assert_close(&found.exponents, &[-1.0 - rate, -2.0 - rate], 1e-7, z);
        let mut exact = FieldAndMatrix(field, |_, y, mut a| {
            let (here, beside) = (y[0].cos(), (y[0] + y[1]).cos());
            (a[[0, 0]], a[[1, 0]], a[[1, 1]]) = (-here - 1.0, here - beside, -beside - 2.0);
        });
        for x in (0..200).map(|k| f64::from(k) / 7.0) {
            check_jacobian(&mut exact, 0.0, &[x, z]).unwrap_or_else(|error| panic!("{x}, {z}: {error}"));
        }
    }
}

#[test]
fn a_kink_or_a_saturation_is_seen_in_any_units() {
    for unit in [1e6, 1.0, 1e-4, 1e-7, 1e-10] {
        let clipped = Field(|_, y, dydt| dydt[0] = -y[0] - y[0].clamp(-unit, unit));
        let found = spectrum(clipped, &[3.0 * unit], 1, 10.0, 20.0, 1e-9).unwrap();
        assert_close(&found.exponents, &[-2.0], 1e-7, ("clipped", unit));
    }
    for unit in [1e6, 1.0, 1e-4, 1e-7, 1e-10, 1e-14, 1e-19] {
        for start in [0.0, 3.0 * unit] {
            let smooth = Field(|_, y, dydt| dydt[0] = -y[0] - unit * (y[0] / unit).tanh());
            let found = spectrum(smooth, &[start], 1, 10.0, 20.0, 1e-9).unwrap();
            assert_close(&found.exponents, &[-2.0], 1e-7, ("smooth", unit, start));
        }
    }
}

#[test]
fn a_steep_term_may_lie_flat_for_most_of_the_orbit() {
    // Goodwin's oscillator, whose Hill term acts only while the third concentration passes `unit`.
    for unit in [1.0, 1e-6, 1e-9, 1e-12] {
        let field = move |_: f64, y: &[f64], dydt: &mut [f64]| {
            let production = unit / (1.0 + (y[2] / unit).powi(10));
            dydt.copy_from_slice(&[production - 0.1 * y[0], y[0] - 0.1 * y[1], y[1] - 0.1 * y[2]]);
        };
        let exact = FieldAndMatrix(field, |_, y, mut a| {
            let z = y[2] / unit;
            a.diag_mut().fill(-0.1);
            (a[[1, 0]], a[[2, 1]], a[[0, 2]]) = (1.0, 1.0, -10.0 * z.powi(9) / (1.0 + z.powi(10)).powi(2));
        });
        let (expected, _) = run(exact, &[0.0; 3], &[unit; 3], None, 1000.0);
        assert_close(&run(Field(field), &[0.0; 3], &[unit; 3], None, 1000.0).0, &expected, 1e-7, unit);
    }
}

#[test]
fn a_field_may_end_just_beside_the_orbit() {
    // Gompertz growth to a tiny population, whose logarithm does not exist below zero.
    let field = Field(|_, y, dydt| dydt[0] = -0.7 * y[0] * (y[0] / 1e-8).ln());
    let (found, _) = run(field, &[1e-8], &[1e-8], None, 30.0);
    assert_close(&found, &[-0.7], 1e-7, "Gompertz");
}

#[test]
fn a_clock_among_the_variables_may_grow_large() {
    let field = Field(|_, y, dydt| dydt.copy_from_slice(&[-y[0] * (1.0 + (6.0 * y[1]).sin()) + 1.0, 1.0]));
    let period = std::f64::consts::TAU / 6.0;
    let found = spectrum(field, &[0.0, 1e4], 2, 30.0 * period, 50.0 * period, 1e-8).unwrap();
    assert_close(&found.exponents, &[0.0, -1.0], 1e-6, "clock");
}

#[test]
fn the_cost_is_two_evaluations_a_column_at_any_n() {
    let (n, p) = (20_000, 2);
    let mut solver = Solver::new(Field(|_, y, dydt| dydt.iter_mut().zip(y).for_each(|(d, y)| *d = -y)), n, p).unwrap();
    solver.start(0.0, &(0..n).map(|i| (i as f64).sin()).collect::<Vec<_>>(), None).unwrap();
    solver.advance(10.0).unwrap();
    let counts = solver.statistics().unwrap();
    assert!(counts.field_calls < (counts.steps + counts.rejections + 5) * 12 * (2 * p as u64 + 1) + 500, "{counts:?}");
    assert_close(&solver.exponents().unwrap(), &[-1.0, -1.0], 1e-7, "large");
}

#[test]
fn the_check_finds_any_single_wrong_entry_and_a_transpose_in_products() {
    let by_products = |spoil: fn(&mut Array2<f64>, usize), k: usize| {
        let mut system = FieldAndProducts(lorenz, |t, y, x, mut ax| {
            let mut a = Array2::zeros((3, 3));
            lorenz_jacobian(t, y, a.view_mut());
            spoil(&mut a, k);
            ax.assign(&a.dot(&x));
        });
        match check_jacobian(&mut system, 0.0, &[-3.0, 7.0, 20.0]) {
            Err(Error::BadJacobian(report)) => Some(report),
            outcome => outcome.map(|_| None).unwrap(),
        }
    };
    assert_eq!(by_products(|_, _| {}, 0), None);
    assert!(by_products(|a, _| a.swap_axes(0, 1), 0).unwrap().transposed);
    for k in 0..9 {
        let report = by_products(|a, k| a[[k / 3, k % 3]] += 0.01, k).unwrap();
        assert_eq!((report.row, report.column, report.transposed), (k / 3, k % 3, false));
    }
}

#[test]
fn the_check_forgives_a_kink_a_flat_point_and_cancellation() {
    let mut system = FieldAndMatrix(
        |_, y, dydt| dydt.copy_from_slice(&[y[0].abs(), y[1].powi(3), (1.0 + y[2]) * (1.0 + y[0]) - y[2] - y[0] - 1.0]),
        |_, y, mut a| {
            (a[[0, 0]], a[[1, 1]], a[[2, 0]], a[[2, 2]]) = (y[0].signum(), 3.0 * y[1] * y[1], y[2], y[0]);
        },
    );
    for y in [[0.0; 3], [0.3, 0.0, 0.0], [-1.0, 1e-7, 1e-9], [1e6, -1e6, 1e-3]] {
        check_jacobian(&mut system, 0.0, &y).unwrap_or_else(|error| panic!("{y:?}: {error}"));
    }
}

#[test]
fn a_relay_crosses_or_sticks() {
    let relay = |force: f64| Field(move |t, y, dydt| dydt[0] = force * t.cos() - y[0].signum());
    let (period, c) = (std::f64::consts::TAU, (4.0 - std::f64::consts::FRAC_PI_2.powi(2)).sqrt());
    let found = spectrum(relay(2.0), &[0.5], 1, 10.0 * period, 10.0 * period, 1e-8).unwrap();
    assert_close(&found.exponents, &[2.0 * ((c - 1.0) / (c + 1.0)).ln() / period], 1e-7, "relay");
    assert!(matches!(spectrum(relay(0.5), &[0.5], 1, 0.0, 9.0, 1e-8), Err(Error::Sliding { .. })));
}

#[test]
fn the_rounding_of_a_late_time_does_not_cost_a_small_variable_its_sign() {
    // A seasonal epidemic, in which the infected fraction falls by many decades between outbreaks.
    let field = |t: f64, y: &[f64], dydt: &mut [f64]| {
        let infections = 520.0 * (1.0 + 0.22 * (std::f64::consts::TAU * t).cos()) * y[0] * y[1];
        dydt.copy_from_slice(&[0.02 * (1.0 - y[0]) - infections, infections - 50.0 * y[1]]);
    };
    for start in [0.0, 1e6] {
        let mut solver = Solver::new(Field(field), 2, 1).unwrap();
        solver.start(start, &[50.0 / 520.0, 2e-4], None).unwrap();
        solver.advance(start + 1e4).unwrap();
        assert_close(&solver.exponents().unwrap(), &[0.34], 0.03, start);
    }
}

#[test]
fn a_small_variable_may_sink_into_the_noise_of_its_equation() {
    // The bracket is a rounding error of about 1e-16 however small y is, so no relative error can be kept.
    let field = Field(|t, y, dydt| dydt[0] = -y[0] + ((1.0 + t.sin()) - 1.0 - t.sin()));
    let mut solver = Solver::new(field, 1, 1).unwrap();
    solver.start(0.0, &[1e-3], None).unwrap();
    solver.advance(60.0).unwrap();
    assert_close(&solver.exponents().unwrap(), &[-1.0], 1e-6, "decay");
    assert!(solver.statistics().unwrap().field_calls < 4000);
}

#[test]
fn the_trace_is_right_in_random_units() {
    let mut seed = 1u64;
    let mut random = move || {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (seed >> 11) as f64 / 2f64.powi(53)
    };
    let goodwin = |y: [f64; 3]| [5.0 / (1.0 + y[2].powi(10)) - 0.5 * y[0], y[0] - 0.5 * y[1], y[1] - 0.5 * y[2]];
    for case in 0..48 {
        let unit = 10f64.powf((30.0 * random() - 18.0).round());
        let units = [0; 3].map(|_| if case % 2 == 0 { unit } else { 10f64.powf((20.0 * random() - 12.0).round()) });
        let y0 = units.map(|unit| match random() {
            ..0.3 => 0.0,
            ..0.6 => -10f64.powf(-20.0 * random()) * unit,
            _ => (2.0 * random() - 1.0) * unit,
        });
        let mut calls = 0;
        let field = Field(|t, y, dydt| {
            let y = [0, 1, 2].map(|i| y[i] / units[i]);
            let f = if case < 24 { pendulum(t, &y).0 } else { goodwin(y) };
            (0..3).for_each(|i| dydt[i] = f[i] * units[i]);
            calls += 1;
        });
        let (exponents, _) = run(field, &y0, &units, Some(Array2::eye(3).view()), 20.0);
        assert_close(&[exponents.iter().sum()], &[if case < 24 { -2.5 } else { -1.5 }], 1e-6, (units, y0));
        assert!(calls < 150_000, "{units:?}, {y0:?}: {calls} calls");
    }
}
