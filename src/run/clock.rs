//! Time: where the next step ends.

use crate::stepper::{Span, larger, smaller};

/// The current time, and the memory of the step-size rule.
#[derive(Clone, Copy, Debug)]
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
        Self {
            t,
            direction: 0.0,
            proposal,
            anchor: t,
            steps_from_anchor: 0,
            last_size: 0.0,
            last_log_error: 0.0,
            retrying: false,
        }
    }

    /// Starts the grid of fixed steps here.
    pub fn set_anchor(&mut self) {
        (self.anchor, self.steps_from_anchor) = (self.t, 0);
    }

    /// The next step on the grid of size `h`. The last lands on `tend` and leaves no sliver.
    #[inline]
    pub fn fixed_span(&self, h: f64, tend: f64) -> Span {
        let end = self.anchor + self.direction * h * (self.steps_from_anchor + 1) as i64 as f64;
        let sliver = 1e-9 * h + least_step(tend) + least_step(self.anchor);
        Span::between(self.t, if (tend - end) * self.direction <= sliver { tend } else { end })
    }

    /// The next variable step, stretched by up to 1% to land on `tend`, but not past `most`.
    #[inline]
    pub fn variable_span(&self, most: f64, tend: f64) -> Span {
        let least = least_step(self.t);
        let size = larger(smaller(self.proposal, most), least);
        let lands = (tend - self.t).abs() <= smaller(1.01 * size, most) + least;
        Span::between(self.t, if lands { tend } else { self.t + self.direction * size })
    }
}
