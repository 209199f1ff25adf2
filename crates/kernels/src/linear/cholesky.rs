//! QR of a tiny square matrix by way of XᵀX. Loops over a triangle run to `N` and test their
//! indices, so that every count is a constant for the compiler to unroll.

use super::dot;
use crate::simd::{Simd, Vector};

/// Factors a padded `N` × `N` matrix X from the Cholesky factor of XᵀX, and writes the packed R.
/// All inner products then run at once, where Gram-Schmidt waits for each column in turn.
///
/// It squares the condition number, so unless the columns are nearly orthogonal it changes nothing
/// and returns false.
#[inline(always)]
pub fn orthonormalise_by_cholesky<S: Simd, const N: usize>(simd: S, x: &mut [f64], r: &mut [f64]) -> bool {
    let ld = N.next_multiple_of(S::LANES);
    let (x, r) = (&mut x[..N * ld], &mut r[..N * N]);
    let (mut gram, mut inverses, mut squares, mut determinant) = ([[0.0; N]; N], [0.0; N], 1.0, 1.0);
    for j in 0..N {
        for i in 0..N {
            if i <= j {
                gram[j][i] = dot(simd, &x[i * ld..][..ld], &x[j * ld..]);
            }
        }
        squares *= gram[j][j];
    }
    for i in 0..N {
        (inverses[i], determinant) = (1.0 / gram[i][i], determinant * gram[i][i]);
        for j in 0..N {
            for k in 0..N {
                if i < k && k <= j {
                    gram[j][k] = simd.mul_add(-gram[k][i] * gram[j][i], inverses[i], gram[j][k]);
                }
            }
        }
    }
    // With unit columns, the eigenvalues of XᵀX sum to N, so all but the least multiply to less than e.
    // A determinant above 1/8 thus keeps the least above 1/(8e).
    let is_sound = (0..N).fold(8.0 * determinant > squares, |sound, i| sound & (inverses[i] > 0.0));
    if !is_sound {
        return false;
    }
    let mut scales = [0.0; N];
    for j in 0..N {
        let norm = gram[j][j].sqrt();
        (scales[j], r[j + j * N]) = (norm * inverses[j], norm);
        for i in 0..N {
            if i < j {
                r[i + j * N] = gram[j][i] * scales[i];
            }
        }
    }
    for row in (0..ld).step_by(S::LANES) {
        let mut columns = [simd.zero(); N];
        for j in 0..N {
            columns[j] = simd.get(x, j * ld + row);
            for i in 0..N {
                if i < j {
                    columns[j] = columns[i].neg_mul_add(simd.splat(gram[j][i] * inverses[i]), columns[j]);
                }
            }
            simd.put(x, j * ld + row, columns[j] * simd.splat(scales[j]));
        }
    }
    true
}
