//! The derivative of a reset G along one tangent of the surface, by finite differences.
//!
//! Nothing tells the scale on which G is smooth: an angle may have grown to 1e6, and a variable may have decayed to
//! 1e-17 before a kick of 1. So quotients are taken from a very small increment upward, and each row keeps the most
//! exact one that the smaller increments confirm.

use crate::infer::Operator;
use crate::model::{Called, Instant};
use crate::numbers::{largest, vectors};

/// The increments, relative to the variables. The least leaves five digits, and a quotient of the fourth order
/// has its least error near the largest, which is the fifth root of ε.
const INCREMENTS: std::ops::Range<f64> = 1e-11..1e-3;
/// The factor from one increment to the next, and the most that are tried, which span units 1e40 apart.
const GROWTH: f64 = 39.0;
const MOST_INCREMENTS: usize = 30;
/// One sample of a quotient's noise may be this many times too low.
const CHANCE: f64 = 100.0;
/// Two quotients that agree to this share give an extrapolation that is good to eleven digits.
const SHARP: f64 = 1e-5;

/// Applies the resets of the `fired` events in turn to the state `y` with these `modes`. The model keeps the modes that
/// they leave. `before` is scratch.
pub fn apply_resets(
    operator: &mut Operator,
    fired: &[usize],
    t: f64,
    (y, modes): (&mut [f64], &[f64]),
    before: &mut [f64],
) -> Called {
    operator.system.set_modes(modes);
    fired.iter().try_for_each(|&event| {
        before.copy_from_slice(y);
        operator.system.reset(event, Instant { t, y: before }, y)
    })
}

/// The resets at one point.
pub struct Reset<'a, 'b> {
    pub operator: &'a mut Operator<'b>,
    pub fired: &'a [usize],
    pub at: Instant<'a>,
    pub modes: &'a [f64],
    /// The size of each variable, before or after the reset.
    pub sizes: &'a [f64],
    /// The usual step.
    pub step: f64,
}

impl Reset<'_, '_> {
    /// The vectors of scratch that [`Reset::differentiate`] needs.
    pub const VECTORS: usize = 6;

    /// Writes the central quotient of G along the tangent (`u`, `delay`) to `out`.
    fn quotient(&mut self, (u, delay): (&[f64], f64), delta: f64, out: &mut [f64], scratch: [&mut [f64]; 2]) -> Called {
        let ([ahead, before], Instant { t, y }) = (scratch, self.at);
        let point = |i: usize, delta: f64| y[i] + delta * u[i];
        for (delta, image) in [(delta, &mut *ahead), (-delta, &mut *out)] {
            image.iter_mut().enumerate().for_each(|(i, y)| *y = point(i, delta));
            apply_resets(self.operator, self.fired, t + delta * delay, (image, self.modes), before)?;
        }
        for (i, (out, &ahead)) in out.iter_mut().zip(&*ahead).enumerate() {
            // In this form a variable that is set to a constant, or left alone, has no rounding error.
            let change = (ahead - point(i, delta)) - (*out - point(i, -delta));
            *out = if ahead == *out && point(i, delta) != ahead { 0.0 } else { u[i] + change / (2.0 * delta) };
        }
        Ok(())
    }

    /// The least and the largest increment along the tangent (`u`, `delay`).
    fn increments(&self, u: &[f64], delay: f64) -> [f64; 2] {
        let size = if largest(self.sizes) > 0.0 { largest(self.sizes) } else { 1.0 };
        let most = INCREMENTS.end * (size / largest(u)).min((self.step / delay).abs());
        let rows = || u.iter().zip(self.sizes).filter(|(_, size)| **size > 0.0);
        // The least must suit the variable that is moved furthest for its size, and still move the largest entries.
        let finest = rows().fold(f64::INFINITY, |finest, (u, size)| finest.min(size / u.abs()));
        let coarsest = rows().fold(0.0f64, |coarsest, (entry, size)| coarsest.max(size * (entry / largest(u)).abs()));
        [(INCREMENTS.start * finest.max(coarsest / largest(u))).min(most), most]
    }

    /// Replaces `u` by DG u + Gₜ δτ, where δτ is the `delay`.
    pub fn differentiate(&mut self, u: &mut [f64], delay: f64, scratch: &mut [f64]) -> Called {
        let [least, most] = self.increments(u, delay);
        if !most.is_finite() {
            u.fill(0.0);
            return Ok(());
        }
        let (tangent, scratch) = scratch.split_at_mut(u.len());
        tangent.copy_from_slice(u);
        // Most resets are smooth on the scale of their variables, and need only the two ends of the ladder.
        if !self.climb((tangent, delay), [least, f64::MAX, most], u, scratch)? {
            self.climb((tangent, delay), [least, GROWTH, most], u, scratch)?;
        }
        Ok(())
    }

    /// Writes the derivative to `u`, from increments that grow by a factor from the least to the largest. Returns whether
    /// the last has given every row to about eleven digits. The factor `f64::MAX` takes only the two ends.
    fn climb(
        &mut self,
        (tangent, delay): (&[f64], f64),
        [mut delta, growth, most]: [f64; 3],
        u: &mut [f64],
        scratch: &mut [f64],
    ) -> Called<bool> {
        let ([rough, fine, errors, ahead, before], mut is_exact) = (vectors(scratch, u.len()), false);
        u.fill(f64::NAN);
        errors.fill(f64::INFINITY);
        let rounding = 16.0 * f64::EPSILON * if delay == 0.0 { 1.0 } else { 1.0 + (self.at.t / self.step).abs() };
        for _ in 0..MOST_INCREMENTS {
            self.quotient((tangent, delay), delta, rough, [ahead, before])?;
            // At the least increment a quotient has only rounding, and a second one only tells how much.
            if growth == f64::MAX && delta < most {
                fine.copy_from_slice(rough);
            } else {
                self.quotient((tangent, delay), 0.5 * delta, fine, [ahead, before])?;
            }
            is_exact = true;
            for (i, least_error) in errors.iter_mut().enumerate() {
                // Richardson's extrapolation is far better than this gap, unless the gap is noise.
                let (gap, extrapolated) = ((fine[i] - rough[i]).abs(), fine[i] + (fine[i] - rough[i]) / 3.0);
                let error = gap + rounding * self.sizes[i] / delta;
                let is_sharp = gap <= (error - gap).max(SHARP * extrapolated.abs());
                let is_confirmed = (extrapolated - u[i]).abs() <= CHANCE * *least_error;
                if u[i].is_nan() || (is_confirmed && (is_sharp || gap <= CHANCE * *least_error)) {
                    (u[i], *least_error) = (extrapolated, error.min(*least_error));
                } else {
                    // No larger increment is to be trusted, which a negative error marks.
                    *least_error = -1.0;
                }
                is_exact &= *least_error >= 0.0 && is_sharp;
            }
            if delta == most || errors.iter().all(|&error| error < 0.0) {
                break;
            }
            delta = most.min(growth * delta);
        }
        Ok(is_exact)
    }
}
