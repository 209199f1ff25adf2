//! Fits the increments to the field.
//!
//! An increment that is too large gives truncation error, and one that is too small rounding error.
//! Which is which depends on the variable's units, and only f can tell them. So:
//!
//! 1. Variables whose largest sizes so far are within a factor of 4 form a *class*, and share one fit.
//!    The cost is then a few evaluations for each class, whatever n is.
//! 2. A [`Search`] takes difference quotients along a direction that moves one class.
//! 3. It starts from the default increment, or from a larger one if the rounding of f would drown that.
//! 4. It tries ever smaller increments, to below the class's own size, and a [`Selection`] takes the
//!    largest at which neighbouring quotients agree.
//!
//! The noise of f is bounded here, and not measured, since a measurement needs a line on which f is
//! smooth, and the length of such a line is what is being sought.

use super::selection::{AGREEMENT, ROUGH_AGREEMENT, Selection, TRIAL_RATIO, Trial};
use super::{COARSE, CountedField, Differences, GOLDEN_RATIO, RELATIVE_INCREMENT};
use crate::numbers::largest;
use crate::problem::{Instant, Stop, rounding, rounding_bound};

/// Each class is a bit of one word. With size 1 in this class, they span the sizes from 1e-23 to 1e14.
const CLASSES: u32 = u64::BITS;
const UNIT_CLASS: i32 = 40;
/// The trials end this far below the increment that suits a variable's own size, where it is
/// 1e-13 of that size and has three digits left.
const DEEPEST: f64 = 1e-8;
/// The size supposed for a variable that has been zero so far. The least unit in
/// `a_kink_or_a_saturation_is_seen_in_any_units` is 1e-19, and at 1 that test fails.
const UNKNOWN_SIZE: f64 = 1e-20;
/// This bounds the cost. The trials span 40 decades, and `UNKNOWN_SIZE` and `DEEPEST` take 28.
const MOST_TRIALS: usize = 70;
/// Terms that cancel may be this many times the largest variable times the rate of their row, or of the class's
/// own rows. The rate of another row may be a mere ratio of units. At 0,
/// `a_tiny_deviation_may_be_the_difference_of_large_terms` fails, and without a bound,
/// `a_kink_or_a_saturation_is_seen_in_any_units`.
const HIDDEN_TERMS: f64 = 10.0;
/// An entry of J counts as at least this over the step h. `AGREEMENT` then asks for no less error than
/// 1e-10 in hJ, which is about what rounding leaves in an entry of size 1/h.
const LEAST_ENTRY: f64 = 0.1;
/// Two quotients that are each within `AGREEMENT` of the truth differ by no more than this.
const DISTANT_AGREEMENT: f64 = 2.0 * AGREEMENT;
/// An increment that rises slowly does so by this factor. Its error then takes ten calibrations to go from 1e-9 to 1e-3.
const RISE: f64 = 2.0;
/// From this size on, the default increment of an angle spans many turns.
const LARGE_PHASE: f64 = 100.0 / RELATIVE_INCREMENT;

fn class_of(peak: f64) -> u32 {
    let binary_exponent = (peak.to_bits() >> (f64::MANTISSA_DIGITS - 1)) as i32 - (f64::MAX_EXP - 1);
    if peak == 0.0 { 0 } else { (binary_exponent.div_euclid(2) + UNIT_CLASS).clamp(1, CLASSES as i32 - 1) as u32 }
}

/// The size against which a variable's changes are measured.
fn unit(peak: f64) -> f64 {
    if peak > 0.0 { peak } else { 1.0 }
}

/// The most that may follow this `factor` on a variable's increment. A term that was steep may be flat here only in
/// passing, so an increment that has been too small for the variable's size rises slowly.
fn ceiling(factor: f64, peak: f64) -> f64 {
    let natural = peak.min(1.0);
    // It is soon out of the rounding. But over many turns of a large phase, quotients can agree by chance.
    let least = if peak > LARGE_PHASE { 0.0 } else { natural * COARSE / RELATIVE_INCREMENT };
    if factor < natural { (RISE * factor).max(least) } else { f64::MAX }
}

impl Differences {
    /// Chooses the increments at an accepted state. `step` is the last step, or 0. An error that is
    /// invisible over one step is not worth a smaller increment.
    pub fn calibrate(&mut self, mut field: CountedField, at: Instant, step: f64, may_shrink: bool) -> Result<(), Stop> {
        self.are_current = false;
        let present = self.peaks.iter().fold(0u64, |classes, &peak| classes | 1 << class_of(peak));
        for class in (0..CLASSES).filter(|class| present >> class & 1 == 1) {
            let scale = Search::new(self, &mut field, at, class, step).run()?;
            for (factor, &peak) in self.scales.iter_mut().zip(self.peaks.iter()) {
                if class_of(peak) == class {
                    let scale = scale.min(ceiling(*factor, peak));
                    *factor = if may_shrink { scale } else { scale.max(*factor) };
                }
            }
        }
        Ok(())
    }
}

/// Quotients along a direction that moves every variable of one class, and no other.
struct Search<'a, 'b, 'c> {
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
    scale: f64,
    /// For each row, the change that may be the rounding of terms that cancel.
    hidden_rounding: &'a mut [f64],
}

impl<'a, 'b, 'c> Search<'a, 'b, 'c> {
    fn new(
        differences: &'a mut Differences,
        field: &'a mut CountedField<'b, 'c>,
        at: Instant<'a>,
        class: u32,
        step: f64,
    ) -> Self {
        let Differences { peaks, shifted, backward: f, scratch, .. } = differences;
        let (direction, rest) = scratch[..4 * at.y.len()].split_at_mut(at.y.len());
        let (upper, rest) = rest.split_at_mut(at.y.len());
        let (lower, hidden_rounding) = rest.split_at_mut(at.y.len());
        let mut peak = 0.0f64;
        for (i, (direction, &own)) in direction.iter_mut().zip(peaks.iter()).enumerate() {
            *direction = 0.0;
            if class_of(own) == class {
                // The weights differ, so that differences of variables do not cancel. They exceed 1, for a margin.
                *direction = RELATIVE_INCREMENT * own.max(1.0) * (1.5 + 0.5 * (GOLDEN_RATIO * i as f64).fract());
                peak = peak.max(own);
            }
        }
        Self { field, at, peaks, peak, step, direction, shifted, f, upper, lower, scale: 1.0, hidden_rounding }
    }

    /// Takes the quotient at `scale` times the default increment.
    fn evaluate(&mut self, scale: f64) -> Result<(), Stop> {
        std::mem::swap(&mut self.upper, &mut self.lower);
        self.scale = scale;
        Differences::quotient(self.field, (self.shifted, self.f), self.at, self.direction, scale, self.lower)
    }

    /// The entry of `Differences::scales` for this class.
    fn run(mut self) -> Result<f64, Stop> {
        let (size, largest_peak) = (self.peak.max(1.0), largest(self.peaks));
        // At this scale, the increment is the default fraction of the variable's own size.
        let natural = if self.peak > 0.0 { self.peak.min(1.0) } else { UNKNOWN_SIZE };
        self.evaluate(1.0)?;
        // A variable may be small in passing among huge ones, whose rounding then drowns its effect.
        let rise = self.least_clean_scale(RELATIVE_INCREMENT * size).min(largest_peak / size);
        if self.step > 0.0 && rise > AGREEMENT / Differences::LEAST_TOLERANCE {
            self.evaluate(rise)?;
        }
        let mut scale = self.descend(natural, largest_peak.max(1.0))?;

        // A term that is flat here may be steep before the next calibration. So if all variables are
        // small, their size is taken for their unit, provided that the quotient stays the same.
        let cautious = largest_peak.min(1.0);
        if cautious > 0.0 && cautious * TRIAL_RATIO < scale.min(1.0) {
            self.evaluate(scale)?;
            let cautious = cautious.max(self.least_clean_scale(f64::MIN_POSITIVE));
            if cautious * TRIAL_RATIO < scale {
                self.evaluate(cautious)?;
                let mut gap = self.disagreement().0;
                // The tail of that term makes a small gap, too. Unlike rounding, it is the same at the next increment.
                if (DISTANT_AGREEMENT..ROUGH_AGREEMENT).contains(&gap) {
                    self.evaluate(cautious / TRIAL_RATIO)?;
                    gap = self.disagreement().0;
                }
                scale = if gap < DISTANT_AGREEMENT { cautious } else { scale };
            }
        }
        Ok(if scale > 1.0 { scale * size } else { scale })
    }

    /// Tries ever smaller increments after the latest, at least down to the scale `natural`.
    fn descend(&mut self, natural: f64, largest_peak: f64) -> Result<f64, Stop> {
        let moved = self.lower.iter().zip(self.direction).filter(|(_, weight)| **weight > 0.0);
        let of_class = moved.fold(0.0f64, |most, (quotient, _)| most.max(quotient.abs()));
        for (hidden, quotient) in self.hidden_rounding.iter_mut().zip(self.lower.iter()) {
            let rate = quotient.abs().max(of_class) / (RELATIVE_INCREMENT * self.peak.max(1.0));
            *hidden = if rate.is_finite() { rounding_bound(HIDDEN_TERMS * largest_peak * rate) } else { 0.0 };
        }
        let mut selection = Selection::new();
        for number in 0..MOST_TRIALS {
            let (scale, below) = (self.scale, self.scale / TRIAL_RATIO);
            self.evaluate(below)?;
            let (gap, exceeds_rounding) = self.disagreement();
            let is_settled = selection.consider(Trial { scale, gap, exceeds_rounding });
            if (is_settled && below < natural) || below < DEEPEST * natural {
                break;
            }
            // Most fields agree at both ends of the range, and need no trial between.
            if is_settled && number == 0 {
                self.evaluate(natural)?;
                if self.disagreement().0 < DISTANT_AGREEMENT {
                    break;
                }
                self.evaluate(below)?;
            }
        }
        Ok(selection.scale)
    }

    /// Row `j` of f at the state itself, from the latest quotient.
    fn centre(&self, j: usize) -> f64 {
        self.f[j] + self.scale * self.lower[j]
    }

    /// The scale at which the rounding of f would begin to show in the latest quotient.
    fn least_clean_scale(&self, least_signal: f64) -> f64 {
        let responding = (0..self.f.len()).filter(|&j| self.lower[j] != 0.0);
        let noise = responding.fold(0.0f64, |noise, j| noise.max(rounding(self.centre(j))));
        let signal = largest(self.lower).max(least_signal);
        noise / signal / Differences::LEAST_TOLERANCE
    }

    /// The relative gap between the last two quotients, maxⱼ |upperⱼ − lowerⱼ| / (the size of row j), and
    /// whether the change in f that it stands for is more than rounding.
    fn disagreement(&self) -> (f64, bool) {
        // The weights of the direction are at most 2.
        let reach = 2.0 * RELATIVE_INCREMENT / unit(self.peak).min(1.0);
        let visible = if self.step > 0.0 { LEAST_ENTRY * reach / self.step } else { 0.0 };
        let rows = self.lower.iter().zip(self.peaks);
        let size = rows.fold(visible, |size, (quotient, &peak)| size.max(quotient.abs() / unit(peak)));
        let (most, mut worst) = (largest(self.lower), (0.0, false));
        for (j, (&upper, &lower)) in self.upper.iter().zip(self.lower.iter()).enumerate() {
            let (difference, unit) = ((upper - lower).abs(), unit(self.peaks[j]));
            if !difference.is_finite() {
                return (f64::INFINITY, true);
            }
            let terms = if upper == 0.0 { 0.0 } else { self.f[j] / self.scale };
            let is_real = difference > rounding_bound(terms);
            // A row is measured against itself where it can be, or one that is tiny in passing would hide the rest.
            let stands_alone = is_real && upper.abs() < TRIAL_RATIO * lower.abs();
            let measure = if stands_alone { lower.abs().max(most.min(visible * unit)) } else { size * unit };
            let gap = difference.max(rounding(terms)) / measure;
            if gap > worst.0 {
                worst = (gap, is_real && difference * self.scale > self.hidden_rounding[j]);
            }
        }
        worst
    }
}
