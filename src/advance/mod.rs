//! The ways to take a step, behind one interface, and the one loop that takes them.
//!
//! A way owns y, Q and whatever else steers its steps, and saves them itself. It writes the time and
//! the growth of R to the run's [`Record`].

mod explicit;
mod flow;
mod integrator;

use crate::archive::{Archive, Outcome};
use crate::error::{Error, Result};
use crate::frame::{Columns, Fill};
use crate::method::{Method, Pair};
use crate::problem::{CallTable, Calls, Form};
use crate::record::{Record, Settings};
use ndarray::ArrayViewMut2;
use qrflow_kernels::memory::{Buffer, try_box};

/// What a run is to follow, and how. It is fixed at the start, but for added columns.
#[derive(Clone, Copy, Debug)]
pub struct Task {
    pub n: usize,
    pub p: usize,
    pub form: Form,
    pub method: Method,
    pub pair: Pair,
    pub tracks_r: bool,
}

impl Task {
    /// The way to advance it, with no state or columns in it yet.
    pub fn way(self) -> Result<Box<dyn Advance>> {
        Ok(try_box(flow::Flow::new(self)?)?)
    }
}

/// What a way is lent while it steps.
pub struct Context<'a> {
    pub system: CallTable<'a>,
    pub settings: &'a Settings,
    pub record: &'a mut Record,
}

/// One call of `step` or `advance`.
pub struct Call {
    /// The time at which it ends.
    pub tend: f64,
    pub attempts: u64,
    pub limit: u64,
}

/// Where [`Solver::interpolate`](crate::Solver::interpolate) writes. Leave out what is not wanted.
#[derive(Default)]
pub struct Interpolated<'a> {
    /// n × p.
    pub q: Option<ArrayViewMut2<'a, f64>>,
    /// p values.
    pub log_r: Option<&'a mut [f64]>,
    /// n values, for a nonlinear system.
    pub state: Option<&'a mut [f64]>,
}

pub const NO_LAST_STEP: Error = Error::Misuse("there is no last step to interpolate in: take a step first");

pub trait Advance: Send {
    /// The method and the pair in use.
    fn method(&self) -> (Method, Pair);

    /// Takes the state `y`, and the orthonormal columns that `fill` writes.
    fn start(&mut self, y: &[f64], fill: Fill) -> Result<()>;

    /// Goes on with the columns of `task`. `fill` finds the old ones in place. On failure nothing changes.
    fn widen(&mut self, task: Task, fill: Fill) -> Result<()>;

    /// Begins a user's call that heads for `tend`. Parameters and settings may have changed since the last.
    fn begin(&mut self, record: &mut Record, settings: &Settings, tend: f64) -> Result<Call>;

    /// Makes one attempt at a step towards `tend`.
    fn attempt(&mut self, context: &mut Context, tend: f64) -> Result<()>;

    /// The system has been touched, and may now write other entries of its matrix.
    fn forget_system(&mut self);

    /// The calls of the system since this was last asked.
    fn take_calls(&mut self) -> Calls;

    /// y; empty for a linear system.
    fn state(&self) -> &[f64];

    /// Lends Q to `reader`, without allocating.
    fn read_q(&self, reader: &mut dyn FnMut(Columns) -> Result<()>) -> Result<()>;

    /// Ã at the current time, p × p and packed. It leaves the steps as they are.
    fn a_tilde(&mut self, context: &mut Context) -> Result<Buffer>;

    /// Writes the solution at a time `t` before the current one. Returns false if the current values serve.
    fn interpolate(&self, record: &Record, t: f64, out: &mut Interpolated) -> Result<bool>;

    /// Saves or loads y and Q.
    fn transfer_point(&mut self, archive: &mut dyn Archive) -> Outcome;

    /// Saves or loads all else that steers it, and refuses what no run can have written.
    fn transfer_memory(&mut self, archive: &mut dyn Archive, layout: FileLayout) -> Outcome;

    /// The one loop: takes accepted steps until the call's end, but at most `most_steps`. It is
    /// compiled for each way, so that the attempt is inlined.
    fn advance(&mut self, context: &mut Context, call: &mut Call, most_steps: u64) -> Result<()> {
        let last_step = context.record.statistics.steps.saturating_add(most_steps);
        while context.record.clock.t != call.tend && context.record.statistics.steps < last_step {
            if call.attempts >= call.limit {
                let (t, stiff) = (context.record.clock.t, context.record.statistics.is_stiff());
                return Err(Error::TooMuchWork { t, limit: call.limit, stiff });
            }
            call.attempts += 1;
            self.attempt(context, call.tend)?;
        }
        Ok(())
    }
}

/// What a checkpoint's header says of the rest of it.
#[derive(Clone, Copy)]
pub struct FileLayout {
    pub version: u32,
    /// The system that reads a file may have been given a Jacobian, or have lost one.
    pub has_differences: bool,
}
