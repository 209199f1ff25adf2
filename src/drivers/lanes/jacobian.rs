//! The members' Jacobians, and their products with the columns.

use qrflow_kernels::memory::{OutOfMemory, try_filled};
use qrflow_kernels::simd::{Pack, Simd, Vector};
use qrflow_kernels::vectorised;

/// Up to this n, skipping zeros would cost more than it saves. The lanes are wide only so far.
pub const LARGEST_DENSE: usize = 8;
/// Up to this n, one register's share of the matrix stays in the processor for all columns.
const LARGEST_HELD: usize = 4;
/// Columns that share each load of an entry. On AVX2 their sums are six chains, which all but fill its pipeline.
const TILE: usize = 3;

pub struct LaneJacobian<S: Simd> {
    /// By columns, as the callback writes them.
    pub entries: Vec<Pack<S>>,
    /// Each row's n places in `entries`, with their columns. The first `used[i]` are in order, and have been other than zero in some lane.
    rows: Vec<(usize, usize)>,
    used: Vec<usize>,
}

impl<S: Simd> LaneJacobian<S> {
    pub fn new(simd: S, n: usize) -> Result<Self, OutOfMemory> {
        let mut rows = try_filled((0, 0), n * n)?;
        for (i, row) in rows.chunks_exact_mut(n).enumerate() {
            row.iter_mut().zip(0..).for_each(|(entry, k)| *entry = (i + k * n, k));
        }
        Ok(Self { entries: try_filled(Pack::splat(simd, 0.0), n * n)?, rows, used: try_filled(0, n)? })
    }

    /// Writes A·X, by code that is unrolled for each n up to [`LARGEST_DENSE`].
    #[inline(always)]
    pub fn multiply(&mut self, simd: S, n: usize, x: &[Pack<S>], ax: &mut [Pack<S>]) {
        macro_rules! with_dense {
            ($($n:literal)*) => {
                match n {
                    $($n => self.multiply_dense::<$n>(x, ax),)*
                    _ => vectorised!(simd, self.multiply_sparse(simd, x, ax)),
                }
            };
        }
        with_dense!(1 2 3 4 5 6 7 8);
    }

    #[inline(always)]
    fn multiply_dense<const N: usize>(&self, x: &[Pack<S>], ax: &mut [Pack<S>]) {
        let (a, x, ax) = (&self.entries.as_chunks::<N>().0[..N], x.as_chunks::<N>().0, ax.as_chunks_mut::<N>().0);
        if N <= LARGEST_HELD {
            for r in 0..Pack::<S>::REGISTERS {
                let held = share(a, r);
                for (x, ax) in x.iter().zip(&mut *ax) {
                    multiply_share(&held, x, ax, r);
                }
            }
        } else {
            for (x, ax) in x.iter().zip(ax) {
                for r in 0..Pack::<S>::REGISTERS {
                    multiply_share(&share(a, r), x, ax, r);
                }
            }
        }
    }

    /// A term that is zero leaves a sum as it was, so no member depends on the zeros of another. An x that is not finite fails either way.
    #[inline(always)]
    fn multiply_sparse(&mut self, simd: S, x: &[Pack<S>], ax: &mut [Pack<S>]) {
        let n = self.used.len();
        self.follow_pattern(simd);
        for (x, ax) in x.chunks(TILE * n).zip(ax.chunks_mut(TILE * n)) {
            match x.len() / n {
                1 => self.multiply_tile::<1>(simd, x, ax),
                2 => self.multiply_tile::<2>(simd, x, ax),
                _ => self.multiply_tile::<TILE>(simd, x, ax),
            }
        }
    }

    /// Takes into use each entry that is no longer zero.
    #[inline(always)]
    fn follow_pattern(&mut self, simd: S) {
        let (n, entries) = (self.used.len(), &self.entries[..]);
        for (row, used) in self.rows.chunks_exact_mut(n).zip(&mut self.used) {
            let (unused, mut bits) = (*used..n, Pack::splat(simd, 0.0));
            for &(place, _) in &row[unused.clone()] {
                bits = bits.or(entries[place]);
            }
            if bits.any_bits() {
                for k in unused {
                    if entries[row[k].0].any_bits() {
                        row.swap(*used, k);
                        *used += 1;
                    }
                }
                row[..*used].sort_unstable();
            }
        }
    }

    #[inline(always)]
    fn multiply_tile<const WIDTH: usize>(&self, simd: S, x: &[Pack<S>], ax: &mut [Pack<S>]) {
        let (n, entries, rows) = (self.used.len(), &self.entries[..], &self.rows[..]);
        let x: [&[Pack<S>]; WIDTH] = std::array::from_fn(|j| &x[j * n..][..n]);
        for (i, &used) in self.used.iter().enumerate() {
            let mut sums = [Pack::splat(simd, 0.0); WIDTH];
            for &(place, k) in &rows[i * n..][..used] {
                for j in 0..WIDTH {
                    sums[j] = entries[place].mul_add(x[j][k], sums[j]);
                }
            }
            for j in 0..WIDTH {
                ax[i + j * n] = sums[j];
            }
        }
    }
}

/// Register `r` of each entry.
#[inline(always)]
fn share<S: Simd, const N: usize>(a: &[[Pack<S>; N]], r: usize) -> [[S::V; N]; N] {
    let mut share = [[a[0][0].register(r); N]; N];
    for k in 0..N {
        for i in 0..N {
            share[k][i] = a[k][i].register(r);
        }
    }
    share
}

/// Writes register `r` of one column's product, given that `share` of the matrix.
#[inline(always)]
fn multiply_share<S: Simd, const N: usize>(share: &[[S::V; N]; N], x: &[Pack<S>; N], ax: &mut [Pack<S>; N], r: usize) {
    let mut sums = share[0];
    for sum in &mut sums {
        *sum = *sum * x[0].register(r);
    }
    for k in 1..N {
        for i in 0..N {
            sums[i] = share[k][i].mul_add(x[k].register(r), sums[i]);
        }
    }
    for i in 0..N {
        ax[i].set_register(r, sums[i]);
    }
}
