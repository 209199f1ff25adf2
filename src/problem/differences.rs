//! Jacobian products by central directional differences, at two evaluations a column.
//!
//! Each variable has its own increment, and a direction is scaled until it moves no variable by
//! more. The increment starts at 1e-5 · max(1, the variable's largest size so far), which is sound
//! at y = 0. A variable may be tiny only in passing or tiny by its units, and only f can tell
//! which, so [`Differences::calibrate`] shrinks increments for as long as truncation error shows.

use super::{Instant, Stop};
use crate::ffi::CallTable;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::rk::scaled_error;
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;

/// Near the cube root of ε, where rounding and truncation balance.
const RELATIVE_INCREMENT: f64 = 1e-5;
/// However far calibration shrinks it, an increment keeps this fraction of its variable.
const LEAST_RELATIVE_INCREMENT: f64 = 1e-10;
/// Not a power of two, so that two rungs do not round alike.
const RUNG: f64 = 3.7;
const RUNGS: usize = 60;
/// Two rungs that agree this well end the search.
const AGREEMENT: f64 = 1e-9;
/// Rungs that agree this well are past the scale of the nonlinearity.
const ROUGH_AGREEMENT: f64 = 1e-4;
/// Variables are calibrated together in classes of like size, at O(1) evaluations a class.
const CLASSES: u32 = 64;

/// The field and the count of its calls.
type CountedField<'a, 'b> = (&'a mut CallTable<'b>, &'a mut u64);

pub struct Differences {
    /// The largest |yᵢ| of the run.
    pub peaks: Buffer,
    /// The factor, at most 1, that calibration put on each increment.
    pub shrink: Buffer,
    increments: Buffer,
    shifted: Buffer,
    backward: Buffer,
    /// The direction of a calibration, and its quotients on two rungs.
    probe: Buffer,
}

fn class_of(peak: f64) -> u32 {
    if peak == 0.0 { 0 } else { (((peak.to_bits() >> 52) as i32 - 1023) / 2 + 40).clamp(1, CLASSES as i32 - 1) as u32 }
}

impl Differences {
    /// The noise of the quotients: a tighter tolerance on Q would only shrink the steps.
    pub const LEAST_TOLERANCE: f64 = 1e-11;

    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let mut shrink = Buffer::zeroed(n)?;
        shrink.fill(1.0);
        let vector = || Buffer::zeroed(n);
        Ok(Self {
            peaks: vector()?,
            shrink,
            increments: vector()?,
            shifted: vector()?,
            backward: vector()?,
            probe: Buffer::zeroed(3 * n)?,
        })
    }

    /// Notes the sizes of an accepted state.
    pub fn observe(&mut self, y: &[f64]) {
        for (peak, y) in self.peaks.iter_mut().zip(y) {
            *peak = peak.max(y.abs());
        }
    }

    /// The increment of variable `i` when it has the value `y`.
    #[inline(always)]
    pub fn increment(&self, i: usize, y: f64) -> f64 {
        let size = self.peaks[i].max(y.abs()).max(1.0);
        (RELATIVE_INCREMENT * self.shrink[i] * size).max(LEAST_RELATIVE_INCREMENT * y.abs())
    }

    /// `out` = (f(y + δx) − f(y − δx)) / 2δ. Leaves f(y − δx) in `backward`.
    #[inline(always)]
    fn quotient(
        (system, calls): &mut CountedField,
        (shifted, backward): (&mut [f64], &mut [f64]),
        at: Instant,
        x: &[f64],
        delta: f64,
        out: &mut [f64],
    ) -> Result<(), Stop> {
        for (delta, f) in [(delta, &mut *out), (-delta, &mut *backward)] {
            for ((shifted, y), x) in shifted.iter_mut().zip(at.y).zip(x) {
                *shifted = y + delta * x;
            }
            **calls += 1;
            system.field(Instant { t: at.t, y: shifted }, f)?;
        }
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
            for (i, &y) in at.y.iter().enumerate() {
                self.increments[i] = self.increment(i, y);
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

    /// Chooses the increments at an accepted state. `step` is the last step, or 0: an error that
    /// is invisible over one step is not worth a smaller increment.
    pub fn calibrate(&mut self, mut field: CountedField, at: Instant, step: f64) -> Result<(), Stop> {
        let present = self.peaks.iter().fold(0u64, |classes, &peak| classes | 1 << class_of(peak));
        for class in (0..CLASSES).filter(|class| present >> class & 1 == 1) {
            let shrink = self.search(&mut field, at, class, step)?;
            for (factor, &peak) in self.shrink.iter_mut().zip(self.peaks.iter()) {
                if class_of(peak) == class {
                    *factor = shrink;
                }
            }
        }
        Ok(())
    }

    /// Walks down a ladder of increments for one class, to where two rungs agree best.
    fn search(&mut self, field: &mut CountedField, at: Instant, class: u32, step: f64) -> Result<f64, Stop> {
        let n = at.y.len();
        let (direction, rest) = self.probe.split_at_mut(n);
        let (mut upper, mut lower) = rest.split_at_mut(n);
        let unit = |peak: f64| if peak > 0.0 { peak } else { 1.0 };
        let (mut reach, mut least_shrink) = (0.0f64, 0.0f64);
        for (i, (direction, &peak)) in direction.iter_mut().zip(self.peaks.iter()).enumerate() {
            *direction = 0.0;
            if class_of(peak) == class {
                // Uneven weights, so that differences of variables do not cancel; above 1, for a margin.
                *direction =
                    RELATIVE_INCREMENT * peak.max(1.0) * (1.5 + 0.5 * (0.618_033_988_749_895 * i as f64).fract());
                reach = reach.max(*direction / unit(peak));
                least_shrink = least_shrink.max(1e-13 * peak / *direction);
            }
        }
        let visible = if step > 0.0 { 0.1 * reach / step } else { 0.0 };
        let (mut shrink, mut best) = (1.0, (ROUGH_AGREEMENT, 1.0));
        Self::quotient(field, (&mut self.shifted, &mut self.backward), at, direction, shrink, upper)?;
        for _ in 0..RUNGS {
            let delta = shrink / RUNG;
            Self::quotient(field, (&mut self.shifted, &mut self.backward), at, direction, delta, lower)?;
            let (mut gap, mut size) = (0.0f64, 0.0f64);
            for j in 0..n {
                let rounding = 4.0 * f64::EPSILON * self.backward[j].abs() / delta;
                let excess = ((upper[j] - lower[j]).abs() - rounding) / unit(self.peaks[j]);
                gap = if excess.is_finite() { gap.max(excess) } else { f64::INFINITY };
                size = size.max(lower[j].abs() / unit(self.peaks[j]));
            }
            let gap = if gap == 0.0 { 0.0 } else { gap / size.max(visible) };
            if gap < best.0 {
                best = (gap, shrink);
            } else if best.0 < ROUGH_AGREEMENT {
                break;
            }
            if gap < AGREEMENT || delta < least_shrink {
                break;
            }
            shrink = delta;
            std::mem::swap(&mut upper, &mut lower);
        }
        Ok(best.1)
    }
}
