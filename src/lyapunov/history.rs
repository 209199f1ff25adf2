//! A standard error for one exponent that allows for correlation, in bounded memory.
//!
//! The run is cut into 512 to 1024 batches, which merge as it lengthens. The variance of the mean
//! growth rate is the rate's spectral density at frequency zero over T, and that density is taken
//! as the mean square of the 24 slowest cosine coefficients of the batch means. Plain batch means
//! would overstate it here: log R has a large bounded oscillation, which enters every batch at
//! both ends but a smooth cosine hardly at all. What does enter falls as one over the number of batches.

use super::Mark;
use qrflow_kernels::memory::{OutOfMemory, try_with_capacity};
use std::f64::consts::PI;

/// Fewer batches than this cannot resolve the cosines.
const LEAST_BATCHES: usize = 64;
const COSINES: usize = 24;
/// The run is too short if its 8 slowest cosines have this many times the power of those from 25
/// to 48. For uncorrelated batches the chance of that is 3e-5.
const MOST_REDNESS: f64 = 8.0;

pub struct History {
    /// The ends of the batches, from the origin.
    pub marks: Vec<Mark>,
    /// The least length of a batch.
    pub spacing: f64,
}

impl History {
    pub const CAPACITY: usize = 1024;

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
            // A little under two mean batches, so that even batches merge in pairs and not in threes.
            let spacing = (mark.t - self.marks[0].t).abs() / (0.56 * Self::CAPACITY as f64);
            self.marks.dedup_by(|next, kept| (next.t - kept.t).abs() < spacing);
            self.marks.truncate(Self::CAPACITY - 1);
            self.spacing = spacing;
        }
    }

    /// The standard error of the mean rate up to `now`, or infinity if the run is too short to
    /// have one. Variation below the relative level `noise` is integration error, not a trend.
    pub fn standard_error(&self, now: Mark, noise: f64) -> f64 {
        let origin = self.marks[0];
        let elapsed = now.t - origin.t;
        if self.marks.len() <= LEAST_BATCHES || elapsed == 0.0 {
            return f64::INFINITY;
        }
        let total = now.growth - origin.growth;
        let mut coefficients = [0.0; 2 * COSINES];
        for (from, to) in self.marks.iter().zip(self.marks[1..].iter().chain([&now])) {
            let deviation = (to.growth - from.growth) - total * (to.t - from.t) / elapsed;
            let first = (PI * (0.5 * (from.t + to.t) - origin.t) / elapsed).cos();
            let (mut before, mut cosine) = (1.0, first);
            for coefficient in &mut coefficients {
                *coefficient += deviation * cosine;
                (before, cosine) = (cosine, 2.0 * first * cosine - before);
            }
        }
        let power = |band: &[f64]| 2.0 * band.iter().map(|c| c * c).sum::<f64>() / band.len() as f64;
        let spread = power(&coefficients[..COSINES]).sqrt();
        let still_correlated = power(&coefficients[..8]) > MOST_REDNESS * power(&coefficients[COSINES..]);
        if spread.is_nan() || (still_correlated && spread > noise * (1.0 + total.abs())) {
            return f64::INFINITY;
        }
        spread / elapsed.abs()
    }
}
