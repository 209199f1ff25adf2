//! Dense linear algebra on columns of any length.

mod cholesky;
mod columns;
mod gram_schmidt;
mod product;
mod tall;

pub use cholesky::orthonormalise_by_cholesky;
pub use columns::{accumulate, copy, deflate, dot, dots, scale};
pub use gram_schmidt::{
    MOST_CANCELLATION, orthonormalise, orthonormalise_cancels, orthonormalise_until_clean, project_slope,
};
pub use product::{add_pivot_columns, is_mostly_zero, multiply, multiply_small, multiply_sparse};
pub use tall::{BLOCK_ROWS, Band, add_gram, add_gram_columns, cholesky, divide};

use crate::simd::{Simd, Vector};

/// The shape of a column-major matrix within a slice.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// Entries in a column.
    pub rows: usize,
    /// Columns.
    pub columns: usize,
    /// The distance from one column to the next.
    pub ld: usize,
}

impl Shape {
    /// Columns with no gap between them.
    #[inline(always)]
    pub fn packed(rows: usize, columns: usize) -> Self {
        Self { rows, columns, ld: rows }
    }

    /// The same rows, in another number of columns.
    #[inline(always)]
    pub fn with_columns(self, columns: usize) -> Self {
        Self { columns, ..self }
    }

    /// Whether a slice of `len` doubles holds the matrix.
    #[inline(always)]
    pub fn fits(self, len: usize) -> bool {
        self.columns == 0 || (self.columns - 1).saturating_mul(self.ld).saturating_add(self.rows) <= len
    }
}

/// One register's worth of rows: whole, or the short tail of a column.
#[derive(Clone, Copy)]
pub(crate) struct Piece<S> {
    pub simd: S,
    at: usize,
    short: Option<usize>,
}

impl<S: Simd> Piece<S> {
    #[inline(always)]
    pub fn whole(simd: S, at: usize) -> Self {
        Self { simd, at, short: None }
    }

    #[inline(always)]
    pub fn tail(simd: S, len: usize) -> Option<Self> {
        let count = len % S::LANES;
        (count != 0).then_some(Self { simd, at: len - count, short: Some(count) })
    }

    /// # Safety
    /// The column at `column` must hold this piece.
    #[inline(always)]
    pub unsafe fn load(self, column: *const f64) -> S::V {
        // SAFETY: the caller's promise.
        unsafe {
            match self.short {
                None => self.simd.load(column.add(self.at)),
                Some(count) => self.simd.load_head(column.add(self.at), count),
            }
        }
    }

    /// # Safety
    /// The column at `column` must hold this piece.
    #[inline(always)]
    pub unsafe fn store(self, column: *mut f64, value: S::V) {
        // SAFETY: the caller's promise.
        unsafe {
            match self.short {
                None => value.store(column.add(self.at)),
                Some(count) => value.store_head(column.add(self.at), count),
            }
        }
    }
}

/// Runs `$body` for each [`Piece`] of a column of `$len` doubles.
macro_rules! for_pieces {
    ($simd:expr, $len:expr, |$piece:ident| $body:expr) => {{
        for register in 0..$len / S::LANES {
            let $piece = $crate::linear::Piece::whole($simd, register * S::LANES);
            $body;
        }
        if const { S::LANES > 1 }
            && let Some($piece) = $crate::linear::Piece::tail($simd, $len)
        {
            $body;
        }
    }};
}
pub(crate) use for_pieces;
