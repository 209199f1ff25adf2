//! Newton's matrix of a step, as a dense one of three times the order.

use crate::dense::Lu;
use crate::integrators::collocation::{GAMMA, Newton, WEIGHTS, write_defect};
use qrflow_kernels::memory::OutOfMemory;

pub struct DenseNewton {
    lu: Lu,
}

impl DenseNewton {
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
        write_defect(h, z, f, correction);
        self.lu.solve(correction);
    }

    /// Factors I − hγJ, by which [`DenseNewton::filter`] then divides.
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

/// The solver for the state, whose stages share the packed Jacobian `a`.
pub struct OfState<'a> {
    solver: &'a mut DenseNewton,
    a: &'a [f64],
    h: f64,
    has_filter: bool,
}

impl<'a> OfState<'a> {
    pub fn new(solver: &'a mut DenseNewton, (a, n): (&'a [f64], usize), h: f64) -> Self {
        // A mode that grows too fast for the step is for the columns to refuse, as they feel it first.
        solver.factor(n, h, |_, j, out| out.copy_from_slice(&a[j * n..][..n]));
        Self { solver, a, h, has_filter: false }
    }
}

impl Newton for OfState<'_> {
    fn correct(&mut self, defect: &mut [f64]) {
        self.solver.lu.solve(defect);
    }

    /// The filter's factors replace the others, so no correction may follow.
    fn filter(&mut self, error: &mut [f64]) {
        let n = error.len();
        if !std::mem::replace(&mut self.has_filter, true) {
            self.solver.factor_filter(n, self.h, |j, out| out.copy_from_slice(&self.a[j * n..][..n]));
        }
        self.solver.filter(error);
    }
}
