//! Factors the trial's columns in place, by modified Gram-Schmidt.

use super::registers::Registers;
use qrflow_kernels::linear::MOST_CANCELLATION;
use qrflow_kernels::simd::{Pack, Simd};

/// A map's column is all but lost if this fraction of its square is left after Gram-Schmidt.
const LEAST_SQUARE: f64 = 1e-14;

#[inline(always)]
fn dot<S: Simd>(a: &[Pack<S>], b: &[Pack<S>]) -> Pack<S> {
    let mut sum = a[0] * b[0];
    for i in 1..a.len() {
        sum = a[i].mul_add(b[i], sum);
    }
    sum
}

/// Column `j` of a `point`.
#[inline(always)]
fn column<S: Simd>(point: &[Pack<S>], n: usize, j: usize) -> &[Pack<S>] {
    &point[(j + 1) * n..][..n]
}

impl<S: Simd> Registers<S> {
    /// Factors the end of a flow's step.
    #[inline(always)]
    pub fn factor(&mut self, simd: S, n: usize) {
        let mut overlap = Pack::splat(simd, 0.0);
        for j in 0..self.diagonal.len() {
            // One step leaves the columns nearly orthogonal, so these products need no second pass.
            if !self.above.is_empty() {
                for i in 0..j {
                    self.above[i + j * n] = dot(column(&self.trial, n, i), column(&self.trial, n, j));
                }
            }
            overlap = overlap.max(self.orthonormalise(simd, n, j));
        }
        self.reorthogonalise(simd, overlap);
    }

    /// The same for a map, which may lose a column in one step.
    #[inline(always)]
    pub fn factor_images(&mut self, simd: S, n: usize) {
        let mut overlap = Pack::splat(simd, 0.0);
        for j in 0..self.diagonal.len() {
            let x = column(&self.trial, n, j);
            let least = (dot(x, x) + Pack::splat(simd, 1.0)) * Pack::splat(simd, LEAST_SQUARE);
            overlap = overlap.max(self.orthonormalise(simd, n, j));
            self.trouble = self.trouble.max(least - self.diagonal[j] * self.diagonal[j]);
        }
        self.reorthogonalise(simd, overlap);
    }

    /// Makes column `j` orthonormal to those before it. Returns its largest overlap with them.
    #[inline(always)]
    fn orthonormalise(&mut self, simd: S, n: usize, j: usize) -> Pack<S> {
        let (mut largest, (before, rest)) = (Pack::splat(simd, 0.0), self.trial.split_at_mut((j + 1) * n));
        let x = &mut rest[..n];
        for earlier in 0..j {
            let q = column(before, n, earlier);
            let overlap = dot(q, x);
            for i in 0..n {
                x[i] = q[i].neg_mul_add(overlap, x[i]);
            }
            largest = largest.max(overlap.abs());
        }
        let length = dot(x, x).sqrt();
        let scale = Pack::splat(simd, 1.0) / length;
        for x in x {
            *x = *x * scale;
        }
        self.diagonal[j] = length;
        largest
    }

    /// Makes a second pass in the lanes where a column mostly cancelled, given the first pass's largest `overlap`.
    #[inline(always)]
    fn reorthogonalise(&mut self, simd: S, overlap: Pack<S>) {
        let (n, zero, most) = (self.n(), Pack::splat(simd, 0.0), Pack::splat(simd, MOST_CANCELLATION));
        let mut allowed = Pack::splat(simd, f64::MAX);
        for length in &self.diagonal {
            allowed = (most * *length).min(allowed);
        }
        if !allowed.if_below(overlap, most, zero).any_bits() {
            return;
        }
        for j in 0..self.diagonal.len() {
            self.first_pass.copy_from_slice(column(&self.trial, n, j));
            let (length, second_overlap) = (self.diagonal[j], self.orthonormalise(simd, n, j));
            let left = self.diagonal[j];
            // A single run would make a third pass.
            self.trouble = self.trouble.max(allowed.if_below(overlap, second_overlap - most * left, zero));
            // The other lanes keep their bits, so that no member depends on its neighbours.
            self.diagonal[j] = allowed.if_below(overlap, length * left, length);
            for (new, old) in self.trial[(j + 1) * n..].iter_mut().zip(&self.first_pass) {
                *new = allowed.if_below(overlap, *new, *old);
            }
        }
    }
}
