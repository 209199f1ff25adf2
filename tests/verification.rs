//! Verification through the Rust interface, on models with exact answers.

mod support;

use qrflow::{Doubt, Error, Field, FieldAndMatrix, Map, Solver, System};
use std::f64::consts::PI;
use support::{assert_close, lorenz, lorenz_jacobian};

fn advanced<S: System>(system: S, y: &[f64], tend: f64) -> Solver<S> {
    let mut solver = Solver::new(system, y.len(), y.len()).unwrap();
    solver.start(0.0, y, None).unwrap();
    solver.advance(tend).unwrap();
    solver
}

/// Its exponent is −1, and so is the right `slope`.
fn forced(slope: f64) -> impl System {
    FieldAndMatrix(|t, y, dydt| dydt[0] = t.cos() - y[0], move |_, _, mut a| a[[0, 0]] = slope)
}

/// The rate is −0.1, and a Gaussian in each 10 units of time adds 1.01 times its `width` to the exponent.
fn pulsed(width: f64) -> impl System {
    Field(move |t, y, dydt| dydt[0] = (10.1 / PI.sqrt() * (-((t % 10.0 - 7.0) / width).powi(2)).exp() - 0.1) * y[0])
}

#[test]
fn a_smooth_model_is_verified_but_not_searched() {
    let [searched, promised] = [false, true].map(|smooth| {
        let mut solver = advanced(forced(-1.0), &[1.0], 10.0);
        solver.set_smooth(smooth);
        solver.verify().unwrap();
        solver.statistics().unwrap().verification_calls
    });
    assert!(0 < promised && promised < searched / 2, "{promised} against {searched}");
}

#[test]
fn a_right_tangent_passes_and_the_solver_is_left_alone() {
    let [mut solver, mut twin] =
        [(); 2].map(|()| advanced(FieldAndMatrix(lorenz, lorenz_jacobian), &[10.0, 10.0, 5.0], 20.0));
    assert_close(&[solver.verify().unwrap()], &[0.0], 1e-4, "the discrepancy");
    assert_eq!(solver.time().unwrap(), 20.0);
    let [own, plain] = [&solver, &twin].map(|solver| solver.statistics().unwrap());
    assert!(own.verification_calls > 0);
    assert_eq!(own.field_calls + own.matrix_calls, plain.field_calls + plain.matrix_calls + own.verification_calls);
    solver.advance(30.0).unwrap();
    twin.advance(30.0).unwrap();
    assert_eq!(solver.log_r().unwrap(), twin.log_r().unwrap());
    assert_eq!(solver.state().unwrap(), twin.state().unwrap());
}

#[test]
fn there_must_be_a_run_to_verify() {
    let outcome = Solver::new(forced(-1.0), 1, 1).unwrap().verify();
    assert!(matches!(outcome, Err(Error::Misuse(_))), "{outcome:?}");
}

#[test]
fn a_wrong_jacobian_is_named() {
    match advanced(forced(-2.0), &[1.0], 10.0).verify() {
        Err(Error::BadJacobian(report)) => assert_close(&[report.given, report.expected], &[-2.0, -1.0], 1e-6, "entry"),
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_tangent_that_differs_on_purpose_needs_the_checks_off() {
    let mut solver = Solver::new(forced(-2.0), 1, 1).unwrap();
    solver.set_verification(false);
    solver.find_spectrum(&[1.0], 0.0, 100.0).unwrap();
    assert_close(&solver.exponents().unwrap(), &[-2.0], 1e-6, "the tangent's own exponent");
    solver.set_verification(true);
    let outcome = solver.find_spectrum(&[1.0], 0.0, 50.0);
    assert!(matches!(outcome, Err(Error::BadJacobian(_))), "{outcome:?}");
    assert_eq!(solver.time().unwrap(), 100.0);
}

#[test]
fn fixed_steps_over_a_switch_are_doubted_and_keep_their_exponents() {
    let relay = FieldAndMatrix(|t, y, dydt| dydt[0] = 2.0 * t.cos() - y[0].signum(), |_, _, _| {});
    let mut solver = Solver::new(relay, 1, 1).unwrap();
    solver.set_fixed_step(0.05).unwrap();
    for outcome in [solver.find_spectrum(&[0.5], 0.0, 200.0), solver.verify().map(drop)] {
        let is_doubted = matches!(outcome, Err(Error::Unverified { doubt: Doubt::FixedStep(gap), .. }) if gap > 0.1);
        assert!(is_doubted, "{outcome:?}");
    }
    assert_eq!(solver.time().unwrap(), 200.0);
    assert_eq!(solver.exponents().unwrap(), [0.0]);
}

#[test]
fn a_missed_pulse_comes_with_the_step_that_mends_it() {
    let mut solver = advanced(pulsed(0.003), &[1.0], 100.0);
    let outcome = solver.verify();
    let Err(Error::Unverified { t, doubt: Doubt::Pulse(width) }) = outcome else { panic!("{outcome:?}") };
    assert_close(&[t % 10.0], &[7.0], 0.02, "the time of a pulse");
    solver.set_max_step(width).unwrap();
    solver.start(0.0, &[1.0], None).unwrap();
    solver.advance(100.0).unwrap();
    solver.verify().unwrap();
    assert_close(&solver.exponents().unwrap(), &[1.01 * 0.003 - 0.1], 1e-6, "with short steps");
}

#[test]
fn the_one_call_starts_again_for_a_pulse() {
    let found = qrflow::spectrum(pulsed(0.01), &[1.0], 1, 0.0, 100.0, 1e-8).unwrap();
    assert_close(&found.exponents, &[1.01 * 0.01 - 0.1], 1e-6, "pulses");
}

#[test]
fn a_map_that_lands_on_a_repelling_point_is_doubted() {
    let logistic = Map(Field(|_, y, next| next[0] = 4.0 * y[0] * (1.0 - y[0])), 1.0);
    let mut solver = Solver::new(logistic, 1, 1).unwrap();
    let outcome = solver.find_spectrum(&[1.0], 0.0, 100.0);
    assert!(matches!(outcome, Err(Error::Unverified { doubt: Doubt::Frozen, .. })), "{outcome:?}");
    assert_close(&solver.exponents().unwrap(), &[4f64.ln()], 1e-8, "the point's exponent");
    // A start on the point asks for just that.
    solver.find_spectrum(&[0.0], 0.0, 100.0).unwrap();
}

/// A damped spring whose rest point flips with its velocity, in these units. It is a clock with the exponents 0 and −1,
/// and the period 2π/3. Far below atol, the jump in the second equation goes unseen.
fn clock(units: [f64; 2]) -> impl System {
    Field(move |_, y, dydt| {
        let (x, v) = (y[0] / units[0], y[1] / units[1]);
        dydt.copy_from_slice(&[units[0] * v, units[1] * (-2.0 * v - 10.0 * (x - 0.2 * v.signum()))]);
    })
}

#[test]
fn a_run_that_is_repaired_in_its_own_units_comes_back_in_the_given_ones() {
    let (units, period) = ([2e5, 2e-14], 2.0 * PI / 3.0);
    let (start, end) = ([0.5 * units[0], 0.4 * units[1]], 70.0 * period);
    let mut solver = Solver::new(clock(units), 2, 2).unwrap();
    solver.set_track_r(true);
    solver.find_spectrum(&start, 60.0 * period, 10.0 * period).unwrap();
    assert_close(&solver.exponents().unwrap(), &[0.0, -1.0], 1e-5, "the exponents");
    let mut plain = advanced(clock([1.0; 2]), &[0.5, 0.4], end);
    let state = solver.state().unwrap();
    assert_close(&[state[0] / units[0], state[1] / units[1]], plain.state().unwrap(), 1e-5, "the state");
    // The first column lies along the orbit.
    let (mut slope, q) = ([0.0; 2], solver.q().unwrap());
    assert!(plain.system_mut().field(end, &[state[0] / units[0], state[1] / units[1]], &mut slope).is_continue());
    let ratio = (q[[1, 0]] / units[1]) / (q[[0, 0]] / units[0]);
    assert_close(&[ratio * slope[0] / slope[1]], &[1.0], 1e-4, "the first column");

    solver.set_state_tolerances(Some(&units.map(|unit| 1e-8 * unit))).unwrap();
    solver.reset_averages().unwrap();
    solver.advance(end + 10.0 * period).unwrap();
    assert_close(&solver.exponents().unwrap(), &[0.0, -1.0], 1e-3, "the run that goes on");
}

#[test]
fn a_doubt_names_unlike_units() {
    // The Jacobian is right, but no step can find a switch whose jump is far below atol.
    let relay = FieldAndMatrix(
        |t, y, dydt| dydt.copy_from_slice(&[t.sin() - y[0], 1e-18 * (4.0 * t.cos() - y[1].signum())]),
        |_, _, mut a| a[[0, 0]] = -1.0,
    );
    let outcome = advanced(relay, &[1.0, 0.5e-18], 100.0).verify();
    assert!(matches!(outcome, Err(Error::Unverified { doubt: Doubt::Units(_), .. })), "{outcome:?}");
}

/// z is the distance between two copies of a forced system. Beside it runs a variable in a tiny unit, which drives x.
#[test]
fn a_tiny_seed_is_not_taken_for_a_unit() {
    for (seed, unit) in
        [1e-30, 1e-20, 1e-17, 1e-15, 1e-12, 1e-9].into_iter().flat_map(|seed| [(seed, 1.0), (seed, 1e-14)])
    {
        let field = Field(move |t: f64, y: &[f64], dydt: &mut [f64]| {
            let (w, x, z) = (y[0] / unit, y[1], y[2]);
            dydt.copy_from_slice(&[unit * (t.cos() - w), w - 2.0 * x, 3.0 * (x - (x + z)) - z]);
        });
        let found = qrflow::spectrum(field, &[0.3 * unit, 0.7, seed], 3, 40.0 * PI, 10.0 * PI, 1e-8).unwrap();
        assert_close(&found.exponents, &[-1.0, -2.0, -4.0], 1e-4, (seed, unit));
    }
}
