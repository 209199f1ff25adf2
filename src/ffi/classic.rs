//! The paper's codes. tools/build-script/codes.rs writes their entry points, which all come to `integrate`.

use super::linear::{serve_qrfbvp, serve_qrfevn};
use super::one_call::{qrflow_getf, serve_classic};
use super::pointers::{self, Argument, Argument::Numbered};
use super::{Answer, guard};
use crate::frame::check_sizes;
use crate::record::settings::LEAST_TOLERANCE;
use crate::{Matrix, Method, Pair, Solver, System};
use libc::c_int;

/// Stores A(*t) in the *n by *n matrix `a`. It must set every entry that is ever non-zero; entries
/// that it never writes are zero. `inarr` and `rearr` are the caller's own.
// Fortran: t; a(n, n); inarr(*)
pub type qrflow_geta =
    Option<unsafe extern "C" fn(n: *const c_int, t: *const f64, a: *mut f64, inarr: *mut c_int, rearr: *mut f64)>;

/// The form of every classic code: integrates X' = A(t)X from T to TEND, and returns the Q of
/// X = QR. All state is in the arguments, so call again with a later TEND to go on. The paper
/// prints no argument list; this one is ours.
///
///  1 geta   stores A(t).
///  2 n      the order of A, at least 1.
///  3 p      the columns of X, from 1 to n.
///  4 t      in: the start. Out: the time reached, exactly tend on success.
///  5 tend   the end, on either side of t. If it equals t, the call only factors the start.
///  6 q      ldq by p. In: any X of full rank, at any scale. Out: the Q whose R has a positive diagonal.
///  7 ldq    at least n.
///  8 rlog   p values, to which log R(i,i) is added, that of the starting matrix included. Zero it
///           before the first call.
///  9 h      its sign is ignored. Fixed step: the step, not changed. Variable step: in, the first
///           step, or 0 for the paper's tol^(1/(q+1)); out, the size of the next.
/// 10 tol    variable step: from 1e-14 to 1. Fixed step: not read.
/// 11 istat  4 + p counts for this call, which saturate: accepted steps, rejections, reimbeddings,
///           calls of geta, and then the rejections of each column.
/// 12 inarr  handed to geta untouched; may be NULL.
/// 13 rearr  likewise.
/// 14 info   out: the status, or -k if argument k is invalid. A variable-step call returns 1 after
///           ten million attempted steps.
// Fortran: t; tend; q(ldq, *); h; tol; istat(*); inarr(*)
#[expect(dead_code, reason = "it is in the header, for tables of codes")]
pub type qrflow_classic_code = Option<
    unsafe extern "C" fn(
        geta: qrflow_geta,
        n: *const c_int,
        p: *const c_int,
        t: *mut f64,
        tend: *const f64,
        q: *mut f64,
        ldq: *const c_int,
        rlog: *mut f64,
        h: *mut f64,
        tol: *const f64,
        istat: *mut c_int,
        inarr: *mut c_int,
        rearr: *mut f64,
        info: *mut c_int,
    ),
>;

include!(concat!(env!("OUT_DIR"), "/codes.rs"));
#[cfg(windows)]
include!(concat!(env!("OUT_DIR"), "/upper_case.rs"));

#[derive(Clone, Copy)]
struct Code {
    method: Method,
    pair: Pair,
    fixed: bool,
}

#[derive(Clone, Copy)]
struct Arguments {
    geta: qrflow_geta,
    n: *const c_int,
    p: *const c_int,
    t: *mut f64,
    tend: *const f64,
    q: *mut f64,
    ldq: *const c_int,
    rlog: *mut f64,
    h: *mut f64,
    tol: *const f64,
    istat: *mut c_int,
    inarr: *mut c_int,
    rearr: *mut f64,
}

/// Runs a routine that reports through `info`. With nowhere to report, it does not run.
///
/// # Safety
/// `info` is null or writable.
pub(super) unsafe fn report(name: Argument, info: *mut c_int, body: impl FnOnce() -> Answer) {
    let status = guard(|| name.non_null(info).and_then(|()| body()));
    // SAFETY: the caller's promise.
    unsafe { pointers::write_optional(info, &[status]) }
}

/// Reads N and P, which are the arguments at `position` and the next.
///
/// # Safety
/// Each pointer is null or readable.
pub(super) unsafe fn read_shape(position: c_int, n: *const c_int, p: *const c_int) -> Answer<(usize, usize)> {
    // SAFETY: the caller's promise.
    unsafe {
        let n = Numbered(position, "N").read_valid(n, |n| n >= 1, "at least 1")?;
        let p =
            Numbered(position + 1, "P").read_valid(p, |p| (1..=n).contains(&p), format_args!("from 1 to N = {n}"))?;
        Ok((n as usize, p as usize))
    }
}

/// # Safety
/// `tol` is null or readable.
pub(super) unsafe fn read_tolerance(position: c_int, tol: *const f64) -> Answer<f64> {
    // SAFETY: the caller's promise.
    unsafe {
        Numbered(position, "TOL").read_valid(tol, |tol| (LEAST_TOLERANCE..=1.0).contains(&tol), "from 1e-14 to 1")
    }
}

/// # Safety
/// The contract of [`qrflow_classic_code`].
unsafe fn integrate(code: Code, arguments: Arguments) -> Answer {
    let Arguments { geta, n, p, t, tend, q, ldq, rlog, h, tol, istat, inarr, rearr } = arguments;
    let (q_name, ldq_name, rlog_name) = (Numbered(6, "Q"), Numbered(7, "LDQ"), Numbered(8, "RLOG"));
    // SAFETY: each pointer is checked for null before its use, and the caller vouches for its
    // length. No reference to the caller's memory lives across a call of `geta`.
    unsafe {
        let geta = Numbered(1, "GETA").present(geta)?;
        let (n, p) = read_shape(2, n, p)?;
        let t0 = Numbered(4, "T").read_valid(t, f64::is_finite, "finite")?;
        let tend = Numbered(5, "TEND").read_valid(tend, f64::is_finite, "finite")?;
        q_name.non_null(q)?;
        let ldq = ldq_name.read(ldq)?;
        let x0 = q_name.present(pointers::matrix(q, (n, p), ldq, ldq_name)?)?;
        rlog_name.non_null(rlog)?;
        let needs_step = code.fixed && tend != t0;
        let allowed = if needs_step { "finite and not zero" } else { "finite" };
        let step = Numbered(9, "H").read_valid(h, |h| h.is_finite() && !(needs_step && h == 0.0), allowed)?;
        let tol = if code.fixed { None } else { Some(read_tolerance(10, tol)?) };
        Numbered(11, "ISTAT").non_null(istat)?;
        check_sizes(n, p, true)?;
        q_name.finite(x0.t())?;
        rlog_name.finite(std::slice::from_raw_parts(rlog, p))?;

        let system = Matrix(|t, mut a| geta(&(n as c_int), &{ t }, a.as_mut_ptr(), inarr, rearr));
        let mut solver = Solver::new(system, n, p)?;
        solver.set_method(code.method, code.pair);
        solver.set_paper_control(true);
        solver.settings.is_classic = true;
        if let Some(tol) = tol {
            solver.set_tolerance(tol, tol)?;
            solver.set_variable_step(step)?;
        } else if needs_step {
            solver.set_fixed_step(step)?;
        }
        solver.start(t0, &[], Some(x0))?;
        let outcome = solver.advance(tend);

        solver.write_q(q_name.present(pointers::matrix_mut(q, (n, p), ldq, ldq_name)?)?)?;
        write_scalars(&solver, arguments, !code.fixed && tend != t0)?;
        Ok(outcome?)
    }
}

/// Writes T, RLOG, ISTAT, and H if it has moved.
///
/// # Safety
/// Those four arguments are valid.
unsafe fn write_scalars(solver: &Solver<impl System>, to: Arguments, step_moved: bool) -> Answer {
    let counts = solver.statistics()?;
    let totals = [counts.steps, counts.rejections, counts.reimbeddings, counts.matrix_calls];
    // SAFETY: the caller's promise.
    unsafe {
        *to.t = solver.time()?;
        if step_moved {
            *to.h = solver.next_step()?;
        }
        for (j, log_r) in solver.log_r_values()?.enumerate() {
            *to.rlog.add(j) += log_r;
        }
        for (k, &count) in totals.iter().chain(&counts.column_rejections).enumerate() {
            to.istat.add(k).write(c_int::try_from(count).unwrap_or(c_int::MAX));
        }
    }
    Ok(())
}
