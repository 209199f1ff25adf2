//! A column's rotators in closed form, so that they apply as running sums across lanes.
//!
//! With ρₖ the product of the cosines after k, gₖ = sₖρₖ and tₖ = sₖ/(cₖρₖ), the chain gives
//!
//! (Cᵀx)ₖ = cₖxₖ − tₖ(ρx_head + Σ_{j<k} gⱼxⱼ),
//!
//! where ρ is the product of all its cosines. The scaling test keeps ρ away from zero.

use super::{Givens, TEST_SLACK, Upkeep, register_top};
use crate::simd::{MAX_LANES, Simd, Vector};

/// A chain whose `c` holds dₖ, the product of its own and earlier chains' cosines. Its `g` is
/// multiplied by the earlier ones, its `alpha` by dₖ, and its `t` and last `gamma` are divided by dₖ.
pub const SCALED: bool = true;
/// A chain whose `c`, `g` and `t` are the cₖ, gₖ and tₖ above.
pub const UNSCALED: bool = false;

/// The rotators of column `i`, over scratch that keeps them from one call to the next.
pub struct Chain<'a> {
    pub i: usize,
    pub pivot: usize,
    pub c: &'a mut [f64],
    pub t: &'a mut [f64],
    pub g: &'a mut [f64],
    /// 1/ρₖ after `build`, and θ′ₖ/ρₖ after `turn`.
    pub gamma: &'a mut [f64],
    /// The paper's αₖ = θ′ₖρₖ, after `turn`.
    pub alpha: &'a mut [f64],
    /// ρ, the pivot's cosine and sine, the largest |gₖ|, and after `turn` the slope of the pivot's angle.
    scalars: &'a mut [f64],
}

impl<'a> Chain<'a> {
    /// Doubles of scratch.
    #[inline(always)]
    pub fn size(ld: usize) -> usize {
        5 * ld + MAX_LANES
    }

    #[inline(always)]
    pub fn over(scratch: &'a mut [f64], ld: usize, i: usize, pivot: usize) -> Self {
        let (scalars, rest) = scratch[..Self::size(ld)].split_at_mut(MAX_LANES);
        let (c, rest) = rest.split_at_mut(ld);
        let (t, rest) = rest.split_at_mut(ld);
        let (g, rest) = rest.split_at_mut(ld);
        let (gamma, rest) = rest.split_at_mut(ld);
        Self { i, pivot, c, t, g, gamma, alpha: &mut rest[..ld], scalars }
    }

    #[inline(always)]
    pub fn rho(&self) -> f64 {
        self.scalars[0]
    }

    /// The pivot rotator's (cos, sin).
    #[inline(always)]
    pub fn pivot_rotator(&self) -> (f64, f64) {
        (self.scalars[1], self.scalars[2])
    }

    #[inline(always)]
    pub fn pivot_turning(&self) -> f64 {
        self.scalars[4]
    }

    /// Rows i and l of Rᵀx.
    #[inline(always)]
    pub fn pivoted<const IS_SCALED: bool>(&self, x: &[f64]) -> (f64, f64) {
        let entry = |k: usize| if IS_SCALED { self.c[k] * x[k] } else { x[k] };
        let ((c, s), head, other) = (self.pivot_rotator(), entry(self.i), entry(self.pivot));
        (c * head + s * other, c * other - s * head)
    }

    /// The first row of each register from the one that holds row i.
    #[inline(always)]
    pub fn registers<S: Simd>(&self) -> impl DoubleEndedIterator<Item = usize> + use<S> {
        (self.i / S::LANES..self.c.len() / S::LANES).map(|register| register * S::LANES)
    }

    /// The paper's `cheapcos`, which says that no gₖ exceeds ρ.
    #[inline(always)]
    pub fn upkeep(&self) -> Upkeep {
        if self.scalars[3] > TEST_SLACK * self.rho().abs() { Upkeep::Reimbed } else { Upkeep::None }
    }

    /// `earlier` is the `c` of the scaled chain before this one, if any.
    #[inline(always)]
    pub fn build<S: Simd, const IS_SCALED: bool>(
        &mut self,
        simd: S,
        chart: Givens,
        column: &[f64],
        earlier: Option<&[f64]>,
    ) {
        let (ld, one) = (self.c.len(), simd.splat(1.0));
        let (mut later, mut largest) = (one, simd.zero());
        for row in self.registers::<S>().rev() {
            let (mut c, mut s) = chart.decode(simd, column, ld, row);
            if row == register_top::<S>(self.i) {
                simd.put(self.c, row, c);
                simd.put(self.t, row, s);
                (self.scalars[1], self.scalars[2]) = (self.c[self.i], self.t[self.i]);
                let (head, rows) = (simd.splat(self.i as i32 as f64), simd.count_from(row));
                (c, s) = (head.if_below(rows, c, one), head.if_below(rows, s, simd.zero()));
            }
            let with_own = later
                * simd.scan_down(
                    c,
                    one,
                    #[inline(always)]
                    |a, b| a * b,
                );
            let g = s * with_own.shift_down::<1>(later);
            let earlier = match earlier {
                Some(scales) => simd.get(scales, row),
                None => one,
            };
            let d = if IS_SCALED { c * earlier } else { one };
            let inverse = one / (with_own * d);
            simd.put(self.c, row, c * earlier);
            simd.put(self.t, row, s * inverse);
            simd.put(self.g, row, g * earlier);
            simd.put(self.gamma, row, c * d * inverse);
            (later, largest) = (with_own.spread_first(), largest.max(g.abs()));
        }
        (self.scalars[0], self.scalars[3]) = (later.largest(), largest.largest());
    }

    /// Writes Ge₁ from the register that holds row i.
    #[inline(always)]
    pub fn first_column<S: Simd>(&self, simd: S, x: &mut [f64]) {
        for row in self.registers::<S>() {
            simd.put(x, row, simd.get(self.g, row));
        }
        let (c, s) = self.pivot_rotator();
        x[self.pivot] = s * self.rho();
        x[self.i] = c * self.rho();
    }

    /// Finds the slopes from z = ÂGe₁. Returns the rate.
    #[inline(always)]
    pub fn turn<S: Simd, const IS_SCALED: bool>(
        &mut self,
        simd: S,
        chart: Givens,
        column: &[f64],
        z: &[f64],
        slope: &mut [f64],
    ) -> f64 {
        let (head, other) = self.pivoted::<IS_SCALED>(z);
        let pivot_turning = if self.pivot == self.i { 0.0 } else { other / self.rho() };
        let (diagonal, pivot) = (simd.splat(self.i as i32 as f64), simd.splat(self.pivot as i32 as f64));
        let (mut carry, zero, one) = (simd.splat(self.rho() * head), simd.scan_zero(), simd.splat(1.0));
        for row in self.registers::<S>() {
            let (z, rows) = (simd.get(z, row), simd.count_from(row));
            let before = sums_before(simd, simd.get(self.g, row) * z, &mut carry, zero);
            let (c, d) = if IS_SCALED { (one, simd.get(self.c, row)) } else { (simd.get(self.c, row), one) };
            let alpha = simd.get(self.t, row).neg_mul_add(before, c * z);
            let alpha = (rows - pivot).abs().if_below(simd.splat(0.5), simd.zero(), alpha);
            let alpha = diagonal.if_below(rows, alpha, simd.zero());
            let inverse = simd.get(self.gamma, row);
            let turning = alpha * (d * inverse);
            simd.put(self.alpha, row, alpha * (d * d));
            simd.put(self.gamma, row, alpha * (inverse * inverse));
            let turning = (rows - diagonal).abs().if_below(simd.splat(0.5), simd.splat(pivot_turning), turning);
            chart.encode_slope(simd, column, self.c.len(), row, turning, slope);
        }
        self.scalars[4] = pivot_turning;
        carry.largest()
    }
}

/// `carry` plus the terms in lower lanes. The carry moves on past all the terms.
#[inline(always)]
pub fn sums_before<S: Simd>(simd: S, terms: S::V, carry: &mut S::V, zero: S::V) -> S::V {
    let through = simd.sums_up(terms, zero) + *carry;
    *carry = through.spread_last();
    through - terms
}
