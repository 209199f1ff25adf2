//! Keeps a chaotic map of coarse precision off the cycles that its rounding makes.
//!
//! In single precision the orbit of a small map soon repeats. Its averages are then those of a few thousand points, however
//! long it runs, and their errors look far smaller than they are. Brent's method (1980) finds such a cycle. From then on each
//! state is *stirred*: moved towards the one before by a few times the map's own error, which keeps it within the orbit's range.

use crate::archive::{Archive, Outcome, in_range};
use crate::numbers::GOLDEN_RATIO;
use crate::record::{Precision, Record};

/// The cycles of a larger map are longer than any run.
const MOST_VARIABLES: usize = 4;
/// A state is moved by up to this many times the precision, as a share of its last step. Less would often round to nothing.
const STIR: f64 = 8.0;
/// The search begins at this step, since the first ones are rarely on the cycle.
const FIRST_ANCHOR: u64 = 64;

pub struct Cycle {
    /// A past state, with log R₁₁ and the count of steps then. The state is NaN where there is nothing to look for.
    anchor: [f64; MOST_VARIABLES],
    growth: f64,
    steps: u64,
    /// The largest share by which a state is stirred, or 0.
    stir: f64,
}

impl Cycle {
    pub fn new() -> Self {
        Self { anchor: [f64::NAN; MOST_VARIABLES], growth: 0.0, steps: 0, stir: 0.0 }
    }

    pub fn can_occur(variables: usize) -> bool {
        (1..=MOST_VARIABLES).contains(&variables)
    }

    /// How many steps may follow this count of `steps` with no call of [`Cycle::is_repelling`], unless the first variable comes
    /// to the value that is also returned.
    pub fn leeway(&self, steps: u64) -> (u64, f64) {
        let next_anchor = FIRST_ANCHOR.max(2 * self.steps);
        (if self.stir > 0.0 { 0 } else { next_anchor.saturating_sub(steps) }, self.anchor[0])
    }

    /// Whether the orbit has come back to exactly the state `y`, and has stretched on the way.
    #[inline]
    pub fn is_repelling(&mut self, y: &[f64], record: &Record) -> bool {
        let (steps, growth) = (record.statistics.steps, || record.growth.columns[0].mark(0.0).growth);
        let is_back = Self::can_occur(y.len()) && steps > self.steps && self.anchor.get(..y.len()) == Some(y);
        if is_back {
            self.anchor[0] = f64::NAN;
            return growth() > self.growth;
        }
        if steps >= FIRST_ANCHOR.max(2 * self.steps) && Self::can_occur(y.len()) {
            self.anchor[..y.len()].copy_from_slice(y);
            (self.growth, self.steps) = (growth(), steps);
        }
        false
    }

    /// Leaves the cycle of a map with this `precision`, unless that is 0. Returns what that may add to the log R of a step. A
    /// fold squares distances, so the orbit keeps further from its turning points by the root of the stir.
    pub fn leave(&mut self, precision: f64) -> f64 {
        self.stir = STIR * precision;
        self.stir.sqrt()
    }

    /// Stirs the `next` state, which follows `y` after this count of `steps`.
    #[inline]
    pub fn stir(&self, y: &[f64], next: &mut [f64], steps: u64) {
        if self.stir > 0.0 {
            let share = self.stir * (GOLDEN_RATIO * steps as f64).fract();
            next.iter_mut().zip(y).for_each(|(next, y)| *next += share * (y - *next));
        }
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"cycle  1", &mut |archive| {
            self.anchor.iter_mut().try_for_each(|y| archive.float(y))?;
            archive.reals([&mut self.growth])?;
            archive.sizes([&mut self.stir])?;
            in_range(self.stir <= STIR * Precision::COARSEST)?;
            archive.counts([&mut self.steps])
        })
    }
}
