//! All that differs between operating systems: naming and replacing files, their errors, and free address space.
//!
//! Each system's file has the same names. The floating-point environment belongs to the processor, and is in the kernels.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

pub use system::{LONGEST_NAME, Name, can_map, flush_and_close, path_from, write_error};

/// A longer chain of links counts as a loop, as it does in Linux.
const MOST_LINKS: usize = 40;
