//! Turns qrflow.h into the declarations that cffi reads, where maturin looks for them: `target/header.h`.

use std::path::Path;
use std::{env, fs};

const HEADER: &str = "../include/qrflow.h";
const OWN: &str = "void qrflow_python_geta(const int *n, const double *t, double *a, int *inarr, double *rearr);\n";

/// cffi has no preprocessor, and understands only `#define NAME number`.
fn is_for_cffi(line: &&str) -> bool {
    let is_constant = line.starts_with("#define") && line.split_whitespace().count() == 3;
    is_constant || !(line.starts_with('#') || line.contains("extern \"C\""))
}

fn main() {
    let header = fs::read_to_string(HEADER).expect("the header is readable");
    let declarations = header.lines().filter(is_for_cffi).collect::<Vec<_>>().join("\n") + "\n" + OWN;

    // OUT_DIR is target/[TRIPLE/]PROFILE/build/PACKAGE/out.
    let [out, triple] = ["OUT_DIR", "TARGET"].map(|name| env::var(name).expect("Cargo sets it"));
    let target = Path::new(&out).ancestors().skip(4).find(|folder| !folder.ends_with(&triple));
    let file = target.expect("OUT_DIR is within the target folder").join("header.h");
    if !fs::read_to_string(&file).is_ok_and(|old| old == declarations) {
        fs::write(&file, declarations).expect("the target folder is writable");
    }
    println!("cargo::rerun-if-changed={HEADER}");
    println!("cargo::rerun-if-changed={}", file.display());
}
