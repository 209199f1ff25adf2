//! Each lane's time and step size, and when its member is next looked at.
//!
//! The sizes come from the [`Controller`] of a single run. Its usual rule is applied to all lanes at once,
//! and its rarer ones to each lane that needs them.

use super::registers::Registers;
use crate::control::step_size::{Controller, FREE_GROWTH, Trend};
use crate::infer::jumps::{FAR_OFF, LEAP};
use crate::numbers::GOLDEN_RATIO;
use crate::record::{STRETCH, least_step};
use qrflow_kernels::rk::DOP853;
use qrflow_kernels::simd::{Pack, Simd};

/// A rejection brings the next look nearer by this many steps, since a discontinuity causes rejections.
const REJECTION: f64 = 12.0;

#[derive(Clone, Copy)]
pub struct Clocks<S: Simd> {
    pub t: Pack<S>,
    /// The start and the size of the last attempt.
    pub span: [Pack<S>; 2],
    pub goal: Pack<S>,
    pub steps: Pack<S>,
    /// The rejections since the last accepted step.
    pub rejections: Pack<S>,
    /// The member is looked at when this is below 0.
    pub countdown: Pack<S>,
    /// The size of the next attempt, as a factor on a base. The base is 0 before a member's first.
    base: Pack<S>,
    factor: Pack<S>,
    memory: Trend<Pack<S>>,
    /// The squared error of the last accepted step.
    last_error: Pack<S>,
    /// That of the last attempt, and the longest step so far.
    pub error: Pack<S>,
    pub longest: Pack<S>,
}

#[inline(always)]
fn controller() -> Controller {
    Controller::new(DOP853.error_power, false)
}

impl<S: Simd> Clocks<S> {
    pub fn new(simd: S) -> Self {
        let zero = Pack::splat(simd, 0.0);
        Self {
            t: zero,
            span: [zero; 2],
            goal: zero,
            steps: zero,
            rejections: zero,
            countdown: zero,
            base: zero,
            factor: zero,
            memory: Trend { size: zero, log_error: zero },
            last_error: zero,
            error: zero,
            longest: zero,
        }
    }

    /// Sets a lane to t = 0. Only an occupied one is given a first step.
    pub fn start(&mut self, lane: usize, is_occupied: bool) {
        (self.t[lane], self.steps[lane], self.rejections[lane], self.countdown[lane]) = (0.0, 0.0, 0.0, 0.0);
        (self.base[lane], self.memory.size[lane], self.last_error[lane]) = (0.0, 0.0, 1.0);
        (self.error[lane], self.longest[lane]) = (0.0, 0.0);
        self.factor[lane] = if is_occupied { f64::MAX } else { 0.0 };
    }

    /// Sets the span of the next attempt, and returns its end. `registers` has the slopes at its start.
    #[inline(always)]
    pub fn choose_span(&mut self, simd: S, registers: &Registers<S>, tolerance: f64) -> Pack<S> {
        let mut proposal = self.base * self.factor;
        for lane in self.factor.lanes_above(FREE_GROWTH) {
            proposal[lane] = if self.base[lane] == 0.0 {
                controller().first_step(tolerance, registers.speed(lane)).max(least_step(0.0))
            } else {
                self.base[lane] * controller().limit_growth(self.factor[lane], registers.slope_ratio(lane))
            };
        }
        let end = (proposal * Pack::splat(simd, STRETCH)).if_below(self.goal - self.t, self.t + proposal, self.goal);
        (self.base, self.span) = (proposal, [self.t, end - self.t]);
        end
    }

    /// Shortens the next step by a random share. Steps that lock to the period of an orbit could miss a pulse for ever,
    /// and no step of a lane is scanned for one.
    pub fn shift_phase(&mut self, lane: usize) {
        self.factor[lane] *= 1.0 - 0.5 * (GOLDEN_RATIO * self.steps[lane]).fract();
    }

    /// Follows a step of a map, whose `error` is 0 or huge.
    #[inline(always)]
    pub fn count(&mut self, simd: S, error: Pack<S>, dt: f64) {
        let (one, dt) = (Pack::splat(simd, 1.0), Pack::splat(simd, dt));
        (self.span, self.steps, self.rejections) = ([self.t, dt], self.steps + one, error);
        (self.t, self.countdown) = ((self.steps * dt).min(self.goal), self.countdown - one - error);
    }

    /// Follows an attempt on a flow that ended at `end` with this squared `error`.
    #[inline(always)]
    pub fn follow_attempt(&mut self, simd: S, error: Pack<S>, end: Pack<S>) {
        let (zero, one, h) = (Pack::splat(simd, 0.0), Pack::splat(simd, 1.0), self.span[1]);
        self.choose_size(simd, error, end);
        self.count_down(simd, error);
        let passed = Below(error, one);
        self.t = passed.choose(end, self.t);
        self.steps = passed.choose(self.steps + one, self.steps);
        self.rejections = passed.choose(zero, self.rejections + one);
        self.longest = passed.choose(self.longest.max(h), self.longest);
        (self.error, self.last_error) = (error, passed.choose(error, self.last_error));
    }

    #[inline(always)]
    fn choose_size(&mut self, simd: S, error: Pack<S>, end: Pack<S>) {
        let (zero, one, h) = (Pack::splat(simd, 0.0), Pack::splat(simd, 1.0), self.span[1]);
        let (factor, trend) = controller().predict(self.memory, h, error, self.rejections);
        // A step shortened to land says nothing against the size that was proposed for it.
        let has_landed = Below(end, self.goal).choose(zero, one);
        let is_shortened = Below(h, self.base).choose(has_landed, zero);
        let counts = Below(error.max(is_shortened), one);
        self.memory.size = counts.choose(trend.size, self.memory.size);
        self.memory.log_error = counts.choose(trend.log_error, self.memory.log_error);
        (self.base, self.factor) = (counts.choose(h, self.base), counts.choose(factor, one));
        // A vacant lane fails every attempt, but has no step to shrink.
        for lane in Below(error, one).choose(zero, h).lanes_above(0.0) {
            self.base[lane] = h[lane] * controller().after_rejection(error[lane]);
        }
    }

    /// An error that would make a single run search for a discontinuity calls for a look at once.
    #[inline(always)]
    fn count_down(&mut self, simd: S, error: Pack<S>) {
        let (zero, one) = (Pack::splat(simd, 0.0), Pack::splat(simd, 1.0));
        let passed = Below(error, one);
        let most_if_passed = self.last_error.mul_add(Pack::splat(simd, LEAP), Pack::splat(simd, 1.0 / LEAP));
        let most_if_failed = Below(zero, self.rejections).choose(zero, Pack::splat(simd, FAR_OFF));
        let is_expected = Below(error, passed.choose(most_if_passed, most_if_failed));
        self.countdown =
            is_expected.choose(self.countdown - passed.choose(one, Pack::splat(simd, REJECTION)), zero - one);
    }
}

/// In each lane, the condition that the first is below the second.
#[derive(Clone, Copy)]
struct Below<S: Simd>(Pack<S>, Pack<S>);

impl<S: Simd> Below<S> {
    #[inline(always)]
    fn choose(self, then: Pack<S>, otherwise: Pack<S>) -> Pack<S> {
        self.0.if_below(self.1, then, otherwise)
    }
}
