//! The QR factorisation of starting columns, at any scale.

use crate::error::{Error, Result};
use crate::numbers::largest;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::dispatch;
use qrflow_kernels::linear::{accumulate, dot, dots, scale};
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::simd::Isa;
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use std::f64::consts::LN_2;

/// What SplitMix64 adds to its state for each number, so that it can start anywhere.
const STRIDE: u64 = 0x9e37_79b9_7f4a_7c15;

/// Fills `column` with numbers in [−1, 1) that depend only on the column's `number`.
pub fn generic_column(number: usize, column: &mut [f64]) {
    generic_rows(number, 0, column);
}

/// The entries of that column from `first_row` on.
pub fn generic_rows<'a>(number: usize, first_row: u64, rows: impl IntoIterator<Item = &'a mut f64>) {
    let mut seeds = SplitMix64::seed_from_u64(0x7172_666c_6f77 + number as u64);
    let mut random = SplitMix64::seed_from_u64(seeds.next_u64().wrapping_add(first_row.wrapping_mul(STRIDE)));
    rows.into_iter().for_each(|entry| *entry = (random.next_u64() >> 11) as f64 * f64::EPSILON - 1.0);
}

/// Divides a column by a power of two near 2 to the `power`, and returns the exponent.
pub fn scale_exactly<'a>(column: impl IntoIterator<Item = &'a mut f64>, power: f64) -> f64 {
    // In two halves, since the whole factor may itself be out of range.
    let half = (power / 2.0).round();
    let factor = (-half).exp2();
    column.into_iter().for_each(|x| *x = *x * factor * factor);
    2.0 * half
}

/// Scales a column so that its squares neither overflow nor underflow. Returns the log of the factor taken out.
fn take_out_scale(column: &mut [f64]) -> f64 {
    let size = largest(column);
    if size == 0.0 || (1e-100..1e100).contains(&size) { 0.0 } else { scale_exactly(column, size.log2()) * LN_2 }
}

/// Orthonormalises the columns of `q` from `kept` on, by Gram-Schmidt taken twice.
///
/// `log_r` holds log Rᵢᵢ of the kept columns and receives that of the others. Unless it is empty,
/// the p × p matrix `unit_triangle` receives the new columns of diag(R)⁻¹R.
pub fn factor_columns(
    isa: Isa,
    frame: Frame,
    q: &mut [f64],
    kept: usize,
    log_r: &mut [f64],
    unit_triangle: &mut [f64],
) -> Result<()> {
    let Frame { n, p, ld } = frame;
    let mut scratch = Buffer::zeroed(2 * p)?;
    let (overlaps, r) = scratch.split_at_mut(p);
    for j in kept..p {
        let (earlier, column) = q.split_at_mut(j * ld);
        let (column, shape) = (&mut column[..ld], frame.padded().with_columns(j));
        let log_scale = take_out_scale(column);
        r.fill(0.0);
        let (norm, remainder) = dispatch!(isa, |simd| {
            let norm = dot(simd, column, column).sqrt();
            for _ in 0..2 {
                dots(simd, column, earlier, shape, |i, overlap| (overlaps[i], r[i]) = (overlap, r[i] + overlap));
                accumulate(simd, column, earlier, shape, |i| -overlaps[i]);
            }
            let remainder = dot(simd, column, column).sqrt();
            scale(simd, column, 1.0 / remainder);
            (norm, remainder)
        });
        if remainder <= 10.0 * n as f64 * f64::EPSILON * norm {
            return Err(Error::RankDeficient { column: j });
        }
        log_r[j] = log_scale + remainder.ln();
        if !unit_triangle.is_empty() {
            for i in 0..j {
                unit_triangle[i + j * p] = (r[i].abs().ln() + log_scale - log_r[i]).exp().copysign(r[i]);
            }
            unit_triangle[j + j * p] = 1.0;
        }
    }
    Ok(())
}
