//! A system made of C function pointers.

use crate::problem::CallTable;
use crate::{Form, System};
use libc::{c_int, c_void};

/// Stores A(t), or the Jacobian at (t, y), in the n by n matrix `a`. It must set every entry that
/// is ever non-zero. `y` is NULL for a linear system, and `user` is that of qrflow_new. A non-zero
/// result stops the run.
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

/// Whoever fills this in vouches that the functions keep their contracts with `user`.
#[derive(Clone, Copy)]
pub(super) struct Callbacks {
    pub field: qrflow_field_fn,
    /// At most one of `matrix` and `apply` is set.
    pub matrix: qrflow_matrix_fn,
    pub apply: qrflow_apply_fn,
    pub user: *mut c_void,
}

impl Callbacks {
    pub fn none(user: *mut c_void) -> Self {
        Self { field: None, matrix: None, apply: None, user }
    }

    pub fn is_empty(&self) -> bool {
        self.field.is_none() && self.matrix.is_none() && self.apply.is_none()
    }
}

impl System for Callbacks {
    fn form(&self) -> Form {
        match (self.field.is_some(), self.matrix.is_some(), self.apply.is_some()) {
            (true, true, _) => Form::FieldAndMatrix,
            (true, _, true) => Form::FieldAndProducts,
            (true, ..) => Form::Field,
            (false, true, _) => Form::Matrix,
            (false, ..) => Form::Products,
        }
    }

    fn call_table(&mut self) -> CallTable<'_> {
        // SAFETY: whoever filled this in vouched for it.
        unsafe { CallTable::of_c([self.field, self.matrix], self.apply, self.user) }
    }
}
