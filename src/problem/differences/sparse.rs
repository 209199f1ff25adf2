//! Differences of a sparse Jacobian, in which columns that share no row share a quotient (Curtis,
//! Powell and Reid, 1974). A lattice then costs a dozen evaluations a product, however large p is.
//!
//! Entries are looked for at each calibration. Others may become non-zero in between, so each matrix is checked along
//! one more direction, and is not used if it fails that check.

use super::{Differences, GOLDEN_RATIO};
use crate::archive::{Archive, Outcome, in_range};
use crate::problem::{CallTable, Instant, Stop, rounding_bound};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled, try_with_capacity};
use qrflow_kernels::simd::{MAX_LANES, Simd};
use qrflow_kernels::vectorised;

/// This bounds the storage at 32 directions, which is room for a stencil of 27 points.
const MOST_GROUPS: usize = 31;
/// The groups and the check must be at most half as many as the columns. A stencil of five points needs six.
const LEAST_COLUMNS: usize = 12;
/// Each product reads the whole n × n matrix, so that must be no larger than the stages of a step.
const MOST_ROWS_A_COLUMN: usize = 8;
/// A row of the check may miss by this fraction of its terms, beyond rounding. At 0,
/// `a_lattice_costs_few_evaluations` fails, and at 1, `links_that_wake_between_calibrations_are_not_missed`.
const CHECK_TOLERANCE: f64 = 1e-8;
const BITS: usize = u64::BITS as usize;

#[derive(Clone, Copy)]
struct Entry {
    row: u32,
    column: u32,
    group: u32,
}

pub struct Sparse {
    n: usize,
    /// For each column, a bit for each row that has ever been seen to depend on it.
    pattern: Vec<u64>,
    /// What follows from the pattern: the rows of each group, and every entry.
    group_rows: Vec<u64>,
    entries: Vec<Entry>,
    /// The number of groups, or `None` once there are too many.
    groups: Option<usize>,
    /// The direction of the check and then that of each group, and their quotients, in padded columns.
    directions: Buffer,
    quotients: Buffer,
    /// What the check allows in each row.
    slack: Buffer,
    matrix: Buffer,
}

impl Sparse {
    pub fn suits(n: usize, p: usize) -> bool {
        p >= LEAST_COLUMNS && n <= MOST_ROWS_A_COLUMN * p
    }

    /// The words of the pattern.
    pub fn words(n: usize) -> usize {
        n * n.div_ceil(BITS)
    }

    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let columns = || Buffer::zeroed((MOST_GROUPS + 1) * n.next_multiple_of(MAX_LANES));
        let mut sparse = Self {
            n,
            pattern: try_filled(0, Self::words(n))?,
            group_rows: try_filled(0, MOST_GROUPS * n.div_ceil(BITS))?,
            entries: try_with_capacity(MOST_GROUPS * n)?,
            groups: Some(0),
            directions: columns()?,
            quotients: columns()?,
            slack: Buffer::zeroed(n)?,
            matrix: Buffer::zeroed(n * n)?,
        };
        for (j, entry) in sparse.directions[..n].iter_mut().enumerate() {
            // The entries all differ and none is small, so an effect put down to the wrong column shows.
            let spread = (GOLDEN_RATIO * j as f64).fract() - 0.5;
            *entry = spread + 0.5f64.copysign(spread);
        }
        sparse.regroup();
        Ok(sparse)
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        let spare_bits = self.n.next_multiple_of(BITS) - self.n;
        for column in self.pattern.chunks_exact_mut(self.n.div_ceil(BITS)) {
            column.iter_mut().try_for_each(|word| archive.word(word))?;
            in_range(column[column.len() - 1].leading_zeros() as usize >= spare_bits)?;
        }
        self.regroup();
        Ok(())
    }

    /// Puts each column in the first group that has none of its rows.
    fn regroup(&mut self) {
        let (n, words, ld) = (self.n, self.n.div_ceil(BITS), self.n.next_multiple_of(MAX_LANES));
        self.group_rows.fill(0);
        self.directions[ld..].fill(0.0);
        self.entries.clear();
        self.groups = Some(0);
        for (j, rows) in self.pattern.chunks_exact(words).enumerate() {
            let is_apart = |taken: &[u64]| taken.iter().zip(rows).all(|(taken, rows)| taken & rows == 0);
            let Some(group) = self.group_rows.chunks_exact(words).position(is_apart) else {
                self.groups = None;
                return;
            };
            self.group_rows[group * words..].iter_mut().zip(rows).for_each(|(taken, rows)| *taken |= rows);
            (self.directions[(group + 1) * ld + j], self.groups) = (1.0, self.groups.max(Some(group + 1)));
            let entry = |i: usize| Entry { row: i as u32, column: j as u32, group: group as u32 };
            self.entries.extend((0..n).filter(|i| rows[i / BITS] >> (i % BITS) & 1 == 1).map(entry));
        }
    }

    /// Its directions, if they are few enough to pay for `p` columns.
    fn frame(&self, p: usize) -> Option<Frame> {
        let directions = self.groups.map(|groups| groups + 1).filter(|directions| 2 * directions <= p)?;
        Some(Frame { n: self.n, p: directions, ld: self.n.next_multiple_of(MAX_LANES) })
    }

    /// Moves each variable in turn, and notes the rows that change.
    pub fn learn(
        &mut self,
        differences: &mut Differences,
        model: &mut CallTable,
        at: Instant,
        p: usize,
    ) -> Result<(), Stop> {
        if self.frame(p).is_none() {
            return Ok(());
        }
        let Some(delta) = differences.uniform_increment(at.y) else { return Ok(()) };
        let Differences { shifted, backward: centre, scratch, .. } = differences;
        let (axis, moved) = scratch[..2 * self.n].split_at_mut(self.n);
        axis.fill(0.0);
        Differences::shifted_field(model, shifted, at, (axis, 0.0), centre)?;
        let mut outcome = Ok(());
        for (j, rows) in self.pattern.chunks_exact_mut(self.n.div_ceil(BITS)).enumerate() {
            axis[j] = 1.0;
            outcome = Differences::shifted_field(model, shifted, at, (axis, delta), moved);
            if outcome.is_err() {
                break;
            }
            axis[j] = 0.0;
            for (i, (moved, centre)) in moved.iter().zip(centre.iter()).enumerate() {
                rows[i / BITS] |= u64::from((moved - centre).abs() > 0.0) << (i % BITS);
            }
        }
        if self.pattern.iter().map(|rows| rows.count_ones() as usize).sum::<usize>() != self.entries.len() {
            self.regroup();
        }
        outcome
    }

    /// The packed Jacobian, if it is cheaper than the quotients of `p` columns and passes its check.
    #[inline(never)]
    pub fn matrix<S: Simd>(
        &mut self,
        simd: S,
        (differences, model): (&mut Differences, &mut CallTable),
        at: Instant,
        p: usize,
    ) -> Result<Option<&[f64]>, Stop> {
        let Some(frame @ Frame { n, ld, .. }) = self.frame(p) else { return Ok(None) };
        let Some(delta) = differences.uniform_increment(at.y) else { return Ok(None) };
        vectorised!(simd, {
            let f = differences.uniform_product(
                simd,
                model,
                (at, delta),
                frame,
                (&self.directions, &mut self.quotients),
            )?;
            let (misses, quotients) = self.quotients[..frame.p * ld].split_at_mut(ld);
            // A central quotient divides the rounding of f by 2δ.
            let (slack, per_increment) = (&mut self.slack[..n], 0.5 / delta);
            slack.iter_mut().zip(f).for_each(|(slack, f)| *slack = rounding_bound(*f) * per_increment);
            for quotients in quotients.chunks_exact(ld) {
                slack
                    .iter_mut()
                    .zip(quotients)
                    .for_each(|(slack, quotient)| *slack += CHECK_TOLERANCE * quotient.abs());
            }
            let (matrix, check) = (&mut self.matrix[..], &self.directions[..n]);
            for entry in &self.entries {
                let (i, j) = (entry.row as usize, entry.column as usize);
                let quotient = quotients[i + entry.group as usize * ld];
                matrix[i + j * n] = quotient;
                misses[i] -= quotient * check[j];
            }
            let holds = misses.iter().zip(slack).fold(true, |holds, (miss, slack)| holds & (miss.abs() <= *slack));
            Ok(holds.then_some(&self.matrix[..]))
        })
    }
}
