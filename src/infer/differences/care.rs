//! Must quotients be safeguarded against kinks? Five values of f along one line show whether it is smooth at a state.

use super::calibration::has_fallen;
use super::stencil::is_symmetric;
use super::{Around, Differences, GOLDEN_RATIO};
use crate::infer::OperatorStore;
use crate::model::{Called, Instant};

/// The inner points lie at this share of the displacement. The second difference there is the same share of the outer one
/// for a kink at the point, its square for a parabola, and about 1 for noise.
const NEARER: f64 = 1.0 / 16.0;
const POINTS: [f64; 5] = [-1.0, -NEARER, 0.0, NEARER, 1.0];

/// One row of f at the three inner `POINTS`, and at the three outer ones.
struct Profile {
    inner: [f64; 3],
    outer: [f64; 3],
    /// The noise of the row, and the ratio of a bend that is gentle.
    noise: f64,
    gentle: f64,
}

impl Profile {
    /// Whether the inner second difference is about this share of the outer.
    fn bends_by(&self, share: f64) -> bool {
        let [inner, outer] =
            [self.inner, self.outer].map(|[behind, centre, ahead]| (ahead - centre) - (centre - behind));
        (0.5 * share..1.1 * share).contains(&(inner / outer))
    }

    /// Whether a central quotient is right: the row is all but straight, or else a parabola.
    fn is_smooth(&self) -> bool {
        let [inner, outer] = [self.inner, self.outer].map(|[behind, _, ahead]| ahead - behind);
        let is_parabola = self.bends_by(NEARER * NEARER) && (inner / NEARER - outer).abs() <= self.gentle * outer.abs();
        is_symmetric(self.outer, self.gentle, self.noise) || is_parabola
    }

    /// Whether it has a kink at the point, or ends there as a square root does.
    fn is_kinked(&self) -> bool {
        (self.bends_by(NEARER) && !is_symmetric(self.inner, self.gentle, self.noise))
            || !self.outer.iter().all(|f| f.is_finite())
    }
}

impl OperatorStore {
    /// Applies a `change` to the differences, if any. Returns whether they were taken without safeguards until now.
    fn warn(&mut self, change: impl FnMut(&mut Differences)) -> bool {
        let was_smearing = self.smears_kinks();
        self.differences.iter_mut().for_each(change);
        was_smearing
    }

    /// From now on f may jump, among variables of this `size`, and a product takes one more evaluation. `None` keeps any
    /// known size, or else sets no bound. Returns whether that changes the products.
    pub fn expect_jumps(&mut self, size: Option<f64>) -> bool {
        self.warn(|care| care.jump_scale = size.or(care.jump_scale).or(Some(f64::MAX)))
    }

    pub fn expect_no_jumps(&mut self) {
        self.warn(|care| (care.jump_scale, care.caution) = (None, 0));
    }

    /// f may have a kink, until this many `reviews` have seen none. Returns whether that changes the products.
    pub fn expect_kink(&mut self, reviews: u64) -> bool {
        self.warn(|care| care.caution = reviews)
    }

    /// Whether products near a kink or a jump of f may mix its two sides.
    pub fn smears_kinks(&self) -> bool {
        self.differences.as_ref().is_some_and(|differences| !differences.avoids_jumps())
    }
}

impl Differences {
    #[inline]
    pub fn avoids_jumps(&self) -> bool {
        self.jump_scale.is_some() || self.caution > 0 || self.clips
    }

    /// Counts down the caution, unless a quotient at an accepted state still needs it. Returns whether
    /// quotients are taken in another way from now on.
    pub fn relax(&mut self, near: &mut Around) -> Called<bool> {
        if self.caution == 0 || self.jump_scale.is_some() {
            return Ok(false);
        }
        let is_smooth = self.profiles(near, false)?.all(|row| row.is_smooth());
        self.caution -= u64::from(is_smooth);
        Ok(!self.avoids_jumps())
    }

    /// Whether variables have come near 0 since the last look for a clip, which quotients would straddle until the next
    /// calibration. Their number must rise by half, so that a large system takes only a few looks.
    #[inline]
    pub fn may_clip(&self) -> bool {
        !self.clips && self.near_zero > self.seen_near_zero + self.seen_near_zero / 2
    }

    /// Finds whether f clips a variable at 0. The orbit never crosses that kink, so no step fails on it.
    pub fn look_for_clip(&mut self, near: &mut Around) -> Called {
        let has_any = near.at.y.iter().enumerate().any(|(i, &y)| self.reaches_zero(i, y));
        self.clips = has_any && self.profiles(near, true)?.any(|row| row.is_kinked());
        self.seen_near_zero = self.near_zero;
        Ok(())
    }

    /// Whether variable `i` is within reach of 0 at the value `y`. A calibration may have shrunk the increment of one that is
    /// falling, just to keep clear of a clip, so the default increment counts too.
    fn reaches_zero(&self, i: usize, y: f64) -> bool {
        y.abs() < 2.0 * self.increment(i, y)
            || (has_fallen(y, self.peaks[i]) && self.grain.is_near_zero(y, self.peaks[i]))
    }

    /// Each row of f along a generic displacement of one to two increments. With `through_zero` it moves only the
    /// variables near 0, and from 0 itself, where a clip lies. Otherwise it moves only the rest.
    fn profiles(&mut self, near: &mut Around, through_zero: bool) -> Called<impl Iterator<Item = Profile>> {
        let (at, n) = (near.at, near.at.y.len());
        for (i, &y) in at.y.iter().enumerate() {
            let moves = self.reaches_zero(i, y) == through_zero;
            let increment = if moves { self.increment(i, y) } else { 0.0 };
            self.scratch[i] = increment * (1.0 + (GOLDEN_RATIO * i as f64).fract());
            self.backward[i] = if moves && through_zero { 0.0 } else { y };
        }
        let (x, values) = self.scratch.split_at_mut(n);
        for (multiple, f) in POINTS.into_iter().zip(values.chunks_exact_mut(n)) {
            near.model.around(Instant { t: at.t, y: &self.backward }).field(&mut self.shifted, x, multiple, f)?;
        }
        let (values, noise, gentle) = (&*values, &self.noise, self.grain.gentle());
        let row = move |i: usize, points: [usize; 3]| points.map(|k| values[k * n + i]);
        Ok((0..n).map(move |i| Profile { inner: row(i, [1, 2, 3]), outer: row(i, [0, 2, 4]), noise: noise[i], gentle }))
    }
}
