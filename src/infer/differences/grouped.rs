//! What is the whole of a sparse A? Columns that share no row share a quotient, so a lattice costs a dozen evaluations
//! a product, however large p is.
//!
//! The pattern is the stated one, or else it is searched at each calibration. Other entries may become non-zero in between,
//! so each matrix is checked along one more direction, and is not used if it fails that check.

use super::{Around, Differences, GOLDEN_RATIO, Operands};
use crate::archive::{Archive, Outcome, in_range};
use crate::infer::sparsity::{Refinement, SparsityProbe};
use crate::infer::{NOISE_IN_DIFFERENCE, Operator, rounding_bound};
use crate::model::{Called, Instant, Stop};
use crate::sparse::Emit;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled};
use qrflow_kernels::simd::{MAX_LANES, Simd};
use qrflow_kernels::vectorised;

/// This bounds the storage at 32 directions, which is room for a stencil of 27 points.
const MOST_GROUPS: usize = 31;
/// The groups and the check must be at most half as many as the columns. A stencil of five points needs six.
const LEAST_COLUMNS: usize = 12;
/// Each product reads the whole n × n matrix, so that must be no larger than the stages of a step.
const MOST_ROWS_A_COLUMN: usize = 8;
/// A row of the check may miss by this fraction of its terms, beyond rounding. That allows for the truncation of the
/// quotients, and a link that is weaker still would hardly move an exponent.
const CHECK_TOLERANCE: f64 = 1e-8;
const BITS: usize = u64::BITS as usize;

pub struct Grouped {
    n: usize,
    /// For each column, a bit for each row that has ever been seen to depend on it.
    seen: Vec<u64>,
    probe: SparsityProbe,
    /// Between searches it holds the pattern of all that has been seen, and its groups.
    found: Refinement,
    /// The number of groups, or `None` once there are too many.
    groups: Option<usize>,
    /// The direction of the check and then that of each group, and their quotients, in padded columns.
    directions: Buffer,
    quotients: Buffer,
    /// What the check allows in each row.
    slack: Buffer,
    matrix: Buffer,
}

impl Grouped {
    pub fn suits(n: usize, p: usize) -> bool {
        p >= LEAST_COLUMNS && n <= MOST_ROWS_A_COLUMN * p
    }

    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let columns = || Buffer::zeroed((MOST_GROUPS + 1) * n.next_multiple_of(MAX_LANES));
        let mut grouped = Self {
            n,
            seen: try_filled(0, n * n.div_ceil(BITS))?,
            probe: SparsityProbe::new(n)?,
            found: Refinement::new(n, MOST_GROUPS * n)?,
            groups: None,
            directions: columns()?,
            quotients: columns()?,
            slack: Buffer::zeroed(n)?,
            matrix: Buffer::zeroed(n * n)?,
        };
        for (j, entry) in grouped.directions[..n].iter_mut().enumerate() {
            // The entries all differ and none is small, so an effect put down to the wrong column shows.
            let spread = (GOLDEN_RATIO * j as f64).fract() - 0.5;
            *entry = spread + 0.5f64.copysign(spread);
        }
        grouped.regroup();
        Ok(grouped)
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        let spare_bits = self.n.next_multiple_of(BITS) - self.n;
        for column in self.seen.chunks_exact_mut(self.n.div_ceil(BITS)) {
            column.iter_mut().try_for_each(|word| archive.word(word))?;
            in_range(column[column.len() - 1].leading_zeros() as usize >= spare_bits)?;
        }
        self.regroup();
        Ok(())
    }

    /// Groups the entries that have been seen, and lays out the direction of each group.
    fn regroup(&mut self) {
        let (n, words, ld) = (self.n, self.n.div_ceil(BITS), self.n.next_multiple_of(MAX_LANES));
        let Refinement { pattern, colouring, .. } = &mut self.found;
        let entries: usize = self.seen.iter().map(|rows| rows.count_ones() as usize).sum();
        let each_seen = |emit: Emit| {
            for (k, &word) in self.seen.iter().enumerate().filter(|(_, word)| **word != 0) {
                (0..BITS).filter(|bit| word >> bit & 1 == 1).for_each(|bit| emit(k / words, k % words * BITS + bit));
            }
        };
        let fits =
            entries <= MOST_GROUPS * n && pattern.refill(n, each_seen).and_then(|()| colouring.colour(pattern)).is_ok();
        self.groups = Some(colouring.groups.lists()).filter(|&groups| fits && groups <= MOST_GROUPS);
        if self.groups.is_some() {
            self.directions[ld..].fill(0.0);
            colouring.groups.each(&mut |group, j| self.directions[(group + 1) * ld + j] = 1.0);
        }
    }

    /// Its directions, if they are few enough to pay for `p` columns.
    fn frame(&self, p: usize) -> Option<Frame> {
        let directions = self.groups.map(|groups| groups + 1).filter(|directions| 2 * directions <= p)?;
        Some(Frame { n: self.n, p: directions, ld: self.n.next_multiple_of(MAX_LANES) })
    }

    /// Adds the entries at an accepted state, unless the matrix has proved too dense to pay for `p` columns.
    pub fn learn(&mut self, operator: &mut Operator, at: Instant, p: usize) -> Called {
        let is_uniform = operator.store.differences.as_mut().and_then(|found| found.uniform_increment(at.y)).is_some();
        if self.frame(p).is_none() || !is_uniform {
            return Ok(());
        }
        let (stated, words) = (operator.system.stated.sparsity.as_ref(), self.n.div_ceil(BITS));
        // The search has all the room that it needs, so only the model can stop it.
        let is_sparse = match stated {
            Some(_) => Ok(true),
            None => self.probe.refine(operator, at, &mut self.found, MOST_GROUPS * self.n).map_err(|_| Stop),
        };
        let mut see = |j: usize, i: usize| self.seen[j * words + i / BITS] |= 1 << (i % BITS);
        match is_sparse {
            Ok(true) => stated.unwrap_or(&self.found.pattern).each(&mut see),
            // A full row leaves no two columns in one group.
            Ok(false) => (0..self.n).for_each(|j| see(j, 0)),
            Err(Stop) => {}
        }
        self.regroup();
        is_sparse.map(drop)
    }

    /// The packed Jacobian, if it is cheaper than the quotients of `p` columns and passes its check.
    #[inline(never)]
    pub fn matrix<S: Simd>(
        &mut self,
        simd: S,
        differences: &mut Differences,
        near: &mut Around,
        p: usize,
    ) -> Called<Option<&[f64]>> {
        let Some(frame @ Frame { n, ld, .. }) = self.frame(p) else { return Ok(None) };
        let Some(delta) = differences.uniform_increment(near.at.y) else { return Ok(None) };
        vectorised!(simd, {
            let of = Operands { frame, x: &self.directions, z: &mut self.quotients };
            let f = differences.uniform_product(simd, near, delta, of)?;
            let (misses, quotients) = self.quotients[..frame.p * ld].split_at_mut(ld);
            // A central quotient divides the rounding of f by 2δ.
            let (slack, per_increment) = (&mut self.slack[..n], 0.5 / delta);
            slack.iter_mut().zip(f).for_each(|(slack, f)| *slack = rounding_bound(*f) * per_increment);
            let (share, errors) =
                (CHECK_TOLERANCE.max(differences.grain.error()), (frame.p as f64).sqrt() * per_increment);
            slack
                .iter_mut()
                .zip(&*differences.noise)
                .for_each(|(slack, noise)| *slack += NOISE_IN_DIFFERENCE * errors * noise);
            for quotients in quotients.chunks_exact(ld) {
                slack.iter_mut().zip(quotients).for_each(|(slack, term)| *slack += share * term.abs());
            }
            let (matrix, check) = (&mut self.matrix[..], &self.directions[..n]);
            for (group, quotients) in quotients.chunks_exact(ld).enumerate() {
                for j in self.found.colouring.groups.list(group) {
                    for i in self.found.pattern.list(j) {
                        matrix[i + j * n] = quotients[i];
                        misses[i] -= quotients[i] * check[j];
                    }
                }
            }
            let holds = misses.iter().zip(slack).fold(true, |holds, (miss, slack)| holds & (miss.abs() <= *slack));
            Ok(holds.then_some(&self.matrix[..]))
        })
    }
}
