//! LU factors and eigenvalues of dense matrices.
//!
//! These are written here because the library may not abort its host. The crates that offer them
//! allocate inside their products, where a failure cannot be caught, and need large stacks.

mod eigenvalues;
mod lu;

pub use eigenvalues::eigenvalues;
pub use lu::Lu;
