//! Discrete QR of many long columns, a panel at a time.
//!
//! Columns do not meet until they are factored. So the state goes through all stages first, and then
//! each panel. All panels share one small buffer, which stays in the cache.

use super::work::{Layout, Step};
use crate::problem::{Form, Instant, Operator, Sparse, Stop};
use crate::record::Span;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::linear::copy;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::rk::{MAX_SLOPES, Slopes};
use qrflow_kernels::simd::{MAX_LANES, Simd};
use qrflow_kernels::vectorised;

/// Doubles in a panel, so that all its slopes fit a second-level cache.
const PANEL: usize = 4096;
/// Rows whose slopes fit a first-level cache, for the three sums that end a step.
const STRIP: usize = 128;
/// A callback may have work to do that all its columns share.
const LEAST_COLUMNS: usize = 4;
/// With fewer panels than this, all slopes are in some cache anyway.
const LEAST_PANELS: usize = 6;
pub const LEAST_P: usize = LEAST_PANELS * LEAST_COLUMNS;

pub struct Panels {
    /// That of a full panel. For a callback its columns have no padding.
    frame: Frame,
    /// y at each stage.
    states: Buffer,
    /// A panel's start, the argument of its stage, and its slopes, `stride` apart.
    buffer: Buffer,
    stride: usize,
}

/// Copies the first `n` rows between matrices whose columns lie these distances apart.
#[inline(always)]
fn copy_rows<S: Simd>(simd: S, n: usize, (from, from_ld): (&[f64], usize), (to, to_ld): (&mut [f64], usize)) {
    for (from, to) in from.chunks_exact(from_ld).zip(to.chunks_exact_mut(to_ld)) {
        copy(simd, &from[..n], &mut to[..n]);
    }
}

impl Panels {
    /// `None` where they would not pay. A matrix would be evaluated, or read, once for each panel.
    pub fn new(Layout { frame: Frame { n, p, ld }, .. }: Layout, form: Form) -> Result<Option<Self>, OutOfMemory> {
        let frame = Frame { n, p: (PANEL / ld).max(LEAST_COLUMNS), ld: if form == Form::Field { ld } else { n } };
        let is_direct = form == Form::FieldAndProducts || (form == Form::Field && !Sparse::suits(n, p));
        if !is_direct || p < LEAST_PANELS * frame.p {
            return Ok(None);
        }
        // An odd number of cache lines, or the slopes would compete for the same few sets.
        let stride = ((frame.p * frame.ld).div_ceil(MAX_LANES) | 1) * MAX_LANES;
        let (states, buffer) = (Buffer::zeroed(MAX_SLOPES * ld)?, Buffer::zeroed((MAX_SLOPES + 2) * stride)?);
        Ok(Some(Self { frame, states, buffer, stride }))
    }

    /// Evaluates the inner stages, and leaves the end of the step in `step.stage`. If `sums_errors`, it
    /// leaves the error vectors too, and the columns' inner slopes only if it `keeps_slopes`.
    pub fn stages<S: Simd>(
        &mut self,
        simd: S,
        step: &mut Step,
        operator: &mut Operator,
        (span, sums_errors, keeps_slopes): (Span, bool, bool),
    ) -> Result<(), Stop> {
        let (layout, tableau, stride) = (step.layout, step.tableau, self.stride);
        let (Frame { n, p, ld }, inner) = (layout.frame, &tableau.stages[..tableau.end() - 1]);
        vectorised!(simd, {
            for (index, ((node, row), y)) in inner.iter().zip(self.states.chunks_exact_mut(ld)).enumerate() {
                let slopes = Slopes { values: &step.slopes[layout.state..], stride: layout.len };
                slopes.sum(simd, row, span.h, Some(&step.point[layout.state..]), y);
                let at = Instant { t: span.time_at(*node), y: &y[..n] };
                operator.field(at, &mut step.slopes[(index + 1) * layout.len..][layout.y()])?;
            }
            step.sum_stage(simd, tableau.weights(), span.h, layout.state..layout.logs);
            if sums_errors {
                step.sum_errors(simd, span.h, layout.state..layout.logs);
            }
            for first in (0..p).step_by(self.frame.p) {
                let frame = Frame { p: self.frame.p.min(p - first), ..self.frame };
                let (panel, len) = (first * ld..(first + frame.p) * ld, frame.p * frame.ld);
                let (own, slopes) = self.buffer.split_at_mut(2 * stride);
                let (start, stage) = own[..stride + len].split_at_mut(stride);
                copy_rows(simd, n, (&step.point[panel.clone()], ld), (start, frame.ld));
                copy_rows(simd, n, (&step.slopes[panel.clone()], ld), (slopes, frame.ld));
                for (index, ((node, row), y)) in inner.iter().zip(self.states.chunks_exact(ld)).enumerate() {
                    Slopes { values: slopes, stride }.sum(simd, row, span.h, Some(start), stage);
                    let z = &mut slopes[(index + 1) * stride..][..len];
                    operator.product(simd, Instant { t: span.time_at(*node), y: &y[..n] }, frame, stage, z)?;
                    if keeps_slopes || !sums_errors {
                        copy_rows(
                            simd,
                            n,
                            (z, frame.ld),
                            (&mut step.slopes[(index + 1) * layout.len..][panel.clone()], ld),
                        );
                    }
                }
                for (j, top) in (0..frame.p).flat_map(|j| (0..n).step_by(STRIP).map(move |top| (j, top))) {
                    let (local, rows) = (j * frame.ld + top, STRIP.min(n - top));
                    let (slopes, at) = (Slopes { values: &slopes[local..], stride }, panel.start + j * ld + top);
                    slopes.sum(simd, tableau.weights(), span.h, Some(&start[local..]), &mut step.stage[at..][..rows]);
                    let error_rows = [Some(&tableau.error), tableau.crude_error.as_ref()].into_iter().flatten();
                    for (row, errors) in error_rows.zip(&mut step.errors).filter(|_| sums_errors) {
                        slopes.sum(simd, row, span.h, None, &mut errors[at..][..rows]);
                    }
                }
            }
            Ok(())
        })
    }
}
