//! Lorenz-63, for the tests that need a chaotic system with published exponents.

use qrflow::ndarray::ArrayViewMut2;

pub fn lorenz(_: f64, y: &[f64], dydt: &mut [f64]) {
    dydt.copy_from_slice(&[10.0 * (y[1] - y[0]), y[0] * (28.0 - y[2]) - y[1], y[0] * y[1] - 8.0 / 3.0 * y[2]]);
}

pub fn lorenz_jacobian(_: f64, y: &[f64], mut a: ArrayViewMut2<f64>) {
    let rows = [[-10.0, 10.0, 0.0], [28.0 - y[2], -1.0, -y[0]], [y[1], y[0], -8.0 / 3.0]];
    a.indexed_iter_mut().for_each(|((i, j), entry)| *entry = rows[i][j]);
}
