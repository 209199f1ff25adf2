//! Checks a run's tangents against orbits that start nearby, before the run is reported as a success.
//!
//! Now and then a stretch of the run is screened: one column's image, as the run has it, is compared with its image
//! from two nearby [`orbits`]. A disagreement starts a [`comparison`] of the exponents themselves, and only that can
//! fail the run. At the end, the system is scanned for [`pulses`] that every orbit may have missed,
//! and the last steps for [`hidden_growth`].
//!
//! Where the variables have unlike units, every other [`witness`] takes the system's own.
//!
//! The run's own steps are not changed by any of this.

mod ahead;
mod comparison;
mod hidden_growth;
mod orbits;
mod passage;
pub mod pulses;
mod schedule;
mod witness;

use crate::control::nearby::Nearby;
use crate::error::{Doubt, Error, JacobianReport, Result};
use crate::frame::Units;
use crate::numbers::GOLDEN_RATIO;
use crate::problem::{CallTable, Form, Kind, System, check_jacobian};
use crate::record::Settings;
use crate::run::Run;
use comparison::{Comparison, MOST_COLUMNS};
use hidden_growth::RecentSteps;
use orbits::Orbits;
use passage::{Passage, Ranges};
use qrflow_kernels::memory::Buffer;
use schedule::{Phase, Schedule};
use std::ops::Range;
use witness::{OwnView, Witness};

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
/// A compared one, or a screened one of at least the first length, goes on while the run hardly moves. It may take this
/// share of the run's steps so far, which costs a few per cent, or on request the last number.
const LONG_STRETCH: u64 = 16;
const MOST_LENGTHENING: f64 = 1.0 / 256.0;
const THOROUGH_LENGTH: u64 = 100;
/// No part of a one-call run that lasts for this share of its time goes unscreened, or for the second if it is large.
const LONGEST_PHASE: [f64; 2] = [0.1, 0.5];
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
/// The first stretches are too short to show the extents of the variables, as of one that starts from 0.
const SCREENINGS_BEFORE_UNITS: u64 = 2;
/// A Jacobian is examined at no more than this many points of a comparison, and at fewer if n is large.
const EXAMINED_VARIABLES: usize = 4096;

/// What nearby orbits say of one stretch. A gap is the largest of any column.
enum Testimony {
    /// Not even the run's own steps can be repeated.
    Unrepeatable,
    /// A screening has passed.
    Agreement {
        gap: f64,
    },
    Compared {
        gap: f64,
    },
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
    /// There is one if the variables have had unlike units. The flag says whether the present witness takes it.
    own_view: Option<OwnView>,
    takes_own_view: bool,
    recent_steps: RecentSteps,
    schedule: Schedule,
    /// The stretch in hand.
    passage: Passage,
    ranges: Ranges,
    /// The screenings so far in the given units, and in the system's own.
    screenings: [u64; 2],
    /// The nearby orbits' attempts since the last wait.
    work: u64,
    blindness: Blindness,
    /// Whether to screen every stretch and all the leading columns, whatever it costs.
    is_thorough: bool,
    /// A map may draw its noise when t changes, and keep it. Only its last step can then be taken again.
    has_memory: bool,
    accuracy: f64,
    /// The comparison in hand, and the columns that it carries.
    comparison: Option<Comparison>,
    carried: Buffer,
    /// The worst entry of a Jacobian that the comparison has met, and the variables examined for that.
    fault: Option<JacobianReport>,
    examined: usize,
    /// The largest gap that has been judged, and the time of a comparison that failed.
    pub discrepancy: f64,
    failed_at: Option<f64>,
}

fn is_dear(run: &Run) -> bool {
    run.task().n > LARGE && run.is_implicit()
}

impl Verification {
    /// For a run that has a field, and will last for this `duration`.
    pub fn new(run: &Run, settings: &Settings, duration: f64) -> Result<Self> {
        let task = run.task();
        // A map is often started on a kink, as at 0, where it has no derivative for nearby orbits to bear out.
        let wait = u64::from(task.kind != Kind::Flow && run.record().statistics.steps == 0);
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
            schedule: Schedule::new(run, wait, duration * LONGEST_PHASE[usize::from(task.n > LARGE)]),
            passage: Passage::new(task.n, task.p)?,
            ranges: Ranges::new(run.state())?,
            screenings: [0; 2],
            work: 0,
            blindness: Blindness(0),
            is_thorough: false,
            has_memory: false,
            accuracy,
            comparison: None,
            carried: Buffer::zeroed(task.n * task.p.min(MOST_COLUMNS))?,
            fault: None,
            examined: 0,
            discrepancy: 0.0,
            failed_at: None,
        })
    }

    fn screenings(&self) -> u64 {
        self.screenings.iter().sum()
    }

    /// The largest size that each variable has been seen to have.
    pub fn into_peaks(self) -> Buffer {
        self.ranges.into_peaks()
    }

    /// Whether the run has been found wanting.
    pub fn has_failed(&self) -> bool {
        self.failed_at.is_some()
    }

    /// Looks at the run between two steps. Returns the steps until the next look.
    pub fn look(&mut self, run: &Run, system: &mut impl System, settings: &Settings) -> Result<u64> {
        self.ranges.include(run.state());
        self.recent_steps.note(run);
        if self.schedule.is_over(run, &self.passage, &self.ranges) {
            let was_in_stretch = self.schedule.phase == Phase::InStretch;
            if was_in_stretch {
                self.end_stretch(run, system, settings)?;
            }
            if !was_in_stretch || self.schedule.has_no_wait() {
                self.start_stretch(run)?;
            }
        }
        Ok(self.schedule.steps_to_pause(run))
    }

    fn start_stretch(&mut self, run: &Run) -> Result<()> {
        let length = self.comparison.map_or(LENGTHS[self.screenings() as usize % LENGTHS.len()], |_| COMPARED_LENGTH);
        let share = (MOST_LENGTHENING * run.record().statistics.steps as f64) as u64;
        let lengths = match length {
            _ if self.has_memory => [1; 2],
            ..LONG_STRETCH if self.comparison.is_none() => [length; 2],
            _ => [length, share.max(if self.is_thorough { THOROUGH_LENGTH } else { length })],
        };
        self.schedule.begin(Phase::InStretch, run, lengths);
        self.passage.open(run)
    }

    /// Decides in which units the coming screening is made, and any comparison that follows it.
    fn choose_view(&mut self, run: &Run, settings: &Settings) -> Result<()> {
        let extents = &self.passage.extents;
        self.takes_own_view =
            !self.takes_own_view && self.screenings() >= SCREENINGS_BEFORE_UNITS && Units::are_unlike(extents);
        if self.takes_own_view && self.own_view.as_ref().is_none_or(|view| !view.units.suit(extents)) {
            self.own_view = Some(OwnView::new(run, settings, extents)?);
        }
        Ok(())
    }

    /// The columns that this screening looks at. The first few have all the leading ones, in case the run is short.
    fn screened_columns(&self, run: &Run) -> Range<usize> {
        let count = self.screenings[usize::from(self.takes_own_view)];
        let p = if self.takes_own_view { run.task().p.min(MOST_COLUMNS) } else { run.task().p };
        // Steps of the golden ratio spread over the columns, and keep time with no cycle of lengths.
        let spread = ((count as f64 * GOLDEN_RATIO).fract() * p as f64) as usize;
        match count {
            _ if !is_dear(run) && (self.is_thorough || count < LENGTHS.len() as u64) => 0..p.min(MOST_COLUMNS),
            _ if count.is_multiple_of(4) => 0..1,
            _ => spread..spread + 1,
        }
    }

    fn end_stretch(&mut self, run: &Run, system: &mut impl System, settings: &Settings) -> Result<()> {
        self.passage.close(run, &self.ranges)?;
        if self.comparison.is_none() {
            self.choose_view(run, settings)?;
        }
        let (steps, mut wait) = (run.record().statistics.steps, 0);
        match self.hear_witness(run, system.call_table())? {
            Testimony::Unrepeatable => (self.has_memory, self.comparison) = (true, None),
            Testimony::Agreement { gap } => {
                self.discrepancy = self.discrepancy.max(gap);
                let spread = if is_dear(run) { SPREAD_IF_LARGE } else { SPREAD };
                wait = (spread * steps as f64).min(std::mem::take(&mut self.work) as f64 / BUDGET) as u64;
            }
            Testimony::Compared { gap } => {
                if gap > SUSPICIOUS {
                    self.examine_jacobian(system)?;
                }
                if let Some(comparison) = &mut self.comparison
                    && let Some(agrees) = comparison.verdict(SUSPICIOUS)
                {
                    // A comparison is dear, so the next waits until the run has doubled.
                    wait = if comparison.was_brief() { 0 } else { steps };
                    self.conclude(agrees, run)?;
                }
            }
        }
        let phase = if self.has_failed() { Phase::Done } else { Phase::BetweenStretches };
        self.schedule.begin(phase, run, [if self.is_thorough { 0 } else { wait }; 2]);
        Ok(())
    }

    /// Screens the passage that has just ended, or starts or extends a comparison.
    fn hear_witness(&mut self, run: &Run, system: CallTable) -> Result<Testimony> {
        let columns = self.screened_columns(run);
        let mut hear = |witness: &mut Witness| {
            witness.orbits.allow_for_noise(witness.system.reborrow(), witness.passage)?;
            if run.task().kind != Kind::Flow && witness.passage.interval.attempts > 1 && !witness.repeats()? {
                return Ok(Testimony::Unrepeatable);
            }
            let mut gap = 0.0;
            if self.comparison.is_none() {
                gap = witness.screen(columns.clone(), self.accuracy, &mut self.blindness)?;
                self.screenings[usize::from(self.takes_own_view)] += 1;
                if gap <= SUSPICIOUS {
                    return Ok(Testimony::Agreement { gap });
                }
                self.carried.iter_mut().zip(witness.passage.frames[0].iter()).for_each(|(to, from)| *to = *from);
            }
            let compared =
                witness.carry(&mut self.carried, self.comparison.get_or_insert(Comparison::new(self.accuracy)))?;
            if witness.passage.logs[0] >= 0.0 {
                self.blindness.note(compared.is_some());
            }
            Ok(Testimony::Compared { gap: gap.max(compared.unwrap_or(0.0)) })
        };
        let mut hear_and_count = |mut witness: Witness| {
            let testimony = hear(&mut witness);
            self.work += std::mem::take(&mut witness.orbits.work);
            testimony
        };
        let (nearby, passage, orbits) = (&mut self.nearby, &mut self.passage, &mut self.orbits);
        let given = Witness { run, nearby, system, passage, orbits, origin: None };
        match &mut self.own_view {
            Some(view) if self.takes_own_view => view.testify(given, hear_and_count),
            _ => hear_and_count(given),
        }
    }

    /// Looks for a wrong entry at the start of the stretch, to name it if the comparison fails.
    fn examine_jacobian(&mut self, system: &mut impl System) -> Result<()> {
        if system.form() == Form::Field || self.fault.is_some() || self.examined >= EXAMINED_VARIABLES {
            return Ok(());
        }
        let start = &self.passage.states[0];
        self.examined += start.len();
        match check_jacobian(system, self.passage.interval.from, start) {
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
            return Ok(());
        }
        self.failed_at = Some(run.record().clock.t);
        self.fault.map_or(Ok(()), |report| Err(Error::BadJacobian(report)))
    }

    /// Gives the outcome, where the run has ended.
    pub fn finish(&mut self, run: &Run, system: &mut impl System, settings: &Settings) -> Result<()> {
        // A stretch that ends here may end on a surface, so it counts only if the run could not do without it.
        if self.schedule.has_stepped(run) && (self.screenings() == 0 || self.schedule.has_lasted(run)) {
            self.end_stretch(run, system, settings)?;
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
            _ if self.takes_own_view => Doubt::Units(self.discrepancy),
            (_, _, Form::Field) => Doubt::Differences(self.discrepancy),
            _ => Doubt::Surface(self.discrepancy),
        };
        Err(Error::Unverified { t: self.failed_at.unwrap_or(t), doubt })
    }
}
