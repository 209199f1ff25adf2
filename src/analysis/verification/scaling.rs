//! Tells a system that is badly scaled from one that only has small variables.
//!
//! The high modes of a spectral model are tiny, and so are their effects. But where a tiny variable drives a large one,
//! the Jacobian has an entry as large as their ratio. It magnifies the errors that Q is allowed, and those of differences.

use crate::error::{Error, Result};
use crate::frame::generic_column;
use crate::numbers::largest;
use crate::problem::{CallTable, Instant, Stop};
use qrflow_kernels::memory::Buffer;

/// An entry that is this many times the rate of its row leaves one digit of the default tolerance.
const MOST_MAGNIFICATION: f64 = 1e7;
/// The variables are moved by this share of their extents.
const DISPLACEMENT: f64 = 1e-5;
/// The rounding of f is then 1e-11 of a row's response. A share of it counts from a thousand times that.
const LEAST_SHARE: f64 = 1e-8;
/// The line between small and large variables falls by at least this factor from one trial to the next.
const FALL: f64 = 32.0;

/// Whether small variables drive far larger ones, `at` a point of an orbit with these `extents`.
pub fn is_badly_scaled(mut system: CallTable, at: Instant, extents: &[f64]) -> Result<bool> {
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
        system.field(Instant { t: at.t, y: &moved }, f).map_err(|Stop| Error::Stopped { t: at.t })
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
