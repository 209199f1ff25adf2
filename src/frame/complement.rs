//! An orthonormal basis of what Q leaves out.

use super::Columns;
use ndarray::ArrayViewMut2;
use qrflow_kernels::chart::{Chart, Frame, Householder, Label};
use qrflow_kernels::linear::{Shape, deflate};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled};
use qrflow_kernels::{dispatch, with_token};

/// Writes the last n − p columns of the product of reflectors that triangularises Q.
pub fn complement(Columns { isa, frame, q }: Columns, mut out: ArrayViewMut2<f64>) -> Result<(), OutOfMemory> {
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
