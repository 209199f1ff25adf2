//! Names the shared library. `soname.rs` is a link to the main package's.

mod soname;

fn main() {
    println!("cargo::rerun-if-changed=soname.rs");
    soname::set("qrflow_lesnls");
}
