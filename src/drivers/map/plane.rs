//! A loop for both exponents of a map of the plane with a Jacobian. Such a step is so cheap that the
//! driver's general loop would be most of its cost.

use super::{MapDriver, is_regular};
use crate::drivers::Context;
use crate::error::Result;
use crate::model::{Instant, Stop, StoppedAt};
use crate::numbers::smaller;
use crate::record::Growth;
use qrflow_kernels::simd::read_fresh;

/// Q and R of a 2 × 2 matrix by one Givens rotation, or `None` if R is not regular.
#[inline(always)]
fn factor_plane(z: [f64; 4]) -> Option<([f64; 4], [f64; 4])> {
    let square = z[0] * z[0] + z[1] * z[1];
    let (length, inverse_square) = (square.sqrt(), 1.0 / square);
    // The root and the division run side by side, as the next step waits for both.
    let (c, s) = ((z[0] * inverse_square) * length, (z[1] * inverse_square) * length);
    let (overlap, rest) = (c * z[2] + s * z[3], c * z[3] - s * z[2]);
    let sign = 1f64.copysign(z[0] * z[3] - z[1] * z[2]);
    let holds = is_regular(smaller(length, rest.abs()), length + overlap.abs() + rest.abs());
    holds.then_some(([c, s, -sign * s, sign * c], [length, 0.0, overlap, rest.abs()]))
}

impl MapDriver {
    /// Takes regular steps for as long as the record need only multiply up the diagonal of R. The step
    /// that needs more is recorded in full, and is the last. None starts where the first variable is at `stop_at`.
    pub(super) fn iterate_in_plane(
        &mut self,
        context: &mut Context,
        tend: f64,
        most: u64,
        stop_at: f64,
    ) -> Result<u64> {
        let (record, mut system, dt) = (&mut *context.record, context.system.reborrow(), self.dt);
        let (anchor, first, growth) = (record.clock.anchor, record.clock.steps_from_anchor as i64, &record.growth);
        let (noted, spacing) = (growth.noted, if record.keeps_triangle() { 0.0 } else { growth.spacing });
        let (mut t, mut taken, mut last) = (record.clock.t, 0, Ok(None));
        let mut products = [growth.columns[0].product, growth.columns[1].product];
        let (y, next_y, q) = (&mut self.y[..2], &mut self.next_y[..2], &mut self.tangents.q[..4]);
        let a = &mut self.store.matrix_mut()[..4];
        loop {
            let at = Instant { t, y };
            if system.uncounted_field(at, next_y).and_then(|()| system.uncounted_matrix(at, 2, a)).is_err() {
                last = Err(Stop);
                break;
            }
            let (a, next_y) = (read_fresh::<4>(a), read_fresh::<2>(next_y));
            let z = [
                a[0] * q[0] + a[2] * q[1],
                a[1] * q[0] + a[3] * q[1],
                a[0] * q[2] + a[2] * q[3],
                a[1] * q[2] + a[3] * q[3],
            ];
            let Some((next_q, r)) = factor_plane(z).filter(|_| (next_y[0] + next_y[1]).is_finite() && y[0] != stop_at)
            else {
                break;
            };
            q.copy_from_slice(&next_q);
            y.copy_from_slice(&next_y);
            t = anchor + dt * (first + taken + 1) as f64;
            let grown = [products[0] * r[0], products[1] * r[3]];
            let is_routine = grown.iter().all(|product| Growth::PRODUCTS.contains(product)) && t - noted < spacing;
            if !is_routine || t == tend || taken as u64 + 1 == most {
                last = Ok(Some(r));
                break;
            }
            (products, taken) = (grown, taken + 1);
        }
        let mut taken = taken as u64;
        record.growth.columns.iter_mut().zip(products).for_each(|(column, product)| column.product = product);
        record.clock.t = t;
        record.clock.steps_from_anchor += taken;
        record.statistics.steps += taken;
        if let Ok(Some(r)) = &last {
            record.multiply(r);
            record.finish_step(t);
            taken += 1;
        }
        // A step that this loop has left to the general one has been evaluated too.
        let evaluations = taken + u64::from(!matches!(last, Ok(Some(_))));
        system.meter.count(|calls| {
            calls.field += evaluations;
            calls.matrix += evaluations;
        });
        last.map(|_| taken).at(t)
    }
}
