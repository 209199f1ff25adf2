//! Judges a disagreement between the tangents and nearby orbits (a gap) by its effect on the exponents.
//!
//! The leading exponents are found a second time, along the run's own orbit, with a second set of columns that nearby
//! orbits propagate from stretch to stretch. An error that is undone later, as that of a tangent which lags by half a
//! step, leaves the two sums of log R a bounded distance apart. One that matters makes them drift.
//!
//! What is summed for column j is the log of the volume of the first j, which an error within their span leaves alone.
//! A drift is the same in any units, while an error in the entries of Q can be large in one set and nothing in another.
//! So the sums are kept in the units of the comparison and in the given ones, and the pair that is nearer counts.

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
/// A screening with a gap above this looks like those of wrong runs, and a comparison must do more than fail to see.
pub const GRAVE: f64 = 3e-2;

/// A number in the units of the comparison, and in the given ones.
#[derive(Clone, Copy, Default)]
pub struct InBothUnits {
    pub own: f64,
    pub given: f64,
}

impl InBothUnits {
    fn add(&mut self, other: Self) {
        (self.own, self.given) = (self.own + other.own, self.given + other.given);
    }

    fn least(self) -> f64 {
        self.own.abs().min(self.given.abs())
    }
}

#[derive(Clone, Copy, Default)]
struct Column {
    /// The sum from the nearby orbits, less the run's.
    drift: InBothUnits,
    /// The sum of the run's largest |increment| of log R up to this column, since a volume has the errors of them all.
    variation: f64,
}

#[derive(Clone, Copy, Default)]
pub struct Comparison {
    columns: [Column; MOST_COLUMNS],
    stretches: u64,
    /// The gap of the screening that started it, and whether any column has been carried since.
    first_gap: f64,
    has_carried: bool,
    /// The run's relative error of integration in a stretch.
    accuracy: f64,
    /// Whether it was out of bounds when the count of stretches was last a power of 2.
    was_out: bool,
}

impl Comparison {
    pub fn new(accuracy: f64, first_gap: f64) -> Self {
        Self { accuracy, first_gap, ..Self::default() }
    }

    /// Adds a stretch. For each leading column, `logs` has the run's increment of log R, and that of the nearby orbits less
    /// the run's. Returns the largest gap of a volume, if there is any column.
    pub fn extend(&mut self, logs: impl Iterator<Item = (f64, InBothUnits)>) -> Option<f64> {
        self.stretches += 1;
        let (mut of_volume, mut variation) = (InBothUnits::default(), 0.0f64);
        let gaps = self.columns.iter_mut().zip(logs).map(|(column, (log, gap))| {
            of_volume.add(gap);
            variation = variation.max(log.abs());
            column.drift.add(of_volume);
            column.variation += variation;
            of_volume.least()
        });
        let gap = gaps.reduce(f64::max);
        self.has_carried |= gap.is_some();
        gap
    }

    /// The largest drift, relative to the variation of log R or to 1.
    pub fn discrepancy(&self) -> f64 {
        self.columns.iter().fold(0.0, |worst, column| worst.max(column.drift.least() / column.variation.max(1.0)))
    }

    /// Whether it has had no means to show that a large gap is harmless.
    pub fn leaves_grave_doubt(&self) -> bool {
        !self.has_carried && self.first_gap > GRAVE
    }

    /// Whether it has ended as a false alarm.
    pub fn was_brief(&self) -> bool {
        self.stretches <= QUIET_STRETCHES
    }

    /// Whether the exponents agree so far.
    pub fn agrees(&self) -> bool {
        let offset = OFFSET * (self.stretches as f64 / LEAST_STRETCHES as f64).min(1.0);
        let integration = self.accuracy * self.stretches as f64;
        self.columns.iter().all(|column| column.drift.least() <= offset + integration + DRIFT * column.variation)
    }

    /// Whether they agree, once that is known. A gap below `quiet` is none.
    pub fn verdict(&mut self, quiet: f64) -> Option<bool> {
        match self.stretches {
            QUIET_STRETCHES if self.columns.iter().all(|column| column.drift.least() <= quiet) => Some(true),
            MOST_STRETCHES => Some(self.agrees()),
            count if count >= LEAST_STRETCHES && count.is_power_of_two() => {
                let is_out = !self.agrees();
                (std::mem::replace(&mut self.was_out, is_out) && is_out).then_some(false)
            }
            _ => None,
        }
    }
}
