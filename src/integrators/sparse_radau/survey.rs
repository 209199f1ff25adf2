//! What the sparse Radau would cost on a system, found without building its factors.
//!
//! The factors of a rod are as sparse as its Jacobian, and those of a random network are nearly full. Only the pattern
//! tells which it is.

use super::candidate::{factoring, solves, surcharge};
use crate::error::{Error, Result};
use crate::infer::{Operator, SparsityProbe};
use crate::integrators::candidate::Survey;
use crate::model::Instant;
use crate::sparse::{Pattern, elimination_order};
use crate::task::Task;
use qrflow_kernels::memory::{OutOfMemory, try_filled};

/// Fails if the Jacobian has too many entries to count as sparse.
pub fn survey(task: Task, operator: &mut Operator, at: Instant) -> Result<Survey> {
    let pattern = SparsityProbe::new(task.n)?.first_pattern(operator, at)?.ok_or(Error::TooDense)?;
    let counts = column_counts(&pattern)?;
    let entries = counts.iter().map(|&count| 2.0 * count as f64 - 1.0).sum();
    let operations = counts.iter().map(|&count| (count as f64).powi(2)).sum();
    let solves = solves(task.offers.field, task.p);
    let surcharge = surcharge(solves, &pattern, pattern.groups()?.lists(), entries, operations);
    Ok(Survey { pattern, surcharge, factoring: factoring(entries, operations) })
}

/// The entries in each column of L, with its diagonal. The time goes with the entries of J, however full L is
/// (Gilbert, Ng and Peyton, 1994).
fn column_counts(columns: &Pattern) -> Result<Vec<i64>, OutOfMemory> {
    let n = columns.lists();
    let graph = Pattern::collect(n, |emit| {
        columns.each(&mut |j, i| [(i, j), (j, i)].into_iter().for_each(|(i, j)| emit(i, j)));
    })?;
    let [variables, places] = elimination_order(&graph)?;
    let neighbours = |k: usize| graph.list(variables[k] as usize).map(|j| places[j] as usize);
    // This is the elimination tree, with n above its roots.
    let (mut parents, mut joined) = (try_filled(n, n)?, Forest::new(n + 1)?);
    for i in 0..n {
        for k in neighbours(i).filter(|&k| k < i) {
            let root = joined.root(k);
            if root != i {
                (parents[root], joined.0[root]) = (i, i);
            }
        }
    }
    // Row i of L has the paths from its own entries up to i. Each path adds 1 where it starts, and takes 1 away where it
    // meets the one before. A column's count is then the sum over its subtree.
    let (mut counts, mut last_start, mut joined) = (try_filled(0, n + 1)?, try_filled(None, n)?, Forest::new(n + 1)?);
    for k in postorder(&parents)? {
        for i in neighbours(k).filter(|&i| i > k).chain([k]) {
            counts[k] += 1;
            if let Some(start) = last_start[i].replace(k) {
                counts[joined.root(start)] -= 1;
            }
        }
        counts[parents[k]] += counts[k] - 1;
        joined.0[k] = parents[k];
    }
    counts.truncate(n);
    Ok(counts)
}

/// The nodes of a tree, each straight after its descendants. A parent has a higher number than its children.
fn postorder(parents: &[usize]) -> Result<Vec<usize>, OutOfMemory> {
    let n = parents.len();
    let (mut sizes, mut next_free, mut order) = (try_filled(1, n + 1)?, try_filled(0, n + 1)?, try_filled(0, n)?);
    (0..n).for_each(|k| sizes[parents[k]] += sizes[k]);
    for k in (0..n).rev() {
        next_free[k] = next_free[parents[k]];
        next_free[parents[k]] += sizes[k];
        order[next_free[k] + sizes[k] - 1] = k;
    }
    Ok(order)
}

/// Disjoint sets. Each node holds one that is nearer to its root.
struct Forest(Vec<usize>);

impl Forest {
    fn new(nodes: usize) -> Result<Self, OutOfMemory> {
        let mut links = try_filled(0, nodes)?;
        links.iter_mut().enumerate().for_each(|(k, link)| *link = k);
        Ok(Self(links))
    }

    fn root(&mut self, mut k: usize) -> usize {
        while self.0[k] != k {
            self.0[k] = self.0[self.0[k]];
            k = self.0[k];
        }
        k
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sparse::ShiftedLu;

    #[test]
    fn the_counts_are_those_of_the_factors() {
        let links: [fn(usize) -> [usize; 2]; 4] =
            [|j| [j, j], |j| [j + 1, j + 20], |j| [j * j, 7 * j + 3], |j| [0, j / 5 * 5]];
        for (links, n) in links.into_iter().flat_map(|links| [1, 7, 400].map(|n| (links, n))) {
            let columns =
                Pattern::collect(n, |emit| (0..n).for_each(|j| links(j).into_iter().for_each(|i| emit(j, i % n))));
            let columns = columns.unwrap();
            let (counts, lu) = (column_counts(&columns).unwrap(), ShiftedLu::new(&columns).unwrap().unwrap());
            assert_eq!(counts.iter().map(|count| 2 * count - 1).sum::<i64>(), lu.entries() as i64);
            assert_eq!(counts.iter().map(|count| count * count).sum::<i64>(), lu.operations as i64);
        }
    }
}
