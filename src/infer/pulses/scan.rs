//! Has f a brief pulse along a [`Chord`]?
//!
//! A chord is a path on which a smooth f has no brief feature, so any such feature is a pulse, whatever its shape. f is
//! sampled at random times along it. A sample that is extreme among its neighbours is then held against points to both
//! sides, and the ends of the pulse are found by bisection.

use crate::error::Result;
use crate::frame::generic_column;
use crate::infer::{Operator, OperatorStore, is_above_noise, nudge, rounding_bound};
use crate::model::{Called, Capabilities, Instant, Model};
use crate::record::DenseOutput;
use qrflow_kernels::memory::Buffer;
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

/// Within a step, a pulse is held against points that span the widest gap between stages, and then against ones so near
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
/// In a noisy f they grow with its precision, up to this share of a variable, so that they climb the stairs of single precision.
const WIDEST_NUDGE: f64 = f32::EPSILON as f64 / 4.0;
/// A variable at rest is moved by this share of itself, or by the second if it is 0, so that a pulse in the Jacobian
/// shows in f.
const OFF_REST: f64 = 1e-3;
const OFF_ZERO: f64 = 1e-9;
/// A variable is at rest if it has moved by less than this share of itself.
const AT_REST: f64 = 1e-9;
/// Within a step, so is one that has moved by less than that share of its extent: it may only be wandering over the stairs
/// of terms that cancel. It is held at no less than this share of the extent, where a pulse in its rate still shows.
const LEAST_HELD: f64 = 1e-6;

/// The times and the states at the two ends of a run, or of a step. A linear system's are empty.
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
    pub height: f64,
    pub is_rectangular: bool,
}

impl Chord<'_> {
    /// The share of the chord that lies before the time `t`.
    #[inline(always)]
    pub fn share(&self, t: f64) -> f64 {
        (t - self.times[0]) / (self.times[1] - self.times[0])
    }

    /// Variable `i` at this `share` of the way.
    #[inline(always)]
    pub fn variable(&self, i: usize, share: f64) -> f64 {
        let [start, end] = self.states.map(|y| y[i]);
        // A variable at rest must keep its very bits, as a stiff f would make a pulse of their rounding.
        start + offset(start, end).unwrap_or(share * (end - start))
    }
}

/// A random time in each of `count` equal parts of an interval.
#[inline(always)]
pub fn sample_times([first, last]: [f64; 2], count: u64) -> impl Iterator<Item = f64> {
    let (mut random, part) = (SplitMix64::seed_from_u64(1 ^ first.to_bits()), (last - first) / count as f64);
    (0..count as i64).map(move |k| first + part * (k as f64 + f64::from(random.next_u32()) / 2f64.powi(32)))
}

/// How far the chord is moved for a variable with these ends, if that is at rest.
#[inline(always)]
fn offset(start: f64, end: f64) -> Option<f64> {
    ((end - start).abs() <= AT_REST * start.abs()).then_some(if start == 0.0 { OFF_ZERO } else { OFF_REST * start })
}

/// Whether the middle one of three samples may lie on a pulse. Most lie between their neighbours, and do not.
#[inline(always)]
pub fn is_extreme(before: f64, own: f64, after: f64) -> bool {
    (own >= before) & (own > after) | (own <= before) & (own < after)
}

/// What is too small to count as a pulse.
#[derive(Clone, Copy)]
pub struct Threshold<'a> {
    pub tolerance: f64,
    /// The precision of f and the noise of each row, if they are known.
    pub precision: f64,
    pub noise: &'a [f64],
}

/// The memory of a scan.
pub struct Room {
    store: OperatorStore,
    point: Buffer,
    generic: Buffer,
    /// The value of the latest sample.
    value: Buffer,
    /// The last three samples of a search, and the values to the left and to the right of a suspect.
    recent: [Buffer; 3],
    flanks: [Buffer; 2],
    /// The event functions at two times.
    sides: [Buffer; 2],
}

impl Room {
    pub fn new(model: &Model, n: usize) -> Result<Self> {
        let (vector, sides, offers) = (|| Buffer::zeroed(n), || Buffer::zeroed(model.events().len()), model.offers());
        let (recent, flanks, sides) = ([vector()?, vector()?, vector()?], [vector()?, vector()?], [sides()?, sides()?]);
        // A field is not asked for its Jacobian, and needs no room for one.
        let (offers, variables) = if offers.field { (Capabilities::default(), n) } else { (offers, 0) };
        let store = OperatorStore::for_vectors(offers, n)?;
        let (point, mut generic) = (Buffer::zeroed(variables)?, vector()?);
        generic_column(0, &mut generic);
        Ok(Self { store, point, generic, value: vector()?, recent, flanks, sides })
    }
}

pub struct Scan<'a, 'b> {
    model: &'a mut Model<'b>,
    room: &'a mut Room,
    chord: Chord<'a>,
    /// The curve that the path follows through the chord's ends, unless it is straight, and the time at which it stops.
    curve: Option<&'a DenseOutput>,
    last: f64,
    /// A pulse counts if it is briefer than one of these.
    spacings: &'a [f64],
    threshold: Threshold<'a>,
}

impl<'a, 'b> Scan<'a, 'b> {
    pub fn new(
        model: &'a mut Model<'b>,
        room: &'a mut Room,
        chord: Chord<'a>,
        spacings: &'a [f64],
        threshold: Threshold<'a>,
    ) -> Self {
        Self { model, room, chord, curve: None, last: chord.times[1], spacings, threshold }
    }

    /// Puts the point on the path at the time `t`.
    fn move_to(&mut self, t: f64) {
        let (share, [start, end]) = (self.chord.share(t), self.chord.states);
        for (i, y) in self.room.point.iter_mut().enumerate() {
            let curve = self.curve.filter(|_| offset(start[i], end[i]).is_none());
            *y = curve.map_or(self.chord.variable(i, share), |curve| curve.at(share, i));
        }
    }

    /// f, or A times a generic vector, at the time `t` and this many `nudges` beside the path.
    fn sample_beside(&mut self, t: f64, nudges: f64) -> Called<&mut Buffer> {
        let (first, last) = (self.chord.times[0], self.last);
        let t = t.clamp(first.min(last), first.max(last));
        self.move_to(t);
        let Room { store, point, generic, value, .. } = &mut *self.room;
        if nudges > 0.0 {
            let widening = (self.threshold.precision.min(WIDEST_NUDGE) / rounding_bound(1.0)).max(1.0);
            point.iter_mut().enumerate().for_each(|(i, y)| *y += widening * nudges * nudge(i, *y));
        }
        let (at, mut operator) = (Instant { t, y: point }, Operator { system: self.model.reborrow(), store });
        let outcome =
            if at.y.is_empty() { operator.vector_product(at, generic, value) } else { operator.field(at, value) };
        outcome.map(|()| value)
    }

    fn sample(&mut self, t: f64) -> Called<&mut Buffer> {
        self.sample_beside(t, 0.0)
    }

    /// Whether a pulse of this `height` and `width` in row `i` would move its variable by enough to count.
    fn matters(&self, i: usize, height: f64, width: f64) -> bool {
        let [start, end] = self.chord.states;
        let size = |&y: &f64| offset(start[i], end[i]).unwrap_or(y).abs().max(AT_REST * start[i].abs());
        let Threshold { tolerance, noise, .. } = self.threshold;
        height.abs() * width > LEAST_EFFECT * tolerance * self.room.point.get(i).map_or(1.0, size)
            && noise.get(i).is_none_or(|&noise| is_above_noise(height, noise))
    }

    /// Whether a declared event ends a step between two times.
    fn is_declared(&mut self, times: [f64; 2]) -> Called<bool> {
        if self.room.sides[0].is_empty() {
            return Ok(false);
        }
        for (k, t) in times.into_iter().enumerate() {
            self.move_to(t);
            self.model.event_functions(Instant { t, y: &self.room.point }, &mut self.room.sides[k])?;
        }
        Ok(self.room.sides[0].iter().zip(self.room.sides[1].iter()).any(|(before, after)| before * after <= 0.0))
    }

    /// Whether the value `top` of a `row` at `t` owes its `height` to the rounding of f.
    fn is_rounding(&mut self, t: f64, spacing: f64, row: usize, [top, height]: [f64; 2]) -> Called<bool> {
        for nudges in (1..=NUDGES).map(f64::from) {
            let nudged = self.sample_beside(t + nudges * (nudge(0, t) + NUDGE_IN_TIME * spacing), nudges)?[row];
            if (nudged - top).abs() > 0.5 * height {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The first row in which the middle one of the recent samples, at `t`, stands out from the points a `spacing` away.
    fn row_that_stands_out(&mut self, t: f64, spacing: f64) -> Called<Option<usize>> {
        for (flank, t) in [t - spacing, t + spacing].into_iter().enumerate() {
            self.sample(t)?;
            std::mem::swap(&mut self.room.flanks[flank], &mut self.room.value);
        }
        self.move_to(t);
        let ([left, right], top) = (&self.room.flanks, &self.room.recent[1]);
        Ok((0..top.len()).find(|&i| {
            let height = (top[i] - 0.5 * (left[i] + right[i])).abs();
            self.matters(i, height, spacing) && height > CONTRAST * (right[i] - left[i]).abs()
        }))
    }

    /// The pulse at the middle one of the recent samples, at `t`, if there is one that steps of twice the `spacing` could miss.
    fn examine(&mut self, t: f64, spacing: f64) -> Called<Option<Pulse>> {
        let Some(row) = self.row_that_stands_out(t, spacing)? else { return Ok(None) };
        let ([left, right], top) = (self.room.flanks.each_ref().map(|flank| flank[row]), self.room.recent[1][row]);
        let (far_left, far_right) = (self.sample(t - 2.0 * spacing)?[row], self.sample(t + 2.0 * spacing)?[row]);
        let (level, height) = (0.5 * (left + right), (top - 0.5 * (left + right)).abs());
        // The top of a smooth hill stands out too, but the hill goes on falling.
        let unevenness = (right - left).abs() + 0.5 * ((far_left + far_right) - (left + right)).abs();
        if !(height > CONTRAST * unevenness && height.is_finite())
            || self.is_rounding(t, spacing, row, [top, height])?
        {
            return Ok(None);
        }
        let (mut edges, mut is_rectangular) = ([t - spacing, t + spacing], true);
        for outside in &mut edges {
            let (mut inside, mut at_edge) = (t, height);
            for _ in 0..HALVINGS {
                let middle = 0.5 * (inside + *outside);
                let rise = (self.sample(middle)?[row] - level).abs();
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
        let pulse = Pulse { t, width, height, is_rectangular };
        Ok((is_missed && !self.is_declared([t, edges[1] + width])?).then_some(pulse))
    }

    /// The pulse at the time `t`, if there is one.
    pub fn pulse_at(&mut self, t: f64) -> Called<Option<Pulse>> {
        self.sample(t)?;
        std::mem::swap(&mut self.room.recent[1], &mut self.room.value);
        self.examine(t, self.spacings[0])
    }

    /// Whether the middle one of the recent samples is extreme in some row, and by enough to matter.
    fn is_suspect(&self) -> bool {
        let [before, own, after] = &self.room.recent;
        (0..own.len()).any(|i| {
            is_extreme(before[i], own[i], after[i])
                && self.matters(i, 2.0 * own[i] - before[i] - after[i], self.spacings[0])
        })
    }

    /// The briefest pulse that `counts`, from this many `samples` between two `times`.
    pub fn search(&mut self, times: [f64; 2], samples: u64, counts: impl Fn(&Pulse) -> bool) -> Called<Option<Pulse>> {
        // The first sample has none before it, and against 0 a pulse stands out as well.
        self.room.recent[2].fill(0.0);
        let (mut last_time, mut briefest) = (None, None::<Pulse>);
        for next_time in sample_times(times, samples) {
            self.sample(next_time)?;
            self.room.recent.rotate_left(1);
            std::mem::swap(&mut self.room.recent[2], &mut self.room.value);
            let Some(t) = last_time.replace(next_time).filter(|_| self.is_suspect()) else { continue };
            for &spacing in self.spacings {
                let found = self.examine(t, spacing)?.filter(&counts);
                briefest = briefest.into_iter().chain(found).min_by(|a, b| a.width.total_cmp(&b.width));
            }
        }
        Ok(briefest)
    }
}

/// Scans single steps of a run with a field, and allocates nothing to do so.
pub struct StepScanner {
    room: Room,
    /// The ends of the step, with the variables that are held.
    ends: [Buffer; 2],
}

impl StepScanner {
    pub fn new(model: &Model, n: usize) -> Result<Self> {
        Ok(Self { room: Room::new(model, n)?, ends: [Buffer::zeroed(n)?, Buffer::zeroed(n)?] })
    }

    /// The briefest pulse that lies within an accepted `step`, from this many samples. Or else a smooth one on its
    /// continuation to the time `last`: the step has had no warning of that, so only luck would make the next meet it.
    pub fn find(
        &mut self,
        model: &mut Model,
        step: &DenseOutput,
        last: f64,
        (extents, threshold): (&[f64], Threshold),
        samples: u64,
    ) -> Called<Option<Pulse>> {
        let (Self { room, ends: [start, end] }, span) = (self, step.span);
        for (i, &extent) in extents.iter().enumerate() {
            let [from, to] = step.ends().map(|y| y[i]);
            let held = from.abs().max(LEAST_HELD * extent).copysign(from);
            (start[i], end[i]) = if (to - from).abs() <= AT_REST * extent { (held, held) } else { (from, to) };
        }
        let chord = Chord { n: start.len(), times: [span.t, span.end], states: [start, end] };
        let spacings = SPACINGS_IN_STEP.map(|share| share * span.h.abs());
        let mut scan = Scan { curve: Some(step), last, ..Scan::new(model, room, chord, &spacings, threshold) };
        let within = scan.search(chord.times, samples, |_| true)?;
        if within.is_some() || last == span.end || scan.is_declared([span.t, last])? {
            return Ok(within);
        }
        // The run guards itself against a rectangular pulse that it meets.
        scan.search([span.end, last], samples, |pulse| !pulse.is_rectangular)
    }
}
