//! The places of a sparse matrix's entries, as a sorted list of rows for each column, or the other way round.

use qrflow_kernels::memory::{OutOfMemory, try_refill, try_with_capacity};
use std::ops::Range;

/// Takes a pair (list, index).
pub type Emit<'a> = &'a mut dyn FnMut(usize, usize);

#[derive(Default)]
pub struct Pattern {
    starts: Vec<usize>,
    indices: Vec<u32>,
}

impl Pattern {
    /// An empty pattern that can be [refilled](Self::refill) up to this size without allocating.
    pub fn with_capacity(lists: usize, entries: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { starts: try_with_capacity(lists + 1)?, indices: try_with_capacity(entries)? })
    }

    /// The pattern of the pairs that `pairs` emits, in any order and with any repeats. It is called twice.
    pub fn collect(lists: usize, pairs: impl FnMut(Emit)) -> Result<Self, OutOfMemory> {
        let mut pattern = Self::default();
        pattern.refill(lists, pairs).map(|()| pattern)
    }

    /// The same in place.
    pub fn refill(&mut self, lists: usize, mut pairs: impl FnMut(Emit)) -> Result<(), OutOfMemory> {
        let Self { starts, indices } = self;
        try_refill(starts, 0, lists + 1)?;
        pairs(&mut |list, _| starts[list + 1] += 1);
        (0..lists).for_each(|list| starts[list + 1] += starts[list]);
        try_refill(indices, 0, starts[lists])?;
        // Each start moves to the end of its list, and is then put back.
        pairs(&mut |list, index| {
            indices[starts[list]] = index as u32;
            starts[list] += 1;
        });
        // Each list is sorted, its repeats are dropped, and the gaps are closed.
        let (mut from, mut kept) = (0, 0);
        for start in &mut starts[..lists] {
            let end = std::mem::replace(start, kept);
            indices[from..end].sort_unstable();
            for k in from..end {
                if kept == *start || indices[kept - 1] != indices[k] {
                    indices[kept] = indices[k];
                    kept += 1;
                }
            }
            from = end;
        }
        starts[lists] = kept;
        indices.truncate(kept);
        Ok(())
    }

    pub fn lists(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    pub fn entries(&self) -> usize {
        self.indices.len()
    }

    /// The numbers of the entries of one list.
    #[inline(always)]
    pub fn range(&self, list: usize) -> Range<usize> {
        self.starts[list]..self.starts[list + 1]
    }

    /// The indices of the entries with these numbers.
    #[inline(always)]
    pub fn indices(&self, entries: Range<usize>) -> &[u32] {
        &self.indices[entries]
    }

    #[inline(always)]
    pub fn list(&self, list: usize) -> impl DoubleEndedIterator<Item = usize> + ExactSizeIterator + '_ {
        self.indices(self.range(list)).iter().map(|&index| index as usize)
    }

    /// The number and the index of each entry of one list.
    #[inline(always)]
    pub fn numbered(&self, list: usize) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.range(list).zip(self.list(list))
    }

    /// Emits every pair, in the order of the entries.
    pub fn each(&self, emit: Emit) {
        (0..self.lists()).for_each(|list| self.list(list).for_each(|index| emit(list, index)));
    }

    /// The number of the entry at this place, which must be in the pattern.
    pub fn find(&self, list: usize, index: usize) -> usize {
        self.starts[list] + self.indices(self.range(list)).partition_point(|&other| (other as usize) < index)
    }

    /// The pattern of a matrix of order `n` that has the same leading block.
    pub fn resized(&self, n: usize) -> Result<Self, OutOfMemory> {
        Self::collect(n, |emit| {
            (0..n.min(self.lists())).for_each(|j| self.list(j).filter(|&i| i < n).for_each(|i| emit(j, i)))
        })
    }

    pub fn duplicate(&self) -> Result<Self, OutOfMemory> {
        Self::collect(self.lists(), |emit| self.each(emit))
    }
}
