//! Checks a Jacobian along an orbit, since it may be right on one branch of the field and wrong on another.
//!
//! Every few steps, one product is compared with one difference quotient. Only if they disagree is
//! the full check made, which knows a kink, a jump and rounding from a fault.

use crate::error::{Error, Result};
use crate::frame::generic_column;
use crate::numbers::largest;
use crate::problem::{
    Form, Instant, JACOBIAN_THRESHOLD, Operator, OperatorStore, Stop, System, check_jacobian, rounding_bound,
};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::simd::{Isa, Portable};

/// The steps between checks rise from the first number to the second, which is prime, so as not to keep time with a cycle.
const FIRST_PERIOD: u64 = 3;
const PERIOD: u64 = 41;
/// A step of a map is a single evaluation, and a check costs three, so this adds under 1%.
const MAP_PERIOD: u64 = 401;
/// The increment, as a fraction of each variable's range so far.
const INCREMENT: f64 = 1e-6;
/// A fault must show at this many points, which one point on a kink cannot explain.
const LEAST_FAULTS: u32 = 2;

pub struct JacobianMonitor {
    /// `None` where there is no Jacobian to check.
    store: Option<OperatorStore>,
    scratch: Buffer,
    checks: u64,
    /// Checks to pass over, and how many after the next false alarm, since the full check is dear.
    to_skip: u64,
    next_skip: u64,
    faults: u32,
}

impl JacobianMonitor {
    /// Checks a matrix in full at the start.
    pub fn start(system: &mut impl System, t: f64, y: &[f64]) -> Result<Self> {
        let (form, n) = (system.form(), y.len());
        let mut monitor =
            Self { store: None, scratch: Buffer::default(), checks: 0, to_skip: 0, next_skip: 1, faults: 0 };
        if form.has_field() && form != Form::Field {
            if form.has_matrix() {
                check_jacobian(system, t, y)?;
            }
            monitor.store = Some(OperatorStore::new(form, Frame { n, p: 1, ld: n }, Isa::Portable(Portable))?);
            monitor.scratch = Buffer::zeroed(8 * n)?;
            monitor.scratch[..n].copy_from_slice(y);
            generic_column(0, &mut monitor.scratch[2 * n..3 * n]);
        }
        Ok(monitor)
    }

    /// Checks one point. Returns the steps until the next.
    pub fn check(&mut self, system: &mut impl System, t: f64, y: &[f64]) -> Result<u64> {
        let Some(store) = &mut self.store else { return Ok(u64::MAX) };
        self.checks += 1;
        let mut operator = Operator { system: system.call_table(), store };
        if self.to_skip > 0 {
            self.to_skip -= 1;
        } else if disagrees(&mut operator, &mut self.scratch, Instant { t, y }).map_err(|Stop| Error::Stopped { t })? {
            match check_jacobian(system, t, y) {
                Err(Error::BadJacobian(_)) if self.faults + 1 < LEAST_FAULTS => {
                    self.faults += 1;
                    return Ok(1);
                }
                Ok(_) | Err(Error::NotFinite { .. }) => {
                    (self.to_skip, self.next_skip) = (self.next_skip, (2 * self.next_skip).min(16 + y.len() as u64));
                }
                Err(fault) => return Err(fault),
            }
        }
        Ok((FIRST_PERIOD + self.checks).min(if system.time_step().is_some() { MAP_PERIOD } else { PERIOD }))
    }
}

/// Whether J x differs from a central quotient, for a generic x.
fn disagrees(operator: &mut Operator, scratch: &mut [f64], at: Instant) -> std::result::Result<bool, Stop> {
    let n = at.y.len();
    let mut vectors = scratch.chunks_exact_mut(n);
    let [previous, range, generic, x, given, shifted, ahead, behind] =
        std::array::from_fn(|_| vectors.next().expect("the scratch holds eight vectors"));
    for i in 0..n {
        range[i] = range[i].max((at.y[i] - std::mem::replace(&mut previous[i], at.y[i])).abs());
    }
    let unmoved = largest(range).max(1e-3);
    for i in 0..n {
        let size = if range[i] > 0.0 { range[i] } else { unmoved };
        // This is the displacement as it will be after rounding.
        x[i] = (at.y[i] + (INCREMENT * size).max(1e-11 * at.y[i].abs()) * (1.0 + 0.5 * generic[i])) - at.y[i];
    }
    operator.vector_product(at, x, given)?;
    for (sign, f) in [(1.0, &mut *ahead), (-1.0, &mut *behind)] {
        (0..n).for_each(|i| shifted[i] = at.y[i] + sign * x[i]);
        operator.field(Instant { t: at.t, y: shifted }, f)?;
    }
    Ok((0..n).any(|i| {
        let expected = 0.5 * (ahead[i] - behind[i]);
        (given[i] - expected).abs() > JACOBIAN_THRESHOLD * (given[i].abs() + expected.abs()) + rounding_bound(ahead[i])
    }))
}
