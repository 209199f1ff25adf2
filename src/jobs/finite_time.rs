//! Finite-time exponents of many starts: the singular values of the flow's Jacobian, in SIMD lanes or singly.

use super::ensemble::{Members, first_frame, solver_for, unless_stopped};
use crate::dense::log_singular_values;
use crate::drivers::{Job, find_flow_maps, fits_lanes};
use crate::error::{Error, Result, require, require_size};
use crate::model::{BatchSystem, Capabilities, Member};
use crate::numbers::GOLDEN_RATIO;
use crate::verify::check_jacobian;
use ndarray::{ArrayView2, ShapeBuilder, aview1};
use qrflow_kernels::memory::{Buffer, try_filled};
use qrflow_kernels::simd::{Isa, MAX_LANES};

/// A given Jacobian is checked at this many starts, and refused if most have an entry that is off by this share. A gradient
/// that is interpolated from a grid is less wrong, and a start may lie on a kink.
const CHECKED: usize = 5;
const GROSS: f64 = 0.5;

/// The finite-time exponents of many members: log σ / |t₁ − t₀|, for the singular values σ of the flow's Jacobian from t₀ to t₁.
///
/// `members.y` holds the states at t₀, and `members.exponents` has n rows. There are no standard errors. The interval may run
/// either way. The rest is as for [`ensemble`](crate::ensemble).
///
/// ```
/// use qrflow::{Members, Points, ndarray::Array2};
/// // Plain shear has the Lyapunov exponents 0, but after the time 1.5 it has stretched by 2.
/// let shear = |at: &Points, out: &mut [f64]| {
///     let m = at.t.len();
///     (0..m).for_each(|l| (out[l], out[l + m]) = (at.y[l + m], 0.0))
/// };
/// let (none, mut y, mut found) = (Array2::zeros((0, 1)), Array2::ones((2, 1)), Array2::zeros((2, 1)));
/// let members = Members { parameters: none.view(), y: y.view_mut(), exponents: found.view_mut(), standard_errors: None };
/// qrflow::finite_time(shear, members, [0.0, 1.5], 1e-8, |_, outcome| outcome.unwrap())?;
/// assert!((found[[0, 0]] - 2f64.ln() / 1.5).abs() < 1e-8);
/// # Ok::<(), qrflow::Error>(())
/// ```
pub fn finite_time(
    mut system: impl BatchSystem,
    members: Members,
    times: [f64; 2],
    tolerance: f64,
    mut report: impl FnMut(usize, Result<()>),
) -> Result<()> {
    run(&mut system, members, times, tolerance, &mut report)
}

fn screen_jacobian(family: &mut dyn BatchSystem, members: &Members, starts: &[f64], [t0, t1]: [f64; 2]) -> Result<()> {
    let ((n, count), mut parameters, mut faults) = (members.y.dim(), Buffer::zeroed(members.parameters.nrows())?, 0);
    for k in 1..=if family.has_jacobian() && count > 0 { CHECKED } else { 0 } {
        let share = (k as f64 * GOLDEN_RATIO).fract();
        let member = (share * count as f64) as usize;
        members.write_parameters(member, &mut parameters);
        match check_jacobian(
            &mut Member { family, parameters: &parameters },
            t0 + share * (t1 - t0),
            &starts[member * n..][..n],
        ) {
            Err(Error::BadJacobian(fault)) if fault.error > GROSS && faults < CHECKED / 2 => faults += 1,
            Err(Error::BadJacobian(fault)) if fault.error > GROSS => return Err(Error::BadJacobian(fault)),
            Err(stop @ Error::Stopped { .. }) => return Err(stop),
            _ => {}
        }
    }
    Ok(())
}

fn run(
    family: &mut dyn BatchSystem,
    mut members: Members,
    [t0, t1]: [f64; 2],
    tolerance: f64,
    report: &mut dyn FnMut(usize, Result<()>),
) -> Result<()> {
    members.check()?;
    let ((n, count), length) = (members.y.dim(), (t1 - t0).abs());
    require_size("the number of rows of the exponents", members.exponents.nrows(), n, "n")?;
    require(length.is_finite() && length > 0.0, "the length of the interval", length, "finite and not zero")?;
    if family.time_step().is_some() || members.standard_errors.is_some() {
        return Err(Error::Misuse("finite-time exponents are for flows, and have no standard errors"));
    }
    // Any orthonormal start has the same singular values, and a generic one keeps the columns in order.
    let (q, frame_tolerance) = first_frame(family, (n, n), tolerance)?;
    let (mut starts, mut has_ended) = (Buffer::zeroed(n * count)?, try_filled(false, count)?);
    starts.iter_mut().zip(members.y.t()).for_each(|(to, from)| *to = *from);
    let (mut parameters, all_parameters) = (Buffer::zeroed(members.parameters.nrows())?, members.parameters);
    let mut stopped_at = match screen_jacobian(family, &members, &starts, [t0, t1]) {
        Err(Error::Stopped { t }) => Some(t),
        outcome => outcome.map(|()| None)?,
    };
    members.exponents.fill(f64::NAN);
    if fits_lanes(n, n, family.has_jacobian()) && stopped_at.is_none() {
        let job = Job {
            n,
            p: n,
            offers: Capabilities::of(&Member { family, parameters: &[] }),
            dt: None,
            parameters: all_parameters.reborrow(),
            starts: ArrayView2::from_shape((n, count).f(), &starts).expect("there is a start for each member"),
            q: &q,
            goals: [t0, t1],
            tolerance,
            frame_tolerance,
            keeps_history: false,
        };
        let outcome = find_flow_maps(Isa::widest(MAX_LANES), &job, family, &mut |member, y, logs, unit| {
            log_singular_values(logs, unit);
            members.y.column_mut(member).assign(&aview1(y));
            members.write(member, logs.iter().map(|log| (log / length, 0.0)));
            has_ended[member] = true;
            report(member, Ok(()));
        });
        // Without the memory for lanes, all run singly.
        if let Err(Error::Stopped { t }) = outcome {
            stopped_at = Some(t);
        }
    }
    for member in (0..count).filter(|&member| !has_ended[member]) {
        members.write_parameters(member, &mut parameters);
        let outcome = unless_stopped(stopped_at).and_then(|()| {
            let mut solver = solver_for(Member { family, parameters: &parameters }, (n, n), tolerance)?;
            solver.set_track_r(true);
            solver.start(t0, &starts[member * n..][..n], ArrayView2::from_shape((n, n).f(), &q).ok())?;
            let outcome = solver.advance(t1);
            members.y.column_mut(member).assign(&aview1(solver.state()?));
            outcome?;
            members.write(member, solver.singular_values()?.into_iter().map(|log| (log / length, 0.0)));
            Ok(())
        });
        if let Err(Error::Stopped { t }) = outcome {
            stopped_at = Some(t);
        }
        report(member, outcome);
    }
    unless_stopped(stopped_at)
}
