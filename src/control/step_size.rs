//! Step-size rules: the paper's for the classic codes, and a predictive one for everything else.

use crate::numbers::{larger, smaller};
use crate::record::Clock;
use std::f64::consts::LN_2;

const LEAST_FACTOR: f64 = 0.2;
const PAPER_SAFETY: f64 = 0.8;
/// ln 0.85.
const LOG_SAFETY: f64 = -0.1625;
const MOST_FACTOR: f64 = 4.0;

/// ln x to within 0.03, from the bits of a normal x. A step size needs no more, and every step
/// waits for this.
#[inline]
fn rough_ln(x: f64) -> f64 {
    (x.to_bits() as i64 as f64) * (LN_2 * f64::EPSILON) - (1023.0 * LN_2 - 0.03)
}

/// eˣ to second order, held between 0.5 and `most`.
#[inline]
fn rough_exp(x: f64, most: f64) -> f64 {
    let x = larger(x, -1.0);
    smaller((1.0 + x) + 0.5 * x * x, most)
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

    /// The factor on a step that failed with this error, which may be infinite.
    pub fn after_rejection(self, squared_error: f64) -> f64 {
        (PAPER_SAFETY * squared_error.powf(-0.5 * self.exponent)).max(LEAST_FACTOR)
    }

    /// The factor on a step of this `size` that passed with this error. Updates the clock's memory.
    #[inline(always)]
    pub fn after_acceptance(self, clock: &mut Clock, size: f64, squared_error: f64) -> f64 {
        let squared_error = squared_error + 1e-60;
        let (last_size, last_log_error) = (clock.last_size, clock.last_log_error);
        clock.last_size = size;
        if self.paper {
            return (PAPER_SAFETY * squared_error.powf(-0.5 * self.exponent)).min(MOST_FACTOR);
        }
        let log_error = rough_ln(squared_error);
        // An error far below the tolerance is mostly chance, and says little about the trend.
        clock.last_log_error = larger(log_error, -10.0);
        let gain = 0.5 * self.exponent;
        // Gustafsson's prediction, used only to shrink: the error constant is on the rise.
        let expected = if last_size > 0.0 {
            2.0 * (size - last_size) / (size + last_size) + gain * last_log_error
        } else {
            f64::MAX
        };
        let log_factor = smaller(LOG_SAFETY - gain * log_error, (LOG_SAFETY + expected) - 2.0 * gain * log_error);
        rough_exp(log_factor, if clock.retrying { 1.0 } else { MOST_FACTOR })
    }

    /// Whether a step is about to grow enough that [`Controller::limit_growth`] should look.
    #[inline]
    pub fn is_leaping(self, factor: f64) -> bool {
        !self.paper && factor > 1.5
    }

    /// Near an unstable frame, a deviation far below the tolerance grows unseen by the error test,
    /// and the time at which it takes over decides the finite-time exponents. So a step may not
    /// grow past the time in which the slope, now up by `slope_ratio`, doubles; less at low order.
    pub fn limit_growth(self, factor: f64, slope_ratio: f64) -> f64 {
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
