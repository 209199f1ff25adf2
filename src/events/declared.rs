//! The events that the user has declared: which side of each surface the orbit is on, and where it will
//! next pass to the other.
//!
//! After each step its dense output is extrapolated, so that an event is usually known before a step runs into it. An
//! attempted step that does contain an event is discarded. In both cases three short steps then land on the event.

use super::crossing::{Passage, Place};
use super::grazing::grazes;
use super::reset::apply_resets;
use super::roots::{RootFinder, fires, side_of};
use super::surface::{Indicator, find_root};
use super::zeno::Zeno;
use super::{Finding, Site, Surfaces};
use crate::archive::{Archive, Outcome, in_range};
use crate::error::{Cause, Error, Result};
use crate::infer::jumps::{Discontinuity, Sharpness};
use crate::infer::probe::{Line, Probe, Signal};
use crate::model::{Called, Direction, Instant, StoppedAt};
use crate::numbers::{larger, largest};
use crate::record::{Settings, Span, blur};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled, try_with_capacity};

/// The dense output is extrapolated by at most this many steps. Its error there is some thousand times
/// that within the step, which is still far below the shortfall.
const FARTHEST: f64 = 1.5;
/// A step that was aimed by the dense output stops at most this share short, which keeps even the last
/// stage of the 3/8 rule on the near side. Nearer in, the share is the square of the distance in steps.
const SHORTFALL: f64 = 0.05;
/// A graze is judged by the tolerance, but at most by this one. By a looser one a long run would graze by chance.
const LOOSEST_GRAZE: f64 = 1e-6;

#[derive(Clone, Copy, Default)]
struct Event {
    direction: Direction,
    /// The last sign of g that was not zero, or 0.
    side: f64,
    /// Whether it fires by the point that [`Declared::find_due`] last looked at.
    is_due: bool,
    /// The count of steps when it last fired, and whether g was rising then.
    fired_at: u64,
    has_risen: bool,
    /// Whether its last crossing was no graze.
    was_transversal: bool,
    zeno: Zeno,
}

pub struct Declared {
    events: Vec<Event>,
    /// The events of the crossing in hand, in the order of their resets.
    pub firing: Vec<usize>,
    finder: RootFinder,
    /// Whether the sides are those of the current point.
    has_sides: bool,
    /// The end of the last crossing. It may lie a few roundings past the end of a call, and g counts from there.
    clear_from: Option<f64>,
    /// The largest |yᵢ| since then.
    pub sizes: Buffer,
}

impl Declared {
    pub fn new(n: usize, m: usize) -> Result<Self, OutOfMemory> {
        let n = if m > 0 { n } else { 0 };
        let (events, firing, finder) = (try_filled(Event::default(), m)?, try_with_capacity(m)?, RootFinder::new(m)?);
        Ok(Self { events, firing, finder, has_sides: false, clear_from: None, sizes: Buffer::zeroed(n)? })
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.events.len()
    }

    /// Begins a call. The user may have changed g since the last.
    pub fn begin(&mut self, directions: &[Direction]) {
        self.events.iter_mut().zip(directions).for_each(|(event, &direction)| event.direction = direction);
        self.has_sides = false;
    }

    pub fn reverse(&mut self) {
        self.clear_from = None;
        self.events.iter_mut().for_each(|event| (event.side, event.zeno) = (0.0, Zeno::default()));
    }

    /// Goes on from the state `y` at the end `t` of a crossing. A reset that carries g over zero fires nothing.
    pub fn restart(&mut self, t: f64, y: &[f64]) {
        self.sizes.iter_mut().zip(y).for_each(|(size, y)| *size = y.abs());
        self.events.iter_mut().for_each(|event| event.side = 0.0);
        (self.clear_from, self.has_sides) = (Some(t), false);
    }

    /// Counts the events that are firing, at time `t` and in step number `step`. Returns whether one of them accumulates.
    pub fn note_firing(&mut self, t: f64, step: u64, direction: f64) -> bool {
        self.firing.iter().fold(false, |accumulates, &index| {
            let event = &mut self.events[index];
            (event.fired_at, event.has_risen) = (step, event.side * direction < 0.0);
            event.zeno.note(t) || accumulates
        })
    }

    pub fn fired(&self, step: u64, event: usize) -> Option<Direction> {
        let event = self.events.get(event).filter(|event| step > 0 && event.fired_at == step)?;
        Some(if event.has_risen { Direction::Rising } else { Direction::Falling })
    }

    /// The time from which g counts, for the run at `site`.
    fn first_time(&self, site: &Site) -> f64 {
        self.clear_from.filter(|from| (from - site.t()) * site.direction() > 0.0).unwrap_or(site.t())
    }

    /// Marks the events that fire by `tau` on the `line`.
    pub fn find_due(&mut self, probe: &mut Probe, line: Line, tau: f64) -> Called {
        let events = self.events.iter_mut().zip(self.finder.directions.iter());
        for ((event, &direction), &g) in events.zip(probe.along(Signal::Events, line, tau)?) {
            event.is_due = fires(direction, event.side, g);
        }
        Ok(())
    }

    /// Adds to the firing events those that the orbit passes in the time `tau` after its reset at `t`.
    /// Returns whether there were any.
    pub fn add_passed(&mut self, probe: &mut Probe, passage: &Passage, (t, tau): (f64, f64)) -> Called<bool> {
        let (line, count) =
            (Line { from: Instant { t, y: &passage.reset }, velocity: &passage.after }, self.firing.len());
        if count < self.count() {
            self.find_due(probe, line, tau)?;
            for (index, (event, &g)) in self.events.iter().zip(probe.along(Signal::Events, line, 0.0)?).enumerate() {
                if event.is_due && g * event.side >= 0.0 && !self.firing.contains(&index) {
                    self.firing.push(index);
                }
            }
        }
        Ok(self.firing.len() > count)
    }

    /// The indicator of an event that has been marked.
    pub fn due(&self, index: usize) -> Option<Indicator> {
        let Event { is_due, side, .. } = self.events[index];
        is_due.then(|| Indicator::between(Signal::Events, index, [0.5 * side, -0.5 * side]))
    }

    /// Refuses a graze at `place`. A long run may meet one by chance, and is none the worse for it, so only
    /// an event's first crossing or a second graze in a row is refused.
    pub fn refuse_grazing(
        &mut self,
        probe: &mut Probe,
        passage: &mut Passage,
        place: Place,
        settings: &Settings,
    ) -> Result<()> {
        let tolerance = (if settings.rtol > 0.0 { settings.rtol } else { settings.atol }).min(LOOSEST_GRAZE);
        Passage::draw(&mut passage.generic, 0, |i| tolerance * self.sizes[i].max(passage.y[i].abs()));
        let surface = place.surface(&passage.y, &passage.before);
        let grazes = grazes(probe, surface, &mut passage.generic).at(place.t)?;
        let was_transversal = std::mem::replace(&mut self.events[place.indicator.row].was_transversal, !grazes);
        if grazes && !was_transversal { Err(Error::Grazing { t: place.t }) } else { Ok(()) }
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        let mut count = self.count() as u64;
        archive.counts([&mut count])?;
        if count != self.count() as u64 {
            // The file is of a run with other events.
            archive.skip_rest();
            return Ok(());
        }
        let (mut has_crossed, mut clear_from) = (self.clear_from.is_some(), self.clear_from.unwrap_or(0.0));
        archive.flag(&mut has_crossed)?;
        archive.reals([&mut clear_from])?;
        self.clear_from = has_crossed.then_some(clear_from);
        archive.sizes(self.sizes.iter_mut().chain([&mut self.finder.piece]))?;
        self.events.iter_mut().try_for_each(|event| {
            archive.reals([&mut event.side])?;
            in_range([-1.0, 0.0, 1.0].contains(&event.side))?;
            archive.counts([&mut event.fired_at])?;
            archive.flag(&mut event.has_risen)?;
            archive.flag(&mut event.was_transversal)?;
            event.zeno.transfer(archive)
        })
    }
}

/// The θ up to which the events belong to a step. One that rounding puts just past the end `tend` of a call
/// does, or the call could end before its last kick.
fn last_theta(span: Span, tend: f64) -> f64 {
    if span.end == tend { 1.0 + blur(tend) / span.h.abs() } else { 1.0 }
}

impl Surfaces {
    /// Makes sure of the side of each surface at the current point.
    fn find_sides(&mut self, site: &mut Site) -> Result<()> {
        if self.declared.has_sides {
            return Ok(());
        }
        let (t, now, direction) = (self.declared.first_time(site), site.t(), site.direction());
        let (probe, y) = (&mut self.sampler.probe(&mut site.operator), site.integrator.y());
        let Declared { events, finder, sizes, .. } = &mut self.declared;
        let g = probe.at(Signal::Events, t, |i| y[i]).at(now)?;
        if !g.iter().all(|g| g.is_finite()) {
            return Err(Error::NotFinite { t, cause: Cause::EventFunction });
        }
        for ((event, along_run), &g) in events.iter_mut().zip(finder.directions.iter_mut()).zip(g) {
            (event.side, *along_run) = (side_of(g, event.side), f64::from(event.direction as i8) * direction);
        }
        sizes.iter_mut().zip(y).for_each(|(size, y)| *size = size.max(y.abs()));
        if site.record.statistics.steps == 0 {
            self.arm_at_start(site).at(now)?;
        }
        self.declared.has_sides = true;
        Ok(())
    }

    /// A start on a surface is no passage through it. But a neuron that starts at its threshold, or a ball
    /// at the floor, would then leave the model's range for good. So an event with a direction counts as
    /// coming from the near side, if its reset does something and its g is not of time alone.
    fn arm_at_start(&mut self, site: &mut Site) -> Called {
        let (t, y, passage) = (site.t(), site.integrator.y(), &mut self.passage);
        let probe = &mut self.sampler.probe(&mut site.operator);
        Passage::draw(&mut passage.generic, 0, |_| f64::EPSILON.sqrt() * (largest(y) + f64::MIN_POSITIVE.sqrt()));
        for (index, event) in self.declared.events.iter_mut().enumerate() {
            if event.side == 0.0 && event.direction != Direction::Either {
                // The reset is tried beside the start, since a ball at rest is its own image.
                (0..y.len()).for_each(|i| passage.y[i] = y[i] + passage.generic[i]);
                passage.reset.copy_from_slice(&passage.y);
                apply_resets(probe.operator, &[index], t, &mut passage.reset, &mut passage.end)?;
                if *passage.reset != *passage.y && probe.at(Signal::Events, t, |i| passage.y[i])?[index] != 0.0 {
                    event.side = -self.declared.finder.directions[index];
                }
            }
        }
        Ok(())
    }

    /// The first event within `length` along the line, or a few roundings more.
    pub(super) fn first_root(&mut self, site: &mut Site, length: f64) -> Result<Option<Discontinuity>> {
        self.find_sides(site)?;
        let (t, reach) = (site.t(), self.reach(site) * site.direction());
        let far = length + blur(t) * site.direction() + (self.declared.first_time(site) - t);
        let line = Line { from: Instant { t, y: site.integrator.y() }, velocity: &self.velocity };
        let (probe, mut first) = (&mut self.sampler.probe(&mut site.operator), None::<Discontinuity>);
        self.declared.find_due(probe, line, far).at(t)?;
        for Indicator { row, jump, .. } in (0..self.declared.count()).filter_map(|index| self.declared.due(index)) {
            let mut value = |tau: f64| Ok(jump * probe.along(Signal::Events, line, tau)?[row]);
            // The parting of simultaneous events may have left the state just past an oblique surface.
            let near = if value(0.0).at(t)? <= 0.0 { 0.0 } else { -reach };
            let values = [value(near).at(t)?, value(far).at(t)?];
            if values[0] <= 0.0 {
                let precision = 4.0 * f64::EPSILON * far.abs();
                let [before, after] = find_root(value, ([near, far], values), precision, true).at(t)?;
                if first.is_none_or(|first| (first.before - before) * far > 0.0) {
                    let levels = [-0.5 * jump, 0.5 * jump];
                    first = Some(Discontinuity { before, after, row, levels, size: 1.0, shape: Sharpness::Jump });
                }
            }
        }
        Ok(first)
    }

    /// Searches an attempt: along its dense output if it has passed, and otherwise along the tangent.
    pub(super) fn inspect_declared(&mut self, site: &mut Site, span: Span, has_passed: bool) -> Result<Finding> {
        if !self.has_declared() {
            return Ok(Finding::Nothing);
        }
        let mut length = span.h;
        if has_passed {
            self.find_sides(site)?;
            let (from, declared) = ((self.declared.first_time(site) - span.t) / span.h, &mut self.declared);
            site.integrator.write_dense_output(span, &mut self.dense);
            declared.finder.sides.iter_mut().zip(&declared.events).for_each(|(side, event)| *side = event.side);
            let range = [from, last_theta(span, site.tend)];
            let probe = &mut self.sampler.probe(&mut site.operator);
            let Some(theta) = declared.finder.search(probe, &self.dense, range)? else { return Ok(Finding::Nothing) };
            let distance = (theta * span.h.abs()).min((site.tend - span.t).abs());
            if distance > self.reach(site) {
                self.aim(site, (Signal::Events, 0.0), distance, SHORTFALL, span.t + theta * span.h);
                return Ok(Finding::MayJump);
            }
            length = 2.0 * self.reach(site) * site.direction();
        }
        self.use_tangent_as_line(site);
        match self.first_root(site, length)? {
            Some(root) => self.close_in(site, Signal::Events, root, root.before, span.end),
            // The orbit passes through the surface at once, though its tangent does not.
            None if has_passed => Err(Error::Sliding { t: span.t }),
            None => Ok(Finding::Nothing),
        }
    }

    /// Follows an accepted step, whose attempt has been inspected. Looks ahead for the next event.
    pub fn follow_declared(&mut self, site: &mut Site) -> Result<Finding> {
        let (step, declared) = (self.usual_step(site), &mut self.declared);
        declared.events.iter_mut().zip(declared.finder.sides.iter()).for_each(|(event, side)| event.side = *side);
        declared.sizes.iter_mut().zip(site.integrator.y()).for_each(|(size, y)| *size = larger(y.abs(), *size));
        let (span, finder) = (self.dense.span, &mut declared.finder);
        let steps_ahead = (step / span.h.abs()).min(FARTHEST);
        // An orbit that is still gathering speed gets there sooner than a straight g would.
        if !finder.is_heading_for_event(2.0 * steps_ahead) {
            return Ok(Finding::Nothing);
        }
        let (piece, probe) = (finder.piece, &mut self.sampler.probe(&mut site.operator));
        let found = finder.search(probe, &self.dense, [last_theta(span, site.tend), 1.0 + steps_ahead]);
        finder.piece = piece;
        let theta = match found {
            Ok(Some(theta)) => theta,
            Err(Error::Stopped { .. }) => return Err(Error::Stopped { t: span.end }),
            // An extrapolation may leave the domain of g.
            _ => return Ok(Finding::Nothing),
        };
        let (distance, t) = ((theta - 1.0) * span.h.abs(), span.t + theta * span.h);
        if self.approach.comes_first(t, site.direction()) {
            return Ok(Finding::Nothing);
        }
        self.aim(site, (Signal::Events, 0.0), distance, SHORTFALL.min((distance / step).powi(2)), t);
        Ok(Finding::MayJump)
    }
}
