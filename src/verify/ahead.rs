//! Verification on request: the checks watch a copy of the run that goes ahead of it.

use super::budget::Account;
use super::checks::{Checks, Objection, Subject};
use super::pulses::{self, ChordSearch};
use super::{frozen, hidden_growth};
use crate::drivers::Stepped;
use crate::error::{Doubt, Error, Result};
use crate::infer::pulses::Chord;
use crate::model::{Kind, Model};
use crate::numbers::largest;
use crate::record::Settings;
use crate::run::Run;
use qrflow_kernels::memory::Buffer;

/// This many screenings take about 300 steps, which is some twenty turns of an orbit, if the budget lasts.
const SCREENINGS: u64 = 25;
/// The look ahead is no longer than the run so far, or than this many of its longest steps. A run that has not moved
/// has no such scale, and only the number of screenings bounds it.
const MOST_STEPS: f64 = 3000.0;
const UNBOUNDED: f64 = 1e100;
/// A pulse is held against points a step to either side, so a scan needs a line of several steps.
const LEAST_CHORD: f64 = 8.0;
/// A scan that is not the last takes this share of the calls, so that the other checks keep theirs.
const FIRST_SCAN: f64 = 0.25;
/// In units that are this far apart, a step can leave columns parallel to within the rounding of its products.
const PARALLEL: f64 = 1e12;

/// Checks the `main` run, and changes nothing in it but the counts of calls. The largest relative difference from nearby
/// orbits goes to `discrepancy`, also after a failure.
pub fn look_ahead(main: &mut Run, mut model: Model, settings: &Settings, discrepancy: &mut f64) -> Result<()> {
    let before = model.meter.read();
    *discrepancy = 0.0;
    let found = LookAhead::new(main, &model, settings).and_then(|mut ahead| {
        let found = ahead.check(main, &mut model);
        *discrepancy = ahead.checks.of_orbit.map_or(0.0, |checks| checks.screening.discrepancy);
        found
    });
    main.record_mut().statistics.count_verification(model.meter.read() - before);
    found?.map_or(Ok(()), |objection| Err(objection.into()))
}

struct LookAhead {
    copy: Run,
    settings: Settings,
    checks: Checks,
    /// The time that it may not pass.
    horizon: f64,
}

impl LookAhead {
    fn new(main: &mut Run, model: &Model, settings: &Settings) -> Result<Self> {
        let (column, clock) = (main.record().growth.columns[0], main.record().clock);
        let reach = match main.task().kind {
            Kind::Map(dt) => MOST_STEPS * dt,
            _ if clock.t == column.past.t => UNBOUNDED,
            _ => (clock.t - column.past.t).abs().max(MOST_STEPS * main.stepped().longest),
        };
        // At rest, implicit steps would be so long that no nearby orbit could show the growth in one.
        let rate = column.average(column.origin, clock.t).filter(|rate| rate.is_finite()).map_or(0.0, f64::abs);
        let settings = Settings { max_step: settings.max_step.min(1.0 / rate), ..settings.duplicate()? };
        let mut copy = main.duplicate(&settings)?;
        // This fails now if the system cannot run.
        copy.begin(model, &settings, clock.t)?;
        let mut checks = Checks::new(&copy, &settings, None)?;
        checks.budget.follow(main, 1.0);
        Ok(Self { copy, settings, checks, horizon: clock.t + reach.copysign(clock.direction) })
    }

    fn check(&mut self, main: &Run, model: &mut Model) -> Result<Option<Objection>> {
        let (task, t) = (main.task(), main.t());
        let (first, y) = (main.record().growth.columns[0].past.t, main.state());
        main.lend_modes(model);
        // A missed pulse outranks other doubts. It is sought first, and again with the calls that the other checks leave.
        let by_time = |end: f64| Chord { n: task.n, times: [first, end], states: [y, y] };
        let search = ChordSearch { stepped: main.stepped(), ..self.search(main, by_time(t)) };
        if let Some(pulse) = search.find_earlier(model)? {
            return Ok(Some(pulse));
        }
        if let Some(pulse) = self.scan(main, model, by_time(t), FIRST_SCAN)? {
            return Ok(Some(pulse));
        }
        let doubt = self.check_columns(main, model)?;
        let (end, drifted) = (self.copy.t(), self.drifted_state(y)?);
        if *drifted != *y && (end - t).abs() > LEAST_CHORD * self.longest_step(main) {
            let by_clocks = Chord { n: task.n, times: [t, end], states: [y, &drifted] };
            if let Some(pulse) = self.scan(main, model, by_clocks, FIRST_SCAN)? {
                return Ok(Some(pulse));
            }
        }
        Ok(self.scan(main, model, by_time(end), 1.0)?.or(doubt))
    }

    fn check_columns(&mut self, main: &Run, model: &mut Model) -> Result<Option<Objection>> {
        let t = main.t();
        self.advance(model)?;
        let subject = &mut Subject { run: &self.copy, model: model.reborrow(), settings: &self.settings };
        self.checks.finish(subject)?;
        subject.run = main;
        match self.checks.doubt.or_else(|| self.lone_loss(t)) {
            None if hidden_growth::can_hide_growth(main) && main.steps() > 0 => {
                let (budget, times) = (&mut self.checks.budget, [t, self.horizon]);
                let calls = budget.left(Account::HiddenGrowth);
                budget
                    .charge(Account::HiddenGrowth, subject.model.meter, || hidden_growth::check(subject, times, calls))
            }
            None if main.task().kind != Kind::Flow => Ok(frozen::after_look_ahead(main, &self.copy)),
            doubt => Ok(doubt),
        }
    }

    /// Takes steps for as long as the screening has any use for them.
    fn advance(&mut self, model: &mut Model) -> Result<()> {
        let Self { copy, settings, checks, horizon } = self;
        let mut call = copy.begin(model, settings, *horizon)?;
        while let (None, Some(of_orbit)) = (checks.doubt, &checks.of_orbit) {
            let (screenings, is_comparing) = (of_orbit.screening.count(), of_orbit.screening.is_comparing());
            let is_over = screenings >= SCREENINGS || checks.budget.left(Account::StepScans) <= 0.0;
            if copy.t() == call.tend || (is_over && !is_comparing && screenings > 0) {
                break;
            }
            call.attempts = 0;
            // The scans' account also pays for the steps, so that a dear model's look ahead is short.
            let (meter, step) = (model.meter, || copy.advance(model.reborrow(), settings, &mut call, 1));
            match checks.budget.charge(Account::StepScans, meter, step) {
                Ok(()) => checks.look(&mut Subject { run: copy, model: model.reborrow(), settings }).map(drop)?,
                Err(error) if screenings == 0 || matches!(error, Error::Stopped { .. }) => return Err(error),
                // What lies ahead is no fault of the run so far.
                Err(_) => break,
            }
        }
        Ok(())
    }

    /// The state `y`, with the variables that have only drifted one way as they are ahead. A clock among them may time a pulse.
    fn drifted_state(&self, y: &[f64]) -> Result<Buffer> {
        let mut drifted = Buffer::copy_of(y)?;
        for (i, (y, &end)) in drifted.iter_mut().zip(self.copy.state()).enumerate() {
            if self.checks.ranges().is_some_and(|ranges| (end - *y).abs() >= ranges.width(i)) {
                *y = end;
            }
        }
        Ok(drifted)
    }

    fn longest_step(&self, main: &Run) -> f64 {
        main.stepped().longest.max(self.copy.stepped().longest)
    }

    fn search<'a>(&self, main: &'a Run, chord: Chord<'a>) -> ChordSearch<'a> {
        // The pulses before the first that was met have a search of their own.
        let stepped =
            Stepped { longest: self.longest_step(main), was_rough: true, first_pulse: None, ..main.stepped() };
        ChordSearch { chord, stepped, threshold: pulses::threshold(main, &self.settings) }
    }

    /// Scans a `chord` with this `share` of the calls that are left for that.
    fn scan(&mut self, main: &Run, model: &mut Model, chord: Chord, share: f64) -> Result<Option<Objection>> {
        if main.task().kind != Kind::Flow {
            return Ok(None);
        }
        main.lend_modes(model);
        let (search, calls) = (self.search(main, chord), share * self.checks.budget.left(Account::Chord));
        self.checks.budget.charge(Account::Chord, model.meter, || search.find(model, calls))
    }

    /// Objects to a column that was annihilated before `t` if unlike units can explain that, unless the copy loses it again.
    fn lone_loss(&self, t: f64) -> Option<Objection> {
        let (extents, task, record) = (self.checks.ranges()?.extents(), self.copy.task(), self.copy.record());
        let most = largest(extents);
        let is_graded = extents.iter().any(|&extent| extent > 0.0 && extent * PARALLEL < most);
        // A map's differences can lose one now and then, so only its latest step counts.
        let since = match task.kind {
            Kind::Map(dt) if task.offers.has_noisy_products() => record.clock.t - 0.5 * dt,
            _ => t,
        };
        let is_lone = record.growth.columns.iter().skip(1).any(|column| column.is_lost() && column.lost_at <= since);
        // The relative difference of −∞ from any exponent is 1.
        (is_graded && is_lone).then_some(Objection { t, doubt: Doubt::Units(1.0) })
    }
}
