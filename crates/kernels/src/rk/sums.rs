//! Weighted sums of slopes, and the maximum norms of the error test.

use super::Row;
use crate::linear::{Piece, Shape};
use crate::simd::{Simd, Vector};

/// Calls `stage` with each number below `count`.
///
/// For a constant tableau, `WRITTEN` is `count` too, and the calls are written out; otherwise it is
/// 0. In a tiny system the rows' differing lengths cost a loop a mispredicted branch at most stages.
#[inline(always)]
pub fn each_stage<const WRITTEN: usize, E>(
    count: usize,
    mut stage: impl FnMut(usize) -> Result<(), E>,
) -> Result<(), E> {
    macro_rules! written_out {
        ($($number:literal)*) => {$(
            if const { $number < WRITTEN } {
                stage($number)?;
            }
        )*};
    }
    if const { WRITTEN > 0 } {
        debug_assert!(WRITTEN == count && count <= 12);
        written_out!(0 1 2 3 4 5 6 7 8 9 10 11);
    } else {
        for number in 0..count {
            stage(number)?;
        }
    }
    Ok(())
}

/// The slopes of a step, one every `stride` doubles.
#[derive(Clone, Copy)]
pub struct Slopes<'a> {
    /// From the first wanted entry of slope 0.
    pub values: &'a [f64],
    /// The distance from one slope to the next.
    pub stride: usize,
}

impl Slopes<'_> {
    /// `out = base + h Σ rowⱼ kⱼ`, with no base meaning zero.
    #[inline(always)]
    pub fn sum<S: Simd>(self, simd: S, row: &Row, h: f64, base: Option<&[f64]>, out: &mut [f64]) {
        let len = out.len();
        assert!(Shape { rows: len, columns: row.reach().max(1), ld: self.stride }.fits(self.values.len()));
        let base = base.map(|base| base[..len].as_ptr());
        let (out, lanes) = (out.as_mut_ptr(), S::LANES);
        // SAFETY: every piece ends at or before `len`, which was checked against all three slices.
        unsafe {
            let wide = len / (8 * lanes);
            for group in 0..wide {
                self.sum_piece::<S, 8>(Piece::whole(simd, 8 * group * lanes), row, h, base, out);
            }
            in_groups!(8 * wide..len / lanes, |first, WIDTH| {
                self.sum_piece::<S, WIDTH>(Piece::whole(simd, first * lanes), row, h, base, out)
            });
            if let Some(tail) = Piece::tail(simd, len) {
                self.sum_piece::<S, 1>(tail, row, h, base, out);
            }
        }
    }

    /// One register of [`Slopes::sum`], where that of the row's last slope is at hand as `newest`.
    #[inline(always)]
    pub fn sum_with<S: Simd>(self, simd: S, newest: S::V, row: &Row, h: f64, base: S::V) -> S::V {
        let (&(_, newest_weight), older) = row.terms().split_last().unwrap_or((&(0, 0.0), &[]));
        let mut sum = simd.splat(-0.0);
        for &(slope, weight) in older {
            sum = simd.get(self.values, slope * self.stride).mul_add(simd.splat(weight), sum);
        }
        newest.mul_add(simd.splat(h * newest_weight), sum.mul_add(simd.splat(h), base))
    }

    /// # Safety
    /// `WIDTH` pieces from `piece` must lie within `base`, `out` and each slope of `row`.
    #[inline(always)]
    unsafe fn sum_piece<S: Simd, const WIDTH: usize>(
        self,
        piece: Piece<S>,
        row: &Row,
        h: f64,
        base: Option<*const f64>,
        out: *mut f64,
    ) {
        let simd = piece.simd;
        let (&(newest, newest_weight), older) = row.terms().split_last().unwrap_or((&(0, 0.0), &[]));
        // The older terms are summed apart from the base, for less rounding. The newest slope, for
        // which the whole stage waits, then takes a single operation.
        let mut sums = [simd.splat(-0.0); WIDTH];
        // SAFETY: the caller's promise.
        unsafe {
            for &(slope, weight) in older {
                let k = self.values.as_ptr().add(slope * self.stride);
                for (v, sum) in sums.iter_mut().enumerate() {
                    *sum = piece.load(k.add(v * S::LANES)).mul_add(simd.splat(weight), *sum);
                }
            }
            let k = self.values.as_ptr().add(newest * self.stride);
            for (v, sum) in sums.iter_mut().enumerate() {
                let value = match base {
                    Some(base) => sum.mul_add(simd.splat(h), piece.load(base.add(v * S::LANES))),
                    None => *sum * simd.splat(h),
                };
                *sum = piece.load(k.add(v * S::LANES)).mul_add(simd.splat(h * newest_weight), value);
            }
            // Stored last, so that a slope just computed can come straight from its register.
            for (v, &sum) in sums.iter().enumerate() {
                piece.store(out.add(v * S::LANES), sum);
            }
        }
    }
}

/// max |eᵢ| / (atolᵢ + rtol · max(|oldᵢ|, |newᵢ|)) for each of `K` error vectors. `atol` has one
/// entry for each component, or one for all, and they must be positive.
#[inline(always)]
pub fn scaled_error<S: Simd, const K: usize>(
    simd: S,
    errors: [&[f64]; K],
    ends: (&[f64], &[f64]),
    rtol: f64,
    atol: &[f64],
) -> [f64; K] {
    let mut largest = [0.0; K];
    for (largest, worst) in largest.iter_mut().zip(scaled_error_by_lane(simd, errors, ends, rtol, atol)) {
        *largest = worst.largest();
    }
    largest
}

/// [`scaled_error`] before its maximum over the lanes.
#[inline(always)]
fn scaled_error_by_lane<S: Simd, const K: usize>(
    simd: S,
    errors: [&[f64]; K],
    (old, new): (&[f64], &[f64]),
    rtol: f64,
    atol: &[f64],
) -> [S::V; K] {
    let len = old.len();
    assert!(new.len() == len && errors.iter().all(|error| error.len() == len));
    assert!(atol.len() == 1 || atol.len() >= len);
    let mut worst = [simd.zero(); K];
    crate::linear::for_pieces!(simd, len, |piece| {
        // SAFETY: pieces lie within `len`, which every slice read here has.
        unsafe {
            let floor = match atol {
                [all] => simd.splat(*all),
                each => piece.load(each.as_ptr()).max(simd.splat(f64::MIN_POSITIVE)),
            };
            let size = piece.load(old.as_ptr()).abs().max(piece.load(new.as_ptr()).abs());
            let weight = simd.splat(1.0) / size.mul_add(simd.splat(rtol), floor);
            for (worst, error) in worst.iter_mut().zip(errors) {
                *worst = worst.max(piece.load(error.as_ptr()).abs() * weight);
            }
        }
    });
    worst
}

/// max |xᵢ| / (1 + |sizeᵢ|).
#[inline(always)]
pub fn largest_ratio<S: Simd>(simd: S, x: &[f64], size: &[f64]) -> f64 {
    scaled_error(simd, [x], (size, size), 1.0, &[1.0])[0]
}

/// Whether no entry is NaN or infinite.
#[inline(always)]
pub fn all_finite<S: Simd>(simd: S, x: &[f64]) -> bool {
    let mut bits = simd.zero();
    crate::linear::for_pieces!(simd, x.len(), |piece| {
        // SAFETY: pieces lie within `x`.
        let v = unsafe { piece.load(x.as_ptr()) };
        #[expect(clippy::eq_op, reason = "x − x is zero exactly when x is finite")]
        let difference = v - v;
        bits = bits.or(difference);
    });
    !bits.abs().any_bits()
}
