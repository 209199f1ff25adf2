//! Without a Jacobian, a lattice is differenced by groups of variables. Its own Jacobian is the reference.

mod support;

use qrflow::ndarray::ArrayViewMut2;
use qrflow::{Field, FieldAndMatrix, Method, Pair, Solver, System};
use support::assert_close;

const N: usize = 70;

/// A ring of driven phases. Each also feels a distant one, with the strength `distant(t)`.
#[derive(Clone, Copy)]
struct Ring {
    distant: fn(f64) -> f64,
    reach: usize,
}

impl Ring {
    fn links(self, t: f64, i: usize) -> [(usize, f64); 3] {
        [((i + 1) % N, 2.0), ((i + N - 1) % N, -1.0), ((i + self.reach) % N, (self.distant)(t))]
    }

    fn field(self) -> impl FnMut(f64, &[f64], &mut [f64]) {
        move |t, y, dydt| {
            for (i, dydt) in dydt.iter_mut().enumerate() {
                *dydt = self.links(t, i).iter().map(|&(j, weight)| weight * (y[j] - y[i]).sin()).sum::<f64>() - y[i];
                *dydt += (5.0 * t + i as f64).cos();
            }
        }
    }

    fn with_jacobian(self) -> impl System {
        FieldAndMatrix(self.field(), move |t, y: &[f64], mut a: ArrayViewMut2<f64>| {
            a.fill(0.0);
            for i in 0..N {
                a[(i, i)] -= 1.0;
                for (j, weight) in self.links(t, i) {
                    a[(i, j)] += weight * (y[j] - y[i]).cos();
                    a[(i, i)] -= weight * (y[j] - y[i]).cos();
                }
            }
        })
    }
}

fn started<S: System>(system: S, p: usize, method: Method) -> Solver<S> {
    let mut solver = Solver::new(system, N, p).unwrap();
    solver.set_method(method, Pair::Dop853);
    solver.set_tolerance(1e-9, 1e-9).unwrap();
    solver.start(0.0, &std::array::from_fn::<_, N, _>(|i| ((i * i) as f64).sin()), None).unwrap();
    solver
}

/// Evaluations of f a stage, in a run that must agree with the Jacobian's.
fn calls_a_stage(ring: Ring, p: usize, method: Method) -> f64 {
    let (mut solver, mut reference) =
        (started(Field(ring.field()), p, method), started(ring.with_jacobian(), p, method));
    solver.advance(3.0).and_then(|()| reference.advance(3.0)).unwrap();
    assert_close(&solver.log_r().unwrap(), &reference.log_r().unwrap(), 1e-7, (p, method));
    let counts = solver.statistics().unwrap();
    counts.field_calls as f64 / (12 * (counts.steps + counts.rejections)) as f64
}

#[test]
fn a_lattice_costs_few_evaluations() {
    for (p, method) in [(N, Method::Discrete), (30, Method::Discrete), (30, Method::W)] {
        let calls = calls_a_stage(Ring { distant: |_| 0.0, reach: 9 }, p, method);
        assert!(calls < 18.0, "{calls} at p = {p}");
    }
}

#[test]
fn links_that_wake_between_calibrations_are_not_missed() {
    // Some of these reaches end in the group of a near link, and some in a group of their own.
    for reach in 2..9 {
        calls_a_stage(
            Ring { distant: |t| (1.0 - 16.0 * (t - 1.5) * (t - 1.5)).max(0.0).powi(8), reach },
            30,
            Method::Discrete,
        );
    }
}

#[test]
fn a_checkpoint_keeps_the_pattern_and_also_opens_with_a_jacobian() {
    let (ring, folder) = (Ring { distant: |t| (1.0 - t).max(0.0).powi(8), reach: 9 }, tempfile::tempdir().unwrap());
    let [mut solver, mut resumed] = [10, 30].map(|p| started(Field(ring.field()), p, Method::Discrete));
    let (path, mut exact) = (folder.path().join("run"), started(ring.with_jacobian(), 30, Method::Discrete));
    solver.add_columns(20, None).and_then(|()| solver.advance(1.5)).and_then(|()| solver.save(&path)).unwrap();
    resumed.load(&path).and_then(|()| exact.load(&path)).unwrap();
    solver.advance(3.0).and_then(|()| resumed.advance(3.0)).and_then(|()| exact.advance(3.0)).unwrap();
    assert_eq!(solver.log_r().unwrap(), resumed.log_r().unwrap());
    assert_eq!(solver.statistics().unwrap().field_calls, resumed.statistics().unwrap().field_calls);
    assert_close(&solver.log_r().unwrap(), &exact.log_r().unwrap(), 1e-7, "with a Jacobian");
}
