//! All of R, kept as diag(exp(log R)) · U with U unit upper triangular.
//!
//! A step multiplies R on the left by a triangle T. Discrete QR gets T from its factorisation; the
//! other methods integrate T′ = ÃT from I beside Q, under the same error control.

use super::Run;

impl Run {
    pub(super) fn restart_triangle(&mut self) {
        let (layout, p) = (self.work.layout, self.plan.p);
        let triangle = &mut self.work.point[layout.triangle..][..p * p];
        triangle.fill(0.0);
        triangle.iter_mut().step_by(p + 1).for_each(|diagonal| *diagonal = 1.0);
    }

    /// U ← (diag(T) D)⁻¹ T D U for the trial step, where D = exp(log R) is that of its start.
    pub(super) fn extend_triangle(&mut self) {
        let (work, p, unit) = (&self.work, self.plan.p, &mut self.unit_triangle);
        let step = if work.is_discrete() { &work.factor[..] } else { &work.trial[work.layout.triangle..] };
        // Row i needs only later rows, which are still those of the old U.
        for i in 0..p {
            let log_i = self.growth.log_r(i);
            for k in (i + 1..p).filter(|k| step[i + k * p] != 0.0) {
                let sign = if work.labels[i].flipped == work.labels[k].flipped { 1.0 } else { -1.0 };
                let weight = sign * step[i + k * p] / step[i + i * p] * (self.growth.log_r(k) - log_i).exp();
                for j in k..p {
                    unit[i + j * p] += weight * unit[k + j * p];
                }
            }
        }
    }
}
