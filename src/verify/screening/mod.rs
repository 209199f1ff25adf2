//! Sets a run's tangents against orbits that start nearby.
//!
//! Now and then, by a [`schedule`], a [`stretch`] of the run is screened: a [`check`] compares one column's image, as the run
//! has it, with its image from two nearby [`orbits`]. A disagreement starts a [`comparison`] of the exponents themselves,
//! and only that can fail the run. Where the variables have unlike units, every other screening takes the system's own.

mod check;
mod comparison;
mod follower;
mod losses;
mod orbits;
mod schedule;
mod stretch;

pub use schedule::ORDINARY_STEP;

use super::budget::{Account, Budget};
use super::checks::{Objection, Subject};
use super::jacobian::check_entries;
use crate::error::{Doubt, Error, JacobianReport, Result};
use crate::frame::Units;
use crate::infer::units::Ranges;
use crate::model::Kind;
use crate::numbers::GOLDEN_RATIO;
use crate::record::Settings;
use crate::run::Run;
use crate::verify::nearby::Nearby;
use check::{Check, Evidence, OwnView, Reading, SUSPICIOUS};
use comparison::{GRAVE, MOST_COLUMNS};
use losses::Losses;
use orbits::Orbits;
use schedule::Schedule;
use std::ops::Range;
use stretch::StretchRecord;

/// The run's own relative error over a stretch is at most this many tolerances.
const OWN_ERROR: f64 = 100.0;
/// Nothing tells that error for a fixed step. More than this is taken to be a fault, and not the user's choice.
const FIXED_STEP_ERROR: f64 = 3e-3;
/// A few stretches together have at most this many times the noise of one.
const CLEAR_OF_NOISE: f64 = 8.0;
/// The next screening comes when the run has grown by this share, so that every stage of a short run has some.
const SPREAD: f64 = 0.25;
/// It also comes once this share of the whole time has passed.
const LONGEST_WAIT: f64 = 0.1;
/// Nor does it wait for more than this many times the steps that the last one took.
const WAIT_IN_SCREENINGS: f64 = 50.0;
/// This many screenings in each set of units have all the leading columns, in case the run is short.
const FULL_SCREENINGS: u64 = 5;
/// The first stretches are too short to show the extents of the variables, as of one that starts from 0.
const SCREENINGS_BEFORE_UNITS: u64 = 2;
/// The error test hardly sees a variable that swings about 0 within its atol. A one-call run then changes its units. A look
/// ahead makes this many screenings at any cost, so that some take the own units.
const OWED_TO_TINY_VARIABLES: u64 = 8;
/// A Jacobian is examined at no more than this many points of a comparison, and at fewer if n is large.
const EXAMINED_VARIABLES: usize = 4096;
/// Until a screening has told, a column costs this many times the run's calls, with an explicit method and an implicit one.
/// Each of two orbits takes at least two steps for one, and at their tolerance Radau takes ten.
const FIRST_PRICES: [f64; 2] = [4.0, 20.0];

pub struct Screening {
    nearby: Nearby,
    orbits: Orbits,
    /// There is one if the variables have had unlike units. The flag says whether the present check takes it.
    own_view: Option<OwnView>,
    takes_own_view: bool,
    has_tiny_variable: bool,
    pub schedule: Schedule,
    record: StretchRecord,
    /// There are some if the run has events.
    losses: Option<Losses>,
    /// The screenings so far in the given units, and in the system's own.
    counts: [u64; 2],
    /// The calls that the last one took, for each column and each of the run's attempts.
    price: Option<f64>,
    evidence: Evidence,
    /// A map may draw its noise when t changes, and keep it. Only its last step can then be taken again.
    has_memory: bool,
    /// The worst entry of a Jacobian that the comparison has met, and the variables examined for that.
    fault: Option<JacobianReport>,
    examined: usize,
    /// The largest gap that has been judged.
    pub discrepancy: f64,
}

impl Screening {
    /// For a run that has a field, and goes from t = 0 to `end`. With none, it screens one stretch after another.
    pub fn new(run: &Run, settings: &Settings, end: Option<f64>) -> Result<Self> {
        let task = run.task();
        // A map is often started on a kink, as at 0, where it has no derivative for nearby orbits to bear out.
        let wait = u64::from(task.kind != Kind::Flow && run.steps() == 0);
        let accuracy = match task.kind {
            Kind::Flow if settings.fixed_step > 0.0 => FIXED_STEP_ERROR,
            Kind::Flow => OWN_ERROR * task.frame_tolerance(settings),
            _ => OWN_ERROR * f64::EPSILON.sqrt(),
        };
        Ok(Self {
            nearby: Nearby::new(task.n)?,
            orbits: Orbits::new(run, settings)?,
            own_view: None,
            takes_own_view: false,
            has_tiny_variable: false,
            schedule: Schedule::new(run, wait, LONGEST_WAIT * end.unwrap_or(f64::INFINITY), end.is_none()),
            record: StretchRecord::new(task, task.p)?,
            losses: (task.events > 0).then(|| Losses::new(run)).transpose()?,
            counts: [0; 2],
            price: None,
            evidence: Evidence::new(run, accuracy)?,
            has_memory: false,
            fault: None,
            examined: 0,
            discrepancy: 0.0,
        })
    }

    pub fn count(&self) -> u64 {
        self.counts.iter().sum()
    }

    pub fn is_comparing(&self) -> bool {
        self.evidence.comparison.is_some()
    }

    /// The attempts of one column that the `budget` could screen now. It does not bound a comparison.
    fn affordable(&self, run: &Run, budget: &Budget) -> f64 {
        let first_price = || FIRST_PRICES[usize::from(run.is_implicit())] * run.record().statistics.calls_in_attempt();
        let price = self.price.unwrap_or_else(first_price);
        let is_in_doubt = self.is_comparing() || (self.has_tiny_variable && self.count() < OWED_TO_TINY_VARIABLES);
        if is_in_doubt { f64::INFINITY } else { budget.left(Account::Screening) / price }
    }

    /// Looks at the run between two steps.
    pub fn look(
        &mut self,
        subject: &mut Subject,
        ranges: &mut Ranges,
        budget: &mut Budget,
    ) -> Result<Option<Objection>> {
        let (run, is_in_stretch, mut change) = (subject.run, self.schedule.is_in_stretch, [0.0; 2]);
        if is_in_stretch {
            let units = self.own_view.as_ref().filter(|_| self.takes_own_view).map(|view| &view.units);
            change =
                [self.record.growth_so_far(run, units)?, ranges.share_between(&self.record.states[0], run.state())];
        }
        if !self.schedule.is_over(run, change) {
            return Ok(None);
        }
        let is_tiny = |i: usize| !ranges.keeps_sign(i) && ranges.peak(i) < subject.settings.atol_of(i);
        self.has_tiny_variable = self.schedule.is_thorough && (0..run.task().n).any(is_tiny);
        let is_owed = self.count() == 0 && self.schedule.is_thorough;
        if is_in_stretch && self.affordable(run, budget) < 1.0 && !is_owed {
            // Until there has been a screening, a stretch is always in hand, in case the run ends.
            let wait = if self.count() == 0 { 0.0 } else { SPREAD * run.steps() as f64 };
            self.schedule.wait(run, wait as u64);
        } else if is_in_stretch && !self.end_stretch(subject, ranges, budget)? {
            return Ok(Some(self.objection(subject, ranges)));
        }
        if !is_in_stretch || self.schedule.has_no_wait() {
            self.start_stretch(run, subject.settings, ranges.extents(), budget)?;
        }
        Ok(None)
    }

    /// A comparison stays in the units of the screening that started it.
    fn start_stretch(&mut self, run: &Run, settings: &Settings, extents: &[f64], budget: &Budget) -> Result<()> {
        let screening = (!self.is_comparing()).then(|| self.count());
        let most = if self.has_memory { 1 } else { (self.affordable(run, budget) as u64).max(1) };
        self.schedule.begin(true, run, self.schedule.lengths(run, screening).map(|length| length.min(most)));
        self.record.open(run)?;
        let Some(number) = screening else { return Ok(()) };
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

    /// The columns that this screening looks at, if it can afford this many.
    fn screened_columns(&self, run: &Run, affordable: f64) -> Range<usize> {
        let count = self.counts[usize::from(self.takes_own_view)];
        // Resets shuffle the columns that they have annihilated, and those losses have a check of their own.
        let p = if run.task().events > 0 { run.record().growth.alive().max(1) } else { run.task().p };
        let p = if self.takes_own_view { p.min(MOST_COLUMNS) } else { p };
        let is_full =
            (self.schedule.is_thorough || count < FULL_SCREENINGS) && affordable >= p.min(MOST_COLUMNS) as f64;
        // Steps of the golden ratio spread over the columns, and keep time with no cycle of lengths.
        let spread = ((count as f64 * GOLDEN_RATIO).fract() * p as f64) as usize;
        match count {
            _ if is_full => 0..p.min(MOST_COLUMNS),
            _ if count.is_multiple_of(4) => 0..1,
            _ => spread..spread + 1,
        }
    }

    /// Screens the stretch in hand, or adds it to the comparison.
    fn check_stretch(&mut self, subject: &mut Subject, ranges: &mut Ranges, columns: Range<usize>) -> Result<Reading> {
        let (nearby, record, orbits) = (&mut self.nearby, &mut self.record, &mut self.orbits);
        let given = Check { run: subject.run, nearby, system: subject.model.reborrow(), record, orbits, origin: None };
        let blindness = self.evidence.blindness;
        let reading = match &mut self.own_view {
            Some(view) if self.takes_own_view => view.check(given, columns, &mut self.evidence)?,
            _ => given.make(columns, &mut self.evidence)?,
        };
        // In unlike units the given ones are blind, and that says nothing against the run.
        if !self.takes_own_view && self.own_view.is_some() && Units::are_unlike(ranges.extents()) {
            self.evidence.blindness = blindness;
        }
        // The check raises the extent of a variable that has only been noise.
        self.record.extents.iter().enumerate().for_each(|(i, &extent)| ranges.widen(i, extent));
        Ok(reading)
    }

    /// Returns whether the run still stands.
    fn end_stretch(&mut self, subject: &mut Subject, ranges: &mut Ranges, budget: &mut Budget) -> Result<bool> {
        let (run, meter) = (subject.run, subject.model.meter);
        run.lend_modes(&mut subject.model);
        self.evidence.noise.follow(subject)?;
        if !self.is_comparing() && self.evidence.noise.finds_flaw(subject)? {
            return Ok(false);
        }
        self.record.close(run, ranges)?;
        let (attempts, before) = (self.record.interval.attempts as f64, meter.work());
        let columns = self.screened_columns(run, self.affordable(run, budget) / attempts);
        let (size, was_screening) = (columns.len() as f64 * attempts, !self.is_comparing());
        let reading = budget.charge(Account::Screening, meter, || self.check_stretch(subject, ranges, columns))?;
        self.counts[usize::from(self.takes_own_view)] += u64::from(was_screening);
        self.schedule.wait(run, 0);
        // No comparison can weigh an exponent of −∞. But a kink or a curve can keep a column too, so an entry must be wrong.
        if std::mem::take(&mut self.evidence.doubts_a_loss) && was_screening {
            self.examine_jacobian(subject)?;
            self.fault.take().map_or(Ok(()), |report| Err(Error::BadJacobian(report)))?;
        }
        let steps = run.steps();
        match reading {
            Reading::Unrepeatable => (self.has_memory, self.evidence.comparison) = (true, None),
            Reading::Screened(gap) => {
                self.discrepancy = self.discrepancy.max(gap);
                self.price = Some((meter.work() - before) / size);
                let wait =
                    (SPREAD * steps as f64).min(WAIT_IN_SCREENINGS * std::mem::take(&mut self.evidence.work) as f64);
                self.schedule.wait(run, wait as u64);
            }
            Reading::Compared(gap) => {
                if gap > SUSPICIOUS {
                    self.examine_jacobian(subject)?;
                }
                // Noise excuses no gap that is grave, nor any beside a wrong entry.
                let of_noise = if self.fault.is_none() { CLEAR_OF_NOISE * self.evidence.error_of_noise() } else { 0.0 };
                let quiet = (SUSPICIOUS + of_noise).min(GRAVE);
                if let Some(comparison) = &mut self.evidence.comparison
                    && let Some(agrees) = comparison.verdict(quiet)
                {
                    // A comparison is dear, so the next waits until the run has doubled.
                    self.schedule.wait(run, if comparison.was_brief() { 0 } else { steps });
                    return self.conclude(agrees, run);
                }
            }
        }
        Ok(true)
    }

    /// Looks for a wrong entry at the start of the stretch, to name it if the comparison fails.
    fn examine_jacobian(&mut self, Subject { run, model, .. }: &mut Subject) -> Result<()> {
        if !run.task().offers.has_derivative() || self.fault.is_some() || self.examined >= EXAMINED_VARIABLES {
            return Ok(());
        }
        let start = &self.record.states[0];
        self.examined += start.len();
        model.set_modes(&self.record.modes[0]);
        match check_entries(model.reborrow(), self.record.interval.from, start, self.evidence.noise.precision.products)
        {
            Err(Error::BadJacobian(report)) => self.fault = Some(report),
            Err(error @ (Error::Stopped { .. } | Error::OutOfMemory { .. })) => return Err(error),
            _ => {}
        }
        Ok(())
    }

    /// Ends the comparison. Returns whether the run still stands.
    fn conclude(&mut self, agrees: bool, run: &Run) -> Result<bool> {
        let Some(comparison) = self.evidence.comparison.take() else { return Ok(true) };
        self.discrepancy = self.discrepancy.max(comparison.discrepancy());
        // Such a doubt counts only beside a wrong entry, since the nearby orbits may be at fault themselves. In a map,
        // the rounding of a large phase spoils both them and the search for that entry.
        let is_suspect = comparison.leaves_grave_doubt() && self.fault.is_some() && run.task().kind == Kind::Flow;
        match self.fault.take() {
            _ if agrees && !is_suspect => Ok(true),
            Some(report) => Err(Error::BadJacobian(report)),
            None => Ok(false),
        }
    }

    /// The likeliest reason why the run has fallen.
    fn objection(&self, Subject { run, settings, .. }: &Subject, ranges: &Ranges) -> Objection {
        if let Some(flaw) = self.evidence.noise.flaw {
            return Objection { t: run.t(), doubt: Doubt::Unrepeatable(flaw) };
        }
        let doubt = match run.task().kind {
            Kind::Flow if settings.fixed_step > 0.0 => Doubt::FixedStep,
            _ if Units::are_unlike(ranges.extents()) => Doubt::Units,
            _ if !run.task().offers.has_derivative() => Doubt::Differences,
            _ => Doubt::Surface,
        };
        Objection { t: run.t(), doubt: doubt(self.discrepancy) }
    }

    /// Gives the outcome, where the run has ended.
    pub fn finish(
        &mut self,
        subject: &mut Subject,
        ranges: &mut Ranges,
        budget: &mut Budget,
    ) -> Result<Option<Objection>> {
        let run = subject.run;
        // A stretch that ends here may end on a surface, so it counts only if the run could not do without it.
        let is_needed = self.count() == 0 || (self.schedule.has_lasted(run) && self.affordable(run, budget) >= 1.0);
        let has_fallen = is_needed && self.schedule.has_stepped(run) && !self.end_stretch(subject, ranges, budget)?;
        if has_fallen || !self.conclude(self.evidence.comparison.is_none_or(|comparison| comparison.agrees()), run)? {
            return Ok(Some(self.objection(subject, ranges)));
        }
        if let Some(objection) = self.losses.as_ref().and_then(|losses| losses.objection) {
            return Ok(Some(objection));
        }
        // The differences of a map are nearby orbits themselves, and no better than these.
        let is_blind =
            run.task().kind != Kind::Flow && run.task().offers.has_noisy_products() && self.evidence.blindness > 0;
        Ok(is_blind.then_some(Objection { t: run.t(), doubt: Doubt::Rounding }))
    }
}
