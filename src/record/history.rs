//! A standard error for one exponent that allows for correlation, in bounded memory.
//!
//! The run is cut into 512 to 1024 batches, which merge as it lengthens. The variance of the mean growth rate is the
//! rate's spectral density at frequency zero, divided by T, and that density is taken as the mean square of the 24
//! slowest cosine coefficients of the batch means. Ordinary batch means would overstate it here: log R has a large
//! bounded oscillation, which affects both ends of every batch, but hardly affects the coefficient of a smooth cosine.
//! What does enter falls as one over the number of batches.

use super::Mark;
use qrflow_kernels::memory::{OutOfMemory, try_with_capacity};
use std::f64::consts::PI;

/// The test of redness uses 48 cosines, which fewer batches than this cannot resolve.
const LEAST_BATCHES: usize = 64;
/// The error has this many degrees of freedom, so it is itself uncertain by 1/√48, or 14%.
const COSINES: usize = 24;
/// The run is too short if its 8 slowest cosines have this many times the power of those from 25
/// to 48. For uncorrelated batches the chance of that is 3e-5.
const MOST_REDNESS: f64 = 8.0;
const SLOWEST_COSINES: usize = 8;
/// On a regular orbit tangents grow as a power of t, so log R rises by about 1 for each power from the
/// second quarter of the run to the last. Growth that is no faster may all be shear, which the error
/// then covers: fully below this range, and not at all above it.
const SHEAR: std::ops::Range<f64> = 2.5..4.0;
/// With an error of more than half the exponent, zero is within two errors. So shear does not pass for chaos.
const SHEAR_SHARE: f64 = 0.6;
/// An error is believed if, at each of these fractions of the run, it was within this factor of the target. At the
/// first it must have been there already. At the second it need only have been on its way, as 1/√t: so a run must last
/// several times as long as it took to have an error at all, which is a measure of its slowest correlations.
const SETTLED_SINCE: [(f64, f64); 2] = [(0.65, 1.0), (0.125, 5.0)];
/// A quiet spell has small errors too. So a run must be so long that this much growth, as from
/// bursts not yet seen, would move an exponent by just the target.
const LEAST_GROWTH: f64 = 14.0;

pub struct History {
    /// The ends of the batches, from the origin.
    pub marks: Vec<Mark>,
    /// The least length of a batch.
    pub spacing: f64,
}

impl History {
    pub const CAPACITY: usize = 1024;
    /// The relative error of integration is taken to be this many tolerances.
    pub const NOISE: f64 = 10.0;
    /// A quiet spell is taken to be over within this many steps.
    pub const CONVINCING_STEPS: u64 = 1_000_000;

    pub fn new(origin: Mark) -> Result<Self, OutOfMemory> {
        let mut marks = try_with_capacity(Self::CAPACITY)?;
        marks.push(origin);
        Ok(Self { marks, spacing: 0.0 })
    }

    pub fn restart(&mut self, origin: Mark) {
        self.marks.clear();
        self.marks.push(origin);
        self.spacing = 0.0;
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.marks.clear();
        self.marks.extend_from_slice(&other.marks);
        self.spacing = other.spacing;
    }

    /// Ends a batch at `mark`, if it is long enough.
    pub fn offer(&mut self, mark: Mark) {
        if self.marks.last().is_some_and(|last| (mark.t - last.t).abs() < self.spacing) {
            return;
        }
        self.marks.push(mark);
        if self.marks.len() == Self::CAPACITY {
            // The spacing is a little under two mean batches, so that even batches merge in pairs and not in threes.
            let spacing = (mark.t - self.marks[0].t).abs() / (0.56 * Self::CAPACITY as f64);
            self.marks.dedup_by(|next, kept| (next.t - kept.t).abs() < spacing);
            self.marks.truncate(Self::CAPACITY - 1);
            self.spacing = spacing;
        }
    }

    /// The growth at the time `t`, from the origin up to `now`. Within a batch it is taken to be steady.
    pub fn growth_at(&self, t: f64, now: Mark) -> f64 {
        let elapsed = |t: f64| (t - self.marks[0].t).abs();
        let after = self.marks.partition_point(|mark| elapsed(mark.t) < elapsed(t)).max(1);
        let (from, to) = (self.marks[after - 1], self.marks.get(after).copied().unwrap_or(now));
        to.growth - (to.growth - from.growth) * (to.t - t) / (to.t - from.t)
    }

    /// The standard error of the mean rate up to `now`, or infinity if the run is too short to
    /// have one. Variation below the relative level `noise` is integration error, not a trend.
    pub fn standard_error(&self, now: Mark, noise: f64) -> f64 {
        error_of(&self.marks, now, noise)
    }

    /// Whether the error is at most `target`, and not just for a quiet spell. A run that `is_long`
    /// in steps need not be long for the target too.
    pub fn has_settled(&self, now: Mark, noise: f64, target: f64, is_long: bool) -> bool {
        let (origin, error) = (self.marks[0], self.standard_error(now, noise));
        let elapsed = (now.t - origin.t).abs();
        if error > target || error * elapsed <= noise * (1.0 + (now.growth - origin.growth).abs()) {
            return error <= target;
        }
        let had_settled = |&(fraction, factor): &(f64, f64)| {
            let earlier = self.marks.partition_point(|mark| (mark.t - origin.t).abs() < fraction * elapsed).max(1);
            error_of(&self.marks[..earlier], self.marks[earlier - 1], noise) <= factor * target
        };
        (is_long || elapsed * target >= LEAST_GROWTH) && SETTLED_SINCE.iter().all(had_settled)
    }
}

fn error_of(marks: &[Mark], now: Mark, noise: f64) -> f64 {
    let origin = marks[0];
    let elapsed = now.t - origin.t;
    if marks.len() <= LEAST_BATCHES || elapsed == 0.0 {
        return f64::INFINITY;
    }
    let total = now.growth - origin.growth;
    let (mut coefficients, mut quarter_means) = ([0.0; 2 * COSINES], [0.0; 4]);
    for (from, to) in marks.iter().zip(marks[1..].iter().chain([&now])) {
        let (fraction, middle) = ((to.t - from.t) / elapsed, (0.5 * (from.t + to.t) - origin.t) / elapsed);
        let deviation = (to.growth - from.growth) - total * fraction;
        quarter_means[((4.0 * middle) as usize).min(3)] +=
            4.0 * fraction * (0.5 * (from.growth + to.growth) - origin.growth);
        let first = (PI * middle).cos();
        let (mut before, mut cosine) = (1.0, first);
        for coefficient in &mut coefficients {
            *coefficient += deviation * cosine;
            (before, cosine) = (cosine, 2.0 * first * cosine - before);
        }
    }
    let power = |band: &[f64]| 2.0 * band.iter().map(|c| c * c).sum::<f64>() / band.len() as f64;
    let spread = power(&coefficients[..COSINES]).sqrt();
    if spread <= noise * (1.0 + total.abs()) {
        return spread / elapsed.abs();
    }
    if spread.is_nan() || power(&coefficients[..SLOWEST_COSINES]) > MOST_REDNESS * power(&coefficients[COSINES..]) {
        return f64::INFINITY;
    }
    let late_growth = (quarter_means[3] - quarter_means[1]).abs();
    let may_be_shear = ((SHEAR.end - late_growth) / (SHEAR.end - SHEAR.start)).clamp(0.0, 1.0);
    spread.max(may_be_shear * SHEAR_SHARE * total.abs()) / elapsed.abs()
}
