//! Events, and their resets.

use super::handle::{between_steps, qrflow, when_idle};
use super::pointers::Argument::Named;
use crate::{Direction, Error, System};
use libc::{c_int, c_void};
use qrflow_kernels::memory::try_with_capacity;

/// Stores the `m` values of the event functions at (t, y) in `g`. `user` and the result are as for qrflow_matrix_fn.
// Fortran: y(n); g(m)
pub type qrflow_event_fn =
    Option<unsafe extern "C" fn(n: c_int, m: c_int, t: f64, y: *const f64, g: *mut f64, user: *mut c_void) -> c_int>;

/// Changes `after`, which holds the n values of `y` on entry, to the state that follows this `event`,
/// counted from 0. `user` and the result are as for qrflow_matrix_fn.
// Fortran: y(n); after(n)
pub type qrflow_reset_fn = Option<
    unsafe extern "C" fn(n: c_int, event: c_int, t: f64, y: *const f64, after: *mut f64, user: *mut c_void) -> c_int,
>;

/// Declares `m` events for a field, or removes them if `m` is 0. Event i, counted from 0, happens where
/// value i of `g` passes through zero: rising with t if `directions[i]` is 1, falling if it is -1, and
/// either way if it is 0. The directions are copied; NULL means all 0.
///
/// `reset` changes the state at an event. With NULL it goes on as it is. Either way f and its Jacobian may
/// jump there, and the tangents get the saltation matrix. Both callbacks must be functions of their
/// arguments alone, and are also called beside the orbit. A column that a reset annihilates moves to the
/// end, and has the exponent -INFINITY.
///
/// A step ends at each event; see qrflow_get_events. With the directions 1 and -1, a reset that carries g over
/// zero fires nothing. Nor does a start with g = 0, unless the event's reset changes the state and g depends on y.
/// The directions 2 and -2 are the same, but the event also fires at once when a start or a reset leaves g beyond
/// its surface. Such events fire one by one, always the lowest that is due, until none is.
///
/// An event that changes nothing, where f is smooth, is only recorded. Any others that accumulate, a cascade that does
/// not end, and an orbit that slides along a surface or grazes it, give status 12. Going backward with a reset is status 7.
// Fortran: g?; directions(*)?; reset?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_events(
    s: *mut qrflow,
    m: c_int,
    g: qrflow_event_fn,
    directions: *const c_int,
    reset: qrflow_reset_fn,
) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            let m = Named("m").size(m, 0)?;
            (m > 0).then(|| Named("g").present(g)).transpose()?;
            let (mut list, mut cascades) =
                (try_with_capacity(m).map_err(Error::from)?, try_with_capacity(m).map_err(Error::from)?);
            for i in 0..m {
                let direction = if directions.is_null() { 0 } else { *directions.add(i) };
                list.push(match direction {
                    -2 | -1 => Direction::Falling,
                    0 => Direction::Either,
                    1 | 2 => Direction::Rising,
                    other => Err(Named("directions")
                        .refuse(format_args!("has {other} for event {i}, but must have -2, -1, 0, 1 or 2")))?,
                });
                cascades.push(direction.abs() == 2);
            }
            let system = solver.system_mut();
            (system.directions, system.cascades, system.g, system.reset) = (list, cascades, g, reset.filter(|_| m > 0));
            Ok(())
        })
    }
}

/// Makes the last `k` variables of a field modes, such as on and off, or stuck and slipping. Only a reset changes them, and
/// callbacks see them exactly as it left them, so they may be tested with ==. What the field and the Jacobian write for
/// them is ignored. They have no exponents, so p must be at most n - k, and their rows of Q are 0.
///
/// It acts from the next start. A checkpoint has the modes, and a handle that states none takes their number from it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_modes(s: *mut qrflow, k: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| Ok(solver.set_modes(Named("k").size(k, 0)?)?)) }
}

/// Stores `m` values in `fired`, where m must be the number of events: for each event, 1 if the last step ended where it rose through zero, -1 if
/// it fell, and 0 if it did not fire there. The state is then that after the reset. Call it from the
/// observer, or after qrflow_step.
// Fortran: fired(*)
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_events(s: *const qrflow, m: c_int, fired: *mut c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        between_steps(s, |solver| {
            Named("fired").non_null(fired)?;
            solver.time()?;
            let (m, count) = (Named("m").size(m, 0)?, solver.system().events().len());
            Named("m").check(m, m == count, format_args!("{count}, the number of events"))?;
            (0..m).for_each(|event| fired.add(event).write(0));
            solver.fired_events().for_each(|(event, direction)| fired.add(event).write(direction as c_int));
            Ok(())
        })
    }
}
