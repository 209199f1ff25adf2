//! The eigenvalues of D U W, for a diagonal D that may be far outside the range of doubles, a unit
//! upper triangular U, and a W that is nearly block diagonal.
//!
//! An eigenvalue routine loses whatever is below the rounding of the largest. So it is given only blocks within which
//! the entries of D are of similar size. Steps of the QR algorithm, which respect the grading, first reduce W to such
//! blocks.

use crate::dense::{complex_eigenvalues, eigenvalues};
use crate::error::Result;
use crate::frame::{factor, generic_column};
use crate::numbers::largest;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::{Buffer, try_filled, try_with_capacity};
use qrflow_kernels::simd::{Isa, Portable};
use std::ops::Range;

/// The logs of D in a block that goes to the eigenvalue routine differ by at most this, so its least
/// eigenvalue is good to about e⁸ ε, or 1e-12.
const LIKE_SIZE: f64 = 8.0;
/// In a block that takes a step of the QR algorithm they differ by at most this. Squares of its entries
/// then lie within e^±500, and doubles reach e^±708.
const WITHIN_DOUBLES: f64 = 500.0;
/// W gathers this much rounding over a period of some hundred steps, so a smaller coupling is none.
const ROUNDING: f64 = 100.0 * f64::EPSILON;
/// In a block of k columns that is not of like size, some neighbours differ by 8/k in their logs. Their
/// coupling falls to [`ROUNDING`] in about 4k steps, so this limit serves 750 columns.
const MOST_STEPS: usize = 3000;

/// exp(`log` + i `phase`).
#[derive(Clone, Copy, Default)]
pub struct Multiplier {
    pub log: f64,
    pub phase: f64,
    /// How far the rounding of W moves `log`, which is far for a multiplier that is nearly defective.
    pub sensitivity: f64,
}

/// A square block of the problem, with packed matrices.
pub struct Product {
    pub logs: Buffer,
    pub unit: Buffer,
    pub w: Buffer,
    /// With 2 the matrices are real forms. Each of their multipliers is then given twice, and its conjugate is not.
    pub parts: usize,
}

/// The block of a packed `size` × `size` matrix.
pub fn block(matrix: &[f64], size: usize, range: Range<usize>) -> Result<Buffer> {
    let mut block = Buffer::zeroed(range.len() * range.len())?;
    for (to, from) in block.chunks_exact_mut(range.len().max(1)).zip(matrix.chunks_exact(size).skip(range.start)) {
        to.copy_from_slice(&from[range.clone()]);
    }
    Ok(block)
}

impl Product {
    pub fn block(&self, range: Range<usize>) -> Result<Self> {
        let (size, logs) = (self.logs.len(), Buffer::copy_of(&self.logs[range.clone()])?);
        Ok(Self {
            logs,
            unit: block(&self.unit, size, range.clone())?,
            w: block(&self.w, size, range)?,
            parts: self.parts,
        })
    }

    /// The largest entry of W that a cut before row and column `k` leaves out.
    pub fn coupling(&self, k: usize) -> f64 {
        self.w.chunks_exact(self.logs.len()).take(k).fold(0.0, |most, column| most.max(largest(&column[k..])))
    }

    /// D U W over exp(`middle`).
    fn multiply_out(&self, middle: f64, out: &mut [f64]) {
        let size = self.logs.len();
        out.fill(0.0);
        for (out, w) in out.chunks_exact_mut(size).zip(self.w.chunks_exact(size)) {
            for (k, (unit, w)) in self.unit.chunks_exact(size).zip(w).enumerate() {
                out.iter_mut().zip(&unit[..=k]).for_each(|(out, u)| *out += u * w);
            }
            out.iter_mut().zip(self.logs.iter()).for_each(|(out, log)| *out *= (log - middle).exp());
        }
    }

    /// The least and the greatest log of D.
    fn range_of_logs(&self) -> (f64, f64) {
        self.logs.iter().fold((f64::MAX, f64::MIN), |(least, most), &log| (least.min(log), most.max(log)))
    }

    /// A step of the QR algorithm: D U W = QR, and RQ has the same eigenvalues.
    fn step(&mut self, middle: f64, scratch: &mut [f64]) {
        let size = self.logs.len();
        self.multiply_out(middle, scratch);
        factor(Isa::Portable(Portable), None, Frame { n: size, p: size, ld: size }, scratch, &mut self.unit);
        self.w.copy_from_slice(scratch);
        for i in 0..size {
            let diagonal = self.unit[i * (size + 1)];
            self.logs[i] = middle + diagonal.ln();
            self.unit.iter_mut().skip(i).step_by(size).for_each(|entry| *entry /= diagonal);
        }
    }

    /// Takes steps until the block can be cut, and returns where; or `None` once its D is of like size.
    fn find_cut(&mut self, scratch: &mut [f64]) -> Option<usize> {
        for step in 0.. {
            let (least, most) = self.range_of_logs();
            if most - least <= LIKE_SIZE || !self.logs.iter().all(|log| log.is_finite()) {
                break;
            }
            let cuts = (self.parts..self.logs.len()).step_by(self.parts);
            let cut = cuts.min_by(|&a, &b| self.coupling(a).total_cmp(&self.coupling(b)))?;
            if self.coupling(cut) <= ROUNDING || most - least > WITHIN_DOUBLES || step == MOST_STEPS {
                return Some(cut);
            }
            self.step(0.5 * (least + most), scratch);
        }
        None
    }

    /// Writes the eigenvalues, in no order. Returns the largest coupling that had to be left out.
    pub fn solve(self, found: &mut [Multiplier]) -> Result<f64> {
        let (size, mut left_out) = (self.logs.len(), 0.0f64);
        let (mut scratch, mut blocks) = (Buffer::zeroed(size * size)?, try_with_capacity(size)?);
        let (mut disturbed, mut done) = (try_filled(Multiplier::default(), size)?, 0);
        // The blocks wait in a list, as a recursion's depth could be the number of columns.
        blocks.push(self);
        while let Some(mut block) = blocks.pop() {
            let size = block.logs.len();
            let matrix = &mut scratch[..size * size];
            if let Some(cut) = block.find_cut(matrix) {
                left_out = left_out.max(block.coupling(cut));
                blocks.extend([block.block(cut..size)?, block.block(0..cut)?]);
                continue;
            }
            let (found, disturbed) = (&mut found[done..done + size], &mut disturbed[..size]);
            let exist = block.solve_directly(matrix, found)?;
            generic_column(0, matrix);
            block.w.iter_mut().zip(&*matrix).for_each(|(w, generic)| *w += ROUNDING * generic);
            if !(exist && block.solve_directly(matrix, disturbed)?) {
                return Ok(f64::INFINITY);
            }
            found.iter_mut().zip(disturbed).for_each(|(own, other)| own.sensitivity = (own.log - other.log).abs());
            done += size;
        }
        Ok(left_out)
    }

    /// Writes the eigenvalues of a block whose D is of like size, in ascending order. Returns whether it could.
    fn solve_directly(&self, scratch: &mut [f64], found: &mut [Multiplier]) -> Result<bool> {
        let ((least, most), mut places) = (self.range_of_logs(), found.iter_mut());
        let middle = 0.5 * (least + most);
        self.multiply_out(middle, scratch);
        let take = |re: f64, im: f64| {
            let multiplier = Multiplier { log: middle + re.hypot(im).ln(), phase: im.atan2(re), sensitivity: 0.0 };
            places.by_ref().take(self.parts).for_each(|place| *place = multiplier)
        };
        let size = self.logs.len();
        let exist =
            if self.parts == 1 { eigenvalues(scratch, size, take) } else { complex_eigenvalues(scratch, size, take) }?;
        found.sort_unstable_by(|a, b| a.log.total_cmp(&b.log));
        Ok(exist)
    }
}
