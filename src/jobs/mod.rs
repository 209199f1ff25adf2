//! Whole jobs on a [`Solver`](crate::solver::Solver), one to a file.

mod backward;
mod covariant;
mod dimension;
mod ensemble;
mod factors;
mod floquet;
mod multipliers;
mod spectrum;

pub use covariant::{Covariant, Sampling};
pub use dimension::{Bound, kaplan_yorke_dimension, positive_sum};
pub use ensemble::{Members, ensemble};
pub use spectrum::{Spectrum, spectrum};
