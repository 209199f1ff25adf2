//! What the user has stated of a system, and nothing that is guessed.
//!
//! A [`System`] states its callbacks, and a solver keeps its other [`Statements`]. The layers above see both as one
//! [`Model`], and ask its [`Capabilities`] for what they need. A new kind of model is a `System` that presents it as a real
//! flow or map, as [`Rescaled`] does for a change of units.

mod batch;
mod call;
mod capabilities;
mod closures;
mod complex;
mod delay;
mod discretised;
mod meter;
mod modes;
mod noise;
mod rescaled;
mod shared;
#[expect(unsafe_code, reason = "the callbacks are C functions")]
mod table;

pub(crate) use batch::Member;
pub use batch::{BatchSystem, Points};
pub(crate) use call::{Called, Instant, Stop, StoppedAt};
pub(crate) use capabilities::{Capabilities, Kind, Statements};
pub use closures::{
    Cascades, Diffusion, Distributed, Events, External, Field, FieldAndMatrix, FieldAndProducts, Map, Matrix, Products,
    Resets,
};
use complex::RealForm;
pub use complex::{Complex, ComplexMatrix, ComplexProducts, ComplexSystem};
pub(crate) use delay::{DelayScheme, Demand, HistoryMesh};
pub use delay::{DelaySystem, Delayed, Delays};
pub(crate) use discretised::{Discretised, Scheme};
pub(crate) use meter::{Calls, Meter};
pub(crate) use modes::WithModes;
pub use noise::Wiener;
pub(crate) use noise::{NoiseScheme, Obstacle};
pub(crate) use rescaled::Rescaled;
pub(crate) use shared::OnLoan;
pub use shared::{Shared, SharedSystem};
pub use table::Model;

use ndarray::{ArrayView2, ArrayViewMut2};
use std::ops::ControlFlow;

const CONTIGUOUS: &str = "a system's views are contiguous";

/// The answer of an adaptor, from that of the system that it has called.
fn to_control_flow(outcome: Called) -> ControlFlow<()> {
    outcome.map_or(ControlFlow::Break(()), ControlFlow::Continue)
}

/// The methods that an adaptor leaves to the system in its field `given`.
macro_rules! queries_of_given {
    () => {
        fn form(&self) -> Form {
            self.given.form()
        }

        fn time_step(&self) -> Option<f64> {
            self.given.time_step()
        }

        fn events(&self) -> &[Direction] {
            self.given.events()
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
    };
}
use queries_of_given;

/// Which methods of a [`System`] the solver may call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// X′ = A(t)X, by [`System::matrix`].
    Matrix,
    /// X′ = A(t)X, by [`System::apply`].
    Products,
    /// y′ = f(t, y) alone. Its Jacobian is differenced.
    Field,
    /// y′ = f(t, y), with its Jacobian by [`System::matrix`].
    FieldAndMatrix,
    /// y′ = f(t, y), with its Jacobian by [`System::apply`].
    FieldAndProducts,
    /// None: the caller evolves X itself.
    External,
}

/// The way in which an event function must pass through zero, as t increases, to fire its event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Direction {
    /// From positive to negative.
    Falling = -1,
    /// Either way.
    #[default]
    Either = 0,
    /// From negative to positive.
    Rising = 1,
}

/// A differential equation or a map. For closures, see [`Matrix`], [`Products`] and [`Field`].
///
/// Implement the methods that [`System::form`] names. Each may return `Break` to stop the run.
/// `y` is empty for a linear system. Views are column-major and contiguous.
#[expect(unused_variables, reason = "the names document the defaults")]
pub trait System {
    /// Which of the other methods are implemented.
    fn form(&self) -> Form;

    /// Stores f(t, y) in `dydt`.
    fn field(&mut self, t: f64, y: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    /// Stores A(t), or the Jacobian at (t, y), in `a`. It must set every entry that is ever
    /// non-zero; entries that it never writes are zero.
    fn matrix(&mut self, t: f64, y: &[f64], a: ArrayViewMut2<f64>) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    /// Stores A·x in `ax`. Both have n rows.
    fn apply(&mut self, t: f64, y: &[f64], x: ArrayView2<f64>, ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    /// For a map, its step dt. `field` then stores y(t + dt), and `matrix` and `apply` give the
    /// derivative of that at (t, y). Without a field, X(t + dt) = A(t)X.
    fn time_step(&self) -> Option<f64> {
        None
    }

    /// For a field, the direction of each of its events. For closures, see [`Events`].
    ///
    /// Event i happens where value i of [`System::event_functions`] passes through zero. There f and its
    /// Jacobian may jump, and the tangents get the saltation matrix.
    fn events(&self) -> &[Direction] {
        &[]
    }

    /// Whether an event with a direction also fires at once when a start or a reset leaves its g beyond the surface. Such
    /// events fire one by one, always the lowest that is due, until none is. For closures, see [`Cascades`].
    fn cascades(&self, event: usize) -> bool {
        false
    }

    /// Stores a value for each event in `g`. It is also called beside the orbit.
    fn event_functions(&mut self, t: f64, y: &[f64], g: &mut [f64]) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    /// Whether [`System::reset`] is implemented. The run can then go only forward.
    fn has_reset(&self) -> bool {
        false
    }

    /// Changes `after`, which holds `y` on entry, to the state that follows an `event`. It must be a
    /// function of its arguments alone, and is also called beside the orbit.
    fn reset(&mut self, event: usize, t: f64, y: &[f64], after: &mut [f64]) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    /// After [`Solver::set_noise`](crate::Solver::set_noise), stores the n × m matrix G of dy = f dt + G dW. Entries that it never
    /// writes are zero. For closures, see [`Diffusion`].
    fn diffusion(&mut self, t: f64, y: &[f64], g: ArrayViewMut2<f64>) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    /// For [`Form::External`] with rows spread over ranks: this rank's first, counted from 0.
    fn first_row(&self) -> Option<u64> {
        None
    }

    /// With [`System::first_row`], sums `values` over all ranks in place, to the same bits on each.
    fn sum(&mut self, values: &mut [f64]) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    /// Its field and its products for several threads at once. Without them, threads only help with the library's own work.
    fn shared(&self) -> Option<&dyn SharedSystem> {
        None
    }

    /// Not for use or override outside this crate.
    #[doc(hidden)]
    fn delayed(&mut self) -> Option<&mut dyn DelaySystem> {
        None
    }

    /// Not for use or override outside this crate.
    #[doc(hidden)]
    fn modes(&mut self) -> &mut [f64] {
        &mut []
    }

    /// Not for use or override outside this crate.
    #[doc(hidden)]
    fn model<'a>(&'a mut self, stated: &'a Statements, meter: &'a Meter) -> Model<'a>
    where
        Self: Sized,
    {
        Model::of(self, stated, meter)
    }
}
