//! Step-size rules: the paper's for the classic codes, and a predictive one for everything else.

use super::Clock;

const LEAST_FACTOR: f64 = 0.2;
const PAPER_SAFETY: f64 = 0.8;
const PAPER_MOST_FACTOR: f64 = 4.0;
const SAFETY: f64 = 0.85;
const MOST_FACTOR: f64 = 4.0;

/// log₂ x to about 1e-4, for a normal x. A step size needs no more, and this lies on the path
/// from one step to the next.
#[inline]
fn rough_log2(x: f64) -> f64 {
    let bits = x.to_bits();
    let m = f64::from_bits(bits & ((1 << 52) - 1) | 1023 << 52) - 1.0;
    f64::from((bits >> 52) as i32 - 1023) + m * (1.43864 - 0.67774 * m) + m * m * m * (0.32187 - 0.08277 * m)
}

/// 2ˣ to about 1e-3, for x from −2.4 to 2.
#[inline]
fn rough_exp2(x: f64) -> f64 {
    let z = x * (std::f64::consts::LN_2 / 4.0);
    let square = z * z;
    let root = (1.0 + z) + square * ((0.5 + z * (1.0 / 6.0)) + square * (1.0 / 24.0));
    (root * root) * (root * root)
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
    pub fn after_rejection(self, error: f64) -> f64 {
        (PAPER_SAFETY * error.powf(-self.exponent)).max(LEAST_FACTOR)
    }

    /// The factor on a step of this `size` that passed with this error. Updates the clock's memory.
    #[inline]
    pub fn after_acceptance(self, clock: &mut Clock, size: f64, error: f64) -> f64 {
        let error = error + 1e-30;
        let (last_size, last_log_error) = (clock.last_size, clock.last_log_error);
        clock.last_size = size;
        if self.paper {
            return (PAPER_SAFETY * error.powf(-self.exponent)).min(PAPER_MOST_FACTOR);
        }
        let log_error = rough_log2(error);
        // An error far below the tolerance is mostly chance, and says little about the trend.
        clock.last_log_error = log_error.max(-7.0);
        let mut log_factor = rough_log2(SAFETY) - self.exponent * log_error;
        if last_size > 0.0 {
            // Gustafsson's prediction, used only to shrink: the error constant is on the rise.
            let trend = rough_log2(size / last_size) + self.exponent * (last_log_error - log_error);
            log_factor += trend.min(0.0);
        }
        let most = if clock.retrying { 0.0 } else { rough_log2(MOST_FACTOR) };
        rough_exp2(log_factor.clamp(-2.3, most))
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
    fn rough_functions_are_as_accurate_as_stated() {
        for k in 0..=440 {
            let x = -2.4 + f64::from(k) / 100.0;
            assert!((rough_exp2(x) / x.exp2() - 1.0).abs() < 1e-3);
            assert!((rough_log2((20.0 * x).exp2()) - 20.0 * x).abs() < 3e-4);
        }
    }
}
