//! Decides after each pass whether a problem is solved, is singular, or needs a finer mesh.

use super::sizes::Gaps;
use crate::error::{Error, Result};

/// Each pass costs twice the last, and gains a digit or two.
const MOST_PASSES: usize = 7;
/// Once the error is acceptable, this many more passes may try to bring each variable within the tolerance of its own size.
const SPARE_PASSES: usize = 2;
/// The responses of a singular problem are only errors, and differ from pass to pass. Those of any other agree to the first
/// share by the pass with the second number.
const ROUGHLY: f64 = 0.01;
const SETTLING_PASS: usize = 4;

pub struct Judge {
    tolerance: f64,
    /// The passes so far, and those with an acceptable error.
    passes: usize,
    acceptable: usize,
}

impl Judge {
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, passes: 0, acceptable: 0 }
    }

    /// The condition number or the failure, or `None` if another pass is needed.
    pub fn weigh(&mut self, condition: f64, gaps: Option<Gaps>) -> Option<Result<f64>> {
        let tolerance = self.tolerance;
        self.passes += 1;
        if !condition.is_finite() {
            return Some(Err(Error::Singular { condition: f64::INFINITY }));
        }
        let Gaps { of_responses, error, of_own_sizes } = gaps?;
        // Such a condition could take all the digits, so the responses must show that it has not. That is so for plain growth.
        let is_in_doubt = condition * tolerance >= 1.0;
        let for_responses = if is_in_doubt { tolerance.sqrt().min(ROUGHLY) } else { ROUGHLY };
        let (is_met, is_last) = (error <= tolerance && of_responses <= for_responses, self.passes == MOST_PASSES);
        self.acceptable += usize::from(is_met);
        match () {
            () if is_met && (of_own_sizes <= tolerance || self.acceptable > SPARE_PASSES || is_last) => {
                Some(Ok(condition))
            }
            () if of_responses > ROUGHLY && self.passes >= SETTLING_PASS => {
                Some(Err(Error::Singular { condition: f64::INFINITY }))
            }
            () if is_last && is_in_doubt => Some(Err(Error::Singular { condition })),
            () if is_last => Some(Err(Error::Inexact { error, condition })),
            () => None,
        }
    }
}
