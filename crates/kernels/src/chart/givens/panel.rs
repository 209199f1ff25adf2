//! The block form for many columns. They are stored by rows, a panel at a time, so that each lane
//! holds a column and the chain's running sums need no moves across lanes.
//!
//! The chains are [`SCALED`], so a row is never multiplied by its cosine: while Q is formed the row is stored
//! multiplied by the product dₖ of the earlier chains' cosines, and on the way back it is stored divided by dₖ.

use super::chain::{Chain, SCALED};
use super::{Chart, Frame, Givens, Label, Motion, Upkeep};
use crate::simd::{MAX_LANES, Simd, Vector};
use std::ops::Range;

/// A row of a panel is this many registers, as in a tile of the matrix product.
const REGISTERS: usize = 3;
const MOST_COLUMNS: usize = REGISTERS * MAX_LANES;
/// After this many chains the rows are multiplied by their scales, so that these cannot underflow.
const RESCALING_PERIOD: usize = 64;

/// Whether there are enough columns to fill the lanes.
#[inline(always)]
pub fn pays(frame: Frame) -> bool {
    frame.p >= 7
}

/// Doubles of scratch after the chains: all panels of Q, and one of Z.
pub fn scratch(frame: Frame) -> usize {
    frame.ld * (frame.p.next_multiple_of(MOST_COLUMNS) + MOST_COLUMNS)
}

/// The columns of each panel. They fill its last lanes; only the first panel, which meets the
/// fewest chains, has lanes to spare.
#[inline(always)]
fn panels<S: Simd>(p: usize) -> impl Iterator<Item = Range<usize>> {
    let width = REGISTERS * S::LANES;
    (0..p.div_ceil(width)).rev().map(move |later| (p - later * width).saturating_sub(width)..p - later * width)
}

/// Calls `$kernel` with the number of registers that the last `$columns` of a panel take.
macro_rules! over_last {
    ($columns:expr, $kernel:ident $arguments:tt) => {
        match $columns.div_ceil(S::LANES) {
            0 => {}
            1 => $kernel::<S, 1> $arguments,
            2 => $kernel::<S, 2> $arguments,
            _ => $kernel::<S, REGISTERS> $arguments,
        }
    };
}

/// The last `WIDTH` registers of each row of a panel.
#[derive(Clone, Copy)]
struct Rows<S, const WIDTH: usize> {
    simd: S,
    first: *mut f64,
}

impl<S: Simd, const WIDTH: usize> Rows<S, WIDTH> {
    /// For a `panel` that holds `n` rows.
    #[inline(always)]
    fn of(simd: S, panel: &mut [f64], n: usize) -> Self {
        Self { simd, first: panel[(REGISTERS - WIDTH) * S::LANES..n * REGISTERS * S::LANES].as_mut_ptr() }
    }

    /// # Safety
    /// `row` must be below n, `v` below `WIDTH`, and the panel not otherwise in use.
    #[inline(always)]
    unsafe fn get(self, row: usize, v: usize) -> S::V {
        // SAFETY: the caller's promise.
        unsafe { self.simd.load(self.first.add((row * REGISTERS + v) * S::LANES)) }
    }

    /// # Safety
    /// As for `get`.
    #[inline(always)]
    unsafe fn put(self, row: usize, v: usize, value: S::V) {
        // SAFETY: the caller's promise.
        unsafe { value.store(self.first.add((row * REGISTERS + v) * S::LANES)) }
    }
}

/// x ← Gx, with (Cx)ₖ = cₖxₖ + gₖ(x_head − Σ_{j>k} tⱼxⱼ). The head row comes without its scale.
#[inline(always)]
fn rotate<S: Simd, const WIDTH: usize>(simd: S, chain: &Chain, n: usize, panel: &mut [f64]) {
    let (x, (i, pivot)) = (Rows::<S, WIDTH>::of(simd, panel, n), (chain.i, chain.pivot));
    let (d, t, g) = (&chain.c[..n], &chain.t[..n], &chain.g[..n]);
    let ((c, s), rho, (d_head, d_pivot)) = (chain.pivot_rotator(), chain.rho(), (d[i], d[pivot]));
    // SAFETY: all rows index `d` or count up to n.
    unsafe {
        let mut sums = [simd.zero(); WIDTH];
        for (v, sum) in sums.iter_mut().enumerate() {
            *sum = x.get(i, v);
        }
        for k in (i + 1..n).rev() {
            let (t, g) = (simd.splat(t[k]), simd.splat(g[k]));
            for (v, sum) in sums.iter_mut().enumerate() {
                let old = x.get(k, v);
                x.put(k, v, g.mul_add(*sum, old));
                *sum = *sum - t * old;
            }
        }
        for (v, sum) in sums.into_iter().enumerate() {
            let other = x.get(pivot, v);
            x.put(pivot, v, sum.mul_add(simd.splat(s * rho * d_pivot), other * simd.splat(c)));
            x.put(i, v, sum.mul_add(simd.splat(c * rho * d_head), other * simd.splat(-s * d_head / d_pivot)));
        }
    }
}

/// The panel's part of `block::carry_along`.
#[inline(always)]
fn carry_along<S: Simd, const WIDTH: usize>(simd: S, chain: &Chain, n: usize, q: &mut [f64], z: &mut [f64]) {
    let (q, z) = (Rows::<S, WIDTH>::of(simd, q, n), Rows::<S, WIDTH>::of(simd, z, n));
    let (d, t, g, alpha, gamma) = (&chain.c[..n], &chain.t[..n], &chain.g[..n], &chain.alpha[..n], &chain.gamma[..n]);
    let ((c, s), i, pivot) = (chain.pivot_rotator(), chain.i, chain.pivot);
    let (rho, turning, d_head, d_pivot) = (simd.splat(chain.rho()), chain.pivot_turning(), d[i], d[pivot]);
    let inverse = 1.0 / d_pivot;
    // SAFETY: all rows index `d` or count up to n.
    unsafe {
        let mut sums = [[simd.zero(); 2]; WIDTH];
        for (v, sums) in sums.iter_mut().enumerate() {
            let mut pivoted = [(simd.zero(), simd.zero()); 2];
            for (pivoted, x) in pivoted.iter_mut().zip([q, z]) {
                let (head, other) = (x.get(i, v), x.get(pivot, v));
                *pivoted = (
                    other.mul_add(simd.splat(s * d_pivot), head * simd.splat(c * d_head)),
                    other.mul_add(simd.splat(c), head * simd.splat(-s * d_head * inverse)),
                );
            }
            let [(q_head, q_other), (z_head, z_other)] = pivoted;
            *sums = [rho * q_head, rho * q_other.mul_add(simd.splat(turning * d_pivot), z_head)];
            q.put(pivot, v, q_other);
            z.put(pivot, v, q_head.neg_mul_add(simd.splat(turning * inverse), z_other));
        }
        for k in i + 1..n {
            let (t, g, alpha, gamma) = (simd.splat(t[k]), simd.splat(g[k]), simd.splat(alpha[k]), simd.splat(gamma[k]));
            for (v, [q_sum, z_sum]) in sums.iter_mut().enumerate() {
                let (old_q, old_z) = (q.get(k, v), z.get(k, v));
                let new_q = t.neg_mul_add(*q_sum, old_q);
                *q_sum = *q_sum + g * old_q;
                q.put(k, v, new_q);
                z.put(k, v, t.neg_mul_add(*z_sum, gamma.neg_mul_add(*q_sum, old_z)));
                *z_sum = *z_sum + alpha.mul_add(new_q, g * old_z);
            }
        }
    }
}

/// Multiplies the rows after the chain's head by their scales, if it is the last of a period.
#[inline(always)]
fn settle<S: Simd>(simd: S, chain: &Chain, n: usize, panel: &mut [f64]) {
    if (chain.i + 1).is_multiple_of(RESCALING_PERIOD) {
        for (row, &d) in panel.chunks_exact_mut(REGISTERS * S::LANES).zip(&chain.c[..n]).skip(chain.i + 1) {
            crate::linear::scale(simd, row, d);
        }
    }
}

/// The register of `from[0]`, `from[stride]`, and so on, after `skipped` lanes of zero.
#[inline(always)]
fn strided<S: Simd>(simd: S, from: &[f64], stride: usize, skipped: usize) -> S::V {
    assert!(skipped < S::LANES && (S::LANES - 1 - skipped).saturating_mul(stride) < from.len());
    simd.assemble(
        #[inline(always)]
        |lane| match lane.checked_sub(skipped) {
            // SAFETY: the last index was checked. Volatile keeps the loads from becoming a slow gather.
            Some(number) => unsafe { from.as_ptr().add(number * stride).read_volatile() },
            None => 0.0,
        },
    )
}

/// Copies the column in `lane` of a panel, from the register that holds row `top`.
#[inline(always)]
fn extract<S: Simd>(simd: S, panel: &[f64], lane: usize, top: usize, column: &mut [f64]) {
    let width = REGISTERS * S::LANES;
    for register in top / S::LANES..column.len() / S::LANES {
        simd.put(column, register * S::LANES, strided(simd, &panel[register * S::LANES * width + lane..], width, 0));
    }
}

/// Copies `columns` of `frame.ld` rows to the last lanes of a panel.
#[inline(always)]
fn transpose<S: Simd>(simd: S, frame: Frame, columns: &[f64], count: usize, panel: &mut [f64]) {
    let (Frame { n, ld, .. }, width) = (frame, REGISTERS * S::LANES);
    let (short, lane) = (count % S::LANES, width - count.next_multiple_of(S::LANES));
    if short > 0 {
        for row in 0..n {
            simd.put(panel, row * width + lane, strided(simd, &columns[row..], ld, S::LANES - short));
        }
    }
    for first in (short..count).step_by(S::LANES) {
        for row in 0..n {
            simd.put(panel, (row + 1) * width - (count - first), strided(simd, &columns[first * ld + row..], ld, 0));
        }
    }
}

/// Forms Q. It leaves every column's chain in `chains`, and the panels of Q in `scratch`.
#[inline(always)]
pub fn form<S: Simd>(
    chart: Givens,
    simd: S,
    frame: Frame,
    (coordinates, labels): (&[f64], &[Label]),
    q: &mut [f64],
    (chains, scratch): (&mut [f64], &mut [f64]),
) {
    let (Frame { n, p, ld }, width, size) = (frame, REGISTERS * S::LANES, Chain::size(frame.ld));
    for i in 0..p {
        let (earlier, own) = chains.split_at_mut(i * size);
        let scales =
            (!i.is_multiple_of(RESCALING_PERIOD)).then(|| &*Chain::over(&mut earlier[(i - 1) * size..], ld, 0, 0).c);
        let column = &coordinates[i * chart.planes() * ld..][..chart.planes() * ld];
        Chain::over(own, ld, i, labels[i].pivot).build::<S, SCALED>(simd, chart, column, scales);
    }
    for (number, columns) in panels::<S>(p).enumerate() {
        let panel = &mut scratch[number * width * ld..][..width * ld];
        panel.fill(0.0);
        for j in columns.clone() {
            panel[(j + 1) * width - (columns.end - j)] = 1.0;
        }
        for i in (0..columns.end).rev() {
            let chain = Chain::over(&mut chains[i * size..], ld, i, labels[i].pivot);
            if i + 1 < columns.end {
                settle(simd, &chain, n, panel);
            }
            // Columns before i are still those of the identity, which this chain leaves alone.
            over_last!(columns.end - i, rotate(simd, &chain, n, panel));
        }
        for j in columns.clone() {
            extract(simd, panel, width - (columns.end - j), 0, &mut q[j * ld..][..ld]);
        }
    }
}

/// `block::differentiate`, from the `chains` and `scratch` that [`form`] left.
#[inline(always)]
pub fn differentiate<S: Simd>(
    chart: Givens,
    simd: S,
    frame: Frame,
    (coordinates, labels): (&[f64], &[Label]),
    z: &mut [f64],
    (chains, scratch): (&mut [f64], &mut [f64]),
    motion: Motion,
) -> Upkeep {
    let (Frame { n, p, ld }, width, size) = (frame, REGISTERS * S::LANES, chart.planes() * frame.ld);
    let (q_panels, z_panel) = scratch.split_at_mut(p.next_multiple_of(width) * ld);
    let mut upkeep = Upkeep::None;
    for (number, columns) in panels::<S>(p).enumerate() {
        let q_panel = &mut q_panels[number * width * ld..];
        transpose(simd, frame, &z[columns.start * ld..], columns.len(), z_panel);
        for i in 0..columns.end {
            let mut chain = Chain::over(&mut chains[i * Chain::size(ld)..], ld, i, labels[i].pivot);
            if i >= columns.start {
                let z = &mut z[i * ld..][..ld];
                extract(simd, z_panel, width - (columns.end - i), i, z);
                let (column, slope) = (&coordinates[i * size..][..size], &mut motion.coordinates[i * size..][..size]);
                motion.rates[i] = chain.turn::<S, SCALED>(simd, chart, column, z, slope);
                upkeep = upkeep.max(chain.upkeep());
            }
            // Columns up to i are no longer needed, and may be overwritten.
            over_last!(columns.end - i - 1, carry_along(simd, &chain, n, q_panel, z_panel));
            settle(simd, &chain, n, q_panel);
            settle(simd, &chain, n, z_panel);
        }
    }
    upkeep
}
