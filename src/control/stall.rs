//! Notices a run that has stopped making progress, though no single step is too small.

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

/// A step is idle if it moves no unknown by this share of itself. A free one moves them by a tenth or more.
pub const LEAST_MOTION: f64 = 3e-3;
/// Progress is judged over spells of this many calls, so a stall is noticed within two.
const CALLS_IN_SPELL: u64 = 400_000;
/// A spell is idle unless one in this many of its sampled steps is not. One that is too stuck to have any is idle too.
const SAMPLES_FOR_MOVING: u64 = 10;

/// Tells whether a run's steps have been idle for a long spell, across the calls of its user. It changes no step.
#[derive(Default)]
pub struct Progress {
    /// The count of calls at which the spell ends. Those of verification count too, as they may be most of a stall.
    end: u64,
    /// The time and the count of steps at its start. Before the first spell there are none.
    start: Option<(f64, u64)>,
    samples: u64,
    moving: u64,
}

/// A spell that has ended.
pub struct Spell {
    pub is_idle: bool,
    pub mean_step: f64,
}

impl Progress {
    pub fn note_sample(&mut self, is_idle: bool) {
        (self.samples, self.moving) = (self.samples + 1, self.moving + u64::from(!is_idle));
    }

    /// Whether it is time for [`Progress::next_spell`], after this many `calls`.
    #[inline(always)]
    pub fn is_due(&self, calls: u64) -> bool {
        calls >= self.end
    }

    /// Starts a spell after this many `calls`, at this time and count of steps. Returns the one before.
    pub fn next_spell(&mut self, calls: u64, now: (f64, u64)) -> Option<Spell> {
        let next = Self { end: calls + CALLS_IN_SPELL, start: Some(now), samples: 0, moving: 0 };
        let Self { start, samples, moving, .. } = std::mem::replace(self, next);
        let mean_step = |(t, steps): (f64, u64)| (now.0 - t).abs() / now.1.saturating_sub(steps).max(1) as f64;
        start.map(|start| Spell { is_idle: moving * SAMPLES_FOR_MOVING <= samples, mean_step: mean_step(start) })
    }
}
