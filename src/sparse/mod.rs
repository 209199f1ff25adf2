//! Sparse matrices: their patterns, an order of elimination, and the LU factors of shifted matrices.

mod lu;
mod matrix;
mod ordering;
mod pattern;

pub use lu::{Shifted, ShiftedLu};
pub use matrix::SparseMatrix;
pub use ordering::elimination_order;
pub use pattern::Pattern;
