//! Time: where the next step ends.

use crate::archive::{Archive, Outcome, in_range};
use crate::numbers::{larger, smaller};

/// A step may grow by this factor to land, as in Hairer's codes.
pub const STRETCH: f64 = 1.01;
/// An end time within this share of a step of a grid time means that grid time. A sum of a million
/// steps is off by less, and no user means a step so short.
pub const SLIVER: f64 = 1e-9;

/// Within this of `t`, rounding leaves no room for a step and its stages.
pub fn blur(t: f64) -> f64 {
    32.0 * least_step(t)
}

/// The interval of a step. `end` is exact, where `t + h` might round.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    pub t: f64,
    pub h: f64,
    pub end: f64,
}

impl Span {
    #[inline(always)]
    pub fn between(t: f64, end: f64) -> Self {
        Self { t, h: end - t, end }
    }

    #[inline(always)]
    pub fn time_at(self, node: f64) -> f64 {
        if node == 1.0 { self.end } else { self.t + node * self.h }
    }
}

/// The current time, and the memory of the step-size rule.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    pub t: f64,
    /// ±1, or 0 before the first step.
    pub direction: f64,
    /// The size proposed for the next variable step, or 0 if there is none yet.
    pub proposal: f64,
    /// Fixed steps end at `anchor + k·h`, since a running sum would drift.
    pub anchor: f64,
    pub steps_from_anchor: u64,
    /// The size of the last accepted step of full length, or 0.
    pub last_size: f64,
    /// The log of its squared error.
    pub last_log_error: f64,
    /// Whether the step now being tried has been rejected before.
    pub retrying: bool,
}

/// The least step that moves `t` by a few units of rounding.
#[inline]
pub fn least_step(t: f64) -> f64 {
    4.0 * f64::EPSILON * t.abs() + 1e-300
}

impl Clock {
    pub fn new(t: f64, proposal: f64) -> Self {
        Self { t, proposal, anchor: t, ..Self::default() }
    }

    /// The very time that a map with the step `dt` had, this many steps ago.
    pub fn map_time(&self, dt: f64, steps_ago: u64) -> f64 {
        self.anchor + dt * self.steps_from_anchor.saturating_sub(steps_ago) as f64
    }

    /// Starts the grid of fixed steps here.
    pub fn set_anchor(&mut self) {
        (self.anchor, self.steps_from_anchor) = (self.t, 0);
    }

    /// The next step on the grid of size `h`. The last lands on `tend` and leaves no sliver.
    #[inline]
    pub fn fixed_span(&self, h: f64, tend: f64) -> Span {
        let end = self.anchor + self.direction * h * (self.steps_from_anchor + 1) as i64 as f64;
        Span::between(self.t, if (tend - end) * self.direction <= self.sliver(h, tend) { tend } else { end })
    }

    /// The next variable step, stretched a little to land on `tend`, but not past `most`.
    #[inline]
    pub fn variable_span(&self, most: f64, tend: f64) -> Span {
        let least = least_step(self.t);
        // As branches, these tests are no part of the wait for the next step.
        if self.proposal >= least && self.proposal <= most && (tend - self.t).abs() > STRETCH * self.proposal + least {
            return Span::between(self.t, self.t + self.direction * self.proposal);
        }
        self.limited_span(most, tend)
    }

    #[cold]
    fn limited_span(&self, most: f64, tend: f64) -> Span {
        let least = least_step(self.t);
        let size = larger(smaller(self.proposal, most), least);
        let lands = (tend - self.t).abs() <= smaller(STRETCH * size, most) + least;
        Span::between(self.t, if lands { tend } else { self.t + self.direction * size })
    }

    /// After a step that has ended off the grid of size `h`, counts only the grid times that it has passed.
    /// Without a grid, or at the end `tend` of a call, the grid starts again.
    pub fn keep_grid(&mut self, h: f64, tend: f64) {
        if h == 0.0 || self.t == tend {
            return self.set_anchor();
        }
        self.steps_from_anchor = (((self.t - self.anchor).abs() + self.sliver(h, self.t)) / h) as u64;
    }

    /// What is too little for a step of its own, before the time `t` on the grid of size `h`.
    #[inline]
    fn sliver(&self, h: f64, t: f64) -> f64 {
        SLIVER * h + least_step(t) + least_step(self.anchor)
    }

    /// Whether t is the grid time that has been counted or, if it `may_be_between`, before the next.
    pub fn is_on_grid(&self, h: f64, may_be_between: bool) -> bool {
        let past = self.t - (self.anchor + self.direction * h * self.steps_from_anchor as f64);
        past == 0.0
            || (may_be_between
                && self.direction != 0.0
                && (-2.0 * self.sliver(h, self.t)..h).contains(&(past * self.direction)))
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive, version: u32) -> Outcome {
        archive.reals([&mut self.t, &mut self.direction, &mut self.proposal, &mut self.anchor])?;
        archive.counts([&mut self.steps_from_anchor])?;
        in_range([-1.0, 0.0, 1.0].contains(&self.direction) && self.proposal >= 0.0)?;
        if version < 3 { self.transfer_last_step(archive) } else { Ok(()) }
    }

    pub fn transfer_steering(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"step   1", &mut |archive| self.transfer_last_step(archive))
    }

    fn transfer_last_step(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.sizes([&mut self.last_size])?;
        archive.reals([&mut self.last_log_error])?;
        archive.flag(&mut self.retrying)?;
        // No double has a larger logarithm.
        in_range(self.last_log_error.abs() < 2000.0)
    }
}
