//! What is derived from a handle's exponents, and their checks.

use super::handle::{CSolver, between_steps, qrflow, set, when_idle};
use super::pointers::{self, Argument::Named};
use super::status::QRFLOW_TOO_FEW_COLUMNS;
use super::stepping::{require_system, starting_state};
use super::{Answer, Failure};
use crate::{Bound, Error, kaplan_yorke_dimension, positive_sum};
use libc::c_int;

/// # Safety
/// `out` is null or writable.
unsafe fn write_bound(
    solver: &CSolver,
    derive: fn(&[f64], usize) -> Bound,
    name: &'static str,
    out: *mut f64,
) -> Answer {
    let (n, p) = solver.shape();
    let bound =
        derive(&solver.exponents()?, if solver.system().delayed.is_some() { usize::MAX } else { n - solver.modes() });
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
            let outcome = solver.check_jacobian(t, y);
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

/// Compares the tangent flow, over up to a few hundred steps ahead, with orbits that start nearby. It also looks for a
/// growing mode that the columns lack, and scans the time since the start for brief pulses. The handle is left as it was,
/// but for its counts of calls, and the observer is not called.
///
/// The status is 0 if they agree, 10 if a given Jacobian is at fault, and otherwise 13, with a message that says
/// what to supply. With those three, `*discrepancy` gets their relative difference; it may be NULL. A gap counts
/// by what it does to the exponents. A linear system has no orbits, and gets only the other two checks. If no step
/// can be taken ahead, the status is that of the step.
// Fortran: discrepancy?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_verify(s: *mut qrflow, discrepancy: *mut f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            require_system(solver)?;
            let mut found = 0.0;
            let outcome = solver.verify_into(&mut found);
            if let Ok(()) | Err(Error::BadJacobian(_) | Error::Unverified { .. }) = outcome {
                pointers::write_optional(discrepancy, &[found]);
            }
            Ok(outcome?)
        })
    }
}

/// Turns every check and repair of qrflow_find_spectrum off if `on` is 0, and otherwise on, as by default. That is for a tangent
/// that is approximate, or that differs from the field's on purpose. It is not kept in a checkpoint.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_verification(s: *mut qrflow, on: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { set(s, |solver| solver.set_verification(on != 0)) }
}

/// qrflow_spectrum with the handle's system and settings, such as a largest step: starts from the n
/// values of `y0` at t = 0, runs for `transient`, resets the averages and runs for `duration`. The
/// results are then read from the handle. The observer is not called.
///
/// After 5 or 10 the handle is as it was. After 1, 2, 3, 6 and 12 it is at the last accepted step of the new run,
/// and after 13 at its end.
// Fortran: y0(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_find_spectrum(s: *mut qrflow, y0: *const f64, transient: f64, duration: f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.find_spectrum(starting_state(solver, y0)?, transient, duration)?)) }
}
