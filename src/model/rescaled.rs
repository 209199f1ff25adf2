//! A system in other [`Units`]: with D their diagonal, u = D⁻¹y has the field D⁻¹f(t, Du) and the Jacobian D⁻¹AD.

use super::{CONTIGUOUS, Direction, Form, Instant, Model, System, to_control_flow};
use crate::frame::Units;
use ndarray::{ArrayView2, ArrayViewMut2};
use std::ops::ControlFlow;

pub struct Rescaled<'a> {
    given: Model<'a>,
    units: &'a Units,
    /// The state, and some columns, in the given units.
    y: &'a mut [f64],
    x: &'a mut [f64],
}

impl<'a> Rescaled<'a> {
    /// The `scratch` holds the state and at least one column. Products take as many at a time as it holds.
    pub fn new(given: Model<'a>, units: &'a Units, scratch: &'a mut [f64]) -> Self {
        let (y, x) = scratch.split_at_mut(units.len());
        Self { given, units, y, x }
    }

    fn move_to(&mut self, y: &[f64]) {
        self.y.copy_from_slice(y);
        self.units.to_given(self.y);
    }
}

impl System for Rescaled<'_> {
    fn form(&self) -> Form {
        self.given.system().form()
    }

    fn time_step(&self) -> Option<f64> {
        self.given.system().time_step()
    }

    fn events(&self) -> &[Direction] {
        self.given.events()
    }

    fn cascades(&self, event: usize) -> bool {
        self.given.cascades(event)
    }

    fn modes(&mut self) -> &mut [f64] {
        self.given.modes()
    }

    fn has_reset(&self) -> bool {
        self.given.has_reset()
    }

    fn field(&mut self, t: f64, y: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
        self.move_to(y);
        to_control_flow(self.given.field(Instant { t, y: self.y }, dydt).map(|()| self.units.to_own(dydt)))
    }

    fn matrix(&mut self, t: f64, y: &[f64], mut a: ArrayViewMut2<f64>) -> ControlFlow<()> {
        let (n, a) = (y.len(), a.as_slice_memory_order_mut().expect(CONTIGUOUS));
        self.move_to(y);
        to_control_flow(self.given.matrix(Instant { t, y: self.y }, n, a))?;
        for (column, unit) in a.chunks_exact_mut(n).zip(self.units.iter()) {
            column.iter_mut().zip(self.units.iter()).for_each(|(entry, row_unit)| *entry *= unit / row_unit);
        }
        ControlFlow::Continue(())
    }

    fn apply(&mut self, t: f64, y: &[f64], x: ArrayView2<f64>, mut ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        let (x, ax) = (x.as_slice_memory_order().expect(CONTIGUOUS), ax.as_slice_memory_order_mut().expect(CONTIGUOUS));
        self.move_to(y);
        for (x, ax) in x.chunks(self.x.len()).zip(ax.chunks_mut(self.x.len())) {
            let given_x = &mut self.x[..x.len()];
            given_x.copy_from_slice(x);
            self.units.to_given(given_x);
            to_control_flow(self.given.apply(Instant { t, y: self.y }, (y.len(), x.len() / y.len()), given_x, ax))?;
            self.units.to_own(ax);
        }
        ControlFlow::Continue(())
    }

    fn event_functions(&mut self, t: f64, y: &[f64], g: &mut [f64]) -> ControlFlow<()> {
        self.move_to(y);
        to_control_flow(self.given.event_functions(Instant { t, y: self.y }, g))
    }

    fn reset(&mut self, event: usize, t: f64, y: &[f64], after: &mut [f64]) -> ControlFlow<()> {
        self.move_to(y);
        self.units.to_given(after);
        to_control_flow(self.given.reset(event, Instant { t, y: self.y }, after).map(|()| self.units.to_own(after)))
    }
}
