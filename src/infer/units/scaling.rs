//! Is the system badly scaled, or has it only small variables?
//!
//! The high modes of a spectral model are tiny, and so are their effects. But where a tiny variable drives a large one,
//! the Jacobian has an entry as large as their ratio. It magnifies the errors that Q is allowed, and those of differences.
//! And a variable that lies below its atol is integrated only as well as the steps happen to allow. The error test of Q
//! makes up for that while f is about quadratic in it, but not where a term is flat for most of the way.

use super::MOST_GROUPS;
use super::ranges::Ranges;
use crate::error::{Error, Result};
use crate::frame::generic_column;
use crate::infer::rounding_bound;
use crate::model::{Instant, Model, StoppedAt};
use crate::numbers::largest;
use crate::record::Settings;
use crate::record::settings::relative_floor;
use qrflow_kernels::memory::Buffer;

/// An entry that is this many times the rate of its row leaves one digit of the default tolerance.
const MOST_MAGNIFICATION: f64 = 1e7;
/// The variables are moved by this share of their extents.
const DISPLACEMENT: f64 = 1e-5;
/// The rounding of f is then 1e-11 of a row's response. A share of it counts from a thousand times that.
const LEAST_SHARE: f64 = 1e-8;
/// The line between small and large variables falls by at least this factor from one trial to the next.
const FALL: f64 = 32.0;
/// A variable is *loose* if its tolerance is this many times what rtol would give for its extent.
pub const LOOSE: f64 = 1e3;
/// It is *tight* if its atol is this many times below what it can be held to, and so is a few of its roundings.
const TIGHT: f64 = 1e5;
/// A row is *bent* if its third difference over a variable's range is this share of its change over all ranges.
const BENT: f64 = 1e-2;

/// Whether the atol of a variable is lost in its rounding, as in a huge unit. The steps would crawl once it came to rest.
pub fn is_tightly_held(ranges: &Ranges, settings: &Settings) -> bool {
    (0..ranges.extents().len()).any(|i| TIGHT * settings.atol_of(i) < ranges.least_atol(i))
}

/// Whether f is bent over the range of a loose variable, `at` a point of the orbit.
pub fn is_loosely_held(mut system: Model, at: Instant, ranges: &Ranges, settings: &Settings) -> Result<bool> {
    let is_loose = |&i: &usize| {
        let relative = if ranges.keeps_sign(i) { relative_floor(settings.rtol) * ranges.peak(i) } else { f64::MAX };
        ranges.width(i) > 0.0 && settings.atol_of(i).min(relative) > LOOSE * settings.rtol * ranges.extents()[i]
    };
    let n = at.y.len();
    if settings.rtol == 0.0 || !(0..n).any(|i| is_loose(&i)) {
        return Ok(false);
    }
    let vector = || Buffer::zeroed(n);
    let [mut moved, mut f, mut change, mut third] = [vector()?, vector()?, vector()?, vector()?];
    // Writes a weighted sum of f at equally spaced points across the ranges of the variables that move.
    let mut combine = |moves: &dyn Fn(usize) -> bool, weights: &[f64], sum: &mut [f64]| {
        sum.fill(0.0);
        for (k, weight) in weights.iter().enumerate() {
            let share = k as f64 / (weights.len() - 1) as f64;
            (0..n).for_each(|i| moved[i] = if moves(i) { ranges.at_share(i, share) } else { at.y[i] });
            system.field(Instant { t: at.t, y: &moved }, &mut f).at(at.t)?;
            sum.iter_mut().zip(f.iter()).for_each(|(sum, f)| *sum += weight * f);
        }
        Ok::<_, Error>(())
    };
    combine(&|_| true, &[-1.0, 1.0], &mut change)?;
    // A transform spreads the rounding of the largest rows over all.
    let rounding = rounding_bound(largest(&change));
    for group in (0..n.min(MOST_GROUPS)).filter(|&group| (group..n).step_by(MOST_GROUPS).any(|i| is_loose(&i))) {
        combine(&|i| i % MOST_GROUPS == group && is_loose(&i), &[-1.0, 3.0, -3.0, 1.0], &mut third)?;
        if third.iter().zip(change.iter()).any(|(third, change)| third.abs() > BENT * change.abs() + rounding) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether small variables drive far larger ones, `at` a point of an orbit with these `extents`.
pub fn is_badly_scaled(mut system: Model, at: Instant, extents: &[f64]) -> Result<bool> {
    let next_below = |bound: f64| extents.iter().filter(|&&extent| extent < bound).fold(0.0, |most, &x| x.max(most));
    let mut small = next_below(largest(extents) / MOST_MAGNIFICATION);
    if small == 0.0 {
        return Ok(false);
    }
    let vector = || Buffer::zeroed(extents.len());
    let [mut moved, mut centre, mut of_all, mut of_small] = [vector()?, vector()?, vector()?, vector()?];
    // Writes f where the variables up to this extent have been moved.
    let mut respond = |most: f64, f: &mut [f64]| {
        generic_column(0, &mut moved);
        for ((moved, y), &extent) in moved.iter_mut().zip(at.y).zip(extents) {
            *moved = y + if extent <= most { DISPLACEMENT * extent * *moved } else { 0.0 };
        }
        system.field(Instant { t: at.t, y: &moved }, f).at(at.t)
    };
    respond(0.0, &mut centre)?;
    respond(f64::MAX, &mut of_all)?;
    while small > 0.0 {
        respond(small, &mut of_small)?;
        let is_driven = |i: usize| {
            let share = ((of_small[i] - centre[i]) / (of_all[i] - centre[i])).abs().min(1.0);
            of_small[i] != centre[i] && share > LEAST_SHARE && share * extents[i] > MOST_MAGNIFICATION * small
        };
        if (0..extents.len()).any(is_driven) {
            return Ok(true);
        }
        small = next_below(small / FALL);
    }
    Ok(false)
}
