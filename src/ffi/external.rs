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
///
/// After any failure the handle is unchanged. After status 5 or 7 so is x. After status 3 (x is not
/// finite), 4 (its columns are dependent) or 6 (the sum failed), x is undefined: it may have been
/// filled, scaled or partly factored.
///
/// On a distributed handle it is collective. Ranks that differ in `t0`, p or `fill` get status 7.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_start_external(s: *mut qrflow, t0: f64, x: *mut f64, ldx: c_int, fill: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.start_external_with(t0, columns(solver, x, ldx), fill != 0)?)) }
}

/// Says that `x` has reached time `t`. It is replaced by its Q, and log R and the averages move on.
/// Unless it is NULL, `r` gets this interval's factor R: p by p, with no gap between columns.
///
/// Status 4 means that the columns have collapsed too far to be told apart, so push more often;
/// status 3, that x is not finite; status 6, that the sum failed. After these three x is undefined: it
/// may have been scaled or partly factored. After status 7 it is unchanged. After any failure `r` is
/// unchanged, and the time and the averages are those of the last good push.
///
/// On a distributed handle it is collective. Ranks that differ in `t` get status 7.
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
/// Four calls are then collective: qrflow_start_external, qrflow_push, qrflow_save and qrflow_load.
/// Every rank makes them in the same order, and all get the same status. Where ranks fail in different
/// ways, 7 goes before 5, and 5 before 8. Every other call is local and never sums: this one, the other
/// setters, the getters, the resets and qrflow_free.
///
/// `sum` is the only communication: one or two calls a push, up to six for columns that are ill
/// conditioned or extreme in size, and a few for a start, a save or a load, each on at most
/// p (p + 1) / 2 + 1 numbers. It must give every rank the same bits, as MPI_Allreduce does. If it
/// fails, the status is 6; it must then fail on every rank, as there is no other way to tell them.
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
