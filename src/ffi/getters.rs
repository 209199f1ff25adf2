//! Calls that read from a handle. The observer may make all of them.

use super::Answer;
use super::handle::{CSolver, between_steps, qrflow};
use super::pointers::{self, Argument::Named, Dimensions};
use crate::{Error, Interpolated};
use libc::c_int;

/// Statistic: accepted steps.
pub const QRFLOW_STEPS: c_int = 0;
/// Statistic: rejected attempts, whether charged to a column or to the state.
pub const QRFLOW_REJECTIONS: c_int = 1;
/// Statistic: steps before which Q was embedded afresh.
pub const QRFLOW_REIMBEDDINGS: c_int = 2;
/// Statistic: calls of the field, those for differences and for verification included.
pub const QRFLOW_FIELD_CALLS: c_int = 3;
/// Statistic: calls for the matrix.
pub const QRFLOW_MATRIX_CALLS: c_int = 4;
/// Statistic: calls for a product.
pub const QRFLOW_PRODUCT_CALLS: c_int = 5;
/// Statistic: accepted steps that stiffness kept small, estimated from every seventeenth.
pub const QRFLOW_STIFF_STEPS: c_int = 6;
/// Statistic: 1 if stiffness is holding the run back now, else 0.
pub const QRFLOW_IS_STIFF: c_int = 7;
/// Statistic: events that fired, and jumps of the field, its Jacobian or A(t) that were located and crossed.
pub const QRFLOW_CROSSINGS: c_int = 8;
/// Statistic: accepted steps of discrete QR, and steps across events and jumps.
pub const QRFLOW_DISCRETE_STEPS: c_int = 9;
/// Statistic: accepted steps of a chart, or of projection.
pub const QRFLOW_CHART_STEPS: c_int = 10;
/// Statistic: accepted steps of either Radau.
pub const QRFLOW_RADAU_STEPS: c_int = 11;
/// Statistic: changes of method under QRFLOW_AUTO.
pub const QRFLOW_SWITCHES: c_int = 12;
/// Statistic: the calls of the field, the matrix and products that verification made, with those of any runs that it
/// gave up. They are also in the three counts of calls.
pub const QRFLOW_VERIFICATION_CALLS: c_int = 13;

fn require_state(solver: &CSolver) -> Answer<&[f64]> {
    match solver.state()? {
        [] => Err(Error::Misuse("a linear system, or a caller's own loop, has no state y"))?,
        y => Ok(y),
    }
}

/// The time of the last accepted step; NaN, with a message, if the handle has none to give.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_time(s: *const qrflow) -> f64 {
    let mut time = f64::NAN;
    // SAFETY: `s` is null or a live handle.
    unsafe { between_steps(s, |solver| Ok(solver.time().map(|t| time = t)?)) };
    time
}

/// Stores the size of the system in `*n` and the current number of columns in `*p`. Either may be
/// NULL.
// Fortran: n?; p?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_shape(s: *const qrflow, n: *mut c_int, p: *mut c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        between_steps(s, |solver| {
            pointers::write_optional(n, &[solver.shape().0 as c_int]);
            pointers::write_optional(p, &[solver.shape().1 as c_int]);
            Ok(())
        })
    }
}

/// Stores the relative size of the errors in f, or in A for a linear system, in `*precision`: the one that was stated,
/// or else the latest that was measured. It is 2.2e-16 until more than plain rounding has been found.
// Fortran: precision
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_precision(s: *const qrflow, precision: *mut f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| Named("precision").write(precision, &[solver.precision()])) }
}

/// Stores in `*tolerance` the loosest tolerance to which the model's precision has raised the one that was set, since the
/// averages began; or 0 if it has not.
// Fortran: tolerance
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_raised_tolerance(s: *const qrflow, tolerance: *mut f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        between_steps(s, |solver| Named("tolerance").write(tolerance, &[solver.raised_tolerance()?.unwrap_or(0.0)]))
    }
}

/// Stores the method and the pair now in use in `*method` and `*pair`; either may be NULL. With
/// QRFLOW_RADAU the method reads QRFLOW_PROJECTED, and with QRFLOW_SPARSE_RADAU it reads QRFLOW_DISCRETE.
/// Without a flow they read QRFLOW_DISCRETE and QRFLOW_AUTO.
// Fortran: method?; pair?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_method(s: *const qrflow, method: *mut c_int, pair: *mut c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        between_steps(s, |solver| {
            let chosen = solver.method()?;
            pointers::write_optional(method, &[chosen.0 as c_int]);
            pointers::write_optional(pair, &[chosen.1 as c_int]);
            Ok(())
        })
    }
}

/// Stores Q in the n by p matrix `q`, with leading dimension `ldq`. R has a positive diagonal.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_q(s: *const qrflow, q: *mut f64, ldq: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        between_steps(s, |solver| {
            Ok(solver.write_q(Named("q").present(pointers::matrix_mut(
                q,
                Dimensions(solver.shape(), solver.parts()),
                ldq,
                Named("ldq"),
            )?)?)?)
        })
    }
}

/// Stores the p values of log R(i,i) in `rlog`, the starting matrix's share included. See also qrflow_reset_r.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_log_r(s: *const qrflow, rlog: *mut f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| Named("rlog").write(rlog, &solver.log_r()?)) }
}

/// Stores the n values of the state in `y`. It needs a field.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_state(s: *const qrflow, y: *mut f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| Named("y").write(y, require_state(solver)?)) }
}

/// Stores an orthonormal basis of the complement of Q in the n by n - p matrix `basis`, with
/// leading dimension `ldb`. It is not continuous in t. For p = n nothing is written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_complement(s: *const qrflow, basis: *mut f64, ldb: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        between_steps(s, |solver| {
            let (n, p) = solver.shape();
            let basis =
                pointers::matrix_mut(basis, Dimensions((n, n.saturating_sub(p)), solver.parts()), ldb, Named("ldb"))?;
            Ok(solver.complement(Named("basis").present(basis)?)?)
        })
    }
}

/// Stores the unit upper triangle U of R = diag(exp(log R)) U in the p by p matrix `u`, with
/// leading dimension `ldu`. It needs qrflow_set_track_r. The status is 3 if U has overflowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_unit_triangle(s: *const qrflow, u: *mut f64, ldu: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        between_steps(s, |solver| {
            let p = solver.shape().1;
            Ok(solver.unit_triangle(Named("u").present(pointers::matrix_mut(
                u,
                Dimensions((p, p), solver.parts()),
                ldu,
                Named("ldu"),
            )?)?)?)
        })
    }
}

/// Stores the logs of the p singular values of X in `log_sigma`, in descending order, however wide their range. It needs
/// qrflow_set_track_r. After qrflow_reset_r, or from orthonormal columns, they are those of the flow's Jacobian on the columns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_singular_values(s: *const qrflow, log_sigma: *mut f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| Named("log_sigma").write(log_sigma, &solver.singular_values()?)) }
}

/// Stores the upper triangular coefficient of R' = A~ R in the p by p matrix `a`, with leading
/// dimension `lda`. It calls the system.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_a_tilde(s: *const qrflow, a: *mut f64, lda: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        between_steps(s, |solver| {
            let p = solver.shape().1;
            Ok(solver.a_tilde(Named("a").present(pointers::matrix_mut(
                a,
                Dimensions((p, p), solver.parts()),
                lda,
                Named("lda"),
            )?)?)?)
        })
    }
}

/// Gives the solution at any time `t` within the last step, without calling the system: an
/// orthonormal Q in the n by p matrix `q` with leading dimension `ldq`, p values in `rlog`, and the
/// state in `y`. Each of the three may be NULL. The interpolant has order 3 for RK38, 4 for DP5 and
/// RKF45, 6 for DOP853, and 3 for Radau.
// Fortran: q(*)?; rlog(*)?; y(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_interpolate(
    s: *const qrflow,
    t: f64,
    q: *mut f64,
    ldq: c_int,
    rlog: *mut f64,
    y: *mut f64,
) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        between_steps(s, |solver| {
            let (n, p) = solver.shape();
            if !y.is_null() {
                require_state(solver)?;
            }
            let q = pointers::matrix_mut(q, Dimensions((n, p), solver.parts()), ldq, Named("ldq"))?;
            let out = Interpolated { q, log_r: pointers::slice_mut(rlog, p), state: pointers::slice_mut(y, n) };
            Ok(solver.interpolate(t, out)?)
        })
    }
}

/// Stores p `exponents`, in column order: the growth of log R per unit of elapsed time since the
/// column's origin, which is the start, the last reset, or the time it was added. Unless it is
/// NULL, `standard_errors` gets p values, which are INFINITY while the run is too short to have
/// one.
///
/// The status is 7 if no time has elapsed. A column added at this very time reads 0.
// Fortran: standard_errors(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_exponents(
    s: *const qrflow,
    exponents: *mut f64,
    standard_errors: *mut f64,
) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        between_steps(s, |solver| {
            let errors = if standard_errors.is_null() { Vec::new() } else { solver.standard_errors()? };
            Named("exponents").write(exponents, &solver.exponents()?)?;
            pointers::write_optional(standard_errors, &errors);
            Ok(())
        })
    }
}

/// Stores the p `exponents` since the last qrflow_reset_window, or since their origin.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_window_exponents(s: *const qrflow, exponents: *mut f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| Named("exponents").write(exponents, &solver.window_exponents()?)) }
}

/// Stores the p `exponents` as they were at the earlier time `t` of the present average, to show how they have
/// converged. They are interpolated within the batches that give the standard errors, of which a long run has 512 to
/// 1024. A column that was added at `t` or later reads NaN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_past_exponents(s: *const qrflow, t: f64, exponents: *mut f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| Named("exponents").write(exponents, &solver.past_exponents(t)?)) }
}

/// Stores the p `exponents` at this instant: the diagonal of A~, negated in a backward run; for a
/// map, those of the next step. It calls the system.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_instant_exponents(s: *const qrflow, exponents: *mut f64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { between_steps(s, |solver| Named("exponents").write(exponents, &solver.instant_exponents()?)) }
}

/// Stores the statistic `which`, QRFLOW_STEPS or one of its kind, in `*value`. Counts run from the
/// start, across calls and checkpoints.
// Fortran: value
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_statistic(s: *const qrflow, which: c_int, value: *mut i64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        between_steps(s, |solver| {
            let counts = solver.statistics()?;
            let count = match which {
                QRFLOW_STEPS => counts.steps,
                QRFLOW_REJECTIONS => counts.rejections,
                QRFLOW_REIMBEDDINGS => counts.reimbeddings,
                QRFLOW_FIELD_CALLS => counts.field_calls,
                QRFLOW_MATRIX_CALLS => counts.matrix_calls,
                QRFLOW_PRODUCT_CALLS => counts.product_calls,
                QRFLOW_STIFF_STEPS => counts.stiff_steps,
                QRFLOW_IS_STIFF => counts.is_stiff().into(),
                QRFLOW_CROSSINGS => counts.crossings,
                QRFLOW_DISCRETE_STEPS => counts.steps.saturating_sub(counts.chart_steps + counts.radau_steps),
                QRFLOW_CHART_STEPS => counts.chart_steps,
                QRFLOW_RADAU_STEPS => counts.radau_steps,
                QRFLOW_SWITCHES => counts.switches,
                QRFLOW_VERIFICATION_CALLS => counts.verification_calls,
                _ => Err(Named("which")
                    .refuse(format_args!("is {which}, but must be from 0 to {QRFLOW_VERIFICATION_CALLS}")))?,
            };
            Named("value").write(value.cast(), &[count])
        })
    }
}

/// Stores in `counts`, for each of the p columns, the rejected attempts in which it was the first
/// to fail.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_get_column_rejections(s: *const qrflow, counts: *mut i64) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        between_steps(s, |solver| {
            let columns = solver
                .statistics()?
                .column_rejections
                .chunks_exact(solver.statistics()?.column_rejections.len() / solver.shape().1);
            Named("counts").non_null(counts)?;
            columns.enumerate().for_each(|(j, parts)| counts.add(j).write(parts.iter().sum::<u64>() as i64));
            Ok(())
        })
    }
}
