//! Settings of a handle.

#![cfg_attr(not(test), allow(dead_code, reason = "the constants are for the header"))]

use super::callbacks::{Callbacks, qrflow_apply_fn, qrflow_field_fn, qrflow_matrix_fn};
use super::handle::{qrflow, qrflow_observer_fn, set, when_idle};
use super::pointers::{self, Argument::Named};
use crate::{Method, Pair};
use libc::c_int;

/// The default. As a method, it chooses between discrete QR and a chart as the run goes, and takes
/// either Radau where that is cheaper if the pair is QRFLOW_AUTO too. As a pair, it is otherwise DOP853.
pub const QRFLOW_AUTO: c_int = 0;
/// Method: Givens rotators by their angles.
pub const QRFLOW_THETA: c_int = 1;
/// Method: Givens rotators by (cos, sin) pairs.
pub const QRFLOW_COS_SIN: c_int = 2;
/// Method: Householder reflectors in the u variables.
pub const QRFLOW_U: c_int = 3;
/// Method: Householder reflectors in the v variables.
pub const QRFLOW_V: c_int = 4;
/// Method: Householder reflectors in the w variables.
pub const QRFLOW_W: c_int = 5;
/// Method: the equation for Q, with Gram-Schmidt after each step.
pub const QRFLOW_PROJECTED: c_int = 6;
/// Method: X' = AX from Q, factored after each step.
pub const QRFLOW_DISCRETE: c_int = 7;
/// Pair: the 3/8 rule, 4(3).
pub const QRFLOW_RK38: c_int = 1;
/// Pair: Dormand-Prince 5(4).
pub const QRFLOW_DP5: c_int = 2;
/// Pair: Fehlberg 4(5).
pub const QRFLOW_RKF45: c_int = 3;
/// Pair: Dormand-Prince 8(5,3).
pub const QRFLOW_DOP853: c_int = 4;
/// Pair: Radau IIA of order 5, which is implicit, for stiff problems with n up to 600. It follows
/// the equation for Q, whichever method is set.
pub const QRFLOW_RADAU: c_int = 5;
/// Pair: Radau IIA with a sparse Newton matrix, for the slow exponents of stiff problems of any size. It is
/// discrete QR, whichever method is set. A Jacobian that is too dense for it gives status 5; see qrflow_set_sparsity.
pub const QRFLOW_SPARSE_RADAU: c_int = 6;

/// Gives A(t), or the Jacobian of the field, as the matrix that `a` stores. It replaces products.
///
/// Setters come in any order before qrflow_start. Those of tolerance, step size and observer also
/// act in mid-run. After a change of method, or of the kind of callbacks, the run must be started
/// again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_matrix(s: *mut qrflow, a: qrflow_matrix_fn) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            Named("a").present(a)?;
            let system = solver.system_mut();
            (system.matrix, system.apply) = (a, None);
            Ok(())
        })
    }
}

/// Gives A(t), or the Jacobian of the field, by the products that `a` computes. It replaces a
/// matrix, and memory is then O(np).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_apply(s: *mut qrflow, a: qrflow_apply_fn) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            Named("a").present(a)?;
            let system = solver.system_mut();
            (system.matrix, system.apply) = (None, a);
            Ok(())
        })
    }
}

/// Makes the system y' = f(t, y), with X its tangent flow. Without a matrix or products, the
/// Jacobian is differenced.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_field(s: *mut qrflow, f: qrflow_field_fn) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            Named("f").present(f)?;
            let system = solver.system_mut();
            (system.field, system.dt) = (f, None);
            Ok(())
        })
    }
}

/// Makes the system a map with the step `dt` > 0, in place of a field: `map` stores y(t + dt) from
/// (t, y). A matrix or products give its derivative at (t, y); with neither, it is differenced. If
/// `map` is NULL there is no state, and X(t + dt) = A(t) X.
///
/// Time stays on the grid t0 + k dt. qrflow_advance ends at the first grid time that is not before
/// tend, allowing for rounding, and going backward is status 7. Exponents are per unit of time. A
/// column that the derivative annihilates has the exponent -INFINITY until the averages are reset,
/// and the others go on. The method, the tolerances and the step sizes are not used.
// Fortran: map?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_map(s: *mut qrflow, map: qrflow_field_fn, dt: f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            let dt = Some(Named("dt").check(dt, dt.is_finite() && dt > 0.0, "finite and positive")?);
            let system = solver.system_mut();
            (system.field, system.dt) = (map, dt);
            Ok(())
        })
    }
}

/// Forgets all callbacks but the observer, those of events included, so that the handle can serve another kind of
/// system.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_clear_system(s: *mut qrflow) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            if solver.system().delayed.is_some() {
                Err(crate::Error::Misuse("the handle of a delay equation can serve no other system"))?;
            }
            *solver.system_mut() = Callbacks::none(solver.system().user);
            Ok(if solver.parts() == 1 { solver.set_noise(None) } else { Ok(()) }?)
        })
    }
}

/// Chooses the `method`, QRFLOW_AUTO to QRFLOW_DISCRETE, and the `pair`, QRFLOW_AUTO to
/// QRFLOW_SPARSE_RADAU. Every combination works.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_method(s: *mut qrflow, method: c_int, pair: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            let unknown = |name, value: c_int, last: c_int| {
                Named(name).refuse(format_args!("is {value}, but must be from 0 to {last}"))
            };
            let method =
                Method::from_number(method.into()).ok_or_else(|| unknown("method", method, QRFLOW_DISCRETE))?;
            let pair = Pair::from_number(pair.into()).ok_or_else(|| unknown("pair", pair, QRFLOW_SPARSE_RADAU))?;
            solver.set_method(method, pair);
            Ok(())
        })
    }
}

/// Sets the error allowed in one step; both default to 1e-8. A component y of the state may be off
/// by `atol` + `rtol` |y|. An entry x of Q or of the increment of log R has no units, and may be
/// off by `rtol` (1 + |x|), with `atol` in place of a zero `rtol`. That tolerance must be from
/// 1e-14 to 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_tolerance(s: *mut qrflow, rtol: f64, atol: f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.set_tolerance(rtol, atol)?)) }
}

/// Gives each component of the state its own `atol`: n values, which are copied. NULL returns to
/// the common one.
// Fortran: atol(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_state_tolerances(s: *mut qrflow, atol: *const f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.set_state_tolerances(pointers::slice(atol, solver.shape().0))?)) }
}

/// States the relative size of the errors in f and in its Jacobian, at most 0.01: 6e-8 for single precision. Increments and
/// tolerances are never finer than it allows. With 0, the default, it is measured. It acts from the next call, and is not
/// kept in a checkpoint.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_precision(s: *mut qrflow, precision: f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.set_precision(precision)?)) }
}

/// Spreads a large run over this many `threads`, up to 1024. The default is 1, and 0 means one for each core that the process may use.
///
/// More than 1 promises that the field, the map and the products may be called from several threads at once. All other callbacks
/// stay on the calling thread. The results are the same bits for any number, if a column's product does not depend on k.
/// It is not kept in a checkpoint.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_threads(s: *mut qrflow, threads: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.set_threads(Named("threads").size(threads, 0)?)?)) }
}

/// Unless `smooth` is 0, promises that f has no jump or pulse but at declared events, so that nothing searches for one.
/// Nearby orbits still verify the run. It acts from the next call, and is not kept in a checkpoint.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_smooth(s: *mut qrflow, smooth: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { set(s, |solver| solver.set_smooth(smooth != 0)) }
}

/// Gives the entries of A that are ever non-zero, in compressed columns counted from 0: column j has the rows
/// `rows`[k] for `column_starts`[j] <= k < `column_starts`[j + 1]. They are copied, and NULL `column_starts` forgets them.
///
/// It is optional: without it the library finds the pattern itself. The values come from the matrix, the products
/// or the field, as ever. A pattern that lacks an entry may cost time, but never gives a wrong result. A run that is
/// already using a pattern keeps that one.
// Fortran: column_starts(*)?; rows(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_sparsity(s: *mut qrflow, column_starts: *const c_int, rows: *const c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            let n = solver.shape().0;
            let Some(starts) = pointers::slice(column_starts, n + 1) else { return Ok(solver.set_sparsity(None)?) };
            // The starts tell the length of `rows`, so they are checked before it is read.
            let is_sorted = starts[0] == 0 && starts.is_sorted();
            let rows = pointers::slice(rows, if is_sorted { starts[n] as usize } else { 0 }).unwrap_or_default();
            Ok(solver.take_sparsity(starts, rows, |index| index.into())?)
        })
    }
}

/// Takes steps of size |h|, which must not be zero, with no error control.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_fixed_step(s: *mut qrflow, h: f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.set_fixed_step(h)?)) }
}

/// Takes variable steps, as by default. The next has size |h|, or is chosen if `h` is 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_variable_step(s: *mut qrflow, h: f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.set_variable_step(h)?)) }
}

/// Bounds variable steps by `h` > 0, so that they cannot jump over a brief event. INFINITY lifts
/// the bound.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_max_step(s: *mut qrflow, h: f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.set_max_step(h)?)) }
}

/// Makes a call return 1 after `attempts` > 0 attempted steps. The default is ten million variable
/// steps, and no limit on fixed ones.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_step_limit(s: *mut qrflow, attempts: i64) -> c_int {
    let checked = || Named("attempts").check(attempts, attempts > 0, "positive");
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.set_step_limit(checked()? as u64)?)) }
}

/// Sets the `observer`, or removes it if NULL. It does not change the steps taken.
// Fortran: observer?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_observer(s: *mut qrflow, observer: qrflow_observer_fn) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |handle, _| {
            handle.observer.set(observer);
            Ok(())
        })
    }
}

/// Asks for all of R from the next start, if `track` is not zero. See qrflow_get_unit_triangle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_track_r(s: *mut qrflow, track: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { set(s, |solver| solver.set_track_r(track != 0)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_header_numbers_are_those_of_the_enums() {
        use {Method::*, Pair::*};
        let methods = [
            QRFLOW_AUTO,
            QRFLOW_THETA,
            QRFLOW_COS_SIN,
            QRFLOW_U,
            QRFLOW_V,
            QRFLOW_W,
            QRFLOW_PROJECTED,
            QRFLOW_DISCRETE,
        ];
        assert_eq!(methods, [Method::Auto, Theta, CosSin, U, V, W, Projected, Discrete].map(|method| method as c_int));
        let pairs =
            [QRFLOW_AUTO, QRFLOW_RK38, QRFLOW_DP5, QRFLOW_RKF45, QRFLOW_DOP853, QRFLOW_RADAU, QRFLOW_SPARSE_RADAU];
        assert_eq!(pairs, [Pair::Auto, Rk38, Dp5, Rkf45, Dop853, Radau, SparseRadau].map(|pair| pair as c_int));
    }
}
