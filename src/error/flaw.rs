//! What can be wrong with the values that a model returns.

/// Why a run has stalled, or cannot be verified. Each number is relative to the size of the values.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Flaw {
    /// Calls with the same arguments go on differing by this much.
    #[error(
        "the model is not repeatable: calls with the same arguments differ by {0:.1e} of its size, as if it were random. Look for a random number, a counter or a variable that is never set. Random forcing belongs in a map, drawn once for each step"
    )]
    Random(f64),
    /// They differ by this much after a call at another point, and then settle.
    #[error(
        "the model is not repeatable: it depends on its previous call, by {0:.1e} of its size. Look for a saved variable that is used before it is set, or for an inner iteration that starts from its last result and stops early"
    )]
    PreviousCall(f64),
    /// They agree, but have errors of this size.
    #[error(
        "the model is too noisy for the tolerance: its values have errors of {0:.1e} of their size, as from single precision, a table or an inner iteration. Make it more exact, or raise the tolerance. If a precision was stated, state a coarser one"
    )]
    Noisy(f64),
}
