//! A complex linear system, presented as a real one of twice the order.
//!
//! Real and imaginary parts alternate down a column, and each column x is followed by ix. The real QR of that matrix is then
//! the complex QR of X, with a positive diagonal in R.

use super::{
    CONTIGUOUS, Called, Capabilities, Direction, Form, Meter, Model, Statements, System, queries_of_given,
    to_control_flow,
};
use crate::numbers::{largest, largest_gap, times_i};
use ndarray::{ArrayView2, ArrayViewMut2};
use num_complex::Complex64;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use std::ops::ControlFlow;

/// A column that is i times the one before, to this share of its size, needs no product of its own. Rounding leaves about
/// a hundredth of this between the two.
const TWINS: f64 = 1e-13;

/// X′ = A(t)X for a complex A. For closures, see [`ComplexMatrix`] and [`ComplexProducts`].
///
/// Each method is as its namesake of [`System`] is for a linear system.
#[expect(unused_variables, reason = "the names document the defaults")]
pub trait ComplexSystem {
    /// Whether A is given by [`apply`](Self::apply), and not by [`matrix`](Self::matrix).
    fn has_products(&self) -> bool {
        false
    }

    /// Stores A(t) in `a`.
    fn matrix(&mut self, t: f64, a: ArrayViewMut2<Complex64>) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    /// Stores A(t)·x in `ax`.
    fn apply(&mut self, t: f64, x: ArrayView2<Complex64>, ax: ArrayViewMut2<Complex64>) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    /// For X(t + dt) = A(t)X, the step dt.
    fn time_step(&self) -> Option<f64> {
        None
    }
}

/// A complex system from a closure `|t, a|` that fills A.
pub struct ComplexMatrix<A: FnMut(f64, ArrayViewMut2<Complex64>)>(pub A);

/// A complex system from a closure `|t, x, ax|` that stores A(t)·x.
pub struct ComplexProducts<A: FnMut(f64, ArrayView2<Complex64>, ArrayViewMut2<Complex64>)>(pub A);

impl<A: FnMut(f64, ArrayViewMut2<Complex64>)> ComplexSystem for ComplexMatrix<A> {
    fn matrix(&mut self, t: f64, a: ArrayViewMut2<Complex64>) -> ControlFlow<()> {
        self.0(t, a);
        ControlFlow::Continue(())
    }
}

impl<A: FnMut(f64, ArrayView2<Complex64>, ArrayViewMut2<Complex64>)> ComplexSystem for ComplexProducts<A> {
    fn has_products(&self) -> bool {
        true
    }

    fn apply(&mut self, t: f64, x: ArrayView2<Complex64>, ax: ArrayViewMut2<Complex64>) -> ControlFlow<()> {
        self.0(t, x, ax);
        ControlFlow::Continue(())
    }
}

/// A [`ComplexSystem`] as a [`ComplexSolver`](crate::ComplexSolver) holds it. Only that can make one.
pub struct Complex<S>(pub(crate) S);

impl<S> Complex<S> {
    /// The system.
    pub fn get(&self) -> &S {
        &self.0
    }

    /// The system, whose parameters may be changed between calls.
    pub fn get_mut(&mut self) -> &mut S {
        &mut self.0
    }
}

impl<S: ComplexSystem> System for Complex<S> {
    fn form(&self) -> Form {
        if self.0.has_products() { Form::Products } else { Form::Matrix }
    }

    fn time_step(&self) -> Option<f64> {
        self.0.time_step()
    }

    fn model<'a>(&'a mut self, stated: &'a Statements, meter: &'a Meter) -> Model<'a> {
        Model::of_complex(self, stated, meter)
    }
}

pub struct RealForm<S> {
    pub given: S,
    /// The reals in a number. With 1 the given system is called as it is.
    pub parts: usize,
    /// The complex A, or some complex columns and their products.
    matrix: Buffer,
    columns: [Buffer; 2],
}

impl<S: System> RealForm<S> {
    pub fn new(given: S, parts: usize) -> Self {
        Self { given, parts, matrix: Buffer::default(), columns: Default::default() }
    }

    /// Makes room for the callbacks that the system has now, with `n` complex rows and `p` columns.
    pub fn prepare(&mut self, n: usize, p: usize) -> Result<(), OutOfMemory> {
        let (offers, [x, ax]) = (Capabilities::of(&self.given), &mut self.columns);
        match self.parts {
            1 => Ok(()),
            _ if offers.matrix => self.matrix.lengthen(2 * n * n),
            _ => x.lengthen(4 * n * p).and_then(|()| ax.lengthen(4 * n * p)),
        }
    }

    /// Another callback may leave other entries unwritten.
    pub fn clear_matrix(&mut self) {
        self.matrix.fill(0.0);
    }

    /// The products of columns with `rows` reals, which fit the buffers.
    fn multiply(&mut self, t: f64, rows: usize, x: &[f64], ax: &mut [f64]) -> Called {
        let (meter, [own, products]) = (Meter::default(), &mut self.columns);
        // Until the products are known, a column of `ax` is 0 for a twin and 1 otherwise.
        let mut count = 0;
        for (j, (column, mark)) in x.chunks_exact(rows).zip(ax.chunks_exact_mut(rows)).enumerate() {
            let place = &mut own[count * rows..][..rows];
            let is_twin = j % 2 == 1 && {
                times_i(&x[(j - 1) * rows..], place);
                largest_gap(place, column) <= TWINS * largest(column)
            };
            place.copy_from_slice(column);
            (mark[0], count) = (f64::from(!is_twin), count + usize::from(!is_twin));
        }
        self.given.model(Statements::NONE, &meter).complex_apply(t, (rows / 2, count), own, products)?;
        let mut taken = 0;
        for column in ax.chunks_exact_mut(rows) {
            if column[0] == 0.0 {
                times_i(&products[(taken - 1) * rows..], column);
            } else {
                column.copy_from_slice(&products[taken * rows..][..rows]);
                taken += 1;
            }
        }
        Ok(())
    }
}

impl<S: System> System for RealForm<S> {
    queries_of_given!();

    fn matrix(&mut self, t: f64, _: &[f64], mut a: ArrayViewMut2<f64>) -> ControlFlow<()> {
        let (rows, meter) = (a.nrows(), Meter::default());
        let mut given = self.given.model(Statements::NONE, &meter);
        to_control_flow(given.complex_matrix(t, rows / 2, &mut self.matrix))?;
        let pairs = a.as_slice_memory_order_mut().expect(CONTIGUOUS).chunks_exact_mut(2 * rows);
        for (pair, column) in pairs.zip(self.matrix.chunks_exact(rows)) {
            let (own, twin) = pair.split_at_mut(rows);
            own.copy_from_slice(column);
            times_i(column, twin);
        }
        ControlFlow::Continue(())
    }

    fn apply(&mut self, t: f64, _: &[f64], x: ArrayView2<f64>, mut ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        let (rows, part) = (x.nrows(), self.columns[0].len());
        let (x, ax) = (x.as_slice_memory_order().expect(CONTIGUOUS), ax.as_slice_memory_order_mut().expect(CONTIGUOUS));
        to_control_flow(x.chunks(part).zip(ax.chunks_mut(part)).try_for_each(|(x, ax)| self.multiply(t, rows, x, ax)))
    }

    fn model<'a>(&'a mut self, stated: &'a Statements, meter: &'a Meter) -> Model<'a> {
        if self.parts == 1 { self.given.model(stated, meter) } else { Model::of(self, stated, meter) }
    }
}
