//! Names the shared library. Its version must be that of libqrflow, or the tests' programs cannot load it.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("linux" | "freebsd") => println!("cargo::rustc-link-arg=-Wl,-soname,libqrflow_lesnls.so.1,-z,nodelete"),
        Ok("macos") => println!("cargo::rustc-link-arg=-Wl,-install_name,@rpath/libqrflow_lesnls.1.dylib"),
        _ => {}
    }
}
