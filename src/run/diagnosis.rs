//! What the slopes say about the problem: its speed, its stiffness, and whether it is blowing up.

use super::Run;
use crate::Cause;
use qrflow_kernels::dispatch;
use qrflow_kernels::linear::dot;
use qrflow_kernels::rk::largest_ratio;

impl Run {
    /// The largest relative rate of change at the current point, from slope 0.
    pub(super) fn speed(&self) -> f64 {
        let (work, logs) = (&self.work, self.work.layout.logs);
        let slope = work.slope(if work.carry_end_slope { work.tableau.end() } else { 0 });
        let speed = dispatch!(self.plan.isa, |simd| largest_ratio(simd, &slope[..logs], &work.point[..logs]));
        slope[logs..].iter().fold(speed, |speed, rate| speed.max(rate.abs()))
    }

    /// How much the largest slope of the coordinates grew over the last step; 1 if it was zero.
    pub(super) fn slope_ratio(&self) -> f64 {
        let work = &self.work;
        let [before, after] = [0, work.tableau.end()].map(|number| {
            let slope = &work.slope(number)[..work.layout.state];
            dispatch!(self.plan.isa, |simd| largest_ratio(simd, slope, work.coordinates()))
        });
        if before > 0.0 { after / before } else { 1.0 }
    }

    /// Whether fast decay set the size `h` of the last step.
    pub(super) fn step_was_stiff(&mut self, h: f64) -> bool {
        let (layout, work) = (self.work.layout, &mut self.work);
        // Discrete QR must follow its fastest decay accurately, so it never nears the stability limit.
        if work.is_discrete() {
            let factors = &work.point[layout.logs..][..layout.frame.p];
            let (least, most) = factors.iter().fold((1.0f64, 0.0f64), |(least, most), &r| (least.min(r), most.max(r)));
            if least < 0.99 && 200.0 * (most - 1.0).abs() < 1.0 - least {
                return true;
            }
        }
        // Hairer and Wanner's estimate of |hλ|, from the two slopes at the end of the step.
        let (slopes, arguments) = work.tableau.stiffness_probe();
        let mut scratch = std::mem::take(&mut work.errors);
        let gap = &mut scratch[..layout.triangle];
        let mut squares = [0.0; 2];
        for (square, row) in squares.iter_mut().zip([slopes, arguments]) {
            *square = dispatch!(self.plan.isa, |simd| {
                work.sums().sum(simd, &row, h, None, gap);
                dot(simd, gap, gap)
            });
        }
        work.errors = scratch;
        squares[0] > (0.7 * work.tableau.stability_limit).powi(2) * squares[1]
    }

    /// [`Cause::BlowUp`] if the state is huge, or is growing on a time scale far below that of t.
    pub(super) fn blow_up_or(&self, otherwise: Cause) -> Cause {
        let pairs = self.work.y().iter().zip(&self.work.slope(0)[self.work.layout.y()]);
        let largest = self.work.y().iter().fold(0.0f64, |largest, y| largest.max(y.abs()));
        let time_scale = if otherwise == Cause::FixedStepFailed { 1e-3 } else { 1e-8 } * self.clock.t.abs();
        let mut escaping = pairs.filter(|(y, _)| y.abs() > 10.0 && y.abs() > 1e-3 * largest);
        if largest > 1e100 || escaping.any(|(y, slope)| slope / y * self.clock.direction * time_scale > 1.0) {
            return Cause::BlowUp(largest);
        }
        otherwise
    }
}
