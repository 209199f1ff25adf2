//! From a suspect attempt to the far side of a jump.
//!
//! The attempt's chord is searched for an edge. Ordinary steps then land ever nearer to it, each
//! aimed along the slope, until what is left is far below the tolerance. That is hopped, as a step of
//! its own, and the tangents get their kick.

use super::LastStep;
use super::step::Stepping;
use crate::error::{Error, Result};
use crate::events::{Edge, Edges, Lead, Line, Probe, Scanner, Signal};
use crate::frame::factor;
use crate::integrators::Integrator;
use crate::numbers::largest;
use crate::problem::{Instant, Operator, Stop};
use crate::record::{Span, least_step};

/// Or if it is this share of the last one: in a decaying orbit jumps shrink, but their kicks do not.
const LEAST_SEQUEL: f64 = 1e-3;
/// A step aims at most this share short of the edge.
const SHORTFALL: f64 = 0.1;
/// The hop is at most this many steps times the tolerance.
const HOP: f64 = 1e-2;
/// If this many approaches have not got there, rounding is in the way, and this share of a step is hopped.
const MOST_TRIES: u64 = 16;
const LONG_HOP: f64 = 1e-6;
/// Within this many of the least steps, the rounding of t and y blurs the edge.
const BLUR: f64 = 32.0;
/// A thin layer is crept through, in at most this many steps, and leaves the run vigilant for as many.
const LAYER_STEPS: u64 = 400;
/// An edge within this share of a chord's start may be one that the orbit is leaving.
const AT_START: f64 = 1e-2;
/// A chord that is this share of a step is as good as the orbit.
const SHORT_CHORD: f64 = 1e-4;

impl<I: Integrator> Stepping<'_, '_, I> {
    fn usual_step(&self) -> f64 {
        let edges = &self.control.events;
        self.record
            .clock
            .proposal
            .max(edges.lead.usual_step)
            .min(self.settings.max_step)
            .min(edges.pulses.largest_step())
    }

    /// The first edge within `length` along `edges.velocity`, searched in `pieces`.
    fn search(&mut self, signal: Signal, (length, pieces): (f64, u32)) -> std::result::Result<Option<Edge>, Stop> {
        let (step, unit) = (self.usual_step(), self.control.frame_tolerance);
        let (edges, atol, y) = (&mut self.control.events, &self.control.tolerances.atol, self.integrator.y());
        let line = Line { from: Instant { t: self.record.clock.t, y }, velocity: &edges.velocity };
        let sequel = if edges.last_jump > 0.0 { LEAST_SEQUEL * edges.last_jump } else { f64::MAX };
        // Below this, the stairs of terms that cancel look like jumps.
        let rounding = 1e3 * f64::EPSILON * self.control.divergence.peak().max(largest(y));
        let floor = |i: usize| match signal {
            Signal::Matrix => Scanner::LEAST_EFFECT * unit.max(1e-7) / step,
            Signal::Field => (Scanner::LEAST_EFFECT
                * (atol[i].max(rounding.min(self.settings.atol_of(i))) + self.settings.rtol * y[i].abs())
                / step)
                .min(sequel)
                .max(1e3 * f64::EPSILON * (y[i].abs() / step + self.integrator.size_of_terms(i))),
        };
        let operator = &mut Operator { system: self.system.reborrow(), store: &mut self.control.store };
        let expects_layer = edges.lead.width > 0.0;
        for piece in 0..pieces {
            let ends = [piece, piece + 1].map(|end| length * (f64::from(end) / f64::from(pieces)));
            if let Some(edge) = edges.scanner.locate(operator, (signal, line), ends, expects_layer, floor)? {
                let is_known = !edge.is_sharp || edges.lead.tries > 0;
                if is_known || edges.scanner.stands_alone(operator, (signal, line), edge, length / 256.0)? {
                    return Ok(Some(edge));
                }
            }
        }
        Ok(None)
    }

    fn aim_along_slope(&mut self) {
        self.control.events.velocity.copy_from_slice(self.integrator.dydt());
    }

    /// Searches an attempt for the signals that are `suspect`. If it returns true, the attempt is void.
    #[cold]
    pub fn inspect(&mut self, (span, tend): (Span, f64), (suspect, has_failed): ([bool; 2], bool)) -> Result<bool> {
        let stopped = |Stop| Error::Stopped { t: span.t };
        for signal in [Signal::Field, Signal::Matrix] {
            if !suspect[signal as usize] || (signal == Signal::Field && self.integrator.y().is_empty()) {
                continue;
            }
            let ends = self.integrator.y().iter().zip(self.integrator.trial_y());
            self.control.events.velocity.iter_mut().zip(ends).for_each(|(v, (from, to))| *v = (to - from) / span.h);
            let is_thorough =
                self.record.clock.retrying || self.control.events.is_vigilant(signal, self.record.statistics.steps);
            let extent = (span.h, if is_thorough { 4 } else { 1 });
            let mut edge = self.search(signal, extent).map_err(stopped)?;
            // Stages that chatter about a surface may end on the near side of it, and even pass the error test.
            let is_doubtful =
                edge.map_or(has_failed || is_thorough, |edge| edge.before.abs() < AT_START * span.h.abs());
            if is_doubtful && signal == Signal::Field {
                let is_short = span.h.abs() <= SHORT_CHORD * self.usual_step() + BLUR * least_step(span.t);
                if edge.is_none() || !is_short {
                    self.aim_along_slope();
                    let along_slope = self.search(signal, (span.h, 1)).map_err(stopped)?;
                    if edge.is_some() && along_slope.is_none() {
                        self.set_lead((signal, 0.0), span.t + 0.25 * span.h, span.end);
                        return Ok(true);
                    }
                    edge = along_slope;
                }
            }
            if let Some(edge) = edge {
                return self.close_in((signal, edge), SHORTFALL, (span.end, tend)).map(|()| true);
            }
        }
        Ok(false)
    }

    /// Looks again for the edge ahead, from the goal that has been reached.
    #[cold]
    pub fn follow_lead(&mut self, tend: f64) -> Result<()> {
        let (t, lead) = (self.record.clock.t, self.control.events.lead);
        let length = (2.0 * (lead.horizon - t).abs()).min((tend - t).abs()) * self.record.clock.direction;
        self.aim_along_slope();
        match self.search(lead.signal(), (length, 1)).map_err(|Stop| Error::Stopped { t })? {
            Some(edge) => {
                // The slope misses by the square of the distance.
                let shortfall = SHORTFALL.min(edge.before.abs() / self.usual_step());
                self.close_in((lead.signal(), edge), shortfall, (t + edge.after, tend))
            }
            None => {
                let creeps = lead.width > 0.0 && lead.tries < LAYER_STEPS && (lead.horizon - t) * length > 0.0;
                self.set_lead((lead.signal(), lead.width), t + self.creep(lead.width), lead.horizon);
                self.control.events.lead.is_active = creeps;
                if lead.width > 0.0 && !creeps {
                    self.control.events.lead = Lead::default();
                }
                Ok(())
            }
        }
    }

    /// Hops over `edge`, or sets a goal short of it.
    fn close_in(&mut self, (signal, edge): (Signal, Edge), shortfall: f64, (past, tend): (f64, f64)) -> Result<()> {
        let (t, step, distance) = (self.record.clock.t, self.usual_step(), edge.before.abs());
        let (vigilance, blur) = (&mut self.control.events.vigilant_until[signal as usize], BLUR * least_step(t));
        let mut short = if signal == Signal::Matrix { 0.0 } else { shortfall * distance };
        let width = if edge.is_sharp { 0.0 } else { (edge.after - edge.before).abs() };
        if edge.is_sharp {
            *vigilance = Edges::ALWAYS;
            if let Some(differences) = self.control.store.differences.as_mut().filter(|_| signal == Signal::Field) {
                differences.wary_size = differences.wary_size.or(Some(f64::MAX));
                self.forget();
            }
            let tolerance = self.control.frame_tolerance;
            let hop =
                if self.control.events.lead.tries >= MOST_TRIES { LONG_HOP } else { LONG_HOP.min(HOP * tolerance) };
            if distance <= hop * step + blur {
                (self.control.events.lead, self.record.clock.proposal) = (Lead::default(), step);
                self.hop((signal, edge), step, tend)?;
                self.control.tolerances.reset(self.settings, self.integrator.y());
                return Ok(());
            }
            short = short.max(0.5 * (hop * step + blur));
        } else {
            *vigilance = (*vigilance).max(self.record.statistics.steps + LAYER_STEPS);
        }
        let stride = (distance - short).max(self.creep(width).abs()).copysign(self.record.clock.direction);
        self.set_lead((signal, width), t + stride, past + (short + width + blur).copysign(stride));
        Ok(())
    }

    /// A step with which the error test cannot miss a layer of this width.
    fn creep(&self, width: f64) -> f64 {
        (0.2 * width).max(2.0 * least_step(self.record.clock.t)) * self.record.clock.direction
    }

    fn set_lead(&mut self, (signal, width): (Signal, f64), goal: f64, horizon: f64) {
        let (tries, steps) = (self.control.events.lead.tries + 1, self.record.statistics.steps);
        let (usual_step, is_in_matrix) = (self.usual_step(), signal == Signal::Matrix);
        self.control.events.lead =
            Lead { is_active: true, tries, usual_step, steps, is_in_matrix, width, goal, horizon };
    }

    /// Moves to the far side of `edge`, but not past `tend`.
    fn hop(&mut self, (signal, edge): (Signal, Edge), step: f64, tend: f64) -> Result<()> {
        let (t, direction, is_first) =
            (self.record.clock.t, self.record.clock.direction, self.record.statistics.steps == 0);
        let stopped = |Stop| Error::Stopped { t };
        self.integrator.catch_up(&mut self.record.growth)?;
        let edges = &mut self.control.events;
        let mut width = edges.pulses.gap(t + edge.after);
        let (mut tau, mut is_kicked) = (edge.after, false);
        if signal == Signal::Field {
            let operator = &mut Operator { system: self.system.reborrow(), store: &mut self.control.store };
            let (probe, surface) = (&mut Probe { operator, scanner: &mut edges.scanner }, &mut edges.surface);
            let line = Line { from: Instant { t, y: self.integrator.y() }, velocity: &edges.velocity };
            // Steps may be far shorter than the time in which the field changes.
            let scale = width.map_or(step, |gap| (0.1 * gap).clamp(step, 100.0 * step));
            tau = surface.meet(probe, line, edge, direction * scale).map_err(stopped)?;
            // An orbit that starts on the surface has no past, and may well leave along it.
            let (turns_back, runs_along) = surface.holds(probe).map_err(stopped)?;
            if turns_back || (runs_along && !is_first) {
                return Err(Error::Sliding { t });
            }
            let ends_a_pulse = width.map_or(Ok(false), |gap| surface.ends_a_pulse(probe, gap)).map_err(stopped)?;
            if !is_first {
                let r = &mut self.control.kick_factor;
                self.integrator.write_q(true, &mut |isa, frame, q| {
                    for x in q.chunks_exact_mut(frame.ld) {
                        let delay = surface.delay(probe, &x[..frame.n]).map_err(stopped)?.unwrap_or(0.0);
                        let jumps = surface.before.iter().zip(surface.after.iter());
                        x.iter_mut().zip(jumps).for_each(|(x, (before, after))| *x += (before - after) * delay);
                        is_kicked |= delay != 0.0;
                    }
                    factor(isa, frame, q, r);
                    Ok(())
                })?;
                self.record.multiply(r);
            }
            width = width.filter(|_| ends_a_pulse || !is_kicked);
            if is_kicked {
                edges.last_jump = edge.size.abs();
                let size = largest(self.integrator.y()) + step * largest(&surface.before).max(largest(&surface.after));
                self.control.tolerances.orbit_size = size;
                self.control.store.differences.iter_mut().for_each(|differences| differences.wary_size = Some(size));
            }
        }
        // Two edges that differ by rounding are one.
        let width = width.filter(|&width| width > 1e-9 * step + 1e3 * least_step(t));
        let end = if (tend - (t + tau)) * direction <= 0.0 { tend } else { t + tau };
        edges.pulses.note((end, self.record.statistics.steps + 1), edge, width, step);
        self.integrator.y_mut().iter_mut().zip(edges.velocity.iter()).for_each(|(y, velocity)| *y += tau * velocity);
        let chatters = is_kicked && edges.chatter.note(t);
        self.record.statistics.crossings += 1;
        self.record.finish_step(end);
        self.record.clock.set_anchor();
        (self.record.clock.retrying, self.control.last_step) = (false, LastStep::Hop(Span::between(t, end)));
        self.forget();
        if chatters { Err(Error::Sliding { t: end }) } else { Ok(()) }
    }
}
