//! Explicit Runge-Kutta pairs as data, and the sums over their stages.

mod error;
mod sums;
mod tableau;
mod tables;

pub use error::squared_error;
pub use sums::{Slopes, all_finite, each_stage, largest_ratio, scaled_error};
pub use tableau::{MAX_SLOPES, Row, Tableau};
pub use tables::{DOP853, DP5, RK38, RKF45};
