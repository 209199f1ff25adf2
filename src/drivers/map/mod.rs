//! A map, or a model's own time step: y ← F(t, y) and X ← F′X, factored after every step.
//!
//! This is the discrete QR method of Benettin, Galgani, Giorgilli and Strelcyn (1980). Unlike the step of a flow, F′
//! may be singular or of any size, so a step whose R suggests either is factored again by a more careful method.

mod cycle;
mod plane;

use super::{Call, Context, Driver};
use crate::archive::{Archive, Outcome, in_range};
use crate::control::divergence::Divergence;
use crate::error::{Cause, Error, Result, require};
use crate::frame::{Basis, CarefulQr, ColumnError, Conditioning, Fill, factor_after_step, is_orthonormal};
use crate::infer::{Operator, OperatorStore, Pace, PrecisionWatch};
use crate::method::{Method, Pair};
use crate::model::{Instant, Model, StoppedAt};
use crate::numbers::{larger, largest};
use crate::record::{Growth, Record, SLIVER, Settings, least_step};
use crate::task::Task;
use cycle::Cycle;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::linear::copy;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::{Isa, MAX_LANES};
use qrflow_kernels::{dispatch, with_token};

/// Entries of R in this range have squares, and products with [`Growth::PRODUCTS`], that are normal numbers.
const SAFE_SIZES: std::ops::Range<f64> = Growth::PRODUCTS;
/// A diagonal entry below this fraction of the largest entry of R is within 5000 ε of it, and may be rounding.
const LEAST_RATIO: f64 = 1e-12;

/// Whether an R with this `least` diagonal entry and this largest entry can do without [`CarefulQr`].
#[inline(always)]
fn is_regular(least: f64, most: f64) -> bool {
    least > larger(SAFE_SIZES.start, LEAST_RATIO * most) && most < SAFE_SIZES.end
}

/// The arrays whose size depends on p.
struct MapColumns {
    frame: Frame,
    q: Buffer,
    /// JQ, its Q and its R.
    z: Buffer,
    next: Buffer,
    r: Buffer,
    careful: CarefulQr,
}

impl MapColumns {
    fn new(n: usize, p: usize, isa: Isa) -> Result<Self, OutOfMemory> {
        let frame = Frame { n, p, ld: n.next_multiple_of(isa.lanes()) };
        let matrix = || Buffer::zeroed(frame.ld * p);
        let (r, careful) = (Buffer::zeroed(p * p)?, CarefulQr::new(n, p)?);
        Ok(Self { frame, q: matrix()?, z: matrix()?, next: matrix()?, r, careful })
    }
}

pub struct MapDriver {
    dt: f64,
    isa: Isa,
    store: OperatorStore,
    /// Only differences and cycles depend on the precision.
    precision: Option<PrecisionWatch>,
    cycle: Cycle,
    y: Buffer,
    next_y: Buffer,
    tangents: MapColumns,
}

impl MapDriver {
    pub fn new(Task { n, p, offers, kind, .. }: Task, dt: f64) -> Result<Self> {
        require(dt.is_finite() && dt > 0.0, "the step dt of the map", dt, "finite and positive")?;
        let isa = Isa::widest(n.next_power_of_two().min(MAX_LANES));
        let (tangents, state) = (MapColumns::new(n, p, isa)?, || Buffer::zeroed(if offers.field { n } else { 0 }));
        let mut store = OperatorStore::new(offers, tangents.frame, isa)?;
        // No error test would notice a quotient that straddles a wrap.
        store.expect_jumps(None);
        let needs_precision = offers.has_noisy_products() || (offers.field && Cycle::can_occur(n));
        let precision = needs_precision.then(|| PrecisionWatch::new(n, n, kind)).transpose()?;
        Ok(Self { dt, isa, store, precision, cycle: Cycle::new(), y: state()?, next_y: state()?, tangents })
    }

    #[inline(always)]
    fn grid_time(&self, record: &Record, steps: f64) -> f64 {
        record.clock.anchor + self.dt * steps
    }

    #[cold]
    fn not_finite(&self, t: f64) -> Error {
        Error::NotFinite { t, cause: Divergence::default().cause(largest(&self.y), Cause::Callback) }
    }

    /// Leaves the Q and the R of the coming step in `next` and `r`, after any calibration. Returns whether R is regular.
    #[inline(never)]
    fn factor_next(&mut self, context: &mut Context) -> Result<bool> {
        let (at, record) = (Instant { t: context.record.clock.t, y: &self.y }, &mut *context.record);
        let (is_differenced, store) = (self.store.offers.has_noisy_products(), &mut self.store);
        let MapColumns { frame, q, z, next, r, careful } = &mut self.tangents;
        store.observe(at.y);
        // A map may shrink a variable by any factor in one step.
        let is_due = store.is_due(record.statistics.steps, 1, context.settings.is_wary);
        let mut operator = Operator { system: context.system.reborrow(), store };
        if is_due && operator.calibrate(at, 1.0, frame.p, true).at(at.t)? {
            self.precision.iter_mut().for_each(|watch| watch.timetable.note_symptom());
        }
        let meets_cycle = self.cycle.is_repelling(at.y, record);
        let is_wanted =
            |watch: &&mut PrecisionWatch| meets_cycle || (is_differenced && watch.timetable.is_due(&record.statistics));
        if let Some(watch) = self.precision.as_mut().filter(is_wanted) {
            if watch.measure(&mut operator, at, Pace::default(), &record.statistics).at(at.t)? {
                operator.calibrate(at, 1.0, frame.p, true).at(at.t)?;
            }
            record.growth.noise.note(at.t, operator.store.precision, 1.0 / self.dt);
        }
        if meets_cycle {
            record.growth.noise.of_stirring = self.cycle.leave(operator.store.precision.field) / self.dt;
        }
        operator.watch_zeros(at).at(at.t)?;
        with_token!(self.isa, |simd| operator.product(simd, at, *frame, q, z)).at(at.t)?;
        // Noise hides the slope at a turning point, which a long orbit is sure to meet. One that is truly 0 is so beside it too.
        let precision = operator.store.precision.field;
        if precision > 0.0 && z.iter().all(|&entry| entry == 0.0) {
            let beside = &mut next[..at.y.len()];
            beside.iter_mut().zip(at.y).for_each(|(beside, y)| *beside = y * (1.0 - precision.sqrt()));
            with_token!(self.isa, |simd| operator.product(simd, Instant { t: at.t, y: beside }, *frame, q, z))
                .at(at.t)?;
        }
        let is_lost = |j: usize| record.growth.columns[j].is_lost();
        if !(0..frame.p).any(is_lost) {
            let team = context.system.stated.team.as_deref();
            dispatch!(self.isa, |simd| {
                copy(simd, z, next);
                factor_after_step::<_, 0>(simd, team, *frame, Conditioning::Unknown, next, r)
            });
            let most = largest(r);
            if r.iter().step_by(frame.p + 1).all(|&diagonal| is_regular(diagonal, most)) {
                return Ok(true);
            }
        }
        if z.iter().all(|entry| entry.is_finite()) {
            next.copy_from_slice(z);
            careful.factor(self.isa, *frame, (next, r), 0, ColumnError::ROUNDING, &is_lost);
            if r.iter().all(|entry| entry.is_finite()) {
                return Ok(false);
            }
        }
        Err(self.not_finite(at.t))
    }
}

/// The number of steps of size `dt` that reach `tend` from `anchor`. The allowance for the rounding of
/// the times stays well below half a step, so that it cannot pick the wrong grid time.
pub fn whole_steps(anchor: f64, tend: f64, dt: f64) -> f64 {
    let rounding = (least_step(tend) + least_step(anchor)) / dt;
    ((tend - anchor) / dt - SLIVER - rounding.min(0.25)).ceil()
}

impl Driver for MapDriver {
    fn method(&self) -> (Method, Pair) {
        (Method::Discrete, Pair::Auto)
    }

    fn start(&mut self, y: &[f64], fill: Fill) -> Result<()> {
        self.y.copy_from_slice(y);
        self.precision.iter_mut().for_each(|watch| watch.start(y, true));
        fill(self.isa, self.tangents.frame, &mut self.tangents.q)
    }

    fn relocate(&mut self, y: &[f64]) -> Result<()> {
        self.y.copy_from_slice(y);
        Ok(())
    }

    fn widen(&mut self, task: Task, fill: Fill) -> Result<()> {
        let mut wide = MapColumns::new(task.n, task.p, self.isa)?;
        wide.q[..self.tangents.q.len()].copy_from_slice(&self.tangents.q);
        fill(self.isa, wide.frame, &mut wide.q)?;
        self.store.refit(wide.frame, self.isa)?;
        self.tangents = wide;
        Ok(())
    }

    fn begin(&mut self, record: &mut Record, settings: &Settings, model: &Model, tend: f64) -> Result<Call> {
        let clock = &record.clock;
        let steps = whole_steps(clock.anchor, tend, self.dt);
        require(steps >= clock.steps_from_anchor as f64, "tend", tend, "ahead: a map cannot go backward")?;
        if self.dt < least_step(clock.t) {
            return Err(Error::StepTooSmall { t: clock.t, h: self.dt, cause: Cause::StepSetting });
        }
        self.store.begin(settings.increment_factor, &[]);
        self.precision.iter_mut().for_each(|watch| watch.begin(model.stated.precision));
        if model.stated.is_smooth {
            self.store.expect_no_jumps();
        } else {
            self.store.expect_jumps(None);
        }
        record.clock.direction = 1.0;
        Ok(Call { tend: self.grid_time(record, steps), attempts: 0, limit: settings.step_limit.unwrap_or(u64::MAX) })
    }

    fn take_routine_steps(&mut self, context: &mut Context, tend: f64, most: u64) -> Result<u64> {
        let is_plane = self.tangents.q.len() == 4
            && self.tangents.frame.p == 2
            && self.store.offers.field
            && self.store.offers.matrix;
        let (leeway, anchor) = self.cycle.leeway(context.record.statistics.steps);
        if is_plane && leeway > 0 && !context.record.growth.columns.iter().any(|column| column.is_lost()) {
            return self.iterate_in_plane(context, tend, most.min(leeway), anchor);
        }
        Ok(0)
    }

    fn attempt(&mut self, context: &mut Context, _: f64) -> Result<()> {
        let t = context.record.clock.t;
        if !self.y.is_empty() {
            context.system.field(Instant { t, y: &self.y }, &mut self.next_y).at(t)?;
            if !self.next_y.iter().all(|y| y.is_finite()) {
                return Err(self.not_finite(t));
            }
        }
        let end = self.grid_time(context.record, (context.record.clock.steps_from_anchor + 1) as i64 as f64);
        match self.factor_next(context)? {
            true => context.record.multiply(&self.tangents.r),
            false => context.record.multiply_singular(&self.tangents.r, end),
        }
        std::mem::swap(&mut self.tangents.q, &mut self.tangents.next);
        self.cycle.stir(&self.y, &mut self.next_y, context.record.statistics.steps);
        std::mem::swap(&mut self.y, &mut self.next_y);
        context.record.finish_step(end);
        Ok(())
    }

    fn noise(&self) -> &[f64] {
        &self.store.noise
    }

    fn forget_system(&mut self) {
        self.store.clear_matrix();
    }

    fn state(&self) -> &[f64] {
        &self.y
    }

    fn read_q(&self, reader: &mut dyn FnMut(Basis) -> Result<()>) -> Result<()> {
        reader(Basis { isa: self.isa, frame: self.tangents.frame, q: &self.tangents.q })
    }

    fn a_tilde(&mut self, _: &mut Context) -> Result<Buffer> {
        Err(Error::Misuse("a map has no coefficient of R' = A~ R; its instant exponents are those of the next step"))
    }

    fn rates(&mut self, context: &mut Context) -> Result<Buffer> {
        self.store.forget_matrix();
        self.factor_next(context)?;
        let mut rates = Buffer::zeroed(self.tangents.frame.p)?;
        let diagonal = self.tangents.r.iter().step_by(rates.len() + 1);
        rates.iter_mut().zip(diagonal).for_each(|(rate, r)| *rate = r.ln() / self.dt);
        Ok(rates)
    }

    fn transfer_point(&mut self, archive: &mut dyn Archive, _: u32) -> Outcome {
        let MapColumns { frame, q, next, .. } = &mut self.tangents;
        archive
            .reals(self.y.iter_mut().chain(q.chunks_exact_mut(frame.ld).flat_map(|column| &mut column[..frame.n])))?;
        next.copy_from_slice(q);
        in_range(!archive.is_reading() || is_orthonormal(self.isa, *frame, next))
    }

    fn transfer_steering(&mut self, archive: &mut dyn Archive) -> Outcome {
        if let Some(watch) = &mut self.precision {
            if archive.is_reading() {
                // This serves where the file has no section for it.
                watch.start(&self.y, true);
            }
            watch.transfer(archive, &mut self.store)?;
        }
        self.cycle.transfer(archive)?;
        self.store.transfer_steering(archive)
    }
}
