//! Whole jobs on a [`Solver`](crate::solver::Solver), one to a file.

mod dimension;
mod jacobian_patrol;
mod spectrum;

pub use dimension::{Bound, kaplan_yorke_dimension, positive_sum};
pub use spectrum::{Spectrum, spectrum};
