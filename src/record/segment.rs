//! The factor R of one segment of a run, as diag(D) · U with U unit upper triangular.
//!
//! D may be far outside the range of doubles. It is read from the run's own growth, as a log and a
//! factor, so that a step of discrete QR costs no logarithm.

use super::Growth;
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled};

/// exp(`log`) · `factor`. The factor of a column that a map has annihilated is 0.
#[derive(Clone, Copy)]
pub struct Magnification {
    pub log: f64,
    pub factor: f64,
}

impl Magnification {
    pub fn ln(self) -> f64 {
        self.log + self.factor.ln()
    }

    /// The ratio of this stretch to `other`.
    #[inline]
    pub fn over(self, other: Self) -> f64 {
        let ratio = self.factor / other.factor;
        match () {
            () if self.factor == 0.0 => 0.0,
            () if self.log == other.log => ratio,
            () => (self.log - other.log + ratio.ln()).exp(),
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Start {
    sum: f64,
    compensation: f64,
    inverse_product: f64,
    lost_at: f64,
}

pub struct Segment {
    /// U, p × p and packed.
    pub unit: Buffer,
    starts: Vec<Start>,
    /// Scratch: the step's own unit triangle in the scale of D, and 1/Dᵢ in units of a later D.
    weights: Buffer,
    scales: Buffer,
}

impl Segment {
    pub fn new(growth: &Growth) -> Result<Self, OutOfMemory> {
        let p = growth.columns.len();
        let (starts, scales) = (try_filled(Start::default(), p)?, Buffer::zeroed(p)?);
        let mut segment = Self { unit: Buffer::zeroed(p * p)?, starts, weights: Buffer::zeroed(p * p)?, scales };
        segment.restart(growth);
        Ok(segment)
    }

    pub fn restart(&mut self, growth: &Growth) {
        for (j, (start, column)) in self.starts.iter_mut().zip(&growth.columns).enumerate() {
            let (sum, compensation, lost_at) = (column.sum, column.compensation, column.lost_at);
            *start = Start { sum, compensation, inverse_product: 1.0 / column.product, lost_at };
            let own = &mut self.unit[j * growth.columns.len()..][..=j];
            own.iter_mut().enumerate().for_each(|(i, entry)| *entry = f64::from(i == j));
        }
    }

    /// Dⱼ so far.
    #[inline]
    pub fn stretch(&self, growth: &Growth, j: usize) -> Magnification {
        let (start, column) = (self.starts[j], &growth.columns[j]);
        let factor = if column.lost_at == start.lost_at { column.product * start.inverse_product } else { 0.0 };
        Magnification { log: (column.sum - start.sum) + (column.compensation - start.compensation), factor }
    }

    /// Writes row `i` of DUz − z′ = 0, over the larger of Dᵢ and 1: the coefficients of z, and that of z′ᵢ.
    pub fn write_row(&self, growth: &Growth, i: usize, of_start: &mut [f64], of_end: &mut f64) {
        let (p, log) = (self.starts.len(), self.stretch(growth, i).ln());
        let (small, entries) = ((-log.abs()).exp(), self.unit[i..].iter().step_by(p));
        let (factor, divisor) = if log > 0.0 { (1.0, small) } else { (small, 1.0) };
        of_start.iter_mut().zip(entries).skip(i).for_each(|(to, entry)| *to = factor * entry);
        *of_end = -divisor;
    }

    /// U ← (diag(T) D)⁻¹ T D U for a `step` T, before its growth is recorded.
    pub(super) fn extend(&mut self, growth: &Growth, step: &[f64], is_flipped: impl Fn(usize) -> bool) {
        let p = self.starts.len();
        for k in 1..p {
            let sign = if is_flipped(k) == is_flipped(k - 1) { 1.0 } else { -1.0 };
            let ratio = sign * self.stretch(growth, k).over(self.stretch(growth, k - 1));
            let (diagonal, scales) = (step[(k - 1) * (p + 1)], &mut self.scales[..k]);
            scales[k - 1] = if diagonal == 0.0 { 0.0 } else { 1.0 / diagonal };
            for ((weight, scale), entry) in self.weights[k * p..].iter_mut().zip(scales).zip(&step[k * p..]) {
                *scale *= ratio;
                *weight = entry * *scale;
            }
        }
        for (j, column) in self.unit.chunks_exact_mut(p).enumerate() {
            for (k, weights) in self.weights.chunks_exact(p).enumerate().take(j + 1).skip(1) {
                let (above, own) = column.split_at_mut(k);
                above.iter_mut().zip(weights).for_each(|(entry, weight)| *entry += weight * own[0]);
            }
        }
    }
}
