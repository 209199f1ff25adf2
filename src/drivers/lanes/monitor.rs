//! Decides whether a member is still plain enough for the lanes.
//!
//! It looks for discontinuities, stiffness, divergence and a Jacobian that is wrong or badly differenced. A member
//! that is dropped is run singly, so a false alarm costs only time.

use super::Job;
use super::step::INCREMENT;
use crate::control::divergence::Divergence;
use crate::events::{Line, Path, Scanner, Signal};
use crate::numbers::{largest, largest_gap};
use crate::problem::{Instant, Member, Operator, OperatorStore, Stop, System};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::{Isa, Portable};

/// Checks come at doubling counts of steps, and then this far apart. With no limit, the suite `ensemble` stalls.
const PERIOD: f64 = 512.0;
/// A step is held by stiffness if y and Q move by less than this, in two checks running. The suite `ensemble`
/// stalls at 0, and `replicas_of_lorenz_scatter_as_their_errors_say` fails at 1.
const LEAST_MOTION: f64 = 3e-3;
/// A given Jacobian may differ from differences by this fraction of its largest entry. Without the bound
/// `hard_members_get_what_a_single_run_does` fails, and at 1e-13 `maps` does.
const MOST_DISAGREEMENT: f64 = 1e-6;
/// The relative error allowed in a map's differences. The test `maps` fails at 1e-14.
const MAP_TOLERANCE: f64 = 1e-8;
/// Differences of a variable below this need an increment of their own.
const TINY: f64 = 1e-9;

/// What the checks remember of a member.
#[derive(Clone, Copy, Default)]
pub struct Findings {
    steps: f64,
    divergence: Divergence,
    was_still: bool,
}

impl Findings {
    pub fn is_due(&self, steps: f64) -> bool {
        steps > self.steps + self.steps.min(PERIOD)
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

pub struct Monitor {
    /// y and Q at the attempt's start and at its end, and f at its start.
    pub ends: [Buffer; 2],
    pub slope: Buffer,
    scanner: Scanner,
    store: OperatorStore,
    velocity: Buffer,
    /// n × n each: differences, and what they are held against.
    matrices: [Buffer; 2],
}

impl Monitor {
    pub fn new(&Job { n, p, form, .. }: &Job) -> Result<Self, OutOfMemory> {
        Ok(Self {
            ends: [Buffer::zeroed(n * (p + 1))?, Buffer::zeroed(n * (p + 1))?],
            slope: Buffer::zeroed(n)?,
            scanner: Scanner::new(n)?,
            store: OperatorStore::new(form, Frame { n, p: 1, ld: n }, Isa::Portable(Portable))?,
            velocity: Buffer::zeroed(n)?,
            matrices: [Buffer::zeroed(n * n)?, Buffer::zeroed(n * n)?],
        })
    }

    /// Whether a jump or a thin layer lies along the attempt: on its chord or, if it failed, straight ahead.
    pub fn finds_edge(&mut self, member: &mut Member, attempt: Attempt, job: &Job) -> Result<bool, Stop> {
        let (Attempt { t, h, rejections }, y) = (attempt, &self.ends[0][..job.n]);
        self.velocity
            .iter_mut()
            .zip(y.iter().zip(self.ends[1].iter()))
            .for_each(|(v, (from, to))| *v = (to - from) / h);
        let operator = &mut Operator { system: member.call_table(), store: &mut self.store };
        let searches = [(Signal::Field, &self.velocity), (Signal::Field, &self.slope), (Signal::Matrix, &self.slope)];
        let is_thorough = rejections > 1.0;
        let (count, pieces) = if is_thorough { (2 + usize::from(job.form.has_matrix()), 4) } else { (1, 1) };
        for (signal, velocity) in searches.into_iter().take(count) {
            let line = Path::Line(Line { from: Instant { t, y }, velocity });
            let floor = |i: usize| (Scanner::LEAST_EFFECT * job.tolerance + 1e3 * f64::EPSILON) * y[i].abs() / h;
            for piece in 0..pieces {
                let ends = [piece, piece + 1].map(|end| h * f64::from(end) / f64::from(pieces));
                if self.scanner.locate(operator, (signal, line), ends, false, floor)?.is_some() {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Writes central differences with this `increment` to one of the matrices.
    fn difference(&mut self, member: &mut Member, t: f64, increment: f64, which: usize) -> Result<(), Stop> {
        let n = self.slope.len();
        let y = &mut self.ends[0][..n];
        for (j, column) in self.matrices[which].chunks_exact_mut(n).enumerate() {
            let kept = y[j];
            for (shift, out) in [(increment, &mut *column), (-increment, &mut *self.velocity)] {
                y[j] = kept + shift;
                member.field(t, y, out).continue_value().ok_or(Stop)?;
            }
            y[j] = kept;
            column
                .iter_mut()
                .zip(self.velocity.iter())
                .for_each(|(out, behind)| *out = (*out - behind) / (2.0 * increment));
        }
        Ok(())
    }

    /// Whether the Jacobian in use, given or differenced, agrees with wider differences.
    fn has_sound_jacobian(&mut self, member: &mut Member, attempt: Attempt, job: &Job) -> Result<bool, Stop> {
        let (t, n) = (attempt.t, job.n);
        self.difference(member, t, 3.0 * INCREMENT, 0)?;
        let size = largest(&self.matrices[0]);
        let allowed = if job.form.has_matrix() {
            let operator = &mut Operator { system: member.call_table(), store: &mut self.store };
            self.matrices[1].copy_from_slice(operator.matrix(Instant { t, y: &self.ends[0][..n] }, n)?);
            MOST_DISAGREEMENT * size
        } else {
            self.difference(member, t, INCREMENT, 1)?;
            if job.dt.is_some() { MAP_TOLERANCE * size } else { job.frame_tolerance / attempt.h }
        };
        Ok(self.matrices[0].iter().zip(self.matrices[1].iter()).all(|(a, b)| (a - b).abs() <= allowed))
    }

    /// Whether a member may stay, after its accepted step number `steps`.
    pub fn passes(
        &mut self,
        member: &mut Member,
        (attempt, steps): (Attempt, f64),
        findings: &mut Findings,
        job: &Job,
    ) -> Result<bool, Stop> {
        let [(y, q), (next_y, next_q)] = self.ends.each_ref().map(|end| end.split_at(job.n));
        let (size, divergence) = (largest(next_y), &mut findings.divergence);
        let diverges = divergence.note(attempt.t + attempt.h, steps as u64, size, 0.0) || divergence.is_likely(size);
        let of_y = y.iter().zip(next_y).fold(0.0f64, |most, (y, next)| most.max((next - y).abs() / (1.0 + y.abs())));
        let is_late = 2.0 * steps > PERIOD;
        let is_still = is_late && job.dt.is_none() && of_y.max(largest_gap(q, next_q)) < LEAST_MOTION;
        let is_stiff = is_still && findings.was_still;
        (findings.steps, findings.was_still) = (steps, is_still);
        let is_tiny = is_late && y.iter().any(|y| *y != 0.0 && y.abs() < TINY);
        // Where rounding swallows both increments, their differences agree and are both wrong.
        let is_huge = f64::EPSILON * size > INCREMENT;
        if diverges || is_stiff || ((is_tiny || is_huge) && !job.form.has_matrix()) {
            return Ok(false);
        }
        self.has_sound_jacobian(member, attempt, job)
    }
}
