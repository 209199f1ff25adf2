//! What every run has, however it advances: its settings, its clock, the growth of R, and its counts.

mod clock;
mod dense_output;
mod growth;
mod history;
mod noise;
mod orbit;
mod segment;
pub mod settings;
mod statistics;
mod triangle;
mod verdict;

pub use clock::{Clock, SLIVER, STRETCH, Span, blur, least_step};
pub use dense_output::DenseOutput;
pub use growth::{Growth, Mark};
pub use history::History;
pub use noise::{Noise, Precision};
pub use orbit::PeriodicOrbit;
pub use segment::{Magnification, Segment};
pub use settings::Settings;
pub use statistics::{STIFFNESS_PERIOD, Statistics};
pub use verdict::{Part, Verdict};

use crate::model::HistoryMesh;
use qrflow_kernels::memory::{Buffer, OutOfMemory};

#[derive(Clone, Copy, Default)]
pub struct Grid {
    pub anchor: f64,
    pub spacing: f64,
    /// That of the sample last asked for.
    pub number: u64,
}

pub struct Record {
    pub clock: Clock,
    pub growth: Growth,
    pub statistics: Statistics,
    /// diag(R)⁻¹R, p × p and packed, if R is tracked.
    pub unit_triangle: Buffer,
    /// The R since some time, while a job wants it.
    pub segment: Option<Segment>,
    /// That of a delay equation.
    pub mesh: Option<HistoryMesh>,
    /// Samples lie on a grid that outlasts a call, so that every call lands on the same times.
    pub samples: Grid,
    /// Whether no column has come from the user, so that together they should find the leading exponents.
    pub has_generic_columns: bool,
}

impl Record {
    pub fn new(p: usize, t: f64, settings: &Settings, tracks_r: bool) -> Result<Self, OutOfMemory> {
        let mut unit_triangle = Buffer::zeroed(if tracks_r { p * p } else { 0 })?;
        unit_triangle.iter_mut().step_by(p + 1).for_each(|diagonal| *diagonal = 1.0);
        Ok(Self {
            clock: Clock::new(t, settings.first_step),
            growth: Growth::new(p, t, !settings.is_classic)?,
            statistics: Statistics::new(p)?,
            unit_triangle,
            segment: None,
            mesh: None,
            samples: Grid::default(),
            has_generic_columns: true,
        })
    }

    /// Takes over all that a run with fewer columns has recorded.
    pub fn continue_from(&mut self, narrow: &Self) {
        let (p, kept) = (self.growth.columns.len(), narrow.growth.columns.len());
        for (to, from) in self.unit_triangle.chunks_exact_mut(p).zip(narrow.unit_triangle.chunks_exact(kept)) {
            to[..kept].copy_from_slice(from);
        }
        (self.clock, self.samples, self.has_generic_columns) =
            (narrow.clock, narrow.samples, narrow.has_generic_columns);
        self.growth.copy_columns(&narrow.growth);
        self.statistics.continue_from(&narrow.statistics);
    }

    /// Ends a step at `t`, once its growth has been recorded.
    #[inline]
    pub fn finish_step(&mut self, t: f64) {
        self.growth.note_time(t);
        self.clock.t = t;
        self.clock.steps_from_anchor += 1;
        self.statistics.steps += 1;
    }

    /// What noise may have added to the exponent of column `j`.
    pub fn bias(&self, j: usize) -> f64 {
        let (t, column) = (self.clock.t, &self.growth.columns[j]);
        let Some(exponent) = column.average(column.origin, t).filter(|_| !column.is_lost()) else { return 0.0 };
        let (first, steps) = (&self.growth.columns[0], self.statistics.steps as f64);
        self.growth.noise.bias(exponent, [t, (t - first.origin.t).abs()], steps / (t - first.past.t).abs())
    }

    /// Turns towards `tend`. Returns whether that reverses the run.
    pub fn face(&mut self, tend: f64) -> bool {
        let direction = if tend > self.clock.t { 1.0 } else { -1.0 };
        let reverses = direction == -self.clock.direction;
        if reverses {
            self.clock.set_anchor();
            self.clock.last_size = 0.0;
            self.growth.reverse(self.clock.t);
        }
        self.clock.direction = direction;
        reverses
    }

    /// The time of the next sample: on the last one's grid, if the run is still there.
    pub fn next_sample(&mut self, spacing: f64) -> f64 {
        let (t, grid) = (self.clock.t, &mut self.samples);
        if grid.spacing != spacing || grid.anchor + spacing * grid.number as f64 != t {
            *grid = Grid { anchor: t, spacing, number: 0 };
        }
        grid.number += 1;
        grid.anchor + spacing * grid.number as f64
    }
}
