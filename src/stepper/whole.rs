//! Stage by stage over all unknowns at once.

use super::estimate::{Estimate, larger, smaller};
use super::flow::{Flow, Stage};
use super::{Layout, Part, Span, Stepper, Tolerance, Verdict, Work};
use crate::problem::{Instant, Operator, Stop};
use qrflow_kernels::chart::{Frame, Label, Motion, Upkeep};
use qrflow_kernels::linear::copy;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::rk::all_finite;
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;

pub struct Whole<S, F> {
    simd: S,
    flow: F,
    /// Ã of the current stage, if the triangle is integrated.
    a_tilde: Buffer,
}

/// T′ = ÃT for upper triangular p × p matrices.
fn triangle_slope(p: usize, a_tilde: &[f64], triangle: &[f64], slope: &mut [f64]) {
    for j in 0..p {
        let column = &mut slope[j * p..][..=j];
        column.fill(0.0);
        for k in 0..=j {
            for (entry, a) in column.iter_mut().zip(&a_tilde[k * p..][..=k]) {
                *entry += a * triangle[k + j * p];
            }
        }
    }
}

impl<S: Simd, F: Flow> Whole<S, F> {
    pub fn new(simd: S, flow: F, layout: Layout) -> Result<Self, OutOfMemory> {
        let p = layout.frame.p;
        Ok(Self { simd, flow, a_tilde: Buffer::zeroed(if layout.has_triangle() { p * p } else { 0 })? })
    }

    /// The same layout, restated so that the compiler sees what is constant.
    #[inline(always)]
    fn restate(&self, layout: Layout) -> Layout {
        let n = if F::ROWS > 0 { F::ROWS } else { layout.frame.n };
        let ld = n.div_ceil(S::LANES) * S::LANES;
        let whole = |len: usize| len / S::LANES * S::LANES;
        Layout {
            frame: Frame { n, ld, p: layout.frame.p.min(n) },
            width: self.flow.planes() * ld,
            state: whole(layout.state),
            triangle: whole(layout.triangle),
            logs: whole(layout.logs),
            len: whole(layout.len),
        }
    }

    #[inline(always)]
    fn slope(
        &mut self,
        layout: Layout,
        operator: &mut Operator,
        t: f64,
        (z, labels): (&[f64], &[Label]),
        k: &mut [f64],
    ) -> Result<Upkeep, Stop> {
        let (simd, frame) = (self.simd, layout.frame);
        let at = Instant { t, y: &z[layout.y()] };
        if layout.has_state() {
            let dydt = &mut k[layout.state..][..frame.ld];
            operator.field(at, &mut dydt[..frame.n])?;
            if F::ROWS > 0 {
                // Stored again by whole registers, so that the next stage's loads are forwarded.
                for register in 0..frame.ld / S::LANES {
                    simd.put(dydt, register * S::LANES, simd.gather(&dydt[..frame.n], register * S::LANES));
                }
            }
        }
        let (evolving, rates) = k.split_at_mut(layout.logs);
        let motion = Motion { coordinates: &mut evolving[..layout.state], rates: &mut rates[..frame.p] };
        let stage = Stage { operator, at, frame, coordinates: &z[..layout.state], labels, a_tilde: &mut self.a_tilde };
        let upkeep = self.flow.slope(simd, stage, motion)?;
        if !F::DISCRETE && layout.has_triangle() {
            triangle_slope(frame.p, &self.a_tilde, &z[layout.triangle..], &mut evolving[layout.triangle..]);
        }
        Ok(upkeep)
    }

    /// Evaluates slopes 1 to s, the last at the finished trial point.
    #[inline(always)]
    fn stages(&mut self, work: &mut Work, operator: &mut Operator, span: Span) -> Result<Upkeep, Stop> {
        let (simd, layout, tableau) = (self.simd, self.restate(work.layout), work.tableau);
        let (point, stage) = (&work.point[..layout.logs], &mut work.stage[..layout.logs]);
        let (slopes, labels) = (&mut work.slopes[..], &work.labels[..]);
        let mut upkeep = Upkeep::None;
        for (index, (node, row)) in tableau.stages.iter().enumerate() {
            let (known, k) = slopes.split_at_mut((index + 1) * layout.len);
            Work::slopes_from(known, layout, 0).sum(simd, row, span.h, Some(point), stage);
            let mut z = &*stage;
            if index + 1 == tableau.end() {
                let (trial, logs) = work.trial[..layout.len].split_at_mut(layout.logs);
                copy(simd, stage, trial);
                self.flow.finish(simd, layout.frame, &mut trial[..layout.state], &mut work.factor);
                if F::DISCRETE {
                    for (j, r) in logs[..layout.frame.p].iter_mut().enumerate() {
                        *r = work.factor[j * (layout.frame.p + 1)];
                    }
                } else {
                    Work::slopes_from(known, layout, layout.logs).sum(simd, row, span.h, None, logs);
                }
                z = trial;
            }
            upkeep = self.slope(layout, operator, span.time_at(*node), (z, labels), &mut k[..layout.len])?;
        }
        Ok(upkeep)
    }

    #[inline(always)]
    fn judge(&self, work: &mut Work, h: f64, tolerance: &Tolerance, upkeep: Upkeep) -> Verdict {
        let (simd, layout, tableau) = (self.simd, self.restate(work.layout), work.tableau);
        let (p, integrated) = (layout.frame.p, if F::DISCRETE { layout.logs } else { layout.len });
        let mut errors = std::mem::take(&mut work.errors);
        let (fine, crude) = errors.split_at_mut(layout.len);
        work.combine(simd, &tableau.error, h, None, &mut fine[..integrated]);
        if let Some(row) = &tableau.crude_error {
            Work::slopes_from(&work.slopes, layout, 0).sum(simd, row, h, None, &mut crude[..integrated]);
        }
        work.errors = errors;

        let mut worst = 0.0;
        if layout.has_state() {
            worst = Estimate::over(
                simd,
                work,
                layout.state..layout.state + layout.frame.ld,
                tolerance.rtol,
                tolerance.atol,
            )
            .value();
            if worst > 1.0 {
                return Verdict::Failed { error: worst, part: Part::State };
            }
        }
        let (unit, floor) = (tolerance.frame, &[tolerance.frame]);
        for j in 0..p {
            let log = layout.logs + j;
            let mut estimate = Estimate::over(simd, work, layout.column(j), unit, floor);
            if F::DISCRETE {
                // Factoring divides the column, and its error, by Rⱼⱼ.
                estimate = estimate.times(1.0 / smaller(work.trial[log], 1.0));
            } else {
                let errors = [work.errors[log], work.errors[layout.len + log]];
                estimate = estimate.join(Estimate::of_increment(errors, work.trial[log], unit));
                if layout.has_triangle() {
                    let first = layout.triangle + j * p;
                    estimate = estimate.join(Estimate::over(simd, work, first..first + p, unit, floor));
                }
            }
            let error = estimate.value();
            if error > 1.0 {
                return Verdict::Failed { error, part: Part::Column(j) };
            }
            worst = larger(worst, error);
        }
        Verdict::Passed { error: worst, upkeep }
    }
}

/// The first part whose end point or end slope is not finite.
#[cold]
fn first_not_finite(work: &Work) -> Part {
    let (layout, vectors) = (work.layout, [&work.trial[..], work.slope(work.tableau.end())]);
    let spoilt =
        |range: std::ops::Range<usize>| vectors.iter().any(|z| z[range.clone()].iter().any(|x| !x.is_finite()));
    if spoilt(layout.y()) {
        return Part::State;
    }
    let column =
        (0..layout.frame.p).find(|&j| spoilt(layout.column(j)) || spoilt(layout.logs + j..layout.logs + j + 1));
    Part::Column(column.unwrap_or(0))
}

impl<S: Simd, F: Flow> Stepper for Whole<S, F> {
    fn first_slope(&mut self, work: &mut Work, operator: &mut Operator, t: f64) -> Result<Upkeep, Stop> {
        vectorised!(self.simd, {
            let layout = self.restate(work.layout);
            self.slope(layout, operator, t, (&work.point, &work.labels), &mut work.slopes[..layout.len])
        })
    }

    fn attempt(
        &mut self,
        work: &mut Work,
        operator: &mut Operator,
        span: Span,
        tolerance: Option<&Tolerance>,
    ) -> Result<Verdict, Stop> {
        let simd = self.simd;
        vectorised!(simd, {
            work.carry_slope(simd);
            let upkeep = self.stages(work, operator, span)?;
            // Any slope that an estimate uses is the end slope, or has a share in the trial point.
            if !(all_finite(simd, &work.trial) && all_finite(simd, work.slope(work.tableau.end()))) {
                return Ok(Verdict::NotFinite(first_not_finite(work)));
            }
            Ok(match tolerance {
                Some(tolerance) => self.judge(work, span.h, tolerance, upkeep),
                None => Verdict::Passed { error: 0.0, upkeep },
            })
        })
    }
}
