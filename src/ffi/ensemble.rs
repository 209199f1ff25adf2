//! Spectra, or finite-time exponents, for many members in one call.

use super::pointers::{self, Argument::Named};
use super::status::QRFLOW_OK;
use super::{Answer, Failure, guard};
use crate::{BatchSystem, Members, Points, ensemble, finite_time};
use libc::{c_int, c_void};
use ndarray::{ArrayView2, ShapeBuilder};
use std::ops::ControlFlow;

/// Evaluates a field, a map or a Jacobian at `m` points, with the point as the fastest index: in
/// Fortran t(m), y(m,n), the parameters c(m,k), and out(m,n) or out(m,n,n). The library chooses m,
/// which is at least 1 and changes from call to call. Entries of a Jacobian that are never written
/// are zero. A non-zero result stops the run.
// Fortran: t(m); y(m, n); c(m, *); out(m, n, *)
pub type qrflow_batch_fn = Option<
    unsafe extern "C" fn(
        n: c_int,
        m: c_int,
        t: *const f64,
        y: *const f64,
        c: *const f64,
        out: *mut f64,
        user: *mut c_void,
    ) -> c_int,
>;

/// Whoever fills this in vouches that the functions keep their contracts with `user`.
struct BatchCallbacks {
    n: c_int,
    field: qrflow_batch_fn,
    jacobian: qrflow_batch_fn,
    dt: f64,
    user: *mut c_void,
}

impl BatchCallbacks {
    fn call(&self, function: qrflow_batch_fn, Points { t, y, c }: &Points, out: &mut [f64]) -> ControlFlow<()> {
        // SAFETY: the slices have the sizes that the function is promised.
        let status = function.map(|function| unsafe {
            function(self.n, t.len() as c_int, t.as_ptr(), y.as_ptr(), c.as_ptr(), out.as_mut_ptr(), self.user)
        });
        super::callbacks::go_on(status)
    }
}

impl BatchSystem for BatchCallbacks {
    fn field(&mut self, at: &Points, out: &mut [f64]) -> ControlFlow<()> {
        self.call(self.field, at, out)
    }

    fn has_jacobian(&self) -> bool {
        self.jacobian.is_some()
    }

    fn jacobian(&mut self, at: &Points, out: &mut [f64]) -> ControlFlow<()> {
        self.call(self.jacobian, at, out)
    }

    fn time_step(&self) -> Option<f64> {
        (self.dt != 0.0).then_some(self.dt)
    }
}

/// qrflow_spectrum for many `members`, each with `k` parameters, several times as fast for small systems.
/// Each array has a column for each member, and no member's result depends on another.
///
/// jacobian         or NULL, for differences.
/// dt               0 for a flow, or the step of a map, which ignores `tolerance`.
/// parameters       k by members; NULL will do if k is 0.
/// y                n by members. In: the states at t = 0. Out: the last good states.
/// exponents        p by members, and NaN for a member that has failed, unless its status is 13.
/// standard_errors  likewise, or NULL.
/// statuses         one for each member. qrflow_last_error has the message of the last that failed.
///
/// A member that fails does not fail the call; one whose start is not finite gets status 7. A callback
/// that stops the call gives status 6, to the call and to each unfinished member. After any other
/// failure of the call, nothing is written, not even `statuses`.
// Fortran: jacobian?; parameters(*)?; standard_errors(*)?; statuses(*)
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_ensemble(
    n: c_int,
    p: c_int,
    members: c_int,
    k: c_int,
    field: qrflow_batch_fn,
    jacobian: qrflow_batch_fn,
    user: *mut c_void,
    dt: f64,
    parameters: *const f64,
    y: *mut f64,
    transient: f64,
    duration: f64,
    tolerance: f64,
    exponents: *mut f64,
    standard_errors: *mut f64,
    statuses: *mut c_int,
) -> c_int {
    guard(|| {
        Named("dt").check(dt, dt >= 0.0 && dt.is_finite(), "0 for a flow, or finite and positive")?;
        Named("field").present(field)?;
        // SAFETY: the pointers are null or as the header describes them.
        unsafe {
            let members = members_from([n, p, members, k], parameters, [y, exponents, standard_errors])?;
            let system = BatchCallbacks { n, field, jacobian, dt, user };
            Ok(ensemble(system, members, transient, duration, tolerance, reporter(statuses)?)?)
        }
    })
}

/// # Safety
/// The arrays are null or as for qrflow_ensemble, and outlive the result.
unsafe fn members_from<'a>(
    [n, p, members, k]: [c_int; 4],
    parameters: *const f64,
    [y, exponents, errors]: [*mut f64; 3],
) -> Answer<Members<'a>> {
    let (rows, columns) = (Named("n").size(n, 1)?, Named("p").size(p, 1)?);
    let (count, k) = (Named("members").size(members, 0)?, Named("k").size(k, 0)?);
    // SAFETY: the caller's promise.
    unsafe {
        let parameters =
            if k == 0 { &[] } else { Named("parameters").present(pointers::slice(parameters, k * count))? };
        let results = |pointer: *mut f64| pointers::matrix_mut(pointer, (columns, count), p, Named("p"));
        Ok(Members {
            parameters: ArrayView2::from_shape((k, count).f(), parameters).expect("the slice has this size"),
            y: Named("y").present(pointers::matrix_mut(y, (rows, count), n, Named("n"))?)?,
            exponents: Named("exponents").present(results(exponents)?)?,
            standard_errors: results(errors)?,
        })
    }
}

/// # Safety
/// `statuses` is null, or has an entry for each member that the result is called for.
unsafe fn reporter(statuses: *mut c_int) -> Answer<impl FnMut(usize, crate::Result<()>)> {
    Named("statuses").non_null(statuses)?;
    Ok(move |member, outcome: crate::Result<()>| {
        // SAFETY: the caller's promise.
        unsafe { statuses.add(member).write(outcome.map_or_else(|error| Failure::from(error).0, |()| QRFLOW_OK)) }
    })
}

/// The finite-time exponents of many `members` of a flow, as for an FTLE field: log(sigma) / |t1 - t0|, for the singular values
/// of the flow's Jacobian from `t0` to `t1`, in either direction.
///
/// `y` holds the states at t0, and `exponents` is n by members, each column in descending order. The other arguments and the
/// failures are as for qrflow_ensemble. A Jacobian that is grossly wrong fails the call, with status 10.
// Fortran: jacobian?; parameters(*)?; statuses(*)
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_finite_time(
    n: c_int,
    members: c_int,
    k: c_int,
    field: qrflow_batch_fn,
    jacobian: qrflow_batch_fn,
    user: *mut c_void,
    parameters: *const f64,
    y: *mut f64,
    t0: f64,
    t1: f64,
    tolerance: f64,
    exponents: *mut f64,
    statuses: *mut c_int,
) -> c_int {
    guard(|| {
        Named("field").present(field)?;
        // SAFETY: the pointers are null or as the header describes them.
        unsafe {
            let members = members_from([n, n, members, k], parameters, [y, exponents, std::ptr::null_mut()])?;
            let system = BatchCallbacks { n, field, jacobian, dt: 0.0, user };
            Ok(finite_time(system, members, [t0, t1], tolerance, reporter(statuses)?)?)
        }
    })
}
