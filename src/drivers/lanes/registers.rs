//! What the lanes hold of their members: y, the columns, and the slopes of an attempt.
//!
//! A point is y and then each column, in *blocks* of n packs.

use super::Job;
use super::jacobian::LaneJacobian;
use super::stencils::{self, Stencils};
use crate::numbers::larger;
use crate::record::settings::{LEAST_ATOL, relative_floor};
use qrflow_kernels::memory::{OutOfMemory, try_filled};
use qrflow_kernels::rk::DOP853;
use qrflow_kernels::simd::{Pack, Simd};

pub const STAGES: usize = DOP853.end();

/// A variable of the state, as far as its atol depends on its past. One that has never changed sign keeps its
/// digits when it is small, as in [`control::tolerances`](crate::control::tolerances).
#[derive(Clone, Copy)]
pub struct LaneVariable<S: Simd> {
    least: Pack<S>,
    most: Pack<S>,
    /// This is 1 if it was not 0 at the start or has since fallen by half, and otherwise 0.
    has_digits: Pack<S>,
}

impl<S: Simd> LaneVariable<S> {
    #[inline(always)]
    fn follow(&mut self, simd: S, y: Pack<S>) {
        (self.least, self.most) = (self.least.min(y), self.most.max(y));
        self.has_digits = (y + y).abs().if_below(self.most - self.least, Pack::splat(simd, 1.0), self.has_digits);
    }

    /// The atol for a step from `y`.
    #[inline(always)]
    pub fn atol(&self, simd: S, y: Pack<S>, tolerance: f64) -> Pack<S> {
        let (zero, given) = (Pack::splat(simd, 0.0), Pack::splat(simd, tolerance));
        let wanted = Pack::splat(simd, relative_floor(tolerance)) * y.abs() * self.has_digits;
        let small = Pack::splat(simd, LEAST_ATOL).if_below(wanted, wanted.min(given), given);
        (self.least * self.most).if_below(zero, given, small)
    }
}

/// Where the slopes of the columns come from.
pub enum LaneTangents<S: Simd> {
    Given(LaneJacobian<S>),
    Differenced(Stencils<S>),
}

pub struct Registers<S: Simd> {
    pub point: Vec<Pack<S>>,
    /// The point of each stage in turn, and then the attempt's end. Acceptance swaps it with `point`.
    pub trial: Vec<Pack<S>>,
    pub slopes: [Vec<Pack<S>>; STAGES],
    /// The first slopes of the attempt before.
    pub last_slopes: Vec<Pack<S>>,
    pub tangents: LaneTangents<S>,
    /// Each parameter has a pack for each point that a member has in one call.
    pub parameters: Vec<Pack<S>>,
    pub variables: Vec<LaneVariable<S>>,
    /// The fine and the crude error: of each unknown's mean slope, and of each block in units of its tolerance.
    pub gaps: Vec<[Pack<S>; 2]>,
    pub errors: Vec<[Pack<S>; 2]>,
    /// The diagonal of the attempt's R.
    pub diagonal: Vec<Pack<S>>,
    /// The rest of a flow's R, in a packed square. It is empty unless a caller makes room for it.
    pub above: Vec<Pack<S>>,
    /// A column as it was before a second pass of Gram-Schmidt.
    pub first_pass: Vec<Pack<S>>,
    /// This is above 0 where the attempt needs the care of a single run.
    pub trouble: Pack<S>,
}

/// The points that a member has in one call.
fn points_in_call(job: &Job) -> usize {
    if job.offers.matrix { 1 } else { stencils::width(job.p) }
}

/// max |slopeᵢ| / (1 + |pointᵢ|) in one lane.
#[inline(always)]
fn relative_rate<S: Simd>(slope: &[Pack<S>], point: &[Pack<S>], lane: usize) -> f64 {
    slope.iter().zip(point).fold(0.0, |rate, (slope, x)| larger(slope[lane].abs() / (1.0 + x[lane].abs()), rate))
}

impl<S: Simd> Registers<S> {
    pub fn new(simd: S, job @ &Job { n, p, .. }: &Job) -> Result<Self, OutOfMemory> {
        let (zero, len, mut slopes) = (Pack::splat(simd, 0.0), n * (p + 1), [const { Vec::new() }; STAGES]);
        for slopes in &mut slopes {
            *slopes = try_filled(zero, len)?;
        }
        Ok(Self {
            point: try_filled(zero, len)?,
            trial: try_filled(zero, len)?,
            slopes,
            last_slopes: try_filled(zero, len)?,
            tangents: if job.offers.matrix {
                LaneTangents::Given(LaneJacobian::new(simd, n)?)
            } else {
                LaneTangents::Differenced(Stencils::new(simd, n, p)?)
            },
            parameters: try_filled(zero, job.parameters.nrows() * points_in_call(job))?,
            variables: try_filled(LaneVariable { least: zero, most: zero, has_digits: zero }, n)?,
            gaps: try_filled([zero; 2], len)?,
            errors: try_filled([zero; 2], p + 1)?,
            diagonal: try_filled(zero, p)?,
            above: Vec::new(),
            first_pass: try_filled(zero, n)?,
            trouble: zero,
        })
    }

    #[inline(always)]
    pub fn n(&self) -> usize {
        self.variables.len()
    }

    /// Sets the increment of a lane's differences, if it takes any.
    pub fn set_increment(&mut self, lane: usize, increment: f64) {
        if let LaneTangents::Differenced(stencils) = &mut self.tangents {
            stencils.set_increment(lane, increment);
        }
    }

    /// Puts `lane` at the start of `member`.
    pub fn start(&mut self, lane: usize, job: &Job, member: usize) {
        let start = job.starts.column(member);
        self.point.iter_mut().zip(start.iter().chain(job.q)).for_each(|(pack, value)| pack[lane] = *value);
        for (variable, &y) in self.variables.iter_mut().zip(start) {
            (variable.least[lane], variable.most[lane], variable.has_digits[lane]) = (y, y, f64::from(y != 0.0));
        }
        for (packs, value) in self.parameters.chunks_exact_mut(points_in_call(job)).zip(job.parameters.column(member)) {
            packs.iter_mut().for_each(|pack| pack[lane] = *value);
        }
    }

    /// The largest relative rate of change of y and Q, at the start of the attempt.
    pub fn speed(&self, lane: usize) -> f64 {
        relative_rate(&self.slopes[0], &self.point, lane)
    }

    /// The factor by which the largest slope of Q grew over the last step, or 1 if it was zero.
    pub fn slope_ratio(&self, lane: usize) -> f64 {
        let n = self.n();
        let [before, now] =
            [&self.last_slopes, &self.slopes[0]].map(|slopes| relative_rate(&slopes[n..], &self.point[n..], lane));
        if before > 0.0 { now / before } else { 1.0 }
    }

    /// Moves to the trial where `error` is below 1.
    #[inline(always)]
    pub fn accept(&mut self, simd: S, error: Pack<S>) {
        let one = Pack::splat(simd, 1.0);
        for (point, trial) in self.point.iter_mut().zip(&mut self.trial) {
            (*point, *trial) = (error.if_below(one, *trial, *point), error.if_below(one, *point, *trial));
        }
        for (variable, y) in self.variables.iter_mut().zip(&self.point) {
            variable.follow(simd, *y);
        }
    }
}
