//! Lyapunov exponents in one call, for C and for Fortran 77.

use super::callbacks::{Callbacks, qrflow_field_fn, qrflow_matrix_fn};
use super::classic::{read_shape, read_tolerance, report};
use super::pointers::{self, Argument::Named, Argument::Numbered};
use super::{Answer, guard};
use crate::{Error, Solver};
use libc::{c_int, c_void};

/// The arguments of the one-call routines. `standard_errors` and `t` may be null.
pub(super) struct OneCall {
    pub shape: (usize, usize),
    pub y: *mut f64,
    pub transient: f64,
    pub duration: f64,
    /// A map has none.
    pub tolerance: Option<f64>,
    pub exponents: *mut f64,
    pub standard_errors: *mut f64,
    pub t: *mut f64,
}

impl OneCall {
    /// # Safety
    /// `y` has n entries, and the other pointers are as the header describes them.
    unsafe fn serve(self, system: Callbacks) -> Answer {
        Named("y").non_null(self.y)?;
        let solver = Solver::new(system, self.shape.0, self.shape.1)?;
        // SAFETY: the caller's promise.
        unsafe { self.serve_with(solver) }
    }

    /// # Safety
    /// The same, but `y` is null for a delay equation.
    pub unsafe fn serve_with(self, mut solver: Solver<Callbacks>) -> Answer {
        Named("exponents").non_null(self.exponents)?;
        // SAFETY: the caller's promise. The start is copied, since a callback may use its memory.
        unsafe {
            let y0 = qrflow_kernels::memory::Buffer::copy_of(pointers::slice(self.y, self.shape.0).unwrap_or_default())
                .map_err(Error::from)?;
            self.tolerance.map_or(Ok(()), |tolerance| solver.set_tolerance(tolerance, tolerance))?;
            let outcome = solver.find_spectrum(&y0, self.transient, self.duration);
            match &outcome {
                Ok(()) | Err(Error::Unverified { .. }) => {
                    let (exponents, errors) = (solver.exponents()?, solver.standard_errors()?);
                    pointers::write_optional(self.exponents, &exponents);
                    pointers::write_optional(self.standard_errors, &errors);
                }
                Err(error) if error.is_refusal() || solver.time().is_err() => return Ok(outcome?),
                Err(_) => {}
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
/// jacobian         its Jacobian; or NULL, for differences.
/// user             handed to both.
/// y                n values. In: the state at t = 0. Out: the last good state.
/// transient        the time, 0 or more, for which the state and a generic frame first run.
/// duration         the time after that, over which the exponents are averaged.
/// tolerance        from 1e-14 to 1; see qrflow_set_tolerance.
/// exponents        p values, written only with status 0 or 13.
/// standard_errors  likewise, or NULL; see qrflow_get_exponents.
/// t                gets the time of the last good state; or NULL.
///
/// There is no step limit, except that a run which is all but stalled, returns 1. So does a stiff one
/// that is too large and dense for an implicit method, as soon as it is seen to need ten million steps.
/// After 1, 2, 3, 6, 12 and 13, `y` and `t` are written.
///
/// The run is verified along its way, as by qrflow_verify, and may be made again from the start with more care.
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
        let request =
            OneCall { shape, y, transient, duration, tolerance: Some(tolerance), exponents, standard_errors, t };
        // SAFETY: the pointers are null or as the header describes them.
        unsafe { request.serve(Callbacks { field, matrix: jacobian, ..Callbacks::none(user) }) }
    })
}

/// qrflow_spectrum for a `map` with the step `dt`, as in qrflow_set_map. `jacobian` is its derivative,
/// or NULL. The transient and the duration are times, so with dt = 1 they count iterations.
// Fortran: jacobian?; standard_errors(*)?; t?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_map_spectrum(
    n: c_int,
    p: c_int,
    map: qrflow_field_fn,
    jacobian: qrflow_matrix_fn,
    user: *mut c_void,
    y: *mut f64,
    transient: f64,
    duration: f64,
    dt: f64,
    exponents: *mut f64,
    standard_errors: *mut f64,
    t: *mut f64,
) -> c_int {
    guard(|| {
        let shape = (Named("n").size(n, 1)?, Named("p").size(p, 1)?);
        Named("map").present(map)?;
        let request = OneCall { shape, y, transient, duration, tolerance: None, exponents, standard_errors, t };
        // SAFETY: the pointers are null or as the header describes them.
        unsafe { request.serve(Callbacks { field: map, matrix: jacobian, dt: Some(dt), ..Callbacks::none(user) }) }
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

/// The routines of a Fortran 77 caller, with what they are always given.
struct Routines {
    routines: [qrflow_getf; 2],
    inarr: *mut c_int,
    rearr: *mut f64,
}

/// # Safety
/// `user` addresses [`Routines`] that keep their contracts.
unsafe extern "C" fn call_routine<const WHICH: usize>(
    n: c_int,
    t: f64,
    y: *const f64,
    out: *mut f64,
    user: *mut c_void,
) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        let Routines { routines, inarr, rearr } = *user.cast();
        routines[WHICH].map_or(1, |routine| {
            routine(&{ n }, &{ t }, y, out, inarr, rearr);
            0
        })
    }
}

/// The one-call forms of Fortran 77, whose entry points tools/build-script/codes.rs writes.
///
/// # Safety
/// The contract of qrflyp.
#[expect(clippy::too_many_arguments, reason = "they are the caller's")]
pub(super) unsafe fn serve_classic(
    is_map: bool,
    getf: qrflow_getf,
    getdf: qrflow_getf,
    ijac: *const c_int,
    n: *const c_int,
    p: *const c_int,
    y: *mut f64,
    times: *mut f64,
    tol: *const f64,
    exponents: *mut f64,
    standard_errors: *mut f64,
    inarr: *mut c_int,
    rearr: *mut f64,
    info: *mut c_int,
) {
    // SAFETY: each pointer is checked for null before its use, and the caller vouches for its length.
    unsafe {
        report(Numbered(13, "INFO"), info, || {
            Numbered(1, "GETF").present(getf)?;
            let has_jacobian = Numbered(3, "IJAC").read_valid(ijac, |ijac| ijac == 0 || ijac == 1, "0 or 1")? == 1;
            has_jacobian.then(|| Numbered(2, "GETDF").present(getdf)).transpose()?;
            let shape = read_shape(4, n, p)?;
            Numbered(6, "Y").finite(Numbered(6, "Y").present(pointers::slice(y, shape.0))?)?;
            let are_times = |[transient, duration]: [f64; 2]| {
                transient >= 0.0 && (transient + duration).is_finite() && transient + duration > transient
            };
            let allowed = "a finite transient, not negative, and a positive duration";
            let [transient, duration] = Numbered(7, "TIMES").read_valid(times.cast(), are_times, allowed)?;
            let read_dt = || Numbered(8, "DT").read_valid(tol, |dt| dt.is_finite() && dt > 0.0, "finite and positive");
            let (tolerance, dt) = if is_map { (None, Some(read_dt()?)) } else { (Some(read_tolerance(8, tol)?), None) };
            Numbered(9, "EXPO").non_null(exponents)?;
            Numbered(10, "STDERRS").non_null(standard_errors)?;
            let mut routines = Routines { routines: [getf, getdf], inarr, rearr };
            let matrix: qrflow_matrix_fn = if has_jacobian { Some(call_routine::<1>) } else { None };
            let system =
                Callbacks { field: Some(call_routine::<0>), matrix, dt, ..Callbacks::none((&raw mut routines).cast()) };
            OneCall { shape, y, transient, duration, tolerance, exponents, standard_errors, t: times.add(2) }
                .serve(system)
        })
    }
}
