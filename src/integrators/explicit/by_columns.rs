//! An explicit step in the order of Dieci and Van Vleck: the state, then each column through all stages.
//! An attempt ends at the first column that fails, before the later ones have cost anything.

use super::estimate::Estimate;
use super::work::Step;
use super::{Layout, Part, Span, Stepper, Tolerance, Verdict, Work};
use crate::infer::Operator;
use crate::model::{Called, Instant};
use crate::numbers::larger;
use qrflow_kernels::chart::{Chart, Frame, Label, StageMatrix, Upkeep};
use qrflow_kernels::linear::copy;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::rk::{Row, Tableau};
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;

pub struct ByColumns<S, C> {
    simd: S,
    chart: C,
    /// Each stage has its Â here, followed by the chart's scratch.
    matrices: Buffer,
    /// Each stage has its state here, at which column 0 evaluates the Jacobian.
    states: Buffer,
}

fn verdict(finite: bool, squared_error: f64, part: Part) -> Verdict {
    match finite {
        false => Verdict::NotFinite(part),
        true if squared_error > 1.0 => Verdict::Failed { squared_error, part },
        true => Verdict::Passed { squared_error },
    }
}

impl<S: Simd, C: Chart> ByColumns<S, C> {
    pub fn new(simd: S, chart: C, layout: Layout, tableau: &Tableau) -> Result<Self, OutOfMemory> {
        let (frame, stages) = (layout.frame, tableau.end());
        Ok(Self {
            simd,
            chart,
            matrices: Buffer::zeroed(stages.saturating_mul(frame.ld * frame.n + chart.stage_scratch(frame)))?,
            states: Buffer::zeroed(stages * layout.y().len())?,
        })
    }

    #[inline(always)]
    fn matrix(&mut self, frame: Frame, stage: usize) -> StageMatrix<'_> {
        let size = frame.ld * frame.n + self.chart.stage_scratch(frame);
        let (a, scratch) = self.matrices[stage * size..][..size].split_at_mut(frame.ld * frame.n);
        StageMatrix { a, scratch }
    }

    /// Evaluates A for a stage, and pads its columns.
    #[inline(always)]
    fn fetch(&mut self, layout: Layout, operator: &mut Operator, stage: usize, t: f64) -> Called {
        let (simd, frame, length) = (self.simd, layout.frame, layout.y().len());
        let a = operator.matrix(Instant { t, y: &self.states[stage * length..][..length] }, frame.n)?;
        for (from, to) in a.chunks_exact(frame.n).zip(self.matrix(frame, stage).a.chunks_exact_mut(frame.ld)) {
            // A rejected attempt may have left NaN in the padding.
            simd.put(to, frame.ld - S::LANES, simd.zero());
            copy(simd, from, to);
        }
        Ok(())
    }

    /// Writes the derivative of column `i` and its rate into the vector of derivatives `k`.
    #[inline(always)]
    fn derivative(
        &mut self,
        layout: Layout,
        stage: usize,
        i: usize,
        (z, label): (&[f64], Label),
        k: &mut [f64],
    ) -> Upkeep {
        let (simd, chart, frame) = (self.simd, self.chart, layout.frame);
        let (column, derivative) = (&z[layout.column(i)], &mut k[layout.column(i)]);
        let (rate, upkeep) = chart.column_slope(simd, frame, i, (column, label), self.matrix(frame, stage), derivative);
        k[layout.logs + i] = rate;
        upkeep
    }

    #[inline(always)]
    fn step_state(
        &mut self,
        step: &mut Step,
        operator: &mut Operator,
        span: Span,
        tolerance: Option<&Tolerance>,
    ) -> Called<Verdict> {
        let (simd, layout) = (self.simd, step.layout);
        let (range, states) = (layout.state..layout.triangle, self.states.chunks_exact_mut(layout.frame.n));
        for (stage, ((node, row), y)) in step.tableau.stages.iter().zip(states).enumerate() {
            step.sum_stage(simd, row, span.h, range.clone());
            y.copy_from_slice(&step.stage[layout.y()]);
            let dydt = &mut step.derivatives[(stage + 1) * layout.len..][layout.y()];
            operator.field(Instant { t: span.time_at(*node), y }, dydt)?;
        }
        step.trial[range.clone()].copy_from_slice(&step.stage[range.clone()]);
        let mut squared_error = 0.0;
        if let Some(tolerance) = tolerance {
            step.sum_errors(simd, span.h, range.clone());
            squared_error =
                Estimate::over(simd, step, range.clone(), tolerance.rtol, tolerance.atol).squared(tolerance.rtol);
        }
        Ok(verdict(step.ends_finite(simd, range), squared_error, Part::State))
    }

    #[inline(always)]
    fn step_column(
        &mut self,
        step: &mut Step,
        operator: &mut Operator,
        span: Span,
        tolerance: Option<&Tolerance>,
        i: usize,
    ) -> Called<Verdict> {
        let (simd, layout, tableau) = (self.simd, step.layout, step.tableau);
        let column = layout.column(i);
        let live = column.start + i - i % S::LANES..column.end;
        let mut upkeep = Upkeep::None;
        for (stage, (node, row)) in tableau.stages.iter().enumerate() {
            step.sum_stage(simd, row, span.h, live.clone());
            let is_end = stage + 1 == tableau.end();
            if is_end {
                copy(simd, &step.stage[column.clone()], &mut step.trial[column.clone()]);
                self.chart.finish(simd, &mut step.trial[column.clone()]);
            }
            if i == 0 {
                self.fetch(layout, operator, stage, span.time_at(*node))?;
            }
            let z = if is_end { &*step.trial } else { &*step.stage };
            let k = &mut step.derivatives[(stage + 1) * layout.len..];
            upkeep = self.derivative(layout, stage, i, (z, step.labels[i]), k);
        }
        let log = layout.logs + i;
        let sum_rates =
            |step: &Step, row: &Row| span.h * row.apply(|derivative| step.derivatives[derivative * layout.len + log]);
        let increment = sum_rates(step, tableau.weights());
        step.trial[log] = increment;
        let mut squared_error = 0.0;
        if let Some(&Tolerance { frame: unit, .. }) = tolerance {
            let crude = tableau.crude_error.as_ref().map_or(0.0, |row| sum_rates(step, row));
            let of_increment = Estimate::of_increment([sum_rates(step, &tableau.error), crude], increment, unit);
            step.sum_errors(simd, span.h, live.clone());
            squared_error = Estimate::over(simd, step, live.clone(), unit, &[unit]).join(of_increment).squared(unit);
        }
        let finite = step.ends_finite(simd, live) && increment.is_finite() && step.end_derivative()[log].is_finite();
        *step.upkeep = upkeep.max(*step.upkeep);
        Ok(verdict(finite, squared_error, Part::Column(i)))
    }
}

impl<S: Simd, C: Chart> Stepper for ByColumns<S, C> {
    fn first_derivative(&mut self, work: &mut Work, operator: &mut Operator, t: f64) -> Called<Upkeep> {
        let layout = work.layout;
        if layout.has_state() {
            self.states[..layout.frame.n].copy_from_slice(work.y());
            operator.field(Instant { t, y: &work.point[layout.y()] }, &mut work.derivatives[layout.y()])?;
        }
        vectorised!(self.simd, {
            self.fetch(layout, operator, 0, t)?;
            let mut upkeep = Upkeep::None;
            for (i, &label) in work.labels.iter().enumerate() {
                upkeep = upkeep.max(self.derivative(layout, 0, i, (&work.point, label), &mut work.derivatives));
            }
            Ok(upkeep)
        })
    }

    fn attempt(
        &mut self,
        work: &mut Work,
        operator: &mut Operator,
        (t, end): (f64, f64),
        h: f64,
        tolerance: Option<&Tolerance>,
    ) -> Called<Verdict> {
        let span = Span { t, h, end };
        vectorised!(self.simd, {
            let step = &mut work.begin_attempt(self.simd, work.layout, work.tableau);
            let mut worst = 0.0;
            *step.upkeep = Upkeep::None;
            if step.layout.has_state() {
                match self.step_state(step, operator, span, tolerance)? {
                    Verdict::Passed { squared_error } => worst = squared_error,
                    failure => return Ok(failure),
                }
            }
            for i in 0..step.layout.frame.p {
                match self.step_column(step, operator, span, tolerance, i)? {
                    Verdict::Passed { squared_error } => worst = larger(worst, squared_error),
                    failure => return Ok(failure),
                }
            }
            Ok(Verdict::Passed { squared_error: worst })
        })
    }
}
