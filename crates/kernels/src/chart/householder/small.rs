//! The column form with every index a constant.

use super::{Householder, Mirror, Motion, Upkeep};
use crate::chart::{each_small_column, put_small, small_matrix};
use crate::simd::Simd;

#[inline(always)]
pub fn slope<S: Simd, const N: usize>(
    chart: Householder,
    simd: S,
    a: &[f64],
    coordinates: &[f64],
    motion: Motion,
) -> Upkeep {
    let (ld, p) = (N.next_multiple_of(S::LANES), motion.rates.len());
    let mut a = small_matrix::<N>(a);
    let mut upkeep = Upkeep::None;
    each_small_column::<N>(
        p,
        #[inline(always)]
        |i| {
            if i + 1 == N {
                motion.rates[i] = a[i][i];
                return;
            }
            let u = &coordinates[i * ld..][..N];
            let lead = if chart == Householder::W { 1.0 } else { u[i] };
            let (mut square, mut a_u, mut u_a) = (lead * lead, [0.0; N], [0.0; N]);
            for k in i..N {
                (a_u[k], u_a[k]) = (a[i][k] * lead, a[k][i] * lead);
            }
            for j in i + 1..N {
                square = simd.mul_add(u[j], u[j], square);
                for k in i..N {
                    a_u[k] = simd.mul_add(a[j][k], u[j], a_u[k]);
                    u_a[k] = simd.mul_add(a[k][j], u[j], u_a[k]);
                }
            }
            let mut u_a_u = lead * a_u[i];
            for k in i + 1..N {
                u_a_u = simd.mul_add(u[k], a_u[k], u_a_u);
            }
            let mirror = Mirror::new(lead, square);
            let pull = mirror.beta * lead;
            let turn = chart.turn(N - i, mirror, simd.mul_add(-pull, u_a_u, u_a[i]), a[i][i] - pull * a_u[i]);
            let (mut du, mut rho_z) = ([0.0; N], [0.0; N]);
            du[i] = turn.lead_slope;
            for k in i + 1..N {
                rho_z[k] = simd.mul_add(turn.rho, a[i][k], a_u[k]);
                du[k] = simd.mul_add(turn.mu, u[k], rho_z[k]);
            }
            put_small(simd, du, &mut motion.coordinates[i * ld..]);
            motion.rates[i] = turn.rate;
            upkeep = upkeep.max(turn.upkeep);
            for c in i + 1..N {
                let g = mirror.beta * simd.mul_add(mirror.beta * u_a_u, u[c], -(u_a[c] + rho_z[c]));
                let h = u[c] * (1.0 / lead);
                for k in i + 1..N {
                    a[c][k] = simd.mul_add(u[k], g, simd.mul_add(-h, a[i][k], a[c][k]));
                }
            }
        },
    );
    upkeep
}
