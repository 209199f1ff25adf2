//! Names the shared library.

mod soname;

fn main() {
    println!("cargo::rerun-if-changed=soname.rs");
    soname::set("qrflow_lesnls");
}
