//! Three-stage Radau IIA for any equation z′ = F(z), in the increments Zₛ of its stages.
//! The constants and the error estimate are those of Hairer and Wanner, *Solving ODEs II*, IV.8.
//!
//! This is what the two implicit integrators share: the coefficients, the error test, the end of Newton's iteration,
//! and the step of the [`state`].

mod state;

pub use state::State;

use super::{Part, Tolerance, Verdict};
use crate::frame::generic_column;
use crate::model::{Called, Stop};
use crate::numbers::largest;
use crate::record::settings::relative_floor;

const ROOT_6: f64 = 2.449_489_742_783_178;
pub const NODES: [f64; 3] = [(4.0 - ROOT_6) / 10.0, (4.0 + ROOT_6) / 10.0, 1.0];
pub const WEIGHTS: [[f64; 3]; 3] = [
    [(88.0 - 7.0 * ROOT_6) / 360.0, (296.0 - 169.0 * ROOT_6) / 1800.0, (-2.0 + 3.0 * ROOT_6) / 225.0],
    [(296.0 + 169.0 * ROOT_6) / 1800.0, (88.0 + 7.0 * ROOT_6) / 360.0, (-2.0 - 3.0 * ROOT_6) / 225.0],
    [(16.0 - ROOT_6) / 36.0, (16.0 + ROOT_6) / 36.0, 1.0 / 9.0],
];
/// The real eigenvalue of the weights.
pub const GAMMA: f64 = 0.274_888_829_595_677_34;
const ERROR: [f64; 3] = [-(13.0 + 7.0 * ROOT_6) / 3.0, (-13.0 + 7.0 * ROOT_6) / 3.0, -1.0 / 3.0];

/// Newton's iteration ends when what is left of its error is this fraction of the tolerance.
/// The error test does not see that remainder, and it adds up from step to step.
const CONVERGED: f64 = 3e-3;
/// A correction below this fraction that no longer shrinks is rounding.
const ROUNDING: f64 = 0.1;
/// Newton's tolerance is at least this many times the precision of f, since long steps gather the noise.
const NOISY_NEWTON: f64 = 1e3;
/// The iteration is given up once a correction is this fraction of the last, or after this many corrections.
/// RADAU5 has 0.99 and 7; Hairer and Wanner find 7 to 10 best.
const DIVERGING: f64 = 0.9;
pub const MOST_ITERATIONS: usize = 10;

/// The embedded result has order 3, so the error estimate shrinks as h⁴.
pub const ERROR_POWER: u32 = 4;
/// A failure of Newton's iteration counts as this squared error. It is 2⁸, so it asks for half the step, as in RADAU5,
/// times the safety factor.
const DIVERGED: f64 = 256.0;
/// The power method takes this many products to forget its start, and as many again to estimate |λ|.
const POWER_ITERATIONS: i32 = 4;

/// Why an attempt ended without an error estimate.
pub enum Breakdown {
    Diverged,
    NotFinite,
    Stopped,
}

impl From<Stop> for Breakdown {
    fn from(_: Stop) -> Self {
        Self::Stopped
    }
}

/// The error test of one attempt.
pub struct ErrorTest<'a> {
    /// The estimate has order 3 and the result order 5, so it may exceed rtol and atol by these factors.
    slack: f64,
    atol_slack: f64,
    /// The tolerance of Q, with the slack.
    pub frame: f64,
    rtol: f64,
    atol: &'a [f64],
    /// After a rejection the estimate is filtered twice, as a stiff error from the last step would stay in it.
    pub filters: u32,
    /// Whether Newton's matrix is from an earlier step.
    pub is_matrix_old: bool,
}

impl<'a> ErrorTest<'a> {
    /// Newton's iteration is held to this relative error, if the error test is looser and the fast exponents are wanted,
    /// or if there is no test.
    pub const LOOSEST_NEWTON: f64 = 1e-7;

    /// A fixed step has no `tolerance`.
    pub fn new(tolerance: Option<&Tolerance<'a>>, is_retry: bool) -> Self {
        let (frame, rtol, atol) =
            tolerance.map_or((f64::INFINITY, 0.0, &[f64::INFINITY][..]), |t| (t.frame, t.rtol, t.atol));
        let slack = slack(frame);
        let is_coarse = tolerance.is_some_and(|tolerance| tolerance.has_small_variables);
        let atol_slack = if is_coarse { self::slack(relative_floor(rtol)).min(slack) } else { slack };
        Self {
            slack,
            atol_slack,
            frame: slack * frame,
            rtol,
            atol,
            filters: 1 + u32::from(is_retry),
            is_matrix_old: false,
        }
    }

    /// As [`convergence`]. But with an old matrix, small corrections that do not shrink need not be rounding: the
    /// matrix may be far too large.
    pub fn convergence(&self, size: f64, last_size: Option<f64>) -> Option<bool> {
        let has_stalled = size > CONVERGED * ROUNDING && last_size.is_some_and(|last| size >= DIVERGING * last);
        if has_stalled && self.is_matrix_old { Some(false) } else { convergence(size, last_size) }
    }

    /// The error allowed in variable `i`, which has this `size`.
    #[inline]
    pub fn of_state(&self, i: usize, size: f64) -> f64 {
        self.atol_slack * self.atol[i.min(self.atol.len() - 1)] + self.slack * self.rtol * size
    }
}

/// The estimate shrinks as h⁴ and the global error as h⁵, so the estimate may be this times tol^(4/5).
/// RADAU5 loosens its tolerance in a like way. At 0.01 the steps are needlessly short, and at 30 the tolerance is missed.
const SLACK: f64 = 0.3;

/// The factor by which the error estimate may exceed this tolerance.
pub fn slack(tolerance: f64) -> f64 {
    (SLACK * tolerance.powf(-0.2)).max(1.0)
}

/// The verdict on an attempt that ended at this `part`, with an error in units of the tolerance.
pub fn verdict(outcome: Result<f64, Breakdown>, part: Part) -> Called<Verdict> {
    match outcome {
        Ok(error) if error <= 1.0 => Ok(Verdict::Passed { squared_error: error * error }),
        Ok(error) if error.is_nan() => Ok(Verdict::NotFinite(part)),
        Ok(error) => Ok(Verdict::Failed { squared_error: error * error, part }),
        Err(Breakdown::Diverged) => Ok(Verdict::Failed { squared_error: DIVERGED, part }),
        Err(Breakdown::NotFinite) => Ok(Verdict::NotFinite(part)),
        Err(Breakdown::Stopped) => Err(Stop),
    }
}

/// The linear algebra of Newton's iteration, with a matrix J that is near the Jacobian.
pub trait Newton {
    /// Solves (I − h `WEIGHTS` ⊗ J) Δ = d in place, for the three stages of the defect d.
    fn correct(&mut self, defect: &mut [f64]);

    /// Divides an estimate by I − hγJ, which takes out what the method damps.
    fn filter(&mut self, error: &mut [f64]);
}

/// Writes the defect h `WEIGHTS` f − z of the increments `z`, whose derivatives are `f`.
pub fn write_defect(h: f64, z: &[f64], f: &[f64], defect: &mut [f64]) {
    let m = z.len() / 3;
    let (first, second, third) = (&f[..m], &f[m..2 * m], &f[2 * m..3 * m]);
    for (s, row) in WEIGHTS.iter().enumerate() {
        let (z, defect) = (&z[s * m..][..m], &mut defect[s * m..][..m]);
        (0..m).for_each(|i| defect[i] = h * (row[0] * first[i] + row[1] * second[i] + row[2] * third[i]) - z[i]);
    }
}

/// The largest |λ| of the matrix that `multiply` applies, by the power method. It overwrites the two vectors of `scratch`.
pub fn spectral_radius(scratch: &mut [f64], mut multiply: impl FnMut(&[f64], &mut [f64])) -> f64 {
    let ((x, ax), mut radius) = (scratch.split_at_mut(scratch.len() / 2), 1.0);
    generic_column(0, x);
    for iteration in -POWER_ITERATIONS..POWER_ITERATIONS {
        ax.fill(0.0);
        multiply(x, ax);
        let size = largest(ax) + f64::MIN_POSITIVE;
        x.iter_mut().zip(&*ax).for_each(|(x, ax)| *x = ax / size);
        radius *= if iteration < 0 { 1.0 } else { size.powf(1.0 / f64::from(POWER_ITERATIONS)) };
    }
    radius
}

/// The increments of a quantity with these three derivatives.
pub fn integrate(h: f64, derivatives: [f64; 3]) -> [f64; 3] {
    WEIGHTS.map(|row| h * (row[0] * derivatives[0] + row[1] * derivatives[1] + row[2] * derivatives[2]))
}

/// The error estimate of a quantity with increments `z`, before the filter for stiffness.
#[inline]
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
#[inline]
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
