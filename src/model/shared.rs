//! A system that several threads may call at once.

use super::{Field, FieldAndProducts, Form, Products, System};
use ndarray::{ArrayView2, ArrayViewMut2};
use std::ops::ControlFlow::{self, Break, Continue};

/// The calls of a [`System`] that [`Solver::set_threads`](crate::Solver::set_threads) spreads. They must give the same bits as its own.
#[expect(unused_variables, reason = "the names document the defaults")]
pub trait SharedSystem: Sync {
    /// As [`System::field`].
    fn shared_field(&self, t: f64, y: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
        Break(())
    }

    /// As [`System::apply`].
    fn shared_apply(&self, t: f64, y: &[f64], x: ArrayView2<f64>, ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        Break(())
    }
}

/// A system of closures that threads may share.
pub struct Shared<S>(S);

impl<F: Fn(f64, &[f64], &mut [f64]) + Sync> Shared<Field<F>> {
    /// A [`Field`].
    pub fn field(field: F) -> Self {
        Self(Field(field))
    }

    /// A [`FieldAndProducts`].
    pub fn and_products<A>(self, products: A) -> Shared<FieldAndProducts<F, A>>
    where
        A: Fn(f64, &[f64], ArrayView2<f64>, ArrayViewMut2<f64>) + Sync,
    {
        Shared(FieldAndProducts(self.0.0, products))
    }
}

impl<A: Fn(f64, ArrayView2<f64>, ArrayViewMut2<f64>) + Sync> Shared<Products<A>> {
    /// The [`Products`] of a linear system.
    pub fn products(products: A) -> Self {
        Self(Products(products))
    }
}

impl<F: Fn(f64, &[f64], &mut [f64]) + Sync> SharedSystem for Field<F> {
    fn shared_field(&self, t: f64, y: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
        self.0(t, y, dydt);
        Continue(())
    }
}

impl<A: Fn(f64, ArrayView2<f64>, ArrayViewMut2<f64>) + Sync> SharedSystem for Products<A> {
    fn shared_apply(&self, t: f64, _: &[f64], x: ArrayView2<f64>, ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        self.0(t, x, ax);
        Continue(())
    }
}

impl<F, A> SharedSystem for FieldAndProducts<F, A>
where
    F: Fn(f64, &[f64], &mut [f64]) + Sync,
    A: Fn(f64, &[f64], ArrayView2<f64>, ArrayViewMut2<f64>) + Sync,
{
    fn shared_field(&self, t: f64, y: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
        self.0(t, y, dydt);
        Continue(())
    }

    fn shared_apply(&self, t: f64, y: &[f64], x: ArrayView2<f64>, ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        self.1(t, y, x, ax);
        Continue(())
    }
}

impl<S: System + SharedSystem> System for Shared<S> {
    fn form(&self) -> Form {
        self.0.form()
    }

    fn field(&mut self, t: f64, y: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
        self.0.field(t, y, dydt)
    }

    fn apply(&mut self, t: f64, y: &[f64], x: ArrayView2<f64>, ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        self.0.apply(t, y, x, ax)
    }

    fn shared(&self) -> Option<&dyn SharedSystem> {
        Some(&self.0)
    }
}

/// One worker's view of a shared system, which has this form.
#[derive(Clone, Copy)]
pub struct OnLoan<'a>(pub &'a dyn SharedSystem, pub Form);

impl System for OnLoan<'_> {
    fn form(&self) -> Form {
        self.1
    }

    fn field(&mut self, t: f64, y: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
        self.0.shared_field(t, y, dydt)
    }

    fn apply(&mut self, t: f64, y: &[f64], x: ArrayView2<f64>, ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        self.0.shared_apply(t, y, x, ax)
    }
}
