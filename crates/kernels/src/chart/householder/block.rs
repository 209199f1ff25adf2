//! The derivatives of the reflectors from Q and Z = AQ, at O(np²).

use super::{Frame, Householder, Mirror, Motion, Upkeep, register_top};
use crate::linear::{Shape, deflate, dot, for_pieces};
use crate::simd::{Simd, Vector};

/// Applies reflector `i` to the columns of `q` after it.
#[inline(always)]
pub fn reflect_later<S: Simd>(simd: S, frame: Frame, i: usize, u: &[f64], beta: f64, q: &mut [f64]) {
    if i + 1 < frame.p {
        let top = register_top::<S>(i);
        let shape = Shape { rows: (frame.ld - top) / S::LANES * S::LANES, columns: frame.p - i - 1, ld: frame.ld };
        deflate(simd, &u[top..][..shape.rows], &mut q[(i + 1) * frame.ld + top..], shape, |_, overlap| beta * overlap);
    }
}

/// Forms Q, and leaves each uᵀu in `squares`.
#[inline(always)]
pub fn form<S: Simd>(simd: S, frame: Frame, coordinates: &[f64], q: &mut [f64], squares: &mut [f64]) {
    let ld = frame.ld;
    for (i, u) in coordinates.chunks_exact(ld).enumerate() {
        squares[i] = dot(simd, u, u);
        let factor = simd.splat(-2.0 * u[i] / squares[i]);
        let column = &mut q[i * ld..][..ld];
        for top in (0..ld).step_by(S::LANES) {
            simd.put(column, top, simd.get(u, top) * factor);
        }
        column[i] += 1.0;
    }
    for (i, u) in coordinates.chunks_exact(ld).enumerate().rev() {
        reflect_later(simd, frame, i, u, 2.0 / squares[i], q);
    }
}

/// Triangularises Q column by column, carrying its derivative along: q ← Pq and z ← Pz + P′q.
#[inline(always)]
pub fn differentiate<S: Simd>(
    chart: Householder,
    simd: S,
    frame: Frame,
    coordinates: &[f64],
    (q, z): (&mut [f64], &mut [f64]),
    squares: &[f64],
    motion: Motion,
) -> Upkeep {
    let Frame { n, p, ld } = frame;
    assert!(p <= n && n <= ld && ld.saturating_mul(p) <= q.len().min(z.len()));
    let mut upkeep = Upkeep::None;
    for i in 0..p {
        let top = register_top::<S>(i);
        let (u, own_z) = (&coordinates[i * ld..][..ld], &z[i * ld..][..ld]);
        let du = &mut motion.coordinates[i * ld..][..ld];
        let mirror = Mirror::new(u[i], squares[i]);
        let uz = dot(simd, &u[top..], &own_z[top..]);
        let turn = chart.turn(n - i, mirror, uz, own_z[i]);
        for row in (top..ld).step_by(S::LANES) {
            simd.put(du, row, turn.slope(simd, i, row, simd.get(u, row), simd.get(own_z, row)));
        }
        motion.rates[i] = turn.rate;
        upkeep = upkeep.max(turn.upkeep);

        let u_du = turn.rho * (uz - turn.rate * mirror.lead) + turn.mu * mirror.square;
        let (u, du, rows) = (u[top..].as_ptr(), du[top..].as_ptr(), (ld - top) / S::LANES * S::LANES);
        let inverse_lead = 1.0 / mirror.lead;
        in_groups!(i + 1..p, |first, WIDTH| {
            // SAFETY: rows `top..ld` of columns below p, within the lengths asserted above.
            unsafe {
                let (q, z) = (q.as_mut_ptr().add(first * ld + top), z.as_mut_ptr().add(first * ld + top));
                let mut sums = [[simd.zero(); 2]; WIDTH];
                for_pieces!(simd, rows, |piece| {
                    let (u, du) = (piece.load(u), piece.load(du));
                    for (j, [uz, du_q]) in sums.iter_mut().enumerate() {
                        *uz = u.mul_add(piece.load(z.add(j * ld)), *uz);
                        *du_q = du.mul_add(piece.load(q.add(j * ld)), *du_q);
                    }
                });
                let mut amounts = [[simd.zero(); 2]; WIDTH];
                for (j, [uz, du_q]) in sums.into_iter().enumerate() {
                    // P annihilates row i of a later column, which gives βuᵀq for free.
                    let of_q = *q.add(j * ld + i - top) * inverse_lead;
                    amounts[j] = [simd.splat(of_q), simd.splat(mirror.beta * ((uz + du_q).sum() - u_du * of_q))];
                }
                for_pieces!(simd, rows, |piece| {
                    let (u, du) = (piece.load(u), piece.load(du));
                    for (j, &[of_q, of_z]) in amounts.iter().enumerate() {
                        let (q, z) = (q.add(j * ld), z.add(j * ld));
                        piece.store(q, u.neg_mul_add(of_q, piece.load(q)));
                        piece.store(z, u.neg_mul_add(of_z, du.neg_mul_add(of_q, piece.load(z))));
                    }
                });
            }
        });
    }
    upkeep
}
