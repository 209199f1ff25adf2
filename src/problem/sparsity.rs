//! The Jacobian as a sparse matrix, from whichever form the user gave: its pattern, and then its values.
//!
//! Columns that share no row are multiplied together, as one direction. The pattern is found in the same way, by
//! refinement. At first all columns are one block, on which every row may depend. Each block is then split, and a
//! product tells which of its parts each of those rows depends on. A stencil takes O(log n) products.

use super::{Instant, Operator, Stop};
use crate::error::{Error, Result};
use crate::frame::generic_column;
use crate::sparse::Pattern;
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled};

/// The parts of a block. The products of a stencil go as k / log k, so 2 and 4 cost the same, and 4 costs a dense
/// matrix less.
const PARTS: usize = 4;

/// The most entries of a matrix that counts as sparse: 200 in each column, or else a full one of order 600,
/// whose factoring takes about a tenth of a second.
pub fn most_entries(n: usize) -> usize {
    (600 * 600).max(200 * n)
}

/// Multiplies the Jacobian by directions that move chosen variables.
pub struct Probe {
    /// A direction that moves every variable by about its own scale, and by unlike amounts, so that no terms cancel.
    pub generic: Buffer,
    direction: Buffer,
    pub image: Buffer,
}

impl Probe {
    pub fn new(n: usize) -> std::result::Result<Self, OutOfMemory> {
        Ok(Self { generic: Buffer::zeroed(n)?, direction: Buffer::zeroed(n)?, image: Buffer::zeroed(n)? })
    }

    /// Fits generic direction `number` to the state `y`.
    fn aim(&mut self, operator: &Operator, y: &[f64], number: usize) {
        generic_column(number, &mut self.generic);
        self.generic.iter_mut().for_each(|entry| *entry = (0.5 + 0.5 * entry.abs()).copysign(*entry));
        if let Some(differences) = &operator.store.differences {
            self.generic
                .iter_mut()
                .zip(y)
                .enumerate()
                .for_each(|(i, (entry, &y))| *entry *= differences.increment(i, y));
        }
    }

    /// Writes a `generic` direction and its `image`. It is not the one that gives the values, which even a wrong
    /// pattern would reproduce.
    pub fn move_all(&mut self, operator: &mut Operator, at: Instant) -> std::result::Result<(), Stop> {
        self.aim(operator, at.y, 1);
        operator.packed_product(at, self.image.len(), &self.generic, &mut self.image)
    }

    /// Probes a `pattern` whose columns are blocks of `width` variables. For each entry it hands `found` its number, the
    /// weight of its block's first variable, and the image in its row.
    fn each_entry(
        &mut self,
        operator: &mut Operator,
        at: Instant,
        (pattern, groups, width): (&Pattern, &Pattern, usize),
        mut found: impl FnMut(usize, f64, f64),
    ) -> std::result::Result<(), Stop> {
        let n = self.image.len();
        for group in 0..groups.lists() {
            self.direction.fill(0.0);
            for block in groups.list(group) {
                (block * width..n.min((block + 1) * width)).for_each(|j| self.direction[j] = self.generic[j]);
            }
            operator.packed_product(at, n, &self.direction, &mut self.image)?;
            for block in groups.list(group) {
                let weight = self.generic[block * width];
                pattern
                    .range(block)
                    .zip(pattern.list(block))
                    .for_each(|(entry, i)| found(entry, weight, self.image[i]));
            }
        }
        Ok(())
    }

    /// Writes the `values` of the entries of a `pattern`, whose columns are in these `groups`.
    pub fn evaluate(
        &mut self,
        operator: &mut Operator,
        at: Instant,
        (pattern, groups): (&Pattern, &Pattern),
        values: &mut [f64],
    ) -> std::result::Result<(), Stop> {
        if !operator.store.form.has_matrix() {
            self.aim(operator, at.y, 0);
            return self
                .each_entry(operator, at, (pattern, groups, 1), |entry, weight, image| values[entry] = image / weight);
        }
        let n = self.image.len();
        for (j, column) in operator.matrix(at, n)?.chunks_exact(n).enumerate() {
            pattern.range(j).zip(pattern.list(j)).for_each(|(entry, i)| values[entry] = column[i]);
        }
        Ok(())
    }

    /// The entries that are not zero at this point, by columns. It is `None` if there are too many.
    pub fn find_pattern(&mut self, operator: &mut Operator, at: Instant) -> Result<Option<Pattern>> {
        let (n, stopped) = (self.image.len(), |Stop| Error::Stopped { t: at.t });
        if operator.store.form.has_matrix() {
            let a = operator.matrix(at, n).map_err(stopped)?;
            let entries = || (0..n * n).filter(|&k| a[k] != 0.0);
            let is_sparse = entries().nth(most_entries(n)).is_none();
            return Ok(is_sparse
                .then(|| Pattern::collect(n, |emit| entries().for_each(|k| emit(k / n, k % n))))
                .transpose()?);
        }
        self.aim(operator, at.y, 0);
        let (mut pattern, mut width) = (Pattern::collect(1, |emit| (0..n).for_each(|i| emit(0, i)))?, 1);
        while width < n {
            width *= PARTS;
        }
        while width > 1 {
            width /= PARTS;
            let blocks = n.div_ceil(width);
            let parts = Pattern::collect(blocks, |emit| {
                (0..blocks).for_each(|block| pattern.list(block / PARTS).for_each(|i| emit(block, i)));
            })?;
            let mut responds = try_filled(false, parts.entries())?;
            self.each_entry(operator, at, (&parts, &parts.groups(n)?, width), |entry, _, image| {
                responds[entry] = image != 0.0
            })
            .map_err(stopped)?;
            pattern = Pattern::collect(blocks, |emit| {
                let mut responds = responds.iter();
                parts.each(&mut |block, i| {
                    responds.next().filter(|&&responds| responds).into_iter().for_each(|_| emit(block, i))
                });
            })?;
            if pattern.entries() > most_entries(n) {
                return Ok(None);
            }
        }
        Ok(Some(pattern))
    }
}
