//! The library as it goes into the Python wheel: the C interface, without a BLAS, and the little that Python needs beside it.

mod formulas;
mod sampling;

use std::ffi::{c_int, c_void};

extern crate qrflow;

type MatrixFn = unsafe extern "C" fn(c_int, f64, *const f64, *mut f64, *mut c_void) -> c_int;

/// A `qrflow_geta` that calls the `qrflow_matrix_fn` in `inarr`, with `rearr` as its user data. A classic code
/// cannot be asked to stop, so a callback that asks gets a NaN instead.
///
/// # Safety
/// `inarr` is such a function, and the rest is as a classic code passes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_python_geta(n: &c_int, t: &f64, a: *mut f64, inarr: MatrixFn, rearr: *mut c_void) {
    // SAFETY: `a` has n × n entries, with n ≥ 1.
    unsafe {
        if inarr(*n, *t, std::ptr::null(), a, rearr) != 0 {
            a.write(f64::NAN);
        }
    }
}
