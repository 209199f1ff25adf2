//! A delay equation, presented as a map of its history on a [`HistoryMesh`].
//!
//! One step of the map is a stride of many steps of Adams's method. The scheme only measures their errors. It refuses a stride
//! that is too inexact, and the solver then gives it another mesh.

mod adams;
mod mesh;
mod stencil;

pub use adams::{DelayScheme, Demand};
pub use mesh::HistoryMesh;

use super::{Form, System};
use ndarray::{ArrayView2, ShapeBuilder};
use std::ops::ControlFlow;

/// y′ = f(t, y(t), y(t − τ₁), …, y(t − τₘ)). For closures, see [`Delays`].
///
/// Each method may return `Break` to stop the run. `past` is n × m by columns, and its column j is y(t − τⱼ).
#[expect(unused_variables, reason = "the names document the defaults")]
pub trait DelaySystem {
    /// The m delays, or the most that each can be if they vary.
    fn delays(&self) -> &[f64];

    /// Stores f in `dydt`.
    fn field(&mut self, t: f64, y: &[f64], past: &[f64], dydt: &mut [f64]) -> ControlFlow<()>;

    /// Stores y at a time `t` that is not after the start.
    fn history(&mut self, t: f64, y: &mut [f64]) -> ControlFlow<()>;

    /// Whether [`jacobian`](Self::jacobian) is implemented.
    fn has_jacobian(&self) -> bool {
        false
    }

    /// Stores the n × n(m + 1) derivative of f by columns, in y and then in each column of `past`. Entries that it never writes are zero.
    fn jacobian(&mut self, t: f64, y: &[f64], past: &[f64], a: &mut [f64]) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    /// Whether [`delays_at`](Self::delays_at) is implemented.
    fn has_varying_delays(&self) -> bool {
        false
    }

    /// Stores the delays at the time `t`.
    fn delays_at(&mut self, t: f64, delays: &mut [f64]) -> ControlFlow<()> {
        ControlFlow::Break(())
    }
}

/// A delay equation from its constant delays, a closure `|t, y, past, dydt|`, and a closure `|t, y|` for its history.
pub struct Delays<D, F, H>(pub D, pub F, pub H)
where
    D: AsRef<[f64]>,
    F: FnMut(f64, &[f64], ArrayView2<f64>, &mut [f64]),
    H: FnMut(f64, &mut [f64]);

impl<D, F, H> DelaySystem for Delays<D, F, H>
where
    D: AsRef<[f64]>,
    F: FnMut(f64, &[f64], ArrayView2<f64>, &mut [f64]),
    H: FnMut(f64, &mut [f64]),
{
    fn delays(&self) -> &[f64] {
        self.0.as_ref()
    }

    fn field(&mut self, t: f64, y: &[f64], past: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
        let past = ArrayView2::from_shape((y.len(), self.0.as_ref().len()).f(), past).expect("it has that size");
        self.1(t, y, past, dydt);
        ControlFlow::Continue(())
    }

    fn history(&mut self, t: f64, y: &mut [f64]) -> ControlFlow<()> {
        self.2(t, y);
        ControlFlow::Continue(())
    }
}

/// A [`DelaySystem`] as a solver holds it: see [`Solver::with_delays`](crate::Solver::with_delays).
pub struct Delayed<S>(pub S);

impl<S: DelaySystem> System for Delayed<S> {
    fn form(&self) -> Form {
        Form::External
    }

    fn delayed(&mut self) -> Option<&mut dyn DelaySystem> {
        Some(&mut self.0)
    }
}
