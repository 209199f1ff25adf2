//! What an attempt at a step comes to.

/// The part of the unknowns to which a rejection is charged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    State,
    Column(usize),
}

impl Part {
    pub fn column(self) -> Option<usize> {
        if let Self::Column(j) = self { Some(j) } else { None }
    }
}

/// The outcome of an attempt. Errors are in units of the tolerance, and squared: the root would
/// only lengthen the wait for the next step size.
#[derive(Clone, Copy, Debug)]
pub enum Verdict {
    /// Every part passed, the worst with this error.
    Passed { squared_error: f64 },
    /// The first part to fail had this error.
    Failed { squared_error: f64, part: Part },
    /// A part met NaN or infinity.
    NotFinite(Part),
}
