//! Floquet vectors, by inverse iteration on the period's matrix DUW.
//!
//! Each row of DUW − μ is divided by the larger of Dᵢ and |μ|. All entries are then moderate, however far apart the multipliers are,
//! and one solve gives the null vector.

use super::multipliers::{Multiplier, Product};
use super::periods::PeriodResult;
use crate::dense::Lu;
use crate::error::Result;
use crate::frame::generic_column;
use ndarray::ArrayViewMut2;
use num_complex::Complex64;
use qrflow_kernels::memory::{Buffer, try_filled};

/// Writes the coordinates of the vector of `multiplier`, as complex numbers in parts. Equal multipliers need different `seed`s.
fn solve(Product { logs, unit, w, parts }: &Product, multiplier: Multiplier, seed: usize, lu: &mut Lu, c: &mut [f64]) {
    // A real matrix acts alike on both parts.
    let (k, copies, size) = (logs.len(), 2 / parts, c.len());
    generic_column(seed + 1, c);
    lu.factor(size, |matrix| {
        matrix.fill(0.0);
        for i in 0..size {
            let (row, lead) = (i / copies, logs[i / copies] - multiplier.log);
            // The row of a column that was annihilated is 0, also for the multiplier 0.
            let (of_row, of_shift) =
                if lead.is_nan() { (0.0, 0.0) } else { (lead.min(0.0).exp(), (-lead).min(0.0).exp()) };
            for j in 0..k {
                let entry: f64 = (row..k).map(|l| unit[row + l * k] * w[l + j * k]).sum();
                matrix[i + (j * copies + i % copies) * size] = of_row * entry;
            }
            let (sin, cos) = multiplier.phase.sin_cos();
            // Rounding of its own keeps an exact eigenvalue from giving a pivot of 0.
            matrix[i + i * size] += f64::EPSILON * c[i] - of_shift * cos;
            matrix[i + (i ^ 1) * size] += of_shift * if i % 2 == 0 { sin } else { -sin };
        }
    });
    generic_column(seed, c);
    lu.solve(c);
}

/// Writes a vector to each column of `out`, whose rows after the first `n` are those of modes.
pub fn write(
    PeriodResult { multipliers, product, frame, .. }: &PeriodResult,
    n: usize,
    mut out: ArrayViewMut2<f64>,
) -> Result<()> {
    let (kept, parts) = (multipliers.len(), product.parts);
    let (product, mut lu) = (product.block(0..kept)?, Lu::new(2 * kept / parts)?);
    let (mut c, mut v) = (Buffer::zeroed(2 * kept / parts)?, try_filled(Complex64::ZERO, n / parts)?);
    out.fill(0.0);
    for (j, mut out) in out.columns_mut().into_iter().enumerate() {
        let own = multipliers[j * parts];
        let is_second = parts == 1 && own.phase < 0.0;
        let seed = 2 * multipliers[..j * parts]
            .iter()
            .filter(|other| (other.log, other.phase) == (own.log, own.phase))
            .count();
        solve(
            &product,
            Multiplier { phase: if is_second { -own.phase } else { own.phase }, ..own },
            seed,
            &mut lu,
            &mut c,
        );
        v.fill(Complex64::ZERO);
        for (q, &[re, im]) in frame.chunks_exact(n * parts).zip(c.as_chunks().0) {
            let entries =
                q[..n].chunks_exact(parts).map(|entry| Complex64::new(entry[0], entry.get(1).copied().unwrap_or(0.0)));
            v.iter_mut().zip(entries).for_each(|(v, q)| *v += Complex64::new(re, im) * q);
        }
        let largest = v.iter().copied().max_by(|a, b| a.norm().total_cmp(&b.norm())).unwrap_or_default();
        v.iter_mut().for_each(|v| *v = v.fdiv(largest));
        if parts == 1 && own.phase.sin().abs() < f64::EPSILON {
            v.iter_mut().for_each(|v| v.im = 0.0);
        }
        // What a period annihilates need not lie among its leading columns.
        let is_known = own.log.is_finite() || kept == n;
        let length = if is_known { v.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt() } else { f64::NAN };
        let numbers = v.iter().flat_map(|v| [v.re, v.im]).skip(usize::from(is_second)).step_by(2 / parts);
        out.iter_mut().zip(numbers).for_each(|(out, number)| *out = number / length);
    }
    Ok(())
}
