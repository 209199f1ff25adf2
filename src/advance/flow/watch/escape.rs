//! Tells an orbit that escapes, and would never arrive, from one that merely grows.
//!
//! Each time the state doubles, the mean step since the last doubling is noted. In a linear field
//! it stays level. In an escape the dynamics quicken with the size, and it falls without end.

use crate::archive::{Archive, Outcome};

/// Steps count as falling while they do so at least as this power of the size.
const LEAST_POWER: f64 = 0.1;
/// The verdict needs steps that fell by this factor, and its product with the state's growth this large.
const LEAST_FALL: f64 = 100.0;
const LEAST_PRODUCT: f64 = 1e9;
/// It also needs a doubling to have become this dear: a spike may grow as much, but does so quickly.
const LEAST_STEPS: u64 = 10_000;
/// Where steps fall fast, it is enough that they fell by this factor, and that two doublings were this dear.
const STEEP_FALL: f64 = 1e3;
const DEAR_STEPS: u64 = 30_000;
/// An implicit method keeps its steps while the rates rise, and must see both them and the state grow this much.
const UNBOUNDED: f64 = 1e15;

#[derive(Clone, Copy, Default)]
pub struct Escape {
    /// At the last doubling.
    size: f64,
    t: f64,
    steps: u64,
    taken: u64,
    /// Where the steps began to fall.
    calm_size: f64,
    calm_step: f64,
    /// The size and the fastest rate, where the rate began to rise with the size.
    slow_size: f64,
    slow_rate: f64,
}

impl Escape {
    /// The largest size of the state so far, within a factor of 2.
    pub fn peak(&self) -> f64 {
        self.size
    }

    /// Notes the `size` of the state after `steps` steps. Returns whether the orbit escapes; a call
    /// after that starts afresh.
    pub fn note(&mut self, t: f64, steps: u64, size: f64) -> bool {
        if size <= 2.0 * self.size {
            return false;
        }
        let taken = steps.saturating_sub(self.steps).max(1);
        let step = if self.size > 0.0 { (t - self.t).abs() / taken as f64 } else { 0.0 };
        let (growth, fall) = (size / self.calm_size, self.calm_step / step);
        let escapes = (fall >= LEAST_FALL && growth * fall >= LEAST_PRODUCT && taken >= LEAST_STEPS)
            || (fall >= STEEP_FALL && taken.min(self.taken) >= DEAR_STEPS);
        let keeps_falling = fall > growth.powf(LEAST_POWER);
        if escapes || !keeps_falling {
            (self.calm_size, self.calm_step) = (size, step);
        }
        (self.size, self.t, self.steps, self.taken) = (size, t, steps, taken);
        escapes
    }

    /// The same from the fastest `rate` of the system, in place of the steps.
    pub fn note_radius(&mut self, size: f64, rate: f64) -> bool {
        let (growth, rise) = (size / self.slow_size, rate / self.slow_rate);
        let escapes = growth >= UNBOUNDED && rise >= UNBOUNDED.sqrt() && growth.is_finite() && rise.is_finite();
        if escapes || !(growth > 1.0 && growth.is_finite() && rise.is_finite()) {
            (self.slow_size, self.slow_rate) = (size, rate.min(f64::MAX));
        }
        escapes
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.reals([&mut self.t])?;
        archive.sizes([
            &mut self.size,
            &mut self.calm_size,
            &mut self.calm_step,
            &mut self.slow_size,
            &mut self.slow_rate,
        ])?;
        archive.counts([&mut self.steps, &mut self.taken])
    }
}
