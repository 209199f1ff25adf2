//! What the slopes say about the problem: its speed and its stiffness.

use super::Work;
use crate::integrators::Pace;
use crate::numbers::{largest, largest_gap};
use qrflow_kernels::dispatch;
use qrflow_kernels::linear::dot;
use qrflow_kernels::rk::largest_ratio;
use qrflow_kernels::simd::Isa;

/// The largest relative rate of change at the current point, from slope 0.
pub fn speed(isa: Isa, work: &Work) -> f64 {
    let logs = work.layout.logs;
    let slope = work.first_slope();
    let speed = dispatch!(isa, |simd| largest_ratio(simd, &slope[..logs], &work.point[..logs]));
    slope[logs..].iter().fold(speed, |speed, rate| speed.max(rate.abs()))
}

/// How much the largest slope of the coordinates grew over the last step; 1 if it was zero.
pub fn slope_ratio(isa: Isa, work: &Work) -> f64 {
    let [before, after] = [0, work.tableau.end()].map(|number| {
        let slope = &work.slope(number)[..work.layout.state];
        dispatch!(isa, |simd| largest_ratio(simd, slope, work.coordinates()))
    });
    if before > 0.0 { after / before } else { 1.0 }
}

/// That of the last step, whose size was `h`.
pub fn pace(isa: Isa, work: &mut Work, h: f64) -> Pace {
    let (layout, logs) = (work.layout, &work.point[work.layout.logs..][..work.layout.frame.p]);
    let (growth, turning, follows_decay) = if work.is_discrete() {
        let (least, most) = logs.iter().fold((1.0f64, 0.0f64), |(least, most), &r| (least.min(r), most.max(r)));
        // Discrete QR must follow its fastest decay accurately, so it never nears the stability limit.
        let follows_decay = least < 0.99 && 200.0 * (most - 1.0).abs() < 1.0 - least;
        // Near enough to the log, for factors near 1.
        let growth = (most - 1.0 / most).max(1.0 / least - least) / 2.0;
        (growth, largest_gap(work.coordinates(), &work.trial), follows_decay)
    } else {
        // Before its projection, where an angle has not been wrapped.
        (largest(logs), largest_gap(&work.stage[..layout.state], &work.trial), false)
    };
    // Hairer and Wanner's estimate of |hλ|, from the two slopes at the end of the step.
    let mut scratch = std::mem::take(&mut work.errors);
    let gap = &mut scratch[..layout.triangle];
    let mut squares = [0.0; 2];
    for (square, row) in squares.iter_mut().zip([&work.probe.0, &work.probe.1]) {
        *square = dispatch!(isa, |simd| {
            work.sums().sum(simd, row, h, None, gap);
            dot(simd, gap, gap)
        });
    }
    work.errors = scratch;
    let radius = if squares[1] > 0.0 { (squares[0] / squares[1]).sqrt() } else { 0.0 };
    let is_stiff = follows_decay || radius > 0.7 * work.tableau.stability_limit;
    Pace { growth, turning, radius, is_stiff, is_graded: largest(&work.factor) > Pace::GRADED }
}
