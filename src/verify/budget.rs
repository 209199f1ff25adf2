//! What the checks may spend: one budget, in calls of the model, that grows with the run's own.
//!
//! It bounds the routine checks of a run that gives no cause for doubt. A check that has found such a cause goes on until it
//! has an answer.

use crate::problem::CallTable;
use crate::run::Run;

/// The share of a long run's calls.
const SHARE: f64 = 0.06;
/// A short run pays more, up to this many calls. They are mostly the samples that find a pulse, which no length of run
/// makes fewer. But they are at most this share of its own.
const START: f64 = 12_000.0;
const SHARE_OF_SHORT_RUN: f64 = 0.6;
/// A tiny model also gets this many calls over n², which take a few milliseconds.
const TINY: f64 = 1e6;

/// Each check may spend a quarter. The last quarter, and all that they leave, is for the scan of the whole run at its end.
#[derive(Clone, Copy)]
pub enum Account {
    Screening,
    HiddenGrowth,
    StepScans,
}
const PART: f64 = 0.25;

#[derive(Default)]
pub struct Budget {
    whole: f64,
    /// The share of it that may be spent by now.
    released: f64,
    spent: [u64; 3],
}

impl Budget {
    /// Takes up the work of a `run` that has come this share of its way.
    pub fn follow(&mut self, run: &Run, progress: f64) {
        let (calls, n) = (run.record().statistics.own_calls() as f64, run.task().n as f64);
        self.whole = SHARE * calls + START.min(SHARE_OF_SHORT_RUN * calls) + TINY / (n * n);
        // A stiff run may do most of its work at the start, and its later part needs checks too.
        self.released = 0.5 * (1.0 + progress);
    }

    /// The calls that an `account` has left. They are below 0 if it has overspent.
    pub fn left(&self, account: Account) -> f64 {
        PART * self.released * self.whole - self.spent[account as usize] as f64
    }

    /// The calls for the scan at the end.
    pub fn rest(&self) -> f64 {
        (self.whole - self.spent.iter().sum::<u64>() as f64).max(PART * self.whole)
    }

    /// Does `work`, and charges its calls to an `account`.
    pub fn charge<T>(&mut self, account: Account, model: &mut CallTable, work: impl FnOnce(&mut CallTable) -> T) -> T {
        let before = model.meter.read();
        let outcome = work(model);
        self.spent[account as usize] += (model.meter.read() - before).total();
        outcome
    }
}
