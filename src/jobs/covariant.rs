//! Covariant Lyapunov vectors at evenly spaced samples.
//!
//! The run goes through the samples, keeping Q in the caller's array and the [`Factors`] between
//! them. A copy of the run then looks ahead, until two different starts of the backward iteration agree.

use super::backward::BackwardIteration;
use super::factors::Factors;
use crate::error::{Error, Result, require, require_size};
use crate::model::{Kind, System};
use crate::numbers::largest;
use crate::record::{SLIVER, Segment};
use crate::solver::Solver;
use crate::task::Task;
use ndarray::{ArrayViewMut2, ShapeBuilder};
use std::f64::consts::FRAC_PI_2;
use std::ops::ControlFlow;

/// After a test that fails, the look-ahead grows by this factor. It then overshoots by at most a quarter,
/// and all the tests together cost five times the last.
const LENGTHENING: f64 = 1.25;
/// Samples of the look-ahead share one factor, to save memory, until U has an entry this large. Solving
/// with such a U may cancel three digits.
const LARGEST_ENTRY: f64 = 1e3;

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
    /// Marks all outputs as unknown, so that a stored Q cannot be mistaken for the vectors.
    pub(super) fn invalidate(&mut self) {
        let arrays = [self.states.as_deref_mut(), Some(self.vectors), self.growth.as_deref_mut()];
        arrays.into_iter().flatten().for_each(|array| array.fill(f64::NAN));
        self.errors.fill(FRAC_PI_2);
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
        self.refuse_scheme()?;
        let sampling = self.check_sampling(sampling, &out)?;
        let (run, system, settings) = self.live()?;
        let mut copy = run.duplicate(settings)?;
        let forward = copy.t() + sampling.spacing;
        copy.begin(&system, settings, forward).inspect_err(|error| {
            if !error.is_refusal() {
                out.invalidate()
            }
        })?;
        copy.open_segment()?;
        let mut backward = BackwardIteration::new(copy.task(), sampling.count)?;
        backward.start_past(copy.record(), copy.task().n);
        self.try_with(copy, |solver| {
            let sampled = solver.pass_samples(sampling, &mut backward.factors, &mut out, observer);
            solver.live()?.0.record_mut().segment = None;
            sampled.inspect_err(|_| out.invalidate())?;
            match solver.look_ahead(sampling, &mut backward, out.errors) {
                Err(refusal) if refusal.is_refusal() => {
                    out.invalidate();
                    Err(refusal)
                }
                looked => match backward.write(sampling, solver.time()?, &mut out) {
                    failure @ Err(Error::NotFinite { .. }) => failure,
                    verdict => looked.and(verdict),
                },
            }
        })
    }

    /// Checks the arguments, and returns the sampling with its spacing rounded for a map.
    fn check_sampling(&mut self, sampling: Sampling, out: &Covariant) -> Result<Sampling> {
        let (Sampling { count, mut spacing, tolerance, longest }, (n, p)) = (sampling, self.shape_in_reals());
        let (run, ..) = self.live()?;
        let t = run.t();
        require(count > 0, "count", 0.0, "positive")?;
        let end = t + count as f64 * spacing;
        let moves_t = end.is_finite() && t + spacing > t && end - spacing < end;
        require(moves_t, "the spacing", spacing, "finite, and large enough to move t")?;
        require(tolerance > 0.0 && tolerance <= 1.0, "the tolerance", tolerance, "above 0 and at most 1")?;
        require(longest.is_finite() && longest >= 0.0, "the longest look-ahead", longest, "finite and not negative")?;
        require_size("the length of the vectors", out.vectors.len(), (n * p).saturating_mul(count), "n p count")?;
        require_size("the length of the errors", out.errors.len(), p, "p")?;
        let growths = out.growth.as_ref().map_or(p * count, |growth| growth.len());
        require_size("the length of the growth", growths, p * count, "p count")?;
        let states = run.state_and_modes().len() * count;
        let length = out.states.as_ref().map_or(states, |y| y.len());
        require_size("the length of the states", length, states, "n count with a state, and 0 without")?;
        if let Kind::Map(dt) = run.task().kind {
            spacing = dt * (spacing / dt * (1.0 - SLIVER)).ceil();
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
        let (n, p) = self.shape_in_reals();
        for k in 0..count {
            self.write_q(
                ArrayViewMut2::from_shape((n, p).f(), &mut out.vectors[k * n * p..]).expect("n p count entries"),
            )?;
            let (run, ..) = self.live()?;
            let y = run.state_and_modes();
            out.states.iter_mut().for_each(|states| states[k * y.len()..][..y.len()].copy_from_slice(y));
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
    fn look_ahead(&mut self, sampling: Sampling, backward: &mut BackwardIteration, errors: &mut [f64]) -> Result<()> {
        let (Sampling { count, spacing, tolerance, longest }, (run, mut system, settings)) = (sampling, self.live()?);
        let (from, Task { p, parts, .. }) = (run.t(), run.task());
        let horizon = from + (longest - spacing);
        backward.compare(count, tolerance, errors);
        if largest(errors) <= tolerance || horizon <= from {
            return Ok(());
        }
        let mut ahead = run.duplicate(settings)?;
        ahead.open_segment()?;
        let (whole, mut next_test) = (Segment::new(&ahead.record().growth)?, from);
        let last_step = ahead.steps().saturating_add(MOST_STEPS_AHEAD.max(settings.step_limit.unwrap_or(0)));
        loop {
            let (before, next) = (ahead.t(), ahead.record_mut().next_sample(spacing).min(horizon));
            let outcome = ahead.advance_to(system.reborrow(), settings, next);
            let record = ahead.record_mut();
            let (t, stretch) = (record.clock.t, |j| whole.stretch(&record.growth, j));
            // A map may stop a rounding error short of the horizon, and a spacing may be lost in a large t.
            let is_last = next == horizon || t == before || record.statistics.steps >= last_step || outcome.is_err();
            // A test cannot pass before each column has outgrown the next by the inverse of the tolerance.
            let is_due = t >= next_test && (parts..p).all(|j| stretch(j).over(stretch(j - parts)) <= tolerance);
            let is_large = record.segment.as_ref().is_some_and(|segment| largest(&segment.unit) > LARGEST_ENTRY);
            if is_last || is_due || is_large {
                backward.factors.take(record)?;
            }
            if is_last || is_due {
                backward.compare(count, tolerance, errors);
                if is_last || largest(errors) <= tolerance {
                    return outcome;
                }
                next_test = from + LENGTHENING * (t - from);
            }
        }
    }
}
