//! Which increment suits each variable?
//!
//! An increment that is too large gives truncation error, and one that is too small rounding error.
//! Which is which depends on the variable's units, and only f can tell them. So:
//!
//! 1. Variables whose largest sizes so far are within a factor of 4 form a *class*, and share one fit.
//!    The cost is then a few evaluations for each class, whatever n is.
//! 2. A [`Search`] takes difference quotients along a direction that moves one class.
//! 3. It starts from the default increment, or from a larger one if the rounding of f would drown that.
//! 4. It tries ever smaller increments, to below the class's own size, and a `Selection` takes the
//!    largest at which neighbouring quotients agree.
//! 5. A variable that has *fallen* far below its peak may meet structure of f on its new scale, as at the half saturation of
//!    a rate. The search goes on down to that scale, and what it finds there is kept as a *cap* on the increment.

use super::search::{Search, unit};
use super::{Around, COARSE, Differences, LEAST_SIZE, RELATIVE_INCREMENT};
use crate::model::Called;
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

/// Each class is a bit of one word. With size 1 in this class, they span the sizes from 1e-23 to 1e14.
const CLASSES: u32 = u64::BITS;
const UNIT_CLASS: i32 = 40;
/// An increment that rises slowly does so by this factor. Its error then takes ten calibrations to go from 1e-9 to 1e-3.
const RISE: f64 = 2.0;
/// The increments for a noisy f vary at random by this share.
const DITHER: f64 = 0.25;
/// From this size on, the default increment of an angle spans many turns.
const LARGE_PHASE: f64 = 100.0 / RELATIVE_INCREMENT;
/// Below this share of its peak, a variable on whose own scale f is curved would have quotients that are off by 1e-6.
const FALLEN: f64 = 1e-2;

fn class_of(peak: f64) -> u32 {
    let binary_exponent = (peak.to_bits() >> (f64::MANTISSA_DIGITS - 1)) as i32 - (f64::MAX_EXP - 1);
    if peak == 0.0 { 0 } else { (binary_exponent.div_euclid(2) + UNIT_CLASS).clamp(1, CLASSES as i32 - 1) as u32 }
}

/// The classes that `class_for` gives to the variables, from their values and their peaks.
fn classes_among<F: Fn(f64, f64) -> Option<u32>>(
    y: &[f64],
    peaks: &[f64],
    class_for: F,
) -> impl Iterator<Item = u32> + use<F> {
    let classes = y.iter().zip(peaks).filter_map(|(&y, &peak)| class_for(y, peak));
    let present = classes.fold(0u64, |present, class| present | 1 << class);
    (0..CLASSES).filter(move |class| present >> class & 1 == 1)
}

pub fn has_fallen(y: f64, peak: f64) -> bool {
    y.abs() < FALLEN * peak
}

/// The largest factor that may follow this one on a variable's increment. A term that was steep may be flat here only in
/// passing, so a factor below the one that suits the variable's size rises slowly. Any other may rise at once.
fn ceiling(factor: f64, peak: f64) -> f64 {
    let natural = peak.min(1.0);
    // It may still leap out of the variable's rounding, unless that is a large phase, whose quotients can agree by chance.
    let clear_of_rounding = if peak > LARGE_PHASE { 0.0 } else { natural * COARSE / RELATIVE_INCREMENT };
    if factor < natural { (RISE * factor).max(clear_of_rounding) } else { f64::MAX }
}

impl Differences {
    /// Chooses the increments at an accepted state. `step` is the last step, or 0. An error that is
    /// invisible over one step is not worth a smaller increment. Returns whether any of them is doubtful.
    pub fn calibrate(&mut self, near: &mut Around, step: f64, may_shrink: bool) -> Called<bool> {
        let (at, mut is_doubtful) = (near.at, false);
        self.are_current = false;
        // At rest, the same increments would meet the same stairs of a noisy f for ever, and its error would not average out.
        let phase = SplitMix64::seed_from_u64(at.t.to_bits()).next_u32();
        let dither =
            if self.grain.precision > 0.0 { 1.0 - DITHER * f64::from(phase) / f64::from(u32::MAX) } else { 1.0 };
        // A variable that has fallen may need a far smaller increment than one that has not.
        for is_fallen in [false, true] {
            let class_for = |y: f64, peak: f64| (has_fallen(y, peak) == is_fallen).then(|| class_of(peak));
            for class in classes_among(at.y, &self.peaks, class_for) {
                let is_member = |y: f64, peak: f64| class_for(y, peak) == Some(class);
                let found = Search::new(self, near, step, |_, peak| peak, is_member).run()?;
                is_doubtful |= found.is_some_and(|(_, is_doubtful)| is_doubtful);
                for ((fit, &peak), &y) in self.fits.iter_mut().zip(self.peaks.iter()).zip(at.y) {
                    if let Some((found, _)) = found.filter(|_| is_member(y, peak)) {
                        // Beside a kink it may still come down to the variable's own size, or a tiny unit would be lost for good.
                        let floor = if may_shrink { 0.0 } else { fit.factor.min(unit(peak).min(1.0)) };
                        let most = ceiling(fit.factor, peak);
                        fit.factor = (dither * found.factor).min(most).max(floor);
                        // A least size raises the increment too, and so has the same bound.
                        fit.least_size = found.least_size.min(most).max(1.0);
                    }
                }
                if is_fallen {
                    self.fit_caps(near, step, is_member)?;
                }
            }
        }
        self.is_cap_in_use = (0..at.y.len()).any(|i| self.caps[i] < f64::MAX && has_fallen(at.y[i], self.peaks[i]));
        self.look_for_clip(near).map(|()| is_doubtful)
    }

    /// Lowers the caps in one class of fallen variables, which is split by how far they have fallen.
    fn fit_caps(&mut self, near: &mut Around, step: f64, is_in_class: impl Fn(f64, f64) -> bool) -> Called {
        let at = near.at;
        let present_size = |y: f64, peak: f64| if has_fallen(y, peak) { y.abs().max(LEAST_SIZE) } else { peak };
        let depth_for = |y: f64, peak: f64| is_in_class(y, peak).then(|| class_of(present_size(y, peak) / peak));
        for depth in classes_among(at.y, &self.peaks, depth_for) {
            let is_member = |y: f64, peak: f64| depth_for(y, peak) == Some(depth);
            let members = (0..at.y.len()).filter(|&i| is_member(at.y[i], self.peaks[i]));
            let increment = members.clone().fold(0.0, |most, i| self.increment(i, at.y[i]).max(most)) / self.factor;
            let is_capped = members.clone().all(|i| self.caps[i] < f64::MAX);
            let search = Search::new(self, near, step, present_size, is_member);
            let Some(cap) = search.deepen(increment, is_capped)? else { continue };
            for i in (0..at.y.len()).filter(|&i| is_member(at.y[i], self.peaks[i])) {
                self.caps[i] = self.caps[i].min(cap);
            }
        }
        Ok(())
    }
}
