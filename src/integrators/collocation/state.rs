//! The Radau step of y′ = f(t, y), by simplified Newton iteration.

use super::{
    Breakdown, ErrorTest, MOST_ITERATIONS, NODES, NOISY_NEWTON, Newton, ROUNDING, across, polynomial, raw_error,
    write_defect,
};
use crate::archive::{Archive, Outcome};
use crate::infer::Operator;
use crate::model::Instant;
use crate::numbers::largest;
use crate::record::Span;
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// The last step's polynomial starts the iteration of a step at most this many times as long.
/// Further out it is a worse guess than zero.
const LONGEST_REACH: f64 = 5.0;

pub struct State {
    pub y: Buffer,
    pub derivative: Buffer,
    /// The end of an attempt; after acceptance, the start of the step.
    pub trial: Buffer,
    /// Three vectors each: the increments of the stages, those of the last accepted step, the derivatives, and scratch.
    z: Buffer,
    last_z: Buffer,
    f: Buffer,
    correction: Buffer,
    /// The last accepted step, or 0.
    pub last_h: f64,
    /// Those of the last attempt.
    pub iterations: usize,
}

impl State {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let vectors = |count: usize| Buffer::zeroed(count * n);
        let (y, derivative, trial) = (vectors(1)?, vectors(1)?, vectors(1)?);
        let (z, last_z, f, correction) = (vectors(3)?, vectors(3)?, vectors(3)?, vectors(3)?);
        Ok(Self { y, derivative, trial, z, last_z, f, correction, last_h: 0.0, iterations: 0 })
    }

    /// Puts stage `s` in `trial`.
    pub fn visit(&mut self, span: Span, s: usize) -> Instant<'_> {
        let mut trial = std::mem::take(&mut self.trial);
        let t = self.write_stage(span, s, &mut trial).t;
        self.trial = trial;
        Instant { t, y: &self.trial }
    }

    pub fn write_stage<'a>(&self, span: Span, s: usize, stage: &'a mut [f64]) -> Instant<'a> {
        let (increments, stage) = (&self.z[s * self.y.len()..], &mut stage[..self.y.len()]);
        stage.iter_mut().zip(self.y.iter().zip(increments)).for_each(|(stage, (y, z))| *stage = y + z);
        Instant { t: span.time_at(NODES[s]), y: stage }
    }

    /// Writes the increments `z` that continue those of the last accepted step, for a step of size `h`.
    #[inline(always)]
    pub fn extrapolate(last_h: f64, h: f64, last_z: [&[f64]; 3], z: &mut [f64]) {
        let (m, ratio) = (last_z[0].len(), h / last_h);
        if !(ratio > 0.0 && ratio <= LONGEST_REACH) {
            return z.fill(0.0);
        }
        let [first, second, third] = [&last_z[0][..m], &last_z[1][..m], &last_z[2][..m]];
        for (node, z) in NODES.iter().zip(z.chunks_exact_mut(m)) {
            let at = polynomial(1.0 + node * ratio);
            for i in 0..m {
                z[i] = at([first[i], second[i], third[i]]) - third[i];
            }
        }
    }

    /// Finds the stages, at least to the relative error `loosest`, and returns the error in units of the tolerance.
    pub fn attempt(
        &mut self,
        newton: &mut impl Newton,
        operator: &mut Operator,
        span: Span,
        test: &ErrorTest,
        loosest: f64,
    ) -> Result<f64, Breakdown> {
        let (n, h) = (self.y.len(), span.h);
        Self::extrapolate(self.last_h, h, [0, 1, 2].map(|s| &self.last_z[s * n..][..n]), &mut self.z);
        let (mut last_size, mut has_converged) = (None, false);
        for iteration in 1..=MOST_ITERATIONS {
            self.iterations = iteration;
            for s in 0..3 {
                let t = self.visit(span, s).t;
                operator.field(Instant { t, y: &self.trial }, &mut self.f[s * n..][..n])?;
            }
            write_defect(h, &self.z, &self.f, &mut self.correction);
            newton.correct(&mut self.correction);
            if !self.correction.iter().all(|entry| entry.is_finite()) {
                return Err(Breakdown::NotFinite);
            }
            self.z.iter_mut().zip(self.correction.iter()).for_each(|(z, correction)| *z += correction);
            let (noise, loosest) = (&operator.store.noise, loosest.max(NOISY_NEWTON * operator.store.precision.field));
            let loosest = loosest * (largest(&self.y) + largest(&self.z)) + f64::MIN_POSITIVE;
            let unit = |i: usize| test.of_state(i, self.y[i].abs().max(self.trial[i].abs())).min(loosest);
            // No iteration removes what the noise of f leaves in a correction.
            let of_row = |i: usize| {
                (largest(&across(&self.correction, n, i)) - (h.abs() * noise[i]).min(ROUNDING * unit(i))) / unit(i)
            };
            let size = (0..n).map(of_row).fold(0.0, f64::max);
            if let Some(verdict) = test.convergence(size, last_size.replace(size)) {
                has_converged = verdict;
                break;
            }
        }
        self.visit(span, 2);
        if !has_converged {
            return Err(Breakdown::Diverged);
        }
        let error = &mut self.correction[..n];
        (0..n).for_each(|i| error[i] = raw_error(h, self.derivative[i], across(&self.z, n, i)));
        (0..test.filters).for_each(|_| newton.filter(error));
        Ok((0..n).fold(0.0, |worst, i| {
            worst.max(error[i].abs() / test.of_state(i, self.y[i].abs().max(self.trial[i].abs())))
        }))
    }

    pub fn accept(&mut self, h: f64) {
        std::mem::swap(&mut self.y, &mut self.trial);
        self.last_z.copy_from_slice(&self.z);
        self.last_h = h;
    }

    /// The state at the fraction `theta` of the accepted step.
    pub fn interpolate(&self, theta: f64, y: &mut [f64]) {
        let at = polynomial(theta);
        y.iter_mut().enumerate().for_each(|(i, y)| *y = self.trial[i] + at(across(&self.last_z, self.y.len(), i)));
    }

    /// The attempt's collocation polynomial is a cubic, so its end slopes follow from its values at thirds.
    pub fn write_dense_terms(&self, terms: &mut [f64]) {
        let (n, first, second) = (self.y.len(), polynomial(1.0 / 3.0), polynomial(2.0 / 3.0));
        terms.fill(0.0);
        for i in 0..n {
            let z = across(&self.z, n, i);
            terms[i] = 9.0 * first(z) - 4.5 * second(z) + z[2];
            terms[n + i] = 4.5 * first(z) - 9.0 * second(z) + 5.5 * z[2];
        }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.y.copy_from_slice(&other.y);
        self.last_z.copy_from_slice(&other.last_z);
        self.last_h = other.last_h;
    }

    pub fn transfer_steering(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"radau  1", &mut |archive| self.transfer_last_step(archive))
    }

    pub fn transfer_last_step(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.reals(self.last_z.iter_mut().chain([&mut self.last_h]))
    }
}
