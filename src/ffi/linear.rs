//! Boundary value problems and Evans functions, for C and for Fortran 77.

use super::callbacks::{go_on, qrflow_field_fn, qrflow_matrix_fn};
use super::classic::{qrflow_geta, read_tolerance, report};
use super::pointers::{self, Argument, Argument::Named, Argument::Numbered};
use super::{Answer, guard};
use crate::{BoundaryProblem, Complex64, ComplexSystem, Error, bvp, evans};
use libc::{c_int, c_void};
use ndarray::{ArrayView2, ArrayViewMut2, ShapeBuilder};
use std::ops::ControlFlow::{self, Continue};
use std::ptr::null;

/// A callback that fills an array for a time.
type Filler<'a> = &'a dyn Fn(f64, *mut f64) -> ControlFlow<()>;

type Routine = unsafe extern "C" fn(*const c_int, *const f64, *mut f64, *mut c_int, *mut f64);

impl ComplexSystem for Filler<'_> {
    fn matrix(&mut self, t: f64, mut a: ArrayViewMut2<Complex64>) -> ControlFlow<()> {
        self(t, a.as_mut_ptr().cast())
    }
}

/// # Safety
/// `pointer` is null or has that many entries, which outlive the result.
unsafe fn packed<'a, T>(name: Argument, pointer: *const T, shape: (usize, usize)) -> Answer<ArrayView2<'a, T>> {
    // SAFETY: the caller's promise.
    let entries = if shape.1 == 0 { Some(&[][..]) } else { unsafe { pointers::slice(pointer, shape.0 * shape.1) } };
    Ok(ArrayView2::from_shape(shape.f(), name.present(entries)?).expect("it has that many entries"))
}

/// # Safety
/// The arrays left, right, c and times, and x and `condition`, are as for qrflow_bvp.
unsafe fn solve(
    (n, count): (usize, usize),
    (matrix, forcing): (Filler, Option<Filler>),
    [left, right, c, times]: [(Argument, *const f64); 4],
    tolerance: f64,
    (x_name, x, condition): (Argument, *mut f64, *mut f64),
) -> Answer {
    // SAFETY: the caller's promise. x is written last, so it may share memory with an input.
    unsafe {
        x_name.non_null(x)?;
        let mut found = crate::solver::zeros((n, count))?;
        let mut forcing = forcing.map(|forcing| move |t, f: &mut [f64]| forcing(t, f.as_mut_ptr()));
        let problem = BoundaryProblem {
            matrix: &mut |t, mut a| matrix(t, a.as_mut_ptr()),
            forcing: forcing.as_mut().map(|forcing| forcing as _),
            left: packed(left.0, left.1, (n, n))?,
            right: packed(right.0, right.1, (n, n))?,
            c: c.0.present(pointers::slice(c.1, n))?,
        };
        let outcome = bvp(problem, times.0.present(pointers::slice(times.1, count))?, tolerance, found.view_mut());
        if let Ok(_) | Err(Error::Inexact { .. }) = outcome {
            pointers::write_optional(x, found.as_slice_memory_order().expect("it is packed"));
        }
        if let Ok(number) | Err(Error::Inexact { condition: number, .. } | Error::Singular { condition: number }) =
            outcome
        {
            pointers::write_optional(condition, &[number]);
        }
        Ok(outcome.map(drop)?)
    }
}

/// Solves the real problem x' = A(t) x + f(t), of size `n`, with left x(a) + right x(b) = c.
///
/// a            stores A(t), and gets NULL for y.
/// forcing      stores f(t), and gets NULL for y; or NULL.
/// user         handed to both.
/// left, right  n by n each, and `c` has n values.
/// times        `count` >= 2 values in order from a to b, which may lie on either side of a.
/// tolerance    from 1e-14 to 1: the error allowed, relative to the size of the solution.
/// x            n by count: gets the solution at those times.
/// condition    gets the factor by which relative errors may grow, with status 0, 4 or 13; or NULL.
///
/// A problem that is singular to within the tolerance is status 4. If the tolerance cannot be met the status is 13, and x is
/// still written.
// Fortran: forcing?; condition?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_bvp(
    n: c_int,
    a: qrflow_matrix_fn,
    forcing: qrflow_field_fn,
    user: *mut c_void,
    left: *const f64,
    right: *const f64,
    c: *const f64,
    count: c_int,
    times: *const f64,
    tolerance: f64,
    x: *mut f64,
    condition: *mut f64,
) -> c_int {
    guard(|| {
        let (sizes, a) = ((Named("n").size(n, 1)?, Named("count").size(count, 2)?), Named("a").present(a)?);
        let arrays = [(Named("left"), left), (Named("right"), right), (Named("c"), c), (Named("times"), times)];
        // SAFETY: the pointers are null or as the header describes them, and the caller vouches for the callbacks.
        unsafe {
            let forcing = forcing.map(|forcing| move |t, f| go_on(Some(forcing(n, t, null(), f, user))));
            let callbacks = (&|t, out| go_on(Some(a(n, t, null(), out, user)))) as Filler;
            solve(sizes, (callbacks, forcing.as_ref().map(|f| f as _)), arrays, tolerance, (Named("x"), x, condition))
        }
    })
}

/// # Safety
/// The arrays times, left, right and log_d are as for qrflow_evans.
unsafe fn match_sides(
    (n, k): (usize, usize),
    mut matrix: Filler,
    [times, left, right]: [(Argument, *const f64); 3],
    tolerance: f64,
    log_d: (Argument, *mut f64),
) -> Answer {
    // SAFETY: the caller's promise. A complex number is laid out as two doubles.
    unsafe {
        log_d.0.non_null(log_d.1)?;
        let (left, right) = (packed(left.0, left.1.cast(), (n, k))?, packed(right.0, right.1.cast(), (n, n - k))?);
        let log = evans(&mut matrix, times.0.read(times.1.cast())?, left, right, tolerance)?;
        log_d.0.write(log_d.1, &[log.re, log.im])
    }
}

/// The Evans function of the complex system X' = A(t) X, of size `n`. A complex number is two doubles.
///
/// a          stores the complex A(t), and gets NULL for y and `user`.
/// times      3 values in order: a, the matching point and b.
/// left       n by `k`, complex: X- at a.
/// right      n by n - k, complex: X+ at b.
/// tolerance  from 1e-14 to 1; see qrflow_set_tolerance.
/// log_d      gets the complex logarithm of det [X-, X+] at the matching point, with its phase in (-pi, pi].
///
/// The determinant is analytic in any parameter in which A, `left` and `right` are. Dependent columns in either of those are
/// status 4, and its message counts those of `right` from k + 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_evans(
    n: c_int,
    k: c_int,
    a: qrflow_matrix_fn,
    user: *mut c_void,
    times: *const f64,
    left: *const f64,
    right: *const f64,
    tolerance: f64,
    log_d: *mut f64,
) -> c_int {
    guard(|| {
        let sizes = (Named("n").size(n, 1)?, Named("k").check(k, (0..=n).contains(&k), "from 0 to n")? as usize);
        let (a, arrays) =
            (Named("a").present(a)?, [(Named("times"), times), (Named("left"), left), (Named("right"), right)]);
        // SAFETY: the pointers are null or as the header describes them, and the caller vouches for the callback.
        unsafe {
            match_sides(
                sizes,
                &|t, out| go_on(Some(a(n, t, null(), out, user))),
                arrays,
                tolerance,
                (Named("log_d"), log_d),
            )
        }
    })
}

/// # Safety
/// The contract of qrfbvp, whose entry points tools/build-script/codes.rs writes.
#[expect(clippy::too_many_arguments, reason = "they are the caller's")]
pub(super) unsafe fn serve_qrfbvp(
    geta: qrflow_geta,
    getf: qrflow_geta,
    iforce: *const c_int,
    n: *const c_int,
    left: *const f64,
    right: *const f64,
    c: *const f64,
    nt: *const c_int,
    times: *const f64,
    tol: *const f64,
    x: *mut f64,
    cond: *mut f64,
    inarr: *mut c_int,
    rearr: *mut f64,
    info: *mut c_int,
) {
    // SAFETY: each pointer is checked for null before its use, and the caller vouches for its length.
    unsafe {
        report(Numbered(15, "INFO"), info, || {
            let geta = Numbered(1, "GETA").present(geta)?;
            let is_forced = Numbered(3, "IFORCE").read_valid(iforce, |flag| flag == 0 || flag == 1, "0 or 1")? == 1;
            let getf = is_forced.then(|| Numbered(2, "GETF").present(getf)).transpose()?;
            let n = Numbered(4, "N").read_valid(n, |n| n >= 1, "at least 1")?;
            let sizes = (n as usize, Numbered(8, "NT").read_valid(nt, |nt| nt >= 2, "at least 2")? as usize);
            let arrays = [
                (Numbered(5, "BA"), left),
                (Numbered(6, "BB"), right),
                (Numbered(7, "C"), c),
                (Numbered(9, "TIMES"), times),
            ];
            for (&(name, array), length) in arrays.iter().zip([sizes.0 * sizes.0, sizes.0 * sizes.0, sizes.0, sizes.1])
            {
                name.finite(name.present(pointers::slice(array, length))?)?;
            }
            check_order(arrays[3].0, std::slice::from_raw_parts(times, sizes.1))?;
            let forcing = getf.map(|getf| move |t, f| call(getf, n, t, f, (inarr, rearr)));
            let matrix = (&|t, a| call(geta, n, t, a, (inarr, rearr))) as Filler;
            let callbacks = (matrix, forcing.as_ref().map(|f| f as _));
            solve(sizes, callbacks, arrays, read_tolerance(10, tol)?, (Numbered(11, "X"), x, cond))
        })
    }
}

/// # Safety
/// The routine keeps the contract of [`qrflow_geta`] with these arguments.
unsafe fn call(
    routine: Routine,
    n: c_int,
    t: f64,
    out: *mut f64,
    (inarr, rearr): (*mut c_int, *mut f64),
) -> ControlFlow<()> {
    // SAFETY: the caller's promise.
    unsafe { routine(&{ n }, &{ t }, out, inarr, rearr) };
    Continue(())
}

fn check_order(name: Argument, times: &[f64]) -> Answer {
    let is_ordered = (times.is_sorted() || times.iter().rev().is_sorted()) && times.first() != times.last();
    is_ordered.then_some(()).ok_or_else(|| name.refuse(format_args!("must be in order from one end to another")))
}

/// # Safety
/// The contract of qrfevn, likewise.
#[expect(clippy::too_many_arguments, reason = "they are the caller's")]
pub(super) unsafe fn serve_qrfevn(
    geta: qrflow_geta,
    n: *const c_int,
    k: *const c_int,
    times: *const f64,
    left: *const f64,
    right: *const f64,
    tol: *const f64,
    dlog: *mut f64,
    inarr: *mut c_int,
    rearr: *mut f64,
    info: *mut c_int,
) {
    // SAFETY: each pointer is checked for null before its use, and the caller vouches for its length.
    unsafe {
        report(Numbered(11, "INFO"), info, || {
            let geta = Numbered(1, "GETA").present(geta)?;
            let n = Numbered(2, "N").read_valid(n, |n| n >= 1, "at least 1")?;
            let sizes @ (rows, k) =
                (n as usize, Numbered(3, "K").read_valid(k, |k| (0..=n).contains(&k), "from 0 to N")? as usize);
            let arrays = [(Numbered(4, "TIMES"), times), (Numbered(5, "XL"), left), (Numbered(6, "XR"), right)];
            for (&(name, array), length) in arrays.iter().zip([3, 2 * rows * k, 2 * rows * (rows - k)]) {
                name.finite(packed(name, array, (1, length))?)?;
            }
            check_order(arrays[0].0, std::slice::from_raw_parts(times, 3))?;
            let matrix = &|t, a| call(geta, n, t, a, (inarr, rearr));
            match_sides(sizes, matrix, arrays, read_tolerance(7, tol)?, (Numbered(8, "DLOG"), dlog))
        })
    }
}
