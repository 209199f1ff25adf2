//! AUTO: which integrator a flow should use now. It decides from counts and estimates, never from a clock.
//!
//! Every few steps the pace of the solution says how many steps each other candidate would need, at
//! best. One that promises to be clearly cheaper gets a trial, which measures it. If it disappoints,
//! the run goes back, and that candidate waits until the trial's cost is small beside the work since.

use crate::archive::{Archive, Outcome};
use crate::integrators::Pace;
use crate::integrators::radau;
use crate::method::{Method, Pair};
use crate::problem::Form;
use crate::task::Task;

/// Samples of the pace in a window, over which costs are compared.
const WINDOW: u64 = 4;
/// A candidate must promise at most this share of the present cost.
const PROMISING: f64 = 0.7;
/// If discrete QR promises this share of Radau's cost, what held it back was not stiffness, and will pass.
const NOT_STIFF: f64 = 0.1;
/// A trial that costs this many times what it replaced ends at once.
const HOPELESS: f64 = 3.0;
/// The loser waits for this many times the trial's cost, and twice as long after each further loss.
const PATIENCE: f64 = 60.0;
/// It need not wait once it promises this many times more than it did.
const NEW_REGIME: f64 = 4.0;
/// A first trial waits until the run has cost as much as this many of the candidate's steps.
const ENTRY_STEPS: f64 = 30.0;
/// An error of tol allows a step of about this times tol^(1/power), in units of the solution's time scale.
const REACH: f64 = 5.0;
/// The equation of Q is nonlinear, and needs shorter steps for the same turn.
const CHART_REACH: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Candidate {
    Discrete,
    Chart,
    Radau,
    /// Projection with the 3/8 rule, which goes furthest for its cost where only stability limits the step.
    Steady,
}

const COUNT: usize = 4;
const CANDIDATES: [Candidate; COUNT] = [Candidate::Discrete, Candidate::Chart, Candidate::Radau, Candidate::Steady];

impl Candidate {
    pub fn of((method, pair): (Method, Pair)) -> Self {
        match (method, pair) {
            (_, Pair::Radau) => Self::Radau,
            (Method::Discrete, _) => Self::Discrete,
            (Method::Projected, _) => Self::Steady,
            _ => Self::Chart,
        }
    }

    pub fn method(self, task: Task) -> (Method, Pair) {
        match self {
            Self::Discrete => (Method::Discrete, task.pair.resolve()),
            Self::Chart => (if task.n <= 2 { Method::Theta } else { Method::W }, task.pair.resolve()),
            Self::Radau => (Method::Projected, Pair::Radau),
            Self::Steady => (Method::Projected, Pair::Rk38),
        }
    }

    /// The cost of an attempt, in about nanoseconds, for callbacks of a few operations a variable.
    /// The terms are fitted to timings of each method.
    fn price(self, task: Task) -> f64 {
        let (n, p, stages) = (task.n as f64, task.p as f64, self.method(task).1.tableau().end() as f64);
        let field = if task.form.has_field() { 6.0 + n } else { 0.0 };
        // A(t) nearly always calls a sine or the like.
        let clock = if field > 0.0 { 0.0 } else { 30.0 };
        let product = |columns: f64| match task.form {
            Form::Matrix | Form::FieldAndMatrix => 10.0 + n * n * (0.15 + 0.015 * columns),
            Form::Field => 10.0 + 2.0 * columns * field,
            _ => 15.0 + columns * n,
        };
        let stage = clock + field + product(p) + 0.3 * n * p;
        match self {
            Self::Discrete => stages * stage + 0.1 * n * p * p + 10.0 * p,
            Self::Chart => stages * (stage + 10.0 * p + n * p * (1.0 + 0.08 * p)),
            Self::Steady => stages * (stage + 10.0 * p + 0.1 * n * p * p) + 0.1 * n * p * p + 10.0 * p,
            Self::Radau => {
                let newton = |m: f64| if m > 0.0 { 900.0 + m * m * (120.0 + 0.7 * m) } else { 0.0 };
                let columns: f64 = (1..=task.p).map(|j| newton(n - j as f64)).sum();
                300.0
                    + 3.0 * (clock + product(n))
                    + 0.3 * n * n * n
                    + columns
                    + if field > 0.0 { newton(n) + 8.0 * field } else { 0.0 }
            }
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Standing {
    /// It gets no trial until the run has cost this much, unless it promises less than `promise`.
    waits_until: f64,
    promise: f64,
    losses: u64,
    /// Its estimated cost for the samples of this window.
    estimate: f64,
}

/// Where a stretch of the run began.
#[derive(Clone, Copy, Default)]
struct Milestone {
    t: f64,
    cost: f64,
}

#[derive(Clone, Default)]
pub struct Choice {
    /// Infinite for a candidate that is not allowed.
    prices: [f64; COUNT],
    /// The tolerance, and the steps that each candidate needs for a unit of motion.
    densities: (f64, [f64; COUNT]),
    standings: [Standing; COUNT],
    /// The cost of the run, up to this count of attempts.
    cost: f64,
    attempts: u64,
    window: Milestone,
    samples: u64,
    /// The candidate that a trial replaced, its cost for a unit of time, and the run's cost then.
    replaced: Option<Candidate>,
    replaced_rate: f64,
    trial_cost: f64,
    /// The first sample of a trial is left out, as the step size is still adapting.
    is_settling: bool,
    /// The switch to make before the next attempt.
    pub wanted: Option<Candidate>,
}

impl Choice {
    pub fn new(task: Task) -> Self {
        let mut choice = Self::default();
        choice.reprice(task);
        choice
    }

    pub fn reprice(&mut self, task: Task) {
        let is_allowed = |candidate| match candidate {
            Candidate::Discrete | Candidate::Chart => true,
            Candidate::Radau => task.pair == Pair::Auto && task.n <= radau::LARGEST_N,
            Candidate::Steady => task.pair == Pair::Auto,
        };
        self.prices =
            CANDIDATES.map(|candidate| if is_allowed(candidate) { candidate.price(task) } else { f64::INFINITY });
    }

    /// The steps that each candidate would need for one step of this `pace`, in which the state changed by `motion`.
    fn steps_needed(
        &mut self,
        (task, current): (Task, Candidate),
        (pace, motion): (Pace, f64),
        tolerance: f64,
    ) -> [f64; COUNT] {
        let tableau = |candidate: Candidate| candidate.method(task).1.tableau();
        if self.densities.0 != tolerance {
            let reach = |candidate| match candidate {
                Candidate::Radau => (radau::slack(tolerance) * tolerance).powf(0.25),
                Candidate::Discrete => tolerance.powf(1.0 / f64::from(tableau(candidate).error_power)),
                _ => CHART_REACH * tolerance.powf(1.0 / f64::from(tableau(candidate).error_power)),
            };
            self.densities = (tolerance, CANDIDATES.map(|candidate| 1.0 / (REACH * reach(candidate))));
        }
        let any_motion = motion.max(pace.turning);
        CANDIDATES.map(|candidate| {
            let (density, stable) =
                (self.densities.1[candidate as usize], pace.radius / tableau(candidate).stability_limit);
            match candidate {
                // With unlike units Q and log R move far faster than X, which A's eigenvalues bound.
                Candidate::Discrete if current == Candidate::Radau && pace.is_graded => {
                    density * (pace.radius + motion)
                }
                Candidate::Discrete => stable.max(density * (pace.growth + any_motion)),
                Candidate::Radau => density * any_motion,
                _ if pace.is_graded && candidate != current => f64::MAX,
                // One angle follows a steady turn exactly.
                Candidate::Chart if task.n == 2 => stable.max(density * motion),
                _ => stable.max(density * any_motion),
            }
        })
    }

    /// Takes a sample of the step that ended at `t`, after this many attempts in all. It stands for `steps` steps.
    pub fn sample(
        &mut self,
        task: Task,
        current: Candidate,
        (t, attempts, steps): (f64, u64, u64),
        pace: (Pace, f64),
        tolerance: f64,
    ) {
        self.cost += attempts.saturating_sub(std::mem::replace(&mut self.attempts, attempts)) as f64
            * self.prices[current as usize];
        let needed = self.steps_needed((task, current), pace, tolerance);
        for ((standing, needed), price) in self.standings.iter_mut().zip(needed).zip(self.prices) {
            standing.estimate = (standing.estimate + steps as f64 * needed * price).min(f64::MAX);
        }
        self.samples += 1;
        let spent = self.cost - self.window.cost;
        let rate = (spent / (t - self.window.t).abs()).min(f64::MAX);
        if std::mem::take(&mut self.is_settling) {
            return self.open_window(t);
        }
        let is_hopeless = self.replaced.is_some() && rate > HOPELESS * self.replaced_rate;
        if self.samples < WINDOW && !is_hopeless {
            return;
        }
        let promises = self.standings.map(|standing| (standing.estimate / spent).min(f64::MAX));
        let is_needless = current == Candidate::Radau && promises[Candidate::Discrete as usize] < NOT_STIFF;
        match self.replaced.take() {
            Some(replaced) if rate > self.replaced_rate || is_needless => {
                self.postpone(current, self.cost - self.trial_cost);
                self.wanted = Some(replaced);
            }
            Some(replaced) => {
                self.standings[replaced as usize].promise = promises[replaced as usize].min(1.0) / NEW_REGIME;
                self.postpone(replaced, spent);
                self.standings[current as usize].losses = 0;
                // A stiff field's quick stretches are badly scaled, which discrete QR bears and a chart does not.
                if current == Candidate::Radau && task.form.has_field() {
                    for continuous in [Candidate::Chart, Candidate::Steady] {
                        let standing = &mut self.standings[continuous as usize];
                        (standing.waits_until, standing.promise) = (f64::MAX, 0.0);
                    }
                }
            }
            None => {
                let is_eligible = |&candidate: &Candidate| {
                    let (standing, promise) = (self.standings[candidate as usize], promises[candidate as usize]);
                    let has_waited = self.cost >= standing.waits_until || promise < standing.promise;
                    candidate != current
                        && promise < PROMISING
                        && has_waited
                        && self.cost > ENTRY_STEPS * self.prices[candidate as usize]
                };
                let eligible = CANDIDATES.into_iter().filter(is_eligible);
                if let Some(best) = eligible.min_by(|a, b| promises[*a as usize].total_cmp(&promises[*b as usize])) {
                    self.standings[best as usize].promise = promises[best as usize] / NEW_REGIME;
                    (self.replaced, self.replaced_rate, self.trial_cost) = (Some(current), rate, self.cost);
                    (self.wanted, self.is_settling) = (Some(best), true);
                }
            }
        }
        self.open_window(t);
    }

    pub fn open_window(&mut self, t: f64) {
        (self.window, self.samples) = (Milestone { t, cost: self.cost }, 0);
        self.standings.iter_mut().for_each(|standing| standing.estimate = 0.0);
    }

    fn postpone(&mut self, candidate: Candidate, trial_cost: f64) {
        let standing = &mut self.standings[candidate as usize];
        standing.waits_until = self.cost + PATIENCE * trial_cost * f64::from(1 << standing.losses.min(20));
        standing.losses += 1;
    }

    /// `candidate` failed, or found no memory. It waits until the run has cost twice as much.
    pub fn give_up(&mut self, candidate: Candidate) {
        let standing = &mut self.standings[candidate as usize];
        (standing.waits_until, standing.promise) = (2.0 * self.cost, 0.0);
        (self.replaced, self.is_settling) = (None, false);
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"choice 1", &mut |archive| {
            for Standing { waits_until, promise, losses, estimate } in &mut self.standings {
                archive.sizes([waits_until, promise, estimate])?;
                archive.counts([losses])?;
            }
            archive.sizes([&mut self.cost, &mut self.window.cost, &mut self.replaced_rate, &mut self.trial_cost])?;
            archive.reals([&mut self.window.t])?;
            archive.counts([&mut self.attempts, &mut self.samples])?;
            archive.flag(&mut self.is_settling)?;
            for candidate in [&mut self.replaced, &mut self.wanted] {
                let mut number = candidate.map_or(COUNT, |candidate| candidate as usize);
                archive.index(&mut number, 0..COUNT + 1)?;
                *candidate = CANDIDATES.get(number).copied();
            }
            Ok(())
        })
    }
}
