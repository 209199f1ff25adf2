//! One run on several threads, from Rust.

use qrflow::{Map, Shared, Solver};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

#[test]
fn a_shared_map_runs_on_workers_and_a_panic_comes_back() {
    let (caller, has_worker, fails) = (std::thread::current().id(), AtomicBool::new(false), AtomicBool::new(false));
    let logs = [1, 3].map(|threads| {
        let lattice = Shared::field(|_, y, next| {
            let is_worker = std::thread::current().id() != caller;
            has_worker.fetch_or(is_worker, Relaxed);
            assert!(!(is_worker && fails.load(Relaxed)));
            if threads > 1 && (!has_worker.load(Relaxed) || fails.load(Relaxed)) {
                // On a busy machine the caller could do every task before a worker wakes.
                std::thread::sleep(std::time::Duration::from_micros(100));
            }
            (0..y.len()).for_each(|i| next[i] = 2.0 * (1.3 * y[i]).sin() + 0.3 * y[(i + 1) % y.len()].sin());
        });
        let mut solver = Solver::new(Map(lattice, 1.0), 3000, 8).unwrap();
        solver.set_threads(threads).unwrap();
        solver.start(0.0, &Vec::from_iter((0..3000).map(|i| f64::from(i).sin())), None).unwrap();
        solver.advance(20.0).unwrap();
        assert_eq!(has_worker.load(Relaxed), threads > 1);
        let exponents = solver.exponents().unwrap();
        fails.store(threads > 1, Relaxed);
        assert_eq!(
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| solver.advance(22.0))).is_err(),
            threads > 1
        );
        exponents
    });
    assert_eq!(logs[0], logs[1]);
}
