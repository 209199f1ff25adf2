//! Chooses the size of the next step from the error of the last, for a single run and for lanes alike.
//!
//! The classic codes keep the paper's rule, h ← 0.8 h err^(−1/(q + 1)). All others use it after a rejection, and
//! after an acceptance add Gustafsson's prediction (Hairer and Wanner, Solving Ordinary Differential Equations II,
//! section IV.8). Errors come squared, and in units of the tolerance.

use crate::record::Clock;
use qrflow_kernels::simd::Real;
use std::f64::consts::LN_2;

/// The paper's safety factor, and its bounds on the change of a step.
const PAPER_SAFETY: f64 = 0.8;
const LEAST_FACTOR: f64 = 0.2;
const MOST_FACTOR: f64 = 4.0;
/// The log of the predictive rule's safety factor, 0.85. The usual ones are 0.8 and 0.9.
const LOG_SAFETY: f64 = -0.1625;
/// A smaller log of a squared error is mostly chance, and says little about the trend. This is an error of 0.007,
/// and RADAU5 has 0.01.
const LEAST_LOG_ERROR: f64 = -10.0;
/// This keeps powers and logarithms of the error finite. It is far below any error that affects a step.
const LEAST_SQUARED_ERROR: f64 = 1e-60;
/// A step may grow by this factor without the cost of [`Controller::limit_growth`].
pub const FREE_GROWTH: f64 = 1.5;

/// ln x to within 0.03 for a normal x, whose bits are a piecewise linear log₂. A step size needs no more, and
/// every step waits for this.
#[inline(always)]
fn rough_ln(x: f64) -> f64 {
    (x.to_bits() as i64 as f64) * (LN_2 * f64::EPSILON) - (1023.0 * LN_2 - 0.03)
}

/// eˣ to second order. Below x = −1, where that parabola turns, it stays at 0.5.
#[inline(always)]
fn rough_exp<T: Real>(x: T) -> T {
    let x = x.larger(x.constant(-1.0));
    (x.constant(1.0) + x) + x.constant(0.5) * x * x
}

/// What the prediction remembers of the last accepted step.
#[derive(Clone, Copy)]
pub struct Trend<T> {
    /// It is 0 if there was no such step.
    pub size: T,
    /// The log of the squared error.
    pub log_error: T,
}

/// The rule for one pair.
#[derive(Clone, Copy)]
pub struct Controller {
    /// 1/(q + 1).
    exponent: f64,
    paper: bool,
}

impl Controller {
    #[inline]
    pub fn new(error_power: u32, paper: bool) -> Self {
        Self { exponent: 1.0 / f64::from(error_power), paper }
    }

    /// The first step, for unknowns that change at the relative `speed`.
    pub fn first_step(self, tolerance: f64, speed: f64) -> f64 {
        tolerance.powf(self.exponent) / if self.paper { 1.0 } else { speed.max(1.0) }
    }

    fn paper_factor(self, squared_error: f64) -> f64 {
        PAPER_SAFETY * squared_error.powf(-0.5 * self.exponent)
    }

    /// The factor on a step that failed with this error, which may be infinite.
    pub fn after_rejection(self, squared_error: f64) -> f64 {
        self.paper_factor(squared_error).max(LEAST_FACTOR)
    }

    /// The factor on a step of this `size` that passed with this error. Updates the clock's memory.
    #[inline(always)]
    pub fn after_acceptance(self, clock: &mut Clock, size: f64, squared_error: f64) -> f64 {
        if self.paper {
            clock.last_size = size;
            return self.paper_factor(squared_error + LEAST_SQUARED_ERROR).min(MOST_FACTOR);
        }
        let last = Trend { size: clock.last_size, log_error: clock.last_log_error };
        let (factor, memory) = self.predict(last, size, squared_error, f64::from(clock.retrying));
        (clock.last_size, clock.last_log_error) = (memory.size, memory.log_error);
        factor
    }

    /// The predictive rule's factor on a step that passed, and what to remember of that step.
    /// A step that followed any `rejections` does not grow.
    #[inline(always)]
    pub fn predict<T: Real>(self, last: Trend<T>, size: T, squared_error: T, rejections: T) -> (T, Trend<T>) {
        let (zero, two) = (size.constant(0.0), size.constant(2.0));
        let (safety, gain) = (size.constant(LOG_SAFETY), size.constant(0.5 * self.exponent));
        let log_error = (squared_error + size.constant(LEAST_SQUARED_ERROR)).map(rough_ln);
        // The first term is ln(size / last.size) to second order.
        let trend = two * (size - last.size) / (size + last.size) + gain * last.log_error;
        let trend = zero.if_below(last.size, trend, size.constant(f64::MAX));
        // As in RADAU5, the prediction is used only where it gives the smaller step.
        let log_factor = (safety - gain * log_error).smaller((safety + trend) - two * gain * log_error);
        let most = zero.if_below(rejections, size.constant(1.0), size.constant(MOST_FACTOR));
        let memory = Trend { size, log_error: log_error.larger(size.constant(LEAST_LOG_ERROR)) };
        (rough_exp(log_factor).smaller(most), memory)
    }

    /// Whether a step is about to grow enough that [`Controller::limit_growth`] should look.
    #[inline]
    pub fn is_leaping(self, factor: f64) -> bool {
        !self.paper && factor > FREE_GROWTH
    }

    /// Near an unstable frame, a deviation far below the tolerance grows unseen by the error test,
    /// and the time at which it takes over decides the finite-time exponents. So a step may not
    /// grow past the time in which the slope, now up by `slope_ratio`, doubles; less at low order.
    #[inline]
    pub fn limit_growth(self, factor: f64, slope_ratio: f64) -> f64 {
        // This is 1 for DOP853, whose exponent is 1/8, and a quarter for the 3/8 rule.
        let doublings = (8.0 * self.exponent).powi(-2);
        if slope_ratio > 1.0 { factor.min((doublings / slope_ratio.log2()).max(1.0)) } else { factor }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rough_logarithm_is_as_accurate_as_stated() {
        for k in -1400..1400 {
            let x = f64::from(k) / 10.0;
            assert!((rough_ln(x.exp()) - x).abs() < 0.0301);
        }
    }
}
