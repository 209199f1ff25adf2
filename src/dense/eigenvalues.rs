//! The eigenvalues of a real matrix, by Francis's double-shift QR algorithm on its Hessenberg form
//! (Golub and Van Loan, *Matrix Computations*, chapter 7). Complex ones come in exact conjugate pairs.

use super::balance;
use crate::numbers::largest;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use std::ops::Range;

/// As in LAPACK's `dlahqr`: every tenth sweep without a deflation has an exceptional shift, and a
/// block gets thirty sweeps for each of at least ten rows.
const EXCEPTIONAL_PERIOD: usize = 10;
const SWEEPS_A_ROW: usize = 30;

struct Square<'a> {
    entries: &'a mut [f64],
    n: usize,
}

impl Square<'_> {
    fn at(&self, i: usize, j: usize) -> f64 {
        self.entries[i + j * self.n]
    }

    /// Transforms the diagonal `block` by the reflector that takes `x` to a multiple of its first axis.
    /// `x` stands in the rows from `first`. The block is Hessenberg before column `first` − 1, and the
    /// columns of `x` are zero from row `reach` on.
    fn reflect(&mut self, block: &Range<usize>, (first, x): (usize, &mut [f64]), reach: usize) {
        if largest(&x[1..]) == 0.0 {
            return;
        }
        let (n, size) = (self.n, largest(x));
        x.iter_mut().for_each(|x| *x /= size);
        let length = x.iter().map(|x| x * x).sum::<f64>().sqrt().copysign(x[0]);
        x[0] += length;
        let mut apply = |start: usize, stride: usize| {
            let line = &mut self.entries[start..];
            let amount =
                line.iter().step_by(stride).zip(&*x).map(|(entry, x)| entry * x).sum::<f64>() / (length * x[0]);
            line.iter_mut().step_by(stride).zip(&*x).for_each(|(entry, x)| *entry -= amount * x);
        };
        (first.max(block.start + 1) - 1..block.end).for_each(|j| apply(first + j * n, 1));
        (block.start..reach.min(block.end)).for_each(|i| apply(i + first * n, n));
    }

    /// Clears the entries of column `j` in the `rows` but the first. `x` is scratch.
    fn clear_column(&mut self, block: &Range<usize>, j: usize, rows: Range<usize>, x: &mut [f64]) {
        let x = &mut x[..rows.len()];
        x.copy_from_slice(&self.entries[j * self.n..][rows.clone()]);
        self.reflect(block, (rows.start, x), rows.end + 1);
        self.entries[j * self.n..][rows.start + 1..rows.end].fill(0.0);
    }

    /// The 2 × 2 block from row `i`, by rows.
    fn pair(&self, i: usize) -> [f64; 4] {
        [self.at(i, i), self.at(i, i + 1), self.at(i + 1, i), self.at(i + 1, i + 1)]
    }

    /// One sweep over a `block` of three rows or more, with the eigenvalues of a 2 × 2 matrix as its shifts.
    fn sweep(&mut self, block: Range<usize>, [a, b, c, d]: [f64; 4]) {
        let (top, [h00, h01, h10, h11]) = (block.start, self.pair(block.start));
        // The first column of (H − s₁)(H − s₂), in a form that does not cancel when the shifts are good.
        let mut x =
            [(h00 - a) * (h00 - d) - b * c + h01 * h10, h10 * ((h00 - a) + (h11 - d)), h10 * self.at(top + 2, top + 1)];
        self.reflect(&block, (top, &mut x), top + 4);
        for j in top..block.end - 2 {
            self.clear_column(&block, j, j + 1..block.end.min(j + 4), &mut x);
        }
    }
}

fn of_pair([a, b, c, d]: [f64; 4]) -> [(f64, f64); 2] {
    let half_gap = 0.5 * (a - d);
    let discriminant = half_gap * half_gap + b * c;
    let root = discriminant.abs().sqrt();
    if discriminant <= 0.0 {
        return [(d + half_gap, root), (d + half_gap, -root)];
    }
    let shift = half_gap + root.copysign(half_gap);
    [(d + shift, 0.0), (d - b * c / shift, 0.0)]
}

/// Hands the real and imaginary parts of each eigenvalue of the packed `matrix`, which is overwritten, to
/// `found`. Returns whether all could be found.
pub fn eigenvalues(matrix: &mut [f64], n: usize, mut found: impl FnMut(f64, f64)) -> Result<bool, OutOfMemory> {
    if !matrix.iter().all(|entry| entry.is_finite()) {
        return Ok(false);
    }
    balance(matrix, n, |_, _| {});
    let (mut h, mut scratch, mut end, mut sweeps) = (Square { entries: matrix, n }, Buffer::zeroed(n)?, n, 0);
    let size = largest(h.entries).max(f64::MIN_POSITIVE);
    h.entries.iter_mut().for_each(|entry| *entry /= size);
    (2..n).for_each(|j| h.clear_column(&(0..n), j - 2, j - 1..n, &mut scratch));
    while end > 0 {
        // Entries of the reflected matrix are good to ε of the largest, so a smaller one is noise.
        let top = (1..end).rev().find(|&i| h.at(i, i - 1).abs() <= f64::EPSILON).unwrap_or(0);
        if top > 0 {
            h.entries[top + (top - 1) * n] = 0.0;
        }
        match end - top {
            1 => found(size * h.at(top, top), 0.0),
            2 => of_pair(h.pair(top)).into_iter().for_each(|(re, im)| found(size * re, size * im)),
            _ if sweeps == SWEEPS_A_ROW * n.max(10) => return Ok(false),
            _ => {
                sweeps += 1;
                let mut shifts = h.pair(end - 2);
                if sweeps.is_multiple_of(EXCEPTIONAL_PERIOD) {
                    // These are the exceptional shifts of `dlahqr`, which break a cycle.
                    let step = h.at(end - 1, end - 2).abs() + h.at(end - 2, end - 3).abs();
                    shifts = [shifts[3] + 0.75 * step, -0.4375 * step, step, shifts[3] + 0.75 * step];
                }
                h.sweep(top..end, shifts);
                continue;
            }
        }
        (end, sweeps) = (top, 0);
    }
    Ok(true)
}

/// The same for the n/2 eigenvalues of a complex matrix, given by its real form.
///
/// The real form has their conjugates too. A shift by iσ, beyond the spectral radius, takes the two sets to opposite half planes.
pub fn complex_eigenvalues(matrix: &mut [f64], n: usize, mut found: impl FnMut(f64, f64)) -> Result<bool, OutOfMemory> {
    let mut shift = f64::MIN_POSITIVE;
    if !eigenvalues(&mut Buffer::copy_of(matrix)?, n, |re, im| shift = shift.max(2.0 * re.hypot(im)))? {
        return Ok(false);
    }
    for diagonal in (0..n * n).step_by(2 * (n + 1)) {
        matrix[diagonal + 1] += shift;
        matrix[diagonal + n] -= shift;
    }
    let mut count = 0;
    let exist = eigenvalues(matrix, n, |re, im| {
        if im > 0.0 {
            count += 2;
            found(re, im - shift)
        }
    })?;
    Ok(exist && count == n)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::f64::consts::PI;

    fn assert_spectrum(n: usize, entry: impl Fn(usize, usize) -> f64, wanted: impl Fn(usize) -> (f64, f64)) {
        let (mut matrix, mut found): (Vec<f64>, _) = ((0..n * n).map(|k| entry(k % n, k / n)).collect(), Vec::new());
        assert!(eigenvalues(&mut matrix, n, |re, im| found.push((re, im))).unwrap());
        for (re, im) in (0..n).map(wanted) {
            let at = found.iter().position(|found| (found.0 - re).hypot(found.1 - im) < 1e-12);
            found.swap_remove(at.unwrap_or_else(|| panic!("n = {n}: {re} + {im}i is not in {found:?}")));
        }
    }

    /// A cyclic shift is the matrix on which the ordinary shifts make no progress.
    #[test]
    fn circulants_have_the_transform_of_their_first_column() {
        for n in 1..=40 {
            let shift = |k: usize| f64::from(k == 1 % n);
            for column in [&shift as &dyn Fn(usize) -> f64, &|k| ((k * k + 1) as f64).sin(), &|_| 0.5, &|_| 0.0] {
                let angle = |j: usize, k: usize| 2.0 * PI * (j * k % n) as f64 / n as f64;
                let sum = |j, part: fn(f64) -> f64| (0..n).map(|k| column(k) * part(angle(j, k))).sum();
                assert_spectrum(n, |i, j| column((i + n - j) % n), |j| (sum(j, f64::cos), sum(j, f64::sin)));
            }
        }
    }

    #[test]
    fn units_do_not_matter() {
        let unit = |i: usize| 1e9f64.powi(i as i32);
        let root = |j: usize| (2.0 * PI * j as f64 / 5.0).sin_cos();
        assert_spectrum(5, |i, j| f64::from(i == (j + 1) % 5) * unit(i) / unit(j), |j| (root(j).1, root(j).0));
    }

    #[test]
    fn a_multiple_of_the_identity_with_noise_converges() {
        for n in 1..=40 {
            assert_spectrum(n, |i, j| 1e-15 * ((i + 7 * j * j) as f64).sin() - f64::from(i == j), |_| (-1.0, 0.0));
        }
    }
}
