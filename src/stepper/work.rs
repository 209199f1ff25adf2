//! The unknowns of a step, and the buffers that hold them and their slopes.

use qrflow_kernels::chart::{Frame, Label};
use qrflow_kernels::linear::{accumulate, copy};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled};
use qrflow_kernels::rk::{Row, Slopes, Tableau};
use qrflow_kernels::simd::Simd;
use std::ops::Range;

/// Where each part lies in a vector of unknowns. Every part fills whole registers.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub frame: Frame,
    /// Doubles in a column of coordinates.
    pub width: usize,
    /// Where the state y starts, after the coordinates.
    pub state: usize,
    /// Where the step's own factor of R starts, if it is integrated: p × p, packed.
    pub triangle: usize,
    /// Where the increments of log R start. Discrete QR keeps the step's Rⱼⱼ here instead.
    pub logs: usize,
    pub len: usize,
}

impl Layout {
    pub fn new(n: usize, p: usize, lanes: usize, planes: usize, has_state: bool, has_triangle: bool) -> Self {
        let ld = n.next_multiple_of(lanes);
        let state = planes * ld * p;
        let triangle = state + if has_state { ld } else { 0 };
        let logs = triangle + if has_triangle { (p * p).next_multiple_of(lanes) } else { 0 };
        Self {
            frame: Frame { n, p, ld },
            width: planes * ld,
            state,
            triangle,
            logs,
            len: logs + p.next_multiple_of(lanes),
        }
    }

    #[inline(always)]
    pub fn column(&self, j: usize) -> Range<usize> {
        j * self.width..(j + 1) * self.width
    }

    #[inline(always)]
    pub fn has_state(&self) -> bool {
        self.triangle > self.state
    }

    #[inline(always)]
    pub fn has_triangle(&self) -> bool {
        self.logs > self.triangle
    }

    /// The state without its padding; empty for a linear system.
    #[inline(always)]
    pub fn y(&self) -> Range<usize> {
        self.state..self.state + if self.has_state() { self.frame.n } else { 0 }
    }
}

/// Allocated once; nothing is allocated while stepping.
pub struct Work {
    pub layout: Layout,
    pub tableau: &'static Tableau,
    pub labels: Vec<Label>,
    /// The current point.
    pub point: Buffer,
    /// The end of the attempted step. Acceptance swaps it with `point`.
    pub trial: Buffer,
    /// The argument of a stage, and at last the end of the step before its projection.
    pub stage: Buffer,
    /// Slopes 0 to s, each of the layout's length.
    pub slopes: Buffer,
    /// Two vectors for the error estimate.
    pub errors: Buffer,
    /// The R by which discrete QR divided the end of the step: p × p, packed. Otherwise empty.
    pub factor: Buffer,
    /// The next attempt must first copy slope s to slope 0.
    pub carry_end_slope: bool,
}

impl Work {
    pub fn new(layout: Layout, tableau: &'static Tableau, discrete: bool) -> Result<Self, OutOfMemory> {
        let (vectors, p) = (|count: usize| Buffer::zeroed(count.saturating_mul(layout.len)), layout.frame.p);
        Ok(Self {
            layout,
            tableau,
            labels: try_filled(Label::default(), p)?,
            point: vectors(1)?,
            trial: vectors(1)?,
            stage: vectors(1)?,
            slopes: vectors(tableau.end() + 1)?,
            errors: vectors(2)?,
            factor: Buffer::zeroed(if discrete { p * p } else { 0 })?,
            carry_end_slope: false,
        })
    }

    pub fn is_discrete(&self) -> bool {
        !self.factor.is_empty()
    }

    pub fn coordinates(&self) -> &[f64] {
        &self.point[..self.layout.state]
    }

    pub fn y(&self) -> &[f64] {
        &self.point[self.layout.y()]
    }

    #[inline(always)]
    pub fn slope(&self, number: usize) -> &[f64] {
        &self.slopes[number * self.layout.len..][..self.layout.len]
    }

    /// The slopes from entry `first` on.
    #[inline(always)]
    pub fn slopes_from(slopes: &[f64], layout: Layout, first: usize) -> Slopes<'_> {
        Slopes { values: &slopes[first..], stride: layout.len }
    }

    #[inline(always)]
    pub(super) fn carry_slope<S: Simd>(&mut self, simd: S) {
        if std::mem::take(&mut self.carry_end_slope) {
            let (earlier, end) = self.slopes.split_at_mut(self.tableau.end() * self.layout.len);
            copy(simd, end, earlier);
        }
    }

    /// `out = base + h Σ rowⱼ kⱼ` over the head of the unknowns, in the coordinates of the step's
    /// start. Discrete QR took the end slope at Q, so there it counts times R.
    #[inline(always)]
    pub fn combine<S: Simd>(&self, simd: S, row: &Row, h: f64, base: Option<&[f64]>, out: &mut [f64]) {
        Self::slopes_from(&self.slopes, self.layout, 0).sum(simd, row, h, base, out);
        let (end, frame) = (self.tableau.end(), self.layout.frame);
        if let (true, Some(&(last, weight))) = (self.is_discrete(), row.terms().last())
            && last == end
        {
            for (j, r) in self.factor.chunks_exact(frame.p).enumerate() {
                let excess = |i: usize| h * weight * if i == j { r[i] - 1.0 } else { r[i] };
                accumulate(
                    simd,
                    &mut out[self.layout.column(j)],
                    self.slope(end),
                    frame.padded().with_columns(j + 1),
                    excess,
                );
            }
        }
    }
}
