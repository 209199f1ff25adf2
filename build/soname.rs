//! Gives a shared library its soname, which Cargo does not.

use std::env;
use std::path::PathBuf;

/// Later releases keep the C interface, so this does not follow the crate's version.
const ABI_VERSION: u32 = 1;

pub fn set(library: &str) {
    if !matches!(env::var("CARGO_CFG_TARGET_OS").as_deref(), Ok("linux" | "freebsd")) {
        return;
    }
    let soname = format!("lib{library}.so.{ABI_VERSION}");
    // Not `rustc-cdylib-link-arg`, which would also rename the libraries of crates that use this one.
    println!("cargo::rustc-link-arg=-Wl,-soname,{soname}");
    // Threads keep their last message in the library's storage, so it stays loaded after dlclose.
    println!("cargo::rustc-link-arg=-Wl,-z,nodelete");
    // A program linked in the build folder looks for the soname there. OUT_DIR is three levels down.
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets OUT_DIR"));
    #[cfg(unix)]
    if let Some(folder) = out.ancestors().nth(3) {
        // It fails if the link is there from an earlier build.
        let _ = std::os::unix::fs::symlink(format!("lib{library}.so"), folder.join(soname));
    }
}
