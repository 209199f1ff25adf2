//! Gives a shared library its soname or install name, which Cargo does not.
//!
//! Each package must hold its own build files, and Windows checks out no links. So lesnls/soname.rs is a copy, which
//! tests/header.rs keeps equal.

use std::env;
use std::path::PathBuf;

/// Later releases keep the C interface, so this does not follow the crate's version.
const ABI_VERSION: u32 = 1;

pub fn set(library: &str) {
    // Not `rustc-cdylib-link-arg`, which would also rename the libraries of crates that use this one.
    let (built, versioned) = match env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("linux" | "freebsd") => {
            println!("cargo::rustc-link-arg=-Wl,-soname,lib{library}.so.{ABI_VERSION}");
            // Threads keep their last message in the library's storage, so it stays loaded after dlclose.
            println!("cargo::rustc-link-arg=-Wl,-z,nodelete");
            (format!("lib{library}.so"), format!("lib{library}.so.{ABI_VERSION}"))
        }
        Ok("macos") => {
            println!("cargo::rustc-link-arg=-Wl,-install_name,@rpath/lib{library}.{ABI_VERSION}.dylib");
            (format!("lib{library}.dylib"), format!("lib{library}.{ABI_VERSION}.dylib"))
        }
        _ => return,
    };
    // A program linked in the build folder looks for the versioned name there. OUT_DIR is three levels down.
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets OUT_DIR"));
    if let Some(folder) = out.ancestors().nth(3) {
        // It fails if the link is there from an earlier build.
        #[cfg(unix)]
        let _ = std::os::unix::fs::symlink(built, folder.join(versioned));
        #[cfg(not(unix))]
        let _ = (built, versioned, folder);
    }
}
