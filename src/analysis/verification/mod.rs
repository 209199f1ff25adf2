//! Checks a run's tangents against orbits that start nearby, before the run is reported as a success.
//!
//! Now and then, by a [`schedule`], a stretch of the run is screened: a [`check`] compares one column's image, as the run
//! has it, with its image from two nearby [`orbits`]. A disagreement starts a [`comparison`] of the exponents themselves,
//! and only that can fail the run. Where the variables have unlike units, every other screening takes the system's own.
//! Some steps, and at the end the whole run, are scanned for [`pulses`] that every orbit may have missed. The last steps are
//! searched for [`hidden_growth`].
//!
//! The run's own steps are not changed by any of this.

mod ahead;
mod cancellation;
mod check;
mod comparison;
mod hidden_growth;
mod orbits;
pub mod pulses;
mod ranges;
mod scaling;
mod schedule;
mod step_samples;
mod stretch;

pub use cancellation::HIDDEN_TERMS;
pub use ranges::Ranges;
pub use scaling::{LOOSE, is_badly_scaled};

use crate::control::nearby::Nearby;
use crate::error::{Doubt, Error, JacobianReport, Result};
use crate::frame::Units;
use crate::numbers::GOLDEN_RATIO;
use crate::problem::{Form, Instant, Kind, System, check_jacobian};
use crate::record::Settings;
use crate::run::Run;
use check::{Check, Evidence, Finding, OwnView, SUSPICIOUS};
use comparison::MOST_COLUMNS;
use hidden_growth::RecentSteps;
use orbits::Orbits;
use pulses::Pulse;
use schedule::{Phase, Schedule};
use std::ops::Range;
use step_samples::StepSamples;
use stretch::StretchRecord;

/// The run's own relative error over a stretch is at most this many tolerances.
const TOLERANCES: f64 = 100.0;
/// Nothing tells that error for a fixed step. More than this is taken to be a fault, and not the user's choice.
const FIXED_STEP_ERROR: f64 = 3e-3;
/// The next screening comes when the run has grown by this share, so that every stage of a short run has some.
const SPREAD: f64 = 0.25;
/// It also comes once this share of the whole time has passed.
const LONGEST_WAIT: f64 = 0.1;
/// With an implicit method and more variables than this, every nearby orbit has to factor its own matrices, and a
/// screening can cost as much as a short run. It then looks at one column, and waits for these larger shares.
const LARGE: usize = 100;
const SPREAD_IF_LARGE: f64 = 3.0;
const LONGEST_WAIT_IF_LARGE: f64 = 0.5;
/// In a long run, the nearby orbits' steps are this share of the run's own. Each costs less, and the rest of the
/// work about as much again.
const BUDGET: f64 = 0.02;
/// This many screenings in each set of units have all the leading columns, in case the run is short.
const FULL_SCREENINGS: u64 = 5;
/// The first stretches are too short to show the extents of the variables, as of one that starts from 0.
const SCREENINGS_BEFORE_UNITS: u64 = 2;
/// The extents are tested for [`cancellation`] at the start, and whenever the steps have grown by this factor.
const EXTENTS_SPREAD: u64 = 8;
/// So is the [`scaling`], from this many steps on. In units that are 1e38 apart, the columns take the first 70 to align,
/// and the state has not moved by then.
const STEPS_BEFORE_SCALING: u64 = 128;
/// A Jacobian is examined at no more than this many points of a comparison, and at fewer if n is large.
const EXAMINED_VARIABLES: usize = 4096;

pub struct Verification {
    nearby: Nearby,
    orbits: Orbits,
    /// There is one if the variables have had unlike units. The flag says whether the present check takes it.
    own_view: Option<OwnView>,
    takes_own_view: bool,
    recent_steps: RecentSteps,
    step_samples: StepSamples,
    /// A pulse that a step has passed over.
    pub pulse: Option<Pulse>,
    schedule: Schedule,
    record: StretchRecord,
    pub ranges: Ranges,
    /// The screenings so far in the given units, and in the system's own.
    screenings: [u64; 2],
    evidence: Evidence,
    /// A map may draw its noise when t changes, and keep it. Only its last step can then be taken again.
    has_memory: bool,
    /// The count of steps from which the extents are next tested.
    extents_due: u64,
    /// Whether bad scaling fails the run, and whether it has.
    minds_units: bool,
    pub is_badly_scaled: bool,
    /// The worst entry of a Jacobian that the comparison has met, and the variables examined for that.
    fault: Option<JacobianReport>,
    examined: usize,
    /// The largest gap that has been judged, and the time at which the run failed.
    pub discrepancy: f64,
    failed_at: Option<f64>,
}

fn is_dear(run: &Run) -> bool {
    run.task().n > LARGE && run.is_implicit()
}

impl Verification {
    /// For a run that has a field, and will last for this `duration`. If it `minds_units`, bad [`scaling`] fails the run.
    pub fn new(run: &Run, settings: &Settings, duration: f64, minds_units: bool) -> Result<Self> {
        let task = run.task();
        // A map is often started on a kink, as at 0, where it has no derivative for nearby orbits to bear out.
        let wait = u64::from(task.kind != Kind::Flow && run.record().statistics.steps == 0);
        let longest = duration * if task.n > LARGE { LONGEST_WAIT_IF_LARGE } else { LONGEST_WAIT };
        let accuracy = match task.kind {
            Kind::Flow if settings.fixed_step > 0.0 => FIXED_STEP_ERROR,
            Kind::Flow => TOLERANCES * settings.frame_tolerance(task.form),
            _ => TOLERANCES * f64::EPSILON.sqrt(),
        };
        Ok(Self {
            nearby: Nearby::new(task.n)?,
            orbits: Orbits::new(run, settings)?,
            own_view: None,
            takes_own_view: false,
            recent_steps: RecentSteps::new(task.n)?,
            step_samples: StepSamples::new(task.n, duration)?,
            pulse: None,
            schedule: Schedule::new(run, wait, longest),
            record: StretchRecord::new(task.n, task.p)?,
            ranges: Ranges::new(run.state())?,
            screenings: [0; 2],
            evidence: Evidence::new(run, accuracy)?,
            has_memory: false,
            extents_due: 0,
            minds_units,
            is_badly_scaled: false,
            fault: None,
            examined: 0,
            discrepancy: 0.0,
            failed_at: None,
        })
    }

    fn screenings(&self) -> u64 {
        self.screenings.iter().sum()
    }

    /// Whether the run has been found wanting.
    pub fn has_failed(&self) -> bool {
        self.failed_at.is_some()
    }

    fn fail(&mut self, run: &Run) {
        (self.failed_at, self.schedule.phase) = (Some(run.record().clock.t), Phase::Done);
    }

    /// Looks at the run between two steps. Returns the steps until the next look.
    pub fn look(&mut self, run: &Run, system: &mut impl System, settings: &Settings) -> Result<u64> {
        let (at, steps) = (Instant { t: run.record().clock.t, y: run.state() }, run.record().statistics.steps);
        self.ranges.include(at.y);
        self.recent_steps.note(run);
        // The extents of an orbit that escapes are no units.
        if steps >= self.extents_due && !run.stepped().may_be_escaping() {
            self.extents_due = (EXTENTS_SPREAD * steps).max(steps + 2);
            cancellation::widen(system.call_table(), at, steps, &mut self.ranges)?;
            let is_judged = self.minds_units && steps >= STEPS_BEFORE_SCALING;
            if is_judged
                && (scaling::is_tightly_held(&self.ranges, settings)
                    || is_badly_scaled(system.call_table(), at, self.ranges.extents())?
                    || scaling::is_loosely_held(system.call_table(), at, &self.ranges, settings)?)
            {
                self.is_badly_scaled = true;
                self.fail(run);
            }
        }
        let mut until_scan = u64::MAX;
        if run.task().kind == Kind::Flow && !self.has_failed() {
            let scales = (self.schedule.mean_step(run), self.ranges.extents());
            (self.pulse, until_scan) = self.step_samples.look(run, system, settings, scales)?;
            if self.pulse.is_some() {
                self.fail(run);
            }
        }
        let (was_in_stretch, mut change) = (self.schedule.phase == Phase::InStretch, [0.0; 2]);
        if was_in_stretch {
            let units = self.own_view.as_ref().filter(|_| self.takes_own_view).map(|view| &view.units);
            change = [self.record.growth_so_far(run, units)?, self.ranges.share_between(&self.record.states[0], at.y)];
        }
        if self.schedule.is_over(run, change) {
            if was_in_stretch {
                self.end_stretch(run, system)?;
            }
            if !was_in_stretch || self.schedule.has_no_wait() {
                self.start_stretch(run, settings)?;
            }
        }
        Ok(self.schedule.steps_to_pause(run).min(until_scan))
    }

    /// A comparison stays in the units of the screening that started it.
    fn start_stretch(&mut self, run: &Run, settings: &Settings) -> Result<()> {
        let screening = self.evidence.comparison.is_none().then(|| self.screenings());
        self.schedule.begin_stretch(run, screening, self.has_memory);
        self.record.open(run)?;
        let (Some(number), extents) = (screening, self.ranges.extents()) else { return Ok(()) };
        let mut leading = self.record.frames[0].chunks_exact(extents.len()).take(MOST_COLUMNS);
        self.takes_own_view = !self.takes_own_view
            && number >= SCREENINGS_BEFORE_UNITS
            && Units::are_unlike(extents)
            && leading.all(|column| Units::keep_in_sight(extents, column));
        if self.takes_own_view && self.own_view.as_ref().is_none_or(|view| !view.units.suit(extents)) {
            self.own_view = Some(OwnView::new(run, settings, extents)?);
        }
        Ok(())
    }

    /// The columns that this screening looks at.
    fn screened_columns(&self, run: &Run) -> Range<usize> {
        let count = self.screenings[usize::from(self.takes_own_view)];
        let p = if self.takes_own_view { run.task().p.min(MOST_COLUMNS) } else { run.task().p };
        // Steps of the golden ratio spread over the columns, and keep time with no cycle of lengths.
        let spread = ((count as f64 * GOLDEN_RATIO).fract() * p as f64) as usize;
        match count {
            _ if !is_dear(run) && (self.schedule.is_thorough || count < FULL_SCREENINGS) => 0..p.min(MOST_COLUMNS),
            _ if count.is_multiple_of(4) => 0..1,
            _ => spread..spread + 1,
        }
    }

    fn end_stretch(&mut self, run: &Run, system: &mut impl System) -> Result<()> {
        self.record.close(run, &self.ranges)?;
        let (columns, was_screening) = (self.screened_columns(run), self.evidence.comparison.is_none());
        let blindness = self.evidence.blindness;
        let (nearby, record, orbits) = (&mut self.nearby, &mut self.record, &mut self.orbits);
        let given = Check { run, nearby, system: system.call_table(), record, orbits, origin: None };
        let finding = match &mut self.own_view {
            Some(view) if self.takes_own_view => view.check(given, columns, &mut self.evidence)?,
            _ => given.make(columns, &mut self.evidence)?,
        };
        // In unlike units the given ones are blind, and that says nothing against the run.
        if !self.takes_own_view && self.own_view.is_some() && Units::are_unlike(self.ranges.extents()) {
            self.evidence.blindness = blindness;
        }
        // The check raises the extent of a variable that has only been noise.
        self.record.extents.iter().enumerate().for_each(|(i, &extent)| self.ranges.widen(i, extent));
        self.screenings[usize::from(self.takes_own_view)] += u64::from(was_screening);
        self.schedule.wait(run, 0);
        // No comparison can weigh an exponent of −∞. But a kink or a curve can keep a column too, so an entry must be wrong.
        if std::mem::take(&mut self.evidence.doubts_a_loss) && was_screening {
            self.examine_jacobian(system)?;
            self.fault.take().map_or(Ok(()), |report| Err(Error::BadJacobian(report)))?;
        }
        let steps = run.record().statistics.steps;
        match finding {
            Finding::Unrepeatable => (self.has_memory, self.evidence.comparison) = (true, None),
            Finding::Screened(gap) => {
                self.discrepancy = self.discrepancy.max(gap);
                let spread = if is_dear(run) { SPREAD_IF_LARGE } else { SPREAD };
                let wait = (spread * steps as f64).min(std::mem::take(&mut self.evidence.work) as f64 / BUDGET);
                self.schedule.wait(run, wait as u64);
            }
            Finding::Compared(gap) => {
                if gap > SUSPICIOUS {
                    self.examine_jacobian(system)?;
                }
                if let Some(comparison) = &mut self.evidence.comparison
                    && let Some(agrees) = comparison.verdict(SUSPICIOUS)
                {
                    // A comparison is dear, so the next waits until the run has doubled.
                    self.schedule.wait(run, if comparison.was_brief() { 0 } else { steps });
                    self.conclude(agrees, run)?;
                }
            }
        }
        Ok(())
    }

    /// Looks for a wrong entry at the start of the stretch, to name it if the comparison fails.
    fn examine_jacobian(&mut self, system: &mut impl System) -> Result<()> {
        if system.form() == Form::Field || self.fault.is_some() || self.examined >= EXAMINED_VARIABLES {
            return Ok(());
        }
        let start = &self.record.states[0];
        self.examined += start.len();
        match check_jacobian(system, self.record.interval.from, start) {
            Err(Error::BadJacobian(report)) => self.fault = Some(report),
            Err(error @ (Error::Stopped { .. } | Error::OutOfMemory { .. })) => return Err(error),
            _ => {}
        }
        Ok(())
    }

    /// Ends the comparison.
    fn conclude(&mut self, agrees: bool, run: &Run) -> Result<()> {
        let Some(comparison) = self.evidence.comparison.take() else { return Ok(()) };
        self.discrepancy = self.discrepancy.max(comparison.discrepancy());
        // Such a doubt counts only beside a wrong entry, since the nearby orbits may be at fault themselves. In a map,
        // the rounding of a large phase spoils both them and the search for that entry.
        let is_suspect = comparison.leaves_grave_doubt() && self.fault.is_some() && run.task().kind == Kind::Flow;
        if agrees && !is_suspect {
            self.fault = None;
            return Ok(());
        }
        self.fail(run);
        self.fault.map_or(Ok(()), |report| Err(Error::BadJacobian(report)))
    }

    /// Gives the outcome, where the run has ended.
    pub fn finish(&mut self, run: &Run, system: &mut impl System, settings: &Settings) -> Result<()> {
        self.pulse.map_or(Ok(()), Pulse::refuse)?;
        // A stretch that ends here may end on a surface, so it counts only if the run could not do without it.
        if self.schedule.has_stepped(run) && (self.screenings() == 0 || self.schedule.has_lasted(run)) {
            self.end_stretch(run, system)?;
        }
        self.conclude(self.evidence.comparison.is_none_or(|comparison| comparison.agrees()), run)?;
        if !self.has_failed() {
            self.recent_steps.check(run, system, settings)?;
        }
        let (task, t) = (run.task(), run.record().clock.t);
        let doubt = match (self.failed_at, task.kind, task.form) {
            // The differences of a map are nearby orbits themselves, and no better than these.
            (None, Kind::Map(_), Form::Field) if self.evidence.blindness > 0 => Doubt::Rounding,
            (None, ..) => return Ok(()),
            (_, Kind::Flow, _) if settings.fixed_step > 0.0 => Doubt::FixedStep(self.discrepancy),
            _ if Units::are_unlike(self.ranges.extents()) => Doubt::Units(self.discrepancy),
            (_, _, Form::Field) => Doubt::Differences(self.discrepancy),
            _ => Doubt::Surface(self.discrepancy),
        };
        Err(Error::Unverified { t: self.failed_at.unwrap_or(t), doubt })
    }
}
