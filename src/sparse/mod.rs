//! Sparse matrices: their patterns, groups of columns, an order of elimination, and the LU factors of shifted matrices.

mod colouring;
mod lu;
mod matrix;
mod ordering;
mod pattern;

pub use colouring::Colouring;
pub use lu::{Shifted, ShiftedLu};
pub use matrix::SparseMatrix;
pub use ordering::elimination_order;
pub use pattern::{Emit, Pattern};
