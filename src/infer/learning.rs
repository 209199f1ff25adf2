//! What a driver tells its [`Operator`] as the run goes, and what it may ask of the products in return.
//!
//! A model that states its derivative has nothing to learn, and the telling is then idle.

use super::differences::{Differences, Grouped};
use super::{Operator, OperatorStore};
use crate::model::{Called, Capabilities, Instant};
use crate::record::Precision;
use qrflow_kernels::memory::OutOfMemory;

impl Capabilities {
    /// Whether products carry more error than their own rounding.
    #[inline(always)]
    pub fn has_noisy_products(self) -> bool {
        self.field && !self.has_derivative()
    }

    /// A tighter tolerance on Q would only shrink the steps.
    pub fn least_tolerance(self) -> f64 {
        if self.has_noisy_products() { Differences::LEAST_TOLERANCE } else { 0.0 }
    }

    /// The calls for a product with this many `columns`, where a stated product counts once for each.
    pub fn calls_in_product(self, columns: usize) -> f64 {
        match (self.matrix, self.products) {
            (true, _) => 1.0,
            (_, true) => columns as f64,
            _ => 2.0 * columns as f64,
        }
    }

    /// Whether a flow's products of this shape may come from a stored matrix, and so should take all columns at once.
    pub fn may_use_matrix(self, n: usize, p: usize) -> bool {
        self.matrix || (self.has_noisy_products() && Grouped::suits(n, p))
    }
}

impl OperatorStore {
    /// Makes room to find the whole of A, if a flow of this shape could gain by that. On failure nothing changes.
    pub fn expect_columns(&mut self, n: usize, p: usize) -> Result<(), OutOfMemory> {
        if self.grouped.is_none() && self.differences.is_some() && Grouped::suits(n, p) {
            self.grouped = Some(Grouped::new(n)?);
        }
        Ok(())
    }

    /// Begins a call. The user may have changed a parameter since the last.
    pub fn begin(&mut self, increment_factor: f64, atol: &[f64]) {
        self.forget_matrix();
        self.differences.iter_mut().for_each(|found| found.begin(increment_factor, atol));
    }

    /// Takes up a `precision`, whose noise is in place. If it `is_news`, the increments must be calibrated afresh.
    pub(super) fn take_precision(&mut self, precision: Precision, is_news: bool) {
        self.precision = precision;
        self.differences.iter_mut().for_each(|found| found.take_precision(precision.field, &self.noise, is_news));
    }

    /// Sets to 0 the rows of an `image` that are only the noise of differences. Its direction moves the variables by about
    /// their increments.
    pub fn flush_noise(&self, image: &mut [f64]) {
        if self.differences.is_some() && !self.precision.is_plain() {
            image
                .iter_mut()
                .zip(self.noise.iter())
                .filter(|(row, noise)| row.abs() < **noise)
                .for_each(|(row, _)| *row = 0.0);
        }
    }

    /// Tells whether the run is implicit from now on.
    pub fn expect_stiffness(&mut self, is_stiff: bool) {
        self.differences.iter_mut().for_each(|found| found.expect_stiffness(is_stiff));
    }

    /// Notes an accepted state.
    #[inline(always)]
    pub fn observe(&mut self, y: &[f64]) {
        if let Some(differences) = &mut self.differences {
            differences.observe(y);
        }
    }

    /// Whether to [calibrate](Operator::calibrate) after this many steps. A variable may fall far in a `short` period.
    #[inline]
    pub fn is_due(&self, steps: u64, short: u64, is_wary: bool) -> bool {
        self.differences.as_ref().is_some_and(|differences| differences.is_due(steps, short, is_wary))
    }

    /// Whether a product has met a kink since this was last asked.
    pub fn take_kink(&mut self) -> bool {
        self.differences.as_mut().is_some_and(|differences| std::mem::take(&mut differences.has_met_kink))
    }

    /// Whether the noise of products is far larger in some rows than in others.
    #[inline(always)]
    pub fn has_graded_noise(&self) -> bool {
        self.differences.as_ref().is_some_and(Differences::is_graded)
    }
}

impl Operator<'_> {
    /// Fits the products of `p` columns to an accepted state, after a `step` of this size. Unless the run `is_new`, a kink
    /// nearby may not shrink the increments, since they would be noisy elsewhere. Returns whether the fit is doubtful.
    pub fn calibrate(&mut self, at: Instant, step: f64, p: usize, is_new: bool) -> Called<bool> {
        let Some(differences) = &mut self.store.differences else { return Ok(false) };
        let is_doubtful =
            differences.calibrate(&mut self.system.around(at), step, is_new || !differences.avoids_jumps())?;
        let Some(mut grouped) = self.store.grouped.take() else { return Ok(is_doubtful) };
        let outcome = grouped.learn(self, at, p);
        self.store.grouped = Some(grouped);
        outcome.map(|()| is_doubtful)
    }

    /// Between calibrations, looks for a clip if there may be a new one. Returns whether that changes the products.
    #[inline]
    pub fn watch_zeros(&mut self, at: Instant) -> Called<bool> {
        let Some(differences) = self.store.differences.as_mut().filter(|found| found.may_clip()) else {
            return Ok(false);
        };
        differences.look_for_clip(&mut self.system.around(at)).map(|()| differences.avoids_jumps())
    }

    /// Looks whether f is smooth `at` an accepted state. Returns whether that changes the products.
    pub fn relax(&mut self, at: Instant) -> Called<bool> {
        self.store.differences.as_mut().map_or(Ok(false), |differences| differences.relax(&mut self.system.around(at)))
    }
}
