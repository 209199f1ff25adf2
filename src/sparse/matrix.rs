//! A square sparse matrix, and a bound on its eigenvalues.

use super::Pattern;
use qrflow_kernels::memory::Buffer;

/// The `values` are those of the `pattern`'s entries, by columns.
#[derive(Clone, Copy)]
pub struct SparseMatrix<'a> {
    pub pattern: &'a Pattern,
    pub values: &'a [f64],
}

impl SparseMatrix<'_> {
    fn entry(&self, i: usize, j: usize) -> Option<f64> {
        let place = self.pattern.find(j, i);
        (place < self.pattern.range(j).end && self.pattern.indices(place..place + 1)[0] as usize == i)
            .then(|| self.values[place])
    }

    /// A bound on |λ| for the eigenvalues with Re λ ≥ −`decay`, or ∞ without the memory to find one.
    ///
    /// Re λ is bounded by the symmetric part, and Im λ by the skew part (Bendixson, 1902). Gershgorin's discs bound those.
    /// Diffusion adds nothing to either, however stiff it is.
    pub fn fastest_lasting_mode(&self, decay: f64) -> f64 {
        let n = self.pattern.lists();
        let (Ok(mut symmetric), Ok(mut skew)) = (Buffer::zeroed(n), Buffer::zeroed(n)) else { return f64::INFINITY };
        for j in 0..n {
            for (i, &own) in self.pattern.list(j).zip(&self.values[self.pattern.range(j)]) {
                // An entry whose mirror image is in the pattern leaves the other row to that.
                let mirrored = self.entry(j, i);
                let (other, rows) = (mirrored.unwrap_or(0.0), if mirrored.is_some() { &[i][..] } else { &[i, j] });
                for &row in rows {
                    symmetric[row] += if i == j { own } else { 0.5 * (own + other).abs() };
                    skew[row] += 0.5 * (own - other).abs();
                }
            }
        }
        let most = |bounds: &[f64], least: f64| bounds.iter().copied().fold(least, f64::max);
        most(&symmetric, decay).hypot(most(&skew, 0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn diffusion_adds_nothing_and_a_rotation_its_frequency() {
        let pattern = Pattern::collect(3, |emit| {
            [(0, 0), (0, 1), (1, 0), (1, 1), (2, 1), (2, 2)].into_iter().for_each(|(j, i)| emit(j, i))
        })
        .unwrap();
        let bound = |values: [f64; 6]| SparseMatrix { pattern: &pattern, values: &values }.fastest_lasting_mode(0.5);
        assert_eq!(bound([-1e6, 1e6, 1e6, -1e6, 0.0, -1e6]), 0.5);
        assert_eq!(bound([3.0, 4.0, -4.0, 3.0, 0.0, -1e6]), 5.0);
        // One entry alone is half symmetric and half skew.
        assert_eq!(bound([-1.0, 0.0, 0.0, -1.0, 8.0, -9.0]), 5.0);
    }
}
