//! What is derived from a handle's exponents, and the Jacobian check.

use super::handle::{CSolver, between_steps, qrflow, when_idle};
use super::pointers::{self, Argument::Named};
use super::status::QRFLOW_TOO_FEW_COLUMNS;
use super::stepping::starting_state;
use super::{Failure, Outcome};
use crate::{Bound, Error, check_jacobian, kaplan_yorke_dimension, positive_sum};
use libc::c_int;

/// # Safety
/// `out` is null or writable.
unsafe fn write_bound(
    solver: &CSolver,
    derive: fn(&[f64], usize) -> Bound,
    name: &'static str,
    out: *mut f64,
) -> Outcome {
    let (n, p) = solver.shape();
    let bound = derive(&solver.exponents()?, n);
    let (Bound::Exact(value) | Bound::AtLeast(value)) = bound;
    // SAFETY: the caller's promise.
    unsafe { Named(name).write(out, &[value]) }?;
    match bound {
        Bound::Exact(_) => Ok(()),
        Bound::AtLeast(_) => Err(Failure::new(
            QRFLOW_TOO_FEW_COLUMNS,
            format_args!("p = {p} is too small to tell the {name}, which is at least {value}: add columns"),
        )),
    }
}

/// Stores the Kaplan-Yorke dimension of the current exponents in `*dimension`. If they do not yet
/// sum to less than zero, and p < n, the status is 11 and the value is a lower bound.
// Fortran: dimension
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_dimension(s: *const qrflow, dimension: *mut f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| write_bound(solver, kaplan_yorke_dimension, "dimension", dimension)) }
}

/// Stores the sum of the positive exponents in `*sum`. If none is negative, and p < n, the status
/// is 11 and the value is a lower bound.
// Fortran: sum
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_positive_sum(s: *const qrflow, sum: *mut f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| write_bound(solver, positive_sum, "sum", sum)) }
}

/// Compares the handle's matrix or products with differences of its field, at time `t` and the n
/// values of `y`, and at a point nearby. It needs no start. The status is 10 if they disagree.
///
/// With status 0 or 10, the worst entry goes to `*row` and `*column`, counted from 1; its relative
/// error, from 0 to 1, to `*error`; and 1 to `*transposed` if the transpose would have been right,
/// else 0. Each of the four may be NULL.
// Fortran: row?; column?; error?; transposed?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_check_jacobian(
    s: *mut qrflow,
    t: f64,
    y: *const f64,
    row: *mut c_int,
    column: *mut c_int,
    error: *mut f64,
    transposed: *mut c_int,
) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            let y = Named("y").present(pointers::slice(y, solver.shape().0))?;
            let outcome = check_jacobian(solver.system_aside().0, t, y);
            if let Ok(report) | Err(Error::BadJacobian(report)) = &outcome {
                pointers::write_optional(row, &[report.row as c_int + 1]);
                pointers::write_optional(column, &[report.column as c_int + 1]);
                pointers::write_optional(error, &[report.error]);
                pointers::write_optional(transposed, &[report.transposed.into()]);
            }
            Ok(outcome.map(drop)?)
        })
    }
}

/// qrflow_spectrum with the handle's system and settings, such as a largest step: starts from the n
/// values of `y0` at t = 0, runs for `transient`, resets the averages and runs for `duration`. The
/// results are then read from the handle. The observer is not called.
///
/// After 5 or 10 the handle is as it was. After 1, 2, 3, 6 and 12 it is at the last accepted step of the new run.
// Fortran: y0(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_find_spectrum(s: *mut qrflow, y0: *const f64, transient: f64, duration: f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.find_spectrum(starting_state(solver, y0)?, transient, duration)?)) }
}
