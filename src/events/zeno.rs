//! Notices Zeno behaviour: crossings that come ever faster, as when a relay closes in on a point of rest.

use crate::archive::{Archive, Outcome};

/// Crossings are timed in blocks of this many, so that a cycle of up to that many unlike intervals evens out.
const BLOCK: u64 = 16;
/// A block counts as shorter if it is below this many times the last, which allows for the error of integration.
const SLACK: f64 = 1.05;
/// Crossings accumulate if this many blocks in a row grew shorter, by this factor in all. That is the slow
/// approach of a damped relay, which never quite arrives.
const LEAST_STREAK: u64 = 32;
const LEAST_QUICKENING: f64 = 500.0;
/// The last block must be shorter by this factor too, or steady crossings after one long pause would count.
const STILL_QUICKENING: f64 = 1.0 - 1e-5;
/// They also accumulate if any number of blocks did so by this factor, which leaves half the digits of t.
const COLLAPSE: f64 = 1e8;

#[derive(Clone, Copy, Default)]
pub struct Zeno {
    crossings: u64,
    block_start: f64,
    /// The lengths of the first and the latest block of the streak.
    first: f64,
    latest: f64,
    streak: u64,
}

impl Zeno {
    /// Notes a crossing at `t`. Returns whether crossings accumulate.
    pub fn note(&mut self, t: f64) -> bool {
        let number = self.crossings;
        self.crossings += 1;
        if !number.is_multiple_of(BLOCK) {
            return false;
        }
        let start = std::mem::replace(&mut self.block_start, t);
        let length = if number == 0 { 0.0 } else { (t - start).abs() };
        (self.first, self.streak) =
            if length < SLACK * self.latest { (self.first, self.streak + 1) } else { (length, 0) };
        let is_quickening = length < STILL_QUICKENING * self.latest || length < t.abs() / COLLAPSE;
        self.latest = length;
        let is_standing = number > 0 && length == 0.0;
        let least = if self.streak >= LEAST_STREAK && is_quickening { LEAST_QUICKENING } else { COLLAPSE };
        is_standing || self.first > length * least
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.reals([&mut self.block_start])?;
        archive.sizes([&mut self.first, &mut self.latest])?;
        archive.counts([&mut self.crossings, &mut self.streak])
    }
}
