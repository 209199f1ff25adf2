//! The LU factors of σ − hJ for one real and one complex shift σ, with a sparse J.
//!
//! Both have the same pattern, so they are factored and applied in one pass, and several right-hand sides fill the
//! lanes of a register. The pattern is that of the Cholesky factor of J + Jᵀ (Davis, *Direct Methods for Sparse Linear
//! Systems*, chapter 4), and is found once. There is no pivoting: the factors only steer an iteration, which notices
//! if they are poor, and a shorter step makes the diagonal dominant.

use super::Pattern;
use super::ordering::elimination_order;
use super::pattern::Emit;
use qrflow_kernels::memory::{OutOfMemory, try_filled, try_with_capacity};
use qrflow_kernels::simd::{Simd, Vector};
use std::ops::Range;

/// A number of the real system, and then the two parts of one of the complex system.
pub type Shifted<T = f64> = [T; 3];

/// The factors may have this many entries, which take 3.8 GB.
const MOST_ENTRIES: usize = 1 << 27;
/// A long row is summed in this many chains, since each term of one chain waits eight cycles for the last. They fill 9 of AVX2's 16 registers.
const CHAINS: usize = 3;

#[inline(always)]
fn times(a: Shifted, b: Shifted) -> Shifted {
    [a[0] * b[0], a[1] * b[1] - a[2] * b[2], a[1] * b[2] + a[2] * b[1]]
}

pub struct ShiftedLu {
    /// The variable of each row.
    variables: Vec<u32>,
    /// The factors by rows, and the number of each row's diagonal entry.
    pattern: Pattern,
    diagonals: Vec<usize>,
    /// Each row is divided by its pivot, whose reciprocal stands on the diagonal.
    values: Vec<Shifted>,
    /// Where each entry of J goes.
    slots: Vec<u32>,
    /// A row while it is eliminated.
    row: Vec<Shifted>,
    /// The multiplications of a factoring, for each shift.
    pub operations: f64,
}

/// Emits the entries (i, k) of L below its diagonal. Row i has the paths in the elimination tree from its own entries.
fn lower_entries(graph: &Pattern, order: &[Vec<u32>; 2], [parents, marks]: &mut [Vec<usize>; 2], emit: Emit) {
    let ([variables, places], mut count) = (order, 0);
    parents.fill(usize::MAX);
    for (i, &variable) in variables.iter().enumerate() {
        marks[i] = i;
        for mut k in graph.list(variable as usize).map(|j| places[j] as usize).filter(|&k| k < i) {
            while marks[k] != i {
                emit(i, k);
                (marks[k], parents[k], count) = (i, parents[k].min(i), count + 2);
                k = parents[k];
            }
        }
        if count > MOST_ENTRIES {
            return;
        }
    }
}

impl ShiftedLu {
    /// For a matrix with this pattern of `columns`. It is `None` if the factors would be too large.
    pub fn new(columns: &Pattern) -> Result<Option<Self>, OutOfMemory> {
        let n = columns.lists();
        let both_ways = |emit: Emit, i: usize, j: usize| [(i, j), (j, i)].into_iter().for_each(|(i, j)| emit(i, j));
        let graph = Pattern::collect(n, |emit| columns.each(&mut |j, i| both_ways(emit, i, j)))?;
        let (order, mut tree, mut count) = (elimination_order(&graph)?, [try_filled(0, n)?, try_filled(0, n)?], 0);
        lower_entries(&graph, &order, &mut tree, &mut |_, _| count += 2);
        if count > MOST_ENTRIES {
            return Ok(None);
        }
        let pattern = Pattern::collect(n, |emit| {
            (0..n).for_each(|i| emit(i, i));
            lower_entries(&graph, &order, &mut tree, &mut |i, k| both_ways(emit, i, k));
        })?;
        let [variables, places] = order;
        let (mut diagonals, mut slots) = (try_with_capacity(n)?, try_with_capacity(columns.entries())?);
        diagonals.extend((0..n).map(|i| pattern.find(i, i)));
        columns.each(&mut |j, i| slots.push(pattern.find(places[i] as usize, places[j] as usize) as u32));
        Ok(Some(Self {
            operations: (0..n).map(|i| ((pattern.range(i).end - diagonals[i]) as f64).powi(2)).sum(),
            values: try_filled([0.0; 3], pattern.entries())?,
            row: try_filled([0.0; 3], n)?,
            variables,
            pattern,
            diagonals,
            slots,
        }))
    }

    pub fn entries(&self) -> usize {
        self.values.len()
    }

    /// Factors `shifts` − h `jacobian`. If both are regular, it returns the number of negative real pivots.
    pub fn factor(&mut self, shifts: Shifted, h: f64, jacobian: &[f64]) -> Option<usize> {
        let Self { pattern, diagonals, values, row, .. } = self;
        values.fill([0.0; 3]);
        self.slots.iter().zip(jacobian).for_each(|(&slot, a)| values[slot as usize] = [-h * a, -h * a, 0.0]);
        let (mut is_regular, mut negative) = (true, 0);
        for (i, &diagonal) in diagonals.iter().enumerate() {
            let own = pattern.range(i);
            (0..3).for_each(|part| values[diagonal][part] += shifts[part]);
            pattern.list(i).zip(&values[own.clone()]).for_each(|(j, value)| row[j] = *value);
            for &k in pattern.indices(own.start..diagonal) {
                let (multiplier, upper) = (row[k as usize], diagonals[k as usize] + 1..pattern.range(k as usize).end);
                for (&j, &value) in pattern.indices(upper.clone()).iter().zip(&values[upper]) {
                    let (entry, product) = (&mut row[j as usize], times(multiplier, value));
                    *entry = [entry[0] - product[0], entry[1] - product[1], entry[2] - product[2]];
                }
            }
            let [pivot, real, imaginary] = row[i];
            let per_square = 1.0 / (real * real + imaginary * imaginary);
            let inverse = [1.0 / pivot, real * per_square, -imaginary * per_square];
            is_regular &= (inverse[0] + inverse[1] + inverse[2]).is_finite();
            negative += usize::from(pivot < 0.0);
            pattern.list(i).zip(&mut values[own]).for_each(|(j, value)| *value = times(row[j], inverse));
            values[diagonal] = inverse;
        }
        is_regular.then_some(negative)
    }

    /// `x` less the product of an `entry` with the solution of its column `k`.
    #[inline(always)]
    fn less_term<S: Simd, const COMPLEX: bool>(
        simd: S,
        solution: &[f64],
        (k, entry): (u32, &Shifted),
        mut x: Shifted<S::V>,
    ) -> Shifted<S::V> {
        let known = Self::get::<S, COMPLEX>(simd, solution, k as usize);
        x[0] = known[0].neg_mul_add(simd.splat(entry[0]), x[0]);
        if COMPLEX {
            let (real, imaginary) = (simd.splat(entry[1]), simd.splat(entry[2]));
            x[1] = known[2].mul_add(imaginary, known[1].neg_mul_add(real, x[1]));
            x[2] = known[2].neg_mul_add(real, known[1].neg_mul_add(imaginary, x[2]));
        }
        x
    }

    /// `x` less the products of a row's `entries` with the solution so far. The nearest row has only just been found,
    /// so it comes last, which for `UPPER` entries means backwards.
    #[inline(always)]
    fn substitute<S: Simd, const COMPLEX: bool, const UPPER: bool>(
        &self,
        simd: S,
        solution: &[f64],
        entries: Range<usize>,
        mut x: Shifted<S::V>,
    ) -> Shifted<S::V> {
        let (columns, values) = (self.pattern.indices(entries.clone()), &self.values[entries]);
        let (count, mut done) = (columns.len(), 0);
        let term = |k: usize| {
            let k = if UPPER { count - 1 - k } else { k };
            (columns[k], &values[k])
        };
        // A shorter row would spend the gain on adding up the chains. The nearest entry is always left for the end.
        if count > 2 * CHAINS {
            let mut sums = [[simd.zero(); 3]; CHAINS];
            while done + CHAINS < count {
                for (k, sum) in sums.iter_mut().enumerate() {
                    *sum = Self::less_term::<S, COMPLEX>(simd, solution, term(done + k), *sum);
                }
                done += CHAINS;
            }
            for sum in sums {
                x = [x[0] + sum[0], x[1] + sum[1], x[2] + sum[2]];
            }
        }
        for k in done..count {
            x = Self::less_term::<S, COMPLEX>(simd, solution, term(k), x);
        }
        x
    }

    #[inline(always)]
    fn get<S: Simd, const COMPLEX: bool>(simd: S, solution: &[f64], i: usize) -> Shifted<S::V> {
        if !COMPLEX {
            return [simd.get(solution, i * S::LANES); 3];
        }
        let row = &solution[3 * S::LANES * i..][..3 * S::LANES];
        [simd.get(row, 0), simd.get(row, S::LANES), simd.get(row, 2 * S::LANES)]
    }

    #[inline(always)]
    fn put<S: Simd, const COMPLEX: bool>(simd: S, solution: &mut [f64], i: usize, x: Shifted<S::V>) {
        let parts = if COMPLEX { 3 } else { 1 };
        let row = &mut solution[parts * S::LANES * i..][..parts * S::LANES];
        for (part, x) in x.into_iter().enumerate().take(parts) {
            simd.put(row, part * S::LANES, x);
        }
    }

    /// Solves the real system, and the `COMPLEX` one if asked, for a right-hand side in each lane. `read` gives those
    /// of a variable from the caller's `data`, and `write` takes its solutions once all have been read. `solution` is scratch for three registers a variable.
    #[inline(always)]
    pub fn solve<S: Simd, const COMPLEX: bool>(
        &self,
        simd: S,
        (data, solution): (&mut [f64], &mut [f64]),
        read: impl Fn(&[f64], usize) -> Shifted<S::V>,
        write: impl Fn(&mut [f64], usize, Shifted<S::V>),
    ) {
        let (pattern, values) = (&self.pattern, &self.values[..]);
        for (i, (&variable, &diagonal)) in self.variables.iter().zip(&self.diagonals).enumerate() {
            let (b, inverse, lower) =
                (read(data, variable as usize), values[diagonal], pattern.range(i).start..diagonal);
            let (real, imaginary) = (simd.splat(inverse[1]), simd.splat(inverse[2]));
            let x = [
                b[0] * simd.splat(inverse[0]),
                b[2].neg_mul_add(imaginary, b[1] * real),
                b[2].mul_add(real, b[1] * imaginary),
            ];
            let x = self.substitute::<S, COMPLEX, false>(simd, solution, lower, x);
            Self::put::<S, COMPLEX>(simd, solution, i, x);
        }
        for (i, (&variable, &diagonal)) in self.variables.iter().zip(&self.diagonals).enumerate().rev() {
            let (x, upper) = (Self::get::<S, COMPLEX>(simd, solution, i), diagonal + 1..pattern.range(i).end);
            let x = self.substitute::<S, COMPLEX, true>(simd, solution, upper, x);
            Self::put::<S, COMPLEX>(simd, solution, i, x);
            write(data, variable as usize, x);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use qrflow_kernels::simd::Portable;

    fn grid(width: usize, height: usize, hub: bool) -> Pattern {
        let n = width * height;
        let links = |j: usize| [j, (j + 1) % width + j / width * width, (j + width) % n, if hub { 0 } else { j }];
        Pattern::collect(n, |emit| (0..n).for_each(|j| links(j).into_iter().for_each(|i| emit(j, i)))).unwrap()
    }

    #[test]
    fn both_systems_are_solved_on_rings_tori_and_stars() {
        for columns in [grid(1, 1, false), grid(50, 1, false), grid(31, 29, false), grid(400, 1, true)] {
            let (n, mut lu) = (columns.lists(), ShiftedLu::new(&columns).unwrap().unwrap());
            let values: Vec<f64> = (0..columns.entries()).map(|k| ((k * k) as f64).sin()).collect();
            assert_eq!(lu.factor([5.0, 3.0, 4.0], 0.1, &values), Some(0));
            let x: Vec<Shifted> = (0..n).map(|i| [1.0, 2.0, 3.0].map(|k| (k * i as f64).cos())).collect();
            let (mut b, mut entries) =
                (x.iter().map(|&x| times([5.0, 3.0, 4.0], x)).collect::<Vec<_>>(), values.iter());
            columns.each(&mut |j, i| {
                let a = entries.next().unwrap();
                (0..3).for_each(|part| b[i][part] -= 0.1 * a * x[j][part]);
            });
            lu.solve::<_, true>(
                Portable,
                (b.as_flattened_mut(), &mut vec![0.0; 3 * 8 * n]),
                |b, i| [0, 1, 2].map(|part| Portable.splat(b[3 * i + part])),
                |b, i, x| (0..3).for_each(|part| b[3 * i + part] = x[part].largest()),
            );
            assert!(b.as_flattened().iter().zip(x.as_flattened()).all(|(b, x)| (b - x).abs() < 1e-13), "n = {n}");
        }
    }

    #[test]
    fn a_ring_stays_a_band_and_a_torus_is_dissected() {
        let entries = |columns: Pattern| ShiftedLu::new(&columns).unwrap().unwrap().entries() / columns.lists();
        assert!(entries(grid(5000, 1, false)) <= 5);
        assert!(entries(grid(5000, 1, true)) <= 7);
        // Its narrowest band has 400 entries in a row.
        assert!(entries(grid(100, 100, false)) <= 100);
    }
}
