//! The comparison that the tests share, and Lorenz-63, a chaotic system with published exponents.

#![allow(dead_code, reason = "each test program uses only a part")]

use qrflow::ndarray::ArrayViewMut2;

/// Fails on NaN, which a fold by `f64::max` would drop.
#[track_caller]
pub fn assert_close(found: &[f64], wanted: &[f64], bound: f64, case: impl std::fmt::Debug) {
    assert_eq!(found.len(), wanted.len(), "{case:?}");
    for (k, (found, wanted)) in found.iter().zip(wanted).enumerate() {
        assert!((found - wanted).abs() < bound, "{case:?}, value {k}: {found} against {wanted}");
    }
}

pub fn lorenz(_: f64, y: &[f64], dydt: &mut [f64]) {
    dydt.copy_from_slice(&[10.0 * (y[1] - y[0]), y[0] * (28.0 - y[2]) - y[1], y[0] * y[1] - 8.0 / 3.0 * y[2]]);
}

pub fn lorenz_jacobian(_: f64, y: &[f64], mut a: ArrayViewMut2<f64>) {
    let rows = [[-10.0, 10.0, 0.0], [28.0 - y[2], -1.0, -y[0]], [y[1], y[0], -8.0 / 3.0]];
    a.indexed_iter_mut().for_each(|((i, j), entry)| *entry = rows[i][j]);
}
