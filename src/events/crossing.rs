//! The step across a surface: along f⁻ to it, through any reset, and along f⁺ until rounding can no
//! longer undo the crossing. An orbit that f⁺ does not take off the surface slides (Filippov), and has no
//! tangent flow.

use super::landing::Approach;
use super::reset::apply_resets;
use super::surface::{Indicator, Offset, Surface};
use super::{Finding, Site, Surfaces};
use crate::error::{Cause, Error, Result};
use crate::frame::generic_column;
use crate::infer::is_above_noise;
use crate::infer::jumps::LEAST_SHARE;
use crate::infer::probe::{Line, Probe, Signal};
use crate::infer::pulses::Jump;
use crate::model::{Called, Instant, StoppedAt};
use crate::record::{Span, blur};
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// Where pulses hold the steps down, the field is smooth over more than a step. The time scale of a
/// crossing is then a tenth of the time since the last one, but at most this many steps.
const MOST_STEPS_IN_SCALE: f64 = 100.0;
/// Crossings within this many margins, about 1e-9 of a step, are of one surface or of two that coincide.
const ROUNDING_GAP: f64 = 1e5;
/// Another declared event within this share of a step is looked for at once, since f may jump there too.
pub const AT_ONCE: f64 = 1e-6;
/// An orbit slides only if it also does so with margins of these shares of a step. The last errs by its square.
const WIDER_MARGINS: [f64; 3] = [1e-10, 1e-8, 1e-6];

/// A differenced Jacobian is taken this many short steps past a kink. Nearer to it, rounding hides which side is straight.
const CLEAR_OF_KINK: f64 = 16.0;

/// The points and the velocities of one crossing.
pub struct Passage {
    /// The state on the surface, after the reset, and at the end of the step.
    pub y: Buffer,
    pub reset: Buffer,
    pub end: Buffer,
    /// The state at the start of the step.
    start: Buffer,
    /// f⁻ and f⁺.
    pub before: Buffer,
    pub after: Buffer,
    /// A generic direction, at the scale that is needed.
    pub generic: Buffer,
}

impl Passage {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let vector = || Buffer::zeroed(n);
        let (y, reset, end, start) = (vector()?, vector()?, vector()?, vector()?);
        Ok(Self { y, reset, end, start, before: vector()?, after: vector()?, generic: vector()? })
    }

    /// Makes `generic` the vector of this `seed`, with each entry times `scale` of its number.
    pub fn draw(generic: &mut [f64], seed: usize, scale: impl Fn(usize) -> f64) {
        generic_column(seed, generic);
        generic.iter_mut().enumerate().for_each(|(i, entry)| *entry *= scale(i));
    }

    /// The surface as the orbit comes to it.
    pub fn incoming(&self, place: Place) -> Surface<'_> {
        place.surface(&self.y, &self.before)
    }

    /// Whether row `i` of f jumps by more than its stairs of rounding.
    pub fn jumps_in(&self, i: usize) -> bool {
        (self.before[i] - self.after[i]).abs() > LEAST_SHARE * (self.before[i].abs() + self.after[i].abs())
    }

    /// The size over a `step` of the variables whose equations jump, or else of all. Where the others are far larger,
    /// their tolerance would pass a step with stages on the wrong side.
    fn orbit_size(&self, step: f64) -> f64 {
        let size = |i: usize| self.y[i].abs() + step * self.before[i].abs().max(self.after[i].abs());
        let rows = 0..self.y.len();
        let of_jumping = rows.clone().filter(|&i| self.jumps_in(i)).map(size).reduce(f64::max);
        of_jumping.unwrap_or_else(|| rows.map(size).fold(0.0, f64::max))
    }

    /// Finds f⁺ and the end of the step. Returns the time from the surface to that end, and whether the
    /// orbit leaves to the far side; or `None` if it stays on the surface.
    fn leave(&mut self, probe: &mut Probe, place: Place, is_reset: bool) -> Called<Option<(f64, bool)>> {
        // Where f jumps on the surface, only a point that has left it shows f⁺. After a reset, f⁻ is no guide to the way off,
        // so a first value must show that.
        self.after.copy_from_slice(&self.before);
        for _ in 0..=usize::from(is_reset) {
            let line = Line { from: Instant { t: place.t, y: &self.reset }, velocity: &self.after };
            self.end.copy_from_slice(probe.along(Signal::Field, line, place.margin)?);
            std::mem::swap(&mut self.end, &mut self.after);
        }
        let departure = place.surface(&self.reset, &self.after).departure(probe, &self.before)?;
        let (tau, velocity) = departure.map_or((place.margin, &self.before), |(tau, _)| (tau, &self.after));
        (0..self.end.len()).for_each(|i| self.end[i] = self.reset[i] + tau * velocity[i]);
        self.after.copy_from_slice(probe.at(Signal::Field, place.t + tau, |i| self.end[i])?);
        Ok(departure)
    }

    /// Sets f⁺ to f⁻ in the rows that differ only by their smooth change over the time `tau`, which goes on, or by noise.
    fn keep_only_jumps(&mut self, probe: &mut Probe, t: f64, tau: f64) -> Called {
        let line = Line { from: Instant { t, y: &self.end }, velocity: &self.after };
        let later = probe.along(Signal::Field, line, 16.0 * tau)?;
        for (i, later) in later.iter().enumerate() {
            // The line may have crossed back, so a large jump must be outgrown several times.
            let (jump, factor) = ((self.after[i] - self.before[i]).abs(), if self.jumps_in(i) { 4.0 } else { 1.0 });
            if factor * jump <= (later - self.after[i]).abs() || jump <= 64.0 * f64::EPSILON * self.before[i].abs() {
                self.after[i] = self.before[i];
            }
        }
        for (i, &noise) in probe.operator.store.noise.iter().enumerate() {
            if !is_above_noise(self.after[i] - self.before[i], noise) {
                self.after[i] = self.before[i];
            }
        }
        Ok(())
    }
}

/// A [`Surface`] but for its vectors.
#[derive(Clone, Copy)]
pub struct Place {
    pub indicator: Indicator,
    pub t: f64,
    pub step: f64,
    pub margin: f64,
}

impl Place {
    pub fn surface<'a>(self, y: &'a [f64], velocity: &'a [f64]) -> Surface<'a> {
        Surface { indicator: self.indicator, t: self.t, y, velocity, step: self.step, margin: self.margin }
    }
}

/// What a crossing did.
#[derive(Clone, Copy, Default)]
struct Effect {
    /// The time from the surface to the end of the step.
    off_surface: f64,
    /// Whether a reset has moved the state, and whether the tangents jumped.
    is_reset: bool,
    has_saltation: bool,
}

impl Surfaces {
    /// Crosses the surface that lies at `tau` on the line.
    pub(super) fn cross(&mut self, site: &mut Site, indicator: Indicator, tau: f64) -> Result<Finding> {
        // A system that adds an epoch to t stands still between the stairs of that sum, and may hold the orbit so long.
        let mut outcome = self.cross_with_margin(site, indicator, tau, 0.0);
        for share in WIDER_MARGINS {
            if matches!(outcome, Err(Error::Sliding { .. })) {
                outcome = self.cross_with_margin(site, indicator, tau, share * self.usual_step(site));
            }
        }
        outcome
    }

    fn cross_with_margin(&mut self, site: &mut Site, indicator: Indicator, tau: f64, least: f64) -> Result<Finding> {
        let (t, step) = (site.t(), self.usual_step(site));
        let gap = self.jumps.guard.time_since_crossing(t + tau);
        let scale = gap
            .filter(|_| !indicator.is_declared())
            .map_or(step, |gap| (0.1 * gap).clamp(step, MOST_STEPS_IN_SCALE * step));
        let mut place = Place { indicator, t: t + tau, step: scale * site.direction(), margin: least };

        let (passage, y) = (&mut self.passage, site.integrator.y());
        (0..y.len()).for_each(|i| passage.y[i] = y[i] + tau * self.velocity[i]);
        Passage::draw(&mut passage.generic, 0, |i| passage.y[i]);
        let probe = &mut self.sampler.probe(&mut site.operator);
        let clear = place.surface(&passage.y, &self.velocity).find_margin(probe, &passage.generic).at(t)?;
        (place.margin, place.indicator) = clear.unwrap_or((blur(t).copysign(place.step), indicator));
        if clear.is_some() {
            place.step = place.surface(&passage.y, &self.velocity).time_scale(probe).at(t)?;
        } else if indicator.is_declared() || least > 0.0 {
            return Err(Error::Sliding { t });
        }
        if indicator.is_declared() && self.part_simultaneous(site, place)? {
            return Ok(Finding::MayJump);
        }
        let (is_timed, pulse) =
            if indicator.is_declared() { (false, None) } else { self.classify(site, place, gap).at(t)? };
        let mut effect = Effect { off_surface: place.margin, ..Effect::default() };
        if self.has_state() {
            // An orbit that starts on a discontinuity has no past, and one that only touches has no δτ.
            let is_passing = indicator.is_declared() || (clear.is_some() && site.record.statistics.steps > 0);
            effect = self.pass(site, place, tau, is_passing)?;
        }

        let exact_end = place.t + effect.off_surface;
        // The step ends within the call, and not before its own start.
        let end = exact_end.clamp(t.min(site.tend), t.max(site.tend));
        let number = site.record.statistics.steps + 1;
        let accumulates = if indicator.is_declared() {
            site.record.statistics.crossings += self.declared.firing.len() as u64;
            self.declared.note_firing(place.t, number, site.direction())
        } else {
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
            effect.has_saltation && self.zeno.note(place.t)
        };
        self.jumps.guard.note_crossing(end, number);
        site.integrator.y_mut().copy_from_slice(&self.passage.end);
        site.record.finish_step(end);
        (site.record.clock.proposal, site.record.clock.retrying) = (step, false);
        self.approach = match self.has_declared() {
            true => Approach::look_at_once(end, end + AT_ONCE * place.step),
            false => Approach::default(),
        };
        self.declared.restart(exact_end, &self.passage.end);
        let orbit_size = effect.has_saltation.then(|| self.passage.orbit_size(step));
        Ok(Finding::Crossed { span: Span::between(t, end), orbit_size, accumulates })
    }

    /// Takes the state to the end of the step in the passage, and the columns in the integrator. After a failure both are
    /// as they were. The surface lies at `tau` on the line, and unless the orbit `is_passing` it has no δτ there.
    fn pass(&mut self, site: &mut Site, place: Place, tau: f64, is_passing: bool) -> Result<Effect> {
        let (t, mut effect) = (site.t(), self.pass_state(site, place, tau, is_passing)?);
        if place.indicator.is_declared() {
            // No side is known after the crossing, so an event on the way off the surface must fire now.
            while self
                .declared
                .add_passed(&mut self.sampler.probe(&mut site.operator), &self.passage, (place.t, effect.off_surface))
                .at(t)?
            {
                effect = self.pass_state(site, place, tau, is_passing)?;
            }
            effect.has_saltation = effect.is_reset || *self.passage.before != *self.passage.after;
            if effect.has_saltation {
                let probe = &mut self.sampler.probe(&mut site.operator);
                self.declared.refuse_grazing(probe, &mut self.passage, place, site.settings)?;
            }
        }
        self.pass_columns(site, place, (tau, is_passing), effect)
    }

    /// Finds f⁻, applies the resets, and finds f⁺ and the end of the step.
    fn pass_state(&mut self, site: &mut Site, place: Place, tau: f64, is_passing: bool) -> Result<Effect> {
        let (t, least_tau) = (site.t(), self.least_departure(site, place));
        let is_declared = place.indicator.is_declared();
        let (passage, fired) = (&mut self.passage, if is_declared { &self.declared.firing[..] } else { &[] });
        let probe = &mut self.sampler.probe(&mut site.operator);
        // The line's start is clear of any surface that has just been crossed, and a point behind it may not be.
        let is_behind = (tau - place.margin) * place.step < 0.0 && tau * place.step > 0.0 && !is_declared;
        let line = Line { from: Instant { t, y: site.integrator.y() }, velocity: &self.velocity };
        let before = probe.along(Signal::Field, line, if is_behind { 0.0 } else { tau - place.margin });
        passage.before.copy_from_slice(before.at(t)?);
        passage.start.copy_from_slice(line.from.y);
        passage.reset.copy_from_slice(&passage.y);
        apply_resets(probe.operator, fired, place.t, &mut passage.reset, &mut passage.end).at(t)?;
        let is_reset = *passage.reset != *passage.y;
        let departure = passage.leave(probe, place, is_reset).at(t)?;
        if !passage.end.iter().chain(passage.after.iter()).all(|entry| entry.is_finite()) {
            return Err(Error::NotFinite { t, cause: Cause::Callback });
        }
        // Beside a touch, or two jumps within rounding of each other, the sides tell nothing.
        let is_unclear = !is_passing && (departure.is_none() || site.record.statistics.steps > 0);
        let mut off_surface = match departure {
            Some((off_surface, is_after)) if is_after || is_reset => off_surface,
            // Only a jump of f itself can hold an orbit.
            _ if is_unclear || place.indicator.signal == Signal::Matrix => place.margin,
            _ => return Err(Error::Sliding { t }),
        };
        if !is_reset {
            passage.keep_only_jumps(probe, place.t + off_surface, off_surface).at(t)?;
        }
        if *passage.before == *passage.after && off_surface.abs() < least_tau {
            off_surface = least_tau.copysign(off_surface);
            (0..passage.end.len()).for_each(|i| passage.end[i] = passage.y[i] + off_surface * passage.before[i]);
        }
        Ok(Effect { off_surface, is_reset, has_saltation: false })
    }

    /// The least time from a kink at `place` to the end of the step.
    fn least_departure(&self, site: &Site, place: Place) -> f64 {
        let is_blurred = place.indicator.signal != Signal::Field && site.operator.store.offers.has_noisy_products();
        if is_blurred && !site.operator.system.has_reset() { CLEAR_OF_KINK * self.short_step(site) } else { 0.0 }
    }

    /// Takes the columns to the surface, through the saltation matrix and on to the end of the step, and factors them.
    fn pass_columns(
        &mut self,
        site: &mut Site,
        place: Place,
        (tau, is_passing): (f64, bool),
        mut effect: Effect,
    ) -> Result<Effect> {
        let (t, passage) = (site.t(), &mut self.passage);
        Passage::draw(&mut passage.generic, 0, |i| passage.before[i].abs().max(passage.after[i].abs()));
        let (tangents, passage, declared) = (&mut self.tangents, &self.passage, &self.declared);
        let (probe, surface) = (&mut self.sampler.probe(&mut site.operator), passage.incoming(place));
        let no_delay = || if place.indicator.is_declared() { Error::Grazing { t } } else { Error::Sliding { t } };
        // A reset that leaves this point alone, as a kick of sin θ does at 0, may still act on its neighbours.
        let has_reset = place.indicator.is_declared() && probe.operator.system.has_reset();
        site.integrator.catch_up(&mut site.record.growth)?;
        site.integrator.write_q(true, &mut |isa, frame, x| {
            tangents.drift(probe.operator, Instant { t, y: &passage.start }, tau, (isa, frame, x)).at(t)?;
            if has_reset {
                let exists = tangents.reset(probe, surface, (passage, &declared.firing, &declared.sizes), (frame, x));
                exists.at(t)?.then_some(()).ok_or_else(no_delay)?;
            } else if is_passing {
                effect.has_saltation =
                    tangents.jump(probe, surface, passage, (frame, x)).at(t)?.ok_or_else(no_delay)?;
            }
            let end = Instant { t: place.t + effect.off_surface, y: &passage.end };
            tangents.drift(probe.operator, end, effect.off_surface, (isa, frame, x)).at(t)?;
            if !x.iter().all(|entry| entry.is_finite()) {
                return Err(Error::NotFinite { t, cause: Cause::Callback });
            }
            tangents.factor((isa, frame, x), has_reset);
            Ok(())
        })?;
        site.record.multiply_singular(&self.tangents.r, place.t + effect.off_surface);
        Ok(effect)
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
