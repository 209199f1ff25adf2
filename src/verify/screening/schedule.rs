//! When the stretches of a run begin and end.

use crate::run::Run;

/// The steps of a screened stretch, in turn. A long one takes in more events, and a short one still shows the
/// columns that shrink fastest. Those with the flag may be lengthened.
const LENGTHS: [(u64, bool); 5] = [(6, false), (16, true), (3, false), (24, true), (10, false)];
const COMPARED_LENGTH: (u64, bool) = (5, true);
/// A stretch ends early once its first column has grown or shrunk by e to this power.
const MOST_GROWTH: f64 = 3.0;
/// Steps may be far shorter than the dynamics need, as under a largest step, and a wrong tangent then gains too little on
/// a right one in a few. So a stretch is lengthened until its first log R has changed by this much, or a variable by this
/// share of its range. That is what five steps do at the default tolerance.
const ENOUGH_MOTION: f64 = 0.3;
/// It takes at most this share of the run's steps so far, which costs a few per cent.
const MOST_LENGTHENING: f64 = 1.0 / 256.0;
/// A thorough verification is made only once, and may take this many even in a short run.
const THOROUGH_LENGTH: u64 = 100;
/// A stretch ends after a step of at least this share of the mean. Steps are far shorter at a surface or in a layer, where
/// the nearby orbits would end on different sides. It waits for at most this many steps.
pub const ORDINARY_STEP: f64 = 0.5;
const MOST_WAITING: u64 = 1000;
/// The mean is that of the run, or of a later part of at least this many steps if that is less.
const LEAST_SAMPLE: u64 = 200;

pub struct Schedule {
    /// The two phases are a stretch, and the wait for the next.
    pub is_in_stretch: bool,
    /// Whether each stretch follows at once on the last.
    pub is_thorough: bool,
    /// The time and the count of steps at which the phase began.
    since: (f64, u64),
    /// It may end from the first count of steps on, and a stretch that has hardly moved from the second.
    due: [u64; 2],
    /// Nor need it last for longer than this time, since a few steps may make up most of a run.
    longest: f64,
    last_pause: (f64, u64),
    recent_step: f64,
}

impl Schedule {
    /// The first stretch begins after `wait` steps.
    pub fn new(run: &Run, wait: u64, longest: f64, is_thorough: bool) -> Self {
        let now = (run.t(), run.steps());
        let (is_in_stretch, due) = (false, [now.1 + wait; 2]);
        Self { is_in_stretch, is_thorough, since: now, due, longest, last_pause: now, recent_step: f64::INFINITY }
    }

    /// The steps of the screening with this number, or else of a compared stretch, and the most if it hardly moves.
    pub fn lengths(&self, run: &Run, screening: Option<u64>) -> [u64; 2] {
        let (length, may_lengthen) =
            screening.map_or(COMPARED_LENGTH, |number| LENGTHS[number as usize % LENGTHS.len()]);
        let share = (MOST_LENGTHENING * run.steps() as f64) as u64;
        [length, if may_lengthen { share.max(if self.is_thorough { THOROUGH_LENGTH } else { length }) } else { length }]
    }

    /// Ends a stretch. The next waits for these `steps`, unless the verification is thorough.
    pub fn wait(&mut self, run: &Run, steps: u64) {
        self.begin(false, run, [if self.is_thorough { 0 } else { steps }; 2]);
    }

    pub fn begin(&mut self, is_stretch: bool, run: &Run, lengths: [u64; 2]) {
        let now = (run.t(), run.steps());
        if self.is_in_stretch && now.1 >= self.since.1 + MOST_WAITING {
            self.recent_step = (now.0 - self.since.0).abs() / (now.1 - self.since.1) as f64;
        }
        (self.is_in_stretch, self.since) = (is_stretch, now);
        self.due = lengths.map(|length| now.1.saturating_add(length));
    }

    /// Whether the next stretch may begin where the last has just ended.
    pub fn has_no_wait(&self) -> bool {
        !self.is_in_stretch && self.due[0] == self.since.1
    }

    /// Whether the stretch in hand has taken a step.
    pub fn has_stepped(&self, run: &Run) -> bool {
        self.is_in_stretch && run.steps() > self.since.1
    }

    /// Whether the phase has lasted for a good part of the run.
    pub fn has_lasted(&self, run: &Run) -> bool {
        (run.t() - self.since.0).abs() > self.longest
    }

    /// It is infinite before the first step.
    pub fn mean_step(&self, run: &Run) -> f64 {
        let (t, steps) = (run.t(), run.steps());
        self.recent_step.min((t - run.record().growth.columns[0].past.t).abs() / steps as f64)
    }

    /// Notes a pause of the run. Returns whether the phase ends here. In a stretch, the first log R has changed by `growth`,
    /// and a variable by at most the share `motion` of its range.
    pub fn is_over(&mut self, run: &Run, [growth, motion]: [f64; 2]) -> bool {
        let (t, steps) = (run.t(), run.steps());
        let (last_t, last_steps) = std::mem::replace(&mut self.last_pause, (t, steps));
        if steps > last_steps + LEAST_SAMPLE {
            self.recent_step = (t - last_t).abs() / (steps - last_steps) as f64;
        }
        let mean_step = self.mean_step(run);
        // A time that the user has chosen, as the end of the transient, may lie on a surface by design.
        let is_chosen = t == run.record().clock.anchor;
        let is_ordinary =
            steps == 0 || (steps == last_steps + 1 && (t - last_t).abs() >= ORDINARY_STEP * mean_step && !is_chosen);
        let has_moved = !self.is_in_stretch || growth.abs().max(motion) > ENOUGH_MOTION;
        let is_due = growth.abs() > MOST_GROWTH || steps >= self.due[1] || (steps >= self.due[0] && has_moved);
        (is_ordinary && (is_due || self.has_lasted(run))) || steps >= self.due[1].saturating_add(MOST_WAITING)
    }

    /// The steps until the next pause. Implicit steps may grow by decades in a few, and are dear enough for a pause after each.
    pub fn steps_to_pause(&self, run: &Run) -> u64 {
        if self.is_in_stretch || run.is_implicit() {
            return 1;
        }
        let until_lasted = (self.longest - (run.t() - self.since.0).abs()) / self.mean_step(run);
        self.due[0].saturating_sub(run.steps() + 1).min(until_lasted as u64).max(1)
    }
}
