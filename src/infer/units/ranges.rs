//! How far has each variable moved, as far as the pauses of a run have shown?

use crate::error::Result;
use crate::record::Settings;
use qrflow_kernels::memory::Buffer;

/// A variable that has moved by less than this share of its size counts as at rest, and its motion as no scale.
pub const LEAST_RANGE: f64 = 1e-6;
/// A size below this counts as 0. A displacement of 1e-10 of it would underflow in an f that divides by a unit of 1e20.
const LEAST_SIZE: f64 = 1e-270;

/// The search for jumps sees a hundredth of atol, which must stay above a few thousand roundings of a variable's range.
const LEAST_SHARE: f64 = 1e-10;

pub fn magnitude(y: f64) -> f64 {
    if y.abs() < LEAST_SIZE { 0.0 } else { y.abs() }
}

pub struct Ranges {
    least: Buffer,
    most: Buffer,
    extents: Buffer,
}

impl Ranges {
    pub fn new(y: &[f64]) -> Result<Self> {
        let mut ranges = Self { least: Buffer::copy_of(y)?, most: Buffer::copy_of(y)?, extents: Buffer::copy_of(y)? };
        ranges.include(y);
        Ok(ranges)
    }

    pub fn include(&mut self, y: &[f64]) {
        for (i, &y) in y.iter().enumerate() {
            (self.least[i], self.most[i]) = (self.least[i].min(y), self.most[i].max(y));
            self.extents[i] = if self.width(i) > LEAST_RANGE * self.peak(i) { self.width(i) } else { self.peak(i) };
        }
    }

    /// Counts variable `i` as having had this `extent`, if that is more than it has been seen to have.
    pub fn widen(&mut self, i: usize, extent: f64) {
        if extent > self.width(i).max(self.peak(i)) {
            (self.most[i], self.extents[i]) = (self.least[i] + extent, extent);
        }
    }

    pub fn width(&self, i: usize) -> f64 {
        magnitude(self.most[i] - self.least[i])
    }

    pub fn peak(&self, i: usize) -> f64 {
        magnitude(self.most[i].max(-self.least[i]))
    }

    pub fn keeps_sign(&self, i: usize) -> bool {
        self.least[i] >= 0.0 || self.most[i] <= 0.0
    }

    /// The least atol that variable `i` can be held to. One that changes sign may come to rest in the rounding of its terms.
    pub fn least_atol(&self, i: usize) -> f64 {
        if self.keeps_sign(i) { 0.0 } else { LEAST_SHARE * self.width(i) }
    }

    /// The user's atol for variable `i`, brought within what suits its range. A variable in a tiny unit lies far below a
    /// common atol, and so do the jumps in its equation.
    pub fn fitting_atol(&self, i: usize, settings: &Settings) -> f64 {
        let (atol, most) = (settings.atol_of(i).max(self.least_atol(i)), settings.rtol * self.peak(i));
        if most > 0.0 { atol.min(most) } else { atol }
    }

    /// The value that lies this `share` of the way from the least of variable `i` to its most.
    pub fn at_share(&self, i: usize, share: f64) -> f64 {
        self.least[i] + share * self.width(i)
    }

    /// The widths, from which the system's own units come. A variable that has hardly moved has its size instead.
    pub fn extents(&self) -> &[f64] {
        &self.extents
    }

    /// The largest share of its width by which a variable differs between two states.
    pub fn share_between(&self, from: &[f64], to: &[f64]) -> f64 {
        (0..from.len()).fold(0.0, |share, i| share.max((to[i] - from[i]).abs() / self.width(i)))
    }
}
