//! Tells an orbit that diverges from one that merely grows.
//!
//! Each time the state doubles, the rate of its dynamics is noted. In a linear field that rate stays constant. In a
//! blow-up or an escape it rises with the size, and the run would never reach its end time.
//!
//! Higher thresholds would let an escape run for hours, and lower ones would take the spike of a stiff oscillator for one.

use crate::archive::{Archive, Outcome};
use crate::error::Cause;

/// The rate counts as rising while it does so at least as this power of the size. A field that is
/// quadratic in y gives the power 1, and one that is linear gives 0.
const LEAST_POWER: f64 = 0.1;
/// A rise by this factor is more than the rates along a bounded orbit change by, outside a spike.
const CLEAR_RISE: f64 = 100.0;
/// An orbit escapes if it has grown, and its rate risen, by these factors, and its last doubling took
/// this many steps. A spike may grow as much, but does so in few steps. The last row needs none, since
/// an implicit method keeps its steps, and no spike spans all the digits of a double.
const ESCAPES: [(f64, f64, u64); 3] = [(1e7, CLEAR_RISE, 10_000), (1.0, 1e3, 50_000), (1e15, 3e7, 0)];
/// A state this large has diverged in any units that are in use, and its eighth power overflows.
const HUGE: f64 = 1e40;

/// The size of the state, and the rate of its dynamics there.
#[derive(Clone, Copy, Default)]
struct Scale {
    size: f64,
    rate: f64,
}

#[derive(Clone, Copy, Default)]
pub struct Divergence {
    /// The last doubling, its time, and the count of steps then.
    peak: Scale,
    t: f64,
    steps: u64,
    /// Where the rate began to rise.
    calm: Scale,
}

impl Divergence {
    /// The largest size of the state so far, within a factor of 2.
    pub fn peak(&self) -> f64 {
        self.peak.size
    }

    /// Notes the `size` of the state after `steps` steps, and an estimate of its fastest `rate`, or 0.
    /// Returns whether the orbit escapes. The next call then starts afresh.
    pub fn note(&mut self, t: f64, steps: u64, size: f64, rate: f64) -> bool {
        if size <= 2.0 * self.peak.size {
            return false;
        }
        let taken = steps.saturating_sub(self.steps).max(1);
        let rate = rate.max(taken as f64 / (t - self.t).abs()).min(f64::MAX);
        let is_first = self.peak.size == 0.0;
        (self.peak, self.t, self.steps) = (Scale { size, rate: if is_first { f64::MAX } else { rate } }, t, steps);
        let (growth, rise) = (size / self.calm.size, rate / self.calm.rate);
        let escapes = !is_first && ESCAPES.iter().any(|least| growth >= least.0 && rise >= least.1 && taken >= least.2);
        if is_first || escapes || rise <= growth.powf(LEAST_POWER) {
            self.calm = self.peak;
        }
        escapes
    }

    fn has_quickened(&self) -> bool {
        self.peak.rate > CLEAR_RISE * self.calm.rate
    }

    /// The count of steps at the last doubling, if the rate had clearly risen by then. Otherwise it is 0.
    pub fn last_sign(&self) -> u64 {
        if self.has_quickened() { self.steps } else { 0 }
    }

    /// Whether a state of this `size` is near its peak, after a clear rise of the rate with the size.
    pub fn is_likely(&self, size: f64) -> bool {
        size > HUGE || (2.0 * size > self.peak.size && self.has_quickened())
    }

    /// The reason to give for a run that cannot go on from a state of this `size`.
    pub fn cause(&self, size: f64, otherwise: Cause) -> Cause {
        if self.is_likely(size) { Cause::BlowUp(size) } else { otherwise }
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        // Format 2 kept the calm step, and other words that have no use now.
        archive.old_section(b"escape 1", &mut |archive| {
            let mut calm_step = 0.0;
            archive.reals([&mut self.t])?;
            archive.sizes([&mut self.peak.size, &mut self.calm.size, &mut calm_step, &mut 0.0, &mut 0.0])?;
            self.calm.rate = (1.0 / calm_step).min(f64::MAX);
            archive.counts([&mut self.steps, &mut 0])
        })?;
        archive.section(b"escape 2", &mut |archive| {
            archive.reals([&mut self.t])?;
            archive.sizes([&mut self.peak.size, &mut self.peak.rate, &mut self.calm.size, &mut self.calm.rate])?;
            archive.counts([&mut self.steps])
        })
    }
}
