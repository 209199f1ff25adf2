//! Loops that sample an orbit, and would be slow in Python. Each writes rows of t and the n variables, and their `count`.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

type Handle = *mut c_void;

unsafe extern "C" {
    fn qrflow_advance(s: Handle, tend: f64) -> c_int;
    fn qrflow_step(s: Handle, tend: f64) -> c_int;
    fn qrflow_time(s: Handle) -> f64;
    fn qrflow_get_state(s: Handle, y: *mut f64) -> c_int;
    fn qrflow_get_events(s: Handle, m: c_int, fired: *mut c_int) -> c_int;
    fn qrflow_interpolate(s: Handle, t: f64, q: *mut f64, ldq: c_int, rlog: *mut f64, y: *mut f64) -> c_int;
}

fn checked(status: c_int) -> Result<(), c_int> {
    if status == 0 { Ok(()) } else { Err(status) }
}

/// Samples at the times with which the `room` rows begin. With a history, the run may pass them.
///
/// # Safety
/// `s` is a started handle with n variables, and `rows` has `room` rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_python_sample(
    s: Handle,
    n: c_int,
    has_history: c_int,
    room: i64,
    rows: *mut f64,
    count: &mut i64,
) -> c_int {
    // SAFETY: the caller's promise.
    let outcome = (0..room).try_for_each(|k| unsafe {
        let row = rows.add(k as usize * (n as usize + 1));
        if has_history != 0 {
            checked(qrflow_advance(s, qrflow_time(s).max(*row)))?;
            checked(qrflow_interpolate(s, *row, null_mut(), 0, null_mut(), row.add(1)))?;
        } else {
            checked(qrflow_advance(s, *row))?;
            checked(qrflow_get_state(s, row.add(1)))?;
            *row = qrflow_time(s);
        }
        *count = k + 1;
        Ok(())
    });
    outcome.err().unwrap_or(0)
}

/// Samples where the first of the `m` events fires, until the time `end` or until the rows are full.
///
/// # Safety
/// As above, and `fired` is scratch for m entries.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_python_section(
    s: Handle,
    n: c_int,
    m: c_int,
    fired: *mut c_int,
    end: f64,
    room: i64,
    rows: *mut f64,
    count: &mut i64,
) -> c_int {
    // SAFETY: the caller's promise.
    let mut follow = || unsafe {
        while *count < room && qrflow_time(s) < end {
            checked(qrflow_step(s, end))?;
            checked(qrflow_get_events(s, m, fired))?;
            if *fired != 0 {
                let row = rows.add(*count as usize * (n as usize + 1));
                checked(qrflow_get_state(s, row.add(1)))?;
                (*row, *count) = (qrflow_time(s), *count + 1);
            }
        }
        Ok(())
    };
    follow().err().unwrap_or(0)
}
