//! The differential equation that each method integrates for Q, with all columns at once, and how it
//! restores orthonormality at the end of a step.

use crate::frame::{Conditioning, factor_after_step, triangular_coefficient};
use crate::infer::Operator;
use crate::model::{Called, Instant};
use crate::team::Team;
use qrflow_kernels::chart::{Chart, Frame, Label, Motion, Upkeep};
use qrflow_kernels::linear::{multiply_small, orthonormalise, project_slope};
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::Simd;

/// The arguments of a right-hand side.
pub struct Stage<'a, 'b> {
    pub operator: &'a mut Operator<'b>,
    pub at: Instant<'a>,
    pub frame: Frame,
    pub coordinates: &'a [f64],
    pub labels: &'a [Label],
    /// Receives Ã, for the Q without the signs of the labels; empty if it is not wanted.
    pub a_tilde: &'a mut [f64],
}

pub trait Equation: Send + 'static {
    /// This is n where n is a constant of the type, and 0 otherwise.
    const ROWS: usize;
    /// Whether log R comes from `finish` and not from the rates.
    const DISCRETE: bool = false;

    /// Vectors of `ld` doubles in a column of coordinates.
    #[inline(always)]
    fn planes(&self) -> usize {
        1
    }

    fn slope<S: Simd>(&mut self, simd: S, stage: Stage, motion: Motion) -> Called<Upkeep>;

    /// Puts the end of a step back on the manifold. Discrete QR writes its R to `factor`.
    fn finish<S: Simd>(&self, simd: S, team: Option<&Team>, frame: Frame, coordinates: &mut [f64], factor: &mut [f64]);
}

/// Z = AX, in registers if n is the constant `N` and A is a matrix.
#[inline(always)]
fn product<S: Simd, const N: usize, const MATRIX: bool>(simd: S, stage: &mut Stage, z: &mut [f64]) -> Called {
    if const { N > 0 && MATRIX } && stage.operator.store.offers.matrix {
        multiply_small::<S, N>(simd, stage.operator.matrix(stage.at, N)?, stage.coordinates, z);
        return Ok(());
    }
    stage.operator.product_of_size::<S, N>(simd, stage.at, stage.frame, stage.coordinates, z)
}

#[inline(always)]
fn finish_columns<S: Simd, C: Chart>(chart: C, simd: S, frame: Frame, coordinates: &mut [f64]) {
    for column in coordinates.chunks_exact_mut(chart.planes() * frame.ld) {
        chart.finish(simd, column);
    }
}

/// X′ = AX from X = Q, factored at the end of the step.
/// Without `MATRIX`, the product with a small matrix is not compiled.
pub struct Discrete<const N: usize, const MATRIX: bool = true>;

impl<const N: usize, const MATRIX: bool> Equation for Discrete<N, MATRIX> {
    const ROWS: usize = N;
    const DISCRETE: bool = true;

    #[inline(always)]
    fn slope<S: Simd>(&mut self, simd: S, mut stage: Stage, motion: Motion) -> Called<Upkeep> {
        product::<S, N, MATRIX>(simd, &mut stage, motion.coordinates)?;
        Ok(Upkeep::None)
    }

    #[inline(always)]
    fn finish<S: Simd>(&self, simd: S, team: Option<&Team>, frame: Frame, x: &mut [f64], factor: &mut [f64]) {
        factor_after_step::<S, N>(simd, team, frame, Conditioning::Good, x, factor);
    }
}

/// The paper's `QRflow`, Q′ = AQ − QÃ, projected at the end of the step.
pub struct Projected<const N: usize>;

impl<const N: usize> Equation for Projected<N> {
    const ROWS: usize = N;

    #[inline(always)]
    fn slope<S: Simd>(&mut self, simd: S, mut stage: Stage, motion: Motion) -> Called<Upkeep> {
        product::<S, N, true>(simd, &mut stage, motion.coordinates)?;
        if !stage.a_tilde.is_empty() {
            triangular_coefficient(simd, stage.frame, stage.coordinates, motion.coordinates, stage.a_tilde);
        }
        project_slope(simd, stage.coordinates, motion.coordinates, stage.frame.padded(), motion.rates);
        Ok(Upkeep::None)
    }

    #[inline(always)]
    fn finish<S: Simd>(&self, simd: S, _: Option<&Team>, frame: Frame, q: &mut [f64], _: &mut [f64]) {
        orthonormalise(simd, q, frame.padded(), |_, _, _| {});
    }
}

/// A chart in its small form, which needs A as a matrix.
pub struct Small<C, const N: usize>(pub C);

impl<C: Chart, const N: usize> Equation for Small<C, N> {
    const ROWS: usize = N;

    #[inline(always)]
    fn planes(&self) -> usize {
        self.0.planes()
    }

    #[inline(always)]
    fn slope<S: Simd>(&mut self, simd: S, stage: Stage, motion: Motion) -> Called<Upkeep> {
        let a = stage.operator.matrix(stage.at, N)?;
        Ok(self.0.small_slope::<S, N>(simd, a, (stage.coordinates, stage.labels), motion))
    }

    #[inline(always)]
    fn finish<S: Simd>(&self, simd: S, _: Option<&Team>, frame: Frame, coordinates: &mut [f64], _: &mut [f64]) {
        finish_columns(self.0, simd, frame, coordinates);
    }
}

/// A chart in its block form: one product a stage, and O(np) memory.
pub struct Block<C> {
    chart: C,
    q: Buffer,
    z: Buffer,
    scratch: Buffer,
}

impl<C: Chart> Block<C> {
    pub fn new(chart: C, frame: Frame) -> Result<Self, OutOfMemory> {
        let matrix = || Buffer::zeroed(frame.ld * frame.p);
        Ok(Self { chart, q: matrix()?, z: matrix()?, scratch: Buffer::zeroed(chart.block_scratch(frame))? })
    }
}

impl<C: Chart> Equation for Block<C> {
    const ROWS: usize = 0;

    #[inline(always)]
    fn planes(&self) -> usize {
        self.chart.planes()
    }

    #[inline(always)]
    fn slope<S: Simd>(&mut self, simd: S, stage: Stage, motion: Motion) -> Called<Upkeep> {
        let (frame, point) = (stage.frame, (stage.coordinates, stage.labels));
        self.chart.form(simd, frame, point, &mut self.q, &mut self.scratch);
        stage.operator.product(simd, stage.at, frame, &self.q, &mut self.z)?;
        if !stage.a_tilde.is_empty() {
            triangular_coefficient(simd, frame, &self.q, &self.z, stage.a_tilde);
        }
        Ok(self.chart.differentiate(simd, frame, point, (&mut self.q, &mut self.z), &mut self.scratch, motion))
    }

    #[inline(always)]
    fn finish<S: Simd>(&self, simd: S, _: Option<&Team>, frame: Frame, coordinates: &mut [f64], _: &mut [f64]) {
        finish_columns(self.chart, simd, frame, coordinates);
    }
}
