//! Butcher's order conditions, over all rooted trees, for every set of weights of every pair.

use qrflow_kernels::rk::{DOP853, DP5, RK38, RKF45, Row, Tableau};

/// A tree by its order, its density γ, and its elementary weight at each slope.
#[derive(Clone)]
struct Tree {
    order: u32,
    density: f64,
    weights: Vec<f64>,
}

/// Every tree arises, some more than once, by grafting one smaller tree on the root of another.
fn trees(tableau: &Tableau, highest: u32) -> Vec<Tree> {
    let mut trees = vec![Tree { order: 1, density: 1.0, weights: vec![1.0; tableau.end() + 1] }];
    for order in 2..=highest {
        let smaller = trees.clone();
        for root in &smaller {
            for branch in smaller.iter().filter(|branch| branch.order + root.order == order) {
                let grafted = tableau.stages.iter().map(|(_, row)| row.apply(|slope| branch.weights[slope]));
                let weights = std::iter::once(0.0).chain(grafted).zip(&root.weights).map(|(a, b)| a * b).collect();
                let density = root.density / f64::from(root.order) * branch.density * f64::from(order);
                trees.push(Tree { order, density, weights });
            }
        }
    }
    trees
}

/// The order of a row as weights that reach the fraction `theta` of a step.
fn order_of(tableau: &Tableau, row: &Row, theta: f64) -> u32 {
    let defect = |tree: &Tree| row.apply(|slope| tree.weights[slope]) - theta.powi(tree.order as i32) / tree.density;
    let trees = trees(tableau, 9);
    assert!(trees.iter().all(|tree| defect(tree).is_finite()));
    trees.iter().find(|tree| defect(tree).abs() > 1e-13).expect("no pair has order 9").order - 1
}

#[test]
fn results_estimates_and_interpolants_have_their_orders() {
    for (tableau, orders) in [(&RK38, [4, 3, 3]), (&DP5, [5, 4, 4]), (&RKF45, [5, 4, 4]), (&DOP853, [8, 5, 6])] {
        assert_eq!(order_of(tableau, tableau.weights(), 1.0), orders[0]);
        assert_eq!(order_of(tableau, &Row::difference(tableau.weights(), &tableau.error), 1.0), orders[1]);
        for theta in [0.3, 0.5, 0.8] {
            assert_eq!(order_of(tableau, &tableau.interpolation(theta), theta), orders[2]);
        }
        assert_eq!(tableau.interpolation(1.0).dense(), tableau.weights().dense());
        for (node, row) in tableau.stages {
            assert!((row.apply(|_| 1.0) - node).abs() < 1e-14);
        }
    }
    assert_eq!(order_of(&DOP853, &Row::difference(DOP853.weights(), &DOP853.crude_error.unwrap()), 1.0), 3);
}

#[test]
fn stability_limits_are_where_the_amplification_reaches_one() {
    for tableau in [&RK38, &DP5, &RKF45, &DOP853] {
        let amplification = |z: f64| {
            let mut stages = vec![1.0];
            for (_, row) in tableau.stages {
                stages.push(1.0 + z * row.apply(|slope| stages[slope]));
            }
            stages[tableau.end()].abs()
        };
        assert!(amplification(-tableau.stability_limit) < 1.0 && amplification(-tableau.stability_limit - 0.02) > 1.0);
    }
}
