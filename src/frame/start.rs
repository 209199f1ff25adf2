//! The starting columns: generic ones if the user gives none, and their QR factorisation. R is kept as
//! logs and ratios, since columns may be of any scale.

use super::{CarefulQr, ColumnError, exponent_of, scale_exactly};
use crate::error::{Error, Result};
use crate::numbers::largest;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::simd::Isa;
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

/// SplitMix64 adds this to its state for each number, so a stream can be entered at any row.
const STRIDE: u64 = 0x9e37_79b9_7f4a_7c15;
/// Any seed would do. This one is "qrflow" in ASCII.
const SEED: u64 = 0x7172_666c_6f77;

/// Fills `column` with numbers in [−1, 1) that depend only on the column's `number`.
pub fn generic_column(number: usize, column: &mut [f64]) {
    generic_rows(number, 0, column);
}

/// The same with sizes from 1/2 to 1, so that every variable takes part and no terms cancel.
pub fn generic_weights(number: usize, weights: &mut [f64]) {
    generic_column(number, weights);
    weights.iter_mut().for_each(|entry| *entry = (0.5 + 0.5 * entry.abs()).copysign(*entry));
}

/// The entries of a generic column from `first_row` on.
pub fn generic_rows<'a>(number: usize, first_row: u64, rows: impl IntoIterator<Item = &'a mut f64>) {
    let mut seeds = SplitMix64::seed_from_u64(SEED + number as u64);
    let mut random = SplitMix64::seed_from_u64(seeds.next_u64().wrapping_add(first_row.wrapping_mul(STRIDE)));
    rows.into_iter().for_each(|entry| *entry = (random.next_u64() >> 11) as f64 * f64::EPSILON - 1.0);
}

/// Orthonormalises the columns of `q` from `kept` on, and refuses them if they are dependent.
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
    let mut r = Buffer::zeroed(p * p)?;
    // Each column gets a largest entry between 1 and 4, so that R stays in range.
    for (column, log_scale) in q.chunks_exact_mut(ld).zip(&mut *log_r).skip(kept) {
        let size = largest(column);
        *log_scale = if size == 0.0 { 0.0 } else { 2.0 * scale_exactly(column, exponent_of(size)).ln() };
    }
    // An inner product of n terms is good to about n ε, and the manual's rule of rank allows ten times that.
    let noise = ColumnError::Relative(10.0 * n as f64 * f64::EPSILON);
    CarefulQr::new(n, p)?.factor(isa, frame, (q, &mut r), kept, noise, &|_| false);
    for (j, r) in r.chunks_exact(p).enumerate().skip(kept) {
        if r[j] == 0.0 {
            return Err(Error::RankDeficient { column: j });
        }
        let log_scale = log_r[j];
        log_r[j] += r[j].ln();
        if !unit_triangle.is_empty() {
            for i in 0..j {
                unit_triangle[i + j * p] = (r[i].abs().ln() + log_scale - log_r[i]).exp().copysign(r[i]);
            }
            unit_triangle[j + j * p] = 1.0;
        }
    }
    Ok(())
}
