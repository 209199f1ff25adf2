//! The level-3 parts of Cholesky QR: XᵀX, its factor R, and X R⁻¹. Columns fill whole registers.

use super::{Shape, dots};
use crate::simd::{Simd, Vector};
use std::marker::PhantomData;

/// Rows whose products are summed at once: enough to pay for the sums across lanes, and few enough
/// to stay in the cache.
pub const BLOCK_ROWS: usize = 256;

#[inline(always)]
fn check<S: Simd>(shape: Shape, x: usize, square: usize) {
    assert!(
        shape.rows.is_multiple_of(S::LANES)
            && shape.fits(x)
            && Shape::packed(shape.columns, shape.columns).fits(square)
    );
}

/// Adds XᵀX to the upper triangle of the packed `gram`. Entries just below the diagonal are spoilt.
pub fn add_gram<S: Simd>(simd: S, x: &[f64], shape: Shape, gram: &mut [f64]) {
    add_gram_columns(simd, x, shape, 0, &mut gram[..shape.columns * shape.columns]);
}

/// The same for the columns of XᵀX from `first` on, as many as `gram` has.
pub fn add_gram_columns<S: Simd>(simd: S, x: &[f64], shape: Shape, first: usize, gram: &mut [f64]) {
    check::<S>(shape, x.len(), usize::MAX);
    assert!(first <= shape.columns);
    let columns = first..shape.columns.min(first + gram.len() / shape.columns.max(1));
    crate::vectorised!(simd, {
        for top in (0..shape.rows).step_by(BLOCK_ROWS) {
            let block = Shape { rows: BLOCK_ROWS.min(shape.rows - top), ..shape };
            in_groups!(columns.clone(), |j, WIDE| in_groups!(0..j + WIDE, |i, TALL| {
                // SAFETY: both groups of columns, and the block's rows, are within what `check` saw.
                let sums = unsafe { gram_tile::<S, TALL, WIDE>(simd, x.as_ptr().add(top), block, (i, j)) };
                for (b, sums) in sums.iter().enumerate() {
                    let column = &mut gram[i + (j + b - first) * shape.columns..][..TALL];
                    column.iter_mut().zip(sums).for_each(|(entry, sum)| *entry += sum);
                }
            }));
        }
    })
}

/// # Safety
/// `TALL` columns from `i` and `WIDE` from `j` must be readable.
#[inline(always)]
unsafe fn gram_tile<S: Simd, const TALL: usize, const WIDE: usize>(
    simd: S,
    x: *const f64,
    shape: Shape,
    (i, j): (usize, usize),
) -> [[f64; TALL]; WIDE] {
    let mut sums = [[simd.zero(); TALL]; WIDE];
    for row in (0..shape.rows).step_by(S::LANES) {
        let mut left = [simd.zero(); TALL];
        for (a, left) in left.iter_mut().enumerate() {
            // SAFETY: the caller's promise.
            *left = unsafe { simd.load(x.add(row + (i + a) * shape.ld)) };
        }
        for (b, sums) in sums.iter_mut().enumerate() {
            // SAFETY: the caller's promise.
            let right = unsafe { simd.load(x.add(row + (j + b) * shape.ld)) };
            for (sum, left) in sums.iter_mut().zip(left) {
                *sum = left.mul_add(right, *sum);
            }
        }
    }
    let mut totals = [[0.0; TALL]; WIDE];
    for b in 0..WIDE {
        for a in 0..TALL {
            totals[b][a] = sums[b][a].sum();
        }
    }
    totals
}

/// Overwrites the upper triangle of a packed p × p Gram matrix with its Cholesky factor, and clears
/// the rest. Returns the least ratio of a pivot to its diagonal entry, or 0 on breakdown.
pub fn cholesky<S: Simd>(simd: S, r: &mut [f64], p: usize) -> f64 {
    crate::vectorised!(simd, {
        let mut least_ratio = 1.0f64;
        for i in 0..p {
            let (column, later) = r[i * p..p * p].split_at_mut(p);
            let (above, below) = column.split_at_mut(i);
            let pivot = below[0] - super::dot(simd, above, above);
            if !(pivot > 0.0 && pivot.is_finite()) {
                return 0.0;
            }
            least_ratio = least_ratio.min(pivot / below[0]);
            below[0] = pivot.sqrt();
            let (inverse, row) = (1.0 / below[0], &mut below[1..]);
            dots(simd, above, later, Shape { rows: i, columns: p - i - 1, ld: p }, |j, overlap| row[j] = overlap);
            for (column, overlap) in later.chunks_exact_mut(p).zip(row) {
                column[i] = (column[i] - std::mem::take(overlap)) * inverse;
            }
        }
        least_ratio
    })
}

/// X ← X R⁻¹ for a packed upper triangular R. It is by substitution, which is backward stable.
pub fn divide<S: Simd>(simd: S, x: &mut [f64], shape: Shape, r: &[f64]) {
    assert!(shape.fits(x.len()));
    Band { x: x.as_mut_ptr(), shape, borrow: PhantomData }.divide(simd, r);
}

/// Some rows of a matrix, which no one else may touch.
pub struct Band<'a> {
    x: *mut f64,
    shape: Shape,
    borrow: PhantomData<&'a mut [f64]>,
}

// SAFETY: it is an exclusive borrow of doubles.
unsafe impl Send for Band<'_> {}

impl<'a> Band<'a> {
    /// The bands of `x`, which have no entry in common.
    pub fn all_of(x: &'a mut [f64], shape: Shape) -> impl Iterator<Item = Self> + Send {
        const ROWS: usize = 128;
        assert!(shape.fits(x.len()) && shape.rows <= shape.ld);
        let whole = Self { x: x.as_mut_ptr(), shape, borrow: PhantomData };
        (0..shape.rows).step_by(ROWS).map(move |top| whole.part(top, ROWS.min(shape.rows - top)))
    }

    fn part(&self, top: usize, rows: usize) -> Self {
        Self { x: self.x.wrapping_add(top), shape: Shape { rows, ..self.shape }, borrow: PhantomData }
    }

    /// As [`divide`].
    pub fn divide<S: Simd>(self, simd: S, r: &[f64]) {
        let Self { x, shape, .. } = self;
        check::<S>(shape, usize::MAX, r.len());
        crate::vectorised!(simd, {
            let registers = shape.rows / S::LANES;
            // SAFETY: each strip ends within the band's rows.
            unsafe {
                // Sixteen sums need the 32 registers of AVX-512.
                let wide_strips = if const { S::LANES == 8 } { registers / 4 } else { 0 };
                for strip in 0..wide_strips {
                    divide_strip::<S, 4>(simd, x.add(4 * strip * S::LANES), shape, r);
                }
                for pair in 2 * wide_strips..registers / 2 {
                    divide_strip::<S, 2>(simd, x.add(2 * pair * S::LANES), shape, r);
                }
                if registers % 2 == 1 {
                    divide_strip::<S, 1>(simd, x.add((registers - 1) * S::LANES), shape, r);
                }
            }
        })
    }
}

/// # Safety
/// `TALL` registers from `x` must be valid in every column, and `r` must hold R.
#[inline(always)]
unsafe fn divide_strip<S: Simd, const TALL: usize>(simd: S, x: *mut f64, shape: Shape, r: &[f64]) {
    // SAFETY: the caller's promise.
    in_groups!(0..shape.columns, |j, WIDE| unsafe {
        let (r, mut sums) = (r.as_ptr().add(j * shape.columns), [[simd.zero(); TALL]; WIDE]);
        for (b, sums) in sums.iter_mut().enumerate() {
            for (v, sum) in sums.iter_mut().enumerate() {
                *sum = simd.load(x.add((j + b) * shape.ld + v * S::LANES));
            }
        }
        for k in 0..j {
            let mut earlier = [simd.zero(); TALL];
            for (v, earlier) in earlier.iter_mut().enumerate() {
                *earlier = simd.load(x.add(k * shape.ld + v * S::LANES));
            }
            for (b, sums) in sums.iter_mut().enumerate() {
                let weight = simd.splat(*r.add(k + b * shape.columns));
                for (sum, earlier) in sums.iter_mut().zip(earlier) {
                    *sum = earlier.neg_mul_add(weight, *sum);
                }
            }
        }
        for b in 0..WIDE {
            let inverse = simd.splat(1.0 / *r.add(j + b + b * shape.columns));
            for v in 0..TALL {
                let mut sum = sums[b][v];
                for (k, done) in sums.iter().enumerate().take(b) {
                    sum = done[v].neg_mul_add(simd.splat(*r.add(j + k + b * shape.columns)), sum);
                }
                sums[b][v] = sum * inverse;
                sums[b][v].store(x.add((j + b) * shape.ld + v * S::LANES));
            }
        }
    });
}
