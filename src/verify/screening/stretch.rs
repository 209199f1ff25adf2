//! What a run did over one stretch of its orbit.

use crate::error::Result;
use crate::frame::{Reframer, Units};
use crate::infer::units::{LEAST_RANGE, Ranges, magnitude};
use crate::integrators::Interpolated;
use crate::run::Run;
use crate::task::Task;
use crate::verify::nearby::norm;
use ndarray::{ArrayViewMut2, ShapeBuilder};
use qrflow_kernels::memory::Buffer;

/// The times of a stretch, and the attempts that the run needed for it.
#[derive(Clone, Copy, Default)]
pub struct Interval {
    pub from: f64,
    pub to: f64,
    pub attempts: u64,
}

pub struct StretchRecord {
    pub interval: Interval,
    /// The state, and Q packed, at the start and at the end.
    pub states: [Buffer; 2],
    pub frames: [Buffer; 2],
    pub modes: [Buffer; 2],
    /// The growth of log R. Until the record is closed, they and the interval's attempts are the run's at its start.
    pub logs: Buffer,
    /// The growth from an end of the stretch to the run's present.
    behind: Buffer,
    pub scales: Buffer,
    pub extents: Buffer,
}

impl StretchRecord {
    pub fn new(Task { n, modes, .. }: Task, p: usize) -> Result<Self> {
        let (state, frame) = (|| Buffer::zeroed(n), || Buffer::zeroed(n * p));
        Ok(Self {
            interval: Interval::default(),
            states: [state()?, state()?],
            frames: [frame()?, frame()?],
            modes: [Buffer::zeroed(modes)?, Buffer::zeroed(modes)?],
            logs: Buffer::zeroed(p)?,
            behind: Buffer::zeroed(p)?,
            scales: state()?,
            extents: state()?,
        })
    }

    /// Takes the `run`'s point as the start or the end, and returns its time. Beside a surface, nearby orbits would be on both
    /// sides, so it is then an earlier point. The growth since is not known for a column that has once been lost.
    fn take_point(&mut self, run: &Run, end: usize) -> Result<f64> {
        let (t, Task { n, p, .. }, growth) = (run.time_clear_of_events(), run.task(), &run.record().growth);
        self.modes[end].copy_from_slice(run.modes());
        if t == run.t() {
            self.behind.fill(0.0);
            self.states[end].copy_from_slice(run.state());
            return run.write_packed_q(&mut self.frames[end]).map(|()| t);
        }
        let q = ArrayViewMut2::from_shape((n, p).f(), &mut self.frames[end]).ok();
        run.interpolate(t, Interpolated { q, log_r: Some(&mut self.behind), state: Some(&mut self.states[end]) })?;
        self.behind.iter_mut().enumerate().for_each(|(j, log_r)| *log_r = growth.log_r(j) - *log_r);
        Ok(t)
    }

    pub fn open(&mut self, run: &Run) -> Result<()> {
        let (t, record) = (self.take_point(run, 0)?, run.record());
        self.interval = Interval { from: t, to: t, attempts: record.statistics.attempts() };
        (0..self.logs.len()).for_each(|j| self.logs[j] = record.growth.columns[j].mark(0.0).growth - self.behind[j]);
        Ok(())
    }

    /// The growth of the first column since the record was opened, in these `units` or else in the given ones.
    pub fn growth_so_far(&mut self, run: &Run, units: Option<&Units>) -> Result<f64> {
        let mut growth = run.record().growth.log_since(0, self.logs[0], self.interval.from);
        if let Some(units) = units {
            let ([first, scratch], n) = (&mut self.frames, units.len());
            let column = &mut scratch[..n];
            column.copy_from_slice(&first[..n]);
            units.to_own(column);
            growth -= norm(column).ln();
            run.write_packed_q(column)?;
            units.to_own(column);
            growth += norm(column).ln();
        }
        Ok(growth)
    }

    pub fn close(&mut self, run: &Run, ranges: &Ranges) -> Result<()> {
        self.interval.to = self.take_point(run, 1)?;
        let (record, interval) = (run.record(), &mut self.interval);
        interval.attempts = record.statistics.attempts() - interval.attempts;
        for (j, (log, behind)) in self.logs.iter_mut().zip(self.behind.iter()).enumerate() {
            *log = record.growth.log_since(j, *log + behind, interval.from);
        }
        for (i, (start, end)) in self.states[0].iter().zip(self.states[1].iter()).enumerate() {
            // An offset does not count unless the variable is at rest, and nor does a size that it has long fallen from.
            let (range, size) = (ranges.width(i), magnitude(*start).max(magnitude(*end)));
            self.scales[i] = if range > LEAST_RANGE * size { range.min(size) } else { size };
            self.extents[i] = range.max(self.scales[i]);
        }
        Ok(())
    }

    /// Becomes the leading columns of the `given` record, in other `units`.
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
            self.modes[end].copy_from_slice(&given.modes[end]);
            take(&mut self.states[end], &given.states[end]);
            take(&mut self.frames[end], &given.frames[end]);
            // X = QR becomes D⁻¹X = Q̃ (TR), where D⁻¹Q = Q̃T.
            self.logs.iter_mut().zip(reframer.logs(&mut self.frames[end])).for_each(|(log, of_t)| *log += sign * of_t);
        }
    }

    /// Whether each variable has fallen so far that it may have sunk into the rounding of larger terms in f.
    pub fn fallen(&self) -> impl Iterator<Item = bool> {
        self.scales.iter().zip(self.extents.iter()).map(|(scale, extent)| *scale < LEAST_RANGE * extent)
    }
}
