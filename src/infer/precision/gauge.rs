//! How large is the noise of a signal along a line?
//!
//! The *roughness* of a window on the line is what a polynomial of degree 5 leaves of nine values in it (after Hamming; see
//! Moré and Wild, "Estimating computational noise", 2011). As the window shrinks, the roughness of a smooth signal falls as
//! its sixth power, and a kink or a jump drops out of it. Noise stays level, and does so all along the line.

use super::{nudge, rounding_bound};
use crate::infer::TRIAL_RATIO;
use crate::model::{Called, Instant};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled};
use std::ops::Range;

/// The points of a window. They lie on no grid, so that they keep time with no stairs. They are also out of order, or an
/// iteration that starts from its last result would be off by the same amount at each. The last is the middle, so that every
/// window of a descent starts from the same state of such an iteration.
const NODES: [f64; 9] =
    [-1.0, 0.553_917_26, -0.308_241_73, 1.0, 0.224_860_59, -0.831_473_02, 0.867_392_41, -0.579_108_37, 0.0];
/// The degrees of freedom that the polynomial leaves.
const FREEDOM: usize = 3;
/// The windows shrink around the middles of this many parts of the line, and noise must show in all parts but one.
const PARTS: usize = 4;
/// The last window is then 1e-11 of the line. The stairs of single precision are wider.
const MOST_WINDOWS: usize = 19;
/// A roughness is level if it falls by less than this from one window to the next, as noise does nine times in ten. That of
/// a kink falls by `TRIAL_RATIO`, and so does that of values which lag behind their arguments.
const LEVEL: f64 = 2.5;
/// That of a smooth signal falls by `TRIAL_RATIO`⁶ = 2566. A larger fall than these is a step onto a tread, or into a
/// cell of a table.
const SMOOTH_FALL: Range<f64> = 100.0..1e5;
/// The noise is this many times the highest level in the parts, and so about three standard deviations.
const BOUND: f64 = 2.0;
/// A roughness below this many times [`rounding_bound`] of the terms of its row is plain rounding.
const PLAIN: f64 = 10.0;
/// The terms show in the response to this many nudges, which is a hundred times what counts as plain.
const NUDGES: f64 = 1e3;
/// A level that never ends counts from this share of its row. A lower one may be a ripple that the windows have not reached, as
/// where a variable in a tiny unit has been moved far. But a ripple has the same value each time at the middle.
const LEAST_ENDLESS: f64 = 1e-9;
/// The smooth part of f leaves no roughness in this share of a step.
const SHORT_WINDOW: f64 = 4e-3;
/// Over it the points also move by this many nudges, so that a variable that is all but at rest climbs its stairs, as does t.
const NUDGES_IN_WINDOW: f64 = 4.0;

/// The values of one row on the line so far.
#[derive(Clone, Copy)]
pub struct Extent {
    least: f64,
    most: f64,
}

impl Extent {
    const NONE: Self = Self { least: f64::MAX, most: f64::MIN };

    pub fn size(self) -> f64 {
        self.most.max(-self.least).max(0.0)
    }

    pub fn width(self) -> f64 {
        (self.most - self.least).max(0.0)
    }

    /// The largest size among some `rows`.
    pub fn largest(rows: &[Self]) -> f64 {
        rows.iter().fold(0.0, |most, row| most.max(row.size()))
    }
}

/// The range in which a row's roughness counts as noise, from its number, its extent and the largest size of any.
pub type Limit<'a> = &'a dyn Fn(usize, Extent, f64) -> Range<f64>;

/// Writes a signal at a point.
pub type Sample<'a> = &'a mut dyn FnMut(Instant, &mut [f64]) -> Called;

/// The points (t + s · dt, y + s · dy), for shares s from 0 to 1.
#[derive(Clone, Copy)]
pub struct Ray<'a> {
    pub from: Instant<'a>,
    pub dt: f64,
    pub dy: &'a [f64],
}

/// What the shrinking windows of one part have shown of one row.
#[derive(Clone, Copy, Default)]
struct Descent {
    /// The roughness that is plain rounding, and that of the last window.
    plain: f64,
    last: f64,
    /// The roughness after the last steep fall, and where it has levelled off since, or 0.
    top: f64,
    level: f64,
    fell_smoothly: bool,
    /// The value at the middle, before the first window.
    middle: f64,
    /// Whether it has ever been level, and whether it has ever fallen as that of a smooth signal cannot.
    has_levelled: bool,
    is_rough: bool,
}

impl Descent {
    fn has_ended(&self) -> bool {
        self.last <= self.plain
    }

    /// Takes the next window. A fall that is slight makes a level, and the first level stands. The steep fall that ends it
    /// clears it if it began above the `limit`, or if that fall is a smooth one. It was then structure of the model.
    fn follow(&mut self, roughness: f64, limit: f64) {
        let is_later = self.last.is_finite();
        let fall = std::mem::replace(&mut self.last, roughness) / roughness;
        if fall > SMOOTH_FALL.start || self.has_ended() {
            // A fine ripple is level too, but falls smoothly: twice, or down to the rounding.
            if self.top > limit || self.fell_smoothly || (self.has_ended() && SMOOTH_FALL.contains(&fall)) {
                self.level = 0.0;
            }
            self.top = if self.level > 0.0 { self.top } else { roughness };
        } else if fall < LEVEL && self.level == 0.0 {
            (self.level, self.has_levelled) = (roughness * fall.max(1.0), true);
        }
        self.is_rough |= is_later && !SMOOTH_FALL.contains(&fall) && (fall >= SMOOTH_FALL.end || !self.has_ended());
        self.fell_smoothly = SMOOTH_FALL.contains(&fall);
    }
}

pub struct Gauge {
    /// The orthonormal polynomials of the degrees 6 to 8, at the nodes.
    weights: [[f64; NODES.len()]; FREEDOM],
    point: Buffer,
    /// The latest value, the first of its window, and the window's coefficients of those polynomials.
    value: Buffer,
    first: Buffer,
    coefficients: Vec<[f64; FREEDOM]>,
    /// For each row: its descent, the parts that have shown no noise, and the highest level in the others.
    descents: Vec<Descent>,
    misses: Vec<u8>,
    noise: Buffer,
    extents: Vec<Extent>,
}

/// By Gram and Schmidt, from x times the one before.
fn highest_polynomials() -> [[f64; NODES.len()]; FREEDOM] {
    let mut all = [[1.0 / (NODES.len() as f64).sqrt(); NODES.len()]; NODES.len()];
    for degree in 1..NODES.len() {
        let mut next: [f64; NODES.len()] = std::array::from_fn(|k| NODES[k] * all[degree - 1][k]);
        for lower in &all[..degree] {
            let overlap: f64 = lower.iter().zip(next).map(|(lower, next)| lower * next).sum();
            next.iter_mut().zip(lower).for_each(|(next, lower)| *next -= overlap * lower);
        }
        let norm = next.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
        all[degree] = next.map(|entry| entry / norm);
    }
    std::array::from_fn(|k| all[NODES.len() - FREEDOM + k])
}

impl Gauge {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let vector = || Buffer::zeroed(n);
        Ok(Self {
            weights: highest_polynomials(),
            point: vector()?,
            value: vector()?,
            first: vector()?,
            coefficients: try_filled([0.0; FREEDOM], n)?,
            descents: try_filled(Descent::default(), n)?,
            misses: try_filled(0, n)?,
            noise: vector()?,
            extents: try_filled(Extent::NONE, n)?,
        })
    }

    /// The signal at this `share` of the ray, and this many `nudges` beside it.
    pub(super) fn at(&mut self, sample: Sample, ray: Ray, share: f64, nudges: f64) -> Called<&[f64]> {
        let (Ray { from, dt, dy }, point) = (ray, &mut self.point[..ray.dy.len()]);
        for (i, (point, (y, dy))) in point.iter_mut().zip(from.y.iter().zip(dy)).enumerate() {
            *point = y + (share * dy + nudges * nudge(i, *y));
        }
        // The model may be defined at no time past the ray's.
        let in_time = (share * dt.abs() + nudges * rounding_bound(from.t)).min(dt.abs()).copysign(dt);
        sample(Instant { t: from.t + in_time, y: point }, &mut self.value).map(|()| &*self.value)
    }

    /// The signal at two `shares` of the ray, from two calls in a row.
    pub(super) fn at_both(&mut self, sample: Sample, ray: Ray, shares: [f64; 2]) -> Called<[&[f64]; 2]> {
        self.at(sample, ray, shares[0], 0.0)?;
        self.first.copy_from_slice(&self.value);
        self.at(sample, ray, shares[1], 0.0)?;
        Ok([&self.first, &self.value])
    }

    /// Each row at the start of the ray, a third of the way along it, and at its end.
    pub(super) fn at_thirds(&mut self, sample: Sample, ray: Ray) -> Called<impl Iterator<Item = [f64; 3]>> {
        self.at(sample, ray, 0.0, 0.0)?;
        self.noise.copy_from_slice(&self.value);
        self.at_both(sample, ray, [1.0 / 3.0, 1.0])?;
        Ok((0..self.value.len()).map(|i| [self.noise[i], self.first[i], self.value[i]]))
    }

    pub(super) fn last_value(&self) -> &[f64] {
        &self.value
    }

    /// Samples a window between two shares of the ray. Over it the points also move by this many `nudges`.
    fn sample_window(&mut self, sample: Sample, ray: Ray, [start, end]: [f64; 2], nudges: f64) -> Called {
        self.coefficients.fill([0.0; FREEDOM]);
        for (k, node) in NODES.into_iter().enumerate() {
            let along = 0.5 * (1.0 + node);
            self.at(sample, ray, start + along * (end - start), along * nudges)?;
            if k == 0 {
                self.first.copy_from_slice(&self.value);
            }
            for (i, &value) in self.value.iter().enumerate() {
                if value.is_finite() {
                    self.extents[i] =
                        Extent { least: self.extents[i].least.min(value), most: self.extents[i].most.max(value) };
                }
                let sums = self.coefficients[i].iter_mut().zip(&self.weights);
                sums.for_each(|(sum, weights)| *sum += weights[k] * (value - self.first[i]));
            }
        }
        Ok(())
    }

    /// Of row `i` in the last window. For independent errors it is their standard deviation. It is 0 where the signal ends.
    fn roughness(&self, i: usize) -> f64 {
        let roughness = self.coefficients[i].into_iter().fold(0.0, f64::hypot) / (FREEDOM as f64).sqrt();
        if roughness.is_finite() { roughness } else { 0.0 }
    }

    /// Shrinks windows around the `middle` of a part, until each row is down to plain rounding.
    fn descend(&mut self, sample: Sample, ray: Ray, middle: f64, limit: Limit) -> Called {
        // The first call lets an inner iteration settle.
        self.at_both(sample, ray, [middle; 2])?;
        self.first.copy_from_slice(&self.value);
        self.at(sample, ray, middle, NUDGES)?;
        for (descent, (nudged, &middle)) in self.descents.iter_mut().zip(self.value.iter().zip(self.first.iter())) {
            let plain = PLAIN / NUDGES * (nudged - middle).abs();
            *descent = Descent { plain, last: f64::INFINITY, middle, ..Descent::default() };
        }
        let mut half = 0.5 / PARTS as f64;
        for _ in 0..MOST_WINDOWS {
            self.sample_window(sample, ray, [middle - half, middle + half], 0.0)?;
            // A transform spreads the rounding of the largest rows over all.
            let most = Extent::largest(&self.extents);
            for i in 0..self.descents.len() {
                let (roughness, descent) = (self.roughness(i), &mut self.descents[i]);
                if self.misses[i] <= 1 && !descent.has_ended() {
                    descent.plain =
                        descent.plain.max(PLAIN * rounding_bound(self.extents[i].size())).max(rounding_bound(most));
                    let counts = limit(i, self.extents[i], most);
                    descent.plain = descent.plain.max(counts.start);
                    descent.follow(roughness, counts.end);
                }
            }
            if self.descents.iter().zip(&self.misses).all(|(descent, &misses)| misses > 1 || descent.has_ended()) {
                break;
            }
            half /= TRIAL_RATIO;
        }
        let is_faint = |d: &Descent, extent: &Extent| !d.has_ended() && d.level < LEAST_ENDLESS * extent.size();
        if self.descents.iter().zip(&self.extents).any(|(descent, extent)| is_faint(descent, extent)) {
            self.at(sample, ray, middle, 0.0)?;
            for ((descent, extent), &value) in self.descents.iter_mut().zip(&self.extents).zip(self.value.iter()) {
                if is_faint(descent, extent) && value == descent.middle {
                    descent.level = 0.0;
                }
            }
        }
        Ok(())
    }

    /// The noise of each row along a `ray`, or 0 where it is plain rounding; and the rows' extents. Roughness that never ends
    /// counts as noise even above the `limit`.
    pub fn measure(&mut self, sample: Sample, ray: Ray, limit: Limit) -> Called<(&[f64], &[Extent])> {
        self.extents.fill(Extent::NONE);
        self.misses.fill(0);
        self.noise.fill(0.0);
        for part in 0..PARTS {
            self.descend(sample, ray, (part as f64 + 0.5) / PARTS as f64, limit)?;
            for ((noise, misses), descent) in self.noise.iter_mut().zip(&mut self.misses).zip(&self.descents) {
                match descent.level {
                    // Most models have no noise, and one part is enough to show that.
                    0.0 => *misses += if part == 0 && !descent.has_levelled { 2 } else { 1 },
                    level => *noise = noise.max(BOUND * level),
                }
            }
            if self.misses.iter().all(|&misses| misses > 1) {
                break;
            }
        }
        self.noise.iter_mut().zip(&self.misses).filter(|(_, misses)| **misses > 1).for_each(|(noise, _)| *noise = 0.0);
        Ok((&self.noise, &self.extents))
    }

    /// The rows' extents on the last line.
    pub fn extents(&self) -> &[Extent] {
        &self.extents
    }

    /// Whether the last part of that line that was looked at has anything that is not smooth.
    pub fn is_rough(&self) -> bool {
        self.descents.iter().any(|descent| descent.is_rough)
    }

    /// Whether this `noise` is that of a roughness within the `limit`.
    pub fn is_within(noise: f64, limit: f64) -> bool {
        noise <= BOUND * limit
    }

    /// The roughness of each row at the very start of a `step`, or else at its end, plain rounding included. Rows may have `coarse` noise that
    /// a short window misses, as on a tread. They then get that of the whole step, up to the coarse one.
    pub fn measure_locally(&mut self, sample: Sample, step: Ray, coarse: impl Fn(usize) -> f64) -> Called<&[f64]> {
        self.sample_window(sample, step, [0.0, SHORT_WINDOW], NUDGES_IN_WINDOW)?;
        (0..self.noise.len()).for_each(|i| self.noise[i] = self.roughness(i));
        // The noise may set in later in the step.
        for (window, nudges) in [([1.0 - SHORT_WINDOW, 1.0], NUDGES_IN_WINDOW), ([0.0, 1.0], 0.0)] {
            let most = |i: usize| if nudges > 0.0 { f64::MAX } else { coarse(i) };
            let is_missed = |gauge: &Self, i: usize| most(i) > 0.0 && gauge.noise[i] <= rounding_bound(gauge.first[i]);
            if (0..self.noise.len()).any(|i| is_missed(self, i)) {
                self.sample_window(sample, step, window, nudges)?;
                for i in 0..self.noise.len() {
                    if is_missed(self, i) {
                        self.noise[i] = self.noise[i].max(self.roughness(i).min(most(i)));
                    }
                }
            }
        }
        Ok(&self.noise)
    }
}
