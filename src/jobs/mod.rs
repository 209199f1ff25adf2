//! Whole jobs on a [`Solver`](crate::solver::Solver), one to a file.

mod backward;
mod boundary;
mod covariant;
mod dimension;
mod ensemble;
mod evans;
mod factors;
mod finite_time;
mod floquet;
mod interval;
mod orbit;
mod spectrum;

pub use boundary::{BoundaryProblem, bvp};
pub use covariant::{Covariant, Sampling};
pub use dimension::{Bound, kaplan_yorke_dimension, positive_sum};
pub use ensemble::{Members, ensemble};
pub use evans::evans;
pub use finite_time::finite_time;
pub use spectrum::{Spectrum, spectrum};
