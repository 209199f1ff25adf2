//! The determinant of a complex matrix, by Gaussian elimination with partial pivoting.

use ndarray::ArrayViewMut2;
use num_complex::Complex64;

/// Its logarithm, with the phase in (−π, π]. The `matrix` is overwritten.
pub fn log_determinant(mut matrix: ArrayViewMut2<Complex64>) -> Complex64 {
    let (n, mut log, mut turn) = (matrix.nrows(), 0.0, Complex64::ONE);
    for k in 0..n {
        let row = (k..n).max_by(|&a, &b| matrix[[a, k]].l1_norm().total_cmp(&matrix[[b, k]].l1_norm())).unwrap_or(k);
        (k..n).for_each(|j| matrix.swap([k, j], [row, j]));
        let (pivot, size) = (matrix[[k, k]], matrix[[k, k]].norm());
        if size == 0.0 {
            return f64::NEG_INFINITY.into();
        }
        (log, turn) = (log + size.ln(), turn * pivot / if row == k { size } else { -size });
        for j in k + 1..n {
            let factor = matrix[[k, j]].fdiv(pivot);
            (k + 1..n).for_each(|i| matrix[[i, j]] = matrix[[i, j]] - factor * matrix[[i, k]]);
        }
    }
    // Just below the negative axis, the argument rounds to −π.
    Complex64::new(log, if turn.arg() == -std::f64::consts::PI { std::f64::consts::PI } else { turn.arg() })
}
