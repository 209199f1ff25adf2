//! Status codes, and the version.

use crate::Error;
use libc::{c_char, c_int};

/// Success.
pub const QRFLOW_OK: c_int = 0;
/// The step limit of this call was reached, or the end came before the target error. Call again to go on.
/// Or a one-call form has met a stiff problem that would take too many steps. For qrflow_covariant_vectors and
/// qrflow_find_orbit, see there.
pub const QRFLOW_TOO_MUCH_WORK: c_int = 1;
/// The steps are too small to arrive: at the rounding level of t, or held by an escaping orbit, a very brief pulse, or a
/// model that is too noisy or not repeatable. Or Radau needs a shorter step than the fixed one. Or no mesh resolves a
/// delay equation.
pub const QRFLOW_STEP_TOO_SMALL: c_int = 2;
/// NaN or infinity from a callback or in the solution, and no smaller step avoids it.
pub const QRFLOW_NOT_FINITE: c_int = 3;
/// A starting column depends on earlier ones: what remains of it is at most 10 n eps of its norm.
/// Or pushed columns have collapsed; see qrflow_push for what is left of them. Or a boundary value problem is singular.
pub const QRFLOW_RANK_DEFICIENT: c_int = 4;
/// An allocation failed, or a size is past the limits: n*p < 2^31, and n <= 46340 with a stored matrix.
/// Or the Jacobian is too dense for QRFLOW_SPARSE_RADAU.
pub const QRFLOW_OUT_OF_MEMORY: c_int = 5;
/// A callback or the observer returned non-zero.
pub const QRFLOW_STOPPED: c_int = 6;
/// A bad argument, or a call out of order. The classic interface gives -k for its argument k instead.
pub const QRFLOW_BAD_ARGUMENT: c_int = 7;
/// A checkpoint is unreadable, unwritable, damaged, of another shape or of a newer format.
pub const QRFLOW_BAD_CHECKPOINT: c_int = 8;
/// A bug in the library was caught.
pub const QRFLOW_INTERNAL: c_int = 9;
/// The Jacobian does not match the field.
pub const QRFLOW_BAD_JACOBIAN: c_int = 10;
/// p is too small to tell. A dimension or a sum that is written is a lower bound; see also qrflow_floquet.
pub const QRFLOW_TOO_FEW_COLUMNS: c_int = 11;
/// The orbit has no tangent flow: it slides along a jump of the field or the surface of an event, its
/// crossings accumulate, a cascade does not end, it grazes an event, or noise decides when one fires.
/// The results are those of the last good step.
pub const QRFLOW_SLIDING: c_int = 12;
/// The exponents are not borne out by nearby orbits, or a pulse may have been missed. The message names the likely
/// cause and the remedy. The exponents are still written. For qrflow_bvp, see there.
pub const QRFLOW_UNVERIFIED: c_int = 13;

pub(super) fn of(error: &Error) -> c_int {
    match error {
        Error::TooMuchWork { .. }
        | Error::TooStiff { .. }
        | Error::MeshTooFine { .. }
        | Error::NoOrbit { .. }
        | Error::LostGuess { .. }
        | Error::OnlyRest
        | Error::NotConverged { .. }
        | Error::VectorsNotConverged { .. }
        | Error::SampleNotReached { .. } => QRFLOW_TOO_MUCH_WORK,
        Error::Sliding { .. }
        | Error::Grazing { .. }
        | Error::EndlessCascade { .. }
        | Error::NoisyCrossing { .. }
        | Error::NoisyJump { .. } => QRFLOW_SLIDING,
        Error::StepTooSmall { .. }
        | Error::Stalled { .. }
        | Error::UnresolvedOrbit { .. }
        | Error::UnresolvedColumn { .. }
        | Error::FixedStepTooLong { .. }
        | Error::Escaped { .. }
        | Error::BriefPulse { .. } => QRFLOW_STEP_TOO_SMALL,
        Error::NotFinite { .. } => QRFLOW_NOT_FINITE,
        Error::RankDeficient { .. } | Error::Collapsed { .. } | Error::Singular { .. } => QRFLOW_RANK_DEFICIENT,
        Error::OutOfMemory { .. } | Error::TooLarge { .. } | Error::TooDense => QRFLOW_OUT_OF_MEMORY,
        Error::Stopped { .. } => QRFLOW_STOPPED,
        Error::BadArgument { .. } | Error::NotPeriodic { .. } | Error::Misuse(_) => QRFLOW_BAD_ARGUMENT,
        Error::Checkpoint { .. } => QRFLOW_BAD_CHECKPOINT,
        Error::NoSeparation { .. } => QRFLOW_TOO_FEW_COLUMNS,
        Error::BadJacobian(_) | Error::BadDelayJacobian => QRFLOW_BAD_JACOBIAN,
        Error::Unverified { .. } | Error::Inexact { .. } => QRFLOW_UNVERIFIED,
    }
}

/// Names any `status` in a few words. The text is static.
#[unsafe(no_mangle)]
pub extern "C" fn qrflow_status_text(status: c_int) -> *const c_char {
    let text = match status {
        QRFLOW_OK => c"success",
        QRFLOW_TOO_MUCH_WORK => c"too much work for one call",
        QRFLOW_STEP_TOO_SMALL => c"step too small",
        QRFLOW_NOT_FINITE => c"not finite: NaN or infinity",
        QRFLOW_RANK_DEFICIENT => c"rank deficient starting matrix, or collapsed columns",
        QRFLOW_OUT_OF_MEMORY => c"out of memory",
        QRFLOW_STOPPED => c"stopped by a callback",
        QRFLOW_BAD_ARGUMENT => c"bad argument or call out of order",
        QRFLOW_BAD_CHECKPOINT => c"bad checkpoint",
        QRFLOW_INTERNAL => c"internal error",
        QRFLOW_BAD_JACOBIAN => c"the Jacobian does not match the field",
        QRFLOW_TOO_FEW_COLUMNS => c"too few columns to tell",
        QRFLOW_SLIDING => c"the orbit sticks to a jump of the field",
        QRFLOW_UNVERIFIED => c"the exponents are not verified",
        ..0 => c"invalid argument, whose position is minus the status",
        _ => c"unknown status",
    };
    text.as_ptr()
}

/// The version of the library that is loaded, as "major.minor.patch". The text is static.
#[unsafe(no_mangle)]
pub extern "C" fn qrflow_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
