//! The runs over one period, until their columns close.

use super::multipliers::{Multiplier, Product};
use crate::drivers::whole_steps;
use crate::error::{Error, Result};
use crate::model::{Instant, Kind, Model, StoppedAt};
use crate::numbers::{largest, largest_gap};
use crate::record::settings::LEAST_TOLERANCE;
use crate::record::{PeriodicOrbit, SLIVER, Settings};
use crate::run::Run;
use crate::task::Task;
use ndarray::{ArrayView2, ShapeBuilder, s};
use qrflow_kernels::memory::{Buffer, try_filled};
use std::f64::consts::PI;

/// This many periods gain nine digits if the last column's neighbour has 0.9 of its multiplier.
const MOST_PERIODS: usize = 200;
/// Periods run at the first fraction of the tolerance, and the last period at the second. Their difference
/// is the estimate of the error.
const TIGHTENING: f64 = 0.1;
const LAST_TIGHTENING: f64 = 0.003;
/// The last period halves the limits on the step, and the increments of finite differences, so that its
/// distance from the others shows those errors too.
const REFINEMENT: f64 = 0.5;
/// A start is moved off a surface along its tangent, by this fraction of a period. The error is about its square.
const NUDGE: f64 = 1e-6;
/// The orbit's size is taken at this many points, since a variable may be near zero at the start.
const LEGS: u32 = 8;
/// An A(t) is periodic if the rates a period apart differ by at most this fraction.
const SAME_RATES: f64 = 1e-4;
/// A defect that has stopped falling is accepted below this fraction of the one that counts as a failure.
const STALLED: f64 = 0.1;

/// The multipliers that one period gave, and how well it closed.
pub struct PeriodResult {
    /// Those of the leading columns that closed best, in descending order.
    pub multipliers: Vec<Multiplier>,
    /// By how much those columns missed their own span, and the orbit its start.
    pub defect: f64,
    pub gap: f64,
    /// The period's matrix in the basis Q₁, and that basis, packed.
    pub product: Product,
    pub frame: Buffer,
}

pub struct Periods<'a> {
    system: Model<'a>,
    pub settings: Settings,
    pub base: Run,
    period: f64,
    /// The fraction of a period from the given point to the base.
    offset: f64,
    /// Further points of the orbit, at which each period is put back on it.
    orbit: Option<PeriodicOrbit>,
    wanted: usize,
    legs: u32,
    /// The handle's own rtol and atol.
    tolerances: (f64, f64),
    /// Q₀ and Q₁, packed.
    frames: [Buffer; 2],
}

impl<'a> Periods<'a> {
    pub fn new(
        (system, settings, base): (Model<'a>, &Settings, Run),
        (period, offset): (f64, f64),
        wanted: usize,
        orbit: Option<PeriodicOrbit>,
    ) -> Result<Self> {
        let frame = || Buffer::zeroed(base.task().n * base.task().p);
        let (frames, tolerances, settings) =
            ([frame()?, frame()?], (settings.rtol, settings.atol), settings.duplicate()?);
        Ok(Self { system, settings, base, period, offset, orbit, wanted, legs: LEGS, tolerances, frames })
    }

    fn tighten(&mut self, fraction: f64) {
        let (rtol, atol) = self.tolerances;
        let tighter = |tolerance: f64| (fraction * tolerance).max(LEAST_TOLERANCE.min(tolerance));
        (self.settings.rtol, self.settings.atol) =
            (tighter(rtol), if rtol > 0.0 { fraction * atol } else { tighter(atol) });
    }

    /// Makes every source of error smaller, so that the change in the result shows them all. A tighter
    /// tolerance alone would leave the steps as they were, where something else sets their size.
    pub fn refine(&mut self) {
        self.tighten(LAST_TIGHTENING);
        self.settings.increment_factor = REFINEMENT;
        self.settings.fixed_step = REFINEMENT * self.settings.fixed_step.min(self.period / f64::from(self.legs));
        self.settings.max_step *= REFINEMENT;
        self.legs *= 2;
    }

    pub fn tolerance(&self) -> f64 {
        if self.tolerances.0 > 0.0 { self.tolerances.0 } else { self.tolerances.1 }
    }

    /// Runs a period from Q₀. Returns the run, and the fraction by which the orbit missed its start.
    fn integrate(&mut self) -> Result<(Run, f64)> {
        let mut run = self.base.duplicate(&self.settings)?;
        let (task, start, t) = (self.base.task(), self.base.state(), self.base.t());
        let q = ArrayView2::from_shape((task.n, task.p).f(), &self.frames[0]).expect("n·p entries");
        let (mut sizes, mut misses) = (Buffer::copy_of(start)?, Buffer::zeroed(start.len())?);
        let mut compare = |run: &Run, point: &[f64]| {
            (0..start.len()).for_each(|i| misses[i] = misses[i].max((run.state()[i] - point[i]).abs()))
        };
        run.replace_columns(Some(q.slice(s![.., ..;task.parts])))?;
        run.open_segment()?;
        let points =
            self.orbit.iter().flat_map(|orbit| (0..2 * orbit.count()).map(|k| (orbit.time(k), orbit.point(k))));
        let mut points = points
            .filter(|&(time, _)| (time - t) / self.period > SLIVER && (time - t) / self.period < 1.0 - SLIVER)
            .peekable();
        for leg in 1..=self.legs {
            let mut end = t + self.period * (f64::from(leg) / f64::from(self.legs));
            if let Kind::Map(dt) = task.kind {
                end = t + dt * whole_steps(t, end, dt);
            }
            while let Some((time, point)) = points.next_if(|&(time, _)| time <= end + SLIVER * self.period) {
                run.advance_to(self.system.reborrow(), &self.settings, time.max(run.t()))?;
                compare(&run, point);
                run.relocate(run.t(), &point[..task.n], run.record().clock.proposal)?;
            }
            run.advance_to(self.system.reborrow(), &self.settings, end.max(run.t()))?;
            sizes.iter_mut().zip(run.state()).for_each(|(size, y)| *size = size.abs().max(y.abs()));
        }
        compare(&run, start);
        let (allowed, mut gap) = (self.tolerance().sqrt(), 0.0f64);
        for (i, (&miss, size)) in misses.iter().zip(sizes.iter()).enumerate() {
            let unit = size + self.tolerances.1.max(self.settings.atol_of(i)) / allowed;
            if miss > allowed * unit {
                return Err(Error::NotPeriodic { what: "the orbit does not close: its state", gap: miss });
            }
            gap = gap.max(miss / unit);
        }
        if run.modes() != self.base.modes() {
            return Err(Error::NotPeriodic {
                what: "the orbit does not close: a mode",
                gap: largest_gap(run.modes(), self.base.modes()),
            });
        }
        Ok((run, gap))
    }

    /// A linear system has no orbit to close, but the same columns must grow alike a period apart.
    fn check_matrix(&mut self) -> Result<()> {
        let (mut later, t) = (self.base.duplicate(&self.settings)?, self.base.t());
        later.record_mut().clock.t = t + self.period;
        let mut first = self.base.duplicate(&self.settings)?;
        let [first, later] = [&mut first, &mut later].map(|run| run.rates(self.system.reborrow(), &self.settings));
        let (first, later) = (first?, later?);
        let gap = largest_gap(&first, &later);
        let is_periodic = gap <= SAME_RATES * (largest(&first) + 1.0 / self.period);
        is_periodic
            .then_some(())
            .ok_or(Error::NotPeriodic { what: "A(t) does not have this period: a growth rate", gap })
    }

    pub fn take_period(&mut self) -> Result<PeriodResult> {
        let (mut run, gap) = self.integrate()?;
        let Task { n, p, parts, .. } = run.task();
        run.write_packed_q(&mut self.frames[1])?;
        let segment = run.record_mut().segment.take().expect("it was opened");
        let (mut logs, mut w, mut outside) = (Buffer::zeroed(p)?, Buffer::zeroed(p * p)?, Buffer::zeroed(p)?);
        for (j, (w, end)) in w.chunks_exact_mut(p).zip(self.frames[1].chunks_exact(n)).enumerate() {
            let mut rest = Buffer::copy_of(end)?;
            for (w, start) in w.iter_mut().zip(self.frames[0].chunks_exact(n)) {
                *w = start.iter().zip(end).map(|(a, b)| a * b).sum();
                rest.iter_mut().zip(start).for_each(|(rest, start)| *rest -= *w * start);
            }
            (logs[j], outside[j]) = (segment.stretch(&run.record().growth, j).ln(), largest(&rest));
        }
        self.frames.swap(0, 1);
        let product = Product { logs, unit: segment.unit, w, parts };
        // Columns that a map annihilates come last, and need not close.
        let alive = product.logs.iter().take_while(|log| log.is_finite()).count() / parts * parts;
        let defect = |k: usize| product.coupling(k.min(alive)).max(largest(&outside[..k.min(alive)]));
        let cuts = || (self.wanted..p + 1).step_by(parts);
        let best = cuts().map(defect).fold(f64::MAX, f64::min).max(self.tolerance());
        let kept = cuts().rev().find(|&k| defect(k) <= best).unwrap_or(p);
        let mut multipliers = try_filled(Multiplier { log: f64::NEG_INFINITY, phase: 0.0, sensitivity: 0.0 }, kept)?;
        let live = kept.min(alive);
        let left_out = if live > 0 { product.block(0..live)?.solve(&mut multipliers[..live])? } else { 0.0 };
        // A repeated real multiplier splits by the error of integration.
        for found in multipliers.iter_mut().filter(|found| found.phase.sin().abs() < self.tolerance()) {
            found.phase = if found.phase.abs() < 1.0 { 0.0 } else { PI };
        }
        multipliers.sort_unstable_by(|a, b| {
            b.log.total_cmp(&a.log).then(a.phase.abs().total_cmp(&b.phase.abs())).then(b.phase.total_cmp(&a.phase))
        });
        Ok(PeriodResult {
            multipliers,
            defect: defect(kept).max(left_out),
            gap,
            product,
            frame: Buffer::copy_of(&self.frames[0])?,
        })
    }

    /// Takes the first periods. A point on a surface does not tell whether its event is still to fire, so if the orbit does not
    /// close, it is tried from just before that point and from just after.
    pub fn begin(&mut self) -> Result<PeriodResult> {
        let mut given = self.base.duplicate(&self.settings)?;
        if self.offset == 0.0 && self.is_on_surface()? {
            return Err(Error::Misuse(
                "the point lies on the surface of an event, where the vectors jump: advance a little first",
            ));
        }
        let mut outcome = self.converge();
        for shift in [-NUDGE * self.period, NUDGE * self.period] {
            if !self.system.has_reset() || self.offset == 0.0 || matches!(outcome, Ok(_) | Err(Error::Stopped { .. })) {
                break;
            }
            let (t, mut y) = (given.t(), Buffer::zeroed(given.state().len())?);
            given.lend_modes(&mut self.system);
            self.system.field(Instant { t, y: given.state() }, &mut y).at(t)?;
            y.iter_mut().zip(given.state()).for_each(|(y, start)| *y = start + shift * *y);
            self.base = given.duplicate(&self.settings)?;
            self.base.relocate(t + shift, &y, given.record().clock.proposal)?;
            outcome = self.converge().or(outcome);
        }
        outcome
    }

    /// Whether some g changes sign along the tangent, within a nudge of the base.
    fn is_on_surface(&mut self) -> Result<bool> {
        let (t, start, m) = (self.base.t(), self.base.state(), self.system.events().len());
        if m == 0 {
            return Ok(false);
        }
        let (mut f, mut y, mut g) = (Buffer::copy_of(start)?, Buffer::copy_of(start)?, Buffer::zeroed(2 * m)?);
        self.base.lend_modes(&mut self.system);
        self.system.field(Instant { t, y: start }, &mut f).at(t)?;
        for (shift, g) in [-NUDGE * self.period, NUDGE * self.period].into_iter().zip(g.chunks_exact_mut(m)) {
            (0..y.len()).for_each(|i| y[i] = start[i] + shift * f[i]);
            self.system.event_functions(Instant { t: t + shift, y: &y }, g).at(t)?;
        }
        // A section changes nothing.
        Ok(self.system.has_reset() && (0..m).any(|i| g[i] * g[m + i] < 0.0))
    }

    /// Takes periods until the columns close, or stop getting closer. The first period only aligns them.
    fn converge(&mut self) -> Result<PeriodResult> {
        self.tighten(LAST_TIGHTENING);
        if self.base.task().kind == Kind::Flow {
            // A very unstable orbit would leave its points within that time.
            let room = self.orbit.as_ref().map_or(1.0, |orbit| 1.0 / orbit.count() as f64);
            self.base.advance_to(
                self.system.reborrow(),
                &self.settings,
                self.base.t() + room * self.offset * self.period,
            )?;
        }
        self.base.replace_columns(None)?;
        self.base.write_packed_q(&mut self.frames[0])?;
        if self.base.state().is_empty() {
            self.check_matrix()?;
        }
        self.tighten(TIGHTENING);
        let mut last = self.take_period()?;
        for _ in 1..MOST_PERIODS {
            let (next, tolerance) = (self.take_period()?, self.tolerance());
            let has_stalled = next.defect < STALLED * tolerance.sqrt() && next.defect >= last.defect;
            last = next;
            if last.defect <= tolerance || has_stalled {
                break;
            }
        }
        Ok(last)
    }
}
