//! The C interface: a thin layer over [`crate::Solver`], and the only place with the caller's pointers.
//!
//! The doc comments of exported items become include/qrflow.h, so they are plain ASCII for C
//! programmers. Every entry point has the same contract: each pointer is null or valid for what the
//! header says of it. All of them run inside [`guard`].

#![expect(non_camel_case_types, reason = "the types have their C names")]

mod analyses;
mod callbacks;
mod classic;
mod ensemble;
mod events;
mod external;
mod getters;
mod handle;
mod linear;
mod message;
mod one_call;
mod pointers;
mod schemes;
mod setters;
mod spectrum;
mod status;
mod stepping;

use crate::Error;
use libc::c_int;
use qrflow_kernels::float_environment::DefaultEnvironment;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe, PanicHookInfo};
use std::sync::OnceLock;

/// A status other than success, whose message has been recorded.
struct Failure(c_int);

type Answer<T = ()> = Result<T, Failure>;

impl Failure {
    fn new(status: c_int, message: std::fmt::Arguments) -> Self {
        message::record(message);
        Self(status)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(status::of(&error), format_args!("{error}"))
    }
}

thread_local! {
    static GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Sends a panic's message under [`guard`] to `qrflow_last_error`, and not to standard error.
/// Other panics go to the hook that was there before.
fn silence_panics() {
    type Hook = Box<dyn Fn(&PanicHookInfo) + Send + Sync>;
    static PREVIOUS: OnceLock<Hook> = OnceLock::new();
    PREVIOUS.get_or_init(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(|info| match PREVIOUS.get() {
            Some(previous) if !GUARDED.get() => previous(info),
            _ => message::record(format_args!("internal error, which is a bug in qrflow: {info}")),
        }));
        previous
    });
}

/// Runs the body of an entry point in the default floating-point environment, with panics caught, and gives its status.
fn guard(body: impl FnOnce() -> Answer) -> c_int {
    let _environment = DefaultEnvironment::enter();
    let outer = GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| {
        silence_panics();
        body()
    }));
    GUARDED.set(outer);
    match outcome {
        Ok(Ok(())) => status::QRFLOW_OK,
        Ok(Err(Failure(status))) => status,
        Err(_) => status::QRFLOW_INTERNAL,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status_and_a_message() {
        assert_eq!(guard(|| panic!("the roof is on fire")), status::QRFLOW_INTERNAL);
        // SAFETY: the message is a C string that lives as long as this thread.
        let message = unsafe { std::ffi::CStr::from_ptr(message::qrflow_last_error()) };
        assert!(message.to_str().unwrap().contains("the roof is on fire"));
        assert_eq!(guard(|| Ok(())), status::QRFLOW_OK);
    }
}
