//! What the checks may spend: one budget, in calls of the model, that grows with the run's own.
//!
//! It bounds the routine checks of a run that gives no cause for doubt. A check that has found such a cause goes on until it
//! has an answer.

use crate::model::Meter;
use crate::run::Run;

/// The share of a long run's calls.
const SHARE: f64 = 0.06;
/// A short run pays more, up to this many calls. They are mostly the samples that find a pulse, which no length of run
/// makes fewer. But they are at most this share of its own.
const START: f64 = 12_000.0;
const SHARE_OF_SHORT_RUN: f64 = 0.6;
/// A tiny model also gets up to this many calls, which take a few milliseconds. They halve at this n, and then fall as 1/n².
const TINY: f64 = 80_000.0;
const TINY_N: f64 = 4.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Account {
    Screening,
    HiddenGrowth,
    StepScans,
    /// The scan of the whole run for pulses, which has all that the others leave.
    Chord,
}

/// The share of each account but `Chord`.
const PART: f64 = 0.25;
/// `Chord` keeps this share, even if the checks that a run gets at any cost have overspent.
const LEAST_FOR_CHORD: f64 = 0.1;

#[derive(Default)]
pub struct Budget {
    whole: f64,
    /// The share of it that may be spent by now.
    released: f64,
    spent: [f64; 4],
}

impl Budget {
    /// Takes up the work of a `run` that has come this share of its way.
    pub fn follow(&mut self, run: &Run, progress: f64) {
        let (calls, n) = (run.record().statistics.own_calls() as f64, run.task().n as f64);
        self.whole = SHARE * calls + START.min(SHARE_OF_SHORT_RUN * calls) + TINY / (1.0 + (n / TINY_N).powi(2));
        // A stiff run may do most of its work at the start, and its later part needs checks too.
        self.released = 0.5 * (1.0 + progress);
    }

    /// The calls that an `account` has left. They are below 0 if it has overspent.
    pub fn left(&self, account: Account) -> f64 {
        let (own, all) = (self.spent[account as usize], self.spent.iter().sum::<f64>());
        match account {
            Account::Chord => (self.whole - all).max(LEAST_FOR_CHORD * self.whole - own),
            _ => PART * self.released * self.whole - own,
        }
    }

    /// Does `work`, and charges its calls and its factorings to an `account`.
    pub fn charge<T>(&mut self, account: Account, meter: &Meter, work: impl FnOnce() -> T) -> T {
        let before = meter.work();
        let outcome = work();
        self.spent[account as usize] += meter.work() - before;
        outcome
    }
}
