//! Keeps steps short enough to meet a pulse as brief as one that the run has met.

use super::Edge;
use crate::archive::{Archive, Outcome};

/// No pair leaves more than half of its step between two stages.
const STEP_IN_WIDTHS: f64 = 1.8;
/// After this many edges like the pulse's own with no such pulse among them, it was a chance meeting
/// of two edges, and the width doubles.
const LONE_EDGES: u64 = 16;
/// A run refuses after this many steps with no edge, each this far below the size that it could have had.
const MOST_HELD_STEPS: u64 = 2_000_000;
const MOST_SLOWING: f64 = 1e3;

#[derive(Clone, Copy, Default)]
pub struct Pulses {
    /// The briefest pulse, or 0.
    width: f64,
    /// The row and the size of the jump that closed it.
    row: u64,
    size: f64,
    lone_edges: u64,
    /// The usual step when the first pulse was met.
    free_step: f64,
    /// The time of the last edge, and the count of steps then, which is 0 if there was none.
    last_time: f64,
    last_step: u64,
}

impl Pulses {
    #[inline]
    pub fn largest_step(&self) -> f64 {
        if self.width > 0.0 { STEP_IN_WIDTHS * self.width } else { f64::INFINITY }
    }

    /// The time since the last edge.
    pub fn gap(&self, t: f64) -> Option<f64> {
        (self.last_step > 0).then(|| (t - self.last_time).abs())
    }

    /// Notes an edge, crossed at `t` by step number `step`, and the width of the pulse that it ends.
    pub fn note(&mut self, (t, step): (f64, u64), edge: Edge, width: Option<f64>, usual_step: f64) {
        let is_alike = edge.row as u64 == self.row && (0.6..1.6).contains(&(edge.size.abs() / self.size));
        match width {
            Some(width) if self.width == 0.0 || width < self.width => {
                self.free_step = self.free_step.max(usual_step);
                (self.width, self.row, self.size, self.lone_edges) = (width, edge.row as u64, edge.size.abs(), 0);
            }
            Some(width) if width < 2.0 * self.width => self.lone_edges = 0,
            _ if is_alike && self.lone_edges == LONE_EDGES => (self.width, self.lone_edges) = (2.0 * self.width, 0),
            _ => self.lone_edges += u64::from(is_alike),
        }
        (self.last_time, self.last_step) = (t, step);
    }

    /// The width of a pulse that holds the run back beyond reason, unless the user's `max_step` does.
    pub fn too_brief(&self, steps: u64, max_step: f64) -> Option<f64> {
        let is_held = MOST_SLOWING * self.largest_step() < self.free_step && self.largest_step() < max_step;
        (is_held && steps.saturating_sub(self.last_step) > MOST_HELD_STEPS).then_some(self.width)
    }

    /// After a turn, the last edge will be met again.
    pub fn forget_edge(&mut self) {
        self.last_step = 0;
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"pulses 1", &mut |archive| {
            archive.sizes([&mut self.width, &mut self.size, &mut self.free_step])?;
            archive.reals([&mut self.last_time])?;
            archive.counts([&mut self.row, &mut self.lone_edges, &mut self.last_step])
        })
    }
}
