//! The first sieve of a scan for a member of an ensemble, whose field takes many points in one call.

use super::scan::{Chord, is_extreme, sample_times};
use crate::error::{Error, Result};
use crate::model::{Member, Points};
use qrflow_kernels::memory::{Buffer, try_with_capacity};

/// The points in one call.
const BATCH: usize = 16;
/// A sample is held against its neighbours, so each batch follows the last two samples of the one before.
const KEPT: usize = 2;

pub struct BatchScan {
    /// The arguments and the values of one call.
    parameters: Buffer,
    states: Buffer,
    f: Buffer,
    /// Each row of f at the kept samples and those of the batch.
    rows: Buffer,
    suspects: Vec<f64>,
}

impl BatchScan {
    pub fn new(n: usize, parameters: usize, most_samples: u64) -> Result<Self> {
        let (parameters, rows) = (Buffer::zeroed(parameters * BATCH)?, Buffer::zeroed(n * (KEPT + BATCH))?);
        let (states, f) = (Buffer::zeroed(n * BATCH)?, Buffer::zeroed(n * BATCH)?);
        Ok(Self { parameters, states, f, rows, suspects: try_with_capacity(most_samples as usize + BATCH)? })
    }

    /// The times of those of this many `samples` along a `chord` at which some row of f is extreme.
    pub fn suspects(&mut self, member: &mut Member, chord: Chord, samples: u64) -> Result<&[f64]> {
        let batches = samples.div_ceil(BATCH as u64);
        let (mut all_times, mut times) =
            (sample_times(chord.times, batches * BATCH as u64), [chord.times[0]; KEPT + BATCH]);
        self.parameters.chunks_exact_mut(BATCH).zip(member.parameters).for_each(|(to, from)| to.fill(*from));
        self.rows.fill(0.0);
        self.suspects.clear();
        for _ in 0..batches {
            times.copy_within(BATCH.., 0);
            times[KEPT..].iter_mut().zip(&mut all_times).for_each(|(to, t)| *to = t);
            let shares = times.map(|t| chord.share(t));
            for (i, states) in self.states.chunks_exact_mut(BATCH).enumerate() {
                states.iter_mut().zip(&shares[KEPT..]).for_each(|(y, &share)| *y = chord.variable(i, share));
            }
            let points = Points { t: &times[KEPT..], y: &self.states, c: &self.parameters };
            member.family.field(&points, &mut self.f).continue_value().ok_or(Error::Stopped { t: chord.times[1] })?;
            let mut is_suspect = [false; BATCH];
            for (row, f) in self.rows.as_chunks_mut::<{ KEPT + BATCH }>().0.iter_mut().zip(self.f.chunks_exact(BATCH)) {
                row.copy_within(BATCH.., 0);
                row[KEPT..].copy_from_slice(f);
                (0..BATCH).for_each(|k| is_suspect[k] |= is_extreme(row[k], row[k + 1], row[k + 2]));
            }
            self.suspects.extend((0..BATCH).filter(|&k| is_suspect[k]).map(|k| times[k + 1]));
        }
        Ok(&self.suspects)
    }
}
