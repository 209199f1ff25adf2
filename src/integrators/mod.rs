//! What a flow asks of a method: one attempt at a step, with its error. An integrator decides nothing.
//!
//! A new integrator is a folder that implements [`Integrator`], a variant of [`AnyIntegrator`], and a
//! line of [`candidate::CANDIDATES`] if AUTO is to choose it.

mod any;
pub mod candidate;
mod collocation;
pub mod explicit;
mod radau;
mod sparse_radau;

pub use any::AnyIntegrator;
pub(crate) use any::with_integrator;

use crate::archive::{Archive, Outcome};
use crate::error::Result;
use crate::frame::{Basis, Fill};
use crate::infer::Operator;
use crate::method::{Method, Pair};
use crate::model::Called;
use crate::record::{DenseOutput, Growth, Record, Settings, Span};
pub use crate::record::{Part, Verdict};
use crate::sparse::SparseMatrix;
use ndarray::ArrayViewMut2;

/// Where [`Solver::interpolate`](crate::Solver::interpolate) writes. Leave out what is not wanted.
#[derive(Default)]
pub struct Interpolated<'a> {
    /// n × p.
    pub q: Option<ArrayViewMut2<'a, f64>>,
    /// p values.
    pub log_r: Option<&'a mut [f64]>,
    /// n values, for a nonlinear system.
    pub state: Option<&'a mut [f64]>,
}

/// What others need to know of an integrator, so that none need ask for it by name.
#[derive(Clone, Copy, Debug)]
pub struct Properties {
    pub method: Method,
    pub pair: Pair,
    /// The error estimate shrinks as h to this power.
    pub error_power: u32,
    /// Whether it is for stiff problems, which cannot be followed backward.
    pub is_implicit: bool,
    /// Whether it integrates coordinates of Q to an absolute error, and so loses small entries first.
    /// It gives each step's R only if it was built to.
    pub is_charted: bool,
}

impl Properties {
    /// The place of this integrator among AUTO's candidates.
    pub fn candidate(self) -> Option<usize> {
        candidate::CANDIDATES.iter().position(|candidate| (candidate.matches)(self))
    }
}

/// What a step is allowed to miss by.
pub struct Tolerance<'a> {
    /// For Q and the increments of log R, which have no units: `frame · (1 + |value|)`.
    pub frame: f64,
    /// For the state: `atol + rtol · |value|`.
    pub rtol: f64,
    /// One positive value, or one for each component.
    pub atol: &'a [f64],
    /// Whether `atol` holds some variables to the coarser relative error of small variables.
    pub has_small_variables: bool,
    /// Whether the entries of R above its diagonal are wanted too.
    pub covers_r: bool,
}

/// What is known of a step before it is attempted, by which an integrator can spare work.
#[derive(Clone, Copy)]
pub struct Hints {
    pub size: f64,
    /// The number of steps after this one until a diagnosis is asked for.
    pub steps_to_sample: u64,
    /// Whether the caller may get the run after it, and ask for dense output.
    pub may_be_last: bool,
    /// The tolerance of Q, if the step may leave the columns unfactored and their growth unrecorded.
    pub tolerance: Option<f64>,
}

/// What an accepted step shows of the problem.
#[derive(Clone, Copy, Default)]
pub struct Diagnosis {
    /// The largest change of log R, and of an entry of Q.
    pub growth: f64,
    pub turning: f64,
    /// An estimate of the largest |hλ|.
    pub radius: f64,
    /// Whether fast decay set the size of the step.
    pub is_stiff: bool,
    /// Whether the variables have very unlike units. A chart's errors are absolute, so it would lose the small ones.
    pub is_graded: bool,
    /// What this system adds to the price that its candidate has for any.
    pub surcharge: f64,
}

impl Diagnosis {
    /// A ratio of sizes, or an entry of a step's R, above this shows unlike units.
    pub const GRADED: f64 = 1e3;
}

pub trait Integrator: Send {
    fn properties(&self) -> Properties;

    /// The state at the current point.
    fn y(&self) -> &[f64];
    fn y_mut(&mut self) -> &mut [f64];

    /// f(t, y) at the prepared point.
    fn dydt(&self) -> &[f64];

    /// The state at the end of the last attempt, or at its start once it has been accepted.
    fn trial_y(&self) -> &[f64];

    /// Lends Q to `reader`.
    fn read_q(&self, reader: &mut dyn FnMut(Basis) -> Result<()>) -> Result<()>;

    /// Takes the columns that `fill` leaves. If it `edits`, it finds the current Q in place.
    fn write_q(&mut self, edits: bool, fill: Fill) -> Result<()>;

    /// Drops every value that came from a callback. A value that is kept is always what a fresh
    /// evaluation would give, so a run does not depend on how it is cut up.
    fn forget(&mut self);

    /// Whether an attempt has been prepared at this point, with nothing forgotten since.
    fn is_prepared(&self) -> bool;

    /// Brings up to date what it keeps from step to step, before an attempt. It may allocate when it learns of new
    /// entries in the Jacobian.
    #[inline(always)]
    fn renew(&mut self, _operator: &mut Operator, _record: &Record, _settings: &Settings) -> Result<()> {
        Ok(())
    }

    /// Evaluates the derivatives at the current point, unless they are known. Returns whether they are finite.
    fn prepare(&mut self, operator: &mut Operator, record: &mut Record) -> Called<bool>;

    /// The largest relative rate of change at the prepared point.
    fn speed(&self) -> f64;

    /// Σ |aᵢⱼ yⱼ|, the scale of the rounding in row `i` of f, where a step can be long against 1/|A|.
    fn size_of_terms(&self, _i: usize) -> f64 {
        0.0
    }

    /// A as it last evaluated it, if it keeps it as a sparse matrix.
    fn newton_matrix(&self) -> Option<SparseMatrix<'_>> {
        None
    }

    /// Tells it about the next attempt. The hints are worked out only for an integrator that can use them.
    fn hint(&mut self, _hints: impl FnOnce() -> Hints)
    where
        Self: Sized,
    {
    }

    /// Writes the growth of unfactored columns as provisional, and changes nothing else.
    fn measure_growth(&self, _growth: &mut Growth) {}

    /// Factors columns that have been left unfactored.
    fn catch_up(&mut self, growth: &mut Growth) -> Result<()> {
        if growth.is_behind {
            self.measure_growth(growth);
            growth.catch_up();
            self.write_q(true, &mut |_, _, _| Ok(()))?;
        }
        Ok(())
    }

    /// Tries one step. Without a tolerance, a finite step fails only if its implicit equations cannot be solved.
    fn attempt(&mut self, operator: &mut Operator, span: Span, tolerance: Option<&Tolerance>) -> Called<Verdict>;

    /// Writes the terms of the state's dense output u(θ), for an attempt of size `h` that has passed, accepted or not: u′(0),
    /// u′(1), and the coefficients of the quadratic which times θ²(1 − θ)² is added to Hermite's cubic.
    fn write_dense_terms(&self, h: f64, terms: &mut [f64]);

    /// Writes that dense output, for an attempt over `span` that is not yet accepted.
    fn write_dense_output(&self, span: Span, dense: &mut DenseOutput) {
        self.write_dense_terms(span.h, dense.begin(span, [self.y(), self.trial_y()]));
    }

    /// Moves to the end of the last attempt, and records the growth of R.
    fn accept(&mut self, record: &mut Record);

    /// The size that it prefers for the next step, near the one that is `proposed`.
    #[inline(always)]
    fn steady_step(&self, proposed: f64) -> f64 {
        proposed
    }

    /// How much the largest derivative of Q's coordinates grew over the accepted step; 1 if it was zero.
    fn derivative_ratio(&self) -> f64 {
        1.0
    }

    /// Examines the accepted step, whose size was `h`.
    fn diagnose(&mut self, h: f64) -> Diagnosis;

    /// The solution at `t` within the accepted step.
    fn interpolate(&self, span: Span, t: f64, growth: &Growth, out: &mut Interpolated) -> Result<()>;

    /// Saves or loads y and Q, and refuses a Q that is not orthonormal.
    fn transfer(&mut self, archive: &mut dyn Archive, version: u32) -> Outcome;

    /// Saves or loads the sections that only steer its steps.
    fn transfer_steering(&mut self, archive: &mut dyn Archive) -> Outcome;
}
