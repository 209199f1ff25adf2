//! Central differences along the columns. One call of f takes y, and the points on either side of it along each column.

use crate::model::{BatchSystem, Called, Points, Stop};
use qrflow_kernels::memory::{OutOfMemory, try_filled};
use qrflow_kernels::simd::{Pack, Simd};

/// A map's differences straddle a wrap or a kink if the second is above this fraction of the first.
/// The test `maps` fails without the bound, and at 1e-7.
const MOST_BENDING: f64 = 1e-3;

pub struct Stencils<S: Simd> {
    increment: Pack<S>,
    /// 1 / (2 · increment).
    factor: Pack<S>,
    /// The arguments and the results of the call. Each variable has a pack for each of the [`width`] points.
    times: Vec<Pack<S>>,
    states: Vec<Pack<S>>,
    values: Vec<Pack<S>>,
}

/// The points that a member with p columns has in one call.
pub fn width(p: usize) -> usize {
    2 * p + 1
}

impl<S: Simd> Stencils<S> {
    pub fn new(simd: S, n: usize, p: usize) -> Result<Self, OutOfMemory> {
        let (zero, width) = (Pack::splat(simd, 0.0), width(p));
        let (times, states, values) =
            (try_filled(zero, width)?, try_filled(zero, n * width)?, try_filled(zero, n * width)?);
        Ok(Self { increment: zero, factor: zero, times, states, values })
    }

    pub fn set_increment(&mut self, lane: usize, increment: f64) {
        (self.increment[lane], self.factor[lane]) = (increment, 0.5 / increment);
    }

    /// Lays out the points around the y of a `point`.
    #[inline(always)]
    pub fn place(&mut self, n: usize, t: Pack<S>, point: &[Pack<S>]) {
        let (width, increment, states) = (self.times.len(), self.increment, &mut self.states[..]);
        for i in 0..n {
            let (y, (centre, sides)) = (point[i], states[i * width..][..width].split_at_mut(1));
            centre[0] = y;
            for ([ahead, behind], column) in sides.as_chunks_mut().0.iter_mut().zip(point[n..].chunks_exact(n)) {
                let x = column[i];
                *ahead = x.mul_add(increment, y);
                *behind = x.neg_mul_add(increment, y);
            }
        }
        self.times.fill(t);
    }

    /// Calls f there, with the parameters `c`.
    #[inline(always)]
    pub fn evaluate(&mut self, system: &mut dyn BatchSystem, c: &[f64]) -> Called {
        let at = Points { t: Pack::doubles(&self.times), y: Pack::doubles(&self.states), c };
        system.field(&at, Pack::doubles_mut(&mut self.values)).continue_value().ok_or(Stop)
    }

    /// Writes f, and then the quotient along each column.
    #[inline(always)]
    pub fn write_slopes(&self, n: usize, slopes: &mut [Pack<S>]) {
        let (width, factor, values) = (self.times.len(), self.factor, &self.values[..]);
        for i in 0..n {
            let (centre, sides) = values[i * width..][..width].split_at(1);
            slopes[i] = centre[0];
            for ([ahead, behind], column) in sides.as_chunks().0.iter().zip(slopes[n..].chunks_exact_mut(n)) {
                column[i] = (*ahead - *behind) * factor;
            }
        }
    }

    /// This is above 0 in the lanes where a map bent too much.
    #[inline(always)]
    pub fn bending(&self, simd: S) -> Pack<S> {
        let mut excess = Pack::splat(simd, 0.0);
        for values in self.values.chunks_exact(self.times.len()) {
            let f = values[0];
            for &[ahead, behind] in values[1..].as_chunks().0 {
                let (first, second) = ((ahead - behind).abs() + self.increment, ((ahead - f) + (behind - f)).abs());
                excess = excess.max(first.neg_mul_add(Pack::splat(simd, MOST_BENDING), second));
            }
        }
        excess
    }
}
