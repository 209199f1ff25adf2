//! What are the variables' own units, and do the given ones harm the run?
//!
//! The units are the [`ranges`] that the variables have moved over, widened where [`cancellation`] hides larger terms. The
//! given ones do harm if the system's [`scaling`] is bad.

mod cancellation;
mod ranges;
mod scaling;

pub use cancellation::HIDDEN_TERMS;
pub use ranges::{LEAST_RANGE, Ranges, magnitude};
pub use scaling::{LOOSE, is_badly_scaled};

use crate::error::Result;
use crate::model::{Instant, Model};
use crate::record::Settings;

/// This bounds the cost of a trial. With more variables, some are moved together.
const MOST_GROUPS: usize = 32;
/// f is sampled at the start, and whenever the steps have grown by this factor.
const SPREAD: u64 = 8;
/// The scaling is judged from this many steps on. In units that are 1e38 apart, the columns take the first 70 to align,
/// and the state has not moved by then.
const STEPS_BEFORE_SCALING: u64 = 128;

pub struct UnitWatch {
    pub ranges: Ranges,
    /// Whether to judge the scaling, and what has been found.
    judges_scaling: bool,
    pub is_badly_scaled: bool,
    /// The count of steps from which f is next sampled.
    due: u64,
}

impl UnitWatch {
    pub fn new(y: &[f64], judges_scaling: bool) -> Result<Self> {
        Ok(Self { ranges: Ranges::new(y)?, judges_scaling, is_badly_scaled: false, due: 0 })
    }

    pub fn is_due(&self, steps: u64) -> bool {
        steps >= self.due
    }

    /// Samples f around the point `at` which a run is after this many `steps`, with at most about this many `calls`.
    pub fn sample(
        &mut self,
        model: &mut Model,
        at: Instant,
        settings: &Settings,
        (steps, calls): (u64, f64),
    ) -> Result<()> {
        self.due = (SPREAD * steps).max(steps + 2);
        cancellation::widen(model.reborrow(), at, (steps, calls), &mut self.ranges)?;
        if self.judges_scaling && steps >= STEPS_BEFORE_SCALING && !self.is_badly_scaled {
            self.is_badly_scaled = scaling::is_tightly_held(&self.ranges, settings)
                || is_badly_scaled(model.reborrow(), at, self.ranges.extents())?
                || scaling::is_loosely_held(model.reborrow(), at, &self.ranges, settings)?;
        }
        Ok(())
    }
}
