//! The flow map of many members over one interval, and all of the R of its Jacobian.
//!
//! The runs are short, so nothing is checked that takes time to show. A field from a grid has a kink at every cell, which the error
//! test copes with. Only a jump of f needs a single run, for its saltation matrix.

use super::clocks::Clocks;
use super::monitor::{Attempt, Findings, Monitor};
use super::registers::Registers;
use super::{Job, VACANT_INCREMENT, gather, with_lanes};
use crate::error::Result;
use crate::model::{BatchSystem, Called, Instant, Member, StoppedAt};
use crate::numbers::{GOLDEN_RATIO, larger, largest};
use crate::record::{Growth, least_step};
use qrflow_kernels::memory::{Buffer, try_filled};
use qrflow_kernels::simd::{Isa, Pack, Simd};
use qrflow_kernels::vectorised;

/// A member with this many steps may be stiff or noisy, and is dropped. Setting up its single run then costs nothing in comparison.
const MOST_STEPS: f64 = 20_000.0;
/// A smaller ratio of two diagonal entries no longer changes U, and must not become subnormal, which is slow. Columns that
/// have parted so far could come together again only with all their digits lost.
const LEAST_RATIO: f64 = 1e-100;
/// Neighbours' increments for differences seldom differ by this factor.
const SUSPECT: f64 = 4.0;
/// Without a Jacobian, a member is looked at after this many steps, which is more than most take in all.
const LOOK_PERIOD: f64 = 64.0;
/// Its increment is fitted again once its state has grown by this factor, or rounding would come to set its steps.
const OUTGROWN: f64 = 16.0;

/// Receives a member that has arrived: its number, its state, log R, and U by rows.
pub type Landed<'a> = &'a mut dyn FnMut(usize, &[f64], &mut [f64], &mut [f64]);

/// Runs every member from the first of the job's goals to the second, until it arrives or is dropped.
pub fn find_flow_maps<'a>(isa: Isa, job: &'a Job<'a>, system: &mut dyn BatchSystem, landed: Landed) -> Result<()> {
    let Some(first) = (0..job.starts.ncols()).find(|&member| job.can_start(member)) else { return Ok(()) };
    with_lanes!(isa, job, |simd| FlowMaps::new(simd, job, first)?.run(system, landed).at(job.goals[0]))
}

struct FlowMaps<'a, S: Simd> {
    simd: S,
    job: &'a Job<'a>,
    registers: Registers<S>,
    /// They count the time that has elapsed, whichever way the runs go.
    clocks: Clocks<S>,
    /// R = exp(logs) · products · U, with U by rows. `ratios` has each diagonal entry over the one before.
    logs: Vec<Pack<S>>,
    products: Vec<Pack<S>>,
    ratios: Vec<Pack<S>>,
    unit: Vec<Pack<S>>,
    /// This is added to the squared error. It is 1 in a lane with no member, which so fails and stands still.
    vacancy: Pack<S>,
    members: Vec<usize>,
    waiting: std::ops::Range<usize>,
    first: usize,
    last_increment: f64,
    /// The size of each state when its increment was fitted.
    fitted_sizes: Pack<S>,
    monitor: Monitor,
    findings: Findings,
    parameters: Buffer,
    /// One member's log R and U.
    factors: Buffer,
}

impl<'a, S: Simd> FlowMaps<'a, S> {
    fn new(simd: S, job: &'a Job<'a>, first: usize) -> Result<Self> {
        let (n, one, mut registers) = (job.n, Pack::splat(simd, 1.0), Registers::new(simd, job)?);
        registers.above = try_filled(one, n * n)?;
        Ok(Self {
            simd,
            job,
            registers,
            clocks: Clocks::new(simd),
            logs: try_filled(one, n)?,
            products: try_filled(one, n)?,
            ratios: try_filled(one, n)?,
            unit: try_filled(one, n * n)?,
            vacancy: one,
            members: try_filled(first, Pack::<S>::LANES)?,
            waiting: first..job.starts.ncols(),
            first,
            last_increment: 0.0,
            fitted_sizes: one,
            monitor: Monitor::new(job)?,
            findings: Findings::new(job)?,
            parameters: Buffer::zeroed(job.parameters.nrows())?,
            factors: Buffer::zeroed(n + n * n)?,
        })
    }

    fn take_parameters(&mut self, member: usize) {
        self.parameters.iter_mut().zip(self.job.parameters.column(member)).for_each(|(to, from)| *to = *from);
    }

    /// The increment for differences at the start that the monitor holds. On a line of symmetry any increment seems to fit, so one
    /// that is far above the last member's is fitted again beside the start.
    fn fit_increment(&mut self, system: &mut dyn BatchSystem, t: f64) -> Called<Option<f64>> {
        let (member, y) = (&mut Member { family: system, parameters: &self.parameters }, &mut self.monitor.slope);
        let Some(mut increment) = self.findings.fit_increment(member, Instant { t, y }, 0.0)? else { return Ok(None) };
        if increment > SUSPECT * self.last_increment {
            y.iter_mut().zip(1..).for_each(|(y, i)| *y += increment * (f64::from(i) * GOLDEN_RATIO).fract());
            self.findings.clear();
            let Some(beside) = self.findings.fit_increment(member, Instant { t, y }, 0.0)? else { return Ok(None) };
            increment = increment.min(beside);
        }
        self.last_increment = increment;
        Ok(Some(increment))
    }

    /// Gives `lane` to the next member. With none left it rests at the first one's start, where f is defined.
    fn seat(&mut self, lane: usize, system: &mut dyn BatchSystem) -> Called {
        let (job @ &Job { n, goals: [t0, t1], .. }, mut seated) = (self.job, None);
        while seated.is_none()
            && let Some(next) = self.waiting.find(|&member| job.can_start(member))
        {
            self.findings.clear();
            self.take_parameters(next);
            self.monitor.slope.iter_mut().zip(job.starts.column(next)).for_each(|(to, from)| *to = *from);
            seated = self.fit_increment(system, t0)?.map(|increment| (next, increment));
        }
        let (member, increment) = seated.unwrap_or((self.first, VACANT_INCREMENT));
        self.members[lane] = member;
        self.registers.start(lane, job, member);
        self.registers.set_increment(lane, increment);
        self.clocks.start(lane, seated.is_some());
        (self.vacancy[lane], self.clocks.countdown[lane]) = (f64::from(seated.is_none()), self.steps_to_look(0.0));
        self.fitted_sizes[lane] = job.starts.column(member).fold(0.0, |size, y| larger(y.abs(), size));
        self.clocks.goal[lane] = if seated.is_some() { (t1 - t0).abs() } else { 0.0 };
        (0..n).for_each(|j| (self.logs[j][lane], self.products[j][lane], self.ratios[j][lane]) = (0.0, 1.0, 1.0));
        self.unit.iter_mut().enumerate().for_each(|(k, entry)| entry[lane] = f64::from(k % (n + 1) == 0));
        Ok(())
    }

    /// It is below 0 for a member that has taken too many `steps`.
    fn steps_to_look(&self, steps: f64) -> f64 {
        (MOST_STEPS - steps).min(if self.job.offers.matrix { MOST_STEPS } else { LOOK_PERIOD })
    }

    /// The start and the size of the clocks' attempt, in the system's time.
    #[inline(always)]
    fn span(&self, [elapsed, size]: [Pack<S>; 2]) -> [Pack<S>; 2] {
        let [t0, t1] = self.job.goals;
        let sign = Pack::splat(self.simd, (t1 - t0).signum());
        [elapsed.mul_add(sign, Pack::splat(self.simd, t0)), size * sign]
    }

    /// One attempt in every lane. Returns which lanes need attention.
    #[inline(always)]
    fn attempt(&mut self, system: &mut dyn BatchSystem) -> Called<Pack<S>> {
        let (simd, zero, one) = (self.simd, Pack::splat(self.simd, 0.0), Pack::splat(self.simd, 1.0));
        self.registers.begin_attempt(simd, system, self.span([self.clocks.t, zero])[0])?;
        let end = self.clocks.choose_span(simd, &self.registers, self.job.frame_tolerance);
        let error = self.registers.finish_flow(simd, system, &self.span(self.clocks.span), self.job)? + self.vacancy;
        self.clocks.follow_attempt(simd, error, end);
        self.registers.accept(simd, error);
        self.multiply(error);
        let mut wanted = self.clocks.countdown.if_below(zero, one, self.clocks.t.if_below(self.clocks.goal, zero, one));
        for product in &self.products {
            wanted = product.if_below(Pack::splat(simd, Growth::PRODUCTS.start), one, wanted);
            wanted = product.if_below(Pack::splat(simd, Growth::PRODUCTS.end), wanted, one);
        }
        Ok(self.vacancy.if_below(one, wanted, zero))
    }

    /// Multiplies R by the step's, in the lanes where `error` is below 1. Row i of U needs only later rows.
    #[inline(always)]
    fn multiply(&mut self, error: Pack<S>) {
        let (n, one, Registers { above, diagonal, .. }) = (self.job.n, Pack::splat(self.simd, 1.0), &self.registers);
        for i in 0..n {
            let mut scale = one / diagonal[i];
            for k in i + 1..n {
                scale = scale * self.ratios[k];
                let weight = error.if_below(one, above[i + k * n] * scale, Pack::splat(self.simd, 0.0));
                for j in k..n {
                    self.unit[i * n + j] = self.unit[k * n + j].mul_add(weight, self.unit[i * n + j]);
                }
            }
            self.products[i] = error.if_below(one, self.products[i] * diagonal[i], self.products[i]);
        }
        for k in 1..n {
            let ratio = (self.ratios[k] * diagonal[k] / diagonal[k - 1]).max(Pack::splat(self.simd, LEAST_RATIO));
            self.ratios[k] = error.if_below(one, ratio, self.ratios[k]);
        }
    }

    /// Whether the member in `lane` may stay there, after an attempt with an unexpected error or a long time unseen.
    fn look_at(&mut self, lane: usize, system: &mut dyn BatchSystem) -> Called<bool> {
        let ([t, h], rejections) = (self.span(self.clocks.span).map(|pack| pack[lane]), self.clocks.rejections[lane]);
        self.clocks.countdown[lane] = self.steps_to_look(self.clocks.steps[lane]);
        if h.abs() < least_step(t.abs().max(self.clocks.goal[lane])) || self.clocks.countdown[lane] < 0.0 {
            return Ok(false);
        }
        self.take_parameters(self.members[lane]);
        self.monitor.gather(&self.registers, lane, rejections == 0.0);
        let member = &mut Member { family: system, parameters: &self.parameters };
        if self.monitor.finds_edge(member, Attempt { t, h, rejections }, self.job, true)? {
            return Ok(false);
        }
        let y = &self.monitor.ends[0][..self.job.n];
        if self.job.offers.matrix || largest(y) <= OUTGROWN * self.fitted_sizes[lane].max(1.0) {
            return Ok(true);
        }
        self.fitted_sizes[lane] = largest(y);
        self.findings.clear();
        let increment = self.findings.fit_increment(member, Instant { t, y }, 0.0)?;
        Ok(increment.map(|increment| self.registers.set_increment(lane, increment)).is_some())
    }

    #[inline(never)]
    fn attend(&mut self, lane: usize, system: &mut dyn BatchSystem, landed: Landed) -> Called {
        if self.clocks.countdown[lane] < 0.0 && !self.look_at(lane, system)? {
            return self.seat(lane, system);
        }
        let has_arrived = self.clocks.t[lane] == self.clocks.goal[lane];
        for (log, product) in self.logs.iter_mut().zip(&mut self.products) {
            if has_arrived || !Growth::PRODUCTS.contains(&product[lane]) {
                log[lane] += std::mem::replace(&mut product[lane], 1.0).ln();
            }
        }
        if !has_arrived {
            return Ok(());
        }
        let (logs, unit) = self.factors.split_at_mut(self.job.n);
        gather(&self.logs, lane, logs);
        gather(&self.unit, lane, unit);
        gather(&self.registers.point, lane, &mut self.monitor.slope);
        if unit.iter().all(|entry| entry.is_finite()) {
            landed(self.members[lane], &self.monitor.slope, logs, unit);
        }
        self.seat(lane, system)
    }

    fn run(&mut self, system: &mut dyn BatchSystem, landed: Landed) -> Called {
        (0..Pack::<S>::LANES).try_for_each(|lane| self.seat(lane, system))?;
        vectorised!(self.simd, {
            while (self.vacancy - Pack::splat(self.simd, 1.0)).any_bits() {
                let wanted = self.attempt(system)?;
                for lane in wanted.lanes_above(0.0) {
                    self.attend(lane, system, landed)?;
                }
            }
            Ok(())
        })
    }
}
