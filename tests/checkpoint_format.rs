//! Files of every released format must open, and no file may harm the reader.

mod support;

use qrflow::ndarray::{Array2, ArrayViewMut2, array};
use qrflow::{
    CheckpointFault, Direction, Error, Events, External, Field, FieldAndMatrix, Map, Method, Pair, Resets, Solver,
    System,
};
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use support::{assert_close, lorenz, lorenz_jacobian};

/// Lorenz from (1, 1, 1) and I, saved at t = 0.25 by `write_fixtures`. Never replace these.
const FIXTURES: [(&str, Method, Pair); 12] = [
    ("v1-cos-sin", Method::CosSin, Pair::Dop853),
    ("v1-w", Method::W, Pair::Dop853),
    ("v1-discrete", Method::Discrete, Pair::Dop853),
    ("v2-theta", Method::Theta, Pair::Dp5),
    ("v2-radau", Method::Projected, Pair::Radau),
    ("v2-auto", Method::Auto, Pair::Auto),
    ("v3-theta", Method::Theta, Pair::Dp5),
    ("v3-radau", Method::Projected, Pair::Radau),
    ("v3-sparse", Method::Discrete, Pair::SparseRadau),
    ("v3-auto", Method::Auto, Pair::Auto),
    ("v3-survey", Method::Auto, Pair::Auto),
    ("v3-origin", Method::Auto, Pair::Auto),
];

/// Takes a file to the end of its run and checks the answer, which it returns. The text names the case.
type Resume = fn(&Path, &str) -> Vec<f64>;

/// The files whose sections have tags.
const TAGGED: [(&str, Resume); 15] = [
    ("v3-theta", resume_lorenz),
    ("v3-radau", resume_lorenz),
    ("v3-sparse", resume_lorenz),
    ("v3-auto", resume_lorenz),
    ("v3-survey", resume_lorenz),
    ("v3-origin", resume_lorenz),
    ("v3-map", resume_map),
    ("v3-push", resume_push),
    ("v3-lattice", resume_lattice),
    ("v3-loose", resume_lattice),
    ("v3-events", resume_neuron),
    ("v3-modes", resume_thermostat),
    ("v3-caps", resume_uptake),
    ("v3-noisy", resume_noisy),
    ("v3-cycle", resume_map),
];

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/{name}.checkpoint"))
}

fn by_matrix() -> Solver<impl System> {
    Solver::new(FieldAndMatrix(lorenz, lorenz_jacobian), 3, 3).unwrap()
}

fn by_differences() -> Solver<impl System> {
    Solver::new(Field(lorenz), 3, 3).unwrap()
}

#[test]
#[ignore = "run once for each new format, under new names"]
fn write_fixtures() {
    for (name, method, pair) in FIXTURES.into_iter().filter(|(name, ..)| !fixture(name).exists()) {
        let mut solver = by_differences();
        solver.set_method(method, pair);
        solver.set_tolerance(1e-9, 1e-9).unwrap();
        solver.set_track_r(true);
        solver.set_state_tolerances(Some(&[1e-9, 2e-9, 3e-9])).unwrap();
        solver.start(0.0, &[1.0; 3], Some(Array2::eye(3).view())).unwrap();
        solver.advance(0.25).unwrap();
        solver.save(fixture(name)).unwrap();
    }
    for name in ["v3-map", "v3-cycle"].into_iter().filter(|name| !fixture(name).exists()) {
        let mut solver = cat_map();
        solver.start(0.0, &[0.1, 0.2], None).unwrap();
        solver.advance(20.0).and_then(|()| solver.reset_averages()).and_then(|()| solver.advance(25.0)).unwrap();
        solver.save(fixture(name)).unwrap();
    }
    if !fixture("v3-push").exists() {
        let mut solver = Solver::new(External, 2, 2).unwrap();
        solver.start_external(0.0, Array2::eye(2).view_mut(), false).unwrap();
        solver.push(1.0, array![[2.0, 1.0], [0.0, 0.5]].view_mut(), None).unwrap();
        solver.save(fixture("v3-push")).unwrap();
    }
    if !fixture("v3-lattice").exists() {
        let mut solver = started_lattice(Field(lattice), Method::Discrete);
        solver.advance(0.25).and_then(|()| solver.save(fixture("v3-lattice"))).unwrap();
    }
    if !fixture("v3-loose").exists() {
        let mut solver = started_lattice(FieldAndMatrix(lattice, lattice_jacobian), Method::Discrete);
        let is_loose = (0..30).any(|_| {
            solver.step(1.0).and_then(|()| solver.save(fixture("v3-loose"))).unwrap();
            has_unfactored_columns("v3-loose")
        });
        assert!(is_loose, "no step left its columns unfactored, so delete v3-loose");
    }
    if !fixture("v3-caps").exists() {
        let mut solver = uptake();
        solver.start(0.0, &[1.0], None).and_then(|()| solver.advance(100.0)).unwrap();
        solver.save(fixture("v3-caps")).unwrap();
    }
    if !fixture("v3-noisy").exists() {
        let mut solver = in_single();
        solver.start(0.0, &[1.0], None).and_then(|()| solver.advance(10.0)).unwrap();
        solver.save(fixture("v3-noisy")).unwrap();
    }
    if !fixture("v3-modes").exists() {
        let mut solver = thermostat();
        solver.set_modes(1).and_then(|()| solver.start(0.0, &[1.0, 1.0], None)).unwrap();
        solver.advance(1.0).and_then(|()| solver.save(fixture("v3-modes"))).unwrap();
    }
    if !fixture("v3-events").exists() {
        let mut solver = neuron();
        solver.set_tolerance(1e-10, 1e-10).unwrap();
        solver.start(0.0, &[0.5], Some(Array2::eye(1).view())).unwrap();
        while solver.statistics().unwrap().crossings < 2 && solver.time().unwrap() < 2.0 {
            solver.step(2.0).unwrap();
        }
        assert_eq!(solver.fired_events().count(), 1);
        solver.save(fixture("v3-events")).unwrap();
    }
}

/// Lorenz-96 of this size has a pattern of sparsity to save, and leaves its columns unfactored after some steps.
const SITES: usize = 64;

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

fn lattice_at_the_end(mut solver: Solver<impl System>, path: Option<&Path>) -> Vec<f64> {
    path.into_iter().try_for_each(|path| solver.load(path)).and_then(|()| solver.advance(1.0)).unwrap();
    solver.log_r().unwrap().into_iter().chain(solver.q().unwrap().iter().copied()).collect()
}

fn resume_lattice(path: &Path, case: &str) -> Vec<f64> {
    static BY_A_CHART: LazyLock<Vec<f64>> = LazyLock::new(|| {
        lattice_at_the_end(started_lattice(FieldAndMatrix(lattice, lattice_jacobian), Method::W), None)
    });
    let found = [
        lattice_at_the_end(started_lattice(Field(lattice), Method::W), Some(path)),
        lattice_at_the_end(started_lattice(FieldAndMatrix(lattice, lattice_jacobian), Method::W), Some(path)),
    ];
    found.iter().for_each(|found| assert_close(found, &BY_A_CHART, 1e-7, case));
    found.concat()
}

#[test]
fn files_of_many_columns_resume_to_the_answer_of_a_chart() {
    assert!(has_unfactored_columns("v3-loose"));
    for name in ["v1-lattice", "v2-lattice", "v2-loose", "v3-lattice", "v3-loose"] {
        resume_lattice(&fixture(name), name);
    }
}

fn cat_map() -> Solver<impl System> {
    let cat =
        |_: f64, y: &[f64], next: &mut [f64]| next.copy_from_slice(&[(2.0 * y[0] + y[1]) % 1.0, (y[0] + y[1]) % 1.0]);
    Solver::new(Map(Field(cat), 0.5), 2, 2).unwrap()
}

fn resume_map(path: &Path, case: &str) -> Vec<f64> {
    let mut map = cat_map();
    map.load(path).expect(case);
    assert_eq!(map.time().unwrap(), 25.0, "{case}");
    map.advance(30.0).expect(case);
    let exponents = map.exponents().unwrap();
    assert_close(&exponents[..1], &[2.0 * ((3.0 + 5f64.sqrt()) / 2.0).ln()], 1e-8, case);
    exponents
}

fn resume_push(path: &Path, case: &str) -> Vec<f64> {
    let mut pushed = Solver::new(External, 2, 2).unwrap();
    pushed.load(path).expect(case);
    pushed.push(2.0, array![[8.0, 0.0], [0.0, 2.0]].view_mut(), None).expect(case);
    let exponents = pushed.exponents().unwrap();
    assert_close(&exponents, &[4f64.ln(), 0.0], 1e-15, case);
    exponents
}

#[test]
fn files_of_a_map_and_of_a_push_resume_to_the_exact_answer() {
    for (map, push) in [("v2-map", "v2-push"), ("v3-map", "v3-push")] {
        resume_map(&fixture(map), map);
        resume_push(&fixture(push), push);
    }
}

/// A map that falls from 1 to its fixed point 1e-12, where it bends and has the slope 1/4. Its file is of step 100.
fn uptake() -> Solver<impl System> {
    let next = Field(|_: f64, y: &[f64], next: &mut [f64]| next[0] = 0.5 * y[0] + 1e-24 / (1e-12 + y[0]));
    Solver::new(Map(next, 1.0), 1, 1).unwrap()
}

/// Without its caps, the run is right again from the next calibration on.
fn resume_uptake(path: &Path, case: &str) -> Vec<f64> {
    let mut solver = uptake();
    solver.load(path).and_then(|()| solver.advance(130.0)).and_then(|()| solver.reset_averages()).expect(case);
    solver.advance(140.0).expect(case);
    assert_close(&solver.exponents().unwrap(), &[0.25f64.ln()], 1e-7, case);
    solver.log_r().unwrap()
}

#[test]
fn a_file_keeps_the_increment_of_a_fallen_variable() {
    let mut solver = uptake();
    solver
        .load(fixture("v3-caps"))
        .and_then(|()| solver.reset_averages())
        .and_then(|()| solver.advance(101.0))
        .unwrap();
    assert_close(&solver.exponents().unwrap(), &[0.25f64.ln()], 1e-7, "the first step");
}

fn in_single() -> Solver<impl System> {
    Solver::new(Field(|t: f64, y: &[f64], dydt: &mut [f64]| dydt[0] = f64::from((t.cos() - y[0]) as f32)), 1, 1)
        .unwrap()
}

fn resume_noisy(path: &Path, case: &str) -> Vec<f64> {
    let mut solver = in_single();
    solver.load(path).and_then(|()| solver.advance(20.0)).expect(case);
    assert_close(&solver.exponents().unwrap(), &[-1.0], 1e-4, case);
    solver.log_r().unwrap()
}

/// A leaky integrate-and-fire neuron. From 0.5 it fires at ln 2, and then every ln 3. Its file is of the second firing.
fn neuron() -> Solver<impl System> {
    let leak = Field(|_: f64, v: &[f64], dvdt: &mut [f64]| dvdt[0] = 1.5 - v[0]);
    let threshold = Events(leak, [Direction::Rising], |_: f64, v: &[f64], g: &mut [f64]| g[0] = v[0] - 1.0);
    Solver::new(Resets(threshold, |_: usize, _: f64, _: &[f64], after: &mut [f64]| after[0] = 0.0), 1, 1).unwrap()
}

fn resume_neuron(path: &Path, case: &str) -> Vec<f64> {
    let mut solver = neuron();
    solver.load(path).and_then(|()| solver.advance(5.0)).expect(case);
    assert_eq!(solver.statistics().unwrap().crossings, 4, "{case}");
    // The tangent is v′, which starts at 1, decays at the rate 1, and is tripled by each reset.
    let slope = 81.0 * f64::exp(-5.0);
    let found = vec![solver.state().unwrap()[0], solver.log_r().unwrap()[0]];
    assert_close(&found, &[1.5 - slope, slope.ln()], 1e-7, case);
    found
}

/// It heats from 1 to 2 and cools back, in ln 2 each. Its file has a mode, which is off.
fn thermostat() -> Solver<impl System> {
    let room = Field(|_: f64, y: &[f64], dydt: &mut [f64]| dydt[0] = 3.0 * y[1] - y[0]);
    let limit = |_: f64, y: &[f64], g: &mut [f64]| g[0] = if y[1] == 1.0 { y[0] - 2.0 } else { 1.0 - y[0] };
    let switch = |_: usize, _: f64, y: &[f64], after: &mut [f64]| after[1] = 1.0 - y[1];
    Solver::new(Resets(Events(room, [Direction::Rising], limit), switch), 2, 1).unwrap()
}

fn resume_thermostat(path: &Path, case: &str) -> Vec<f64> {
    let mut solver = thermostat();
    solver.load(path).and_then(|()| solver.advance(f64::ln(16.0 * 4.0 / 3.0))).expect(case);
    assert_close(solver.state().unwrap(), &[1.5, 1.0], 1e-6, case);
    solver.state().unwrap().to_vec()
}

#[test]
fn a_file_with_events_resumes_to_the_exact_answer() {
    let mut solver = neuron();
    solver.load(fixture("v3-events")).unwrap();
    assert_close(&[solver.time().unwrap()], &[6f64.ln()], 1e-7, "the second firing");
    assert!(matches!(solver.fired_events().next(), Some((0, Direction::Rising))));
    resume_neuron(&fixture("v3-events"), "v3-events");
}

fn lorenz_at_the_end(mut solver: Solver<impl System>, path: &Path, case: &str) -> Vec<f64> {
    // From a run of LESNLS at tolerance 1e-12.
    let (state, exponents) =
        ([-9.3785700109266, -8.3570337884257, 29.3623253373682], [0.109747316439, -3.741495629784, -10.034918353322]);
    let first_row = [0.411304219138, 0.3535111744507, -0.8401539673523];
    solver.load(path).and_then(|()| solver.advance(1.0)).expect(case);
    solver.unit_triangle(Array2::zeros((3, 3)).view_mut()).expect(case);
    let found = [solver.state().unwrap().to_vec(), solver.exponents().unwrap(), solver.q().unwrap().row(0).to_vec()];
    assert_close(&found.concat(), &[state, exponents, first_row].concat(), 1e-7, case);
    found.concat()
}

/// Only a system without a Jacobian reads the sections of the differences.
fn resume_lorenz(path: &Path, case: &str) -> Vec<f64> {
    [lorenz_at_the_end(by_matrix(), path, case), lorenz_at_the_end(by_differences(), path, case)].concat()
}

#[test]
fn files_of_flows_resume_to_the_reference_answer() {
    for (name, method, pair) in FIXTURES {
        let mut solver = by_matrix();
        solver.load(fixture(name)).unwrap();
        assert_eq!(solver.time().unwrap(), 0.25);
        assert!(method == Method::Auto || solver.method().unwrap() == (method, pair));
        assert!(solver.statistics().unwrap().steps > 5);
        resume_lorenz(&fixture(name), name);
    }
}

fn word_at(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(bytes[at..at + 8].try_into().unwrap())
}

/// The tag of each section in a file of version 3, and its place, with the tag and the length.
fn sections(bytes: &[u8]) -> Vec<(String, Range<usize>)> {
    // The file does not say where its fixed words end, but in the fixtures this section comes first.
    let mut at = 8 * bytes.chunks_exact(8).position(|word| word == b"step   1").unwrap();
    let mut found = Vec::new();
    while at != bytes.len() - 4 {
        let end = at + 16 + 8 * word_at(bytes, at + 8) as usize;
        found.push((String::from_utf8(bytes[at..at + 8].to_vec()).unwrap(), at..end));
        at = end;
    }
    found
}

fn has_unfactored_columns(name: &str) -> bool {
    let bytes = std::fs::read(fixture(name)).unwrap();
    sections(&bytes).into_iter().any(|(tag, place)| tag == "defer  1" && word_at(&bytes, place.start + 16) > 0)
}

fn write_with_correct_checksum(path: &Path, mut bytes: Vec<u8>) {
    let end = bytes.len().saturating_sub(4);
    let checksum = crc32fast::hash(&bytes[..end]).to_le_bytes();
    bytes.splice(end.., checksum);
    std::fs::write(path, bytes).unwrap();
}

#[test]
fn an_unknown_section_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("longer");
    let empty = [*b"future 1", 0u64.to_le_bytes()].concat();
    // A later revision of a known section, whose words look like that section and would be refused as it.
    let revised = [*b"step   9", 3u64.to_le_bytes(), *b"step   1", 1u64.to_le_bytes(), [0xff; 8]].concat();
    for (name, resume) in TAGGED {
        let (bytes, wanted) = (std::fs::read(fixture(name)).unwrap(), resume(&fixture(name), name));
        let places = sections(&bytes);
        for at in [places[0].1.start, places[0].1.end, bytes.len() - 4] {
            for section in [&empty, &revised] {
                write_with_correct_checksum(&path, [&bytes[..at], &section[..], &bytes[at..]].concat());
                let case = format!("{name} with {} more bytes at {at}", section.len());
                assert!(resume(&path, &case) == wanted, "{case}");
            }
        }
    }
}

#[test]
fn any_section_may_be_missing() {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut tags) = (folder.path().join("shorter"), BTreeSet::new());
    for (name, resume) in TAGGED {
        let bytes = std::fs::read(fixture(name)).unwrap();
        let mut places = sections(&bytes);
        tags.extend(places.iter().map(|(tag, _)| tag.clone()));
        let all = places[0].1.start..bytes.len() - 4;
        places.push(("any section".to_string(), all));
        for (tag, place) in places {
            write_with_correct_checksum(&path, [&bytes[..place.start], &bytes[place.end..]].concat());
            resume(&path, &format!("{name} without {tag}"));
        }
    }
    assert_eq!(tags.len(), 28, "the fixtures must have every section of docs/checkpoints.md: {tags:?}");
}

/// Loads `bytes` under a correct checksum, so that the checks behind it are reached. A file that
/// is accepted must then be safe to read from, to run and to save. Returns whether it was.
fn survives(name: &str, bytes: Vec<u8>, path: &Path) -> bool {
    write_with_correct_checksum(path, bytes);
    if name == "v3-events" { survives_in(neuron(), path) } else { survives_in(by_differences(), path) }
}

/// The files that are small enough to spoil word by word.
fn small_files() -> Vec<(&'static str, Vec<u8>)> {
    let names = FIXTURES.into_iter().map(|(name, ..)| name).chain(["v3-events"]);
    names.map(|name| (name, std::fs::read(fixture(name)).unwrap())).collect()
}

fn survives_in(mut solver: Solver<impl System>, path: &Path) -> bool {
    solver.set_step_limit(4).unwrap();
    match solver.load(path) {
        Ok(()) => {}
        Err(Error::Checkpoint { fault, .. }) if !matches!(fault, CheckpointFault::Io(_)) => return false,
        Err(other) => panic!("{other}"),
    }
    let advanced = solver.advance(solver.time().unwrap() + 0.01).is_ok();
    assert!(solver.q().unwrap().iter().chain(solver.state().unwrap()).all(|x| x.is_finite()));
    // A reset may have annihilated a column of a flow.
    assert!(solver.log_r().unwrap().iter().all(|&log_r| log_r < f64::INFINITY));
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
    for (name, bytes) in small_files() {
        for word in 0..bytes.len() / 8 {
            for value in HOSTILE.map(f64::to_bits).into_iter().chain([2, 255, 256, 1 << 61]) {
                let mutant = with_word(bytes.clone(), word, value);
                *if survives(name, mutant, &path) { &mut accepted } else { &mut refused } += 1;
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
    let files = small_files();
    let mut below = |bound: usize| random.next_u64() as usize % bound;
    for round in 0..rounds {
        let (name, mut bytes) = files[round % files.len()].clone();
        for _ in 0..=below(4) {
            // Most of the structure is near the front, or in the sections at the end.
            let words = bytes.len() / 8;
            let depth = below(words).min(below(words));
            let word = if below(2) == 0 { depth } else { words - 1 - depth };
            match below(8) {
                0 => bytes.truncate(8 * word + 12),
                1..4 => bytes[8 * word + below(8)] ^= 1 << below(8),
                _ => bytes = with_word(bytes, word, HOSTILE[below(HOSTILE.len())].to_bits()),
            }
        }
        accepted += usize::from(survives(name, bytes, &folder.path().join("mutant")));
    }
    assert!(accepted > rounds / 20);
}
