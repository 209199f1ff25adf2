//! Decides whether a member is still smooth and non-stiff enough to stay in the lanes.
//!
//! It looks for discontinuities, stiffness, divergence and tangents that nearby orbits do not confirm. A member that is
//! dropped is run singly, so a false alarm costs only time.

use super::registers::Registers;
use super::{Job, gather};
use crate::control::divergence::Divergence;
use crate::control::stall::LEAST_MOTION;
use crate::infer::jumps::{STAIRS, Scanner, Sharpness, Source, THOROUGH_PIECES};
use crate::infer::probe::{Line, Path, Signal};
use crate::infer::{Differences, Operator, OperatorStore};
use crate::model::{Called, Instant, Member, Meter, Statements, System};
use crate::numbers::{largest, largest_gap};
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::Simd;

/// Checks come at doubling counts of steps, and then this far apart, since a member may turn stiff at any time.
const PERIOD: f64 = 512.0;
/// After an attempt that fails by far, this many steps are all checked, since differences may straddle a kink in any.
const ROUGH_STEPS: f64 = 32.0;
/// A member must have taken this many steps for each such attempt. Pulses that fill a thousandth of the time meet a stage in
/// one of 80, and the shorter step that follows often passes over them.
const STEPS_FOR_ROUGH: f64 = 500.0;

/// What the checks remember of a member.
#[derive(Default)]
pub struct Findings {
    steps: f64,
    checks: usize,
    divergence: Divergence,
    was_still: bool,
    rough_attempts: f64,
    /// Every step is checked until this count. It is 0 if no attempt has failed by far.
    rough_until: f64,
    /// Without a Jacobian, what a single run would know of its increments.
    differences: Option<Differences>,
}

impl Findings {
    pub fn new(job: &Job) -> Result<Self, OutOfMemory> {
        let differences = (!job.offers.matrix).then(|| Differences::new(job.n)).transpose()?;
        Ok(Self { differences, ..Self::default() })
    }

    /// Begins with another member.
    pub fn clear(&mut self) {
        self.differences.iter_mut().for_each(Differences::clear);
        *self = Self { differences: self.differences.take(), ..Self::default() };
    }

    pub fn is_due(&self, steps: f64) -> bool {
        steps > self.steps + self.steps.min(PERIOD) || self.is_on_guard(steps)
    }

    pub fn is_on_guard(&self, steps: f64) -> bool {
        steps < self.rough_until && self.differences.is_some()
    }

    /// Returns whether such attempts are still as rare as a smooth problem's.
    pub fn note_rough_attempt(&mut self, steps: f64) -> bool {
        self.rough_until = steps + ROUGH_STEPS;
        // The first steps grow until one fails, whatever f is.
        self.rough_attempts += f64::from(steps > ROUGH_STEPS);
        self.rough_attempts * STEPS_FOR_ROUGH < steps
    }

    pub fn was_rough(&self) -> bool {
        self.rough_until > 0.0
    }

    /// Fits the increments at a point, after a `step` of this size. Returns the one that serves for all variables,
    /// or `None` if none does. With a Jacobian any will do.
    pub fn fit_increment(&mut self, member: &mut Member, at: Instant, step: f64) -> Called<Option<f64>> {
        let Some(differences) = &mut self.differences else { return Ok(Some(0.0)) };
        differences.observe(at.y);
        differences.calibrate(&mut member.model(Statements::NONE, &Meter::default()).around(at), step, true)?;
        Ok(differences.common_increment(at.y))
    }
}

/// One lane's last attempt.
#[derive(Clone, Copy)]
pub struct Attempt {
    pub t: f64,
    pub h: f64,
    /// The rejections since the last accepted step, this one included.
    pub rejections: f64,
}

/// What that attempt says of column j: it takes the `column` to Rⱼⱼ = `growth` times the last of the `basis`.
pub struct LaneClaim<'a> {
    pub attempt: Attempt,
    pub states: [&'a [f64]; 2],
    pub column: &'a [f64],
    pub basis: &'a [f64],
    pub growth: f64,
}

/// Tells whether nearby orbits bear out a claim.
pub type Screen<'a> = &'a mut dyn FnMut(&mut Member, LaneClaim) -> Called<bool>;

pub struct Monitor {
    /// y and Q at the attempt's start and at its end, and f at its start.
    pub ends: [Buffer; 2],
    pub slope: Buffer,
    scanner: Scanner,
    store: OperatorStore,
    velocity: Buffer,
    /// The diagonal of the attempt's R.
    pub diagonal: Buffer,
}

impl Monitor {
    pub fn new(&Job { n, p, offers, .. }: &Job) -> Result<Self, OutOfMemory> {
        Ok(Self {
            ends: [Buffer::zeroed(n * (p + 1))?, Buffer::zeroed(n * (p + 1))?],
            slope: Buffer::zeroed(n)?,
            scanner: Scanner::new(n)?,
            store: OperatorStore::for_vectors(offers, n)?,
            velocity: Buffer::zeroed(n)?,
            diagonal: Buffer::zeroed(p)?,
        })
    }

    /// Takes the points of the last attempt in a `lane`.
    pub fn gather<S: Simd>(&mut self, registers: &Registers<S>, lane: usize, has_passed: bool) {
        gather(&registers.point, lane, &mut self.ends[usize::from(has_passed)]);
        gather(&registers.trial, lane, &mut self.ends[usize::from(!has_passed)]);
        gather(&registers.slopes[0], lane, &mut self.slope);
    }

    /// Whether a jump or a thin layer lies along the attempt: on its chord or, if it failed, straight ahead. With `only_jumps`,
    /// nothing counts but a jump of f itself.
    pub fn finds_edge(&mut self, member: &mut Member, attempt: Attempt, job: &Job, only_jumps: bool) -> Called<bool> {
        let (Attempt { t, h, rejections }, y) = (attempt, &self.ends[0][..job.n]);
        (0..job.n).for_each(|i| self.velocity[i] = (self.ends[1][i] - y[i]) / h);
        let meter = Meter::default();
        let operator = &mut Operator { system: member.model(Statements::NONE, &meter), store: &mut self.store };
        let searches = [(Signal::Field, &self.velocity), (Signal::Field, &self.slope), (Signal::Matrix, &self.slope)];
        let is_thorough = rejections > 1.0 && !only_jumps;
        let (count, pieces) = if is_thorough { (searches.len(), THOROUGH_PIECES) } else { (1, 1) };
        for &(signal, velocity) in searches[..count].iter().filter(|(of, _)| *of == Signal::Field || job.offers.matrix)
        {
            let path = Path::Line(Line { from: Instant { t, y }, velocity });
            let floor = |i: usize| (Scanner::LEAST_EFFECT * job.tolerance + STAIRS) * (y[i] / h).abs();
            for piece in 0..pieces {
                let ends = [piece, piece + 1].map(|end| h * f64::from(end) / f64::from(pieces));
                let found = self.scanner.locate(&mut Source { operator, signal, path }, ends, false, floor)?;
                if found.is_some_and(|found| !only_jumps || found.shape == Sharpness::Jump) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Whether a member may stay, after its accepted step number `steps`.
    pub fn passes(
        &mut self,
        member: &mut Member,
        (attempt, steps): (Attempt, f64),
        findings: &mut Findings,
        (job, screen): (&Job, Screen),
    ) -> Called<bool> {
        let [(y, q), (next_y, next_q)] = self.ends.each_ref().map(|end| end.split_at(job.n));
        let (size, divergence) = (largest(next_y), &mut findings.divergence);
        let diverges = divergence.note(attempt.t + attempt.h, steps as u64, size, 0.0) || divergence.is_likely(size);
        let of_y = y.iter().zip(next_y).fold(0.0f64, |most, (y, next)| most.max((next - y).abs() / (1.0 + y.abs())));
        let is_late = 2.0 * steps > PERIOD;
        let is_still = is_late && job.dt.is_none() && of_y.max(largest_gap(q, next_q)) < LEAST_MOTION;
        // Stiffness, or noise, holds steps that are idle in two checks running.
        let is_stiff = is_still && findings.was_still;
        (findings.steps, findings.was_still) = (steps, is_still);
        findings.checks += 1;
        let (j, n) = (findings.checks % job.p, job.n);
        let (column, basis) = (&q[j * n..][..n], &next_q[..(j + 1) * n]);
        let step = LaneClaim { attempt, states: [y, next_y], column, basis, growth: self.diagonal[j] };
        Ok(!diverges && !is_stiff && screen(member, step)?)
    }
}
