//! Coordinates for Q as a product of reflectors or of rotators, and their time derivatives (slopes).
//!
//! Column i of the coordinates describes the transformation Hᵢ that triangularises column i, and
//! is zero above row i and below row n. Then Q = H₀ ⋯ Hₚ₋₁ [I; 0], up to the signs of its columns.
//! Each chart gives the same slopes in three forms:
//!
//! - **small**: A lives in registers, and n is a constant;
//! - **column**: the paper's, in which each column updates A for the next, Â ← HᵀÂH − HᵀH′;
//! - **block**: A enters only through Z = AQ, and the factorisation of Q is differentiated along Z.

mod givens;
mod householder;
mod trig;

pub use givens::Givens;
pub use householder::Householder;

use crate::linear::Shape;
use crate::simd::{Simd, opaque_zero};

/// A scaling test may fail by this factor, so that rounding cannot fail a fresh embedding on a tie.
const TEST_SLACK: f64 = 1.0 + 1e-10;

/// The size of Q.
#[derive(Clone, Copy, Debug)]
pub struct Frame {
    /// Rows.
    pub n: usize,
    /// Columns.
    pub p: usize,
    /// n rounded up to whole registers. The rows between are zero.
    pub ld: usize,
}

impl Frame {
    /// The n × p matrix.
    #[inline(always)]
    pub fn shape(self) -> Shape {
        Shape { rows: self.n, columns: self.p, ld: self.ld }
    }

    /// The matrix with its padding.
    #[inline(always)]
    pub fn padded(self) -> Shape {
        Shape::packed(self.ld, self.p)
    }
}

/// The discrete part of a column's coordinates, which only an embedding changes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Label {
    /// Whether this column of Q is the negative of the product's, so that Rᵢᵢ is positive.
    pub flipped: bool,
    /// The row that the first rotator annihilates; the column's own number if there is none.
    pub pivot: usize,
}

/// What the coordinates need before the next step, by rising urgency.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Upkeep {
    /// Nothing.
    None,
    /// [`Chart::rescale`].
    Rescale,
    /// A scaling test has failed: form Q and embed it afresh.
    Reimbed,
}

/// Where the slopes of all columns go.
pub struct Motion<'a> {
    /// The slopes of the coordinates. Entries that are always zero may be left unwritten.
    pub coordinates: &'a mut [f64],
    /// The diagonal of Ã, which is the slope of log R.
    pub rates: &'a mut [f64],
}

/// One stage's copy of A in the column form, with the update that the last column left pending.
pub struct StageMatrix<'a> {
    /// n columns of `ld` rows. Column 0 finds A here.
    pub a: &'a mut [f64],
    /// [`Chart::stage_scratch`] doubles, kept from column to column.
    pub scratch: &'a mut [f64],
}

/// A family of coordinates.
pub trait Chart: Copy + Send + 'static {
    /// A column of coordinates holds this many vectors of `ld` doubles.
    fn planes(self) -> usize;

    /// Doubles of scratch for `embed`, `form` and `differentiate`.
    fn block_scratch(self, frame: Frame) -> usize;

    /// Doubles of scratch in a [`StageMatrix`].
    fn stage_scratch(self, frame: Frame) -> usize;

    /// Finds the best-scaled coordinates of an orthonormal `q`, which it overwrites. The first
    /// `kept` columns already have theirs.
    fn embed<S: Simd>(
        self,
        simd: S,
        frame: Frame,
        q: &mut [f64],
        kept: usize,
        to: (&mut [f64], &mut [Label]),
        scratch: &mut [f64],
    );

    /// Multiplies out Q, without the signs of the labels.
    fn form<S: Simd>(self, simd: S, frame: Frame, at: (&[f64], &[Label]), q: &mut [f64], scratch: &mut [f64]);

    /// The block form. `q` and `scratch` are as `form` left them, and `z` is A·q; all are overwritten.
    fn differentiate<S: Simd>(
        self,
        simd: S,
        frame: Frame,
        at: (&[f64], &[Label]),
        qz: (&mut [f64], &mut [f64]),
        scratch: &mut [f64],
        motion: Motion,
    ) -> Upkeep;

    /// The column form for column `i`, after the columns before it. Returns Ãᵢᵢ.
    fn column_slope<S: Simd>(
        self,
        simd: S,
        frame: Frame,
        i: usize,
        at: (&[f64], Label),
        matrix: StageMatrix,
        slope: &mut [f64],
    ) -> (f64, Upkeep);

    /// The small form, for the packed `N` × `N` matrix `a`.
    fn small_slope<S: Simd, const N: usize>(self, simd: S, a: &[f64], at: (&[f64], &[Label]), motion: Motion)
    -> Upkeep;

    /// Puts one column back on its constraint at the end of a step.
    fn finish<S: Simd>(self, simd: S, column: &mut [f64]);

    /// Brings column `i` back to unit scale, without changing Q.
    fn rescale(self, _i: usize, _column: &mut [f64]) {}
}

/// The first row of the register that holds row `i`.
#[inline(always)]
fn register_top<S: Simd>(i: usize) -> usize {
    i - i % S::LANES
}

/// Calls `column(i)` for i below `p`, written out so that each i is a constant.
#[inline(always)]
fn each_small_column<const N: usize>(p: usize, mut column: impl FnMut(usize)) {
    const { assert!(N <= 8) };
    macro_rules! columns {
        ($($i:literal)*) => {$(
            if $i >= N || $i >= p {
                return;
            }
            column($i);
        )*};
    }
    column(0);
    columns!(1 2 3 4 5 6 7);
}

/// The columns of a packed matrix, read one double at a time as the caller's code wrote them.
#[inline(always)]
fn small_matrix<const N: usize>(a: &[f64]) -> [[f64; N]; N] {
    let mut columns = [[0.0; N]; N];
    for (to, from) in columns.as_flattened_mut().iter_mut().zip(&a[..N * N]) {
        // SAFETY: a reference is valid to read. Volatile keeps the loads narrow, and so forwarded.
        *to = unsafe { std::ptr::read_volatile(from) };
    }
    columns
}

/// Writes `values` to a padded column by whole registers.
#[inline(always)]
fn put_small<S: Simd, const N: usize>(simd: S, values: [f64; N], column: &mut [f64]) {
    for register in 0..N.div_ceil(S::LANES) {
        let top = register * S::LANES;
        let lanes = simd.assemble(
            #[inline(always)]
            |lane| if top + lane < N { values[top + lane] } else { opaque_zero() },
        );
        simd.put_assembled(column, top, lanes);
    }
}
