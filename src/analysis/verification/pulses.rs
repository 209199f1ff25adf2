//! Looks for brief pulses, which the run and its nearby orbits may all have stepped over.
//!
//! The system is sampled at random times along a [`Chord`]: a path on which a smooth f has no brief feature. So any such
//! feature is a pulse, whatever its shape. One chord is the straight line from the run's first state to its last. On it a
//! clock or a phase has the right value, and every other variable hardly moves. The others are single steps of the run,
//! and their continuations, which also show the pulses that the state triggers.

use crate::drivers::Stepped;
use crate::error::{Doubt, Error, Result};
use crate::events::DenseOutput;
use crate::frame::generic_column;
use crate::problem::{Form, Instant, Operator, OperatorStore, Stop, System, nudge};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::simd::{Isa, Portable};
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use std::ops::ControlFlow;

/// Pulses that fill a thousandth of the time escape this many samples by a chance of e⁻¹⁰, or 5e-5.
pub const SAMPLES: u64 = 10_000;
/// Stages that fall at random are as good as this many samples a step.
pub const SAMPLES_IN_STEP: u64 = 10;
/// With one sample in each of this many parts of the run, no gap is a thousandth of it. Nor is any between the stages
/// of steps that are at most four parts long.
const PARTS: u64 = 2000;
/// A pulse is held against points this share of the longest step away. Any two stages are closer than that.
const SPACING: f64 = 0.4721;
/// Within a step, it is held against points that span the widest gap between stages, and then against ones so near
/// that the smooth part of f hides little.
const SPACINGS_IN_STEP: [f64; 2] = [0.3, 0.04];
/// It must stand this many times further from their chord than they do from each other, and from the next.
const CONTRAST: f64 = 8.0;
/// It counts if it moves a variable by this many tolerances.
const LEAST_EFFECT: f64 = 10.0;
/// Its ends are where it has fallen to this share, and are found to 2⁻⁴⁰ of a step.
const EDGE: f64 = 1e-2;
const HALVINGS: u32 = 40;
/// It must keep its height at this many points that differ by a [`nudge`], and in time also by this share of the spacing.
/// Terms that cancel in f also make pulses, of their rounding, but each point keeps one by a chance of about a half.
const NUDGES: u32 = 32;
const NUDGE_IN_TIME: f64 = 1e-10;
/// A variable at rest is moved by this share of itself, or by the second if it is 0, so that a pulse in the Jacobian
/// shows in f.
const OFF_REST: f64 = 1e-3;
const OFF_ZERO: f64 = 1e-9;
/// A variable is at rest if it has moved by less than this share of itself.
const AT_REST: f64 = 1e-9;
/// Within a step, so is one that has moved by less than that share of its extent: it may only be wandering over the stairs
/// of terms that cancel. It is held at no less than this share of the extent, where a pulse in its rate still shows.
const LEAST_HELD: f64 = 1e-6;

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
    t: f64,
    pub width: f64,
    is_rectangular: bool,
}

impl Pulse {
    pub fn refuse(self) -> Result<()> {
        Err(Error::Unverified { t: self.t, doubt: Doubt::Pulse(self.width) })
    }
}

impl Chord<'_> {
    /// The share of the chord that lies before the time `t`.
    fn share(&self, t: f64) -> f64 {
        (t - self.times[0]) / (self.times[1] - self.times[0])
    }
}

/// How far the chord is moved for a variable with these ends, if that is at rest.
#[inline(always)]
fn offset(start: f64, end: f64) -> Option<f64> {
    ((end - start).abs() <= AT_REST * start.abs()).then_some(if start == 0.0 { OFF_ZERO } else { OFF_REST * start })
}

/// The value that lies this `share` of the way from `start` to `end`.
#[inline(always)]
fn between(start: f64, end: f64, share: f64) -> f64 {
    // A variable at rest must keep its very bits, as a stiff f would make a pulse of their rounding.
    start + offset(start, end).unwrap_or(share * (end - start))
}

/// Whether the middle one of three samples may lie on a pulse. Most lie between their neighbours, and do not.
#[inline(always)]
fn is_extreme(before: f64, own: f64, after: f64) -> bool {
    (own >= before) & (own > after) | (own <= before) & (own < after)
}

/// The memory of a scan.
struct Room {
    store: OperatorStore,
    point: Buffer,
    generic: Buffer,
    /// The values at five times, and those of the event functions at two.
    values: [Buffer; 5],
    sides: [Buffer; 2],
}

impl Room {
    fn new(system: &impl System, n: usize) -> Result<Self> {
        let (vector, sides) = (|| Buffer::zeroed(n), || Buffer::zeroed(system.events().len()));
        let (values, sides) = ([vector()?, vector()?, vector()?, vector()?, vector()?], [sides()?, sides()?]);
        // A field is not asked for its Jacobian, and needs no room for one.
        let (form, variables) = if system.form().has_field() { (Form::External, n) } else { (system.form(), 0) };
        let store = OperatorStore::new(form, Frame { n, p: 1, ld: n }, Isa::Portable(Portable))?;
        let (point, mut generic) = (Buffer::zeroed(variables)?, vector()?);
        generic_column(0, &mut generic);
        Ok(Self { store, point, generic, values, sides })
    }
}

struct Scan<'a, S> {
    system: &'a mut S,
    room: &'a mut Room,
    chord: Chord<'a>,
    /// The curve that the path follows through the chord's ends, unless it is straight, and the time at which it stops.
    curve: Option<&'a DenseOutput>,
    last: f64,
    /// The path is moved aside by this many times a [`nudge`].
    nudges: f64,
    /// A pulse counts if it is briefer than one of the first, and changes a variable by the second times its size.
    spacings: &'a [f64],
    effect: f64,
}

impl<'a, S: System> Scan<'a, S> {
    fn new(system: &'a mut S, room: &'a mut Room, chord: Chord<'a>, spacings: &'a [f64], tolerance: f64) -> Self {
        let (last, effect) = (chord.times[1], LEAST_EFFECT * tolerance);
        Self { system, room, chord, curve: None, last, nudges: 0.0, spacings, effect }
    }

    fn move_to(&mut self, t: f64) {
        let (share, [start, end]) = (self.chord.share(t), self.chord.states);
        for (i, y) in self.room.point.iter_mut().enumerate() {
            let curve = self.curve.filter(|_| offset(start[i], end[i]).is_none());
            *y = curve.map_or(between(start[i], end[i], share), |curve| curve.at(share, i));
            if self.nudges > 0.0 {
                *y += self.nudges * nudge(i, *y);
            }
        }
    }

    /// Writes f at the time `t` of the chord, or A times a generic vector, to a slot of the values.
    fn sample(&mut self, t: f64, slot: usize) -> std::result::Result<(), Stop> {
        let (first, last) = (self.chord.times[0], self.last);
        let t = t.clamp(first.min(last), first.max(last));
        self.move_to(t);
        let (at, mut operator) = (
            Instant { t, y: &self.room.point },
            Operator { system: self.system.call_table(), store: &mut self.room.store },
        );
        match at.y.is_empty() {
            true => operator.vector_product(at, &self.room.generic, &mut self.room.values[slot]),
            false => operator.field(at, &mut self.room.values[slot]),
        }
    }

    /// Whether a pulse of this `height` and `width` in row `i` would move its variable by enough to count.
    fn matters(&self, i: usize, height: f64, width: f64) -> bool {
        let [start, end] = self.chord.states;
        let size = |&y: &f64| offset(start[i], end[i]).unwrap_or(y).abs().max(AT_REST * start[i].abs());
        height.abs() * width > self.effect * self.room.point.get(i).map_or(1.0, size)
    }

    /// Whether a declared event ends a step between two times.
    fn is_declared(&mut self, times: [f64; 2]) -> std::result::Result<bool, Stop> {
        if self.room.sides[0].is_empty() {
            return Ok(false);
        }
        for (k, t) in times.into_iter().enumerate() {
            self.move_to(t);
            self.system.call_table().event_functions(Instant { t, y: &self.room.point }, &mut self.room.sides[k])?;
        }
        Ok(self.room.sides[0].iter().zip(self.room.sides[1].iter()).any(|(before, after)| before * after <= 0.0))
    }

    /// Whether the sample at `t` owes its `height` in this `row` to the rounding of f.
    fn is_rounding(&mut self, t: f64, spacing: f64, (row, height): (usize, f64)) -> std::result::Result<bool, Stop> {
        let (top, mut has_changed) = (self.room.values[2][row], false);
        while !has_changed && self.nudges < f64::from(NUDGES) {
            self.nudges += 1.0;
            self.sample(t + self.nudges * (nudge(0, t) + NUDGE_IN_TIME * spacing), 2)?;
            has_changed = (self.room.values[2][row] - top).abs() > 0.5 * height;
        }
        self.nudges = 0.0;
        Ok(has_changed)
    }

    /// The pulse at `t`, if there is one that steps could miss. The middle slot has the sample there.
    fn examine(&mut self, t: f64, spacing: f64) -> std::result::Result<Option<Pulse>, Stop> {
        let height = |values: &[Buffer; 5], i: usize| values[2][i] - 0.5 * (values[1][i] + values[3][i]);
        self.sample(t - spacing, 1)?;
        self.sample(t + spacing, 3)?;
        self.move_to(t);
        let stands_out = |i: &usize| {
            let height = height(&self.room.values, *i).abs();
            self.matters(*i, height, spacing)
                && height > CONTRAST * (self.room.values[3][*i] - self.room.values[1][*i]).abs()
        };
        let Some(row) = (0..self.room.generic.len()).find(stands_out) else { return Ok(None) };
        let height = height(&self.room.values, row).abs();
        self.sample(t - 2.0 * spacing, 0)?;
        self.sample(t + 2.0 * spacing, 4)?;
        let [far_left, left, _, right, far_right] = self.room.values.each_ref().map(|values| values[row]);
        // The top of a smooth hill stands out too, but the hill goes on falling.
        let unevenness = (right - left).abs() + 0.5 * ((far_left + far_right) - (left + right)).abs();
        if !(height > CONTRAST * unevenness && height.is_finite()) || self.is_rounding(t, spacing, (row, height))? {
            return Ok(None);
        }
        let (mut edges, mut is_rectangular) = ([t - spacing, t + spacing], true);
        for outside in &mut edges {
            let (mut inside, mut at_edge) = (t, height);
            for _ in 0..HALVINGS {
                let middle = 0.5 * (inside + *outside);
                self.sample(middle, 2)?;
                let rise = (self.room.values[2][row] - 0.5 * (left + right)).abs();
                if rise > EDGE * height + 2.0 * unevenness {
                    (inside, at_edge) = (middle, rise)
                } else {
                    *outside = middle
                }
            }
            is_rectangular &= at_edge > 0.5 * height;
        }
        let width = edges[1] - edges[0];
        let is_missed =
            width < spacing && self.matters(row, height, width) && !self.is_declared([edges[0] - width, t])?;
        Ok((is_missed && !self.is_declared([t, edges[1] + width])?).then_some(Pulse { t, width, is_rectangular }))
    }

    /// The briefest pulse that `counts`, from about `count` samples between two times. They are taken m at a time.
    /// `states` and `f` have n m entries, and for a batch `rows` has m + 2 for each row of f.
    fn search(
        &mut self,
        batch: &mut Option<Batch<S>>,
        [states, f, rows]: &mut [Buffer; 3],
        ([first, last], count): ([f64; 2], u64),
        counts: impl Fn(&Pulse) -> bool,
    ) -> std::result::Result<Option<Pulse>, Stop> {
        let (m, mut random, mut times) =
            (f.len() / self.chord.n, SplitMix64::seed_from_u64(1 ^ first.to_bits()), [first; BATCH + 2]);
        let (rounds, mut briefest) = (count.div_ceil(m as u64), None::<Pulse>);
        let part = (last - first) / (rounds * m as u64) as f64;
        for round in 0..rounds {
            times.copy_within(m..m + 2, 0);
            for (k, t) in (round * m as u64..).zip(&mut times[2..m + 2]) {
                *t = first + part * (k as i64 as f64 + f64::from(random.next_u32()) / 2f64.powi(32));
            }
            let mut suspects = [false; BATCH];
            if let Some(batch) = batch {
                let (shares, [start, end]) = (times.map(|t| self.chord.share(t)), self.chord.states);
                for (i, states) in states.chunks_exact_mut(m).enumerate() {
                    states.iter_mut().zip(&shares[2..]).for_each(|(y, &share)| *y = between(start[i], end[i], share));
                }
                batch(self.system, &times[2..], states, f).continue_value().ok_or(Stop)?;
                for (row, f) in rows.as_chunks_mut::<{ BATCH + 2 }>().0.iter_mut().zip(f.chunks_exact(BATCH)) {
                    row.copy_within(BATCH.., 0);
                    row[2..].copy_from_slice(f);
                    (0..BATCH).for_each(|k| suspects[k] |= is_extreme(row[k], row[k + 1], row[k + 2]));
                }
            } else {
                // Here `states` and `f` hold the two samples before.
                self.sample(times[2], 2)?;
                let is_suspect = |i: usize| {
                    let (before, own, after) = (states[i], f[i], self.room.values[2][i]);
                    is_extreme(before, own, after) && self.matters(i, 2.0 * own - before - after, self.spacings[0])
                };
                suspects[0] = round > 0 && (0..f.len()).any(is_suspect);
                std::mem::swap(states, f);
                std::mem::swap(f, &mut self.room.values[2]);
            }
            let spacings = self.spacings;
            for (k, &spacing) in (0..m).filter(|&k| suspects[k]).flat_map(|k| spacings.iter().map(move |x| (k, x))) {
                match batch {
                    Some(_) => self.sample(times[k + 1], 2)?,
                    None => self.room.values[2].copy_from_slice(states),
                }
                let found = self.examine(times[k + 1], spacing)?.filter(&counts);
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
    mut batch: Option<Batch<S>>,
    chord: Chord,
    stepped: Stepped,
    tolerance: f64,
) -> Result<Option<Pulse>> {
    let (n, [first, last]) = (chord.n, chord.times);
    let least = if stepped.longest * PARTS as f64 > 4.0 * (last - first).abs() { PARTS } else { 0 };
    let count = SAMPLES
        .saturating_sub(if stepped.are_stages_samples() { SAMPLES_IN_STEP * stepped.count } else { 0 })
        .max(least);
    if first == last || count == 0 {
        return Ok(None);
    }
    let spacings = [SPACING * stepped.longest];
    let mut room = Room::new(system, n)?;
    let mut scan = Scan::new(system, &mut room, chord, &spacings, tolerance);
    let m = if batch.is_some() { BATCH } else { 1 };
    let scratch =
        &mut [Buffer::zeroed(n * m)?, Buffer::zeroed(n * m)?, Buffer::zeroed(if m > 1 { n * (m + 2) } else { 0 })?];
    let mut search = || {
        if let Some(met) = stepped.first_pulse
            && let Some(lost) =
                scan.search(&mut batch, scratch, ([first, met], SAMPLES), |pulse| (met - pulse.t).abs() > pulse.width)?
        {
            return Ok(Some(lost));
        }
        let is_unguarded = |pulse: &Pulse| !(pulse.is_rectangular && stepped.guards_against(pulse.width));
        scan.search(&mut batch, scratch, (chord.times, count), is_unguarded)
    };
    search().map_err(|Stop| Error::Stopped { t: last })
}

/// Scans single steps of a run with a field, and allocates nothing to do so.
pub struct StepScanner {
    room: Room,
    scratch: [Buffer; 3],
    /// The ends of the step, with the variables that are held.
    ends: [Buffer; 2],
    tolerance: f64,
}

impl StepScanner {
    pub fn new(system: &impl System, n: usize, tolerance: f64) -> Result<Self> {
        let vector = || Buffer::zeroed(n);
        let (scratch, ends) = ([vector()?, vector()?, Buffer::default()], [vector()?, vector()?]);
        Ok(Self { room: Room::new(system, n)?, scratch, ends, tolerance })
    }

    /// The briefest pulse that lies within an accepted `step`, from this many samples. Or else a smooth one on its
    /// continuation to the time `last`: the step has had no warning of that, so only luck would make the next meet it.
    pub fn find(
        &mut self,
        system: &mut impl System,
        (step, last): (&DenseOutput, f64),
        extents: &[f64],
        samples: u64,
    ) -> Result<Option<Pulse>> {
        let (Self { room, scratch, ends: [start, end], tolerance }, span) = (self, step.span);
        for (i, &extent) in extents.iter().enumerate() {
            let [from, to] = step.ends().map(|y| y[i]);
            let held = from.abs().max(LEAST_HELD * extent).copysign(from);
            (start[i], end[i]) = if (to - from).abs() <= AT_REST * extent { (held, held) } else { (from, to) };
        }
        let chord = Chord { n: start.len(), times: [span.t, span.end], states: [start, end] };
        let spacings = SPACINGS_IN_STEP.map(|share| share * span.h.abs());
        let mut scan = Scan { curve: Some(step), last, ..Scan::new(system, room, chord, &spacings, *tolerance) };
        // The first sample has none before it, and against 0 a pulse stands out as well.
        scratch.iter_mut().for_each(|samples| samples.fill(0.0));
        let mut search = || {
            let within = scan.search(&mut None, scratch, (chord.times, samples), |_| true)?;
            if within.is_some() || last == span.end || scan.is_declared([span.t, last])? {
                return Ok(within);
            }
            // The run guards itself against a rectangular pulse that it meets.
            scan.search(&mut None, scratch, ([span.end, last], samples), |pulse| !pulse.is_rectangular)
        };
        search().map_err(|Stop| Error::Stopped { t: span.end })
    }
}
