//! Turns qrflow.h into the declarations that cffi reads, where maturin looks for them: `target/header.h`.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::{env, fs};

const HEADER: &str = "../include/qrflow.h";
const OWN: &str = "\
void qrflow_python_geta(const int *n, const double *t, double *a, int *inarr, double *rearr);
void *qrflow_python_callback(int slot, int is_batch);
int qrflow_python_sample(qrflow *s, int n, int has_history, int64_t room, double *rows, int64_t *count);
int qrflow_python_section(qrflow *s, int n, int m, int *fired, double end, int64_t room, double *rows, int64_t *count);
";

/// cffi has no preprocessor, and understands only `#define NAME number`.
fn is_for_cffi(line: &&str) -> bool {
    let is_constant = line.starts_with("#define") && line.split_whitespace().count() == 3;
    is_constant || !(line.starts_with('#') || line.contains("extern \"C\""))
}

/// Asks Cargo as maturin does: from the project's root, against which a relative setting counts.
fn target_folder() -> PathBuf {
    let answer = Command::new(env::var_os("CARGO").expect("Cargo sets CARGO"))
        .args(["metadata", "--no-deps", "--offline", "--format-version=1", "--manifest-path=python/Cargo.toml"])
        .current_dir("..")
        .stderr(Stdio::inherit())
        .output()
        .expect("Cargo can be run");
    let metadata: serde_json::Value = serde_json::from_slice(&answer.stdout).expect("cargo metadata succeeds");
    metadata["target_directory"].as_str().expect("the metadata name the target folder").into()
}

fn main() {
    let header = fs::read_to_string(HEADER).expect("the header is readable");
    let declarations = header.lines().filter(is_for_cffi).collect::<Vec<_>>().join("\n") + "\n" + OWN;

    let target = target_folder();
    let file = target.join("header.h");
    if !fs::read_to_string(&file).is_ok_and(|old| old == declarations) {
        fs::create_dir_all(target).and_then(|()| fs::write(file, declarations)).expect("the target folder is writable");
    }
    // One build folder may serve several target folders, so every build must look. A missing file has that effect.
    println!("cargo::rerun-if-changed=always");
}
