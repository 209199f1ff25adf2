//! Groups of columns that share no row, and so can share one product (Curtis, Powell and Reid, 1974).

use super::Pattern;
use qrflow_kernels::memory::{OutOfMemory, try_filled};

pub struct Colouring {
    /// The columns of each group.
    pub groups: Pattern,
    group_of: Vec<Option<u32>>,
    /// For each row, a bit for each group of this round that has an entry there.
    taken: Vec<u64>,
}

impl Colouring {
    /// Room for any pattern of at most `n` rows and columns.
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { groups: Pattern::with_capacity(n, n)?, group_of: try_filled(None, n)?, taken: try_filled(0, n)? })
    }

    /// Puts each column in the first group that has none of its rows. A round fills as many groups as a word has bits.
    pub fn colour(&mut self, pattern: &Pattern) -> Result<(), OutOfMemory> {
        let group_of = &mut self.group_of[..pattern.lists()];
        group_of.fill(None);
        let mut count = 0;
        while group_of.contains(&None) {
            let first = count;
            self.taken.fill(0);
            for (j, group) in group_of.iter_mut().enumerate().filter(|(_, group)| group.is_none()) {
                let open = pattern.list(j).fold(0, |taken, i| taken | self.taken[i]).trailing_ones();
                if open < u64::BITS {
                    pattern.list(j).for_each(|i| self.taken[i] |= 1 << open);
                    (*group, count) = (Some(first + open), count.max(first + open + 1));
                }
            }
        }
        let members = || group_of.iter().flatten().enumerate();
        self.groups.refill(count as usize, |emit| members().for_each(|(j, &group)| emit(group as usize, j)))
    }
}

impl Pattern {
    /// The columns of each group of a square pattern.
    pub fn groups(&self) -> Result<Self, OutOfMemory> {
        let mut colouring = Colouring::new(self.lists())?;
        colouring.colour(self).map(|()| colouring.groups)
    }
}
