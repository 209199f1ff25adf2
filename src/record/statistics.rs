//! Counts of the work done.

use crate::archive::{Archive, Outcome};
use crate::model::Calls;
use qrflow_kernels::memory::{OutOfMemory, try_filled};

/// Accepted steps from one test for stiffness to the next.
/// It is prime, since the step size of a stiff run may settle into a short cycle.
pub const STIFFNESS_PERIOD: u64 = 17;

/// The work done since the start, across calls and checkpoints.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// Accepted steps.
    pub steps: u64,
    /// Rejected attempts: those charged to columns, and those charged to the state.
    pub rejections: u64,
    /// Rejected attempts, by the first column that failed.
    pub column_rejections: Vec<u64>,
    /// Steps before which a scaling test failed and Q was embedded afresh.
    pub reimbeddings: u64,
    /// Calls of the field, those for differences and for verification included.
    pub field_calls: u64,
    /// Calls for the matrix.
    pub matrix_calls: u64,
    /// Calls for a product.
    pub product_calls: u64,
    /// Accepted steps that stiffness kept small, estimated from every seventeenth.
    pub stiff_steps: u64,
    /// Events that fired, and jumps of the field, its Jacobian or A(t) that were located and crossed.
    pub crossings: u64,
    /// Accepted steps of a chart or of projection, and of Radau. The others are those of discrete QR, and the steps across events and jumps.
    pub chart_steps: u64,
    /// See `chart_steps`.
    pub radau_steps: u64,
    /// Changes of method under `Auto`.
    pub switches: u64,
    /// The calls of the field, the matrix and products that verification made, with those of any runs that it gave up.
    pub verification_calls: u64,
    /// The outcomes of the latest tests for stiffness, one bit each.
    pub(crate) stiffness_record: u64,
}

impl Statistics {
    pub(crate) fn new(p: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { column_rejections: try_filled(0, p)?, ..Self::default() })
    }

    /// Whether stiffness is holding the run back now: it did in most of the last 32 tests.
    pub fn is_stiff(&self) -> bool {
        let tests = (self.steps / STIFFNESS_PERIOD).clamp(3, 32);
        2 * u64::from((self.stiffness_record as u32).count_ones()) > tests
    }

    /// Whether the latest test found the run stiff.
    pub(crate) fn was_just_stiff(&self) -> bool {
        self.stiffness_record & 1 == 1
    }

    pub(crate) fn attempts(&self) -> u64 {
        self.steps + self.rejections
    }

    pub(crate) fn count_stiffness(&mut self, stiff: bool) {
        self.stiffness_record = self.stiffness_record << 1 | u64::from(stiff);
        self.stiff_steps += STIFFNESS_PERIOD * u64::from(stiff);
    }

    pub(crate) fn count_rejection(&mut self, column: Option<usize>) {
        self.rejections += 1;
        if let Some(j) = column {
            self.column_rejections[j] += 1;
        }
    }

    /// Takes over the counts of a run with fewer columns.
    pub(crate) fn continue_from(&mut self, narrow: &Self) {
        let mut column_rejections = std::mem::take(&mut self.column_rejections);
        column_rejections[..narrow.column_rejections.len()].copy_from_slice(&narrow.column_rejections);
        *self = Self { column_rejections, ..*narrow };
    }

    pub(crate) fn count_calls(&mut self, calls: Calls) {
        self.field_calls += calls.field;
        self.matrix_calls += calls.matrix;
        self.product_calls += calls.products;
    }

    pub(crate) fn count_verification(&mut self, calls: Calls) {
        self.count_calls(calls);
        self.verification_calls += calls.total();
    }

    pub(crate) fn calls(&self) -> Calls {
        Calls { field: self.field_calls, matrix: self.matrix_calls, products: self.product_calls }
    }

    /// The calls that the run has made for itself.
    pub(crate) fn own_calls(&self) -> u64 {
        self.calls().total().saturating_sub(self.verification_calls)
    }

    /// Their mean for an attempt, and at least 1.
    pub(crate) fn calls_in_attempt(&self) -> f64 {
        (self.own_calls() as f64 / self.attempts() as f64).max(1.0)
    }

    pub(crate) fn transfer_steering(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.section(b"stiff  1", &mut |archive| archive.word(&mut self.stiffness_record))?;
        archive.section(b"verify 1", &mut |archive| archive.counts([&mut self.verification_calls]))
    }

    pub(crate) fn transfer(&mut self, archive: &mut dyn Archive, version: u32) -> Outcome {
        archive.counts([&mut self.steps, &mut self.rejections, &mut self.reimbeddings])?;
        archive.counts([
            &mut self.field_calls,
            &mut self.matrix_calls,
            &mut self.product_calls,
            &mut self.stiff_steps,
        ])?;
        if version < 3 {
            archive.word(&mut self.stiffness_record)?;
        }
        archive.counts(&mut self.column_rejections)?;
        if version > 1 {
            archive.counts([&mut self.crossings, &mut self.chart_steps, &mut self.radau_steps, &mut self.switches])
        } else {
            Ok(())
        }
    }
}
