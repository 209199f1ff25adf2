//! Random shapes, systems and starts, against a Taylor series for X itself followed by Gram-Schmidt.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use qrflow::ndarray::{Array2, ArrayView2, ArrayViewMut2};
use qrflow::{Bound, Matrix, Method, Pair, Products, Solver, System, kaplan_yorke_dimension, positive_sum};
use std::ffi::c_int;

/// X′ = (A₀ + tA₁)X from t = 0.
#[derive(Clone, Debug)]
struct Case {
    a: [Array2<f64>; 2],
    x0: Array2<f64>,
    tend: f64,
}

fn matrix(rows: usize, columns: usize, size: f64) -> impl Strategy<Value = Array2<f64>> {
    vec(-size..size, rows * columns).prop_map(move |entries| Array2::from_shape_vec((rows, columns), entries).unwrap())
}

fn cases() -> impl Strategy<Value = Case> {
    prop_oneof![1..10usize, 1..40usize].prop_flat_map(|n| (Just(n), 1..=n)).prop_flat_map(|(n, p)| {
        let size = 2.0 / (n as f64).sqrt();
        (matrix(n, n, size), matrix(n, n, size), matrix(n, p, 1.0), -1.2..1.2).prop_map(|(a0, a1, x0, tend)| Case {
            a: [a0, a1],
            x0,
            tend,
        })
    })
}

impl Case {
    fn coefficient(&self, t: f64) -> Array2<f64> {
        &self.a[0] + &self.a[1] * t
    }

    /// Q and log R. The series has (k + 1)Xₖ₊₁ = A₀Xₖ + A₁Xₖ₋₁.
    fn answer(&self) -> (Array2<f64>, Vec<f64>) {
        let (mut before, mut term, mut x) = (&self.x0 * 0.0, self.x0.clone(), self.x0.clone());
        for k in 1..80 {
            let next = (self.a[0].dot(&term) + self.a[1].dot(&before) * self.tend) * (self.tend / f64::from(k));
            x += &next;
            (before, term) = (term, next);
        }
        let mut log_r = Vec::new();
        for j in 0..x.ncols() {
            for i in (0..j).chain(0..j) {
                let earlier = x.column(i).to_owned();
                let overlap = earlier.dot(&x.column(j));
                x.column_mut(j).scaled_add(-overlap, &earlier);
            }
            let norm = x.column(j).dot(&x.column(j)).sqrt();
            x.column_mut(j).mapv_inplace(|entry| entry / norm);
            log_r.push(norm.ln());
        }
        (x, log_r)
    }

    fn assert_answer(&self, q: ArrayView2<f64>, log_r: &[f64]) {
        let (exact_q, exact_log_r) = self.answer();
        for (found, exact) in q.iter().zip(&exact_q).chain(log_r.iter().zip(&exact_log_r)) {
            assert!((found - exact).abs() < 1e-7, "{found} against {exact}");
        }
        assert!((q.t().dot(&q) - Array2::<f64>::eye(q.ncols())).iter().all(|defect| defect.abs() < 1e-14));
    }

    fn assert_solved(&self, system: impl System, method: Method, pair: Pair) {
        let mut solver = Solver::new(system, self.x0.nrows(), self.x0.ncols()).unwrap();
        solver.set_method(method, pair);
        solver.set_tolerance(1e-10, 1e-10).unwrap();
        solver.start(0.0, &[], Some(self.x0.view())).unwrap();
        solver.advance(self.tend).unwrap();
        self.assert_answer(solver.q().unwrap().view(), &solver.log_r().unwrap());
    }
}

type Geta = unsafe extern "C" fn(&c_int, &f64, *mut f64, *mut c_int, &Case);
type Code = unsafe extern "C" fn(
    Geta,
    &c_int,
    &c_int,
    &mut f64,
    &f64,
    *mut f64,
    &c_int,
    *mut f64,
    &mut f64,
    &f64,
    *mut c_int,
    *mut c_int,
    &Case,
    &mut c_int,
);

/// The codes as a C program sees them, with the case in place of REARR.
macro_rules! codes {
    ($($name:ident)*) => {{
        #[expect(improper_ctypes, reason = "REARR is only handed back to GETA")]
        unsafe extern "C" {$(
            fn $name(geta: Geta, n: &c_int, p: &c_int, t: &mut f64, tend: &f64, q: *mut f64, ldq: &c_int, rlog: *mut f64,
                h: &mut f64, tol: &f64, istat: *mut c_int, inarr: *mut c_int, case: &Case, info: &mut c_int);
        )*}
        [$($name as Code),*]
    }};
}

unsafe extern "C" fn geta(n: &c_int, t: &f64, a: *mut f64, _: *mut c_int, case: &Case) {
    // SAFETY: `a` is n × n. Read by rows, it is the transpose.
    unsafe { ArrayViewMut2::from_shape_ptr((*n as usize, *n as usize), a) }.assign(&case.coefficient(*t).t());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(2026), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_classic_codes_find_q_and_log_r(case in cases(), number in 0..17usize) {
        let codes = codes!(urk38 vrk38 wrk38 trk38 udp5 vdp5 wdp5 tdp5 vurk38 vvrk38 vwrk38 vtrk38 vudp5 vvdp5 vwdp5 vtdp5 prk45);
        let (n, p) = (case.x0.nrows() as c_int, case.x0.ncols() as c_int);
        let mut q = case.x0.t().as_standard_layout().into_owned();
        let (mut rlog, mut istat, mut info) = (vec![0.0; q.nrows()], vec![0; 4 + q.nrows()], -99);
        // SAFETY: the arrays have the documented sizes.
        unsafe {
            codes[number](geta, &n, &p, &mut 0.0, &case.tend, q.as_mut_ptr(), &n, rlog.as_mut_ptr(), &mut 0.002, &1e-10,
                istat.as_mut_ptr(), std::ptr::null_mut(), &case, &mut info);
        }
        assert_eq!(info, 0);
        case.assert_answer(q.t(), &rlog);
    }

    #[test]
    fn the_solver_finds_them_by_a_matrix_and_by_products(case in cases(), method in 0..7usize, pair in 0..4usize) {
        let method = [Method::Theta, Method::CosSin, Method::U, Method::V, Method::W, Method::Projected, Method::Discrete][method];
        let pair = [Pair::Rk38, Pair::Dp5, Pair::Rkf45, Pair::Dop853][pair];
        case.assert_solved(Matrix(|t, mut a| a.assign(&case.coefficient(t))), method, pair);
        case.assert_solved(Products(|t, x, mut ax| ax.assign(&case.coefficient(t).dot(&x))), method, pair);
    }

    #[test]
    fn radau_finds_them_too(case in cases().prop_filter("Radau is for small systems", |case| case.x0.nrows() < 14)) {
        case.assert_solved(Matrix(|t, mut a| a.assign(&case.coefficient(t))), Method::Projected, Pair::Radau);
    }

    #[test]
    fn derived_quantities_follow_their_definitions(exponents in vec(-3.0..2.0f64, 1..9), hidden in 0..2usize) {
        let (p, mut sorted) = (exponents.len(), exponents.clone());
        sorted.sort_by(|a, b| b.total_cmp(a));
        let sum = |count: usize| sorted[..count].iter().sum::<f64>();
        let j = (0..=p).rfind(|&count| sum(count) >= 0.0).unwrap();
        match kaplan_yorke_dimension(&exponents, p + hidden) {
            Bound::Exact(found) if j < p => assert!((found - (j as f64 - sum(j) / sorted[j])).abs() < 1e-12),
            found => assert_eq!((j, found), (p, if hidden == 0 { Bound::Exact(p as f64) } else { Bound::AtLeast(p as f64) })),
        }
        assert_eq!(matches!(positive_sum(&exponents, p + hidden), Bound::Exact(_)), hidden == 0 || sorted[p - 1] < 0.0);
    }
}

#[test]
fn a_callers_own_loop_takes_any_layout() {
    let mut solver = Solver::new(qrflow::External, 3, 2).unwrap();
    let (mut x, mut r) = (Array2::zeros((3, 2)), Array2::zeros((2, 2)));
    solver.start_external(0.0, x.view_mut(), true).unwrap();
    let factor = qrflow::ndarray::array![[2.0, -1.0], [0.0, 0.25]];
    x = x.dot(&factor);
    solver.push(0.5, x.view_mut(), Some(r.view_mut())).unwrap();
    assert!((r - factor).iter().all(|gap| gap.abs() < 1e-14));
    assert!((solver.exponents().unwrap()[1] - 2.0 * 0.25f64.ln()).abs() < 1e-13);
    x.fill(1.0);
    assert!(matches!(solver.push(1.0, x.view_mut(), None), Err(qrflow::Error::Collapsed { column: 1, .. })));
}

#[test]
fn a_constant_matrix_has_its_eigenvectors_and_eigenvalues() {
    let a = qrflow::ndarray::array![[1.0, 2.0], [0.0, -1.0]];
    let mut solver = Solver::new(qrflow::Matrix(|_, mut out| out.assign(&a)), 2, 2).unwrap();
    solver.find_spectrum(&[], 0.0, 20.0).unwrap();
    let (mut vectors, mut errors, mut phases) = ([0.0; 4], [0.0; 2], [9.0; 2]);
    let sampling = qrflow::Sampling { count: 1, spacing: 1.0, tolerance: 1e-7, longest: 50.0 };
    let out = qrflow::Covariant { states: None, vectors: &mut vectors, growth: None, errors: &mut errors };
    solver.covariant_vectors(sampling, out).unwrap();
    assert!(vectors[1].abs() + (vectors[2] + vectors[3]).abs() < 1e-7, "{vectors:?}");
    solver.floquet(2.0, &mut errors, &mut phases, None).unwrap();
    assert!((errors[0] - 1.0).abs() + (errors[1] + 1.0).abs() < 1e-8 && phases == [0.0; 2]);
}
