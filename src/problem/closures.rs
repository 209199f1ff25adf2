//! Systems made of closures, which cannot stop the run.

use super::{Form, System};
use ndarray::{ArrayView2, ArrayViewMut2};
use std::ops::ControlFlow::{self, Continue};

/// X′ = A(t)X from a closure `|t, a|` that fills A, as [`System::matrix`] does.
pub struct Matrix<A: FnMut(f64, ArrayViewMut2<f64>)>(pub A);

/// X′ = A(t)X from a closure `|t, x, ax|` that stores A(t)·x.
pub struct Products<A: FnMut(f64, ArrayView2<f64>, ArrayViewMut2<f64>)>(pub A);

/// y′ = f(t, y) from a closure `|t, y, dydt|`. The Jacobian is differenced.
pub struct Field<F: FnMut(f64, &[f64], &mut [f64])>(pub F);

/// A [`Field`], and a closure `|t, y, a|` that fills its Jacobian.
pub struct FieldAndMatrix<F, A>(pub F, pub A)
where
    F: FnMut(f64, &[f64], &mut [f64]),
    A: FnMut(f64, &[f64], ArrayViewMut2<f64>);

/// A [`Field`], and a closure `|t, y, x, ax|` that multiplies by its Jacobian.
pub struct FieldAndProducts<F, A>(pub F, pub A)
where
    F: FnMut(f64, &[f64], &mut [f64]),
    A: FnMut(f64, &[f64], ArrayView2<f64>, ArrayViewMut2<f64>);

impl<A: FnMut(f64, ArrayViewMut2<f64>)> System for Matrix<A> {
    fn form(&self) -> Form {
        Form::Matrix
    }

    fn matrix(&mut self, t: f64, _: &[f64], a: ArrayViewMut2<f64>) -> ControlFlow<()> {
        self.0(t, a);
        Continue(())
    }
}

impl<A: FnMut(f64, ArrayView2<f64>, ArrayViewMut2<f64>)> System for Products<A> {
    fn form(&self) -> Form {
        Form::Products
    }

    fn apply(&mut self, t: f64, _: &[f64], x: ArrayView2<f64>, ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        self.0(t, x, ax);
        Continue(())
    }
}

/// The form, and the field from the first closure.
macro_rules! with_field {
    ($form:ident) => {
        fn form(&self) -> Form {
            Form::$form
        }

        fn field(&mut self, t: f64, y: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
            self.0(t, y, dydt);
            Continue(())
        }
    };
}

impl<F: FnMut(f64, &[f64], &mut [f64])> System for Field<F> {
    with_field!(Field);
}

impl<F: FnMut(f64, &[f64], &mut [f64]), A: FnMut(f64, &[f64], ArrayViewMut2<f64>)> System for FieldAndMatrix<F, A> {
    with_field!(FieldAndMatrix);

    fn matrix(&mut self, t: f64, y: &[f64], a: ArrayViewMut2<f64>) -> ControlFlow<()> {
        self.1(t, y, a);
        Continue(())
    }
}

impl<F, A> System for FieldAndProducts<F, A>
where
    F: FnMut(f64, &[f64], &mut [f64]),
    A: FnMut(f64, &[f64], ArrayView2<f64>, ArrayViewMut2<f64>),
{
    with_field!(FieldAndProducts);

    fn apply(&mut self, t: f64, y: &[f64], x: ArrayView2<f64>, ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        self.1(t, y, x, ax);
        Continue(())
    }
}

/// A system taken as a map with the step dt: see [`System::time_step`].
///
/// ```
/// let logistic = qrflow::Map(qrflow::Field(|_, y, next| next[0] = 4.0 * y[0] * (1.0 - y[0])), 1.0);
/// let found = qrflow::spectrum(logistic, &[0.3], 1, 100.0, 1e5, 1e-8)?;
/// assert!((found.exponents[0] - 2f64.ln()).abs() < 1e-3);
/// # Ok::<(), qrflow::Error>(())
/// ```
pub struct Map<S>(pub S, pub f64);

impl<S: System> System for Map<S> {
    fn form(&self) -> Form {
        self.0.form()
    }

    fn field(&mut self, t: f64, y: &[f64], next: &mut [f64]) -> ControlFlow<()> {
        self.0.field(t, y, next)
    }

    fn matrix(&mut self, t: f64, y: &[f64], a: ArrayViewMut2<f64>) -> ControlFlow<()> {
        self.0.matrix(t, y, a)
    }

    fn apply(&mut self, t: f64, y: &[f64], x: ArrayView2<f64>, ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        self.0.apply(t, y, x, ax)
    }

    fn time_step(&self) -> Option<f64> {
        Some(self.1)
    }
}

/// No system: the caller evolves X, and calls [`start_external`](crate::Solver::start_external) and
/// [`push`](crate::Solver::push).
pub struct External;

impl System for External {
    fn form(&self) -> Form {
        Form::External
    }
}

/// [`External`] over ranks: this rank's first row, and a closure that sums over all ranks in place.
pub struct Distributed<F: FnMut(&mut [f64])>(pub u64, pub F);

impl<F: FnMut(&mut [f64])> System for Distributed<F> {
    fn form(&self) -> Form {
        Form::External
    }

    fn first_row(&self) -> Option<u64> {
        Some(self.0)
    }

    fn sum(&mut self, values: &mut [f64]) -> ControlFlow<()> {
        self.1(values);
        Continue(())
    }
}
