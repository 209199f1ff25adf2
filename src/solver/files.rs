//! Saving and loading, with one status on all ranks.

use super::Solver;
use super::ranks::{Collective, Ranks, time_word};
use crate::checkpoint;
use crate::error::{CheckpointFault, Error, Result};
use crate::model::System;
use crate::record::Settings;
use crate::run::Run;
use std::path::Path;

/// Before format 3, each processor found a factor of its own, and those files must open. Their log R drifted
/// apart by up to 1e-4 a push, and a single push could leave 5e-4, which adds up as a square root.
const DRIFT: f64 = 2e-4;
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
        let (t, words) = self.run.as_ref().map(|run| (run.t(), position(run))).unwrap_or_default();
        let mut ranks = Ranks::new(&mut self.system, t, name);
        ranks.meet(Collective::Save, self.p)?;
        let (draft, path) = ranks.agree(draft, &words, || UNLIKE_SAVE)?;
        ranks.all_succeed(draft.commit().map_err(checkpoint::at(path)))
    }

    /// A rank whose `path` is a refusal still takes part.
    pub(crate) fn load_with(&mut self, path: Result<&Path>) -> Result<()> {
        let (name, task) = (path.as_ref().ok().copied(), self.task());
        let mut loaded = path.and_then(|path| checkpoint::load(path, task));
        let t = self.run.as_ref().map_or(0.0, |run| run.t());
        let mut ranks = Ranks::new(&mut self.system, t, name);
        if ranks.is_distributed() {
            if loaded.is_ok() && !task.offers.is_empty() {
                loaded = Err(Error::Misuse("only a caller's own loop can be distributed, and that has no callbacks"));
            }
            self.has_unlike_p = !ranks.meet(Collective::Load, task.p)?;
            let fault = checkpoint::at(name.unwrap_or(Path::new("")));
            let words = loaded.as_ref().map(|(run, ..)| position(run)).unwrap_or_default();
            let (mut run, settings, version) = ranks.agree(loaded, &words, || fault(CheckpointFault::OtherTime))?;
            // The start is a factorisation too.
            let factors = run.steps() as f64 + 1.0;
            let drift = if version < 3 { DRIFT * factors + SCATTER * factors.sqrt() } else { 0.0 };
            let mut is_near = true;
            ranks.means(
                &mut run.record_mut().growth.columns,
                |column| column.log_r(),
                |column, mean| {
                    let (gap, rounding) = (mean - column.log_r(), ROUNDING * (factors.sqrt() + mean.abs()));
                    is_near &= gap.abs() <= drift + rounding;
                    // The ranks go on from the mean, so that their next files agree.
                    column.start += if version < 3 && gap.abs() > 0.1 * rounding { gap } else { 0.0 };
                },
            )?;
            let own = if is_near { Ok((run, settings, version)) } else { Err(fault(CheckpointFault::OtherRun)) };
            loaded = ranks.all_succeed(own);
        }
        let (run, settings, _) = loaded?;
        self.check_mesh(&run).map_err(checkpoint::at(name.unwrap_or(Path::new(""))))?;
        self.set_modes(run.task().modes)?;
        self.adopt(run);
        self.note_present();
        let Settings { step_limit, verifies, .. } = std::mem::take(&mut self.settings);
        self.settings = Settings { step_limit, verifies, ..settings };
        Ok(())
    }
}
