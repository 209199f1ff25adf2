//! AUTO: which integrator a flow should use now. It decides from counts and estimates, never from a clock.
//!
//! Every few steps, a sample of the solution says how many steps each other candidate would need, at best. One that
//! promises to be clearly cheaper gets a trial, which measures it. If it disappoints, the run returns to its previous
//! method, and that candidate waits until the trial's cost is small compared with the work done since.
//!
//! Callbacks count as cheap, except where the problem shows itself to be stiff.
//!
//! A candidate is named by its place in [`CANDIDATES`]. Its *promise* is its predicted cost divided by the cost that
//! the run has had, in the same window of samples.

use crate::archive::{Archive, Outcome};
use crate::integrators::candidate::{CANDIDATES, Sample, call_price};
use crate::method::Pair;
use crate::record::STIFFNESS_PERIOD;
use crate::task::Task;
use std::array::from_fn;

const COUNT: usize = CANDIDATES.len();

/// Costs are compared over a window of this many samples.
/// c-tests/implicit.c fails with 1 and with 40.
const WINDOW: u64 = 4;
/// A candidate must promise at most this fraction of the present cost.
/// c-tests/implicit.c fails with 0.07 and with 7.
const PROMISING: f64 = 0.7;
/// An implicit candidate that promises this fraction starts at once, without a full window or the wait for a first trial.
/// Where stability bounds the step, [`PROMISING`] is enough for that.
const PLAIN: f64 = 0.2;
/// A problem is stiff where an implicit method would need less than this share of the steps.
const FEW_STEPS: f64 = 0.25;
/// A trial that costs this many times what it replaced ends at once.
const HOPELESS: f64 = 3.0;
/// The loser waits for this many times the trial's cost, and twice as long after each further loss.
/// Its repeated trials then cost at most 1/60 of the run, unless its promise improves.
const PATIENCE: f64 = 60.0;
/// It need not wait once its promise is this many times better than it was.
/// c-tests/implicit.c fails without this rule. In benches/auto_race.c, 1 and 4 each cost more in some cases.
const NEW_REGIME: f64 = 1.5;
/// A first trial waits until the run has cost as much as this many of the candidate's steps.
/// A trial takes a window and one sample more, or 85 steps, so it then costs at most about three times what the run has cost.
const ENTRY_STEPS: f64 = 30.0;

/// The surcharge of a candidate that can never take this system.
const RULED_OUT: f64 = f64::MAX;

/// What the run has learnt of one candidate.
#[derive(Clone, Copy, Default)]
struct Standing {
    /// It gets no trial until the run has cost this much, unless it promises less than `promise`.
    waits_until: f64,
    promise: f64,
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
    /// The price is infinite for a candidate that does not suit the task.
    prices: [f64; COUNT],
    /// Whether calls count as dear, and what each candidate has found that this system adds to its price.
    is_stiff: bool,
    surcharges: [f64; COUNT],
    /// Calls stay dear once an implicit step has confirmed the stiffness, by the eigenvalues of A, which have no units.
    is_surely_stiff: bool,
    /// The densities are kept with their tolerance, since each takes a power to compute.
    densities: (f64, [f64; COUNT]),
    standings: [Standing; COUNT],
    /// The cost of the run, up to this count of attempts.
    cost: f64,
    attempts: u64,
    window: WindowStart,
    samples: u64,
    /// The candidate that a trial replaced, its cost for a unit of time, and the run's cost then.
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
        choice.reprice(task);
        choice
    }

    pub fn reprice(&mut self, task: Task) {
        let call = if self.is_stiff { call_price(task.n) } else { 0.0 };
        self.prices = from_fn(|i| match &CANDIDATES[i] {
            candidate if !(candidate.suits)(task) || self.surcharges[i] == RULED_OUT => f64::INFINITY,
            candidate => (candidate.price)(task) + call * (candidate.calls)(task) + self.surcharges[i],
        });
    }

    /// Whether no implicit candidate suits the task.
    pub fn must_stay_explicit(&self) -> bool {
        CANDIDATES.iter().zip(self.prices).all(|(candidate, price)| !candidate.is_implicit || price.is_infinite())
    }

    /// Whether a sample of an explicit step shows stiffness: stability bounds it, or it follows a fast decay alone.
    fn shows_stiffness(&self, task: Task, current: usize, sample: &Sample) -> bool {
        let steps = |i: usize| (CANDIDATES[i].steps_needed)(task, sample, self.densities.1[i]);
        // While the step is still growing, every method promises to spare steps, the present one included.
        let few = FEW_STEPS * steps(current).min(1.0);
        let spares_steps = |i: usize| CANDIDATES[i].is_implicit && self.prices[i].is_finite() && steps(i) < few;
        task.pair == Pair::Auto
            && sample.diagnosis.is_stiff
            && (sample.is_at_stability_limit() || (0..COUNT).any(spares_steps))
    }

    /// Takes up what a sample of the `current` candidate, which ends at `t`, tells of the prices.
    fn learn_prices(&mut self, task: Task, current: usize, t: f64, sample: &Sample) {
        self.is_surely_stiff |= self.is_stiff && CANDIDATES[current].is_implicit && sample.diagnosis.radius > 1.0;
        let is_free = !self.is_surely_stiff && self.replaced.is_none() && !CANDIDATES[current].is_implicit;
        // A window that has seen stiffness keeps its prices to its end.
        let is_stiff = if is_free {
            self.shows_stiffness(task, current, sample) || (self.is_stiff && self.samples > 0)
        } else {
            self.is_stiff
        };
        if is_stiff != self.is_stiff {
            self.open_window(t - sample.h * STIFFNESS_PERIOD as f64);
        }
        if is_stiff != self.is_stiff || sample.diagnosis.surcharge != self.surcharges[current] {
            (self.is_stiff, self.surcharges[current]) = (is_stiff, sample.diagnosis.surcharge);
            self.reprice(task);
        }
    }

    /// Takes a sample of the step that ended at `t`, after this many attempts in all.
    pub fn sample(&mut self, task: Task, (t, attempts): (f64, u64), sample: &Sample, tolerance: f64) {
        let Some(current) = sample.taken_by.candidate() else { return };
        // More columns can make a task unfit for the method in use.
        if self.prices[current].is_infinite() {
            (self.wanted, self.replaced) = (self.prices.iter().position(|price| price.is_finite()), None);
            return self.skip(t, attempts);
        }
        if self.densities.0 != tolerance {
            self.densities = (tolerance, from_fn(|i| (CANDIDATES[i].density)(task, tolerance)));
        }
        self.learn_prices(task, current, t, sample);
        self.cost += attempts.saturating_sub(self.attempts) as f64 * self.prices[current];
        (self.attempts, self.samples) = (attempts, self.samples + 1);
        if std::mem::take(&mut self.is_settling) {
            return self.open_window(t);
        }
        self.predict(task, current, sample);
        let spent = self.cost - self.window.cost;
        let rate = (spent / (t - self.window.t).abs()).min(f64::MAX);
        let is_hopeless = self.replaced.is_some() && rate > HOPELESS * self.replaced_rate;
        let promises = self.standings.map(|standing| (standing.estimate / spent).min(f64::MAX));
        let is_plain = !CANDIDATES[current].is_implicit && (0..COUNT).any(|i| self.is_plain(i, promises[i], sample));
        if self.samples < WINDOW && !is_hopeless && !is_plain {
            return;
        }
        match self.replaced.take() {
            Some(replaced) => self.end_trial(task, (current, replaced), (spent, rate), promises),
            None => self.start_trial(current, rate, promises, sample),
        }
        self.open_window(t);
    }

    /// Leaves out the steps up to `t`, whose sizes say nothing of the method that took them.
    pub fn skip(&mut self, t: f64, attempts: u64) {
        self.attempts = attempts;
        self.open_window(t);
    }

    /// Adds to each estimate the cost of the steps for which the sample stands.
    fn predict(&mut self, task: Task, current: usize, sample: &Sample) {
        for (i, (candidate, standing)) in CANDIDATES.iter().zip(&mut self.standings).enumerate() {
            let is_unsafe = candidate.is_charted && sample.diagnosis.is_graded && i != current;
            let steps = if is_unsafe { f64::MAX } else { (candidate.steps_needed)(task, sample, self.densities.1[i]) };
            standing.estimate = (standing.estimate + STIFFNESS_PERIOD as f64 * steps * self.prices[i]).min(f64::MAX);
        }
    }

    fn has_waited(&self, candidate: usize, promise: f64) -> bool {
        self.cost >= self.standings[candidate].waits_until || promise < self.standings[candidate].promise
    }

    /// Whether stiffness is so plain that a `candidate` with this `promise` should start at once.
    fn is_plain(&self, candidate: usize, promise: f64, sample: &Sample) -> bool {
        let enough = if sample.is_at_stability_limit() { PROMISING } else { PLAIN };
        self.is_stiff && CANDIDATES[candidate].is_implicit && promise < enough && self.has_waited(candidate, promise)
    }

    /// Gives a trial to the most promising candidate, if any has earned one.
    fn start_trial(&mut self, current: usize, rate: f64, promises: [f64; COUNT], sample: &Sample) {
        let eligible = (0..COUNT).filter(|&i| {
            let may_enter = self.cost > ENTRY_STEPS * self.prices[i] && self.has_waited(i, promises[i]);
            i != current && promises[i] < PROMISING && (may_enter || self.is_plain(i, promises[i], sample))
        });
        if let Some(best) = eligible.min_by(|&a, &b| promises[a].total_cmp(&promises[b])) {
            self.standings[best].promise = promises[best] / NEW_REGIME;
            (self.replaced, self.replaced_rate, self.cost_before_trial) = (Some(current), rate, self.cost);
            (self.wanted, self.is_settling) = (Some(best), true);
        }
    }

    /// Keeps the candidate on trial, or goes back to the one that it replaced.
    fn end_trial(
        &mut self,
        task: Task,
        (current, replaced): (usize, usize),
        (spent, rate): (f64, f64),
        promises: [f64; COUNT],
    ) {
        let is_false_alarm = self.is_stiff && !self.is_surely_stiff && CANDIDATES[current].is_implicit;
        if rate > self.replaced_rate || is_false_alarm {
            self.postpone(current, self.cost - self.cost_before_trial);
            self.wanted = Some(replaced);
            return;
        }
        // An implicit method gives way only for a quick stretch, and may come back as soon as that is over.
        let least = if CANDIDATES[replaced].is_implicit && !CANDIDATES[current].is_implicit { PLAIN } else { 0.0 };
        self.standings[replaced].promise = (promises[replaced].min(1.0) / NEW_REGIME).max(least);
        self.postpone(replaced, spent);
        self.standings[current].losses = 0;
        // A stiff field's quick stretches are badly scaled, which discrete QR bears and a chart does not.
        if CANDIDATES[current].is_implicit && task.form.has_field() {
            for (standing, _) in self.standings.iter_mut().zip(CANDIDATES).filter(|(_, other)| other.is_charted) {
                (standing.waits_until, standing.promise) = (f64::MAX, 0.0);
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
        (standing.waits_until, standing.promise) = (2.0 * self.cost, 0.0);
        (self.replaced, self.is_settling) = (None, false);
    }

    /// Notes that `candidate` can never take this system.
    pub fn rule_out(&mut self, task: Task, candidate: usize) {
        self.surcharges[candidate] = RULED_OUT;
        self.give_up(candidate);
        self.reprice(task);
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive, task: Task) -> Outcome {
        archive.section(b"prices 1", &mut |archive| {
            let mut count = COUNT;
            archive.flag(&mut self.is_stiff)?;
            archive.flag(&mut self.is_surely_stiff)?;
            archive.index(&mut count, 0..COUNT + 1)?;
            archive.sizes(&mut self.surcharges[..count])
        })?;
        self.reprice(task);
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
        for Standing { waits_until, promise, losses, estimate } in &mut self.standings[..count] {
            archive.sizes([waits_until, promise, estimate])?;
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
