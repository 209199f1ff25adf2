//! Jacobian products by central directional differences, at two evaluations a column.
//!
//! Each variable has its own increment, and a direction is scaled until it moves no variable by
//! more. The increment starts at 1e-5 · max(1, the variable's largest size so far), which is sound
//! at y = 0. A variable may be tiny only in passing or tiny by its units, and only f can tell
//! which, so [`Differences::calibrate`] asks it, on a ladder of increments.

mod calibration;
mod careful;
mod ladder;

pub use ladder::RUNG;

use super::{CallTable, Instant, Stop};
use crate::archive::{Archive, Outcome, in_range};
use crate::numbers::{larger, smaller};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::rk::scaled_error;
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;

/// Near the cube root of ε, where rounding and truncation balance.
const RELATIVE_INCREMENT: f64 = 1e-5;
/// However far calibration shrinks it, an increment keeps this fraction of its variable.
const LEAST_RELATIVE_INCREMENT: f64 = 1e-12;
/// A variable whose increment is below this fraction of it, as a phase that has grown large, is coarse.
const COARSE: f64 = 1e-8;

/// The field and the count of its calls.
type CountedField<'a, 'b> = (&'a mut CallTable<'b>, &'a mut u64);

pub struct Differences {
    /// The largest |yᵢ| of the run.
    peaks: Buffer,
    /// What calibration chose: up to 1, a factor on the increment; above, a least size for the variable.
    shrink: Buffer,
    /// Set where quotients must not straddle a jump or a kink, at one more evaluation a product. It is
    /// the orbit's size at its last crossing: surfaces may be that near, however large the orbit once was.
    pub wary_size: Option<f64>,
    increments: Buffer,
    /// f at the point itself; a part of a direction, and its product; and two more values of f.
    extras: Buffer,
    shifted: Buffer,
    backward: Buffer,
    /// The direction of a calibration, and its quotients on two rungs.
    probe: Buffer,
}

impl Differences {
    /// The noise of the quotients: a tighter tolerance on Q would only shrink the steps.
    pub const LEAST_TOLERANCE: f64 = 1e-11;

    /// Accepted steps from one calibration to the next.
    pub const PERIOD: u64 = 32;

    /// Whether to calibrate after this many steps.
    #[inline]
    pub fn is_due(steps: u64) -> bool {
        steps < 4 || steps.is_multiple_of(Self::PERIOD)
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive, version: u32) -> Outcome {
        archive.sizes(self.peaks.iter_mut().chain(self.shrink.iter_mut()))?;
        if version > 1 {
            let mut size = self.wary_size.unwrap_or(0.0);
            archive.sizes([&mut size])?;
            self.wary_size = (size > 0.0).then_some(size);
        }
        in_range(self.shrink.iter().all(|&factor| factor > 0.0))
    }

    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let mut shrink = Buffer::zeroed(n)?;
        shrink.fill(1.0);
        let vector = || Buffer::zeroed(n);
        Ok(Self {
            peaks: vector()?,
            shrink,
            wary_size: None,
            increments: vector()?,
            extras: Buffer::zeroed(5 * n)?,
            shifted: vector()?,
            backward: vector()?,
            probe: Buffer::zeroed(3 * n)?,
        })
    }

    /// Notes the sizes of an accepted state.
    pub fn observe(&mut self, y: &[f64]) {
        for ((peak, shrink), y) in self.peaks.iter_mut().zip(self.shrink.iter_mut()).zip(y) {
            if y.abs() > *peak {
                // An increment that suited the variable's size grows with it.
                if *peak > 0.0 && *shrink >= *peak {
                    *shrink = shrink.max(y.abs().min(1.0));
                }
                *peak = y.abs();
            }
        }
    }

    /// The increment of variable `i` when it has the value `y`.
    #[inline(always)]
    pub fn increment(&self, i: usize, y: f64) -> f64 {
        let size = self.peaks[i].max(y.abs()).max(self.shrink[i].max(1.0));
        (RELATIVE_INCREMENT * self.shrink[i].min(1.0) * size).max(LEAST_RELATIVE_INCREMENT * y.abs())
    }

    /// Whether the increments of the last product were of very different sizes.
    #[inline(never)]
    pub fn is_graded(&self) -> bool {
        let sizes = self.increments.iter();
        let (least, most) = sizes.fold((f64::MAX, 0.0), |(least, most), &x| (smaller(least, x), larger(most, x)));
        most > 100.0 * least
    }

    /// `f` = f(y + δx).
    #[inline(always)]
    fn shifted_field(
        (system, calls): &mut CountedField,
        shifted: &mut [f64],
        at: Instant,
        (x, delta): (&[f64], f64),
        f: &mut [f64],
    ) -> Result<(), Stop> {
        for ((shifted, y), x) in shifted.iter_mut().zip(at.y).zip(x) {
            *shifted = y + delta * x;
        }
        **calls += 1;
        system.field(Instant { t: at.t, y: shifted }, f)
    }

    /// `out` = (f(y + δx) − f(y − δx)) / 2δ. Leaves f(y − δx) in `backward`.
    #[inline(always)]
    fn quotient(
        field: &mut CountedField,
        (shifted, backward): (&mut [f64], &mut [f64]),
        at: Instant,
        x: &[f64],
        delta: f64,
        out: &mut [f64],
    ) -> Result<(), Stop> {
        Self::shifted_field(field, shifted, at, (x, delta), out)?;
        Self::shifted_field(field, shifted, at, (x, -delta), backward)?;
        let factor = 0.5 / delta;
        for (out, backward) in out.iter_mut().zip(backward) {
            *out = (*out - *backward) * factor;
        }
        Ok(())
    }

    /// Z = JX.
    pub fn product<S: Simd>(
        &mut self,
        simd: S,
        mut field: CountedField,
        at: Instant,
        frame: Frame,
        x: &[f64],
        z: &mut [f64],
    ) -> Result<(), Stop> {
        let Frame { n, p, ld } = frame;
        vectorised!(simd, {
            let mut has_coarse = false;
            for (i, &y) in at.y.iter().enumerate() {
                self.increments[i] = self.increment(i, y);
                has_coarse |= self.increments[i] < COARSE * y.abs();
            }
            if has_coarse || self.wary_size.is_some() {
                return self.careful_product(&mut field, at, frame, x, z);
            }
            for (x, z) in x.chunks_exact(ld).zip(z.chunks_exact_mut(ld)).take(p) {
                let x = &x[..n];
                let [reach] = scaled_error(simd, [x], (x, x), 0.0, &self.increments);
                let delta = if reach > 0.0 { 1.0 / reach } else { 1.0 };
                Self::quotient(&mut field, (&mut self.shifted, &mut self.backward), at, x, delta, &mut z[..n])?;
            }
            Ok(())
        })
    }
}
