//! Discrete QR of many long columns, a panel at a time.
//!
//! Columns do not meet until they are factored. So the state goes through all stages first, and then
//! each panel, whose slopes stay in the cache meanwhile.

use super::work::{Layout, Step};
use crate::problem::{Form, Instant, Operator, Sparse, Stop};
use crate::record::Span;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::rk::{MAX_SLOPES, Slopes};
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;

/// Doubles in a panel, so that all its slopes fit a second-level cache.
const PANEL: usize = 4096;
/// A callback may have work to do that all its columns share.
const LEAST_COLUMNS: usize = 4;
/// With fewer panels than this, all slopes are in some cache anyway.
const LEAST_PANELS: usize = 6;

pub struct Panels {
    columns: usize,
    /// y at each stage.
    states: Buffer,
}

impl Panels {
    /// `None` where they would not pay. A matrix would be evaluated, or read, once for each panel.
    pub fn new(Layout { frame, .. }: Layout, form: Form) -> Result<Option<Self>, OutOfMemory> {
        let columns = (PANEL / frame.ld).max(LEAST_COLUMNS);
        let is_direct = form == Form::FieldAndProducts || (form == Form::Field && !Sparse::suits(frame.n, frame.p));
        let pays = is_direct && frame.p >= LEAST_PANELS * columns;
        pays.then(|| Ok(Self { columns, states: Buffer::zeroed(MAX_SLOPES * frame.ld)? })).transpose()
    }

    /// Evaluates the inner stages, and leaves the end of the step in `step.stage`. If `sums_errors`, it
    /// leaves the error vectors too.
    pub fn stages<S: Simd>(
        &mut self,
        simd: S,
        step: &mut Step,
        operator: &mut Operator,
        (span, sums_errors): (Span, bool),
    ) -> Result<(), Stop> {
        let (layout, tableau, ld) = (step.layout, step.tableau, step.layout.frame.ld);
        let inner = &tableau.stages[..tableau.end() - 1];
        vectorised!(simd, {
            for (index, ((node, row), y)) in inner.iter().zip(self.states.chunks_exact_mut(ld)).enumerate() {
                let slopes = Slopes { values: &step.slopes[layout.state..], stride: layout.len };
                slopes.sum(simd, row, span.h, Some(&step.point[layout.state..]), y);
                let at = Instant { t: span.time_at(*node), y: &y[..layout.frame.n] };
                operator.field(at, &mut step.slopes[(index + 1) * layout.len..][layout.y()])?;
            }
            for first in (0..layout.frame.p).step_by(self.columns) {
                let frame = Frame { p: self.columns.min(layout.frame.p - first), ..layout.frame };
                let panel = first * ld..(first + frame.p) * ld;
                for (index, ((node, row), y)) in inner.iter().zip(self.states.chunks_exact(ld)).enumerate() {
                    step.sum_stage(simd, row, span.h, panel.clone());
                    let z = &mut step.slopes[(index + 1) * layout.len..][panel.clone()];
                    let at = Instant { t: span.time_at(*node), y: &y[..frame.n] };
                    operator.product(simd, at, frame, &step.stage[panel.clone()], z)?;
                }
                // The state follows the last column.
                let range = panel.start..if panel.end == layout.state { layout.logs } else { panel.end };
                step.sum_stage(simd, tableau.weights(), span.h, range.clone());
                if sums_errors {
                    step.sum_errors(simd, span.h, range);
                }
            }
            Ok(())
        })
    }
}
