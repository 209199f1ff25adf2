//! Reflectors P = I − βuuᵀ, β = 2/uᵀu, in the paper's u, v and w variables.
//!
//! With x = Pe₁, z = Âx, the rate r = xᵀz and ρ = −uᵀu/(2u₁), all three obey
//!
//! u′ = ρ(z − r e₁) + μu.
//!
//! P does not depend on the length of u, so μ is free, and it alone tells the variables apart. On
//! their constraints these are the paper's equations `u-eq`, `v-eq` and `w-eq`; ρ is its σ‖x‖.

mod block;
mod column;
mod small;

use super::{Chart, Frame, Label, Motion, StageMatrix, TEST_SLACK, Upkeep, register_top};
use crate::linear::{dot, scale};
use crate::simd::{Simd, Vector};

/// How the length of u is fixed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Householder {
    /// It follows the column of X: μ = 0.
    U,
    /// uᵀu = 1.
    V,
    /// u₁ = 1.
    W,
}

/// The u equation is homogeneous; u is rescaled once |ρ| is this factor away from 1.
const SCALE_DRIFT: f64 = 1.125;

/// The scalars of one reflector.
#[derive(Clone, Copy)]
struct Mirror {
    lead: f64,
    square: f64,
    beta: f64,
}

impl Mirror {
    #[inline(always)]
    fn new(lead: f64, square: f64) -> Self {
        Self { lead, square, beta: 2.0 / square }
    }
}

/// The scalars of u′.
#[derive(Clone, Copy)]
struct Turn {
    rate: f64,
    rho: f64,
    mu: f64,
    lead_slope: f64,
    upkeep: Upkeep,
}

impl Turn {
    /// The register of u′ whose first row is `top`, for column `i`.
    #[inline(always)]
    fn slope<S: Simd>(self, simd: S, i: usize, top: usize, u: S::V, z: S::V) -> S::V {
        let below = u.mul_add(simd.splat(self.mu), z * simd.splat(self.rho));
        if top > i {
            return below;
        }
        let (rows, diagonal) = (simd.count_from(top), simd.splat(i as i32 as f64));
        let above = rows.if_below(diagonal, simd.zero(), simd.splat(self.lead_slope));
        diagonal.if_below(rows, below, above)
    }
}

impl Householder {
    /// The motion of a reflector of `rows` rows, from uᵀz and z₁.
    #[inline(always)]
    fn turn(self, rows: usize, mirror: Mirror, uz: f64, z_lead: f64) -> Turn {
        let Mirror { lead, square, beta } = mirror;
        let rate = z_lead - beta * lead * uz;
        // The paper's `wellscaledH`, to which its tests for u and w are equivalent.
        let mut upkeep = if square > 2.0 * TEST_SLACK * lead * lead { Upkeep::Reimbed } else { Upkeep::None };
        if rows == 1 {
            return Turn { rate, rho: 0.0, mu: 0.0, lead_slope: 0.0, upkeep };
        }
        if self == Self::W {
            return Turn { rate, rho: -0.5 * square, mu: uz, lead_slope: 0.0, upkeep };
        }
        let rho = -0.5 * square / lead;
        let mu = if self == Self::V { 0.5 * (uz / lead - rate) } else { 0.0 };
        if self == Self::U && !(1.0 / SCALE_DRIFT..=SCALE_DRIFT).contains(&rho.abs()) {
            upkeep = upkeep.max(Upkeep::Rescale);
        }
        Turn { rate, rho, mu, lead_slope: mu * lead - uz, upkeep }
    }

    /// The factor that takes x − σe₁, for a unit x, to these variables.
    #[inline(always)]
    fn normalisation(self, lead: f64, square: f64) -> f64 {
        match self {
            Self::U => 1.0,
            Self::V => 1.0 / square.sqrt(),
            Self::W => 1.0 / lead,
        }
    }
}

impl Chart for Householder {
    #[inline(always)]
    fn planes(self) -> usize {
        1
    }

    fn block_scratch(self, frame: Frame) -> usize {
        frame.p
    }

    #[inline(always)]
    fn stage_scratch(self, frame: Frame) -> usize {
        5 * frame.ld
    }

    fn embed<S: Simd>(
        self,
        simd: S,
        frame: Frame,
        q: &mut [f64],
        kept: usize,
        (coordinates, labels): (&mut [f64], &mut [Label]),
        _: &mut [f64],
    ) {
        crate::vectorised!(simd, {
            for (i, u) in coordinates.chunks_exact_mut(frame.ld).enumerate() {
                if i >= kept {
                    u[..i].fill(0.0);
                    u[i..].copy_from_slice(&q[i * frame.ld..][i..frame.ld]);
                    // The paper's `idealsigma`: σ = −1 unless x₁ is negative.
                    labels[i] = Label { flipped: u[i] >= 0.0, pivot: i };
                    let norm = dot(simd, u, u).sqrt();
                    u[i] += if labels[i].flipped { norm } else { -norm };
                    let factor = self.normalisation(u[i], dot(simd, u, u));
                    scale(simd, u, factor);
                    if self == Self::W {
                        u[i] = 1.0;
                    }
                }
                block::reflect_later(simd, frame, i, u, 2.0 / dot(simd, u, u), q);
            }
        })
    }

    fn form<S: Simd>(self, simd: S, frame: Frame, at: (&[f64], &[Label]), q: &mut [f64], scratch: &mut [f64]) {
        crate::vectorised!(simd, block::form(simd, frame, at.0, q, scratch))
    }

    fn differentiate<S: Simd>(
        self,
        simd: S,
        frame: Frame,
        at: (&[f64], &[Label]),
        qz: (&mut [f64], &mut [f64]),
        scratch: &mut [f64],
        motion: Motion,
    ) -> Upkeep {
        crate::vectorised!(simd, block::differentiate(self, simd, frame, at.0, qz, scratch, motion))
    }

    #[inline(always)]
    fn column_slope<S: Simd>(
        self,
        simd: S,
        frame: Frame,
        i: usize,
        at: (&[f64], Label),
        matrix: StageMatrix,
        slope: &mut [f64],
    ) -> (f64, Upkeep) {
        column::slope(self, simd, frame, i, at.0, matrix, slope)
    }

    #[inline(always)]
    fn small_slope<S: Simd, const N: usize>(
        self,
        simd: S,
        a: &[f64],
        at: (&[f64], &[Label]),
        motion: Motion,
    ) -> Upkeep {
        if self == Self::W {
            small::slope::<S, N>(Self::W, simd, a, at.0, motion)
        } else {
            small::slope::<S, N>(self, simd, a, at.0, motion)
        }
    }

    #[inline(always)]
    fn finish<S: Simd>(self, simd: S, u: &mut [f64]) {
        if self == Self::V {
            let factor = 1.0 / dot(simd, u, u).sqrt();
            scale(simd, u, factor);
        }
    }

    fn rescale(self, i: usize, u: &mut [f64]) {
        let factor = 2.0 * u[i].abs() / u[i..].iter().map(|x| x * x).sum::<f64>();
        u[i..].iter_mut().for_each(|x| *x *= factor);
    }
}
