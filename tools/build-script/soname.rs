//! Gives the shared library its soname or install name, which Cargo does not. The Makefile makes the link of that name.

/// Later releases keep the C interface, so this does not follow the crate's version. The Makefile reads it here.
const ABI_VERSION: u32 = 1;

pub fn set() {
    // Not `rustc-cdylib-link-arg`, which would also rename the libraries of crates that use this one.
    match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("linux" | "freebsd") => {
            println!("cargo::rustc-link-arg=-Wl,-soname,libqrflow.so.{ABI_VERSION}");
            // Threads keep their last message in the library's storage, so it stays loaded after dlclose.
            println!("cargo::rustc-link-arg=-Wl,-z,nodelete");
        }
        Ok("macos") => println!("cargo::rustc-link-arg=-Wl,-install_name,@rpath/libqrflow.{ABI_VERSION}.dylib"),
        _ => {}
    }
}
