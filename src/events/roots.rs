//! Finds the first root of g that fires an event, along the dense output of a step.
//!
//! The signs of g at the ends of a step are not enough: g may oscillate where f is constant, and an orbit
//! may cross a surface and return. So g is sampled in pieces, whose length is controlled as a step size
//! is. A piece is resolved if, by the second differences of its samples, each gᵢ is monotone in it or stays
//! clear of zero. The steps themselves are left alone.

use super::surface::find_root;
use crate::error::{Cause, Error, Result};
use crate::infer::probe::{Probe, Signal};
use crate::model::{Called, StoppedAt};
use crate::numbers::{larger, smaller};
use crate::record::{DenseOutput, blur};
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// The intervals of a piece, which give three second differences.
const INTERVALS: usize = 4;
/// The factors on the length of a piece after one that is resolved, and one that is not. A sine is no
/// longer resolved at a fifth of its period an interval, so growth below 2 cannot reach an alias. Neither
/// factor is a simple fraction, since periods often are.
const LENGTHEN: f64 = 1.7093;
const SHORTEN: f64 = 0.4142;
/// The first piece is this share of the first step, which knows nothing of g. It grows back in 17 pieces.
const FIRST_PIECE: f64 = 1e-4;
/// If this many pieces in a row cover less than this share of a step, g is only rounding, and the orbit lies
/// in its surface. A jump of g takes about 200 pieces to pass.
const NOISY_PIECES: u32 = 10_000;
const NOISY_SHARE: f64 = 1e-6;

/// Whether g passes from its `side` to this `value` in the `direction` that fires it. Both directions
/// are 1 for rising, −1 for falling, and 0 for either.
#[inline(always)]
pub fn fires(direction: f64, side: f64, value: f64) -> bool {
    value * side < 0.0 && direction * side <= 0.0
}

/// The side of a g with this `value`. At zero it stays as it was.
#[inline(always)]
pub fn side_of(value: f64, before: f64) -> f64 {
    if value == 0.0 { before } else { 1f64.copysign(value) }
}

pub struct RootFinder {
    /// For each event: the direction that fires it as the run goes, and the side that the search has reached.
    pub directions: Buffer,
    pub sides: Buffer,
    /// The length in time of the next piece, or 0.
    pub piece: f64,
    /// g at the points of a piece, and the distance in θ between them.
    samples: [Buffer; INTERVALS + 1],
    spacing: f64,
}

impl RootFinder {
    pub fn new(m: usize) -> Result<Self, OutOfMemory> {
        let values = || Buffer::zeroed(m);
        let samples = [values()?, values()?, values()?, values()?, values()?];
        Ok(Self { directions: values()?, sides: values()?, piece: 0.0, samples, spacing: 0.0 })
    }

    /// Returns whether g is finite there.
    fn sample(&mut self, probe: &mut Probe, dense: &DenseOutput, theta: f64, slot: usize) -> Result<bool> {
        let span = dense.span;
        let g = probe.at(Signal::Events, span.time_at(theta), |i| dense.at(theta, i)).at(span.t)?;
        let mut is_finite = true;
        self.samples[slot].iter_mut().zip(g).for_each(|(to, g)| (*to, is_finite) = (*g, is_finite & g.is_finite()));
        Ok(is_finite)
    }

    fn is_resolved(&self) -> bool {
        (0..self.sides.len()).all(|i| {
            let g = self.samples.each_ref().map(|sample| sample[i]);
            let changes: [f64; INTERVALS] = std::array::from_fn(|k| g[k + 1] - g[k]);
            let bend = changes.windows(2).fold(0.0, |bend, pair| larger((pair[1] - pair[0]).abs(), bend));
            let least = |values: &[f64]| {
                values.iter().fold(f64::MAX, |least, value| smaller(value * values[0].signum(), least))
            };
            least(&g) >= bend || least(&changes) >= bend
        })
    }

    /// The first root that fires an event in the piece from θ = `from`. Moves the sides on.
    fn first_root_in_piece(&mut self, probe: &mut Probe, dense: &DenseOutput, from: f64) -> Called<Option<f64>> {
        let mut first = None::<f64>;
        for (k, pair) in self.samples.windows(2).enumerate() {
            for (i, (side, &direction)) in self.sides.iter_mut().zip(self.directions.iter()).enumerate() {
                if fires(direction, *side, pair[1][i]) {
                    let ends = [k, k + 1].map(|k| from + self.spacing * k as f64);
                    let values = [(-*side * pair[0][i]).min(0.0), -*side * pair[1][i]];
                    let value = |theta| {
                        Ok(-*side * probe.at(Signal::Events, dense.span.time_at(theta), |j| dense.at(theta, j))?[i])
                    };
                    let [root, _] = find_root(value, (ends, values), 4.0 * f64::EPSILON, true)?;
                    first = Some(first.map_or(root, |first| first.min(root)));
                }
                *side = side_of(pair[1][i], *side);
            }
            if first.is_some() {
                break;
            }
        }
        Ok(first)
    }

    /// The θ of the first event between `from` and `to`.
    pub fn search(&mut self, probe: &mut Probe, dense: &DenseOutput, [mut from, to]: [f64; 2]) -> Result<Option<f64>> {
        let (span, size, mut pieces, mut noted) = (dense.span, dense.span.h.abs(), 0, from);
        let least = blur(span.end) / size + 32.0 * f64::EPSILON;
        if self.piece == 0.0 {
            self.piece = FIRST_PIECE * SHORTEN * size;
        }
        let not_finite = || Error::NotFinite { t: span.t, cause: Cause::EventFunction };
        self.sample(probe, dense, from, 0)?.then_some(()).ok_or_else(not_finite)?;
        while from < to {
            let end = smaller(from + larger(self.piece / size, least), to);
            let length = end - from;
            self.spacing = length / INTERVALS as f64;
            let mut is_finite = true;
            for k in 1..=INTERVALS {
                is_finite &=
                    self.sample(probe, dense, if k == INTERVALS { end } else { from + self.spacing * k as f64 }, k)?;
            }
            pieces += 1;
            let least_progress = NOISY_SHARE + f64::from(4 * NOISY_PIECES) * least;
            if pieces % NOISY_PIECES == 0 && from - std::mem::replace(&mut noted, from) < least_progress {
                return Err(Error::Sliding { t: span.t });
            }
            // An event may come before the end of g's domain.
            if length > 2.0 * least && !(is_finite && self.is_resolved()) {
                self.piece = SHORTEN * length * size;
                continue;
            }
            is_finite.then_some(()).ok_or_else(not_finite)?;
            self.piece = larger(self.piece, LENGTHEN * length * size);
            if let Some(root) = self.first_root_in_piece(probe, dense, from).at(span.t)? {
                return Ok(Some(root));
            }
            self.samples.swap(0, INTERVALS);
            from = end;
        }
        Ok(None)
    }

    /// After a search that found nothing: whether an event would fire within `reach`, if g went on straight.
    pub fn is_heading_for_event(&self, reach: f64) -> bool {
        let ends = self.samples[0].iter().zip(self.samples[INTERVALS - 1].iter());
        let mut events = ends.zip(self.directions.iter().zip(self.sides.iter()));
        events.any(|((g, earlier), (&direction, &side))| {
            fires(direction, side, g + (g - earlier) * (reach / self.spacing))
        })
    }
}
