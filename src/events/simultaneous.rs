//! Declared events that fire at one time, as those of synchronised units do.
//!
//! Each surface has its own δτ and its own part of the jump, which can be had only by crossing one at a time. So
//! distinct surfaces are separated, by moving the state back by some thousand rounding errors. The tangents are then
//! those of that nearby orbit. Events on one and the same surface fire together.

use super::crossing::{AT_ONCE, Passage, Place};
use super::reset::apply_resets;
use super::surface::{Indicator, Offset, Surface};
use super::{Site, Surfaces};
use crate::error::Result;
use crate::infer::probe::{Line, Probe, Signal};
use crate::model::{Called, Instant, StoppedAt};

/// Events within this many margins are at one time. The step across is shorter, unless f⁺ is much slower than f⁻.
const TOGETHER: f64 = 16.0;
/// Each variable is moved back by its own time, of up to this many margins. Two surfaces then come
/// `TOGETHER` again by a chance of 3%, and are moved once more.
const PARTING: f64 = 1024.0;
/// Surfaces that are still together after this many tries at landing and parting count as one.
const MOST_PARTINGS: u64 = 32;

impl Surfaces {
    /// Lists the events that fire at `place`. If distinct surfaces meet there, it moves the state instead, and returns true.
    pub(super) fn part_simultaneous(&mut self, site: &mut Site, place: Place) -> Result<bool> {
        let (t, tries, velocity) = (site.t(), self.approach.tries, &self.velocity);
        let seed = (site.record.statistics.crossings + tries) as usize;
        Passage::draw(&mut self.passage.generic, seed, |_| 1.0);
        self.passage.generic.iter_mut().zip(velocity.iter()).for_each(|(x, velocity)| *x = (0.5 * *x - 1.0) * velocity);
        let offset = Offset { x: &self.passage.generic, delta: PARTING * place.margin, dt: 0.0 };
        let (surface, probe) = (place.surface(&self.passage.y, velocity), &mut self.sampler.probe(&mut site.operator));
        let line = Line { from: Instant { t: place.t, y: surface.y }, velocity };

        self.declared.find_due(probe, line, TOGETHER * place.margin).at(t)?;
        self.declared.firing.clear();
        for event in 0..self.declared.count() {
            let is_own = event == place.indicator.row;
            let Some(indicator) = self.declared.due(event).or(is_own.then_some(place.indicator)) else { continue };
            if !is_own && tries < MOST_PARTINGS && are_distinct(probe, surface, indicator, offset).at(t)? {
                site.integrator.y_mut().iter_mut().zip(offset.x).for_each(|(y, x)| *y += offset.delta * x);
                site.integrator.forget();
                self.set_goal(site, (Signal::Events, 0.0), site.t(), place.t + AT_ONCE * place.step);
                return Ok(true);
            }
            self.declared.firing.push(event);
        }
        if self.declared.count() > 1 && probe.operator.system.has_reset() {
            self.add_absorbed(site, place).at(t)?;
        }
        Ok(false)
    }

    /// Adds the events that were about to fire, and that the resets carry over their surfaces. So a neuron
    /// that is in step with another, and is kicked by it, fires with it.
    fn add_absorbed(&mut self, site: &mut Site, place: Place) -> Called {
        let (probe, passage) = (&mut self.sampler.probe(&mut site.operator), &mut self.passage);
        let line = Line { from: Instant { t: place.t, y: &passage.y }, velocity: &self.velocity };
        self.declared.find_due(probe, line, AT_ONCE * place.step)?;
        loop {
            let declared = &mut self.declared;
            if (0..declared.count()).all(|event| declared.firing.contains(&event) || declared.due(event).is_none()) {
                return Ok(());
            }
            passage.reset.copy_from_slice(&passage.y);
            apply_resets(probe.operator, &declared.firing, place.t, &mut passage.reset, &mut passage.end)?;
            let g = probe.at(Signal::Events, place.t, |i| passage.reset[i])?;
            let count = declared.firing.len();
            for (event, g) in g.iter().enumerate().take(declared.count()) {
                if !declared.firing.contains(&event) && declared.due(event).is_some_and(|due| g * due.jump > 0.0) {
                    declared.firing.push(event);
                }
            }
            if declared.firing.len() == count {
                return Ok(());
            }
        }
    }
}

/// Whether the displacement by `offset` moves the crossing of the `other` surface away from that of this one.
fn are_distinct(probe: &mut Probe, surface: Surface, other: Indicator, offset: Offset) -> Called<bool> {
    // The window is wide, as a surface that the orbit meets obliquely moves by many times the displacement.
    let window = PARTING * offset.delta;
    let own = surface.crossing_time(probe, offset, window)?;
    let other = Surface { indicator: other, ..surface }.crossing_time(probe, offset, window)?;
    Ok(own.zip(other).is_some_and(|(own, other)| (own - other).abs() > 4.0 * surface.margin.abs()))
}
