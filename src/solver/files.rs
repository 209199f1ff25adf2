//! Saving and loading, which succeed on all ranks or on none.

use super::Solver;
use super::ranks::{Collective, Ranks, time_word};
use crate::checkpoint;
use crate::error::{CheckpointFault, Error, Result};
use crate::problem::{Form, System};
use crate::record::Settings;
use crate::run::Run;
use std::path::Path;

/// How far a file's log R may be from the ranks' mean, for each push. Releases in which each
/// processor found a factor of its own drifted by up to about half of this, and their files must open.
const DRIFT: f64 = 2e-4;
/// A single push could leave a gap of this size. Such gaps have either sign, so they add up as a square root.
const SCATTER: f64 = 5e-4;
/// The share of log R that is allowed for the rounding of its mean, which is enough for millions of ranks.
const ROUNDING: f64 = 1e-9;

const UNLIKE_SAVE: Error = Error::Misuse("another rank holds a different run, or is at a different time");

/// What the runs of all ranks share exactly. The origin of the averages is left out, as one rank may reset it alone.
fn position(run: &Run) -> [u64; 4] {
    let record = run.record();
    [time_word(record.clock.t), time_word(record.clock.direction), run.task().p as u64, record.statistics.steps]
}

impl<S: System> Solver<S> {
    /// A rank whose `path` is a refusal still takes part, so that no other waits for it.
    pub(crate) fn save_with(&mut self, path: Result<&Path>) -> Result<()> {
        let name = path.as_ref().ok().copied();
        let draft = path.and_then(|path| {
            let (run, _, settings) = self.live()?;
            Ok((checkpoint::save(run, settings, path)?, path))
        });
        let (t, words) = self.run.as_ref().map(|run| (run.record().clock.t, position(run))).unwrap_or_default();
        let mut ranks = Ranks::new(&mut self.system, t, name);
        ranks.meet(Collective::Save, self.p)?;
        let (draft, path) = ranks.agree(draft, &words, || UNLIKE_SAVE)?;
        ranks.all_succeed(draft.commit().map_err(checkpoint::at(path)))
    }

    /// A rank whose `path` is a refusal still takes part.
    pub(crate) fn load_with(&mut self, path: Result<&Path>) -> Result<()> {
        let (name, task) = (path.as_ref().ok().copied(), self.task());
        let mut loaded = path.and_then(|path| checkpoint::load(path, task));
        let t = self.run.as_ref().map_or(0.0, |run| run.record().clock.t);
        let mut ranks = Ranks::new(&mut self.system, t, name);
        if ranks.is_distributed() {
            if loaded.is_ok() && task.form != Form::External {
                loaded = Err(Error::Misuse("only a caller's own loop can be distributed, and that has no callbacks"));
            }
            self.has_unlike_p = !ranks.meet(Collective::Load, task.p)?;
            let fault = checkpoint::at(name.unwrap_or(Path::new("")));
            let words = loaded.as_ref().map(|(run, _)| position(run)).unwrap_or_default();
            let (run, settings) = ranks.agree(loaded, &words, || fault(CheckpointFault::OtherTime))?;
            // The start is a factorisation too.
            let factors = run.record().statistics.steps as f64 + 1.0;
            let drift = DRIFT * factors + SCATTER * factors.sqrt();
            let log_r = |j| run.record().growth.log_r(j);
            let is_near = ranks.is_near_mean(task.p, log_r, |log_r| drift + ROUNDING * log_r.abs())?;
            let own = if is_near { Ok((run, settings)) } else { Err(fault(CheckpointFault::OtherRun)) };
            loaded = ranks.all_succeed(own);
        }
        let (run, settings) = loaded?;
        self.adopt(run);
        self.settings = Settings { step_limit: self.settings.step_limit, ..settings };
        Ok(())
    }
}
