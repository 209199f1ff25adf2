//! Tells an orbit that grazes a surface from one that crosses it.
//!
//! At a graze the orbit's own error decides whether it crosses at all, and the saltation matrix grows without bound as
//! that error shrinks. No number computed from it means anything.

use super::passage::{Passage, Place};
use super::surface::{Offset, Surface};
use super::{Site, Surfaces};
use crate::error::{Error, Result};
use crate::infer::probe::{Line, Probe, Signal};
use crate::model::{Called, Instant, StoppedAt};

/// A graze is judged by the tolerance, but at most by this one. By a looser one a long run would graze by chance.
const LOOSEST: f64 = 1e-6;
/// The error of a flight that is shorter than a step falls at least as this power of its length, as in a ball's last bounces.
const ORDER: i32 = 4;
/// Rounding leaves the time of a crossing in doubt by this many margins. With a margin below this share of a step, that is nothing.
const ROUNDING_DOUBT: f64 = 4.0;
const SHARP: f64 = 1e-12;

impl Surfaces {
    /// Refuses a graze at `place`. A long run may meet one by chance, and is none the worse for it, so only
    /// an event's first crossing or a second graze in a row is refused.
    pub(super) fn refuse_grazing(&mut self, site: &mut Site, place: Place) -> Result<()> {
        let (passage, declared) = (&mut self.passage, &mut self.declared);
        let flight = declared.clear_from.map_or(1.0, |from| ((place.t - from) / place.step).abs().min(1.0));
        let error = site.settings.asked_frame_tolerance().min(LOOSEST) * flight.powi(ORDER);
        Passage::draw(&mut passage.generic, 0, |i| error * declared.sizes[i].max(passage.y[i].abs()));
        let (surface, probe) =
            (place.surface(&passage.y, &passage.before), &mut self.sampler.probe(&mut site.operator));
        let doubt = surface.delay(probe, &passage.generic).at(place.t)?.map_or(f64::INFINITY, f64::abs);
        let mut grazes_within = |time: f64| grazes(probe, surface, time, &mut passage.generic).at(place.t);
        // Within rounding not even the side to which the orbit leaves is known.
        if place.margin / place.step > SHARP && grazes_within(ROUNDING_DOUBT * place.margin.abs())? {
            return Err(Error::Grazing { t: place.t });
        }
        let grazes = doubt == f64::INFINITY || (doubt > ROUNDING_DOUBT * place.margin.abs() && grazes_within(doubt)?);
        let was_transversal = std::mem::replace(&mut declared.events[place.indicator.row].was_transversal, !grazes);
        if grazes && !was_transversal { Err(Error::Grazing { t: place.t }) } else { Ok(()) }
    }
}

/// Whether the orbit, or the surface, turns away within the time `doubt` by which an error moves the crossing.
///
/// With g = ġτ + g̈τ²/2, the error δg moves the crossing by δg/ġ and the orbit goes ġ²/2g̈ deep. So it
/// grazes if that time is above ġ/2g̈, which is where the second term is a quarter of the first.
fn grazes(probe: &mut Probe, surface: Surface, doubt: f64, scratch: &mut [f64]) -> Called<bool> {
    let doubt = doubt.copysign(surface.step);
    // A straight line is back on the near side by this time if the surface itself curves that much.
    if surface.value(probe, Offset::default(), 4.0 * doubt)? <= 0.0 {
        return Ok(true);
    }
    // The trapezoidal rule gives the orbit at the earlier time.
    let line = Line { from: Instant { t: surface.t, y: surface.y }, velocity: surface.velocity };
    let earlier = probe.along(Signal::Field, line, -doubt)?;
    scratch
        .iter_mut()
        .zip(earlier.iter().zip(surface.velocity))
        .for_each(|(change, (earlier, f))| *change = earlier - f);
    let on_line = surface.value(probe, Offset::default(), -doubt)?;
    let on_orbit = surface.value(probe, Offset { x: scratch, delta: -0.5 * doubt, dt: 0.0 }, -doubt)?;
    Ok((on_orbit - on_line).abs() > 0.25 * on_line.abs())
}
