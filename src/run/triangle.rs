//! All of R, kept as diag(exp(log R)) · U with U unit upper triangular.
//!
//! A step multiplies R on the left by a triangle T. Discrete QR gets T from its factorisation; the
//! other methods integrate T′ = ÃT from I beside Q, under the same error control.

use super::Run;
use crate::lyapunov::Growth;

impl Run {
    pub(super) fn restart_triangle(&mut self) {
        let (layout, p) = (self.work.layout, self.plan.p);
        let triangle = &mut self.work.point[layout.triangle..][..p * p];
        triangle.fill(0.0);
        triangle.iter_mut().step_by(p + 1).for_each(|diagonal| *diagonal = 1.0);
    }

    /// Extends U by the trial step.
    pub(super) fn extend_triangle(&mut self) {
        let work = &self.work;
        let step = if work.is_discrete() { &work.factor[..] } else { &work.trial[work.layout.triangle..] };
        extend(&mut self.unit_triangle, &self.growth, step, |j| work.labels[j].flipped);
    }

    /// Goes on from the columns in the converter, which a jump has kicked.
    pub(super) fn take_kicked_frame(&mut self) {
        let (converter, p, state) = (self.converter.get_mut(), self.plan.p, self.work.layout.state);
        converter.factor(&mut self.kick_factor);
        converter.embed(0, &mut self.work.point[..state], &mut self.work.labels);
        if self.plan.tracks_r {
            extend(&mut self.unit_triangle, &self.growth, &self.kick_factor, |_| false);
        }
        (0..p).for_each(|j| self.kick_factor[j] = self.kick_factor[j * (p + 1)]);
        self.growth.multiply(&self.kick_factor);
    }
}

/// U ← (diag(T) D)⁻¹ T D U for a `step` T, where D = exp(log R) is that of its start.
fn extend(unit: &mut [f64], growth: &Growth, step: &[f64], is_flipped: impl Fn(usize) -> bool) {
    let p = growth.columns.len();
    // Row i needs only later rows, which are still those of the old U.
    for i in 0..p {
        let log_i = growth.log_r(i);
        for k in (i + 1..p).filter(|k| step[i + k * p] != 0.0) {
            let sign = if is_flipped(i) == is_flipped(k) { 1.0 } else { -1.0 };
            let weight = sign * step[i + k * p] / step[i + i * p] * (growth.log_r(k) - log_i).exp();
            for j in k..p {
                unit[i + j * p] += weight * unit[k + j * p];
            }
        }
    }
}
