//! Rotators, as angles (the paper's `DEtheta`) or as (cos, sin) pairs (`DEcs`).
//!
//! Column i is triangularised by G = R·C. The pivot rotator R acts on rows i and l, where l held
//! the largest entry at the last embedding (`rot-strat`). The chain C then rotates row i against
//! each other row in turn. Row k of the coordinates holds the rotator for row k, except that R is
//! kept in row i and row l is zero.

mod block;
mod chain;
mod column;
mod panel;
mod small;

use super::{Chart, Frame, Label, Motion, StageMatrix, TEST_SLACK, Upkeep, register_top, trig};
use crate::simd::{Simd, Vector};
use chain::{Chain, UNSCALED};

/// How a rotator is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Givens {
    /// Its angle.
    Theta,
    /// A plane of cosines, then a plane of sines. The pair (0, 0) marks an unused row.
    CosSin,
}

impl Givens {
    /// The unit (cos, sin) pairs of the register at `row`.
    #[inline(always)]
    fn decode<S: Simd>(self, simd: S, column: &[f64], ld: usize, row: usize) -> (S::V, S::V) {
        if self == Self::Theta {
            return trig::cos_sin(simd, simd.get(column, row));
        }
        let (c, s, one) = (simd.get(column, row), simd.get(column, ld + row), simd.splat(1.0));
        let c = (c.abs() + s.abs()).if_below(simd.splat(f64::MIN_POSITIVE), one, c);
        let factor = inverse_root_near_one(simd, c.mul_add(c, s * s));
        (c * factor, s * factor)
    }

    /// Writes the slopes of the register at `row`, given the slopes of its angles.
    #[inline(always)]
    fn encode_slope<S: Simd>(self, simd: S, column: &[f64], ld: usize, row: usize, turning: S::V, slope: &mut [f64]) {
        if self == Self::Theta {
            simd.put(slope, row, turning);
        } else {
            simd.put(slope, row, simd.get(column, ld + row).neg_mul_add(turning, simd.zero()));
            simd.put(slope, ld + row, simd.get(column, row) * turning);
        }
    }

    /// Chooses the rotators for the unit vector `x[i..]`, keeping its first entry positive throughout.
    fn choose(self, i: usize, x: &[f64], column: &mut [f64]) -> Label {
        column.fill(0.0);
        let larger = |best: usize, k: usize| if x[k].abs() > x[best].abs() { k } else { best };
        let Some(pivot) = (i + 1..x.len()).reduce(larger) else {
            return Label { flipped: x[i] < 0.0, pivot: i };
        };
        let (mut head, ld) = (x[i], column.len() / self.planes());
        for k in std::iter::once(pivot).chain((i + 1..x.len()).filter(|&k| k != pivot)) {
            let (slot, length) = (if k == pivot { i } else { k }, (head * head + x[k] * x[k]).sqrt());
            match self {
                Self::Theta => column[slot] = x[k].atan2(head),
                Self::CosSin => (column[slot], column[ld + slot]) = (head / length, x[k] / length),
            }
            head = length;
        }
        Label { flipped: false, pivot }
    }
}

/// 1/√x. A stage leaves the unit circle by O(h²), where a short series is exact to rounding.
#[inline(always)]
fn inverse_root_near_one<S: Simd>(simd: S, x: S::V) -> S::V {
    let one = simd.splat(1.0);
    let excess = x - one;
    if excess.abs().if_below(simd.splat(2e-3), simd.zero(), one).any_bits() {
        return one / x.sqrt();
    }
    let mut series = simd.splat(-63. / 256.);
    for coefficient in [35. / 128., -5. / 16., 3. / 8., -1. / 2., 1.] {
        series = series.mul_add(excess, simd.splat(coefficient));
    }
    series
}

impl Chart for Givens {
    #[inline(always)]
    fn planes(self) -> usize {
        if self == Self::Theta { 1 } else { 2 }
    }

    fn block_scratch(self, frame: Frame) -> usize {
        frame.p * Chain::size(frame.ld) + if panel::pays(frame) { panel::scratch(frame) } else { 0 }
    }

    #[inline(always)]
    fn stage_scratch(self, frame: Frame) -> usize {
        2 * Chain::size(frame.ld) + 3 * frame.ld
    }

    fn embed<S: Simd>(
        self,
        simd: S,
        frame: Frame,
        q: &mut [f64],
        kept: usize,
        (coordinates, labels): (&mut [f64], &mut [Label]),
        scratch: &mut [f64],
    ) {
        crate::vectorised!(simd, {
            for (i, column) in coordinates.chunks_exact_mut(self.planes() * frame.ld).enumerate() {
                if i >= kept {
                    labels[i] = self.choose(i, &q[i * frame.ld..][..frame.n], column);
                }
                let mut chain = Chain::over(scratch, frame.ld, i, labels[i].pivot);
                chain.build::<S, UNSCALED>(simd, self, column, None);
                for later in q[..frame.p * frame.ld].chunks_exact_mut(frame.ld).skip(i + 1) {
                    block::rotate_back(simd, &chain, later);
                }
            }
        })
    }

    fn form<S: Simd>(self, simd: S, frame: Frame, at: (&[f64], &[Label]), q: &mut [f64], scratch: &mut [f64]) {
        if panel::pays(frame) {
            let scratch = scratch.split_at_mut(frame.p * Chain::size(frame.ld));
            return crate::vectorised!(simd, panel::form(self, simd, frame, at, q, scratch));
        }
        crate::vectorised!(simd, block::form(self, simd, frame, at, q, scratch))
    }

    fn differentiate<S: Simd>(
        self,
        simd: S,
        frame: Frame,
        at: (&[f64], &[Label]),
        qz: (&mut [f64], &mut [f64]),
        scratch: &mut [f64],
        motion: Motion,
    ) -> Upkeep {
        if panel::pays(frame) {
            let scratch = scratch.split_at_mut(frame.p * Chain::size(frame.ld));
            return crate::vectorised!(simd, panel::differentiate(self, simd, frame, at, qz.1, scratch, motion));
        }
        crate::vectorised!(simd, block::differentiate(self, simd, frame, at, qz, scratch, motion))
    }

    #[inline(always)]
    fn column_slope<S: Simd>(
        self,
        simd: S,
        frame: Frame,
        i: usize,
        at: (&[f64], Label),
        matrix: StageMatrix,
        slope: &mut [f64],
    ) -> (f64, Upkeep) {
        column::slope(self, simd, frame, i, at, matrix, slope)
    }

    #[inline(always)]
    fn small_slope<S: Simd, const N: usize>(
        self,
        simd: S,
        a: &[f64],
        at: (&[f64], &[Label]),
        motion: Motion,
    ) -> Upkeep {
        small::slope::<S, N>(self, simd, a, at, motion)
    }

    #[inline(always)]
    fn finish<S: Simd>(self, simd: S, column: &mut [f64]) {
        let ld = if self == Self::Theta { column.len() } else { column.len() / 2 };
        for register in 0..ld / S::LANES {
            let row = register * S::LANES;
            if self == Self::Theta {
                simd.put(column, row, trig::wrap(simd, simd.get(column, row)));
            } else {
                let (c, s) = self.decode(simd, column, ld, row);
                // Unused rows stay zero, and a pair that overflowed must not pass for one of them.
                let size = simd.get(column, row).abs() + simd.get(column, ld + row).abs();
                let c = size.if_below(simd.splat(1e100), c, simd.splat(f64::NAN));
                simd.put(column, row, size.if_below(simd.splat(f64::MIN_POSITIVE), simd.zero(), c));
                simd.put(column, ld + row, s);
            }
        }
    }
}
