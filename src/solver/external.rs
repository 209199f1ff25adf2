//! A caller's own loop, on one rank or many.

use super::{CHANGED, NOT_STARTED, Solver, check_shape};
use crate::advance::{OTHER_RANK, Push};
use crate::error::{Error, Result, require};
use crate::frame::generic_rows;
use crate::problem::{Kind, Stop, System};
use crate::run::Run;
use ndarray::ArrayViewMut2;

fn sum_of(system: &mut impl System) -> impl FnMut(&mut [f64]) -> std::result::Result<(), Stop> {
    |values| if system.first_row().is_none() || system.sum(values).is_continue() { Ok(()) } else { Err(Stop) }
}

impl<S: System> Solver<S> {
    /// Starts a run at `t0` in which the caller owns X and evolves it: see [`External`](crate::External).
    ///
    /// `x` is replaced by its Q. With `fill`, it first gets generic columns.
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
            require(t0.is_finite(), "t0", t0, "finite")?;
            check_shape(x.dim(), self.shape())?;
            Ok((Run::blank(task, &self.settings, t0)?, x, first_row.unwrap_or(0)))
        });
        let (mut sum, is_out_of_memory) = (sum_of(&mut self.system), matches!(ready, Err(Error::OutOfMemory { .. })));
        let mut failures = [ready.is_err(), is_out_of_memory].map(f64::from);
        sum(&mut failures).map_err(|Stop| Error::Stopped { t: t0 })?;
        let (mut run, mut x, first_row) = ready?;
        if failures[0] != 0.0 {
            return Err(if failures[1] != 0.0 { Error::OutOfMemory { bytes: 0 } } else { OTHER_RANK });
        }
        if fill {
            x.columns_mut().into_iter().enumerate().for_each(|(j, column)| generic_rows(j, first_row, column));
        }
        run.push(Push { t: None, x: Ok(x), r: None, sum: &mut sum })?;
        drop(sum);
        self.adopt(run);
        Ok(())
    }

    /// Says that `x` has reached time `t`. It is replaced by its Q, and log R and the averages move
    /// on. `r` gets this interval's p × p factor.
    ///
    /// After [`Error::Collapsed`] or [`Error::NotFinite`] the averages are those of the last good
    /// push, and `x` is undefined.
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
        let run = self.run.as_mut().ok_or(NOT_STARTED)?;
        if run.task().kind != kind {
            return Err(CHANGED);
        }
        let clock = run.record().clock;
        let x = x.and_then(|x| {
            let is_ahead = t.is_finite() && t != clock.t && (t - clock.t) * clock.direction >= 0.0;
            require(is_ahead, "t", t, "finite, and past the time of the last push")?;
            check_shape(r.as_ref().map_or((p, p), |r| r.dim()), (p, p))?;
            check_shape(x.dim(), (n, p)).map(|()| x)
        });
        run.push(Push { t: Some(t), x, r, sum: &mut sum_of(&mut self.system) })
    }
}
