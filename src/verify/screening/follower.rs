//! Takes one nearby orbit over a stretch.

use super::stretch::Interval;
use crate::error::{Error, Result};
use crate::method::Pair;
use crate::model::{Instant, Model, StoppedAt};
use crate::numbers::largest_gap;
use crate::record::settings::LEAST_ATOL;
use crate::record::{Clock, Settings};
use crate::run::Run;
use ndarray::{Axis, aview1};
use qrflow_kernels::memory::Buffer;

/// The part of the tolerance that is relative to the variable itself is small, so that an offset costs no digits.
pub const RELATIVE_TOLERANCE: f64 = 2e-14;
/// A variable whose scale is not known has this tolerance, relative to the displacement.
const TOLERANCE_IF_UNKNOWN: f64 = 1e-8;

/// What all the orbits of one stretch have in common.
#[derive(Default)]
pub struct Course {
    pub interval: Interval,
    /// The step of a map, or 0, and the run's clock at the end of the stretch.
    pub dt: f64,
    pub clock: Clock,
    /// The state's atol depends on the orbit, and is left out.
    pub settings: Settings,
    pub first_step: f64,
    /// The tolerance of each variable, but for the rounding of a displacement; or 0.
    pub atol: Buffer,
    /// The run's own start, and its modes at the start and at the end.
    pub start: Buffer,
    pub modes: [Buffer; 2],
}

pub struct Follower {
    /// A run with one column, which nothing reads. Its error test keeps the steps right for a displacement that is below
    /// the state's tolerance. A map needs no run.
    run: Option<Run>,
    settings: Settings,
    image: Buffer,
    /// Whether the orbit from the course's own start can be followed, once that has been tried.
    pub is_feasible: Option<bool>,
    /// The attempts at steps since this was last cleared.
    pub work: u64,
}

impl Follower {
    pub fn new(n: usize) -> Result<Self> {
        let settings = Settings { state_atol: Settings::padded_atol((0..n).map(|_| 1.0))?, ..Settings::default() };
        Ok(Self { run: None, settings, image: Buffer::zeroed(n)?, is_feasible: None, work: 0 })
    }

    /// Takes the course's settings, and the integrator that suits the `main` run now, for orbits near `y`. The run's own
    /// `column` has long shed the modes that decay fast, which a generic one would have to follow.
    pub fn prepare(&mut self, course: &Course, main: &Run, y: &[f64], column: &[f64]) -> Result<()> {
        self.settings = Settings { state_atol: std::mem::take(&mut self.settings.state_atol), ..course.settings };
        self.is_feasible = None;
        let pair = if main.is_implicit() { main.method().1 } else { Pair::Dop853 };
        if course.dt > 0.0 || self.run.as_ref().is_some_and(|run| run.method().1 == pair) {
            return Ok(());
        }
        let column = aview1(column).insert_axis(Axis(1));
        let started =
            Run::start(main.task().beside(1, pair), &self.settings, main.t(), y, Some(column)).and_then(|mut run| {
                run.share_sparsity(main)?;
                Ok(run)
            });
        match started {
            Ok(run) => self.run = Some(run),
            // Without the memory for another integrator, the old one does what it can.
            Err(error) => self.run.as_ref().map(drop).ok_or(error)?,
        }
        Ok(())
    }

    /// Takes `y` over the course, or to NaN if it cannot.
    pub fn advance(&mut self, course: &Course, system: Model, y: &mut [f64]) -> Result<()> {
        let has_arrived =
            if course.dt > 0.0 { self.iterate(course, system, y)? } else { self.integrate(course, system, y)? };
        if !has_arrived {
            y.fill(f64::NAN);
        }
        Ok(())
    }

    fn iterate(&mut self, course: &Course, mut system: Model, y: &mut [f64]) -> Result<bool> {
        let Interval { to, attempts, .. } = course.interval;
        self.work += attempts;
        for step in 0..attempts {
            let t = course.clock.map_time(course.dt, attempts - step);
            system.field(Instant { t, y }, &mut self.image).at(to)?;
            y.copy_from_slice(&self.image);
            if !y.iter().all(|y| y.is_finite()) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn integrate(&mut self, course: &Course, mut system: Model, y: &mut [f64]) -> Result<bool> {
        let Interval { from, to, .. } = course.interval;
        let Some(run) = self.run.as_mut().filter(|_| self.is_feasible != Some(false)) else { return Ok(false) };
        let mut follow = |y: &[f64]| {
            // A variable that has all but vanished may be displaced by far more than its size.
            let if_unknown = (TOLERANCE_IF_UNKNOWN * largest_gap(y, &course.start)).max(LEAST_ATOL);
            for ((own, &atol), y) in self.settings.state_atol.iter_mut().zip(course.atol.iter()).zip(y) {
                *own = if atol > 0.0 { atol.max(RELATIVE_TOLERANCE * y.abs()) } else { if_unknown };
            }
            let before = run.record().statistics.attempts();
            run.relocate(from, y, course.first_step)?;
            run.set_modes(&course.modes[0]);
            let outcome = run.advance_to(system.reborrow(), &self.settings, to);
            self.work += run.record().statistics.attempts() - before;
            outcome
        };
        let outcome = follow(y);
        match outcome {
            Err(Error::TooMuchWork { .. }) => self.is_feasible = Some(false),
            // If the run's own start slides too, the tolerance is at fault, and no smaller displacement would help.
            Err(Error::Sliding { .. }) if self.is_feasible.is_none() => {
                self.is_feasible = Some(follow(&course.start).is_ok())
            }
            _ => {}
        }
        y.copy_from_slice(run.state());
        match outcome {
            Err(Error::Stopped { .. }) => Err(Error::Stopped { t: to }),
            outcome => Ok(outcome.is_ok() && run.modes() == &*course.modes[1]),
        }
    }
}
