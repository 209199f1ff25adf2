//! Balancing by powers of two (Parlett and Reinsch, 1969). Variables of unlike units would otherwise put the small entries of a
//! matrix below the rounding of the large.

/// Scales each row of the packed `matrix` against its column. `note` hears of each factor on the unit of a variable.
pub fn balance(matrix: &mut [f64], n: usize, mut note: impl FnMut(usize, f64)) {
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        for i in 0..n {
            // With the diagonal in both sums, a triangle is not scaled for ever.
            let (row, column) = (0..n).fold((0.0, 0.0), |(row, column): (f64, f64), k| {
                (row + matrix[i + k * n].abs(), column + matrix[k + i * n].abs())
            });
            let factor = (0.5 * (row / column).log2()).trunc().exp2();
            if factor.is_normal() && factor != 1.0 {
                for k in (0..n).filter(|&k| k != i) {
                    matrix[i + k * n] /= factor;
                    matrix[k + i * n] *= factor;
                }
                note(i, factor);
                has_changed = true;
            }
        }
    }
}
