//! Ends a call whose attempts have stopped moving t, though no single step is too small.

/// Rejections take a step from the largest double to the least in 900 attempts. After twice as many at
/// one t, something else is going round in a circle.
const MOST_SETBACKS: u32 = 2000;
/// A state at the edge of the field's domain can pass steps too small to change it, for ever, while every
/// larger one is not finite. So after this many such attempts, a call must have moved on by this share of
/// its way so far. Any slower, it could not double its way within the default limit of ten million steps.
const NOT_FINITE_ATTEMPTS: u32 = 100;
const LEAST_PROGRESS: f64 = 1e-7;

#[derive(Default)]
pub struct Stall {
    /// The time at which the call began.
    start: f64,
    /// The attempts that were not finite, and the time when their progress was last checked.
    not_finite: u32,
    checked: f64,
    /// The time of the latest attempt that failed to move it, and the number of those there.
    stuck_at: f64,
    setbacks: u32,
}

impl Stall {
    pub fn from(start: f64) -> Self {
        Self { start, checked: start, ..Self::default() }
    }

    /// Counts an attempt at `t` that came to nothing. Returns whether the call has stalled.
    pub fn note_setback(&mut self, t: f64) -> bool {
        self.setbacks = if std::mem::replace(&mut self.stuck_at, t) == t { self.setbacks + 1 } else { 0 };
        self.setbacks >= MOST_SETBACKS
    }

    /// The same for an attempt that was not finite.
    pub fn note_not_finite(&mut self, t: f64) -> bool {
        self.not_finite += 1;
        self.note_setback(t)
            || (self.not_finite.is_multiple_of(NOT_FINITE_ATTEMPTS)
                && (t - std::mem::replace(&mut self.checked, t)).abs() < LEAST_PROGRESS * (t - self.start).abs())
    }
}
