//! INIT and LESNLS, call-compatible with the Fortran 77 routines of Dieci, Jolly and Van Vleck.
//!
//! This crate takes the same steps as the original, so its rules are the original's and not those of the `qrflow`
//! solver; the two share tableaux and kernels. All state lives in the caller's arrays. docs/lesnls.md lists the
//! deliberate differences.

#![deny(unsafe_code)]

mod attempt;
mod call;
mod factor;
#[expect(unsafe_code, reason = "the Fortran boundary")]
mod ffi;
mod options;
mod setup;
mod stepping;
mod workspace;

/// A non-zero IFLAG.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Flag {
    WorkTooShort = 1,
    NotANewCall = 2,
    BadTolerance = 3,
    EmptyInterval = 4,
    StepTooSmall = 5,
    WrongDirection = 6,
    BadN = 7,
    RankDeficientStart = 8,
    BadM = 9,
    RankLoss = 10,
    ControlWithoutExponents = 11,
    ControlOfTrapezoid = 12,
    NotForDiscrete = 13,
    NotFinite = 14,
}

type Outcome<T = ()> = Result<T, Flag>;

fn refuse_if(condition: bool, flag: Flag) -> Outcome {
    if condition { Err(flag) } else { Ok(()) }
}

/// The original's hmin.
const LEAST_STEP: f64 = 100.0 * f64::EPSILON;
