//! INIT and the start of a new call. The order of the checks is the original's.

use crate::call::{Arguments, Model};
use crate::factor::{Trouble, orthonormalise_checked};
use crate::options::{self, CONTROLS, Control, Scheme, ipar};
use crate::workspace::{Memory, Workspace, least_length};
use crate::{Flag, LEAST_STEP, Outcome, refuse_if};
use qrflow_kernels::linear::{Shape, multiply, project_slope};
use qrflow_kernels::simd::Portable;

pub fn check_shape(m: i32, n: i32) -> Outcome<(usize, usize)> {
    refuse_if(m < 1, Flag::BadM)?;
    refuse_if(n < 1 || n > m, Flag::BadN)?;
    Ok((m as usize, n as usize))
}

/// Replaces a value that is not `valid` by 0, in the caller's array.
fn normalise(entry: &mut i32, valid: &[i32]) -> i32 {
    if !valid.contains(entry) {
        *entry = 0;
    }
    *entry
}

pub fn init((m, n): (usize, usize), ipar: &mut [i32], t0: f64, te: f64) -> Outcome<Memory> {
    refuse_if(ipar[ipar::NEW_CALL] != 1, Flag::NotANewCall)?;
    normalise(&mut ipar[ipar::GIVEN_X0], &[1]);
    refuse_if(usize::try_from(ipar[ipar::WORK_LENGTH]).unwrap_or(0) < least_length(m, n), Flag::WorkTooShort)?;
    let method = normalise(&mut ipar[ipar::METHOD], &[1, 2, 3, 4, 5]);
    refuse_if(t0 == te, Flag::EmptyInterval)?;
    Ok(Memory { direction: if te < t0 { -1.0 } else { 1.0 }, method, ..Memory::default() })
}

/// The checks that need no tolerance. `dt` is read only for a fixed step.
pub fn check_new_call(memory: &mut Memory, ipar: &mut [i32], interval: f64, dt: impl Fn() -> f64) -> Outcome {
    refuse_if(interval == 0.0, Flag::EmptyInterval)?;
    refuse_if(interval * memory.direction < 0.0, Flag::WrongDirection)?;
    let fixed = normalise(&mut ipar[ipar::FIXED], &[1]) == 1;
    normalise(&mut ipar[ipar::ONE_STEP], &[1]);
    if fixed {
        refuse_if(dt() * memory.direction < 0.0, Flag::WrongDirection)?;
        refuse_if(dt().abs() <= LEAST_STEP, Flag::StepTooSmall)?;
    }
    (ipar[ipar::REJECTIONS], ipar[ipar::STEPS]) = (0, 0);
    memory.trajectory_only = normalise(&mut ipar[ipar::TRAJECTORY_ONLY], &[1]) == 1;
    normalise(&mut ipar[ipar::CONTROL], &CONTROLS);
    let discrete = options::scheme(ipar) == Scheme::Discrete;
    if !discrete {
        normalise(&mut ipar[ipar::TRAPEZOID], &[1]);
    }
    let (control, trapezoid) = (Control::of(ipar), !memory.trajectory_only && ipar[ipar::TRAPEZOID] == 1);
    refuse_if(discrete && (control.q || trapezoid), Flag::NotForDiscrete)?;
    refuse_if(trapezoid && control.exponents, Flag::ControlOfTrapezoid)
}

/// The rest of a new call, up to its first step.
pub fn start<F: Model>(call: &mut Arguments<F>, fwork: &mut [f64]) -> Outcome {
    let (m, n, tolerances) = (call.y.len(), call.n, call.tolerances);
    let work = Workspace::over(fwork, m, n);
    let mut selected =
        tolerances.trajectory.iter().chain(&tolerances.q).chain(tolerances.exponents.unwrap_or_default());
    refuse_if(!selected.all(|tolerance| (1e-13..=1e-2).contains(tolerance)), Flag::BadTolerance)?;

    if !call.memory.trajectory_only {
        if call.ipar[ipar::GIVEN_X0] == 1 {
            // On a copy, so that a refusal leaves X0 as it was.
            work.stage.copy_from_slice(call.q);
            // Huge columns are scaled exactly, so that their squares are finite.
            for column in work.stage.chunks_exact_mut(m).filter(|column| column.iter().any(|x| x.abs() > 1e140)) {
                let largest = column.iter().fold(0.0f64, |largest, x| largest.max(x.abs()));
                let factor = (300.0 - largest.log2().round()).exp2();
                column.iter_mut().for_each(|x| *x *= factor);
            }
            orthonormalise_checked(Portable, work.stage, Shape::packed(m, n), |_, _| {}).map_err(|trouble| {
                match trouble {
                    Trouble::RankLoss => Flag::RankDeficientStart,
                    Trouble::NotFinite => Flag::NotFinite,
                }
            })?;
            call.q.copy_from_slice(work.stage);
        } else {
            call.q.fill(0.0);
            call.q.iter_mut().step_by(m + 1).for_each(|diagonal| *diagonal = 1.0);
        }
        call.apples.fill(0.0);
    }
    call.memory = Memory {
        origin: *call.t,
        saved_step: None,
        field_is_current: false,
        jacobian_is_current: false,
        ..call.memory
    };
    call.ipar[ipar::NEW_CALL] = 0;
    if call.ipar[ipar::FIXED] == 1 {
        return Ok(());
    }
    refuse_if(call.memory.trajectory_only && call.ipar[ipar::CONTROL] != 0, Flag::ControlWithoutExponents)?;
    *call.dt = call.memory.direction * first_step(call, work)?.min((call.te - *call.t).abs());
    refuse_if(call.dt.abs() <= LEAST_STEP, Flag::StepTooSmall)
}

/// tol^(1/(q+1)) / max(1, the largest slope of what is controlled).
fn first_step<F: Model>(call: &Arguments<F>, work: Workspace) -> Outcome<f64> {
    let (shape, tolerances) = (Shape::packed(call.y.len(), call.n), call.tolerances);
    let (scheme, tableau) = (options::scheme(call.ipar), options::tableau(call.memory.method));
    let (tolerance, slope) = if let Some(tolerance) = tolerances.trajectory {
        call.model.field(call.y, work.stage);
        (tolerance, &work.stage[..shape.rows])
    } else {
        call.model.jacobian(call.y, work.jacobian);
        multiply(Portable, work.jacobian, call.q, work.stage, shape);
        if scheme == Scheme::Projection {
            project_slope(Portable, call.q, work.stage, shape, work.rates);
        }
        let candidates = tolerances.exponents.unwrap_or(tolerances.q.as_slice());
        (candidates.iter().fold(1.0f64, |least, &tolerance| least.min(tolerance)), &*work.stage)
    };
    refuse_if(!slope.iter().all(|entry| entry.is_finite()), Flag::NotFinite)?;
    let largest = slope.iter().fold(1.0f64, |largest, entry| largest.max(entry.abs()));
    Ok(tolerance.powf(1.0 / f64::from(tableau.error_power)) / largest)
}
