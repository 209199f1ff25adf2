//! Switching surfaces: where an orbit meets one, f or its Jacobian may jump, and a reset may move the state.
//!
//! No Runge-Kutta step is right across such a surface, and no Jacobian includes its effect on the tangents. So each one
//! is treated in three stages, of which only the first depends on whether it was declared.
//!
//! 1. It is found: as a root of the user's g ([`declared`], [`roots`]), or as a discontinuity of f or of A along
//!    a step ([`undeclared`]).
//! 2. Ordinary steps land ever nearer to it ([`landing`]).
//! 3. The rest of the way is a step of its own ([`crossing`]), which applies the saltation matrix
//!    ([`saltation`]) of the events that are [`firing`], or finds that the orbit slides.
//!
//! Crossings that accumulate are refused ([`zeno`]).

mod crossing;
mod declared;
mod firing;
mod grazing;
mod landing;
mod passage;
mod reset;
mod roots;
mod rounding;
mod saltation;
mod surface;
mod undeclared;
mod zeno;

use crate::archive::{Archive, Outcome};
use crate::error::{Error, Result};
use crate::infer::Operator;
use crate::infer::jumps::Jumps;
use crate::infer::probe::{Sampler, Signal};
use crate::integrators::{Integrator, Verdict};
use crate::model::Direction;
use crate::record::{Clock, DenseOutput, Record, Settings, Span};
use crate::task::Task;
use declared::Declared;
use landing::Approach;
use passage::Passage;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use rounding::Rounding;
use saltation::Tangents;
use zeno::Zeno;

/// The run at its current point, as a driver lends it.
pub struct Site<'a, 'b> {
    pub integrator: &'a mut dyn Integrator,
    pub operator: Operator<'b>,
    pub record: &'a mut Record,
    pub settings: &'a Settings,
    /// The tolerances in force: of each variable, and of Q.
    pub atol: &'a [f64],
    pub tolerance: f64,
    /// The largest size that the state has had.
    pub peak: f64,
    /// The end of the call, which no step may pass.
    pub tend: f64,
}

/// What a look for surfaces came to.
#[derive(Clone, Copy)]
pub enum Finding {
    Nothing,
    /// The next steps will land on a surface.
    Ahead,
    /// f itself may not be smooth there, so finite differences must not straddle it.
    MayJump,
    /// A step has crossed one. If the tangents jumped there, the variables that did had this size.
    Crossed {
        span: Span,
        orbit_size: Option<f64>,
        /// Whether f itself is smooth across it, as it often is where a reset acts.
        is_smooth: bool,
        accumulates: bool,
    },
}

pub struct Surfaces {
    declared: Declared,
    pub jumps: Jumps,
    approach: Approach,
    sampler: Sampler,
    rounding: Rounding,
    dense: DenseOutput,
    /// The velocity of the straight line along which a surface is being sought or crossed.
    velocity: Buffer,
    passage: Passage,
    tangents: Tangents,
    /// For the undeclared surfaces together. Each declared one has its own.
    zeno: Zeno,
}

impl Surfaces {
    pub fn new(task: Task) -> Result<Self, OutOfMemory> {
        let states = if task.offers.field { task.n } else { 0 };
        Ok(Self {
            declared: Declared::new(states, task.events)?,
            jumps: Jumps::new(task.n, states)?,
            approach: Approach::default(),
            sampler: Sampler::new(task.n, task.events)?,
            rounding: Rounding::new(states, task.events)?,
            dense: DenseOutput::new(states)?,
            velocity: Buffer::zeroed(states)?,
            passage: Passage::new(states, task.modes)?,
            tangents: Tangents::new(task)?,
            zeno: Zeno::default(),
        })
    }

    /// Makes room for the columns of `task`. On failure nothing changes.
    pub fn widen(&mut self, task: Task) -> Result<(), OutOfMemory> {
        Tangents::new(task).map(|tangents| self.tangents = tangents)
    }

    /// Begins a call, for a system whose events may have changed. On failure nothing changes.
    pub fn begin(&mut self, n: usize, m: usize) -> Result<(), OutOfMemory> {
        if m != self.declared.count() {
            let states = self.velocity.len();
            (self.declared, self.sampler, self.rounding) =
                (Declared::new(states, m)?, Sampler::new(n, m)?, Rounding::new(states, m)?);
            self.approach = Approach::default();
        }
        self.declared.begin();
        Ok(())
    }

    /// The run turns round, and will meet the last surface again.
    pub fn reverse(&mut self) {
        (self.approach, self.zeno) = (Approach::default(), Zeno::default());
        self.jumps.guard.forget_last_crossing();
        self.declared.reverse();
    }

    /// The orbit has been put elsewhere, and cascades as at a start.
    pub fn relocate(&mut self) {
        self.reverse();
        self.declared.first_step = u64::MAX;
    }

    /// Forgets what may have been taken for a surface before this `noise` was known. A true one is found again.
    pub fn forget_noise(&mut self, noise: &[f64]) {
        self.jumps.guard.forget_noise(noise);
        if self.approach.signal != Signal::Events {
            self.approach = Approach::default();
        }
    }

    #[inline(always)]
    pub fn has_declared(&self) -> bool {
        self.declared.count() > 0
    }

    /// For each declared event, the direction in which it fired at the end of step number `step`, if it did.
    pub fn fired(&self, step: u64, event: usize) -> Option<Direction> {
        self.declared.fired(step, event)
    }

    /// A linear system has none.
    fn has_state(&self) -> bool {
        !self.velocity.is_empty()
    }

    /// The time at which the next step must end at the latest, or `None` if it is time for [`Surfaces::look_ahead`].
    #[inline(always)]
    pub fn goal(&self, clock: &Clock, tend: f64) -> Option<f64> {
        self.approach.goal(clock, tend)
    }

    /// Whether the run is closing in on a surface, or has just crossed one at `t`.
    #[inline]
    pub fn is_near(&self, t: f64) -> bool {
        self.approach.tries > 0 || self.jumps.guard.time_since_crossing(t) == Some(0.0)
    }

    /// Whether the step over `span` has ended so near a declared surface that orbits beside it may have crossed.
    pub fn has_landed(&self, span: Span) -> bool {
        self.approach.time_to_event(span.end).is_some_and(|time| time < 0.5 * span.h.abs())
    }

    /// Whether the last steps would reach a declared surface in a few thousand more.
    pub fn is_racing(&self) -> bool {
        let samples = &self.declared.finder.accepted;
        samples.are_heading_for_event(1e4 * samples.gaps[2])
    }

    /// Whether the steps are held to the width of a thin layer that only the Jacobian has. Such a layer is never stiff.
    pub fn is_creeping(&self) -> bool {
        self.approach.width > 0.0 && self.approach.signal == Signal::Matrix
    }

    /// For the field and for the matrix, whether to search the attempt with this verdict for a discontinuity.
    #[inline(always)]
    pub fn suspects(&mut self, verdict: Verdict, record: &Record) -> [bool; 2] {
        self.jumps.suspects(verdict, record, self.approach.expected())
    }

    /// Searches an attempt for declared events if one `may_fire`, and for the `suspect` discontinuities. Unless it finds
    /// nothing, the attempt is void.
    pub fn inspect(
        &mut self,
        site: &mut Site,
        span: Span,
        [has_passed, may_fire]: [bool; 2],
        suspect: [bool; 2],
    ) -> Result<Finding> {
        // Until a whole step has passed, the proposal is a guess, and no time scale for the work near a surface.
        let (clock, is_untried) = (site.record.clock, site.record.clock.last_size == 0.0);
        if is_untried {
            site.record.clock.proposal = clock.proposal.min(span.h.abs().max(self.approach.usual_step));
        }
        let declared = if may_fire { self.inspect_declared(site, span, has_passed)? } else { Finding::Nothing };
        let found = match declared {
            Finding::Nothing => match self.inspect_undeclared(site, span, has_passed, suspect)? {
                // An attempt that ends before the goal would only be made again, and so for ever.
                Finding::Ahead if self.approach.allows(span) => Finding::Nothing,
                found => found,
            },
            found => found,
        };
        if matches!(found, Finding::Nothing) {
            site.record.clock.proposal = clock.proposal;
        }
        Ok(found)
    }

    /// The upkeep that follows a sample of the accepted steps.
    pub fn review(&mut self, record: &Record, settings: &Settings) -> Result<()> {
        let (t, steps) = (record.clock.t, record.statistics.steps);
        self.approach.expire(steps);
        self.jumps.guard.too_brief(steps, settings.max_step).map_or(Ok(()), |width| Err(Error::BriefPulse { t, width }))
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"search 1", &mut |archive| {
            archive.counts(&mut self.jumps.suspicion.vigilant_until)?;
            self.approach.transfer(archive)?;
            archive.sizes([&mut self.jumps.suspicion.last_jump, &mut self.jumps.suspicion.last_squared_error])
        })?;
        // The file may be of a run with events that this one lacks.
        if self.approach.signal == Signal::Events && !self.has_declared() {
            self.approach = Approach::default();
        }
        self.jumps.guard.transfer(archive)?;
        archive.section(b"zeno   1", &mut |archive| self.zeno.transfer(archive))?;
        self.declared.transfer(archive)
    }
}

impl Site<'_, '_> {
    fn t(&self) -> f64 {
        self.record.clock.t
    }

    fn direction(&self) -> f64 {
        self.record.clock.direction
    }
}
