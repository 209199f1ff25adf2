//! The derivatives of the rotators from Q and Z = AQ, at O(np²), for a few columns. [`super::panel`] is for many.

use super::chain::{Chain, UNSCALED, sums_before};
use super::{Chart, Frame, Givens, Label, Motion, Upkeep, register_top};
use crate::simd::{Simd, Vector};

/// x ← Gᵀx, in the rows after the head.
#[inline(always)]
pub fn rotate_back<S: Simd>(simd: S, chain: &Chain, x: &mut [f64]) {
    let (head, other) = chain.pivoted::<UNSCALED>(x);
    let (mut carry, zero) = (simd.splat(chain.rho() * head), simd.scan_zero());
    for row in chain.registers::<S>() {
        let entries = simd.get(x, row);
        let before = sums_before(simd, simd.get(chain.g, row) * entries, &mut carry, zero);
        simd.put(x, row, simd.get(chain.t, row).neg_mul_add(before, simd.get(chain.c, row) * entries));
    }
    x[chain.pivot] = other;
}

/// x ← Gx for `WIDTH` columns whose head row is zero: (Cx)ₖ = cₖxₖ − gₖ Σ_{j>k} tⱼxⱼ.
#[inline(always)]
fn rotate<S: Simd, const WIDTH: usize>(simd: S, chain: &Chain, group: &mut [f64]) {
    let ld = chain.c.len();
    let group = &mut group[..WIDTH * ld];
    let (mut carries, zero) = ([simd.zero(); WIDTH], simd.scan_zero());
    for row in chain.registers::<S>().rev() {
        let (c, t, g) = (simd.get(chain.c, row), simd.get(chain.t, row), simd.get(chain.g, row));
        // The running sum includes the lane's own term, which this factor gives back.
        let own = g.mul_add(t, c);
        for (j, carry) in carries.iter_mut().enumerate() {
            // SAFETY: the register lies within column j of the group.
            unsafe {
                let place = group.as_mut_ptr().add(j * ld + row);
                let x = simd.load(place);
                let through = simd.scan_down(
                    t * x,
                    zero,
                    #[inline(always)]
                    |a, b| a + b,
                ) + *carry;
                *carry = through.spread_first();
                g.neg_mul_add(through, own * x).store(place);
            }
        }
    }
    let (c, s) = chain.pivot_rotator();
    for (j, carry) in carries.into_iter().enumerate() {
        let (head, other) = (-chain.rho() * carry.largest(), group[j * ld + chain.pivot]);
        (group[j * ld + chain.i], group[j * ld + chain.pivot]) = (c * head - s * other, s * head + c * other);
    }
}

/// Forms Q, and leaves every column's chain in `scratch`.
#[inline(always)]
pub fn form<S: Simd>(
    chart: Givens,
    simd: S,
    frame: Frame,
    (coordinates, labels): (&[f64], &[Label]),
    q: &mut [f64],
    scratch: &mut [f64],
) {
    let Frame { p, ld, .. } = frame;
    for (i, column) in coordinates.chunks_exact(chart.planes() * ld).enumerate() {
        let mut chain = Chain::over(&mut scratch[i * Chain::size(ld)..], ld, i, labels[i].pivot);
        chain.build::<S, UNSCALED>(simd, chart, column, None);
        q[i * ld..][..register_top::<S>(i)].fill(0.0);
        chain.first_column(simd, &mut q[i * ld..][..ld]);
    }
    for i in (0..p - 1).rev() {
        let chain = Chain::over(&mut scratch[i * Chain::size(ld)..], ld, i, labels[i].pivot);
        in_groups!(i + 1..p, |first, WIDTH| rotate::<S, WIDTH>(simd, &chain, &mut q[first * ld..]));
    }
}

/// q ← Gᵀq and z ← Gᵀz − (GᵀG′)q for `WIDTH` columns. With the new q written q̃, and Pₖ the running
/// sum of the chain through k, the new zₖ is cₖzₖ − tₖ Σ_{j<k}(gⱼzⱼ + αⱼq̃ⱼ) − γₖPₖ(q).
#[inline(always)]
fn carry_along<S: Simd, const WIDTH: usize>(simd: S, chain: &Chain, q: &mut [f64], z: &mut [f64]) {
    let (ld, pivot_turning) = (chain.c.len(), chain.pivot_turning());
    let (q, z, zero) = (&mut q[..WIDTH * ld], &mut z[..WIDTH * ld], simd.scan_zero());
    let (mut carries, mut pivot_rows) = ([[simd.zero(); 2]; WIDTH], [[0.0; 2]; WIDTH]);
    for j in 0..WIDTH {
        let ((q_head, q_other), (z_head, z_other)) =
            (chain.pivoted::<UNSCALED>(&q[j * ld..]), chain.pivoted::<UNSCALED>(&z[j * ld..]));
        carries[j] = [simd.splat(chain.rho() * q_head), simd.splat(chain.rho() * (z_head + pivot_turning * q_other))];
        pivot_rows[j] = [q_other, z_other - pivot_turning * q_head];
    }
    for row in chain.registers::<S>() {
        let (c, t, g) = (simd.get(chain.c, row), simd.get(chain.t, row), simd.get(chain.g, row));
        let (alpha, gamma, own) = (simd.get(chain.alpha, row), simd.get(chain.gamma, row), g.mul_add(t, c));
        for (j, [q_carry, z_carry]) in carries.iter_mut().enumerate() {
            // SAFETY: the register lies within column j of each group.
            unsafe {
                let (q, z) = (q.as_mut_ptr().add(j * ld + row), z.as_mut_ptr().add(j * ld + row));
                let (old_q, old_z) = (simd.load(q), simd.load(z));
                let through = simd.sums_up(g * old_q, zero) + *q_carry;
                *q_carry = through.spread_last();
                let new_q = t.neg_mul_add(through, own * old_q);
                let before = sums_before(simd, alpha.mul_add(new_q, g * old_z), z_carry, zero);
                new_q.store(q);
                t.neg_mul_add(before, gamma.neg_mul_add(through, c * old_z)).store(z);
            }
        }
    }
    for (j, [q_pivot, z_pivot]) in pivot_rows.into_iter().enumerate() {
        (q[j * ld + chain.pivot], z[j * ld + chain.pivot]) = (q_pivot, z_pivot);
    }
}

/// Triangularises Q column by column, carrying its derivative along.
#[inline(always)]
pub fn differentiate<S: Simd>(
    chart: Givens,
    simd: S,
    frame: Frame,
    (coordinates, labels): (&[f64], &[Label]),
    (q, z): (&mut [f64], &mut [f64]),
    scratch: &mut [f64],
    motion: Motion,
) -> Upkeep {
    let (Frame { p, ld, .. }, width) = (frame, chart.planes() * frame.ld);
    let mut upkeep = Upkeep::None;
    for (i, column) in coordinates.chunks_exact(width).enumerate() {
        let mut chain = Chain::over(&mut scratch[i * Chain::size(ld)..], ld, i, labels[i].pivot);
        motion.rates[i] = chain.turn::<S, UNSCALED>(
            simd,
            chart,
            column,
            &z[i * ld..][..ld],
            &mut motion.coordinates[i * width..][..width],
        );
        upkeep = upkeep.max(chain.upkeep());
        in_groups!(i + 1..p, |first, WIDTH| {
            carry_along::<S, WIDTH>(simd, &chain, &mut q[first * ld..], &mut z[first * ld..])
        });
    }
    upkeep
}
