//! The Evans function, by a complex QR flow from each end.
//!
//! R has a positive diagonal, so Q carries the phase, and det [X₋, X₊] = det [Q₋, Q₊] ∏ Rᵢᵢ. That is analytic in any parameter
//! in which A and the starting columns are.

use super::interval::{balanced_units, check_interval, write_in_units};
use crate::dense::log_determinant;
use crate::error::{Error, Result, require_size};
use crate::frame::check_sizes;
use crate::model::ComplexSystem;
use crate::solver::{ComplexSolver, zeros};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, s};
use num_complex::Complex64;
use std::ops::ControlFlow;

/// The system in other units.
struct InUnits<'a> {
    given: &'a mut dyn ComplexSystem,
    units: &'a [f64],
    /// The given matrix, whose zeros are never written.
    a: &'a mut Array2<Complex64>,
}

impl ComplexSystem for InUnits<'_> {
    fn matrix(&mut self, t: f64, a: ArrayViewMut2<Complex64>) -> ControlFlow<()> {
        self.given.matrix(t, self.a.view_mut())?;
        write_in_units(self.a.as_slice_memory_order().expect("it is packed"), self.units.len(), self.units, a);
        ControlFlow::Continue(())
    }
}

/// The logarithm of det [X₋, X₊] at a matching point, with its phase in (−π, π]. The `system` must give A as a matrix.
///
/// `times` holds a, the matching point and b. X₋ starts at a from the columns `left`, and X₊ at b from the columns `right`.
/// Together they number n. The `tolerance` is that of a step, as in [`Solver::set_tolerance`](crate::Solver::set_tolerance).
///
/// ```
/// use qrflow::{Complex64, ComplexMatrix, evans, ndarray::array};
///
/// // u″ = λu with u = 0 at both ends of [0, 1] has the Evans function sinh √λ / √λ.
/// let (lambda, flat) = (Complex64::new(3.0, 4.0), array![[Complex64::ZERO], [Complex64::ONE]]);
/// let mut system = ComplexMatrix(|_, mut a| (a[[0, 1]], a[[1, 0]]) = (Complex64::ONE, lambda));
/// let found = evans(&mut system, [0.0, 0.5, 1.0], flat.view(), flat.view(), 1e-10)?;
/// assert!((found.exp() - lambda.sqrt().sinh() / lambda.sqrt()).norm() < 1e-9);
/// # Ok::<(), qrflow::Error>(())
/// ```
pub fn evans(
    system: &mut dyn ComplexSystem,
    times: [f64; 3],
    left: ArrayView2<Complex64>,
    right: ArrayView2<Complex64>,
    tolerance: f64,
) -> Result<Complex64> {
    let (n, k) = left.dim();
    check_interval(&times, tolerance)?;
    check_sizes(2 * n, 1, true)?;
    require_size("the number of rows of right", right.nrows(), n, "that of left")?;
    require_size("the number of columns of left and right", k + right.ncols(), n, "n in all")?;
    if system.has_products() || system.time_step().is_some() {
        return Err(Error::Misuse("an Evans function needs a differential equation, with A as a matrix"));
    }
    let (mut a, mut both) = (zeros((n, n))?, zeros((n, n))?);
    let units = balanced_units(n, [times[0], times[2]], |t, sizes| {
        system.matrix(t, a.view_mut()).continue_value().ok_or(Error::Stopped { t: times[0] })?;
        sizes.iter_mut().zip(a.t()).for_each(|(size, entry)| *size += entry.l1_norm());
        Ok(())
    })?;
    let mut log: f64 = units.iter().map(|unit| unit.ln()).sum();
    for (start, x, first) in [(times[0], left.view(), 0), (times[2], right.view(), k)] {
        if x.is_empty() {
            continue;
        }
        let mut own = both.slice_mut(s![.., first..first + x.ncols()]);
        own.indexed_iter_mut().for_each(|((i, j), entry)| *entry = x[[i, j]] / units[i]);
        let mut solver = ComplexSolver::new(InUnits { given: system, units: &units, a: &mut a }, n, x.ncols())?;
        solver.set_tolerance(tolerance, tolerance)?;
        solver.start(start, Some(own.view())).map_err(|error| match error {
            Error::RankDeficient { column } => Error::RankDeficient { column: first + column },
            other => other,
        })?;
        solver.advance(times[1])?;
        own.assign(&solver.q()?);
        log += solver.log_r_values()?.sum::<f64>();
    }
    Ok(log_determinant(both.view_mut()) + log)
}
