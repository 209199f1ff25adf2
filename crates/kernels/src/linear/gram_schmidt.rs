//! Modified Gram-Schmidt, and the right-hand side of the equation for Q.

use super::{Shape, accumulate, deflate, dot, dots, scale};
use crate::simd::Simd;
use crate::vectorised;

/// A pass leaves an error in QᵀQ of about ε times the ratio of an overlap to a diagonal entry of R.
/// Above this ratio two digits are lost, and the pass is repeated.
pub const MOST_CANCELLATION: f64 = 100.0;
/// A pass removes 16 digits of overlap, and a column with a finite square has at most 154 above 1.
const MOST_PASSES: usize = 12;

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
    largest_overlap > MOST_CANCELLATION * least_norm
}

/// Orthonormalises until no column is mostly cancelled, and hands `entry` the R of each pass by rows.
#[inline(never)]
pub fn orthonormalise_until_clean<S: Simd>(
    simd: S,
    x: &mut [f64],
    shape: Shape,
    entry: &mut dyn FnMut(usize, usize, f64),
) {
    for _ in 0..MOST_PASSES {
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
