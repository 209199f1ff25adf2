//! Each thread's last failure, in fixed storage so that running out of memory can be reported too.

use libc::c_char;
use std::cell::RefCell;
use std::fmt::{self, Write};

const CAPACITY: usize = 1024;

struct Message {
    /// Always has a NUL at `len`.
    bytes: [u8; CAPACITY],
    len: usize,
}

impl Write for Message {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let taken = text.len().min(CAPACITY - 1 - self.len);
        self.bytes[self.len..][..taken].copy_from_slice(&text.as_bytes()[..taken]);
        self.len += taken;
        self.bytes[self.len] = 0;
        Ok(())
    }
}

thread_local! {
    static LAST: RefCell<Message> = const { RefCell::new(Message { bytes: [0; CAPACITY], len: 0 }) };
}

pub(super) fn record(text: fmt::Arguments) {
    LAST.with(|last| {
        if let Ok(mut last) = last.try_borrow_mut() {
            last.len = 0;
            // Writing only ever cuts the text short.
            let _ = last.write_fmt(text);
        }
    });
}

/// This thread's last failure in full, or "" if it has had none. Success does not clear it. The
/// text is valid until the thread's next failure.
#[unsafe(no_mangle)]
pub extern "C" fn qrflow_last_error() -> *const c_char {
    LAST.with_borrow(|last| last.bytes.as_ptr().cast())
}

/// CALL QRFMSG(TEXT) in Fortran 77: fills `text` with qrflow_last_error(), cut or padded with
/// blanks. The compiler passes `length`, the length of the CHARACTER variable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrfmsg_(text: *mut c_char, length: usize) {
    // Older compilers pass a 32-bit length, and leave the rest of the register undefined.
    let length = length as u32 as usize;
    if !text.is_null() {
        // SAFETY: the caller's variable has `length` bytes.
        LAST.with_borrow(|last| unsafe {
            text.write_bytes(b' ', length);
            text.copy_from_nonoverlapping(last.bytes.as_ptr().cast(), last.len.min(length));
        });
    }
}

/// qrfmsg_, for compilers that add no underscore: `text` and `length` are the same.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrfmsg(text: *mut c_char, length: usize) {
    // SAFETY: the same contract.
    unsafe { qrfmsg_(text, length) }
}

/// qrfmsg_, as Intel Fortran names it on Windows. It too passes the length last, by value.
/// cbindgen:ignore
#[cfg(windows)]
#[unsafe(export_name = "QRFMSG")]
unsafe extern "C" fn upper_case_qrfmsg(text: *mut c_char, length: usize) {
    // SAFETY: the same contract.
    unsafe { qrfmsg_(text, length) }
}
