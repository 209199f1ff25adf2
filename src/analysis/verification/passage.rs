//! What a run did over one stretch of its orbit.

use crate::control::nearby::LEAST_RANGE;
use crate::error::Result;
use crate::frame::{Reframer, Units};
use crate::run::Run;
use qrflow_kernels::memory::Buffer;

/// The times of a stretch, and the attempts that the run needed for it.
#[derive(Clone, Copy, Default)]
pub struct Interval {
    pub from: f64,
    pub to: f64,
    pub attempts: u64,
}

/// The least and the largest that each variable has been.
pub struct Ranges([Buffer; 2]);

impl Ranges {
    pub fn new(y: &[f64]) -> Result<Self> {
        Ok(Self([Buffer::copy_of(y)?, Buffer::copy_of(y)?]))
    }

    pub fn include(&mut self, y: &[f64]) {
        let [least, most] = &mut self.0;
        for (i, &y) in y.iter().enumerate() {
            (least[i], most[i]) = (least[i].min(y), most[i].max(y));
        }
    }

    pub fn into_peaks(self) -> Buffer {
        let [least, mut peaks] = self.0;
        peaks.iter_mut().zip(least.iter()).for_each(|(most, least)| *most = most.max(-least));
        peaks
    }

    /// The largest share of its range by which a variable differs between two states.
    pub fn share_between(&self, from: &[f64], to: &[f64]) -> f64 {
        (0..from.len()).fold(0.0, |share, i| share.max((to[i] - from[i]).abs() / (self.0[1][i] - self.0[0][i])))
    }

    /// The scale and the extent of variable `i`, where it has this `size`. See [`Stretch`](crate::control::nearby::Stretch).
    fn scale_and_extent(&self, i: usize, size: f64) -> (f64, f64) {
        // An offset does not count, and nor does a size that the variable has long fallen from.
        let range = self.0[1][i] - self.0[0][i];
        let scale = if range > 0.0 { range.clamp(LEAST_RANGE * size, size) } else { size };
        (scale, range.max(scale))
    }
}

pub struct Passage {
    pub interval: Interval,
    /// The state, and Q packed, at the start and at the end.
    pub states: [Buffer; 2],
    pub frames: [Buffer; 2],
    /// The growth of log R. Until the passage is closed, they and the interval's attempts are the run's at its start.
    pub logs: Buffer,
    pub scales: Buffer,
    pub extents: Buffer,
}

impl Passage {
    pub fn new(n: usize, p: usize) -> Result<Self> {
        let (state, frame) = (|| Buffer::zeroed(n), || Buffer::zeroed(n * p));
        Ok(Self {
            interval: Interval::default(),
            states: [state()?, state()?],
            frames: [frame()?, frame()?],
            logs: Buffer::zeroed(p)?,
            scales: state()?,
            extents: state()?,
        })
    }

    pub fn open(&mut self, run: &Run) -> Result<()> {
        let record = run.record();
        let (t, statistics) = (record.clock.t, &record.statistics);
        self.interval = Interval { from: t, to: t, attempts: statistics.attempts() };
        self.logs.iter_mut().zip(&record.growth.columns).for_each(|(log, column)| *log = column.mark(0.0).growth);
        self.states[0].copy_from_slice(run.state());
        run.write_packed_q(&mut self.frames[0])
    }

    /// The growth of column `j` since the passage was opened.
    pub fn growth_so_far(&self, run: &Run, j: usize) -> f64 {
        run.record().growth.log_since(j, self.logs[j], self.interval.from)
    }

    pub fn close(&mut self, run: &Run, ranges: &Ranges) -> Result<()> {
        let (record, interval) = (run.record(), &mut self.interval);
        interval.to = record.clock.t;
        interval.attempts = record.statistics.attempts() - interval.attempts;
        (0..self.logs.len()).for_each(|j| self.logs[j] = self.growth_so_far(run, j));
        self.states[1].copy_from_slice(run.state());
        for (i, (start, end)) in self.states[0].iter().zip(run.state()).enumerate() {
            (self.scales[i], self.extents[i]) = ranges.scale_and_extent(i, start.abs().max(end.abs()));
        }
        run.write_packed_q(&mut self.frames[1])
    }

    /// Becomes the leading columns of the `given` passage, in other `units`.
    pub fn convert(&mut self, given: &Self, units: &Units, reframer: &mut Reframer) {
        let take = |own: &mut Buffer, given: &[f64]| {
            own.iter_mut().zip(given).for_each(|(own, given)| *own = *given);
            units.to_own(own);
        };
        self.interval = given.interval;
        take(&mut self.scales, &given.scales);
        take(&mut self.extents, &given.extents);
        self.logs.iter_mut().zip(given.logs.iter()).for_each(|(own, given)| *own = *given);
        for (end, sign) in [-1.0, 1.0].into_iter().enumerate() {
            take(&mut self.states[end], &given.states[end]);
            take(&mut self.frames[end], &given.frames[end]);
            // X = QR becomes D⁻¹X = Q̃ (TR), where D⁻¹Q = Q̃T.
            self.logs.iter_mut().zip(reframer.logs(&mut self.frames[end])).for_each(|(log, of_t)| *log += sign * of_t);
        }
    }

    /// Whether a variable has fallen so far that it may have sunk into the rounding of larger terms in f.
    pub fn has_fallen(&self) -> bool {
        self.scales.iter().zip(self.extents.iter()).any(|(scale, extent)| *scale < LEAST_RANGE * extent)
    }
}
