//! The checks of an ensemble's member that has arrived in the lanes. One that fails any is run again on its own.

use super::frozen::has_collapsed;
use super::pulses::{self, BatchScan, Chord};
use super::units::{LOOSE, is_badly_scaled};
use crate::drivers::{Job, Stepped, whole_steps};
use crate::error::Result;
use crate::problem::{Instant, Member, Meter, System};
use crate::record::Growth;
use qrflow_kernels::memory::Buffer;

pub struct MemberCheck {
    scan: BatchScan,
    sizes: Buffer,
}

impl MemberCheck {
    pub fn new(job: &Job) -> Result<Self> {
        Ok(Self { scan: BatchScan::new(job.n, job.parameters.nrows())?, sizes: Buffer::zeroed(job.n)? })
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
        let is_in_doubt = match job.dt {
            Some(dt) => {
                let last_step = dt * (whole_steps(0.0, end, dt) - 1.0);
                has_collapsed(&mut member.call_table(&meter), last_step, states)?
                    && growth.log_r(0) > growth.columns[0].start
            }
            None => {
                let chord = Chord { n: job.n, times: [0.0, end], states };
                let suspects = self.scan.suspects(member, chord, stepped)?;
                pulses::is_among(&mut member.call_table(&meter), chord, stepped, job.frame_tolerance, suspects)?
            }
        };
        for (size, (first, last)) in self.sizes.iter_mut().zip(states[0].iter().zip(states[1])) {
            *size = first.abs().max(last.abs());
        }
        // The lanes' error test and their first increments are too loose for a variable that is small all along.
        let is_small = |&size: &f64| size > 0.0 && LOOSE * size < 1.0;
        let is_loose = (job.dt.is_none() || !job.form.has_matrix()) && self.sizes.iter().any(is_small);
        // Their own nearby orbits are blind in bad units.
        let at = Instant { t: end - job.dt.unwrap_or(0.0), y: states[1] };
        Ok(!(is_in_doubt || is_loose || is_badly_scaled(member.call_table(&meter), at, &self.sizes)?))
    }
}
