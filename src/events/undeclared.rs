//! When and where to search for a surface that nobody has declared.
//!
//! A search costs a few evaluations. So until a run has met a jump, it searches only the attempts whose error is
//! unexpectedly large, and a sample of the rest. From then on it searches every attempt.

use super::discontinuity::{Discontinuity, Scanner, Shape};
use super::landing::{Approach, blur};
use super::probe::{Line, Path, Signal};
use super::surface::Indicator;
use super::{Events, Finding, Site};
use crate::error::Result;
use crate::integrators::{Part, Verdict};
use crate::numbers::largest;
use crate::problem::Instant;
use crate::record::{Record, Span};
use std::ops::ControlFlow;

/// A squared error above this is a surprise: the controller aims a smooth problem's error at about
/// 0.3, and this is ten tolerances.
pub const FAR_OFF: f64 = 100.0;
/// So is one this many times that of the last step. A step that doubles raises it by 2¹⁶ at most.
pub const LEAP: f64 = 1e6;
/// A smooth problem hardly ever has a squared error above this, which is a thousand tolerances.
pub const ROUGH: f64 = 1e6;
/// Every attempt of the first steps is searched, for an orbit that starts beside a surface.
const FIRST_STEPS: u64 = 16;
/// Then accepted and rejected attempts are searched at these periods. A search costs half a step of
/// DOP853, so the first is 0.5% of a run and the second less. They are prime, to keep time with no cycle.
const STEP_PERIOD: u64 = 101;
const REJECTION_PERIOD: u64 = 11;
/// A jump that is too small for the tolerance still counts if it is this share of the last one. In a
/// decaying orbit the jumps shrink, but their saltation matrices do not (the spring in c-tests/jumps.c).
const LEAST_SEQUEL: f64 = 1e-3;
/// Terms that cancel leave stairs of up to this many roundings of their size, which are no jumps.
const STAIRS: f64 = 1e3 * f64::EPSILON;
/// A jump of the Jacobian is looked for only to this tolerance, which finite differences can still meet.
const LEAST_MATRIX_TOLERANCE: f64 = 1e-7;
/// A thorough search cuts the step in pieces, so that its 17 points are closer than any pair's stages.
const THOROUGH_PIECES: u32 = 4;
/// A jump within this share of a chord's start may be one that the orbit is leaving, and only the chord meets.
const AT_START: f64 = 1e-2;
/// The chord of a good step of this share of the usual one is off the orbit by its square, which is the default tolerance.
const SHORT_CHORD: f64 = 1e-4;

#[derive(Clone, Copy, Default)]
pub struct Suspicion {
    /// For the field and for the matrix, every attempt is searched until this count of steps.
    pub vigilant_until: [u64; 2],
    /// The size of the last jump that the tangents felt, or 0.
    pub last_jump: f64,
    pub last_squared_error: f64,
}

impl Suspicion {
    /// For good, and within the range of a checkpoint's counts.
    pub const ALWAYS: u64 = 1 << 61;

    pub fn note_crossing(&mut self, jump: Indicator, is_timed: bool, has_saltation: bool) {
        // The error test cannot overlook a kink that the state runs into.
        if jump.signal == Signal::Field || is_timed {
            self.vigilant_until[jump.signal as usize] = Self::ALWAYS;
        }
        if jump.signal == Signal::Field && has_saltation {
            self.last_jump = jump.jump.abs();
        }
    }

    #[inline(always)]
    fn is_vigilant(&self, signal: Signal, steps: u64, approach: &Approach) -> bool {
        steps < self.vigilant_until[signal as usize] || (approach.tries > 0 && approach.signal == signal)
    }

    #[inline(always)]
    pub fn suspects(&mut self, verdict: Verdict, record: &Record, approach: &Approach) -> [bool; 2] {
        let (steps, rejections) = (record.statistics.steps, record.statistics.rejections);
        let [field, matrix] = match verdict {
            Verdict::Passed { squared_error, .. } => {
                let last = std::mem::replace(&mut self.last_squared_error, squared_error);
                let leaps = squared_error > LEAP * last + 1.0 / LEAP && steps > FIRST_STEPS;
                [leaps || steps <= FIRST_STEPS || steps.is_multiple_of(STEP_PERIOD), leaps]
            }
            Verdict::Failed { squared_error, part } => {
                let (is_far_off, retrying) = (squared_error > FAR_OFF, record.clock.retrying);
                let is_sampled = rejections <= FIRST_STEPS || rejections.is_multiple_of(REJECTION_PERIOD);
                [is_far_off || retrying || is_sampled, retrying || (is_far_off && part != Part::State)]
            }
            Verdict::NotFinite(_) => return [false; 2],
        };
        let is_vigilant = |signal| self.is_vigilant(signal, steps, approach);
        [field || is_vigilant(Signal::Field), matrix || is_vigilant(Signal::Matrix)]
    }
}

impl Events {
    /// The first discontinuity within `length` along the line, or along the attempt's dense output.
    pub(super) fn search(
        &mut self,
        site: &mut Site,
        signal: Signal,
        length: f64,
        (pieces, is_on_orbit): (u32, bool),
    ) -> Result<Option<Discontinuity>> {
        let (step, stopped, y) = (self.usual_step(site), site.stopped(), site.integrator.y());
        let line = Line { from: Instant { t: site.record.clock.t, y }, velocity: &self.velocity };
        let sequel = if self.suspicion.last_jump > 0.0 { LEAST_SEQUEL * self.suspicion.last_jump } else { f64::MAX };
        let stairs = STAIRS * site.settings.hidden_terms * site.peak.max(largest(y));
        let floor = |i: usize| {
            if signal == Signal::Matrix {
                return Scanner::LEAST_EFFECT * site.tolerance.max(LEAST_MATRIX_TOLERANCE) / step;
            }
            let tolerance = site.atol[i].max(stairs.min(site.settings.atol_of(i))) + site.settings.rtol * y[i].abs();
            let rounding = STAIRS * (y[i].abs() / step + site.integrator.size_of_terms(i));
            (Scanner::LEAST_EFFECT * tolerance / step).min(sequel).max(rounding)
        };
        let (scanner, operator, source) = (
            &mut self.scanner,
            &mut site.operator,
            (signal, if is_on_orbit { Path::Orbit(&self.dense) } else { Path::Line(line) }),
        );
        for piece in 0..pieces {
            let ends = [piece, piece + 1].map(|end| length * (f64::from(end) / f64::from(pieces)));
            let Some(found) =
                scanner.locate(operator, source, ends, self.approach.width > 0.0, floor).map_err(stopped)?
            else {
                continue;
            };
            // The noise of differences passes for a layer. A true one shows in f, or fails the steps that meet it.
            if found.shape == Shape::Layer && signal == Signal::Matrix && operator.store.differences.is_some() {
                continue;
            }
            let flight = [0.25 * step.copysign(length), floor(found.row) * step / Scanner::LEAST_EFFECT];
            if scanner.is_rounding(operator, source, found).map_err(stopped)?
                || scanner.is_on_stairs(operator, source, found, flight).map_err(stopped)?
            {
                continue;
            }
            let is_known = self.approach.tries > 0 && self.approach.width == 0.0;
            if is_known || scanner.stands_alone(operator, source, found, length / 256.0).map_err(stopped)? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// Searches an attempt for the signals that are `suspect`.
    pub(super) fn inspect_undeclared(
        &mut self,
        site: &mut Site,
        span: Span,
        has_passed: bool,
        mut suspect: [bool; 2],
    ) -> Result<Finding> {
        let mut layer = None;
        for signal in [Signal::Field, Signal::Matrix] {
            if !suspect[signal as usize] || (signal == Signal::Field && !self.has_state()) {
                continue;
            }
            let found = match self.search_attempt(site, signal, span, has_passed)? {
                ControlFlow::Continue(Some(found)) => found,
                ControlFlow::Continue(None) => continue,
                ControlFlow::Break(finding) => return Ok(finding),
            };
            if found.shape == Shape::Jump {
                return self.close_in(site, signal, found, span.h, span.end);
            }
            if signal == Signal::Field && site.operator.store.smears_kinks() {
                return Ok(Finding::MayJump);
            }
            // A kink of f is a jump of the Jacobian, and from close by it looks like a layer.
            suspect[Signal::Matrix as usize] = true;
            layer = layer.or(Some((signal, found)));
        }
        layer.map_or(Ok(Finding::Nothing), |(signal, found)| self.close_in(site, signal, found, span.h, span.end))
    }

    /// Searches the chord of an attempt, or its tangent where the chord is in doubt.
    fn search_attempt(
        &mut self,
        site: &mut Site,
        signal: Signal,
        span: Span,
        has_passed: bool,
    ) -> Result<ControlFlow<Finding, Option<Discontinuity>>> {
        let ends = site.integrator.y().iter().zip(site.integrator.trial_y());
        self.velocity.iter_mut().zip(ends).for_each(|(velocity, (from, to))| *velocity = (to - from) / span.h);
        let is_thorough = site.record.clock.retrying
            || self.suspicion.is_vigilant(signal, site.record.statistics.steps, &self.approach);
        // The dense output of a step that has passed is as good a guide as the chord, and costs little more.
        let is_on_orbit = has_passed && is_thorough && self.has_state();
        if is_on_orbit {
            self.dense.take(site.integrator, span);
        }
        let on_chord =
            self.search(site, signal, span.h, (if is_thorough { THOROUGH_PIECES } else { 1 }, is_on_orbit))?;
        // Stages that go to and fro across a surface may end on its near side, and even pass the error test.
        let is_doubtful =
            on_chord.map_or(!has_passed || is_thorough, |found| found.before.abs() < AT_START * span.h.abs());
        let is_short =
            span.h.abs() <= blur(span.t) + if has_passed { SHORT_CHORD * self.usual_step(site) } else { 0.0 };
        if !is_doubtful || !self.has_state() || (on_chord.is_some() && is_short) {
            return Ok(ControlFlow::Continue(on_chord));
        }
        self.use_tangent_as_line(site);
        let on_tangent = self.search(site, signal, span.h, (1, false))?;
        if on_chord.is_some() && on_tangent.is_none() {
            // The orbit leaves the surface and comes back later in the step. A shorter one will tell where.
            self.set_goal(site, (signal, 0.0), span.t + 0.25 * span.h, span.end);
            return Ok(ControlFlow::Break(Finding::Ahead));
        }
        Ok(ControlFlow::Continue(on_tangent))
    }
}
