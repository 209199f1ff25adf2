//! Lets a flow's products learn from its steps.

use super::step::Stepping;
use crate::error::Result;
use crate::infer::{Differences, Operator};
use crate::integrators::Integrator;
use crate::model::{Instant, StoppedAt};

/// A run is still starting while each step is this many times the last. Settled steps change by less.
const START_GROWTH: f64 = 1.3;
/// At that rate, this many steps grow by 1e14, which is nearly all the digits of t.
const START_STEPS: u64 = 128;
/// A variable that keeps falling does so by a factor of 2 or so in a step, so an increment that suited it serves for this many.
const SHORT_PERIOD: u64 = 4;
/// Differences stay careful for this many reviews of the run, or about 60 steps. A stiff contact takes 20 to 40.
const CAREFUL_REVIEWS: u64 = 4;

impl<I: Integrator> Stepping<'_, '_, I> {
    /// Brings noisy products up to date at a new point.
    #[inline]
    pub fn learn(&mut self) -> Result<()> {
        let (steps, clock) = (self.record.statistics.steps, &self.record.clock);
        // While the first steps grow quickly, so may the variables.
        let is_starting = steps < START_STEPS && clock.proposal > START_GROWTH * clock.last_size;
        let is_due = self.control.store.is_due(steps, SHORT_PERIOD, self.settings.is_wary);
        // Beside a jump, calibration would fit the increments to that.
        if (is_starting || is_due) && !self.control.events.is_near(clock.t) {
            return self.calibrate();
        }
        let mut operator = Operator { system: self.system.reborrow(), store: &mut self.control.store };
        if operator.watch_zeros(Instant { t: clock.t, y: self.integrator.y() }).at(clock.t)? {
            self.forget();
        }
        Ok(())
    }

    /// Follows an attempt whose error is too large for a smooth f. A kink may lie ahead, and an increment that
    /// straddles a stiff one would soften it.
    #[cold]
    pub fn expect_kink(&mut self) {
        if self.control.store.expect_kink(CAREFUL_REVIEWS) {
            self.forget();
        }
    }

    /// Goes back to plain products, once f has been smooth for long enough and no layer lies ahead.
    pub fn relax_products(&mut self) -> Result<()> {
        if self.control.events.jumps.forget_glitch(self.settings, self.record.statistics.steps) {
            self.control.store.expect_no_jumps();
            self.forget();
        }
        let at = Instant { t: self.record.clock.t, y: self.integrator.y() };
        let mut operator = Operator { system: self.system.reborrow(), store: &mut self.control.store };
        if !self.control.events.is_near(at.t) && operator.relax(at).at(at.t)? {
            self.forget();
        }
        Ok(())
    }

    /// Fits noisy products to the current state.
    pub fn calibrate(&mut self) -> Result<()> {
        self.calibrate_as(self.record.statistics.steps < Differences::FIRST_CALIBRATIONS)
    }

    /// The same, as for a run that `is_new` or is not.
    pub fn calibrate_as(&mut self, is_new: bool) -> Result<()> {
        let (clock, task) = (&self.record.clock, self.control.task);
        if !task.offers.has_noisy_products() {
            return Ok(());
        }
        self.integrator.forget();
        let at = Instant { t: clock.t, y: self.integrator.y() };
        let mut operator = Operator { system: self.system.reborrow(), store: &mut self.control.store };
        if operator.calibrate(at, clock.last_size, task.p, is_new).at(at.t)? && !is_new {
            self.control.precision.timetable.note_symptom();
        }
        Ok(())
    }
}
