//! Writes the classic entry points, the C header and its Fortran twin, finds a BLAS, and names the shared library.

#[path = "tools/build-script/blas.rs"]
mod blas;
#[path = "tools/build-script/codes.rs"]
mod codes;
#[path = "tools/build-script/fortran.rs"]
mod fortran;
#[path = "tools/build-script/soname.rs"]
mod soname;

use std::path::PathBuf;
use std::{env, fs};

const CBINDGEN: &str = "tools/build-script/cbindgen.toml";

/// In the order of the header. `None` stands for the generated classic codes.
const HEADER_SOURCES: &[Option<&str>] = &[
    Some("status"),
    Some("message"),
    Some("classic"),
    None,
    Some("callbacks"),
    Some("handle"),
    Some("setters"),
    Some("events"),
    Some("stepping"),
    Some("external"),
    Some("getters"),
    Some("spectrum"),
    Some("analyses"),
    Some("one_call"),
    Some("ensemble"),
    Some("linear"),
    Some("schemes"),
];

fn main() {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets OUT_DIR"));
    // cbindgen does not expand macros, so the codes are written out as plain source.
    let codes = out.join("codes.rs");
    fs::write(&codes, codes::source(codes::lower_case)).expect("OUT_DIR is writable");
    fs::write(out.join("upper_case.rs"), codes::source(codes::upper_case)).expect("OUT_DIR is writable");

    let config = cbindgen::Config::from_file(CBINDGEN).expect("cbindgen.toml is valid");
    let mut header = cbindgen::Builder::new().with_config(config);
    for source in HEADER_SOURCES {
        header = header.with_src(source.map_or(codes.clone(), |name| format!("src/ffi/{name}.rs").into()));
    }
    header.generate().expect("cbindgen reads the C layer").write_to_file(out.join("qrflow.h"));
    let read = |name: &&str| fs::read_to_string(format!("src/ffi/{name}.rs")).expect("the C layer is readable");
    let source: String = HEADER_SOURCES.iter().flatten().map(read).collect();
    let module = fortran::module(&source, &codes::names()).expect("a string accepts any text");
    fs::write(out.join("qrflow_c.inc"), module).expect("OUT_DIR is writable");
    println!("cargo::rerun-if-changed=src/ffi");
    println!("cargo::rerun-if-changed={CBINDGEN}");

    blas::link();
    soname::set();
}
