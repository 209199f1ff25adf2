//! The unknowns of a step, and the buffers that hold them and their derivatives.

use super::deferral::Deferral;
use crate::team::Team;
use qrflow_kernels::chart::{Frame, Label, Upkeep};
use qrflow_kernels::linear::{accumulate, copy};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled};
use qrflow_kernels::rk::{Row, Slopes, Tableau, all_finite};
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;
use std::ops::Range;

/// Threads take a sum in pieces of this many doubles, if it has at least this many terms in all. Those take about `LEAST_SECONDS`.
const PIECE: usize = 8192;
const LEAST_TERMS: usize = 400_000;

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
    #[inline(always)]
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

/// The buffers of a run. They are allocated once, so that nothing is allocated while stepping.
pub struct Work {
    pub layout: Layout,
    pub tableau: &'static Tableau,
    /// [`Tableau::stiffness_probe`] is kept, because it is dear beside a small step.
    pub probe: (Row, Row),
    pub labels: Vec<Label>,
    /// The current point.
    pub point: Buffer,
    /// The end of the attempted step. Acceptance swaps it with `point`.
    pub trial: Buffer,
    /// The argument of a stage, and at last the end of the step before its projection.
    pub stage: Buffer,
    /// The stage derivatives 0 to s, each of the layout's length.
    pub derivatives: Buffer,
    /// Two vectors for the error estimate.
    pub errors: Buffer,
    /// The R by which discrete QR divided the end of the step: p × p, packed. Otherwise empty.
    pub factor: Buffer,
    pub deferral: Deferral,
    /// Whether anything will read the inner derivatives of the next attempt.
    pub keeps_derivatives: bool,
    /// The next attempt must first copy derivative s to derivative 0.
    pub carry_end_derivative: bool,
    /// What the coordinates needed where they were last evaluated in full.
    pub upkeep: Upkeep,
}

impl Work {
    pub fn new(layout: Layout, tableau: &'static Tableau, discrete: bool) -> Result<Self, OutOfMemory> {
        let (vectors, p) = (|count: usize| Buffer::zeroed(count.saturating_mul(layout.len)), layout.frame.p);
        Ok(Self {
            layout,
            tableau,
            probe: tableau.stiffness_probe(),
            labels: try_filled(Label::default(), p)?,
            point: vectors(1)?,
            trial: vectors(1)?,
            stage: vectors(1)?,
            derivatives: vectors(tableau.end() + 1)?,
            errors: vectors(2)?,
            factor: Buffer::zeroed(if discrete { p * p } else { 0 })?,
            deferral: Deferral::default(),
            keeps_derivatives: true,
            carry_end_derivative: false,
            upkeep: Upkeep::None,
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

    pub fn derivative(&self, number: usize) -> &[f64] {
        &self.derivatives[number * self.layout.len..][..self.layout.len]
    }

    /// The derivative at a prepared point, wherever it is now.
    pub fn first_derivative(&self) -> &[f64] {
        self.derivative(if self.carry_end_derivative { self.tableau.end() } else { 0 })
    }

    pub fn sums(&self) -> Sums<'_> {
        let factor = if self.deferral.is_unfactored() { &[] } else { &self.factor[..] };
        Sums { layout: self.layout, end: self.tableau.end(), derivatives: &self.derivatives, factor }
    }

    /// Lends the buffers to an attempt, with derivative 0 in place. `layout` and `tableau` are its
    /// own, but may be known to the compiler.
    #[inline(always)]
    pub(super) fn begin_attempt<S: Simd>(&mut self, simd: S, layout: Layout, tableau: &'static Tableau) -> Step<'_> {
        let len = layout.len;
        if std::mem::take(&mut self.carry_end_derivative) {
            let (earlier, end) = self.derivatives.split_at_mut(tableau.end() * len);
            copy(simd, &end[..len], earlier);
        }
        let (fine, crude) = self.errors[..2 * len].split_at_mut(len);
        Step {
            layout,
            tableau,
            labels: &self.labels[..layout.frame.p],
            point: &self.point[..len],
            trial: &mut self.trial[..len],
            stage: &mut self.stage[..len],
            derivatives: &mut self.derivatives[..(tableau.end() + 1) * len],
            errors: [fine, crude],
            factor: &mut self.factor,
            upkeep: &mut self.upkeep,
            team: None,
        }
    }
}

/// The buffers of [`Work`] during an attempt. As local slices they stay in registers across callbacks.
pub(super) struct Step<'a> {
    pub layout: Layout,
    pub tableau: &'static Tableau,
    pub labels: &'a [Label],
    pub point: &'a [f64],
    pub trial: &'a mut [f64],
    pub stage: &'a mut [f64],
    pub derivatives: &'a mut [f64],
    pub errors: [&'a mut [f64]; 2],
    pub factor: &'a mut [f64],
    pub upkeep: &'a mut Upkeep,
    pub team: Option<&'a Team>,
}

/// [`Slopes::sum`], by a `team` if it is long.
#[inline(always)]
fn sum<S: Simd>(
    simd: S,
    team: Option<&Team>,
    slopes: Slopes,
    (row, h): (&Row, f64),
    base: Option<&[f64]>,
    out: &mut [f64],
) {
    let Some(team) = team.filter(|_| out.len() * row.terms().len() >= LEAST_TERMS) else {
        return slopes.sum(simd, row, h, base, out);
    };
    team.each(out.chunks_mut(PIECE).enumerate(), |(k, out)| {
        let (slopes, base) = (
            Slopes { values: &slopes.values[k * PIECE..], ..slopes },
            base.map(|base| &base[k * PIECE..][..out.len()]),
        );
        vectorised!(simd, slopes.sum(simd, row, h, base, out))
    });
}

impl Step<'_> {
    #[inline(always)]
    pub fn end_derivative(&self) -> &[f64] {
        &self.derivatives[self.tableau.end() * self.layout.len..][..self.layout.len]
    }

    /// The argument of a stage, over `range` of the unknowns.
    #[inline(always)]
    pub fn sum_stage<S: Simd>(&mut self, simd: S, row: &Row, h: f64, range: Range<usize>) {
        let derivatives = Slopes { values: &self.derivatives[range.start..], stride: self.layout.len };
        sum(simd, self.team, derivatives, (row, h), Some(&self.point[range.clone()]), &mut self.stage[range]);
    }

    /// The error vectors, over `range` of the unknowns.
    #[inline(always)]
    pub fn sum_errors<S: Simd>(&mut self, simd: S, h: f64, range: Range<usize>) {
        let derivatives = Slopes { values: &self.derivatives[range.start..], stride: self.layout.len };
        sum(simd, self.team, derivatives, (&self.tableau.error, h), None, &mut self.errors[0][range.clone()]);
        if let Some(row) = &self.tableau.crude_error {
            sum(simd, self.team, derivatives, (row, h), None, &mut self.errors[1][range]);
        }
    }

    /// Whether the trial point and its derivative are finite over `range`. Any other derivative that an
    /// estimate uses contributes to that point.
    #[inline(always)]
    pub fn ends_finite<S: Simd>(&self, simd: S, range: Range<usize>) -> bool {
        all_finite(simd, &self.trial[range.clone()]) & all_finite(simd, &self.end_derivative()[range])
    }
}

/// The derivatives of a finished attempt.
#[derive(Clone, Copy)]
pub struct Sums<'a> {
    pub(super) layout: Layout,
    pub(super) end: usize,
    pub(super) derivatives: &'a [f64],
    pub(super) factor: &'a [f64],
}

impl Sums<'_> {
    /// `out = base + h Σ rowⱼ kⱼ` over the head of the unknowns, in the coordinates of the step's start.
    #[inline(always)]
    pub fn sum<S: Simd>(self, simd: S, row: &Row, h: f64, base: Option<&[f64]>, out: &mut [f64]) {
        Slopes { values: self.derivatives, stride: self.layout.len }.sum(simd, row, h, base, out);
        self.undo_factoring(simd, row, h, out);
    }

    /// Discrete QR takes the end derivative at Q and not at X = QR, so in a sum it must count times R.
    #[inline(always)]
    pub(super) fn undo_factoring<S: Simd>(self, simd: S, row: &Row, h: f64, sum: &mut [f64]) {
        if self.factor.is_empty() || row.reach() <= self.end {
            return;
        }
        let (frame, weight) = (self.layout.frame, h * row.terms()[row.terms().len() - 1].1);
        let end_derivative = &self.derivatives[self.end * self.layout.len..];
        for j in 0..frame.p {
            let r = &self.factor[j * frame.p..][..=j];
            let excess = |i: usize| weight * if i == j { r[i] - 1.0 } else { r[i] };
            let shape = frame.padded().with_columns(j + 1);
            accumulate(simd, &mut sum[self.layout.column(j)], end_derivative, shape, excess);
        }
    }
}
