//! The explicit methods that AUTO can choose. Accuracy or stability limits their steps, whichever is stricter.
//!
//! `make bench-prices` prints the coefficients of the prices, under the names that they have here.

use crate::integrators::candidate::{Candidate, Sample, density, fields, matrix_price};
use crate::method::{Method, Pair};
use crate::task::Task;
use qrflow_kernels::rk::{DOP853, RK38, Tableau};

/// The equation of Q is nonlinear, and a turn shows in it at twice its frequency. So its steps are shorter by this factor.
const CHART_REACH: f64 = 0.5;

/// Discrete QR must follow the growth and the decay of its columns, as well as their turning.
pub const DISCRETE: Candidate = Candidate {
    method: |task| (Method::Discrete, task.pair.resolve()),
    matches: |integrator| integrator.method == Method::Discrete && !integrator.is_implicit,
    suits: |_| true,
    price: |task| {
        let overhead = Overhead {
            constant: 276.8,
            columns: 0.0,
            columns_without_matrix: 70.5,
            entries: 14.7,
            orthogonalisation: 0.0,
        };
        price(task, overhead)
    },
    survey: None,
    calls: |task| calls(task, tableau(task)),
    density: |task, tolerance| density(tolerance, tableau(task).error_power),
    steps_needed: |task, sample, density| {
        let diagnosis = sample.diagnosis;
        if sample.taken_by.is_implicit && diagnosis.is_graded {
            // With unlike units Q and log R move far faster than X, whose rate A's eigenvalues bound.
            return density * (diagnosis.radius + sample.motion);
        }
        stable_steps(tableau(task), sample).max(density * (diagnosis.growth + sample.motion_or_turning()))
    },
    is_implicit: false,
    is_charted: false,
};

/// A chart follows only the turning of the columns.
pub const CHART: Candidate = Candidate {
    method: |task| (if task.n <= 2 { Method::Theta } else { Method::W }, task.pair.resolve()),
    matches: |integrator| integrator.is_charted && integrator.method != Method::Projected,
    suits: |_| true,
    price: |task| {
        let overhead = Overhead {
            constant: 397.3,
            columns: 0.0,
            columns_without_matrix: 483.4,
            entries: 28.6,
            orthogonalisation: 1.08,
        };
        price(task, overhead)
    },
    survey: None,
    calls: |task| calls(task, tableau(task)),
    density: |task, tolerance| density(tolerance, tableau(task).error_power) / CHART_REACH,
    steps_needed: |task, sample, density| {
        // A single angle follows a steady turn exactly.
        let change = if task.n == 2 { sample.motion } else { sample.motion_or_turning() };
        stable_steps(tableau(task), sample).max(density * change)
    },
    is_implicit: false,
    is_charted: true,
};

/// Projection with the 3/8 rule goes furthest for its cost where only stability limits the step.
pub const PROJECTION: Candidate = Candidate {
    method: |_| (Method::Projected, Pair::Rk38),
    matches: |integrator| integrator.is_charted && integrator.method == Method::Projected,
    suits: |task| task.pair == Pair::Auto,
    price: |task| {
        let overhead = Overhead {
            constant: 203.7,
            columns: 4.62,
            columns_without_matrix: 40.1,
            entries: 7.23,
            orthogonalisation: 0.418,
        };
        RK38.end() as f64 * stage_price(task) + overhead.of(task)
    },
    survey: None,
    calls: |task| calls(task, &RK38),
    density: |_, tolerance| density(tolerance, RK38.error_power) / CHART_REACH,
    steps_needed: |_, sample, density| stable_steps(&RK38, sample).max(density * sample.motion_or_turning()),
    is_implicit: false,
    is_charted: true,
};

fn tableau(task: Task) -> &'static Tableau {
    task.pair.resolve().tableau()
}

fn calls(task: Task, tableau: &Tableau) -> f64 {
    tableau.end() as f64 * (fields(task) + task.offers.calls_in_product(task.p))
}

/// The price of an attempt with the task's pair, for an overhead that was fitted with DOP853.
fn price(task: Task, overhead: Overhead) -> f64 {
    tableau(task).end() as f64 * (stage_price(task) + overhead.of(task) / DOP853.end() as f64)
}

/// The price of the callbacks and the product A·Q of one stage, which is the same for every method.
fn stage_price(task @ Task { n, p, offers, .. }: Task) -> f64 {
    let (product_entries, differenced_entries) = (0.311, 3.04);
    let entries = if offers.has_noisy_products() { differenced_entries } else { product_entries };
    if offers.matrix { matrix_price(task) } else { entries * n as f64 * p as f64 }
}

/// The coefficients of what an attempt costs beyond the price of its stages.
struct Overhead {
    constant: f64,
    columns: f64,
    /// The kernels for small n need a matrix, so a column costs this much more without one.
    columns_without_matrix: f64,
    entries: f64,
    orthogonalisation: f64,
}

impl Overhead {
    fn of(self, Task { n, p, offers, .. }: Task) -> f64 {
        let (n, p) = (n as f64, p as f64);
        let columns = self.columns + if offers.matrix { 0.0 } else { self.columns_without_matrix };
        self.constant + columns * p + self.entries * n * p + self.orthogonalisation * n * p * p
    }
}

/// The steps that keep hλ within the pair's region of stability.
fn stable_steps(tableau: &Tableau, sample: &Sample) -> f64 {
    sample.diagnosis.radius / tableau.stability_limit
}
