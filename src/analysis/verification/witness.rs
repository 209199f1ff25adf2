//! Nearby orbits as the witness of one passage, in the given units or in the system's own.

use super::comparison::{Comparison, Growths, MOST_COLUMNS};
use super::orbits::Orbits;
use super::passage::Passage;
use super::{Blindness, SUSPICIOUS};
use crate::control::nearby::{Claim, Growth, Nearby};
use crate::error::Result;
use crate::frame::{Reframer, Units};
use crate::problem::{CallTable, Rescaled, System};
use crate::record::Settings;
use crate::run::Run;
use qrflow_kernels::memory::Buffer;
use std::ops::Range;

/// What it takes to see a run in its system's own units.
pub struct OwnView {
    passage: Passage,
    orbits: Orbits,
    scratch: Buffer,
    way_back: WayBack,
    pub units: Units,
}

/// Measures columns in the given units.
struct WayBack {
    reframer: Reframer,
    columns: Buffer,
}

impl OwnView {
    pub fn new(run: &Run, settings: &Settings, extents: &[f64]) -> Result<Self> {
        let (n, p) = (run.task().n, run.task().p.min(MOST_COLUMNS));
        Ok(Self {
            passage: Passage::new(n, p)?,
            orbits: Orbits::new(run, settings)?,
            scratch: Buffer::zeroed(2 * n)?,
            way_back: WayBack { reframer: Reframer::new(n, p)?, columns: Buffer::zeroed(n * p)? },
            units: Units::of(extents)?,
        })
    }

    /// Lends `work` the witness of the `given` one's passage in these units.
    pub fn testify<T>(&mut self, given: Witness, work: impl FnOnce(Witness) -> T) -> T {
        let Self { passage, orbits, scratch, way_back, units } = self;
        passage.convert(given.passage, units, &mut way_back.reframer);
        let system = &mut Rescaled::new(given.system, units, scratch);
        let origin = Some(Origin { logs: &given.passage.logs, units, way_back });
        work(Witness { run: given.run, nearby: given.nearby, system: system.call_table(), passage, orbits, origin })
    }
}

/// The passage as it was given.
pub struct Origin<'a> {
    logs: &'a [f64],
    units: &'a Units,
    way_back: &'a mut WayBack,
}

impl Origin<'_> {
    /// What the change to the given units adds to log R, for this orthonormal `frame`.
    fn offsets(&mut self, frame: &[f64]) -> [f64; MOST_COLUMNS] {
        let (WayBack { reframer, columns }, mut offsets) = (&mut *self.way_back, [0.0; MOST_COLUMNS]);
        columns.copy_from_slice(frame);
        self.units.to_given(columns);
        offsets.iter_mut().zip(reframer.logs(columns)).for_each(|(offset, log)| *offset = log);
        offsets
    }
}

pub struct Witness<'a> {
    pub run: &'a Run,
    pub nearby: &'a mut Nearby,
    pub system: CallTable<'a>,
    pub passage: &'a mut Passage,
    pub orbits: &'a mut Orbits,
    pub origin: Option<Origin<'a>>,
}

impl Witness<'_> {
    /// Whether the orbit from the passage's own start comes to exactly its end.
    pub fn repeats(&mut self) -> Result<bool> {
        let stretch = self.orbits.prepare(self.run, self.passage, false)?;
        self.nearby.repeats(&mut |y| self.orbits.advance(self.system.reborrow(), y), stretch)
    }

    /// The largest gap of these `columns`, or the first that is suspicious. The run has this relative `accuracy`.
    pub fn screen(&mut self, columns: Range<usize>, accuracy: f64, blindness: &mut Blindness) -> Result<f64> {
        let gap = self.screen_by(false, columns.clone(), accuracy, blindness)?;
        if gap > SUSPICIOUS && self.passage.has_fallen() {
            return Ok(gap.min(self.screen_by(true, columns, accuracy, blindness)?));
        }
        Ok(gap)
    }

    /// The displacements suit the variables' present sizes, or else their whole extents.
    fn screen_by(
        &mut self,
        extents: bool,
        columns: Range<usize>,
        accuracy: f64,
        blindness: &mut Blindness,
    ) -> Result<f64> {
        let Passage { frames: [frame, q], logs, .. } = &*self.passage;
        let stretch = self.orbits.prepare(self.run, self.passage, extents)?;
        let orbit = &mut |y: &mut [f64]| self.orbits.advance(self.system.reborrow(), y);
        let (n, mut worst) = (stretch.start.len(), 0.0f64);
        if logs[0] == f64::NEG_INFINITY {
            // A map in single precision is a staircase, which only a large displacement climbs.
            blindness.note(self.nearby.annihilates(orbit, stretch, &frame[..n])?);
        }
        for j in columns.take_while(|&j| logs[..=j].iter().all(|log| log.is_finite())) {
            let claim =
                Claim { column: &frame[j * n..][..n], basis: &q[..(j + 1) * n], growth: logs[j].exp(), accuracy };
            let gap = self.nearby.gap(orbit, stretch, claim, SUSPICIOUS)?;
            if j == 0 && logs[0] >= 0.0 {
                blindness.note(gap.is_some());
            }
            worst = worst.max(gap.unwrap_or(0.0));
            if worst > SUSPICIOUS {
                break;
            }
        }
        Ok(if self.orbits.fall_short(self.passage) { 0.0 } else { worst })
    }

    /// Carries the orthonormal `frame` of a `comparison` over the passage. Returns the largest gap in log R, or `None`
    /// if not even the first column could be carried.
    pub fn carry(&mut self, frame: &mut [f64], comparison: &mut Comparison) -> Result<Option<f64>> {
        let Passage { frames: [_, q], logs, .. } = &*self.passage;
        let stretch = self.orbits.prepare(self.run, self.passage, false)?;
        let columns = if self.orbits.fall_short(self.passage) { 0 } else { frame.len() / stretch.start.len() };
        let orbit = &mut |y: &mut [f64]| self.orbits.advance(self.system.reborrow(), y);
        let mut offsets =
            |frame: &[f64]| self.origin.as_mut().map_or([0.0; MOST_COLUMNS], |origin| origin.offsets(frame));
        let (n, before, mut found) = (stretch.start.len(), offsets(frame), [0.0; MOST_COLUMNS]);
        let (mut carried, mut bound) = (0, None);
        for (j, log) in logs.iter().enumerate().take(columns).take_while(|(_, log)| log.is_finite()) {
            let (earlier, own) = frame[..(j + 1) * n].split_at_mut(j * n);
            match self.nearby.carry(orbit, stretch, (own, earlier), log.exp())? {
                Growth::Found(growth) => (found[j], carried) = (growth.ln(), j + 1),
                Growth::AtMost(growth) => bound = Some(Growths { of_run: [*log; 2], of_orbits: [growth.ln(); 2] }),
                Growth::Unknown => {}
            }
            if carried == j {
                break;
            }
        }
        // The next column shrinks out of sight, or a surface parts the orbits. It and the later ones go on as the run's.
        frame.iter_mut().zip(q.iter()).skip(carried * n).for_each(|(own, of_run)| *own = *of_run);
        let after = offsets(frame);
        let given_logs = self.origin.as_ref().map_or(&logs[..], |origin| origin.logs);
        let growths = (0..carried).map(|j| Growths {
            of_run: [logs[j], given_logs[j]],
            of_orbits: [found[j], found[j] + after[j] - before[j]],
        });
        Ok(comparison.extend(growths.chain(bound)))
    }
}
