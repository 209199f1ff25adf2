//! One attempt at a Runge-Kutta step, by the path that suits the shape.
//!
//! A stepper decides nothing: it fills in [`Work`] and reports the error. There are two orders of
//! work. [`columns`] takes each column through all stages before the next, as the paper does.
//! [`whole`] takes all columns as one panel, with the right-hand side of a [`flow`].

mod columns;
mod estimate;
mod flow;
mod right_hand_side;
mod select;
mod whole;
mod work;

pub use estimate::{Tolerance, larger, smaller};
#[cfg(test)]
pub use select::Path;
pub use select::Plan;
pub use work::{Layout, Work};

use crate::problem::{Operator, Stop};
use qrflow_kernels::chart::Upkeep;

/// The interval of a step. `end` is exact, where `t + h` might round.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub t: f64,
    pub h: f64,
    pub end: f64,
}

impl Span {
    #[inline(always)]
    pub fn between(t: f64, end: f64) -> Self {
        Self { t, h: end - t, end }
    }

    #[inline(always)]
    fn time_at(self, node: f64) -> f64 {
        if node == 1.0 { self.end } else { self.t + node * self.h }
    }
}

/// The part of the unknowns to which a rejection is charged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    State,
    Column(usize),
}

/// The outcome of an attempt. Errors are in units of the tolerance, and squared: the root would
/// only lengthen the wait for the next step size.
#[derive(Clone, Copy, Debug)]
pub enum Verdict {
    /// Every part passed, the worst with this error. `upkeep` is that of the new point.
    Passed { squared_error: f64, upkeep: Upkeep },
    /// The first part to fail had this error.
    Failed { squared_error: f64, part: Part },
    /// A part met NaN or infinity.
    NotFinite(Part),
}

pub trait Stepper: Send {
    /// Evaluates slope 0 at the current point.
    fn first_slope(&mut self, work: &mut Work, operator: &mut Operator, t: f64) -> Result<Upkeep, Stop>;

    /// Fills in the other slopes and the trial point. Without a tolerance, any finite step passes.
    fn attempt(
        &mut self,
        work: &mut Work,
        operator: &mut Operator,
        span: Span,
        tolerance: Option<&Tolerance>,
    ) -> Result<Verdict, Stop>;
}
