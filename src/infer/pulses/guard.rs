//! How short must steps be to meet a pulse as brief as one that the run has met?
//!
//! A pulse is a pair of discontinuities that a straight line passes through. No error test can see one that falls
//! between the stages of a step, so the width of the first pulse that is met bounds all later steps. Only a *glitch*
//! is forgotten: one weak pulse in a run that has met no other jump.

use crate::archive::{Archive, Outcome};
use crate::infer::is_above_noise;

/// After a crossing every step is searched at sixteen intervals, so it may be nearly that many widths long.
const STEP_IN_WIDTHS: f64 = 15.0;
/// After this many jumps like the pulse's own with no such pulse among them, it was a chance meeting of
/// two jumps, and the width doubles. Two waves of unlike periods would else stall the run.
const LONE_JUMPS: u64 = 16;
/// Two jumps are alike within these factors, which keep a jump apart from one of half or twice its size.
const ALIKE: std::ops::Range<f64> = 0.6..1.6;
/// A run refuses after this many steps with no crossing, each this far below the size that it could have
/// had. That is a fifth of the default limit of a call, so the refusal comes before that limit does.
const MOST_HELD_STEPS: u64 = 2_000_000;
const MOST_SLOWING: f64 = 1e3;

/// A pulse is weak if it moves its variable by less than this share of itself.
const WEAK: f64 = 1e-3;
/// The steps guard against a glitch for this many, and so meet the next of a train that fills 3e-4 of the time.
const STEPS_AFTER_GLITCH: u64 = 220;

/// Whether jumps of these sizes may be one and the same.
pub fn are_alike(size: f64, other: f64) -> bool {
    ALIKE.contains(&(size / other))
}

#[derive(Clone, Copy, Default)]
pub struct PulseGuard {
    /// The briefest pulse, or 0.
    pub width: f64,
    /// The row and the size of the jump that closed it.
    row: u64,
    size: f64,
    lone_jumps: u64,
    /// The usual step when the first pulse was met.
    pub free_step: f64,
    /// The time of the last crossing, and the count of steps then, which is 0 if there was none.
    last_time: f64,
    last_step: u64,
    /// The jumps so far, the size of the last, and the longest time between two crossings.
    jumps: u64,
    last_size: f64,
    pub longest_pause: f64,
    /// The time at which the pulse began that the steps have guarded against since, and its width then, or 0.
    met: f64,
    met_width: f64,
    /// Whether its edges were the run's first jumps.
    pub is_first: bool,
    /// Whether the first two jumps made a weak pulse, and whether that has been forgotten.
    is_weak: bool,
    is_forgotten: bool,
}

/// A discontinuity that the steps have crossed.
#[derive(Clone, Copy)]
pub struct Jump {
    pub row: usize,
    pub size: f64,
    /// The size of the variable that the row moves.
    pub scale: f64,
    /// Whether the state has thrown this or an earlier switch.
    pub is_among_switches: bool,
    pub t: f64,
    /// The width of the pulse that it ends, if any.
    pub pulse: Option<f64>,
}

impl PulseGuard {
    #[inline]
    pub fn largest_step(&self) -> f64 {
        if self.width > 0.0 { STEP_IN_WIDTHS * self.width } else { f64::INFINITY }
    }

    pub fn time_since_crossing(&self, t: f64) -> Option<f64> {
        (self.last_step > 0).then(|| (t - self.last_time).abs())
    }

    /// Notes a crossing of any kind, which step number `step` ended at `t`.
    pub fn note_crossing(&mut self, t: f64, step: u64) {
        self.longest_pause = self.longest_pause.max(self.time_since_crossing(t).unwrap_or(0.0));
        (self.last_time, self.last_step) = (t, step);
    }

    /// The time from which the steps have guarded against a pulse, and its width.
    pub fn guarded_since(&self) -> Option<(f64, f64)> {
        (self.met_width > 0.0 && self.glitch().is_none()).then_some((self.met, self.met_width))
    }

    /// The time of the glitch, if that is all that the run has met.
    pub fn glitch(&self) -> Option<f64> {
        (self.is_weak && self.jumps == 2).then_some(self.met)
    }

    /// Stops guarding against a glitch, once enough `steps` have met no other. Returns whether it has done so now.
    pub fn forget_glitch(&mut self, steps: u64) -> bool {
        let is_over = self.glitch().is_some() && !self.is_forgotten && steps > self.last_step + STEPS_AFTER_GLITCH;
        if is_over {
            (self.width, self.met_width, self.size, self.is_forgotten) = (0.0, 0.0, 0.0, true);
        }
        is_over
    }

    /// Forgets a pulse that turns out to have been two stairs of this `noise`.
    pub fn forget_noise(&mut self, noise: &[f64]) {
        if self.size > 0.0 && noise.get(self.row as usize).is_some_and(|&noise| !is_above_noise(self.size, noise)) {
            *self = Self::default();
        }
    }

    pub fn note_jump(&mut self, Jump { row, size, scale, is_among_switches, t, pulse }: Jump, usual_step: f64) {
        self.jumps += 1;
        if self.jumps == 2 {
            let gap = self.time_since_crossing(t).unwrap_or(f64::INFINITY);
            let is_brief = gap < usual_step && are_alike(size, self.last_size);
            (self.is_weak, self.met) = (self.width == 0.0 && is_brief && size * gap < WEAK * scale, self.last_time);
        }
        self.last_size = size;
        // Among switches, a brief gap between two is a graze, and no new pulse.
        let is_new = |&width: &f64| self.met_width == 0.0 || (width < 0.5 * self.met_width && !is_among_switches);
        if let Some(width) = pulse.filter(is_new) {
            (self.met, self.met_width, self.is_first) = (self.last_time, width, self.jumps == 2);
        }
        // A pulse that is only expected has no size yet, and any jump counts against it.
        let is_alike = self.size == 0.0 || (row as u64 == self.row && are_alike(size, self.size));
        match pulse {
            Some(width) if self.width == 0.0 || width < self.width => {
                self.free_step = self.free_step.max(usual_step);
                (self.width, self.row, self.size, self.lone_jumps) = (width, row as u64, size, 0);
            }
            Some(width) if width < 2.0 * self.width => self.lone_jumps = 0,
            _ if self.width == 0.0 => {}
            _ if is_alike && self.lone_jumps == LONE_JUMPS => (self.width, self.lone_jumps) = (2.0 * self.width, 0),
            _ => self.lone_jumps += u64::from(is_alike),
        }
    }

    /// The width of a pulse that holds the run back beyond reason, unless the user's `max_step` does.
    pub fn too_brief(&self, steps: u64, max_step: f64) -> Option<f64> {
        let is_held = MOST_SLOWING * self.largest_step() < self.free_step && self.largest_step() < max_step;
        (is_held && steps.saturating_sub(self.last_step) > MOST_HELD_STEPS).then_some(self.width)
    }

    pub fn forget_last_crossing(&mut self) {
        self.last_step = 0;
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"pulses 1", &mut |archive| {
            archive.sizes([&mut self.width, &mut self.size, &mut self.free_step])?;
            archive.reals([&mut self.last_time])?;
            archive.counts([&mut self.row, &mut self.lone_jumps, &mut self.last_step])
        })?;
        archive.section(b"paced  1", &mut |archive| {
            archive.counts([&mut self.jumps])?;
            archive.reals([&mut self.met])?;
            archive.sizes([&mut self.met_width, &mut self.last_size, &mut self.longest_pause])?;
            [&mut self.is_first, &mut self.is_weak, &mut self.is_forgotten]
                .into_iter()
                .try_for_each(|flag| archive.flag(flag))
        })
    }
}
