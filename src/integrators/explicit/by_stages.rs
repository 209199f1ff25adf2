//! An explicit Runge-Kutta step in the usual order: each stage is evaluated for all unknowns at once.
//!
//! The unknowns are the state, the coordinates of Q and the increments of log R. An [`Equation`]
//! gives their derivatives, so this one stepper serves every method.

use super::deferral::LEAST_COLUMNS;
use super::equation::Equation;
use super::estimate::Estimate;
use super::panels::Panels;
use super::right_hand_side::RightHandSide;
use super::work::{Step, Sums};
use super::{Layout, Part, Span, Stepper, Tolerance, Verdict, Work};
use crate::infer::Operator;
use crate::integrators::Diagnosis;
use crate::model::{Called, Stop};
use crate::numbers::{larger, largest, smaller};
use qrflow_kernels::chart::{Frame, Label, Upkeep};
use qrflow_kernels::linear::{copy, deflate};
use qrflow_kernels::memory::OutOfMemory;
use qrflow_kernels::rk::{DOP853, DP5, Slopes, Tableau, all_finite, each_stage};
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;
use std::marker::PhantomData;

/// What the compiler is told of a run, beyond its equation's n.
pub trait Constants: Send + 'static {
    /// p, and whether there is a state. With them the whole layout is constant.
    const LAYOUT: Option<(usize, bool)>;
    /// If the pair is given, its stages are unrolled.
    const TABLEAU: Option<&'static Tableau>;
}

pub struct ByStages<S, F, K> {
    constants: PhantomData<K>,
    side: RightHandSide<S, F>,
    panels: Option<Panels>,
}

impl<S: Simd, F: Equation, K: Constants> ByStages<S, F, K> {
    pub fn new(simd: S, equation: F, layout: Layout) -> Result<Self, OutOfMemory> {
        Ok(Self { constants: PhantomData, side: RightHandSide::new(simd, equation, layout)?, panels: None })
    }

    pub fn with_panels(self, panels: Option<Panels>) -> Self {
        Self { panels, ..self }
    }

    /// The columns' estimates, if [`Panels`] have made them.
    #[inline(always)]
    fn estimates(&self) -> Option<&[Estimate]> {
        let panels = self.panels.as_ref().filter(|_| F::DISCRETE && F::ROWS == 0);
        panels.map(Panels::estimates).filter(|all| !all.is_empty())
    }

    /// Restates the layout so that the compiler sees what is constant.
    #[inline(always)]
    fn restate(&self, layout: Layout) -> Layout {
        match K::LAYOUT {
            Some((p, has_state)) => Layout::new(F::ROWS, p, S::LANES, self.side.equation.planes(), has_state, false),
            None => self.side.restate(layout),
        }
    }

    /// Evaluates the derivative. Inlining costs compile time, so it is kept for the smallest systems.
    #[inline(always)]
    fn derivative(
        &mut self,
        layout: Layout,
        operator: &mut Operator,
        t: f64,
        at: (&[f64], &[Label]),
        k: &mut [f64],
    ) -> Called<Upkeep> {
        if const { K::TABLEAU.is_some() || (F::ROWS > 0 && F::ROWS <= 4 && S::LANES == 4) } {
            self.side.derivative(layout, operator, t, at, k)
        } else {
            self.side.derivative_out_of_line(layout, operator, t, at, k)
        }
    }

    /// Evaluates the inner stages, and leaves the end of the step in `step.stage`.
    #[inline(always)]
    fn stages<const UNROLLED: usize>(&mut self, step: &mut Step, operator: &mut Operator, span: Span) -> Called {
        let (simd, layout, tableau) = (self.side.simd, step.layout, step.tableau);
        each_stage::<UNROLLED, Stop>(
            tableau.end(),
            #[inline(always)]
            |index| {
                let (node, row) = &tableau.stages[index];
                // The state goes first, as the callbacks wait for it. Four registers are summed at once.
                if const { UNROLLED > 0 } && layout.has_state() && layout.logs > 4 * S::LANES {
                    step.sum_stage(simd, row, span.h, layout.state..layout.logs);
                    step.sum_stage(simd, row, span.h, 0..layout.state);
                } else {
                    step.sum_stage(simd, row, span.h, 0..layout.logs);
                }
                if index + 1 < tableau.end() {
                    let k = &mut step.derivatives[(index + 1) * layout.len..][..layout.len];
                    self.derivative(layout, operator, span.time_at(*node), (step.stage, step.labels), k)?;
                }
                Ok(())
            },
        )
    }

    /// Makes the trial point from the last stage value.
    /// If its factoring is deferred, each Rⱼⱼ is taken to be `expected`.
    #[inline(always)]
    fn finish(&self, step: &mut Step, h: f64, expected: Option<f64>) {
        let (simd, layout) = (self.side.simd, step.layout);
        let (trial, logs) = step.trial.split_at_mut(layout.logs);
        let first = if self.estimates().is_some() { layout.state } else { 0 };
        copy(simd, &step.stage[first..layout.logs], &mut trial[first..]);
        if let Some(expected) = expected {
            logs[..layout.frame.p].fill(expected);
            step.factor = &mut [];
            return;
        }
        self.side.equation.finish(simd, step.team, layout.frame, &mut trial[..layout.state], step.factor);
        if F::DISCRETE {
            for (j, r) in logs[..layout.frame.p].iter_mut().enumerate() {
                *r = step.factor[j * (layout.frame.p + 1)];
            }
        } else {
            let rates = Slopes { values: &step.derivatives[layout.logs..], stride: layout.len };
            rates.sum(simd, step.tableau.weights(), h, None, logs);
        }
    }

    #[inline(always)]
    fn judge(&self, step: &mut Step, operator: &Operator, h: f64, tolerance: &Tolerance) -> Verdict {
        judge::<S, F>(self.side.simd, step, (h, tolerance), self.estimates(), || operator.store.has_graded_noise())
    }
}

/// The error test of the state, and then of each column with its log R. The columns' `estimates` may be known already.
#[inline(always)]
pub(super) fn judge<S: Simd, F: Equation>(
    simd: S,
    step: &mut Step,
    (h, tolerance): (f64, &Tolerance),
    estimates: Option<&[Estimate]>,
    has_graded_noise: impl FnOnce() -> bool,
) -> Verdict {
    let (layout, p) = (step.layout, step.layout.frame.p);
    let first = if estimates.is_some() { layout.state } else { 0 };
    step.sum_errors(simd, h, first..if F::DISCRETE { layout.logs } else { layout.len });
    if F::DISCRETE {
        let sums = Sums { layout, end: step.tableau.end(), derivatives: step.derivatives, factor: step.factor };
        sums.undo_factoring(simd, &step.tableau.error, h, step.errors[0]);
        if layout.has_state() && has_graded_noise() && !tolerance.covers_r {
            let [fine, crude] = &mut step.errors;
            keep_errors_of_q(simd, layout.frame, step.trial, [fine, crude]);
        }
    }
    let mut worst = 0.0;
    if layout.has_state() {
        let state = layout.state..layout.state + layout.frame.ld;
        worst = Estimate::over(simd, step, state, tolerance.rtol, tolerance.atol).squared(tolerance.rtol);
        if worst > 1.0 {
            return Verdict::Failed { squared_error: worst, part: Part::State };
        }
    }
    let (unit, floor) = (tolerance.frame, &[tolerance.frame]);
    // In very unlike units the large entries of a column grow from zero as powers of t, and their errors are of lower
    // orders than `squared_error` supposes. A relative tolerance of 0 makes it believe them as they are.
    let is_graded = F::DISCRETE && p < LEAST_COLUMNS && largest(&step.factor[p * (p - 1)..p * p]) > Diagnosis::GRADED;
    let relative = if is_graded { 0.0 } else { unit };
    for j in 0..p {
        let log = layout.logs + j;
        let mut estimate = match estimates {
            Some(estimates) => estimates[j],
            None => Estimate::over(simd, step, layout.column(j), unit, floor),
        };
        if !F::DISCRETE {
            let errors = [step.errors[0][log], step.errors[1][log]];
            estimate = estimate.join(Estimate::of_increment(errors, step.trial[log], unit));
        }
        if layout.has_triangle() {
            let first = layout.triangle + j * p;
            estimate = estimate.join(Estimate::over(simd, step, first..first + p, unit, floor));
        }
        // Factoring divides a column, and its error, by Rⱼⱼ.
        let squared_error =
            estimate.squared_over(relative, if F::DISCRETE { smaller(step.trial[log], 1.0) } else { 1.0 });
        if squared_error > 1.0 {
            return Verdict::Failed { squared_error, part: Part::Column(j) };
        }
        worst = larger(worst, squared_error);
    }
    Verdict::Passed { squared_error: worst }
}

/// Takes out of each column's error its part along the earlier columns, which reaches neither Q nor
/// log R. Differences put noise there in proportion to the ratio of the variables' scales.
#[cold]
fn keep_errors_of_q<S: Simd>(simd: S, frame: Frame, q: &[f64], errors: [&mut [f64]; 2]) {
    vectorised!(simd, {
        for errors in errors {
            for (i, column) in q.chunks_exact(frame.ld).enumerate().take(frame.p - 1) {
                let later = frame.padded().with_columns(frame.p - i - 1);
                deflate(simd, column, &mut errors[(i + 1) * frame.ld..], later, |_, overlap| overlap);
            }
        }
    })
}

/// The first part of a point or a derivative that is not finite.
#[cold]
pub(super) fn first_not_finite(layout: Layout, z: &[f64]) -> Part {
    let spoilt = |values: &[f64]| values.iter().any(|x| !x.is_finite());
    if spoilt(&z[layout.y()]) {
        return Part::State;
    }
    let column = (0..layout.frame.p).find(|&j| spoilt(&z[layout.column(j)]) || !z[layout.logs + j].is_finite());
    Part::Column(column.unwrap_or(0))
}

impl<S: Simd, F: Equation, K: Constants> Stepper for ByStages<S, F, K> {
    fn first_derivative(&mut self, work: &mut Work, operator: &mut Operator, t: f64) -> Called<Upkeep> {
        let k = &mut work.derivatives[..work.layout.len];
        self.side.derivative_out_of_line(work.layout, operator, t, (&work.point, &work.labels), k)
    }

    fn attempt(
        &mut self,
        work: &mut Work,
        operator: &mut Operator,
        (t, end): (f64, f64),
        h: f64,
        tolerance: Option<&Tolerance>,
    ) -> Called<Verdict> {
        let simd = self.side.simd;
        vectorised!(simd, {
            let (layout, span) = (self.restate(work.layout), Span { t, h, end });
            let expected = if const { F::DISCRETE && F::ROWS == 0 } { work.deferral.expected_factor() } else { None };
            let keeps_derivatives = work.keeps_derivatives;
            let mut step = work.begin_attempt(simd, layout, K::TABLEAU.unwrap_or(work.tableau));
            if const { F::ROWS == 0 } {
                step.team = operator.system.stated.team.as_deref();
            }
            if const { F::DISCRETE && F::ROWS == 0 }
                && let Some(panels) = &mut self.panels
            {
                let tolerance = tolerance.map_or(1.0, |tolerance| tolerance.frame);
                panels.stages(simd, &mut step, operator, (span, tolerance, keeps_derivatives))?;
            } else if const { matches!(K::TABLEAU, Some(pair) if pair.end() == DOP853.end()) } {
                self.stages::<{ DOP853.end() }>(&mut step, operator, span)?;
            } else if const { matches!(K::TABLEAU, Some(pair) if pair.end() == DP5.end()) } {
                self.stages::<{ DP5.end() }>(&mut step, operator, span)?;
            } else {
                self.stages::<0>(&mut step, operator, span)?;
            }
            self.finish(&mut step, span.h, expected);
            // A factor of discrete QR that is not finite has spoilt its column too.
            let checked = if F::DISCRETE { layout.logs } else { layout.len };
            if !all_finite(simd, &step.trial[..checked]) {
                return Ok(Verdict::NotFinite(first_not_finite(layout, step.trial)));
            }
            // An unrolled DOP853 is judged first, so that the long chains of dependent operations in
            // the estimate, the factoring and the end derivative overlap.
            let judges_first = K::TABLEAU.is_some() && step.tableau.error.reach() <= step.tableau.end();
            let mut verdict = Verdict::Passed { squared_error: 0.0 };
            if let (Some(tolerance), true) = (tolerance, judges_first) {
                verdict = self.judge(&mut step, operator, span.h, tolerance);
            }
            if let Verdict::Failed { .. } = verdict {
                return Ok(verdict);
            }
            let k = &mut step.derivatives[step.tableau.end() * layout.len..][..layout.len];
            *step.upkeep = self.derivative(layout, operator, span.end, (step.trial, step.labels), k)?;
            if !all_finite(simd, &k[..checked]) {
                return Ok(Verdict::NotFinite(first_not_finite(layout, k)));
            }
            if let (Some(tolerance), false) = (tolerance, judges_first) {
                verdict = self.judge(&mut step, operator, span.h, tolerance);
            }
            Ok(verdict)
        })
    }
}
