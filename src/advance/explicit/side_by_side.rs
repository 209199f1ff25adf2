//! The error test of a small discrete step, with a lane for each column and one for the state.
//!
//! It gives the verdict of [`Estimate`](super::estimate::Estimate), bit for bit. Every step waits for
//! that verdict, so it is one short chain of operations, most of which need not wait for the factoring.

use super::estimate::{CRUDE_WEIGHT, LARGEST_ERROR, LEAST_BLEND};
use super::work::Step;
use super::{Part, Tolerance, Verdict};
use qrflow_kernels::simd::{MAX_LANES, Simd, Vector};

/// Enough for the columns and the state of any unrolled stepper.
const REGISTERS: usize = 2;

/// The squared errors before factoring, as fractions.
pub(super) struct SideBySide<S: Simd> {
    above: [S::V; REGISTERS],
    below: [S::V; REGISTERS],
}

impl<S: Simd> SideBySide<S> {
    /// From the step's error vectors.
    #[inline(always)]
    pub fn new(simd: S, step: &Step, tolerance: &Tolerance) -> Self {
        let (layout, zero) = (step.layout, simd.zero());
        let parts = layout.logs / layout.width;
        assert!(parts <= REGISTERS * S::LANES);
        let mut errors = [[zero; REGISTERS * MAX_LANES]; 2];
        for part in 0..parts {
            for row in (0..layout.width).step_by(S::LANES) {
                let (rtol, atol) = match tolerance.atol {
                    _ if part < layout.frame.p => (tolerance.frame, simd.splat(tolerance.frame)),
                    [all] => (tolerance.rtol, simd.splat(*all)),
                    each => (tolerance.rtol, simd.get(each, row).max(simd.splat(f64::MIN_POSITIVE))),
                };
                let at = part * layout.width + row;
                let size = simd.get(step.point, at).abs().max(simd.get(step.stage, at).abs());
                let weight = simd.splat(1.0) / size.mul_add(simd.splat(rtol), atol);
                for (scaled, error) in errors.iter_mut().zip(&step.errors) {
                    let error = simd.get(error, at).abs() * weight;
                    scaled[part] = if row == 0 { error } else { scaled[part].max(error) };
                }
            }
        }
        let mut fractions = Self { above: [zero; REGISTERS], below: [zero; REGISTERS] };
        for k in 0..parts.div_ceil(S::LANES) {
            let fine = simd.largest_of_each(|lane| errors[0][k * S::LANES + lane]).min(simd.splat(LARGEST_ERROR));
            let crude = simd.largest_of_each(|lane| errors[1][k * S::LANES + lane]).min(simd.splat(LARGEST_ERROR));
            fractions.above[k] = (fine * fine) * (fine * fine);
            fractions.below[k] = fine * fine + (simd.splat(CRUDE_WEIGHT) * crude * crude + simd.splat(LEAST_BLEND));
        }
        fractions
    }

    /// Once the step has been factored, which divides a column and its error by Rⱼⱼ.
    #[inline(always)]
    pub fn verdict(&self, simd: S, step: &Step) -> Verdict {
        let (p, parts) = (step.layout.frame.p, step.layout.logs / step.layout.width);
        let (diagonal, mut squares) = (&step.trial[step.layout.logs..][..p], [0.0; REGISTERS * MAX_LANES]);
        let mut worst = simd.zero();
        for k in 0..parts.div_ceil(S::LANES) {
            let r = simd.assemble(|lane| diagonal.get(k * S::LANES + lane).copied().unwrap_or(1.0));
            let divisor = r.min(simd.splat(1.0));
            let square = self.above[k] / (self.below[k] * (divisor * divisor) + simd.splat(f64::MIN_POSITIVE));
            simd.put(&mut squares, k * S::LANES, square);
            worst = if k == 0 { square } else { worst.max(square) };
        }
        let squared_error = worst.largest();
        if squared_error > 1.0 { first_failure(&squares, p) } else { Verdict::Passed { squared_error } }
    }
}

#[cold]
fn first_failure(squares: &[f64], p: usize) -> Verdict {
    let j = if squares[p] > 1.0 { p } else { squares.iter().position(|&square| square > 1.0).unwrap_or(0) };
    Verdict::Failed { squared_error: squares[j], part: if j == p { Part::State } else { Part::Column(j) } }
}
