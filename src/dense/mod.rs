//! LU factors, determinants and eigenvalues of dense matrices, and block bidiagonal systems.
//!
//! These are implemented here because the library must not abort the calling program. The crates that offer them
//! allocate inside their products, where a failure cannot be caught, and need large stacks.

mod balance;
mod bidiagonal;
mod determinant;
mod eigenvalues;
mod lu;

pub use balance::balance;
pub use bidiagonal::Bidiagonal;
pub use determinant::log_determinant;
pub use eigenvalues::{complex_eigenvalues, eigenvalues};
pub use lu::Lu;
