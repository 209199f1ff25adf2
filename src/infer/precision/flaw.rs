//! What is wrong with the values of f, in a run that has stalled or cannot be verified?
//!
//! Calls that repeat one point tell whether f is random, or depends on its previous call. Otherwise the gauge tells whether
//! it has noise that the run cannot allow for.

use super::gauge::{Gauge, Ray, Sample};
use super::survey::{MOST_ROUGHNESS, Pace, Surveyor};
use crate::error::Flaw;
use crate::infer::{NOISE_IN_DIFFERENCE, Operator, rounding_bound};
use crate::model::{Called, Instant};
use crate::numbers::largest;

/// In the state alone, stairs up to this share of a row are noise too. In time they may be a recorded forcing.
const MOST_STAIRS: f64 = 3e-2;
/// Noise holds the steps back if it leaves this share of the allowed error in one.
const HOLDS_BACK: f64 = 0.25;
/// Known noise does so if it leaves this share of its variable, which is the loosest that an atol is raised to.
const MOST_IN_STEP: f64 = 1e-4;
/// Two measurements of the same noise are within this factor.
const SCATTER: f64 = 4.0;
/// After this many calls at one point, an iteration that starts from its last result has settled.
const REPEATS: usize = 8;
/// Values differ if they do so by this share of the noise.
const DIFFERS: f64 = 0.03;

/// A point is approached from these multiples of the least move. The last is 4% of each variable.
const APPROACHES: [f64; 3] = [1.0, 5.0, 25.0];
/// Values lag behind their arguments if they are off by shares of the change that agree to within this.
const SAME_LAG: f64 = 0.2;
/// A lag that leaves less than this share of the row is mere noise, as from an iteration that has converged.
const LEAST_LAG: f64 = 1e-6;

/// Names the `noise` that a `row` of this `size` has on a ray.
fn name(gauge: &mut Gauge, sample: Sample, ray: Ray, row: usize, [noise, size]: [f64; 2]) -> Called<Flaw> {
    let mut values = [0.0; REPEATS + 2];
    for (k, value) in values.iter_mut().enumerate() {
        *value = gauge.at(sample, ray, if k == 0 { 0.75 } else { 0.5 }, 0.0)?[row];
    }
    let gap = |values: &[f64]| values.iter().fold(0.0f64, |gap, value| gap.max((value - values[0]).abs()));
    Ok(match [gap(&values[REPEATS - 2..]), gap(&values[1..])] {
        [late, all] if late > DIFFERS * noise.max(all) => Flaw::Random(all / size),
        [_, all] if all > DIFFERS * noise => Flaw::PreviousCall(all / size),
        _ => Flaw::Noisy(noise / size),
    })
}

impl Surveyor {
    /// The flaw that holds back steps of this `pace`, if any. A step may leave the error `allowed(i)` in variable i,
    /// and `tolerance` in Q. But for noise the steps could be as long as the `free_step`.
    pub fn find_flaw(
        &mut self,
        operator: &mut Operator,
        from: Instant,
        pace: Pace,
        (allowed, tolerance): (&dyn Fn(usize) -> f64, f64),
        free_step: f64,
    ) -> Called<Option<Flaw>> {
        let offers = operator.store.offers;
        for (along, most) in
            [(pace, MOST_ROUGHNESS), (Pace::default(), MOST_STAIRS)].into_iter().filter(|_| offers.field)
        {
            let precision = self.of_field(&mut operator.system, from, along, most, true)?;
            let holds_back = |&i: &usize| match (self.noise[i], operator.store.noise[i], &operator.store.differences) {
                (0.0, ..) => false,
                // The tolerances allow for known noise, but only so far.
                (found, known, _) if found <= SCATTER * known => {
                    pace.step * known > MOST_IN_STEP * self.peaks[i].max(from.y[i].abs())
                }
                // Noise that is not allowed for: in the quotients, or else in the state.
                (found, _, Some(differences)) => free_step * found / differences.increment(i, from.y[i]) > tolerance,
                (found, _, None) => free_step * found > HOLDS_BACK * allowed(i),
            };
            if let Some(row) = (0..self.noise.len()).find(holds_back) {
                let (ray, noise) = (Ray { from, dt: 0.0, dy: &self.dy }, self.noise[row]);
                return name(&mut self.gauge, &mut |at, f| operator.field(at, f), ray, row, [noise, noise / precision])
                    .map(Some);
            }
        }
        if offers.has_derivative() {
            let (row, noise, size) = self.of_derivative(operator, from, pace)?;
            if noise > SCATTER * operator.store.precision.products * size && pace.step * noise > HOLDS_BACK * tolerance
            {
                let ray = Ray { from, dt: pace.time_of_line(), dy: &self.dy };
                let sample = &mut |at: Instant, z: &mut [f64]| operator.fresh_product(at, &self.generic, z);
                return name(&mut self.gauge, sample, ray, row, [noise, size]).map(Some);
            }
        }
        Ok(None)
    }

    /// The flaw of an f whose values cannot be repeated, and differ by more than any precision allows for. It takes three calls
    /// to find that they can.
    pub fn find_unrepeatable(&mut self, operator: &mut Operator, from: Instant) -> Called<Option<Flaw>> {
        let (share, Operator { system, store }) = (self.aim(from.y, 0.0), operator);
        let (ray, sample) =
            (Ray { from, dt: 0.0, dy: &self.dy }, &mut |at: Instant, f: &mut [f64]| system.field(at, f));
        self.gauge.at(sample, ray, APPROACHES[0], 0.0)?;
        let [first, second] = self.gauge.at_both(sample, ray, [0.0; 2])?;
        let plain = rounding_bound(largest(first));
        let gap = |i: usize| ((first[i] - second[i]).abs() - plain) / self.sizes[i].max(first[i].abs());
        let Some(row) = (0..first.len()).filter(|&i| gap(i) > 0.0).max_by(|&i, &j| gap(i).total_cmp(&gap(j))) else {
            return Ok(None);
        };
        let (mut lags, mut error, mut size) = ([0.0; APPROACHES.len()], 0.0f64, self.sizes[row]);
        for (lag, approach) in lags.iter_mut().zip(APPROACHES) {
            let before = self.gauge.at(sample, ray, approach, 0.0)?[row];
            let [first, second] = self.gauge.at_both(sample, ray, [0.0; 2])?.map(|values| values[row]);
            *lag = (first - second) / (before - second);
            error = error.max((first - second).abs());
            size = size.max(second.abs()).max((before - second).abs() / (approach * share));
        }
        let is_lagging =
            lags[0].abs() > MOST_ROUGHNESS && lags.iter().all(|lag| (lag / lags[0] - 1.0).abs() < SAME_LAG);
        let is_gross = (is_lagging && error > LEAST_LAG * size) || error > NOISE_IN_DIFFERENCE * MOST_ROUGHNESS * size;
        if !is_gross || error < NOISE_IN_DIFFERENCE * store.noise[row] {
            return Ok(None);
        }
        let flaw = name(&mut self.gauge, sample, ray, row, [0.0, size])?;
        Ok(Some(if matches!(flaw, Flaw::Random(_)) { flaw } else { Flaw::PreviousCall(error / size) }))
    }
}
