//! Along which line is noise measured, and against which sizes?
//!
//! The line leads back to the state of the last measurement. So it stays among states that the orbit has had, and is short
//! where the run crawls, which is where the noise is.

use super::gauge::{Extent, Gauge, Ray};
use crate::archive::{Archive, Outcome};
use crate::frame::generic_column;
use crate::infer::Operator;
use crate::model::{Called, Instant, Kind, Model};
use crate::numbers::largest;
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// Each variable moves by at least this share of its peak, which spans a hundred stairs of the coarsest noise that is served.
const LEAST_SHARE: f64 = 1e-3;
/// In a crawl the line may span too few cells of a table. It is lengthened by this factor up to the way back, and on for as long as it is rough, up to
/// the second share of the peaks.
const LENGTHENING: f64 = 4.0;
const MOST_SHARE: f64 = 0.25;
/// It spans the time in which the unknowns change by this many times themselves. A forcing that is smooth over so short a time
/// is no noise, however weak it is.
const TURN: f64 = 2.0;
/// A finer precision than this is plain rounding, for which the default increments and tolerances have room.
pub const FINEST: f64 = 1e-13;
/// A state that has only been 0 may be in a tiny unit, whose whole structure is then a faint ripple on the line.
const FINEST_FROM_ZERO: f64 = 1e-10;
/// Roughness above this share of a row's size is not allowed for. Differences would keep less than two digits.
pub const MOST_ROUGHNESS: f64 = 1e-4;
/// Where its terms cancel, a row may have up to this share of those. That is some ten roundings in single precision.
const MOST_OF_TERMS: f64 = 2e-6;
/// In a map it must also be below this share of the change along the line, since a wrap may be a tiny share of a variable with an
/// offset. The coarsest noise that is served has a third of that on the shortest line.
const MOST_OF_CHANGE: f64 = 2e-2;
/// The terms are the largest response to this many generic moves, since one may cancel by chance, and to a zigzag, which no
/// stencil of diffusion cancels.
const GENERIC_MOVES: usize = 3;
/// A row whose response bends by this share of itself, as in a large phase or at a jump, tells nothing of its terms.
const MOST_BEND: f64 = 0.2;

/// How a flow is moving. The default is for a line that stays at one time, as a map's must.
#[derive(Clone, Copy, Default)]
pub struct Pace {
    /// The last step, and the largest relative rate of change.
    pub step: f64,
    pub speed: f64,
    /// The time to the end of the call, with its sign. A(t) may be defined no further.
    pub remaining: f64,
}

impl Pace {
    pub(super) fn time_of_line(self) -> f64 {
        (TURN / self.speed).max(self.step).min(self.remaining.abs()).copysign(self.remaining)
    }
}

pub struct Surveyor {
    pub(super) gauge: Gauge,
    is_map: bool,
    /// The state at the last measurement, and the largest |y| and |f| that measurements have met.
    anchor: Buffer,
    pub peaks: Buffer,
    pub(super) sizes: Buffer,
    /// The size of the terms in each row of f, at the last line.
    pub(super) terms: Buffer,
    /// The line, and the vector by which A is multiplied.
    pub(super) dy: Buffer,
    pub(super) generic: Buffer,
    /// The noise of each row of f on the last line.
    pub(super) noise: Buffer,
}

impl Surveyor {
    /// For a system of size `n`, whose state has this many `variables`.
    pub(super) fn new(n: usize, variables: usize, kind: Kind) -> Result<Self, OutOfMemory> {
        let (state, mut generic) = (|| Buffer::zeroed(variables), Buffer::zeroed(n)?);
        generic_column(0, &mut generic);
        let [anchor, peaks, sizes, terms, dy, noise] = [state()?, state()?, state()?, state()?, state()?, state()?];
        Ok(Self { gauge: Gauge::new(n)?, is_map: kind != Kind::Flow, anchor, peaks, sizes, terms, dy, generic, noise })
    }

    pub(super) fn set_anchor(&mut self, y: &[f64]) {
        self.anchor.copy_from_slice(y);
        self.peaks.iter_mut().zip(y).for_each(|(peak, y)| *peak = peak.max(y.abs()));
    }

    /// Lays the line from `y`: this multiple of the way `back` to the anchor, or else by the least move. Returns
    /// the largest share of its peak by which a variable moves.
    pub(super) fn aim(&mut self, y: &[f64], back: f64) -> f64 {
        // A state that has only been 0 has no size, and differences take it to be 1.
        let (least_peak, mut share) = (f64::from(largest(&self.peaks).max(largest(y)) == 0.0), 0.0f64);
        for (i, (dy, &y)) in self.dy.iter_mut().zip(y).enumerate() {
            let peak = self.peaks[i].max(y.abs()).max(least_peak);
            let (along, inward) = (back * (self.anchor[i] - y), if 2.0 * y.abs() > peak { -y } else { y });
            let least = LEAST_SHARE * peak * (1.5 + 0.5 * self.generic[i]);
            // Only the way back to the anchor may lead through 0.
            let most = if back < 0.0 && along * y < 0.0 { 0.5 * y.abs() } else { f64::MAX };
            *dy = if along.abs() > least { along.clamp(-most, most) } else { least.copysign(inward) };
            share = share.max(dy.abs() / peak);
        }
        share.min(1.0)
    }

    /// Measures the `noise` of f on the line, which moves the variables by this `share`. Returns its precision, or 0.
    fn measure_field(&mut self, model: &mut Model, from: Instant, [dt, share]: [f64; 2], most: f64) -> Called<f64> {
        let finest = if largest(&self.peaks).max(largest(from.y)) > 0.0 { FINEST } else { FINEST_FROM_ZERO };
        // A row's size is what it would reach if the variables moved by their peaks, as far as it has been seen to.
        let size = |i: usize, on_line: Extent| self.sizes[i].max(on_line.size()).min(on_line.size() / share);
        let limit = |i: usize, on_line: Extent, _| {
            let (of_change, of_size) = (MOST_OF_CHANGE * on_line.width(), most * size(i, on_line));
            let most = of_size.max(MOST_OF_TERMS * self.terms[i]);
            finest * size(i, on_line).max(self.terms[i])..if self.is_map { most.min(of_change) } else { most }
        };
        let (found, on_line) =
            self.gauge.measure(&mut |at, f| model.field(at, f), Ray { from, dt, dy: &self.dy }, &limit)?;
        let mut precision = 0.0f64;
        for (i, noise) in self.noise.iter_mut().enumerate() {
            *noise = if Gauge::is_within(found[i], limit(i, on_line[i], 0.0).end) { found[i] } else { 0.0 };
            // The value of a map is its next state, whose digits are what counts.
            let terms = if self.is_map { 0.0 } else { self.terms[i] };
            precision = precision.max(*noise / size(i, on_line[i]).max(terms));
        }
        Ok(precision)
    }

    /// Finds the `noise` of f, of a roughness up to the share `most` of each row. Returns its precision, or 0. The line of a
    /// run that `is_crawling` may go on to where the orbit is heading.
    pub(super) fn of_field(
        &mut self,
        model: &mut Model,
        from: Instant,
        pace: Pace,
        most: f64,
        is_crawling: bool,
    ) -> Called<f64> {
        self.measure_terms(model, from)?;
        let (dt, whole) = (pace.time_of_line(), self.aim(from.y, 1.0));
        let mut precision = self.measure_field(model, from, [dt, whole], most)?;
        // The line starts again from the least share, since the noise may also be only here.
        let (mut share, mut may_be_noise) = (LEAST_SHARE, is_crawling && whole > 0.0);
        while precision == 0.0 && may_be_noise && share < MOST_SHARE {
            share *= LENGTHENING;
            let back = share / whole * if share > whole { -1.0 } else { 1.0 };
            let reached = self.aim(from.y, back);
            precision = self.measure_field(model, from, [dt, reached], most)?;
            may_be_noise = share < whole || self.gauge.is_rough();
        }
        Ok(precision)
    }

    /// Keeps the sizes that f had on the last line.
    pub(super) fn note_sizes(&mut self) {
        self.sizes.iter_mut().zip(self.gauge.extents()).for_each(|(size, on_line)| *size = size.max(on_line.size()));
    }

    /// The row of a stated A times the generic vector that has the most noise, that noise, and the size of the product. The error
    /// test of Q has no units, so it is the largest row that counts.
    pub(super) fn of_derivative(
        &mut self,
        operator: &mut Operator,
        from: Instant,
        pace: Pace,
    ) -> Called<(usize, f64, f64)> {
        self.aim(from.y, 1.0);
        let ray = Ray { from, dt: pace.time_of_line(), dy: &self.dy };
        let sample = &mut |at: Instant, z: &mut [f64]| operator.fresh_product(at, &self.generic, z);
        let (found, on_line) = self.gauge.measure(sample, ray, &|_, _, most| 0.0..MOST_ROUGHNESS * most)?;
        let row = (0..found.len()).max_by(|&i, &j| found[i].total_cmp(&found[j])).unwrap_or(0);
        Ok((row, found[row], Extent::largest(on_line)))
    }

    /// Finds the `terms` of each row, from its response to the least move.
    pub(super) fn measure_terms(&mut self, model: &mut Model, from: Instant) -> Called {
        // Until the end, `terms` holds the largest responses and `noise` the largest bends.
        self.terms.fill(0.0);
        self.noise.fill(0.0);
        let sample = &mut |at: Instant, f: &mut [f64]| model.field(at, f);
        // The last generic vector is the usual one.
        for number in (0..=GENERIC_MOVES).rev() {
            match number {
                GENERIC_MOVES => {
                    self.generic.iter_mut().zip([1.0, -1.0].iter().cycle()).for_each(|(x, sign)| *x = *sign)
                }
                _ => generic_column(number, &mut self.generic),
            }
            self.aim(from.y, 0.0);
            let rows = self.gauge.at_thirds(sample, Ray { from, dt: 0.0, dy: &self.dy })?;
            for ((response, bend), [here, between, moved]) in self.terms.iter_mut().zip(self.noise.iter_mut()).zip(rows)
            {
                *response = response.max((moved - here).abs());
                *bend = bend.max((3.0 * (between - here) - (moved - here)).abs());
            }
        }
        for ((terms, bend), f) in self.terms.iter_mut().zip(self.noise.iter()).zip(self.gauge.last_value()) {
            let of_response = if *bend < MOST_BEND * *terms { *terms / LEAST_SHARE } else { 0.0 };
            *terms = Some(of_response.max(f.abs())).filter(|terms| terms.is_finite()).unwrap_or(0.0);
        }
        Ok(())
    }

    /// [`Gauge::measure_locally`], for f and a step of size `h` along this `velocity`.
    pub fn of_step(
        &mut self,
        model: &mut Model,
        from: Instant,
        (velocity, h): (&[f64], f64),
        coarse: impl Fn(usize) -> f64,
    ) -> Called<&[f64]> {
        self.dy.iter_mut().zip(velocity).for_each(|(dy, velocity)| *dy = h * velocity);
        self.gauge.measure_locally(&mut |at, f| model.field(at, f), Ray { from, dt: h, dy: &self.dy }, coarse)
    }

    pub(super) fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.reals(self.anchor.iter_mut())?;
        archive.sizes(self.peaks.iter_mut().chain(self.sizes.iter_mut()))
    }
}
