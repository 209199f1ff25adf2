//! The original's loop over steps, and its step-size rule.

use crate::attempt::Attempt;
use crate::call::{Arguments, Model};
use crate::factor::Trouble;
use crate::options::{self, ipar};
use crate::workspace::Workspace;
use crate::{Flag, LEAST_STEP, Outcome, refuse_if, setup};
use qrflow_kernels::linear::Shape;
use qrflow_kernels::rk::DP5;
use qrflow_kernels::simd::{Isa, MAX_LANES, OneLane, Simd};
use qrflow_kernels::{dispatch, vectorised, with_token};

pub fn run<F: Model>(call: &mut Arguments<F>, fwork: &mut [f64], is_new: bool) -> Outcome {
    if is_new {
        setup::start(call, fwork)?;
    }
    let ahead = (call.te - *call.t) * call.memory.direction;
    refuse_if(ahead.is_nan(), Flag::NotFinite)?;
    refuse_if(ahead < 0.0, Flag::WrongDirection)?;
    if ahead == 0.0 {
        call.ipar[ipar::UNFINISHED] = 0;
        return Ok(());
    }
    // Short unpadded columns are fastest as scalars, with their length a constant.
    let m = call.y.len();
    if m > 6 {
        let isa = Isa::widest(if m < 16 { 4 } else { MAX_LANES });
        return dispatch!(isa, |simd| steps::<_, F, 0, 0>(simd, call, fwork));
    }
    with_token!(Isa::widest(4), |simd| tiny_steps(simd, call, fwork))
}

fn tiny_steps<S: Simd, F: Model>(simd: S, call: &mut Arguments<F>, fwork: &mut [f64]) -> Outcome {
    let (m, n, is_dp5) = (call.y.len(), call.n, options::tableau(call.memory.method).end() == DP5.end());
    macro_rules! sized {
        ($rows:literal, $written:expr) => {
            vectorised!(simd, steps::<_, F, $rows, { $written }>(OneLane(simd), call, fwork))
        };
    }
    // The constant guards keep kernels that are never chosen from being compiled.
    match (m, n) {
        (2, 2) if const { S::LANES == 4 } && is_dp5 => sized!(2, DP5.end()),
        (3, 3) if const { S::LANES == 4 } && is_dp5 => sized!(3, DP5.end()),
        (4, 4) if const { S::LANES == 4 } && is_dp5 => sized!(4, DP5.end()),
        (3, _) if const { S::LANES == 4 } => sized!(3, 0),
        (4, _) if const { S::LANES == 4 } => sized!(4, 0),
        (5, _) if const { S::LANES == 4 } => sized!(5, 0),
        (6, _) if const { S::LANES == 4 } => sized!(6, 0),
        _ if const { S::LANES <= 4 } => sized!(0, 0),
        _ => unreachable!("registers of at most four lanes were asked for"),
    }
}

/// The constants are those of [`Attempt`]. Only DP5 has its stages written out.
#[inline(always)]
fn steps<S: Simd, F: Model, const ROWS: usize, const WRITTEN: usize>(
    simd: S,
    call: &mut Arguments<F>,
    fwork: &mut [f64],
) -> Outcome {
    let shape = Attempt::<S, ROWS, WRITTEN>::restate(Shape::packed(call.y.len(), call.n));
    let (scheme, tableau) = (options::scheme(call.ipar), options::tableau(call.memory.method));
    let tableau = if WRITTEN > 0 { &DP5 } else { tableau };
    let (fixed, direction) = (call.ipar[ipar::FIXED] == 1, call.memory.direction);
    let trapezoid = !call.memory.trajectory_only && call.ipar[ipar::TRAPEZOID] == 1;
    let mut attempt = Attempt::<S, ROWS, WRITTEN>::new(
        simd,
        shape,
        (scheme, tableau),
        fixed,
        trapezoid,
        Workspace::over(fwork, shape.rows, shape.columns),
    );
    let exponent = -1.0 / f64::from(tableau.error_power);
    loop {
        if let Some(saved) = call.memory.saved_step.take().filter(|_| !fixed) {
            *call.dt = saved;
        }
        let (t, remaining) = (*call.t, (call.te - *call.t).abs());
        let mut size = call.dt.abs();
        refuse_if(size.is_nan(), Flag::NotFinite)?;
        // T0 is a running sum, so fixed steps that should end on TE may fall short by rounding.
        let mut lands = size * if fixed { 1.0 + 1e-7 } else { 1.0 } >= remaining;
        if lands {
            (call.memory.saved_step, size) = (Some(*call.dt), remaining);
            if !fixed {
                *call.dt = direction * size;
            }
        }
        refuse_if(!lands && size <= LEAST_STEP, Flag::StepTooSmall)?;

        let (mut rejections, mut met_not_finite) = (0, false);
        let proposal = loop {
            // A variable step too small to change T0 still advances the state, and may recover.
            refuse_if(
                t + direction * size == t && (fixed || met_not_finite),
                if fixed { Flag::StepTooSmall } else { Flag::NotFinite },
            )?;
            let outcome = attempt.run(call, direction * size);
            size = match outcome {
                Ok(_) if fixed => break size,
                Ok(error) => {
                    let proposal = size * (0.8 * error.powf(exponent)).min(5.0);
                    if error <= 1.0 {
                        break if rejections > 0 { proposal.min(size) } else { proposal };
                    }
                    let retry = proposal.max(size / 5.0);
                    refuse_if(retry <= LEAST_STEP, Flag::StepTooSmall)?;
                    retry
                }
                Err(Trouble::RankLoss) => {
                    refuse_if(fixed, Flag::RankLoss)?;
                    refuse_if(size <= LEAST_STEP, Flag::StepTooSmall)?;
                    LEAST_STEP
                }
                Err(Trouble::NotFinite) => {
                    refuse_if(fixed || size / 5.0 <= LEAST_STEP, Flag::NotFinite)?;
                    met_not_finite = true;
                    size / 5.0
                }
            };
            (rejections, lands) = (rejections + 1, false);
        };
        // At the edge of the field's domain, steps too small to change the state would pass for ever.
        refuse_if(met_not_finite && size <= 1e-8 * remaining && attempt.is_stuck(call.y), Flag::NotFinite)?;

        let end = if lands { call.te } else { t + direction * size };
        let elapsed = if end == call.memory.origin { direction * size } else { end - call.memory.origin };
        attempt.accept(call, t - call.memory.origin, elapsed);
        *call.t = end;
        if !fixed {
            *call.dt = direction * proposal;
        }
        call.ipar[ipar::REJECTIONS] = call.ipar[ipar::REJECTIONS].saturating_add(rejections);
        call.ipar[ipar::STEPS] = call.ipar[ipar::STEPS].saturating_add(1);
        let unfinished = end != call.te;
        call.ipar[ipar::UNFINISHED] = unfinished.into();
        if unfinished {
            call.memory.saved_step = None;
        }
        if !unfinished || call.ipar[ipar::ONE_STEP] == 1 {
            return Ok(());
        }
    }
}
