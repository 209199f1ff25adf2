//! Checks a run's tangents against orbits that start nearby, before the run is reported as a success.
//!
//! Now and then a stretch of the run is screened: one column's image, as the run has it, is compared with its image
//! from two nearby [`orbits`]. A disagreement starts a [`comparison`] of the exponents themselves, and only that can
//! fail the run. At the end, the system is scanned for [`pulses`] that every orbit may have missed,
//! and the last steps for [`hidden_growth`].
//!
//! The run's own steps are not changed by any of this.

mod ahead;
mod comparison;
mod hidden_growth;
mod orbits;
pub mod pulses;

use crate::control::nearby::{Claim, LEAST_RANGE, Nearby};
use crate::error::{Doubt, Error, JacobianReport, Result};
use crate::problem::{Form, Kind, System, check_jacobian};
use crate::record::Settings;
use crate::run::Run;
use comparison::{Comparison, MOST_COLUMNS};
use hidden_growth::RecentSteps;
use orbits::{Interval, Orbits, has_fallen};
use qrflow_kernels::memory::Buffer;

/// A gap above this calls for a comparison. Runs that are right have gaps below 3e-4, and wrong ones above 3e-2.
const SUSPICIOUS: f64 = 1e-3;
/// The run's own relative error over a stretch is at most this many tolerances.
const TOLERANCES: f64 = 100.0;
/// Nothing tells that error for a fixed step. More than this is taken to be a fault, and not the user's choice.
const FIXED_STEP_ERROR: f64 = 3e-3;
/// The steps of a screened stretch, in turn. A long one takes in more events, and a short one still shows the
/// columns that shrink fastest.
const LENGTHS: [u64; 5] = [6, 16, 3, 24, 10];
/// Those of a compared one.
const COMPARED_LENGTH: u64 = 5;
/// A stretch ends early once its first column has grown or shrunk by e to this power.
const MOST_GROWTH: f64 = 3.0;
/// It ends after a step of at least this share of the mean. Steps are far shorter at a surface or in a layer, where
/// the nearby orbits would end on different sides. It waits for at most this many steps.
const ORDINARY_STEP: f64 = 0.5;
const MOST_WAITING: u64 = 1000;
/// The next screening comes when the run has grown by this share, so that every stage of a short run has some.
const SPREAD: f64 = 0.25;
/// With an implicit method and more variables than this, every nearby orbit has to factor its own matrices, and a
/// screening can cost as much as a short run. It then looks at one column, and waits until the run has grown by this share.
const LARGE: usize = 100;
const SPREAD_IF_LARGE: f64 = 3.0;
/// In a long run, the nearby orbits' steps are this share of the run's own. Each costs less, and the rest of the
/// work about as much again.
const BUDGET: f64 = 0.02;
/// Stretches that could be judged make up for at most this many that could not, and so many of those in excess are never
/// made up for. A state that grows large for a part of the run gives hundreds, and chance gives a few.
const MOST_BLINDNESS: i64 = 64;
/// A Jacobian is examined at no more than this many points of a comparison, and at fewer if n is large.
const EXAMINED_VARIABLES: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    BetweenStretches,
    InStretch,
    /// The outcome is known.
    Done,
}

/// The stretches in which nearby orbits could not bear out a first column that grew or vanished, less the others.
struct Blindness(i64);

impl Blindness {
    fn note(&mut self, could_tell: bool) {
        if self.0 < MOST_BLINDNESS {
            self.0 = (self.0 + if could_tell { -1 } else { 1 }).max(-MOST_BLINDNESS);
        }
    }
}

pub struct Verification {
    nearby: Nearby,
    orbits: Orbits,
    recent_steps: RecentSteps,
    phase: Phase,
    /// The count of steps from which a phase may begin, and the time and the count at the last pause.
    due: u64,
    last_pause: (f64, u64),
    /// The mean step of late, which tells an ordinary step from one at a surface.
    recent_step: f64,
    /// The stretch in hand, and the count of steps at its start.
    interval: Interval,
    first_step: u64,
    /// The state at its start, the least and the largest that each variable has been, and what follows for a `Stretch`.
    start: Buffer,
    ranges: [Buffer; 2],
    scales: Buffer,
    pub extents: Buffer,
    /// log R at its start, and then the growth over it; and Q at its start and at its end, packed.
    logs: Buffer,
    frames: [Buffer; 2],
    screenings: u64,
    blindness: Blindness,
    /// Whether to screen every stretch and all the leading columns, whatever it costs.
    is_thorough: bool,
    /// A map may draw its noise when t changes, and keep it. Only its last step can then be taken again.
    has_memory: bool,
    accuracy: f64,
    comparison: Option<Comparison>,
    /// The worst entry of a Jacobian that the comparison has met, and the variables examined for that.
    fault: Option<JacobianReport>,
    examined: usize,
    /// The largest gap that has been judged, and the time of a comparison that failed.
    pub discrepancy: f64,
    failed_at: Option<f64>,
}

fn is_dear(run: &Run) -> bool {
    run.task().n > LARGE && run.task().kind == Kind::Flow && !run.method().1.is_explicit()
}

impl Verification {
    /// For a run that has a field.
    pub fn new(run: &Run, settings: &Settings) -> Result<Self> {
        let (task, t, steps) = (run.task(), run.record().clock.t, run.record().statistics.steps);
        let (state, frame) = (|| Buffer::copy_of(run.state()), || Buffer::zeroed(task.n * task.p));
        let accuracy = match task.kind {
            Kind::Flow if settings.fixed_step > 0.0 => FIXED_STEP_ERROR,
            Kind::Flow => TOLERANCES * settings.frame_tolerance(task.form),
            _ => TOLERANCES * f64::EPSILON.sqrt(),
        };
        Ok(Self {
            nearby: Nearby::new(task.n)?,
            orbits: Orbits::new(run, settings)?,
            recent_steps: RecentSteps::new(task.n)?,
            phase: Phase::BetweenStretches,
            // A map is often started on a kink, as at 0, where it has no derivative for nearby orbits to bear out.
            due: steps.max(u64::from(task.kind != Kind::Flow)),
            last_pause: (t, steps),
            recent_step: f64::INFINITY,
            interval: Interval::default(),
            first_step: steps,
            start: state()?,
            ranges: [state()?, state()?],
            scales: state()?,
            extents: state()?,
            logs: Buffer::zeroed(task.p)?,
            frames: [frame()?, frame()?],
            screenings: 0,
            blindness: Blindness(0),
            is_thorough: false,
            has_memory: false,
            accuracy,
            comparison: None,
            fault: None,
            examined: 0,
            discrepancy: 0.0,
            failed_at: None,
        })
    }

    /// Whether the run has been found wanting.
    pub fn has_failed(&self) -> bool {
        self.failed_at.is_some()
    }

    /// Looks at the run between two steps. Returns the steps until the next look.
    pub fn look(&mut self, run: &Run, system: &mut impl System) -> Result<u64> {
        let (t, steps) = (run.record().clock.t, run.record().statistics.steps);
        for (i, &y) in run.state().iter().enumerate() {
            (self.ranges[0][i], self.ranges[1][i]) = (self.ranges[0][i].min(y), self.ranges[1][i].max(y));
        }
        let (last_t, last_steps) = std::mem::replace(&mut self.last_pause, (t, steps));
        if steps > last_steps + MOST_WAITING / 5 {
            self.recent_step = (t - last_t).abs() / (steps - last_steps) as f64;
        }
        let mean_step = self.recent_step.min((t - run.record().growth.columns[0].past.t).abs() / steps as f64);
        let is_ordinary = steps == 0 || (steps == last_steps + 1 && (t - last_t).abs() >= ORDINARY_STEP * mean_step);
        let has_grown = self.phase == Phase::InStretch
            && run.record().growth.log_since(0, self.logs[0], self.interval.from).abs() > MOST_GROWTH;
        if (is_ordinary && (steps >= self.due || has_grown)) || steps >= self.due.saturating_add(MOST_WAITING) {
            if self.phase == Phase::InStretch {
                self.end_stretch(run, system)?;
            }
            if self.phase == Phase::BetweenStretches && steps >= self.due {
                self.start_stretch(run)?;
            }
        }
        let wants_every_step = self.recent_steps.note(run);
        Ok(match self.phase {
            Phase::BetweenStretches if wants_every_step => 1,
            Phase::BetweenStretches => self.due.saturating_sub(steps + 1).max(1),
            Phase::InStretch => 1,
            Phase::Done => u64::MAX,
        })
    }

    fn start_stretch(&mut self, run: &Run) -> Result<()> {
        let record = run.record();
        if self.comparison.is_none() {
            run.write_packed_q(&mut self.frames[0])?;
        }
        self.start.copy_from_slice(run.state());
        self.logs.iter_mut().zip(&record.growth.columns).for_each(|(log, column)| *log = column.mark(0.0).growth);
        let (t, statistics) = (record.clock.t, &record.statistics);
        self.interval = Interval { from: t, to: t, attempts: statistics.attempts(), calls: statistics.field_calls };
        let length = self.comparison.map_or(LENGTHS[self.screenings as usize % LENGTHS.len()], |_| COMPARED_LENGTH);
        let length = if self.has_memory { 1 } else { length };
        (self.phase, self.first_step, self.due) =
            (Phase::InStretch, record.statistics.steps, record.statistics.steps + length);
        Ok(())
    }

    /// The columns that this screening looks at. The first few have all the leading ones, in case the run is short.
    fn screened_columns(&self, p: usize, is_dear: bool) -> std::ops::Range<usize> {
        // Steps of the golden ratio spread over the columns, and keep time with no cycle of lengths.
        let spread = ((self.screenings as f64 * 0.618_033_988_749_895).fract() * p as f64) as usize;
        match self.screenings {
            count if !is_dear && (self.is_thorough || count < LENGTHS.len() as u64) => 0..p.min(MOST_COLUMNS),
            count if count.is_multiple_of(4) => 0..1,
            _ => spread..spread + 1,
        }
    }

    /// The largest gap of the screened columns, or the first that is suspicious. The displacements suit the variables'
    /// present sizes, or else their whole extents.
    fn screen(&mut self, run: &Run, system: &mut impl System, interval: Interval, by_extents: bool) -> Result<f64> {
        let (n, columns, [frame, q]) =
            (self.start.len(), self.screened_columns(self.logs.len(), is_dear(run)), &self.frames);
        let scales = if by_extents { &self.extents } else { &self.scales };
        let stretch = self.orbits.prepare(run, interval, &self.start, [scales, &self.extents]);
        let (orbit, mut worst) = (&mut |y: &mut [f64]| self.orbits.advance(system.call_table(), y), 0.0f64);
        if self.logs[0] == f64::NEG_INFINITY {
            // A map in single precision is a staircase, which only a large displacement climbs.
            self.blindness.note(self.nearby.annihilates(orbit, stretch, &frame[..n])?);
        }
        for j in columns.take_while(|&j| self.logs[..=j].iter().all(|log| log.is_finite())) {
            let (column, basis) = (&frame[j * n..][..n], &q[..(j + 1) * n]);
            let claim = Claim { column, basis, growth: self.logs[j].exp(), accuracy: self.accuracy };
            let gap = self.nearby.gap(orbit, stretch, claim, SUSPICIOUS)?;
            if j == 0 && self.logs[0] >= 0.0 {
                self.blindness.note(gap.is_some());
            }
            worst = worst.max(gap.unwrap_or(0.0));
            if worst > SUSPICIOUS {
                break;
            }
        }
        // Orbits that were abandoned have not had the smaller displacements that might have closed the gap.
        Ok(if self.orbits.fell_short(run) { 0.0 } else { worst })
    }

    fn end_stretch(&mut self, run: &Run, system: &mut impl System) -> Result<()> {
        let (record, work) = (run.record(), self.orbits.work);
        let interval = Interval {
            to: record.clock.t,
            attempts: record.statistics.attempts() - self.interval.attempts,
            calls: record.statistics.field_calls - self.interval.calls,
            ..self.interval
        };
        self.logs.iter_mut().enumerate().for_each(|(j, log)| *log = record.growth.log_since(j, *log, interval.from));
        for (i, (scale, end)) in self.scales.iter_mut().zip(run.state()).enumerate() {
            // An offset does not count, and nor does a size that the variable has long fallen from.
            let (range, size) = (self.ranges[1][i] - self.ranges[0][i], self.start[i].abs().max(end.abs()));
            *scale = if range > 0.0 { range.clamp(LEAST_RANGE * size, size) } else { size };
            self.extents[i] = range.max(*scale);
        }
        let sizes = (&mut self.scales[..], &self.extents[..]);
        self.orbits.allow_for_noise(system.call_table(), interval, [&self.start, run.state()], sizes)?;
        run.write_packed_q(&mut self.frames[1])?;
        let steps = record.statistics.steps;
        self.phase = Phase::BetweenStretches;
        if steps >= self.first_step + MOST_WAITING {
            self.recent_step = (interval.to - interval.from).abs() / (steps - self.first_step) as f64;
        }
        if run.task().kind != Kind::Flow && interval.attempts > 1 {
            let stretch = self.orbits.prepare(run, interval, &self.start, [&self.scales, &self.extents]);
            if !self.nearby.repeats(&mut |y| self.orbits.advance(system.call_table(), y), stretch)? {
                (self.has_memory, self.comparison, self.due) = (true, None, steps);
                return Ok(());
            }
        }
        let mut screened = 0.0;
        if self.comparison.is_none() {
            screened = self.screen(run, system, interval, false)?;
            if screened > SUSPICIOUS && has_fallen(&self.scales, &self.extents) {
                screened = screened.min(self.screen(run, system, interval, true)?);
            }
            self.screenings += 1;
            if screened > SUSPICIOUS {
                self.comparison = Some(Comparison::new(self.logs.len().min(MOST_COLUMNS), self.accuracy));
            } else {
                self.discrepancy = self.discrepancy.max(screened);
            }
        }
        let Some(comparison) = &mut self.comparison else {
            let spread = if is_dear(run) { SPREAD_IF_LARGE } else { SPREAD };
            let wait = (spread * steps as f64).min((self.orbits.work - work) as f64 / BUDGET);
            // As after a comparison, the run must then double.
            let wait = if self.orbits.is_too_dear { steps } else { wait as u64 };
            self.due = steps + if self.is_thorough { 0 } else { wait };
            return Ok(());
        };
        let stretch = self.orbits.prepare(run, interval, &self.start, [&self.scales, &self.extents]);
        let ([frame, q], orbit) = (&mut self.frames, &mut |y: &mut [f64]| self.orbits.advance(system.call_table(), y));
        let gap = comparison.extend((&mut self.nearby, orbit), stretch, frame, (&self.logs, q))?;
        if self.logs[0] >= 0.0 {
            self.blindness.note(gap.is_some());
        }
        let verdict = comparison.verdict(SUSPICIOUS);
        if gap.unwrap_or(0.0).max(screened) > SUSPICIOUS {
            self.examine_jacobian(system, interval.from)?;
        }
        self.due = steps;
        verdict.map_or(Ok(()), |agrees| self.conclude(agrees, run))
    }

    /// Looks for a wrong entry at the start of the stretch, to name it if the comparison fails.
    fn examine_jacobian(&mut self, system: &mut impl System, t: f64) -> Result<()> {
        if system.form() == Form::Field || self.fault.is_some() || self.examined >= EXAMINED_VARIABLES {
            return Ok(());
        }
        self.examined += self.start.len();
        match check_jacobian(system, t, &self.start) {
            Err(Error::BadJacobian(report)) => self.fault = Some(report),
            Err(error @ (Error::Stopped { .. } | Error::OutOfMemory { .. })) => return Err(error),
            _ => {}
        }
        Ok(())
    }

    /// Ends the comparison.
    fn conclude(&mut self, agrees: bool, run: &Run) -> Result<()> {
        let Some(comparison) = self.comparison.take() else { return Ok(()) };
        self.discrepancy = self.discrepancy.max(comparison.discrepancy());
        if agrees {
            self.fault = None;
            // A comparison is dear, so the next waits until the run has doubled.
            self.due = run.record().statistics.steps * if self.is_thorough || comparison.was_brief() { 1 } else { 2 };
            return Ok(());
        }
        (self.phase, self.failed_at) = (Phase::Done, Some(run.record().clock.t));
        self.fault.map_or(Ok(()), |report| Err(Error::BadJacobian(report)))
    }

    /// Gives the outcome, where the run has ended.
    pub fn finish(&mut self, run: &Run, system: &mut impl System, settings: &Settings) -> Result<()> {
        // A stretch that ends here may end on a surface, so it counts only for a run that has had no other.
        if self.phase == Phase::InStretch && self.screenings == 0 && run.record().statistics.steps > self.first_step {
            self.end_stretch(run, system)?;
        }
        self.conclude(self.comparison.is_none_or(|comparison| comparison.agrees()), run)?;
        if !self.has_failed() {
            self.recent_steps.check(run, system, settings)?;
        }
        let (task, t) = (run.task(), run.record().clock.t);
        let doubt = match (self.failed_at, task.kind, task.form) {
            // The differences of a map are nearby orbits themselves, and no better than these.
            (None, Kind::Map(_), Form::Field) if self.blindness.0 > 0 => Doubt::Rounding,
            (None, ..) => return Ok(()),
            (_, Kind::Flow, _) if settings.fixed_step > 0.0 => Doubt::FixedStep(self.discrepancy),
            (_, _, Form::Field) => Doubt::Differences(self.discrepancy),
            _ => Doubt::Surface(self.discrepancy),
        };
        Err(Error::Unverified { t: self.failed_at.unwrap_or(t), doubt })
    }
}
