//! Radau IIA of order 5 for the slow exponents of a large stiff system.
//!
//! While every column is slow, which means that it grows or decays only modestly in a step, an implicit step on X′ = AX
//! followed by QR is right, and the error test shows when one is not. The state and all [`columns`] then share one
//! sparse Newton [`matrix`], which [`upkeep`] keeps over many steps. The equations themselves always use true products,
//! and that matrix only steers their iteration.

mod batch;
pub(super) mod candidate;
mod columns;
mod matrix;
mod survey;
mod upkeep;

use super::collocation::{Breakdown, ERROR_POWER, ErrorTest, State, spectral_radius, verdict};
use super::{Diagnosis, Integrator, Interpolated, Part, Properties, Tolerance, Verdict};
use crate::archive::{Archive, Outcome, in_range};
use crate::error::Result;
use crate::frame::{Basis, Fill, copy_columns, factor, is_orthonormal};
use crate::infer::Operator;
use crate::method::{Method, Pair};
use crate::model::{Called, Instant};
use crate::numbers::{largest, largest_gap};
use crate::record::{Growth, Record, Settings, Span};
use crate::sparse::{Pattern, SparseMatrix};
use crate::task::Task;
use columns::Columns;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::simd::{Isa, MAX_LANES};
use upkeep::NewtonUpkeep;

pub struct SparseRadau {
    state: State,
    columns: Columns,
    upkeep: NewtonUpkeep,
    /// Σ |Jᵢⱼ yⱼ| for each row, and two vectors of scratch.
    terms: Buffer,
    scratch: Buffer,
    h: f64,
    is_prepared: bool,
    is_retry: bool,
}

impl SparseRadau {
    pub fn new(Task { n, p, offers, .. }: Task) -> Result<Self> {
        // The columns lie across the lanes of a solve.
        let isa = Isa::widest(if p > MAX_LANES / 2 { MAX_LANES } else { MAX_LANES / 2 });
        Ok(Self {
            state: State::new(if offers.field { n } else { 0 })?,
            columns: Columns::new(isa, n, p, offers.matrix)?,
            upkeep: NewtonUpkeep::new(isa, n, p)?,
            terms: Buffer::zeroed(n)?,
            scratch: Buffer::zeroed(2 * n)?,
            h: 0.0,
            is_prepared: false,
            is_retry: false,
        })
    }

    /// Spares the first step its search, if the `pattern` at this point is known.
    pub fn start_from(&mut self, pattern: Option<Pattern>) {
        self.upkeep.surveyed = pattern;
    }

    /// The shape of its products, and the instruction set for them.
    pub fn products(&self) -> (Frame, Isa) {
        (self.columns.frame, self.columns.isa)
    }

    /// Copies the run into one with the columns of `task`.
    pub fn widened(&self, task: Task, fill: Fill) -> Result<Self> {
        let mut wide = Self::new(task)?;
        wide.state.copy_from(&self.state);
        wide.columns.q[..self.columns.q.len()].copy_from_slice(&self.columns.q);
        wide.write_q(true, fill).map(|()| wide)
    }

    /// Returns the worst error, or the first that fails, and leaves in `part` what that belongs to.
    fn try_step(
        &mut self,
        operator: &mut Operator,
        span: Span,
        (test, covers_r): (&ErrorTest, bool),
        part: &mut Part,
    ) -> Result<f64, Breakdown> {
        *part = if self.state.y.is_empty() { Part::Column(0) } else { Part::State };
        let is_too_long = self.upkeep.is_too_long(span.h);
        operator.system.meter.count_algebra(self.upkeep.calls_to_factor(span.h));
        let newton = self.upkeep.matrix.as_mut().filter(|_| !is_too_long).ok_or(Breakdown::Diverged)?;
        if !newton.factor(span.h) {
            return Err(Breakdown::Diverged);
        }
        let (loosest, mut worst) = (if test.frame.is_finite() { 1.0 } else { ErrorTest::LOOSEST_NEWTON }, 0.0f64);
        if !self.state.y.is_empty() {
            worst = self.state.attempt(newton, operator, span, test, loosest)?;
        }
        if worst > 1.0 {
            return Ok(worst);
        }
        let mut column = 0;
        let error =
            self.columns.attempt((newton, operator, &mut self.state), span, (test, loosest, covers_r), &mut column);
        *part = Part::Column(column);
        error.map(|error| error.max(worst))
    }
}

impl Integrator for SparseRadau {
    fn properties(&self) -> Properties {
        let (method, pair) = (Method::Discrete, Pair::SparseRadau);
        Properties { method, pair, error_power: ERROR_POWER, is_implicit: true, is_charted: false }
    }

    fn y(&self) -> &[f64] {
        &self.state.y
    }

    fn y_mut(&mut self) -> &mut [f64] {
        self.state.last_h = 0.0;
        self.upkeep.move_on(0);
        &mut self.state.y
    }

    fn dydt(&self) -> &[f64] {
        &self.state.derivative
    }

    fn trial_y(&self) -> &[f64] {
        &self.state.trial
    }

    fn read_q(&self, reader: &mut dyn FnMut(Basis) -> Result<()>) -> Result<()> {
        reader(Basis { isa: self.columns.isa, frame: self.columns.frame, q: &self.columns.q })
    }

    fn write_q(&mut self, _: bool, fill: Fill) -> Result<()> {
        let columns = &mut self.columns;
        columns.trial.copy_from_slice(&columns.q);
        fill(columns.isa, columns.frame, &mut columns.trial)?;
        std::mem::swap(&mut columns.q, &mut columns.trial);
        columns.last_z.iter_mut().for_each(|z| z.fill(0.0));
        self.forget();
        Ok(())
    }

    fn forget(&mut self) {
        self.is_prepared = false;
    }

    fn is_prepared(&self) -> bool {
        self.is_prepared
    }

    fn renew(&mut self, operator: &mut Operator, record: &Record, settings: &Settings) -> Result<()> {
        let h =
            if settings.fixed_step > 0.0 { settings.fixed_step } else { record.clock.proposal.min(settings.max_step) };
        self.upkeep.renew(operator, Instant { t: record.clock.t, y: &self.state.y }, h)?;
        let terms = &mut self.terms[..];
        terms.fill(0.0);
        self.upkeep.matrix.iter().for_each(|matrix| matrix.each_term(&self.state.y, |i, term| terms[i] += term.abs()));
        Ok(())
    }

    fn prepare(&mut self, operator: &mut Operator, record: &mut Record) -> Called<bool> {
        self.is_retry = record.clock.retrying;
        if !self.is_prepared {
            let (at, columns) = (Instant { t: record.clock.t, y: &self.state.y }, &mut self.columns);
            if !at.y.is_empty() {
                operator.field(at, &mut self.state.derivative)?;
            }
            operator.packed_product(at, columns.frame.n, &columns.q, &mut columns.derivative)?;
            let is_finite = |x: &[f64]| x.iter().fold(true, |is_finite, x| is_finite & x.is_finite());
            self.is_prepared = is_finite(&self.state.derivative) && is_finite(&columns.derivative);
        }
        Ok(self.is_prepared)
    }

    fn newton_matrix(&self) -> Option<SparseMatrix<'_>> {
        self.upkeep.matrix.as_ref().map(|matrix| SparseMatrix { pattern: &matrix.pattern, values: &matrix.values })
    }

    fn size_of_terms(&self, i: usize) -> f64 {
        self.terms[i]
    }

    fn speed(&self) -> f64 {
        let pairs = self.state.derivative.iter().zip(self.state.y.iter());
        let turning = largest(&self.columns.derivative) / largest(&self.columns.q);
        pairs.fold(turning, |speed, (derivative, y)| speed.max(derivative.abs() / (1.0 + y.abs())))
    }

    fn attempt(&mut self, operator: &mut Operator, span: Span, tolerance: Option<&Tolerance>) -> Called<Verdict> {
        let (mut test, mut part) = (ErrorTest::new(tolerance, self.is_retry), Part::State);
        let covers_r = tolerance.is_some_and(|tolerance| tolerance.covers_r);
        (self.h, test.is_matrix_old) = (span.h, !self.upkeep.is_fresh);
        let mut outcome = self.try_step(operator, span, (&test, covers_r), &mut part);
        // An old matrix is no reason for a shorter step.
        if matches!(outcome, Err(Breakdown::Diverged))
            && self.upkeep.evaluate(operator, Instant { t: span.t, y: &self.state.y })?
        {
            test.is_matrix_old = false;
            outcome = self.try_step(operator, span, (&test, covers_r), &mut part);
        }
        verdict(outcome, part)
    }

    fn accept(&mut self, record: &mut Record) {
        record.multiply(&self.columns.r);
        self.columns.accept();
        self.state.accept(self.h);
        self.upkeep.move_on(self.state.iterations.max(self.columns.iterations));
        self.is_prepared = false;
        record.statistics.radau_steps += 1;
    }

    fn steady_step(&self, proposed: f64) -> f64 {
        self.upkeep.steady_step(proposed)
    }

    fn write_dense_terms(&self, _: f64, terms: &mut [f64]) {
        self.state.write_dense_terms(terms);
    }

    fn diagnose(&mut self, h: f64) -> Diagnosis {
        let (Columns { q, trial, r, frame, .. }, matrix) = (&self.columns, &self.upkeep.matrix);
        let radius = spectral_radius(&mut self.scratch, |x, ax| {
            matrix.iter().for_each(|matrix| matrix.each_term(x, |i, term| ax[i] += term));
        });
        Diagnosis {
            growth: r.iter().step_by(frame.p + 1).fold(0.0, |growth, r| r.ln().abs().max(growth)),
            turning: largest_gap(q, trial),
            radius: radius * h.abs(),
            surcharge: self.upkeep.surcharge(candidate::solves(!self.state.y.is_empty(), frame.p)),
            ..Diagnosis::default()
        }
    }

    fn interpolate(&self, span: Span, t: f64, growth: &Growth, out: &mut Interpolated) -> Result<()> {
        let (frame @ Frame { n, p, .. }, theta) = (self.columns.frame, (t - span.t) / span.h);
        let (mut q, mut r) = (Buffer::zeroed(n * p)?, Buffer::zeroed(p * p)?);
        self.columns.interpolate(theta, &mut q);
        factor(self.columns.isa, None, frame, &mut q, &mut r);
        if let Some(out) = &mut out.q {
            copy_columns(&q, n, out.view_mut());
        }
        for (j, log_r) in out.log_r.iter_mut().flat_map(|log_r| log_r.iter_mut()).enumerate() {
            *log_r = growth.log_r(j) + r[j * (p + 1)].ln();
        }
        out.state.iter_mut().for_each(|y| self.state.interpolate(theta, y));
        Ok(())
    }

    fn transfer(&mut self, archive: &mut dyn Archive, _: u32) -> Outcome {
        let columns = &mut self.columns;
        archive.reals(self.state.y.iter_mut().chain(columns.q.iter_mut()))?;
        if !archive.is_reading() {
            return Ok(());
        }
        columns.trial.copy_from_slice(&columns.q);
        in_range(is_orthonormal(columns.isa, columns.frame, &mut columns.trial))
    }

    fn transfer_steering(&mut self, archive: &mut dyn Archive) -> Outcome {
        self.state.transfer_steering(archive)?;
        archive.section(b"newton 1", &mut |archive| {
            archive.reals(self.columns.last_z.iter_mut().flat_map(|z| z.iter_mut()))?;
            self.upkeep.transfer(archive)
        })
    }
}
