//! Which increment suits one class of variables? Quotients at ever smaller ones are compared.

use super::selection::{Rung, Selection, TRIAL_RATIO};
use super::{Around, Differences, Fit, GOLDEN_RATIO, Grain};
use crate::infer::{NOISE_IN_DIFFERENCE, rounding, rounding_bound};
use crate::model::Called;
use crate::numbers::{largest, vectors};

/// The trials end this far below the increment that suits a variable's own size, where it is
/// 1e-13 of that size and has three digits left.
const DEEPEST: f64 = 1e-8;
/// The size supposed for a variable that has been zero so far. It is below an electronvolt in joules.
const UNKNOWN_SIZE: f64 = 1e-20;
/// This bounds the cost. The trials span 40 decades, and `UNKNOWN_SIZE` and `DEEPEST` take 28.
const MOST_TRIALS: usize = 70;
/// Terms that cancel may be this many times the largest variable times the rate of their row, or of the class's
/// own rows. The rate of another row may be a mere ratio of units. With no such allowance a small difference of large
/// terms would pass for structure, and with no bound a true kink would pass for rounding.
const CANCELLING_TERMS: f64 = 10.0;
/// As shares of a variable's peak, these span the usual tolerances.
const SUITABLE_ATOL: std::ops::Range<f64> = 1e-13..1e-3;
/// An entry of J counts as at least this over the step h. A good agreement then asks for no less error than
/// 1e-10 in hJ, which is about what rounding leaves in an entry of size 1/h.
const LEAST_ENTRY: f64 = 0.1;
/// Two quotients that are each within a good agreement of the truth differ by no more than this many.
const DISTANT: f64 = 2.0;
/// The increment of a fallen variable stands if the quotient is within this many of one on its own scale, where rounding may be far more.
/// It falls further before the next calibration, and the error grows as the square of that.
const FALLEN: f64 = 20.0;
/// The trials start above the default increment if that has this many times the least error of a quotient.
const DROWNED: f64 = 100.0;
/// A quotient's usual error is this share of the noise over its increment.
const USUAL_NOISE: f64 = 0.3;

/// The size against which a variable's changes are measured.
pub fn unit(peak: f64) -> f64 {
    if peak > 0.0 { peak } else { 1.0 }
}

/// Quotients along a direction that moves every variable of one class, and no other.
pub struct Search<'a, 'b> {
    near: Around<'a, 'b>,
    grain: Grain,
    noise: &'a [f64],
    /// The variables' peaks, or in a search among fallen variables the present sizes of those.
    sizes: &'a [f64],
    /// The largest size in the class, and the largest peak of all.
    size: f64,
    largest_peak: f64,
    /// Whether the user has given each member an atol that suits its peak.
    has_declared_unit: bool,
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

impl<'a, 'b> Search<'a, 'b> {
    /// `size_of` and `is_member` take a variable's value and its peak.
    pub fn new(
        differences: &'a mut Differences,
        near: &'a mut Around<'_, 'b>,
        step: f64,
        size_of: impl Fn(f64, f64) -> f64,
        is_member: impl Fn(f64, f64) -> bool,
    ) -> Self {
        let (at, near) = (near.at, near.model.around(near.at));
        let Differences { grain, noise, peaks, atol, shifted, backward: f, scratch, .. } = differences;
        let [sizes, direction, upper, lower, hidden_rounding] = vectors(scratch, at.y.len());
        let (mut size, mut has_declared_unit) = (0.0f64, true);
        for (i, (&y, &peak)) in at.y.iter().zip(peaks.iter()).enumerate() {
            (sizes[i], direction[i]) = (size_of(y, peak), 0.0);
            if is_member(y, peak) {
                // The weights differ, so that differences of variables do not cancel. They exceed 1, for a margin.
                direction[i] = grain.share * sizes[i].max(1.0) * (1.5 + 0.5 * (GOLDEN_RATIO * i as f64).fract());
                size = size.max(sizes[i]);
                has_declared_unit &= SUITABLE_ATOL.contains(&(atol[i] / peak));
            }
        }
        let largest_peak = largest(peaks);
        Self {
            near,
            grain: *grain,
            noise,
            sizes,
            size,
            largest_peak,
            has_declared_unit,
            step,
            direction,
            shifted,
            f,
            upper,
            lower,
            scale: 1.0,
            hidden_rounding,
        }
    }

    /// The increment that a class of fallen variables needs, if that is less than the `increment` that it has. The first cap
    /// takes a smooth curve as evidence, since quotients also change at a clip and where terms that cancel are lost.
    pub fn deepen(mut self, increment: f64, is_capped: bool) -> Called<Option<f64>> {
        let (default, natural) = (self.grain.share * self.size.max(1.0), self.size.min(1.0));
        if increment < TRIAL_RATIO * default * natural {
            return Ok(None);
        }
        self.evaluate(increment / default)?;
        self.evaluate(natural)?;
        if self.disagreement().0 < FALLEN * self.grain.agreements()[0] {
            return Ok(None);
        }
        self.evaluate(increment / default)?;
        let selection = self.descend(natural)?;
        Ok((selection.is_convinced || is_capped).then_some((selection.scale * default).max(f64::MIN_POSITIVE)))
    }

    /// Takes the quotient at `scale` times the default increment.
    fn evaluate(&mut self, scale: f64) -> Called {
        debug_assert!(scale >= 0.0);
        std::mem::swap(&mut self.upper, &mut self.lower);
        self.scale = scale;
        self.near.quotient([self.shifted, self.f], self.direction, scale, self.lower)
    }

    /// The fit for this class and whether it is doubtful, or `None` if f ends so near the point that no trial tells.
    pub fn run(mut self) -> Called<Option<(Fit, bool)>> {
        let size = self.size.max(1.0);
        // At this scale, the increment is the default fraction of the variable's own size.
        let natural = if self.size > 0.0 { self.size.min(1.0) } else { UNKNOWN_SIZE };
        self.evaluate(1.0)?;
        // A variable may be small in passing among huge ones, whose rounding then drowns its effect.
        let rise = self.least_clean_scale(self.grain.share * size).min(self.largest_peak / size);
        if self.step > 0.0 && rise > DROWNED {
            self.evaluate(rise)?;
        }
        let selection = self.descend(natural)?;
        let (selected, is_doubtful) = (selection.scale, selection.is_doubtful());
        if !self.lower.iter().all(|quotient| quotient.is_finite()) {
            return Ok(None);
        }
        let scale = if self.has_declared_unit && natural < 1.0 {
            // Terms that cancel would not let the state meet such an atol, so only plain rounding can speak against the unit.
            self.evaluate(selected)?;
            selected.min(natural.max(self.least_clean_scale(f64::MIN_POSITIVE)))
        } else {
            self.scale_of_small_state(selected)?.unwrap_or(selected)
        };
        Ok(Some((
            Fit { factor: scale.min(1.0), least_size: if scale > 1.0 { scale * size } else { 1.0 } },
            is_doubtful,
        )))
    }

    /// A term that is flat here may be steep before the next calibration. So if all variables are small, their size is
    /// taken for their unit, provided that the quotient stays the same as at the `selected` scale.
    fn scale_of_small_state(&mut self, selected: f64) -> Called<Option<f64>> {
        if self.largest_peak == 0.0 || self.largest_peak * TRIAL_RATIO >= selected.min(1.0) {
            return Ok(None);
        }
        self.evaluate(selected)?;
        let scale = self.largest_peak.max(self.least_clean_scale(f64::MIN_POSITIVE));
        if scale * TRIAL_RATIO >= selected {
            return Ok(None);
        }
        self.evaluate(scale)?;
        // The tail of such a term makes a small gap, too. Unlike rounding, it is the same at the next increment.
        let [good, rough] = self.grain.agreements();
        if (DISTANT * good..rough).contains(&self.disagreement().0) {
            self.evaluate(scale / TRIAL_RATIO)?;
        }
        Ok((self.disagreement().0 < DISTANT * good).then_some(scale))
    }

    /// Tries ever smaller increments after the latest, at least down to the scale `natural`.
    fn descend(&mut self, natural: f64) -> Called<Selection> {
        let moved = self.lower.iter().zip(self.direction).filter(|(_, weight)| **weight > 0.0);
        let of_class = moved.fold(0.0f64, |most, (quotient, _)| most.max(quotient.abs()));
        for (hidden, quotient) in self.hidden_rounding.iter_mut().zip(self.lower.iter()) {
            let rate = quotient.abs().max(of_class) / (self.grain.share * self.size.max(1.0));
            *hidden = if rate.is_finite() {
                rounding_bound(CANCELLING_TERMS * self.largest_peak.max(1.0) * rate)
            } else {
                0.0
            };
        }
        let mut selection = Selection::new(self.grain);
        for number in 0..MOST_TRIALS {
            let (scale, below) = (self.scale, self.scale / TRIAL_RATIO);
            self.evaluate(below)?;
            let (gap, exceeds_rounding) = self.disagreement();
            let is_settled = selection.consider(Rung { scale, gap, exceeds_rounding });
            if (is_settled && below < natural) || below < DEEPEST * natural {
                break;
            }
            // Most fields agree at both ends of the range, and need no trial between.
            if is_settled && number == 0 {
                self.evaluate(natural)?;
                if self.disagreement().0 < DISTANT * self.grain.agreements()[0] {
                    break;
                }
                self.evaluate(below)?;
            }
        }
        Ok(selection)
    }

    /// Row `j` of f at the state itself, from the latest quotient.
    fn centre(&self, j: usize) -> f64 {
        self.f[j] + self.scale * self.lower[j]
    }

    /// The scale at which the noise of f would begin to show in the latest quotient.
    fn least_clean_scale(&self, least_signal: f64) -> f64 {
        let responding = (0..self.f.len()).filter(|&j| self.lower[j] != 0.0);
        let noise = responding.fold(0.0f64, |noise, j| noise.max(rounding(self.centre(j))).max(self.noise[j]));
        let signal = largest(self.lower).max(least_signal);
        noise / signal / Differences::LEAST_TOLERANCE.max(self.grain.error())
    }

    /// The relative gap between the last two quotients, maxⱼ |upperⱼ − lowerⱼ| / (the size of row j), and
    /// whether the change in f that it stands for is more than noise.
    fn disagreement(&self) -> (f64, bool) {
        // The weights of the direction are at most 2.
        let reach = 2.0 * self.grain.share / unit(self.size).min(1.0);
        // In its variable's unit, a quotient below this would not show over a step.
        let visible = if self.step > 0.0 { LEAST_ENTRY * reach / self.step } else { 0.0 };
        let rows = self.lower.iter().zip(self.sizes);
        let largest_in_units = rows.fold(visible, |size, (quotient, &peak)| size.max(quotient.abs() / unit(peak)));
        let (largest_quotient, mut worst) = (largest(self.lower), (0.0, false));
        for (j, (&upper, &lower)) in self.upper.iter().zip(self.lower.iter()).enumerate() {
            let (difference, own_unit) = ((upper - lower).abs(), unit(self.sizes[j]));
            if !difference.is_finite() {
                return (f64::INFINITY, true);
            }
            // The quotient has the rounding of f over the increment, unless the row does not respond at all.
            let terms = if upper == 0.0 { 0.0 } else { self.f[j] / self.scale };
            let noise = self.noise[j] / self.scale;
            let is_real = difference
                > rounding_bound(terms) + NOISE_IN_DIFFERENCE * noise.max(self.grain.precision * terms.abs());
            // A row is measured against itself where it can be, or one that is tiny in passing would hide the rest.
            let measure = match is_real && upper.abs() < TRIAL_RATIO * lower.abs() {
                true => lower.abs().max(largest_quotient.min(visible * own_unit)),
                false => largest_in_units * own_unit,
            };
            let gap = difference.max(rounding(terms)).max(USUAL_NOISE * noise) / measure;
            if gap > worst.0 {
                worst = (gap, is_real && difference * self.scale > self.hidden_rounding[j]);
            }
        }
        worst
    }
}
