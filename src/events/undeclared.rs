//! Takes up the surfaces that nobody has declared, and that [`Jumps`] finds.

use super::crossing::{Effect, Saltation, with_margins};
use super::passage::{Passage, Place};
use super::surface::{Indicator, Offset};
use super::{Finding, Site, Surfaces};
use crate::error::{Error, Result};
use crate::infer::jumps::{Attempted, Discontinuity, Jumps, Scene, Sighting};
use crate::infer::probe::Signal;
use crate::infer::pulses::Jump;
use crate::integrators::Integrator;
use crate::model::{Called, StoppedAt};
use crate::record::{DenseOutput, Span, blur};

/// Where pulses hold the steps down, the field is smooth over more than a step. The time scale of a
/// crossing is then a tenth of the time since the last one, but at most this many steps.
const MOST_STEPS_IN_SCALE: f64 = 100.0;
/// Crossings within this many margins, about 1e-9 of a step, are of one surface or of two that coincide.
const ROUNDING_GAP: f64 = 1e5;

impl Surfaces {
    fn with_scene<T>(
        &mut self,
        site: &mut Site,
        look: impl FnOnce(&mut Jumps, &mut Scene, &dyn Integrator) -> Called<T>,
    ) -> Result<T> {
        let (usual_step, t, integrator) = (self.usual_step(site), site.t(), &*site.integrator);
        let mut scene = Scene {
            operator: &mut site.operator,
            record: site.record,
            settings: site.settings,
            y: integrator.y(),
            dydt: integrator.dydt(),
            size_of_terms: &|i| integrator.size_of_terms(i),
            atol: site.atol,
            tolerance: site.tolerance,
            peak: site.peak,
            usual_step,
            expected: self.approach.expected(),
            velocity: &mut self.velocity,
        };
        look(&mut self.jumps, &mut scene, integrator).at(t)
    }

    /// The first discontinuity within `length` along the line.
    pub(super) fn search(&mut self, site: &mut Site, signal: Signal, length: f64) -> Result<Option<Discontinuity>> {
        self.with_scene(site, |jumps, scene, _| jumps.search_line(scene, signal, length))
    }

    /// Searches an attempt for the signals that are `suspect`.
    pub(super) fn inspect_undeclared(
        &mut self,
        site: &mut Site,
        span: Span,
        has_passed: bool,
        suspect: [bool; 2],
    ) -> Result<Finding> {
        let sighting = self.with_scene(site, |jumps, scene, integrator| {
            let write = |dense: &mut DenseOutput| integrator.write_dense_output(span, dense);
            let attempt = Attempted { span, end: integrator.trial_y(), orbit: has_passed.then_some(&write) };
            jumps.inspect(scene, &attempt, suspect)
        })?;
        match sighting {
            Sighting::Nothing => Ok(Finding::Nothing),
            Sighting::Roughness => Ok(Finding::MayJump),
            Sighting::Found(signal, found) => self.close_in(site, signal, found, span.h, span.end),
            Sighting::Return(signal) => {
                self.set_goal(site, (signal, 0.0), span.t + 0.25 * span.h, span.end);
                Ok(Finding::Ahead)
            }
        }
    }

    /// Crosses the discontinuity that lies at `tau` on the line.
    pub(super) fn cross_jump(&mut self, site: &mut Site, indicator: Indicator, tau: f64) -> Result<Finding> {
        self.passage.modes.iter_mut().for_each(|modes| modes.copy_from_slice(site.operator.system.modes()));
        self.declared.clear_roles();
        self.declared.finder.begin();
        with_margins(self.usual_step(site), |least| self.try_jump(site, indicator, tau, least))
    }

    fn try_jump(&mut self, site: &mut Site, indicator: Indicator, tau: f64, least_margin: f64) -> Result<Finding> {
        let (t, step) = (site.t(), self.usual_step(site));
        let gap = self.jumps.guard.time_since_crossing(t + tau);
        let scale = gap.map_or(step, |gap| (0.1 * gap).clamp(step, MOST_STEPS_IN_SCALE * step));
        let place = Place { indicator, t: t + tau, step: scale * site.direction(), margin: least_margin };
        self.move_to_surface(site, tau);
        // An orbit that has left a declared surface tangentially is slow to clear a kink on it, and only touches that.
        let has_declared = self.has_declared();
        let is_leaving = |place: &Place| {
            indicator.signal == Signal::Matrix && has_declared && gap.is_some_and(|gap| gap < place.margin.abs())
        };
        let clear = self.measure_place(site, place, false)?.filter(|place| !is_leaving(place));
        if clear.is_none() && least_margin > 0.0 {
            return Err(Error::Sliding { t });
        }
        let place = clear.unwrap_or(Place { margin: blur(t).copysign(place.step), ..place });
        let (is_timed, pulse) = self.classify(site, place, gap).at(t)?;
        let mut effect = Effect { off_surface: place.margin, ..Effect::default() };
        if self.has_state() {
            // An orbit that starts on a discontinuity has no past, and one that only touches has no δτ.
            let saltation =
                if clear.is_some() && site.record.statistics.steps > 0 { Saltation::Jump } else { Saltation::None };
            // The line's start is clear of any surface that has just been crossed, and a point behind it may not be.
            let is_behind = (tau - place.margin) * place.step < 0.0 && tau * place.step > 0.0;
            self.find_incoming(site, if is_behind { 0.0 } else { tau - place.margin })?;
            effect = self.pass_state(site, place, saltation)?;
            effect = self.pass_columns(site, place, (tau, saltation), effect)?;
        }
        // A kink that the state runs into is no jump of the model.
        site.record.statistics.crossings +=
            u64::from(indicator.signal == Signal::Field || is_timed || effect.has_saltation);
        let (Indicator { signal, row, .. }, size) = (indicator, indicator.jump.abs());
        self.jumps.suspicion.note_crossing((signal, size), is_timed, effect.has_saltation);
        let scale = if signal == Signal::Field {
            self.passage.y[row].abs() + step * self.passage.after[row].abs()
        } else {
            1.0
        };
        let is_among_switches = self.jumps.suspicion.last_jump > 0.0;
        self.jumps.guard.note_jump(Jump { row, size, scale, is_among_switches, t: place.t, pulse }, step);
        let accumulates = effect.has_saltation && self.zeno.note(place.t);
        Ok(self.finish(site, place, effect, [false, accumulates]))
    }

    /// Whether a discontinuity is in time alone, and the width of the pulse that it ends, `gap` after the last crossing.
    fn classify(&mut self, site: &mut Site, place: Place, gap: Option<f64>) -> Called<(bool, Option<f64>)> {
        Passage::draw(&mut self.passage.generic, 0, |_| 1.0);
        let probe = &mut self.sampler.probe(&mut site.operator);
        let surface = place.surface(&self.passage.y, &self.velocity);
        let is_timed = surface.is_in_time_alone(probe, &self.passage.generic)?;
        // Two crossings that differ by rounding are one.
        let Some(gap) = gap.filter(|&gap| gap > ROUNDING_GAP * place.margin.abs()) else { return Ok((is_timed, None)) };
        // Before a pulse the signal is flat, at the level that follows it. Behind a contact or a graze it is not.
        // The values are in units of the jump, and positive on its far side.
        let mut earlier = |gaps: f64| surface.value(probe, Offset::default(), -gaps * gap.copysign(place.step));
        let is_pulse = is_timed
            || place.indicator.signal == Signal::Field && {
                let [near, far] = [earlier(1.25)?, earlier(2.5)?];
                near > 0.0 && (far - near).abs() < 0.5
            };
        Ok((is_timed, is_pulse.then_some(gap)))
    }
}
