//! From the growth of log R to exponents, their standard errors, and what is derived from them.

mod dimension;
mod growth;
mod history;
mod spectrum;

pub use dimension::{Bound, kaplan_yorke_dimension, positive_sum};
pub(crate) use growth::{Growth, Mark};
pub(crate) use history::History;
pub use spectrum::{Spectrum, spectrum};
