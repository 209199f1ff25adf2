//! Events and resets through the Rust interface, on models with exact answers.

mod support;

use qrflow::Direction::{Either, Falling, Rising};
use qrflow::ndarray::Array2;
use qrflow::{Cascades, Direction, Doubt, Error, Events, Field, FieldAndMatrix, Map, Resets, Solver, System};
use std::f64::consts::PI;
use std::ops::ControlFlow::Continue;
use support::assert_close;

const TOLERANCE: f64 = 1e-10;
/// The error that an event may add.
const PER_EVENT: f64 = 100.0 * TOLERANCE;

/// A run from the identity at t = 0.
fn started<S: System>(system: S, y: &[f64]) -> Solver<S> {
    let mut solver = Solver::new(system, y.len(), y.len()).unwrap();
    solver.set_tolerance(TOLERANCE, TOLERANCE).unwrap();
    solver.start(0.0, y, Some(Array2::eye(y.len()).view())).unwrap();
    solver
}

/// Advances to `tend`. Returns the events that fired on the way, and their times.
fn firings<S: System>(solver: &mut Solver<S>, tend: f64) -> (Vec<(usize, Direction)>, Vec<f64>) {
    let (mut events, mut times) = (Vec::new(), Vec::new());
    let outcome = solver.advance_observed(tend, |solver| {
        events.extend(solver.fired_events());
        times.resize(events.len(), solver.time().unwrap());
        Continue(())
    });
    outcome.unwrap();
    (events, times)
}

/// From v = 1/2 it fires at ln 2, and then after each ln 3.
fn neuron() -> impl System {
    let leak = Field(|_, v, dvdt| dvdt[0] = 1.5 - v[0]);
    Resets(Events(leak, [Rising], |_, v, g| g[0] = v[0] - 1.0), |_, _, _, after| after[0] = 0.0)
}

/// Dropped from 1/2 it lands at t = 1, and flight k then lasts 2eᵏ.
fn ball(e: f64) -> impl System {
    let fall = FieldAndMatrix(|_, y, dydt| dydt.copy_from_slice(&[y[1], -1.0]), |_, _, mut a| a[[0, 1]] = 1.0);
    Resets(Events(fall, [Falling], |_, y, g| g[0] = y[0]), move |_, _, y, after| after[1] = -e * y[1])
}

#[test]
fn the_tangent_of_a_neuron_follows_its_field() {
    let mut solver = started(neuron(), &[0.5]);
    assert_eq!(solver.fired_events().count(), 0);
    let spikes = [2.0, 6.0, 18.0, 54.0].map(f64::ln);
    let (events, times) = firings(&mut solver, 5.0);
    assert_eq!(events, [(0, Rising); 4]);
    assert_close(&times, &spikes, 4.0 * PER_EVENT, "times");
    assert_close(&solver.log_r().unwrap(), &[1.5f64.ln() - (5.0 - spikes[3])], 4.0 * PER_EVENT, "f(t)/f(0)");
    assert_eq!(solver.fired_events().count(), 0);
}

#[test]
fn a_bounce_takes_the_square_of_the_restitution_from_an_area() {
    let mut solver = started(ball(0.9), &[0.5, 0.0]);
    solver.advance(12.2).unwrap();
    assert_eq!(solver.statistics().unwrap().crossings, 10);
    let area: f64 = solver.log_r().unwrap().iter().sum();
    assert_close(&[area], &[20.0 * 0.9f64.ln()], 10.0 * PER_EVENT, "log of the area");
}

#[test]
fn a_section_leaves_the_orbit_alone_and_goes_backward_too() {
    let swing = Field(|_, y, dydt| dydt.copy_from_slice(&[y[1], -y[0]]));
    let sections = Events(swing, vec![Either, Rising], |_, y, g| g.copy_from_slice(&[y[0], y[0] - 0.5]));
    let mut solver = started(sections, &[1.0, 0.0]);
    let (events, times) = firings(&mut solver, 6.0);
    assert_eq!(events, [(0, Falling), (0, Rising), (1, Rising)]);
    assert_close(&times, &[PI / 2.0, 1.5 * PI, 5.0 * PI / 3.0], 3.0 * PER_EVENT, "times");
    assert_close(&solver.log_r().unwrap(), &[0.0, 0.0], 3.0 * PER_EVENT, "a rotation");
    // Directions are those of increasing t.
    assert_eq!(firings(&mut solver, 0.0).0, [(1, Rising), (0, Rising), (0, Falling)]);
    assert_close(solver.state().unwrap(), &[1.0, 0.0], 6.0 * PER_EVENT, "the start");
}

#[test]
fn a_mode_has_the_exponent_minus_infinity() {
    // A thermostat heats from 1 to 2, and cools back, in ln 2 each.
    let room = Field(|_, y, dydt| dydt.copy_from_slice(&[3.0 * y[1] - y[0], 0.0]));
    let limits = Events(room, [Rising, Falling], |_, y, g| g.copy_from_slice(&[y[0] - 2.0, y[0] - 1.0]));
    let thermostat = Resets(limits, |event, _, _, after| after[1] = event as f64);
    let found = qrflow::spectrum(thermostat, &[1.5, 1.0], 2, 5.0, 40.0 * 2f64.ln(), 1e-8).unwrap();
    assert_close(&[found.exponents[0]], &[0.0], 1e-7, "the phase");
    assert_eq!(found.exponents[1], f64::NEG_INFINITY);
}

#[test]
fn a_ball_that_comes_to_rest_is_refused() {
    match started(ball(0.5), &[0.5, 0.0]).advance(10.0) {
        Err(Error::Sliding { t } | Error::Grazing { t }) => assert_close(&[t], &[3.0], 0.01, "the time of rest"),
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_reset_cannot_go_backward_and_a_map_has_no_events() {
    let backward = started(neuron(), &[0.5]).advance(-1.0);
    assert!(matches!(backward, Err(Error::BadArgument { name: "tend", .. })), "{backward:?}");
    let map = Solver::new(Map(neuron(), 1.0), 1, 1).and_then(|mut solver| solver.start(0.0, &[0.5], None));
    assert!(matches!(map, Err(Error::Misuse(_))), "{map:?}");
}

#[test]
fn a_mode_is_exact_and_a_start_beyond_a_surface_fires() {
    // From 4 the thermostat is switched off at once, and cools to 1.5 by ln(8/3).
    let room = Field(|_, y, dydt| dydt[0] = if y[1] == 1.0 { 3.0 } else { 0.0 } - y[0]);
    let limit = Events(room, [Rising], |_, y, g| g[0] = if y[1] == 1.0 { y[0] - 2.0 } else { 1.0 - y[0] });
    let thermostat = Cascades(Resets(limit, |_, _, y, after| after[1] = 1.0 - y[1]), |_| true);
    let mut solver = Solver::new(thermostat, 2, 1).unwrap();
    solver.set_modes(1).unwrap();
    solver.find_spectrum(&[4.0, 1.0], (8f64 / 3.0).ln(), 20.0 * 2f64.ln()).unwrap();
    assert_close(&solver.exponents().unwrap(), &[0.0], 1e-7, "the phase");
    assert_close(solver.state().unwrap(), &[1.5, 0.0], 1e-6, "the state");
    assert_eq!(solver.q().unwrap()[[1, 0]], 0.0);
}

/// The reset wipes y only on a needle about the orbit, and the displacements of nearby orbits are wider.
#[test]
fn a_lost_column_must_be_confirmed_by_nearby_orbits() {
    let run = |width: f64| {
        let once = Events(Field(|_, _, dydt| dydt.fill(0.0)), [Rising], |t, _, g| g[0] = t - 500.3);
        let wipes = Resets(once, |_, _, y, after| after[1] = if (y[1] - 1.0).abs() < width { 1.0 } else { y[1] });
        let mut solver = Solver::new(wipes, 2, 2).unwrap();
        solver.set_max_step(0.1).unwrap();
        solver.find_spectrum(&[0.0, 1.0], 0.0, 1000.0).and_then(|()| solver.exponents())
    };
    assert_eq!(run(1.0).unwrap()[1], f64::NEG_INFINITY);
    assert!(matches!(run(3e-7), Err(Error::Unverified { doubt: Doubt::Loss, .. })), "{:?}", run(3e-7));
}
