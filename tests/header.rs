//! The committed interfaces must be those that the build generates, and the wrappers must keep up with them.

use std::fs;
use std::path::{Path, PathBuf};

const HEADER: &str = include_str!(concat!(env!("OUT_DIR"), "/qrflow.h"));
const MODULE: &str = include_str!(concat!(env!("OUT_DIR"), "/qrflow_c.inc"));

fn include() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("include")
}

/// `make header` rewrites them.
#[test]
fn the_committed_interfaces_are_current() {
    for (name, generated) in [("qrflow.h", HEADER), ("qrflow_c.inc", MODULE)] {
        let path = include().join(name);
        if std::env::var_os("QRFLOW_WRITE_HEADER").is_some() {
            fs::write(&path, generated).unwrap();
        }
        assert!(fs::read_to_string(path).unwrap() == generated, "include/{name} is stale: run `make header`");
        assert!(generated.is_ascii());
    }
}

#[test]
fn each_wrapper_calls_every_exported_function() {
    // These are used as they are, or through a handle.
    const UNWRAPPED: [&str; 6] = [
        "qrflow_version",
        "qrflow_status_text",
        "qrflow_spectrum",
        "qrflow_map_spectrum",
        "qrflow_delay_spectrum",
        "qrflow_noisy_spectrum",
    ];
    let read = |extension: &str| -> String {
        let files = fs::read_dir(include()).unwrap().map(|entry| entry.unwrap().path());
        let parts = files.filter(|path| path.extension().unwrap() == extension && !path.ends_with("qrflow_c.inc"));
        parts.map(|path| fs::read_to_string(path).unwrap()).collect()
    };
    let (fortran, cpp) = (read("inc"), read("hpp"));
    let symbols = include_str!("../packaging/qrflow.symbols").lines();
    let mut missing = Vec::new();
    for symbol in symbols.filter(|symbol| symbol.starts_with("qrflow_") && !UNWRAPPED.contains(symbol)) {
        for (wrapper, text, comment) in [("Fortran", &fortran, "!"), ("C++", &cpp, "//")] {
            let code = text.lines().filter(|line| !line.trim_start().starts_with(comment));
            if !code.flat_map(|line| line.split(|c: char| !c.is_alphanumeric() && c != '_')).any(|word| word == symbol)
            {
                missing.push(format!("{wrapper} lacks {symbol}"));
            }
        }
    }
    assert!(missing.is_empty(), "{missing:#?}");
}
