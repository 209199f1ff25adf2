//! When to search a step for a jump, and what is known of the next one.
//!
//! A search costs a few evaluations, so until a run has met a jump it searches only attempts whose
//! error is a surprise, and a sample of the rest. From then on it searches every attempt.

mod pulses;
mod scan;
mod surface;
mod zeno;

pub use scan::{Edge, Line, Scanner, Signal};
pub use surface::{Probe, Surface};

use crate::archive::{Archive, Outcome};
use crate::integrators::{Part, Verdict};
use pulses::Pulses;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use zeno::Chatter;

/// A squared error is a surprise above this, or at this many times that of the last step.
const FAR_OFF: f64 = 100.0;
const LEAP: f64 = 1e6;
/// Every attempt of the first steps is searched; then the accepted and the rejected ones at these periods.
const FIRST_STEPS: u64 = 16;
const STEP_PERIOD: u64 = 101;
const REJECTION_PERIOD: u64 = 11;

/// An edge that the run is closing in on.
#[derive(Clone, Copy, Default)]
pub struct Lead {
    pub is_active: bool,
    /// Approaches so far, and the usual step before them. Both outlast a lead that is lost for a few steps.
    pub tries: u64,
    pub usual_step: f64,
    /// The count of steps at the latest approach.
    pub steps: u64,
    pub is_in_matrix: bool,
    /// The width of a smooth layer, or 0 for a jump.
    pub width: f64,
    /// The time to land on, just short of the edge, and a time that is past it.
    pub goal: f64,
    pub horizon: f64,
}

impl Lead {
    pub fn signal(&self) -> Signal {
        if self.is_in_matrix { Signal::Matrix } else { Signal::Field }
    }
}

pub struct Edges {
    pub scanner: Scanner,
    pub surface: Surface,
    /// The velocity of the line being searched.
    pub velocity: Buffer,
    /// For each [`Signal`], every attempt is searched until this count of steps.
    pub vigilant_until: [u64; 2],
    pub lead: Lead,
    /// The size of the last jump across the orbit, or 0.
    pub last_jump: f64,
    last_squared_error: f64,
    pub pulses: Pulses,
    pub chatter: Chatter,
}

impl Edges {
    /// For good, and within the range of a checkpoint's counts.
    pub const ALWAYS: u64 = 1 << 61;

    pub fn new(n: usize, states: usize) -> Result<Self, OutOfMemory> {
        Ok(Self {
            scanner: Scanner::new(n)?,
            surface: Surface::new(states)?,
            velocity: Buffer::zeroed(states)?,
            vigilant_until: [0; 2],
            lead: Lead::default(),
            last_jump: 0.0,
            last_squared_error: 0.0,
            pulses: Pulses::default(),
            chatter: Chatter::default(),
        })
    }

    pub fn is_vigilant(&self, signal: Signal, steps: u64) -> bool {
        steps < self.vigilant_until[signal as usize]
    }

    /// For each [`Signal`], whether to search the attempt with this verdict.
    #[inline]
    pub fn suspects(&mut self, verdict: Verdict, (steps, rejections): (u64, u64), retrying: bool) -> [bool; 2] {
        let [field, matrix] = match verdict {
            Verdict::Passed { squared_error, .. } => {
                let last = std::mem::replace(&mut self.last_squared_error, squared_error);
                let leaps = squared_error > LEAP * last + 1.0 / LEAP && steps > FIRST_STEPS;
                [leaps || steps <= FIRST_STEPS || steps.is_multiple_of(STEP_PERIOD), leaps]
            }
            Verdict::Failed { squared_error, part } => {
                let is_odd = squared_error > FAR_OFF || retrying;
                let is_sampled = rejections <= FIRST_STEPS || rejections.is_multiple_of(REJECTION_PERIOD);
                [is_odd || is_sampled, is_odd && part != Part::State]
            }
            Verdict::NotFinite(_) => return [false; 2],
        };
        [field || self.is_vigilant(Signal::Field, steps), matrix || self.is_vigilant(Signal::Matrix, steps)]
    }

    /// Whether the run is closing in on a surface, or has just crossed one at `t`.
    #[inline]
    pub fn is_near(&self, t: f64) -> bool {
        self.lead.tries > 0 || self.pulses.gap(t) == Some(0.0)
    }

    pub fn turn(&mut self) {
        (self.lead, self.chatter) = (Lead::default(), Chatter::default());
        self.pulses.forget_edge();
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"search 1", &mut |archive| {
            archive.counts(self.vigilant_until.iter_mut().chain([&mut self.lead.tries, &mut self.lead.steps]))?;
            archive.flag(&mut self.lead.is_active)?;
            archive.flag(&mut self.lead.is_in_matrix)?;
            archive.reals([&mut self.lead.goal, &mut self.lead.horizon])?;
            archive.sizes([
                &mut self.lead.usual_step,
                &mut self.lead.width,
                &mut self.last_jump,
                &mut self.last_squared_error,
            ])
        })?;
        self.pulses.transfer(archive)?;
        self.chatter.transfer(archive)
    }
}
