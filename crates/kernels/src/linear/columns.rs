//! One vector against one or many columns.

use super::{Shape, for_pieces};
use crate::simd::{Simd, Vector};

/// xᵀy.
#[inline(always)]
pub fn dot<S: Simd>(simd: S, x: &[f64], y: &[f64]) -> f64 {
    // SAFETY: the one column is cut to the length of x.
    unsafe { dot_group::<S, 1>(simd, x, y[..x.len()].as_ptr(), 0)[0] }
}

/// `x *= factor`.
#[inline(always)]
pub fn scale<S: Simd>(simd: S, x: &mut [f64], factor: f64) {
    // SAFETY: pieces lie within `x`.
    for_pieces!(simd, x.len(), |piece| unsafe {
        piece.store(x.as_mut_ptr(), piece.load(x.as_ptr()) * simd.splat(factor))
    });
}

/// Copies `from` to the head of `to`, by whole registers so that later loads are forwarded.
#[inline(always)]
pub fn copy<S: Simd>(simd: S, from: &[f64], to: &mut [f64]) {
    let to = to[..from.len()].as_mut_ptr();
    // SAFETY: pieces lie within both slices.
    for_pieces!(simd, from.len(), |piece| unsafe { piece.store(to, piece.load(from.as_ptr())) });
}

/// Hands (j, xᵀ columnⱼ) to `found` for every column.
#[inline(always)]
pub fn dots<S: Simd>(simd: S, x: &[f64], columns: &[f64], shape: Shape, mut found: impl FnMut(usize, f64)) {
    assert!(x.len() == shape.rows && shape.fits(columns.len()));
    in_groups!(0..shape.columns, |first, WIDTH| {
        // SAFETY: the group's columns are among those that `fits` checked.
        let group = unsafe { dot_group::<S, WIDTH>(simd, x, columns.as_ptr().add(first * shape.ld), shape.ld) };
        for (j, value) in group.into_iter().enumerate() {
            found(first + j, value);
        }
    });
}

/// `y += Σ weight(j) · columnⱼ`.
#[inline(always)]
pub fn accumulate<S: Simd>(simd: S, y: &mut [f64], columns: &[f64], shape: Shape, weight: impl Fn(usize) -> f64) {
    assert!(y.len() == shape.rows && shape.fits(columns.len()));
    in_groups!(0..shape.columns, |first, WIDTH| {
        let mut weights = [simd.zero(); WIDTH];
        for (j, splat) in weights.iter_mut().enumerate() {
            *splat = simd.splat(weight(first + j));
        }
        // SAFETY: pieces lie within `y` and within the columns that `fits` checked.
        for_pieces!(simd, y.len(), |piece| unsafe {
            let mut sum = piece.load(y.as_ptr());
            for (j, &weight) in weights.iter().enumerate() {
                sum = piece.load(columns.as_ptr().add((first + j) * shape.ld)).mul_add(weight, sum);
            }
            piece.store(y.as_mut_ptr(), sum);
        });
    });
}

/// `columnⱼ −= u · amount(j, uᵀ columnⱼ)` for every column: a projection, or a reflection.
#[inline(always)]
pub fn deflate<S: Simd>(
    simd: S,
    u: &[f64],
    columns: &mut [f64],
    shape: Shape,
    mut amount: impl FnMut(usize, f64) -> f64,
) {
    assert!(u.len() == shape.rows && shape.fits(columns.len()));
    in_groups!(0..shape.columns, |first, WIDTH| {
        // SAFETY: pieces lie within `u` and within the columns that `fits` checked.
        unsafe {
            let group = columns.as_mut_ptr().add(first * shape.ld);
            let mut amounts = [simd.zero(); WIDTH];
            for (j, value) in dot_group::<S, WIDTH>(simd, u, group, shape.ld).into_iter().enumerate() {
                amounts[j] = simd.splat(amount(first + j, value));
            }
            for_pieces!(simd, u.len(), |piece| {
                let u = piece.load(u.as_ptr());
                for (j, &amount) in amounts.iter().enumerate() {
                    let column = group.add(j * shape.ld);
                    piece.store(column, u.neg_mul_add(amount, piece.load(column)));
                }
            });
        }
    });
}

/// # Safety
/// `WIDTH` columns as long as `x`, `ld` apart, must be readable at `group`.
#[inline(always)]
unsafe fn dot_group<S: Simd, const WIDTH: usize>(simd: S, x: &[f64], group: *const f64, ld: usize) -> [f64; WIDTH] {
    // From −0, the identity of addition, the compiler may start with a plain product.
    let mut sums = [simd.splat(-0.0); WIDTH];
    // SAFETY: the caller's promise.
    for_pieces!(simd, x.len(), |piece| unsafe {
        let x = piece.load(x.as_ptr());
        for (j, sum) in sums.iter_mut().enumerate() {
            *sum = piece.load(group.add(j * ld)).mul_add(x, *sum);
        }
    });
    let mut totals = [0.0; WIDTH];
    for (total, sum) in totals.iter_mut().zip(sums) {
        *total = sum.sum();
    }
    totals
}
