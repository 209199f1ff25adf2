//! What the jobs on an interval share: the checks of its times, and units in which A is balanced there.

use crate::dense::balance;
use crate::error::{Result, require, require_finite};
use crate::numbers::GOLDEN_RATIO;
use crate::record::settings::LEAST_TOLERANCE;
use ndarray::ArrayViewMut2;
use qrflow_kernels::memory::Buffer;
use std::ops::Mul;

/// The sizes of A's entries are averaged over this many times. Only their powers of two matter.
pub const SAMPLES: u32 = 12;

pub fn check_interval(times: &[f64], tolerance: f64) -> Result<()> {
    require((LEAST_TOLERANCE..=1.0).contains(&tolerance), "the tolerance", tolerance, "from 1e-14 to 1")?;
    require(times.len() >= 2, "the number of times", times.len() as f64, "at least 2, for the two ends")?;
    require_finite("an entry of times", times)?;
    let length = times[times.len() - 1] - times[0];
    require(length != 0.0 && length.is_finite(), "the length of the interval", length, "finite and not zero")?;
    let in_order = |pair: &[f64]| (pair[1] - pair[0]) * length.signum() >= 0.0;
    times.windows(2).try_for_each(|pair| {
        require(in_order(pair), "an entry of times", pair[1], "in order from one end to the other")
    })
}

/// A unit for each variable, as a power of two. Q has one tolerance for all its rows, so a derivative that is a million times
/// its function would take all the digits. `add_sizes` adds those of A(t) to a packed matrix.
pub fn balanced_units(
    n: usize,
    [a, b]: [f64; 2],
    mut add_sizes: impl FnMut(f64, &mut [f64]) -> Result<()>,
) -> Result<Buffer> {
    let (mut sizes, mut units) = (Buffer::zeroed(n * n)?, Buffer::zeroed(n)?);
    // A rate that brings no change over the interval needs no balancing.
    sizes.iter_mut().step_by(n + 1).for_each(|size| *size = f64::from(SAMPLES) / (b - a).abs());
    (0..SAMPLES)
        .try_for_each(|k| add_sizes(a + (b - a) * (f64::from(k) + GOLDEN_RATIO) / f64::from(SAMPLES), &mut sizes))?;
    units.fill(1.0);
    balance(&mut sizes, n, |i, factor| units[i] *= factor);
    Ok(units)
}

/// Writes the packed matrix `from`, whose columns have this many `rows`, in other `units`. `to` may have more rows.
pub fn write_in_units<T: Copy + Mul<f64, Output = T>>(
    from: &[T],
    rows: usize,
    units: &[f64],
    mut to: ArrayViewMut2<T>,
) {
    let to = to.as_slice_memory_order_mut().expect("it is packed").chunks_exact_mut(units.len());
    for ((from, to), of_column) in from.chunks_exact(rows).zip(to).zip(units) {
        from.iter().zip(to).zip(units).for_each(|((&from, to), of_row)| *to = from * (of_column / of_row));
    }
}
