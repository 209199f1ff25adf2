//! The column form with every index a constant, one rotator at a time.

#![expect(clippy::needless_range_loop, reason = "rows and columns are indexed as in the formulas")]

use super::{Chart, Givens, Label, Motion, TEST_SLACK, Upkeep};
use crate::chart::{each_small_column, small_matrix};
use crate::simd::{MAX_LANES, Simd, opaque_zero};

/// Â ← RᵀÂR in the rows and columns from `i`, for the rotator of rows `i` and `k`.
#[inline(always)]
fn rotate<S: Simd, const N: usize>(simd: S, a: &mut [[f64; N]; N], i: usize, k: usize, c: f64, s: f64) {
    for j in i..N {
        let (x, y) = (a[i][j], a[k][j]);
        (a[i][j], a[k][j]) = (simd.mul_add(s, y, c * x), simd.mul_add(-s, x, c * y));
    }
    for j in i..N {
        let (x, y) = (a[j][i], a[j][k]);
        (a[j][i], a[j][k]) = (simd.mul_add(s, y, c * x), simd.mul_add(-s, x, c * y));
    }
}

#[inline(always)]
pub fn slope<S: Simd, const N: usize>(
    chart: Givens,
    simd: S,
    a: &[f64],
    (coordinates, labels): (&[f64], &[Label]),
    motion: Motion,
) -> Upkeep {
    let (ld, p) = (N.next_multiple_of(S::LANES), motion.rates.len());
    let width = chart.planes() * ld;
    let mut a = small_matrix::<N>(a);
    let mut upkeep = Upkeep::None;
    each_small_column::<N>(
        p,
        #[inline(always)]
        |i| {
            if i + 1 == N {
                motion.rates[i] = a[i][i];
                return;
            }
            let column = &coordinates[i * width..][..width];
            let (mut c, mut s) = ([0.0; MAX_LANES], [0.0; MAX_LANES]);
            for register in i / S::LANES..ld / S::LANES {
                let (cos, sin) = chart.decode(simd, column, ld, register * S::LANES);
                simd.put(&mut c, register * S::LANES, cos);
                simd.put(&mut s, register * S::LANES, sin);
            }
            // With two rows left the pivot is the only rotator.
            let chained = N - i > 2;
            let is_pivot = |k: usize| !chained || k == labels[i].pivot;
            for k in i + 1..N {
                if is_pivot(k) {
                    rotate(simd, &mut a, i, k, c[i], s[i]);
                }
            }
            let (mut rho, mut largest, mut inverse, mut t) = (1.0, 0.0f64, [1.0; N], [0.0; N]);
            if chained {
                for k in i + 1..N {
                    if !is_pivot(k) {
                        rotate(simd, &mut a, i, k, c[k], s[k]);
                    }
                }
                for k in (i + 1..N).rev() {
                    largest = largest.max((s[k] * rho).abs());
                    rho *= c[k];
                    inverse[k - 1] = 1.0 / rho;
                    t[k] = s[k] * inverse[k - 1];
                }
            }
            if largest > TEST_SLACK * rho.abs() {
                upkeep = Upkeep::Reimbed;
            }
            motion.rates[i] = a[i][i];
            let mut turning = [opaque_zero(); MAX_LANES];
            for k in i + 1..N {
                let alpha = a[i][k];
                if is_pivot(k) {
                    turning[i] = alpha * inverse[i];
                } else {
                    turning[k] = alpha * inverse[k];
                }
                for j in i + 1..N {
                    if j > k || (j < k && is_pivot(k)) {
                        a[j][k] += alpha * t[j];
                        a[k][j] -= alpha * t[j];
                    }
                }
            }
            for register in i / S::LANES..ld / S::LANES {
                let row = register * S::LANES;
                let turning = simd.assemble(
                    #[inline(always)]
                    |lane| turning[row + lane],
                );
                chart.encode_slope(simd, column, ld, row, turning, &mut motion.coordinates[i * width..][..width]);
            }
        },
    );
    upkeep
}
