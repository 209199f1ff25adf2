//! What the derivatives say about the problem: its speed and its stiffness.

use super::Work;
use crate::integrators::Diagnosis;
use crate::numbers::{largest, largest_gap};
use qrflow_kernels::dispatch;
use qrflow_kernels::linear::dot;
use qrflow_kernels::rk::largest_ratio;
use qrflow_kernels::simd::Isa;

/// A step of discrete QR follows a decay if an Rⱼⱼ is below this, and if the decay is this many times the growth.
/// A smaller decay cannot have set the step, and one that is nearer to the growth is the solution's own time scale.
const CLEAR_DECAY: f64 = 0.99;
const DECAY_OVER_GROWTH: f64 = 200.0;
/// Stability limits a step whose |hλ| is above this fraction of the pair's limit.
/// The controller swings about that limit, and the estimate of |hλ| tends to be low.
pub const NEAR_THE_LIMIT: f64 = 0.7;

/// The largest relative rate of change at the current point, from derivative 0.
pub fn speed(isa: Isa, work: &Work) -> f64 {
    let logs = work.layout.logs;
    let derivative = work.first_derivative();
    let speed = dispatch!(isa, |simd| largest_ratio(simd, &derivative[..logs], &work.point[..logs]));
    derivative[logs..].iter().fold(speed, |speed, rate| speed.max(rate.abs()))
}

/// How much the largest derivative of the coordinates grew over the last step; 1 if it was zero.
pub fn derivative_ratio(isa: Isa, work: &Work) -> f64 {
    let [before, after] = [0, work.tableau.end()].map(|number| {
        let derivative = &work.derivative(number)[..work.layout.state];
        dispatch!(isa, |simd| largest_ratio(simd, derivative, work.coordinates()))
    });
    if before > 0.0 { after / before } else { 1.0 }
}

/// Examines the last step, whose size was `h`.
pub fn diagnose(isa: Isa, work: &mut Work, h: f64) -> Diagnosis {
    let (layout, logs) = (work.layout, &work.point[work.layout.logs..][..work.layout.frame.p]);
    let (growth, turning, follows_decay) = if work.is_discrete() {
        let (least, most) = logs.iter().fold((1.0f64, 0.0f64), |(least, most), &r| (least.min(r), most.max(r)));
        // Discrete QR must follow its fastest decay accurately, so it never nears the stability limit.
        let follows_decay = least < CLEAR_DECAY && DECAY_OVER_GROWTH * (most - 1.0).abs() < 1.0 - least;
        // This is sinh(log R), which is near enough to log R for factors near 1.
        let growth = (most - 1.0 / most).max(1.0 / least - least) / 2.0;
        (growth, largest_gap(work.coordinates(), &work.trial), follows_decay)
    } else {
        // The end of the step is taken before its projection, which may wrap an angle.
        (largest(logs), largest_gap(&work.stage[..layout.state], &work.trial), false)
    };
    // |hλ| is estimated from two derivatives at the end of the step (Hairer and Wanner, Solving ODEs II, IV.2).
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
    let is_stiff = follows_decay || radius > NEAR_THE_LIMIT * work.tableau.stability_limit;
    let is_graded = largest(&work.factor) > Diagnosis::GRADED;
    Diagnosis { growth, turning, radius, is_stiff, is_graded, surcharge: 0.0 }
}
