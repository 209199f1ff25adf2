//! The loops that advance a run: a flow, a map, a caller's push, and an ensemble's lanes.
//!
//! A driver owns y, Q and whatever steers its steps, and saves them itself. It writes the time and the
//! growth of R to the run's [`Record`].

mod flow;
mod lanes;
mod map;
mod push;

pub use lanes::{Attempt, Job, LaneClaim, find_flow_maps, fits_lanes, run_in_lanes};
pub use map::whole_steps;
pub use push::OTHER_RANK;

use crate::archive::{Archive, Outcome};
use crate::error::{Error, Result};
use crate::frame::{Basis, Fill};
use crate::integrators::Interpolated;
use crate::method::{Method, Pair};
use crate::model::{Direction, Kind, Model};
use crate::record::{DenseOutput, Growth, Record, Settings, Statistics};
use crate::sparse::{Pattern, SparseMatrix};
use crate::task::Task;
use ndarray::ArrayViewMut2;
use qrflow_kernels::memory::{Buffer, try_box};

/// The driver of `task`, with no state or columns in it yet.
pub fn for_task(task: Task) -> Result<Box<dyn Driver>> {
    Ok(match task.kind {
        Kind::Flow => try_box(flow::Flow::new(task)?)?,
        Kind::Map(dt) => try_box(map::MapDriver::new(task, dt)?)?,
        Kind::External(_) => try_box(push::Pushed::new(task.n, task.p)?)?,
    })
}

/// What a driver is lent while it steps.
pub struct Context<'a> {
    pub system: Model<'a>,
    pub settings: &'a Settings,
    pub record: &'a mut Record,
    /// Whether the loop allows no step after this one.
    pub is_last: bool,
}

/// One call of `step` or `advance`.
pub struct Call {
    /// The time at which it ends.
    pub tend: f64,
    pub attempts: u64,
    pub limit: u64,
}

/// What the steps of a flow tell of the pulses that they may have missed.
#[derive(Clone, Copy, Default)]
pub struct Stepped {
    pub count: u64,
    pub longest: f64,
    /// Whether an attempt has failed by more than a smooth problem's do.
    pub was_rough: bool,
    /// Whether the steps keep time with no cycle. On a periodic orbit they can lock to its period, and miss a pulse for ever.
    pub are_irregular: bool,
    /// The width of the briefest pulse that has been met, or 0; and the start and the width of the first so brief.
    pub pulse_width: f64,
    pub first_pulse: Option<(f64, f64)>,
    /// Whether the run had met no jump before that pulse, and the longest time between two crossings.
    pub began_with_pulse: bool,
    pub longest_pause: f64,
    /// The time of a lone, weak pulse, which the steps have met and do not guard against.
    pub glitch: Option<f64>,
    /// The bound that pulses have put on the steps, if any.
    pub bound: Option<f64>,
    /// The size of the last jump of f whose time the state decided, or 0.
    pub switch: f64,
    /// Whether AUTO has no implicit method that could take the problem.
    pub must_stay_explicit: bool,
    /// The count of steps at the last sign of an escape to infinity, or 0.
    pub last_sign_of_escape: u64,
}

impl Stepped {
    /// A pulse's width is then a matter of chance.
    pub fn has_switches(&self) -> bool {
        self.switch > 0.0
    }

    pub fn may_be_escaping(&self) -> bool {
        self.last_sign_of_escape > self.count / 2
    }

    /// Whether the stages have fallen at random, and none has met a pulse, which would have failed its step by far.
    /// The steps of a regular orbit can lock to its period, and would then pass the same pulse every time.
    pub fn are_stages_samples(&self) -> bool {
        self.are_irregular && !self.was_rough
    }

    /// Whether the run has kept watch for a rectangular pulse of this `width`, since it first met one.
    pub fn guards_against(&self, width: f64) -> bool {
        self.pulse_width > 0.0 && (self.has_switches() || self.pulse_width < 1.1 * width)
    }
}

pub const NO_LAST_STEP: Error = Error::Misuse("there is no last step to interpolate in: take a step first");

/// A caller's columns, at the start or at a later time `t`.
pub struct Push<'a, 'b, 'c> {
    pub t: Option<f64>,
    /// Or why this rank refuses the call.
    pub x: Result<ArrayViewMut2<'a, f64>>,
    pub r: Option<ArrayViewMut2<'b, f64>>,
    pub sum: push::Sum<'c>,
}

impl Push<'_, '_, '_> {
    /// The numbers in a push's sum: the upper triangle of XᵀX, and one for the ranks' votes.
    pub fn message_length(p: usize) -> usize {
        p * (p + 1) / 2 + 1
    }
}

const HOLDS_NOTHING: Error = Error::Misuse("in a caller's own loop the solver holds no Q and no system");

/// The defaults are those of a driver that holds no columns of its own.
#[expect(unused_variables, reason = "the names document the defaults")]
pub trait Driver: Send {
    /// The method and the pair in use.
    fn method(&self) -> (Method, Pair);

    /// Takes the state `y`, and the orthonormal columns that `fill` writes.
    fn start(&mut self, y: &[f64], fill: Fill) -> Result<()> {
        Err(HOLDS_NOTHING)
    }

    /// Goes on with the columns of `task`. `fill` finds the old ones in place. On failure nothing changes.
    fn widen(&mut self, task: Task, fill: Fill) -> Result<()> {
        Err(HOLDS_NOTHING)
    }

    /// Takes another state, and forgets where the orbit was among its surfaces.
    fn relocate(&mut self, y: &[f64]) -> Result<()> {
        Err(HOLDS_NOTHING)
    }

    fn stepped(&self) -> Stepped {
        Stepped::default()
    }

    /// A time within the last step that is clear of declared surfaces, if its end is not.
    fn time_clear_of_events(&self) -> Option<f64> {
        None
    }

    /// The noise in each row of f, or nothing.
    fn noise(&self) -> &[f64] {
        &[]
    }

    /// A, if its method keeps it as a sparse matrix.
    fn newton_matrix(&self) -> Option<SparseMatrix<'_>> {
        None
    }

    /// Takes the entries of A that are known at its start.
    fn start_from(&mut self, pattern: Option<Pattern>) {}

    /// Gives all of each step's factor R from now on. On failure nothing changes.
    fn give_factors(&mut self) -> Result<()> {
        Ok(())
    }

    /// Begins a user's call that heads for `tend`. Parameters and settings may have changed since the last.
    fn begin(&mut self, record: &mut Record, settings: &Settings, model: &Model, tend: f64) -> Result<Call> {
        Err(HOLDS_NOTHING)
    }

    /// The direction in which an `event` fired at the end of step number `step`, if it did.
    fn fired(&self, step: u64, event: usize) -> Option<Direction> {
        None
    }

    /// Takes up to `most` routine steps at once, where a step is so cheap that the loop would be most of
    /// its cost. Returns how many. They are the steps that `attempt` would take.
    #[inline(always)]
    fn take_routine_steps(&mut self, context: &mut Context, tend: f64, most: u64) -> Result<u64> {
        Ok(0)
    }

    /// Makes one attempt at a step towards `tend`.
    fn attempt(&mut self, context: &mut Context, tend: f64) -> Result<()> {
        Err(HOLDS_NOTHING)
    }

    /// Where columns have been left unfactored, writes their growth as provisional. It changes no step.
    fn measure_growth(&self, growth: &mut Growth) {}

    /// Factors such columns.
    fn catch_up(&mut self, growth: &mut Growth) -> Result<()> {
        Ok(())
    }

    /// Factors a caller's columns.
    fn push(&mut self, record: &mut Record, push: Push) -> Result<()> {
        Err(Error::Misuse("only a run that was started as a caller's own loop takes a push"))
    }

    /// The system has been touched, and may now write other entries of its matrix.
    fn forget_system(&mut self) {}

    /// y; empty for a linear system.
    fn state(&self) -> &[f64] {
        &[]
    }

    /// Lends Q to `reader`, without allocating.
    fn read_q(&self, reader: &mut dyn FnMut(Basis) -> Result<()>) -> Result<()> {
        Err(HOLDS_NOTHING)
    }

    /// Ã at the current time, p × p and packed. It leaves the steps as they are.
    fn a_tilde(&mut self, context: &mut Context) -> Result<Buffer> {
        Err(HOLDS_NOTHING)
    }

    /// The exponents at this instant.
    fn rates(&mut self, context: &mut Context) -> Result<Buffer> {
        let (a_tilde, record) = (self.a_tilde(context)?, &context.record);
        let (mut rates, sign) = (Buffer::zeroed(record.growth.columns.len())?, 1f64.copysign(record.clock.direction));
        let diagonal = a_tilde.iter().step_by(rates.len() + 1);
        rates.iter_mut().zip(diagonal).for_each(|(rate, entry)| *rate = sign * entry);
        Ok(rates)
    }

    /// Writes the solution at a time `t` before the current one. Returns false if the current values serve.
    fn interpolate(&self, record: &Record, t: f64, out: &mut Interpolated) -> Result<bool> {
        Err(Error::Misuse("only a flow has a solution between its steps"))
    }

    /// Writes the state's dense output over the last step. Returns false if there is none.
    fn write_last_step(&self, dense: &mut DenseOutput) -> bool {
        false
    }

    /// Saves or loads y and Q.
    fn transfer_point(&mut self, archive: &mut dyn Archive, version: u32) -> Outcome {
        Ok(())
    }

    /// Saves or loads all else that steers it, and refuses what no run can have written.
    fn transfer_steering(&mut self, archive: &mut dyn Archive) -> Outcome {
        Ok(())
    }

    /// The one loop: takes accepted steps until the call's end, but at most `most_steps`, and only one after a switch of
    /// method, of which a verification must know. It is compiled for each driver, so that the attempt is inlined.
    fn advance(&mut self, context: &mut Context, call: &mut Call, most_steps: u64) -> Result<()> {
        let Statistics { steps, switches, .. } = context.record.statistics;
        let mut last_step = steps.saturating_add(most_steps);
        while context.record.clock.t != call.tend && context.record.statistics.steps < last_step {
            if call.attempts >= call.limit {
                let (t, stiff) = (context.record.clock.t, context.record.statistics.is_stiff());
                return Err(Error::TooMuchWork { t, limit: call.limit, stiff });
            }
            let room = (last_step - context.record.statistics.steps).min(call.limit - call.attempts);
            let taken = self.take_routine_steps(context, call.tend, room)?;
            call.attempts += taken.max(1);
            if taken == 0 {
                context.is_last = room == 1;
                let before = context.record.statistics.steps;
                self.attempt(context, call.tend)?;
                if context.record.statistics.switches != switches {
                    last_step = last_step.min(before + 1);
                }
            }
        }
        Ok(())
    }
}
