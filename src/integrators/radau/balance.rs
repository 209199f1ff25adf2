//! The natural sizes of a tangent's entries, from Osborne's balancing of A.
//!
//! Where A is badly scaled, as in the jump of a relaxation oscillator, a very small entry of Q drives a
//! large one. Its error must then be small against that entry's own size, and not just against 1.

use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// Only rough sizes are needed, so the balancing stops after this many sweeps. One is too few: a scale moves one link a sweep.
const SWEEPS: usize = 3;
/// An error is weighted by at most this, or rounding would fail the test.
const MOST_WEIGHT: f64 = 1e4;

pub struct Balance {
    /// The inverse of each row's size.
    weights: Buffer,
    scratch: Buffer,
}

impl Balance {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { weights: Buffer::zeroed(n)?, scratch: Buffer::zeroed(n)? })
    }

    pub fn fit(&mut self, a: &[f64]) {
        let (n, weights) = (self.weights.len(), &mut self.weights);
        // Couplings below the rates on the diagonal need no balancing, and a triangle would never end.
        let floor = a.iter().step_by(n + 1).map(|rate| rate.abs()).sum::<f64>() / n as f64 + f64::MIN_POSITIVE.sqrt();
        weights.fill(1.0);
        for i in (0..SWEEPS).flat_map(|_| 0..n) {
            let (mut row, mut column) = (floor, floor);
            for k in (0..n).filter(|&k| k != i) {
                let ratio = weights[i] / weights[k];
                (row, column) = (row + a[i + k * n].abs() * ratio, column + a[k + i * n].abs() / ratio);
            }
            weights[i] *= (column / row).sqrt().clamp(1.0 / MOST_WEIGHT, MOST_WEIGHT);
        }
    }

    /// The size of a change to column `i` of the n × n `basis`, given by its parts along the later columns.
    pub fn size(&mut self, basis: &[f64], i: usize, parts: &[f64]) -> f64 {
        let (n, plain) = (self.weights.len(), crate::numbers::largest(parts));
        self.scratch.fill(0.0);
        for (column, part) in basis[(i + 1) * n..].chunks_exact(n).zip(parts) {
            self.scratch.iter_mut().zip(column).for_each(|(change, entry)| *change += entry * part);
        }
        let weighted =
            |x: &[f64]| x.iter().zip(self.weights.iter()).fold(0.0f64, |size, (x, weight)| size.max(x.abs() * weight));
        (weighted(&self.scratch) / weighted(&basis[i * n..])).max(plain).min(MOST_WEIGHT * plain)
    }
}
