//! The events that the user has declared: which side of each surface the orbit is on, and where it will
//! next pass to the other.
//!
//! After each step its dense output is extrapolated, so that an event is usually known before a step runs into it. An
//! attempted step that does contain an event is discarded. In both cases two or three steps then land on the event.

use super::firing::Role;
use super::landing::EXTRAPOLATION_ERROR;
use super::roots::{RootFinder, on_orbit};
use super::surface::find_root;
use super::zeno::Zeno;
use super::{Finding, Site, Surfaces};
use crate::archive::{Archive, Outcome, in_range};
use crate::error::{Cause, Error, Result};
use crate::infer::probe::{Line, Signal};
use crate::model::{Called, Direction, Instant, Model, StoppedAt};
use crate::numbers::{larger, smaller};
use crate::record::{Span, blur};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled, try_with_capacity};

/// The dense output is extrapolated by at most this many steps.
const FARTHEST: f64 = 1.5;
/// Over a step, a g changes by at most about this many times what its last rate would bring.
const GATHERING: f64 = 1.25;
/// A cascade may fire this many events for each that there is, and this many more. An avalanche topples a unit a few times.
const LONGEST_CASCADE: [usize; 2] = [16, 1000];

#[derive(Clone, Copy, Default)]
pub struct Event {
    /// Whether it also fires when a start or a reset leaves g beyond its surface.
    pub cascades: bool,
    pub role: Role,
    /// The count of steps when it last fired, and whether g was rising then.
    fired_at: u64,
    has_risen: bool,
    /// Whether its last crossing was no graze.
    pub was_transversal: bool,
    zeno: Zeno,
}

pub struct Declared {
    pub events: Vec<Event>,
    /// The events of the crossing in hand, in the order of their resets.
    pub firing: Vec<usize>,
    pub finder: RootFinder,
    /// Whether the newest sample has been checked against g, which the user may change between calls.
    is_current: bool,
    /// The end of the last crossing. It may lie a few roundings past the end of a call, and g counts from there.
    pub clear_from: Option<f64>,
    /// The count of steps at which the orbit was put where it is. It is `u64::MAX` after a move, until the count is known.
    pub first_step: u64,
    /// The largest |yᵢ| since the last crossing.
    pub sizes: Buffer,
}

impl Declared {
    pub fn new(n: usize, m: usize) -> Result<Self, OutOfMemory> {
        let (n, longest) = if m > 0 { (n, LONGEST_CASCADE[0] * m + LONGEST_CASCADE[1]) } else { (0, 0) };
        let (events, firing) = (try_filled(Event::default(), m)?, try_with_capacity(longest)?);
        let (finder, sizes) = (RootFinder::new(m)?, Buffer::zeroed(n)?);
        Ok(Self { events, firing, finder, is_current: false, clear_from: None, first_step: 0, sizes })
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.events.len()
    }

    pub fn begin(&mut self) {
        self.is_current = false;
    }

    /// The state has been moved, but is on the same sides.
    pub fn forget_samples(&mut self) {
        self.finder.accepted.tracks.iter_mut().for_each(|track| track.g[3] = f64::NAN);
        self.is_current = false;
    }

    pub fn reverse(&mut self) {
        self.clear_from = None;
        self.events.iter_mut().for_each(|event| event.zeno = Zeno::default());
        self.finder.accepted.tracks.iter_mut().for_each(|track| (track.side, track.band) = (0.0, 0.0));
        self.forget_samples();
    }

    pub fn clear_roles(&mut self) {
        self.events.iter_mut().for_each(|event| event.role = Role::Aside);
        self.firing.clear();
    }

    pub fn with_role(&self, role: Role) -> impl Iterator<Item = usize> {
        (0..self.count()).filter(move |&index| self.events[index].role == role)
    }

    /// Whether the newest sample lies in the surface of an event that takes no part in the crossing.
    pub fn is_on_another_surface(&self) -> bool {
        self.with_role(Role::Aside)
            .map(|index| &self.finder.trial.tracks[index])
            .any(|track| track.g[3].abs() <= track.band)
    }

    /// Goes on from the end of a crossing, where the trial has its newest sample. If the event that `leads` it has fired, that has
    /// left to `side` times its old side. So have any others that fired and are still on their surfaces.
    pub fn restart(&mut self, at: Instant, leads: usize, side: f64) {
        self.sizes.iter_mut().zip(at.y).for_each(|(size, y)| *size = y.abs());
        self.finder.accept();
        for (index, (event, track)) in self.events.iter().zip(&mut self.finder.accepted.tracks).enumerate() {
            let has_fired = event.role == Role::Fired;
            track.side *= if has_fired { side } else { 1.0 };
            // An event that the step across has only passed is still to fire.
            let is_told_by_g = if has_fired { index != leads || side == 0.0 } else { !track.fires(track.g[3]) };
            if is_told_by_g {
                track.take_side(track.g[3]);
            }
        }
        self.clear_from = Some(at.t);
    }

    /// Counts the events that have fired, at time `t` and in step number `step`. Returns whether one of those that
    /// `can_accumulate` does so.
    pub fn note_firing(&mut self, (t, step): (f64, u64), direction: f64, can_accumulate: bool) -> bool {
        let fired =
            self.events.iter_mut().zip(&self.finder.accepted.tracks).filter(|(event, _)| event.role == Role::Fired);
        fired.fold(false, |accumulates, (event, track)| {
            let way = if track.direction == 0.0 { -track.side } else { track.direction };
            (event.fired_at, event.has_risen) = (step, way * direction > 0.0);
            (can_accumulate && event.zeno.note(t)) || accumulates
        })
    }

    pub fn fired(&self, step: u64, event: usize) -> Option<Direction> {
        let event = self.events.get(event).filter(|event| step > 0 && event.fired_at == step)?;
        Some(if event.has_risen { Direction::Rising } else { Direction::Falling })
    }

    /// The time from which g counts, for the run at `site`.
    pub fn first_time(&self, site: &Site) -> f64 {
        self.clear_from.filter(|from| (from - site.t()) * site.direction() > 0.0).unwrap_or(site.t())
    }

    /// Takes up the `model`'s events for a run in this direction.
    fn face(&mut self, model: &Model, direction: f64) {
        let events = self.events.iter_mut().zip(&mut self.finder.accepted.tracks).zip(model.events());
        for (index, ((event, track), &way)) in events.enumerate() {
            track.direction = f64::from(way as i8) * direction;
            event.cascades = way != Direction::Either && model.cascades(index);
        }
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"events 1", &mut |archive| self.if_alike(archive, Self::transfer_events))?;
        archive.section(b"roots  1", &mut |archive| self.if_alike(archive, |own, archive| own.finder.transfer(archive)))
    }

    /// Transfers these `fields`, unless the file is of a run with other events.
    fn if_alike(&mut self, archive: &mut dyn Archive, fields: fn(&mut Self, &mut dyn Archive) -> Outcome) -> Outcome {
        let mut count = self.count() as u64;
        archive.counts([&mut count])?;
        if count == self.count() as u64 {
            return fields(self, archive);
        }
        archive.skip_rest();
        Ok(())
    }

    fn transfer_events(&mut self, archive: &mut dyn Archive) -> Outcome {
        let (mut has_crossed, mut clear_from) = (self.clear_from.is_some(), self.clear_from.unwrap_or(0.0));
        archive.flag(&mut has_crossed)?;
        archive.reals([&mut clear_from])?;
        self.clear_from = has_crossed.then_some(clear_from);
        archive.sizes(self.sizes.iter_mut().chain([&mut self.finder.spacing]))?;
        self.events.iter_mut().zip(&mut self.finder.accepted.tracks).try_for_each(|(event, track)| {
            archive.reals([&mut track.side])?;
            in_range([-1.0, 0.0, 1.0].contains(&track.side))?;
            archive.counts([&mut event.fired_at])?;
            archive.flag(&mut event.has_risen)?;
            archive.flag(&mut event.was_transversal)?;
            event.zeno.transfer(archive)
        })
    }
}

/// The θ up to which a step is searched. A g whose root rounds to just past the end of a call fires in that call.
fn last_theta(span: Span, tend: f64) -> f64 {
    if span.end == tend { 1.0 + blur(tend) / span.h.abs() } else { 1.0 }
}

impl Surfaces {
    /// Makes sure of the newest sample, and of the side of each surface.
    #[cold]
    pub(super) fn find_sides(&mut self, site: &mut Site) -> Result<()> {
        let (t, now, declared) = (self.declared.first_time(site), site.t(), &mut self.declared);
        declared.face(&site.operator.system, site.direction());
        let (probe, y) = (&mut self.sampler.probe(&mut site.operator), site.integrator.y());
        let g = probe.at(Signal::Events, t, |i| y[i]).at(now)?;
        if !g.iter().all(|g| g.is_finite()) {
            return Err(Error::NotFinite { t, cause: Cause::EventFunction });
        }
        let samples = &mut declared.finder.accepted;
        if samples.tracks.iter().zip(g).any(|(track, &g)| track.g[3] != g) {
            samples.forget_earlier();
        }
        for (track, &g) in samples.tracks.iter_mut().zip(g).filter(|(track, g)| track.g[3] != **g) {
            track.take_side(g);
            track.g[3] = g;
        }
        declared.sizes.iter_mut().zip(y).for_each(|(size, y)| *size = size.max(y.abs()));
        declared.first_step = declared.first_step.min(site.record.statistics.steps);
        if site.record.statistics.steps == declared.first_step {
            self.arm_at_start(site)?;
        }
        self.declared.is_current = true;
        Ok(())
    }

    /// A start on a surface is no passage through it. But a neuron that starts at its threshold, or a ball at the floor, would
    /// then leave the model's range for good. So an event with a direction counts as coming from the near side, if its reset does
    /// something and its g is not of time alone. One that cascades always does.
    fn arm_at_start(&mut self, site: &mut Site) -> Result<()> {
        let t = site.t();
        self.passage.y.copy_from_slice(site.integrator.y());
        for index in 0..self.declared.count() {
            let track = self.declared.finder.accepted.tracks[index];
            let mut is_armed = self.declared.events[index].cascades;
            let is_on_surface = track.side == 0.0 && track.direction != 0.0 && self.declared.first_step == 0;
            if !is_armed && is_on_surface && self.reset_acts(site, index, t).at(t)? {
                let (y, beside) = (&self.passage.y, &self.passage.generic);
                let probe = &mut self.sampler.probe(&mut site.operator);
                is_armed = probe.at(Signal::Events, t, |i| y[i] + beside[i]).at(t)?[index] != 0.0;
            }
            self.declared.finder.accepted.tracks[index].side = if is_armed { -track.direction } else { track.side };
        }
        Ok(())
    }

    /// The first event within `length` along the line, or a few roundings more, and the time to just past its root.
    pub(super) fn first_root(&mut self, site: &mut Site, length: f64) -> Result<Option<(usize, f64)>> {
        if !self.declared.is_current {
            self.find_sides(site)?;
        }
        let (t, behind) = (site.t(), -self.reach(site) * site.direction());
        let near = self.declared.first_time(site) - t;
        let line = Line { from: Instant { t: t + near, y: site.integrator.y() }, velocity: &self.velocity };
        let (probe, finder) = (&mut self.sampler.probe(&mut site.operator), &mut self.declared.finder);
        let is_past = finder.accepted.tracks.iter().any(|track| track.fires(track.g[3]));
        let ends = [0.0, if is_past { 0.0 } else { length + blur(t) * site.record.clock.direction }];
        let root = finder.look_along(probe, |probe, tau| probe.along(Signal::Events, line, tau), (ends, 0.0)).at(t)?;
        let Some((index, mut tau)) = root else { return Ok(None) };
        // The last crossing may have left the orbit just past this surface.
        let track = finder.accepted.tracks[index];
        let mut value = |tau: f64| Ok(-track.side * probe.along(Signal::Events, line, tau)?[index]);
        if tau == 0.0
            && let values @ [..=0.0, _] = [value(behind).at(t)?, -track.side * track.g[3]]
            && values[1] > 0.0
        {
            [_, tau] =
                find_root(value, ([behind, 0.0], values), f64::EPSILON * behind.abs(), Some(track.band)).at(t)?;
        }
        Ok(Some((index, tau)))
    }

    /// Whether one sample shows that an attempt which has passed, and has this `end`, has no event.
    #[inline(always)]
    pub fn is_clear(&mut self, system: &mut Model, span: Span, end: &[f64]) -> Called<bool> {
        Ok(self.declared.is_current && self.declared.finder.is_clear(system, span, end)?)
    }

    /// Searches an attempt: along its dense output if it has passed, and otherwise along the tangent.
    pub(super) fn inspect_declared(&mut self, site: &mut Site, span: Span, has_passed: bool) -> Result<Finding> {
        if !self.declared.is_current {
            self.find_sides(site)?;
        }
        self.use_tangent_as_line(site);
        if !has_passed {
            let root = self.first_root(site, span.h)?;
            return root.map_or(Ok(Finding::Nothing), |root| self.close_in_on_event(site, root, span.end));
        }
        let range = [(self.declared.first_time(site) - span.t) / span.h, last_theta(span, site.tend)];
        site.integrator.write_dense_output(span, &mut self.dense);
        let tools = (&mut self.sampler.probe(&mut site.operator), &mut self.rounding, &mut *self.passage.y);
        let Some((index, theta)) = self.declared.finder.search(tools, (&self.dense, &self.velocity), range)? else {
            return Ok(Finding::Nothing);
        };
        let tau = (theta - range[0]) * span.h;
        if tau.abs().min((site.tend - span.t).abs()) > self.reach(site) {
            return self.aim_along_orbit(site, theta);
        }
        // The search may have met a later side, as of an event that has left its surface and come back.
        let finder = &mut self.declared.finder;
        finder.accepted.tracks[index].side = finder.trial.tracks[index].side;
        let (index, tau) = self.first_root(site, 2.0 * self.reach(site) * site.direction())?.unwrap_or((index, tau));
        self.cross_event(site, index, tau)
    }

    /// Follows an accepted step over `span`, whose attempt has been inspected. Returns whether the next step, of about this
    /// `size`, may meet an event.
    #[inline(always)]
    pub fn follow_declared(&mut self, y: &[f64], span: Span, size: f64) -> bool {
        let declared = &mut self.declared;
        declared.finder.accept();
        declared.sizes.iter_mut().zip(y).for_each(|(size, y)| *size = larger(y.abs(), *size));
        // An orbit that is still gathering speed gets there sooner than a straight g would.
        declared.finder.accepted.are_heading_for_event(GATHERING * smaller(size, FARTHEST * span.h.abs()))
    }

    /// Looks for that event by extrapolating the step, but not past what resolves g.
    pub fn foresee(&mut self, site: &mut Site, span: Span) -> Result<Finding> {
        let ahead = self.usual_step(site).min(FARTHEST * span.h.abs());
        site.integrator.write_dense_output(span, &mut self.dense);
        self.dense.swap_ends();
        let (probe, finder, dense) =
            (&mut self.sampler.probe(&mut site.operator), &mut self.declared.finder, &self.dense);
        // The first step that is aimed stops further short than this. Only exact roots tell which of several is first.
        let slack = if self.approach.tries == 0 && finder.accepted.tracks.len() == 1 {
            (0.1 * EXTRAPOLATION_ERROR * site.tolerance).min(1e-3)
        } else {
            0.0
        };
        let ends = [1.0, 1.0 + ahead.min(finder.spacing) / span.h.abs()];
        match finder.look_along(probe, |probe, theta| on_orbit(probe, dense, theta), (ends, slack)).at(span.end)? {
            Some((_, theta)) if !self.approach.comes_first(span.t + theta * span.h, site.direction()) => {
                self.aim_along_orbit(site, theta)
            }
            _ => Ok(Finding::Nothing),
        }
    }
}
