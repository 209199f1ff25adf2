//! A run in progress: its state, the one stepping loop, and what can be read from it.

mod clock;
mod control;
mod diagnosis;
mod output;
#[cfg(test)]
mod paths_agree;
pub mod settings;
mod statistics;
mod step;
mod triangle;
mod watch;

pub use clock::{Clock, least_step};
pub use output::copy_columns;
pub use settings::Settings;
pub use statistics::Statistics;

use crate::Method;
use crate::error::{Result, require_finite};
use crate::frame::{Converter, check_sizes, factor_columns, generic_column};
use crate::lyapunov::Growth;
use crate::problem::OperatorStore;
use crate::stepper::{Plan, Span, Stepper, Work};
use ndarray::ArrayView2;
use qrflow_kernels::chart::Upkeep;
use qrflow_kernels::memory::Buffer;
use std::cell::RefCell;

/// What is known of the slope at the current point. It is always exactly what a fresh evaluation
/// would give, so a run does not depend on how it is cut into calls, and a checkpoint needs no slope.
#[derive(Clone, Copy, PartialEq)]
enum FirstSlope {
    Unknown,
    /// It is the end slope of the last step.
    AtEnd(Upkeep),
    /// It is slope 0.
    Ready,
}

pub struct Run {
    pub plan: Plan,
    pub work: Work,
    stepper: Box<dyn Stepper>,
    pub store: OperatorStore,
    /// Scratch, which getters borrow too.
    converter: RefCell<Converter>,
    pub clock: Clock,
    pub growth: Growth,
    pub statistics: Statistics,
    /// diag(R)⁻¹R, p × p and packed, if R is tracked.
    pub unit_triangle: Buffer,
    pub watch: watch::Watch,
    first_slope: FirstSlope,
    /// The last step, for as long as `work` still holds its slopes.
    last_step: Option<Span>,
    /// Whether that was a hop over a jump, which has no slopes.
    has_hopped: bool,
    /// The R of a kick, p × p and packed.
    kick_factor: Buffer,
}

impl Run {
    /// Allocates a run at time `t`, with no columns in it yet.
    pub fn blank(plan: Plan, settings: &Settings, t: f64) -> Result<Self> {
        check_sizes(plan.n, plan.p, plan.form.has_matrix())?;
        let layout = plan.layout();
        Ok(Self {
            plan,
            store: OperatorStore::new(plan.form, layout.frame, plan.isa)?,
            work: Work::new(layout, plan.pair.tableau(), plan.method == Method::Discrete)?,
            stepper: plan.stepper()?,
            converter: RefCell::new(Converter::new(plan.isa, layout.frame, plan.coordinates())?),
            clock: Clock::new(t, settings.first_step),
            growth: Growth::new(plan.p, t, !settings.is_classic)?,
            statistics: Statistics::new(plan.p)?,
            unit_triangle: Buffer::zeroed(if plan.tracks_r { plan.p * plan.p } else { 0 })?,
            first_slope: FirstSlope::Unknown,
            last_step: None,
            has_hopped: false,
            kick_factor: Buffer::zeroed(if plan.form.has_field() { plan.p * plan.p } else { 0 })?,
            watch: watch::Watch::new(plan.n, layout.y().len())?,
        })
    }

    /// A run from the state `y` and the columns `x`, or generic ones.
    pub fn start(plan: Plan, settings: &Settings, t: f64, y: &[f64], x: Option<ArrayView2<f64>>) -> Result<Self> {
        let mut run = Self::blank(plan, settings, t)?;
        let state = run.work.layout.y();
        run.work.point[state].copy_from_slice(y);
        if let Some(differences) = &mut run.store.differences {
            differences.observe(y);
        }
        run.watch.small.start(y);
        run.take_columns(0, x)?;
        Ok(run)
    }

    /// Goes on with `plan`, which has more columns: `x`, or generic ones. On failure nothing changes.
    pub fn widen(&mut self, plan: Plan, settings: &Settings, x: Option<ArrayView2<f64>>) -> Result<()> {
        let (mut wide, kept) = (Self::blank(plan, settings, self.clock.t)?, self.plan.p);
        let (old, new) = (self.work.layout, wide.work.layout);
        debug_assert_eq!(old.width, new.width, "the register width depends on n and the method alone");
        wide.work.point[..old.state].copy_from_slice(self.work.coordinates());
        wide.work.point[new.y()].copy_from_slice(self.work.y());
        wide.work.labels[..kept].copy_from_slice(&self.work.labels);
        let q = self.converter.get_mut().form_polished(self.work.coordinates(), &self.work.labels);
        wide.converter.get_mut().q[..q.len()].copy_from_slice(q);
        for (to, from) in wide.unit_triangle.chunks_exact_mut(plan.p).zip(self.unit_triangle.chunks_exact(kept)) {
            to[..kept].copy_from_slice(from);
        }
        wide.growth.copy_columns(&self.growth);
        wide.take_columns(kept, x)?;
        wide.clock = self.clock;
        wide.statistics.continue_from(&self.statistics);
        wide.store.calls = self.store.calls;
        wide.store.differences = self.store.differences.take();
        std::mem::swap(&mut wide.watch, &mut self.watch);
        *self = wide;
        Ok(())
    }

    /// Factors and embeds the columns after the `kept` ones, whose Q is in the converter.
    fn take_columns(&mut self, kept: usize, x: Option<ArrayView2<f64>>) -> Result<()> {
        let (layout, converter) = (self.work.layout, self.converter.get_mut());
        let frame = layout.frame;
        for (j, column) in converter.q.chunks_exact_mut(frame.ld).enumerate().skip(kept) {
            let column = &mut column[..frame.n];
            match x {
                Some(x) => column.iter_mut().zip(x.column(j - kept)).for_each(|(to, from)| *to = *from),
                None => generic_column(j, column),
            }
            require_finite("an entry of the starting matrix", &*column)?;
        }
        let mut log_r = Buffer::zeroed(frame.p)?;
        (0..kept).for_each(|j| log_r[j] = self.growth.log_r(j));
        factor_columns(self.plan.isa, frame, &mut converter.q, kept, &mut log_r, &mut self.unit_triangle)?;
        (kept..frame.p).for_each(|j| self.growth.columns[j].start = log_r[j]);
        converter.embed(kept, &mut self.work.point[..layout.state], &mut self.work.labels);
        Ok(())
    }

    /// Copies the operator's counts to the statistics.
    pub fn publish_calls(&mut self) {
        let (calls, statistics) = (self.store.calls, &mut self.statistics);
        (statistics.field_calls, statistics.matrix_calls, statistics.product_calls) =
            (calls.field, calls.matrix, calls.products);
    }

    /// Drops every value that came from a callback, since the user may have changed a parameter.
    pub fn forget_evaluations(&mut self) {
        self.first_slope = FirstSlope::Unknown;
        self.store.forget_matrix();
    }
}
