//! The mesh of a delay equation's history, and the layout of the map's state on it.
//!
//! The state has the history, oldest first, and then h·f at its last few points. Each variable is in a unit of its own, or SI
//! units would leave the columns parallel to within rounding.

use super::stencil::{LagStencil, WIDTH};
use crate::archive::{Archive, Outcome, in_range};
use crate::frame::{exponent_of, power_of_two};
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// The slopes that a step of Adams's method uses.
pub const SLOPES: usize = 6;
/// The points beyond the longest delay. A mesh of twice the spacing needs them for its slopes, and half a stencil more.
const SPARE: usize = 2 * (SLOPES - 1 + WIDTH / 2);
/// A variable may be this many times its unit.
const MOST_MISFIT: f64 = 16.0;
/// Columns align by their growth in the units. So units must not follow an orbit that grows for ever, and change only this often.
const MOST_REFITS: u64 = 8;

#[derive(Default)]
pub struct HistoryMesh {
    pub h: f64,
    pub points: usize,
    /// The steps in one step of the map.
    pub stride: usize,
    /// The largest size of each variable so far, and its unit.
    pub peaks: Buffer,
    pub units: Buffer,
    /// How often the units have changed since the first delays.
    pub refits: u64,
    pub began: f64,
    /// The largest error, in tolerances, from this time on.
    pub watched_from: f64,
    pub worst: f64,
}

impl HistoryMesh {
    /// The first mesh of `n` variables is still to be chosen.
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { peaks: Buffer::zeroed(n)?, units: Buffer::zeroed(n)?, ..Self::default() })
    }

    pub fn duplicate(&self) -> Result<Self, OutOfMemory> {
        Ok(Self { peaks: Buffer::copy_of(&self.peaks)?, units: Buffer::copy_of(&self.units)?, ..*self })
    }

    /// The points that a `longest` delay needs, also to find the slopes afresh.
    pub fn points_for(longest: f64, h: f64) -> f64 {
        (longest / h).round().max(WIDTH as f64) + (SPARE + 1) as f64
    }

    /// How many steps back the history is sound, even if the mesh has just grown coarser.
    pub fn reach(&self) -> usize {
        self.points - SPARE
    }

    pub fn rows(&self) -> usize {
        (self.points + SLOPES) * self.units.len()
    }

    pub fn time_step(&self) -> f64 {
        self.h * self.stride as f64
    }

    /// Whether the units still fit, with variables of these `sizes`.
    pub fn suits(&self, sizes: &[f64]) -> bool {
        let mut ratios =
            sizes.iter().zip(&*self.peaks).zip(&*self.units).map(|((size, peak), unit)| size.max(*peak) / unit);
        self.refits >= MOST_REFITS
            || ratios.all(|ratio| ratio < f64::MIN_POSITIVE || (1.0 / MOST_MISFIT..MOST_MISFIT).contains(&ratio))
    }

    /// Takes in these `sizes`.
    pub fn note(&mut self, sizes: &[f64]) {
        self.peaks
            .iter_mut()
            .zip(sizes)
            .filter(|(_, size)| size.is_normal())
            .for_each(|(peak, size)| *peak = peak.max(*size));
    }

    /// Returns whether it had to change them.
    pub fn fit_units(&mut self) -> bool {
        if self.units[0] > 0.0 && self.suits(&self.peaks) {
            return false;
        }
        self.units
            .iter_mut()
            .zip(&*self.peaks)
            .for_each(|(unit, &peak)| *unit = if peak > 0.0 { power_of_two(exponent_of(peak)) } else { 1.0 });
        true
    }

    /// Variable `i` of a `state`, in the given units, this many steps back.
    pub fn value(&self, state: &[f64], i: usize, lag: f64) -> f64 {
        let (n, stencil) = (self.units.len(), LagStencil::new(lag.min((self.points - 1) as f64), self.points));
        self.units[i] * stencil.fold(0.0, |sum, back, weight| sum + weight * state[(self.points - 1 - back) * n + i])
    }

    /// Writes a `state` or a column of the `old` mesh on this one. On another spacing its slopes are those of the interpolant.
    ///
    /// Points beyond the old history are never read, but count in a column's length. So they repeat it, at the column's `rate` of growth.
    pub fn resample(&self, old: &Self, (state, rate): (&[f64], f64), out: &mut [f64]) {
        /// The central difference for them spans twice this share of a step.
        const SPAN: f64 = 1e-4;
        let (n, ratio, span) = (self.units.len(), self.h / old.h, (old.points - 1) as f64);
        for (row, out) in out.iter_mut().enumerate() {
            let (k, i) = (row / n, row % n);
            let value = |back: usize, shift: f64| match ratio * (back as f64 + shift) {
                lag if lag > span => old.value(state, i, lag - span) * (-rate * span * old.h).exp(),
                lag => old.value(state, i, lag),
            };
            *out = match self.points.checked_sub(k + 1) {
                _ if self.h == old.h => state[row] * old.units[i],
                Some(back) => value(back, 0.0),
                None => {
                    (value(self.points + SLOPES - 1 - k, -SPAN) - value(self.points + SLOPES - 1 - k, SPAN))
                        / (2.0 * SPAN)
                }
            } / self.units[i];
        }
    }

    /// For a run whose state has this many `rows`, and whose map has the step `dt`.
    pub fn transfer(&mut self, archive: &mut dyn Archive, rows: usize, dt: f64) -> Outcome {
        archive.section(b"mesh   1", &mut |archive| {
            archive.index(&mut self.points, SPARE + 1 + WIDTH..rows)?;
            archive.counts([&mut self.refits])?;
            archive.index(&mut self.stride, 1..rows + 1)?;
            archive.reals([&mut self.began, &mut self.watched_from])?;
            archive.sizes(
                [&mut self.h, &mut self.worst].into_iter().chain(self.peaks.iter_mut()).chain(self.units.iter_mut()),
            )
        })?;
        in_range(self.rows() == rows && self.time_step() == dt && self.units.iter().all(|unit| unit.is_normal()))
    }
}
