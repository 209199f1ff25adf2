//! Looks for brief pulses, which the run and its nearby orbits may all have stepped over.
//!
//! The system is sampled at random times along the chord of the whole run. A clock or a phase is then right,
//! and every other variable all but stands still. So what is brief there is a pulse, whatever its shape.

use crate::drivers::Stepped;
use crate::error::{Error, Result};
use crate::frame::generic_column;
use crate::problem::{Form, Instant, Operator, OperatorStore, Stop, System};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::simd::{Isa, Portable};
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use std::ops::ControlFlow;

/// Pulses that fill a thousandth of the time escape this many samples by a chance of e⁻¹⁰, or 5e-5.
const SAMPLES: u64 = 10_000;
/// A step's stages are as good as this many samples, unless one has met a pulse, and so failed its step by far.
const SAMPLES_IN_STEP: u64 = 10;
/// With one sample in each of this many parts of the run, no gap is a thousandth of it. Nor is any between the stages
/// of steps that are at most four parts long.
const PARTS: u64 = 2000;
/// A pulse is held against points this share of the longest step away. Any two stages are closer than that.
const SPACING: f64 = 0.4721;
/// It must stand this many times further from their chord than they do from each other, and from the next.
const CONTRAST: f64 = 8.0;
/// It counts if it moves a variable by this many tolerances.
const LEAST_EFFECT: f64 = 10.0;
/// Its ends are where it has fallen to this share, and are found to 2⁻⁴⁰ of a step.
const EDGE: f64 = 1e-2;
const HALVINGS: u32 = 40;
/// A variable that stays 0 is moved by this much, so that a pulse in the Jacobian shows in f.
const OFF_ZERO: f64 = 1e-9;

/// The points in one call of a [`Batch`].
pub const BATCH: usize = 16;

/// Writes f at several times and states, laid out as in [`Points`](crate::Points).
pub type Batch<'a, S> = &'a mut dyn FnMut(&mut S, &[f64], &[f64], &mut [f64]) -> ControlFlow<()>;

/// The times and the states at the two ends of a run. A linear system's are empty.
#[derive(Clone, Copy)]
pub struct Chord<'a> {
    pub n: usize,
    pub times: [f64; 2],
    pub states: [&'a [f64]; 2],
}

#[derive(Clone, Copy)]
pub struct Pulse {
    pub t: f64,
    pub width: f64,
}

impl Chord<'_> {
    /// Variable `i` at the time `t`.
    #[inline]
    fn at(&self, t: f64, i: usize) -> f64 {
        let (share, [start, end]) = ((t - self.times[0]) / (self.times[1] - self.times[0]), self.states.map(|y| y[i]));
        if start == 0.0 && end == 0.0 { OFF_ZERO } else { (1.0 - share) * start + share * end }
    }
}

struct Scan<'a, S> {
    system: &'a mut S,
    store: OperatorStore,
    chord: Chord<'a>,
    point: Buffer,
    generic: Buffer,
    /// The values at five times, and those of the event functions at two.
    values: [Buffer; 5],
    sides: [Buffer; 2],
}

impl<S: System> Scan<'_, S> {
    fn move_to(&mut self, t: f64) {
        self.point.iter_mut().enumerate().for_each(|(i, y)| *y = self.chord.at(t, i));
    }

    /// Writes f at the time `t` of the chord, or A times a generic vector, to a slot of the values.
    fn sample(&mut self, t: f64, slot: usize) -> std::result::Result<(), Stop> {
        let [first, last] = self.chord.times;
        let t = t.clamp(first.min(last), first.max(last));
        self.move_to(t);
        let (at, mut operator) =
            (Instant { t, y: &self.point }, Operator { system: self.system.call_table(), store: &mut self.store });
        match at.y.is_empty() {
            true => operator.vector_product(at, &self.generic, &mut self.values[slot]),
            false => operator.field(at, &mut self.values[slot]),
        }
    }

    /// The least change of variable `i` that matters, over the tolerance.
    fn size(&self, i: usize) -> f64 {
        self.point.get(i).map_or(1.0, |y| y.abs().max(OFF_ZERO * self.chord.states[0][i].abs()))
    }

    /// Whether a declared event ends a step between two times.
    fn is_declared(&mut self, times: [f64; 2]) -> std::result::Result<bool, Stop> {
        if self.sides[0].is_empty() {
            return Ok(false);
        }
        for (k, t) in times.into_iter().enumerate() {
            self.move_to(t);
            self.system.call_table().event_functions(Instant { t, y: &self.point }, &mut self.sides[k])?;
        }
        Ok(self.sides[0].iter().zip(self.sides[1].iter()).any(|(before, after)| before * after <= 0.0))
    }

    /// The pulse at `t`, if one is there that is briefer than two `spacing`s and changes a variable by `effect`.
    fn examine(&mut self, t: f64, spacing: f64, effect: f64) -> std::result::Result<Option<Pulse>, Stop> {
        let height = |values: &[Buffer; 5], i: usize| values[2][i] - 0.5 * (values[1][i] + values[3][i]);
        for slot in [1, 3, 2] {
            self.sample(t + (slot as f64 - 2.0) * spacing, slot)?;
        }
        let stands_out = |i: &usize| {
            let height = height(&self.values, *i).abs();
            height * spacing > effect * self.size(*i)
                && height > CONTRAST * (self.values[3][*i] - self.values[1][*i]).abs()
        };
        let Some(row) = (0..self.generic.len()).find(stands_out) else { return Ok(None) };
        let (height, size) = (height(&self.values, row).abs(), self.size(row));
        self.sample(t - 2.0 * spacing, 0)?;
        self.sample(t + 2.0 * spacing, 4)?;
        let [far_left, left, _, right, far_right] = self.values.each_ref().map(|values| values[row]);
        // The top of a smooth hill stands out too, but the hill goes on falling.
        let unevenness = (right - left).abs() + 0.5 * ((far_left + far_right) - (left + right)).abs();
        if !(height > CONTRAST * unevenness && height.is_finite()) {
            return Ok(None);
        }
        let mut edges = [t - spacing, t + spacing];
        for outside in &mut edges {
            let mut inside = t;
            for _ in 0..HALVINGS {
                let middle = 0.5 * (inside + *outside);
                self.sample(middle, 2)?;
                let is_inside = (self.values[2][row] - 0.5 * (left + right)).abs() > EDGE * height + 2.0 * unevenness;
                *(if is_inside { &mut inside } else { &mut *outside }) = middle;
            }
        }
        let width = edges[1] - edges[0];
        let is_missed =
            width < spacing && height * width > effect * size && !self.is_declared([edges[0] - width, t])?;
        Ok((is_missed && !self.is_declared([t, edges[1] + width])?).then_some(Pulse { t, width }))
    }

    /// Takes about `count` samples, m at a time. `states` and `f` have n m entries, and `rows` has m + 2 for each row of f.
    fn search(
        &mut self,
        mut batch: Option<Batch<S>>,
        [mut states, mut f, mut rows]: [Buffer; 3],
        count: u64,
        (stepped, effect): (Stepped, f64),
    ) -> std::result::Result<Option<Pulse>, Stop> {
        let (Chord { n, times: [first, last], .. }, spacing) = (self.chord, SPACING * stepped.longest);
        let (m, mut random, mut times) = (f.len() / n, SplitMix64::seed_from_u64(1), [first; BATCH + 2]);
        let (rounds, mut briefest) =
            (count.div_ceil(m as u64), stepped.last_pulse.map_or(Ok(None), |t| self.examine(t, spacing, effect))?);
        let part = (last - first) / (rounds * m as u64) as f64;
        for round in 0..rounds {
            times.copy_within(m..m + 2, 0);
            for (k, t) in (round * m as u64..).zip(&mut times[2..m + 2]) {
                *t = first + part * (k as i64 as f64 + f64::from(random.next_u32()) / 2f64.powi(32));
            }
            if let Some(batch) = &mut batch {
                for (i, states) in states.chunks_exact_mut(m).enumerate() {
                    states.iter_mut().zip(&times[2..]).for_each(|(y, &t)| *y = self.chord.at(t, i));
                }
                batch(self.system, &times[2..], &states, &mut f).continue_value().ok_or(Stop)?;
            } else {
                self.sample(times[2], 2)?;
                f.copy_from_slice(&self.values[2]);
            }
            // A sample that lies between its neighbours is no pulse, and most need no closer look for that reason.
            let mut is_extreme = [false; BATCH];
            for (row, f) in rows.chunks_exact_mut(m + 2).zip(f.chunks_exact(m)) {
                row.copy_within(m.., 0);
                row[2..].copy_from_slice(f);
                for (is_extreme, f) in is_extreme.iter_mut().zip(row.windows(3)) {
                    *is_extreme |=
                        (f[1] > f[0]) & (f[1] > f[2]) | (f[1] < f[0]) & (f[1] < f[2]) | (f[0] == f[1]) & (f[1] != f[2]);
                }
            }
            for k in (0..m).filter(|&k| is_extreme[k]) {
                let found = self.examine(times[k + 1], spacing, effect)?;
                briefest =
                    found.filter(|found| briefest.is_none_or(|briefest| found.width < briefest.width)).or(briefest);
            }
        }
        Ok(briefest)
    }
}

/// The briefest pulse that a run along this `chord` may have missed.
pub fn find<S: System>(
    system: &mut S,
    batch: Option<Batch<S>>,
    chord: Chord,
    stepped: Stepped,
    tolerance: f64,
) -> Result<Option<Pulse>> {
    let (n, [first, last]) = (chord.n, chord.times);
    let least = if stepped.longest * PARTS as f64 > 4.0 * (last - first).abs() { PARTS } else { 0 };
    let count = SAMPLES.saturating_sub(if stepped.was_rough { 0 } else { SAMPLES_IN_STEP * stepped.count }).max(least);
    if first == last || count == 0 {
        return Ok(None);
    }
    let (vector, sides) = (|| Buffer::zeroed(n), || Buffer::zeroed(system.events().len()));
    let (values, sides) = ([vector()?, vector()?, vector()?, vector()?, vector()?], [sides()?, sides()?]);
    // A field is not asked for its Jacobian, and needs no room for one.
    let form = if system.form().has_field() { Form::External } else { system.form() };
    let store = OperatorStore::new(form, Frame { n, p: 1, ld: n }, Isa::Portable(Portable))?;
    let point = Buffer::zeroed(chord.states[0].len())?;
    let mut scan = Scan { system, store, chord, point, generic: vector()?, values, sides };
    generic_column(0, &mut scan.generic);
    let m = if batch.is_some() { BATCH } else { 1 };
    let scratch = [Buffer::zeroed(n * m)?, Buffer::zeroed(n * m)?, Buffer::zeroed(n * (m + 2))?];
    scan.search(batch, scratch, count, (stepped, LEAST_EFFECT * tolerance)).map_err(|Stop| Error::Stopped { t: last })
}
