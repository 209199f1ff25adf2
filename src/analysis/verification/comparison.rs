//! Judges a disagreement between the tangents and nearby orbits (a gap) by its effect on the exponents.
//!
//! The leading exponents are found a second time, along the run's own orbit, with a second set of columns that nearby
//! orbits propagate from stretch to stretch. An error that is undone later, as that of a tangent which lags by half a
//! step, leaves the two sums of log R a bounded distance apart. One that matters makes them drift.

use crate::control::nearby::{Nearby, Orbit, Stretch};
use crate::error::Result;

/// The most columns that are compared. A fault of the tangent flow hardly spares all of these.
pub const MOST_COLUMNS: usize = 8;
/// The sums may drift apart by this share of the total variation of log R. That is about 0.2% of an exponent.
const DRIFT: f64 = 2e-3;
/// They may also differ by this much for good, as from a tangent that is a tenth off at each end.
const OFFSET: f64 = 0.2;
/// A run that ends before this many stretches has had no time to show that a gap is harmless, and gets less.
const LEAST_STRETCHES: u64 = 32;
/// After this many, the offset is half of the drift that is allowed, and more would add little.
const MOST_STRETCHES: u64 = 256;
/// A false alarm shows as no gap worth the name in this many stretches.
const QUIET_STRETCHES: u64 = 8;

#[derive(Clone, Copy, Default)]
struct Column {
    /// The sum of log R from the nearby orbits, less the run's; and the sum of the run's |increments|.
    drift: f64,
    variation: f64,
}

#[derive(Clone, Copy)]
pub struct Comparison {
    columns: [Column; MOST_COLUMNS],
    count: usize,
    stretches: u64,
    /// The run's relative error of integration in a stretch.
    accuracy: f64,
    /// Whether it was out of bounds when the count of stretches was last a power of 2.
    was_out: bool,
}

impl Comparison {
    pub fn new(count: usize, accuracy: f64) -> Self {
        Self { columns: [Column::default(); MOST_COLUMNS], count, stretches: 0, accuracy, was_out: false }
    }

    /// Carries the `frame` over a stretch in which the run's columns grew by `logs`, and ended as `q`. Returns the
    /// largest gap in log R, or `None` if not even the first column could be carried.
    pub fn extend(
        &mut self,
        (nearby, orbit): (&mut Nearby, Orbit),
        stretch: Stretch,
        frame: &mut [f64],
        (logs, q): (&[f64], &[f64]),
    ) -> Result<Option<f64>> {
        let (n, mut worst) = (stretch.start.len(), None::<f64>);
        self.stretches += 1;
        for (j, (column, &log)) in self.columns.iter_mut().zip(logs).enumerate().take(self.count) {
            let (earlier, own) = frame[..(j + 1) * n].split_at_mut(j * n);
            let growth = if log.is_finite() { nearby.carry(orbit, stretch, (own, earlier), log.exp())? } else { None };
            let Some(growth) = growth else {
                // This column shrinks out of sight, or a surface parts the orbits. The later ones go on as the run's.
                frame[j * n..self.count * n].copy_from_slice(&q[j * n..self.count * n]);
                break;
            };
            *column = Column { drift: column.drift + (growth.ln() - log), variation: column.variation + log.abs() };
            worst = Some((growth.ln() - log).abs().max(worst.unwrap_or(0.0)));
        }
        Ok(worst)
    }

    /// The largest drift, relative to the variation of log R or to 1.
    pub fn discrepancy(&self) -> f64 {
        self.columns.iter().fold(0.0, |worst, column| worst.max(column.drift.abs() / column.variation.max(1.0)))
    }

    /// Whether it has ended as a false alarm.
    pub fn was_brief(&self) -> bool {
        self.stretches <= QUIET_STRETCHES
    }

    /// Whether the exponents agree so far.
    pub fn agrees(&self) -> bool {
        let offset = OFFSET * (self.stretches as f64 / LEAST_STRETCHES as f64).min(1.0);
        let integration = self.accuracy * self.stretches as f64;
        self.columns.iter().all(|column| column.drift.abs() <= offset + integration + DRIFT * column.variation)
    }

    /// Whether they agree, once that is known. A gap below `quiet` is none.
    pub fn verdict(&mut self, quiet: f64) -> Option<bool> {
        match self.stretches {
            QUIET_STRETCHES if self.columns.iter().all(|column| column.drift.abs() <= quiet) => Some(true),
            MOST_STRETCHES => Some(self.agrees()),
            count if count >= LEAST_STRETCHES && count.is_power_of_two() => {
                let is_out = !self.agrees();
                (std::mem::replace(&mut self.was_out, is_out) && is_out).then_some(false)
            }
            _ => None,
        }
    }
}
