//! Factoring Z = JQ. Unlike a flow's, a map's derivative may be singular, or of any size.

use crate::frame::{factor_again, generic_column, scale_exactly};
use crate::numbers::{larger, largest};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::linear::{copy, orthonormalise_cancels};
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;

/// The plain factoring holds if the diagonal of R lies in this range, and spans at most this ratio.
const PLAIN_SIZES: std::ops::Range<f64> = 1e-100..1e100;
const PLAIN_RATIO: f64 = 1e-12;
/// What is left of a column is nothing if it is within this many rounding errors of its rows.
const ROUNDING_UNITS: f64 = 8.0;
/// A pass of Gram-Schmidt removes 16 digits of overlap, and doubles span 600.
const MOST_PASSES: usize = 40;

#[inline(always)]
pub fn is_plain(least: f64, most: f64) -> bool {
    least > larger(PLAIN_SIZES.start, PLAIN_RATIO * most) && most < PLAIN_SIZES.end
}

/// Writes Q and R of `z`. Returns whether it was plain enough for them to hold.
pub fn factor_plainly<S: Simd>(simd: S, frame: Frame, z: &[f64], q: &mut [f64], r: &mut [f64]) -> bool {
    let cancels = vectorised!(simd, {
        copy(simd, z, q);
        orthonormalise_cancels(
            simd,
            q,
            frame.padded(),
            #[inline(always)]
            |i, j, entry| r[i + j * frame.p] = entry,
        )
    });
    if cancels {
        factor_again(simd, frame, q, r);
    }
    let most = largest(r);
    r.iter().step_by(frame.p + 1).all(|&diagonal| is_plain(diagonal, most))
}

/// Takes from column `j` its parts along the columns `done`, and normalises it. Hands those parts
/// to `found`, and returns the length that was left.
fn orthonormalise_column(q: &mut [f64], ld: usize, j: usize, done: &[usize], mut found: impl FnMut(usize, f64)) -> f64 {
    let mut length = 1.0;
    for _ in 0..MOST_PASSES {
        let size = largest(&q[j * ld..][..ld]);
        if size == 0.0 {
            return 0.0;
        }
        let half = (0.5 * scale_exactly(&mut q[j * ld..][..ld], size.log2())).exp2();
        length = length * half * half;
        for &i in done {
            let overlap: f64 = (0..ld).map(|row| q[row + i * ld] * q[row + j * ld]).sum();
            (0..ld).for_each(|row| q[row + j * ld] -= overlap * q[row + i * ld]);
            found(i, overlap * length);
        }
        let column = &mut q[j * ld..][..ld];
        let left = column.iter().map(|x| x * x).sum::<f64>().sqrt();
        if left > 0.1 {
            column.iter_mut().for_each(|x| *x /= left);
            return length * left;
        }
    }
    0.0
}

/// Writes Q and R of any finite `z`, which is changed. A column that is annihilated gets Rⱼⱼ = 0.
///
/// Columns that are `lost`, earlier or now, come last, so that they take nothing from the others.
/// `order` is scratch.
#[cold]
pub fn factor_carefully(
    Frame { n, p, ld }: Frame,
    (z, q, r): (&mut [f64], &mut [f64], &mut [f64]),
    lost: impl Fn(usize) -> bool,
    order: &mut Vec<usize>,
) {
    q.copy_from_slice(z);
    let (row_sizes, others) = z.split_at_mut(ld);
    for (row, size) in row_sizes.iter_mut().enumerate() {
        *size = others.iter().skip(row).step_by(ld).fold(size.abs(), |size, x| size.max(x.abs()));
    }
    r.fill(0.0);
    order.clear();
    for j in (0..p).filter(|&j| !lost(j)).chain((0..p).filter(|&j| lost(j))) {
        let length = orthonormalise_column(q, ld, j, order, |i, overlap| r[i + j * p] += overlap);
        let rounding: f64 = q[j * ld..].iter().zip(&*row_sizes).map(|(x, size)| f64::EPSILON * size * x.abs()).sum();
        if length > ROUNDING_UNITS * rounding {
            r[j + j * p] = length;
            order.push(j);
        }
    }
    for j in (0..p).filter(|j| r[j + j * p] == 0.0) {
        for seed in p.. {
            generic_column(seed + j, &mut q[j * ld..][..n]);
            if orthonormalise_column(q, ld, j, order, |_, _| {}) > 1e-6 {
                break;
            }
        }
        order.push(j);
    }
}
