//! Agreement between ranks, on top of the system's sum, which is the only communication.
//!
//! A rank's vote is one number. If it is ready, that is a hash of the values that all must share.
//! If it has failed, it is a negative number that swamps all hashes, and whose size tells the status.

use crate::checkpoint;
use crate::drivers::OTHER_RANK;
use crate::error::{CheckpointFault, Error, Result};
use crate::model::System;
use qrflow_kernels::memory::Buffer;
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use std::path::Path;

/// Hashes lie in [2²⁹, 2³⁰), so that their sum over 2²³ ranks is exact, and none divides another.
const HASH_BITS: u32 = 29;
/// Numbers that a sum may keep on the stack. They hold the message of a push for p up to 63.
const ON_STACK: usize = 2048;

const OTHER_CALL: Error = Error::Misuse("another rank made a different call: all must start, save or load together");

/// The calls that begin with [`Ranks::meet`].
#[derive(Clone, Copy)]
pub enum Collective {
    Start,
    Save,
    Load,
}

/// The statuses with which one rank can fail alone.
#[derive(Clone, Copy, PartialEq)]
enum RankFailure {
    Misuse,
    Memory,
    File,
}

impl RankFailure {
    /// The first of these that any rank has is the status of all. Misuse leads, as trying again cannot cure it.
    const BY_PRECEDENCE: [Self; 3] = [Self::Misuse, Self::Memory, Self::File];

    fn of(error: &Error) -> Self {
        match error {
            Error::OutOfMemory { .. } | Error::TooLarge { .. } => Self::Memory,
            Error::Checkpoint { .. } => Self::File,
            _ => Self::Misuse,
        }
    }

    /// Each is far beyond what any number of ranks can add up from smaller votes.
    fn vote(self) -> f64 {
        match self {
            Self::Misuse => -1e36,
            Self::Memory => -1e28,
            Self::File => -1e20,
        }
    }

    /// What a rank reports when the failure is another's.
    fn elsewhere(self, path: &Path) -> Error {
        match self {
            Self::Misuse => OTHER_RANK,
            Self::Memory => Error::OutOfMemory { bytes: 0 },
            Self::File => checkpoint::at(path)(CheckpointFault::OtherRank),
        }
    }
}

/// A time as a word to compare, with the two zeros alike.
pub fn time_word(t: f64) -> u64 {
    (t + 0.0).to_bits()
}

fn hash(words: &[u64]) -> f64 {
    let mixed = words.iter().fold(0, |state, word| SplitMix64::seed_from_u64(state ^ word).next_u64());
    (1 << HASH_BITS | mixed >> (u64::BITS - HASH_BITS)) as f64
}

/// Equal hashes sum to a multiple of each. Unequal ones do so only by a chance of 2e-9.
fn is_unanimous(own: f64, total: f64) -> bool {
    total % own == 0.0
}

/// What one rank says of a call.
#[derive(Clone, Copy)]
pub struct Vote(f64);

impl Vote {
    /// For a rank with this outcome so far, whose `words` must be those of all ranks.
    pub fn new<T>(own: &Result<T>, words: &[u64]) -> Self {
        Self(own.as_ref().map_or_else(|error| RankFailure::of(error).vote(), |_| hash(words)))
    }

    /// The outcome for all ranks, from the `total` of their votes. Where words differ, it is `unlike`.
    pub fn verdict<T>(self, total: f64, own: Result<T>, path: &Path, unlike: impl FnOnce() -> Error) -> Result<T> {
        match (RankFailure::BY_PRECEDENCE.into_iter().find(|failure| total < 0.5 * failure.vote()), own) {
            (Some(failure), Err(error)) if RankFailure::of(&error) == failure => Err(error),
            (Some(failure), _) => Err(failure.elsewhere(path)),
            (None, Ok(_)) if !is_unanimous(self.0, total) => Err(unlike()),
            (None, own) => own,
        }
    }
}

/// All ranks, for the length of one call. A system that is not distributed is the only rank.
pub struct Ranks<'a, S> {
    system: &'a mut S,
    /// The time and the checkpoint of the call, for its messages.
    t: f64,
    path: &'a Path,
}

impl<'a, S: System> Ranks<'a, S> {
    pub fn new(system: &'a mut S, t: f64, path: Option<&'a Path>) -> Self {
        Self { system, t, path: path.unwrap_or(Path::new("")) }
    }

    pub fn is_distributed(&self) -> bool {
        self.system.first_row().is_some()
    }

    pub fn sum(&mut self, values: &mut [f64]) -> Result<()> {
        let is_stopped = self.is_distributed() && self.system.sum(values).is_break();
        if is_stopped { Err(Error::Stopped { t: self.t }) } else { Ok(()) }
    }

    /// Makes sure that all are in the same call, by a sum whose length does not depend on `p`.
    /// Returns whether all have the same `p`.
    pub fn meet(&mut self, call: Collective, p: usize) -> Result<bool> {
        let own = [hash(&[call as u64]), hash(&[p as u64])];
        let mut totals = own;
        self.sum(&mut totals)?;
        if is_unanimous(own[0], totals[0]) { Ok(is_unanimous(own[1], totals[1])) } else { Err(OTHER_CALL) }
    }

    /// Passes `own` on if every rank has succeeded and has the same `words`. Otherwise all get one status.
    pub fn agree<T>(&mut self, own: Result<T>, words: &[u64], unlike: impl FnOnce() -> Error) -> Result<T> {
        let vote = Vote::new(&own, words);
        let mut total = [vote.0];
        self.sum(&mut total)?;
        vote.verdict(total[0], own, self.path, unlike)
    }

    /// Passes `own` on if every rank has succeeded.
    pub fn all_succeed<T>(&mut self, own: Result<T>) -> Result<T> {
        self.agree(own, &[], || OTHER_CALL)
    }

    /// Sums a `message` whose last number is spare, and casts the vote there. Returns the total of the votes.
    pub fn sum_and_vote(&mut self, message: &mut [f64], vote: Vote) -> Result<f64> {
        let last = message.len() - 1;
        message[last] = vote.0;
        self.sum(message).map(|()| message[last])
    }

    /// Takes part with a refusal in a sum of `length` numbers, for a rank that has no message to hand.
    #[inline(never)]
    pub fn refuse(&mut self, length: usize, refusal: Error) -> Result<()> {
        let own = Err(refusal);
        let vote = Vote::new(&own, &[]);
        if length <= ON_STACK {
            self.sum_and_vote(&mut [0.0; ON_STACK][..length], vote)?;
        } else if self.is_distributed() {
            self.sum_and_vote(&mut Buffer::zeroed(length)?, vote)?;
        }
        own
    }

    /// Hands each of the `items` to `found`, with the mean over the ranks of its `value`. No sum is
    /// longer than the items and one more.
    #[inline(never)]
    pub fn means<T>(
        &mut self,
        items: &mut [T],
        value: impl Fn(&T) -> f64,
        mut found: impl FnMut(&mut T, f64),
    ) -> Result<()> {
        let mut room = [0.0; ON_STACK];
        for part in items.chunks_mut(ON_STACK - 1) {
            let message = &mut room[..=part.len()];
            message.iter_mut().zip(&*part).for_each(|(entry, item)| *entry = value(item));
            let ranks = self.sum_and_vote(message, Vote(1.0))?;
            part.iter_mut().zip(message).for_each(|(item, total)| found(item, *total / ranks));
        }
        Ok(())
    }
}
