//! Z = AX for a packed n × n matrix A and a tall, thin X, with no packing of either.
//!
//! X and Z share a [`Shape`] of n rows. Rows of Z past n are left alone.

use super::{Piece, Shape, for_pieces};
use crate::simd::{Simd, Vector};
use std::ops::Range;

/// A large A is read this many columns at a time, top to bottom, which the prefetcher can follow.
const STREAMS: usize = 16;
/// Up to this order A takes at most 128 KiB, and stays in the second-level cache however it is read.
const CACHED_ORDER: usize = 128;

/// The operands, whose lengths are checked once.
#[derive(Clone, Copy)]
struct Operands {
    a: *const f64,
    /// The distance between the columns of A.
    lda: usize,
    x: *const f64,
    z: *mut f64,
    shape: Shape,
}

impl Operands {
    #[inline(always)]
    fn check(a: &[f64], x: &[f64], z: &mut [f64], shape: Shape) -> Self {
        assert!(Shape::packed(shape.rows, shape.rows).fits(a.len()) && shape.fits(x.len()) && shape.fits(z.len()));
        Self { a: a.as_ptr(), lda: shape.rows, x: x.as_ptr(), z: z.as_mut_ptr(), shape }
    }

    /// Adds the terms `inner` to a tile of Z, `TALL` pieces by `WIDE` columns; `fresh` overwrites it.
    ///
    /// # Safety
    /// The tile must lie within Z, and `inner` within the columns of A.
    #[inline(always)]
    unsafe fn tile<S: Simd, const TALL: usize, const WIDE: usize>(
        self,
        piece: Piece<S>,
        column: usize,
        inner: impl Iterator<Item = usize>,
        fresh: bool,
    ) {
        let (simd, ld) = (piece.simd, self.shape.ld);
        let mut sums = [[simd.zero(); TALL]; WIDE];
        // SAFETY: the caller's promise, and the lengths that `check` saw.
        unsafe {
            let (x, z) = (self.x.add(column * ld), self.z.add(column * ld));
            if !fresh {
                for (j, sums) in sums.iter_mut().enumerate() {
                    for (v, sum) in sums.iter_mut().enumerate() {
                        *sum = piece.load(z.add(j * ld + v * S::LANES));
                    }
                }
            }
            for k in inner {
                let mut a = [simd.zero(); TALL];
                for (v, a) in a.iter_mut().enumerate() {
                    *a = piece.load(self.a.add(k * self.lda + v * S::LANES));
                }
                for (j, sums) in sums.iter_mut().enumerate() {
                    let x = simd.splat(*x.add(j * ld + k));
                    for (sum, a) in sums.iter_mut().zip(a) {
                        *sum = a.mul_add(x, *sum);
                    }
                }
            }
            for (j, sums) in sums.iter().enumerate() {
                for (v, &sum) in sums.iter().enumerate() {
                    piece.store(z.add(j * ld + v * S::LANES), sum);
                }
            }
        }
    }

    /// [`Operands::tile`] across all columns, in tiles of nearly equal width.
    ///
    /// # Safety
    /// `TALL` pieces from `piece` must lie within the rows of Z, and `inner` within the columns of A.
    #[inline(always)]
    unsafe fn strip<S: Simd, const TALL: usize>(
        self,
        piece: Piece<S>,
        inner: impl Iterator<Item = usize> + Clone,
        fresh: bool,
    ) {
        let mut column = 0;
        while column < self.shape.columns {
            let left = self.shape.columns - column;
            let most = if TALL == 1 { 8 } else { S::TILE_COLUMNS };
            let width = if left <= most { left } else { left.div_ceil(2).min(most) };
            macro_rules! of_width {
                ($($wide:literal)*) => {
                    match width {
                        // SAFETY: the caller's promise, and `column + width` is within Z.
                        $($wide if $wide <= most => unsafe {
                            self.tile::<S, TALL, $wide>(piece, column, inner.clone(), fresh)
                        },)*
                        _ => unreachable!(),
                    }
                };
            }
            of_width!(1 2 3 4 5 6 7 8);
            column += width;
        }
    }

    /// [`Operands::strip`] down all rows.
    ///
    /// # Safety
    /// `inner` must lie within the columns of A.
    unsafe fn add_terms<S: Simd>(self, simd: S, inner: Range<usize>, fresh: bool) {
        // SAFETY: the caller's promise, and `done` counts whole registers within the rows.
        crate::vectorised!(simd, unsafe {
            let (registers, mut done) = (self.shape.rows / S::LANES, 0);
            while done < registers {
                let piece = Piece::whole(simd, done * S::LANES);
                match registers - done {
                    1 => self.strip::<S, 1>(piece, inner.clone(), fresh),
                    2 | 4 => {
                        self.strip::<S, 2>(piece, inner.clone(), fresh);
                        done += 1;
                    }
                    _ => {
                        self.strip::<S, 3>(piece, inner.clone(), fresh);
                        done += 2;
                    }
                }
                done += 1;
            }
            if let Some(tail) = Piece::tail(simd, self.shape.rows) {
                self.strip::<S, 1>(tail, inner, fresh);
            }
        })
    }
}

/// Ranges of `length` that cover `0..n`.
#[inline(always)]
fn blocks(n: usize, length: usize) -> impl Iterator<Item = Range<usize>> {
    (0..n).step_by(length).map(move |first| first..n.min(first + length))
}

/// The product for a dense A.
pub fn multiply<S: Simd>(simd: S, a: &[f64], x: &[f64], z: &mut [f64], shape: Shape) {
    let (operands, n) = (Operands::check(a, x, z, shape), shape.rows);
    for inner in blocks(n, if n <= CACHED_ORDER { n } else { STREAMS }) {
        // SAFETY: `inner` ends at n or before.
        unsafe { operands.add_terms(simd, inner.clone(), inner.start == 0) }
    }
}

/// The update of block elimination on a packed matrix of order n: to each column after the `pivots`,
/// below their rows, it adds their columns times the entries in their rows.
pub fn add_pivot_columns<S: Simd>(simd: S, matrix: &mut [f64], n: usize, pivots: Range<usize>) {
    assert!(pivots.start < pivots.end && pivots.end < n && Shape::packed(n, n).fits(matrix.len()));
    let (first, end, matrix) = (pivots.start, pivots.end, matrix.as_mut_ptr());
    // SAFETY: the three blocks lie within the matrix, and the one that is written overlaps neither other.
    unsafe {
        let (a, x, z) = (matrix.add(end + first * n), matrix.add(first + end * n), matrix.add(end + end * n));
        let shape = Shape { rows: n - end, columns: n - end, ld: n };
        Operands { a, lda: n, x, z, shape }.add_terms(simd, 0..pivots.len(), false);
    }
}

/// `first` plus the position of each set bit.
#[derive(Clone)]
struct SetBits {
    first: usize,
    bits: u64,
}

impl Iterator for SetBits {
    type Item = usize;
    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let position = std::num::NonZero::new(self.bits)?.trailing_zeros();
        self.bits &= self.bits - 1;
        Some(self.first + position as usize)
    }
}

/// The product for an A that is mostly zeros, as many Jacobians are. It reads all of A, and skips
/// the arithmetic for each register of zeros.
pub fn multiply_sparse<S: Simd>(simd: S, a: &[f64], x: &[f64], z: &mut [f64], shape: Shape) {
    let (operands, n) = (Operands::check(a, x, z, shape), shape.rows);
    // Each column of a block has one bit in a word.
    let depth = if n <= u64::BITS as usize { n } else { STREAMS };
    crate::vectorised!(simd, {
        for inner in blocks(n, depth) {
            let fresh = inner.start == 0;
            // SAFETY: pieces lie within n rows, and `inner` ends at n or before.
            for_pieces!(simd, n, |piece| unsafe {
                let mut any = simd.zero();
                if !fresh {
                    for k in inner.clone() {
                        any = any.or(piece.load(operands.a.add(k * n)));
                    }
                }
                if fresh || any.any_bits() {
                    let mut bits = 0;
                    for k in inner.clone().rev() {
                        bits = 2 * bits + u64::from(piece.load(operands.a.add(k * n)).any_bits());
                    }
                    operands.strip::<S, 1>(piece, SetBits { first: inner.start, bits }, fresh);
                }
            });
        }
    })
}

/// Whether most registers in a sample of A's columns are zero, so that [`multiply_sparse`] pays.
#[inline(always)]
pub fn is_mostly_zero<S: Simd>(simd: S, a: &[f64], n: usize) -> bool {
    let registers = n / S::LANES;
    let mut filled = 0;
    for column in [n / 8, n / 2, n - 1 - n / 8] {
        for register in 0..registers {
            filled += usize::from(simd.get(a, column * n + register * S::LANES).any_bits());
        }
    }
    2 * filled < 3 * registers
}

/// The product for a tiny A of `N` rows, held in registers. Columns of X and Z are padded to whole
/// registers.
#[inline(always)]
pub fn multiply_small<S: Simd, const N: usize>(simd: S, a: &[f64], x: &[f64], z: &mut [f64]) {
    let (a, ld) = (&a[..N * N], N.next_multiple_of(S::LANES));
    for register in 0..ld / S::LANES {
        let mut rows = [simd.zero(); N];
        for (k, rows) in rows.iter_mut().enumerate() {
            *rows = simd.gather(&a[k * N..][..N], register * S::LANES);
        }
        for j in 0..x.len() / ld {
            let x = &x[j * ld..][..N];
            let mut sum = rows[0] * simd.splat(x[0]);
            for k in 1..N {
                sum = rows[k].mul_add(simd.splat(x[k]), sum);
            }
            simd.put(z, j * ld + register * S::LANES, sum);
        }
    }
}
