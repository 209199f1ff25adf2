//! Discrete QR of many long columns, a panel at a time.
//!
//! Columns do not interact until they are factored. So the state goes through all stages first, and then each panel.
//! All panels of a thread share one small buffer, which stays in the cache.

use super::estimate::Estimate;
use super::work::{Layout, Step};
use crate::infer::Operator;
use crate::model::{Called, Capabilities, Instant};
use crate::record::Span;
use crate::team::furnish;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::linear::copy;
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled, try_with_capacity};
use qrflow_kernels::rk::{MAX_SLOPES, Slopes, Tableau, scaled_error};
use qrflow_kernels::simd::{MAX_LANES, Simd};
use qrflow_kernels::vectorised;

/// A panel has this many doubles, so that its 13 derivatives and 2 arguments fit a second-level cache of 512 KB.
const PANEL: usize = 4096;
/// Three sums end a step. They take this many rows at a time, whose 13 derivatives fit a first-level cache of 32 KB.
const STRIP: usize = 256;
/// A panel has at least this many columns, since a callback may have work to do that all its columns share.
const LEAST_COLUMNS: usize = 4;
/// With fewer panels than this, all derivatives are in some cache anyway.
const LEAST_PANELS: usize = 6;
pub const LEAST_P: usize = LEAST_PANELS * LEAST_COLUMNS;

pub struct Panels {
    /// The shape of a full panel. For a callback its columns have no padding.
    frame: Frame,
    /// y at each stage.
    states: Buffer,
    /// For each thread: a panel's start, the argument of its stage, and its derivatives, `stride` apart.
    buffers: Vec<Buffer>,
    stride: usize,
    /// There is one for each column, or none where the error test needs the end derivative, or all errors at once.
    estimates: Vec<Estimate>,
}

/// Copies the first `n` rows between matrices whose columns lie these distances apart.
#[inline(always)]
fn copy_rows<S: Simd>(simd: S, n: usize, (from, from_ld): (&[f64], usize), (to, to_ld): (&mut [f64], usize)) {
    for (from, to) in from.chunks_exact(from_ld).zip(to.chunks_exact_mut(to_ld)) {
        copy(simd, &from[..n], &mut to[..n]);
    }
}

impl Panels {
    /// Returns `None` where panels would not pay. A matrix would be evaluated, or read, once for each panel.
    pub fn new(
        Layout { frame: Frame { n, p, ld }, .. }: Layout,
        offers: Capabilities,
        tableau: &Tableau,
    ) -> Result<Option<Self>, OutOfMemory> {
        let frame =
            Frame { n, p: (PANEL / ld).max(LEAST_COLUMNS), ld: if offers.has_noisy_products() { ld } else { n } };
        let is_direct = offers.field && !offers.may_use_matrix(n, p);
        if !is_direct || p < LEAST_PANELS * frame.p {
            return Ok(None);
        }
        // The stride is an odd number of cache lines, or the derivatives would compete for the same few sets.
        let stride = ((frame.p * frame.ld).div_ceil(MAX_LANES) | 1) * MAX_LANES;
        let (states, mut buffers) = (Buffer::zeroed(MAX_SLOPES * ld)?, try_with_capacity(1)?);
        buffers.push(Buffer::zeroed((MAX_SLOPES + 2) * stride)?);
        let judges = !offers.has_noisy_products() && tableau.error.reach() <= tableau.end();
        let estimates = try_filled(Estimate([0.0; 2]), if judges { p } else { 0 })?;
        Ok(Some(Self { frame, states, buffers, stride, estimates }))
    }

    /// The estimates of the columns in the last attempt, if [`Panels::stages`] made them.
    #[inline(always)]
    pub fn estimates(&self) -> &[Estimate] {
        &self.estimates
    }

    /// Evaluates the inner stages. It leaves the end of the step in `step.stage`, or that of the columns
    /// in `step.trial` if it makes their estimates. Then it leaves their derivatives only if it `keeps_derivatives`.
    pub fn stages<S: Simd>(
        &mut self,
        simd: S,
        step: &mut Step,
        operator: &mut Operator,
        (span, tolerance, keeps_derivatives): (Span, f64, bool),
    ) -> Called {
        let (layout, tableau, stride, judges) = (step.layout, step.tableau, self.stride, !self.estimates.is_empty());
        let (Frame { n, p, ld }, inner) = (layout.frame, &tableau.stages[..tableau.end() - 1]);
        vectorised!(simd, {
            for (index, ((node, row), y)) in inner.iter().zip(self.states.chunks_exact_mut(ld)).enumerate() {
                let derivatives = Slopes { values: &step.derivatives[layout.state..], stride: layout.len };
                derivatives.sum(simd, row, span.h, Some(&step.point[layout.state..]), y);
                let at = Instant { t: span.time_at(*node), y: &y[..n] };
                operator.field(at, &mut step.derivatives[(index + 1) * layout.len..][layout.y()])?;
            }
            step.sum_stage(simd, tableau.weights(), span.h, layout.state..layout.logs);
            Ok(())
        })?;
        let (full, states, width, products) = (self.frame, &self.states[..], self.frame.p * ld, p * inner.len());
        let threads = operator.threads_for(full, p.div_ceil(full.p), products);
        let buffers = furnish(&mut self.buffers, threads, || Buffer::zeroed((MAX_SLOPES + 2) * stride));
        let mut vectors =
            step.derivatives.chunks_exact_mut(layout.len).map(|vector| vector[..p * ld].chunks_mut(width));
        let mut slopes: [_; MAX_SLOPES] = std::array::from_fn(|_| vectors.next());
        let (ends, mut estimates) =
            (if judges { &mut *step.trial } else { &mut *step.stage }, self.estimates.chunks_mut(full.p));
        let panels =
            step.point[..p * ld].chunks(width).zip(ends[..p * ld].chunks_mut(width)).map(move |(point, ends)| Panel {
                point,
                ends,
                slopes: slopes.each_mut().map(|chunks| chunks.as_mut().and_then(Iterator::next).unwrap_or_default()),
                estimates: estimates.next().unwrap_or_default(),
            });
        let last = &states[(inner.len() - 1) * ld..][..n];
        let outcome = operator.spread(buffers, (panels, products, last), |operator, buffer, panel| {
            vectorised!(simd, {
                let Panel { point, ends, slopes, estimates } = panel;
                let frame = Frame { p: point.len() / ld, ..full };
                let (len, (own, derivatives)) = (frame.p * frame.ld, buffer.split_at_mut(2 * stride));
                let (start, stage) = own[..stride + len].split_at_mut(stride);
                copy_rows(simd, n, (point, ld), (start, frame.ld));
                copy_rows(simd, n, (slopes[0], ld), (derivatives, frame.ld));
                for (index, ((node, row), y)) in inner.iter().zip(states.chunks_exact(ld)).enumerate() {
                    Slopes { values: derivatives, stride }.sum(simd, row, span.h, Some(start), stage);
                    let z = &mut derivatives[(index + 1) * stride..][..len];
                    operator.product(simd, Instant { t: span.time_at(*node), y: &y[..n] }, frame, stage, z)?;
                    if keeps_derivatives || !judges {
                        copy_rows(simd, n, (z, frame.ld), (slopes[index + 1], ld));
                    }
                }
                for (j, end) in ends.chunks_exact_mut(ld).enumerate() {
                    // A rejected attempt may have left NaN there.
                    end[n..].fill(0.0);
                    let (derivatives, start) =
                        (Slopes { values: &derivatives[j * frame.ld..], stride }, &start[j * frame.ld..]);
                    match estimates.get_mut(j) {
                        Some(found) => {
                            *found = end_column(simd, tableau, (derivatives, span.h), start, &mut end[..n], tolerance)
                        }
                        None => derivatives.sum(simd, tableau.weights(), span.h, Some(start), &mut end[..n]),
                    }
                }
                Ok(())
            })
        });
        outcome.map_err(|(_, stop)| stop)
    }
}

/// One panel's part of the step's buffers.
struct Panel<'a> {
    point: &'a [f64],
    ends: &'a mut [f64],
    slopes: [&'a mut [f64]; MAX_SLOPES],
    estimates: &'a mut [Estimate],
}

/// Writes a column's `end`, and estimates its error.
#[inline(always)]
fn end_column<S: Simd>(
    simd: S,
    tableau: &Tableau,
    (Slopes { values, stride }, h): (Slopes, f64),
    start: &[f64],
    end: &mut [f64],
    tolerance: f64,
) -> Estimate {
    let (mut estimate, mut errors) = (Estimate([0.0; 2]), [[0.0; STRIP]; 2]);
    for (number, end) in end.chunks_mut(STRIP).enumerate() {
        let (derivatives, start) =
            (Slopes { values: &values[number * STRIP..], stride }, &start[number * STRIP..][..end.len()]);
        let [fine, crude] = errors.each_mut().map(|errors| &mut errors[..end.len()]);
        derivatives.sum(simd, tableau.weights(), h, Some(start), end);
        derivatives.sum(simd, &tableau.error, h, None, fine);
        if let Some(row) = &tableau.crude_error {
            derivatives.sum(simd, row, h, None, crude);
        }
        estimate = estimate.join(Estimate(scaled_error(simd, [fine, crude], (start, end), tolerance, &[tolerance])));
    }
    estimate
}
