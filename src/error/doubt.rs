//! Why a verification failed, and what would mend it.

/// The likely cause of [`Error::Unverified`](crate::Error::Unverified). A number is the relative difference from
/// the nearby orbits, unless it is named.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Doubt {
    /// The tangents by finite differences disagree with nearby orbits.
    #[error(
        "the growth of the tangents differs from that of nearby orbits by {0:.1e} of itself. The system may be too steep or too rough for finite differences: give its Jacobian. If a flow has a switch or a contact, declare it as an event, or set a largest step"
    )]
    Differences(f64),
    /// They disagree, though the Jacobian looks right.
    #[error(
        "the growth of the tangents differs from that of nearby orbits by {0:.1e} of itself, though no entry of the Jacobian was found wrong. A switch or a contact may be missed, or two crossed at once: declare them as events, or set a largest step"
    )]
    Surface(f64),
    /// They disagree, and the variables have very unlike sizes.
    #[error(
        "the growth of the tangents differs from that of nearby orbits by {0:.1e} of itself. The variables' sizes are very unlike, so errors in the small ones can go unseen: scale them to like sizes. Give a Jacobian if there is none. If a flow has a switch or a contact, declare it as an event, or set a largest step"
    )]
    Units(f64),
    /// They disagree in a run with a fixed step.
    #[error(
        "the growth of the tangents differs from that of nearby orbits by {0:.1e} of itself. The fixed step may be too long, or pass over a switch: shorten it, declare the switch as an event, or take variable steps"
    )]
    FixedStep(f64),
    /// Nearby orbits keep a column that a reset has annihilated.
    #[error(
        "a reset annihilated a column, but nearby orbits keep it, so its exponent is not -infinity. The columns may have been parallel to within rounding: scale the variables to like sizes, and lower any cut-off that the orbit reaches very fast"
    )]
    Loss,
    /// The rounding of a map is too coarse for its finite differences.
    #[error(
        "nearby orbits cannot be followed for rounding, so the finite differences of the map are in doubt too: give its Jacobian, or keep the state small, as by taking angles modulo a turn"
    )]
    Rounding,
    /// The values of f cannot be repeated.
    #[error("{0}")]
    Unrepeatable(super::Flaw),
    /// The system has a pulse of this width, which is briefer than the steps.
    #[error(
        "the system has a pulse of width {0:.3e}, which steps can miss: declare it as an event, or set the largest step to {0:.3e}"
    )]
    Pulse(f64),
    /// The run has met a pulse of this width, and its steps until then were too long for one.
    #[error(
        "the run met a pulse of width {0:.3e}, and its steps until then may have missed earlier ones: declare it as an event, or start again with the largest step set to {0:.3e}"
    )]
    EarlierPulses(f64),
    /// The steps have damped a mode that grows, and that steps of this size would follow.
    #[error(
        "a mode outside the columns outgrows them, but is too fast for the steps, which damp it: start again with the largest step set to {0:.3e}"
    )]
    DampedMode(f64),
    /// A mode that grows has underflowed in the columns, while it still decayed.
    #[error(
        "a mode outside the columns outgrows them, but it had decayed so far that it has underflowed: start again at a time when it no longer decays, from a state that is not at rest in its variables"
    )]
    LostMode,
    /// Rounding has put the orbit of a map on a repelling fixed point.
    #[error(
        "the orbit is frozen on a repelling fixed point, where rounding has put it, and the exponents are now those of that point: take another start, or a shorter run"
    )]
    Frozen,
}
