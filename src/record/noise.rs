//! The precision of a model along a run, and what its noise may have done to the exponents.

use crate::archive::{Archive, Outcome, in_range};

/// A tolerance is at least this many times the precision of the products, or noise alone would fail many steps.
const LEAST_TOLERANCE: f64 = 3.0;
/// Noise moves an exponent by at most this share of that precision, times the rate of the dynamics. Most of it averages out.
const BIAS: f64 = 0.3;
/// The raised tolerance also leaves an error of integration: this many times that precision, of the exponent itself.
const OF_INTEGRATION: f64 = 2.0;

/// The relative sizes of the errors in f and in A·X. They are 0 if f has only the rounding of doubles.
#[derive(Clone, Copy, Default)]
pub struct Precision {
    pub field: f64,
    pub products: f64,
}

impl Precision {
    /// The coarsest that may be stated.
    pub const COARSEST: f64 = 1e-2;

    #[inline(always)]
    pub fn is_plain(self) -> bool {
        self.products == 0.0
    }

    /// The floor of the tolerance on Q.
    pub fn least_tolerance(self) -> f64 {
        LEAST_TOLERANCE * self.products
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.sizes([&mut self.field, &mut self.products])?;
        in_range(self.field <= Self::COARSEST && self.products < 1.0)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Noise {
    /// It is `None` until the run has measured it.
    pub precision: Option<Precision>,
    /// The time of that measurement, and the rate of the dynamics in the latest ones.
    since: f64,
    rate: f64,
    /// Since the averages began: the integral over time of the products' precision up to then, and the highest floor of the tolerance.
    exposure: f64,
    pub loosest: f64,
    /// What the stirring of a map may add to each exponent.
    pub of_stirring: f64,
}

impl Noise {
    pub fn now(&self) -> Precision {
        self.precision.unwrap_or_default()
    }

    fn exposure_at(&self, t: f64) -> f64 {
        self.exposure + self.now().products * (t - self.since).abs()
    }

    /// Notes the `precision` from the time `t` on, where the unknowns change at this relative `rate`.
    pub fn note(&mut self, t: f64, precision: Precision, rate: f64) {
        let rate = if self.precision.is_some() { 0.5 * (self.rate + rate) } else { rate }.min(f64::MAX);
        let loosest = self.loosest.max(precision.least_tolerance());
        *self = Self { precision: Some(precision), since: t, rate, exposure: self.exposure_at(t), loosest, ..*self };
    }

    /// The averages begin again at `t`.
    pub fn restart(&mut self, t: f64) {
        (self.since, self.exposure, self.loosest) = (t, 0.0, self.now().least_tolerance());
    }

    /// What noise may add to an `exponent` that is the mean over the time `elapsed` up to `t`. No dynamics that matters
    /// to it is faster than the `steps_in_unit` of time.
    pub fn bias(&self, exponent: f64, [t, elapsed]: [f64; 2], steps_in_unit: f64) -> f64 {
        let exposure = self.exposure_at(t);
        let rate = BIAS * self.rate.min(steps_in_unit) + OF_INTEGRATION * exponent.abs();
        self.of_stirring + if exposure == 0.0 { 0.0 } else { exposure / elapsed * rate }
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"exact  1", &mut |archive| {
            let (mut is_known, mut precision) = (self.precision.is_some(), self.now());
            archive.flag(&mut is_known)?;
            precision.transfer(archive)?;
            self.precision = is_known.then_some(precision);
            archive.reals([&mut self.since])?;
            archive.sizes([&mut self.rate, &mut self.exposure, &mut self.loosest, &mut self.of_stirring])
        })
    }
}
