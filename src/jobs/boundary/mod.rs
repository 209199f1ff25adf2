//! Linear two-point boundary value problems. The problem is solved on finer and finer meshes, until two solutions agree.

mod homogeneous;
mod judge;
mod pass;
mod sizes;

use super::interval::check_interval;
use crate::error::{Error, Result, require_finite, require_size};
use crate::frame::check_sizes;
use crate::method::{Method, Pair};
use crate::record::settings::LEAST_TOLERANCE;
use crate::solver::Solver;
use homogeneous::Homogeneous;
use judge::Judge;
use ndarray::{ArrayView2, ArrayViewMut2};
use pass::Pass;
use sizes::Sizes;
use std::ops::ControlFlow;

/// The first pass has ten times the caller's tolerance, but none looser than this, and each later one a tenth of the last.
const LOOSEST: f64 = 1e-3;
const TIGHTENING: f64 = 0.1;
/// From this stiffness on, the steps of Radau are fewer than explicit ones. `AUTO` cannot tell, as the last mesh holds its steps.
const STIFF: f64 = 1000.0;
const LARGEST_FOR_RADAU: usize = 600;

/// x′ = A(t)x + f(t), with left·x(a) + right·x(b) = c. A callback may return `Break` to stop the call.
#[expect(clippy::type_complexity, reason = "the signatures are their documentation")]
pub struct BoundaryProblem<'a, 'b> {
    /// Stores A(t), as [`System::matrix`](crate::System::matrix) does.
    pub matrix: &'a mut (dyn FnMut(f64, ArrayViewMut2<f64>) -> ControlFlow<()> + 'b),
    /// Stores f(t), if there is one.
    pub forcing: Option<&'a mut (dyn FnMut(f64, &mut [f64]) -> ControlFlow<()> + 'b)>,
    /// n × n.
    pub left: ArrayView2<'a, f64>,
    /// n × n.
    pub right: ArrayView2<'a, f64>,
    /// n values.
    pub c: &'a [f64],
}

/// Solves a linear boundary value problem, and returns its condition number.
///
/// `times` is monotone from a to b, and `x` gets a column for each. With [`Error::Inexact`], `x` is still written.
///
/// ```
/// use qrflow::{BoundaryProblem, bvp, ndarray::{Array2, array}};
/// use std::ops::ControlFlow::Continue;
///
/// // u″ = 10⁶u with u(0) = 1 and u(1) = 0. One mode grows by e¹⁰⁰⁰.
/// let (left, right, mut x) = (array![[1.0, 0.0], [0.0, 0.0]], array![[0.0, 0.0], [1.0, 0.0]], Array2::zeros((2, 3)));
/// let problem = BoundaryProblem {
///     matrix: &mut |_, mut a| Continue((a[[0, 1]], a[[1, 0]]) = (1.0, 1e6)),
///     forcing: None,
///     left: left.view(),
///     right: right.view(),
///     c: &[1.0, 0.0],
/// };
/// let condition = bvp(problem, &[0.0, 0.001, 1.0], 1e-8, x.view_mut())?;
/// assert!((x[[0, 1]] - (-1f64).exp()).abs() < 1e-8 && condition < 3.0);
/// # Ok::<(), qrflow::Error>(())
/// ```
pub fn bvp(problem: BoundaryProblem, times: &[f64], tolerance: f64, mut x: ArrayViewMut2<f64>) -> Result<f64> {
    let n = problem.c.len();
    check_sizes(n, 1, false).and_then(|()| check_sizes(2 * n + 2, 1, true))?;
    check_interval(times, tolerance)?;
    for size in [problem.left.dim(), problem.right.dim()].into_iter().flat_map(<[usize; 2]>::from).chain([x.nrows()]) {
        require_size("a size of left, right or x", size, n, "the length of c")?;
    }
    require_size("the number of columns of x", x.ncols(), times.len(), "that of the times")?;
    require_finite("an entry of left, right or c", problem.left.iter().chain(&problem.right).chain(problem.c))?;
    let system = Homogeneous::new(problem, [times[0], times[times.len() - 1]])?;
    let order = system.units.len();
    let pair = if system.stiffness > STIFF && order <= LARGEST_FOR_RADAU { Pair::Radau } else { Pair::Dop853 };
    let mut flow = Solver::new(system, order, order)?;
    flow.set_method(Method::Discrete, pair);
    let (mut last, mut judge): (Option<Pass>, _) = (None, Judge::new(tolerance));
    let mut of_step = (tolerance / TIGHTENING).min(LOOSEST);
    loop {
        flow.set_tolerance(of_step, of_step)?;
        let pass = Pass::new(&mut flow, times, last.as_ref().map_or(&[], |last| &last.nodes))?;
        let sizes = Sizes::new(flow.system(), &pass, of_step)?;
        if let Some(outcome) =
            judge.weigh(sizes.condition, last.map(|last| sizes.gaps(&last, &pass, &flow.system().units)))
        {
            if let Ok(_) | Err(Error::Inexact { .. }) = outcome {
                x.indexed_iter_mut().for_each(|((i, k), x)| *x = pass.values[[k * n + i, n]]);
            }
            return outcome;
        }
        flow.system_mut().fit(|i| sizes.own[i]);
        (last, of_step) = (Some(pass), (TIGHTENING * of_step).max(LEAST_TOLERANCE));
    }
}
