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
                let norm = |row: &dyn Fn(usize) -> f64| (0..n).fold(0.0f64, |m, i| m.max(row(i).abs() / increments[i]));
                let forward = |i: usize, quotient: &[f64]| backward[i] + 2.0 * delta * quotient[i];
                let is_lopsided = |i: usize| {
                    let (half, bend) = (delta * quotient[i], forward(i, quotient) - 2.0 * centre[i] + backward[i]);
                    bend.abs() > LOPSIDED * half.abs() + 1e3 * f64::EPSILON * centre[i].abs()
                };
                if is_wary && (0..n).any(is_lopsided) {
                    Self::shifted_field(field, shifted, at, (part, 0.5 * delta), ahead)?;
                    Self::shifted_field(field, shifted, at, (part, -0.5 * delta), behind)?;
                    let bend_ahead = norm(&|i| forward(i, quotient) - 2.0 * ahead[i] + centre[i]);
                    let bend_behind = norm(&|i| backward[i] - 2.0 * behind[i] + centre[i]);
                    for i in 0..n {
                        quotient[i] = match bend_ahead <= bend_behind {
                            true => (4.0 * (ahead[i] - centre[i]) - (forward(i, quotient) - centre[i])) * reach,
                            false => ((backward[i] - centre[i]) - 4.0 * (behind[i] - centre[i])) * reach,
                        };
                    }
                }
                z.iter_mut().zip(quotient.iter()).for_each(|(z, quotient)| *z += quotient);
            }
        }
        Ok(())
    }
}
