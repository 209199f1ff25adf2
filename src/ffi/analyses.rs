//! Covariant vectors, periodic orbits, and their Floquet exponents and vectors.

use super::handle::{CSolver, qrflow, when_idle};
use super::pointers::{self, Argument::Named, Dimensions};
use super::stepping::require_system;
use crate::{Covariant, Sampling};
use libc::c_int;

/// Covariant Lyapunov vectors at t + k `spacing` for k from 0 to `count` - 1, where t is the handle's
/// time. For a map the spacing is rounded up to whole steps. The handle ends at t + count spacing,
/// with its averages carried along, so the next call goes on without a seam.
///
/// tolerance  the angle to which the vectors are wanted.
/// longest    the library looks ahead of the last sample until they are that good, but no further
///            than this time. The observer is not called meanwhile.
/// y          n by count: the states. It may be NULL, and is not written for a linear system.
/// v          n by p by count: unit vectors, each with a positive product with its column of Q.
/// growth     p by count: the log of each vector's stretch up to the next sample; or NULL.
/// errors     p values: each vector's worst estimated angle, from the look-ahead and from too short a
///            past, which counts from the last time that the run turned round.
///
/// If an error is above `tolerance`, as for equal exponents, the status is 1 and all outputs are still
/// written. So they are if the look-ahead fails, and the status is then that of its failure.
///
/// If the samples themselves cannot be had, y, v and growth are NaN and the errors are pi/2. After the
/// step limit (1), which holds from each sample to the next, the handle is then as it was; after 2, 3, 6
/// and 12 it is at its last accepted step. After 5 the handle is as it was, and the outputs are
/// untouched or NaN.
// Fortran: y(*)?; growth(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_covariant_vectors(
    s: *mut qrflow,
    count: c_int,
    spacing: f64,
    tolerance: f64,
    longest: f64,
    y: *mut f64,
    v: *mut f64,
    growth: *mut f64,
    errors: *mut f64,
) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |handle, solver| {
            require_system(solver)?;
            let ((n, p), count) = (solver.shape_in_reals(), Named("count").size(count, 1)?);
            let out = Covariant {
                states: pointers::slice_mut(y, solver.state()?.len() * count),
                vectors: Named("v").present(pointers::slice_mut(v, n * p * count))?,
                growth: pointers::slice_mut(growth, p * count),
                errors: Named("errors").present(pointers::slice_mut(errors, p))?,
            };
            let mut observer = |solver: &mut CSolver| handle.observe(solver);
            let observer = handle.observer.get().map(|_| &mut observer as _);
            Ok(solver.covariant_vectors_observed(Sampling { count, spacing, tolerance, longest }, out, observer)?)
        })
    }
}

/// The p leading Floquet exponents of a periodic A(t), or of the orbit of that `period`, stable or
/// not, on which the current state lies. The handle is left as it was, and its tolerance applies.
///
/// Multiplier j is exp(period exponents[j] + i phases[j]). They come in descending order, with
/// `phases` in (-pi, pi] and the positive one of a pair first. `errors` estimates the errors of the
/// `exponents`, and may be NULL.
///
/// An orbit that does not close is status 7. The status is 11 if the modulus of multiplier p cannot be
/// told from that of the next, or the columns do not close; the outputs are then still written. After
/// any other failure they are not. With a fixed step, the errors come from a period at half of it.
// Fortran: errors(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_floquet(
    s: *mut qrflow,
    period: f64,
    exponents: *mut f64,
    phases: *mut f64,
    errors: *mut f64,
) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            require_system(solver)?;
            let p = solver.shape().1;
            let exponents = Named("exponents").present(pointers::slice_mut(exponents, p))?;
            let phases = Named("phases").present(pointers::slice_mut(phases, p))?;
            Ok(solver.floquet(period, exponents, phases, pointers::slice_mut(errors, p))?)
        })
    }
}

/// qrflow_floquet, with the unit vectors at the current point in the n by p matrix `v`, with leading dimension `ldv`.
///
/// A complex pair has the real and the imaginary part of its first vector in two columns, as in LAPACK. The largest entry of
/// each vector is real and positive. A point on the surface of a reset is status 7.
// Fortran: errors(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_floquet_vectors(
    s: *mut qrflow,
    period: f64,
    exponents: *mut f64,
    phases: *mut f64,
    errors: *mut f64,
    v: *mut f64,
    ldv: c_int,
) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            require_system(solver)?;
            let (p, v) = (
                solver.shape().1,
                pointers::matrix_mut(v, Dimensions(solver.shape(), solver.parts()), ldv, Named("ldv"))?,
            );
            let exponents = Named("exponents").present(pointers::slice_mut(exponents, p))?;
            let phases = Named("phases").present(pointers::slice_mut(phases, p))?;
            Ok(solver.floquet_vectors(
                period,
                exponents,
                phases,
                pointers::slice_mut(errors, p),
                Named("v").present(v)?,
            )?)
        })
    }
}

/// Takes the handle's state and `*period` as a guess, and starts the handle again, at the same time, on a periodic orbit near
/// it. `*period` gets its least period. `known_period` is 1 for a forced system or a map, and 0 otherwise.
///
/// With p < n the search uses only a few more columns than p, which must cover the multipliers that are not small. Until the
/// handle moves on, qrflow_floquet follows the orbit that was found, however unstable it is.
///
/// If it finds none, or only a point at rest in a flow, the status is 1. After any failure the handle is as it was.
// Fortran: period
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_find_orbit(s: *mut qrflow, period: *mut f64, known_period: c_int) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            require_system(solver)?;
            Named("period").write(period, &[solver.find_orbit(Named("period").read(period)?, known_period != 0)?])
        })
    }
}

/// qrflow_find_orbit from the n by `count` matrix `points` in place of the state, for an orbit too unstable to follow from one
/// point. They divide the period evenly from the handle's time, and are replaced by those that divide the least period.
// Fortran: period
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_find_orbit_through(
    s: *mut qrflow,
    count: c_int,
    points: *mut f64,
    period: *mut f64,
    known_period: c_int,
) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            require_system(solver)?;
            let (shape, guess) = ((solver.shape().0, Named("count").size(count, 1)?), Named("period").read(period)?);
            let points = Named("points").present(pointers::matrix_mut(points, shape, shape.0 as c_int, Named("n"))?)?;
            Named("period").write(period, &[solver.find_orbit_through(points, guess, known_period != 0)?])
        })
    }
}
