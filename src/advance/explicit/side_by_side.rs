//! The error test of a small discrete step, with a lane for each column and one for the state.
//!
//! It gives the verdict of [`Estimate`](super::estimate::Estimate), bit for bit. The next step waits
//! for that verdict, so here it is one chain of operations and not one for each column.

use super::estimate::{CRUDE_WEIGHT, LARGEST_ERROR, LEAST_BLEND};
use super::work::Step;
use super::{Part, Tolerance, Verdict};
use qrflow_kernels::simd::{MAX_LANES, Simd, Vector};

/// Two registers hold the columns and the state of any stepper that asks.
const MOST_PARTS: usize = 2 * MAX_LANES;

/// The fine and the crude scaled errors of each column and then of the state, row by row.
#[inline(always)]
fn scaled_errors<S: Simd>(simd: S, step: &Step, tolerance: &Tolerance) -> [[S::V; MOST_PARTS]; 2] {
    let (layout, mut errors) = (step.layout, [[simd.zero(); MOST_PARTS]; 2]);
    for part in 0..layout.frame.p + 1 {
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
    errors
}

/// For a step with a state, whose errors have been summed and whose columns factored.
#[inline(always)]
pub(super) fn judge<S: Simd>(simd: S, step: &Step, tolerance: &Tolerance) -> Verdict {
    let (p, [fine, crude]) = (step.layout.frame.p, scaled_errors(simd, step, tolerance));
    let (diagonal, mut squares, mut worst) = (&step.trial[step.layout.logs..][..p], [0.0; MOST_PARTS], simd.zero());
    for first in (0..p + 1).step_by(S::LANES) {
        let fine = simd.largest_of_each(|lane| fine[first + lane]).min(simd.splat(LARGEST_ERROR));
        let crude = simd.largest_of_each(|lane| crude[first + lane]).min(simd.splat(LARGEST_ERROR));
        let blend = fine * fine + (simd.splat(CRUDE_WEIGHT) * crude * crude + simd.splat(LEAST_BLEND));
        // Factoring divides a column, and its error, by Rⱼⱼ.
        let divisor = simd.assemble(|lane| diagonal.get(first + lane).copied().unwrap_or(1.0)).min(simd.splat(1.0));
        let square = (fine * fine) * (fine * fine) / (blend * (divisor * divisor) + simd.splat(f64::MIN_POSITIVE));
        simd.put(&mut squares, first, square);
        worst = if first == 0 { square } else { worst.max(square) };
    }
    let squared_error = worst.largest();
    if squared_error > 1.0 { first_failure(&squares, p) } else { Verdict::Passed { squared_error } }
}

#[cold]
fn first_failure(squares: &[f64], p: usize) -> Verdict {
    let j = if squares[p] > 1.0 { p } else { squares.iter().position(|&square| square > 1.0).unwrap_or(0) };
    Verdict::Failed { squared_error: squares[j], part: if j == p { Part::State } else { Part::Column(j) } }
}
