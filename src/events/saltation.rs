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

use super::crossing::Passage;
use super::discontinuity::LEAST_SHARE;
use super::probe::{Probe, Signal};
use super::surface::{AGREEMENT, Indicator, Offset, Surface};
use crate::frame::{CarefulQr, Noise};
use crate::numbers::largest;
use crate::problem::{Instant, Operator, Stop};
use crate::task::Task;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::{Isa, MAX_LANES};
use qrflow_kernels::with_token;

/// A quotient of the fourth order has its least error near this relative increment, the fifth root of ε.
const FIRST_INCREMENT: f64 = 1e-3;
/// The increment falls by this factor, at most this many times, which spans units 1e27 apart.
const SHRINK: f64 = 8.0;
const MOST_SHRINKS: usize = 30;
/// What is left of a column after a reset is nothing if it is below this share of its rows. The
/// quotients are good to about 1e-12.
const RESET_NOISE: f64 = 1e-10;

type Probed<T> = Result<T, Stop>;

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

/// Applies the resets of the `fired` events in turn to the state in `y`. `before` is scratch.
pub fn apply_resets(operator: &mut Operator, fired: &[usize], t: f64, y: &mut [f64], before: &mut [f64]) -> Probed<()> {
    fired.iter().try_for_each(|&event| {
        before.copy_from_slice(y);
        operator.system.reset(event, Instant { t, y: before }, y)
    })
}

impl Tangents {
    /// Those of [`Reset::differentiate`].
    const VECTORS: usize = 6;

    /// A linear system's columns do not jump.
    pub fn new(Task { n, p, form, .. }: Task) -> Result<Self, OutOfMemory> {
        let (n, p) = if form.has_field() { (n, p) } else { (0, 0) };
        let (spare, scratch) = (Buffer::zeroed(n.next_multiple_of(MAX_LANES) * p)?, Buffer::zeroed(Self::VECTORS * n)?);
        Ok(Self { spare, r: Buffer::zeroed(p * p)?, qr: CarefulQr::new(n, p)?, scratch })
    }

    /// A step of Euler's method of size `tau` on the columns `x`. Beside a stiff contact, even the
    /// time in which rounding blurs the surface changes them by more than the tolerance.
    pub fn drift(
        &mut self,
        operator: &mut Operator,
        at: Instant,
        tau: f64,
        (isa, frame, x): (Isa, Frame, &mut [f64]),
    ) -> Probed<()> {
        let product = &mut self.spare[..x.len()];
        with_token!(isa, |simd| operator.product(simd, at, frame, x, product))?;
        x.iter_mut().zip(product).for_each(|(x, product)| *x += tau * *product);
        Ok(())
    }

    /// The saltation with no reset. Returns whether any column has jumped.
    ///
    /// Undeclared surfaces that are crossed at once are told apart by the rows of f that jump at each,
    /// since each has its own δτ.
    pub fn jump(
        &mut self,
        probe: &mut Probe,
        mut surface: Surface,
        passage: &Passage,
        (frame, x): (Frame, &mut [f64]),
    ) -> Probed<bool> {
        let (n, mut has_jumped) = (frame.n, false);
        let (incoming, (left, part)) = (&mut self.spare[..x.len()], self.scratch[..2 * n].split_at_mut(n));
        incoming.copy_from_slice(x);
        (0..n).for_each(|i| left[i] = passage.before[i] - passage.after[i]);
        let counts =
            |jump: f64, i: usize| jump.abs() > LEAST_SHARE * (passage.before[i].abs() + passage.after[i].abs());
        while largest(left) > 0.0 {
            part.copy_from_slice(left);
            let own = surface.indicator.row;
            if surface.indicator.signal == Signal::Field && (0..n).any(|i| i != own && counts(left[i], i)) {
                keep_own_rows(probe, surface, &passage.generic, part)?;
                (0..n).filter(|&i| i == own || !counts(left[i], i)).for_each(|i| part[i] = left[i]);
            }
            for (x, incoming) in x.chunks_exact_mut(frame.ld).zip(incoming.chunks_exact(frame.ld)) {
                let delay = surface.delay(probe, &incoming[..n])?.unwrap_or(0.0);
                x.iter_mut().zip(&*part).for_each(|(x, jump)| *x += jump * delay);
                has_jumped |= delay != 0.0;
            }
            left.iter_mut().zip(&*part).for_each(|(left, part)| *left -= part);
            let Some(row) = left.iter().position(|&jump| jump != 0.0) else { break };
            surface.indicator = Indicator::between(Signal::Field, row, [passage.before[row], passage.after[row]]);
        }
        Ok(has_jumped)
    }

    /// The saltation with the resets of the `fired` events. Returns false if some δτ does not exist.
    pub fn reset(
        &mut self,
        probe: &mut Probe,
        surface: Surface,
        (passage, fired): (&Passage, &[usize]),
        (frame, x): (Frame, &mut [f64]),
    ) -> Probed<bool> {
        for x in x.chunks_exact_mut(frame.ld).map(|column| &mut column[..frame.n]) {
            let Some(delay) = surface.delay(probe, x)? else { return Ok(false) };
            x.iter_mut().zip(passage.before.iter()).for_each(|(x, before)| *x += before * delay);
            let reset = Reset { operator: probe.operator, fired, t: surface.t, y: surface.y, delay };
            reset.differentiate(surface.step, x, &mut self.scratch)?;
            x.iter_mut().zip(passage.after.iter()).for_each(|(x, after)| *x -= after * delay);
        }
        Ok(true)
    }

    /// Replaces the columns `x` by their Q, and writes R. A column that has been annihilated moves to the
    /// end, since later columns would be measured against whatever takes its place.
    pub fn factor(&mut self, (isa, frame, x): (Isa, Frame, &mut [f64]), was_reset: bool) {
        let (r, p) = (&mut self.r[..frame.p * frame.p], frame.p);
        let noise = if was_reset { Noise::Rows(RESET_NOISE) } else { Noise::ROUNDING };
        self.qr.factor(isa, frame, (x, r), 0, noise, &|_| false);
        for j in (0..p).rev() {
            if r[j * (p + 1)] == 0.0 {
                x[j * frame.ld..].rotate_left(frame.ld);
                r[j * p..].rotate_left(p);
                r.chunks_exact_mut(p).for_each(|column| column[j..].rotate_left(1));
            }
        }
    }
}

/// Clears the entries of `jump` whose rows do not jump together with the surface's own, on a displaced line.
fn keep_own_rows(probe: &mut Probe, surface: Surface, x: &[f64], jump: &mut [f64]) -> Probed<()> {
    // The displacement parts distinct surfaces by about a thousand margins.
    let window = 1e4 * surface.margin;
    let offset = Offset { x, delta: 0.1 * window, dt: 0.0 };
    let Some(tau) = surface.crossing_time(probe, offset, window)? else { return Ok(()) };
    let point = |tau: f64| move |i: usize| surface.y[i] + (tau * surface.velocity[i] + offset.delta * x[i]);
    let f = probe.at(Signal::Field, surface.t + (tau - surface.margin), point(tau - surface.margin))?;
    // A row that has already jumped, or has still to jump, is at the same level on both sides.
    let has_not_jumped = |i: usize, f: f64, jump: f64| (f - surface.velocity[i]).abs() < 0.5 * jump.abs();
    jump.iter_mut()
        .enumerate()
        .filter(|(i, jump)| !has_not_jumped(*i, f[*i], **jump))
        .for_each(|(_, jump)| *jump = 0.0);
    let f = probe.at(Signal::Field, surface.t + (tau + surface.margin), point(tau + surface.margin))?;
    jump.iter_mut().enumerate().filter(|(i, jump)| has_not_jumped(*i, f[*i], **jump)).for_each(|(_, jump)| *jump = 0.0);
    Ok(())
}

/// The resets at one point, along one tangent of the surface.
struct Reset<'a, 'b> {
    operator: &'a mut Operator<'b>,
    fired: &'a [usize],
    t: f64,
    y: &'a [f64],
    /// The tangent's part in time.
    delay: f64,
}

impl Reset<'_, '_> {
    /// Writes the central quotient of G along `u` to `out`, and raises `sizes` to those of its terms.
    fn quotient(
        &mut self,
        u: &[f64],
        delta: f64,
        out: &mut [f64],
        [ahead, before, sizes]: [&mut [f64]; 3],
    ) -> Probed<()> {
        let point = |i: usize, delta: f64| self.y[i] + delta * u[i];
        for (delta, y) in [(delta, &mut *ahead), (-delta, &mut *out)] {
            y.iter_mut().enumerate().for_each(|(i, y)| *y = point(i, delta));
            apply_resets(self.operator, self.fired, self.t + delta * self.delay, y, before)?;
        }
        for (i, (out, &ahead)) in out.iter_mut().zip(&*ahead).enumerate() {
            sizes[i] = sizes[i].max(ahead.abs()).max(self.y[i].abs());
            // In this form a variable that is set to a constant, or left alone, has no rounding error.
            let change = (ahead - point(i, delta)) - (*out - point(i, -delta));
            *out = if ahead == *out && point(i, delta) != ahead { 0.0 } else { u[i] + change / (2.0 * delta) };
        }
        Ok(())
    }

    /// Replaces `u` by DG u + Gₜ δτ. The increment falls until the quotients at it and at half of it
    /// agree, or begin to part again, as in Ridders' method (1982).
    fn differentiate(mut self, step: f64, u: &mut [f64], scratch: &mut [f64]) -> Probed<()> {
        let mut vectors = scratch.chunks_exact_mut(u.len());
        let [tangent, rough, fine, ahead, before, sizes] =
            std::array::from_fn(|_| vectors.next().expect("there are six"));
        tangent.copy_from_slice(u);
        let size = match largest(self.y) {
            0.0 => 1.0,
            size => size,
        };
        let (mut delta, mut best) =
            (FIRST_INCREMENT * (size / largest(u)).min((step / self.delay).abs()), f64::INFINITY);
        u.fill(if delta.is_finite() { f64::NAN } else { 0.0 });
        for _ in 0..if delta.is_finite() { MOST_SHRINKS } else { 0 } {
            sizes.fill(0.0);
            self.quotient(tangent, delta, rough, [ahead, before, sizes])?;
            self.quotient(tangent, 0.5 * delta, fine, [ahead, before, sizes])?;
            let miss = (0..u.len()).fold(0.0f64, |worst, i| {
                let allowed = AGREEMENT * fine[i].abs() + 16.0 * f64::EPSILON * sizes[i] / delta + f64::MIN_POSITIVE;
                let miss = (fine[i] - rough[i]).abs() / allowed;
                if miss.is_nan() { f64::INFINITY } else { worst.max(miss) }
            });
            if miss < best {
                (0..u.len()).for_each(|i| u[i] = fine[i] + (fine[i] - rough[i]) / 3.0);
            }
            if miss <= 1.0 || (miss > best && best * AGREEMENT.sqrt() < 1.0) {
                break;
            }
            (delta, best) = (delta / SHRINK, best.min(miss));
        }
        Ok(())
    }
}
