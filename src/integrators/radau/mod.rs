//! Radau IIA of order 5, for stiff problems: first the [`State`], then Q by [`columns`].
//!
//! The method is that of Hairer and Wanner, *Solving ODEs II*, IV.5 and IV.8.

mod balance;
pub(super) mod candidate;
mod columns;
mod newton;
mod triangle;

use super::collocation::{Breakdown, ERROR_POWER, ErrorTest, State, polynomial, spectral_radius, verdict};
use super::{Diagnosis, Integrator, Interpolated, Part, Properties, Tolerance, Verdict};
use crate::archive::{Archive, Outcome, in_range};
use crate::error::{Result, require};
use crate::frame::{Basis, Fill, complete_basis, copy_columns, factor, is_orthonormal};
use crate::infer::Operator;
use crate::method::{Method, Pair};
use crate::model::{Called, Instant};
use crate::numbers::largest;
use crate::record::{Growth, Record, Span};
use crate::task::Task;
use columns::Unknowns;
use newton::{DenseNewton, OfState};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::linear::{Shape, accumulate, dots, multiply};
use qrflow_kernels::memory::{Buffer, try_filled};
use qrflow_kernels::simd::{Isa, MAX_LANES};
use qrflow_kernels::{dispatch, with_token};

/// The public limit on n. Each column factors a matrix of order 3n in each step, which here takes 4e9 operations.
const LARGEST_N: usize = 600;
/// The log of how far a column may outgrow an earlier one in a step. In a longer one the method would
/// damp it, and hold the columns in the wrong order.
const MOST_OVERTAKING: f64 = 1.5;

pub struct Radau {
    isa: Isa,
    /// Columns are not padded.
    frame: Frame,
    state: State,
    unknowns: Unknowns,
    solver: DenseNewton,
    q: Buffer,
    /// The Q of an attempt; after acceptance, that of the step's start.
    trial_q: Buffer,
    /// n × n each: P, A at the current point and at the last stage, the identity, and scratch.
    basis: Buffer,
    a: Buffer,
    next_a: Buffer,
    identity: Buffer,
    scratch: Buffer,
    /// p × p each: the R of M, and the unit triangle of U.
    r: Buffer,
    unit: Buffer,
    adjoints: Vec<[f64; 3]>,
    /// That of the last attempt, or 1 for a fixed step.
    tolerance: f64,
    h: f64,
    has_a: bool,
    is_prepared: bool,
    is_retry: bool,
}

impl Radau {
    pub fn new(Task { n, p, offers, .. }: Task) -> Result<Self> {
        let allowed = "at most 600 for Radau; a larger model needs the sparse Radau, or its own time step, as a map";
        require(n <= LARGEST_N, "n", n as f64, allowed)?;
        let (square, frame) = (|size: usize| Buffer::zeroed(size * size), Frame { n, p, ld: n });
        let mut identity = square(if offers.matrix { 0 } else { n })?;
        identity.iter_mut().step_by(n + 1).for_each(|diagonal| *diagonal = 1.0);
        Ok(Self {
            isa: Isa::widest(n.next_power_of_two().min(MAX_LANES)),
            frame,
            state: State::new(if offers.field { n } else { 0 })?,
            unknowns: Unknowns::new(n, p)?,
            q: Buffer::zeroed(n * p)?,
            trial_q: Buffer::zeroed(n * p)?,
            basis: square(n)?,
            a: square(n)?,
            next_a: square(n)?,
            identity,
            scratch: square(n.max(2))?,
            r: square(p)?,
            unit: square(p)?,
            adjoints: try_filled([0.0; 3], p)?,
            tolerance: 1.0,
            solver: DenseNewton::new(n)?,
            h: 0.0,
            has_a: false,
            is_prepared: false,
            is_retry: false,
        })
    }

    /// Copies the run into one with the columns of `task`.
    pub fn widened(&self, task: Task, fill: Fill) -> Result<Self> {
        let mut wide = Self::new(task)?;
        wide.state.copy_from(&self.state);
        wide.q[..self.q.len()].copy_from_slice(&self.q);
        wide.write_q(true, fill).map(|()| wide)
    }

    /// Writes PᵀAP as the B of `stage`.
    fn transform(&mut self, stage: usize) {
        let (n, a) = (self.frame.n, if stage == Unknowns::START { &self.a } else { &self.next_a });
        let (shape, b) = (Shape::packed(n, n), &mut self.unknowns.b[stage * n * n..][..n * n]);
        with_token!(self.isa, |simd| multiply(simd, a, &self.basis, &mut self.scratch, shape));
        dispatch!(self.isa, |simd| for (column, b) in self.scratch.chunks_exact(n).zip(b.chunks_exact_mut(n)) {
            dots(simd, column, &self.basis, shape, |i, entry| b[i] = entry);
        });
    }

    /// Writes the Q and the R of PM, for a combination of M's stages. `column` is scratch.
    fn form(&self, at: impl Fn([f64; 3]) -> f64, column: &mut [f64], q: &mut [f64], r: &mut [f64]) {
        let n = self.frame.n;
        q.fill(0.0);
        for (i, q) in q.chunks_exact_mut(n).enumerate() {
            self.unknowns.write_m(i, &at, column);
            dispatch!(self.isa, |simd| accumulate(simd, q, &self.basis, Shape::packed(n, n), |k| column[k]));
        }
        factor(self.isa, None, self.frame, q, r);
    }

    /// Returns the worst error, or the first that fails, and leaves in `part` what it examined last.
    fn try_step(
        &mut self,
        operator: &mut Operator,
        span: Span,
        test: &ErrorTest,
        covers_r: bool,
        part: &mut Part,
    ) -> Result<f64, Breakdown> {
        let (Frame { n, p, .. }, mut worst) = (self.frame, 0.0f64);
        if !self.state.y.is_empty() {
            let newton = &mut OfState::new(&mut self.solver, (&self.a, n), span.h);
            worst = self.state.attempt(newton, operator, span, test, ErrorTest::LOOSEST_NEWTON)?;
        }
        if worst > 1.0 {
            return Ok(worst);
        }
        *part = Part::Column(0);
        for stage in 0..3 {
            if !evaluate_a(operator, self.state.visit(span, stage), n, &self.identity, &mut self.next_a)? {
                return Err(Breakdown::NotFinite);
            }
            self.transform(stage);
        }
        self.transform(Unknowns::START);
        let mut least_growth = f64::MAX;
        for i in 0..p {
            *part = Part::Column(i);
            worst = worst.max(self.unknowns.attempt(&mut self.solver, (&self.basis, i), span.h, test)?);
            if covers_r {
                worst = worst.max(triangle::error_above(&self.unknowns, n, span.h, i) / test.frame);
            }
            let overtaking = (self.unknowns.logs[i][2] - least_growth) / MOST_OVERTAKING;
            least_growth = least_growth.min(self.unknowns.logs[i][2]);
            // This counts as an error of the estimate's order, so that the step-size rule keeps clear of it.
            worst = worst.max(overtaking.max(0.0).powi(ERROR_POWER as i32));
            if worst > 1.0 {
                break;
            }
        }
        Ok(worst)
    }
}

/// Writes A as a packed matrix. Returns whether it is finite.
fn evaluate_a(operator: &mut Operator, at: Instant, n: usize, identity: &[f64], a: &mut [f64]) -> Called<bool> {
    if identity.is_empty() {
        a.copy_from_slice(operator.matrix(at, n)?);
    } else {
        operator.product(qrflow_kernels::simd::Portable, at, Frame { n, p: n, ld: n }, identity, a)?;
    }
    Ok(a.iter().all(|entry| entry.is_finite()))
}

impl Integrator for Radau {
    fn properties(&self) -> Properties {
        let (method, pair) = (Method::Projected, Pair::Radau);
        Properties { method, pair, error_power: ERROR_POWER, is_implicit: true, is_charted: false }
    }

    fn y(&self) -> &[f64] {
        &self.state.y
    }

    fn y_mut(&mut self) -> &mut [f64] {
        self.state.last_h = 0.0;
        &mut self.state.y
    }

    fn dydt(&self) -> &[f64] {
        &self.state.derivative
    }

    fn trial_y(&self) -> &[f64] {
        &self.state.trial
    }

    fn read_q(&self, reader: &mut dyn FnMut(Basis) -> Result<()>) -> Result<()> {
        reader(Basis { isa: self.isa, frame: self.frame, q: &self.q })
    }

    fn write_q(&mut self, _: bool, fill: Fill) -> Result<()> {
        self.trial_q.copy_from_slice(&self.q);
        fill(self.isa, self.frame, &mut self.trial_q)?;
        std::mem::swap(&mut self.q, &mut self.trial_q);
        self.forget();
        Ok(())
    }

    fn forget(&mut self) {
        (self.has_a, self.is_prepared) = (false, false);
    }

    fn is_prepared(&self) -> bool {
        self.is_prepared
    }

    fn prepare(&mut self, operator: &mut Operator, record: &mut Record) -> Called<bool> {
        self.is_retry = record.clock.retrying;
        if !self.is_prepared {
            let at = Instant { t: record.clock.t, y: &self.state.y };
            if !at.y.is_empty() {
                operator.field(at, &mut self.state.derivative)?;
            }
            self.has_a = self.has_a || evaluate_a(operator, at, self.frame.n, &self.identity, &mut self.a)?;
            self.unknowns.balance.fit(&self.a);
            complete_basis(self.isa, self.frame, &self.q, &mut self.trial_q, &mut self.basis);
            self.is_prepared = self.has_a && self.state.derivative.iter().all(|derivative| derivative.is_finite());
        }
        Ok(self.is_prepared)
    }

    fn size_of_terms(&self, i: usize) -> f64 {
        self.a[i..].iter().step_by(self.frame.n).zip(self.state.y.iter()).map(|(a, y)| (a * y).abs()).sum()
    }

    fn speed(&self) -> f64 {
        let pairs = self.state.derivative.iter().zip(self.state.y.iter());
        pairs.fold(largest(&self.a), |speed, (derivative, y)| speed.max(derivative.abs() / (1.0 + y.abs())))
    }

    fn attempt(&mut self, operator: &mut Operator, span: Span, tolerance: Option<&Tolerance>) -> Called<Verdict> {
        let (test, mut part) = (ErrorTest::new(tolerance, self.is_retry), Part::State);
        (self.h, self.tolerance) = (span.h, if tolerance.is_some() { test.frame } else { 1.0 });
        let outcome =
            self.try_step(operator, span, &test, tolerance.is_some_and(|tolerance| tolerance.covers_r), &mut part);
        verdict(outcome, part)
    }

    fn accept(&mut self, record: &mut Record) {
        if record.keeps_triangle() {
            triangle::unit_triangle(
                &self.unknowns,
                self.frame.n,
                [self.h, self.tolerance],
                &mut self.adjoints,
                &mut self.unit,
            );
            record.extend_triangle(&self.unit, |_| false);
        }
        self.scratch.iter_mut().zip(&self.unknowns.logs).for_each(|(log, stages)| *log = stages[2]);
        record.scale_columns(&self.scratch);
        let [mut column, mut q, mut r] = [&mut self.scratch, &mut self.trial_q, &mut self.r].map(std::mem::take);
        self.form(|stages| stages[2], &mut column, &mut q, &mut r);
        record.multiply(&r);
        (self.scratch, self.trial_q, self.r) = (column, std::mem::replace(&mut self.q, q), r);
        std::mem::swap(&mut self.a, &mut self.next_a);
        self.state.accept(self.h);
        self.is_prepared = false;
        record.statistics.radau_steps += 1;
    }

    fn write_dense_terms(&self, _: f64, terms: &mut [f64]) {
        self.state.write_dense_terms(terms);
    }

    fn diagnose(&mut self, h: f64) -> Diagnosis {
        let n = self.frame.n;
        let radius = spectral_radius(&mut self.scratch[..2 * n], |x, ax| {
            dispatch!(self.isa, |simd| accumulate(simd, ax, &self.a, Shape::packed(n, n), |k| x[k]));
        });
        let growth = self.unknowns.logs.iter().fold(0.0f64, |growth, logs| growth.max(logs[2].abs()));
        let turning = crate::numbers::largest_gap(&self.q, &self.trial_q);
        Diagnosis { growth, turning, radius: radius * h.abs(), ..Diagnosis::default() }
    }

    fn interpolate(&self, span: Span, t: f64, growth: &Growth, out: &mut Interpolated) -> Result<()> {
        let (Frame { n, p, .. }, theta) = (self.frame, (t - span.t) / span.h);
        let (mut column, mut q, mut r) = (Buffer::zeroed(n)?, Buffer::zeroed(n * p)?, Buffer::zeroed(p * p)?);
        self.form(polynomial(theta), &mut column, &mut q, &mut r);
        if let Some(out) = &mut out.q {
            copy_columns(&q, n, out.view_mut());
        }
        for (j, log_r) in out.log_r.iter_mut().flat_map(|log_r| log_r.iter_mut()).enumerate() {
            let (logs, diagonal) = (self.unknowns.logs[j], j * (p + 1));
            *log_r = growth.log_r(j) + (polynomial(theta)(logs) - logs[2]) + (r[diagonal] / self.r[diagonal]).ln();
        }
        out.state.iter_mut().for_each(|y| self.state.interpolate(theta, y));
        Ok(())
    }

    fn transfer_steering(&mut self, archive: &mut dyn Archive) -> Outcome {
        self.state.transfer_steering(archive)
    }

    fn transfer(&mut self, archive: &mut dyn Archive, version: u32) -> Outcome {
        archive.reals(self.state.y.iter_mut())?;
        if version < 3 {
            self.state.transfer_last_step(archive)?;
        }
        archive.reals(self.q.iter_mut())?;
        in_range(
            !archive.is_reading() || {
                self.trial_q.copy_from_slice(&self.q);
                is_orthonormal(self.isa, self.frame, &mut self.trial_q)
            },
        )
    }
}
