//! Discrete QR of many columns factors only when they need it. In between they are *loose*.
//!
//! The tangent equation is linear, so loose columns take the same step as orthonormal ones, but for
//! rounding. Only the error test suffers, as what decays fades from them. So it allows for the decay
//! that the last factoring found, and columns stay loose only while the steps keep their size.

use super::Explicit;
use crate::archive::{Archive, Outcome};
use crate::integrators::Outlook;
use crate::record::Growth;
use qrflow_kernels::linear::{add_gram, cholesky};
use qrflow_kernels::with_token;

/// With fewer columns, factoring is a small part of a step.
pub const LEAST_COLUMNS: usize = 64;
/// Cholesky QR squares the condition number, so each pivot must keep this share of its column.
pub const LEAST_PIVOT_SHARE: f64 = 1e-3;
/// The log of the largest ratio of a column's length to an Rⱼⱼ that may build up.
const MOST_SPREAD: f64 = 3.0;
/// Steps count as steady within this factor of the first since the factoring.
const STEADY: f64 = 1.25;

/// The most steps that share a factoring: 8 from tolerance 1e-8 down, and 1 from 1e-4 up. A decay
/// that wakes among loose columns fades faster at the long steps of a loose tolerance.
fn most_steps(tolerance: f64) -> f64 {
    (tolerance.powf(-0.125) - 1.5).min(8.0)
}

#[derive(Clone, Copy, Default)]
pub struct Deferral {
    /// Accepted steps since the columns were orthonormal, and the size of the first.
    loose_steps: u64,
    first_size: f64,
    /// What the last factoring found, as logs for a unit of time: the spread, and the fastest decay.
    spread: f64,
    decay: f64,
    /// The time that the loose steps took.
    elapsed: f64,
    /// The size of the attempt in hand, and whether it leaves its columns loose.
    size: f64,
    is_deferring: bool,
}

impl Deferral {
    /// Whether the point is loose.
    #[inline(always)]
    pub fn is_loose(&self) -> bool {
        self.loose_steps > 0
    }

    /// Decides on the next attempt.
    pub fn plan(&mut self, Outlook { size, steps_to_sample, tolerance, .. }: Outlook) {
        let may_defer = tolerance.is_some_and(|tolerance| (self.loose_steps + 2) as f64 <= most_steps(tolerance));
        // The pace is sampled on a step from Q to Q.
        let is_sampled = steps_to_sample < 2;
        let is_steady = !self.is_loose() || (1.0 / STEADY..STEADY).contains(&(size / self.first_size));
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
            self.first_size = if self.is_loose() { self.first_size } else { self.size };
            (self.loose_steps, self.elapsed) = (self.loose_steps + 1, elapsed);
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

    /// The columns have been replaced, by orthonormal ones of unknown prospects.
    pub fn reset(&mut self) {
        *self = Self::default();
    }

    /// Saves or loads whether the columns are unfactored, which is all that a run needs to go on.
    pub fn transfer_flag(&mut self, archive: &mut dyn Archive) -> Outcome {
        let mut is_loose = self.is_loose();
        archive.flag(&mut is_loose).map(|()| self.loose_steps = self.loose_steps.max(is_loose.into()))
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.counts([&mut self.loose_steps])?;
        archive.sizes([&mut self.first_size, &mut self.spread, &mut self.decay, &mut self.elapsed])
    }
}

impl Explicit {
    /// Accepts a planned attempt. Returns whether it left the columns loose.
    #[inline(never)]
    pub(super) fn accept_planned(&mut self, growth: &mut Growth) -> bool {
        self.work.deferral.accept(&self.work.factor, self.plan.p);
        growth.is_behind = self.work.deferral.is_loose();
        growth.columns.iter_mut().for_each(|column| column.provisional = 0.0);
        growth.is_behind
    }

    /// Writes the log R of loose columns to `growth`, and leaves them as they are.
    pub(super) fn measure_loose(&self, growth: &mut Growth) {
        let (frame, mut converter) = (self.work.layout.frame, self.converter.borrow_mut());
        let r = &mut converter.q[..frame.p * frame.p];
        r.fill(0.0);
        let least_share = with_token!(self.plan.isa, |simd| {
            add_gram(simd, self.work.coordinates(), frame.padded(), r);
            cholesky(simd, r, frame.p)
        });
        growth.is_behind = true;
        for (column, diagonal) in growth.columns.iter_mut().zip(r.iter().step_by(frame.p + 1)) {
            column.provisional = if least_share < LEAST_PIVOT_SHARE { 0.0 } else { diagonal.ln() };
        }
        if least_share < LEAST_PIVOT_SHARE {
            converter.form(self.work.coordinates(), &self.work.labels);
            converter.orthonormalise(&mut |j, r| growth.columns[j].provisional += r.ln());
        }
    }
}
