//! Looks for a growing mode that the long steps of an implicit method have damped.
//!
//! A mode that has decayed out of the columns is no part of the error test. If it later turns unstable, a step far
//! longer than its time scale goes on damping it, and nearby orbits that are displaced along the columns do not have it
//! either. A fresh generic column has every mode. So its error test resolves each until it has decayed, and one that
//! grows holds the steps short.

use crate::error::{Doubt, Error, Result};
use crate::method::Pair;
use crate::problem::System;
use crate::record::Settings;
use crate::run::Run;
use qrflow_kernels::memory::Buffer;

/// Each mode has a share of about 1/√n in a generic column, which is above this tolerance for any n that fits in memory.
const TOLERANCE: f64 = 1e-4;
/// The growth is read after each leg of this many steps, in at most this many legs. A step at that tolerance takes a
/// good part of a radian, so the second half shows a mode whose rate of growth is a tenth of its frequency.
const LEG: u64 = 8;
const LEGS: usize = 64;
/// Growth by e⁷ over the second half, beyond all that of the run's own first column, is exponential: even t⁷ gives less
/// while the time grows by the second factor. Steps that lengthen faster than that are held by nothing.
const GROWTH: f64 = 7.0;
const LENGTHENING: f64 = 2.5;
/// The fresh column starts at least this many steps before the end, so a mode that grows by e in a step is seen.
const WINDOW: u64 = 16;

/// A point of the run, and the sum of all rises of log R₁₁ up to it.
struct Point {
    t: f64,
    y: Buffer,
    ascent: f64,
}

/// The last steps of a run.
pub struct RecentSteps {
    /// The starts of the last two windows, and the ends of the last step.
    windows: [Point; 2],
    ends: [Point; 2],
    log_r: f64,
    /// The points that have been noted since the run took up an implicit method.
    count: u64,
}

impl RecentSteps {
    pub fn new(n: usize) -> Result<Self> {
        let point = || Buffer::zeroed(n).map(|y| Point { t: f64::NAN, y, ascent: 0.0 });
        Ok(Self { windows: [point()?, point()?], ends: [point()?, point()?], log_r: 0.0, count: 0 })
    }

    /// Notes where the run is. It must see every implicit step.
    pub fn note(&mut self, run: &Run) {
        // With all n columns, no mode lies outside them.
        if !run.is_implicit() || run.task().p == run.task().n {
            self.count = 0;
            return;
        }
        let (t, log_r) = (run.record().clock.t, run.record().growth.log_r(0));
        if self.count > 0 && t == self.ends[1].t {
            return;
        }
        let rise = log_r - std::mem::replace(&mut self.log_r, log_r);
        let ascent = self.ends[1].ascent + if self.count > 0 && rise.is_finite() { rise.max(0.0) } else { 0.0 };
        for points in
            [&mut self.ends, &mut self.windows].into_iter().take(1 + usize::from(self.count.is_multiple_of(WINDOW)))
        {
            points.swap(0, 1);
            (points[1].t, points[1].ascent) = (t, ascent);
            points[1].y.copy_from_slice(run.state());
        }
        self.count += 1;
    }

    /// Takes the last steps again with a fresh column. The very last is also taken alone, since a few long steps may
    /// reach back to a time at which the mode still decayed.
    pub fn check(&mut self, run: &Run, system: &mut impl System, settings: &Settings) -> Result<()> {
        self.note(run);
        if self.count < 2 || settings.fixed_step > 0.0 {
            return Ok(());
        }
        [&self.ends[0], &self.windows[usize::from(self.count <= WINDOW)]]
            .into_iter()
            .try_for_each(|from| follow_fresh_column(run, system, settings, from, self.ends[1].ascent - from.ascent))
    }
}

/// Fails if a fresh column, from the point `from` to where `main` is, grows exponentially beyond the run's own `ascent`.
fn follow_fresh_column(
    main: &Run,
    system: &mut impl System,
    settings: &Settings,
    from: &Point,
    ascent: f64,
) -> Result<()> {
    let settings = Settings {
        own_frame_tolerance: Some(TOLERANCE),
        step_limit: Some(2 * LEG * LEGS as u64),
        ..settings.duplicate()?
    };
    let task = main.task().with_one_column(Pair::SparseRadau);
    let mut run = Run::start(task, &settings, from.t, &from.y, None)?;
    let mut call = run.begin(&system.call_table(), &settings, main.record().clock.t)?;

    // After each leg: the elapsed time, and the highest log R so far, since the length of a column may oscillate.
    let (mut marks, mut highest) = ([(0.0, 0.0); LEGS], f64::NEG_INFINITY);
    for leg in 0..LEGS {
        match run.advance(system.call_table(), &settings, &mut call, LEG) {
            Ok(()) => highest = highest.max(run.record().growth.log_r(0)),
            Err(error @ (Error::Stopped { .. } | Error::OutOfMemory { .. })) => return Err(error),
            Err(_) => break,
        }
        let elapsed = (run.record().clock.t - from.t).abs();
        marks[leg] = (elapsed, highest);
        let (half_time, half_growth) = marks[leg / 2];
        if highest > half_growth + ascent + GROWTH && elapsed < LENGTHENING * half_time {
            let step = (elapsed - half_time) / (LEG * (leg - leg / 2) as u64) as f64;
            return Err(Error::Unverified { t: from.t, doubt: Doubt::DampedMode(step) });
        }
        if run.record().clock.t == call.tend {
            break;
        }
    }
    Ok(())
}
