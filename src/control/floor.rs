//! Keeps the tolerance on Q above what noise leaves in its error test, where a tighter one would only shrink the steps.
//!
//! The model's precision gives the usual floor. But how much noise reaches the test depends on the integrator: the
//! orthogonalisation removes what lies along earlier columns, and an implicit method damps the stiff part while its long
//! steps gather the rest. So now and then a step is cut short, to see whether its error falls as a truncation error does.

use crate::archive::{Archive, Outcome};
use crate::infer::Differences;
use crate::record::Precision;

/// The length of a trial, in steps. The noise falls by 16, and an error of order h⁴ or higher by 65536.
pub const TRIAL_FRACTION: f64 = 1.0 / 16.0;
/// The tolerance stays this far above the noise of a step, or the steps that are noisiest by chance would fail.
const MARGIN: f64 = 15.0;
/// The tolerance is never raised past this, so Q keeps four digits. For a noisy f it keeps two.
const LOOSEST: f64 = 1e-4;
const LOOSEST_IF_NOISY: f64 = 1e-2;
/// A reading holds for steps up to this many times as long. Noise may be brief, as beside a contact, and the steps may
/// then grow ten thousandfold before the next reading.
const LONGER_STEPS: f64 = 4.0;
/// This fraction of the last reading is kept, since a trial may be low by chance.
const MEMORY: f64 = 0.5;
/// Steps between trials while there is noise, which changes as the variables do.
const NOISY_PERIOD: u64 = 16;
/// Without noise the period doubles up to this, where the trials cost 0.1% of the run.
const QUIET_PERIOD: u64 = 1024;
/// The first trial waits until the increments have been fitted.
const FIRST_TRIAL: u64 = Differences::FIRST_CALIBRATIONS;

#[derive(Clone, Copy, Default)]
pub struct FrameFloor {
    /// The error that noise causes per unit of time.
    rate: f64,
    /// The most that it is believed to cause in a step.
    most: f64,
    last_trial: u64,
    period: u64,
}

impl FrameFloor {
    /// The tolerance for a step of size `h`.
    #[inline]
    pub fn tolerance(&self, asked: f64, h: f64, precision: Precision) -> f64 {
        if self.rate == 0.0 {
            return asked;
        }
        let loosest = if precision.is_plain() { LOOSEST } else { LOOSEST_IF_NOISY };
        (MARGIN * self.most.min(self.rate * h)).min(loosest).max(asked)
    }

    pub fn is_due(&self, steps: u64) -> bool {
        steps >= self.last_trial + self.period.max(FIRST_TRIAL)
    }

    /// Whether this `error` of a trial comes within a decade of raising the tolerance.
    pub fn matters(error: f64, asked: f64) -> bool {
        MARGIN * error / TRIAL_FRACTION > 0.1 * asked
    }

    /// Notes the `error` of a trial for steps of size `h`.
    pub fn note(&mut self, steps: u64, error: f64, h: f64, asked: f64) {
        let rate = (MEMORY * self.rate).max(error / (TRIAL_FRACTION * h)).min(f64::MAX);
        (self.rate, self.period) = match Self::matters(rate * TRIAL_FRACTION * h, asked) {
            true => (rate, NOISY_PERIOD.min(steps)),
            false => (0.0, (2 * self.period).clamp(FIRST_TRIAL, QUIET_PERIOD)),
        };
        (self.most, self.last_trial) =
            ((MEMORY * self.most).max(LONGER_STEPS * error / TRIAL_FRACTION).min(LOOSEST.max(asked)), steps);
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        // The first revision had no `most`.
        archive.old_section(b"noise  1", &mut |archive| {
            self.most = LOOSEST;
            self.transfer_fields(archive, 1)
        })?;
        archive.section(b"noise  2", &mut |archive| self.transfer_fields(archive, 2))
    }

    fn transfer_fields(&mut self, archive: &mut dyn Archive, revision: usize) -> Outcome {
        archive.sizes([&mut self.rate, &mut self.most].into_iter().take(revision))?;
        archive.counts([&mut self.last_trial, &mut self.period])
    }
}
