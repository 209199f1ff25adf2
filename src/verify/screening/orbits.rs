//! The nearby orbits, which are integrated more exactly than the run and by steps of their own.

use super::follower::{Course, Follower, RELATIVE_TOLERANCE};
use super::stretch::{Interval, StretchRecord};
use crate::error::Result;
use crate::infer::Surveyor;
use crate::model::{Instant, Kind, Meter, Model, StoppedAt};
use crate::record::settings::LEAST_ATOL;
use crate::record::{Precision, Settings};
use crate::run::Run;
use crate::team::LEAST_SECONDS;
use crate::verify::nearby::{Stretch, StretchFlow};
use qrflow_kernels::memory::Buffer;
use std::time::Instant as Stopwatch;

/// The error of a step, relative to each variable's scale. With a displacement of 1e-5 it leaves five digits.
const TOLERANCE: f64 = 1e-10;
/// Beside a loose implicit run the orbits have this share of its tolerance, or each would follow the fast decay of the run's
/// own errors, with a factoring for every step. At the largest displacement their error is then that allowed to the run.
const SHARE_OF_TOLERANCE: f64 = 3e-3;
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
/// Where the tolerance still cannot be met, it is taken relative to the variables' whole extents, and then
/// multiplied by these factors in turn. The last leaves one digit of the largest displacement.
const LOOSENINGS: [f64; 3] = [1.0, 1e2, 1e4];

/// From this n on an orbit is worth a thread, so the second of a pair has a follower of its own. That is so on one thread too,
/// since what a follower learns changes its bits.
const LEAST_FOR_TWO: usize = 256;

pub struct Orbits {
    course: Course,
    first: Follower,
    second: Option<Follower>,
    /// The time that the last pair took. A short run has only one pair, so the first is taken to be long.
    seconds: f64,
    /// The user's own largest step.
    max_step: f64,
    scratch: Buffer,
    /// The least scales that the noise of f has allowed.
    floors: Buffer,
    precision: Precision,
    /// The stretches in which the tolerance could not be met.
    given_up: usize,
}

impl Orbits {
    pub fn new(main: &Run, settings: &Settings) -> Result<Self> {
        let (task, max_step) = (main.task(), settings.max_step);
        let settings = Settings {
            rtol: 0.0,
            atol: RELATIVE_TOLERANCE,
            own_frame_tolerance: Some(task.frame_tolerance(settings)),
            is_wary: settings.is_wary,
            ..Settings::default()
        };
        let course = Course {
            dt: if let Kind::Map(dt) = task.kind { dt } else { 0.0 },
            settings,
            atol: Buffer::zeroed(task.n)?,
            start: Buffer::zeroed(task.n)?,
            modes: [Buffer::zeroed(task.modes)?, Buffer::zeroed(task.modes)?],
            ..Course::default()
        };
        // A Jacobian, events and modes must stay on the calling thread.
        let has_two = task.n >= LEAST_FOR_TWO && !task.offers.matrix && task.events == 0 && task.modes == 0;
        Ok(Self {
            course,
            first: Follower::new(task.n)?,
            second: has_two.then(|| Follower::new(task.n)).transpose()?,
            seconds: f64::INFINITY,
            max_step,
            scratch: Buffer::zeroed(task.n)?,
            floors: Buffer::zeroed(task.n)?,
            precision: Precision::default(),
            given_up: 0,
        })
    }

    /// The attempts at steps since this was last asked.
    pub fn take_work(&mut self) -> u64 {
        std::iter::once(&mut self.first)
            .chain(&mut self.second)
            .map(|follower| std::mem::take(&mut follower.work))
            .sum()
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
        (self.precision, self.course.settings.known_precision) = (precision, known.max(f64::EPSILON));
        let (margin, tolerance) = (NOISE_MARGINS[usize::from(precision.field > 0.0)], self.tolerance());
        if self.course.dt > 0.0 {
            return Ok(());
        }
        let StretchRecord { interval, states: [start, end], modes, scales, extents, .. } = record;
        let (Interval { from, to, attempts }, velocity) = (*interval, &mut self.course.start);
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
        // A short orbit has no time to learn for itself that there are jumps and pulses.
        let stepped = main.stepped();
        self.course.clock = main.record().clock;
        self.course.settings.is_wary |= stepped.has_switches() || stepped.bound.is_some();
        self.course.settings.max_step = stepped.bound.map_or(self.max_step, |bound| bound.min(self.max_step));
        self.given_up += usize::from(self.first.is_feasible == Some(false));
        self.course.start.copy_from_slice(start);
        self.course.modes.iter_mut().zip(&record.modes).for_each(|(own, modes)| own.copy_from_slice(modes));
        // An implicit step over which a displacement decays by far more than e would only damp it, and pass its error test.
        let decay = Some(-record.logs[0]).filter(|decay| decay.is_finite()).unwrap_or(0.0);
        self.course.first_step = (interval.to - interval.from).abs() / decay.max(2.0 * interval.attempts as f64);
        let (scales, tolerance) = match self.given_up.min(LOOSENINGS.len()) {
            0 => (scales, self.tolerance()),
            count => (extents, self.tolerance().max(TOLERANCE * LOOSENINGS[count - 1])),
        };
        let of_run = if main.is_implicit() { main.task().frame_tolerance(&self.course.settings) } else { 0.0 };
        let tolerance = tolerance.max(SHARE_OF_TOLERANCE * of_run);
        // All of it is absolute, or the orbits' own rule for small variables would undo the allowance for noise.
        for (i, (atol, &scale)) in self.course.atol.iter_mut().zip(scales.iter()).enumerate() {
            let rounding = RELATIVE_TOLERANCE * start[i].abs().max(end[i].abs());
            *atol = if scale > 0.0 { (tolerance * scale + rounding).max(LEAST_ATOL) } else { 0.0 };
        }
        (self.course.interval, self.course.settings.step_limit) =
            (interval, Some(ATTEMPTS[0] + ATTEMPTS[1] * interval.attempts));
        let column = &record.frames[0][..end.len()];
        self.first.prepare(&self.course, main, end, column)?;
        // Without the memory for a second, the first takes both orbits.
        self.second.take_if(|second| second.prepare(&self.course, main, end, column).is_err());
        let accuracy = if self.course.dt == 0.0 { ERRORS * tolerance } else { 0.0 };
        Ok(Stretch { start, end, scales, extents, accuracy, precision: self.precision.field })
    }

    /// Whether the orbits can say nothing against the run. One at rest takes steps so long that they are no measure of
    /// what a moving orbit needs. And a tolerance that has been loosened to the extents misses an orbit that has all fallen.
    pub fn fall_short(&self, record: &StretchRecord) -> bool {
        (self.first.is_feasible == Some(false) && *record.states[0] == *record.states[1])
            || (self.given_up > 0 && record.fallen().all(|has_fallen| has_fallen))
    }

    /// The flow of a `system` over the prepared stretch.
    pub fn of<'a>(&'a mut self, system: Model<'a>) -> OrbitsOf<'a> {
        OrbitsOf { orbits: self, system }
    }
}

pub struct OrbitsOf<'a> {
    orbits: &'a mut Orbits,
    system: Model<'a>,
}

impl StretchFlow for OrbitsOf<'_> {
    fn advance(&mut self, y: &mut [f64]) -> Result<()> {
        self.orbits.first.advance(&self.orbits.course, self.system.reborrow(), y)
    }

    fn advance_both(&mut self, [ahead, behind]: [&mut [f64]; 2]) -> Result<()> {
        let Orbits { course, first, second: Some(second), seconds, .. } = &mut *self.orbits else {
            return [ahead, behind].into_iter().try_for_each(|y| self.advance(y));
        };
        second.is_feasible = first.is_feasible;
        let (stated, start, mut ends) =
            (self.system.stated, Stopwatch::now(), [(); 2].map(|()| (Meter::default(), Ok(()))));
        let tasks = [(&mut *first, ahead), (&mut *second, behind)].into_iter().zip(&mut ends);
        if let (Some(team), Some(system), true) = (&stated.team, self.system.on_loan(), *seconds > LEAST_SECONDS) {
            team.each(tasks, |((follower, y), (meter, outcome))| {
                *outcome = follower.advance(course, Model::of(&mut { system }, stated, meter), y);
            });
        } else {
            for ((follower, y), (meter, outcome)) in tasks {
                let mut system = self.system.reborrow();
                system.meter = meter;
                *outcome = follower.advance(course, system, y);
                if outcome.is_err() {
                    break;
                }
            }
        }
        *seconds = start.elapsed().as_secs_f64();
        // The counts are those of one thread, which would not have gone on after a failure.
        for (meter, outcome) in ends {
            self.system.meter.add(meter.read());
            self.system.meter.count_algebra(meter.algebra.get());
            outcome?;
        }
        first.is_feasible = [first.is_feasible, second.is_feasible].into_iter().flatten().min();
        Ok(())
    }
}
