//! Compares a user's Jacobian with central differences of the field, entry by entry.
//!
//! Each quotient has an uncertainty, from the curvature and the rounding of f. Only a mismatch beyond
//! that counts, so a kink, a jump or a cancellation is not taken for a fault.

use crate::error::{Cause, Error, JacobianReport, Result, require, require_finite};
use crate::frame::{check_sizes, generic_column};
use crate::infer::{
    Differences, NOISE_IN_DIFFERENCE, Operator, OperatorStore, Pace, PrecisionWatch, TRIAL_RATIO, rounding,
    rounding_bound,
};
use crate::model::{Called, Instant, Meter, Model, Statements, StoppedAt, System};
use crate::numbers::{largest, vectors};
use crate::record::Statistics;
use qrflow_kernels::memory::Buffer;

/// An entry is wrong when it is off by this fraction, beyond what the differences can resolve. It is far
/// above their usual error of 1e-9, and below that of a coefficient with a wrong third digit.
const THRESHOLD: f64 = 1e-4;
/// The second point lies about this share of each variable from the first.
const SECOND_POINT: f64 = 1e-2;
/// A column that looks wrong is differenced again at these multiples of its increment. Their scatter
/// shows the rounding of terms that cancel, which the value of f hides. They are powers of `TRIAL_RATIO`.
const OTHER_INCREMENTS: [f64; 6] = [0.27, 3.7, 14.0, 51.0, 190.0, 700.0];
/// One point may not show a variable's scale. So an entry is right if a quotient at any of this many
/// smaller increments matches it too closely for chance. They span 27 decades, as a calibration does.
const SMALLER_INCREMENTS: i32 = 48;
const CLOSE_MATCH: f64 = 1e-7;

/// Checks the Jacobian of `system` at (t, y), and at a point nearby so that an entry which
/// happens to vanish at y cannot hide. It costs about 4n evaluations of the field, and stores no matrix
/// but the user's own.
///
/// A mismatch is [`Error::BadJacobian`]; otherwise the worst entry is returned.
pub fn check_jacobian(system: &mut impl System, t: f64, y: &[f64]) -> Result<JacobianReport> {
    check_entries(system.model(Statements::NONE, &Meter::default()), t, y, 0.0)
}

/// The same for a model of this `precision`, or 0 if that is not known.
pub fn check_entries(system: Model, t: f64, y: &[f64], precision: f64) -> Result<JacobianReport> {
    let (offers, n) = (system.offers(), y.len());
    if !(offers.field && offers.has_derivative()) {
        return Err(Error::Misuse("the Jacobian check needs a field, and a matrix or products"));
    }
    require(t.is_finite(), "t", t, "finite")?;
    check_sizes(n, 1, offers.matrix)?;
    require_finite("an entry of y", y)?;
    let mut store = OperatorStore::for_vectors(offers, n)?;
    let mut checker = Checker {
        operator: Operator { system, store: &mut store },
        differences: Differences::new(n)?,
        scratch: Buffer::zeroed(12 * n)?,
    };
    checker.allow_for_noise(Instant { t, y }, precision)?;
    let at_y = checker.examine(Instant { t, y }).at(t)?;
    let mut nearby = Buffer::zeroed(n)?;
    generic_column(0, &mut nearby);
    for (i, nearby) in nearby.iter_mut().enumerate() {
        *nearby = y[i] + SECOND_POINT * (1.0 + 0.5 * *nearby) * checker.differences.scale(i, y[i]);
    }
    let beside_y = checker.examine(Instant { t, y: &nearby }).at(t)?;
    // The caller's own point is the easier one to follow up.
    let report = match (at_y, beside_y) {
        (None, _) => return Err(Error::NotFinite { t, cause: Cause::Callback }),
        (Some(here), Some(there)) if here.error <= THRESHOLD && there.error > here.error => there,
        (Some(here), Some(there)) => JacobianReport { transposed: here.transposed && there.transposed, ..here },
        (Some(here), None) => here,
    };
    if report.error > THRESHOLD { Err(Error::BadJacobian(report)) } else { Ok(report) }
}

struct Checker<'a> {
    operator: Operator<'a>,
    differences: Differences,
    scratch: Buffer,
}

impl Checker<'_> {
    fn allow_for_noise(&mut self, at: Instant, precision: f64) -> Result<()> {
        let mut watch = PrecisionWatch::new(at.y.len(), at.y.len(), self.operator.system.kind())?;
        watch.start(at.y, true);
        watch.begin(precision);
        watch.measure(&mut self.operator, at, Pace::default(), &Statistics::default()).at(at.t)?;
        self.differences.take_precision(self.operator.store.precision.field, &self.operator.store.noise, true);
        Ok(())
    }

    /// The worst entry at one point, or `None` where the field is not finite.
    fn examine(&mut self, at: Instant) -> Called<Option<JacobianReport>> {
        let (n, operator) = (at.y.len(), &mut self.operator);
        let [centre, forward, backward, shifted, unit, given, expected, uncertainty, generic, transposed, terms, noise] =
            vectors(&mut self.scratch, n);
        noise.iter_mut().zip(&*operator.store.noise).for_each(|(to, from)| *to = NOISE_IN_DIFFERENCE * from);
        operator.field(at, centre)?;
        if !centre.iter().all(|f| f.is_finite()) {
            return Ok(None);
        }
        self.differences.observe(at.y);
        self.differences.calibrate(&mut operator.system.around(at), 0.0, true)?;

        // For a generic v, a transposed Jacobian gives Jᵀv, whose entry j is column j of J times v.
        generic_column(1, generic);
        operator.vector_product(at, generic, transposed)?;
        let mut is_transpose = true;

        // Rounding in fᵢ is set by the size of its terms, which J·y shows better than fᵢ does.
        for (term, (y, v)) in shifted.iter_mut().zip(at.y.iter().zip(generic.iter())) {
            *term = y * (1.0 + 0.5 * v) * v.signum();
        }
        operator.vector_product(at, shifted, terms)?;
        for (terms, f) in terms.iter_mut().zip(centre.iter()) {
            *terms = f.abs() + if terms.is_finite() { terms.abs() } else { 0.0 };
        }
        let size = largest(at.y);

        shifted.copy_from_slice(at.y);
        unit.fill(0.0);
        let mut worst = JacobianReport { error: -1.0, ..JacobianReport::default() };
        for column in 0..n {
            if operator.store.offers.matrix {
                given.copy_from_slice(&operator.store.last_matrix()[column * n..][..n]);
            } else {
                unit[column] = 1.0;
                operator.vector_product(at, unit, given)?;
                unit[column] = 0.0;
            }
            // Evaluates f above and below y in this variable, and returns the exact distance between.
            let mut straddle = |increment: f64, values: [&mut [f64]; 2]| -> Called<f64> {
                let ends = [at.y[column] + increment, at.y[column] - increment];
                for (end, f) in ends.into_iter().zip(values) {
                    shifted[column] = end;
                    operator.field(Instant { t: at.t, y: shifted }, f)?;
                }
                shifted[column] = at.y[column];
                Ok(ends[0] - ends[1])
            };
            let increment = self.differences.increment(column, at.y[column]);
            let width = straddle(increment, [forward, backward])?;
            for row in 0..n {
                expected[row] = (forward[row] - backward[row]) / width;
                // The one-sided quotients differ by the curvature, or by the jump at a kink.
                let bend = (forward[row] - 2.0 * centre[row] + backward[row]).abs();
                // Where f does not respond at all, terms as large as y may have swallowed the change.
                let hidden = if expected[row] == 0.0 { 1e-4 * size } else { 0.0 };
                // Where f is odd about y and flat, as y³ at 0, the quotient is all truncation.
                let flat = if given[row] == 0.0 && expected[row].abs() < 1e-9 { expected[row].abs() } else { 0.0 };
                uncertainty[row] = (bend + rounding_bound(terms[row] + hidden) + noise[row]) / increment + flat;
            }
            if (0..n).any(|row| relative_error(given[row], expected[row], uncertainty[row]) > THRESHOLD) {
                for multiple in OTHER_INCREMENTS {
                    let width = straddle(multiple * increment, [forward, backward])?;
                    for row in 0..n {
                        let scatter = ((forward[row] - backward[row]) / width - expected[row]).abs();
                        uncertainty[row] = uncertainty[row].max(if scatter.is_finite() { 2.0 * scatter } else { 0.0 });
                    }
                }
                let trials = (1..=SMALLER_INCREMENTS).map(|trial| increment / TRIAL_RATIO.powi(trial));
                for smaller in trials.take_while(|&smaller| smaller > 1e-11 * at.y[column].abs()) {
                    let width = straddle(smaller, [forward, backward])?;
                    for row in 0..n {
                        let quotient = (forward[row] - backward[row]) / width;
                        let noise = rounding(terms[row]) / smaller;
                        if (quotient - given[row]).abs() + noise < CLOSE_MATCH * given[row].abs() {
                            expected[row] = quotient;
                        }
                    }
                }
            }
            let (mut projection, mut allowance) = (0.0, 0.0);
            for row in (0..n).filter(|&row| expected[row].is_finite()) {
                let (given, expected) = (given[row], expected[row]);
                let error = relative_error(given, expected, uncertainty[row]);
                let is_larger_miss = error > 0.99 && (given - expected).abs() > (worst.given - worst.expected).abs();
                if error > worst.error + 1e-2 * worst.error.max(0.0) || is_larger_miss {
                    worst = JacobianReport { row, column, given, expected, error, transposed: false, t: at.t };
                }
                projection += expected * generic[row];
                allowance += uncertainty[row] + THRESHOLD * expected.abs();
            }
            is_transpose &= (transposed[column] - projection).abs() <= allowance;
        }
        worst.transposed = is_transpose && worst.error > THRESHOLD;
        worst.error = worst.error.max(0.0);
        Ok(Some(worst))
    }
}

fn relative_error(given: f64, expected: f64, uncertainty: f64) -> f64 {
    match (given - expected).abs() - uncertainty {
        _ if !given.is_finite() => 1.0,
        ..=0.0 => 0.0,
        excess => excess / (given.abs() + expected.abs()),
    }
}
