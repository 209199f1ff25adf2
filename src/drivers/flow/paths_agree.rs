//! Every path and every instruction set must give the same run, but for rounding.

use super::Flow;
use crate::drivers::{Context, Driver};
use crate::frame::{Coordinates, factor, generic_column};
use crate::integrators::AnyIntegrator;
use crate::integrators::explicit::{Explicit, Plan, Route};
use crate::method::{Method, Pair};
use crate::model::{Capabilities, FieldAndMatrix, Kind, Matrix, Meter, Statements, System};
use crate::record::{Record, Settings, Statistics};
use crate::task::Task;
use ndarray::Array2;
use qrflow_kernels::simd::Isa;

const METHODS: [Method; 7] =
    [Method::Theta, Method::CosSin, Method::U, Method::V, Method::W, Method::Projected, Method::Discrete];

fn generic(n: usize, seed: usize) -> Array2<f64> {
    let mut entries = vec![0.0; n * n];
    generic_column(seed, &mut entries);
    Array2::from_shape_vec((n, n), entries).unwrap() * (3.0 / (n as f64).sqrt())
}

fn outcome(system: &mut impl System, (task, plan): (Task, Plan), settings: &Settings) -> (Vec<f64>, Statistics) {
    let (mut flow, mut record) = (
        Flow::with_integrator(task, AnyIntegrator::Explicit(Explicit::new(plan).unwrap())).unwrap(),
        Record::new(task.p, 0.0, settings, false).unwrap(),
    );
    flow.start(&vec![0.7; if task.offers.field { task.n } else { 0 }], &mut |isa, frame, q| {
        q.chunks_exact_mut(frame.ld).enumerate().for_each(|(j, column)| generic_column(j, &mut column[..frame.n]));
        factor(isa, None, frame, q, &mut vec![0.0; frame.p * frame.p]);
        Ok(())
    })
    .unwrap();
    let mut call = flow.begin(&mut record, settings, &system.model(Statements::NONE, &Meter::default()), 1.0).unwrap();
    flow.advance(
        &mut Context {
            system: system.model(Statements::NONE, &Meter::default()),
            settings,
            record: &mut record,
            is_last: true,
        },
        &mut call,
        u64::MAX,
    )
    .unwrap();
    let mut found: Vec<f64> = (0..task.p).map(|j| record.growth.log_r(j)).chain(flow.state().iter().copied()).collect();
    flow.read_q(&mut |columns| {
        columns.q.chunks_exact(columns.frame.ld).for_each(|column| found.extend(&column[..task.n]));
        Ok(())
    })
    .unwrap();
    (found, record.statistics)
}

fn assert_paths_agree(system: &mut impl System, (n, p): (usize, usize), pair: Pair, settings: &Settings, bound: f64) {
    for method in METHODS {
        let task = Task {
            n,
            p,
            parts: 1,
            origin: crate::task::Origin::Itself,
            offers: Capabilities::of(system),
            kind: Kind::Flow,
            events: 0,
            modes: 0,
            method,
            pair,
            resumes: None,
            needs_factors: false,
        };
        let chosen = Plan::new(task);
        let (expected, counts) = outcome(system, (task, chosen), settings);
        for isa in Isa::available() {
            for path in [Route::Small, Route::Columns, Route::Block] {
                if (path == Route::Small && n > 8)
                    || (path == Route::Columns && chosen.coordinates() == Coordinates::Entries)
                {
                    continue;
                }
                let plan = Plan { path, isa, ..chosen };
                let (found, found_counts) = outcome(system, (task, plan), settings);
                for (found, expected) in found.iter().zip(&expected) {
                    assert!((found - expected).abs() < bound, "{plan:?}: {found} against {expected}");
                }
                let tally = |counts: &Statistics| (counts.steps, counts.reimbeddings, counts.column_rejections.clone());
                assert_eq!(tally(&found_counts), tally(&counts), "{plan:?}");
            }
        }
    }
}

#[test]
fn with_fixed_steps_at_every_small_size_and_at_odd_ones() {
    let small = (1..=10).flat_map(|n| (1..=n).map(move |p| (n, p)));
    for (n, p) in small.chain([(13, 13), (17, 5), (23, 22), (25, 13), (33, 9), (47, 3), (67, 35), (73, 70), (137, 33)])
    {
        let (constant, varying) = (generic(n, 100), generic(n, 101));
        let mut system = Matrix(|t, mut a| a.assign(&(&constant + &varying * (2.0 * t).sin())));
        let settings = Settings { fixed_step: 0.04, ..Settings::default() };
        assert_paths_agree(&mut system, (n, p), Pair::Dp5, &settings, 1e-11);
    }
}

#[test]
fn with_variable_steps_on_a_sparse_nonlinear_system() {
    let unrolled = (2..=8).flat_map(|n| [(n, 1), (n, n)]);
    for (n, p) in unrolled.chain([(3, 2), (5, 3), (11, 6), (29, 17), (70, 4)]) {
        let mut system = FieldAndMatrix(
            |t, y, dydt| (0..n).for_each(|i| dydt[i] = 3.0 * (y[(i + 1) % n] + t + i as f64).sin() - y[i]),
            |t, y, mut a| {
                for i in 0..n {
                    a[[i, i]] = -1.0;
                    a[[i, (i + 1) % n]] = 3.0 * (y[(i + 1) % n] + t + i as f64).cos();
                }
            },
        );
        for pair in [Pair::Rk38, Pair::Dp5, Pair::Rkf45, Pair::Dop853] {
            // The first step is far too large, so that there are rejections to compare.
            let settings = Settings { rtol: 1e-6, atol: 1e-6, first_step: 0.3, ..Settings::default() };
            assert_paths_agree(&mut system, (n, p), pair, &settings, 1e-9);
        }
    }
}
