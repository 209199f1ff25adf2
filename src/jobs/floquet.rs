//! Floquet exponents, by the periodic QR algorithm (Ding and Cvitanović, 2016).
//!
//! A period takes Q₀ to Q₁R. If both span the same space, the multipliers in it are the eigenvalues of R Q₀ᵀQ₁. Each
//! period starts from the last one's Q₁ and from the same state, since the orbit may be unstable. For p < n a few extra
//! columns are integrated, to speed up convergence and to show whether multiplier p is separate from the next.

use super::multipliers::{Multiplier, Product};
use crate::error::{Cause, Error, Result, require, require_size};
use crate::model::{Instant, Kind, Model, StoppedAt, System};
use crate::numbers::{largest, largest_gap};
use crate::record::settings::LEAST_TOLERANCE;
use crate::record::{SLIVER, Settings};
use crate::run::Run;
use crate::solver::Solver;
use crate::task::Task;
use ndarray::{ArrayView2, ShapeBuilder, s};
use qrflow_kernels::memory::{Buffer, try_filled};
use std::f64::consts::PI;

/// As in any subspace iteration, extra columns make the error fall by |μₚ₊₇/μₚ| a period, and not by
/// |μₚ₊₁/μₚ|. They also show whether the cut at p splits multipliers of one modulus.
const GUARD_COLUMNS: usize = 6;
/// This many periods gain nine digits if that ratio is 0.9.
const MOST_PERIODS: usize = 200;
/// Periods run at the first fraction of the tolerance, and the last period at the second. Their difference
/// is the estimate of the error.
const TIGHTENING: f64 = 0.1;
const LAST_TIGHTENING: f64 = 0.003;
/// The last period halves the limits on the step, and the increments of finite differences, so that its
/// distance from the others shows those errors too.
const REFINEMENT: f64 = 0.5;
/// Orbits are often given on a switching surface, where a period might hold the saltation matrix twice
/// or not at all. So periods start this fraction of one later.
const OFFSET: f64 = 1.37e-3;
/// A start is moved off a surface along its tangent, by this fraction of a period. The error is about its square.
const NUDGE: f64 = 1e-6;
/// The orbit's size is taken at this many points, since a variable may be near zero at the start.
const LEGS: u32 = 8;
/// An A(t) is periodic if the rates a period apart differ by at most this fraction.
const SAME_RATES: f64 = 1e-4;
/// Rounding splits a defective multiplier onto a circle. A second rounding moves the parts by a good
/// fraction of its radius, so this many sensitivities reach across it.
const CLUSTER: f64 = 10.0;
/// A defect that has stopped falling is accepted below this fraction of the one that counts as a failure.
const STALLED: f64 = 0.1;
/// Multipliers p and p + 1 count as separate if their logs are this many estimated errors apart.
const SEPARATION: f64 = 10.0;

/// The multipliers that one period gave, and how well it closed.
struct PeriodResult {
    /// Those of the leading columns that closed best, in descending order.
    multipliers: Vec<Multiplier>,
    /// By how much those columns missed their own span, and the orbit its start.
    defect: f64,
    gap: f64,
}

struct Periods<'a> {
    system: Model<'a>,
    settings: Settings,
    base: Run,
    period: f64,
    wanted: usize,
    legs: u32,
    /// The handle's own rtol and atol.
    tolerances: (f64, f64),
    /// Q₀ and Q₁, packed.
    frames: [Buffer; 2],
}

impl Periods<'_> {
    fn tighten(&mut self, fraction: f64) {
        let (rtol, atol) = self.tolerances;
        let tighter = |tolerance: f64| (fraction * tolerance).max(LEAST_TOLERANCE.min(tolerance));
        (self.settings.rtol, self.settings.atol) =
            (tighter(rtol), if rtol > 0.0 { fraction * atol } else { tighter(atol) });
    }

    /// Makes every source of error smaller, so that the change in the result shows them all. A tighter
    /// tolerance alone would leave the steps as they were, where something else sets their size.
    fn refine(&mut self) {
        self.tighten(LAST_TIGHTENING);
        self.settings.increment_factor = REFINEMENT;
        self.settings.fixed_step = REFINEMENT * self.settings.fixed_step.min(self.period / f64::from(self.legs));
        self.settings.max_step *= REFINEMENT;
        self.legs *= 2;
    }

    fn tolerance(&self) -> f64 {
        if self.tolerances.0 > 0.0 { self.tolerances.0 } else { self.tolerances.1 }
    }

    /// Runs a period from Q₀. Returns the run, and the fraction by which the orbit missed its start.
    fn integrate(&mut self) -> Result<(Run, f64)> {
        let mut run = self.base.duplicate(&self.settings)?;
        let (task, start, t) = (self.base.task(), self.base.state(), self.base.t());
        let q = ArrayView2::from_shape((task.n, task.p).f(), &self.frames[0]).expect("n·p entries");
        let mut sizes = Buffer::copy_of(start)?;
        run.replace_columns(Some(q.slice(s![.., ..;task.parts])))?;
        run.open_segment()?;
        for leg in 1..=self.legs {
            let end = t + self.period * (f64::from(leg) / f64::from(self.legs));
            run.advance_to(self.system.reborrow(), &self.settings, end)?;
            sizes.iter_mut().zip(run.state()).for_each(|(size, y)| *size = size.abs().max(y.abs()));
        }
        let (allowed, mut gap) = (self.tolerance().sqrt(), 0.0f64);
        for (i, ((start, end), size)) in start.iter().zip(run.state()).zip(sizes.iter()).enumerate() {
            let unit = size + self.tolerances.1.max(self.settings.atol_of(i)) / allowed;
            let miss = (end - start).abs();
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

    fn take_period(&mut self) -> Result<PeriodResult> {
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
        Ok(PeriodResult { multipliers, defect: defect(kept).max(left_out), gap })
    }

    /// Takes the first periods. A point on a surface does not tell whether its event is still to fire, so if the orbit does not
    /// close, it is tried from just before that point and from just after.
    fn begin(&mut self) -> Result<PeriodResult> {
        let mut given = self.base.duplicate(&self.settings)?;
        let mut outcome = self.converge();
        for shift in [-NUDGE * self.period, NUDGE * self.period] {
            if !self.system.has_reset() || matches!(outcome, Ok(_) | Err(Error::Stopped { .. })) {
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

    /// Takes periods until the columns close, or stop getting closer. The first period only aligns them.
    fn converge(&mut self) -> Result<PeriodResult> {
        self.tighten(LAST_TIGHTENING);
        if self.base.task().kind == Kind::Flow {
            self.base.advance_to(self.system.reborrow(), &self.settings, self.base.t() + OFFSET * self.period)?;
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

impl<S: System> Solver<S> {
    /// The p leading Floquet exponents of a periodic A(t), or of the orbit of that period, stable or
    /// not, on which the current state lies. The solver is left as it was, and its tolerance applies.
    ///
    /// Multiplier j is exp(period · exponents\[j\] + i phases\[j\]). They come in descending order, with
    /// phases in (−π, π] and the positive one of a pair first. `errors` estimates the exponents' errors.
    /// With [`Error::NoSeparation`], for p < n, the outputs are still written.
    pub fn floquet(
        &mut self,
        period: f64,
        exponents: &mut [f64],
        phases: &mut [f64],
        errors: Option<&mut [f64]>,
    ) -> Result<()> {
        let (run, system, settings) = self.live()?;
        let (t, Task { n, p, kind, parts, .. }) = (run.t(), run.task());
        let moves_t = (t + period).is_finite() && t + period > t;
        require(moves_t, "the period", period, "finite, and large enough to move t")?;
        if let Kind::Map(dt) = kind {
            let is_whole = (period / dt / (period / dt).round() - 1.0).abs() < SLIVER;
            require(is_whole, "the period", period, "a whole number of steps")?;
        }
        for length in [exponents.len(), phases.len(), errors.as_ref().map_or(p / parts, |errors| errors.len())] {
            require_size("the length of an output", length, p / parts, "p")?;
        }
        let (mut base, columns) = (run.duplicate(settings)?, (p + parts * GUARD_COLUMNS).min(n));
        if columns > p {
            base.widen(columns - p, settings, None)?;
        }
        let frames = [Buffer::zeroed(n * columns)?, Buffer::zeroed(n * columns)?];
        let (tolerances, settings) = ((settings.rtol, settings.atol), settings.duplicate()?);
        let mut periods = Periods { system, settings, base, period, wanted: p, legs: LEGS, tolerances, frames };
        let rough = periods.begin()?;
        periods.refine();
        let fine = periods.take_period()?;

        // A fixed step is the user's choice, so its own result is given. Half the step leaves a sixteenth
        // of the error or less once the pair's order shows. The factor 1.5 allows for a third.
        let is_fixed = periods.settings.fixed_step > 0.0 && kind == Kind::Flow;
        let (given, other, factor) = if is_fixed { (rough, fine, 1.5) } else { (fine, rough, 1.0) };
        let PeriodResult { multipliers, defect, gap } = given;
        let change_of = |j: usize| factor * (multipliers[j].log - other.multipliers[j].log).abs();
        // The noise of differences reaches every multiplier, and one's own change may be small by chance.
        let is_noisy = periods.base.task().offers.has_noisy_products();
        let noise = (0..p).map(change_of).filter(|change| is_noisy && change.is_finite()).fold(0.0, f64::max);
        // A split multiplier's parts lie on a circle, and one of them may keep its modulus by chance.
        let sensitivity_of = |j: usize| {
            let covers = |other: &&Multiplier| (other.log - multipliers[j].log).abs() <= CLUSTER * other.sensitivity;
            multipliers.iter().filter(covers).fold(0.0f64, |most, other| most.max(CLUSTER * other.sensitivity))
        };
        let error_of = |j: usize| {
            let (log, change) = (multipliers[j].log, change_of(j).max(noise).max(sensitivity_of(j)));
            if log.is_finite() { change + defect + gap + 10.0 * f64::EPSILON * (1.0 + log.abs()) } else { 0.0 }
        };
        if !(defect + other.defect).is_finite() {
            return Err(Error::NotFinite { t, cause: Cause::Multipliers });
        }
        for (j, multiplier) in multipliers[..p].iter().step_by(parts).enumerate() {
            (exponents[j], phases[j]) = (multiplier.log / period, multiplier.phase);
        }
        errors.into_iter().flatten().enumerate().for_each(|(j, error)| *error = error_of(parts * j) / period);
        let tolerance = periods.tolerance();
        let is_tied = multipliers
            .get(p)
            .is_some_and(|next| multipliers[p - 1].log - next.log <= SEPARATION * (error_of(p - 1) + tolerance));
        if defect > tolerance.sqrt() || is_tied { Err(Error::NoSeparation { p: p / parts }) } else { Ok(()) }
    }
}
