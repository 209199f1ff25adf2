//! The dense output of an explicit pair within its last step, and the saving of its current point in a checkpoint.

use super::Explicit;
use crate::archive::{Archive, Outcome, in_range};
use crate::error::Result;
use crate::frame::{Coordinates, copy_columns};
use crate::integrators::Interpolated;
use crate::record::{Growth, Span};
use qrflow_kernels::dispatch;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::rk::{Row, Slopes};

impl Explicit {
    /// Evaluates the pair's interpolant in the method's own coordinates, so Q is orthonormal.
    pub(super) fn write_dense(&self, span: Span, t: f64, growth: &Growth, out: &mut Interpolated) -> Result<()> {
        let (work, layout, mut converter) = (&self.work, self.work.layout, self.converter.borrow_mut());
        let (mut start, mut point) = (Buffer::copy_of(&work.trial)?, Buffer::zeroed(layout.len)?);
        start[layout.logs..].fill(0.0);
        let row = work.tableau.interpolation((t - span.t) / span.h);
        dispatch!(self.plan.isa, |simd| work.sums().sum(simd, &row, span.h, Some(&start), &mut point));
        converter.form(&point[..layout.state], &work.labels);
        // The part of log R that was gained after `t`.
        let excess = &mut start[..layout.frame.p];
        let (at_end, at_t) = (&work.point[layout.logs..], &point[layout.logs..]);
        for (j, excess) in excess.iter_mut().enumerate() {
            *excess = match () {
                () if work.deferral.is_unfactored() => growth.columns[j].provisional,
                () if work.is_discrete() => at_end[j].ln(),
                () => at_end[j] - at_t[j],
            };
        }
        converter.orthonormalise(&mut |j, r| excess[j] -= if work.is_discrete() { r.ln() } else { 0.0 });
        converter.orthonormalise(&mut |_, _| {});
        if let Some(q) = &mut out.q {
            copy_columns(&converter.q, layout.frame.ld, q.view_mut());
        }
        for (j, log_r) in out.log_r.iter_mut().flat_map(|log_r| log_r.iter_mut()).enumerate() {
            *log_r = growth.log_r(j) - excess[j];
        }
        if let Some(y) = &mut out.state {
            y.copy_from_slice(&point[layout.y()]);
        }
        Ok(())
    }

    pub(super) fn write_terms_of_state(&self, h: f64, terms: &mut [f64]) {
        const FIRST: Row = Row::new(&[1.0]);
        let (work, layout) = (&self.work, self.work.layout);
        let slopes = Slopes { values: &work.derivatives[layout.state..], stride: layout.len };
        let mut terms = terms.chunks_exact_mut(layout.frame.n);
        dispatch!(self.plan.isa, |simd| {
            for (number, term) in [0, work.tableau.end()].into_iter().zip(&mut terms) {
                Slopes { values: &slopes.values[number * layout.len..], ..slopes }.sum(simd, &FIRST, h, None, term);
            }
            for (row, term) in work.tableau.corrections.iter().zip(&mut terms) {
                slopes.sum(simd, row, h, None, term);
            }
        });
        terms.for_each(|term| term.fill(0.0));
    }

    /// Padding is left out, so the file does not depend on the register width.
    pub(super) fn transfer_coordinates(&mut self, archive: &mut dyn Archive, version: u32) -> Outcome {
        let (work, coordinates) = (&mut self.work, self.plan.coordinates());
        let (layout, n) = (work.layout, self.plan.n);
        archive.reals(&mut work.point[layout.y()])?;
        for (j, label) in work.labels.iter_mut().enumerate() {
            if coordinates != Coordinates::Entries {
                archive.flag(&mut label.flipped)?;
                let has_pivot = matches!(coordinates, Coordinates::Rotators(_)) && j + 1 < n;
                archive.index(&mut label.pivot, if has_pivot { j + 1..n } else { j..j + 1 })?;
            }
            let first = if coordinates == Coordinates::Entries { 0 } else { j };
            for plane in work.point[layout.column(j)].chunks_exact_mut(layout.frame.ld) {
                archive.reals(&mut plane[first..n])?;
            }
        }
        if self.plan.method == crate::method::Method::Discrete {
            match version {
                // That format deferred the factoring from this many columns.
                2 if layout.frame.p >= 64 => work.deferral.transfer(archive)?,
                1 | 2 => {}
                _ => work.deferral.transfer_flag(archive)?,
            }
            in_range(self.plan.can_defer() || !work.deferral.is_unfactored())?;
        }
        if !archive.is_reading() {
            return Ok(());
        }
        let converter = self.converter.get_mut();
        converter.form(work.coordinates(), &work.labels);
        if work.deferral.is_unfactored() {
            converter.orthonormalise(&mut |_, _| {});
        }
        in_range(crate::frame::is_orthonormal(self.plan.isa, layout.frame, &mut converter.q))
    }
}
