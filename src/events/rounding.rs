//! How much of g or of f is rounding at a point, and whether f is smooth there but for that.

use super::surface::ROUNDINGS;
use crate::frame::generic_weights;
use crate::infer::is_above_noise;
use crate::infer::jumps::STAIRS;
use crate::infer::probe::{Line, Probe, Signal};
use crate::model::{Called, Instant};
use crate::numbers::{larger, smaller};
use crate::record::blur;
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// f is sampled across a surface at this spacing, as a share of a step. The third difference of a smooth f is then about the
/// square of this share of its change, and that of a kink or a jump is as large as the change.
const SPACING: f64 = 1e-4;
/// A smooth f has a third difference below this share of its change.
const GENTLE: f64 = 1e-6;
/// The places of those samples, and their weights. They lie unevenly about the surface, or a symmetric kink would not show.
const THIRD_DIFFERENCE: [(f64, f64); 4] = [(-1.3, -1.0), (-0.3, 3.0), (0.7, -3.0), (1.7, 1.0)];

/// Of two like moves, the one that changes a signal this many times as much has met a jump.
const UNLIKE: f64 = 64.0;

pub struct Rounding {
    /// Two generic vectors.
    weights: Buffer,
    bands: Buffer,
    /// The latest values, and their latest change.
    last: Buffer,
    moved: Buffer,
    /// What the third difference of each row of f has beyond that of a smooth one.
    excess: Buffer,
}

impl Rounding {
    pub fn new(n: usize, m: usize) -> Result<Self, OutOfMemory> {
        let (mut weights, rows) = (Buffer::zeroed(2 * n)?, || Buffer::zeroed(n.max(m)));
        generic_weights(0, &mut weights);
        Ok(Self { weights, bands: rows()?, last: rows()?, moved: rows()?, excess: Buffer::zeroed(n)? })
    }

    /// The change in each row of a signal when t and y move by [`ROUNDINGS`] roundings, in a step that brings each variable this `change`.
    pub fn measure(
        &mut self,
        probe: &mut Probe,
        signal: Signal,
        at: Instant,
        change: impl Fn(usize) -> f64,
    ) -> Called<&[f64]> {
        let (share, n) = (ROUNDINGS * f64::EPSILON, at.y.len());
        self.bands.fill(0.0);
        // Two moves of the state and then two of the time, since on a moving surface their effects could cancel.
        for (k, [first, second, later]) in
            [[1., 0., 1.], [2., 0., 1.], [2., 1., 1.], [2., 1., 2.], [2., 1., 3.]].into_iter().enumerate()
        {
            let weight = |i: usize| first * self.weights[i] + second * self.weights[n + i];
            let values = probe.at(signal, at.t * (1.0 + later * share), |i| {
                at.y[i] + share * weight(i) * (at.y[i].abs() + change(i).abs())
            })?;
            for (i, &value) in values.iter().enumerate() {
                let moved = larger((value - std::mem::replace(&mut self.last[i], value)).abs(), 0.0);
                let earlier = std::mem::replace(&mut self.moved[i], moved);
                // Each pair adds its larger move, unless that has met a jump.
                if k == 2 || k == 4 {
                    self.bands[i] +=
                        smaller(larger(moved, earlier), smaller(UNLIKE * smaller(moved, earlier), f64::MAX / 2.0));
                }
            }
        }
        Ok(&self.bands)
    }

    /// Whether f has neither a jump nor a kink at the start of a `line`, for steps of this size.
    pub fn is_smooth(&mut self, probe: &mut Probe, line: Line, step: f64) -> Called<bool> {
        let spacing = SPACING * step + 4.0 * blur(line.from.t);
        self.excess.fill(0.0);
        for (k, (place, weight)) in THIRD_DIFFERENCE.into_iter().enumerate() {
            let f = probe.along(Signal::Field, line, place * spacing)?;
            for ((sum, first), &f) in self.excess.iter_mut().zip(self.last.iter_mut()).zip(f) {
                *first = if k == 0 { f } else { *first };
                *sum += weight * (f - *first);
                if k == 3 {
                    *sum = sum.abs() - GENTLE * (f - *first).abs() - ROUNDINGS * f64::EPSILON * f.abs();
                }
            }
        }
        self.excess.iter_mut().zip(line.from.y).for_each(|(excess, y)| *excess -= STAIRS * y.abs() / step);
        if self.excess.iter().all(|&excess| excess <= 0.0) {
            return Ok(true);
        }
        self.measure(probe, Signal::Field, line.from, |i| step * line.velocity[i])?;
        let mut rows = self.excess.iter().zip(self.bands.iter()).zip(probe.operator.store.noise.iter());
        Ok(rows
            .all(|((&excess, &band), &noise)| excess <= band || (excess.is_finite() && !is_above_noise(excess, noise))))
    }
}
