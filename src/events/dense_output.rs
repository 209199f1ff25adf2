//! The state within an attempt, and a little beyond it, as a polynomial in θ = (t − t₀)/h.
//!
//! Every integrator's interpolant is Hermite's cubic plus θ²(1 − θ)² times a quadratic, as in Hairer,
//! Nørsett and Wanner, *Solving ODEs I*, II.6. In this form a point costs a few operations a variable.

use crate::integrators::{DENSE_TERMS, Integrator};
use crate::record::Span;
use qrflow_kernels::memory::{Buffer, OutOfMemory};

pub struct DenseOutput {
    pub span: Span,
    start: Buffer,
    end: Buffer,
    /// The vectors of [`Integrator::write_dense_terms`].
    terms: Buffer,
}

impl DenseOutput {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let (start, end) = (Buffer::zeroed(n)?, Buffer::zeroed(n)?);
        Ok(Self { span: Span::between(0.0, 0.0), start, end, terms: Buffer::zeroed(DENSE_TERMS * n)? })
    }

    /// Takes that of an attempt over `span` that has passed, and is not yet accepted.
    pub fn take(&mut self, integrator: &dyn Integrator, span: Span) {
        self.span = span;
        self.start.copy_from_slice(integrator.y());
        self.end.copy_from_slice(integrator.trial_y());
        integrator.write_dense_terms(span.h, &mut self.terms);
    }

    /// The same for the step that has just been accepted.
    pub fn take_accepted(&mut self, integrator: &dyn Integrator, span: Span) {
        self.take(integrator, span);
        std::mem::swap(&mut self.start, &mut self.end);
    }

    pub fn ends(&self) -> [&[f64]; 2] {
        [&self.start, &self.end]
    }

    /// Variable `i` at `theta`. At 0 and 1 it is exactly the step's own value.
    #[inline(always)]
    pub fn at(&self, theta: f64, i: usize) -> f64 {
        let (n, rest) = (self.start.len(), 1.0 - theta);
        let (term, change) = (|k: usize| self.terms[k * n + i], self.end[i] - self.start[i]);
        let correction = term(2) + theta * (term(3) + theta * term(4));
        let bend = rest * (term(0) - change) + theta * (change - term(1)) + theta * rest * correction;
        let chord = if theta < 0.5 { self.start[i] + theta * change } else { self.end[i] - rest * change };
        chord + theta * rest * bend
    }
}
