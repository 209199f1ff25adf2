//! Links the system's CBLAS, unless a blas-src provider brings one.

use std::env;
use std::path::PathBuf;
use std::process::Command;

/// Whether a program that calls `cblas_dgemm` links against `library`.
fn provides_cblas(library: &str) -> bool {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets OUT_DIR"));
    let source = out.join("probe.c");
    std::fs::write(&source, "void cblas_dgemm(void); int main(void) { cblas_dgemm(); }").expect("OUT_DIR is writable");
    // The machine's own compiler knows nothing of another platform's libraries.
    let native = (env::var_os("HOST") == env::var_os("TARGET")).then(|| "cc".into());
    let Some(compiler) = env::var_os("RUSTC_LINKER").or(native) else { return false };
    let probe =
        Command::new(compiler).arg(&source).arg("-o").arg(out.join("probe")).arg(format!("-l{library}")).output();
    probe.is_ok_and(|probe| probe.status.success())
}

pub fn link() {
    println!("cargo::rustc-check-cfg=cfg(has_blas)");
    println!("cargo::rerun-if-env-changed=QRFLOW_BLAS");
    if env::var_os("CARGO_FEATURE_BLAS").is_none() {
        return;
    }
    let has_provider = env::var_os("CARGO_FEATURE_BLAS_SRC").is_some();
    let is_mac = env::var("CARGO_CFG_TARGET_OS").as_deref() == Ok("macos");
    let named = env::var("QRFLOW_BLAS").ok().filter(|name| !name.is_empty());
    if !has_provider && is_mac && named.is_none() {
        println!("cargo::rustc-link-lib=framework=Accelerate");
    } else if !has_provider {
        let found = || ["openblas", "blas"].into_iter().find(|library| provides_cblas(library)).map(String::from);
        let Some(library) = named.or_else(found) else {
            println!(
                "cargo::warning=no CBLAS found, so qrflow uses only its own kernels; --no-default-features says so for good"
            );
            // A path that never exists makes the next build look again.
            println!("cargo::rerun-if-changed=no-blas-yet");
            return;
        };
        println!("cargo::rustc-link-lib={library}");
    }
    println!("cargo::rustc-cfg=has_blas");
}
