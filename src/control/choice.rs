//! AUTO: which integrator a flow should use now. It decides from counts and estimates, never from a clock.
//!
//! Every few steps, a sample of the solution says how many steps each other candidate would need, at best. One that
//! promises to be clearly cheaper gets a trial, which measures it. A promise can be far out, so a trial waits until the
//! run can afford it, and ends once it has lost its stake. A loser waits until that loss is small beside the work since.
//!
//! A candidate is named by its place in [`CANDIDATES`]. Its *promise* is its predicted cost divided by the cost that
//! the run has had, in the same window of samples. A *rate* is a cost for a unit of time.

use super::prices::{Prices, Stiffness};
use crate::archive::{Archive, Outcome};
use crate::integrators::candidate::{CANDIDATES, COUNT, DISCRETE_QR, Sample, Survey};
use crate::record::STIFFNESS_PERIOD;
use crate::task::Task;

/// Costs are compared over this many samples. One step is too erratic, and a long window outlasts a stiff stretch.
const WINDOW: u64 = 4;
/// A candidate must promise at most this fraction of the present cost. A smaller gain is within the error of the prices.
const PROMISING: f64 = 0.7;
/// An implicit candidate that promises this fraction need not wait for a full window, as no erratic step explains it.
/// Where stability bounds the step, the steps are even, and [`PROMISING`] is enough.
const PLAIN: f64 = 0.2;
/// A trial whose rate is this many times the old one cannot recover within its window, and ends at once.
const HOPELESS: f64 = 3.0;
/// An implicit method keeps its place at this many times an explicit one's rate, as its steps are often still growing.
const NEAR_TIE: f64 = 1.2;
/// The loser waits for this many times the trial's cost, and twice as long after each further loss.
/// Its repeated trials then cost at most 1/60 of the run, unless its promise improves.
const PATIENCE: f64 = 60.0;
/// It need not wait once its promise is this many times better, since the solution has then changed its character.
const NEW_REGIME: f64 = 1.5;
/// An implicit trial may fall behind the old method by this share of the run's cost. A run that then ends has not doubled.
const STAKE: f64 = 0.6;
/// A trial waits until the run has cost this many of its steps. The stake then pays for the few in which the step grows.
const ENTRY_STEPS: f64 = 12.0;
/// Each loss adds this many to that wait. It is twice a whole trial, so a promise that keeps improving cannot ruin a run.
const STEPS_PER_LOSS: f64 = 170.0;

/// What the run has learnt of one candidate.
#[derive(Clone, Copy, Default)]
struct Standing {
    /// It gets no trial until the run has cost this much, unless it promises less than `retry_below`.
    waits_until: f64,
    retry_below: f64,
    losses: u64,
    /// Its predicted cost for the samples of this window.
    estimate: f64,
}

/// The time and the cost at which a window of samples began.
#[derive(Clone, Copy, Default)]
struct WindowStart {
    t: f64,
    cost: f64,
}

#[derive(Clone, Default)]
pub struct Choice {
    pub prices: Prices,
    standings: [Standing; COUNT],
    /// The cost of the run, up to this count of attempts.
    cost: f64,
    attempts: u64,
    window: WindowStart,
    samples: u64,
    /// The candidate that a trial replaced, its rate, and the run's cost then.
    replaced: Option<usize>,
    replaced_rate: f64,
    cost_before_trial: f64,
    /// The first sample of a trial is left out, as the step size is still adapting.
    is_settling: bool,
    /// The candidate to switch to before the next attempt.
    pub wanted: Option<usize>,
}

impl Choice {
    pub fn new(task: Task) -> Self {
        let mut choice = Self::default();
        choice.prices.update(task);
        choice
    }

    /// Takes a sample of the step that ended at `t`, after this many attempts in all.
    pub fn sample(&mut self, task: Task, (t, attempts): (f64, u64), sample: &Sample, tolerance: f64) {
        let Some(current) = sample.taken_by.candidate() else { return };
        // More columns can make a task unfit for the method in use.
        if self.prices.of(current).is_infinite() {
            (self.wanted, self.replaced) = ((0..COUNT).find(|&i| self.prices.of(i).is_finite()), None);
            return self.skip(t, attempts);
        }
        let sample = &self.prices.complete(task, sample, tolerance);
        let stiffness = self.stiffness_after(task, current, sample);
        // Calls become dear or cheap, and the costs in a window must all be at the same prices.
        if (stiffness == Stiffness::Unseen) != (self.prices.stiffness() == Stiffness::Unseen) {
            self.open_window(t - sample.h * STIFFNESS_PERIOD as f64);
        }
        self.prices.learn(task, current, stiffness, sample.diagnosis.surcharge);
        (self.cost, self.attempts) = (self.cost_after(current, attempts), attempts);
        if std::mem::take(&mut self.is_settling) {
            return self.open_window(t);
        }
        self.predict(task, current, sample);
        match self.replaced {
            Some(replaced) => self.judge_trial(task, (current, replaced), t),
            None => self.seek_trial(current, t, sample),
        }
    }

    /// What is known of stiffness after this sample of the `current` candidate.
    fn stiffness_after(&self, task: Task, current: usize, sample: &Sample) -> Stiffness {
        match (self.prices.stiffness(), CANDIDATES[current].is_implicit) {
            (Stiffness::Suspected, true) if sample.diagnosis.radius > 1.0 => Stiffness::Confirmed,
            (known @ Stiffness::Confirmed, _) | (known, true) => known,
            // A trial is judged at the prices with which it began.
            (known, false) if self.replaced.is_some() => known,
            _ if self.prices.shows_stiffness(task, current, sample) => Stiffness::Suspected,
            // A suspicion lasts to the end of its window.
            (known, false) if self.samples > 0 => known,
            _ => Stiffness::Unseen,
        }
    }

    fn cost_after(&self, current: usize, attempts: u64) -> f64 {
        let price = if self.is_settling { self.prices.of_first_steps(current) } else { self.prices.of(current) };
        self.cost + attempts.saturating_sub(self.attempts) as f64 * price
    }

    /// Leaves out the steps up to `t`, whose sizes say nothing of the method that took them.
    pub fn skip(&mut self, t: f64, attempts: u64) {
        self.attempts = attempts;
        self.open_window(t);
    }

    /// Adds to each estimate the cost of the steps for which the sample stands.
    fn predict(&mut self, task: Task, current: usize, sample: &Sample) {
        self.samples += 1;
        for (i, (candidate, standing)) in CANDIDATES.iter().zip(&mut self.standings).enumerate() {
            let is_unsafe = candidate.is_charted && sample.diagnosis.is_graded && i != current;
            let steps = if is_unsafe { f64::MAX } else { self.prices.steps_needed(task, i, sample) };
            standing.estimate = (standing.estimate + STIFFNESS_PERIOD as f64 * steps * self.prices.of(i)).min(f64::MAX);
        }
    }

    /// The cost of the window that ends at `t`, its rate, and each candidate's promise.
    fn account(&self, t: f64) -> (f64, f64, [f64; COUNT]) {
        let spent = self.cost - self.window.cost;
        let promises = self.standings.map(|standing| (standing.estimate / spent).min(f64::MAX));
        (spent, (spent / (t - self.window.t).abs()).min(f64::MAX), promises)
    }

    /// Whether a `candidate` with this `promise` is worth a trial, and the run can afford one.
    fn has_earned_trial(&self, candidate: usize, promise: f64) -> bool {
        let standing = &self.standings[candidate];
        let entry = ENTRY_STEPS * self.prices.of_first_steps(candidate)
            + STEPS_PER_LOSS * standing.losses as f64 * self.prices.of(candidate);
        promise < PROMISING
            && self.cost > entry
            && (self.cost >= standing.waits_until || promise < standing.retry_below)
    }

    /// Gives a trial to the most promising candidate that has earned one, once the window is full or the case is plain.
    fn seek_trial(&mut self, current: usize, t: f64, sample: &Sample) {
        let (_, rate, promises) = self.account(t);
        let earners = (0..COUNT).filter(|&i| i != current && self.has_earned_trial(i, promises[i]));
        let plain = if sample.is_at_stability_limit() { PROMISING } else { PLAIN };
        let is_plain = self.prices.stiffness() != Stiffness::Unseen
            && earners.clone().any(|i| CANDIDATES[i].is_implicit && promises[i] < plain);
        if self.samples < WINDOW && !is_plain {
            return;
        }
        if let Some(best) = earners.min_by(|&a, &b| promises[a].total_cmp(&promises[b])) {
            self.standings[best].retry_below = promises[best] / NEW_REGIME;
            (self.replaced, self.replaced_rate, self.cost_before_trial) = (Some(current), rate, self.cost);
            (self.wanted, self.is_settling) = (Some(best), true);
        }
        self.open_window(t);
    }

    /// Takes up a survey for the `candidate` whose trial is about to begin. Returns false if that calls the trial off.
    pub fn take_survey(&mut self, task: Task, candidate: usize, survey: &Survey) -> bool {
        let before = self.prices.clone();
        self.prices.take_survey(task, candidate, survey);
        let Some(replaced) = self.replaced else { return true };
        let [rise, rise_of_old] = [candidate, replaced].map(|i| self.prices.of(i) / before.of(i));
        // The run so far was dearer too, if its calls were.
        for cost in [&mut self.cost, &mut self.window.cost, &mut self.cost_before_trial, &mut self.replaced_rate] {
            *cost = (*cost * rise_of_old).min(f64::MAX);
        }
        self.standings[candidate].retry_below *= rise / rise_of_old;
        if !self.has_earned_trial(candidate, NEW_REGIME * self.standings[candidate].retry_below) {
            (self.replaced, self.is_settling) = (None, false);
        }
        self.replaced.is_some()
    }

    /// Whether a switch is wanted, or a trial is under way.
    pub fn is_unsettled(&self) -> bool {
        self.wanted.is_some() || self.replaced.is_some()
    }

    /// Ends a trial that has lost its stake. The steps up to the next sample may cost more than the whole run so far.
    pub fn watch_trial(&mut self, current: usize, (t, attempts): (f64, u64)) {
        let (Some(replaced), cost) = (self.replaced, self.cost_after(current, attempts)) else { return };
        let loss = cost - self.window.cost - self.replaced_rate * (t - self.window.t).abs();
        if CANDIDATES[current].is_implicit && cost.is_finite() && loss > STAKE * self.cost_before_trial {
            self.cost = cost;
            // So brief a trial proves little, and the next waits only until the run can afford a whole one.
            self.go_back(current, replaced, 0.0);
            self.skip(t, attempts);
        }
    }

    /// Keeps the candidate on trial or goes back, once the window is full or the case is hopeless.
    fn judge_trial(&mut self, task: Task, (current, replaced): (usize, usize), t: f64) {
        let (spent, rate, promises) = self.account(t);
        if self.samples < WINDOW && rate <= HOPELESS * self.replaced_rate {
            return;
        }
        let is_implicit = CANDIDATES[current].is_implicit;
        let is_false_alarm = is_implicit && self.prices.stiffness() == Stiffness::Suspected;
        let allowance = if is_implicit && !CANDIDATES[replaced].is_implicit { NEAR_TIE } else { 1.0 };
        // So plain a promise of discrete QR is sound, and a chart's win then shows only that a quick stretch has ended.
        let is_luck = CANDIDATES[current].is_charted && replaced == DISCRETE_QR && promises[replaced] < PLAIN;
        if rate > allowance * self.replaced_rate || is_false_alarm || is_luck {
            self.go_back(current, replaced, self.cost - self.cost_before_trial);
        } else {
            self.keep(task, (current, replaced), spent, promises[replaced]);
        }
        self.open_window(t);
    }

    fn go_back(&mut self, current: usize, replaced: usize, trial_cost: f64) {
        self.postpone(current, trial_cost);
        (self.wanted, self.replaced, self.is_settling) = (Some(replaced), None, false);
    }

    /// Ends a trial that has won. Its window cost `spent`, and there the replaced candidate had this `promise`.
    fn keep(&mut self, task: Task, (current, replaced): (usize, usize), spent: f64, promise: f64) {
        // An implicit method gives way only for a quick stretch, and may come back as soon as that is over.
        let least = if CANDIDATES[replaced].is_implicit && !CANDIDATES[current].is_implicit { PLAIN } else { 0.0 };
        self.standings[replaced].retry_below = (promise.min(1.0) / NEW_REGIME).max(least);
        self.postpone(replaced, spent);
        (self.standings[current].losses, self.replaced) = (0, None);
        // A stiff field's quick stretches are badly scaled, which discrete QR bears and a chart does not.
        if CANDIDATES[current].is_implicit && task.offers.field {
            for (standing, _) in self.standings.iter_mut().zip(CANDIDATES).filter(|(_, other)| other.is_charted) {
                (standing.waits_until, standing.retry_below) = (f64::MAX, 0.0);
            }
        }
    }

    pub fn open_window(&mut self, t: f64) {
        (self.window, self.samples) = (WindowStart { t, cost: self.cost }, 0);
        self.standings.iter_mut().for_each(|standing| standing.estimate = 0.0);
    }

    fn postpone(&mut self, candidate: usize, trial_cost: f64) {
        let standing = &mut self.standings[candidate];
        standing.waits_until = (self.cost + PATIENCE * trial_cost * (standing.losses as f64).exp2()).min(f64::MAX);
        standing.losses = standing.losses.saturating_add(1);
    }

    /// Notes that `candidate` failed, or found no memory. It waits until the run has cost twice as much.
    pub fn give_up(&mut self, candidate: usize) {
        let standing = &mut self.standings[candidate];
        (standing.waits_until, standing.retry_below) = (2.0 * self.cost, 0.0);
        (self.replaced, self.is_settling) = (None, false);
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive, task: Task) -> Outcome {
        self.prices.transfer(archive, task)?;
        // The first revision always held four candidates, and did not say so.
        archive.old_section(b"choice 1", &mut |archive| self.transfer_fields(archive, 4))?;
        archive.section(b"choice 2", &mut |archive| {
            let mut count = COUNT;
            archive.index(&mut count, 0..COUNT + 1)?;
            self.transfer_fields(archive, count)
        })
    }

    /// Saves or loads the choice among the first `count` candidates. The number `count` stands for none of them.
    fn transfer_fields(&mut self, archive: &mut dyn Archive, count: usize) -> Outcome {
        for Standing { waits_until, retry_below, losses, estimate } in &mut self.standings[..count] {
            archive.sizes([waits_until, retry_below, estimate])?;
            archive.counts([losses])?;
        }
        archive.sizes([&mut self.cost, &mut self.window.cost, &mut self.replaced_rate, &mut self.cost_before_trial])?;
        archive.reals([&mut self.window.t])?;
        archive.counts([&mut self.attempts, &mut self.samples])?;
        archive.flag(&mut self.is_settling)?;
        for candidate in [&mut self.replaced, &mut self.wanted] {
            let mut number = candidate.unwrap_or(count);
            archive.index(&mut number, 0..count + 1)?;
            *candidate = (number < count).then_some(number);
        }
        Ok(())
    }
}
