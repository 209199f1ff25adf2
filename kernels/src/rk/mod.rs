//! Explicit Runge-Kutta pairs as data, and the sums over their stages.

mod sums;
mod tableau;
mod tables;

pub use sums::{Slopes, all_finite, each_stage, largest_ratio, scaled_error, scaled_error_by_lane};
pub use tableau::{MAX_SLOPES, Row, Tableau};
pub use tables::{DOP853, DP5, RK38, RKF45};

/// The weight of the cruder error in Hairer's blend of DOP853's two.
pub const CRUDE_WEIGHT: f64 = 0.01;
/// Keeps that blend from 0.
pub const LEAST_BLEND: f64 = 1e-200;
