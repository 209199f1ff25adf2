//! A caller's own loop, on one rank or many.

use super::ranks::{Collective, Ranks, Vote, time_word};
use super::{CHANGED, NOT_STARTED, ONLY_LINEAR, Solver};
use crate::drivers::Push;
use crate::error::{Error, Result, require};
use crate::frame::generic_rows;
use crate::model::{Kind, System};
use crate::run::Run;
use ndarray::ArrayViewMut2;
use std::path::Path;

const UNLIKE_START: Error = Error::Misuse("another rank starts with a different t0, p or fill: all must give the same");
const UNLIKE_PUSH: Error = Error::Misuse(
    "another rank pushes to a different t, or from a different point of the run: all must give the same t",
);

impl<S: System> Solver<S> {
    /// Starts a run at `t0` in which the caller owns X and evolves it: see [`External`](crate::External).
    ///
    /// `x` is replaced by its Q. With `fill`, it first gets generic columns.
    ///
    /// Over ranks it is collective, and all must give the same `t0`, p and `fill`. Where memory ran
    /// out on another rank, the error is [`Error::OutOfMemory`] with 0 bytes.
    pub fn start_external(&mut self, t0: f64, x: ArrayViewMut2<f64>, fill: bool) -> Result<()> {
        self.start_external_with(t0, Ok(x), fill)
    }

    /// A rank whose `x` is a refusal still takes part, so that no other waits for it.
    pub(crate) fn start_external_with(&mut self, t0: f64, x: Result<ArrayViewMut2<f64>>, fill: bool) -> Result<()> {
        let task = self.task();
        let ready = x.and_then(|x| {
            let Kind::External(first_row) = task.kind else {
                return Err(Error::Misuse("a caller's own loop needs a solver with no system: clear its callbacks"));
            };
            require(task.modes == 0, "the number of modes", task.modes as f64, "0 in a caller's own loop")?;
            if task.parts == 2 {
                return Err(ONLY_LINEAR);
            }
            require(t0.is_finite(), "t0", t0, "finite")?;
            self.check_shape(x.dim(), self.shape())?;
            Ok((Run::blank(task, &self.settings, t0)?, x, first_row.unwrap_or(0)))
        });
        let mut ranks = Ranks::new(&mut self.system, t0, None);
        self.has_unlike_p = !ranks.meet(Collective::Start, task.p)?;
        let words = [time_word(t0), task.p as u64, fill.into()];
        let (mut run, mut x, first_row) = ranks.agree(ready, &words, || UNLIKE_START)?;
        if fill {
            x.columns_mut().into_iter().enumerate().for_each(|(j, column)| generic_rows(j, first_row, column));
        }
        let is_distributed = ranks.is_distributed();
        let mut sum = |message: &mut [f64]| ranks.sum(message);
        run.push(Push { t: None, x: Ok(x), r: None, sum: if is_distributed { Some(&mut sum) } else { None } })?;
        self.adopt(run);
        Ok(())
    }

    /// Says that `x` has reached time `t`. It is replaced by its Q, and log R and the averages move
    /// on. `r` gets this interval's p × p factor.
    ///
    /// After [`Error::Collapsed`] or [`Error::NotFinite`] the averages are those of the last good
    /// push, and `x` is undefined.
    ///
    /// Over ranks it is collective, and all must give the same `t`.
    pub fn push(&mut self, t: f64, x: ArrayViewMut2<f64>, r: Option<ArrayViewMut2<f64>>) -> Result<()> {
        self.push_with(t, Ok(x), r)
    }

    pub(crate) fn push_with(
        &mut self,
        t: f64,
        x: Result<ArrayViewMut2<f64>>,
        r: Option<ArrayViewMut2<f64>>,
    ) -> Result<()> {
        let ((n, p), kind) = (self.shape(), Kind::of(&self.system));
        let fits = self.check_shape(r.as_ref().map_or((p, p), |r| r.dim()), (p, p));
        let fits = fits.and_then(|()| x.as_ref().map_or(Ok(()), |x| self.check_shape(x.dim(), (n, p))));
        let mut ranks = Ranks::new(&mut self.system, self.run.as_ref().map_or(t, |run| run.t()), None);
        let run = match &mut self.run {
            Some(run) if matches!(run.task().kind, Kind::External(_)) => run,
            Some(run) if run.task().kind == kind && !ranks.is_distributed() => run,
            // The ranks' sums would differ in length.
            None if self.has_unlike_p => return Err(NOT_STARTED),
            run => return ranks.refuse(Push::message_length(p), if run.is_some() { CHANGED } else { NOT_STARTED }),
        };
        let (clock, pushes) = (run.record().clock, run.steps());
        let x = if run.task().kind == kind { x } else { Err(CHANGED) }.and_then(|x| {
            let is_ahead = t.is_finite() && t != clock.t && (t - clock.t) * clock.direction >= 0.0;
            require(is_ahead, "t", t, "finite, and past the time of the last push")?;
            fits.map(|()| x)
        });
        if !ranks.is_distributed() {
            return run.push(Push { t: Some(t), x, r, sum: None });
        }
        // The vote rides on the first sum, which comes before x is changed.
        let mut vote = Some(Vote::new(&x, &[time_word(t), time_word(clock.t), pushes]));
        let is_ready = x.is_ok();
        let mut sum = |message: &mut [f64]| match vote.take() {
            Some(vote) => {
                let total = ranks.sum_and_vote(message, vote)?;
                // A rank that refuses keeps its own reason. That is always status 7, which leads all others.
                if is_ready { vote.verdict(total, Ok(()), Path::new(""), || UNLIKE_PUSH) } else { Ok(()) }
            }
            None => ranks.sum(message),
        };
        run.push(Push { t: Some(t), x, r, sum: Some(&mut sum) })
    }
}
