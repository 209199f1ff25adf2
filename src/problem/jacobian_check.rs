//! Compares a user's Jacobian with differences of the field.

use super::{Differences, Instant, Operator, OperatorStore, Stop, System};
use crate::error::{Error, Result, require, require_finite};
use crate::frame::{check_sizes, generic_column};
use crate::{Cause, Form};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::simd::{Isa, Portable};
use std::fmt;

/// An entry is wrong when it is off by this fraction, beyond what the differences can resolve.
const THRESHOLD: f64 = 1e-4;
/// The second point lies this many increments from the first.
const NUDGE: f64 = 1e3;

/// The entry of the Jacobian that agrees worst with the field.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct JacobianReport {
    /// Its row, from 0.
    pub row: usize,
    /// Its column, from 0.
    pub column: usize,
    /// The user's value.
    pub given: f64,
    /// The value by differences.
    pub expected: f64,
    /// Their relative difference, less the uncertainty of `expected`: from 0 to 1.
    pub error: f64,
    /// Whether the Jacobian is wrong and its transpose would be right.
    pub transposed: bool,
}

impl fmt::Display for JacobianReport {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { row, column, given, expected, .. } = self;
        let verdict =
            if self.transposed { "is transposed (storage is column-major)" } else { "does not match the field" };
        let (row, column) = (row + 1, column + 1);
        write!(
            out,
            "the Jacobian {verdict}: entry ({row},{column}), counted from 1, is {given:?} but differences give {expected:.6e}"
        )
    }
}

/// Checks the Jacobian of `system` at (t, y), and at a point nearby so that an entry which
/// happens to vanish at y cannot hide. It costs 4n evaluations of the field, and stores no matrix
/// but the user's own.
///
/// A mismatch is [`Error::BadJacobian`]; otherwise the worst entry is returned.
pub fn check_jacobian(system: &mut impl System, t: f64, y: &[f64]) -> Result<JacobianReport> {
    let (form, n) = (system.form(), y.len());
    if !matches!(form, Form::FieldAndMatrix | Form::FieldAndProducts) {
        return Err(Error::Misuse("the Jacobian check needs a field, and a matrix or products"));
    }
    require(t.is_finite(), "t", t, "finite")?;
    check_sizes(n, 1, form.has_matrix())?;
    require_finite("an entry of y", y)?;
    let mut store = OperatorStore::new(form, Frame { n, p: 1, ld: n }, Isa::Portable(Portable))?;
    let mut checker = Checker {
        operator: Operator { system: system.call_table(), store: &mut store },
        differences: Differences::new(n)?,
        scratch: Buffer::zeroed(9 * n)?,
    };
    let stopped = |Stop| Error::Stopped { t };
    let at_y = checker.examine(Instant { t, y }).map_err(stopped)?;
    let mut nearby = Buffer::zeroed(n)?;
    generic_column(0, &mut nearby);
    for (i, nearby) in nearby.iter_mut().enumerate() {
        *nearby = y[i] + NUDGE * (1.0 + 0.5 * *nearby) * checker.differences.increment(i, y[i]);
    }
    let beside_y = checker.examine(Instant { t, y: &nearby }).map_err(stopped)?;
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
    /// The worst entry at one point, or `None` where the field is not finite.
    fn examine(&mut self, at: Instant) -> std::result::Result<Option<JacobianReport>, Stop> {
        let (n, operator) = (at.y.len(), &mut self.operator);
        let mut vectors = self.scratch.chunks_exact_mut(n);
        let [centre, forward, backward, shifted, unit, given, probe, transposed, slack] =
            std::array::from_fn(|_| vectors.next().expect("the scratch holds nine vectors"));
        operator.field(at, centre)?;
        if !centre.iter().all(|f| f.is_finite()) {
            return Ok(None);
        }
        self.differences.observe(at.y);
        self.differences.calibrate((&mut operator.system, &mut 0), at, 0.0)?;
        let frame = Frame { n, p: 1, ld: n };

        // For a generic v, a transposed Jacobian gives Jᵀv, whose entry j is column j of J times v.
        generic_column(1, probe);
        operator.product(Portable, at, frame, probe, transposed)?;
        let mut is_transpose = true;

        // Rounding in fᵢ is set by the size of its terms, which J·y shows better than fᵢ does.
        for (term, (y, v)) in shifted.iter_mut().zip(at.y.iter().zip(probe.iter())) {
            *term = y * (1.0 + 0.5 * v) * v.signum();
        }
        operator.product(Portable, at, frame, shifted, slack)?;
        let matrix_is_kept = operator.store.form.has_matrix();

        shifted.copy_from_slice(at.y);
        unit.fill(0.0);
        let mut worst = JacobianReport { error: -1.0, ..JacobianReport::default() };
        for column in 0..n {
            let increment = self.differences.increment(column, at.y[column]);
            let (above, below) = (at.y[column] + increment, at.y[column] - increment);
            for (value, f) in [(above, &mut *forward), (below, &mut *backward)] {
                shifted[column] = value;
                operator.field(Instant { t: at.t, y: shifted }, f)?;
            }
            shifted[column] = at.y[column];
            if matrix_is_kept {
                given.copy_from_slice(&operator.store.last_matrix()[column * n..][..n]);
            } else {
                unit[column] = 1.0;
                operator.product(Portable, at, frame, unit, given)?;
                unit[column] = 0.0;
            }
            let (mut projection, mut allowance) = (0.0, 0.0);
            for row in 0..n {
                let expected = (forward[row] - backward[row]) / (above - below);
                if !expected.is_finite() {
                    continue;
                }
                // The one-sided quotients differ by the curvature, or by the jump at a kink.
                let bend = (forward[row] - 2.0 * centre[row] + backward[row]).abs();
                let terms = centre[row].abs() + if slack[row].is_finite() { slack[row].abs() } else { 0.0 };
                // Where f is odd about y and flat, as y³ at 0, the quotient is all truncation.
                let flat = if given[row] == 0.0 && expected.abs() < 1e-9 { expected.abs() } else { 0.0 };
                let doubt = (bend + 100.0 * f64::EPSILON * terms) / increment + flat;
                let excess = (given[row] - expected).abs() - doubt;
                let error = match excess {
                    _ if !given[row].is_finite() => 1.0,
                    ..=0.0 => 0.0,
                    _ => excess / (given[row].abs() + expected.abs()),
                };
                let is_larger_miss =
                    error > 0.99 && (given[row] - expected).abs() > (worst.given - worst.expected).abs();
                if error > worst.error + 1e-2 * worst.error.max(0.0) || is_larger_miss {
                    worst = JacobianReport { row, column, given: given[row], expected, error, transposed: false };
                }
                projection += expected * probe[row];
                allowance += doubt + THRESHOLD * expected.abs();
            }
            is_transpose &= (transposed[column] - projection).abs() <= allowance;
        }
        worst.transposed = is_transpose && worst.error > THRESHOLD;
        worst.error = worst.error.max(0.0);
        Ok(Some(worst))
    }
}
