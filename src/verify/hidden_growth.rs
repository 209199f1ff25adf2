//! Looks for a mode that the columns lack, and that outgrows the last of them.
//!
//! A mode that has decayed out of the columns is no part of the error test. If it later turns unstable, steps that do not
//! resolve it go on damping it, whatever the pair. And where it has variables of its own, its entries may have underflowed.
//! Nearby orbits that are displaced along the columns lack it too.
//!
//! So a copy of the run goes ahead with one more column. That is generic, and has every mode, so its error test resolves
//! each until it has decayed. Nothing is hidden if the copy's steps come up to the run's, or the fresh column falls behind.
//! Nor is it if the copy's matrix shows that all fast modes decay, which spares a large system most of the work.

use super::budget::{Account, Budget};
use super::checks::{Objection, Subject};
use crate::error::{Doubt, Error, Result};
use crate::frame::generic_column;
use crate::integrators::Interpolated;
use crate::method::Pair;
use crate::model::Kind;
use crate::record::Settings;
use crate::run::Run;
use crate::task::Task;
use ndarray::{ArrayView2, ArrayViewMut2, ShapeBuilder};
use qrflow_kernels::memory::Buffer;
use std::f64::consts::LN_2;

/// A one-call run is checked after each of this many parts of its time but the last.
const PARTS: u32 = 10;
/// The checks after these parts are made at any cost. One leaves a slow mode the time to show, and one finds a late mode.
const OWED: [u32; 2] = [7, 9];
/// A check takes about this many steps, until one has been made to tell.
const USUAL_STEPS: f64 = 30.0;

/// Each mode has a share of about 1/√n in a generic column, which is above this for any n that fits in memory.
const FIRST_TOLERANCE: f64 = 1e-4;
/// As the column sheds the modes that decay, the share of one that does not rises, and so may the tolerance.
const LOOSEST_TOLERANCE: f64 = 1e-2;
/// Once the copy's steps are this share of the run's, the run's damp no lasting mode by more than about 0.1% each.
const RESOLVED: f64 = 0.7;
/// The fresh column has fallen behind once it has lost this much in log R. A mode with a share of 1e-3 would rule it by then.
const SETBACK: f64 = 7.0;
/// Its gain is measured over spans in which the elapsed time grows by at most this factor. Where small variables drive large
/// ones it grows as a power of t, and t⁷ gains less than `DAMPED_GAIN` in such a span.
const SPAN: f64 = 4.0;
/// A gain of this much shows a mode that the steps damp. It would take the default tolerance to 1e-4.
const DAMPED_GAIN: f64 = 10.0;
/// A gain of this much shows a mode that has underflowed. Two exponents that are nearly equal gain on each other by chance, but so
/// far with no setback only once in a million times.
const LOST_GAIN: f64 = 50.0;
/// Below this an entry has lost its digits, or will in a few more steps.
const UNDERFLOW: f64 = 1e-300;

/// When a one-call run is checked.
#[derive(Default)]
pub struct HiddenGrowth {
    /// The parts of its time that have been seen to.
    parts: u32,
    /// The calls that the last check took.
    price: Option<f64>,
}

/// With all n columns, no mode lies outside them. Nor does one outlast a column that a reset has annihilated.
pub fn can_hide_growth(run: &Run) -> bool {
    let Task { kind, n, p, .. } = run.task();
    kind == Kind::Flow && p < n && run.record().growth.columns[p - 1].lost_at.is_infinite()
}

impl HiddenGrowth {
    fn due(&self, end: f64) -> f64 {
        end * f64::from(self.parts + 1) / f64::from(PARTS)
    }

    /// Makes the checks that are due in a run from t = 0 to `end`. One implicit step may span several.
    pub fn look(&mut self, subject: &mut Subject, end: f64, budget: &mut Budget) -> Result<Option<Objection>> {
        let (run, meter) = (subject.run, subject.model.meter);
        while can_hide_growth(run) && self.parts + 1 < PARTS && self.due(end) <= run.t() {
            let (times, calls, before) = ([self.due(end), end], budget.left(Account::HiddenGrowth), meter.work());
            self.parts += 1;
            let price = self.price.unwrap_or(USUAL_STEPS * run.record().statistics.calls_in_attempt());
            if calls >= price || OWED.contains(&self.parts) {
                let found = budget.charge(Account::HiddenGrowth, meter, || check(subject, times, calls))?;
                self.price = Some(meter.work() - before);
                if found.is_some() {
                    return Ok(found);
                }
            }
        }
        Ok(None)
    }

    /// The steps until a check may be due. They may lengthen, so it pauses half way.
    pub fn steps_to_pause(&self, run: &Run, end: f64) -> u64 {
        let (clock, steps) = (&run.record().clock, run.steps());
        match can_hide_growth(run) && self.parts + 1 < PARTS {
            true if run.is_implicit() => 1,
            true => ((0.5 * (self.due(end) - clock.t) / clock.proposal) as u64).min(steps).max(1),
            false => u64::MAX,
        }
    }
}

/// How the fresh column does against the last of the run's, in log R.
struct Race {
    /// Its lead, and the largest so far. The length of a column may oscillate.
    lead: f64,
    best: f64,
    /// The elapsed time and the largest lead at the start of the present span.
    span_start: (f64, f64),
    /// Whether that rose in the span before.
    has_gained: bool,
}

impl Race {
    fn note(&mut self, elapsed: f64, lead: f64) {
        (self.lead, self.best) = (lead, self.best.max(lead));
        if elapsed > SPAN * self.span_start.0 {
            (self.has_gained, self.span_start) = (self.gain() > 0.0, (elapsed, self.best));
        }
    }

    fn gain(&self) -> f64 {
        self.best - self.span_start.1
    }

    fn is_gaining(&self) -> bool {
        self.has_gained || self.gain() > 0.0
    }

    fn is_lost(&self) -> bool {
        !self.lead.is_finite() || self.lead < self.best - SETBACK
    }
}

/// Races a fresh column between two times, of which the first lies in the run's last step. `calls` bounds only the search
/// for a mode that has underflowed, since short steps are themselves a cause for doubt.
pub fn check(subject: &mut Subject, [from, to]: [f64; 2], calls: f64) -> Result<Option<Objection>> {
    let Subject { run: main, model, settings } = subject;
    let own_step = if settings.fixed_step > 0.0 { settings.fixed_step } else { main.record().clock.last_size };
    let (mut settings, p) = (settings_of_copy(main, settings)?, main.task().p);
    let (mut copy, has_underflowed) = copy_with_fresh_column(main, &settings, from)?;
    copy.share_sparsity(main)?;
    let (from, mut call) = (copy.t(), copy.begin(model, &settings, to)?);
    let last = &main.record().growth.columns[p - 1];
    let decay = -last.average(last.past, main.t()).unwrap_or(0.0).min(0.0);
    let mut race = Race { lead: 0.0, best: 0.0, span_start: (0.0, 0.0), has_gained: false };
    while copy.t() != call.tend {
        match copy.advance(model.reborrow(), &settings, &mut call, 1) {
            Err(error @ (Error::Stopped { .. } | Error::OutOfMemory { .. })) => return Err(error),
            // Its tolerance is looser than the run's, so the fault is in the orbit ahead, which the run will meet itself.
            Err(_) => break,
            Ok(()) => {}
        }
        let record = copy.record();
        let (elapsed, step) = ((record.clock.t - from).abs(), record.clock.last_size);
        let growth = |j: usize| record.growth.log_since(j, 0.0, from);
        race.note(elapsed, growth(p) - growth(p - 1));
        let is_resolved = step >= RESOLVED * own_step || own_step * copy.fastest_lasting_mode(decay) <= 1.0;
        let doubt = match is_resolved {
            false if race.gain() > DAMPED_GAIN => Some(Doubt::DampedMode(step)),
            true if race.gain() > LOST_GAIN => Some(Doubt::LostMode),
            _ => None,
        };
        let is_spent = record.statistics.own_calls() as f64 > calls && !race.is_gaining();
        if doubt.is_some() || race.is_lost() || (is_resolved && (!has_underflowed || is_spent)) {
            return Ok(doubt.map(|doubt| Objection { t: from, doubt }));
        }
        // A new tolerance costs an evaluation, so it changes by factors of 2.
        let tolerance =
            (FIRST_TOLERANCE * (-race.lead / LN_2).floor().exp2()).clamp(FIRST_TOLERANCE, LOOSEST_TOLERANCE);
        if settings.own_frame_tolerance.replace(tolerance) != Some(tolerance) {
            call = copy.begin(model, &settings, to)?;
        }
    }
    Ok(None)
}

fn settings_of_copy(main: &Run, settings: &Settings) -> Result<Settings> {
    let max_step = main.stepped().bound.unwrap_or(f64::INFINITY).min(settings.max_step);
    let copy = Settings { own_frame_tolerance: Some(FIRST_TOLERANCE), max_step, ..settings.duplicate()? };
    // The copy measures any noise for itself, since its tolerances must allow for that.
    let known_precision = if main.precision().unwrap_or_default().is_plain() { f64::EPSILON } else { 0.0 };
    Ok(Settings { known_precision, fixed_step: 0.0, first_step: 0.0, step_limit: None, ..copy })
}

/// Returns the copy from the time `t`, and whether some variable has underflowed in all the columns that it takes over.
fn copy_with_fresh_column(main: &Run, settings: &Settings, t: f64) -> Result<(Run, bool)> {
    let (n, p) = (main.task().n, main.task().p);
    let (mut y, mut x) = (Buffer::zeroed(main.state().len())?, Buffer::zeroed(n * (p + 1))?);
    let (old, fresh) = x.split_at_mut(n * p);
    let mut take_point = |t: f64| {
        let q = ArrayViewMut2::from_shape((n, p).f(), &mut *old).ok();
        main.interpolate(t, Interpolated { q, log_r: None, state: (!y.is_empty()).then_some(&mut y) }).map(|()| t)
    };
    let t = take_point(t).or_else(|_| take_point(main.t()))?;
    generic_column(p, fresh);
    // Columns that the user has chosen may keep to a subspace on purpose.
    let has_underflowed =
        main.record().has_generic_columns && (0..n).any(|i| old[i..].iter().step_by(n).all(|x| x.abs() < UNDERFLOW));
    let pair = if main.is_implicit() { Pair::SparseRadau } else { main.method().1 };
    let columns = ArrayView2::from_shape((n, p + 1).f(), &x).expect("x has p + 1 columns");
    Ok((
        Run::start(main.task().beside(p + 1, pair), settings, t, &y, Some(columns))?.with_modes(main.modes()),
        has_underflowed,
    ))
}
