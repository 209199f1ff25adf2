//! Products where one central quotient a column will not do.
//!
//! Coarse variables are differenced apart from the others, whose far smaller increments their
//! rounding would swamp. A quotient that straddles a jump, a wrap or a kink is taken on one side.

use super::{COARSE, CountedField, Differences, RELATIVE_INCREMENT};
use crate::numbers::largest;
use crate::problem::{Instant, Stop};
use qrflow_kernels::chart::Frame;

/// Coarse variables are left out where their share of a direction is below this.
const NEGLIGIBLE: f64 = 1e-14;
/// Their increments are cut by this, since noise averages out of an exponent and truncation does not.
const CAUTION: f64 = 6.0;
/// A quotient may straddle something if its two halves differ by this fraction.
const LOPSIDED: f64 = 1e-4;

impl Differences {
    #[inline(never)]
    pub(super) fn careful_product(
        &mut self,
        field: &mut CountedField,
        at: Instant,
        Frame { n, p, ld }: Frame,
        x: &[f64],
        z: &mut [f64],
    ) -> Result<(), Stop> {
        let mut vectors = self.extras.chunks_exact_mut(n);
        let [centre, part, quotient, ahead, behind] = std::array::from_fn(|_| vectors.next().expect("five vectors"));
        if let Some(size) = self.wary_size {
            let most = 10.0 * RELATIVE_INCREMENT * size.max(largest(at.y));
            self.increments.iter_mut().for_each(|increment| *increment = increment.min(most));
        }
        let is_wary = self.wary_size.is_some();
        let (increments, shifted, backward) = (&self.increments, &mut self.shifted, &mut self.backward);
        if is_wary {
            Self::shifted_field(field, shifted, at, (at.y, 0.0), centre)?;
        }
        for (x, z) in x.chunks_exact(ld).zip(z.chunks_exact_mut(ld)).take(p) {
            z[..n].fill(0.0);
            let mut least_reach = 0.0;
            for is_coarse in [false, true] {
                let mut reach = 0.0f64;
                for i in 0..n {
                    part[i] = if (increments[i] < COARSE * at.y[i].abs()) == is_coarse { x[i] } else { 0.0 };
                    reach = reach.max(part[i].abs() / increments[i]);
                }
                if reach <= least_reach {
                    continue;
                }
                least_reach = NEGLIGIBLE * reach;
                let reach = if is_coarse { CAUTION * reach } else { reach };
                let delta = 1.0 / reach;
                Self::quotient(field, (shifted, backward), at, part, delta, quotient)?;
                let is_lopsided = |i: usize, quotient: f64| {
                    let bend = 2.0 * (backward[i] + delta * quotient - centre[i]);
                    bend.abs() > LOPSIDED * (delta * quotient).abs() + 1e3 * f64::EPSILON * centre[i].abs()
                };
                if is_wary && (0..n).any(|i| is_lopsided(i, quotient[i])) {
                    Self::shifted_field(field, shifted, at, (part, 0.5 * delta), ahead)?;
                    Self::shifted_field(field, shifted, at, (part, -0.5 * delta), behind)?;
                    for (i, quotient) in
                        quotient.iter_mut().enumerate().filter(|(i, quotient)| is_lopsided(*i, **quotient))
                    {
                        // The changes at half the increment and at all of it, on the straighter side.
                        let forth = [ahead[i] - centre[i], (backward[i] - centre[i]) + 2.0 * delta * *quotient];
                        let back = [centre[i] - behind[i], centre[i] - backward[i]];
                        let bend = |[half, whole]: [f64; 2]| (whole - 2.0 * half).abs();
                        let [half, whole] = if bend(forth) <= bend(back) { forth } else { back };
                        *quotient = (4.0 * half - whole) * reach;
                    }
                }
                z.iter_mut().zip(quotient.iter()).for_each(|(z, quotient)| *z += quotient);
            }
        }
        Ok(())
    }
}
