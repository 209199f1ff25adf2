//! Sparse matrices: their patterns, an order of elimination, and the LU factors of shifted matrices.

mod lu;
mod ordering;
mod pattern;

pub use lu::{Shifted, ShiftedLu};
pub use ordering::elimination_order;
pub use pattern::Pattern;
