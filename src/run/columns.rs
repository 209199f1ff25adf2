//! The columns with which a run starts or is widened, and their twins.

use crate::error::{Error, Result, require_finite};
use crate::frame::{factor_columns, generic_column};
use crate::numbers::times_i;
use crate::record::Record;
use crate::task::{Origin, Task};
use ndarray::{ArrayView2, ArrayViewMut2};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::simd::Isa;

/// Writes the columns of `q` after the `kept` ones: `x`, or generic ones. With two `parts`, each is followed by its twin.
pub fn write_columns(
    frame: Frame,
    q: &mut [f64],
    (kept, Task { parts, origin, .. }): (usize, Task),
    x: Option<ArrayView2<f64>>,
) -> Result<()> {
    for (j, group) in q.chunks_exact_mut(parts * frame.ld).enumerate().skip(kept / parts) {
        let (column, twin) = group.split_at_mut(frame.ld);
        let column = &mut column[..frame.n];
        match x {
            Some(x) => column.iter_mut().zip(x.column(j - kept / parts)).for_each(|(to, from)| *to = *from),
            None => generic_column(j, column),
        }
        require_finite("an entry of the starting matrix", &*column)?;
        if origin == Origin::Noise {
            let (own, other) = column.split_at_mut(frame.n / 2);
            other.fill(0.0);
            twin.fill(0.0);
            twin[own.len()..frame.n].copy_from_slice(own);
        } else {
            times_i(column, twin);
        }
    }
    Ok(())
}

/// Rounding turns a twin a little away from i times its column. This takes i times each column out of the later ones.
pub fn remove_twins(mut q: ArrayViewMut2<f64>) {
    let times_i =
        |q: &ArrayViewMut2<f64>, i: usize, k: usize| if i.is_multiple_of(2) { -q[[i + 1, k]] } else { q[[i - 1, k]] };
    for (j, k) in (0..q.ncols()).flat_map(|j| (0..j).map(move |k| (j, k))) {
        let overlap: f64 = (0..q.nrows()).map(|i| times_i(&q, i, k) * q[[i, j]]).sum();
        (0..q.nrows()).for_each(|i| q[[i, j]] -= overlap * times_i(&q, i, k));
    }
}

/// Writes those columns, and factors them into the record.
pub fn take_columns(
    record: &mut Record,
    (kept, task): (usize, Task),
    x: Option<ArrayView2<f64>>,
) -> impl FnMut(Isa, Frame, &mut [f64]) -> Result<()> {
    record.has_generic_columns &= x.is_none();
    move |isa, frame, q| {
        write_columns(frame, q, (kept, task), x)?;
        let mut log_r = Buffer::zeroed(frame.p)?;
        (0..kept).for_each(|j| log_r[j] = record.growth.log_r(j));
        factor_columns(isa, frame, q, kept, &mut log_r, &mut record.unit_triangle).map_err(|error| match error {
            Error::RankDeficient { column } => Error::RankDeficient { column: column / task.parts },
            other => other,
        })?;
        (kept..frame.p).for_each(|j| record.growth.columns[j].start = log_r[j]);
        Ok(())
    }
}
