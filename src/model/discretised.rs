//! A system with delays or noise, as the map of a scheme. Any other is called as it is.

use super::delay::DelayScheme;
use super::noise::NoiseScheme;
use super::{CONTIGUOUS, Direction, Form, Meter, Model, RealForm, Statements, System, to_control_flow};
use ndarray::{ArrayView2, ArrayViewMut2};
use qrflow_kernels::memory::OutOfMemory;
use std::ops::ControlFlow;

pub enum Scheme {
    None,
    Delays(Box<DelayScheme>),
    Noise(Box<NoiseScheme>),
}

pub struct Discretised<S> {
    pub given: RealForm<S>,
    pub scheme: Scheme,
}

impl<S: System> Discretised<S> {
    /// Makes room for the callbacks that the system has now, with `n` variables and `p` columns.
    pub fn prepare(&mut self, n: usize, p: usize) -> Result<(), OutOfMemory> {
        match &mut self.scheme {
            Scheme::Noise(scheme) => {
                scheme.prepare(n, if self.given.has_reset() { self.given.events().len() } else { 0 })
            }
            _ => self.given.prepare(n, p),
        }
    }

    /// Another callback may leave other entries unwritten.
    pub fn clear_matrix(&mut self) {
        match &mut self.scheme {
            Scheme::None => self.given.clear_matrix(),
            Scheme::Delays(scheme) => scheme.clear_matrix(),
            Scheme::Noise(scheme) => scheme.clear_matrix(),
        }
    }
}

impl<S: System> System for Discretised<S> {
    fn form(&self) -> Form {
        match self.scheme {
            Scheme::None => self.given.form(),
            Scheme::Delays(_) => Form::FieldAndProducts,
            Scheme::Noise(_) => Form::Field,
        }
    }

    fn time_step(&self) -> Option<f64> {
        match &self.scheme {
            Scheme::None => self.given.time_step(),
            Scheme::Delays(scheme) => Some(scheme.mesh.time_step()),
            Scheme::Noise(scheme) => Some(scheme.wiener.dt),
        }
    }

    fn events(&self) -> &[Direction] {
        if let Scheme::Noise(_) = self.scheme { &[] } else { self.given.events() }
    }

    fn cascades(&self, event: usize) -> bool {
        self.given.cascades(event)
    }

    fn has_reset(&self) -> bool {
        self.given.has_reset()
    }

    fn first_row(&self) -> Option<u64> {
        self.given.first_row()
    }

    fn sum(&mut self, values: &mut [f64]) -> ControlFlow<()> {
        self.given.sum(values)
    }

    fn field(&mut self, t: f64, y: &[f64], next: &mut [f64]) -> ControlFlow<()> {
        match (&mut self.scheme, &mut self.given.given) {
            (Scheme::Noise(scheme), given) => {
                to_control_flow(scheme.advance(&mut given.model(Statements::NONE, &Meter::default()), t, y, next))
            }
            (Scheme::Delays(scheme), given) => given
                .delayed()
                .map_or(ControlFlow::Break(()), |given| to_control_flow(scheme.advance(given, t, y, next))),
            (Scheme::None, _) => ControlFlow::Break(()),
        }
    }

    fn apply(&mut self, t: f64, y: &[f64], x: ArrayView2<f64>, mut ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        let (Scheme::Delays(scheme), Some(given)) = (&mut self.scheme, self.given.given.delayed()) else {
            return ControlFlow::Break(());
        };
        let (x, ax) = (x.as_slice_memory_order().expect(CONTIGUOUS), ax.as_slice_memory_order_mut().expect(CONTIGUOUS));
        to_control_flow(scheme.apply(given, t, y, x, ax))
    }

    fn model<'a>(&'a mut self, stated: &'a Statements, meter: &'a Meter) -> Model<'a> {
        if let Scheme::None = self.scheme { self.given.model(stated, meter) } else { Model::of(self, stated, meter) }
    }
}
