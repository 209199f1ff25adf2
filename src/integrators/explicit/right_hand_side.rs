//! The derivative of all unknowns at once: the state, the coordinates of Q, and the triangle of R.

use super::Layout;
use super::equation::{Equation, Stage};
use crate::infer::Operator;
use crate::model::{Called, Instant};
use qrflow_kernels::chart::{Frame, Label, Motion, Upkeep};
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;

pub struct RightHandSide<S, F> {
    pub simd: S,
    pub equation: F,
    /// Ã of the current stage, if the triangle is integrated.
    a_tilde: Buffer,
}

/// T′ = ÃT for upper triangular p × p matrices.
fn triangle_derivative(p: usize, a_tilde: &[f64], triangle: &[f64], derivative: &mut [f64]) {
    for j in 0..p {
        let column = &mut derivative[j * p..][..=j];
        column.fill(0.0);
        for k in 0..=j {
            for (entry, a) in column.iter_mut().zip(&a_tilde[k * p..][..=k]) {
                *entry += a * triangle[k + j * p];
            }
        }
    }
}

impl<S: Simd, F: Equation> RightHandSide<S, F> {
    pub fn new(simd: S, equation: F, layout: Layout) -> Result<Self, OutOfMemory> {
        let p = layout.frame.p;
        Ok(Self { simd, equation, a_tilde: Buffer::zeroed(if layout.has_triangle() { p * p } else { 0 })? })
    }

    /// Restates the layout so that the compiler sees what is constant.
    #[inline(always)]
    pub fn restate(&self, layout: Layout) -> Layout {
        let n = if F::ROWS > 0 { F::ROWS } else { layout.frame.n };
        let ld = n.div_ceil(S::LANES) * S::LANES;
        let in_registers = |len: usize| len / S::LANES * S::LANES;
        Layout {
            frame: Frame { n, ld, p: layout.frame.p.min(n) },
            width: self.equation.planes() * ld,
            state: in_registers(layout.state),
            triangle: in_registers(layout.triangle),
            logs: in_registers(layout.logs),
            len: in_registers(layout.len),
        }
    }

    #[inline(always)]
    pub fn derivative(
        &mut self,
        layout: Layout,
        operator: &mut Operator,
        t: f64,
        (z, labels): (&[f64], &[Label]),
        k: &mut [f64],
    ) -> Called<Upkeep> {
        let (simd, frame) = (self.simd, layout.frame);
        let at = Instant { t, y: &z[layout.y()] };
        if layout.has_state() {
            operator.field(at, &mut k[layout.y()])?;
        }
        let (evolving, rates) = k.split_at_mut(layout.logs);
        let motion = Motion { coordinates: &mut evolving[..layout.state], rates: &mut rates[..frame.p] };
        let a_tilde = if layout.has_triangle() { &mut self.a_tilde[..] } else { &mut [] };
        let stage = Stage { operator, at, frame, coordinates: &z[..layout.state], labels, a_tilde };
        let upkeep = self.equation.slope(simd, stage, motion)?;
        if F::ROWS > 0 && layout.has_state() {
            // The callback stored single values. A full register is stored again, so that the next load need not wait.
            let dydt = &mut evolving[layout.state..][..frame.ld];
            for register in 0..frame.ld / S::LANES {
                simd.put_assembled(dydt, register * S::LANES, simd.gather(&dydt[..frame.n], register * S::LANES));
            }
        }
        if !F::DISCRETE && layout.has_triangle() {
            triangle_derivative(frame.p, &self.a_tilde, &z[layout.triangle..], &mut evolving[layout.triangle..]);
        }
        Ok(upkeep)
    }

    #[inline]
    pub fn derivative_out_of_line(
        &mut self,
        layout: Layout,
        operator: &mut Operator,
        t: f64,
        at: (&[f64], &[Label]),
        k: &mut [f64],
    ) -> Called<Upkeep> {
        vectorised!(self.simd, self.derivative(self.restate(layout), operator, t, at, k))
    }
}
