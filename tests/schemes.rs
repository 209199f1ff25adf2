//! Delay equations and noise, from Rust.

use qrflow::{Delays, Diffusion, Field, Solver, Wiener};

/// For x′ = −x + x(t − τ)/2, the leading root of λ + 1 = exp(−λτ)/2 is real.
#[test]
fn delays_of_any_length() {
    for delay in [1e-3, 1.0, 300.0] {
        let system = Delays([delay], |_, x, past, d| d[0] = 0.5 * past[[0, 0]] - x[0], |_, x| x[0] = 1.0);
        let (mut solver, unit) = (Solver::with_delays(system, 1, 1).unwrap(), f64::max(delay, 1.0));
        solver.find_spectrum(&[], 30.0 * unit, 200.0 * unit).unwrap();
        let root = solver.exponents().unwrap()[0];
        assert!((root + 1.0 - 0.5 * (-root * delay).exp()).abs() < 1e-2, "{root} for {delay}");
    }
}

/// dx = −x dt + dW has the variance 1/2, and a scheme of order 1 would miss that by a tenth at this step.
#[test]
fn the_variance_of_ornstein_and_uhlenbeck() {
    let mut solver =
        Solver::new(Diffusion(Field(|_, x, f| f[0] = -x[0]), |_, _, mut g| g[[0, 0]] = 1.0), 1, 1).unwrap();
    solver.set_noise(Some(Wiener { count: 1, is_stratonovich: false, seed: 9, dt: 0.25 })).unwrap();
    solver.start(0.0, &[0.0], None).unwrap();
    let squares =
        (1..=40_000).map(|t| solver.advance(f64::from(t)).map(|()| solver.state().unwrap()[0].powi(2)).unwrap());
    let variance = squares.sum::<f64>() / 40_000.0;
    assert!((variance - 0.5).abs() < 0.02, "{variance}");
}

/// The two files were saved from these systems, the first after its transient.
#[test]
fn saved_files_go_on() {
    let fixture = |name: &str| format!("{}/tests/fixtures/v3-{name}.checkpoint", env!("CARGO_MANIFEST_DIR"));
    let system = Delays([1.0], |_, _, past, d| d[0] = -0.2 * past[[0, 0]], |_, x| x[0] = 1.0);
    let mut delayed = Solver::with_delays(system, 1, 1).unwrap();
    delayed.load(fixture("delay")).and_then(|()| delayed.advance(300.0)).unwrap();
    // That is Lambert's W(−0.2).
    assert!((delayed.exponents().unwrap()[0] + 0.2591711018).abs() < 1e-7);

    let ends = [false, true].map(|resumes| {
        let mut solver =
            Solver::new(Diffusion(Field(|_, x, f| f[0] = -x[0]), |_, _, mut g| g[[0, 0]] = 1.0), 1, 1).unwrap();
        solver.set_noise(Some(Wiener { count: 1, is_stratonovich: false, seed: 9, dt: 0.25 })).unwrap();
        if resumes { solver.load(fixture("wiener")) } else { solver.start(0.0, &[1.0], None) }.unwrap();
        solver.advance(11.0).map(|()| solver.state().unwrap()[0]).unwrap()
    });
    assert!((ends[0] - ends[1]).abs() < 1e-12, "a seed must keep its path: {ends:?}");
}
