//! Lyapunov exponents in one call, what is derived from them, and the Jacobian check.

use super::callbacks::{Callbacks, qrflow_field_fn, qrflow_matrix_fn};
use super::classic::{read_shape, read_tolerance, report};
use super::handle::{CSolver, between_steps, qrflow, when_idle};
use super::pointers::{self, Argument::Named, Argument::Numbered};
use super::status::QRFLOW_TOO_FEW_COLUMNS;
use super::stepping::starting_state;
use super::{Failure, Outcome, guard};
use crate::{
    Bound, Error, Field, FieldAndMatrix, Solver, System, check_jacobian, kaplan_yorke_dimension, positive_sum,
};
use libc::{c_int, c_void};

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
            let outcome = check_jacobian(&mut { *solver.system() }, t, y);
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
// Fortran: y0(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_find_spectrum(s: *mut qrflow, y0: *const f64, transient: f64, duration: f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.find_spectrum(starting_state(solver, y0)?, transient, duration)?)) }
}

/// The arguments of the one-call routines. `standard_errors` and `t` may be null.
struct Request {
    shape: (usize, usize),
    y: *mut f64,
    transient: f64,
    duration: f64,
    tolerance: f64,
    exponents: *mut f64,
    standard_errors: *mut f64,
    t: *mut f64,
}

impl Request {
    /// # Safety
    /// `y` has n entries, and the other pointers are as the header describes them.
    unsafe fn serve(self, system: impl System) -> Outcome {
        let mut solver = Solver::new(system, self.shape.0, self.shape.1)?;
        // SAFETY: the caller's promise. The start is copied, since a callback may use its memory.
        unsafe {
            let y0 = qrflow_kernels::memory::Buffer::copy_of(std::slice::from_raw_parts(self.y, self.shape.0))
                .map_err(Error::from)?;
            solver.set_tolerance(self.tolerance, self.tolerance)?;
            let outcome = solver.find_spectrum(&y0, self.transient, self.duration);
            match outcome {
                Ok(()) => {
                    let (exponents, errors) = (solver.exponents()?, solver.standard_errors()?);
                    pointers::write_optional(self.exponents, &exponents);
                    pointers::write_optional(self.standard_errors, &errors);
                }
                Err(
                    Error::TooMuchWork { .. }
                    | Error::StepTooSmall { .. }
                    | Error::Escaped { .. }
                    | Error::BriefPulse { .. }
                    | Error::Sliding { .. }
                    | Error::NotFinite { .. }
                    | Error::Stopped { .. },
                ) => {}
                Err(refusal) => return Err(refusal.into()),
            }
            pointers::write_optional(self.y, solver.state()?);
            pointers::write_optional(self.t, &[solver.time()?]);
            Ok(outcome?)
        }
    }
}

/// The `p` leading Lyapunov exponents of y' = f(t, y), a system of size `n`, in one call.
///
/// field            the right-hand side.
/// jacobian         its Jacobian, which is checked against it along the orbit; or NULL, for differences.
/// user             handed to both.
/// y                n values. In: the state at t = 0. Out: the last good state.
/// transient        the time, 0 or more, for which the state and a generic frame first run.
/// duration         the time after that, over which the exponents are averaged.
/// tolerance        from 1e-14 to 1; see qrflow_set_tolerance.
/// exponents        p values, written only on success.
/// standard_errors  likewise, or NULL; see qrflow_get_exponents.
/// t                gets the time of the last good state; or NULL.
///
/// There is no step limit, except that a run which is stiff or all but stalled returns 1.
// Fortran: jacobian?; standard_errors(*)?; t?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_spectrum(
    n: c_int,
    p: c_int,
    field: qrflow_field_fn,
    jacobian: qrflow_matrix_fn,
    user: *mut c_void,
    y: *mut f64,
    transient: f64,
    duration: f64,
    tolerance: f64,
    exponents: *mut f64,
    standard_errors: *mut f64,
    t: *mut f64,
) -> c_int {
    guard(|| {
        let shape = (Named("n").size(n, 1)?, Named("p").size(p, 1)?);
        Named("field").present(field)?;
        Named("y").non_null(y)?;
        Named("exponents").non_null(exponents)?;
        let request = Request { shape, y, transient, duration, tolerance, exponents, standard_errors, t };
        // SAFETY: the pointers are null or as the header describes them, and `y` is not null.
        unsafe { request.serve(Callbacks { field, matrix: jacobian, apply: None, user }) }
    })
}

/// GETF or GETDF of qrflyp: stores f(*t, y), or its *n by *n Jacobian, in `out`. `inarr` and `rearr`
/// are the caller's own.
// Fortran: t; inarr(*)
pub type qrflow_getf = Option<
    unsafe extern "C" fn(
        n: *const c_int,
        t: *const f64,
        y: *const f64,
        out: *mut f64,
        inarr: *mut c_int,
        rearr: *mut f64,
    ),
>;

/// qrflow_spectrum in the classic style.
///
///  1 getf    the right-hand side.
///  2 getdf   its Jacobian, filled as by qrflow_geta; not used if ijac is 0.
///  3 ijac    1 to use getdf, or 0 for differences.
///  4 n       the size of the system.
///  5 p       the number of exponents, from 1 to n.
///  6 y       n values. In: the state at t = 0. Out: the last good state.
///  7 times   3 values. In: the transient, then the duration. Out: the third is the time of y.
///  8 tol     from 1e-14 to 1.
///  9 expo    p exponents, written only on success.
/// 10 stderrs their p standard errors, likewise.
/// 11 inarr   handed to getf and getdf untouched; may be NULL.
/// 12 rearr   likewise.
/// 13 info    out: the status, or -k if argument k is invalid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflyp(
    getf: qrflow_getf,
    getdf: qrflow_getf,
    ijac: *const c_int,
    n: *const c_int,
    p: *const c_int,
    y: *mut f64,
    times: *mut f64,
    tol: *const f64,
    expo: *mut f64,
    stderrs: *mut f64,
    inarr: *mut c_int,
    rearr: *mut f64,
    info: *mut c_int,
) {
    // SAFETY: each pointer is checked for null before its use, and the caller vouches for its length.
    unsafe {
        report(Numbered(13, "INFO"), info, || {
            let getf = Numbered(1, "GETF").present(getf)?;
            let has_jacobian = Numbered(3, "IJAC").read_valid(ijac, |ijac| ijac == 0 || ijac == 1, "0 or 1")? == 1;
            let getdf = has_jacobian.then(|| Numbered(2, "GETDF").present(getdf)).transpose()?;
            let shape = read_shape(4, n, p)?;
            Numbered(6, "Y").finite(Numbered(6, "Y").present(pointers::slice(y, shape.0))?)?;
            let are_times = |[transient, duration]: [f64; 2]| {
                transient >= 0.0 && (transient + duration).is_finite() && transient + duration > transient
            };
            let allowed = "a finite transient, not negative, and a positive duration";
            let [transient, duration] = Numbered(7, "TIMES").read_valid(times.cast(), are_times, allowed)?;
            let tolerance = read_tolerance(8, tol)?;
            Numbered(9, "EXPO").non_null(expo)?;
            Numbered(10, "STDERRS").non_null(stderrs)?;
            let request = Request {
                shape,
                y,
                transient,
                duration,
                tolerance,
                exponents: expo,
                standard_errors: stderrs,
                t: times.add(2),
            };
            let size = shape.0 as c_int;
            let field = |t: f64, y: &[f64], dydt: &mut [f64]| {
                getf(&{ size }, &{ t }, y.as_ptr(), dydt.as_mut_ptr(), inarr, rearr)
            };
            match getdf {
                Some(getdf) => request.serve(FieldAndMatrix(field, |t, y, mut a| {
                    getdf(&{ size }, &{ t }, y.as_ptr(), a.as_mut_ptr(), inarr, rearr)
                })),
                None => request.serve(Field(field)),
            }
        })
    }
}

/// qrflyp, as Fortran 77 names it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflyp_(
    getf: qrflow_getf,
    getdf: qrflow_getf,
    ijac: *const c_int,
    n: *const c_int,
    p: *const c_int,
    y: *mut f64,
    times: *mut f64,
    tol: *const f64,
    expo: *mut f64,
    stderrs: *mut f64,
    inarr: *mut c_int,
    rearr: *mut f64,
    info: *mut c_int,
) {
    // SAFETY: the same contract.
    unsafe { qrflyp(getf, getdf, ijac, n, p, y, times, tol, expo, stderrs, inarr, rearr, info) }
}
