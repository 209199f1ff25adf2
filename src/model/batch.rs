//! A family of systems that is evaluated at many points at once.

use super::{Form, System};
use ndarray::ArrayViewMut2;
use std::ops::ControlFlow;

/// m ≥ 1 points, with the point as the fastest index: variable i of point l is `y[l + m * i]`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Points<'a> {
    /// Their m times.
    pub t: &'a [f64],
    /// Their states.
    pub y: &'a [f64],
    /// Their members' parameters.
    pub c: &'a [f64],
}

/// The field or the map of an [`ensemble`](crate::ensemble). A closure `|points, out|` is a field.
#[expect(unused_variables, reason = "the names document the defaults")]
pub trait BatchSystem {
    /// Stores f at each point in `out`, laid out as `y` is.
    fn field(&mut self, at: &Points, out: &mut [f64]) -> ControlFlow<()>;

    /// Whether [`BatchSystem::jacobian`] is implemented.
    fn has_jacobian(&self) -> bool {
        false
    }

    /// Stores entry (i, j) of point l in `out[l + m * (i + n * j)]`. Entries never written are zero.
    fn jacobian(&mut self, at: &Points, out: &mut [f64]) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    /// For a map, its step.
    fn time_step(&self) -> Option<f64> {
        None
    }
}

impl<F: FnMut(&Points, &mut [f64])> BatchSystem for F {
    fn field(&mut self, at: &Points, out: &mut [f64]) -> ControlFlow<()> {
        self(at, out);
        ControlFlow::Continue(())
    }
}

/// One of the family, as a system of its own.
pub struct Member<'a> {
    pub family: &'a mut dyn BatchSystem,
    pub parameters: &'a [f64],
}

impl System for Member<'_> {
    fn form(&self) -> Form {
        if self.family.has_jacobian() { Form::FieldAndMatrix } else { Form::Field }
    }

    fn field(&mut self, t: f64, y: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
        self.family.field(&Points { t: &[t], y, c: self.parameters }, dydt)
    }

    fn matrix(&mut self, t: f64, y: &[f64], mut a: ArrayViewMut2<f64>) -> ControlFlow<()> {
        let a = a.as_slice_memory_order_mut().expect("a system's matrix is contiguous");
        self.family.jacobian(&Points { t: &[t], y, c: self.parameters }, a)
    }

    fn time_step(&self) -> Option<f64> {
        self.family.time_step()
    }
}
