//! LU factors and eigenvalues of dense matrices.
//!
//! These are implemented here because the library must not abort the calling program. The crates that offer them
//! allocate inside their products, where a failure cannot be caught, and need large stacks.

mod eigenvalues;
mod lu;

pub use eigenvalues::eigenvalues;
pub use lu::Lu;
