//! Standard errors must be the size of the real scatter, and must admit when there is none to give.

mod support;

use qrflow::{FieldAndMatrix, Matrix, Solver, spectrum};
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use support::{lorenz, lorenz_jacobian};

/// From Sprott's table.
const LORENZ: [f64; 3] = [0.9056, 0.0, -14.5723];

fn uniform(random: &mut SplitMix64) -> f64 {
    (random.next_u64() >> 11) as f64 / (1u64 << 52) as f64 - 1.0
}

#[test]
fn two_standard_errors_cover_the_lorenz_value_in_95_percent_of_runs() {
    const RUNS: u32 = 400;
    let mut random = SplitMix64::seed_from_u64(63);
    let (mut covered, mut scatter, mut claimed) = ([0; 3], 0.0, 0.0);
    for _ in 0..RUNS {
        let start = [10.0, 10.0, 5.0].map(|y| y + uniform(&mut random));
        let found = spectrum(FieldAndMatrix(lorenz, lorenz_jacobian), &start, 3, 50.0, 1000.0, 1e-7).unwrap();
        // A NaN would count only as one of the misses that are allowed.
        assert!(!found.exponents.iter().chain(&found.standard_errors).any(|x| x.is_nan()), "{found:?}");
        for j in 0..3 {
            covered[j] += u32::from((found.exponents[j] - LORENZ[j]).abs() <= 2.0 * found.standard_errors[j]);
        }
        scatter += (found.exponents[0] - LORENZ[0]).powi(2);
        claimed += found.standard_errors[0].powi(2);
    }
    let ratio = (claimed / scatter).sqrt();
    println!("covered in {covered:?} of {RUNS} runs; the standard error is {ratio:.2} times the scatter");
    assert!((0.85..1.2).contains(&ratio));
    // 95% of 400 is 380, with a binomial deviation of 4.4.
    assert!((367..=393).contains(&covered[0]) && (367..=393).contains(&covered[2]), "{covered:?}");
    // The zero exponent's error is a boundary term, which the estimate overstates.
    assert!(covered[1] >= 367);
}

#[test]
fn the_lorenz_error_at_ten_thousand_is_about_0_0015() {
    let found = spectrum(FieldAndMatrix(lorenz, lorenz_jacobian), &[10.0, 10.0, 5.0], 3, 100.0, 1e4, 1e-8).unwrap();
    assert!((0.001..0.002).contains(&found.standard_errors[0]), "{found:?}");
}

/// The error of the mean of a scalar A(t), sampled in `steps` steps of 1.
fn error_of_mean(rate: impl Fn(f64) -> f64, steps: f64) -> f64 {
    let mut solver = Solver::new(Matrix(|t, mut a| a.fill(rate(t))), 1, 1).unwrap();
    solver.set_fixed_step(1.0).unwrap();
    solver.start(0.0, &[], None).unwrap();
    solver.advance(steps).unwrap();
    solver.standard_errors().unwrap()[0]
}

#[test]
fn correlation_is_allowed_for() {
    // Uniform values, each held for 50 steps: the mean of 1000 has the deviation (1/3000)^(1/2).
    let mut random = SplitMix64::seed_from_u64(1);
    let mut mean_square = 0.0;
    for _ in 0..20 {
        let values: Vec<f64> = (0..=1000).map(|_| uniform(&mut random)).collect();
        mean_square += error_of_mean(|t| values[(t / 50.0) as usize], 50_000.0).powi(2) / 20.0;
    }
    assert!((mean_square * 3000.0 - 1.0).abs() < 0.2, "{mean_square}");
}

#[test]
fn a_run_shorter_than_its_correlation_has_no_error_and_a_constant_one_has_none_to_speak_of() {
    assert_eq!(error_of_mean(|t| (t / 3000.0).sin(), 10_000.0), f64::INFINITY);
    assert_eq!(error_of_mean(f64::sin, 20.0), f64::INFINITY);
    assert!(error_of_mean(|_| 0.3, 1000.0) < 1e-15);
}

#[test]
fn past_exponents_outlive_the_merging_of_batches() {
    // With A = 2t the average up to t is t. A chord over a batch of width w is above t² by at most w²/4.
    let mut solver = Solver::new(Matrix(|t, mut a| a.fill(2.0 * t)), 1, 1).unwrap();
    solver.set_fixed_step(1e-3).unwrap();
    solver.start(0.0, &[], None).unwrap();
    solver.advance(10.0).unwrap();
    for t in [1.0, 3.3333, 9.9999, 10.0] {
        assert!((solver.past_exponents(t).unwrap()[0] - t).abs() <= 0.25 * (10.0 / 512.0_f64).powi(2) / t);
    }
    assert!(solver.past_exponents(10.1).is_err());
}
