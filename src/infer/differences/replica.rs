//! What the workers' differences need to give the bits of the run's own.

use super::{COARSE, Differences, uniform};
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;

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

    /// For a product at `y` in parts: whether all the columns `x` are short, and the calls of f that they share. It is `None` if a
    /// variable is coarse, since the columns then share its quotient.
    pub fn in_common<S: Simd>(&mut self, simd: S, y: &[f64], x: &[f64]) -> Option<(bool, u64)> {
        if !self.needs_safeguards(y) {
            return Some((vectorised!(simd, uniform::are_short(simd, x)), 0));
        }
        let has_coarse = self.increments.iter().zip(y).any(|(increment, y)| *increment < COARSE * y.abs());
        (!has_coarse).then_some((false, u64::from(self.avoids_jumps() || self.extrapolates())))
    }
}
