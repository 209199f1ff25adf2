//! The shared comparison must fail on a NaN, wherever it stands.

mod support;

fn passes(found: &[f64], wanted: &[f64], bound: f64) -> bool {
    std::panic::catch_unwind(|| support::assert_close(found, wanted, bound, "meant to fail")).is_ok()
}

#[test]
fn nan_is_close_to_nothing() {
    let good = [1.0, 2.0, 3.0];
    assert!(passes(&good, &good, 1e-9));
    assert!(!passes(&good, &good, f64::NAN) && !passes(&good[..2], &good, 1e-9));
    for at in 0..good.len() {
        let mut bad = good;
        bad[at] = f64::NAN;
        for (found, wanted) in [(bad, good), (good, bad), (bad, bad)] {
            assert!(!passes(&found, &wanted, f64::INFINITY), "{found:?} against {wanted:?}");
        }
    }
}
