//! Covariant Lyapunov vectors at evenly spaced samples.
//!
//! The run goes through the samples, keeping Q in the caller's array and the [`Factors`] between
//! them. A copy of the run then looks ahead, until two different starts of the way back agree.

use super::factors::{Factors, angle, starting_triangle};
use crate::error::{Error, Result, require, require_size};
use crate::numbers::largest;
use crate::problem::{Kind, System};
use crate::record::{Segment, Stretch};
use crate::run::Run;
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

/// The two starts of the way back.
struct Triangles {
    p: usize,
    first: Buffer,
    second: Buffer,
}

impl Triangles {
    /// Goes back to the samples, and through them until the starts agree. Writes their worst angles there.
    fn compare(&mut self, factors: &mut Factors, count: usize, tolerance: f64, errors: &mut [f64]) {
        starting_triangle(&mut self.first, self.p, false);
        starting_triangle(&mut self.second, self.p, true);
        errors.fill(0.0);
        for k in (0..factors.len()).rev() {
            factors.step_back(k, &mut self.first, |_, _| {});
            factors.step_back(k, &mut self.second, |_, _| {});
            if k < count {
                let mut worst = 0.0f64;
                for (error, (a, b)) in
                    errors.iter_mut().zip(self.first.chunks_exact(self.p).zip(self.second.chunks_exact(self.p)))
                {
                    let angle = angle(a, b);
                    (*error, worst) = (error.max(angle), worst.max(angle));
                }
                if worst < (FORGOTTEN * tolerance).max(1e2 * f64::EPSILON) {
                    return;
                }
            }
        }
    }
}

/// For each column but the last, how far the span up to it may still be from its limit: it closes
/// in as the next column falls behind.
fn remains_of_start(run: &Run) -> Result<Buffer> {
    let (record, mut remains) = (run.record(), Buffer::zeroed(run.task().p)?);
    for (remains, pair) in remains.iter_mut().zip(record.growth.columns.windows(2)) {
        let [own, next] = [0, 1].map(|k| (pair[k].mark(0.0).growth, (record.clock.t - pair[k].born).abs()));
        let lead = if own.1 == next.1 { own.0 - next.0 } else { own.0 - next.0 * own.1 / next.1 };
        *remains = if pair[1].lost_at.is_finite() { 0.0 } else { (-lead).exp().min(f64::MAX) };
    }
    Ok(remains)
}

type Observer<'a, S> = &'a mut dyn FnMut(&mut Solver<S>) -> ControlFlow<()>;

impl<S: System> Solver<S> {
    /// Covariant vectors at t + k · spacing for k below `count`, where t is the current time.
    ///
    /// The solver ends at t + count · spacing, with its averages carried along, so the next call goes on
    /// without a seam. If an error is above the tolerance, as for equal exponents or too short a
    /// past, the result is [`Error::VectorsNotConverged`] and all outputs are still written.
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
        let (p, (run, ..)) = (self.shape().1, self.live()?);
        let mut factors = Factors::new(p, sampling.count + 1)?;
        let mut triangles = Triangles { p, first: Buffer::zeroed(p * p)?, second: Buffer::zeroed(p * p)? };
        let (mut past, mut past_errors) = (Buffer::zeroed(p * sampling.count)?, Buffer::zeroed(p)?);
        past[..p].copy_from_slice(&remains_of_start(run)?);
        run.open_segment()?;
        let sampled = self.pass_samples(sampling, &mut factors, &mut out, observer);
        self.live()?.0.record_mut().segment = None;
        sampled?;
        for k in 1..sampling.count {
            for (j, pair) in factors.stretches(k - 1).windows(2).enumerate() {
                // Subnormal numbers are slow, and as good as 0 here.
                let remains = past[(k - 1) * p + j] * pair[1].over(pair[0]);
                past[k * p + j] = if remains < 1e-200 { 0.0 } else { remains };
            }
        }
        let looked = self.look_ahead(sampling, &mut factors, &mut triangles, out.errors);

        let c = &mut triangles.first;
        starting_triangle(c, p, false);
        (sampling.count..factors.len()).rev().for_each(|k| factors.step_back(k, c, |_, _| {}));
        let n = self.shape().0;
        let isa = simd::Isa::widest(n.next_power_of_two());
        for (k, q) in out.vectors.chunks_exact_mut(n * p).enumerate().rev() {
            let growth = &mut out.growth;
            factors.step_back(k, c, |j, stretch: Stretch| {
                growth.iter_mut().for_each(|growth| growth[k * p + j] = stretch.ln())
            });
            dispatch!(isa, |simd| for (j, c) in c.chunks_exact(p).enumerate().rev() {
                let (earlier, own) = q[..(j + 1) * n].split_at_mut(j * n);
                own.iter_mut().for_each(|entry| *entry *= c[j]);
                accumulate(simd, own, earlier, Shape::packed(n, j), |i| c[i]);
                past_errors[j] = past_errors[j].max(past[k * p + j] / c[j]);
            });
        }
        out.errors.iter_mut().zip(past_errors.iter()).for_each(|(error, past)| *error = (*error + past).min(FRAC_PI_2));
        looked?;
        match out.errors.iter().position(|&error| error > sampling.tolerance) {
            Some(column) => Err(Error::VectorsNotConverged {
                column,
                error: out.errors[column],
                is_of_past: past_errors[column] > sampling.tolerance,
            }),
            None => Ok(()),
        }
    }

    /// Returns it with the spacing rounded for a map.
    fn check_sampling(&mut self, sampling: Sampling, out: &Covariant) -> Result<Sampling> {
        let (Sampling { count, mut spacing, tolerance, longest }, (n, p)) = (sampling, self.shape());
        let (run, ..) = self.live()?;
        let t = run.record().clock.t;
        require(count > 0, "count", 0.0, "positive")?;
        require(
            (t + count as f64 * spacing).is_finite() && t + spacing > t,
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
            match &mut observer {
                Some(observer) => self.advance_observed(next, observer)?,
                None => self.advance(next)?,
            }
            factors.take(self.live()?.0.record_mut())?;
        }
        Ok(())
    }

    /// Adds the factors of a copy of the run, which lands on the same samples as the next call will,
    /// and so follows the same orbit. Writes the errors that are left, also after a failure.
    fn look_ahead(
        &mut self,
        sampling: Sampling,
        factors: &mut Factors,
        triangles: &mut Triangles,
        errors: &mut [f64],
    ) -> Result<()> {
        let (Sampling { count, spacing, tolerance, longest }, (run, system, settings)) = (sampling, self.live()?);
        let (from, p) = (run.record().clock.t, errors.len());
        let horizon = from + (longest - spacing);
        triangles.compare(factors, count, tolerance, errors);
        if largest(errors) <= tolerance || horizon <= from {
            return Ok(());
        }
        let mut ahead = run.duplicate(settings)?;
        ahead.open_segment()?;
        let (whole, mut next_test) = (Segment::new(&ahead.record().growth)?, from);
        loop {
            let next = ahead.record_mut().next_sample(spacing).min(horizon);
            let outcome = ahead.advance_to(system.call_table(), settings, next);
            let record = ahead.record_mut();
            let (t, stretch) = (record.clock.t, |j| whole.stretch(&record.growth, j));
            let is_last = t >= horizon || outcome.is_err();
            let is_due = t >= next_test && (1..p).all(|j| MARGIN * stretch(j).over(stretch(j - 1)) <= tolerance);
            if is_last
                || is_due
                || record.segment.as_ref().is_some_and(|segment| largest(&segment.unit) > LARGEST_ENTRY)
            {
                factors.take(record)?;
            }
            if is_last || is_due {
                triangles.compare(factors, count, tolerance, errors);
                if is_last || largest(errors) <= tolerance {
                    return outcome;
                }
                next_test = from + LENGTHENING * (t - from);
            }
        }
    }
}
