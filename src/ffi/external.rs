//! A caller's own loop, on one rank or many.

use super::callbacks::qrflow_sum_fn;
use super::handle::{CSolver, qrflow, when_idle};
use super::pointers::{self, Argument::Named};
use crate::Error;
use libc::c_int;
use ndarray::ArrayViewMut2;

/// A refusal is a value here, since the other ranks must hear of it.
///
/// # Safety
/// `x` is null or as the header describes it.
unsafe fn columns<'a>(solver: &CSolver, x: *mut f64, ldx: c_int) -> crate::Result<ArrayViewMut2<'a, f64>> {
    // SAFETY: the caller's promise.
    match unsafe { pointers::matrix_mut(x, solver.shape(), ldx, Named("ldx")) } {
        Ok(x) => x.ok_or(Error::Misuse("the argument x is a null pointer")),
        Err(_) => Err(Error::BadArgument { name: "the argument ldx", value: ldx.into(), allowed: "at least n" }),
    }
}

/// Starts a run at time `t0` in which the caller owns X and evolves it by any means. The handle has
/// no callbacks, and keeps nothing of size n. `x` is n by p, with leading dimension `ldx`, and is
/// replaced by its Q. If `fill` is not zero, it first gets generic columns.
///
/// Exponents, errors, the dimension, resets, qrflow_save and qrflow_load then work as ever. Calls
/// that need Q or a system get status 7.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_start_external(s: *mut qrflow, t0: f64, x: *mut f64, ldx: c_int, fill: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.start_external_with(t0, columns(solver, x, ldx), fill != 0)?)) }
}

/// Says that `x` has reached time `t`. It is replaced by its Q, and log R and the averages move on.
/// Unless it is NULL, `r` gets this interval's factor R: p by p, with no gap between columns.
///
/// Status 4 means that the columns have collapsed too far to be told apart, so push more often;
/// status 3, that x is not finite. The averages are then those of the last good push, and x is undefined.
// Fortran: r(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_push(s: *mut qrflow, t: f64, x: *mut f64, ldx: c_int, r: *mut f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            let p = solver.shape().1;
            let r = pointers::matrix_mut(r, (p, p), p as c_int, Named("p"))?;
            Ok(solver.push_with(t, columns(solver, x, ldx), r)?)
        })
    }
}

/// Spreads the rows of a caller's X over ranks. Call it before qrflow_start_external or qrflow_load.
/// n is then this rank's number of rows, at least p, and `first_row` is its first, counted from 0.
///
/// Every rank makes the same calls and gets the same status. `sum` is the only communication: one
/// or two calls a push, and up to six for columns that are ill conditioned or extreme in size, each
/// on at most p (p + 1) / 2 + 1 numbers. It must give every rank the same bits, as MPI_Allreduce does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_distributed(s: *mut qrflow, first_row: i64, sum: qrflow_sum_fn) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            let first_row = Named("first_row").check(first_row, first_row >= 0, "0 or more")? as u64;
            solver.system_mut().ranks = Some((first_row, Named("sum").present(sum)?));
            Ok(())
        })
    }
}
