//! The product kernels against the textbook triple loop, on every instruction set.

use qrflow_kernels::linear::{Shape, multiply, multiply_sparse};
use qrflow_kernels::simd::Isa;
use qrflow_kernels::with_token;
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

#[test]
fn dense_and_sparse_products_are_exact_on_small_integers() {
    let mut random = SplitMix64::seed_from_u64(1);
    for n in (1..=41).chain([63, 64, 65, 127, 129, 150, 203, 331]) {
        for p in [1, 2, 3, 5, 8, 9, 13, 20] {
            let shape = Shape { rows: n, columns: p, ld: n + p % 3 };
            let one_in = if p % 2 == 0 { 1 } else { 40 };
            let mut entry =
                |one_in: u64| if random.next_u64() % one_in == 0 { (random.next_u64() % 19) as f64 - 9.0 } else { 0.0 };
            let a: Vec<f64> = (0..n * n).map(|_| entry(one_in)).collect();
            let x: Vec<f64> = (0..shape.ld * p).map(|_| entry(1)).collect();
            let mut expected = vec![0.5; shape.ld * p];
            for (i, j) in (0..n).flat_map(|i| (0..p).map(move |j| (i, j))) {
                expected[i + j * shape.ld] = (0..n).map(|k| a[i + k * n] * x[k + j * shape.ld]).sum();
            }
            for isa in Isa::available() {
                let (mut dense, mut sparse) = (vec![0.5; shape.ld * p], vec![0.5; shape.ld * p]);
                with_token!(isa, |simd| {
                    multiply(simd, &a, &x, &mut dense, shape);
                    multiply_sparse(simd, &a, &x, &mut sparse, shape);
                });
                assert!(dense == expected && sparse == expected, "{isa:?}, n = {n}, p = {p}");
            }
        }
    }
}
