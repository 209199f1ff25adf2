//! All that is found out about a model because it has not stated it.
//!
//! Each inference opens with the question that it answers, and does not run where the model has stated the answer.
//!
//! | Question | Here | Needless with |
//! |---|---|---|
//! | What is A·X? | [`differences`] | a matrix or products |
//! | Which entries of A are not zero? | [`sparsity`] | a pattern |
//! | How exact are the values of f? | [`precision`] | a precision |
//! | What are the variables' units? | [`units`] | |
//! | Does f jump within this step? | [`jumps`] | smoothness |
//! | Has f a pulse that steps could miss? | [`pulses`] | smoothness |
//!
//! An [`Operator`] is a model with these answers, and gives f, A and A·X alike whether they are stated or found.
//! A [`probe`] evaluates it beside the orbit, and [`blas`] multiplies by a large A.

#[cfg_attr(has_blas, expect(unsafe_code, reason = "the call into the C BLAS"))]
mod blas;
mod crew;
mod differences;
pub mod jumps;
mod learning;
mod operator;
mod precision;
pub mod probe;
pub mod pulses;
mod sparsity;
pub mod units;

pub use differences::{Differences, TRIAL_RATIO};
pub use operator::{Operator, OperatorStore};
pub use precision::{
    LEAST_FEATURE, NOISE_IN_DIFFERENCE, Pace, PrecisionWatch, Surveyor, is_above_noise, nudge, rounding, rounding_bound,
};
pub use sparsity::{SparsityProbe, most_entries};
