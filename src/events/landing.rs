//! Brings ordinary steps up to a surface without letting a stage cross it.
//!
//! Each step aims a little short of where the surface is expected. From its end the surface is found
//! again, far more exactly, until what is left is so short that a step of Euler's method can cross it.

use super::crossing::AT_ONCE;
use super::surface::{Indicator, LONGEST_LINE};
use super::{Finding, Site, Surfaces};
use crate::archive::{Archive, Outcome};
use crate::error::Result;
use crate::infer::jumps::{Discontinuity, Expected, Sharpness};
use crate::infer::probe::{Line, Signal};
use crate::model::{Instant, StoppedAt};
use crate::record::{Clock, STIFFNESS_PERIOD, Span, blur, least_step};

/// A step that was aimed along a straight line stops at most this share short. That is about what a
/// line misses by over a step of DOP853, which turns through half a radian.
const LINE_SHORTFALL: f64 = 0.1;
/// A shorter line misses by a share that is proportional to its length. The shortfall falls as this lower
/// power of it, since the factor is large where the orbit meets the surface obliquely.
const SHORTFALL_POWER: f64 = 0.75;
/// A step that was aimed by the dense output stops at most this share short, which keeps even the last stage of the 3/8 rule
/// on the near side. Nearer in, the share is the square of the distance in steps.
const ORBIT_SHORTFALL: f64 = 0.05;
/// Where f is smooth the stages may cross, and the share need only cover the error of extrapolating, which is this many tolerances.
pub const EXTRAPOLATION_ERROR: f64 = 3e4;
/// The step across is at most this many usual steps times the tolerance, so that it adds little error
/// even where A is stiff.
const SHORT_CROSSING: f64 = 1e-2;
/// Six landings are enough, as each nearly squares the distance. After this many, rounding is in the way, and
/// the step across may be this share of a usual one. Its error is then the square of that.
const MOST_TRIES: u64 = 16;
const LONG_CROSSING: f64 = 1e-6;
/// A variable with a large offset may not move at all in such a step. So the share doubles after each `MOST_TRIES` more,
/// this many times at most, which leaves an error of 1e-6 of a step's change.
const MOST_DOUBLINGS: u64 = 10;
/// A thin layer is passed in steps of this share of its width, so that the error test cannot miss it.
const CREEP: f64 = 0.2;
/// That takes at most this many steps, which span 80 widths, and all attempts are searched for as many.
const LAYER_STEPS: u64 = 400;

/// A surface's signal, and its width if it is a layer.
type Target = (Signal, f64);

/// A surface that the run is closing in on.
#[derive(Clone, Copy, Default)]
pub struct Approach {
    is_active: bool,
    pub signal: Signal,
    /// The landings so far, and the usual step before them. Both outlast a surface that is lost for a few steps.
    pub tries: u64,
    pub usual_step: f64,
    /// The count of steps at the latest try.
    steps: u64,
    /// The width of a smooth layer, or 0 for a sharp surface.
    pub width: f64,
    /// The time to land on, and a time that is past the surface.
    goal: f64,
    horizon: f64,
}

impl Approach {
    /// After a crossing at `t`, has the run look for another declared event up to `horizon`.
    pub fn look_at_once(t: f64, horizon: f64) -> Self {
        Self { is_active: true, signal: Signal::Events, goal: t, horizon, ..Self::default() }
    }

    #[inline(always)]
    pub fn goal(&self, clock: &Clock, tend: f64) -> Option<f64> {
        if !self.is_active {
            return Some(tend);
        }
        let is_ahead = |later: f64, earlier: f64| (later - earlier) * clock.direction > 0.0;
        is_ahead(self.goal, clock.t).then_some(if is_ahead(tend, self.goal) { self.goal } else { tend })
    }

    #[inline(always)]
    pub fn expected(&self) -> Expected {
        (self.tries > 0).then_some((self.signal, if self.width > 0.0 { Sharpness::Layer } else { Sharpness::Jump }))
    }

    /// The time from `t` to the declared surface, if one is ahead.
    pub fn time_to_event(&self, t: f64) -> Option<f64> {
        (self.is_active && self.signal == Signal::Events).then(|| (self.horizon - t).abs())
    }

    /// Whether it leaves a step over `span` as it is.
    pub fn allows(&self, span: Span) -> bool {
        self.is_active && (self.goal - span.end) * span.h >= 0.0
    }

    /// Whether it is for an undeclared surface that comes before the time `t`.
    pub fn comes_first(&self, t: f64, direction: f64) -> bool {
        self.is_active && self.signal != Signal::Events && (t - self.goal) * direction > 0.0
    }

    /// Forgets a surface that has been lost since the last review.
    pub fn expire(&mut self, steps: u64) {
        if !self.is_active && steps > self.steps + STIFFNESS_PERIOD {
            *self = Self::default();
        }
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        let mut signal = self.signal as usize;
        archive.counts([&mut self.tries, &mut self.steps])?;
        archive.flag(&mut self.is_active)?;
        archive.index(&mut signal, 0..3)?;
        self.signal = [Signal::Field, Signal::Matrix, Signal::Events][signal];
        archive.reals([&mut self.goal, &mut self.horizon])?;
        archive.sizes([&mut self.usual_step, &mut self.width])
    }
}

impl Surfaces {
    /// The size of step that the problem allows here. It is the time scale of all that is done near a surface.
    pub(super) fn usual_step(&self, site: &Site) -> f64 {
        if site.settings.fixed_step > 0.0 {
            return site.settings.fixed_step;
        }
        let proposal = site.record.clock.proposal.max(self.approach.usual_step);
        proposal.min(site.settings.max_step).min(self.jumps.guard.largest_step())
    }

    /// A step this short adds little error, even by Euler's method.
    pub(super) fn short_step(&self, site: &Site) -> f64 {
        (SHORT_CROSSING * site.tolerance).min(LONG_CROSSING) * self.usual_step(site) + blur(site.t())
    }

    /// Over this time the columns change by less than their tolerance, or the rounding of t, can tell.
    pub(super) fn is_negligible(&self, site: &Site, time: f64) -> bool {
        time.abs() <= self.short_step(site) - blur(site.t()) + 2.0 * least_step(site.t())
    }

    /// A surface this near is crossed in one step.
    pub(super) fn reach(&self, site: &Site) -> f64 {
        let rounds = if self.approach.width == 0.0 { self.approach.tries / MOST_TRIES } else { 0 };
        let Some(doublings) = rounds.checked_sub(1) else { return self.short_step(site) };
        LONG_CROSSING * f64::from(1 << doublings.min(MOST_DOUBLINGS)) * self.usual_step(site) + blur(site.t())
    }

    /// Makes the orbit's tangent the line on which surfaces are sought and crossed.
    pub(super) fn use_tangent_as_line(&mut self, site: &Site) {
        self.velocity.copy_from_slice(site.integrator.dydt());
    }

    /// Looks along the tangent for the surface ahead, from the goal that has been reached.
    #[cold]
    pub fn look_ahead(&mut self, site: &mut Site) -> Result<Finding> {
        let (t, approach) = (site.t(), self.approach);
        let length = (2.0 * (approach.horizon - t).abs()).min((site.tend - t).abs()) * site.direction();
        self.use_tangent_as_line(site);
        if approach.signal == Signal::Events {
            let least = (AT_ONCE * self.usual_step(site)).min((site.tend - t).abs());
            let length = length.abs().max(least) * site.direction();
            self.approach.is_active = false;
            let root = self.first_root(site, length)?;
            return root.map_or(Ok(Finding::Nothing), |root| self.close_in_on_event(site, root, t + root.1));
        }
        let found = self.search(site, approach.signal, length)?;
        // From close by, a kink of f looks like a layer.
        if approach.signal == Signal::Field
            && found.is_some_and(|found| found.shape != Sharpness::Jump)
            && let Some(jump) =
                self.search(site, Signal::Matrix, length)?.filter(|found| found.shape == Sharpness::Jump)
        {
            return self.close_in(site, Signal::Matrix, jump, jump.before, t + jump.after);
        }
        if let Some(found) = found {
            return self.close_in(site, approach.signal, found, found.before, t + found.after);
        }
        if approach.width == 0.0 {
            self.approach.is_active = false;
        } else if approach.tries < LAYER_STEPS && (approach.horizon - t) * length > 0.0 {
            self.set_goal(site, (approach.signal, approach.width), t + creep(site, approach.width), approach.horizon);
        } else {
            self.approach = Approach::default();
        }
        Ok(Finding::Nothing)
    }

    /// Crosses what was `found`, or aims short of it. The line that found it left the orbit for the time `length`.
    /// The time `past` lies beyond it.
    pub(super) fn close_in(
        &mut self,
        site: &mut Site,
        signal: Signal,
        mut found: Discontinuity,
        length: f64,
        past: f64,
    ) -> Result<Finding> {
        let shortfall = self.line_shortfall(site, length);
        let distance = (found.before * site.direction()).min((site.tend - site.t()).abs());
        if found.shape == Sharpness::Layer {
            let vigilance = &mut self.jumps.suspicion.vigilant_until[signal as usize];
            *vigilance = (*vigilance).max(site.record.statistics.steps + LAYER_STEPS);
            self.aim(site, (signal, (found.after - found.before).abs()), distance, shortfall, past);
            return Ok(Finding::Ahead);
        }
        if distance > self.reach(site) {
            // Without a state, the line is the orbit.
            self.aim(site, (signal, 0.0), distance, if !self.has_state() { 0.0 } else { shortfall }, past);
            return Ok(if signal == Signal::Matrix { Finding::Ahead } else { Finding::MayJump });
        }
        // The search takes the plainest row, and another may jump first, as in units that have all but synchronised.
        while signal == Signal::Field
            && let Some(earlier) = self.search(site, signal, found.before)?
            && (earlier.shape == Sharpness::Jump && earlier.row != found.row)
            && earlier.before.abs() < found.before.abs()
        {
            found = earlier;
        }
        // A discontinuity may lie on a surface that has been declared.
        if self.has_declared()
            && let Some((index, tau)) = self.first_root(site, 2.0 * self.reach(site) * site.direction())?
        {
            return self.cross_event(site, index, tau);
        }
        self.cross_jump(site, Indicator::of(signal, &found), found.after)
    }

    fn line_shortfall(&self, site: &Site, length: f64) -> f64 {
        LINE_SHORTFALL.min((length.abs() / self.usual_step(site)).powf(SHORTFALL_POWER))
    }

    /// Crosses the event whose root lies at `tau` on the line, or aims short of it. The time `past` lies beyond it.
    pub(super) fn close_in_on_event(
        &mut self,
        site: &mut Site,
        (index, tau): (usize, f64),
        past: f64,
    ) -> Result<Finding> {
        // An event that rounding puts just past the end of the call belongs to it.
        let distance = (tau * site.direction()).min((site.tend - site.t()).abs());
        if distance <= self.reach(site) {
            return self.cross_event(site, index, tau);
        }
        let y = site.integrator.y();
        (0..y.len()).for_each(|i| self.passage.y[i] = y[i] + tau * self.velocity[i]);
        let is_smooth = self.is_smooth_at(site, site.t() + tau)?;
        self.aim(site, (Signal::Events, 0.0), distance, self.line_shortfall(site, tau), past);
        Ok(if is_smooth { Finding::Ahead } else { Finding::MayJump })
    }

    /// Aims short of the event at `theta` on the dense output.
    pub(super) fn aim_along_orbit(&mut self, site: &mut Site, theta: f64) -> Result<Finding> {
        let (dense, t) = (&self.dense, self.dense.span.time_at(theta));
        let distance = (t - site.t()).abs().min((site.tend - site.t()).abs());
        // The last landing has already looked at f.
        let is_smooth = (self.approach.tries > 0 && distance < LONGEST_LINE * self.usual_step(site)) || {
            let per_time = 1.0 / (ORBIT_SHORTFALL * dense.span.h);
            for (i, (y, velocity)) in self.passage.y.iter_mut().zip(self.velocity.iter_mut()).enumerate() {
                *y = dense.at(theta, i);
                *velocity = (*y - dense.at(theta - ORBIT_SHORTFALL, i)) * per_time;
            }
            self.is_smooth_at(site, t)?
        };
        let is_exact = is_smooth && site.settings.fixed_step == 0.0;
        let most = ORBIT_SHORTFALL.min(if is_exact { EXTRAPOLATION_ERROR * site.tolerance } else { 1.0 });
        self.aim(site, (Signal::Events, 0.0), distance, most.min((distance / self.usual_step(site)).powi(2)), t);
        if is_exact && self.approach.goal != site.t() && (t - self.approach.goal).abs() <= self.reach(site) {
            // No stage has to keep clear of the surface.
            self.approach.goal += (0.5 * blur(t) - least_step(t)) * site.direction();
        }
        Ok(if is_smooth { Finding::Ahead } else { Finding::MayJump })
    }

    /// Whether f is smooth along the line through the passage's point, at time `t`.
    pub(super) fn is_smooth_at(&mut self, site: &mut Site, t: f64) -> Result<bool> {
        let (step, now) = (self.usual_step(site), site.t());
        let line = Line { from: Instant { t, y: &self.passage.y }, velocity: &self.velocity };
        self.rounding.is_smooth(&mut self.sampler.probe(&mut site.operator), line, step).at(now)
    }

    /// Sets a goal short of a surface, or of a layer of some width, at this `distance`.
    pub(super) fn aim(&mut self, site: &Site, (signal, width): Target, distance: f64, shortfall: f64, past: f64) {
        let (t, direction) = (site.t(), site.direction());
        let short = (shortfall * distance).max(if width > 0.0 { 0.0 } else { 0.5 * self.reach(site) });
        let is_there = width == 0.0 && distance <= self.reach(site);
        let stride = if is_there { 0.0 } else { (distance - short).max(creep(site, width).abs()) };
        self.set_goal(site, (signal, width), t + stride * direction, past + (short + width + blur(t)) * direction);
    }

    pub(super) fn set_goal(&mut self, site: &Site, (signal, width): Target, goal: f64, horizon: f64) {
        // The steps through a layer are no landings on a surface within it.
        let tries = if width == 0.0 && self.approach.width > 0.0 { 1 } else { self.approach.tries + 1 };
        let (steps, usual_step) = (site.record.statistics.steps, self.usual_step(site));
        self.approach = Approach { is_active: true, signal, tries, usual_step, steps, width, goal, horizon };
    }
}

fn creep(site: &Site, width: f64) -> f64 {
    (CREEP * width).max(2.0 * least_step(site.t())) * site.direction()
}
