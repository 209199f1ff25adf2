//! The step across a surface: along f⁻ to it, through any reset, and along f⁺ until rounding can no
//! longer undo the crossing. An orbit that f⁺ does not take off the surface slides (Filippov), and has no
//! tangent flow.

use super::landing::Approach;
use super::passage::{Passage, Place};
use super::roots::Track;
use super::surface::{Indicator, ROUNDINGS};
use super::{Finding, Site, Surfaces};
use crate::error::{Cause, Error, Result};
use crate::infer::probe::{Line, Signal};
use crate::model::{Called, Instant, StoppedAt};
use crate::record::{Span, blur};

/// Another declared event within this share of a step is looked for at once, since f may jump there too.
pub const AT_ONCE: f64 = 1e-6;
/// An orbit slides only if it also does so with margins of these shares of a step. The last errs by its square.
const WIDER_MARGINS: [f64; 3] = [1e-10, 1e-8, 1e-6];

/// The step across may be as long as the rounding of t. The usual step at a reset must be this many times as long, to keep four digits.
const LEAST_STEP_IN_BLURS: f64 = 100.0;
/// A differenced Jacobian is taken this many short steps past a kink. Nearer to it, rounding hides which side is straight.
const CLEAR_OF_KINK: f64 = 16.0;

/// What a crossing did.
#[derive(Clone, Copy, Default)]
pub struct Effect {
    /// The time from the surface to the end of the step.
    pub off_surface: f64,
    /// −1 if the orbit has passed to the far side, and 1 if it has turned back or runs along the surface. With 0, g is to tell.
    pub side: f64,
    pub has_saltation: bool,
}

impl Effect {
    /// The time of the state at the end of the step. It is not before the start, and may be just past the end of the call.
    fn end(self, site: &Site, place: Place) -> f64 {
        Some(place.t + self.off_surface).filter(|end| (end - site.t()) * place.step > 0.0).unwrap_or(site.t())
    }
}

/// What takes the columns across.
#[derive(Clone, Copy, PartialEq)]
pub enum Saltation {
    /// Nothing: f is smooth, or the orbit has no δτ.
    None,
    Jump,
    Reset,
    /// The resets of a start beyond a surface, whose time is given.
    ResetAtStart,
}

/// Tries a crossing with wider margins while the orbit seems to slide. A system that adds an epoch to t stands still between
/// the stairs of that sum, and may hold the orbit so long.
pub fn with_margins(step: f64, mut cross: impl FnMut(f64) -> Result<Finding>) -> Result<Finding> {
    WIDER_MARGINS.into_iter().fold(cross(0.0), |outcome, share| match outcome {
        Err(Error::Sliding { .. }) => cross(share * step),
        outcome => outcome,
    })
}

impl Surfaces {
    /// Crosses the surface of the event that lies at `tau` on the line.
    pub(super) fn cross_event(&mut self, site: &mut Site, index: usize, tau: f64) -> Result<Finding> {
        self.passage.modes[0].copy_from_slice(site.operator.system.modes());
        with_margins(self.usual_step(site), |least| {
            let outcome = self.try_event(site, index, tau, least);
            if outcome.is_err() {
                site.operator.system.set_modes(&self.passage.modes[0]);
            }
            outcome
        })
    }

    fn try_event(&mut self, site: &mut Site, index: usize, tau: f64, least_margin: f64) -> Result<Finding> {
        let (t, step) = (site.t(), self.usual_step(site));
        let at = self.declared.first_time(site) + tau;
        self.move_to_surface(site, tau);
        let (is_smooth, indicator) = (self.is_smooth_at(site, at)?, self.measure_event(site, index, at).at(t)?);
        let margin = least_margin.max(ROUNDINGS * f64::EPSILON * step).copysign(site.direction());
        let mut place = Place { indicator, t: at, step: step * site.direction(), margin };
        let cascades = self.declared.events[index].cascades && site.operator.system.has_reset();
        let is_start =
            cascades && site.record.statistics.steps == self.declared.first_step && indicator.level > indicator.band;
        let mut acts = self.reset_acts(site, index, at).at(t)?;
        if !is_start && (acts || !is_smooth) {
            place = self.measure_place(site, place, is_smooth)?.ok_or(Error::Sliding { t })?;
        } else {
            place.margin += blur(at) * site.direction();
        }
        if acts && LEAST_STEP_IN_BLURS * blur(t) > step {
            return Err(Error::StepTooSmall { t, h: step, cause: Cause::CutOff });
        }
        let others = self.list_firing(site, place).at(t)?;
        if others > 0 && !is_smooth && !is_start && self.part_surfaces(site, place, others + 1) {
            return Ok(Finding::MayJump);
        }
        // A section may lie on the surface of a reset, which then leads.
        for k in 0..self.declared.firing.len() {
            let other = self.declared.firing[k];
            if !acts && !is_start && other != index && self.reset_acts(site, other, at).at(t)? {
                return self.try_event(site, other, tau, least_margin);
            }
        }
        acts |= is_start;
        let saltation = match (acts, is_smooth) {
            (true, _) if is_start => Saltation::ResetAtStart,
            (true, _) => Saltation::Reset,
            (false, false) => Saltation::Jump,
            (false, true) => Saltation::None,
        };
        let effect = self.pass_event(site, place, (tau, is_smooth), saltation)?;
        let (statistics, direction) = (&mut site.record.statistics, site.record.clock.direction);
        statistics.crossings += self.declared.firing.len() as u64;
        let accumulates =
            self.declared.note_firing((at, statistics.steps + 1), direction, saltation != Saltation::None);
        Ok(self.finish(site, place, effect, [is_smooth, accumulates]))
    }

    pub(super) fn move_to_surface(&mut self, site: &Site, tau: f64) {
        let Passage { y, start, reset, .. } = &mut self.passage;
        start.copy_from_slice(site.integrator.y());
        (0..y.len()).for_each(|i| y[i] = start[i] + tau * self.velocity[i]);
        reset.copy_from_slice(y);
    }

    /// Samples g and its rounding at the passage's point, for the crossing's own use. Returns the indicator of an event.
    fn measure_event(&mut self, site: &mut Site, index: usize, t: f64) -> Called<Indicator> {
        let (step, y, finder) = (self.usual_step(site), &self.passage.y, &mut self.declared.finder);
        let probe = &mut self.sampler.probe(&mut site.operator);
        finder.begin();
        let bands = self.rounding.measure(probe, Signal::Events, Instant { t, y }, |i| step * self.velocity[i])?;
        for ((track, &band), &g) in
            finder.trial.tracks.iter_mut().zip(bands).zip(probe.at(Signal::Events, t, |i| y[i])?)
        {
            (track.band, track.g[3]) = (band, g);
        }
        let Track { side, band, g, .. } = finder.trial.tracks[index];
        Ok(Indicator {
            band,
            level: -side * g[3],
            ..Indicator::between(Signal::Events, index, [0.5 * side, -0.5 * side])
        })
    }

    /// Completes a `place` by its margin and its time scale, or returns `None` if the line only touches. Where f and g are both
    /// smooth, those follow from the slope of g. Otherwise they are searched for.
    pub(super) fn measure_place(
        &mut self,
        site: &mut Site,
        mut place: Place,
        is_smooth: bool,
    ) -> Result<Option<Place>> {
        let (t, passage, probe) = (site.t(), &mut self.passage, &mut self.sampler.probe(&mut site.operator));
        if place.indicator.is_declared()
            && let Some(slope) = place.surface(&passage.y, &self.velocity).slope(probe).at(t)?
        {
            // An orbit that has crept up to the surface may be found a little beyond it.
            let blurred = place.indicator.band + place.indicator.level.abs();
            place.indicator.slope = slope;
            place.margin = place.margin.abs().max(blurred / slope.abs()).copysign(place.step);
            if is_smooth {
                return Ok(Some(place));
            }
        }
        Passage::draw(&mut passage.generic, 0, |i| passage.y[i]);
        let Some(clear) = place.surface(&passage.y, &self.velocity).find_margin(probe, &passage.generic).at(t)? else {
            return Ok(None);
        };
        (place.margin, place.indicator) = clear;
        Ok(Some(Place { step: place.surface(&passage.y, &self.velocity).time_scale(probe).at(t)?, ..place }))
    }

    /// Takes the state to the end of the step in the passage, and the columns in the integrator.
    fn pass_event(
        &mut self,
        site: &mut Site,
        place: Place,
        (tau, is_smooth): (f64, bool),
        saltation: Saltation,
    ) -> Result<Effect> {
        self.move_to_surface(site, tau);
        let passage = &mut self.passage;
        passage.modes[1].copy_from_slice(site.operator.system.modes());
        if saltation == Saltation::None {
            passage.end.copy_from_slice(&passage.y);
            if tau * place.step >= 0.0 && self.is_negligible(site, tau) {
                return Ok(Effect::default());
            }
            return self.pass_columns(site, place, (tau, saltation), Effect::default());
        }
        // The jump of f on this surface may have been found just before its g left the band. It must not count twice.
        let is_past_jump = self.jumps.guard.time_since_crossing(site.t()) == Some(0.0)
            && (0..self.declared.count()).all(|event| self.fired(site.record.statistics.steps, event).is_none());
        let incoming = if is_smooth { tau } else { tau - place.margin };
        self.find_incoming(site, if is_past_jump && incoming * place.step < 0.0 { 0.0 } else { incoming })?;
        if saltation == Saltation::Reset {
            self.refuse_grazing(site, place)?;
        }
        if saltation != Saltation::Jump {
            self.fire(site, place, saltation == Saltation::ResetAtStart)?;
        }
        let mut effect = self.pass_state(site, place, saltation)?;
        effect.has_saltation = saltation != Saltation::Jump || *self.passage.before != *self.passage.after;
        if saltation == Saltation::Jump && effect.has_saltation {
            self.refuse_grazing(site, place)?;
        }
        self.pass_columns(site, place, (tau, saltation), effect)
    }

    /// Ends the step across.
    pub(super) fn finish(
        &mut self,
        site: &mut Site,
        place: Place,
        effect: Effect,
        [is_smooth, accumulates]: [bool; 2],
    ) -> Finding {
        let (t, step) = (site.t(), self.usual_step(site));
        let end = effect.end(site, place).clamp(t.min(site.tend), t.max(site.tend));
        site.integrator.y_mut().copy_from_slice(&self.passage.end);
        site.record.finish_step(end);
        (site.record.clock.proposal, site.record.clock.retrying) = (step, false);
        if !is_smooth || effect.has_saltation {
            self.jumps.guard.note_crossing(end, site.record.statistics.steps);
        }
        if is_smooth {
            self.jumps.suspicion.excuse_leap();
        }
        self.approach = Approach::default();
        if self.has_declared() {
            // A lone event that only records has changed nothing that could bring on another.
            let only_records = is_smooth && !effect.has_saltation;
            if !only_records || self.declared.count() > 1 {
                self.approach = Approach::look_at_once(end, end + AT_ONCE * place.step);
            }
            self.declared.restart(
                Instant { t: effect.end(site, place), y: &self.passage.end },
                place.indicator.row,
                effect.side,
            );
            if !only_records {
                self.declared.finder.accepted.forget_earlier();
            }
        }
        let orbit_size = effect.has_saltation.then(|| self.passage.orbit_size(step));
        Finding::Crossed { span: Span::between(t, end), orbit_size, is_smooth, accumulates }
    }

    /// Finds f⁻, at `tau` on the line.
    pub(super) fn find_incoming(&mut self, site: &mut Site, tau: f64) -> Result<()> {
        let line = Line {
            from: Instant { t: self.declared.first_time(site), y: &self.passage.start },
            velocity: &self.velocity,
        };
        let probe = &mut self.sampler.probe(&mut site.operator);
        self.passage.before.copy_from_slice(probe.along(Signal::Field, line, tau).at(line.from.t)?);
        Ok(())
    }

    /// Finds f⁺ and the end of the step, from the state after any reset.
    pub(super) fn pass_state(&mut self, site: &mut Site, place: Place, saltation: Saltation) -> Result<Effect> {
        let (t, least_tau, passage) = (site.t(), self.least_departure(site, place), &mut self.passage);
        let probe = &mut self.sampler.probe(&mut site.operator);
        let is_reset = *passage.reset != *passage.y || *passage.modes[0] != *passage.modes[1];
        let departure = passage.leave(probe, place, is_reset).at(t)?;
        if !passage.end.iter().chain(&*passage.after).chain(&*passage.modes[1]).all(|entry| entry.is_finite()) {
            return Err(Error::NotFinite { t, cause: Cause::Callback });
        }
        // Beside a touch, or two jumps within rounding of each other, the sides tell nothing.
        let is_unclear = saltation == Saltation::None && (departure.is_none() || site.record.statistics.steps > 0);
        let (mut off_surface, side) = match departure {
            Some((off_surface, is_after)) if is_after || is_reset => (off_surface, if is_after { -1.0 } else { 1.0 }),
            // Only a jump of f itself can hold an orbit. After a reset it may leave tangentially, or stick by its mode.
            _ if is_reset || is_unclear || place.indicator.signal == Signal::Matrix => (place.margin, 1.0),
            _ => return Err(Error::Sliding { t }),
        };
        if !is_reset {
            passage.keep_only_jumps(probe, place.t + off_surface, off_surface).at(t)?;
        }
        if *passage.before == *passage.after && off_surface.abs() < least_tau {
            off_surface = least_tau.copysign(off_surface);
            (0..passage.end.len()).for_each(|i| passage.end[i] = passage.y[i] + off_surface * passage.before[i]);
        }
        Ok(Effect { off_surface, side, has_saltation: false })
    }

    /// The least time from a kink at `place` to the end of the step.
    fn least_departure(&self, site: &Site, place: Place) -> f64 {
        let is_blurred = place.indicator.signal != Signal::Field && site.operator.store.offers.has_noisy_products();
        if is_blurred && !site.operator.system.has_reset() { CLEAR_OF_KINK * self.short_step(site) } else { 0.0 }
    }

    /// Takes the columns to the surface, through the saltation matrix and on to the end of the step, and factors them.
    pub(super) fn pass_columns(
        &mut self,
        site: &mut Site,
        place: Place,
        (tau, saltation): (f64, Saltation),
        mut effect: Effect,
    ) -> Result<Effect> {
        let (t, passage) = (site.t(), &mut self.passage);
        if self.declared.count() > 0 {
            // All calls come before the run is changed, since any may fail.
            let (end, probe) = (effect.end(site, place), &mut self.sampler.probe(&mut site.operator));
            let g = probe.at(Signal::Events, end, |i| passage.end[i]).at(t)?;
            self.declared.finder.trial.tracks.iter_mut().zip(g).for_each(|(track, &g)| track.g[3] = g);
        }
        Passage::draw(&mut passage.generic, 0, |i| passage.before[i].abs().max(passage.after[i].abs()));
        let (tangents, passage, declared) = (&mut self.tangents, &self.passage, &self.declared);
        let (probe, surface) = (&mut self.sampler.probe(&mut site.operator), passage.incoming(place));
        let no_delay = || if place.indicator.is_declared() { Error::Grazing { t } } else { Error::Sliding { t } };
        let has_reset = matches!(saltation, Saltation::Reset | Saltation::ResetAtStart);
        probe.operator.system.set_modes(&passage.modes[0]);
        site.integrator.catch_up(&mut site.record.growth)?;
        let alive = site.record.growth.alive();
        site.integrator.write_q(true, &mut |isa, frame, x| {
            tangents.drift(probe.operator, Instant { t, y: &passage.start }, tau, (isa, frame, x)).at(t)?;
            if has_reset {
                let exists = tangents.reset(
                    probe,
                    (surface, saltation == Saltation::ResetAtStart),
                    (passage, &declared.firing, &declared.sizes),
                    (frame, x),
                );
                exists.at(t)?.then_some(()).ok_or_else(no_delay)?;
            } else if saltation == Saltation::Jump {
                effect.has_saltation =
                    tangents.jump(probe, surface, passage, (frame, x)).at(t)?.ok_or_else(no_delay)?;
            }
            probe.operator.system.set_modes(&passage.modes[1]);
            let end = Instant { t: place.t + effect.off_surface, y: &passage.end };
            tangents.drift(probe.operator, end, effect.off_surface, (isa, frame, x)).at(t)?;
            if !x.iter().all(|entry| entry.is_finite()) {
                return Err(Error::NotFinite { t, cause: Cause::Callback });
            }
            tangents.factor((isa, frame, x), has_reset, alive);
            Ok(())
        })?;
        site.record.multiply_singular(&self.tangents.r, place.t + effect.off_surface);
        Ok(effect)
    }
}
