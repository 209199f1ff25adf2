//! The QR factorisation of finite columns of any scale and any rank: a user's start, or the image of
//! Q under a singular matrix.
//!
//! Each column is scaled and orthogonalised again until a pass no longer shortens it much (Daniel,
//! Gragg, Kaufman and Stewart, 1976). If only noise is left of it, it counts as annihilated: Rⱼⱼ is 0,
//! and its place in Q goes to a generic unit vector that is orthogonal to the others.

use super::{exponent_of, generic_column, scale_exactly};
use crate::numbers::largest;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::dispatch;
use qrflow_kernels::linear::{Shape, deflate, dot};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_with_capacity};
use qrflow_kernels::simd::Isa;
use std::f64::consts::FRAC_1_SQRT_2;

/// What is left of a column is noise if it is within this many rounding errors of its rows.
const ROUNDING_UNITS: f64 = 8.0;
/// A pass removes 16 digits of overlap, and doubles span 632.
const MOST_PASSES: usize = 40;

/// How little must be left of a column for it to count as annihilated.
#[derive(Clone, Copy)]
pub enum Noise {
    /// Each row is exact but for the rounding of its largest entry, so rows may have unlike units.
    Rounding,
    /// This fraction of the column's length, or of the unit length that it had in Q if that is more.
    Relative(f64),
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
        noise: Noise,
        is_lost: &dyn Fn(usize) -> bool,
    ) {
        self.row_sizes.fill(0.0);
        for column in x.chunks_exact(ld) {
            self.row_sizes.iter_mut().zip(column).for_each(|(size, x)| *size = size.max(x.abs()));
        }
        r.fill(0.0);
        self.done.clear();
        self.done.extend(0..kept);
        for j in (kept..p).filter(|&j| !is_lost(j)).chain((kept..p).filter(|&j| is_lost(j))) {
            let r = &mut r[j * p..][..p];
            let left = self.orthonormalise(isa, frame, x, j, &mut |i, overlap| r[i] += overlap);
            let floor = match noise {
                Noise::Rounding => {
                    let rows = x[j * ld..].iter().zip(self.row_sizes.iter());
                    ROUNDING_UNITS * rows.map(|(q, size)| f64::EPSILON * size * q.abs()).sum::<f64>()
                }
                Noise::Relative(level) => level * self.done.iter().fold(left, |length, &i| length.hypot(r[i])).max(1.0),
            };
            if left > floor {
                r[j] = left;
                self.done.push(j);
            }
        }
        for j in (kept..p).filter(|j| r[j + j * p] == 0.0) {
            for number in p + j.. {
                generic_column(number, &mut x[j * ld..][..n]);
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
