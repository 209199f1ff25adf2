//! The original's "orth": X is overwritten by the Q of X = QR, and each (j, Rⱼⱼ) goes to `diagonal`.

use qrflow_kernels::linear::{Shape, deflate, dot, orthonormalise_by_cholesky, scale};
use qrflow_kernels::simd::Simd;

pub enum Trouble {
    RankLoss,
    NotFinite,
}

#[inline(always)]
fn check(r: f64) -> Result<(), Trouble> {
    if r > f64::EPSILON && r < f64::INFINITY {
        return Ok(());
    }
    Err(if r <= f64::EPSILON { Trouble::RankLoss } else { Trouble::NotFinite })
}

#[inline(always)]
pub fn orthonormalise_checked<S: Simd>(
    simd: S,
    x: &mut [f64],
    shape: Shape,
    mut diagonal: impl FnMut(usize, f64),
) -> Result<(), Trouble> {
    // Each column is normalised before it is taken from the later ones. In any other order, columns
    // that are parallel but for rounding can cancel exactly, where the original goes on.
    for j in 0..shape.columns {
        let (column, later) = x[j * shape.rows..].split_at_mut(shape.rows);
        let norm = dot(simd, column, column).sqrt();
        diagonal(j, norm);
        check(norm)?;
        scale(simd, column, 1.0 / norm);
        deflate(
            simd,
            column,
            later,
            shape.with_columns(shape.columns - j - 1),
            #[inline(always)]
            |_, overlap| overlap,
        );
    }
    Ok(())
}

/// The same but for rounding, and faster, for `N` rows and columns held in single lanes.
#[inline(always)]
pub fn orthonormalise_square<S: Simd, const N: usize>(
    simd: S,
    x: &mut [f64],
    mut diagonal: impl FnMut(usize, f64),
) -> Result<(), Trouble> {
    let mut r = [[0.0; N]; N];
    if !orthonormalise_by_cholesky::<S, N>(simd, x, r.as_flattened_mut()) {
        return orthonormalise_checked(simd, x, Shape::packed(N, N), diagonal);
    }
    for (j, column) in r.iter().enumerate() {
        diagonal(j, column[j]);
        check(column[j])?;
    }
    Ok(())
}
