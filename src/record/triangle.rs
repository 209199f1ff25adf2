//! The whole factor R of a run. Its entries soon leave the range of doubles, so it is kept as
//! diag(exp(log R)) · U with U unit upper triangular.
//!
//! A step multiplies R on the left by a triangle T, which is p × p and packed.

use super::Record;

impl Record {
    #[inline]
    pub fn keeps_triangle(&self) -> bool {
        !self.unit_triangle.is_empty() || self.segment.is_some()
    }

    /// U ← (diag(T) D)⁻¹ T D U, where D = exp(log R) is still that of the step's start. T belongs to
    /// the Q without the signs that `is_flipped` names.
    #[inline]
    pub fn extend_triangle(&mut self, step: &[f64], is_flipped: impl Fn(usize) -> bool) {
        if let Some(segment) = &mut self.segment {
            segment.extend(&self.growth, step, &is_flipped);
        }
        if !self.unit_triangle.is_empty() {
            self.extend_whole(step, &is_flipped);
        }
    }

    fn extend_whole(&mut self, step: &[f64], is_flipped: &dyn Fn(usize) -> bool) {
        let (p, unit) = (self.growth.columns.len(), &mut self.unit_triangle);
        // Row i needs only later rows, which are still those of the old U.
        for i in 0..p {
            let log_i = self.growth.log_r(i);
            // The row of a column that has been annihilated is 0 in R, whatever it is here.
            for k in (i + 1..p).filter(|k| step[i + k * p] != 0.0 && log_i.is_finite()) {
                let sign = if is_flipped(i) == is_flipped(k) { 1.0 } else { -1.0 };
                let weight = sign * step[i + k * p] / step[i + i * p] * (self.growth.log_r(k) - log_i).exp();
                for j in k..p {
                    unit[i + j * p] += weight * unit[k + j * p];
                }
            }
        }
    }

    /// Records all of the factor R that was taken out of the columns.
    #[inline]
    pub fn multiply(&mut self, r: &[f64]) {
        self.extend_triangle(r, |_| false);
        self.growth.multiply(r.iter().step_by(self.growth.columns.len() + 1));
    }

    /// Records a factor of any size, at the end `t` of a step. A zero on its diagonal is a lost column.
    pub fn multiply_singular(&mut self, r: &[f64], t: f64) {
        let p = self.growth.columns.len();
        self.extend_triangle(r, |_| false);
        for (column, &diagonal) in self.growth.columns.iter_mut().zip(r.iter().step_by(p + 1)) {
            if diagonal == 0.0 { column.lost_at = t } else { column.add(diagonal.ln()) }
        }
    }

    /// Records a factor that is no growth, as from a change of units. It counts as part of the starting matrix.
    pub fn change_basis(&mut self, r: &[f64]) {
        let p = self.growth.columns.len();
        self.extend_triangle(r, |_| false);
        self.growth.columns.iter_mut().zip(r.iter().step_by(p + 1)).for_each(|(column, r)| column.start += r.ln());
    }

    /// Makes R the identity, with no change to the exponents.
    pub fn reset_r(&mut self) {
        let p = self.growth.columns.len();
        self.growth.columns.iter_mut().for_each(|column| column.start = -column.mark(0.0).growth);
        self.unit_triangle.iter_mut().enumerate().for_each(|(k, entry)| *entry = f64::from(k % (p + 1) == 0));
    }

    /// Records a diagonal factor by its logs.
    pub fn scale_columns(&mut self, logs: &[f64]) {
        self.growth.add(logs);
    }
}
