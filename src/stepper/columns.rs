//! The paper's order of work: the state, then one column at a time, each through all stages.
//! An attempt ends at the first column that fails, before the later ones have cost anything.

use super::estimate::{Estimate, larger};
use super::{Layout, Part, Span, Stepper, Tolerance, Verdict, Work};
use crate::problem::{Instant, Operator, Stop};
use qrflow_kernels::chart::{Chart, Frame, Label, StageMatrix, Upkeep};
use qrflow_kernels::linear::copy;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::rk::{Row, Tableau, all_finite};
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;
use std::ops::Range;

pub struct Columns<S, C> {
    simd: S,
    chart: C,
    /// For each stage: its Â, then the chart's scratch.
    matrices: Buffer,
    /// For each stage: its state, at which column 0 evaluates the Jacobian.
    states: Buffer,
}

/// The sum of `row` over a part of the unknowns, into the same part of `work.stage`.
#[inline(always)]
fn stage_value<S: Simd>(simd: S, work: &mut Work, row: &Row, h: f64, range: Range<usize>) {
    let slopes = Work::slopes_from(&work.slopes, work.layout, range.start);
    slopes.sum(simd, row, h, Some(&work.point[range.clone()]), &mut work.stage[range]);
}

/// The error estimate of a part of the unknowns.
#[inline(always)]
fn estimate<S: Simd>(simd: S, work: &mut Work, h: f64, range: Range<usize>, rtol: f64, atol: &[f64]) -> Estimate {
    let slopes = Work::slopes_from(&work.slopes, work.layout, range.start);
    let rows = [Some(&work.tableau.error), work.tableau.crude_error.as_ref()];
    for (row, errors) in rows.into_iter().flatten().zip(work.errors.chunks_exact_mut(work.layout.len)) {
        slopes.sum(simd, row, h, None, &mut errors[range.clone()]);
    }
    Estimate::over(simd, work, range, rtol, atol)
}

#[inline(always)]
fn ends_finite<S: Simd>(simd: S, work: &Work, range: Range<usize>) -> bool {
    all_finite(simd, &work.trial[range.clone()]) && all_finite(simd, &work.slope(work.tableau.end())[range])
}

fn verdict(finite: bool, error: f64, part: Part, upkeep: Upkeep) -> Verdict {
    match finite {
        false => Verdict::NotFinite(part),
        true if error > 1.0 => Verdict::Failed { error, part },
        true => Verdict::Passed { error, upkeep },
    }
}

impl<S: Simd, C: Chart> Columns<S, C> {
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
    fn fetch(&mut self, layout: Layout, operator: &mut Operator, stage: usize, t: f64) -> Result<(), Stop> {
        let (simd, frame, length) = (self.simd, layout.frame, layout.y().len());
        let a = operator.matrix(Instant { t, y: &self.states[stage * length..][..length] }, frame.n)?;
        for (from, to) in a.chunks_exact(frame.n).zip(self.matrix(frame, stage).a.chunks_exact_mut(frame.ld)) {
            // A rejected attempt may have left NaN in the padding.
            simd.put(to, frame.ld - S::LANES, simd.zero());
            copy(simd, from, to);
        }
        Ok(())
    }

    /// Writes the slope of column `i` and its rate into the vector of slopes `k`.
    #[inline(always)]
    fn slope(&mut self, layout: Layout, stage: usize, i: usize, (z, label): (&[f64], Label), k: &mut [f64]) -> Upkeep {
        let (simd, chart, frame) = (self.simd, self.chart, layout.frame);
        let (column, slope) = (&z[layout.column(i)], &mut k[layout.column(i)]);
        let (rate, upkeep) = chart.column_slope(simd, frame, i, (column, label), self.matrix(frame, stage), slope);
        k[layout.logs + i] = rate;
        upkeep
    }

    #[inline(always)]
    fn step_state(
        &mut self,
        work: &mut Work,
        operator: &mut Operator,
        span: Span,
        tolerance: Option<&Tolerance>,
    ) -> Result<Verdict, Stop> {
        let (simd, layout) = (self.simd, work.layout);
        let range = layout.state..layout.triangle;
        for (stage, ((node, row), y)) in
            work.tableau.stages.iter().zip(self.states.chunks_exact_mut(layout.frame.n)).enumerate()
        {
            stage_value(simd, work, row, span.h, range.clone());
            y.copy_from_slice(&work.stage[layout.y()]);
            operator.field(
                Instant { t: span.time_at(*node), y },
                &mut work.slopes[(stage + 1) * layout.len..][layout.y()],
            )?;
        }
        work.trial[range.clone()].copy_from_slice(&work.stage[range.clone()]);
        let mut error = 0.0;
        if let Some(tolerance) = tolerance {
            error = estimate(simd, work, span.h, range.clone(), tolerance.rtol, tolerance.atol).value();
        }
        Ok(verdict(ends_finite(simd, work, range), error, Part::State, Upkeep::None))
    }

    #[inline(always)]
    fn step_column(
        &mut self,
        work: &mut Work,
        operator: &mut Operator,
        span: Span,
        tolerance: Option<&Tolerance>,
        i: usize,
    ) -> Result<Verdict, Stop> {
        let (simd, layout, tableau) = (self.simd, work.layout, work.tableau);
        let (column, ld, top) = (layout.column(i), layout.frame.ld, i - i % S::LANES);
        let mut upkeep = Upkeep::None;
        for (stage, (node, row)) in tableau.stages.iter().enumerate() {
            for plane in 0..self.chart.planes() {
                let start = column.start + plane * ld;
                stage_value(simd, work, row, span.h, start + top..start + ld);
            }
            let mut z = &work.stage;
            if stage + 1 == tableau.end() {
                copy(simd, &work.stage[column.clone()], &mut work.trial[column.clone()]);
                self.chart.finish(simd, &mut work.trial[column.clone()]);
                z = &work.trial;
            }
            if i == 0 {
                self.fetch(layout, operator, stage, span.time_at(*node))?;
            }
            upkeep = self.slope(layout, stage, i, (z, work.labels[i]), &mut work.slopes[(stage + 1) * layout.len..]);
        }
        let log = layout.logs + i;
        let sum_rates = |work: &Work, row: &Row| span.h * row.apply(|slope| work.slopes[slope * layout.len + log]);
        let increment = sum_rates(work, tableau.weights());
        work.trial[log] = increment;
        let live = column.start + top..column.end;
        let mut error = 0.0;
        if let Some(&Tolerance { frame: unit, .. }) = tolerance {
            let errors =
                [sum_rates(work, &tableau.error), tableau.crude_error.as_ref().map_or(0.0, |row| sum_rates(work, row))];
            error = estimate(simd, work, span.h, live.clone(), unit, &[unit])
                .join(Estimate::of_increment(errors, increment, unit))
                .value();
        }
        let finite =
            ends_finite(simd, work, live) && increment.is_finite() && work.slope(tableau.end())[log].is_finite();
        Ok(verdict(finite, error, Part::Column(i), upkeep))
    }
}

impl<S: Simd, C: Chart> Stepper for Columns<S, C> {
    fn first_slope(&mut self, work: &mut Work, operator: &mut Operator, t: f64) -> Result<Upkeep, Stop> {
        let layout = work.layout;
        if layout.has_state() {
            self.states[..layout.frame.n].copy_from_slice(work.y());
            operator.field(Instant { t, y: &work.point[layout.y()] }, &mut work.slopes[layout.y()])?;
        }
        vectorised!(self.simd, {
            self.fetch(layout, operator, 0, t)?;
            let mut upkeep = Upkeep::None;
            for (i, &label) in work.labels.iter().enumerate() {
                upkeep = upkeep.max(self.slope(layout, 0, i, (&work.point, label), &mut work.slopes));
            }
            Ok(upkeep)
        })
    }

    fn attempt(
        &mut self,
        work: &mut Work,
        operator: &mut Operator,
        span: Span,
        tolerance: Option<&Tolerance>,
    ) -> Result<Verdict, Stop> {
        vectorised!(self.simd, {
            work.carry_slope(self.simd);
            let (mut worst, mut most_urgent) = (0.0, Upkeep::None);
            if work.layout.has_state() {
                match self.step_state(work, operator, span, tolerance)? {
                    Verdict::Passed { error, .. } => worst = error,
                    failure => return Ok(failure),
                }
            }
            for i in 0..work.layout.frame.p {
                match self.step_column(work, operator, span, tolerance, i)? {
                    Verdict::Passed { error, upkeep } => {
                        (worst, most_urgent) = (larger(worst, error), most_urgent.max(upkeep))
                    }
                    failure => return Ok(failure),
                }
            }
            Ok(Verdict::Passed { error: worst, upkeep: most_urgent })
        })
    }
}
