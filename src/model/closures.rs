//! Systems made of closures, which cannot stop the run.

use super::{Direction, Form, SharedSystem, System};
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

/// The form and the derivatives of the system that is wrapped, and any other methods that are listed.
macro_rules! of_inner_system {
    ($($query:ident -> $answer:ty),*) => {
        $(fn $query(&self) -> $answer {
            self.0.$query()
        })*

        fn form(&self) -> Form {
            self.0.form()
        }

        fn shared(&self) -> Option<&dyn SharedSystem> {
            self.0.shared()
        }

        fn field(&mut self, t: f64, y: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
            self.0.field(t, y, dydt)
        }

        fn matrix(&mut self, t: f64, y: &[f64], a: ArrayViewMut2<f64>) -> ControlFlow<()> {
            self.0.matrix(t, y, a)
        }

        fn apply(&mut self, t: f64, y: &[f64], x: ArrayView2<f64>, ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
            self.0.apply(t, y, x, ax)
        }
    };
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
    // A run refuses the events, which is better than leaving them out.
    of_inner_system!(events -> &[Direction]);

    fn time_step(&self) -> Option<f64> {
        Some(self.1)
    }
}

/// A field with events: their directions, and a closure `|t, y, g|` as for [`System::event_functions`].
pub struct Events<S, D: AsRef<[Direction]>, G: FnMut(f64, &[f64], &mut [f64])>(pub S, pub D, pub G);

/// A system with [`Events`], and a closure `|event, t, y, after|` as for [`System::reset`].
///
/// ```
/// use qrflow::{Direction::Rising, Events, Field, Resets};
///
/// // A leaky integrate-and-fire neuron fires periodically, so its one exponent is 0.
/// let leak = Field(|_, v, dvdt| dvdt[0] = 1.5 - v[0]);
/// let neuron = Resets(Events(leak, [Rising], |_, v, g| g[0] = v[0] - 1.0), |_, _, _, after| after[0] = 0.0);
/// let found = qrflow::spectrum(neuron, &[0.5], 1, 0.0, 100.0 * 3f64.ln(), 1e-8)?;
/// assert!(found.exponents[0].abs() < 1e-7);
/// # Ok::<(), qrflow::Error>(())
/// ```
pub struct Resets<S, R: FnMut(usize, f64, &[f64], &mut [f64])>(pub S, pub R);

impl<S: System, D: AsRef<[Direction]>, G: FnMut(f64, &[f64], &mut [f64])> System for Events<S, D, G> {
    of_inner_system!(time_step -> Option<f64>, has_reset -> bool);

    fn events(&self) -> &[Direction] {
        self.1.as_ref()
    }

    fn event_functions(&mut self, t: f64, y: &[f64], g: &mut [f64]) -> ControlFlow<()> {
        self.2(t, y, g);
        Continue(())
    }

    fn reset(&mut self, event: usize, t: f64, y: &[f64], after: &mut [f64]) -> ControlFlow<()> {
        self.0.reset(event, t, y, after)
    }
}

impl<S: System, R: FnMut(usize, f64, &[f64], &mut [f64])> System for Resets<S, R> {
    of_inner_system!(time_step -> Option<f64>, events -> &[Direction]);

    fn event_functions(&mut self, t: f64, y: &[f64], g: &mut [f64]) -> ControlFlow<()> {
        self.0.event_functions(t, y, g)
    }

    fn cascades(&self, event: usize) -> bool {
        self.0.cascades(event)
    }

    fn has_reset(&self) -> bool {
        true
    }

    fn reset(&mut self, event: usize, t: f64, y: &[f64], after: &mut [f64]) -> ControlFlow<()> {
        self.1(event, t, y, after);
        Continue(())
    }
}

/// A system with [`Resets`], and a closure `|event|` as for [`System::cascades`].
pub struct Cascades<S, C: Fn(usize) -> bool>(pub S, pub C);

impl<S: System, C: Fn(usize) -> bool> System for Cascades<S, C> {
    of_inner_system!(time_step -> Option<f64>, events -> &[Direction], has_reset -> bool);

    fn cascades(&self, event: usize) -> bool {
        self.1(event)
    }

    fn event_functions(&mut self, t: f64, y: &[f64], g: &mut [f64]) -> ControlFlow<()> {
        self.0.event_functions(t, y, g)
    }

    fn reset(&mut self, event: usize, t: f64, y: &[f64], after: &mut [f64]) -> ControlFlow<()> {
        self.0.reset(event, t, y, after)
    }
}

/// A field, with any events, and a closure `|t, y, g|` as for [`System::diffusion`]. It must be the outermost wrapper.
pub struct Diffusion<S, G: FnMut(f64, &[f64], ArrayViewMut2<f64>)>(pub S, pub G);

impl<S: System, G: FnMut(f64, &[f64], ArrayViewMut2<f64>)> System for Diffusion<S, G> {
    of_inner_system!(time_step -> Option<f64>, events -> &[Direction], has_reset -> bool);

    fn cascades(&self, event: usize) -> bool {
        self.0.cascades(event)
    }

    fn event_functions(&mut self, t: f64, y: &[f64], g: &mut [f64]) -> ControlFlow<()> {
        self.0.event_functions(t, y, g)
    }

    fn reset(&mut self, event: usize, t: f64, y: &[f64], after: &mut [f64]) -> ControlFlow<()> {
        self.0.reset(event, t, y, after)
    }

    fn diffusion(&mut self, t: f64, y: &[f64], g: ArrayViewMut2<f64>) -> ControlFlow<()> {
        self.1(t, y, g);
        Continue(())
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
