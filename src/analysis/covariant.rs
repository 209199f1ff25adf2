//! Covariant Lyapunov vectors at evenly spaced samples.
//!
//! The run goes through the samples, keeping Q in the caller's array and the [`Factors`] between
//! them. A copy of the run then looks ahead, until two different starts of the way back agree.

use super::factors::{Factors, angle, starting_triangle};
use crate::error::{Cause, Error, Result, require, require_size};
use crate::numbers::largest;
use crate::problem::{Kind, System};
use crate::record::{Record, Segment, Stretch};
use crate::solver::Solver;
use qrflow_kernels::linear::{Shape, accumulate};
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::{dispatch, simd};
use std::f64::consts::FRAC_PI_2;
use std::ops::ControlFlow;

/// The look-ahead is first tested when neighbouring columns have parted by this much more than the tolerance asks.
const MARGIN: f64 = 10.0;
/// After a test that fails, it grows by this factor.
const LENGTHENING: f64 = 1.25;
/// Samples of the look-ahead share one factor until U has an entry this large.
const LARGEST_ENTRY: f64 = 1e3;
/// The second start is dropped once it is this share of the tolerance from the first.
const FORGOTTEN: f64 = 1e-4;

/// The look-ahead lands on every sample time, and no observer can stop it. So it ends after this many
/// steps, which is the default limit of a call, unless the step limit is higher.
const MOST_STEPS_AHEAD: u64 = 10_000_000;

/// Where and how well [`Solver::covariant_vectors`] samples.
#[derive(Clone, Copy, Debug)]
pub struct Sampling {
    /// The number of samples.
    pub count: usize,
    /// The time between them. For a map it is rounded up to whole steps.
    pub spacing: f64,
    /// The angle to which the vectors are wanted.
    pub tolerance: f64,
    /// The longest time to look ahead of the last sample.
    pub longest: f64,
}

/// Where [`Solver::covariant_vectors`] writes. Arrays are column-major, with no gaps.
pub struct Covariant<'a> {
    /// n × count.
    pub states: Option<&'a mut [f64]>,
    /// n × p × count: unit vectors, each with a positive product with its column of Q.
    pub vectors: &'a mut [f64],
    /// p × count: the log of each vector's stretch up to the next sample.
    pub growth: Option<&'a mut [f64]>,
    /// p: each vector's worst estimated angle.
    pub errors: &'a mut [f64],
}

impl Covariant<'_> {
    /// Says that nothing is known, so that no Q is taken for the vectors.
    fn void(&mut self) {
        let arrays = [self.states.as_deref_mut(), Some(self.vectors), self.growth.as_deref_mut()];
        arrays.into_iter().flatten().for_each(|array| array.fill(f64::NAN));
        self.errors.fill(FRAC_PI_2);
    }
}

/// The factors of the samples and of the look-ahead, and all else that going back through them needs.
struct WayBack {
    p: usize,
    factors: Factors,
    /// Two different starts for C.
    first: Buffer,
    second: Buffer,
    /// For each sample and each column but the last, how far the span up to that column may still be
    /// from its limit. It closes in as the next column falls behind.
    past: Buffer,
    /// What that does to each vector, at worst.
    past_errors: Buffer,
}

impl WayBack {
    fn new(p: usize, count: usize) -> Result<Self> {
        let (first, second) = (Buffer::zeroed(p * p)?, Buffer::zeroed(p * p)?);
        let (past, past_errors) = (Buffer::zeroed(p * count)?, Buffer::zeroed(p)?);
        Ok(Self { p, factors: Factors::new(p, count + 1)?, first, second, past, past_errors })
    }

    /// Takes `past` at the first sample from the growth so far.
    fn start_past(&mut self, record: &Record, n: usize) {
        // Nothing shows how the last column stands against those left out, unless it has no past at all.
        if self.p < n && record.growth.columns[self.p - 1].past.t == record.clock.t {
            self.past[self.p - 1] = f64::MAX;
        }
        for (remains, pair) in self.past.iter_mut().zip(record.growth.columns.windows(2)) {
            let [(own, own_age), (next, next_age)] = [&pair[0], &pair[1]]
                .map(|column| (column.mark(0.0).growth - column.past.growth, (record.clock.t - column.past.t).abs()));
            // A column that joined later is taken to have always grown at its rate.
            let lead = if own_age == next_age { own - next } else { own - next * own_age / next_age };
            *remains = match () {
                () if pair[1].lost_at.is_finite() => 0.0,
                () if next_age == 0.0 && own_age > 0.0 => f64::MAX,
                () => (-lead).exp().min(f64::MAX),
            };
        }
    }

    /// Carries `past` on to the other samples.
    fn carry_past(&mut self, count: usize) {
        for k in 1..count {
            for (j, pair) in self.factors.stretches(k - 1).windows(2).enumerate() {
                let remains = self.past[(k - 1) * self.p + j] * pair[1].over(pair[0]);
                // Subnormal numbers are slow, and as good as 0 here.
                self.past[k * self.p + j] = if remains < 1e-200 { 0.0 } else { remains };
            }
        }
    }

    /// Goes back to the samples, and through them until the starts agree. Writes their worst angles there.
    fn compare(&mut self, count: usize, tolerance: f64, errors: &mut [f64]) {
        starting_triangle(&mut self.first, self.p, false);
        starting_triangle(&mut self.second, self.p, true);
        errors.fill(0.0);
        for k in (0..self.factors.len()).rev() {
            self.factors.step_back(k, &mut self.first, |_, _| {});
            self.factors.step_back(k, &mut self.second, |_, _| {});
            if k < count {
                let (mut worst, pairs) =
                    (0.0f64, self.first.chunks_exact(self.p).zip(self.second.chunks_exact(self.p)));
                for (j, (error, (a, b))) in errors.iter_mut().zip(pairs).enumerate() {
                    // Both starts are far from a vector that lies close to the earlier ones, and near each
                    // other. Their gap is then less than their error, by the sine of that angle.
                    let gap = angle(a, b);
                    let angle = if gap == 0.0 { 0.0 } else { (gap / a[j].abs()).min(FRAC_PI_2) };
                    (*error, worst) = (error.max(angle), worst.max(angle));
                }
                if worst < (FORGOTTEN * tolerance).max(1e2 * f64::EPSILON) {
                    return;
                }
            }
        }
    }

    /// Turns each Q in `out` into the vectors QC, adds the errors of the past to those of the look-ahead,
    /// and judges them. `t` is the time of the run.
    fn write(&mut self, Sampling { count, tolerance, .. }: Sampling, t: f64, out: &mut Covariant) -> Result<()> {
        self.carry_past(count);
        let (p, c, n) = (self.p, &mut self.first, out.vectors.len() / (self.p * count));
        starting_triangle(c, p, false);
        (count..self.factors.len()).rev().for_each(|k| self.factors.step_back(k, c, |_, _| {}));
        let (isa, mut is_finite) = (simd::Isa::widest(n.next_power_of_two()), true);
        for (k, q) in out.vectors.chunks_exact_mut(n * p).enumerate().rev() {
            self.factors.step_back(k, c, |j, stretch: Stretch| {
                out.growth.iter_mut().for_each(|growth| growth[k * p + j] = stretch.ln())
            });
            let mut next_sine = 1.0;
            dispatch!(isa, |simd| for (j, c) in c.chunks_exact(p).enumerate().rev() {
                let (earlier, own) = q[..(j + 1) * n].split_at_mut(j * n);
                own.iter_mut().for_each(|entry| *entry *= c[j]);
                accumulate(simd, own, earlier, Shape::packed(n, j), |i| c[i]);
                // A column whose square overflowed has been scaled to nothing.
                is_finite &= own.iter().map(|entry| entry * entry).sum::<f64>() > 0.5;
                let past = self.past[k * p + j];
                // Where the next vector lies close to this span, the columns part by that much at no gain.
                if past != 0.0 {
                    self.past_errors[j] = self.past_errors[j].max((past / next_sine / c[j]).min(FRAC_PI_2));
                }
                next_sine = c[j];
            });
        }
        if !is_finite {
            out.void();
            return Err(Error::NotFinite { t, cause: Cause::ColumnsOutOfOrder });
        }
        for (error, past) in out.errors.iter_mut().zip(self.past_errors.iter()) {
            *error = (*error + past).min(FRAC_PI_2);
        }
        let column = (1..p).fold(0, |worst, j| if out.errors[j] > out.errors[worst] { j } else { worst });
        let (error, is_of_past) = (out.errors[column], self.past_errors[column] > tolerance);
        if error > tolerance { Err(Error::VectorsNotConverged { column, error, is_of_past }) } else { Ok(()) }
    }
}

type Observer<'a, S> = &'a mut dyn FnMut(&mut Solver<S>) -> ControlFlow<()>;

impl<S: System> Solver<S> {
    /// Covariant vectors at t + k · spacing for k below `count`, where t is the current time.
    ///
    /// The solver ends at t + count · spacing, with its averages carried along, so the next call goes on
    /// without a seam. The past counts from the last time that the run turned round.
    ///
    /// If an error is above the tolerance, as for equal exponents or too short a past, the result is
    /// [`Error::VectorsNotConverged`] and all outputs are still written. So they are if the look-ahead
    /// fails. If the samples themselves cannot be reached, the outputs are NaN with errors of π/2, and
    /// the solver is at its last good step. After [`Error::SampleNotReached`] and
    /// [`Error::OutOfMemory`] it is as it was, and the outputs are NaN once sampling has begun.
    pub fn covariant_vectors(&mut self, sampling: Sampling, out: Covariant) -> Result<()> {
        self.covariant_vectors_observed(sampling, out, None)
    }

    pub(crate) fn covariant_vectors_observed(
        &mut self,
        sampling: Sampling,
        mut out: Covariant,
        observer: Option<Observer<S>>,
    ) -> Result<()> {
        let sampling = self.check_sampling(sampling, &out)?;
        let (p, (run, _, settings)) = (self.shape().1, self.live()?);
        let mut copy = run.duplicate(settings)?;
        let forward = copy.record().clock.t + sampling.spacing;
        copy.begin(settings, forward).inspect_err(|error| {
            if !error.is_refusal() {
                out.void()
            }
        })?;
        copy.open_segment()?;
        let mut way_back = WayBack::new(p, sampling.count)?;
        way_back.start_past(copy.record(), copy.task().n);
        self.try_with(copy, |solver| {
            let sampled = solver.pass_samples(sampling, &mut way_back.factors, &mut out, observer);
            solver.live()?.0.record_mut().segment = None;
            sampled.inspect_err(|_| out.void())?;
            match solver.look_ahead(sampling, &mut way_back, out.errors) {
                Err(refusal) if refusal.is_refusal() => {
                    out.void();
                    Err(refusal)
                }
                looked => match way_back.write(sampling, solver.time()?, &mut out) {
                    void @ Err(Error::NotFinite { .. }) => void,
                    verdict => looked.and(verdict),
                },
            }
        })
    }

    /// Returns it with the spacing rounded for a map.
    fn check_sampling(&mut self, sampling: Sampling, out: &Covariant) -> Result<Sampling> {
        let (Sampling { count, mut spacing, tolerance, longest }, (n, p)) = (sampling, self.shape());
        let (run, ..) = self.live()?;
        let t = run.record().clock.t;
        require(count > 0, "count", 0.0, "positive")?;
        let end = t + count as f64 * spacing;
        require(
            end.is_finite() && t + spacing > t && end - spacing < end,
            "the spacing",
            spacing,
            "finite, and large enough to move t",
        )?;
        require(tolerance > 0.0 && tolerance <= 1.0, "the tolerance", tolerance, "above 0 and at most 1")?;
        require(longest.is_finite() && longest >= 0.0, "the longest look-ahead", longest, "finite and not negative")?;
        require_size("the length of the vectors", out.vectors.len(), (n * p).saturating_mul(count), "n p count")?;
        require_size("the length of the errors", out.errors.len(), p, "p")?;
        require_size(
            "the length of the growth",
            out.growth.as_ref().map_or(p * count, |growth| growth.len()),
            p * count,
            "p count",
        )?;
        let states = run.state().len() * count;
        require_size(
            "the length of the states",
            out.states.as_ref().map_or(states, |y| y.len()),
            states,
            "n count with a state, and 0 without",
        )?;
        if let Kind::Map(dt) = run.task().kind {
            spacing = dt * (spacing / dt * (1.0 - 1e-9)).ceil();
        }
        Ok(Sampling { spacing, ..sampling })
    }

    fn pass_samples(
        &mut self,
        Sampling { count, spacing, .. }: Sampling,
        factors: &mut Factors,
        out: &mut Covariant,
        mut observer: Option<Observer<S>>,
    ) -> Result<()> {
        let (n, p) = self.shape();
        for k in 0..count {
            let (run, ..) = self.live()?;
            run.write_packed_q(&mut out.vectors[k * n * p..][..n * p])?;
            out.states
                .iter_mut()
                .for_each(|y| y[k * run.state().len()..][..run.state().len()].copy_from_slice(run.state()));
            let next = run.record_mut().next_sample(spacing);
            let outcome = match &mut observer {
                Some(observer) => self.advance_observed(next, observer),
                None => self.advance(next),
            };
            if let Err(Error::TooMuchWork { t, limit, .. }) = outcome {
                return Err(Error::SampleNotReached { t, limit });
            }
            outcome?;
            factors.take(self.live()?.0.record_mut())?;
        }
        Ok(())
    }

    /// Adds the factors of a copy of the run, which lands on the same samples as the next call will,
    /// and so follows the same orbit. Writes the errors that are left, also after a failure.
    fn look_ahead(&mut self, sampling: Sampling, way_back: &mut WayBack, errors: &mut [f64]) -> Result<()> {
        let (Sampling { count, spacing, tolerance, longest }, (run, system, settings)) = (sampling, self.live()?);
        let (from, p) = (run.record().clock.t, errors.len());
        let horizon = from + (longest - spacing);
        way_back.compare(count, tolerance, errors);
        if largest(errors) <= tolerance || horizon <= from {
            return Ok(());
        }
        let mut ahead = run.duplicate(settings)?;
        ahead.open_segment()?;
        let (whole, mut next_test) = (Segment::new(&ahead.record().growth)?, from);
        let last_step =
            ahead.record().statistics.steps.saturating_add(MOST_STEPS_AHEAD.max(settings.step_limit.unwrap_or(0)));
        loop {
            let (before, next) = (ahead.record().clock.t, ahead.record_mut().next_sample(spacing).min(horizon));
            let outcome = ahead.advance_to(system.call_table(), settings, next);
            let record = ahead.record_mut();
            let (t, stretch) = (record.clock.t, |j| whole.stretch(&record.growth, j));
            // A map may stop a rounding error short of the horizon, and a spacing may be lost in a large t.
            let is_last = next == horizon || t == before || record.statistics.steps >= last_step || outcome.is_err();
            let is_due = t >= next_test && (1..p).all(|j| MARGIN * stretch(j).over(stretch(j - 1)) <= tolerance);
            if is_last
                || is_due
                || record.segment.as_ref().is_some_and(|segment| largest(&segment.unit) > LARGEST_ENTRY)
            {
                way_back.factors.take(record)?;
            }
            if is_last || is_due {
                way_back.compare(count, tolerance, errors);
                if is_last || largest(errors) <= tolerance {
                    return outcome;
                }
                next_test = from + LENGTHENING * (t - from);
            }
        }
    }
}
