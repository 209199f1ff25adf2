//! Tells an orbit that grazes a surface from one that crosses it.
//!
//! At a graze the orbit's own error decides whether it crosses at all, and the saltation matrix grows without bound as
//! that error shrinks. No number computed from it means anything.

use super::surface::{Offset, Surface};
use crate::infer::probe::{Line, Probe, Signal};
use crate::model::{Called, Instant};

/// Whether the orbit, or the surface, turns away within the time by which an `error` of the state moves the
/// crossing. `error` is overwritten.
///
/// With g = ġτ + g̈τ²/2, the error δg moves the crossing by δg/ġ and the orbit goes ġ²/2g̈ deep. So it
/// grazes if that time is above ġ/2g̈, which is where the second term is a quarter of the first.
pub fn grazes(probe: &mut Probe, surface: Surface, error: &mut [f64]) -> Called<bool> {
    let Some(doubt) = surface.delay(probe, error)? else { return Ok(true) };
    let doubt = doubt.abs().copysign(surface.step);
    if doubt.abs() <= surface.margin.abs() {
        return Ok(false);
    }
    // A straight line is back on the near side by this time if the surface itself curves that much.
    if surface.value(probe, Offset::default(), 4.0 * doubt)? <= 0.0 {
        return Ok(true);
    }
    // The trapezoidal rule gives the orbit at the earlier time.
    let line = Line { from: Instant { t: surface.t, y: surface.y }, velocity: surface.velocity };
    let earlier = probe.along(Signal::Field, line, -doubt)?;
    error.iter_mut().zip(earlier.iter().zip(surface.velocity)).for_each(|(change, (earlier, f))| *change = earlier - f);
    let on_line = surface.value(probe, Offset::default(), -doubt)?;
    let on_orbit = surface.value(probe, Offset { x: error, delta: -0.5 * doubt, dt: 0.0 }, -doubt)?;
    Ok((on_orbit - on_line).abs() > 0.25 * on_line.abs())
}
