//! What each of AUTO's candidates would cost, by what the run has learnt of its system.
//!
//! Callbacks count as cheap, except where the problem shows itself to be stiff.

use crate::archive::{Archive, Outcome};
use crate::integrators::candidate::{CANDIDATES, COUNT, Sample, Survey, call_price};
use crate::integrators::explicit::diagnosis::NEAR_THE_LIMIT;
use crate::method::Pair;
use crate::task::Task;
use qrflow_kernels::rk::RK38;
use std::array::from_fn;

/// The surcharge of a candidate that can never take this system.
const RULED_OUT: f64 = f64::MAX;
/// A problem is stiff where an implicit method would need less than this share of the steps, which cost it more.
const FEW_STEPS: f64 = 0.25;
/// The fastest decay fades by this factor with each sample. It so outlasts a window, in which some estimates are far too low.
const FADING: f64 = 0.85;
/// A step this many times too long for that decay shows that it has gone. Its estimate is seldom so far too high.
const OUTGROWN: f64 = 2.0;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Stiffness {
    #[default]
    Unseen,
    /// An explicit step has looked stiff. Unlike units can feign that.
    Suspected,
    /// An implicit step has shown it by the eigenvalues of A, which have no units. This is never taken back.
    Confirmed,
}

#[derive(Clone, Default)]
pub struct Prices {
    /// In nanoseconds. The price is infinite for a candidate that does not suit the task.
    prices: [f64; COUNT],
    stiffness: Stiffness,
    /// What each candidate has found that this system adds to its price.
    surcharges: [f64; COUNT],
    /// The entries of the Jacobian, or 0 before a survey.
    entries: u64,
    /// The price of a factoring, which the survey found.
    factoring: f64,
    /// The largest |λ| that recent samples have shown.
    fastest_decay: f64,
    /// The densities are kept with their tolerance, since each takes a power to compute.
    densities: (f64, [f64; COUNT]),
}

impl Prices {
    pub fn of(&self, candidate: usize) -> f64 {
        self.prices[candidate]
    }

    /// The price of an attempt while the step size still changes, so that no factors last.
    pub fn of_first_steps(&self, candidate: usize) -> f64 {
        self.prices[candidate] + if CANDIDATES[candidate].survey.is_some() { self.factoring } else { 0.0 }
    }

    pub fn stiffness(&self) -> Stiffness {
        self.stiffness
    }

    /// Whether no implicit candidate suits the task.
    pub fn must_stay_explicit(&self) -> bool {
        (0..COUNT).all(|i| !CANDIDATES[i].is_implicit || self.prices[i].is_infinite())
    }

    pub fn is_surveyed(&self) -> bool {
        self.entries > 0
    }

    pub fn update(&mut self, task: Task) {
        let call = if self.stiffness == Stiffness::Unseen { 0.0 } else { call_price(task.n, self.entries as f64) };
        self.prices = from_fn(|i| match &CANDIDATES[i] {
            candidate if !(candidate.suits)(task) || self.surcharges[i] == RULED_OUT => f64::INFINITY,
            candidate => (candidate.price)(task) + call * (candidate.calls)(task) + self.surcharges[i],
        });
    }

    /// Makes ready for predictions at this `tolerance`, and returns the `sample` with what earlier ones add to it.
    pub fn complete(&mut self, task: Task, sample: &Sample, tolerance: f64) -> Sample {
        if self.densities.0 != tolerance {
            self.densities = (tolerance, from_fn(|i| (CANDIDATES[i].density)(task, tolerance)));
        }
        let (mut diagnosis, h, limit) = (sample.diagnosis, sample.h.abs(), RK38.stability_limit);
        // A step of a higher order sees the fastest decay, and it is remembered for those of the 3/8 rule.
        if task.pair != Pair::Auto || sample.taken_by.pair != Pair::Rk38 {
            self.fastest_decay = (diagnosis.radius / h).max(FADING * self.fastest_decay).min(f64::MAX);
        } else if self.fastest_decay * h < OUTGROWN * limit {
            // The 3/8 rule's own estimate is of so low an order that a moving solution hides the decay from it.
            diagnosis.radius = diagnosis.radius.max(limit.min(self.fastest_decay * h));
            diagnosis.is_stiff |= !diagnosis.is_graded && diagnosis.radius > NEAR_THE_LIMIT * limit;
        }
        Sample { diagnosis, ..*sample }
    }

    /// The steps that a `candidate` would need in place of the sampled one.
    pub fn steps_needed(&self, task: Task, candidate: usize, sample: &Sample) -> f64 {
        (CANDIDATES[candidate].steps_needed)(task, sample, self.densities.1[candidate])
    }

    /// Whether a sample of an explicit step shows stiffness: stability bounds it, or it follows a fast decay alone.
    pub fn shows_stiffness(&self, task: Task, current: usize, sample: &Sample) -> bool {
        let steps = |i: usize| self.steps_needed(task, i, sample);
        // While the step is still growing, every method promises to spare steps, the present one included.
        let few = FEW_STEPS * steps(current).min(1.0);
        let spares_steps = |i: usize| CANDIDATES[i].is_implicit && self.prices[i].is_finite() && steps(i) < few;
        task.pair == Pair::Auto
            && sample.diagnosis.is_stiff
            && (sample.is_at_stability_limit() || (0..COUNT).any(spares_steps))
    }

    /// Takes up the findings of a step of this `candidate`.
    pub fn learn(&mut self, task: Task, candidate: usize, stiffness: Stiffness, surcharge: f64) {
        if (stiffness, surcharge) != (self.stiffness, self.surcharges[candidate]) {
            (self.stiffness, self.surcharges[candidate]) = (stiffness, surcharge);
            self.update(task);
        }
    }

    pub fn take_survey(&mut self, task: Task, candidate: usize, survey: &Survey) {
        (self.entries, self.surcharges[candidate]) = (survey.pattern.entries().max(1) as u64, survey.surcharge);
        self.factoring = survey.factoring;
        self.update(task);
    }

    pub fn rule_out(&mut self, task: Task, candidate: usize) {
        self.learn(task, candidate, self.stiffness, RULED_OUT);
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive, task: Task) -> Outcome {
        archive.section(b"prices 1", &mut |archive| {
            let mut flags = [self.stiffness != Stiffness::Unseen, self.stiffness == Stiffness::Confirmed];
            flags.iter_mut().try_for_each(|flag| archive.flag(flag))?;
            self.stiffness = match flags {
                [false, false] => Stiffness::Unseen,
                [true, false] => Stiffness::Suspected,
                [_, true] => Stiffness::Confirmed,
            };
            let mut count = COUNT;
            archive.index(&mut count, 0..COUNT + 1)?;
            archive.sizes(&mut self.surcharges[..count])
        })?;
        archive.section(b"survey 1", &mut |archive| {
            archive.counts([&mut self.entries])?;
            archive.sizes([&mut self.factoring, &mut self.fastest_decay])
        })?;
        self.update(task);
        Ok(())
    }
}
