//! Linear systems, by block Gaussian elimination with partial pivoting (Golub and Van Loan,
//! *Matrix Computations*, chapter 3).

use qrflow_kernels::linear::add_pivot_columns;
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled};
use qrflow_kernels::simd::{Isa, MAX_LANES};
use qrflow_kernels::{dispatch, with_token};
use std::ops::Range;

/// This many pivots share one pass over the rest of the matrix. The product kernel reads as many columns at a time.
const BLOCK: usize = 16;

/// The factors of one square matrix at a time, of any size up to that it was made for.
pub struct Lu {
    isa: Isa,
    size: usize,
    /// U with the reciprocals of its diagonal, and −L below that, so that every update is a sum.
    factors: Buffer,
    /// The row that was exchanged with each.
    exchanges: Vec<usize>,
}

#[inline(always)]
fn add_multiple(y: &mut [f64], factor: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
}

/// Eliminates with each of the `pivots` in turn. It leaves the block below and after them for [`add_pivot_columns`].
#[inline(always)]
fn eliminate(matrix: &mut [f64], n: usize, pivots: Range<usize>, exchanges: &mut [usize]) {
    for k in pivots.clone() {
        let column = &matrix[k * n..][..n];
        let row = (k + 1..n).fold(k, |best, i| if column[i].abs() > column[best].abs() { i } else { best });
        exchanges[k] = row;
        if row != k {
            matrix.chunks_exact_mut(n).for_each(|column| column.swap(k, row));
        }
        let (own, later) = matrix[k * n..].split_at_mut(n);
        let inverse = 1.0 / own[k];
        own[k] = inverse;
        own[k + 1..].iter_mut().for_each(|entry| *entry *= -inverse);
        for column in later.chunks_exact_mut(n).take(pivots.end - k - 1) {
            let factor = column[k];
            add_multiple(&mut column[k + 1..], factor, &own[k + 1..]);
        }
    }
    let (block, later) = matrix.split_at_mut(pivots.end * n);
    for column in later.chunks_exact_mut(n) {
        for k in pivots.clone() {
            let factor = column[k];
            add_multiple(&mut column[k + 1..pivots.end], factor, &block[k * n + k + 1..]);
        }
    }
}

impl Lu {
    pub fn new(most: usize) -> Result<Self, OutOfMemory> {
        let (factors, exchanges) = (Buffer::zeroed(most * most)?, try_filled(0, most)?);
        // Short columns would spend their time in the remainders of wide loops.
        Ok(Self { isa: Isa::widest(if most > BLOCK { MAX_LANES } else { 1 }), size: 0, factors, exchanges })
    }

    /// Factors the packed matrix that `fill` writes. Returns whether its determinant is positive.
    pub fn factor(&mut self, n: usize, fill: impl FnOnce(&mut [f64])) -> bool {
        self.size = n;
        fill(&mut self.factors[..n * n]);
        self.factor_in_place();
        let changes_sign = |k: usize| (self.exchanges[k] != k) != (self.factors[k * (n + 1)] < 0.0);
        let is_regular = (0..n).all(|k| self.factors[k * (n + 1)].is_finite());
        is_regular && (0..n).filter(|&k| changes_sign(k)).count().is_multiple_of(2)
    }

    fn factor_in_place(&mut self) {
        let (n, matrix) = (self.size, &mut self.factors[..self.size * self.size]);
        for first in (0..n).step_by(BLOCK) {
            let pivots = first..n.min(first + BLOCK);
            dispatch!(self.isa, |simd| eliminate(matrix, n, pivots.clone(), &mut self.exchanges));
            if pivots.end < n {
                with_token!(self.isa, |simd| add_pivot_columns(simd, matrix, n, pivots));
            }
        }
    }

    /// Overwrites `x` with the solution for it. That of a singular matrix is not finite.
    pub fn solve(&self, x: &mut [f64]) {
        let (n, x) = (self.size, &mut x[..self.size]);
        self.exchanges[..n].iter().enumerate().for_each(|(k, &row)| x.swap(k, row));
        dispatch!(self.isa, |simd| {
            for (k, column) in self.factors.chunks_exact(n).enumerate().take(n) {
                let factor = x[k];
                add_multiple(&mut x[k + 1..], factor, &column[k + 1..]);
            }
            for (k, column) in self.factors[..n * n].chunks_exact(n).enumerate().rev() {
                x[k] *= column[k];
                let factor = -x[k];
                add_multiple(&mut x[..k], factor, column);
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An upper triangle with the diagonal 2, 2, …, ±2, times a unit lower one, with its rows in reverse.
    #[test]
    fn solutions_and_signs_are_right_on_both_sides_of_a_block() {
        let mut lu = Lu::new(75).unwrap();
        for (n, last) in (1..=75).flat_map(|n| [(n, 2.0), (n, -2.0)]) {
            let off = |i: usize, j: usize| ((3 * i + j * j) as f64).sin() / (n as f64).sqrt();
            let diagonal = |i: usize| if i + 1 == n { last } else { 2.0 };
            let upper = |i, k| if i == k { diagonal(i) } else { off(i, k) };
            let lower = |k, j| if k == j { 1.0 } else { off(k, j) };
            let entry = |i: usize, j: usize| (j.max(n - 1 - i)..n).map(|k| upper(n - 1 - i, k) * lower(k, j)).sum();
            let is_positive = lu.factor(n, |matrix| (0..n * n).for_each(|k| matrix[k] = entry(k % n, k / n)));
            assert_eq!(is_positive, (last > 0.0) == (n / 2 % 2 == 0), "n = {n}");
            let mut x: Vec<f64> = (0..n).map(|i| (0..n).map(|j| entry(i, j) * j as f64).sum()).collect();
            lu.solve(&mut x);
            assert!(x.iter().enumerate().all(|(j, x)| (x - j as f64).abs() < 1e-11), "n = {n}: {x:?}");
        }
    }
}
