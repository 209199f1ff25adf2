//! Products in the common case, where the increments are of like sizes and one δ serves every column.

use super::{Around, Differences, Operands};
use crate::model::{Called, Instant};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::simd::{MAX_LANES, Simd, Vector, read_fresh};

/// Columns start a step with unit length, but grow far within it if the variables have unlike units.
/// This length costs a digit in truncation.
const LONGEST: f64 = 3.0;
/// A register that is loaded from values just stored singly stalls the processor. So the results of the
/// last column, which are those of two calls, are read singly.
const FRESH_CALLS: usize = 2;

/// Whether no entry would move its variable by much more than the increment.
#[inline(always)]
pub(super) fn are_short<S: Simd>(simd: S, x: &[f64]) -> bool {
    let mut most = simd.zero();
    for piece in x.chunks_exact(S::LANES) {
        most = most.max(simd.get(piece, 0).abs());
    }
    most.largest() < LONGEST
}

/// For each column of a small system: the points on its two sides, and f there, padded with zeros.
#[derive(Default)]
#[repr(align(64))]
pub(super) struct Pairs {
    sides: [[[f64; MAX_LANES]; 2]; MAX_LANES],
    values: [[[f64; MAX_LANES]; 2]; MAX_LANES],
}

impl Differences {
    /// Z = JX for columns of about unit length, where n is the constant `N`, at most [`MAX_LANES`].
    #[inline(always)]
    pub(super) fn small_product<S: Simd, const N: usize>(
        simd: S,
        Around { model, at }: &mut Around,
        delta: f64,
        scratch: &mut Pairs,
        Operands { frame, x, z }: Operands,
    ) -> Called {
        let x = &x[..frame.p * frame.ld];
        let (ld, y, factor) = (N.next_multiple_of(S::LANES), read_fresh::<N>(at.y), simd.splat(0.5 / delta));
        let (sides, values) = (&mut scratch.sides[..N], &mut scratch.values[..N]);
        // Every point is written before the first call, and every value read after the last, so that none waits.
        for (x, [ahead, behind]) in x.chunks_exact(ld).zip(sides.iter_mut()) {
            for row in (0..ld).step_by(S::LANES) {
                let (x, y) = (simd.get(x, row), simd.assemble(|lane| y.get(row + lane).copied().unwrap_or(0.0)));
                simd.put(ahead, row, x.mul_add(simd.splat(delta), y));
                simd.put(behind, row, x.neg_mul_add(simd.splat(delta), y));
            }
        }
        let count = 2 * (x.len() / ld);
        model.meter.count(|calls| calls.field += count as u64);
        for (side, value) in sides.as_flattened().iter().zip(values.as_flattened_mut()).take(count) {
            model.uncounted_field(Instant { t: at.t, y: &side[..N] }, value)?;
        }
        for (j, (z, [ahead, behind])) in z[..x.len()].chunks_exact_mut(ld).zip(values.iter()).enumerate() {
            for row in (0..ld).step_by(S::LANES) {
                let difference = if N > 4 && 2 * j + FRESH_CALLS < count {
                    simd.get(ahead, row) - simd.get(behind, row)
                } else {
                    simd.gather(&ahead[..N], row) - simd.gather(&behind[..N], row)
                };
                simd.put(z, row, difference * factor);
            }
        }
        Ok(())
    }

    /// The same for any n. A column's values are read only after the next column's calls. Returns one of those of f.
    #[inline(always)]
    pub(super) fn uniform_product<S: Simd>(
        &mut self,
        simd: S,
        near: &mut Around,
        delta: f64,
        of: Operands,
    ) -> Called<&[f64]> {
        let (Around { model, at }, Operands { frame: Frame { n, p, ld }, x, z }) = (near, of);
        let [y, ahead, behind, mut newer, mut older]: [&mut Buffer; 5] = self.padded.each_mut();
        y[..n].copy_from_slice(at.y);
        for j in 0..=p {
            if j < p {
                for row in (0..ld).step_by(S::LANES) {
                    let (x, y) = (simd.get(x, j * ld + row), simd.get(y, row));
                    simd.put(ahead, row, x.mul_add(simd.splat(delta), y));
                    simd.put(behind, row, x.neg_mul_add(simd.splat(delta), y));
                }
                model.field(Instant { t: at.t, y: &ahead[..n] }, &mut z[j * ld..][..n])?;
                model.field(Instant { t: at.t, y: &behind[..n] }, &mut newer[..n])?;
            }
            if j > 0 {
                let z = &mut z[(j - 1) * ld..][..ld];
                for row in (0..ld).step_by(S::LANES) {
                    simd.put(z, row, (simd.get(z, row) - simd.get(older, row)) * simd.splat(0.5 / delta));
                }
            }
            std::mem::swap(&mut newer, &mut older);
        }
        Ok(&newer[..n])
    }
}
