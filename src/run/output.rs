//! Q and what goes with it, at the current time or within the last step.

use super::Run;
use crate::error::{Cause, Error, Result, require};
use crate::ffi::CallTable;
use crate::frame::{complement, triangular_coefficient};
use crate::problem::{Instant, Operator, Stop};
use crate::solver::Interpolated;
use ndarray::ArrayViewMut2;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::{dispatch, with_token};

/// Copies columns that lie `ld` apart.
pub fn copy_columns(columns: &[f64], ld: usize, mut out: ArrayViewMut2<f64>) {
    for (from, mut to) in columns.chunks_exact(ld).zip(out.columns_mut()) {
        to.iter_mut().zip(from).for_each(|(to, from)| *to = *from);
    }
}

impl Run {
    /// Allocates nothing, and so cannot fail after a long run.
    pub fn write_q(&self, out: ArrayViewMut2<f64>) {
        let mut converter = self.converter.borrow_mut();
        copy_columns(
            converter.form_polished(self.work.coordinates(), &self.work.labels),
            self.work.layout.frame.ld,
            out,
        );
    }

    /// Whether the coordinates give an orthonormal Q, as those of any real run do.
    pub fn frame_is_sound(&self) -> bool {
        let (mut converter, mut sound) = (self.converter.borrow_mut(), true);
        converter.form(self.work.coordinates(), &self.work.labels);
        converter.orthonormalise(&mut |_, norm| sound &= (norm - 1.0).abs() < 1e-3);
        sound
    }

    pub fn write_complement(&self, out: ArrayViewMut2<f64>) -> Result<()> {
        let mut converter = self.converter.borrow_mut();
        converter.form_polished(self.work.coordinates(), &self.work.labels);
        Ok(complement(self.plan.isa, self.work.layout.frame, &mut converter.q, out)?)
    }

    pub fn write_unit_triangle(&self, out: ArrayViewMut2<f64>) -> Result<()> {
        if !self.plan.tracks_r {
            return Err(Error::Misuse("R is not being tracked: ask for it before the start"));
        }
        if !self.unit_triangle.iter().all(|entry| entry.is_finite()) {
            return Err(Error::NotFinite { t: self.clock.t, cause: Cause::TriangleOverflow });
        }
        copy_columns(&self.unit_triangle, self.plan.p, out);
        Ok(())
    }

    /// Ã at the current time, p × p and packed. It takes one product, and leaves the steps as they are.
    pub fn a_tilde(&mut self, system: &mut CallTable) -> Result<Buffer> {
        let (frame, t) = (self.work.layout.frame, self.clock.t);
        let (mut z, mut a_tilde) = (Buffer::zeroed(frame.ld * frame.p)?, Buffer::zeroed(frame.p * frame.p)?);
        let stopped = |Stop| Error::Stopped { t };
        if self.statistics.steps == 0 {
            self.calibrate(system).map_err(stopped)?;
        }
        self.store.forget_matrix();
        let q = self.converter.get_mut().form_polished(self.work.coordinates(), &self.work.labels);
        let (mut operator, at) =
            (Operator { system: system.reborrow(), store: &mut self.store }, Instant { t, y: self.work.y() });
        with_token!(self.plan.isa, |simd| {
            operator.product(simd, at, frame, q, &mut z).map_err(stopped)?;
            triangular_coefficient(simd, frame, q, &z, &mut a_tilde);
        });
        self.publish_calls();
        if a_tilde.iter().all(|entry| entry.is_finite()) {
            Ok(a_tilde)
        } else {
            Err(Error::NotFinite { t, cause: Cause::Callback })
        }
    }

    /// Evaluates the pair's interpolant in the method's own coordinates, so Q is orthonormal.
    pub fn interpolate(&self, t: f64, out: Interpolated) -> Result<()> {
        let (work, layout) = (&self.work, self.work.layout);
        let mut point = Buffer::copy_of(&work.point)?;
        // The part of log R that was gained after `t`.
        let mut excess = Buffer::zeroed(layout.frame.p)?;
        let mut converter = self.converter.borrow_mut();
        let is_in_hop = self.has_hopped && self.last_step.is_some_and(|hop| (t - hop.t) * (hop.end - t) >= 0.0);
        if t == self.clock.t || is_in_hop {
            converter.form(work.coordinates(), &work.labels);
        } else {
            let span =
                self.last_step.ok_or(Error::Misuse("there is no last step to interpolate in: take a step first"))?;
            require((span.t.min(span.end)..=span.t.max(span.end)).contains(&t), "t", t, "within the last step")?;
            let row = work.tableau.interpolation((t - span.t) / span.h);
            let mut start = Buffer::copy_of(&work.trial)?;
            start[layout.logs..].fill(0.0);
            dispatch!(self.plan.isa, |simd| work.sums().sum(simd, &row, span.h, Some(&start), &mut point));
            converter.form(&point[..layout.state], &work.labels);
            let (whole, part) = (&work.point[layout.logs..], &point[layout.logs..]);
            for (j, excess) in excess.iter_mut().enumerate() {
                *excess = if work.is_discrete() { whole[j].ln() } else { whole[j] - part[j] };
            }
            converter.orthonormalise(&mut |j, r| excess[j] -= if work.is_discrete() { r.ln() } else { 0.0 });
        }
        converter.orthonormalise(&mut |_, _| {});
        if let Some(q) = out.q {
            copy_columns(&converter.q, layout.frame.ld, q);
        }
        for (j, log_r) in out.log_r.into_iter().flatten().enumerate() {
            *log_r = self.growth.log_r(j) - excess[j];
        }
        if let Some(y) = out.state {
            y.copy_from_slice(&point[layout.y()]);
        }
        Ok(())
    }
}
