//! An orthonormal basis of the orthogonal complement of Q, from the Householder reflectors that
//! triangularise Q (Golub and Van Loan, *Matrix Computations*, chapter 5).

use super::Basis;
use crate::numbers::largest;
use ndarray::ArrayViewMut2;
use qrflow_kernels::chart::{Chart, Frame, Householder, Label};
use qrflow_kernels::linear::{Shape, deflate};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled};
use qrflow_kernels::simd::Isa;
use qrflow_kernels::{dispatch, with_token};

/// Writes the last n − p columns of the product of reflectors that triangularises Q.
pub fn complement(Basis { isa, frame, q }: Basis, mut out: ArrayViewMut2<f64>) -> Result<(), OutOfMemory> {
    let Frame { n, p, ld } = frame;
    let (mut reflectors, mut column) = (Buffer::zeroed(ld * p)?, Buffer::zeroed(ld)?);
    let q = &mut Buffer::copy_of(q)?;
    let mut labels = try_filled(Label::default(), p)?;
    with_token!(isa, |simd| Householder::V.embed(simd, frame, q, 0, (&mut reflectors, &mut labels), &mut []));
    for (j, mut out) in (p..n).zip(out.columns_mut()) {
        column.fill(0.0);
        column[j] = 1.0;
        for v in reflectors.chunks_exact(ld).rev() {
            dispatch!(isa, |simd| deflate(simd, v, &mut column, Shape::packed(ld, 1), |_, overlap| 2.0 * overlap));
        }
        out.iter_mut().zip(column.iter()).for_each(|(out, x)| *out = *x);
    }
    Ok(())
}

/// The row of a column's largest entry.
fn pivot(column: &[f64]) -> usize {
    let most = largest(column);
    column.iter().position(|entry| entry.abs() == most).unwrap_or(0)
}

/// Writes Q and then a basis of its complement to the n × n `basis`, without allocating. Columns are
/// not padded. `reflectors` is scratch of the size of Q.
///
/// Each reflector is built on its column's largest entry (Powell and Reid, 1969). Tiny entries then keep their digits,
/// which they need in unlike units, where A magnifies them.
pub fn complete_basis(isa: Isa, Frame { n, p, .. }: Frame, q: &[f64], reflectors: &mut [f64], basis: &mut [f64]) {
    let (own, others) = basis.split_at_mut(n * p);
    if p < n {
        // Until Q takes its place, the first column marks the rows that are not pivots.
        let is_free = &mut own[..n];
        is_free.fill(1.0);
        reflectors.copy_from_slice(q);
        others.fill(0.0);
        dispatch!(isa, |simd| {
            // For a unit column x, the vector x ± e has the squared length 2 |its pivot|.
            for j in 0..p {
                let (v, later) = reflectors[j * n..].split_at_mut(n);
                v.iter_mut().zip(&*is_free).for_each(|(v, is_free)| *v *= is_free);
                let row = pivot(v);
                (v[row], is_free[row]) = (v[row] + 1f64.copysign(v[row]), 0.0);
                deflate(simd, v, later, Shape::packed(n, p - j - 1), |_, overlap| overlap / v[row].abs());
            }
            let free_rows = (0..n).filter(|&row| is_free[row] == 1.0);
            others.chunks_exact_mut(n).zip(free_rows).for_each(|(column, row)| column[row] = 1.0);
            for v in reflectors.chunks_exact(n).rev() {
                let size = largest(v);
                deflate(simd, v, others, Shape::packed(n, n - p), |_, overlap| overlap / size);
            }
        })
    }
    own.copy_from_slice(q);
}
