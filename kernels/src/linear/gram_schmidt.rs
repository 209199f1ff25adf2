//! Modified Gram-Schmidt, and the right-hand side of the equation for Q.

use super::{Shape, accumulate, deflate, dot, dots, scale};
use crate::simd::{Simd, Vector};
use crate::vectorised;

/// Overwrites X with the Q of X = QR, and hands each (i, j, Rᵢⱼ) with i ≤ j to `entry`.
/// A dependent column shows as a tiny or non-finite Rⱼⱼ, which the caller must judge.
#[inline(always)]
pub fn orthonormalise<S: Simd>(simd: S, x: &mut [f64], shape: Shape, mut entry: impl FnMut(usize, usize, f64)) {
    for i in 0..shape.columns {
        let rest = &mut x[i * shape.ld..];
        let (column, later) = rest.split_at_mut(shape.ld.min(rest.len()));
        let column = &mut column[..shape.rows];
        // Later columns wait only for the division; the square root runs beside it.
        let square = dot(simd, column, column);
        let (inverse_square, norm) = (1.0 / square, square.sqrt());
        let inverse_norm = norm * inverse_square;
        entry(i, i, norm);
        deflate(
            simd,
            column,
            later,
            shape.with_columns(shape.columns - i - 1),
            #[inline(always)]
            |j, overlap| {
                entry(i, i + 1 + j, overlap * inverse_norm);
                overlap * inverse_square
            },
        );
        scale(simd, column, inverse_norm);
    }
}

/// [`orthonormalise`], which also tells whether a column was mostly cancelled, as happens where the
/// rows have very different scales. Q is then not yet orthogonal, nor the diagonal of R right.
#[inline(always)]
pub fn orthonormalise_cancels<S: Simd>(
    simd: S,
    x: &mut [f64],
    shape: Shape,
    mut entry: impl FnMut(usize, usize, f64),
) -> bool {
    let (mut largest_overlap, mut least_norm) = (0.0, f64::MAX);
    orthonormalise(
        simd,
        x,
        shape,
        #[inline(always)]
        |i, j, r| {
            entry(i, j, r);
            if i == j {
                least_norm = if r < least_norm { r } else { least_norm };
            } else {
                largest_overlap = if r.abs() > largest_overlap { r.abs() } else { largest_overlap };
            }
        },
    );
    largest_overlap > 100.0 * least_norm
}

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
    // With unit columns, the least eigenvalue of XᵀX is then above 1/(8e).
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

/// Orthonormalises until no column is mostly cancelled, and hands `entry` the R of each pass by rows.
#[inline(never)]
pub fn orthonormalise_until_clean<S: Simd>(
    simd: S,
    x: &mut [f64],
    shape: Shape,
    entry: &mut dyn FnMut(usize, usize, f64),
) {
    // A pass removes 16 digits of overlap, and a column's square is finite.
    for _ in 0..12 {
        if !vectorised!(simd, orthonormalise_cancels(simd, x, shape, &mut *entry)) {
            return;
        }
    }
}

/// Turns Z = AQ into Q′ = Z − QÃ, where Ã is upper triangular with Ãᵢⱼ = Bᵢⱼ + Bⱼᵢ above the
/// diagonal and Bᵢᵢ on it, for B = QᵀZ. The diagonal goes to `rates`.
#[inline(always)]
pub fn project_slope<S: Simd>(simd: S, q: &[f64], z: &mut [f64], shape: Shape, rates: &mut [f64]) {
    // From the last column back, so that the earlier columns of Z are still unchanged, and the
    // earlier rates are free to hold a column of Ã.
    for j in (0..shape.columns).rev() {
        let (earlier, column) = z.split_at_mut(j * shape.ld);
        let (column, a_tilde) = (&mut column[..shape.rows], &mut rates[..=j]);
        dots(simd, column, q, shape.with_columns(j + 1), |i, b| a_tilde[i] = b);
        dots(simd, &q[j * shape.ld..][..shape.rows], earlier, shape.with_columns(j), |i, b| a_tilde[i] += b);
        accumulate(simd, column, q, shape.with_columns(j + 1), |i| -a_tilde[i]);
    }
}
