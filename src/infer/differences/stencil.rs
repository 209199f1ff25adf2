//! One difference quotient that straddles no jump, wrap, kink or steep layer.
//!
//! The second difference f(y + δx) − 2f(y) + f(y − δx) shows all of these. A row in which it is large gets two more points.
//! Its quotient is then taken on the straighter side, or again with a smaller increment if neither side is straight.

use super::{Around, GOLDEN_RATIO, Grain, LEAST_SIZE};
use crate::infer::{NOISE_IN_DIFFERENCE, nudge, rounding_bound};
use crate::model::{Called, Instant};
use crate::numbers::largest;

/// A quotient may straddle a jump or a kink if its two halves differ by this many times the default share of an increment.
/// For a smooth f they differ by about that share.
const ASYMMETRY: f64 = 10.0;
/// The share of the increment at which the inner points lie. At a half, a sawtooth would look straight every other time.
const PART: f64 = GOLDEN_RATIO;
/// Up to this many such shares as the ratio of a second difference to the first, an extrapolated quotient is good to the
/// square of that ratio or better. The ratio is never more than the second number.
const GENTLE: f64 = 100.0;
const MOST_GENTLE: f64 = 0.1;
/// A quotient stands if that at the next increment is within this share. It is good to 1e-8 at a kink.
const CONFIRMED: f64 = 1e-6;
/// Otherwise the increment falls by this factor, at most this many times, which takes it to the rounding of 1. Below that,
/// terms that cancel are lost.
const SHRINK: f64 = 8.0;
const MOST_SHRINKS: i32 = 12;
/// Single precision is measured as at least this, and a quotient should span this many of its stairs.
const SINGLE_PRECISION: f64 = 1e-9;
const LEAST_STAIRS: f64 = 100.0;
/// The point's rounding is measured over a hundred units in its last place, and counts as ten.
const POINT_ROUNDING: f64 = 0.1;

impl Grain {
    /// The rounding of a `value` of f, if that may be in single precision. It grows with the value, past the measured noise.
    fn stair(self, value: f64) -> f64 {
        if self.precision > SINGLE_PRECISION { f64::from(f32::EPSILON) * value.abs() } else { 0.0 }
    }

    fn asymmetry(self) -> f64 {
        (ASYMMETRY * self.share).min(self.gentle())
    }

    pub fn gentle(self) -> f64 {
        (GENTLE * self.share).min(MOST_GENTLE)
    }
}

/// The change in a row with this `value` and this `noise` that may be no more than its errors.
fn uncertainty(value: f64, noise: f64) -> f64 {
    rounding_bound(value) + NOISE_IN_DIFFERENCE * noise
}

/// Whether the second difference of three values of f is within this `ratio` of the first, or within their `noise`.
pub fn is_symmetric([behind, centre, ahead]: [f64; 3], ratio: f64, noise: f64) -> bool {
    ((ahead - centre) - (centre - behind)).abs() <= 0.5 * ratio * (ahead - behind).abs() + uncertainty(centre, noise)
}

/// The changes of one row of f over the share `PART` of an increment and over all of it, on one side of the point.
#[derive(Clone, Copy)]
struct Side {
    part: f64,
    whole: f64,
}

impl Side {
    fn bend(self) -> f64 {
        (PART * self.whole - self.part).abs() / (2.0 * PART * (1.0 - PART))
    }

    /// The change that the tangent would make, by the one-sided formula of second order.
    fn slope(self) -> f64 {
        (self.part - PART * PART * self.whole) / (PART * (1.0 - PART))
    }
}

/// How far a quotient is to be trusted.
#[derive(Clone, Copy, PartialEq)]
pub enum Trust {
    Settled,
    InDoubt,
    /// It looks right, but may do so by chance: a side with an inflection at just the right place is as straight as a kink's.
    Unconfirmed,
    /// Both sides are straight, but the increment is too wide to tell on which of them the point lies.
    TooWide,
}

/// The change that the tangent would make over the increment, and how far that is to be trusted. The row has the value
/// `centre` at the point. If the side behind `passes_zero`, a kink at the point is taken for the clipping of a variable.
fn best_slope([forth, back]: [Side; 2], [centre, rounding]: [f64; 2], passes_zero: bool, grain: Grain) -> (f64, Trust) {
    let (asymmetry, gentle) = (grain.asymmetry(), grain.gentle());
    let is_within = |side: Side, ratio: f64| side.bend() <= ratio * side.whole.abs() + rounding;
    let is_forth = forth.bend() <= back.bend() || back.bend().is_nan() || (passes_zero && is_within(forth, gentle));
    let straighter = if is_forth { forth } else { back };
    let (part, whole) = (forth.part + back.part, forth.whole + back.whole);
    // An even term, however flat it is at the point, leaves the same central quotient at both increments. So does a kink at
    // the very point, but its sides are straight and their slopes differ. For x⁴ they differ by twice the bend.
    let agree_to = |bends: f64| (forth.slope() - back.slope()).abs() <= bends * straighter.bend() + rounding;
    let is_even = agree_to(4.0) && (PART * whole - part).abs() <= asymmetry * straighter.bend();
    let is_gentle = is_within(forth, gentle) && is_within(back, gentle);
    if is_even || (is_gentle && agree_to(1.0)) {
        // This is Richardson's extrapolation of the two central quotients. A kink on each side can pass for x⁴.
        let trust = if is_gentle || agree_to(gentle) { Trust::Settled } else { Trust::Unconfirmed };
        return ((part / PART - PART * PART * whole) / (2.0 - 2.0 * PART * PART), trust);
    }
    // Where f changes by more than itself, a kink that seems to lie at the point may be the whole orbit away from it.
    let change = forth.whole.abs().max(back.whole.abs());
    let is_too_wide = centre != 0.0 && change > centre.abs() && (forth.whole - back.whole).abs() > gentle * change;
    let trust = match (is_gentle, is_within(straighter, asymmetry)) {
        (true, _) if is_too_wide => Trust::TooWide,
        (true, _) => Trust::Settled,
        (false, true) => Trust::Unconfirmed,
        (false, false) => Trust::InDoubt,
    };
    (straighter.slope(), trust)
}

/// The scratch of one quotient.
pub struct Stencil<'a> {
    pub grain: Grain,
    /// Whether every row takes four points.
    pub extrapolates: bool,
    pub noise: &'a [f64],
    pub shifted: &'a mut [f64],
    /// f at the point itself, if jumps must be avoided.
    pub centre: Option<&'a [f64]>,
    /// f at these multiples of the increment: 1, −1, `PART` and −`PART`.
    pub values: [&'a mut [f64]; 4],
    /// How far each row's quotient is to be trusted.
    pub trusts: &'a mut [Trust],
    /// The change in each row that may be mere rounding.
    pub rounding: &'a mut [f64],
    pub has_met_kink: &'a mut bool,
    /// Whether f clips a variable at 0. Each direction then leads away from 0, in the variables that are within reach of it.
    pub clips: bool,
}

impl Stencil<'_> {
    /// Takes f at `delta` along x on both sides, into the values from the `first` on.
    fn evaluate(&mut self, near: &mut Around, x: &[f64], delta: f64, first: usize) -> Called {
        near.field(self.shifted, x, delta, self.values[first])?;
        near.field(self.shifted, x, -delta, self.values[first + 1])
    }

    /// Adds what the rounding of the point itself does to each row. Without that, noise would pass for kinks, and the increments
    /// would shrink until a variable with an offset no longer moves. A jump may lie on one side.
    fn measure_rounding(&mut self, Around { model, at }: &mut Around, centre: &[f64]) -> Called {
        let [_, _, ahead, behind] = &mut self.values;
        for (sign, f) in [(1.0, &mut **ahead), (-1.0, &mut **behind)] {
            for (i, (shifted, &y)) in self.shifted.iter_mut().zip(at.y).enumerate() {
                *shifted = y + sign * nudge(i, y);
            }
            model.field(Instant { t: at.t, y: self.shifted }, f)?;
        }
        for (i, rounding) in self.rounding.iter_mut().enumerate() {
            let change = (ahead[i] - centre[i]).abs().min((behind[i] - centre[i]).abs());
            *rounding += if change.is_finite() { POINT_ROUNDING * change } else { 0.0 };
        }
        Ok(())
    }

    /// Whether no row has changed by many stairs between the two sides.
    fn is_on_treads(&self) -> bool {
        let mut rows = self.values[0].iter().zip(&*self.values[1]);
        self.grain.stair(1.0) > 0.0
            && rows.all(|(ahead, behind)| (ahead - behind).abs() <= LEAST_STAIRS * self.grain.stair(*ahead))
    }

    /// J x, from a displacement of x · `delta`.
    pub fn quotient(&mut self, near: &mut Around, x: &[f64], mut delta: f64, out: &mut [f64]) -> Called {
        self.evaluate(near, x, delta, 0)?;
        // An increment that was fitted where f is small may span few of its stairs here. That of the variables' own sizes does.
        while self.is_on_treads() && SHRINK * delta * largest(x) < self.grain.share * largest(near.at.y) {
            delta *= SHRINK;
            self.evaluate(near, x, delta, 0)?;
        }
        let [ahead, behind, ..] = &self.values;
        (0..out.len()).for_each(|i| out[i] = (ahead[i] - behind[i]) * (0.5 / delta));
        let Some(centre) = self.centre else { return Ok(()) };
        for (i, trust) in self.trusts.iter_mut().enumerate() {
            // At the very middle of a layer f is symmetric too, but changes by a good part of itself.
            let is_steep = (ahead[i] - behind[i]).abs() > self.grain.gentle() * centre[i].abs();
            *trust = if self.extrapolates
                || is_steep
                || !is_symmetric([behind[i], centre[i], ahead[i]], self.grain.asymmetry(), self.noise[i])
            {
                Trust::InDoubt
            } else {
                Trust::Settled
            };
            self.rounding[i] = uncertainty(centre[i], self.noise[i].max(self.grain.stair(centre[i])));
        }
        // The displacements at which the variables that move would come to 0.
        let y = near.at.y;
        let to_zero = || y.iter().zip(x).filter(|(_, x)| **x != 0.0).map(|(y, x)| (y / x).abs());
        for shrinks in 0..=MOST_SHRINKS {
            if self.trusts.iter().all(|&trust| trust == Trust::Settled) {
                break;
            }
            if shrinks == 0 {
                self.measure_rounding(near, centre)?;
            } else {
                *self.has_met_kink = true;
                // An increment that is too wide falls at once to that of the variables' own sizes.
                let own = to_zero().filter(|size| (LEAST_SIZE..delta).contains(size)).reduce(f64::min);
                delta = match own.filter(|_| self.trusts.contains(&Trust::TooWide)) {
                    Some(size) => self.grain.share * size,
                    None => delta / SHRINK,
                };
                self.evaluate(near, x, delta, 0)?;
            }
            self.evaluate(near, x, PART * delta, 2)?;
            let ([ahead, behind, near_ahead, near_behind], passes_zero) =
                (&self.values, self.clips && to_zero().any(|size| size < delta));
            for (i, earlier) in self.trusts.iter_mut().enumerate().filter(|(_, trust)| **trust != Trust::Settled) {
                let forth = Side { part: near_ahead[i] - centre[i], whole: ahead[i] - centre[i] };
                let back = Side { part: centre[i] - near_behind[i], whole: centre[i] - behind[i] };
                let rounding = self.rounding[i];
                let (slope, trust) = best_slope([forth, back], [centre[i], rounding], passes_zero, self.grain);
                // The earlier quotient has less noise.
                let is_same = (slope - out[i] * delta).abs() <= CONFIRMED * slope.abs() + rounding;
                let is_drowned = forth.whole.abs().max(back.whole.abs()) < NOISE_IN_DIFFERENCE * self.noise[i];
                if shrinks > 0 && (is_drowned || (is_same && trust != Trust::TooWide)) {
                    *earlier = Trust::Settled;
                    continue;
                }
                // A change that has sunk into rounding tells nothing against a quotient that looked right.
                if shrinks == 0 || (trust != Trust::InDoubt && (slope.abs() > rounding || *earlier == Trust::InDoubt)) {
                    out[i] = slope / delta;
                }
                *earlier = trust;
            }
        }
        Ok(())
    }
}
