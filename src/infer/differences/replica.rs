//! How a product by differences is shared out, so that the workers give the bits of the run's own.

use super::{Differences, uniform};
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;

/// The part of a product that one call does.
#[derive(Clone, Copy)]
pub enum Portion {
    Whole,
    /// Some of its columns, by the decisions that were made for all.
    Columns {
        are_short: bool,
        by_axes: bool,
    },
    /// The quotients along the axes of coarse variables, which all columns share. They are added to the rest.
    Axes,
}

impl Differences {
    /// Copies all that a product reads.
    pub fn learn_from(&mut self, other: &Self) {
        let Self { grain, is_cap_in_use, jump_scale, caution, clips, is_stiff, factor, are_current, uniform, .. } =
            *other;
        (self.grain, self.is_cap_in_use, self.jump_scale, self.caution) = (grain, is_cap_in_use, jump_scale, caution);
        (self.clips, self.is_stiff, self.factor, self.are_current, self.uniform) =
            (clips, is_stiff, factor, are_current, uniform);
        self.fits.copy_from_slice(&other.fits);
        self.noise.copy_from_slice(&other.noise);
        self.peaks.copy_from_slice(&other.peaks);
        self.caps.copy_from_slice(&other.caps);
        self.increments.copy_from_slice(&other.increments);
    }

    /// Leaves the increments as a product at `y` would.
    pub fn visit(&mut self, y: &[f64]) {
        self.needs_safeguards(y);
    }

    /// For a product of the `p` columns `x` at `y`: the portion that each part does, and the calls of f that each repeats.
    pub fn in_common<S: Simd>(&mut self, simd: S, y: &[f64], x: &[f64], p: usize) -> (Portion, u64) {
        if !self.needs_safeguards(y) {
            return (Portion::Columns { are_short: vectorised!(simd, uniform::are_short(simd, x)), by_axes: false }, 0);
        }
        let portion = Portion::Columns { are_short: false, by_axes: self.takes_axes(y, p) };
        (portion, u64::from(self.avoids_jumps() || self.extrapolates()))
    }
}
