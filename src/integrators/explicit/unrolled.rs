//! The commonest run, as straight-line code: discrete QR with DOP853, for a small field and its Jacobian.
//!
//! It takes the steps of [`ByStages`](super::by_stages::ByStages), but nothing is looked up or tested between
//! two callbacks, and the newest derivative of the state never leaves its register.

use super::by_stages::{first_not_finite, judge};
use super::equation::{Discrete, Equation};
use super::work::Step;
use super::{Layout, Span, Stepper, Tolerance, Verdict, Work};
use crate::infer::Operator;
use crate::model::{Called, Instant, Model, Stop};
use qrflow_kernels::chart::Upkeep;
use qrflow_kernels::linear::{copy, multiply_small};
use qrflow_kernels::rk::{DOP853, Slopes, all_finite, each_stage};
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;

/// The state must fit in one register.
pub struct Unrolled<S, const N: usize, const P: usize>(pub S);

/// The system and its matrix are held as locals, so that they need not be fetched again after a callback.
struct HeldModel<'a> {
    system: Model<'a>,
    matrix: &'a mut [f64],
    /// Calls of the field and of the matrix alternate, so one counter serves for both.
    count: u64,
}

impl<S: Simd, const N: usize, const P: usize> Unrolled<S, N, P> {
    #[inline(always)]
    fn layout() -> Layout {
        Layout::new(N, P, S::LANES, 1, true, false)
    }

    #[inline(always)]
    fn with_callbacks<R>(operator: &mut Operator, body: impl FnOnce(&mut HeldModel) -> R) -> R {
        let matrix = operator.store.matrix_mut();
        let mut callbacks = HeldModel { system: operator.system.reborrow(), matrix: &mut matrix[..N * N], count: 0 };
        let outcome = body(&mut callbacks);
        callbacks.system.meter.count(|calls| {
            calls.field += callbacks.count.div_ceil(2);
            calls.matrix += callbacks.count / 2;
        });
        outcome
    }

    /// Writes the derivative at `z` to `k`, and returns that of the state.
    #[inline(always)]
    fn derivative(&self, with: &mut HeldModel, t: f64, z: &[f64], k: &mut [f64]) -> Called<S::V> {
        let (simd, layout) = (self.0, Self::layout());
        let (at, (products, dydt)) = (Instant { t, y: &z[layout.y()] }, k.split_at_mut(layout.state));
        with.count += 1;
        with.system.uncounted_field(at, dydt)?;
        with.count += 1;
        with.system.uncounted_matrix(at, N, with.matrix)?;
        let register = simd.gather(&dydt[..N], 0);
        simd.put_assembled(dydt, 0, register);
        multiply_small::<S, N>(simd, with.matrix, &z[..layout.state], products);
        Ok(register)
    }

    /// Evaluates the inner stages, and leaves the end of the step in `step.stage`.
    #[inline(always)]
    fn stages(&self, step: &mut Step, with: &mut HeldModel, span: Span) -> Called {
        let (simd, layout) = (self.0, Self::layout());
        let mut newest = simd.get(step.derivatives, layout.state);
        each_stage::<{ DOP853.end() }, Stop>(
            DOP853.end(),
            #[inline(always)]
            |index| {
                let (node, row) = &DOP853.stages[index];
                let (at, start) = (layout.state, simd.get(step.point, layout.state));
                let older = Slopes { values: &step.derivatives[at..], stride: layout.len };
                simd.put(step.stage, at, older.sum_with(simd, newest, row, span.h, start));
                step.sum_stage(simd, row, span.h, 0..layout.state);
                if index + 1 < DOP853.end() {
                    let k = &mut step.derivatives[(index + 1) * layout.len..][..layout.len];
                    newest = self.derivative(with, span.time_at(*node), step.stage, k)?;
                }
                Ok(())
            },
        )
    }

    #[inline(always)]
    fn step(
        &self,
        step: &mut Step,
        with: &mut HeldModel,
        span: Span,
        tolerance: Option<&Tolerance>,
    ) -> Called<Verdict> {
        let (simd, layout) = (self.0, Self::layout());
        self.stages(step, with, span)?;
        let (trial, diagonal) = step.trial.split_at_mut(layout.logs);
        copy(simd, &step.stage[..layout.logs], trial);
        Discrete::<N>.finish(simd, None, layout.frame, &mut trial[..layout.state], step.factor);
        diagonal.iter_mut().zip(step.factor[..P * P].iter().step_by(P + 1)).for_each(|(to, r)| *to = *r);
        if !all_finite(simd, trial) {
            return Ok(Verdict::NotFinite(first_not_finite(layout, step.trial)));
        }
        let mut verdict = Verdict::Passed { squared_error: 0.0 };
        if let Some(tolerance) = tolerance {
            verdict = judge::<S, Discrete<N>>(simd, step, (span.h, tolerance), None, || false);
        }
        if let Verdict::Passed { .. } = verdict {
            let k = &mut step.derivatives[DOP853.end() * layout.len..][..layout.len];
            self.derivative(with, span.end, step.trial, k)?;
            if !all_finite(simd, &k[..layout.logs]) {
                return Ok(Verdict::NotFinite(first_not_finite(layout, k)));
            }
        }
        Ok(verdict)
    }
}

impl<S: Simd, const N: usize, const P: usize> Stepper for Unrolled<S, N, P> {
    fn first_derivative(&mut self, work: &mut Work, operator: &mut Operator, t: f64) -> Called<Upkeep> {
        vectorised!(
            self.0,
            Self::with_callbacks(
                operator,
                #[inline(always)]
                |with| self.derivative(with, t, &work.point, &mut work.derivatives).map(|_| Upkeep::None)
            )
        )
    }

    fn attempt(
        &mut self,
        work: &mut Work,
        operator: &mut Operator,
        (t, end): (f64, f64),
        h: f64,
        tolerance: Option<&Tolerance>,
    ) -> Called<Verdict> {
        vectorised!(self.0, {
            let mut step = work.begin_attempt(self.0, Self::layout(), &DOP853);
            Self::with_callbacks(
                operator,
                #[inline(always)]
                |with| self.step(&mut step, with, Span { t, h, end }, tolerance),
            )
        })
    }
}
