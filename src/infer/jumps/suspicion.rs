//! Which attempts are worth a search for a jump?
//!
//! A search costs a few evaluations. So until a run has met a jump, it searches only the attempts whose error is
//! unexpectedly large, and a sample of the rest. From then on it searches every attempt.

use super::Expected;
use crate::infer::probe::Signal;
use crate::record::{Part, Record, Verdict};

/// A squared error above this is a surprise: the controller aims a smooth problem's error at about
/// 0.3, and this is ten tolerances.
pub const FAR_OFF: f64 = 100.0;
/// So is one this many times that of the last step. A step that doubles raises it by 2¹⁶ at most.
pub const LEAP: f64 = 1e6;
/// A smooth problem hardly ever has a squared error above this, which is a thousand tolerances.
pub const ROUGH: f64 = 1e6;
/// Every attempt of the first steps is searched, for an orbit that starts beside a surface.
const FIRST_STEPS: u64 = 16;
/// Then accepted and rejected attempts are searched at these periods. A search costs half a step of
/// DOP853, so the first is 0.5% of a run and the second less. They are prime, to keep time with no cycle.
const STEP_PERIOD: u64 = 101;
const REJECTION_PERIOD: u64 = 11;

#[derive(Clone, Copy, Default)]
pub struct Suspicion {
    /// For the field and for the matrix, every attempt is searched until this count of steps.
    pub vigilant_until: [u64; 2],
    /// The size of the last jump that the tangents felt, or 0.
    pub last_jump: f64,
    pub last_squared_error: f64,
}

impl Suspicion {
    /// For good, and within the range of a checkpoint's counts.
    pub const ALWAYS: u64 = 1 << 61;

    pub fn note_crossing(&mut self, (signal, size): (Signal, f64), is_timed: bool, has_saltation: bool) {
        // The error test cannot overlook a kink that the state runs into.
        if signal == Signal::Field || is_timed {
            self.vigilant_until[signal as usize] = Self::ALWAYS;
        }
        if signal == Signal::Field && has_saltation {
            self.last_jump = size;
        }
    }

    /// The next error will leap only because the last step was cut short.
    pub fn excuse_leap(&mut self) {
        self.last_squared_error = 1.0;
    }

    #[inline(always)]
    pub fn is_vigilant(&self, signal: Signal, steps: u64, expected: Expected) -> bool {
        steps < self.vigilant_until[signal as usize] || expected.is_some_and(|(ahead, _)| ahead == signal)
    }

    #[inline(always)]
    pub fn suspects(&mut self, verdict: Verdict, record: &Record, expected: Expected) -> [bool; 2] {
        let (steps, rejections) = (record.statistics.steps, record.statistics.rejections);
        let [field, matrix] = match verdict {
            Verdict::Passed { squared_error, .. } => {
                let last = std::mem::replace(&mut self.last_squared_error, squared_error);
                let leaps = squared_error > LEAP * last + 1.0 / LEAP && steps > FIRST_STEPS;
                [leaps || steps <= FIRST_STEPS || steps.is_multiple_of(STEP_PERIOD), leaps]
            }
            Verdict::Failed { squared_error, part } => {
                let (is_far_off, retrying) = (squared_error > FAR_OFF, record.clock.retrying);
                let is_sampled = rejections <= FIRST_STEPS || rejections.is_multiple_of(REJECTION_PERIOD);
                [is_far_off || retrying || is_sampled, retrying || (is_far_off && part != Part::State)]
            }
            Verdict::NotFinite(_) => return [false; 2],
        };
        let is_vigilant = |signal| self.is_vigilant(signal, steps, expected);
        [field || is_vigilant(Signal::Field), matrix || is_vigilant(Signal::Matrix)]
    }
}
