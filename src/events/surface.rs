//! A switching surface near the point where the orbit meets it.
//!
//! A smooth g is differenced. A discontinuity of f, or a g that is not smooth, tells only which side a point is on, and
//! takes root searches. Every quantity here is a time along a straight line, so it is measured by the speed across the
//! surface, whatever the units of the variables and however fast the orbit moves along it.

use crate::frame::{exponent_of, power_of_two};
use crate::infer::jumps::Discontinuity;
use crate::infer::probe::{Probe, Signal};
use crate::model::Called;
use crate::numbers::largest;
use crate::record::blur;

/// A point is clear of the surface if it stays on its side when moved by this many roundings. The
/// user's f and g each make a few, and a generic move may be a tenth as effective as the worst.
pub const ROUNDINGS: f64 = 32.0;
/// The factor from one trial of a margin, a window or a displacement to the next.
const RETRY: f64 = 4.0;
/// A line runs along the surface if it takes this many times as long to get clear as the orbit did. Over a
/// longer time, which is near √ε of a step, the surface's own curvature would take it off.
const MOST_OBLIQUITY: f64 = 1e6;
/// Near a surface, straight lines stand in for orbits over at most this share of a step.
pub const LONGEST_LINE: f64 = 1e-2;
/// This many displacements are tried. They fall ever faster, and span variables whose sizes are 1e300 apart.
const MOST_RETRIES: i32 = 86;
/// Two central quotients that agree to this share give an extrapolation that is good to about its square.
const AGREEMENT: f64 = 1e-6;
/// g is differenced at up to this many displacements, and only while its rounding is below this share of its change.
const MOST_DIFFERENCES: i32 = 8;
const MOST_ROUNDING: f64 = 1e-2;

/// One row of a signal, scaled to be negative before the surface and positive after it.
#[derive(Clone, Copy)]
pub struct Indicator {
    pub signal: Signal,
    pub row: usize,
    pub middle: f64,
    /// The change across the surface, or just its sign for a declared one.
    pub jump: f64,
    /// For a declared one: its rounding, and its value at the point.
    pub band: f64,
    pub level: f64,
    /// Its rate along the orbit if it is smooth there, and otherwise 0.
    pub slope: f64,
}

impl Indicator {
    pub fn of(signal: Signal, &Discontinuity { row, levels, .. }: &Discontinuity) -> Self {
        Self::between(signal, row, levels)
    }

    pub fn between(signal: Signal, row: usize, [before, after]: [f64; 2]) -> Self {
        Self { signal, row, middle: 0.5 * (before + after), jump: after - before, band: 0.0, level: 0.0, slope: 0.0 }
    }

    pub fn is_declared(self) -> bool {
        self.signal == Signal::Events
    }

    /// Whether a point with this value is after the surface, or `None` if that is not plain. The two
    /// sides of a discontinuity have the values ∓0.5, and the surface itself may have one between.
    fn is_after(self, value: f64) -> Option<bool> {
        let clearance = if self.is_declared() { 0.0 } else { 0.25 };
        (value.abs() > clearance).then_some(value > 0.0)
    }
}

/// A root of `value` between `ends`, at which it is at most 0 and above 0. It returns the two ends once they are within
/// `precision`. A function with a known `rounding` gets some steps of Anderson and Björck's method (1973) before plain
/// bisection, and any point that is beyond its root by less than that rounding will do.
pub fn find_root(
    mut value: impl FnMut(f64) -> Called<f64>,
    (mut ends, values): ([f64; 2], [f64; 2]),
    precision: f64,
    rounding: Option<f64>,
) -> Called<[f64; 2]> {
    // Of order 1.7, it gains all the digits of a double in this many steps.
    const SECANT_STEPS: usize = 12;
    let (target, mut last_side) = (rounding.unwrap_or(0.0) / 8.0, None);
    let mut misses = values.map(|value| value - target);
    for step in 0.. {
        let width = ends[1] - ends[0];
        let least = (0.5 * precision / width.abs()).max(f64::EPSILON);
        let secant = misses[0] / (misses[0] - misses[1]);
        let share = if rounding.is_some() && step < SECANT_STEPS && secant.is_finite() { secant } else { 0.5 };
        let tau = ends[0] + width * share.max(least).min(1.0 - least);
        if width.abs() <= precision || ends.contains(&tau) {
            break;
        }
        let miss = value(tau)? - target;
        if miss.abs() < target {
            return Ok([tau; 2]);
        }
        let side = usize::from(miss > 0.0);
        if last_side.replace(side) == Some(side) {
            misses[1 - side] *= Some(1.0 - miss / misses[side]).filter(|&factor| factor > 0.0).unwrap_or(0.5);
        }
        (ends[side], misses[side]) = (tau, miss);
    }
    Ok(ends)
}

/// A displacement of the point on the surface by `delta` times `x`, and in time by `dt`.
#[derive(Clone, Copy, Default)]
pub struct Offset<'a> {
    pub x: &'a [f64],
    pub delta: f64,
    pub dt: f64,
}

#[derive(Clone, Copy)]
pub struct Surface<'a> {
    pub indicator: Indicator,
    /// A point on it, but for rounding, and the velocity of the lines that meet it.
    pub t: f64,
    pub y: &'a [f64],
    pub velocity: &'a [f64],
    /// The usual step, and the time in which the orbit gets clear of rounding. Both have the run's sign.
    pub step: f64,
    pub margin: f64,
}

impl Surface<'_> {
    /// All rows of the signal at `tau` on the line through the displaced point.
    pub fn signal<'a>(&self, probe: &'a mut Probe, Offset { x, delta, dt }: Offset, tau: f64) -> Called<&'a [f64]> {
        let y = |i: usize| self.y[i] + (tau * self.velocity[i] + x.get(i).map_or(0.0, |x| delta * x));
        probe.at(self.indicator.signal, self.t + (tau + dt), y)
    }

    /// The indicator there.
    pub fn value(&self, probe: &mut Probe, offset: Offset, tau: f64) -> Called<f64> {
        let Indicator { row, middle, jump, .. } = self.indicator;
        Ok((self.signal(probe, offset, tau)?[row] - middle) / jump)
    }

    /// The derivative of g in `delta` along an `offset`, by Richardson's extrapolation; or `None` if g is not seen to be smooth.
    fn derivative(&self, probe: &mut Probe, offset: Offset) -> Called<Option<f64>> {
        let Indicator { band, level, .. } = self.indicator;
        for retries in 0..MOST_DIFFERENCES {
            let share = RETRY.powi(-retries);
            let (delta, dt) = (share * offset.delta, share * offset.dt);
            let mut at = |k: f64| self.value(probe, Offset { delta: k * delta, dt: k * dt, ..offset }, 0.0);
            let g = [at(-1.0)?, at(-0.5)?, level, at(0.5)?, at(1.0)?];
            let (rough, fine) = (g[4] - g[0], 2.0 * (g[3] - g[1]));
            // Central quotients agree across a corner too, but the fourth difference shows it.
            let corner = (g[0] + g[4]) - 4.0 * (g[1] + g[3]) + 6.0 * g[2];
            if (fine - rough).abs() + corner.abs() <= AGREEMENT * rough.abs() + band {
                let is_clear = retries == 0 || band <= MOST_ROUNDING * rough.abs();
                return Ok(is_clear.then_some((fine + (fine - rough) / 3.0) / (2.0 * delta)));
            }
        }
        Ok(None)
    }

    /// The rate of a declared indicator along the line, if that is smooth and crosses clearly.
    pub fn slope(&self, probe: &mut Probe) -> Called<Option<f64>> {
        // A power of 2 is added to t with no rounding.
        let time = power_of_two(exponent_of(LONGEST_LINE * self.step.abs() + blur(self.t))).copysign(self.step);
        let slope = self.derivative(probe, Offset { x: self.velocity, delta: time, dt: time })?;
        Ok(slope.filter(|slope| slope * time > self.indicator.band))
    }

    /// Whether the points at `tau` that are displaced each way by `offset` are after the surface, if they agree.
    fn side_of_both(&self, probe: &mut Probe, offset: Offset, tau: f64) -> Called<Option<bool>> {
        let Some(side) = self.indicator.is_after(self.value(probe, offset, tau)?) else { return Ok(None) };
        let opposite = Offset { delta: -offset.delta, dt: -offset.dt, ..offset };
        Ok(self.indicator.is_after(self.value(probe, opposite, tau)?).filter(|&other| other == side))
    }

    /// The least time from `self.margin` on, before and after the point, at which the line is clear of the surface, and the
    /// indicator as it is there; or `None` if the line only touches. `sizes` is y with generic weights.
    pub fn find_margin(&self, probe: &mut Probe, sizes: &[f64]) -> Called<Option<(f64, Indicator)>> {
        let rounding = ROUNDINGS * f64::EPSILON;
        // The state and the time are moved apart, since on a moving surface their effects could cancel.
        let offsets =
            [Offset { x: sizes, delta: rounding, dt: 0.0 }, Offset { dt: rounding * self.t, ..Offset::default() }];
        let mut margin = (rounding * self.step.abs()).max(self.margin.abs()).copysign(self.step);
        while margin.abs() <= LONGEST_LINE * self.step.abs() + RETRY * rounding * self.t.abs() {
            // Within rounding the line passes to and fro, and the search may have seen the sides in reverse, or the
            // surface's own value for one of them.
            let ends = [self.value(probe, Offset::default(), -margin)?, self.value(probe, Offset::default(), margin)?];
            let Indicator { signal, row, middle, jump, .. } = self.indicator;
            let is_measured = !self.indicator.is_declared() && (ends[1] - ends[0]).abs() > 0.5;
            let indicator = if is_measured {
                Indicator::between(signal, row, ends.map(|end| middle + end * jump))
            } else {
                self.indicator
            };
            let surface = Self { indicator, ..*self };
            if surface.stays(probe, offsets[0], margin)? && surface.stays(probe, offsets[1], margin)? {
                return Ok(Some((margin, indicator)));
            }
            margin *= RETRY;
        }
        Ok(None)
    }

    /// For the line on which the orbit leaves, having come with the velocity `incoming`: the time at which
    /// it is clear, and whether it is then after the surface. `None` if it runs along it.
    pub fn departure(&self, probe: &mut Probe, incoming: &[f64]) -> Called<Option<(f64, bool)>> {
        let (offset, mut tau) =
            (Offset { x: incoming, delta: self.margin, dt: self.margin }, 0.5 * RETRY * self.margin);
        let longest = (MOST_OBLIQUITY * self.margin.abs()).min(LONGEST_LINE * self.step.abs()).max(RETRY * tau.abs());
        while tau.abs() <= longest {
            if let Some(is_after) = self.side_of_both(probe, offset, tau)? {
                return Ok(Some((tau, is_after)));
            }
            tau *= RETRY;
        }
        Ok(None)
    }

    /// When the line through the displaced point meets the surface, if it does so within `window` either way.
    pub fn crossing_time(&self, probe: &mut Probe, offset: Offset, window: f64) -> Called<Option<f64>> {
        let ends = [-window, window];
        let values = [self.value(probe, offset, ends[0])?, self.value(probe, offset, ends[1])?];
        if values.map(|value| self.indicator.is_after(value)) != [Some(false), Some(true)] {
            return Ok(None);
        }
        // Bisection is dear, and a quotient of the second order has no use for more than twelve digits.
        let rounding = self.indicator.is_declared().then_some(self.indicator.band);
        let precision = window.abs() * if rounding.is_some() { 4.0 * f64::EPSILON } else { 1e-12 };
        let [before, after] = find_root(|tau| self.value(probe, offset, tau), (ends, values), precision, rounding)?;
        Ok(Some(0.5 * (before + after)))
    }

    /// The window in which [`Surface::delay`] looks for crossings.
    fn window(&self) -> f64 {
        // Rounding and curvature balance near this root of the resolution, for a quotient of order 4 or 2.
        let resolution = self.margin / (ROUNDINGS * self.step);
        let share =
            if self.indicator.is_declared() { 6.0 * resolution.sqrt().sqrt() } else { resolution.powf(1.0 / 3.0) };
        2.0 * RETRY * share.min(LONGEST_LINE) * self.step
    }

    /// The usual step, or a shorter time if the line meets another surface within the window, or the signal's own
    /// change hides a small jump there. The line is followed outward, since any two far points may look right.
    pub fn time_scale(&self, probe: &mut Probe) -> Called<f64> {
        let (window, mut tau) = (self.window(), ROUNDINGS * ROUNDINGS * self.margin);
        while tau.abs() < window.abs() {
            let further = (RETRY * RETRY * tau.abs()).min(window.abs()).copysign(window);
            let [before, after] =
                [self.value(probe, Offset::default(), -further)?, self.value(probe, Offset::default(), further)?];
            let is_plain = match self.indicator.is_declared() {
                true => before < 0.0 && after > 0.0,
                false => (before + 0.5).abs().max((after - 0.5).abs()) <= 0.1,
            };
            if !is_plain {
                return Ok(tau);
            }
            tau = further;
        }
        Ok(self.step)
    }

    /// The displacement along `x` and the window with which [`Surface::delay`] begins.
    fn first_displacement(&self, x: &[f64]) -> (f64, f64) {
        let window = self.window();
        // A variable may be at rest here, so its size counts too. A state that is 0 and at rest gives no scale at all.
        let distance = match largest(self.velocity).max(largest(self.y) / self.step.abs()) {
            0.0 => window / self.step,
            speed => speed * window.abs(),
        };
        (distance / (2.0 * RETRY * largest(x)), window)
    }

    /// The central quotient of the crossing time along `x`, if both lines cross and nearly mirror each other.
    /// `shift` is how far a displacement of this size moves the crossing, if it is not along the surface.
    fn quotient(&self, probe: &mut Probe, x: &[f64], delta: f64, [window, shift]: [f64; 2]) -> Called<Option<f64>> {
        let mut time = |delta: f64| self.crossing_time(probe, Offset { x, delta, dt: 0.0 }, window);
        let Some(ahead) = time(delta)? else { return Ok(None) };
        // The quotient's error is about the square of this lack of symmetry, or all of it beside a corner.
        let is_mirrored = |behind: &f64| {
            (ahead + behind).abs() <= AGREEMENT.sqrt() * shift.max((ahead - behind).abs()) + 2.0 * self.margin.abs()
        };
        Ok(time(-delta)?.filter(is_mirrored).map(|behind| (ahead - behind) / (2.0 * delta)))
    }

    /// Whether the crossing stays within `margin`, when the point is displaced each way by `offset`.
    fn stays(&self, probe: &mut Probe, offset: Offset, margin: f64) -> Called<bool> {
        Ok(self.side_of_both(probe, offset, -margin)? == Some(false)
            && self.side_of_both(probe, offset, margin)? == Some(true))
    }

    /// Whether the surface does not depend on the state. `x` is a generic direction.
    pub fn is_in_time_alone(&self, probe: &mut Probe, x: &[f64]) -> Called<bool> {
        if x.is_empty() {
            return Ok(true);
        }
        let (delta, _) = self.first_displacement(x);
        self.stays(probe, Offset { x, delta, dt: 0.0 }, self.margin)
    }

    /// δτ, the change in the crossing time that the tangent `x` causes: −(∇g · x)/(∇g · f + gₜ) for a
    /// smooth g. It is exactly 0 for a surface in time alone, and `None` if the orbit only touches.
    pub fn delay(&self, probe: &mut Probe, x: &[f64]) -> Called<Option<f64>> {
        if largest(x) == 0.0 {
            return Ok(Some(0.0));
        }
        let (first, window) = self.first_displacement(x);
        let (mut delta, slope) = (first, self.indicator.slope);
        if slope != 0.0
            && let Some(rate) = self.derivative(probe, Offset { x, delta, dt: 0.0 })?
        {
            return Ok(Some(-rate / slope));
        }
        // This spares the bisections.
        if !self.indicator.is_declared() && self.stays(probe, Offset { x, delta, dt: 0.0 }, self.margin)? {
            return Ok(Some(0.0));
        }
        for retries in 0..MOST_RETRIES {
            let times = [window, window.abs() * (delta / first)];
            match self.quotient(probe, x, delta, times)? {
                Some(rough) if !self.indicator.is_declared() => return Ok(Some(rough)),
                // Roots of g are cheap enough for Richardson's extrapolation.
                Some(rough) => {
                    let allowed = AGREEMENT * rough.abs() + self.margin.abs() / delta;
                    let fine = self.quotient(probe, x, 0.5 * delta, times)?;
                    if let Some(fine) = fine.filter(|fine| (fine - rough).abs() <= allowed) {
                        return Ok(Some(fine + (fine - rough) / 3.0));
                    }
                }
                None => {}
            }
            delta /= RETRY.powi(1 + retries / 8);
        }
        Ok(None)
    }
}
