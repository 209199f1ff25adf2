//! The committed header must be the one that the build generates. `make header` rewrites it.

#[test]
fn the_committed_header_is_current() {
    let generated = include_str!(concat!(env!("OUT_DIR"), "/qrflow.h"));
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/include/qrflow.h");
    if std::env::var_os("QRFLOW_WRITE_HEADER").is_some() {
        std::fs::write(path, generated).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == generated, "include/qrflow.h is stale: run `make header`");
    assert!(generated.is_ascii());
}
