//! An order of elimination that keeps the factors sparse: automatic nested dissection (George and Liu, 1978).
//!
//! A breadth-first sweep from the edge of a graph sorts it into levels. The middle level separates it, and is
//! eliminated last. A narrow graph, such as a chain or a ring, is eliminated in the reverse order of its sweep, which
//! gives a banded matrix.

use super::Pattern;
use qrflow_kernels::memory::{OutOfMemory, try_with_capacity};
use std::ops::Range;

/// A piece whose levels are no wider than this is left as a band. Its separators would save little.
const NARROW: usize = 12;
/// A variable with more than this times √n neighbours, such as a global one, is set aside until the end, since it
/// would put all the others in one level. The rule is that of AMD (Amestoy, Davis and Duff, 2004).
const HUB: f64 = 10.0;

struct Order<'a> {
    graph: &'a Pattern,
    /// The variable at each place, and the place of each variable.
    variables: Vec<u32>,
    places: Vec<u32>,
    /// The place at which each level of the last sweep begins, and then its end.
    levels: Vec<usize>,
}

impl Order<'_> {
    fn swap(&mut self, a: usize, b: usize) {
        self.variables.swap(a, b);
        self.places[self.variables[a] as usize] = a as u32;
        self.places[self.variables[b] as usize] = b as u32;
    }

    /// Moves to the front of `piece`, by levels, all that is connected to its first variable. Returns their end.
    fn sweep(&mut self, piece: Range<usize>) -> usize {
        let (mut level, mut end) = (piece.start..piece.start + 1, piece.start + 1);
        self.levels.clear();
        while !level.is_empty() {
            self.levels.push(level.start);
            for place in level.clone() {
                for neighbour in self.graph.list(self.variables[place] as usize) {
                    if (end..piece.end).contains(&(self.places[neighbour] as usize)) {
                        self.swap(end, self.places[neighbour] as usize);
                        end += 1;
                    }
                }
            }
            level = level.end..end;
        }
        self.levels.push(end);
        end
    }

    /// Orders the first connected part of `piece`, and returns the pieces that are left to do.
    fn dissect(&mut self, piece: Range<usize>) -> [Range<usize>; 3] {
        let (start, end) = (piece.start, self.sweep(piece.clone()));
        // The last variable that a sweep reaches lies at an edge.
        self.swap(start, end - 1);
        self.sweep(start..end);
        let (count, mut halves) = (self.levels.len() - 1, [0..0, 0..0]);
        if count < 3 || self.levels.windows(2).all(|level| level[1] - level[0] <= NARROW) {
            self.variables[start..end].reverse();
        } else {
            let middle = (self.levels.partition_point(|&level| level <= (start + end) / 2) - 1).clamp(1, count - 2);
            let (from, width) = (self.levels[middle], self.levels[middle + 1] - self.levels[middle]);
            self.variables[from..end].rotate_left(width);
            halves = [start..from, from..end - width];
        }
        (start..end).for_each(|place| self.places[self.variables[place] as usize] = place as u32);
        let [first, second] = halves;
        [end..piece.end, first, second]
    }
}

/// The variable at each place, and the place of each variable, for a symmetric `graph`.
pub fn elimination_order(graph: &Pattern) -> Result<[Vec<u32>; 2], OutOfMemory> {
    let n = graph.lists();
    let (mut variables, mut places) = (try_with_capacity(n)?, try_with_capacity(n)?);
    variables.extend(0..n as u32);
    places.extend(0..n as u32);
    let mut order = Order { graph, variables, places, levels: try_with_capacity(n + 1)? };
    let mut end = n;
    for hub in (0..n).filter(|&i| graph.range(i).len() as f64 > HUB * (n as f64).sqrt()) {
        end -= 1;
        order.swap(end, order.places[hub] as usize);
    }
    // The pieces do not overlap, so there are at most n.
    let mut pieces = try_with_capacity(n)?;
    pieces.extend((end > 0).then_some(0..end));
    while let Some(piece) = pieces.pop() {
        pieces.extend(order.dissect(piece).into_iter().filter(|piece| !piece.is_empty()));
    }
    Ok([order.variables, order.places])
}
