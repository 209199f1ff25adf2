//! Which entries of A are not zero?
//!
//! The pattern is found by refinement. At first all columns are one block, on which every row may depend. Each block is
//! then split, and a product tells which of its parts each of those rows depends on. Blocks that share no row are
//! multiplied together, as one direction, so a stencil takes O(log n) products. The values are found in the same way.

use super::Operator;
use crate::error::Result;
use crate::frame::generic_weights;
use crate::model::{Called, Instant, StoppedAt};
use crate::sparse::{Colouring, Pattern};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_refill, try_with_capacity};

/// The parts of a block. The products of a stencil go as k / log k, so 2 and 4 cost the same, and 4 costs a dense
/// matrix less.
const PARTS: usize = 4;

/// The most entries of a matrix that counts as sparse: 200 in each column, or else a full one of order 600,
/// whose factoring takes about a tenth of a second.
pub fn most_entries(n: usize) -> usize {
    (600 * 600).max(200 * n)
}

/// The storage of a search, which allocates nothing as long as it has room.
pub struct Refinement {
    /// The rows that depend on each block. In the end the blocks are the columns.
    pub pattern: Pattern,
    /// The rows that may depend on each part of a block, and which of them do.
    parts: Pattern,
    responds: Vec<bool>,
    pub colouring: Colouring,
}

impl Refinement {
    /// Makes room for a search that gives up past this many `entries`.
    pub fn new(n: usize, entries: usize) -> Result<Self, OutOfMemory> {
        let pattern = || Pattern::with_capacity(n, PARTS * entries);
        let responds = try_with_capacity(PARTS * entries)?;
        Ok(Self { pattern: pattern()?, parts: pattern()?, responds, colouring: Colouring::new(n)? })
    }
}

/// Multiplies the Jacobian by directions that move chosen variables.
pub struct SparsityProbe {
    /// A direction that moves every variable by about its own scale, and by unlike amounts, so that no terms cancel.
    pub generic: Buffer,
    direction: Buffer,
    pub image: Buffer,
}

impl SparsityProbe {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { generic: Buffer::zeroed(n)?, direction: Buffer::zeroed(n)?, image: Buffer::zeroed(n)? })
    }

    /// Fits generic direction `number` to the state `y`.
    fn aim(&mut self, operator: &Operator, y: &[f64], number: usize) {
        generic_weights(number, &mut self.generic);
        if let Some(differences) = &operator.store.differences {
            (0..y.len()).for_each(|i| self.generic[i] *= differences.increment(i, y[i]));
        }
    }

    /// Writes a `generic` direction and its `image`. It is not the one that gives the values, which even a wrong
    /// pattern would reproduce.
    pub fn move_all(&mut self, operator: &mut Operator, at: Instant) -> Called {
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
    ) -> Called {
        let n = self.image.len();
        for group in 0..groups.lists() {
            self.direction.fill(0.0);
            for block in groups.list(group) {
                (block * width..n.min((block + 1) * width)).for_each(|j| self.direction[j] = self.generic[j]);
            }
            operator.packed_product(at, n, &self.direction, &mut self.image)?;
            operator.store.flush_noise(&mut self.image);
            for block in groups.list(group) {
                let weight = self.generic[block * width];
                pattern.numbered(block).for_each(|(entry, i)| found(entry, weight, self.image[i]));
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
    ) -> Called {
        if !operator.store.offers.matrix {
            self.aim(operator, at.y, 0);
            return self
                .each_entry(operator, at, (pattern, groups, 1), |entry, weight, image| values[entry] = image / weight);
        }
        let n = self.image.len();
        for (j, column) in operator.matrix(at, n)?.chunks_exact(n).enumerate() {
            pattern.numbered(j).for_each(|(entry, i)| values[entry] = column[i]);
        }
        Ok(())
    }

    /// The pattern that the model has stated, or else the one found here.
    pub fn first_pattern(&mut self, operator: &mut Operator, at: Instant) -> Result<Option<Pattern>> {
        match &operator.system.stated.sparsity {
            Some(stated) => Ok(Some(stated.duplicate()?)),
            None => self.find_pattern(operator, at),
        }
    }

    /// The entries that are not zero at this point, by columns. It is `None` if there are too many.
    pub fn find_pattern(&mut self, operator: &mut Operator, at: Instant) -> Result<Option<Pattern>> {
        let n = self.image.len();
        if operator.store.offers.matrix {
            let a = operator.matrix(at, n).at(at.t)?;
            let entries = || (0..n * n).filter(|&k| a[k] != 0.0);
            let is_sparse = entries().nth(most_entries(n)).is_none();
            return Ok(is_sparse
                .then(|| Pattern::collect(n, |emit| entries().for_each(|k| emit(k / n, k % n))))
                .transpose()?);
        }
        let mut refinement = Refinement::new(n, 0)?;
        Ok(self.refine(operator, at, &mut refinement, most_entries(n))?.then_some(refinement.pattern))
    }

    /// Finds the pattern from products. Returns false once it has more than `most` entries.
    pub fn refine(
        &mut self,
        operator: &mut Operator,
        at: Instant,
        found: &mut Refinement,
        most: usize,
    ) -> Result<bool> {
        let (n, Refinement { pattern, parts, responds, colouring }) = (self.image.len(), found);
        self.aim(operator, at.y, 0);
        pattern.refill(1, |emit| (0..n).for_each(|i| emit(0, i)))?;
        let levels = (n - 1).checked_ilog(PARTS).map_or(0, |log| log + 1);
        for width in (0..levels).rev().map(|level| PARTS.pow(level)) {
            let blocks = n.div_ceil(width);
            parts.refill(blocks, |emit| {
                (0..blocks).for_each(|block| pattern.list(block / PARTS).for_each(|i| emit(block, i)));
            })?;
            colouring.colour(parts)?;
            try_refill(responds, false, parts.entries())?;
            let note = |entry: usize, _, image: f64| responds[entry] = image != 0.0;
            self.each_entry(operator, at, (parts, &colouring.groups, width), note).at(at.t)?;
            pattern.refill(blocks, |emit| {
                for block in 0..blocks {
                    parts.numbered(block).filter(|&(entry, _)| responds[entry]).for_each(|(_, i)| emit(block, i));
                }
            })?;
            if pattern.entries() > most {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
