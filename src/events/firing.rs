//! Which declared events fire in one crossing, and the state that their resets leave.
//!
//! The events of a crossing share its δτ. So they are those on the same surface, and those that the resets cause. Distinct
//! surfaces that the orbit meets at once, as synchronised units do, have a δτ each, and are crossed in separate steps.

use super::crossing::AT_ONCE;
use super::passage::{Passage, Place};
use super::reset::apply_resets;
use super::roots::Track;
use super::surface::{LONGEST_LINE, Offset};
use super::{Site, Surfaces};
use crate::error::{Error, Result};
use crate::infer::probe::{Line, Signal};
use crate::model::{Called, Instant, StoppedAt};
use crate::numbers::largest;

/// Events within this many margins are at one time. The step across is shorter, unless f⁺ is much slower than f⁻.
const TOGETHER: f64 = 16.0;
/// To part surfaces, each variable is moved back by its own time, of up to this many margins for each of them. The first two are
/// then `TOGETHER` again by a chance of 3%, and are moved once more.
const PARTING: f64 = 512.0;
/// Surfaces that are still together after this many tries at landing and parting are crossed as they are.
const MOST_PARTINGS: u64 = 32;

/// What the crossing in hand does with an event. `list_firing` makes those on its surface `Fired`, and others that are there
/// `Due`. `fire` adds the `Imminent`, and then looks at g after each reset: one that a reset has moved becomes `Fired` if it
/// cascades, `Absorbed` and then `Fired` if it was about to fire, and otherwise `Released`.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Role {
    /// It stays on its side.
    #[default]
    Aside,
    /// It is about to fire by itself, within rounding.
    Due,
    /// The same within [`AT_ONCE`].
    Imminent,
    /// A reset has changed its g, or the orbit has been resting in its surface. Its side must be found afresh.
    Released,
    /// It was about to fire, and a reset has carried it over its surface. So a neuron that is in step with another, and is
    /// kicked by it, fires with it whatever its direction.
    Absorbed,
    Fired,
}

impl Surfaces {
    /// Whether the reset of this `event` does anything at the passage's point, or beside it. A ball at rest is its own image.
    pub(super) fn reset_acts(&mut self, site: &mut Site, event: usize, t: f64) -> Called<bool> {
        let Passage { y, reset, start, end, generic, modes, .. } = &mut self.passage;
        if !site.operator.system.has_reset() {
            return Ok(false);
        }
        let size = f64::EPSILON.sqrt() * (largest(y) + f64::MIN_POSITIVE.sqrt());
        Passage::draw(generic, 0, |_| size);
        modes[0].copy_from_slice(site.operator.system.modes());
        for share in [0.0, 1.0] {
            (0..y.len()).for_each(|i| start[i] = y[i] + share * generic[i]);
            reset.copy_from_slice(start);
            apply_resets(&mut site.operator, &[event], t, (reset, &modes[0]), end)?;
            let acts = **reset != **start || site.operator.system.modes() != &*modes[0];
            site.operator.system.set_modes(&modes[0]);
            if acts {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Gives this `role` to the events that have none, and whose g at `tau` past the surface passes the `test`.
    fn assign(&mut self, site: &mut Site, t: f64, tau: f64, role: Role, test: fn(&Track, f64) -> bool) -> Called {
        let line = Line { from: Instant { t, y: &self.passage.y }, velocity: &self.velocity };
        let (probe, declared) = (&mut self.sampler.probe(&mut site.operator), &mut self.declared);
        let events = declared.events.iter_mut().zip(&declared.finder.trial.tracks);
        for ((event, track), &g) in events.zip(probe.along(Signal::Events, line, tau)?) {
            event.role = if event.role == Role::Aside && test(track, g) { role } else { event.role };
        }
        Ok(())
    }

    /// Lists the events on the surface at `place`. Returns the number of others that are due there.
    pub(super) fn list_firing(&mut self, site: &mut Site, place: Place) -> Called<usize> {
        let (own, window) = (place.indicator.row, TOGETHER * place.margin);
        self.declared.clear_roles();
        if self.declared.count() > 1 {
            self.assign(site, place.t, window, Role::Due, |track, g| track.fires(g))?;
        }
        self.declared.events[own].role = Role::Fired;
        if self.declared.with_role(Role::Due).next().is_some() {
            // Surfaces are the same if a displaced line meets them at once too: it has not crossed just before, and has just after.
            let (passage, declared) = (&mut self.passage, &mut self.declared);
            Passage::draw(&mut passage.generic, 0, |i| self.velocity[i]);
            let (surface, probe) =
                (place.surface(&passage.y, &self.velocity), &mut self.sampler.probe(&mut site.operator));
            let offset = Offset { x: &passage.generic, delta: AT_ONCE * place.step + PARTING * place.margin, dt: 0.0 };
            // The window is wide, as a surface that the orbit meets obliquely moves by many times the displacement.
            let tau = surface.crossing_time(probe, offset, PARTING * offset.delta)?;
            for (tau, is_after) in tau.into_iter().flat_map(|tau| [(tau - window, false), (tau + window, true)]) {
                let events = declared.events.iter_mut().zip(&declared.finder.trial.tracks).enumerate();
                for ((index, (event, track)), &g) in events.zip(surface.signal(probe, offset, tau)?) {
                    event.role = match (event.role, is_after, g * track.side < 0.0) {
                        (Role::Due, false, false) => Role::Fired,
                        (Role::Fired, true, false) if index != own => Role::Due,
                        (role, ..) => role,
                    };
                }
            }
        }
        let declared = &mut self.declared;
        declared.firing.extend((0..declared.events.len()).filter(|&index| declared.events[index].role == Role::Fired));
        Ok(declared.with_role(Role::Due).count())
    }

    /// Moves the state back by some thousand roundings, so that the `count` surfaces at `place` come one by one. Where f jumps,
    /// only a point between two shows the part of the jump that each has. Returns false if that has been tried too often.
    pub(super) fn part_surfaces(&mut self, site: &mut Site, place: Place, count: usize) -> bool {
        if self.approach.tries >= MOST_PARTINGS {
            return false;
        }
        let (seed, time) =
            (site.record.statistics.crossings + self.approach.tries, count as f64 * PARTING * place.margin);
        Passage::draw(&mut self.passage.generic, seed as usize, |_| 0.5);
        for ((y, share), velocity) in
            site.integrator.y_mut().iter_mut().zip(&*self.passage.generic).zip(&*self.velocity)
        {
            *y -= (1.0 - share) * time * velocity;
        }
        site.integrator.forget();
        self.declared.forget_samples();
        self.set_goal(site, (Signal::Events, 0.0), site.t(), place.t + AT_ONCE * place.step + 2.0 * time);
        true
    }

    /// Applies the resets of the firing events to the passage, and then those of the events that they cause, the lowest first.
    /// If the run `is_starting` beyond a surface, that is the only cause.
    pub(super) fn fire(&mut self, site: &mut Site, place: Place, is_starting: bool) -> Result<()> {
        let t = site.t();
        if is_starting {
            self.declared.clear_roles();
        } else if self.declared.count() > 1 {
            self.assign(site, place.t, AT_ONCE * place.step, Role::Imminent, |track, g| track.fires(g)).at(t)?;
            if self.declared.is_on_another_surface() {
                let is_resting = |track: &Track, g: f64| g.abs().max(track.g[3].abs()) <= track.band;
                self.assign(site, place.t, LONGEST_LINE * place.step, Role::Released, is_resting).at(t)?;
            }
        }
        let (Passage { reset, end, modes, .. }, declared) = (&mut self.passage, &mut self.declared);
        apply_resets(&mut site.operator, &declared.firing, place.t, (reset, &modes[0]), end).at(t)?;
        loop {
            let (probe, mut next) = (&mut self.sampler.probe(&mut site.operator), None);
            let events = declared.events.iter_mut().zip(&mut declared.finder.trial.tracks);
            for (index, ((event, track), &g)) in
                events.zip(probe.at(Signal::Events, place.t, |i| reset[i]).at(t)?).enumerate()
            {
                let is_moved = (g - track.g[3]).abs() > track.band;
                if matches!(event.role, Role::Due | Role::Imminent) && is_moved && track.fires(g) {
                    event.role = Role::Absorbed;
                }
                // One that is due by itself, and that no reset has touched, has its own δτ.
                let cascades =
                    event.cascades && g * track.direction > track.band && (is_moved || event.role != Role::Due);
                if cascades || event.role == Role::Absorbed {
                    next = next.or(Some(index));
                } else if event.role == Role::Released || (is_moved && event.role != Role::Fired) {
                    // If it is left on its surface, the side to which g then moves will count.
                    (event.role, track.side) = (Role::Released, if event.cascades { -track.direction } else { 0.0 });
                    track.take_side(g);
                }
            }
            let Some(index) = next else { break };
            if declared.firing.len() == declared.firing.capacity() {
                return Err(Error::EndlessCascade { t, event: index });
            }
            declared.firing.push(index);
            declared.events[index].role = Role::Fired;
            end.copy_from_slice(reset);
            site.operator.system.reset(index, Instant { t: place.t, y: end }, reset).at(t)?;
        }
        modes[1].copy_from_slice(site.operator.system.modes());
        Ok(())
    }
}
