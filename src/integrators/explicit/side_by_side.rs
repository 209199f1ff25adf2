//! The error test of a small discrete step, with a lane for each column and one for the state.
//!
//! It gives the verdict of [`Estimate`](super::estimate::Estimate), bit for bit. The next step waits
//! for that verdict, so here it is one chain of operations and not one for each column.

use super::estimate::LARGEST_ERROR;
use super::work::Step;
use super::{Part, Tolerance, Verdict};
use qrflow_kernels::rk::{CRUDE_WEIGHT, LEAST_BLEND, scaled_error_by_lane};
use qrflow_kernels::simd::{MAX_LANES, Simd, Vector};

/// Two registers hold the columns and the state of any stepper that asks.
const MOST_PARTS: usize = 2 * MAX_LANES;

/// For a step with a state, whose errors have been summed and whose columns factored.
#[inline(always)]
pub(super) fn judge<S: Simd>(simd: S, step: &Step, tolerance: &Tolerance) -> Verdict {
    let (p, [mut fine, mut crude]) = (step.layout.frame.p, [[simd.zero(); MOST_PARTS]; 2]);
    // The state lies where column p would.
    for j in 0..p + 1 {
        let (rtol, atol) =
            if j < p { (tolerance.frame, &[tolerance.frame][..]) } else { (tolerance.rtol, tolerance.atol) };
        let rows = step.layout.column(j);
        let errors = [&step.errors[0][rows.clone()], &step.errors[1][rows.clone()]];
        [fine[j], crude[j]] =
            scaled_error_by_lane(simd, errors, (&step.point[rows.clone()], &step.stage[rows]), rtol, atol);
    }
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
