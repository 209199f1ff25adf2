//! Floquet exponents, by the periodic QR algorithm (Ding and Cvitanović, 2016).
//!
//! A period takes Q₀ to Q₁R. If both span the same space, the multipliers in it are the eigenvalues of R Q₀ᵀQ₁. Each
//! period starts from the last one's Q₁ and from the same state, since the orbit may be unstable. For p < n a few extra
//! columns are integrated, to speed up convergence and to show whether multiplier p is separate from the next.

mod multipliers;
mod periods;
mod vectors;

use crate::error::{Cause, Error, Result, require, require_size};
use crate::model::{Kind, System};
use crate::record::{PeriodicOrbit, SLIVER};
use crate::solver::Solver;
use crate::task::Task;
use multipliers::Multiplier;
use ndarray::ArrayViewMut2;
use periods::{PeriodResult, Periods};

/// As in any subspace iteration, extra columns make the error fall by |μₚ₊₇/μₚ| a period, and not by
/// |μₚ₊₁/μₚ|. They also show whether the cut at p splits multipliers of one modulus.
pub const GUARD_COLUMNS: usize = 6;
/// Rounding splits a defective multiplier onto a circle. A second rounding moves the parts by a good
/// fraction of its radius, so this many sensitivities reach across it.
const CLUSTER: f64 = 10.0;
/// Multipliers p and p + 1 count as separate if their logs are this many estimated errors apart.
const SEPARATION: f64 = 10.0;
/// Orbits are often given on a switching surface, where a period might hold the saltation matrix twice
/// or not at all. So periods start this fraction of one later.
const OFFSET: f64 = 1.37e-3;
/// The points of an orbit that was found serve for its period, if that is given to three digits.
const SAME_PERIOD: f64 = 1.5e-3;

pub fn check_period(kind: Kind, t: f64, period: f64) -> Result<()> {
    let moves_t = (t + period).is_finite() && t + period > t;
    require(moves_t, "the period", period, "finite, and large enough to move t")?;
    let is_whole = |dt: f64| (period / dt / (period / dt).round() - 1.0).abs() < SLIVER;
    require(!matches!(kind, Kind::Map(dt) if !is_whole(dt)), "the period", period, "a whole number of steps")
}

impl<S: System> Solver<S> {
    /// The p leading Floquet exponents of a periodic A(t), or of the orbit of that period, stable or
    /// not, on which the current state lies. The solver is left as it was, and its tolerance applies.
    ///
    /// Multiplier j is exp(period · exponents\[j\] + i phases\[j\]). They come in descending order, with
    /// phases in (−π, π] and the positive one of a pair first. `errors` estimates the exponents' errors.
    /// With [`Error::NoSeparation`], for p < n, the outputs are still written.
    pub fn floquet(
        &mut self,
        period: f64,
        exponents: &mut [f64],
        phases: &mut [f64],
        errors: Option<&mut [f64]>,
    ) -> Result<()> {
        self.find_multipliers(period, OFFSET, (exponents, phases, errors), None)
    }

    /// [`floquet`](Self::floquet), with the unit vectors at the current point in the n × p view `vectors`.
    ///
    /// A complex pair has the real and the imaginary part of its first vector in two columns. The largest entry of each vector is
    /// real and positive. In a system with resets, a point on the surface of an event has no single set of vectors, and is refused.
    pub fn floquet_vectors(
        &mut self,
        period: f64,
        exponents: &mut [f64],
        phases: &mut [f64],
        errors: Option<&mut [f64]>,
        vectors: ArrayViewMut2<f64>,
    ) -> Result<()> {
        self.check_shape(vectors.dim(), self.shape())?;
        self.find_multipliers(period, 0.0, (exponents, phases, errors), Some(vectors))
    }

    /// The periods start this `offset` later, as a fraction of one.
    fn find_multipliers(
        &mut self,
        period: f64,
        offset: f64,
        (exponents, phases, errors): (&mut [f64], &mut [f64], Option<&mut [f64]>),
        vectors: Option<ArrayViewMut2<f64>>,
    ) -> Result<()> {
        self.refuse_scheme()?;
        let orbit = self
            .orbit()
            .filter(|orbit| (orbit.period / period - 1.0).abs() < SAME_PERIOD)
            .map(PeriodicOrbit::duplicate)
            .transpose()?;
        let (run, system, settings) = self.live()?;
        let (t, Task { n, p, kind, parts, .. }) = (run.t(), run.task());
        check_period(kind, t, period)?;
        for length in [exponents.len(), phases.len(), errors.as_ref().map_or(p / parts, |errors| errors.len())] {
            require_size("the length of an output", length, p / parts, "p")?;
        }
        let (mut base, columns) = (run.duplicate(settings)?, (p + parts * GUARD_COLUMNS).min(n));
        if columns > p {
            base.widen(columns - p, settings, None)?;
        }
        let mut periods = Periods::new((system, settings, base), (period, offset), p, orbit)?;
        let rough = periods.begin()?;
        periods.refine();
        let fine = periods.take_period()?;

        // A fixed step is the user's choice, so its own result is given. Half the step leaves a sixteenth
        // of the error or less once the pair's order shows. The factor 1.5 allows for a third.
        let is_fixed = periods.settings.fixed_step > 0.0 && kind == Kind::Flow;
        let (given, other, factor) = if is_fixed { (rough, fine, 1.5) } else { (fine, rough, 1.0) };
        let PeriodResult { multipliers, defect, gap, .. } = &given;
        let change_of = |j: usize| factor * (multipliers[j].log - other.multipliers[j].log).abs();
        // The noise of differences reaches every multiplier, and one's own change may be small by chance.
        let is_noisy = periods.base.task().offers.has_noisy_products();
        let noise = (0..p).map(change_of).filter(|change| is_noisy && change.is_finite()).fold(0.0, f64::max);
        // A split multiplier's parts lie on a circle, and one of them may keep its modulus by chance.
        let sensitivity_of = |j: usize| {
            let covers = |other: &&Multiplier| (other.log - multipliers[j].log).abs() <= CLUSTER * other.sensitivity;
            multipliers.iter().filter(covers).fold(0.0f64, |most, other| most.max(CLUSTER * other.sensitivity))
        };
        let error_of = |j: usize| {
            let (log, change) = (multipliers[j].log, change_of(j).max(noise).max(sensitivity_of(j)));
            if log.is_finite() { change + defect + gap + 10.0 * f64::EPSILON * (1.0 + log.abs()) } else { 0.0 }
        };
        if !(defect + other.defect).is_finite() {
            return Err(Error::NotFinite { t, cause: Cause::Multipliers });
        }
        vectors.map(|out| vectors::write(&given, n, out)).transpose()?;
        for (j, multiplier) in multipliers[..p].iter().step_by(parts).enumerate() {
            (exponents[j], phases[j]) = (multiplier.log / period, multiplier.phase);
        }
        errors.into_iter().flatten().enumerate().for_each(|(j, error)| *error = error_of(parts * j) / period);
        let tolerance = periods.tolerance();
        let is_tied = multipliers
            .get(p)
            .is_some_and(|next| multipliers[p - 1].log - next.log <= SEPARATION * (error_of(p - 1) + tolerance));
        if *defect > tolerance.sqrt() || is_tied { Err(Error::NoSeparation { p: p / parts }) } else { Ok(()) }
    }
}
