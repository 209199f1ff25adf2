//! A solver with complex matrices.

use super::{Solver, zeros};
use crate::error::Result;
use crate::integrators::Interpolated;
use crate::model::{Complex, ComplexSystem};
use ndarray::{Array2, ArrayView2, ArrayViewMut2};
use num_complex::Complex64;
use std::ops::{Deref, DerefMut};

/// A [`Solver`] of X′ = A(t)X for complex A and X. R has a positive diagonal, so log R and the exponents are real.
///
/// It has all the methods of a `Solver`. In those that are not repeated here, a matrix has two rows for each of its own: the
/// real part, and then the imaginary one.
///
/// ```
/// use qrflow::{Complex64, ComplexMatrix, ComplexSolver, ndarray::array};
///
/// let mut solver = ComplexSolver::new(ComplexMatrix(|_, mut a| a[[0, 0]] = Complex64::new(-1.0, 2.0)), 1, 1)?;
/// solver.start(0.0, Some(array![[Complex64::ONE]].view()))?;
/// solver.advance(3.0)?;
/// assert!((solver.q()?[[0, 0]] - Complex64::cis(6.0)).norm() < 1e-7 && (solver.log_r()?[0] + 3.0).abs() < 1e-7);
/// # Ok::<(), qrflow::Error>(())
/// ```
pub struct ComplexSolver<S>(Solver<Complex<S>>);

fn in_parts(x: ArrayView2<Complex64>) -> Result<Array2<f64>> {
    let mut parts = zeros((2 * x.nrows(), x.ncols()))?;
    x.indexed_iter().for_each(|((i, j), z)| (parts[[2 * i, j]], parts[[2 * i + 1, j]]) = (z.re, z.im));
    Ok(parts)
}

/// The matrix of this shape whose parts `write` gives.
fn from_parts(
    (rows, columns): (usize, usize),
    write: impl FnOnce(ArrayViewMut2<f64>) -> Result<()>,
) -> Result<Array2<Complex64>> {
    let (mut parts, mut x) = (zeros((2 * rows, columns))?, zeros((rows, columns))?);
    write(parts.view_mut())?;
    x.indexed_iter_mut().for_each(|((i, j), z)| *z = Complex64::new(parts[[2 * i, j]], parts[[2 * i + 1, j]]));
    Ok(x)
}

impl<S: ComplexSystem> ComplexSolver<S> {
    /// A solver for the leading `p` columns of a system of order `n`, with 1 ≤ p ≤ n.
    pub fn new(system: S, n: usize, p: usize) -> Result<Self> {
        Solver::with_parts(Complex(system), n, p, 2).map(Self)
    }

    /// As [`Solver::start`].
    pub fn start(&mut self, t0: f64, x0: Option<ArrayView2<Complex64>>) -> Result<()> {
        self.0.start(t0, &[], x0.map(in_parts).transpose()?.as_ref().map(|x| x.view()))
    }

    /// As [`Solver::add_columns`].
    pub fn add_columns(&mut self, count: usize, x: Option<ArrayView2<Complex64>>) -> Result<()> {
        self.0.add_columns(count, x.map(in_parts).transpose()?.as_ref().map(|x| x.view()))
    }

    /// As [`Solver::q`].
    pub fn q(&self) -> Result<Array2<Complex64>> {
        from_parts(self.shape(), |q| self.write_q(q))
    }

    /// Q at a time within the last step, as by [`Solver::interpolate`].
    pub fn q_at(&self, t: f64) -> Result<Array2<Complex64>> {
        from_parts(self.shape(), |q| self.interpolate(t, Interpolated { q: Some(q), log_r: None, state: None }))
    }

    /// As [`Solver::complement`].
    pub fn complement(&self) -> Result<Array2<Complex64>> {
        from_parts((self.n, self.n - self.p), |basis| self.0.complement(basis))
    }

    /// As [`Solver::unit_triangle`].
    pub fn unit_triangle(&self) -> Result<Array2<Complex64>> {
        from_parts((self.p, self.p), |u| self.0.unit_triangle(u))
    }

    /// As [`Solver::a_tilde`].
    pub fn a_tilde(&mut self) -> Result<Array2<Complex64>> {
        from_parts((self.p, self.p), |a| self.0.a_tilde(a))
    }
}

impl<S> Deref for ComplexSolver<S> {
    type Target = Solver<Complex<S>>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<S> DerefMut for ComplexSolver<S> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}
