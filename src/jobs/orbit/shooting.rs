//! Runs between the points of a guess at a periodic orbit, and the choice of those points.

use crate::error::{Error, Result};
use crate::frame::generic_column;
use crate::model::{Instant, Kind, Model, StoppedAt};
use crate::numbers::GOLDEN_RATIO;
use crate::record::{PeriodicOrbit, Settings};
use crate::run::Run;
use crate::task::Task;
use ndarray::{ArrayView2, ShapeBuilder};
use qrflow_kernels::memory::{Buffer, try_reserve};

/// A segment ends once its leading column has grown by this much in its log, so that Newton's linear model holds along it.
const MOST_GROWTH: f64 = 1.0;
/// A flow has at least this many segments, unless its events leave no room.
const LEAST_SEGMENTS: f64 = 4.0;
/// A point keeps this share of the time between two events away from both, as they move while the guess is improved.
const CLEARANCE: f64 = 0.35;
/// In a fast phase, as a relaxation oscillator's jump, a slight error in timing is a wide gap. So a point is dropped if this many
/// steps to one side of it span less than this share of what they do at another point.
const NEIGHBOURS: usize = 8;
const FAST_PHASE: f64 = 0.1;
/// A return is sought within this share of a segment either way.
const RETURN_WINDOW: f64 = 0.12;
/// f is the same at two times if it differs by less than this share. A period typed to six digits passes.
const SAME: f64 = 1e-4;

pub struct Shooter<'a> {
    pub system: Model<'a>,
    pub settings: Settings,
    pub task: Task,
    /// The least and the greatest value of each variable since they were last forgotten.
    pub ranges: [Buffer; 2],
    /// The most steps that a segment has taken, and the loosest tolerance to which noise has raised one.
    pub most_steps: u64,
    pub loosest: f64,
}

fn append(list: &mut Vec<f64>, value: f64) -> Result<()> {
    Ok(try_reserve(list, 1).map(|()| list.push(value))?)
}

/// Drops the `cuts` that lie in a fast phase. They are among the times of all the `steps` of a `period`.
fn avoid_fast_phases(cuts: &mut Vec<f64>, steps: &mut [f64], period: f64) {
    steps.sort_unstable_by(f64::total_cmp);
    let count = steps.len();
    let time = |k: usize| steps[k % count] + (k / count) as f64 * period;
    let room = |cut: &f64| {
        let k = steps.partition_point(|t| t < cut) + NEIGHBOURS * count;
        (time(k + NEIGHBOURS) - time(k)).min(time(k) - time(k - NEIGHBOURS))
    };
    let most = cuts.iter().map(room).fold(0.0, f64::max);
    cuts.retain(|cut| room(cut) >= FAST_PHASE * most);
}

impl<'a> Shooter<'a> {
    pub fn new(system: Model<'a>, settings: Settings, task: Task) -> Result<Self> {
        let ranges = [Buffer::zeroed(task.n)?, Buffer::zeroed(task.n)?];
        Ok(Self { system, settings, task, ranges, most_steps: 0, loosest: 0.0 })
    }

    pub fn forget_ranges(&mut self) {
        self.ranges[0].fill(f64::INFINITY);
        self.ranges[1].fill(f64::NEG_INFINITY);
    }

    /// The width of the range of variable `i`.
    pub fn width(&self, i: usize) -> f64 {
        self.ranges[1][i] - self.ranges[0][i]
    }

    /// Its largest size.
    pub fn size(&self, i: usize) -> f64 {
        self.ranges[1][i].abs().max(self.ranges[0][i].abs())
    }

    /// Runs from point `k` to the time `end`, and shows the run to `watch` at the start and after each step. With the packed
    /// columns `q` it keeps its R, and leaves its Q there.
    pub fn shoot(
        &mut self,
        (orbit, k): (&PeriodicOrbit, usize),
        end: f64,
        q: &mut [f64],
        mut watch: impl FnMut(&Run) -> Result<()>,
    ) -> Result<Run> {
        let (n, (y, modes)) = (self.task.n, orbit.point(k).split_at(self.task.n));
        let task = Task { p: (q.len() / n).max(1), needs_factors: q.len() > n, ..self.task };
        let columns = ArrayView2::from_shape((n, task.p).f(), &*q).ok();
        let mut run = Run::start(task, &self.settings, orbit.time(k), y, columns)?.with_modes(modes);
        run.open_segment()?;
        let mut call = run.begin(&self.system, &self.settings, end)?;
        loop {
            for (i, &y) in run.state().iter().enumerate() {
                (self.ranges[0][i], self.ranges[1][i]) = (self.ranges[0][i].min(y), self.ranges[1][i].max(y));
            }
            watch(&run)?;
            if run.t() == call.tend {
                break;
            }
            run.advance(self.system.reborrow(), &self.settings, &mut call, 1)?;
        }
        (self.most_steps, self.loosest) =
            (self.most_steps.max(run.steps()), self.loosest.max(run.record().growth.noise.loosest));
        // The next run need not find the method again.
        self.task.resumes = Some(run.method());
        run.write_packed_q(q).map(|()| run)
    }

    /// Writes the state and the modes at a time `t` from the orbit's start on, by a run from the point before.
    pub fn write_point(&mut self, orbit: &PeriodicOrbit, t: f64, out: &mut [f64]) -> Result<()> {
        let t = if t < orbit.time(0) { t + orbit.period } else { t };
        let k = (1..2 * orbit.count()).take_while(|&k| orbit.time(k) <= t).count();
        out.copy_from_slice(self.shoot((orbit, k), t, &mut [], |_| Ok(()))?.state_and_modes());
        Ok(())
    }

    /// The same guess by points at these `times`, with this `period`.
    pub fn sample(&mut self, orbit: &PeriodicOrbit, times: &[f64], period: f64) -> Result<PeriodicOrbit> {
        let (width, times) = (orbit.point(0).len(), Buffer::copy_of(times)?);
        let mut points = Buffer::zeroed(width * times.len())?;
        points.chunks_exact_mut(width).zip(&*times).try_for_each(|(point, &t)| self.write_point(orbit, t, point))?;
        Ok(PeriodicOrbit { period, times, points, ..*orbit })
    }

    /// The period, near the guess's own, at which its last segment comes closest to the first point. An error in the period
    /// would else put a gap there that is far wider than the errors of the points.
    pub fn closest_return(&mut self, orbit: &PeriodicOrbit) -> Result<f64> {
        const SAMPLES: usize = 100;
        let (n, last) = (self.task.n, orbit.count() - 1);
        let (reach, mut states) = (RETURN_WINDOW * orbit.period / orbit.count() as f64, Buffer::zeroed(n * SAMPLES)?);
        let shift = |k: usize| reach * (2.0 * k as f64 / SAMPLES as f64 - 1.0);
        self.forget_ranges();
        let mut run = self.shoot((orbit, last), orbit.time(last + 1) - reach, &mut [], |_| Ok(()))?;
        for (k, state) in states.chunks_exact_mut(n).enumerate() {
            run.advance_to(self.system.reborrow(), &self.settings, orbit.time(last + 1) + shift(k))?;
            state.copy_from_slice(run.state());
        }
        let unit = |i: usize| self.width(i) + self.settings.atol_of(i) / self.settings.rtol.sqrt();
        let distance =
            |k: &usize| (0..n).map(|i| ((states[k * n + i] - orbit.point(0)[i]) / unit(i)).powi(2)).sum::<f64>();
        let best = (0..SAMPLES).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        // At an end of the window there is no return.
        Ok(orbit.period + best.filter(|k| (1..SAMPLES - 1).contains(k)).map_or(0.0, shift))
    }

    /// The same guess by points that suit Newton's method: more where it is unstable, and none near an event or in a fast phase.
    pub fn mesh(&mut self, orbit: &PeriodicOrbit) -> Result<PeriodicOrbit> {
        let (&PeriodicOrbit { start, period, .. }, is_flow) = (orbit, self.task.kind == Kind::Flow);
        let (mut cuts, mut events, mut column) = (Vec::new(), Vec::new(), Buffer::zeroed(self.task.n)?);
        let mut steps = Vec::new();
        let within = |t: f64| start + (t - start).rem_euclid(period);
        generic_column(0, &mut column);
        self.forget_ranges();
        for k in 0..orbit.count() {
            let (end, mut last, mut crossings) = (orbit.time(k + 1), None, 0);
            self.shoot((orbit, k), end, &mut column, |run| {
                let (t, log, record) = (run.t(), run.record().growth.log_r(0), run.record());
                if std::mem::replace(&mut crossings, record.statistics.crossings) != crossings {
                    append(&mut events, within(t))?;
                }
                append(&mut steps, within(t))?;
                let is_due =
                    |(since, before)| log - before > MOST_GROWTH || (is_flow && t - since > period / LEAST_SEGMENTS);
                if last.is_none_or(is_due) && end - t > 0.5 * record.clock.last_size.max(period * f64::EPSILON.sqrt()) {
                    last = Some((t, log));
                    append(&mut cuts, within(t))?;
                }
                Ok(())
            })?;
        }
        // A guess is often given on a surface.
        if self.task.events > 0 {
            append(&mut events, start)?;
        }
        events.sort_unstable_by(f64::total_cmp);
        if is_flow && events.is_empty() {
            avoid_fast_phases(&mut cuts, &mut steps, period);
        }
        if let Some(&first) = events.first() {
            append(&mut events, first + period)?;
            // A brief gap may close, or lie between a guess on a surface and its own event.
            let longest = events.windows(2).fold(0.0f64, |longest, gap| longest.max(gap[1] - gap[0]));
            let gaps = || events.windows(2).filter(|gap| gap[1] - gap[0] > CLEARANCE * longest);
            for cut in &mut cuts {
                let t = if *cut < first { *cut + period } else { *cut };
                let gap = gaps().find(|gap| t < gap[1]).or(gaps().next()).expect("the longest gap is among them");
                let margin = CLEARANCE * (gap[1] - gap[0]);
                *cut = within(t.clamp(gap[0] + margin, gap[1] - margin));
            }
        }
        cuts.sort_unstable_by(f64::total_cmp);
        cuts.dedup_by(|later, earlier| *later - *earlier < period * f64::EPSILON.sqrt());
        self.sample(orbit, &cuts, period)
    }

    pub fn write_field(&mut self, t: f64, point: &[f64], f: &mut [f64]) -> Result<()> {
        let (y, modes) = point.split_at(self.task.n);
        self.system.set_modes(modes);
        self.system.field(Instant { t, y }, f).at(t)
    }

    /// Refuses a system that does not have the orbit's period, or that depends on t if the period is not known.
    pub fn check_period(&mut self, orbit: &PeriodicOrbit, is_known: bool) -> Result<()> {
        // No period of a forcing is likely to divide an irrational share of the guess.
        match self.change_over(orbit, orbit.period * if is_known { 1.0 } else { GOLDEN_RATIO })? {
            0.0 => Ok(()),
            gap if is_known => Err(Error::NotPeriodic { what: "the system does not have this period: f or g", gap }),
            _ => Err(Error::Misuse(
                "the system depends on t, so its orbits have the period of the forcing: give that as known",
            )),
        }
    }

    /// The largest relative change in a row of f, or in the size of a g, over a `shift` in time. It is 0 unless that is clearly more than noise.
    pub fn change_over(&mut self, orbit: &PeriodicOrbit, shift: f64) -> Result<f64> {
        // Pulses may fill a small share of the period.
        const SAMPLES: usize = 64;
        let (n, rows) = (self.task.n, self.task.n + self.task.events);
        let (mut values, mut sizes, mut gaps) =
            (Buffer::zeroed(2 * rows)?, Buffer::zeroed(rows)?, Buffer::zeroed(rows)?);
        let (early, late) = values.split_at_mut(rows);
        for k in 1..=SAMPLES {
            let (point, mut t) = (orbit.point(k), orbit.period * (k as f64 * GOLDEN_RATIO).fract());
            if let Kind::Map(dt) = self.task.kind {
                t = dt * (t / dt).floor();
            }
            for (t, out) in [(orbit.start + t, &mut *early), (orbit.start + t + shift, &mut *late)] {
                self.write_field(t, point, &mut out[..n])?;
                if self.task.events > 0 {
                    self.system.event_functions(Instant { t, y: &point[..n] }, &mut out[n..]).at(t)?;
                    out[n..].iter_mut().for_each(|g| *g = g.abs());
                }
            }
            for i in 0..rows {
                (sizes[i], gaps[i]) = (sizes[i].max(early[i].abs()), gaps[i].max((early[i] - late[i]).abs()));
            }
        }
        let worst = gaps.iter().zip(&*sizes).map(|(gap, size)| gap / size.max(*gap)).fold(0.0, f64::max);
        Ok(if worst > SAME { worst } else { 0.0 })
    }
}
