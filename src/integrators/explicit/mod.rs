//! Explicit Runge-Kutta pairs, on any of the methods.
//!
//! [`Explicit`] keeps the derivatives and the coordinates between steps. Its [`Stepper`] makes one
//! attempt, in one of two orders of work. [`by_columns`] takes each column through all stages before
//! the next, as Dieci and Van Vleck do. [`by_stages`] takes all columns through one stage before the
//! next, by a method's [`equation`]. [`select`] chooses the stepper.

mod by_columns;
mod by_stages;
pub(super) mod candidates;
mod deferral;
pub mod diagnosis;
mod equation;
mod estimate;
mod output;
mod panels;
mod right_hand_side;
mod select;
mod unrolled;
mod work;

pub use select::Plan;
#[cfg(test)]
pub use select::Route;

use super::{Diagnosis, Hints, Integrator, Interpolated, Part, Properties, Tolerance, Verdict};
use crate::archive::{Archive, Outcome};
use crate::error::Result;
use crate::frame::{Basis, Converter, Fill, with_chart};
use crate::infer::Operator;
use crate::method::Method;
use crate::model::Called;
use crate::record::{Growth, Record, Span};
use qrflow_kernels::chart::{Chart, Upkeep};
use qrflow_kernels::dispatch;
use qrflow_kernels::rk::all_finite;
use std::cell::RefCell;
use work::{Layout, Work};

trait Stepper: Send {
    /// Evaluates derivative 0 at the current point.
    fn first_derivative(&mut self, work: &mut Work, operator: &mut Operator, t: f64) -> Called<Upkeep>;

    /// Fills in the other derivatives, the trial point, and the upkeep that its chart needs.
    /// The span is passed as its ends and its size, because those fit in registers.
    fn attempt(
        &mut self,
        work: &mut Work,
        operator: &mut Operator,
        ends: (f64, f64),
        h: f64,
        tolerance: Option<&Tolerance>,
    ) -> Called<Verdict>;
}

/// What is known of the derivative at the current point.
#[derive(Clone, Copy, PartialEq)]
enum FirstDerivative {
    Unknown,
    /// It is the end derivative of the last step.
    AtEnd,
    /// It is derivative 0, or is to be carried there.
    Ready,
}

pub struct Explicit {
    plan: Plan,
    work: Work,
    stepper: Box<dyn Stepper>,
    /// It is in a cell because getters use it as scratch too.
    converter: RefCell<Converter>,
    first_derivative: FirstDerivative,
}

impl Explicit {
    pub fn new(plan: Plan) -> Result<Self> {
        let layout = plan.layout();
        Ok(Self {
            plan,
            work: Work::new(layout, plan.pair.tableau(), plan.method == Method::Discrete)?,
            stepper: plan.stepper()?,
            converter: RefCell::new(Converter::new(plan.isa, layout.frame, plan.coordinates())?),
            first_derivative: FirstDerivative::Unknown,
        })
    }

    pub fn plan(&self) -> Plan {
        self.plan
    }

    /// Copies the run into `plan`, which has more columns. The old ones keep their coordinates.
    pub fn widened(&self, plan: Plan, fill: Fill) -> Result<Self> {
        let (mut wide, kept) = (Self::new(plan)?, self.plan.p);
        let (old, new) = (self.work.layout, wide.work.layout);
        debug_assert_eq!(old.width, new.width, "the register width depends on n and the method alone");
        wide.work.point[..old.state].copy_from_slice(self.work.coordinates());
        wide.work.point[new.y()].copy_from_slice(self.work.y());
        wide.work.labels[..kept].copy_from_slice(&self.work.labels);
        wide.work.deferral = self.work.deferral;
        let converter = wide.converter.get_mut();
        self.read_q(&mut |narrow| {
            converter.q[..narrow.q.len()].copy_from_slice(narrow.q);
            fill(plan.isa, new.frame, &mut converter.q)
        })?;
        converter.embed(kept, &mut wide.work.point[..new.state], &mut wide.work.labels);
        Ok(wide)
    }

    fn prepare_afresh(&mut self, operator: &mut Operator, record: &mut Record) -> Called<bool> {
        let (layout, t) = (self.work.layout, record.clock.t);
        if layout.has_triangle() {
            // T′ = ÃT is integrated beside Q, from I in each step.
            let triangle = &mut self.work.point[layout.triangle..][..self.plan.p * self.plan.p];
            triangle.fill(0.0);
            triangle.iter_mut().step_by(self.plan.p + 1).for_each(|diagonal| *diagonal = 1.0);
            self.first_derivative = FirstDerivative::Unknown;
        }
        if self.first_derivative != FirstDerivative::AtEnd && !self.evaluate_first_derivative(operator, t)? {
            return Ok(false);
        }
        let work = &mut self.work;
        match work.upkeep {
            Upkeep::None => return Ok(true),
            Upkeep::Rescale => {
                for (i, column) in work.point[..layout.state].chunks_exact_mut(layout.width).enumerate() {
                    with_chart!(self.plan.coordinates(), |chart| chart.rescale(i, column), ());
                }
            }
            Upkeep::Reimbed => {
                let converter = self.converter.get_mut();
                converter.form(&work.point[..layout.state], &work.labels);
                converter.embed(0, &mut work.point[..layout.state], &mut work.labels);
                record.statistics.reimbeddings += 1;
            }
        }
        self.evaluate_first_derivative(operator, t)
    }

    fn evaluate_first_derivative(&mut self, operator: &mut Operator, t: f64) -> Called<bool> {
        (self.first_derivative, self.work.carry_end_derivative) = (FirstDerivative::Unknown, false);
        self.work.upkeep = self.stepper.first_derivative(&mut self.work, operator, t)?;
        Ok(dispatch!(self.plan.isa, |simd| all_finite(simd, self.work.derivative(0))))
    }
}

impl Integrator for Explicit {
    fn properties(&self) -> Properties {
        let (Plan { method, pair, .. }, error_power) = (self.plan, self.work.tableau.error_power);
        Properties { method, pair, error_power, is_implicit: false, is_charted: method != Method::Discrete }
    }

    #[inline]
    fn y(&self) -> &[f64] {
        self.work.y()
    }

    fn y_mut(&mut self) -> &mut [f64] {
        &mut self.work.point[self.work.layout.y()]
    }

    fn dydt(&self) -> &[f64] {
        &self.work.first_derivative()[self.work.layout.y()]
    }

    fn trial_y(&self) -> &[f64] {
        &self.work.trial[self.work.layout.y()]
    }

    fn read_q(&self, reader: &mut dyn FnMut(Basis) -> Result<()>) -> Result<()> {
        let mut converter = self.converter.borrow_mut();
        let q = converter.form_polished(self.work.coordinates(), &self.work.labels);
        reader(Basis { isa: self.plan.isa, frame: self.work.layout.frame, q })
    }

    fn write_q(&mut self, edits: bool, fill: Fill) -> Result<()> {
        let (converter, work) = (self.converter.get_mut(), &mut self.work);
        if edits {
            converter.form_polished(work.coordinates(), &work.labels);
        }
        fill(self.plan.isa, work.layout.frame, &mut converter.q)?;
        converter.embed(0, &mut work.point[..work.layout.state], &mut work.labels);
        work.deferral.reset();
        self.forget();
        Ok(())
    }

    fn forget(&mut self) {
        self.first_derivative = FirstDerivative::Unknown;
    }

    #[inline]
    fn is_prepared(&self) -> bool {
        self.first_derivative == FirstDerivative::Ready
    }

    #[inline]
    fn prepare(&mut self, operator: &mut Operator, record: &mut Record) -> Called<bool> {
        let is_finite = match self.first_derivative {
            FirstDerivative::Ready => true,
            FirstDerivative::AtEnd if self.work.upkeep == Upkeep::None && !self.work.layout.has_triangle() => {
                self.work.carry_end_derivative = true;
                true
            }
            _ => self.prepare_afresh(operator, record)?,
        };
        self.first_derivative = if is_finite { FirstDerivative::Ready } else { FirstDerivative::Unknown };
        Ok(is_finite)
    }

    fn speed(&self) -> f64 {
        diagnosis::speed(self.plan.isa, &self.work)
    }

    #[inline]
    fn attempt(&mut self, operator: &mut Operator, span: Span, tolerance: Option<&Tolerance>) -> Called<Verdict> {
        self.stepper.attempt(&mut self.work, operator, (span.t, span.end), span.h, tolerance)
    }

    #[inline(always)]
    fn accept(&mut self, record: &mut Record) {
        std::mem::swap(&mut self.work.point, &mut self.work.trial);
        self.first_derivative = FirstDerivative::AtEnd;
        if self.plan.can_defer() && self.accept_planned(&mut record.growth) {
            return;
        }
        let work = &self.work;
        let logs = &work.point[work.layout.logs..];
        if work.is_discrete() {
            if record.keeps_triangle() {
                record.extend_triangle(&work.factor, |_| false);
            }
            record.growth.multiply(logs);
        } else {
            record.extend_triangle(&work.point[work.layout.triangle..], |j| work.labels[j].flipped);
            record.scale_columns(logs);
            record.statistics.chart_steps += 1;
        }
    }

    #[inline(always)]
    fn hint(&mut self, hints: impl FnOnce() -> Hints) {
        if self.plan.p >= panels::LEAST_P {
            let hints = hints();
            self.work.keeps_derivatives = hints.may_be_last || hints.steps_to_sample == 0;
            if self.plan.can_defer() {
                self.work.deferral.plan(hints, self.work.tableau.error_power);
            }
        }
    }

    fn measure_growth(&self, growth: &mut Growth) {
        if self.work.deferral.is_unfactored() {
            self.measure_unfactored(growth);
        }
    }

    fn write_dense_terms(&self, h: f64, terms: &mut [f64]) {
        self.write_terms_of_state(h, terms);
    }

    fn derivative_ratio(&self) -> f64 {
        diagnosis::derivative_ratio(self.plan.isa, &self.work)
    }

    fn diagnose(&mut self, h: f64) -> Diagnosis {
        diagnosis::diagnose(self.plan.isa, &mut self.work, h)
    }

    fn interpolate(&self, span: Span, t: f64, growth: &Growth, out: &mut Interpolated) -> Result<()> {
        self.write_dense(span, t, growth, out)
    }

    fn transfer(&mut self, archive: &mut dyn Archive, version: u32) -> Outcome {
        self.transfer_coordinates(archive, version)
    }

    fn transfer_steering(&mut self, archive: &mut dyn Archive) -> Outcome {
        if !self.plan.can_defer() {
            return Ok(());
        }
        let was_unfactored = self.work.deferral.is_unfactored();
        archive.section(b"defer  1", &mut |archive| self.work.deferral.transfer(archive))?;
        crate::archive::in_range(self.work.deferral.is_unfactored() == was_unfactored)
    }
}
