//! Products where one central quotient a column will not do.
//!
//! Coarse variables are differenced apart from the others, whose far smaller increments their
//! rounding would swamp. A quotient that straddles a jump, a wrap or a kink is taken on one side, and
//! one that straddles a steep layer is taken again with a smaller increment. The second difference
//! f(y + δx) − 2f(y) + f(y − δx) shows both.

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
/// Up to this ratio of a second difference to the first, an extrapolated quotient is good to its fourth power.
const GENTLE: f64 = 1e-2;
/// Otherwise the increment falls by this factor, at most this many times, which takes it to the rounding of y.
const SHRINK: f64 = 8.0;
const MOST_SHRINKS: i32 = 12;
/// Among jumps, an increment is at most this fraction of the orbit's present size. It is well above the
/// default, so it binds only for an orbit that has shrunk, and whose jumps may have closed in with it.
const LARGEST_AMONG_JUMPS: f64 = 10.0 * RELATIVE_INCREMENT;

/// Whether the second difference of three values of f is within this `ratio` of the first, or is rounding.
fn is_symmetric([behind, centre, ahead]: [f64; 3], ratio: f64) -> bool {
    ((ahead - centre) - (centre - behind)).abs() <= 0.5 * ratio * (ahead - behind).abs() + rounding_bound(centre)
}

/// The changes of one row of f over half an increment and over all of it, on one side of the point.
#[derive(Clone, Copy)]
struct Side {
    half: f64,
    whole: f64,
}

impl Side {
    fn bend(self) -> f64 {
        (self.whole - 2.0 * self.half).abs()
    }

    /// The change that the tangent would make, by the one-sided formula of second order.
    fn slope(self) -> f64 {
        4.0 * self.half - self.whole
    }
}

/// The change that the tangent would make over the increment, and whether it is to be trusted.
fn best_slope([forth, back]: [Side; 2], rounding: f64) -> (f64, bool) {
    let is_within = |side: Side, ratio: f64| side.bend() <= ratio * side.whole.abs() + rounding;
    let straighter = if forth.bend() <= back.bend() || back.bend().is_nan() { forth } else { back };
    // Both one-sided formulas are exact for a parabola, however flat it is at the point.
    let is_parabola = (forth.slope() - back.slope()).abs() <= ASYMMETRY * straighter.bend();
    if !is_within(straighter, ASYMMETRY) && (is_parabola || (is_within(forth, GENTLE) && is_within(back, GENTLE))) {
        // This is Richardson's extrapolation of the two central quotients.
        return ((8.0 * (forth.half + back.half) - (forth.whole + back.whole)) / 6.0, true);
    }
    (straighter.slope(), is_within(straighter, ASYMMETRY))
}

/// The scratch of one quotient.
struct Stencil<'a> {
    shifted: &'a mut [f64],
    /// f at the point itself, if jumps must be avoided.
    centre: Option<&'a [f64]>,
    /// f at these multiples of the increment: 1, ½, −1, −½.
    values: [&'a mut [f64]; 4],
    /// This is 1 for each row whose quotient is still in doubt, and otherwise 0.
    doubts: &'a mut [f64],
}

impl Stencil<'_> {
    /// J x, from a displacement of x · `delta`.
    fn quotient(
        &mut self,
        field: &mut CountedField,
        at: Instant,
        (x, delta): (&[f64], f64),
        out: &mut [f64],
    ) -> Result<(), Stop> {
        let [ahead, half_ahead, behind, half_behind] = &mut self.values;
        let mut evaluate =
            |delta: f64, f: &mut [f64]| Differences::shifted_field(field, self.shifted, at, (x, delta), f);
        evaluate(delta, ahead)?;
        evaluate(-delta, behind)?;
        (0..out.len()).for_each(|i| out[i] = (ahead[i] - behind[i]) * (0.5 / delta));
        let Some(centre) = self.centre else { return Ok(()) };
        for (i, doubt) in self.doubts.iter_mut().enumerate() {
            *doubt = f64::from(!is_symmetric([behind[i], centre[i], ahead[i]], ASYMMETRY));
        }
        for shrinks in 0..=MOST_SHRINKS {
            if !self.doubts.contains(&1.0) {
                break;
            }
            let delta = delta / SHRINK.powi(shrinks);
            if shrinks > 0 {
                evaluate(delta, ahead)?;
                evaluate(-delta, behind)?;
            }
            evaluate(0.5 * delta, half_ahead)?;
            evaluate(-0.5 * delta, half_behind)?;
            for (i, doubt) in self.doubts.iter_mut().enumerate().filter(|(_, doubt)| **doubt == 1.0) {
                let forth = Side { half: half_ahead[i] - centre[i], whole: ahead[i] - centre[i] };
                let back = Side { half: centre[i] - half_behind[i], whole: centre[i] - behind[i] };
                let (slope, is_trusted) = best_slope([forth, back], rounding_bound(centre[i]));
                // A change that has sunk into rounding tells nothing, and the first quotient stands.
                if shrinks == 0 || (is_trusted && slope.abs() > rounding_bound(centre[i])) {
                    out[i] = slope / delta;
                }
                *doubt = f64::from(!is_trusted);
            }
        }
        Ok(())
    }
}

impl Differences {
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
        let [centre, part, quotient, doubts, values @ ..] =
            std::array::from_fn::<_, { Self::SCRATCH_VECTORS }, _>(|_| vectors.next().expect("the scratch holds them"));
        let most = self.jump_scale.map_or(f64::MAX, |size| LARGEST_AMONG_JUMPS * size.max(largest(at.y)));
        let shifted = &mut self.shifted[..n];
        if avoids_jumps {
            Self::shifted_field(field, shifted, at, (at.y, 0.0), centre)?;
        }
        let centre = avoids_jumps.then_some(&*centre);
        let mut stencil = Stencil { shifted, centre, values, doubts };
        let is_coarse = |i: usize| self.increments[i] < COARSE * at.y[i].abs();
        let increment = |i: usize| self.increments[i].min(most) / if is_coarse(i) { COARSE_REDUCTION } else { 1.0 };
        // A few coarse variables cost less along their own axes, for all columns at once.
        let by_axes = (0..n).filter(|&i| is_coarse(i)).count() <= p;
        for (x, z) in x.chunks_exact(ld).zip(z.chunks_exact_mut(ld)).take(p) {
            z[..n].fill(0.0);
            for coarse in [false, true].into_iter().take(if by_axes { 1 } else { 2 }) {
                (0..n).for_each(|i| part[i] = if is_coarse(i) == coarse { x[i] } else { 0.0 });
                let reach = (0..n).fold(0.0f64, |reach, i| reach.max(part[i].abs() / increment(i)));
                if reach > f64::MIN_POSITIVE {
                    stencil.quotient(field, at, (part, 1.0 / reach), quotient)?;
                    z.iter_mut().zip(quotient.iter()).for_each(|(z, quotient)| *z += quotient);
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
