//! Looks for a growing mode that the long steps of the sparse Radau have damped.
//!
//! A mode that has decayed out of the columns is no part of the error test. If it later turns unstable, a step far
//! longer than its time scale goes on damping it, and nearby orbits that are displaced along the columns do not have it
//! either. A fresh generic column has every mode. So its error test resolves each until it has decayed, and one that
//! grows holds the steps short.

use crate::error::{Doubt, Error, Result};
use crate::integrators::Interpolated;
use crate::method::{Method, Pair};
use crate::problem::System;
use crate::record::Settings;
use crate::run::Run;
use crate::task::Task;
use qrflow_kernels::memory::Buffer;

/// Each mode has a share of about 1/√n in a generic column, which is above this tolerance for any n that fits in memory.
const TOLERANCE: f64 = 1e-4;
/// The growth is read after each leg of this many steps, in at most this many legs. A step at that tolerance takes a
/// good part of a radian, so the second half shows a mode whose rate of growth is a tenth of its frequency.
const LEG: u64 = 8;
const LEGS: usize = 64;
/// Growth by e⁷ over the second half is exponential. The run's own columns grow by at most e² in a step, and t³ gives e⁴
/// while the time grows fourfold. Steps that lengthen faster than that are held by nothing.
const GROWTH: f64 = 7.0;
const LENGTHENING: f64 = 4.0;

/// Takes the last step of `main` again with a fresh column, and fails if that outgrows what the step can follow.
pub fn check(main: &Run, system: &mut impl System, settings: &Settings) -> Result<()> {
    let is_exposed = main.method().1 == Pair::SparseRadau && settings.fixed_step == 0.0;
    let Some(from) = main.stepped().last_start.filter(|_| is_exposed) else { return Ok(()) };
    let mut y = Buffer::zeroed(main.task().n)?;
    main.interpolate(from, Interpolated { q: None, log_r: None, state: Some(&mut y) })?;
    let settings = Settings {
        own_frame_tolerance: Some(TOLERANCE),
        step_limit: Some(2 * LEG * LEGS as u64),
        ..settings.duplicate()?
    };
    let (method, pair) = (Method::Discrete, Pair::SparseRadau);
    let task = Task { p: 1, method, pair, resumes: None, needs_factors: false, ..main.task() };
    let mut run = Run::start(task, &settings, from, &y, None)?;
    let mut call = run.begin(&system.call_table(), &settings, main.record().clock.t)?;

    // After each leg: the elapsed time, and the highest log R so far, since the length of a column may oscillate.
    let (mut marks, mut highest) = ([(0.0, 0.0); LEGS], f64::NEG_INFINITY);
    for leg in 0..LEGS {
        match run.advance(system.call_table(), &settings, &mut call, LEG) {
            Ok(()) => highest = highest.max(run.record().growth.log_r(0)),
            Err(error @ (Error::Stopped { .. } | Error::OutOfMemory { .. })) => return Err(error),
            Err(_) => break,
        }
        let elapsed = (run.record().clock.t - from).abs();
        marks[leg] = (elapsed, highest);
        let (half_time, half_growth) = marks[leg / 2];
        if highest > half_growth + GROWTH && elapsed < LENGTHENING * half_time {
            let step = (elapsed - half_time) / (LEG * (leg - leg / 2) as u64) as f64;
            return Err(Error::Unverified { t: from, doubt: Doubt::DampedMode(step) });
        }
        if run.record().clock.t == call.tend {
            break;
        }
    }
    Ok(())
}
