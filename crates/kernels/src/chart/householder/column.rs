//! The derivative of one reflector, from the matrix that the earlier columns have updated.
//!
//! The paper's `w-update` reduces to Â ← Â + u gᵀ − a₁ hᵀ, where a₁ is Â's first column,
//! h = u/u₁ and g = β²(uᵀÂu)u − β(Âᵀu + ρz). It is left pending, and applied by the next column in
//! the same pass over Â that forms that column's Âu and Âᵀu.

use super::{Frame, Householder, Mirror, StageMatrix, Upkeep, register_top};
use crate::simd::{Simd, Vector};

/// Where the vectors lie in a stage's scratch, in units of `ld`.
const LAST_U: usize = 0;
const G: usize = 1;
const H: usize = 2;
const A_U: usize = 3;
const U_A: usize = 4;

/// Applies the pending update if `UPDATE`, and forms Âu and Âᵀu.
#[inline(always)]
fn sweep<S: Simd, const UPDATE: bool>(simd: S, frame: Frame, i: usize, u: &[f64], matrix: &mut StageMatrix) {
    let Frame { n, ld, .. } = frame;
    assert!(i < n && n <= ld && ld % S::LANES == 0 && (i > 0 || !UPDATE));
    assert!(u.len() >= ld && matrix.a.len() >= n.saturating_mul(ld) && matrix.scratch.len() >= 5 * ld);
    let (a, scratch, u, top) = (matrix.a.as_mut_ptr(), matrix.scratch.as_mut_ptr(), u.as_ptr(), register_top::<S>(i));
    // SAFETY: rows stay below ld and columns below n, within the lengths asserted above.
    unsafe {
        in_groups!(i..n, |first, WIDTH| {
            let mut factors = [[simd.zero(); 3]; WIDTH];
            for (j, factors) in factors.iter_mut().enumerate() {
                let c = first + j;
                *factors =
                    [simd.splat(*u.add(c)), simd.splat(*scratch.add(G * ld + c)), simd.splat(*scratch.add(H * ld + c))];
            }
            let mut u_a = [simd.zero(); WIDTH];
            let mut row = top;
            while row < ld {
                let (u, last_u) = (simd.load(u.add(row)), simd.load(scratch.add(LAST_U * ld + row)));
                let last_column = if UPDATE { simd.load(a.add((i - 1) * ld + row)) } else { simd.zero() };
                let mut a_u = if first == i { simd.zero() } else { simd.load(scratch.add(A_U * ld + row)) };
                for (j, &[u_c, g_c, h_c]) in factors.iter().enumerate() {
                    let place = a.add((first + j) * ld + row);
                    let mut entry = simd.load(place);
                    if UPDATE {
                        entry = last_u.mul_add(g_c, last_column.neg_mul_add(h_c, entry));
                        entry.store(place);
                    }
                    a_u = entry.mul_add(u_c, a_u);
                    u_a[j] = entry.mul_add(u, u_a[j]);
                }
                a_u.store(scratch.add(A_U * ld + row));
                row += S::LANES;
            }
            for (j, sum) in u_a.into_iter().enumerate() {
                *scratch.add(U_A * ld + first + j) = sum.sum();
            }
        });
    }
}

/// Writes u′ to `du` and returns the rate.
#[inline(always)]
pub fn slope<S: Simd>(
    chart: Householder,
    simd: S,
    frame: Frame,
    i: usize,
    u: &[f64],
    mut matrix: StageMatrix,
    du: &mut [f64],
) -> (f64, Upkeep) {
    let Frame { n, ld, .. } = frame;
    if i == 0 {
        sweep::<S, false>(simd, frame, i, u, &mut matrix);
    } else {
        sweep::<S, true>(simd, frame, i, u, &mut matrix);
    }
    assert!(du.len() >= ld);
    let (top, lead) = (register_top::<S>(i), u[i]);
    let (u, du, scratch) = (u.as_ptr(), du.as_mut_ptr(), matrix.scratch.as_mut_ptr());
    // SAFETY: i < n and rows stay below ld, within the lengths that `sweep` asserted.
    unsafe {
        let (first_column, a_u, u_a) = (matrix.a.as_ptr().add(i * ld), scratch.add(A_U * ld), scratch.add(U_A * ld));
        let (mut square, mut u_a_u) = (simd.zero(), simd.zero());
        for register in top / S::LANES..ld / S::LANES {
            let row = register * S::LANES;
            let u = simd.load(u.add(row));
            square = u.mul_add(u, square);
            u_a_u = u.mul_add(simd.load(a_u.add(row)), u_a_u);
        }
        let (mirror, u_a_u) = (Mirror::new(lead, square.sum()), u_a_u.sum());
        // z = Âx = a₁ − βu₁ Âu.
        let pull = mirror.beta * lead;
        let turn = chart.turn(n - i, mirror, *u_a.add(i) - pull * u_a_u, *first_column.add(i) - pull * *a_u.add(i));
        let (of_u, inverse_lead) = (simd.splat(mirror.beta * u_a_u), simd.splat(1.0 / lead));
        for register in top / S::LANES..ld / S::LANES {
            let row = register * S::LANES;
            let u = simd.load(u.add(row));
            let z = simd.load(a_u.add(row)).neg_mul_add(simd.splat(pull), simd.load(first_column.add(row)));
            turn.slope(simd, i, row, u, z).store(du.add(row));
            let g = z.neg_mul_add(simd.splat(turn.rho), u * of_u) - simd.load(u_a.add(row));
            (g * simd.splat(mirror.beta)).store(scratch.add(G * ld + row));
            (u * inverse_lead).store(scratch.add(H * ld + row));
            u.store(scratch.add(LAST_U * ld + row));
        }
        (turn.rate, turn.upkeep)
    }
}
