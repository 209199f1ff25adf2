//! The state within an attempt, and a little beyond it, as a polynomial in θ = (t − t₀)/h.
//!
//! Every integrator's interpolant is Hermite's cubic plus θ²(1 − θ)² times a quadratic, as in Hairer,
//! Nørsett and Wanner, *Solving ODEs I*, II.6. In this form a point costs a few operations a variable.

use super::Span;
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// u′(0), u′(1), and the three coefficients of that quadratic.
pub const DENSE_TERMS: usize = 5;

#[derive(Default)]
pub struct DenseOutput {
    pub span: Span,
    start: Buffer,
    end: Buffer,
    terms: Buffer,
}

impl DenseOutput {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let (start, end) = (Buffer::zeroed(n)?, Buffer::zeroed(n)?);
        Ok(Self { span: Span::between(0.0, 0.0), start, end, terms: Buffer::zeroed(DENSE_TERMS * n)? })
    }

    /// Takes the `ends` of a step over `span`. Returns the room for its terms.
    pub fn begin(&mut self, span: Span, [start, end]: [&[f64]; 2]) -> &mut [f64] {
        self.span = span;
        self.start.copy_from_slice(start);
        self.end.copy_from_slice(end);
        &mut self.terms
    }

    pub fn swap_ends(&mut self) {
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
