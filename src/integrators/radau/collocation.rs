//! Three-stage Radau IIA for any equation z′ = F(z), in the increments Zₛ of its stages.
//! The constants and the error estimate are those of Hairer and Wanner, *Solving ODEs II*, IV.8.

use crate::dense::Lu;
use qrflow_kernels::memory::OutOfMemory;

const ROOT_6: f64 = 2.449_489_742_783_178;
pub const NODES: [f64; 3] = [(4.0 - ROOT_6) / 10.0, (4.0 + ROOT_6) / 10.0, 1.0];
pub const WEIGHTS: [[f64; 3]; 3] = [
    [(88.0 - 7.0 * ROOT_6) / 360.0, (296.0 - 169.0 * ROOT_6) / 1800.0, (-2.0 + 3.0 * ROOT_6) / 225.0],
    [(296.0 + 169.0 * ROOT_6) / 1800.0, (88.0 + 7.0 * ROOT_6) / 360.0, (-2.0 - 3.0 * ROOT_6) / 225.0],
    [(16.0 - ROOT_6) / 36.0, (16.0 + ROOT_6) / 36.0, 1.0 / 9.0],
];
/// The real eigenvalue of the weights.
const GAMMA: f64 = 0.274_888_829_595_677_34;
const ERROR: [f64; 3] = [-(13.0 + 7.0 * ROOT_6) / 3.0, (-13.0 + 7.0 * ROOT_6) / 3.0, -1.0 / 3.0];

/// Newton's iteration ends when what is left of its error is this fraction of the tolerance.
/// c-tests/implicit.c fails with 1.
const CONVERGED: f64 = 3e-3;
/// A correction below this fraction that no longer shrinks is rounding.
const ROUNDING: f64 = 0.1;
/// The iteration is given up once a correction is this fraction of the last, or after this many corrections.
/// RADAU5 has 0.99 and 7; Hairer and Wanner find 7 to 10 best.
const DIVERGING: f64 = 0.9;
pub const MOST_ITERATIONS: usize = 10;

/// The increments of a quantity with these three derivatives.
pub fn integrate(h: f64, derivatives: [f64; 3]) -> [f64; 3] {
    WEIGHTS.map(|row| h * (row[0] * derivatives[0] + row[1] * derivatives[1] + row[2] * derivatives[2]))
}

/// The error estimate of a quantity with increments `z`, before the filter for stiffness.
pub fn raw_error(h: f64, first_derivative: f64, z: [f64; 3]) -> f64 {
    GAMMA * (h * first_derivative + ERROR[0] * z[0] + ERROR[1] * z[1] + ERROR[2] * z[2])
}

/// The filter for a scalar equation that decays at this `rate`.
pub fn damping(h: f64, rate: f64) -> f64 {
    1.0 / (1.0 + GAMMA * (h * rate).abs())
}

/// The increment at the fraction `theta` of the step, by the collocation polynomial.
pub fn polynomial(theta: f64) -> impl Fn([f64; 3]) -> f64 {
    let basis: [f64; 3] = std::array::from_fn(|s| {
        let (own, a, b) = (NODES[s], NODES[(s + 1) % 3], NODES[(s + 2) % 3]);
        theta * (theta - a) * (theta - b) / (own * (own - a) * (own - b))
    });
    move |z| basis[0] * z[0] + basis[1] * z[1] + basis[2] * z[2]
}

/// Entry `i` of each of three vectors that lie `stride` apart.
pub fn across(stages: &[f64], stride: usize, i: usize) -> [f64; 3] {
    [stages[i], stages[stride + i], stages[2 * stride + i]]
}

/// Says whether the iteration has converged or failed after a correction of this `size`, in units of the
/// tolerance. It returns `None` if the iteration should go on.
pub fn convergence(size: f64, last_size: Option<f64>) -> Option<bool> {
    match last_size.map(|last| size / last) {
        _ if size <= CONVERGED * ROUNDING => Some(true),
        Some(rate) if rate >= DIVERGING => Some(size < ROUNDING),
        Some(rate) if size * rate <= CONVERGED * (1.0 - rate) => Some(true),
        _ => None,
    }
}

/// The same after correction number `iteration`, from 0, of an iteration that starts far from its root.
///
/// The first correction may be nearly exact where the later ones converge slowly. So the ratio of the second to it
/// is no rate, and the second must be small in itself.
pub fn convergence_from_afar(iteration: usize, size: f64, last_size: Option<f64>) -> Option<bool> {
    convergence(size, last_size).filter(|&has_converged| !has_converged || iteration > 1 || size <= CONVERGED)
}

pub struct Collocation {
    lu: Lu,
}

impl Collocation {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { lu: Lu::new(3 * n)? })
    }

    /// Factors Newton's matrix for `m` equations. `jacobian(s, j, out)` writes column j of stage s.
    ///
    /// The stages of a column have different Jacobians, so the matrix has no split into a real and a complex one.
    /// Returns false if the step is too long for a mode that grows, which the method would damp.
    pub fn factor(&mut self, m: usize, h: f64, jacobian: impl Fn(usize, usize, &mut [f64])) -> bool {
        self.lu.factor(3 * m, |matrix| {
            for (number, column) in matrix.chunks_exact_mut(3 * m).enumerate() {
                let stage = number / m;
                jacobian(stage, number % m, &mut column[..m]);
                for i in 0..m {
                    let entry = -h * column[i];
                    (0..3).for_each(|s| column[s * m + i] = WEIGHTS[s][stage] * entry);
                }
                column[number] += 1.0;
            }
        })
    }

    /// Writes Newton's correction to the increments `z`, whose derivatives are `f`.
    pub fn correct(&mut self, h: f64, z: &[f64], f: &[f64], correction: &mut [f64]) {
        let m = z.len() / 3;
        for i in 0..m {
            let wanted = integrate(h, across(f, m, i));
            (0..3).for_each(|s| correction[s * m + i] = wanted[s] - z[s * m + i]);
        }
        self.lu.solve(correction);
    }

    /// Factors I − hγJ, by which [`Collocation::filter`] then divides.
    pub fn factor_filter(&mut self, m: usize, h: f64, jacobian: impl Fn(usize, &mut [f64])) {
        self.lu.factor(m, |matrix| {
            for (j, column) in matrix.chunks_exact_mut(m).enumerate() {
                jacobian(j, column);
                column.iter_mut().for_each(|entry| *entry *= -h * GAMMA);
                column[j] += 1.0;
            }
        });
    }

    /// Takes out of an estimate what the method damps.
    pub fn filter(&mut self, error: &mut [f64]) {
        self.lu.solve(error);
    }
}
