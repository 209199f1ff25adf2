//! Keeps the tolerance on Q above the noise of a differenced Jacobian, where smaller steps gain nothing.
//!
//! The noise is measured in the error test's own norm, by a trial step so short that it has no
//! truncation error to speak of.

use crate::archive::{Archive, Outcome};

/// The length of a trial, in steps.
pub const TRIAL_SHARE: f64 = 1.0 / 16.0;
/// The tolerance stays this far above the noise of a step, but is never raised past `LOOSEST`.
const MARGIN: f64 = 15.0;
const LOOSEST: f64 = 1e-4;
/// Steps between trials while there is noise, and at most.
const PERIODS: [u64; 2] = [16, 1024];
const FIRST_TRIAL: u64 = 4;

#[derive(Clone, Copy, Default)]
pub struct Noise {
    /// Its error per unit of time.
    rate: f64,
    last_trial: u64,
    period: u64,
}

impl Noise {
    /// The tolerance for a step of size `h`.
    #[inline]
    pub fn tolerance(&self, asked: f64, h: f64) -> f64 {
        if self.rate == 0.0 { asked } else { (MARGIN * self.rate * h).min(LOOSEST).max(asked) }
    }

    pub fn is_due(&self, steps: u64) -> bool {
        steps >= self.last_trial + self.period.max(FIRST_TRIAL)
    }

    /// Whether this `error` of a trial comes near the tolerance.
    pub fn matters(error: f64, asked: f64) -> bool {
        MARGIN * error / TRIAL_SHARE > 0.1 * asked
    }

    /// Notes the `error` of a trial for steps of size `h`.
    pub fn note(&mut self, steps: u64, error: f64, h: f64, asked: f64) {
        let rate = (0.5 * self.rate).max(error / (TRIAL_SHARE * h)).min(f64::MAX);
        (self.rate, self.period) = match Self::matters(rate * TRIAL_SHARE * h, asked) {
            true => (rate, PERIODS[0].min(steps)),
            false => (0.0, (2 * self.period).clamp(FIRST_TRIAL, PERIODS[1])),
        };
        self.last_trial = steps;
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"noise  1", &mut |archive| {
            archive.sizes([&mut self.rate])?;
            archive.counts([&mut self.last_trial, &mut self.period])
        })
    }
}
