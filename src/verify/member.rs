//! The checks of an ensemble's member: of single steps in the lanes, and when it has arrived. One that fails any is run
//! again on its own.

use super::frozen::has_collapsed;
use super::nearby::{Claim, Nearby, Stretch};
use super::pulses::{self, ChordSearch};
use crate::drivers::{Attempt, Job, LaneClaim, Stepped, whole_steps};
use crate::error::Result;
use crate::infer::pulses::{BatchScan, Chord, Threshold};
use crate::infer::units::{LEAST_RANGE, LOOSE, is_badly_scaled};
use crate::model::{Called, Instant, Member, Meter, Statements, Stop, StoppedAt, System};
use crate::numbers::{largest, largest_gap};
use crate::record::Growth;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::rk::DOP853;

/// The gap to nearby orbits that is allowed in one step. They take the very same step, so only the rounding of their
/// quotient is in it.
const MOST_GAP: f64 = 1e-7;
/// A variable that moves by less than this share of itself in a step is mostly an offset.
const MOTION_OF_OFFSET: f64 = 3e-3;
const STAGES: usize = DOP853.end();

pub struct StepCheck {
    nearby: Nearby,
    scales: Buffer,
    /// The slopes of a nearby orbit's step, and a stage.
    stages: Buffer,
}

impl StepCheck {
    pub fn new(n: usize) -> Result<Self> {
        Ok(Self { nearby: Nearby::new(n)?, scales: Buffer::zeroed(n)?, stages: Buffer::zeroed((STAGES + 1) * n)? })
    }

    /// Whether two nearby orbits bear out what a step did to one column.
    pub fn passes(&mut self, member: &mut Member, claim: LaneClaim) -> Called<bool> {
        let LaneClaim { attempt, states: [start, end], column, basis, growth } = claim;
        // The flow is smooth over the distance of a step, and of the variable itself unless that is an offset.
        let size = largest(start).min(largest_gap(start, end) / MOTION_OF_OFFSET);
        for (i, scale) in self.scales.iter_mut().enumerate() {
            *scale = (end[i] - start[i]).abs().max(start[i].abs().min(size)).max(LEAST_RANGE * start[i].abs());
        }
        let stretch =
            Stretch { start, end, scales: &self.scales, extents: &self.scales, accuracy: 0.0, precision: 0.0 };
        let orbit = &mut |y: &mut [f64]| take_step(member, attempt, y, &mut self.stages).at(attempt.t);
        let gap = self.nearby.gap(orbit, stretch, Claim { column, basis, growth, accuracy: 0.0 }, MOST_GAP);
        // If the orbits cannot tell, only a shrinking column passes.
        Ok(gap.map_err(|_| Stop)?.map_or(growth < 1.0, |gap| gap <= MOST_GAP))
    }
}

/// Takes the state `y` alone through the attempt's step.
fn take_step(member: &mut Member, Attempt { t, h, .. }: Attempt, y: &mut [f64], scratch: &mut [f64]) -> Called {
    let (n, is_map) = (y.len(), member.time_step().is_some());
    let (stage, slopes) = scratch.split_at_mut(n);
    member.field(t, y, &mut slopes[..n]).continue_value().ok_or(Stop)?;
    if is_map {
        y.copy_from_slice(&slopes[..n]);
        return Ok(());
    }
    for (number, (node, row)) in (1..).zip(&DOP853.stages[..STAGES]) {
        (0..n).for_each(|i| {
            stage[i] = y[i] + h * row.terms().iter().map(|&(k, weight)| weight * slopes[k * n + i]).sum::<f64>()
        });
        if number < STAGES {
            member.field(t + node * h, stage, &mut slopes[number * n..][..n]).continue_value().ok_or(Stop)?;
        }
    }
    y.copy_from_slice(stage);
    Ok(())
}

pub struct MemberCheck {
    scan: BatchScan,
    sizes: Buffer,
}

impl MemberCheck {
    pub fn new(job: &Job) -> Result<Self> {
        Ok(Self {
            scan: BatchScan::new(job.n, job.parameters.nrows(), pulses::SAMPLES)?,
            sizes: Buffer::zeroed(job.n)?,
        })
    }

    /// Whether the lanes' result stands, for a `member` with these first and last `states`.
    pub fn passes(
        &mut self,
        job: &Job,
        member: &mut Member,
        states: [&[f64]; 2],
        (growth, stepped): (&Growth, Stepped),
    ) -> Result<bool> {
        let (end, meter) = (job.goals[1], Meter::default());
        let chord = Chord { n: job.n, times: [0.0, end], states };
        let search = ChordSearch {
            chord,
            stepped,
            threshold: Threshold { tolerance: job.frame_tolerance, precision: 0.0, noise: &[] },
        };
        let suspects = if job.dt.is_none() { self.scan.suspects(member, chord, search.samples_wanted())? } else { &[] };
        let mut model = member.model(Statements::NONE, &meter);
        let is_in_doubt = match job.dt {
            Some(dt) => {
                let last_step = dt * (whole_steps(0.0, end, dt) - 1.0);
                has_collapsed(&mut model, last_step, states)? && growth.log_r(0) > growth.columns[0].start
            }
            None => search.is_among(&mut model, suspects)?,
        };
        for (size, (first, last)) in self.sizes.iter_mut().zip(states[0].iter().zip(states[1])) {
            *size = first.abs().max(last.abs());
        }
        // The lanes' error test and their first increments are too loose for a variable that is small all along.
        let is_small = |&size: &f64| size > 0.0 && LOOSE * size < 1.0;
        let is_loose = (job.dt.is_none() || !job.offers.matrix) && self.sizes.iter().any(is_small);
        // Their own nearby orbits are blind in bad units.
        let at = Instant { t: end - job.dt.unwrap_or(0.0), y: states[1] };
        Ok(!(is_in_doubt || is_loose || is_badly_scaled(model, at, &self.sizes)?))
    }
}
