//! Fits the increments to the field.
//!
//! An increment that is too large gives truncation error, and one that is too small rounding error.
//! Which is which depends on the variable's units, and only f can tell them. So:
//!
//! 1. Variables whose largest sizes so far are within a factor of 4 form a *class*, and share one fit.
//! 2. A [`Probe`] takes difference quotients along a direction that moves one class.
//! 3. It starts from the usual increment, or from a larger one if f's rounding would drown that.
//! 4. It walks down a [`Ladder`] of ever smaller increments, to below the class's own size, and takes
//!    the largest at which neighbouring quotients agree.
//!
//! The result is each variable's `shrink`, a factor on its usual increment.

use super::ladder::{Ladder, RUNG, Rung};
use super::{CountedField, Differences, RELATIVE_INCREMENT};
use crate::numbers::largest;
use crate::problem::{Instant, Stop};

/// A class costs a few evaluations, however many variables are in it.
const CLASSES: u32 = 64;
/// The class of sizes near 1.
const UNIT_CLASS: i32 = 40;
/// The ladder has at most this many rungs, and ends this far below a variable's own size.
const RUNGS: usize = 70;
const DEEPEST: f64 = 1e-8;
/// A larger increment than usual is tried only if it is larger by this many rungs.
const LEAST_RISE: i32 = 4;
/// Terms that cancel may hide rounding of this many units of the largest variable.
const HIDDEN_UNITS: f64 = 1e3;
/// A difference of this many rounding errors is real.
const REAL_UNITS: f64 = 100.0;
/// A quotient is too small to matter if it moves a variable by less than this share in a step.
const VISIBLE_SHARE: f64 = 0.1;
/// Its multiples have evenly spread fractions.
pub(super) const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;
/// The size supposed for a variable that has been zero so far.
const UNKNOWN_SIZE: f64 = 1e-20;
/// Quotients at distant increments count as equal within this.
const DISTANT_AGREEMENT: f64 = 2e-9;

fn class_of(peak: f64) -> u32 {
    let binary_exponent = (peak.to_bits() >> (f64::MANTISSA_DIGITS - 1)) as i32 - (f64::MAX_EXP - 1);
    if peak == 0.0 { 0 } else { (binary_exponent / 2 + UNIT_CLASS).clamp(1, CLASSES as i32 - 1) as u32 }
}

/// The size against which a variable's changes are measured.
fn unit(peak: f64) -> f64 {
    if peak > 0.0 { peak } else { 1.0 }
}

impl Differences {
    /// Chooses the increments at an accepted state. `step` is the last step, or 0: an error that
    /// is invisible over one step is not worth a smaller increment. While steps are still leaping up from
    /// a tiny start, the sizes of the variables say nothing of their units.
    pub fn calibrate(&mut self, mut field: CountedField, at: Instant, step: f64, is_leaping: bool) -> Result<(), Stop> {
        self.are_current = false;
        let present = self.peaks.iter().fold(0u64, |classes, &peak| classes | 1 << class_of(peak));
        for class in (0..CLASSES).filter(|class| present >> class & 1 == 1) {
            let shrink = Probe::new(self, &mut field, at, class, step).search(is_leaping)?;
            for (factor, &peak) in self.shrink.iter_mut().zip(self.peaks.iter()) {
                if class_of(peak) == class {
                    *factor = shrink;
                }
            }
        }
        Ok(())
    }
}

/// Quotients along a direction that moves every variable of one class, and no other.
struct Probe<'a, 'b, 'c> {
    field: &'a mut CountedField<'b, 'c>,
    at: Instant<'a>,
    peaks: &'a [f64],
    /// The largest peak in the class.
    peak: f64,
    step: f64,
    direction: &'a [f64],
    shifted: &'a mut [f64],
    /// A value of f from the latest quotient.
    f: &'a mut [f64],
    /// The quotient before the latest, and the latest, with its factor on `direction`.
    upper: &'a mut [f64],
    lower: &'a mut [f64],
    shrink: f64,
}

impl<'a, 'b, 'c> Probe<'a, 'b, 'c> {
    fn new(
        differences: &'a mut Differences,
        field: &'a mut CountedField<'b, 'c>,
        at: Instant<'a>,
        class: u32,
        step: f64,
    ) -> Self {
        let Differences { peaks, shifted, backward: f, probe, .. } = differences;
        let (direction, rest) = probe.split_at_mut(at.y.len());
        let (upper, lower) = rest.split_at_mut(at.y.len());
        let mut peak = 0.0f64;
        for (i, (direction, &own)) in direction.iter_mut().zip(peaks.iter()).enumerate() {
            *direction = 0.0;
            if class_of(own) == class {
                // Uneven weights, so that differences of variables do not cancel; above 1, for a margin.
                *direction = RELATIVE_INCREMENT * own.max(1.0) * (1.5 + 0.5 * (GOLDEN_RATIO * i as f64).fract());
                peak = peak.max(own);
            }
        }
        Self { field, at, peaks, peak, step, direction, shifted, f, upper, lower, shrink: 1.0 }
    }

    fn evaluate(&mut self, shrink: f64) -> Result<(), Stop> {
        std::mem::swap(&mut self.upper, &mut self.lower);
        self.shrink = shrink;
        Differences::quotient(self.field, (self.shifted, self.f), self.at, self.direction, shrink, self.lower)
    }

    /// The value for [`Differences::shrink`].
    fn search(mut self, is_leaping: bool) -> Result<f64, Stop> {
        let (size, largest_peak) = (self.peak.max(1.0), largest(self.peaks));
        // At this shrink, the increment is the usual fraction of the variable's own size.
        let natural = if self.peak > 0.0 { self.peak.min(1.0) } else { UNKNOWN_SIZE };
        self.evaluate(1.0)?;
        // A variable may be small in passing among huge ones, whose rounding then drowns its effect.
        let rise = self.least_clean_shrink(RELATIVE_INCREMENT * size).min(largest_peak / size);
        if self.step > 0.0 && rise > RUNG.powi(LEAST_RISE) {
            self.evaluate(rise)?;
        }
        let mut shrink = self.descend(natural, largest_peak.max(1.0))?;

        // A term that is flat here may wake before the next calibration. So where all variables are
        // small, that is taken for their units if nothing speaks against it.
        let cautious = largest_peak.min(1.0);
        if cautious > 0.0 && !is_leaping && cautious * RUNG < shrink.min(1.0) {
            self.evaluate(shrink)?;
            let cautious = cautious.max(self.least_clean_shrink(f64::MIN_POSITIVE));
            if cautious * RUNG < shrink {
                self.evaluate(cautious)?;
                shrink = if self.disagreement().0 < DISTANT_AGREEMENT { cautious } else { shrink };
            }
        }
        Ok(if shrink > 1.0 { shrink * size } else { shrink })
    }

    /// Walks down the ladder from the latest quotient, at least to `natural`.
    fn descend(&mut self, natural: f64, largest_peak: f64) -> Result<f64, Stop> {
        let rate = largest(self.lower) / (RELATIVE_INCREMENT * self.peak.max(1.0));
        let hidden_rounding = if rate.is_finite() { HIDDEN_UNITS * f64::EPSILON * largest_peak * rate } else { 0.0 };
        let mut ladder = Ladder::new();
        for number in 0..RUNGS {
            let (shrink, below) = (self.shrink, self.shrink / RUNG);
            self.evaluate(below)?;
            let (gap, jump) = self.disagreement();
            let is_settled = ladder.descend(Rung { shrink, gap, exceeds_rounding: jump > hidden_rounding });
            if (is_settled && below < natural) || below < DEEPEST * natural {
                break;
            }
            // Most fields agree at both ends of the ladder, and need no rung between.
            if is_settled && number == 0 {
                self.evaluate(natural)?;
                if self.disagreement().0 < DISTANT_AGREEMENT {
                    break;
                }
                self.evaluate(below)?;
            }
        }
        Ok(ladder.shrink)
    }

    /// f at the state itself, from the latest quotient.
    fn slope(&self, j: usize) -> f64 {
        self.f[j] + self.shrink * self.lower[j]
    }

    /// The shrink at which the rounding of f would begin to show in the latest quotient.
    fn least_clean_shrink(&self, least_signal: f64) -> f64 {
        let responding = (0..self.f.len()).filter(|&j| self.lower[j] != 0.0);
        let noise = responding.fold(0.0f64, |noise, j| noise.max(f64::EPSILON * self.slope(j).abs()));
        let signal = largest(self.lower).max(least_signal);
        noise / signal / Differences::LEAST_TOLERANCE
    }

    /// The relative gap between the last two quotients, and the change in f that it stands for,
    /// unless that is plain rounding.
    fn disagreement(&self) -> (f64, f64) {
        let reach = 2.0 * RELATIVE_INCREMENT / unit(self.peak).min(1.0);
        let visible = if self.step > 0.0 { VISIBLE_SHARE * reach / self.step } else { 0.0 };
        let rows = self.lower.iter().zip(self.peaks);
        let size = rows.fold(visible, |size, (quotient, &peak)| size.max(quotient.abs() / unit(peak)));
        let (most, mut worst) = (largest(self.lower), (0.0, 0.0));
        for (j, (&upper, &lower)) in self.upper.iter().zip(self.lower.iter()).enumerate() {
            let (difference, unit) = ((upper - lower).abs(), unit(self.peaks[j]));
            if !difference.is_finite() {
                return (f64::INFINITY, f64::INFINITY);
            }
            let rounding = if upper == 0.0 { 0.0 } else { f64::EPSILON * self.f[j].abs() / self.shrink };
            let is_real = difference > REAL_UNITS * rounding;
            // A row is measured against itself where it can be, or one that is tiny in passing would hide the rest.
            let stands_alone = is_real && upper.abs() < RUNG * lower.abs();
            let scale = if stands_alone { lower.abs().max(most.min(visible * unit)) } else { size * unit };
            let gap = difference.max(rounding) / scale;
            if gap > worst.0 {
                worst = (gap, if is_real { difference * self.shrink } else { 0.0 });
            }
        }
        worst
    }
}
