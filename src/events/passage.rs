//! The points of one crossing, and the fields on its two sides.

use super::surface::{Indicator, Offset, Surface};
use crate::frame::generic_column;
use crate::infer::is_above_noise;
use crate::infer::jumps::LEAST_SHARE;
use crate::infer::probe::{Line, Probe, Signal};
use crate::model::{Called, Instant};
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// The points and the velocities of one crossing.
pub struct Passage {
    /// The state on the surface, after the reset, and at the end of the step.
    pub y: Buffer,
    pub reset: Buffer,
    pub end: Buffer,
    /// The state at the start of the step.
    pub start: Buffer,
    /// The modes before and after.
    pub modes: [Buffer; 2],
    /// f⁻ and f⁺.
    pub before: Buffer,
    pub after: Buffer,
    /// A generic direction, at the scale that is needed.
    pub generic: Buffer,
}

impl Passage {
    pub fn new(n: usize, modes: usize) -> Result<Self, OutOfMemory> {
        let vector = || Buffer::zeroed(n);
        let (y, reset, end, start) = (vector()?, vector()?, vector()?, vector()?);
        let modes = [Buffer::zeroed(modes)?, Buffer::zeroed(modes)?];
        Ok(Self { y, reset, end, start, modes, before: vector()?, after: vector()?, generic: vector()? })
    }

    /// Makes `generic` the vector of this `seed`, with each entry times `scale` of its number.
    pub fn draw(generic: &mut [f64], seed: usize, scale: impl Fn(usize) -> f64) {
        generic_column(seed, generic);
        generic.iter_mut().enumerate().for_each(|(i, entry)| *entry *= scale(i));
    }

    /// The surface as the orbit comes to it.
    pub fn incoming(&self, place: Place) -> Surface<'_> {
        place.surface(&self.y, &self.before)
    }

    /// Whether row `i` of f jumps by more than its stairs of rounding.
    pub fn jumps_in(&self, i: usize) -> bool {
        (self.before[i] - self.after[i]).abs() > LEAST_SHARE * (self.before[i].abs() + self.after[i].abs())
    }

    /// The size over a `step` of the variables whose equations jump, or else of all. Where the others are far larger,
    /// their tolerance would pass a step with stages on the wrong side.
    pub fn orbit_size(&self, step: f64) -> f64 {
        let size = |i: usize| self.y[i].abs() + step * self.before[i].abs().max(self.after[i].abs());
        let rows = 0..self.y.len();
        let of_jumping = rows.clone().filter(|&i| self.jumps_in(i)).map(size).reduce(f64::max);
        of_jumping.unwrap_or_else(|| rows.map(size).fold(0.0, f64::max))
    }

    /// Finds f⁺ and the end of the step. Returns the time from the surface to that end, and whether the
    /// orbit leaves to the far side; or `None` if it stays on the surface.
    pub fn leave(&mut self, probe: &mut Probe, place: Place, is_reset: bool) -> Called<Option<(f64, bool)>> {
        // Where f jumps on the surface, only a point that has left it shows f⁺. After a reset, f⁻ is no guide to the way off,
        // so a first value must show that.
        self.after.copy_from_slice(&self.before);
        for _ in 0..=usize::from(is_reset) {
            let line = Line { from: Instant { t: place.t, y: &self.reset }, velocity: &self.after };
            self.end.copy_from_slice(probe.along(Signal::Field, line, place.margin)?);
            std::mem::swap(&mut self.end, &mut self.after);
        }
        let mut departure = place.surface(&self.reset, &self.after).departure(probe, &self.before)?;
        // After a reset the way leads through the point that has just shown f⁺, to which `end` holds the velocity.
        let tau = departure.map_or(place.margin, |(tau, _)| tau);
        let first = if is_reset || departure.is_none() { place.margin } else { 0.0 };
        (0..self.end.len())
            .for_each(|i| self.end[i] = self.reset[i] + (first * self.end[i] + (tau - first) * self.after[i]));
        self.generic.copy_from_slice(&self.after);
        self.after.copy_from_slice(probe.at(Signal::Field, place.t + tau, |i| self.end[i])?);
        if is_reset {
            // A line leaves to the far side also where the orbit only falls there, as a ball that has lost its speed does.
            if let Some((tau, true)) = departure {
                let mut depth = |f, tau| place.surface(&self.reset, f).value(probe, Offset::default(), tau);
                let [start, first, later] =
                    [depth(&self.after, 0.0)?, depth(&self.generic, tau)?, depth(&self.after, tau)?];
                // g is then accelerated further than the line takes it, and the start is no deeper than that explains.
                if later - first > first - start && start < 2.0 * (later - start) {
                    departure = None;
                }
            }
            // A row that does not jump at the reset's own point is more exact there.
            let rows = self.after.iter_mut().zip(probe.at(Signal::Field, place.t, |i| self.reset[i])?);
            rows.filter(|(after, own)| (**after - **own).abs() < LEAST_SHARE * own.abs())
                .for_each(|(after, own)| *after = *own);
        }
        Ok(departure)
    }

    /// Sets f⁺ to f⁻ in the rows that differ only by their smooth change over the time `tau`, which goes on, or by noise.
    pub fn keep_only_jumps(&mut self, probe: &mut Probe, t: f64, tau: f64) -> Called {
        let line = Line { from: Instant { t, y: &self.end }, velocity: &self.after };
        let later = probe.along(Signal::Field, line, 16.0 * tau)?;
        for (i, later) in later.iter().enumerate() {
            // The line may have crossed back, so a large jump must be outgrown several times.
            let (jump, factor) = ((self.after[i] - self.before[i]).abs(), if self.jumps_in(i) { 4.0 } else { 1.0 });
            if factor * jump <= (later - self.after[i]).abs() || jump <= 64.0 * f64::EPSILON * self.before[i].abs() {
                self.after[i] = self.before[i];
            }
        }
        for (i, &noise) in probe.operator.store.noise.iter().enumerate() {
            if !is_above_noise(self.after[i] - self.before[i], noise) {
                self.after[i] = self.before[i];
            }
        }
        Ok(())
    }
}

/// A [`Surface`] but for its vectors.
#[derive(Clone, Copy)]
pub struct Place {
    pub indicator: Indicator,
    pub t: f64,
    pub step: f64,
    pub margin: f64,
}

impl Place {
    pub fn surface<'a>(self, y: &'a [f64], velocity: &'a [f64]) -> Surface<'a> {
        Surface { indicator: self.indicator, t: self.t, y, velocity, step: self.step, margin: self.margin }
    }
}
