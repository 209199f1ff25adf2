//! What a crossing does to the tangents.
//!
//! Let the field jump from f⁻ to f⁺ while a reset takes y to G(t, y), and let δτ be the change in the
//! crossing time that a tangent x causes. Then x becomes
//!
//! ```text
//! DG (x + f⁻ δτ) + Gₜ δτ − f⁺ δτ,    or x + (f⁻ − f⁺) δτ with no reset.
//! ```
//!
//! This is the saltation matrix of Aizerman and Gantmakher (1958), which Müller (1995) brought to
//! Lyapunov exponents. It is applied to one column at a time, and is never formed.

use super::passage::Passage;
use super::reset::Reset;
use super::surface::{Indicator, LONGEST_LINE, Offset, Surface};
use crate::frame::{CarefulQr, ColumnError};
use crate::infer::Operator;
use crate::infer::probe::{Probe, Signal};
use crate::model::{Called, Instant};
use crate::numbers::largest;
use crate::task::Task;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::{Isa, MAX_LANES};
use qrflow_kernels::with_token;

/// What is left of a column after a reset is nothing if it is below this share of its rows. The
/// quotients are good to about 1e-12.
const RESET_NOISE: f64 = 1e-10;
/// The errors of a reset's derivative in time are within this range, relative to it. It may be small by chance.
const TIME_NOISE: std::ops::Range<f64> = 1e-8..1e-6;

/// Padded columns, as an integrator lends them.
type Lent<'a> = (Isa, Frame, &'a mut [f64]);

/// The memory for the columns' way across.
pub struct Tangents {
    /// A second copy of the columns, padded for any register.
    spare: Buffer,
    /// The R of the crossing, p × p and packed.
    pub r: Buffer,
    qr: CarefulQr,
    /// Vectors of n.
    scratch: Buffer,
}

impl Tangents {
    /// A linear system's columns do not jump.
    pub fn new(Task { n, p, offers, .. }: Task) -> Result<Self, OutOfMemory> {
        let (n, p) = if offers.field { (n, p) } else { (0, 0) };
        let (spare, scratch) =
            (Buffer::zeroed(n.next_multiple_of(MAX_LANES) * p)?, Buffer::zeroed((Reset::VECTORS + 1) * n)?);
        Ok(Self { spare, r: Buffer::zeroed(p * p)?, qr: CarefulQr::new(n, p)?, scratch })
    }

    /// A step of Euler's method of size `tau` on the columns `x`. Beside a stiff contact, even the
    /// time in which rounding blurs the surface changes them by more than the tolerance.
    pub fn drift(&mut self, operator: &mut Operator, at: Instant, tau: f64, (isa, frame, x): Lent) -> Called {
        if tau == 0.0 {
            return Ok(());
        }
        let product = &mut self.spare[..x.len()];
        with_token!(isa, |simd| operator.product(simd, at, frame, x, product))?;
        x.iter_mut().zip(product).for_each(|(x, product)| *x += tau * *product);
        Ok(())
    }

    /// The saltation with no reset. Returns whether any column has jumped, or `None` if some δτ does not exist.
    ///
    /// Undeclared surfaces that are crossed at once are told apart by the rows of f that jump at each,
    /// since each has its own δτ.
    pub fn jump(
        &mut self,
        probe: &mut Probe,
        mut surface: Surface,
        passage: &Passage,
        (frame, x): (Frame, &mut [f64]),
    ) -> Called<Option<bool>> {
        let (n, mut has_jumped) = (frame.n, false);
        let (incoming, (left, part)) = (&mut self.spare[..x.len()], self.scratch[..2 * n].split_at_mut(n));
        incoming.copy_from_slice(x);
        (0..n).for_each(|i| left[i] = passage.before[i] - passage.after[i]);
        let counts = |left: f64, i: usize| left != 0.0 && passage.jumps_in(i);
        while largest(left) > 0.0 {
            part.copy_from_slice(left);
            let own = surface.indicator.row;
            if surface.indicator.signal == Signal::Field && (0..n).any(|i| i != own && counts(left[i], i)) {
                keep_own_rows(probe, surface, &passage.generic, part)?;
                (0..n).filter(|&i| i == own || !counts(left[i], i)).for_each(|i| part[i] = left[i]);
            }
            for (x, incoming) in x.chunks_exact_mut(frame.ld).zip(incoming.chunks_exact(frame.ld)) {
                // A jump of the Jacobian alone may be too faint to follow, and then f has none worth the name.
                let faint = (surface.indicator.signal == Signal::Matrix).then_some(0.0);
                let Some(delay) = surface.delay(probe, &incoming[..n])?.or(faint) else { return Ok(None) };
                x.iter_mut().zip(&*part).for_each(|(x, jump)| *x += jump * delay);
                has_jumped |= delay != 0.0;
            }
            left.iter_mut().zip(&*part).for_each(|(left, part)| *left -= part);
            let Some(row) = left.iter().position(|&jump| jump != 0.0) else { break };
            surface.indicator = Indicator::between(Signal::Field, row, [passage.before[row], passage.after[row]]);
        }
        Ok(Some(has_jumped))
    }

    /// The saltation with the resets of the `fired` events, whose δτ is 0 if the crossing `is_start`. Returns false if some δτ does not exist.
    pub fn reset(
        &mut self,
        probe: &mut Probe,
        (surface, is_start): (Surface, bool),
        (passage, fired, recent_sizes): (&Passage, &[usize], &[f64]),
        (frame, x): (Frame, &mut [f64]),
    ) -> Called<bool> {
        let ((sizes, scratch), incoming) = (self.scratch.split_at_mut(frame.n), &mut self.spare[..frame.n]);
        (0..frame.n).for_each(|i| sizes[i] = recent_sizes[i].max(passage.y[i].abs()).max(passage.reset[i].abs()));
        // The relative errors of δτ, and of the reset's derivative in time, which has the rounding of t.
        let of_delay = RESET_NOISE + 0.25 * surface.margin / (LONGEST_LINE * surface.step);
        let of_time = (f64::EPSILON * surface.t / surface.step).abs().sqrt().clamp(TIME_NOISE.start, TIME_NOISE.end);
        for x in x.chunks_exact_mut(frame.ld).map(|column| &mut column[..frame.n]) {
            probe.operator.system.set_modes(&passage.modes[0]);
            let delay = if is_start { Some(0.0) } else { surface.delay(probe, x)? };
            let Some(delay) = delay else { return Ok(false) };
            incoming.copy_from_slice(x);
            x.iter_mut().zip(passage.before.iter()).for_each(|(x, before)| *x += before * delay);
            let (at, modes) = (Instant { t: surface.t, y: surface.y }, &passage.modes[0]);
            Reset { operator: probe.operator, fired, at, modes, sizes, step: surface.step }
                .differentiate(x, delay, scratch)?;
            for (i, x) in x.iter_mut().enumerate() {
                let (before, after, is_kept) = (passage.before[i], passage.after[i], passage.reset[i] == passage.y[i]);
                *x -= after * delay;
                // Where the orbit sticks a row cancels, and its errors must not pass for what is left of it.
                let kept = if is_kept { incoming[i].abs().min((before * delay).abs()) } else { 0.0 };
                if (!is_kept || before != after) && x.abs() < of_time * (after * delay).abs() + of_delay * kept {
                    *x = 0.0;
                }
            }
        }
        Ok(true)
    }

    /// Replaces the columns `x` by their Q, and writes R. A column that has been annihilated moves behind the others that are
    /// `alive`, since they would be measured against whatever takes its place. R's rows and columns move with it. The sums of
    /// log R need not: the exponents keep their places, and −∞ is the last of them.
    pub fn factor(&mut self, (isa, frame, x): Lent, was_reset: bool, alive: usize) {
        let (r, p) = (&mut self.r[..frame.p * frame.p], frame.p);
        let noise = if was_reset { ColumnError::Rows(RESET_NOISE) } else { ColumnError::ROUNDING };
        // A column's error is relative to its own size, and after a saltation those may be far apart.
        let sizes = &mut self.scratch[..p];
        for (column, size) in x.chunks_exact_mut(frame.ld).zip(sizes.iter_mut()) {
            *size = largest(column).max(f64::MIN_POSITIVE);
            column.iter_mut().for_each(|entry| *entry /= *size);
        }
        self.qr.factor(isa, frame, (x, r), 0, noise, &|_| false);
        r.iter_mut().enumerate().for_each(|(k, entry)| *entry *= sizes[k / p]);
        for j in (0..p).rev() {
            if r[j * (p + 1)] == 0.0 {
                let end = if j < alive { alive } else { p };
                x[j * frame.ld..end * frame.ld].rotate_left(frame.ld);
                r[j * p..end * p].rotate_left(p);
                r.chunks_exact_mut(p).for_each(|column| column[j..end].rotate_left(1));
            }
        }
    }
}

/// Clears the entries of `jump` whose rows do not jump together with the surface's own, on a displaced line.
fn keep_own_rows(probe: &mut Probe, surface: Surface, x: &[f64], jump: &mut [f64]) -> Called {
    // The displacement parts distinct surfaces by about a thousand margins.
    let window = 1e4 * surface.margin;
    let offset = Offset { x, delta: 0.1 * window, dt: 0.0 };
    let Some(tau) = surface.crossing_time(probe, offset, window)? else { return Ok(()) };
    let point = |tau: f64| move |i: usize| surface.y[i] + (tau * surface.velocity[i] + offset.delta * x[i]);
    let f = probe.at(Signal::Field, surface.t + (tau - surface.margin), point(tau - surface.margin))?;
    // A row that has already jumped, or has still to jump, is at the same level on both sides.
    let has_not_jumped = |i: usize, f: f64, jump: f64| (f - surface.velocity[i]).abs() < 0.5 * jump.abs();
    (0..jump.len()).for_each(|i| jump[i] = if has_not_jumped(i, f[i], jump[i]) { jump[i] } else { 0.0 });
    let f = probe.at(Signal::Field, surface.t + (tau + surface.margin), point(tau + surface.margin))?;
    (0..jump.len()).for_each(|i| jump[i] = if has_not_jumped(i, f[i], jump[i]) { 0.0 } else { jump[i] });
    Ok(())
}
