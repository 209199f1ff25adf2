//! What is integrated: a matrix, a product, or a vector field with or without its Jacobian.

#[expect(unsafe_code, reason = "the call into the C BLAS")]
mod blas;
mod closures;
mod differences;
mod jacobian_check;
mod operator;
mod scan;
mod surface;
#[expect(unsafe_code, reason = "the callbacks are C functions")]
mod table;

pub use closures::{Field, FieldAndMatrix, FieldAndProducts, Matrix, Products};
pub(crate) use differences::Differences;
pub(crate) use jacobian_check::THRESHOLD as JACOBIAN_THRESHOLD;
pub use jacobian_check::check_jacobian;
pub(crate) use operator::{Calls, Instant, Operator, OperatorStore, Stop};
pub(crate) use scan::{Edge, Line, Scanner, Signal};
pub(crate) use surface::{Probe, Surface};
pub use table::CallTable;

use ndarray::{ArrayView2, ArrayViewMut2};
use std::ops::ControlFlow;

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
}

impl Form {
    #[inline(always)]
    pub(crate) fn has_field(self) -> bool {
        !matches!(self, Self::Matrix | Self::Products)
    }

    #[inline(always)]
    pub(crate) fn has_matrix(self) -> bool {
        matches!(self, Self::Matrix | Self::FieldAndMatrix)
    }
}

/// A differential equation. For closures, see [`Matrix`], [`Products`] and [`Field`].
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

    /// Not for use or override outside this crate.
    #[doc(hidden)]
    fn call_table(&mut self) -> CallTable<'_>
    where
        Self: Sized,
    {
        CallTable::of(self)
    }
}
