//! Discrete QR of many columns reorthonormalises them only when they need it, to save the factoring.
//!
//! The tangent equation is linear, so unfactored columns take the same step as orthonormal ones, but for rounding. Only
//! the error test suffers, because a decaying direction becomes ever smaller within the unfactored columns. So the test
//! allows for the decay that the last factoring found, and factoring is put off only while the steps keep their size.

use super::Explicit;
use crate::archive::{Archive, Outcome};
use crate::frame::LEAST_PIVOT_SHARE;
use crate::integrators::Hints;
use crate::record::Growth;
use qrflow_kernels::linear::{add_gram, cholesky};
use qrflow_kernels::with_token;

/// With fewer columns, factoring is a small part of a step.
pub const LEAST_COLUMNS: usize = 64;
/// The log of the largest ratio of a column's length to an Rⱼⱼ that may build up.
/// A ratio of e³ = 20 leaves a pivot 1/400 of its column's square, which is above `LEAST_PIVOT_SHARE`.
const MOST_SPREAD: f64 = 3.0;
/// Steps count as steady within this factor of the first since the factoring.
const STEADY: f64 = 1.25;

/// At most this many steps share a factoring.
const MOST_STEPS: f64 = 8.0;
/// A step passes its error test with a decay of at most about this times tol^(1/power), in log R.
const REACH: f64 = 9.5;

/// The most steps that share a factoring. A decay that sets in between two factorings soon makes its own errors too small
/// for the test to see. So even the fastest that could pass must stay within `MOST_SPREAD` in the steps before the last.
/// With DOP853 that is 4 steps at tolerance 1e-8, and 1 from 1e-4 up.
fn most_steps(tolerance: f64, error_power: u32) -> f64 {
    (1.0 + MOST_SPREAD / (REACH * tolerance.powf(1.0 / f64::from(error_power)))).min(MOST_STEPS)
}

#[derive(Clone, Copy, Default)]
pub struct Deferral {
    /// Accepted steps since the columns were orthonormal, and the size of the first.
    deferred_steps: u64,
    first_size: f64,
    /// What the last factoring found, as logs for a unit of time: the spread, and the fastest decay.
    spread: f64,
    decay: f64,
    /// The time that the unfactored steps took.
    elapsed: f64,
    /// The size of the attempt in hand, and whether it leaves its columns unfactored.
    size: f64,
    is_deferring: bool,
}

impl Deferral {
    /// Whether the current columns are unfactored.
    #[inline(always)]
    pub fn is_unfactored(&self) -> bool {
        self.deferred_steps > 0
    }

    /// Decides on the next attempt.
    pub fn plan(&mut self, Hints { size, steps_to_sample, tolerance, .. }: Hints, error_power: u32) {
        let may_defer =
            tolerance.is_some_and(|tolerance| (self.deferred_steps + 2) as f64 <= most_steps(tolerance, error_power));
        // A diagnosis needs a step that starts and ends with orthonormal columns.
        let is_sampled = steps_to_sample < 2;
        let is_steady = !self.is_unfactored() || (1.0 / STEADY..STEADY).contains(&(size / self.first_size));
        let has_room = self.spread > 0.0 && self.spread * (self.elapsed + 2.0 * size) < MOST_SPREAD;
        self.size = size;
        self.is_deferring = may_defer && !is_sampled && is_steady && has_room;
    }

    /// If the attempt in hand defers, the least Rⱼⱼ that it is expected to leave.
    #[inline(always)]
    pub fn expected_factor(&self) -> Option<f64> {
        self.is_deferring.then(|| (-self.decay * (self.elapsed + self.size)).exp())
    }

    /// Accepts the attempt. Unless it deferred, `r` is its p × p factor.
    fn accept(&mut self, r: &[f64], p: usize) {
        let elapsed = self.elapsed + self.size;
        if std::mem::take(&mut self.is_deferring) {
            self.first_size = if self.is_unfactored() { self.first_size } else { self.size };
            (self.deferred_steps, self.elapsed) = (self.deferred_steps + 1, elapsed);
            return;
        }
        let (mut longest, mut least) = (1.0f64, 1.0f64);
        for (j, column) in r.chunks_exact(p).enumerate() {
            longest = longest.max(column[..=j].iter().map(|entry| entry * entry).sum::<f64>().sqrt());
            least = least.min(column[j]);
        }
        let rate = |ratio: f64| (ratio.ln() / elapsed).clamp(f64::MIN_POSITIVE, f64::MAX);
        *self = Self { spread: rate(longest / least), decay: rate(1.0 / least), ..Self::default() };
    }

    /// Starts afresh, since nothing is known of the growth of columns that have been replaced.
    pub fn reset(&mut self) {
        *self = Self::default();
    }

    /// Saves or loads whether the columns are unfactored, which is all that a run needs to go on.
    pub fn transfer_flag(&mut self, archive: &mut dyn Archive) -> Outcome {
        let mut is_unfactored = self.is_unfactored();
        archive.flag(&mut is_unfactored).map(|()| self.deferred_steps = self.deferred_steps.max(is_unfactored.into()))
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.counts([&mut self.deferred_steps])?;
        archive.sizes([&mut self.first_size, &mut self.spread, &mut self.decay, &mut self.elapsed])
    }
}

impl Explicit {
    /// Accepts a planned attempt. Returns whether it left the columns unfactored.
    #[inline(never)]
    pub(super) fn accept_planned(&mut self, growth: &mut Growth) -> bool {
        self.work.deferral.accept(&self.work.factor, self.plan.p);
        growth.is_behind = self.work.deferral.is_unfactored();
        growth.columns.iter_mut().for_each(|column| column.provisional = 0.0);
        growth.is_behind
    }

    /// Writes the log R of unfactored columns to `growth`, and leaves them as they are.
    pub(super) fn measure_unfactored(&self, growth: &mut Growth) {
        let (frame, mut converter) = (self.work.layout.frame, self.converter.borrow_mut());
        let r = &mut converter.q[..frame.p * frame.p];
        r.fill(0.0);
        let least_pivot = with_token!(self.plan.isa, |simd| {
            add_gram(simd, self.work.coordinates(), frame.padded(), r);
            cholesky(simd, r, frame.p)
        });
        growth.is_behind = true;
        for (column, diagonal) in growth.columns.iter_mut().zip(r.iter().step_by(frame.p + 1)) {
            column.provisional = if least_pivot < LEAST_PIVOT_SHARE { 0.0 } else { diagonal.ln() };
        }
        if least_pivot < LEAST_PIVOT_SHARE {
            converter.form(self.work.coordinates(), &self.work.labels);
            converter.orthonormalise(&mut |j, r| growth.columns[j].provisional += r.ln());
        }
    }
}
