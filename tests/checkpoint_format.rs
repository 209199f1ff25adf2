//! Files of every released format must open, and no file may harm the reader.

mod support;

use qrflow::ndarray::{Array2, ArrayViewMut2, array};
use qrflow::{CheckpointFault, Error, External, Field, FieldAndMatrix, Map, Method, Pair, Solver, System};
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use std::path::{Path, PathBuf};
use support::{assert_close, lorenz, lorenz_jacobian};

/// Lorenz from (1, 1, 1) and I, saved at t = 0.25 by `write_fixtures`. Never replace these.
const FIXTURES: [(&str, Method, Pair); 6] = [
    ("v1-cos-sin", Method::CosSin, Pair::Dop853),
    ("v1-w", Method::W, Pair::Dop853),
    ("v1-discrete", Method::Discrete, Pair::Dop853),
    ("v2-theta", Method::Theta, Pair::Dp5),
    ("v2-radau", Method::Projected, Pair::Radau),
    ("v2-auto", Method::Auto, Pair::Auto),
];

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/{name}.checkpoint"))
}

fn by_matrix() -> Solver<impl System> {
    Solver::new(FieldAndMatrix(lorenz, lorenz_jacobian), 3, 3).unwrap()
}

#[test]
#[ignore = "run once for each new format, under new names"]
fn write_fixtures() {
    for (name, method, pair) in FIXTURES.into_iter().filter(|(name, ..)| !fixture(name).exists()) {
        let mut solver = Solver::new(Field(lorenz), 3, 3).unwrap();
        solver.set_method(method, pair);
        solver.set_tolerance(1e-9, 1e-9).unwrap();
        solver.set_track_r(true);
        solver.set_state_tolerances(Some(&[1e-9, 2e-9, 3e-9])).unwrap();
        solver.start(0.0, &[1.0; 3], Some(Array2::eye(3).view())).unwrap();
        solver.advance(0.25).unwrap();
        solver.save(fixture(name)).unwrap();
    }
    if !fixture("v2-map").exists() {
        let mut solver = cat_map();
        solver.start(0.0, &[0.1, 0.2], None).unwrap();
        solver.advance(20.0).and_then(|()| solver.reset_averages()).and_then(|()| solver.advance(25.0)).unwrap();
        solver.save(fixture("v2-map")).unwrap();
    }
    if !fixture("v2-push").exists() {
        let mut solver = Solver::new(External, 2, 2).unwrap();
        solver.start_external(0.0, Array2::eye(2).view_mut(), false).unwrap();
        solver.push(1.0, array![[2.0, 1.0], [0.0, 0.5]].view_mut(), None).unwrap();
        solver.save(fixture("v2-push")).unwrap();
    }
    if !fixture("v2-lattice").exists() {
        let mut solver = started_lattice(Field(lattice), Method::Discrete);
        solver.advance(0.25).and_then(|()| solver.save(fixture("v2-lattice"))).unwrap();
    }
    if !fixture("v2-loose").exists() {
        let mut solver = started_lattice(FieldAndMatrix(lattice, lattice_jacobian), Method::Discrete);
        (0..LOOSE_STEP).try_for_each(|_| solver.step(1.0)).and_then(|()| solver.save(fixture("v2-loose"))).unwrap();
    }
}

/// Lorenz-96 of this size has a pattern of sparsity to save, and leaves its columns unfactored after this step.
const SITES: usize = 64;
const LOOSE_STEP: u32 = 9;

fn neighbours(i: usize) -> [usize; 3] {
    [1, SITES - 1, SITES - 2].map(|offset| (i + offset) % SITES)
}

fn lattice(_: f64, y: &[f64], dydt: &mut [f64]) {
    for (i, dydt) in dydt.iter_mut().enumerate() {
        let [next, back, far] = neighbours(i);
        *dydt = (y[next] - y[far]) * y[back] - y[i] + 8.0;
    }
}

fn lattice_jacobian(_: f64, y: &[f64], mut a: ArrayViewMut2<f64>) {
    for i in 0..SITES {
        let [next, back, far] = neighbours(i);
        (a[(i, next)], a[(i, far)], a[(i, back)], a[(i, i)]) = (y[back], -y[back], y[next] - y[far], -1.0);
    }
}

fn started_lattice<S: System>(system: S, method: Method) -> Solver<S> {
    let mut solver = Solver::new(system, SITES, SITES).unwrap();
    let y: [f64; SITES] = std::array::from_fn(|i| 4.0 * ((i * i) as f64).sin());
    solver.set_method(method, Pair::Dop853);
    solver.set_tolerance(1e-9, 1e-9).and_then(|()| solver.start(0.0, &y, Some(Array2::eye(SITES).view()))).unwrap();
    solver
}

#[test]
fn files_of_many_columns_resume_to_the_answer_of_a_chart() {
    fn at_the_end(mut solver: Solver<impl System>, name: Option<&str>) -> Vec<f64> {
        name.into_iter().try_for_each(|name| solver.load(fixture(name))).and_then(|()| solver.advance(1.0)).unwrap();
        solver.log_r().unwrap().into_iter().chain(solver.q().unwrap().iter().copied()).collect()
    }
    let with_jacobian = || started_lattice(FieldAndMatrix(lattice, lattice_jacobian), Method::W);
    let wanted = at_the_end(with_jacobian(), None);
    for name in ["v1-lattice", "v2-lattice", "v2-loose"] {
        let by_differences = at_the_end(started_lattice(Field(lattice), Method::W), Some(name));
        for found in [by_differences, at_the_end(with_jacobian(), Some(name))] {
            assert_close(&found, &wanted, 1e-7, name);
        }
    }
}

fn cat_map() -> Solver<impl System> {
    let cat =
        |_: f64, y: &[f64], next: &mut [f64]| next.copy_from_slice(&[(2.0 * y[0] + y[1]) % 1.0, (y[0] + y[1]) % 1.0]);
    Solver::new(Map(Field(cat), 0.5), 2, 2).unwrap()
}

#[test]
fn files_of_a_map_and_of_a_push_resume_to_the_exact_answer() {
    let mut map = cat_map();
    map.load(fixture("v2-map")).unwrap();
    assert_eq!(map.time().unwrap(), 25.0);
    map.advance(30.0).unwrap();
    assert!((map.exponents().unwrap()[0] - 2.0 * ((3.0 + 5f64.sqrt()) / 2.0).ln()).abs() < 1e-8);
    let mut pushed = Solver::new(External, 2, 2).unwrap();
    pushed.load(fixture("v2-push")).unwrap();
    pushed.push(2.0, array![[8.0, 0.0], [0.0, 2.0]].view_mut(), None).unwrap();
    let exponents = pushed.exponents().unwrap();
    assert!((exponents[0] - 4f64.ln()).abs() < 1e-15 && exponents[1].abs() < 1e-15);
}

#[test]
fn files_of_flows_resume_to_the_reference_answer() {
    // From a run of LESNLS at tolerance 1e-12.
    let (state, exponents) =
        ([-9.3785700109266, -8.3570337884257, 29.3623253373682], [0.109747316439, -3.741495629784, -10.034918353322]);
    let first_row = [0.411304219138, 0.3535111744507, -0.8401539673523];
    for (name, method, pair) in FIXTURES {
        let mut solver = by_matrix();
        solver.load(fixture(name)).unwrap();
        assert_eq!(solver.time().unwrap(), 0.25);
        assert!(method == Method::Auto || solver.method().unwrap() == (method, pair));
        assert!(solver.statistics().unwrap().steps > 5);
        solver.advance(1.0).unwrap();
        solver.unit_triangle(Array2::zeros((3, 3)).view_mut()).unwrap();
        let found =
            [solver.state().unwrap().to_vec(), solver.exponents().unwrap(), solver.q().unwrap().row(0).to_vec()];
        assert_close(&found.concat(), &[state, exponents, first_row].concat(), 1e-7, name);
    }
}

/// Loads `bytes` under a correct checksum, so that the checks behind it are reached. A file that
/// is accepted must then be safe to read from, to run and to save. Returns whether it was.
fn survives(mut bytes: Vec<u8>, path: &Path) -> bool {
    let end = bytes.len().saturating_sub(4);
    let checksum = crc32fast::hash(&bytes[..end]).to_le_bytes();
    bytes.splice(end.., checksum);
    std::fs::write(path, bytes).unwrap();
    let mut solver = Solver::new(Field(lorenz), 3, 3).unwrap();
    solver.set_step_limit(4).unwrap();
    match solver.load(path) {
        Ok(()) => {}
        Err(Error::Checkpoint { fault, .. }) if !matches!(fault, CheckpointFault::Io(_)) => return false,
        Err(other) => panic!("{other}"),
    }
    let advanced = solver.advance(solver.time().unwrap() + 0.01).is_ok();
    assert!(
        solver
            .q()
            .unwrap()
            .iter()
            .chain(&solver.log_r().unwrap())
            .chain(solver.state().unwrap())
            .all(|x| x.is_finite())
    );
    assert!(!advanced || solver.exponents().unwrap_or_default().iter().all(|x| !x.is_nan()));
    assert!(solver.standard_errors().unwrap().iter().all(|&error| error >= 0.0));
    solver.save(path).unwrap();
    solver.load(path).unwrap();
    true
}

fn with_word(mut bytes: Vec<u8>, word: usize, value: u64) -> Vec<u8> {
    bytes[8 * word..][..8].copy_from_slice(&value.to_le_bytes());
    bytes
}

const HOSTILE: [f64; 9] = [0.0, -1.0, 5e-324, 1e-200, 1e200, f64::MAX, f64::MIN, f64::INFINITY, f64::NAN];

#[test]
fn any_word_may_hold_any_value() {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut accepted, mut refused) = (folder.path().join("mutant"), 0, 0);
    for (name, ..) in FIXTURES {
        let bytes = std::fs::read(fixture(name)).unwrap();
        for word in 0..bytes.len() / 8 {
            for value in HOSTILE.map(f64::to_bits).into_iter().chain([2, 255, 256, 1 << 61]) {
                *if survives(with_word(bytes.clone(), word, value), &path) { &mut accepted } else { &mut refused } += 1;
            }
        }
    }
    assert!(accepted > 500 && refused > 500);
}

/// QRFLOW_FUZZ_ROUNDS makes it longer.
#[test]
fn several_words_may_be_spoilt_at_once() {
    let rounds = std::env::var("QRFLOW_FUZZ_ROUNDS").map_or(3000, |rounds| rounds.parse().unwrap());
    let (folder, mut random, mut accepted) = (tempfile::tempdir().unwrap(), SplitMix64::seed_from_u64(8), 0);
    let files = FIXTURES.map(|(name, ..)| std::fs::read(fixture(name)).unwrap());
    let mut below = |bound: usize| random.next_u64() as usize % bound;
    for round in 0..rounds {
        let mut bytes = files[round % files.len()].clone();
        for _ in 0..=below(4) {
            // Most of the structure is near the front.
            let word = below(bytes.len() / 8).min(below(bytes.len() / 8));
            match below(8) {
                0 => bytes.truncate(8 * word + 12),
                1..4 => bytes[8 * word + below(8)] ^= 1 << below(8),
                _ => bytes = with_word(bytes, word, HOSTILE[below(HOSTILE.len())].to_bits()),
            }
        }
        accepted += usize::from(survives(bytes, &folder.path().join("mutant")));
    }
    assert!(accepted > rounds / 20);
}
