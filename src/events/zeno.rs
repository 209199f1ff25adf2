//! Notices crossings that come ever faster, as when a relay closes in on a point of rest.

use crate::archive::{Archive, Outcome};

/// Crossings are timed in blocks of this many.
const BLOCK: u64 = 16;
/// The orbit chatters if this many blocks in a row grew shorter, by this factor in all.
const LEAST_STREAK: u64 = 32;
const LEAST_QUICKENING: f64 = 500.0;
/// Or by this factor, in any number of blocks.
const COLLAPSE: f64 = 1e8;

#[derive(Clone, Copy, Default)]
pub struct Chatter {
    crossings: u64,
    block_start: f64,
    /// The lengths of the first and the latest block of the streak.
    first: f64,
    latest: f64,
    streak: u64,
}

impl Chatter {
    /// Notes a crossing at `t`. Returns whether the orbit chatters.
    pub fn note(&mut self, t: f64) -> bool {
        let number = self.crossings;
        self.crossings += 1;
        if !number.is_multiple_of(BLOCK) {
            return false;
        }
        let start = std::mem::replace(&mut self.block_start, t);
        let length = if number == 0 { 0.0 } else { (t - start).abs() };
        // A little slack, for the error of integration.
        (self.first, self.streak) =
            if length < 1.05 * self.latest { (self.first, self.streak + 1) } else { (length, 0) };
        self.latest = length;
        self.first > length * if self.streak >= LEAST_STREAK { LEAST_QUICKENING } else { COLLAPSE }
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"zeno   1", &mut |archive| {
            archive.reals([&mut self.block_start])?;
            archive.sizes([&mut self.first, &mut self.latest])?;
            archive.counts([&mut self.crossings, &mut self.streak])
        })
    }
}
