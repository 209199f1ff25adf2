//! Calls that start, move, save and restore a run.

use super::Answer;
use super::handle::{CSolver, between_steps, qrflow, when_idle};
use super::pointers::{self, Argument::Named, Dimensions};
use crate::model::Capabilities;
use crate::{CheckpointFault, Error};
use libc::{c_char, c_int};

pub(super) fn require_system(solver: &CSolver) -> Answer {
    if solver.task().offers.is_empty() {
        Err(Error::Misuse("the handle has no callback: first give it a matrix, products, a field or a map"))?;
    }
    if solver.system().ranks.is_some() {
        Err(Error::Misuse("only a caller's own loop can be distributed, and that has no callbacks"))?;
    }
    Ok(())
}

/// # Safety
/// `y0` is null or has n entries, which outlive the result.
pub(super) unsafe fn starting_state<'a>(solver: &CSolver, y0: *const f64) -> Answer<&'a [f64]> {
    require_system(solver)?;
    let has_state = Capabilities::of(solver.system()).field && solver.system().delayed.is_none();
    // SAFETY: the caller's promise.
    match (unsafe { pointers::slice(y0, solver.shape().0) }, has_state) {
        (y0, true) => Named("y0").present(y0),
        (None, false) => Ok(&[]),
        (Some(_), false) => {
            Err(Named("y0").refuse(format_args!("must be NULL, as no field has been set, or there is a history")))
        }
    }
}

/// Starts, or starts again, at time `t0`. `y0` is the n values of the state with a field, and must
/// be NULL without one. `x0` is any n by p matrix of full rank, with leading dimension `ldx`. NULL
/// gives generic columns from a fixed seed: columns of the identity can lie in an invariant
/// subspace, and so miss the largest exponents.
// Fortran: y0(*)?; x0(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_start(s: *mut qrflow, t0: f64, y0: *const f64, x0: *const f64, ldx: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            let y0 = starting_state(solver, y0)?;
            Ok(solver.start(
                t0,
                y0,
                pointers::matrix(x0, Dimensions(solver.shape(), solver.parts()), ldx, Named("ldx"))?,
            )?)
        })
    }
}

/// Takes one accepted step towards `tend`, and not past it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_step(s: *mut qrflow, tend: f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |handle, solver| {
            require_system(solver)?;
            let from = solver.time()?;
            solver.step(tend)?;
            if from != solver.time()? && handle.observe(solver).is_break() {
                Err(Error::Stopped { t: solver.time()? })?;
            }
            Ok(())
        })
    }
}

/// Integrates to exactly `tend`, which may lie on either side of the current time. For a map, see
/// qrflow_set_map.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_advance(s: *mut qrflow, tend: f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |handle, solver| {
            require_system(solver)?;
            Ok(match handle.observer.get() {
                Some(_) => solver.advance_observed(tend, |solver| handle.observe(solver)),
                None => solver.advance(tend),
            }?)
        })
    }
}

/// Advances until the standard error of every exponent is at most `target` > 0. The status is 1 if
/// `tend` comes first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_advance_until(s: *mut qrflow, target: f64, tend: f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |handle, solver| {
            require_system(solver)?;
            Ok(solver.advance_until_observed(target, tend, |solver| handle.observe(solver))?)
        })
    }
}

/// Adds `k` columns at the current time, so that p grows by k: those of the n by k matrix `x`, with
/// leading dimension `ldx`, or generic ones if `x` is NULL. The other columns go on undisturbed.
// Fortran: x(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_add_columns(s: *mut qrflow, k: c_int, x: *const f64, ldx: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            let k = Named("k").size(k, 1)?;
            let (n, p) = solver.shape();
            Named("k").check(k, k <= n.saturating_sub(p), format_args!("at most n - p = {}", n.saturating_sub(p)))?;
            Ok(solver.add_columns(k, pointers::matrix(x, Dimensions((n, k), solver.parts()), ldx, Named("ldx"))?)?)
        })
    }
}

/// Ends a transient: the exponents and their errors start from here. Q and log R go on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_reset_averages(s: *mut qrflow) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| Ok(solver.reset_averages()?)) }
}

/// Starts the window of qrflow_get_window_exponents here.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_reset_window(s: *mut qrflow) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| Ok(solver.reset_window()?)) }
}

/// Makes R the identity, so that qrflow_get_log_r and qrflow_get_unit_triangle give the factor of the interval that
/// starts here. The steps and the exponents go on as they would have.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_reset_r(s: *mut qrflow) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| Ok(solver.reset_r()?)) }
}

/// A refusal is a value here, since the other ranks must hear of it.
///
/// # Safety
/// `path` is null or a C string that outlives the result.
unsafe fn checkpoint_path<'a>(path: *const c_char) -> crate::Result<&'a std::path::Path> {
    if path.is_null() {
        return Err(Error::Misuse("the argument path is a null pointer"));
    }
    // SAFETY: the caller's promise.
    let text = unsafe { std::ffi::CStr::from_ptr(path) };
    crate::platform::path_from(text.to_bytes()).ok_or(Error::Misuse("on Windows a path must be in UTF-8"))
}

/// Writes a checkpoint to the file `path`. An older file there is replaced atomically. On
/// Windows the path is in UTF-8.
///
/// On a distributed handle it is collective, and each rank names a file of its own. No older file is
/// replaced until every rank has its new one on disk.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_save(s: *const qrflow, path: *const c_char) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| Ok(solver.save_with(checkpoint_path(path))?)) }
}

/// Resumes from the checkpoint `path`, with its method, tolerances and step sizes. The handle must
/// have the same n and p, and its callbacks set; it need not have been started.
///
/// On a distributed handle it is collective. If one rank fails, all do, and no handle changes. Files
/// of different times or different runs get status 8.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_load(s: *mut qrflow, path: *const c_char) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            match solver.load_with(checkpoint_path(path)) {
                // Without callbacks, only the file of a caller's own loop can open.
                outcome @ Err(Error::Checkpoint { fault: CheckpointFault::OtherKind, .. })
                    if solver.system().ranks.is_none() =>
                {
                    require_system(solver)?;
                    Ok(outcome?)
                }
                outcome => Ok(outcome?),
            }
        })
    }
}
