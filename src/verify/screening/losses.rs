//! Has nearby orbits confirm that a reset annihilates a column.
//!
//! One loss makes an exponent −∞ for good, and a screening would meet it only by chance. So a run with resets always has
//! a short stretch in hand, and any that brings a new loss is checked.

use super::Screening;
use super::schedule::Schedule;
use super::stretch::StretchRecord;
use crate::error::{Doubt, Result};
use crate::infer::units::Ranges;
use crate::run::Run;
use crate::verify::checks::{Objection, Subject};
use crate::verify::nearby::norm;
use qrflow_kernels::memory::Buffer;

/// The steps of a stretch. Its pauses then cost a tiny system about 2%.
const LENGTH: u64 = 32;
/// A stretch may hold a graze by chance, so this many are tried.
const MOST_TRIES: u32 = 8;

pub struct Losses {
    schedule: Schedule,
    record: StretchRecord,
    /// A combination of all the columns. A loss does not tell which of them it has come from.
    column: Buffer,
    /// The start of the averages, and since then: the lost columns that are confirmed, and the stretches that have failed to.
    origin: f64,
    confirmed: usize,
    tries: u32,
    /// A loss that nearby orbits have contradicted.
    pub objection: Option<Objection>,
}

impl Losses {
    pub fn new(run: &Run) -> Result<Self> {
        let (task, schedule) = (run.task(), Schedule::new(run, LENGTH, f64::INFINITY, false));
        let (mut record, column) = (StretchRecord::new(task, task.p)?, Buffer::zeroed(task.n)?);
        record.open(run)?;
        Ok(Self { schedule, record, column, origin: f64::NAN, confirmed: 0, tries: 0, objection: None })
    }
}

impl Screening {
    /// Looks at the run between two steps, or where it `has_ended`. Returns the steps until the next look.
    pub fn confirm_losses(&mut self, subject: &mut Subject, ranges: &Ranges, has_ended: bool) -> Result<u64> {
        let run = subject.run;
        let Some(losses) = self.losses.as_mut().filter(|_| subject.model.has_reset()) else { return Ok(u64::MAX) };
        if !(losses.schedule.is_over(run, [0.0; 2]) || has_ended) {
            return Ok(losses.schedule.steps_to_pause(run));
        }
        let (columns, record) = (&run.record().growth.columns, &mut losses.record);
        if std::mem::replace(&mut losses.origin, columns[0].origin.t) != columns[0].origin.t {
            (losses.confirmed, losses.tries, losses.objection) = (0, 0, None);
        }
        let (from, lost) = (record.interval.from, columns.iter().filter(|column| column.is_lost()).count());
        let is_kept = |j: &usize| columns[*j].lost_at <= from;
        if lost > losses.confirmed && losses.tries < MOST_TRIES && !(0..columns.len()).all(|j| is_kept(&j)) {
            record.close(run, ranges)?;
            let (noise, n) = (&mut self.evidence.noise, losses.column.len());
            self.orbits.allow_for_noise(
                subject.model.reborrow(),
                record,
                (&mut noise.watch.surveyor, noise.precision),
            )?;
            let StretchRecord { frames: [first, last], .. } = &mut *record;
            (0..n).for_each(|i| losses.column[i] = first[i..].iter().step_by(n).sum());
            let length = norm(&losses.column);
            losses.column.iter_mut().for_each(|entry| *entry /= length);
            let mut end = 0;
            for j in (0..columns.len()).filter(is_kept) {
                last.copy_within(j * n..(j + 1) * n, end);
                end += n;
            }
            let (stretch, kept) = (self.orbits.prepare(run, record, false)?, &record.frames[1][..end]);
            let orbit = &mut self.orbits.of(subject.model.reborrow());
            match self.nearby.loses(orbit, stretch, (&losses.column, kept), self.evidence.accuracy())? {
                Some(true) => (losses.confirmed, losses.objection) = (lost, None),
                Some(false) => losses.objection = Some(Objection { t: run.t(), doubt: Doubt::Loss }),
                None => {}
            }
            losses.tries += u32::from(losses.confirmed < lost);
            run.lend_modes(&mut subject.model);
        }
        record.open(run)?;
        losses.schedule.wait(run, LENGTH);
        Ok(losses.schedule.steps_to_pause(run))
    }
}
