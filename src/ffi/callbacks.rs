//! A system made of C function pointers.

use super::events::{qrflow_event_fn, qrflow_reset_fn};
use super::schemes::DelayCallbacks;
use crate::model::{Meter, Model, Statements};
use crate::{DelaySystem, Direction, Form, SharedSystem, System};
use libc::{c_int, c_void};
use ndarray::{ArrayView2, ArrayViewMut2};
use std::ops::ControlFlow;

/// Stores A(t), or the Jacobian at (t, y), in the n by n matrix `a`. It must set every entry that
/// is ever non-zero, and not add to it, as `a` is not cleared between calls. `y` is NULL for a
/// linear system, and `user` is that of qrflow_new. A non-zero result stops the run.
// Fortran: a(n, n)
pub type qrflow_matrix_fn =
    Option<unsafe extern "C" fn(n: c_int, t: f64, y: *const f64, a: *mut f64, user: *mut c_void) -> c_int>;

/// Stores A x in `ax`, where both are n by k with no gap between columns. The rest is as for
/// qrflow_matrix_fn.
// Fortran: x(n, k); ax(n, k)
pub type qrflow_apply_fn = Option<
    unsafe extern "C" fn(
        n: c_int,
        k: c_int,
        t: f64,
        y: *const f64,
        x: *const f64,
        ax: *mut f64,
        user: *mut c_void,
    ) -> c_int,
>;

/// Stores the n values of f(t, y) in `dydt`. `user` and the result are as for qrflow_matrix_fn.
// Fortran: y(n); dydt(n)
pub type qrflow_field_fn =
    Option<unsafe extern "C" fn(n: c_int, t: f64, y: *const f64, dydt: *mut f64, user: *mut c_void) -> c_int>;

/// Replaces the `count` `values` by their sums over all ranks, as MPI_Allreduce does in place. `user`
/// and the result are as for qrflow_matrix_fn.
// Fortran: values(count)
pub type qrflow_sum_fn = Option<unsafe extern "C" fn(count: c_int, values: *mut f64, user: *mut c_void) -> c_int>;

/// Whoever fills this in vouches that the functions keep their contracts with `user`.
#[derive(Default)]
pub(super) struct Callbacks {
    pub field: qrflow_field_fn,
    /// At most one of `matrix` and `apply` is set.
    pub matrix: qrflow_matrix_fn,
    pub apply: qrflow_apply_fn,
    /// Set for a map.
    pub dt: Option<f64>,
    /// The first row and the sum, for a caller's own loop over ranks.
    pub ranks: Option<(u64, unsafe extern "C" fn(c_int, *mut f64, *mut c_void) -> c_int)>,
    pub directions: Vec<Direction>,
    pub cascades: Vec<bool>,
    pub g: qrflow_event_fn,
    pub reset: qrflow_reset_fn,
    pub diffusion: qrflow_field_fn,
    pub delayed: Option<DelayCallbacks>,
    pub user: *mut c_void,
}

impl Callbacks {
    pub fn none(user: *mut c_void) -> Self {
        Self { user, ..Self::default() }
    }
}

/// What the answer of a callback means. One that is missing stops the run.
pub(super) fn go_on(answer: Option<c_int>) -> ControlFlow<()> {
    if answer == Some(0) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
}

// SAFETY: only a team shares it, and whoever asks for threads promises that the field and the products allow that.
unsafe impl Sync for Callbacks {}

impl SharedSystem for Callbacks {
    fn shared_field(&self, t: f64, y: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
        let (n, dydt) = (y.len() as c_int, dydt[..y.len()].as_mut_ptr());
        // SAFETY: whoever filled this in vouched for it, and both vectors have n entries.
        go_on(self.field.map(|field| unsafe { field(n, t, y.as_ptr(), dydt, self.user) }))
    }

    fn shared_apply(&self, t: f64, y: &[f64], x: ArrayView2<f64>, mut ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        let (n, k, y) =
            (x.nrows() as c_int, x.ncols() as c_int, if y.is_empty() { std::ptr::null() } else { y.as_ptr() });
        // SAFETY: as above. A model's views are packed, and of one shape.
        go_on(self.apply.map(|apply| unsafe { apply(n, k, t, y, x.as_ptr(), ax.as_mut_ptr(), self.user) }))
    }
}

impl System for Callbacks {
    fn shared(&self) -> Option<&dyn SharedSystem> {
        Some(self)
    }

    fn form(&self) -> Form {
        match (self.field.is_some(), self.matrix.is_some(), self.apply.is_some()) {
            (true, true, _) => Form::FieldAndMatrix,
            (true, _, true) => Form::FieldAndProducts,
            (true, ..) => Form::Field,
            (false, true, _) => Form::Matrix,
            (false, _, true) => Form::Products,
            (false, ..) => Form::External,
        }
    }

    fn time_step(&self) -> Option<f64> {
        self.dt
    }

    fn first_row(&self) -> Option<u64> {
        self.ranks.map(|(first_row, _)| first_row)
    }

    fn sum(&mut self, values: &mut [f64]) -> ControlFlow<()> {
        // SAFETY: whoever filled this in vouched for it. The count is below n p, which fits an int.
        go_on(self.ranks.map(|(_, sum)| unsafe { sum(values.len() as c_int, values.as_mut_ptr(), self.user) }))
    }

    fn events(&self) -> &[Direction] {
        &self.directions
    }

    fn cascades(&self, event: usize) -> bool {
        self.cascades[event]
    }

    fn event_functions(&mut self, t: f64, y: &[f64], g: &mut [f64]) -> ControlFlow<()> {
        let (n, m) = (y.len() as c_int, g.len() as c_int);
        // SAFETY: whoever filled this in vouched for it, and the slices have the lengths that are passed.
        go_on(self.g.map(|function| unsafe { function(n, m, t, y.as_ptr(), g.as_mut_ptr(), self.user) }))
    }

    fn has_reset(&self) -> bool {
        self.reset.is_some()
    }

    fn reset(&mut self, event: usize, t: f64, y: &[f64], after: &mut [f64]) -> ControlFlow<()> {
        let (n, after) = (y.len() as c_int, after[..y.len()].as_mut_ptr());
        // SAFETY: as above.
        go_on(self.reset.map(|reset| unsafe { reset(n, event as c_int, t, y.as_ptr(), after, self.user) }))
    }

    fn diffusion(&mut self, t: f64, y: &[f64], mut g: ArrayViewMut2<f64>) -> ControlFlow<()> {
        // SAFETY: as above. The view is packed.
        go_on(
            self.diffusion
                .map(|function| unsafe { function(y.len() as c_int, t, y.as_ptr(), g.as_mut_ptr(), self.user) }),
        )
    }

    fn delayed(&mut self) -> Option<&mut dyn DelaySystem> {
        self.delayed.as_mut().map(|delayed| delayed as _)
    }

    fn model<'a>(&'a mut self, stated: &'a Statements, meter: &'a Meter) -> Model<'a> {
        // SAFETY: whoever filled this in vouched for it.
        unsafe { Model::of_c([self.field, self.matrix], self.apply, self.user, self, (stated, meter)) }
    }
}
