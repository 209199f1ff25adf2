//! Noisy models through the Rust interface.

mod support;

use qrflow::{Error, Field, Flaw, Map, Solver, System};
use support::{assert_close, lorenz};

fn in_single(t: f64, y: &[f64], dydt: &mut [f64]) {
    lorenz(t, y, dydt);
    dydt.iter_mut().for_each(|value| *value = f64::from(*value as f32));
}

#[test]
fn a_precision_is_measured_or_stated() {
    let mut solver = Solver::new(Field(in_single), 3, 3).unwrap();
    for stated in [0.0, 1e-7] {
        solver.set_precision(stated).and_then(|()| solver.find_spectrum(&[10.0, 10.0, 5.0], 5.0, 50.0)).unwrap();
        assert_close(&[solver.exponents().unwrap().iter().sum()], &[-41.0 / 3.0], 1e-4, "the trace");
        assert!((6e-9..6e-7).contains(&solver.precision()), "{}", solver.precision());
        assert!(solver.raised_tolerance().unwrap() > Some(1e-8));
    }
    assert_eq!(solver.precision(), 1e-7);
}

#[test]
fn a_stale_variable_is_named() {
    let mut stale = 0.0;
    let spring = Field(|_, y: &[f64], dydt: &mut [f64]| {
        (dydt[0], dydt[1]) = (y[1], (1.0 - y[0] * y[0]) * y[1] - std::mem::replace(&mut stale, y[0]));
    });
    let outcome = qrflow::spectrum(spring, &[2.0, 0.0], 2, 0.0, 100.0, 1e-8);
    assert!(matches!(outcome, Err(Error::Stalled { flaw: Flaw::PreviousCall(_), .. })), "{outcome:?}");
}

/// Saves and loads a run after each of some `times`, and compares it with one that is never saved.
fn resumes_exactly<S: System>(system: impl Fn() -> S, y: &[f64], times: [f64; 4]) {
    let folder = tempfile::tempdir().unwrap();
    let (path, new) = (folder.path().join("noisy"), || Solver::new(system(), y.len(), y.len()).unwrap());
    let [mut whole, mut resumed] = [new(), new()];
    whole.start(0.0, y, None).and_then(|()| resumed.start(0.0, y, None)).unwrap();
    for t in times {
        resumed.save(&path).unwrap();
        resumed = new();
        resumed.load(&path).and_then(|()| resumed.advance(t)).and_then(|()| whole.advance(t)).unwrap();
        let [found, expected] =
            [&resumed, &whole].map(|run| (run.log_r().unwrap(), run.standard_errors().unwrap(), run.precision()));
        assert_eq!(found, expected, "at t = {t}");
    }
}

#[test]
fn a_noisy_run_does_not_depend_on_its_checkpoints() {
    resumes_exactly(|| Field(in_single), &[10.0, 10.0, 5.0], [0.01, 1.0, 20.0, 100.0]);
    let logistic = |_: f64, y: &[f64], next: &mut [f64]| next[0] = f64::from((3.9 * y[0] * (1.0 - y[0])) as f32);
    resumes_exactly(|| Map(Field(logistic), 1.0), &[0.3], [10.0, 3e3, 4e4, 5e4]);
}
