//! Sets nearby orbits against the record of one stretch, in the given units or in the system's own.

use super::comparison::{Comparison, InBothUnits, MOST_COLUMNS};
use super::orbits::Orbits;
use super::stretch::StretchRecord;
use crate::error::Result;
use crate::frame::{Reframer, Units};
use crate::infer::Differences;
use crate::model::{Instant, Kind, Meter, Model, Rescaled, StoppedAt, System};
use crate::record::Settings;
use crate::run::Run;
use crate::verify::nearby::{Claim, Image, Nearby};
use crate::verify::noise::NoiseCheck;
use qrflow_kernels::memory::Buffer;
use std::ops::Range;

/// A gap above this calls for a comparison. Runs that are right have gaps below 3e-4, and wrong ones above 3e-2.
pub const SUSPICIOUS: f64 = 1e-3;
/// A run's error over a stretch may be this many times the precision of its products.
const NOISE_IN_STRETCH: f64 = 10.0;
/// Blindness counts the stretches that could not be judged, less those that could. It is kept within ± this, and once at the
/// top it stays there. A state that grows large for a part of the run gives hundreds, and chance gives a few.
const MOST_BLINDNESS: i64 = 64;

/// What nearby orbits say of one stretch.
pub enum Reading {
    /// Not even the run's own steps can be repeated.
    Unrepeatable,
    /// A screening has passed, with this largest gap.
    Screened(f64),
    /// A comparison has been started or extended, with this largest gap.
    Compared(f64),
}

/// What the checks of a run carry from one stretch to the next.
pub struct Evidence {
    /// The run's own relative error over a stretch, but for noise.
    accuracy: f64,
    pub noise: NoiseCheck,
    /// The comparison in hand, and the columns that it carries.
    pub comparison: Option<Comparison>,
    carried: Buffer,
    /// The nearby orbits' attempts, since this was last cleared.
    pub work: u64,
    /// The stretches in which they could not bear out a first column that grew or vanished, less the others.
    pub blindness: i64,
    /// Whether they have kept a column that the run annihilated, since this was last cleared.
    pub doubts_a_loss: bool,
}

impl Evidence {
    pub fn new(run: &Run, accuracy: f64) -> Result<Self> {
        let carried = Buffer::zeroed(run.task().n * run.task().p.min(MOST_COLUMNS))?;
        Ok(Self {
            accuracy,
            noise: NoiseCheck::new(run)?,
            comparison: None,
            carried,
            work: 0,
            blindness: 0,
            doubts_a_loss: false,
        })
    }

    /// The relative error that noise leaves in a stretch. Nearby orbits are differences themselves.
    pub fn error_of_noise(&self) -> f64 {
        let precision = self.noise.precision;
        NOISE_IN_STRETCH * precision.products.max(Differences::error(precision.field))
    }

    pub fn accuracy(&self) -> f64 {
        self.accuracy + self.error_of_noise()
    }

    fn note_sight(&mut self, could_tell: bool) {
        if self.blindness < MOST_BLINDNESS {
            self.blindness = (self.blindness + if could_tell { -1 } else { 1 }).max(-MOST_BLINDNESS);
        }
    }
}

/// What it takes to check the leading columns in the system's own units.
pub struct OwnView {
    pub units: Units,
    record: StretchRecord,
    orbits: Orbits,
    reframer: Reframer,
    /// Scratch for the rescaled system, and for columns in the given units.
    scratch: Buffer,
    columns: Buffer,
}

impl OwnView {
    pub fn new(run: &Run, settings: &Settings, extents: &[f64]) -> Result<Self> {
        let (n, p) = (run.task().n, run.task().p.min(MOST_COLUMNS));
        Ok(Self {
            units: Units::of(extents)?,
            record: StretchRecord::new(run.task(), p)?,
            orbits: Orbits::new(run, settings)?,
            reframer: Reframer::new(n, p)?,
            scratch: Buffer::zeroed(2 * n)?,
            columns: Buffer::zeroed(n * p)?,
        })
    }

    /// Makes the `given` check in these units.
    pub fn check(&mut self, given: Check, screened: Range<usize>, evidence: &mut Evidence) -> Result<Reading> {
        let Self { units, record, orbits, reframer, scratch, columns } = self;
        record.convert(given.record, units, reframer);
        let (stated, outer, meter) = (given.system.stated, given.system.meter, Meter::default());
        let mut system = Rescaled::new(given.system, units, scratch);
        let origin = Some(GivenUnits { logs: &given.record.logs, units, reframer, columns });
        let system = system.model(stated, &meter);
        let reading = Check { system, record, orbits, origin, ..given }.make(screened, evidence);
        // The given model has counted the calls itself.
        outer.count_algebra(meter.algebra.get());
        reading
    }
}

/// The way back to the given units, and the run's growth in them.
pub struct GivenUnits<'a> {
    logs: &'a [f64],
    units: &'a Units,
    reframer: &'a mut Reframer,
    columns: &'a mut [f64],
}

impl GivenUnits<'_> {
    /// What the change to the given units adds to log R, for this orthonormal `frame`.
    fn offsets(&mut self, frame: &[f64]) -> [f64; MOST_COLUMNS] {
        let mut offsets = [0.0; MOST_COLUMNS];
        self.columns.copy_from_slice(frame);
        self.units.to_given(self.columns);
        offsets.iter_mut().zip(self.reframer.logs(self.columns)).for_each(|(offset, log)| *offset = log);
        offsets
    }
}

pub struct Check<'a> {
    pub run: &'a Run,
    pub nearby: &'a mut Nearby,
    pub system: Model<'a>,
    pub record: &'a mut StretchRecord,
    pub orbits: &'a mut Orbits,
    pub origin: Option<GivenUnits<'a>>,
}

impl Check<'_> {
    /// Screens these `columns`, or starts or extends a comparison.
    pub fn make(mut self, columns: Range<usize>, evidence: &mut Evidence) -> Result<Reading> {
        let reading = self.find(columns, evidence);
        evidence.work += self.orbits.take_work();
        reading
    }

    fn find(&mut self, columns: Range<usize>, evidence: &mut Evidence) -> Result<Reading> {
        self.orbits.allow_for_noise(
            self.system.reborrow(),
            self.record,
            (&mut evidence.noise.watch.surveyor, evidence.noise.precision),
        )?;
        if self.run.task().kind != Kind::Flow && self.record.interval.attempts > 1 {
            let stretch = self.orbits.prepare(self.run, self.record, false)?;
            if !self.nearby.repeats(&mut self.orbits.of(self.system.reborrow()), stretch)? {
                return Ok(Reading::Unrepeatable);
            }
        }
        let mut gap = 0.0;
        if evidence.comparison.is_none() {
            gap = self.screen(columns.clone(), false, evidence)?;
            if gap > SUSPICIOUS && self.may_have_lost_terms()? {
                gap = gap.min(self.screen(columns, true, evidence)?);
            }
            if gap <= SUSPICIOUS {
                return Ok(Reading::Screened(gap));
            }
            // Where the state throws a switch the run may miss a graze by chance, and a screening is likeliest to stop at
            // just that stretch. So do the wide displacements of a noisy model at a kink. The comparison then starts after it.
            // A true fault comes again.
            let may_graze = self.run.stepped().has_switches() || evidence.noise.precision.field > 0.0;
            let frame = &self.record.frames[usize::from(may_graze)];
            evidence.carried.iter_mut().zip(frame.iter()).for_each(|(to, from)| *to = *from);
            if may_graze {
                evidence.comparison = Some(Comparison::new(evidence.accuracy(), gap));
                return Ok(Reading::Compared(gap));
            }
        }
        let comparison = evidence.comparison.get_or_insert(Comparison::new(evidence.accuracy(), gap));
        let compared = self.carry(&mut evidence.carried, comparison)?;
        if self.record.logs[0] >= 0.0 {
            evidence.note_sight(compared.is_some());
        }
        Ok(Reading::Compared(gap.max(compared.unwrap_or(0.0))))
    }

    /// Whether displacements of the variables' present sizes may round to nothing in larger terms of f. They do not if f is
    /// seen to bend on that scale.
    fn may_have_lost_terms(&mut self) -> Result<bool> {
        let StretchRecord { interval, states: [_, end], extents, .. } = &*self.record;
        let (at, step) =
            (Instant { t: interval.to, y: end }, (interval.to - interval.from).abs() / interval.attempts as f64);
        if !self.record.fallen().any(|has_fallen| has_fallen) {
            return Ok(false);
        }
        self.system.set_modes(&self.record.modes[1]);
        let mut differences = Differences::new(end.len())?;
        differences.observe(extents);
        differences.observe(end);
        differences.calibrate(&mut self.system.around(at), step, true).at(at.t)?;
        Ok(!differences.is_cap_in_use)
    }

    /// The largest gap of these `columns`, or the first that is suspicious. The displacements suit the variables' present
    /// sizes, or else their whole extents.
    fn screen(&mut self, columns: Range<usize>, by_extents: bool, evidence: &mut Evidence) -> Result<f64> {
        let StretchRecord { frames: [frame, q], logs, .. } = &*self.record;
        let stretch = self.orbits.prepare(self.run, self.record, by_extents)?;
        let orbit = &mut self.orbits.of(self.system.reborrow());
        let (n, accuracy, mut worst) = (stretch.start.len(), evidence.accuracy(), 0.0f64);
        if let Some(j) = logs.iter().position(|&log| log == f64::NEG_INFINITY) {
            let is_lost = self.nearby.annihilates(orbit, stretch, (&frame[j * n..][..n], &q[..j * n]))?;
            evidence.doubts_a_loss |= !is_lost;
            if j == 0 {
                // A map in single precision is a staircase, which only a large displacement climbs.
                evidence.note_sight(is_lost);
            }
        }
        for j in columns.take_while(|&j| logs[..=j].iter().all(|log| log.is_finite())) {
            let claim =
                Claim { column: &frame[j * n..][..n], basis: &q[..(j + 1) * n], growth: logs[j].exp(), accuracy };
            let gap = self.nearby.gap(orbit, stretch, claim, SUSPICIOUS)?;
            if j == 0 && logs[0] >= 0.0 {
                evidence.note_sight(gap.is_some());
            }
            worst = worst.max(gap.unwrap_or(0.0));
            if worst > SUSPICIOUS {
                break;
            }
        }
        Ok(if self.orbits.fall_short(self.record) { 0.0 } else { worst })
    }

    /// Carries the orthonormal `frame` of a `comparison` over the stretch. Returns the largest gap in log R, or `None`
    /// if not even the first column could be carried.
    fn carry(&mut self, frame: &mut [f64], comparison: &mut Comparison) -> Result<Option<f64>> {
        let StretchRecord { frames: [_, q], logs, .. } = &*self.record;
        let stretch = self.orbits.prepare(self.run, self.record, false)?;
        let columns = if self.orbits.fall_short(self.record) { 0 } else { frame.len() / stretch.start.len() };
        let orbit = &mut self.orbits.of(self.system.reborrow());
        let mut offsets =
            |frame: &[f64]| self.origin.as_mut().map_or([0.0; MOST_COLUMNS], |origin| origin.offsets(frame));
        let (n, before, mut found) = (stretch.start.len(), offsets(frame), [0.0; MOST_COLUMNS]);
        let (mut carried, mut bound) = (0, None);
        for (j, log) in logs.iter().enumerate().take(columns).take_while(|(_, log)| log.is_finite()) {
            let (earlier, own) = frame[..(j + 1) * n].split_at_mut(j * n);
            match self.nearby.carry(orbit, stretch, (own, earlier), log.exp())? {
                Image::Found(growth) => (found[j], carried) = (growth.ln(), j + 1),
                Image::AtMost(growth) => {
                    bound = Some((*log, InBothUnits { own: growth.ln() - log, given: growth.ln() - log }))
                }
                Image::Unknown => {}
            }
            if carried == j {
                break;
            }
        }
        // The next column shrinks out of sight, or a surface parts the orbits. It and the later ones go on as the run's.
        frame.iter_mut().zip(q.iter()).skip(carried * n).for_each(|(own, of_run)| *own = *of_run);
        let after = offsets(frame);
        let given_logs = self.origin.as_ref().map_or(&logs[..], |origin| origin.logs);
        let gap = |j: usize| InBothUnits {
            own: found[j] - logs[j],
            given: found[j] + (after[j] - before[j]) - given_logs[j],
        };
        Ok(comparison.extend((0..carried).map(|j| (logs[j], gap(j))).chain(bound)))
    }
}
