//! Products where one central quotient a column will not do.
//!
//! Coarse variables are differenced apart from the others, whose far smaller increments their
//! rounding would swamp. A quotient that straddles a jump, a wrap or a kink is taken on one side.

use super::{COARSE, CountedField, Differences, RELATIVE_INCREMENT};
use crate::numbers::largest;
use crate::problem::{Instant, Stop, rounding_bound};
use qrflow_kernels::chart::Frame;

/// The increments of coarse variables are divided by this, since noise averages out of an exponent and
/// truncation does not. At 1, `a_large_phase_costs_little` fails.
const COARSE_REDUCTION: f64 = 6.0;
/// A quotient may straddle a jump or a kink if its two halves differ by this fraction. For a smooth f they
/// differ by about `RELATIVE_INCREMENT`. Without this test, `differences_cross_wraps_and_kinks` fails.
const ASYMMETRY: f64 = 10.0 * RELATIVE_INCREMENT;
/// Among jumps, an increment is at most this fraction of the orbit's present size. It is well above the
/// default, so it binds only for an orbit that has shrunk, and whose jumps may have closed in with it.
const LARGEST_AMONG_JUMPS: f64 = 10.0 * RELATIVE_INCREMENT;

/// The scratch of one quotient.
struct Stencil<'a> {
    shifted: &'a mut [f64],
    backward: &'a mut [f64],
    /// f at the point itself, if jumps must be avoided.
    centre: Option<&'a [f64]>,
    /// f at half an increment to each side.
    ahead: &'a mut [f64],
    behind: &'a mut [f64],
}

impl Stencil<'_> {
    /// J x, from a displacement of x / `reach`.
    fn quotient(
        &mut self,
        field: &mut CountedField,
        at: Instant,
        (x, reach): (&[f64], f64),
        out: &mut [f64],
    ) -> Result<(), Stop> {
        let delta = 1.0 / reach;
        Differences::quotient(field, (self.shifted, self.backward), at, x, delta, out)?;
        let (Some(centre), backward) = (self.centre, &*self.backward) else { return Ok(()) };
        let is_asymmetric = |i: usize, quotient: f64| {
            let bend = 2.0 * (backward[i] + delta * quotient - centre[i]);
            bend.abs() > ASYMMETRY * (delta * quotient).abs() + rounding_bound(centre[i])
        };
        if !out.iter().enumerate().any(|(i, &quotient)| is_asymmetric(i, quotient)) {
            return Ok(());
        }
        Differences::shifted_field(field, self.shifted, at, (x, 0.5 * delta), self.ahead)?;
        Differences::shifted_field(field, self.shifted, at, (x, -0.5 * delta), self.behind)?;
        for (i, quotient) in out.iter_mut().enumerate().filter(|(i, quotient)| is_asymmetric(*i, **quotient)) {
            // These are the changes at half the increment and at all of it, on the straighter side.
            let forth = [self.ahead[i] - centre[i], (backward[i] - centre[i]) + 2.0 * delta * *quotient];
            let back = [centre[i] - self.behind[i], centre[i] - backward[i]];
            let bend = |[half, whole]: [f64; 2]| (whole - 2.0 * half).abs();
            let [half, whole] = if bend(forth) <= bend(back) { forth } else { back };
            // This is the one-sided formula of second order.
            *quotient = (4.0 * half - whole) * reach;
        }
        Ok(())
    }
}

impl Differences {
    #[inline(never)]
    pub(super) fn safeguarded_product(
        &mut self,
        field: &mut CountedField,
        at: Instant,
        Frame { n, p, ld }: Frame,
        x: &[f64],
        z: &mut [f64],
    ) -> Result<(), Stop> {
        let mut vectors = self.scratch.chunks_exact_mut(n);
        let [centre, part, quotient, ahead, behind] = std::array::from_fn(|_| vectors.next().expect("five vectors"));
        let (mut most, shifted) = (f64::MAX, &mut self.shifted[..n]);
        if let Some(size) = self.jump_scale {
            most = LARGEST_AMONG_JUMPS * size.max(largest(at.y));
            Self::shifted_field(field, shifted, at, (at.y, 0.0), centre)?;
        }
        let centre = self.jump_scale.map(|_| &*centre);
        let mut stencil = Stencil { shifted, backward: &mut self.backward[..n], centre, ahead, behind };
        let is_coarse = |i: usize| self.increments[i] < COARSE * at.y[i].abs();
        let increment = |i: usize| self.increments[i].min(most) / if is_coarse(i) { COARSE_REDUCTION } else { 1.0 };
        // A few coarse variables cost less along their own axes, for all columns at once.
        let by_axes = (0..n).filter(|&i| is_coarse(i)).count() <= p;
        for (x, z) in x.chunks_exact(ld).zip(z.chunks_exact_mut(ld)).take(p) {
            z[..n].fill(0.0);
            for coarse in [false, true].into_iter().take(if by_axes { 1 } else { 2 }) {
                (0..n).for_each(|i| part[i] = if is_coarse(i) == coarse { x[i] } else { 0.0 });
                let reach = (0..n).fold(0.0f64, |reach, i| reach.max(part[i].abs() / increment(i)));
                if reach > f64::MIN_POSITIVE {
                    stencil.quotient(field, at, (part, reach), quotient)?;
                    z.iter_mut().zip(quotient.iter()).for_each(|(z, quotient)| *z += quotient);
                }
            }
        }
        for axis in (0..n).filter(|&i| by_axes && is_coarse(i)) {
            part.fill(0.0);
            part[axis] = 1.0;
            // This is the increment as it will be after rounding.
            stencil.quotient(field, at, (part, 1.0 / ((at.y[axis] + increment(axis)) - at.y[axis])), quotient)?;
            for (x, z) in x.chunks_exact(ld).zip(z.chunks_exact_mut(ld)).take(p) {
                z.iter_mut().zip(quotient.iter()).for_each(|(z, quotient)| *z += x[axis] * quotient);
            }
        }
        Ok(())
    }
}
