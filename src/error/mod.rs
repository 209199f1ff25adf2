//! Every way in which a call can fail.

mod doubt;
mod flaw;
mod report;

pub use doubt::Doubt;
pub use flaw::Flaw;
pub use report::JacobianReport;

use qrflow_kernels::memory::OutOfMemory;
use std::fmt;
use std::path::PathBuf;

/// A failure, with the time and the numbers that explain it. Messages count columns from 1.
///
/// After a failure in stepping, the solver holds the last accepted step and can go on from there.
/// After any other, it is unchanged, unless the method's own page says otherwise.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages describe the fields")]
pub enum Error {
    /// The step limit of this call was reached.
    #[error(
        "the limit of {limit} attempted steps was reached at t = {t:?}; call again to go on{}",
        if *.stiff { ". The problem is stiff: fast decay, not the accuracy asked for, holds an explicit pair to small steps. The default method and pair cope with that, unless the Jacobian is both large and dense" } else { "" }
    )]
    TooMuchWork { t: f64, limit: u64, stiff: bool },

    /// A one-call form would need more than ten million steps, for want of an implicit method that fits.
    #[error(
        "at t = {t:?} the problem is stiff, and its Jacobian is too large and dense for an implicit method. Explicit steps would number about {steps:.1e}. Declare the sparsity of its stiff part, ask for fewer columns than n, or give the model its own time step, as a map. To take those steps anyway, set a step limit"
    )]
    TooStiff { t: f64, steps: f64 },

    /// The sparse Radau was asked for, and cannot hold the Jacobian or its factors.
    #[error(
        "the Jacobian is too dense for the sparse Radau, which allows 200 entries a column or 360000 in all, and 2^27 in its factors. Declare the sparsity of its stiff part, or give the model its own time step, as a map"
    )]
    TooDense,

    /// The end time came before the standard errors fell to their target.
    #[error(
        "at the end time t = {t:?} the largest standard error is {largest:?}, above the target {target:?}; call again with a later end"
    )]
    NotConverged { t: f64, largest: f64, target: f64 },

    /// A covariant vector, counted from 0, is not as good as was asked.
    #[error(
        "covariant vector {} is good only to the angle {error:.1e}: its exponent may equal a neighbour's, or {}",
        .column + 1,
        if *.is_of_past { "the run before the first sample was too short" } else { "the look-ahead was too short" }
    )]
    VectorsNotConverged { column: usize, error: f64, is_of_past: bool },

    /// The step limit was reached between two samples of covariant vectors.
    #[error(
        "the limit of {limit} attempted steps was reached at t = {t:?}, before the next sample, so there are no vectors and the run is where it was: raise the step limit, or shorten the spacing"
    )]
    SampleNotReached { t: f64, limit: u64 },

    /// The system does not have the period that was given.
    #[error("{what} is off by {gap:.3e} after one period")]
    NotPeriodic { what: &'static str, gap: f64 },

    /// A search has found no periodic orbit. Its least gaps were this share of the orbit's extent.
    #[error(
        "no periodic orbit was found: at best the guess closed to {closest:.1e} of its extent. Improve the guess or the period, give a very unstable orbit as several points, or raise p if it has more multipliers near or above 1"
    )]
    NoOrbit { closest: f64 },

    /// Its guess could not be followed for a period.
    #[error(
        "no periodic orbit was found: the guess cannot be followed for a period from t = {t:?}. It escapes, f is not finite there, or the steps fail, and advancing from the guess tells which"
    )]
    LostGuess { t: f64 },

    /// It has found only an equilibrium of a flow.
    #[error(
        "no periodic orbit was found: the search closed in on a point at rest, to within the tolerance. Improve the guess"
    )]
    OnlyRest,

    /// The `p` leading Floquet multipliers cannot be told from the others.
    #[error("the cut after p = {p} does not separate: the next multiplier has about the same modulus, so add columns")]
    NoSeparation { p: usize },

    /// A boundary value problem has no solution, or many, to within the tolerance.
    #[error(
        "the boundary value problem is singular to within the tolerance. It may have no solution or many, as at an eigenvalue; or a mode may grow away from the only end that has a condition on it"
    )]
    Singular { condition: f64 },

    /// The solution of a boundary value problem has been written, but its meshes do not agree to the tolerance.
    #[error(
        "the solution does not meet the tolerance: the two finest meshes differ by {error:.1e} of its size, and the condition number is {condition:.1e}. Loosen the tolerance, or look for noise or a singularity in A and f"
    )]
    Inexact { error: f64, condition: f64 },

    /// A boundary value problem needs too many steps.
    #[error(
        "by t = {t:?} the mesh has more than {limit} steps: the solution oscillates too fast, or A is too rough, for this tolerance"
    )]
    MeshTooFine { t: f64, limit: usize },

    /// No mesh of a delay equation resolves its solution.
    #[error(
        "at t = {t:?} no mesh resolves the solution, down to a spacing of {h:.1e}: f may jump or be noisy, the solution may blow up, or the equation may need more points in its longest delay than memory allows. Smooth any switch, state the precision of f, or loosen the tolerance"
    )]
    UnresolvedOrbit { t: f64, h: f64 },

    /// Nor one of its columns, counted from 0.
    #[error(
        "at t = {t:?} no mesh resolves column {}, down to a spacing of {h:.1e}: its exponent may be -infinity, as where f does not depend on the past, or f may have a kink. Give a Jacobian, ask for fewer exponents, take the log of a variable that falls far below its peak, or loosen the tolerance", .column + 1
    )]
    UnresolvedColumn { t: f64, h: f64, column: usize },

    /// The Jacobian of a delay equation does not belong to its field.
    #[error("the Jacobian does not match the field: it must be n by n(m + 1), for y and then for each delayed value")]
    BadDelayJacobian,

    /// Noise decides when an event fires.
    #[error(
        "at t = {t:?} the noise moves the orbit across the surface of an event about as fast as the drift does, so the time of the reset has no derivative, and there is no exponent. Let the noise drive a variable on which g does not depend, such as a synaptic current"
    )]
    NoisyCrossing { t: f64 },

    /// Noise takes the orbit across a jump of the drift.
    #[error(
        "at t = {t:?} noise takes the orbit across a jump of the drift, or a layer far thinner than a step's kick. Write tanh(u/w) for sign(u), and take dt below (w/G)^2"
    )]
    NoisyJump { t: f64 },

    /// The step fell to the rounding level of t.
    #[error("the step {h:?} is at the rounding level of t = {t:?}: {cause}")]
    StepTooSmall { t: f64, h: f64, cause: Cause },

    /// The steps have stopped making progress, for a flaw in the model's values.
    #[error("the run has stalled at t = {t:?}, with steps of {h:.1e}: {flaw}")]
    Stalled { t: f64, h: f64, flaw: Flaw },

    /// The implicit equations of a fixed step could not be solved.
    #[error(
        "Radau cannot take the fixed step {h:?} at t = {t:?}: the state or the columns change too much within it, as generic columns of a stiff system do at first. Take variable steps until they have settled and then fix the step, or take a shorter one"
    )]
    FixedStepTooLong { t: f64, h: f64 },

    /// The state grows without bound while its steps shrink, so the end would never be reached.
    #[error(
        "the solution blew up, or the orbit escapes to infinity: at t = {t:?} its largest component is {size:.3e}, and the steps keep shrinking as it grows. If it will turn back, call again to go on"
    )]
    Escaped { t: f64, size: f64 },

    /// The run met a pulse so brief that steps short enough to meet the next would take for ever.
    #[error(
        "by t = {t:?} the system had a pulse of width {width:.3e}, which longer steps would miss if it came again: set the largest step to {width:.3e} to go on"
    )]
    BriefPulse { t: f64, width: f64 },

    /// The orbit slides along a switching surface, or its crossings accumulate, so it has no tangent flow.
    #[error(
        "at t = {t:?} the orbit sticks to a switching surface (it slides along it, or its crossings accumulate), where it has no tangent flow. Declare the surface as an event, and let its reset enter a mode in which the orbit sticks; for impacts, once the rebound is slower than a threshold. Or smooth the model, as by tanh(u/w) for sign(u)"
    )]
    Sliding { t: f64 },

    /// The orbit only touches the surface of an event, so its tangents have no limit there.
    #[error(
        "at t = {t:?} the orbit grazes the surface of an event: it crosses so slowly that its own error decides whether it crosses at all, and it has no tangent flow. Impacts that accumulate end so too. If it should cross clearly, tighten the tolerance"
    )]
    Grazing { t: f64 },

    /// Resets keep leaving some event, counted from 0, beyond its surface.
    #[error(
        "at t = {t:?} a cascade does not end: the resets keep leaving the event with index {event} beyond its surface. An event that cascades needs a reset that takes its g back"
    )]
    EndlessCascade { t: f64, event: usize },

    /// NaN or infinity that no smaller step avoids.
    #[error("NaN or infinity at t = {t:?}: {cause}")]
    NotFinite { t: f64, cause: Cause },

    /// A starting column, counted from 0, depends on earlier ones.
    #[error("the starting matrix is rank deficient: column {} is zero or depends on earlier columns", .column + 1)]
    RankDeficient { column: usize },

    /// A pushed column, counted from 0, can no longer be told from the earlier ones.
    #[error("by t = {t:?} column {} has collapsed onto earlier ones, past what doubles can tell apart: push more often", .column + 1)]
    Collapsed { t: f64, column: usize },

    /// An allocation failed. With 0 `bytes`, that was on another rank.
    #[error(fmt = out_of_memory)]
    OutOfMemory { bytes: usize },

    /// The sizes are past what 32-bit indices can address.
    #[error("n = {n} and p = {p} are past the memory limits: n*p < 2^31, and n <= 46340 with a stored matrix")]
    TooLarge { n: usize, p: usize },

    /// A callback or the observer asked to stop.
    #[error("a callback stopped the run; the last accepted step is at t = {t:?}")]
    Stopped { t: f64 },

    /// An argument is out of range.
    #[error("{name} is {value:?}, but must be {allowed}")]
    BadArgument { name: &'static str, value: f64, allowed: &'static str },

    /// The call does not fit the solver's state, or lacks something it needs.
    #[error("{0}")]
    Misuse(&'static str),

    /// A checkpoint could not be written or read.
    #[error("checkpoint {}: {fault}", .path.display())]
    Checkpoint { path: PathBuf, fault: CheckpointFault },

    /// The Jacobian does not belong to the field.
    #[error("{0}")]
    BadJacobian(JacobianReport),

    /// The run has ended, but its exponents are not borne out by orbits that start nearby.
    #[error("the exponents are not verified: at t = {t:?} {doubt}")]
    Unverified { t: f64, doubt: Doubt },
}

fn out_of_memory(bytes: &usize, out: &mut fmt::Formatter) -> fmt::Result {
    match bytes {
        0 => write!(out, "out of memory on another rank, whose message says more"),
        _ => write!(out, "out of memory: an allocation of {bytes} bytes failed"),
    }
}

impl Error {
    /// Whether a call that fails so must leave all as it was. The other failures stop a run on its way.
    pub(crate) fn is_refusal(&self) -> bool {
        use Error::*;
        matches!(
            self,
            RankDeficient { .. }
                | OutOfMemory { .. }
                | TooLarge { .. }
                | BadArgument { .. }
                | Misuse(_)
                | Checkpoint { .. }
                | BadJacobian(_)
                | SampleNotReached { .. }
        )
    }
}

/// The likely reason why a run cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The state, now of this size, is growing without bound.
    #[error("the solution blew up (its largest component is {0:.3e} and growing)")]
    BlowUp(f64),
    /// No step meets the tolerance.
    #[error(
        "no step meets the tolerance here. The cause cannot be told: A(t) or the field may be unbounded, too rough or too noisy, or t too large for this tolerance"
    )]
    Singularity,
    /// The orbit races to the surface of a reset.
    #[error(
        "the orbit races to the surface of an event faster than t can resolve, as in the spike of an exponential neuron: lower the cut-off at which it is reset. That hardly changes the exponents, since the rest of the way takes almost no time"
    )]
    CutOff,
    /// A callback's values are not finite.
    #[error("a callback (A(t), its product, the field or a reset) is not finite at or just after this time")]
    Callback,
    /// An event function's values are not finite.
    #[error("an event function is not finite at or just after this time")]
    EventFunction,
    /// A caller's own columns are not finite.
    #[error("the columns x hold them, on this rank or another")]
    Columns,
    /// A fixed step produced values that are not finite.
    #[error("a callback is not finite within the next fixed step, or that step is too large to be stable")]
    FixedStepFailed,
    /// A fixed or largest step is too small to move t.
    #[error("the step that was set is too small for times of this size")]
    StepSetting,
    /// An entry of the unit triangle of R has overflowed.
    #[error("R overflowed above its diagonal, as it can when a later column outgrows an earlier one")]
    TriangleOverflow,
    /// The factor R between two samples of covariant vectors cannot be inverted.
    #[error(
        "a later column outgrew an earlier one between two samples, past the range of doubles: start from generic columns, run for longer first, or shorten the spacing"
    )]
    ColumnsOutOfOrder,
    /// The eigenvalues of a period's factors could not be found.
    #[error("the factors of one period are too badly scaled for their multipliers to be found")]
    Multipliers,
}

/// What is wrong with a checkpoint.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages describe the variants")]
pub enum CheckpointFault {
    #[error("{}", SystemText(.0))]
    Io(#[from] std::io::Error),
    #[error("not a qrflow checkpoint")]
    Foreign,
    #[error("it exists and is not a regular file")]
    NotAFile,
    #[error("its format version {0} is newer than this library reads")]
    Newer(u32),
    #[error("it has the shape n = {n}, p = {p}, which is not this solver's")]
    Shape { n: u32, p: u32 },
    #[error("one of the file and the solver has a nonlinear field, and the other has none")]
    OtherSystem,
    #[error("one of the file and the solver is complex, or has delays or noise, and the other does not")]
    OtherNumbers,
    #[error("its history is for another longest delay")]
    OtherDelay,
    #[error("it has {0} modes, which is not the number that this solver states")]
    Modes(u64),
    #[error("it is of another kind of run: a flow, a map with its dt, or a caller's own loop with its first row")]
    OtherKind,
    #[error("damaged: {0}")]
    Damaged(&'static str),
    #[error("the call failed on another rank, whose message says why")]
    OtherRank,
    #[error("another rank's file is not of the same save: they differ in t, direction, p or the number of pushes")]
    OtherTime,
    #[error("another rank's file is of a different run: they have the same t, but differ in log R")]
    OtherRun,
}

struct SystemText<'a>(&'a std::io::Error);

impl fmt::Display for SystemText<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        crate::platform::write_error(self.0, out)
    }
}

impl From<OutOfMemory> for Error {
    fn from(OutOfMemory(bytes): OutOfMemory) -> Self {
        Self::OutOfMemory { bytes }
    }
}

impl From<OutOfMemory> for CheckpointFault {
    fn from(_: OutOfMemory) -> Self {
        Self::Io(std::io::ErrorKind::OutOfMemory.into())
    }
}

/// The result of a call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A [`Error::BadArgument`] unless `valid`.
pub(crate) fn require(valid: bool, name: &'static str, value: f64, allowed: &'static str) -> Result<()> {
    if valid { Ok(()) } else { Err(Error::BadArgument { name, value, allowed }) }
}

/// Refuses the first of `values` that is NaN or infinite.
pub(crate) fn require_finite<'a>(name: &'static str, values: impl IntoIterator<Item = &'a f64>) -> Result<()> {
    values.into_iter().try_for_each(|&value| require(value.is_finite(), name, value, "finite"))
}

/// Refuses a size other than `expected`.
pub(crate) fn require_size(name: &'static str, size: usize, expected: usize, allowed: &'static str) -> Result<()> {
    require(size == expected, name, size as f64, allowed)
}
