//! LU factors, determinants, eigenvalues and singular values of dense matrices, and block bidiagonal systems.
//!
//! These are implemented here because the library must not abort the calling program. The crates that offer them
//! allocate inside their products, where a failure cannot be caught, and need large stacks.

mod balance;
mod bidiagonal;
mod determinant;
mod eigenvalues;
mod lu;
mod singular_values;

pub use balance::balance;
pub use bidiagonal::Bidiagonal;
pub use determinant::log_determinant;
pub use eigenvalues::{complex_eigenvalues, eigenvalues};
pub use lu::Lu;
pub use singular_values::log_singular_values;
