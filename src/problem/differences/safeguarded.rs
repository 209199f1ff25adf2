//! Products for which one central difference quotient per column is not enough.
//!
//! Coarse variables are differenced apart from the others, because their rounding errors would swamp the others' far
//! smaller increments. So are entries of a column that are lost beside its other entries. A quotient that straddles a
//! jump, a wrap or a kink is taken on one side, and one that straddles a steep layer is taken again with a smaller
//! increment. The second difference f(y + δx) − 2f(y) + f(y − δx) shows both.

use super::{COARSE, CountedField, Differences, GOLDEN_RATIO, RELATIVE_INCREMENT};
use crate::numbers::largest;
use crate::problem::{Instant, Stop, rounding_bound};
use qrflow_kernels::chart::Frame;

/// The increments of coarse variables are divided by this, since noise averages out of an exponent and
/// truncation does not. At 1, `a_large_phase_costs_little` fails.
const COARSE_REDUCTION: f64 = 6.0;
/// A quotient may straddle a jump or a kink if its two halves differ by this fraction. For a smooth f they
/// differ by about `RELATIVE_INCREMENT`. Without this test, `differences_cross_wraps_and_kinks` fails.
const ASYMMETRY: f64 = 10.0 * RELATIVE_INCREMENT;
/// The share of the increment at which the inner points lie. At a half, a sawtooth would look straight every other time.
const PART: f64 = GOLDEN_RATIO;
/// Up to this ratio of a second difference to the first, an extrapolated quotient is good to its square or better.
const GENTLE: f64 = 1e-3;
/// An unconfirmed quotient stands if that at the next increment is within this share. It is good to 1e-8 at a kink.
const CONFIRMED: f64 = 1e-6;
/// Otherwise the increment falls by this factor, at most this many times, which takes it to the rounding of 1. Below that,
/// terms that cancel are lost.
const SHRINK: f64 = 8.0;
const MOST_SHRINKS: i32 = 12;
/// This many more may bring it down to the size of an orbit in a tiny unit, which is enough for 1e-20.
const MOST_NARROWINGS: i32 = 12;
/// The point's rounding is measured over a hundred units in its last place, and counts as ten.
const POINT_ROUNDING: f64 = 0.1;
/// In unlike units, a column may move one variable by less than this share of its increment, and rounding would swamp
/// that. Such entries get a quotient of their own, if they are at least the second share of the column.
const SWAMPED: f64 = 1e-4;
const LEAST_ENTRY: f64 = 1e-3;
/// Among jumps, an increment is at most this fraction of the orbit's present size. It is well above the
/// default, so it binds only for an orbit that has shrunk, and whose jumps may have closed in with it.
const LARGEST_AMONG_JUMPS: f64 = 10.0 * RELATIVE_INCREMENT;

/// Whether the second difference of three values of f is within this `ratio` of the first, or is rounding.
fn is_symmetric([behind, centre, ahead]: [f64; 3], ratio: f64) -> bool {
    ((ahead - centre) - (centre - behind)).abs() <= 0.5 * ratio * (ahead - behind).abs() + rounding_bound(centre)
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

/// How far a quotient is to be trusted. The values are those that are stored.
const SETTLED: f64 = 0.0;
const IN_DOUBT: f64 = 1.0;
/// It looks right, but may do so by chance: a side with an inflection at just the right place is as straight as a kink's.
const UNCONFIRMED: f64 = 2.0;
/// Both sides are straight, but the increment is too wide to tell on which of them the point lies.
const TOO_WIDE: f64 = 3.0;

/// The change that the tangent would make over the increment, and how far that is to be trusted. The row has the value
/// `centre` at the point.
fn best_slope([forth, back]: [Side; 2], centre: f64, rounding: f64) -> (f64, f64) {
    let is_within = |side: Side, ratio: f64| side.bend() <= ratio * side.whole.abs() + rounding;
    let straighter = if forth.bend() <= back.bend() || back.bend().is_nan() { forth } else { back };
    let (part, whole) = (forth.part + back.part, forth.whole + back.whole);
    // An even term, however flat it is at the point, leaves the same central quotient at both increments. So does a kink at
    // the very point, but its sides are straight and their slopes differ. For x⁴ they differ by twice the bend.
    let agree_to = |bends: f64| (forth.slope() - back.slope()).abs() <= bends * straighter.bend() + rounding;
    let is_even = agree_to(4.0) && (PART * whole - part).abs() <= ASYMMETRY * straighter.bend();
    let is_gentle = is_within(forth, GENTLE) && is_within(back, GENTLE);
    if is_even || (is_gentle && agree_to(1.0)) {
        // This is Richardson's extrapolation of the two central quotients. A kink on each side can pass for x⁴.
        let trust = if is_gentle || agree_to(GENTLE) { SETTLED } else { UNCONFIRMED };
        return ((part / PART - PART * PART * whole) / (2.0 - 2.0 * PART * PART), trust);
    }
    // Where f changes by more than itself, a kink that seems to lie at the point may be the whole orbit away from it.
    let change = forth.whole.abs().max(back.whole.abs());
    let is_too_wide = centre != 0.0 && change > centre.abs() && (forth.whole - back.whole).abs() > GENTLE * change;
    let trust = match (is_gentle, is_within(straighter, ASYMMETRY)) {
        (true, _) if is_too_wide => TOO_WIDE,
        (true, _) => SETTLED,
        (false, true) => UNCONFIRMED,
        (false, false) => IN_DOUBT,
    };
    (straighter.slope(), trust)
}

/// The scratch of one quotient.
struct Stencil<'a> {
    shifted: &'a mut [f64],
    /// f at the point itself, if jumps must be avoided.
    centre: Option<&'a [f64]>,
    /// f at these multiples of the increment: 1, −1, `PART` and −`PART`.
    values: [&'a mut [f64]; 4],
    /// How far each row's quotient is to be trusted.
    doubts: &'a mut [f64],
    /// The change in each row that may be mere rounding.
    rounding: &'a mut [f64],
    has_met_kink: &'a mut bool,
}

impl Stencil<'_> {
    /// Takes f at `delta` along x on both sides, into the values from the `first` on.
    fn evaluate(
        &mut self,
        field: &mut CountedField,
        at: Instant,
        (x, delta): (&[f64], f64),
        first: usize,
    ) -> Result<(), Stop> {
        Differences::shifted_field(field, self.shifted, at, (x, delta), self.values[first])?;
        Differences::shifted_field(field, self.shifted, at, (x, -delta), self.values[first + 1])
    }

    /// Adds what the rounding of the point itself does to each row. Without that, the increments would shrink until a
    /// variable with an offset no longer moves, and the quotient would lack its term. A jump may lie on one side.
    fn measure_rounding(&mut self, field: &mut CountedField, at: Instant, centre: &[f64]) -> Result<(), Stop> {
        let [ahead, behind, x, _] = &mut self.values;
        for (i, (x, &y)) in x.iter_mut().zip(at.y).enumerate() {
            *x = rounding_bound(y) * (0.5 + (GOLDEN_RATIO * i as f64).fract());
        }
        Differences::shifted_field(field, self.shifted, at, (x, 1.0), ahead)?;
        Differences::shifted_field(field, self.shifted, at, (x, -1.0), behind)?;
        for (i, rounding) in self.rounding.iter_mut().enumerate() {
            let change = (ahead[i] - centre[i]).abs().min((behind[i] - centre[i]).abs());
            *rounding += if change.is_finite() { POINT_ROUNDING * change } else { 0.0 };
        }
        Ok(())
    }

    /// J x, from a displacement of x · `delta`.
    fn quotient(
        &mut self,
        field: &mut CountedField,
        at: Instant,
        (x, mut delta): (&[f64], f64),
        out: &mut [f64],
    ) -> Result<(), Stop> {
        self.evaluate(field, at, (x, delta), 0)?;
        let [ahead, behind, ..] = &self.values;
        (0..out.len()).for_each(|i| out[i] = (ahead[i] - behind[i]) * (0.5 / delta));
        let Some(centre) = self.centre else { return Ok(()) };
        for (i, doubt) in self.doubts.iter_mut().enumerate() {
            // At the very middle of a layer f is symmetric too, but changes by a good part of itself.
            let is_steep = (ahead[i] - behind[i]).abs() > GENTLE * centre[i].abs();
            *doubt =
                if is_steep || !is_symmetric([behind[i], centre[i], ahead[i]], ASYMMETRY) { IN_DOUBT } else { SETTLED };
            self.rounding[i] = rounding_bound(centre[i]);
        }
        let mut narrowings = 0;
        for shrinks in 0..=MOST_SHRINKS + MOST_NARROWINGS {
            narrowings += i32::from(self.doubts.contains(&TOO_WIDE));
            if shrinks > MOST_SHRINKS + narrowings || self.doubts.iter().all(|&doubt| doubt == SETTLED) {
                break;
            }
            if shrinks == 1 {
                *self.has_met_kink = true;
                self.measure_rounding(field, at, centre)?;
            }
            if shrinks > 0 {
                delta /= SHRINK;
                self.evaluate(field, at, (x, delta), 0)?;
            }
            self.evaluate(field, at, (x, PART * delta), 2)?;
            let [ahead, behind, near_ahead, near_behind] = &self.values;
            for (i, doubt) in self.doubts.iter_mut().enumerate().filter(|(_, doubt)| **doubt != SETTLED) {
                let forth = Side { part: near_ahead[i] - centre[i], whole: ahead[i] - centre[i] };
                let back = Side { part: centre[i] - near_behind[i], whole: centre[i] - behind[i] };
                let rounding = self.rounding[i];
                let (slope, trust) = best_slope([forth, back], centre[i], rounding);
                if *doubt == UNCONFIRMED && (slope - out[i] * delta).abs() <= CONFIRMED * slope.abs() + rounding {
                    *doubt = SETTLED;
                    continue;
                }
                // A change that has sunk into rounding tells nothing, and the earlier quotient stands.
                if shrinks == 0 || (trust != IN_DOUBT && slope.abs() > rounding) {
                    out[i] = slope / delta;
                }
                *doubt = trust;
            }
        }
        Ok(())
    }
}

impl Differences {
    /// Increments that differ by less than this factor swamp no entry by much.
    pub(super) const SAFE_SPREAD: f64 = 1.0 / SWAMPED;

    /// Counts down the caution, unless a quotient at the accepted state `at` still needs it. Returns whether
    /// quotients are taken in another way from now on.
    pub fn relax(&mut self, mut field: CountedField, at: Instant) -> Result<bool, Stop> {
        if self.caution == 0 || self.jump_scale.is_some() {
            return Ok(false);
        }
        let n = at.y.len();
        for i in 0..n {
            self.scratch[i] = self.increment(i, at.y[i]) * (1.0 + (GOLDEN_RATIO * i as f64).fract());
        }
        let (x, values) = self.scratch[..4 * n].split_at_mut(n);
        for (delta, f) in [-1.0, 0.0, 1.0].into_iter().zip(values.chunks_exact_mut(n)) {
            Self::shifted_field(&mut field, &mut self.shifted, at, (x, delta), f)?;
        }
        self.caution -= u64::from((0..n).all(|i| is_symmetric([values[i], values[n + i], values[2 * n + i]], GENTLE)));
        Ok(self.caution == 0)
    }

    #[inline(never)]
    pub(super) fn safeguarded_product(
        &mut self,
        field: &mut CountedField,
        at: Instant,
        Frame { n, p, ld }: Frame,
        x: &[f64],
        z: &mut [f64],
    ) -> Result<(), Stop> {
        let avoids_jumps = self.avoids_jumps();
        let mut vectors = self.scratch.chunks_exact_mut(n);
        let [centre, part, quotient, doubts, rounding, values @ ..] =
            std::array::from_fn::<_, { Self::SCRATCH_VECTORS }, _>(|_| vectors.next().expect("the scratch holds them"));
        let most = self.jump_scale.map_or(f64::MAX, |size| LARGEST_AMONG_JUMPS * size.max(largest(at.y)));
        let shifted = &mut self.shifted[..n];
        if avoids_jumps {
            Self::shifted_field(field, shifted, at, (at.y, 0.0), centre)?;
        }
        let centre = avoids_jumps.then_some(&*centre);
        let mut stencil = Stencil { shifted, centre, values, doubts, rounding, has_met_kink: &mut self.has_met_kink };
        let is_coarse = |i: usize| self.increments[i] < COARSE * at.y[i].abs();
        let increment = |i: usize| self.increments[i].min(most) / if is_coarse(i) { COARSE_REDUCTION } else { 1.0 };
        // A few coarse variables cost less along their own axes, for all columns at once.
        let by_axes = (0..n).filter(|&i| is_coarse(i)).count() <= p;
        for (x, z) in x.chunks_exact(ld).zip(z.chunks_exact_mut(ld)).take(p) {
            let least_entry = LEAST_ENTRY * largest(x);
            // A trial stage may have overflowed.
            z[..n].fill(if x.iter().all(|x| x.is_finite()) { 0.0 } else { f64::NAN });
            for coarse in [false, true].into_iter().take(if by_axes { 1 } else { 2 }) {
                let ratio = |i: usize| if is_coarse(i) == coarse { x[i].abs() / increment(i) } else { 0.0 };
                let mut ceiling = f64::INFINITY;
                loop {
                    let reach = (0..n).map(ratio).filter(|&ratio| ratio < ceiling).fold(0.0, f64::max);
                    let is_swamped =
                        |i: usize| (f64::MIN_POSITIVE..SWAMPED * reach).contains(&ratio(i)) && x[i].abs() > least_entry;
                    let floor = if (0..n).any(is_swamped) { SWAMPED * reach } else { 0.0 };
                    if reach > f64::MIN_POSITIVE {
                        (0..n).for_each(|i| {
                            part[i] = if ratio(i) > 0.0 && (floor..ceiling).contains(&ratio(i)) { x[i] } else { 0.0 }
                        });
                        stencil.quotient(field, at, (part, 1.0 / reach), quotient)?;
                        z.iter_mut().zip(quotient.iter()).for_each(|(z, quotient)| *z += quotient);
                    }
                    if floor == 0.0 {
                        break;
                    }
                    ceiling = floor;
                }
            }
        }
        for axis in (0..n).filter(|&i| by_axes && is_coarse(i)) {
            part.fill(0.0);
            part[axis] = 1.0;
            // This is the increment as it will be after rounding.
            stencil.quotient(field, at, (part, (at.y[axis] + increment(axis)) - at.y[axis]), quotient)?;
            for (x, z) in x.chunks_exact(ld).zip(z.chunks_exact_mut(ld)).take(p) {
                z.iter_mut().zip(quotient.iter()).for_each(|(z, quotient)| *z += x[axis] * quotient);
            }
        }
        Ok(())
    }
}
