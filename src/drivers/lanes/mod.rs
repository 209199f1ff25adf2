//! Many systems at once, one to a vector lane, each with its own steps.
//!
//! Lanes know only the plain case: discrete QR of a smooth, non-stiff flow or a regular map. There a member
//! takes the steps of a single run, but for a shorter one now and then. If the [`monitor`] finds anything else, the member is dropped for the
//! caller to run singly. Nothing that a lane does depends on another lane.

mod clocks;
mod flow_map;
mod gram_schmidt;
mod jacobian;
mod monitor;
mod registers;
mod stencils;
mod step;
mod sums;

use super::Stepped;
use crate::error::Result;
use crate::infer::jumps::ROUGH;
use crate::model::{BatchSystem, Called, Capabilities, Instant, Member, StoppedAt};
use crate::record::{Growth, History, least_step};
use clocks::Clocks;
use jacobian::LARGEST_DENSE;
use monitor::{Findings, Monitor, Screen};
use ndarray::ArrayView2;
use qrflow_kernels::memory::{Buffer, try_filled, try_with_capacity};
use qrflow_kernels::simd::{Isa, Pack, Simd};
use qrflow_kernels::vectorised;
use registers::Registers;

pub use flow_map::find_flow_maps;
pub use monitor::{Attempt, LaneClaim};

/// A member that gives no cause for a look gets one after this many steps.
const LOOK_PERIOD: f64 = 128.0;
/// After this many rejections in a row a member is dropped. That is how one that is not finite leaves.
const MOST_REJECTIONS: f64 = 10.0;
/// Up to these sizes, lanes with a vectorised callback are a quarter faster than single runs, or more (docs/performance.md). The slopes of
/// more unknowns overflow the second-level cache. A larger Jacobian is mostly zeros, which take too long to pass over.
const MOST_UNKNOWNS: usize = 32 * 33;
const LARGEST_JACOBIAN: usize = 48;
/// A vacant lane needs an increment that keeps its points at its start, and its quotients finite.
const VACANT_INCREMENT: f64 = 1e-150;

/// With more unknowns there is enough work to overlap in half as many lanes. Those fit the cache better, and fewer stand idle.
const MOST_UNKNOWNS_IN_WIDE: usize = 48;

/// Evaluates `$body` with the token whose packs suit a job. That must not depend on the number of members, or their bits might.
macro_rules! with_lanes {
    ($isa:expr, $job:expr, |$simd:ident| $body:expr) => {
        qrflow_kernels::with_token!($isa, |$simd| if $job.is_small() {
            $body
        } else {
            let $simd = $simd.narrow();
            $body
        })
    };
}
use with_lanes;

pub struct Job<'a> {
    pub n: usize,
    pub p: usize,
    pub offers: Capabilities,
    /// The step of a map.
    pub dt: Option<f64>,
    /// A column for each member.
    pub parameters: ArrayView2<'a, f64>,
    pub starts: ArrayView2<'a, f64>,
    /// Every member's first Q, packed.
    pub q: &'a [f64],
    /// The ends of the transient and of the run, which for a map are whole steps; or those of a flow map's interval.
    pub goals: [f64; 2],
    pub tolerance: f64,
    pub frame_tolerance: f64,
    pub keeps_history: bool,
}

/// Receives a member that has arrived: its number, its state, its growth and its steps.
pub type Arrival<'a> = &'a mut dyn FnMut(&mut dyn BatchSystem, usize, &[f64], &Growth, Stepped) -> Called;

/// Runs every member until it arrives or is dropped.
///
/// Each member that had a lane leaves its last accepted state in its n entries of `reached`, also after a stop.
pub fn run_in_lanes<'a>(
    isa: Isa,
    job: &'a Job<'a>,
    reached: &'a mut [f64],
    system: &mut dyn BatchSystem,
    screen: Screen<'a>,
    arrival: Arrival,
) -> Result<()> {
    let Some(first) = (0..job.starts.ncols()).find(|&member| job.can_start(member)) else { return Ok(()) };
    with_lanes!(isa, job, |simd| Lanes::new(simd, job, (reached, screen), first)?.run(system, arrival))
}

/// Whether members of this shape are faster in the lanes than singly.
pub fn fits_lanes(n: usize, p: usize, has_jacobian: bool) -> bool {
    n * (p + 1) <= MOST_UNKNOWNS && (n <= LARGEST_JACOBIAN || !has_jacobian)
}

impl Job<'_> {
    fn is_small(&self) -> bool {
        self.n <= LARGEST_DENSE && self.n * (self.p + 1) <= MOST_UNKNOWNS_IN_WIDE
    }

    /// Others never reach a callback.
    fn can_start(&self, member: usize) -> bool {
        self.starts.column(member).iter().all(|y| y.is_finite())
    }
}

/// What a lane holds outside the registers.
struct Seat {
    member: Option<usize>,
    growth: Growth,
    findings: Findings,
}

struct Lanes<'a, S: Simd> {
    simd: S,
    job: &'a Job<'a>,
    reached: &'a mut [f64],
    registers: Registers<S>,
    clocks: Clocks<S>,
    /// For each column, the factors of R that its growth has not yet been given.
    products: Vec<Pack<S>>,
    /// When the growth is next wanted.
    next_mark: Pack<S>,
    /// This is added to the squared error. It is 1 in a lane with no member, which so fails and stands still.
    vacancy: Pack<S>,
    seats: Vec<Seat>,
    first: usize,
    waiting: std::ops::Range<usize>,
    monitor: Monitor,
    screen: Screen<'a>,
    parameters: Buffer,
}

fn gather<S: Simd>(packs: &[Pack<S>], lane: usize, values: &mut [f64]) {
    values.iter_mut().zip(packs).for_each(|(value, pack)| *value = pack[lane]);
}

impl<'a, S: Simd> Lanes<'a, S> {
    fn new(simd: S, job: &'a Job<'a>, (reached, screen): (&'a mut [f64], Screen<'a>), first: usize) -> Result<Self> {
        let (one, mut seats) = (Pack::splat(simd, 1.0), try_with_capacity(Pack::<S>::LANES)?);
        for _ in 0..Pack::<S>::LANES {
            let growth = Growth::new(job.p, 0.0, job.keeps_history)?;
            seats.push(Seat { member: None, growth, findings: Findings::new(job)? });
        }
        Ok(Self {
            simd,
            job,
            reached,
            registers: Registers::new(simd, job)?,
            clocks: Clocks::new(simd),
            products: try_filled(one, job.p)?,
            next_mark: one,
            vacancy: one,
            seats,
            first,
            waiting: first..job.starts.ncols(),
            monitor: Monitor::new(job)?,
            screen,
            parameters: Buffer::zeroed(job.parameters.nrows())?,
        })
    }

    /// Takes the member out of `lane`, and keeps its state.
    fn unseat(&mut self, lane: usize) {
        if let Some(member) = self.seats[lane].member.take() {
            gather(&self.registers.point, lane, &mut self.reached[member * self.job.n..][..self.job.n]);
        }
    }

    /// Gives `lane` to the next member. With none left it rests at the first one's start, where f is defined.
    fn seat(&mut self, lane: usize, system: &mut dyn BatchSystem) -> Called {
        self.unseat(lane);
        let (job, mut member, mut increment) = (self.job, None, VACANT_INCREMENT);
        while let Some(next) = self.waiting.find(|&member| job.can_start(member)) {
            self.seats[lane].findings.clear();
            self.monitor.slope.iter_mut().zip(job.starts.column(next)).for_each(|(to, from)| *to = *from);
            self.parameters.iter_mut().zip(job.parameters.column(next)).for_each(|(to, from)| *to = *from);
            let (candidate, at) = (
                &mut Member { family: system, parameters: &self.parameters },
                Instant { t: 0.0, y: &self.monitor.slope },
            );
            if let Some(fitted) = self.seats[lane].findings.fit_increment(candidate, at, f64::from(job.dt.is_some()))? {
                (member, increment) = (Some(next), fitted);
                break;
            }
        }
        self.registers.start(lane, job, member.unwrap_or(self.first));
        self.clocks.start(lane, member.is_some());
        self.seats[lane].member = member;
        self.registers.set_increment(lane, increment);
        self.vacancy[lane] = f64::from(member.is_none());
        let goal = if member.is_some() { job.goals[usize::from(job.goals[0] == 0.0)] } else { 0.0 };
        self.begin_leg(lane, goal);
        Ok(())
    }

    fn begin_leg(&mut self, lane: usize, goal: f64) {
        let (t, growth) = (self.clocks.t[lane], &mut self.seats[lane].growth);
        self.products.iter_mut().for_each(|product| product[lane] = 1.0);
        growth.start_again(t, (goal - t) / (0.75 * History::CAPACITY as f64));
        let is_marked = self.job.keeps_history && goal == self.job.goals[1];
        (self.clocks.goal[lane], self.next_mark[lane]) = (goal, if is_marked { t + growth.spacing } else { goal });
    }

    /// One attempt in every lane. Returns which lanes need attention.
    #[inline(always)]
    fn attempt(&mut self, system: &mut dyn BatchSystem) -> Called<Pack<S>> {
        let (simd, clocks) = (self.simd, &mut self.clocks);
        let (zero, one) = (Pack::splat(simd, 0.0), Pack::splat(simd, 1.0));
        let error;
        self.registers.begin_attempt(simd, system, clocks.t)?;
        if let Some(dt) = self.job.dt {
            error = self.registers.finish_map(simd) + self.vacancy;
            clocks.count(simd, error, dt);
        } else {
            let end = clocks.choose_span(simd, &self.registers, self.job.frame_tolerance);
            error = self.registers.finish_flow(simd, system, &clocks.span, self.job)? + self.vacancy;
            clocks.follow_attempt(simd, error, end);
        }
        self.registers.accept(simd, error);
        let mut wanted = clocks.countdown.if_below(zero, one, clocks.t.if_below(self.next_mark, zero, one));
        for (product, factor) in self.products.iter_mut().zip(&self.registers.diagonal) {
            *product = error.if_below(one, *product * *factor, *product);
            wanted = product.if_below(Pack::splat(simd, Growth::PRODUCTS.start), one, wanted);
            wanted = product.if_below(Pack::splat(simd, Growth::PRODUCTS.end), wanted, one);
        }
        Ok(self.vacancy.if_below(one, wanted, zero))
    }

    /// Whether the member in `lane` may stay there.
    fn look_at(&mut self, lane: usize, number: usize, system: &mut dyn BatchSystem) -> Called<bool> {
        let (job, clocks, registers, monitor) = (self.job, &mut self.clocks, &mut self.registers, &mut self.monitor);
        let attempt = Attempt { t: clocks.span[0][lane], h: clocks.span[1][lane], rejections: clocks.rejections[lane] };
        if attempt.rejections > MOST_REJECTIONS || attempt.h < least_step(attempt.t) {
            return Ok(false);
        }
        let (has_passed, steps, findings) =
            (attempt.rejections == 0.0, clocks.steps[lane], &mut self.seats[lane].findings);
        if clocks.error[lane] > ROUGH && steps > 0.0 && !findings.note_rough_attempt(steps) {
            return Ok(false);
        }
        let is_due = findings.is_due(steps);
        clocks.countdown[lane] =
            if (is_due && !has_passed) || findings.is_on_guard(steps) { 0.0 } else { LOOK_PERIOD.min(0.5 * steps) };
        monitor.gather(registers, lane, has_passed);
        self.parameters.iter_mut().zip(job.parameters.column(number)).for_each(|(to, from)| *to = *from);
        let member = &mut Member { family: system, parameters: &self.parameters };
        if job.dt.is_none() && monitor.finds_edge(member, attempt, job, false)? {
            return Ok(false);
        }
        if has_passed && job.dt.is_none() && steps > LOOK_PERIOD {
            clocks.shift_phase(lane);
        }
        if !(is_due && has_passed) {
            return Ok(true);
        }
        gather(&registers.diagonal, lane, &mut monitor.diagonal);
        if !monitor.passes(member, (attempt, steps), findings, (job, self.screen))? {
            return Ok(false);
        }
        let at = Instant { t: attempt.t + attempt.h, y: &monitor.ends[1][..job.n] };
        let increment = findings.fit_increment(member, at, if job.dt.is_some() { 1.0 } else { attempt.h })?;
        Ok(increment.map(|increment| registers.set_increment(lane, increment)).is_some())
    }

    #[inline(never)]
    fn attend(&mut self, lane: usize, system: &mut dyn BatchSystem, arrival: Arrival) -> Called {
        let Some(member) = self.seats[lane].member else { return Ok(()) };
        if self.clocks.countdown[lane] < 0.0 && !self.look_at(lane, member, system)? {
            return self.seat(lane, system);
        }
        let (t, goal, Seat { growth, findings, .. }) =
            (self.clocks.t[lane], self.clocks.goal[lane], &mut self.seats[lane]);
        growth.multiply(self.products.iter().map(|product| &product[lane]));
        self.products.iter_mut().for_each(|product| product[lane] = 1.0);
        if t >= self.next_mark[lane] {
            growth.note_time(t);
            self.next_mark[lane] = (t + growth.spacing).min(goal);
        }
        if t == self.job.goals[1] {
            gather(&self.registers.point, lane, &mut self.monitor.slope);
            let (count, longest) = (self.clocks.steps[lane] as u64, self.clocks.longest[lane]);
            let stepped =
                Stepped { count, longest, was_rough: findings.was_rough(), are_irregular: true, ..Stepped::default() };
            arrival(system, member, &self.monitor.slope, growth, stepped)?;
            self.seat(lane, system)?;
        } else if t == goal {
            self.begin_leg(lane, self.job.goals[1]);
        }
        Ok(())
    }

    fn run(&mut self, system: &mut dyn BatchSystem, arrival: Arrival) -> Result<()> {
        (0..Pack::<S>::LANES).try_for_each(|lane| self.seat(lane, system)).at(0.0)?;
        let outcome = vectorised!(self.simd, {
            while (self.vacancy - Pack::splat(self.simd, 1.0)).any_bits() {
                let wanted = self.attempt(system)?;
                if wanted.any_bits() {
                    for lane in wanted.lanes_above(0.0) {
                        self.attend(lane, system, arrival)?;
                    }
                }
            }
            Ok(())
        });
        (0..Pack::<S>::LANES).for_each(|lane| self.unseat(lane));
        outcome.at(self.clocks.t[0])
    }
}
