//! The point where an orbit meets a surface on which f jumps from f⁻ to f⁺.
//!
//! A tangent x becomes x + (f⁻ − f⁺) δτ there, where δτ is the change in the crossing time that x
//! causes. The surface is known only through f, so δτ comes from bisection, from y ± δx.

use super::{Edge, Line, Scanner};
use crate::numbers::largest;
use crate::problem::{Instant, Operator, Stop};
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// The far side is this share of a step past the surface, so that rounding cannot undo the crossing.
const MARGIN: f64 = 1e-12;
/// The direction of f⁺ is tried over this share of a step.
const TRIAL: f64 = 1e-7;
/// A displaced line that misses the window is displaced less, by this factor, this many times at most.
const SHRINK: f64 = 8.0;
const SHRINKS: usize = 30;

pub struct Surface {
    /// A point on the surface, but for rounding.
    t: f64,
    y: Buffer,
    displaced: Buffer,
    /// f⁻ and f⁺.
    pub before: Buffer,
    pub after: Buffer,
    row: usize,
    /// Signed times: the usual step; the distance to the far side; and how far a displacement may move
    /// the crossing.
    step: f64,
    margin: f64,
    window: f64,
}

impl Surface {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let vector = || Buffer::zeroed(n);
        let (y, displaced, before, after) = (vector()?, vector()?, vector()?, vector()?);
        Ok(Self { t: 0.0, y, displaced, before, after, row: 0, step: 0.0, margin: 0.0, window: 0.0 })
    }

    /// Moves to the `edge` of `line`, where steps are of the signed size `step`. Returns the τ of the far side.
    pub fn meet(&mut self, probe: &mut Probe, line: Line, edge: Edge, step: f64) -> Result<f64, Stop> {
        let crawl = (largest(line.from.y) / largest(line.velocity)).min(1e9 * step.abs());
        let resolution = f64::EPSILON * crawl.max(line.from.t.abs());
        self.margin = (MARGIN * step.abs() + 2.0 * resolution).copysign(step);
        // Where rounding and the curvature of the surface balance.
        self.window = step * (resolution / step.abs()).cbrt().clamp(1e-5, 1e-2);
        (self.t, self.row, self.step) = (line.from.t + edge.after, edge.row, step);
        for ((on_surface, y), velocity) in self.y.iter_mut().zip(line.from.y).zip(line.velocity) {
            *on_surface = y + edge.after * velocity;
        }
        self.before.copy_from_slice(probe.scanner.field(probe.operator, line, edge.before - self.margin)?);
        self.after.copy_from_slice(probe.scanner.field(probe.operator, line, edge.after + self.margin)?);
        Ok(edge.after + self.margin)
    }

    /// Where f lies between f⁻ (0) and f⁺ (1), at `tau` on the line from `y`.
    fn side(&self, probe: &mut Probe, y: &[f64], velocity: &[f64], tau: f64) -> Result<f64, Stop> {
        let f = probe.scanner.field(probe.operator, Line { from: Instant { t: self.t, y }, velocity }, tau)?;
        Ok((f[self.row] - self.before[self.row]) / (self.after[self.row] - self.before[self.row]))
    }

    /// Whether f⁺ points back into the surface, and whether it lies along it.
    pub fn holds(&self, probe: &mut Probe) -> Result<(bool, bool), Stop> {
        let tau = TRIAL * self.step + 1e3 * self.margin;
        Ok((self.side(probe, &self.y, &self.after, tau)? < 0.5, self.side(probe, &self.y, &self.after, -tau)? > 0.5))
    }

    /// Whether the field was f⁺ at the time `gap` before, on a straight line. After a graze it was not.
    pub fn ends_a_pulse(&self, probe: &mut Probe, gap: f64) -> Result<bool, Stop> {
        Ok(self.side(probe, &self.y, &self.before, -1.25 * gap.copysign(self.step))? > 0.5)
    }

    /// When the line from y + δx along f⁻ meets the surface, if it does within `window`.
    fn crossing(&mut self, probe: &mut Probe, x: &[f64], delta: f64, window: f64) -> Result<Option<f64>, Stop> {
        for ((displaced, y), x) in self.displaced.iter_mut().zip(self.y.iter()).zip(x) {
            *displaced = y + delta * x;
        }
        let mut side = |tau: f64| self.side(probe, &self.displaced, &self.before, tau);
        if side(-self.margin)? < 0.25 && side(self.margin)? > 0.75 {
            return Ok(Some(0.0));
        }
        if !(side(-window)? < 0.25 && side(window)? > 0.75) {
            return Ok(None);
        }
        let mut ends = [-window, window];
        while (ends[1] - ends[0]).abs() > 1e-12 * window.abs() {
            let middle = 0.5 * (ends[0] + ends[1]);
            ends[usize::from(side(middle)? > 0.5)] = middle;
        }
        Ok(Some(0.5 * (ends[0] + ends[1])))
    }

    /// δτ for the tangent `x`: exactly 0 for a jump in time alone, and `None` if the orbit only touches.
    pub fn delay(&mut self, probe: &mut Probe, x: &[f64]) -> Result<Option<f64>, Stop> {
        let speed = largest(&self.before).max(largest(&self.after));
        let (mut delta, mut window) = (self.window.abs() * speed / largest(x), SHRINK * self.window);
        // Beside a small jump, f's own change would blur the sides.
        while window.abs() > 1e3 * self.margin.abs() && self.side(probe, &self.y, &self.before, -window)?.abs() > 0.1 {
            (delta, window) = (delta / SHRINK, window / SHRINK);
        }
        for _ in 0..SHRINKS {
            if let Some(ahead) = self.crossing(probe, x, delta, window)?
                && let Some(behind) = self.crossing(probe, x, -delta, window)?
                && (ahead + behind).abs() <= 1e-3 * window.abs() + 4.0 * self.margin.abs()
            {
                return Ok(Some((ahead - behind) / (2.0 * delta)));
            }
            delta /= SHRINK;
        }
        Ok(None)
    }
}

/// The means of evaluating f beside the orbit.
pub struct Probe<'a, 'b> {
    pub operator: &'a mut Operator<'b>,
    pub scanner: &'a mut Scanner,
}
