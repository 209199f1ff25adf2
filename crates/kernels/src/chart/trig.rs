//! Sine and cosine across a register, for angles of a few turns.
//!
//! The period is taken to be the double nearest 2π, so that right angles give exact zeros.

use crate::simd::{Simd, Vector};
use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, TAU};

/// Rounds to the nearest integer, below 2⁵¹.
#[inline(always)]
fn round_product<S: Simd>(simd: S, x: S::V, factor: f64) -> S::V {
    let shift = simd.splat(1.5 / f64::EPSILON);
    x.mul_add(simd.splat(factor), shift) - shift
}

/// A polynomial of degree 5 by Estrin's scheme, for a short chain of dependences.
#[inline(always)]
fn quintic<S: Simd>(simd: S, x: S::V, c: [f64; 6]) -> S::V {
    let square = x * x;
    let low = x.mul_add(simd.splat(c[1]), simd.splat(c[0]));
    let middle = x.mul_add(simd.splat(c[3]), simd.splat(c[2]));
    let high = x.mul_add(simd.splat(c[5]), simd.splat(c[4]));
    high.mul_add(square * square, middle.mul_add(square, low))
}

/// (sin r − r)/r³ and (cos r − 1 + r²/2)/r⁴ in powers of r²: Chebyshev fits on |r| ≤ π/4.
const SINE: [f64; 6] = [
    -0.16666666666666666,
    0.008333333333330936,
    -0.00019841269836740532,
    2.7557316093198404e-06,
    -2.505112989645018e-08,
    1.5917988979397204e-10,
];
const COSINE: [f64; 6] = [
    0.041666666666666664,
    -0.0013888888888887389,
    2.48015872987544e-05,
    -2.755731726587808e-07,
    2.087614504941318e-09,
    -1.1382544645349108e-11,
];

/// (cos x, sin x).
#[inline(always)]
pub fn cos_sin<S: Simd>(simd: S, x: S::V) -> (S::V, S::V) {
    let quarters = round_product(simd, x, FRAC_2_PI);
    let r = quarters.neg_mul_add(simd.splat(FRAC_PI_2), x);
    let square = r * r;
    let sin = quintic(simd, square, SINE).mul_add(square * r, r);
    let cos =
        quintic(simd, square, COSINE).mul_add(square * square, square.neg_mul_add(simd.splat(0.5), simd.splat(1.0)));
    // For m in −2..=2, cos(mπ/2) = 1 − |m| and sin(mπ/2) = m(2 − |m|).
    let m = round_product(simd, quarters, 0.25).neg_mul_add(simd.splat(4.0), quarters);
    let (turn_cos, turn_sin) = (simd.splat(1.0) - m.abs(), m * (simd.splat(2.0) - m.abs()));
    (turn_sin.neg_mul_add(sin, turn_cos * cos), turn_sin.mul_add(cos, turn_cos * sin))
}

/// The same angle within [−π, π]; NaN for one so large that its direction is lost.
#[inline(always)]
pub fn wrap<S: Simd>(simd: S, x: S::V) -> S::V {
    let wrapped = round_product(simd, x, 1.0 / TAU).neg_mul_add(simd.splat(TAU), x);
    x.abs().if_below(simd.splat(1e12), wrapped, simd.splat(f64::NAN))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::Isa;

    #[test]
    fn agrees_with_the_system_library() {
        for isa in Isa::available() {
            for k in -4000..=4000 {
                let x = f64::from(k) * 0.00237;
                let (cos, sin, wrapped) = crate::dispatch!(isa, |simd| {
                    let (cos, sin) = cos_sin(simd, simd.splat(x));
                    (cos.largest(), sin.largest(), wrap(simd, simd.splat(x)).largest())
                });
                assert!((cos - x.cos()).abs() < 6e-16 && (sin - x.sin()).abs() < 6e-16, "{isa:?} at {x}");
                assert!(wrapped.abs() <= TAU / 2.0 && (wrapped.sin() - x.sin()).abs() < 1e-15);
            }
        }
    }
}
