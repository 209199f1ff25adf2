//! The QR factorisation of finite columns of any scale and any rank: a user's start, or the image of
//! Q under a singular matrix.
//!
//! Each column is scaled and orthogonalised again until a pass no longer shortens it much (Daniel,
//! Gragg, Kaufman and Stewart, 1976). If only noise is left of it, it counts as annihilated: Rⱼⱼ is 0,
//! and its place in Q goes to a unit vector that is generic at the sizes of the rows, and orthogonal to the others.

use super::{exponent_of, generic_column, scale_exactly};
use crate::numbers::largest;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::dispatch;
use qrflow_kernels::linear::{Shape, deflate, dot};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_with_capacity};
use qrflow_kernels::simd::Isa;
use std::f64::consts::FRAC_1_SQRT_2;

/// A pass removes 16 digits of overlap, and doubles span 632.
const MOST_PASSES: usize = 40;

/// How little must be left of a column for it to count as annihilated.
#[derive(Clone, Copy)]
pub enum ColumnError {
    /// This fraction of each row's largest entry so far, so rows may have unlike units.
    Rows(f64),
    /// This fraction of the column's length, or of the unit length that it had in Q if that is more.
    Relative(f64),
}

impl ColumnError {
    /// A few rounding errors. A column that a map annihilates comes out about this long, and not as 0.
    pub const ROUNDING: Self = Self::Rows(8.0 * f64::EPSILON);
}

/// The scratch of the factorisation, which itself does not allocate.
pub struct CarefulQr {
    row_sizes: Buffer,
    /// The columns that are orthonormal so far.
    done: Vec<usize>,
}

impl CarefulQr {
    pub fn new(n: usize, p: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { row_sizes: Buffer::zeroed(n)?, done: try_with_capacity(p)? })
    }

    /// Replaces `x` by its Q, and writes its R, p × p and packed. The first `kept` columns are
    /// orthonormal already, and their columns of R are left zero.
    ///
    /// Columns that an earlier step annihilated, which `is_lost` names, are taken last so that they take
    /// nothing from the others. Their columns of R may therefore have entries below the diagonal.
    #[cold]
    pub fn factor(
        &mut self,
        isa: Isa,
        frame @ Frame { n, p, ld }: Frame,
        (x, r): (&mut [f64], &mut [f64]),
        kept: usize,
        noise: ColumnError,
        is_lost: &dyn Fn(usize) -> bool,
    ) {
        self.row_sizes.fill(0.0);
        r.fill(0.0);
        self.done.clear();
        self.done.extend(0..kept);
        for j in (kept..p).filter(|&j| !is_lost(j)).chain((kept..p).filter(|&j| is_lost(j))) {
            let r = &mut r[j * p..][..p];
            // Later columns leave no rounding in this one, and with unlike units they may be far larger.
            self.row_sizes.iter_mut().zip(&x[j * ld..]).for_each(|(size, x)| *size = size.max(x.abs()));
            let left = self.orthonormalise(isa, frame, x, j, &mut |i, overlap| r[i] += overlap);
            let floor = match noise {
                ColumnError::Rows(level) => {
                    let rows = x[j * ld..].iter().zip(self.row_sizes.iter());
                    rows.map(|(q, size)| level * size * q.abs()).sum::<f64>()
                }
                ColumnError::Relative(level) => {
                    let unit = 1.0 / largest(r).max(left).max(1.0);
                    let square: f64 = r.iter().chain([&left]).map(|part| (part * unit).powi(2)).sum();
                    level * (square.sqrt() / unit).max(1.0)
                }
            };
            if left > floor {
                r[j] = left;
                self.done.push(j);
            }
        }
        let most = largest(&self.row_sizes);
        for j in (kept..p).filter(|j| r[j + j * p] == 0.0) {
            for number in p + j.. {
                generic_column(number, &mut x[j * ld..][..n]);
                // In unlike units, the image of an unweighted vector would seem annihilated again, and so for ever.
                let rows = x[j * ld..].iter_mut().zip(self.row_sizes.iter());
                rows.filter(|(_, size)| number == p + j && **size > 0.0).for_each(|(x, size)| *x *= size / most);
                if self.orthonormalise(isa, frame, x, j, &mut |_, _| {}) > 0.0 {
                    break;
                }
            }
            self.done.push(j);
        }
    }

    /// Takes from column `j` its parts along the finished columns, and normalises it. Hands those parts
    /// to `found`, and returns the length that was left.
    fn orthonormalise(
        &self,
        isa: Isa,
        frame: Frame,
        x: &mut [f64],
        j: usize,
        found: &mut dyn FnMut(usize, f64),
    ) -> f64 {
        let (ld, mut scale) = (frame.ld, 1.0);
        let (before, rest) = x.split_at_mut(j * ld);
        let (column, after) = rest.split_at_mut(ld);
        for _ in 0..MOST_PASSES {
            let size = largest(column);
            if size == 0.0 {
                break;
            }
            let root = scale_exactly(&mut *column, exponent_of(size));
            scale = scale * root * root;
            let (length, left) = dispatch!(isa, |simd| {
                let length = dot(simd, column, column).sqrt();
                for &i in &self.done {
                    let q = if i < j { &before[i * ld..] } else { &after[(i - j - 1) * ld..] };
                    deflate(simd, &q[..ld], column, Shape::packed(ld, 1), |_, overlap| {
                        found(i, overlap * scale);
                        overlap
                    });
                }
                (length, dot(simd, column, column).sqrt())
            });
            if left > FRAC_1_SQRT_2 * length {
                column.iter_mut().for_each(|x| *x /= left);
                return scale * left;
            }
        }
        0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The second row is noise, as after a projection onto a surface that is known only to that level.
    #[test]
    fn relative_noise_annihilates_what_rounding_keeps() {
        let (frame, z) = (Frame { n: 3, p: 3, ld: 3 }, [0.0, 1e-10, 0.0, 2.0, 1e-10, 1.0, 1.0, 0.0, 3.0]);
        for (noise, rank) in [(ColumnError::ROUNDING, 3), (ColumnError::Relative(1e-8), 2)] {
            for isa in Isa::available() {
                let (mut q, mut r) = (z, [f64::NAN; 9]);
                CarefulQr::new(3, 3).unwrap().factor(isa, frame, (&mut q, &mut r), 0, noise, &|_| false);
                assert_eq!(r.iter().step_by(4).filter(|&&diagonal| diagonal > 0.0).count(), rank);
                for (i, j) in (0..9).map(|k| (k % 3, k / 3)) {
                    let product: f64 = (0..3).map(|k| q[i + 3 * k] * r[k + 3 * j]).sum();
                    let overlap: f64 = (0..3).map(|k| q[k + 3 * i] * q[k + 3 * j]).sum();
                    assert!((product - z[i + 3 * j]).abs() < 1e-9 && (overlap - f64::from(i == j)).abs() < 1e-15);
                }
            }
        }
    }
}
