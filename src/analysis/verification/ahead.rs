//! Verification on request, over a stretch ahead of a solver's run.

use super::pulses::{self, Chord, Pulse};
use super::{Verification, is_dear};
use crate::error::{Doubt, Error, Result};
use crate::numbers::largest;
use crate::problem::{Form, Kind, System};
use crate::record::Settings;
use crate::run::Run;
use crate::solver::Solver;
use qrflow_kernels::memory::Buffer;

/// This many screenings take about 300 steps, which is some twenty turns of an orbit, and more if the steps are very short.
const SCREENINGS: u64 = 25;
/// A large stiff system gets only a few, which cost about as much as a short run.
const DEAR_SCREENINGS: u64 = 3;
/// The look ahead is no longer than the run so far, or than this many of its longest steps. A run that has not moved
/// has no such scale, and only the number of screenings bounds it.
const MOST_STEPS: f64 = 3000.0;
const UNBOUNDED: f64 = 1e100;
/// A pulse is held against points a step to either side, so a scan needs a line of several steps.
const LEAST_CHORD: f64 = 8.0;
/// In units that are this far apart, a step can leave columns parallel to within the rounding of its products.
const PARALLEL: f64 = 1e12;

impl<S: System> Solver<S> {
    /// Compares the tangent flow over a stretch ahead with orbits that start nearby, and returns their relative
    /// difference. The solver is left as it was.
    ///
    /// If the exponents would be off, the result is [`Error::BadJacobian`] or [`Error::Unverified`]. A linear system
    /// has no orbits, and is only scanned for pulses.
    pub fn verify(&mut self) -> Result<f64> {
        let mut discrepancy = 0.0;
        self.verify_into(&mut discrepancy).map(|()| discrepancy)
    }

    /// The same, with the `discrepancy` also after a failure of the verification.
    pub(crate) fn verify_into(&mut self, discrepancy: &mut f64) -> Result<()> {
        let (main, system, settings) = self.live()?;
        let (task, record, stepped) = (main.task(), main.record(), main.stepped());
        let (first, t, sign) = (record.growth.columns[0].past.t, record.clock.t, 1f64.copysign(record.clock.direction));
        let reach = match task.kind {
            Kind::Map(dt) => MOST_STEPS * dt,
            _ if t == first => UNBOUNDED,
            _ => (t - first).abs().max(MOST_STEPS * stepped.longest),
        };
        // At rest, implicit steps would be so long that no nearby orbit could show the growth in one.
        let rate = record.growth.columns[0].average(record.growth.columns[0].origin, t).map_or(0.0, f64::abs);
        let max_step = settings.max_step.min(if rate.is_finite() { 1.0 / rate } else { f64::INFINITY });
        let settings = &Settings { max_step, ..settings.duplicate()? };
        let (mut run, mut drifted) = (main.duplicate(settings)?, Buffer::copy_of(main.state())?);
        let mut verdict = Ok(());
        *discrepancy = 0.0;
        if task.form.has_field() {
            let mut verification = Verification::new(&run, settings, f64::INFINITY, false)?;
            verification.schedule.is_thorough = true;
            let mut call = run.begin(&system.call_table(), settings, t + sign * reach)?;
            let mut look_ahead = || {
                while run.record().clock.t != call.tend
                    && !verification.has_failed()
                    && (verification.screenings() < if is_dear(&run) { DEAR_SCREENINGS } else { SCREENINGS }
                        || verification.evidence.comparison.is_some())
                {
                    call.attempts = 0;
                    match run.advance(system.call_table(), settings, &mut call, 1) {
                        Ok(()) => verification.look(&run, system, settings).map(drop)?,
                        // What lies ahead is no fault of the run so far, if enough has been seen before it.
                        Err(error) if verification.screenings() == 0 || matches!(error, Error::Stopped { .. }) => {
                            return Err(error);
                        }
                        Err(_) => break,
                    }
                }
                verification.finish(&run, system, settings)
            };
            let outcome = look_ahead().and_then(|()| refuse_lone_loss(&run, t, verification.ranges.extents()));
            *discrepancy = verification.discrepancy;
            for (i, (y, &end)) in drifted.iter_mut().zip(run.state()).enumerate() {
                *y = if (end - *y).abs() >= verification.ranges.width(i) { end } else { *y };
            }
            match outcome {
                // A pulse would explain it, and has a plainer remedy.
                Err(Error::Unverified { .. }) => verdict = outcome,
                _ => outcome?,
            }
        } else {
            // It must be a system that can run.
            run.begin(&system.call_table(), settings, t)?;
        }
        if task.kind != Kind::Flow {
            return verdict.and_then(|()| refuse_collapse(main, &run));
        }
        let (end, ahead) = (run.record().clock.t, run.stepped());
        // The pulses before the first that was met are too few to matter in a long run.
        let stepped = crate::drivers::Stepped {
            longest: stepped.longest.max(ahead.longest),
            was_rough: true,
            first_pulse: None,
            ..stepped
        };
        // A pulse may be timed by t, or by a clock among the variables, which has only drifted one way.
        let by_time = Chord { n: task.n, times: [first, end], states: [main.state(); 2] };
        let by_clocks = Chord { n: task.n, times: [t, end], states: [main.state(), &drifted] };
        let has_clocks = *drifted != *main.state() && (end - t).abs() > LEAST_CHORD * stepped.longest;
        for chord in [by_time, by_clocks].into_iter().take(1 + usize::from(has_clocks)) {
            pulses::find(system, None, chord, stepped, settings.frame_tolerance(task.form))?
                .map_or(Ok(()), Pulse::refuse)?;
        }
        verdict
    }
}

/// Refuses an annihilated column if these `extents` can explain it, unless the run `ahead` of `t` confirms it.
fn refuse_lone_loss(ahead: &Run, t: f64, extents: &[f64]) -> Result<()> {
    let (most, task, record) = (largest(extents), ahead.task(), ahead.record());
    let is_graded = extents.iter().any(|&extent| extent > 0.0 && extent * PARALLEL < most);
    // A map's differences can lose one now and then, so only its latest step counts.
    let since = match (task.kind, task.form) {
        (Kind::Map(dt), Form::Field) => record.clock.t - 0.5 * dt,
        _ => t,
    };
    let is_lone = record.growth.columns.iter().skip(1).any(|column| column.is_lost() && column.lost_at <= since);
    if is_graded && is_lone { Err(Error::Unverified { t, doubt: Doubt::Units(1.0) }) } else { Ok(()) }
}

/// Refuses a map that stands on a repelling point `ahead`, if its growth so far shows that it came from elsewhere.
fn refuse_collapse(run: &Run, ahead: &Run) -> Result<()> {
    let (column, t) = (&run.record().growth.columns[0], run.record().clock.t);
    let rate = ahead.record().growth.columns[0].average(column.mark(t), ahead.record().clock.t).unwrap_or(0.0);
    let has_moved = column.average(column.past, t).is_some_and(|mean| (mean - rate).abs() > 0.1 * rate);
    let is_frozen = !run.state().is_empty() && run.state() == ahead.state() && rate > 0.0 && has_moved;
    if is_frozen { Err(Error::Unverified { t, doubt: Doubt::Frozen }) } else { Ok(()) }
}
