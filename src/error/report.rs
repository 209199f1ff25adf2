//! What the check of a Jacobian found.

use std::fmt;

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
    /// The time of the check.
    pub t: f64,
}

impl fmt::Display for JacobianReport {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { row, column, given, expected, t, .. } = self;
        let verdict =
            if self.transposed { "is transposed (storage is column-major)" } else { "does not match the field" };
        let (row, column) = (row + 1, column + 1);
        write!(
            out,
            "the Jacobian {verdict}: entry ({row},{column}), counted from 1, is {given:?} but differences give {expected:.6e}, at t = {t:?}"
        )
    }
}
