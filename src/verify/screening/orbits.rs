//! Integrates the nearby orbits, more exactly than the run and by steps of their own.

use super::stretch::{Interval, StretchRecord};
use crate::error::{Error, Result};
use crate::infer::Surveyor;
use crate::method::Pair;
use crate::model::{Instant, Kind, Model, StoppedAt};
use crate::numbers::largest_gap;
use crate::record::settings::LEAST_ATOL;
use crate::record::{Clock, Precision, Settings};
use crate::run::Run;
use crate::verify::nearby::Stretch;
use ndarray::{Axis, aview1};
use qrflow_kernels::memory::Buffer;

/// The error of a step, relative to each variable's scale. With a displacement of 1e-5 it leaves five digits.
const TOLERANCE: f64 = 1e-10;
/// Beside a loose implicit run the orbits have this share of its tolerance, or each would follow the fast decay of the run's
/// own errors, with a factoring for every step. At the largest displacement their error is then that allowed to the run.
const SHARE_OF_TOLERANCE: f64 = 3e-3;
/// The part that is relative to the variable itself is smaller, so that an offset costs no digits.
const RELATIVE_TOLERANCE: f64 = 2e-14;
/// A stretch has the error of this many steps.
const ERRORS: f64 = 10.0;
/// An orbit is given up after this many attempts, and this many more for each of the run's own. At the loosest
/// tolerances Radau needs 30 times the run's steps.
const ATTEMPTS: [u64; 2] = [500, 50];

/// The tolerance is at least this many times what the noise of f leaves in a step. The search for jumps sees a hundredth
/// of the tolerance, and one sample of the noise may be a hundredth of its stairs. It knows of a coarser precision
/// by itself, and the second number is for that.
const NOISE_MARGINS: [f64; 2] = [1e4, 30.0];
/// A variable that has never been this many times what the noise leaves in a step has no extent of its own.
const ONLY_NOISE: f64 = 1e3;
/// A variable whose scale is not known has this tolerance, relative to the displacement.
const TOLERANCE_IF_UNKNOWN: f64 = 1e-8;
/// Where the tolerance still cannot be met, it is taken relative to the variables' whole extents, and then
/// multiplied by these factors in turn. The last leaves one digit of the largest displacement.
const LOOSENINGS: [f64; 3] = [1.0, 1e2, 1e4];

#[derive(Default)]
pub struct Orbits {
    /// A run with one column, which nothing reads. Its error test keeps the steps right for a displacement that is below
    /// the state's tolerance. A map needs no run.
    run: Option<Run>,
    /// The step of a map, or 0, and the run's clock at the end of the stretch.
    dt: f64,
    clock: Clock,
    settings: Settings,
    /// The user's own largest step.
    max_step: f64,
    interval: Interval,
    first_step: f64,
    scratch: Buffer,
    /// The tolerance of each variable in this stretch, but for the rounding of a displacement; or 0.
    atol: Buffer,
    /// The least scales that the noise of f has allowed.
    floors: Buffer,
    precision: Precision,
    /// The start of the stretch, and whether the orbit from there can be followed, once that has been tried.
    start: Buffer,
    is_feasible: Option<bool>,
    /// The modes at the start and at the end.
    modes: [Buffer; 2],
    /// The stretches in which the tolerance could not be met.
    given_up: usize,
    /// The attempts at steps since this was last cleared.
    pub work: u64,
}

impl Orbits {
    pub fn new(main: &Run, settings: &Settings) -> Result<Self> {
        let (task, max_step) = (main.task(), settings.max_step);
        let settings = Settings {
            rtol: 0.0,
            atol: RELATIVE_TOLERANCE,
            state_atol: Settings::padded_atol(main.state().iter().map(|_| 1.0))?,
            own_frame_tolerance: Some(task.frame_tolerance(settings)),
            is_wary: settings.is_wary,
            ..Settings::default()
        };
        let dt = if let Kind::Map(dt) = task.kind { dt } else { 0.0 };
        Ok(Self {
            dt,
            clock: main.record().clock,
            settings,
            max_step,
            scratch: Buffer::zeroed(task.n)?,
            start: Buffer::zeroed(task.n)?,
            modes: [Buffer::zeroed(task.modes)?, Buffer::zeroed(task.modes)?],
            atol: Buffer::zeroed(task.n)?,
            floors: Buffer::zeroed(task.n)?,
            ..Self::default()
        })
    }

    /// Takes the integrator that suits the run now, for orbits near `y`. The run's own `column` has long shed the modes that
    /// decay fast, which a generic one would have to follow.
    fn follow_method(&mut self, main: &Run, y: &[f64], column: &[f64]) -> Result<()> {
        let pair = if main.is_implicit() { main.method().1 } else { Pair::Dop853 };
        if self.dt == 0.0 && self.run.as_ref().is_none_or(|run| run.method().1 != pair) {
            let task = main.task().beside(1, pair);
            let mut run = Run::start(task, &self.settings, main.t(), y, Some(aview1(column).insert_axis(Axis(1))))?;
            run.share_sparsity(main)?;
            self.run = Some(run);
        }
        Ok(())
    }

    fn tolerance(&self) -> f64 {
        // The state has the noise of f itself, and not that of its differences.
        TOLERANCE.max(Precision { products: self.precision.field, ..self.precision }.least_tolerance())
    }

    /// Takes the model's `precision`. Raises the scales of variables that have sunk into the noise of f, and the extents of
    /// those that have never left it.
    pub fn allow_for_noise(
        &mut self,
        mut system: Model,
        record: &mut StretchRecord,
        (surveyor, precision): (&mut Surveyor, Precision),
    ) -> Result<()> {
        // A stated A may be the noisier.
        let known = if system.offers().has_derivative() { precision.products } else { precision.field };
        (self.precision, self.settings.known_precision) = (precision, known.max(f64::EPSILON));
        let (margin, tolerance) = (NOISE_MARGINS[usize::from(precision.field > 0.0)], self.tolerance());
        if self.dt > 0.0 {
            return Ok(());
        }
        let StretchRecord { interval, states: [start, end], modes, scales, extents, .. } = record;
        let (Interval { from, to, attempts }, velocity) = (*interval, &mut self.start);
        let h = (to - from) / attempts as f64;
        velocity.iter_mut().enumerate().for_each(|(i, velocity)| *velocity = (end[i] - start[i]) / (to - from));
        // A jump may pass for noise at one end, but hardly at both.
        self.scratch.fill(f64::MAX);
        for ((at, h), modes) in
            [(Instant { t: from, y: start }, h), (Instant { t: to, y: end }, -h)].into_iter().zip(modes)
        {
            system.set_modes(modes);
            let noise =
                surveyor.of_step(&mut system, at, (velocity, h), |i| precision.field * extents[i] / h.abs()).at(to)?;
            self.scratch.iter_mut().zip(noise).for_each(|(least, &noise)| *least = noise.min(*least));
        }
        for (i, noise) in self.scratch.iter().enumerate() {
            // A floor is kept, since a variable that sinks further no longer moves enough for its noise to show.
            let floor = margin * noise * h.abs() / tolerance;
            self.floors[i] = self.floors[i].max(if floor > scales[i] { floor } else { 0.0 });
            if extents[i] < ONLY_NOISE * noise * h.abs() {
                extents[i] = floor;
            }
            scales[i] = scales[i].max(self.floors[i]).min(extents[i]);
        }
        Ok(())
    }

    /// Makes ready for the stretch that the `main` run has just ended. The variables' scales are their present ones,
    /// or else their whole extents.
    pub fn prepare<'a>(&mut self, main: &Run, record: &'a StretchRecord, by_extents: bool) -> Result<Stretch<'a>> {
        let StretchRecord { interval, states: [start, end], scales, extents, .. } = record;
        let (interval, scales) = (*interval, if by_extents { extents } else { scales });
        // Without the memory for another integrator, the old one does what it can.
        self.follow_method(main, end, &record.frames[0][..end.len()])
            .or_else(|error| self.run.as_ref().map(drop).ok_or(error))?;
        // A short orbit has no time to learn for itself that there are jumps and pulses.
        let stepped = main.stepped();
        self.clock = main.record().clock;
        self.settings.is_wary |= stepped.has_switches() || stepped.bound.is_some();
        self.settings.max_step = stepped.bound.map_or(self.max_step, |bound| bound.min(self.max_step));
        self.given_up += usize::from(self.is_feasible.take() == Some(false));
        self.start.copy_from_slice(start);
        self.modes.iter_mut().zip(&record.modes).for_each(|(own, modes)| own.copy_from_slice(modes));
        // An implicit step over which a displacement decays by far more than e would only damp it, and pass its error test.
        let decay = Some(-record.logs[0]).filter(|decay| decay.is_finite()).unwrap_or(0.0);
        self.first_step = (interval.to - interval.from).abs() / decay.max(2.0 * interval.attempts as f64);
        let (scales, tolerance) = match self.given_up.min(LOOSENINGS.len()) {
            0 => (scales, self.tolerance()),
            count => (extents, self.tolerance().max(TOLERANCE * LOOSENINGS[count - 1])),
        };
        let of_run = if main.is_implicit() { main.task().frame_tolerance(&self.settings) } else { 0.0 };
        let tolerance = tolerance.max(SHARE_OF_TOLERANCE * of_run);
        // All of it is absolute, or the orbits' own rule for small variables would undo the allowance for noise.
        for (i, (atol, &scale)) in self.atol.iter_mut().zip(scales.iter()).enumerate() {
            let rounding = RELATIVE_TOLERANCE * start[i].abs().max(end[i].abs());
            *atol = if scale > 0.0 { (tolerance * scale + rounding).max(LEAST_ATOL) } else { 0.0 };
        }
        (self.interval, self.settings.step_limit) = (interval, Some(ATTEMPTS[0] + ATTEMPTS[1] * interval.attempts));
        let accuracy = if self.run.is_some() { ERRORS * tolerance } else { 0.0 };
        Ok(Stretch { start, end, scales, extents, accuracy, precision: self.precision.field })
    }

    /// Whether the orbits can say nothing against the run. One at rest takes steps so long that they are no measure of
    /// what a moving orbit needs. And a tolerance that has been loosened to the extents misses an orbit that has all fallen.
    pub fn fall_short(&self, record: &StretchRecord) -> bool {
        (self.is_feasible == Some(false) && *record.states[0] == *record.states[1])
            || (self.given_up > 0 && record.fallen().all(|has_fallen| has_fallen))
    }

    /// Takes `y` over the stretch. Returns false if it cannot.
    pub fn advance(&mut self, mut system: Model, y: &mut [f64]) -> Result<bool> {
        let Interval { from, to, attempts, .. } = self.interval;
        let Some(run) = &mut self.run else {
            self.work += attempts;
            for step in 0..attempts {
                let t = self.clock.map_time(self.dt, attempts - step);
                system.field(Instant { t, y }, &mut self.scratch).at(to)?;
                y.copy_from_slice(&self.scratch);
                if !y.iter().all(|y| y.is_finite()) {
                    return Ok(false);
                }
            }
            return Ok(true);
        };
        if self.is_feasible == Some(false) {
            return Ok(false);
        }
        let mut follow = |y: &[f64]| {
            // A variable that has all but vanished may be displaced by far more than its size.
            let if_unknown = (TOLERANCE_IF_UNKNOWN * largest_gap(y, &self.start)).max(LEAST_ATOL);
            for ((own, &atol), y) in self.settings.state_atol.iter_mut().zip(self.atol.iter()).zip(y) {
                *own = if atol > 0.0 { atol.max(RELATIVE_TOLERANCE * y.abs()) } else { if_unknown };
            }
            let before = run.record().statistics.attempts();
            run.relocate(from, y, self.first_step)?;
            run.set_modes(&self.modes[0]);
            let outcome = run.advance_to(system.reborrow(), &self.settings, to);
            self.work += run.record().statistics.attempts() - before;
            outcome
        };
        let outcome = follow(y);
        match outcome {
            Err(Error::TooMuchWork { .. }) => self.is_feasible = Some(false),
            // If the run's own start slides too, the tolerance is at fault, and no smaller displacement would help.
            Err(Error::Sliding { .. }) if self.is_feasible.is_none() => {
                self.is_feasible = Some(follow(&self.start).is_ok())
            }
            _ => {}
        }
        y.copy_from_slice(run.state());
        match outcome {
            Err(Error::Stopped { .. }) => Err(Error::Stopped { t: to }),
            outcome => Ok(outcome.is_ok() && run.modes() == &*self.modes[1]),
        }
    }
}
