//! The quick factoring must be accurate whenever it accepts a matrix, and harmless when it does not.

use qrflow_kernels::dispatch;
use qrflow_kernels::linear::orthonormalise_by_cholesky;
use qrflow_kernels::simd::Isa;
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

fn check<const N: usize>(isa: Isa) {
    let mut random = SplitMix64::seed_from_u64(N as u64);
    let mut uniform = || random.next_u64() as i64 as f64 / i64::MAX as f64;
    let (ld, rounds, mut accepted) = (N.next_multiple_of(isa.lanes()), 2000, 0u32);
    for round in 0..rounds {
        // From the identity to columns that nearly coincide, each with a scale of its own.
        let (spread, mut x) = (3.0 * f64::from(round) / f64::from(rounds), vec![0.0; N * ld]);
        for (j, column) in x.chunks_mut(ld).enumerate() {
            let scale = 10f64.powf(8.0 * uniform());
            (0..N).for_each(|i| column[i] = scale * (f64::from(i == j) + spread * (spread + uniform())));
        }
        let (mut q, mut r) = (x.clone(), vec![0.0; N * N]);
        if !dispatch!(isa, |simd| orthonormalise_by_cholesky::<_, N>(simd, &mut q, &mut r)) {
            assert_eq!(q, x);
            continue;
        }
        accepted += 1;
        for j in 0..N {
            assert!(r[j + j * N] > 0.0);
            for i in 0..N {
                let overlap: f64 = (0..N).map(|k| q[k + i * ld] * q[k + j * ld]).sum();
                let entry: f64 = (0..=j).map(|k| q[i + k * ld] * r[k + j * N]).sum();
                assert!((overlap - f64::from(i == j)).abs() < 30.0 * f64::EPSILON, "{isa:?}, {x:?}");
                assert!((entry - x[i + j * ld]).abs() < 30.0 * f64::EPSILON * r[j + j * N], "{isa:?}, {x:?}");
            }
        }
    }
    assert!(accepted.min(rounds - accepted) > rounds / 20, "both outcomes must be tried: {accepted}");
    for spoilt in [0.0, f64::NAN, f64::INFINITY, 1e200] {
        let mut x = vec![0.0; N * ld];
        (0..N).for_each(|j| x[j + j * ld] = if j == 1 { spoilt } else { 1.0 });
        assert!(!dispatch!(isa, |simd| orthonormalise_by_cholesky::<_, N>(simd, &mut x, &mut vec![0.0; N * N])));
    }
}

#[test]
fn accepts_only_what_it_factors_to_rounding() {
    for isa in Isa::available() {
        check::<2>(isa);
        check::<3>(isa);
        check::<5>(isa);
        check::<7>(isa);
    }
}
