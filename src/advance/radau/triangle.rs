//! The entries of a step's U above its diagonal, from U′ = ŨU.
//!
//! Row i of diag(U)⁻¹U is row i of the step of x′ = (Ũ − μᵢ)x, in which the later columns decay. One
//! pass of that step's adjoint gives the whole row.

use super::collocation::{WEIGHTS, across, damping, integrate, raw_error};
use super::columns::Unknowns;

fn determinant([a, b, c]: [[f64; 3]; 3]) -> f64 {
    a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0]) + a[2] * (b[0] * c[1] - b[1] * c[0])
}

/// Cramer's rule.
fn solve(columns: [[f64; 3]; 3], right: [f64; 3]) -> [f64; 3] {
    let inverse = 1.0 / determinant(columns);
    [0, 1, 2].map(|k| inverse * determinant([0, 1, 2].map(|j| if j == k { right } else { columns[j] })))
}

/// Writes the unit triangle, p × p and packed. `adjoints` is scratch for p entries.
pub fn unit_triangle(unknowns: &Unknowns, n: usize, h: f64, adjoints: &mut [[f64; 3]], unit: &mut [f64]) {
    let (p, entry) = (adjoints.len(), |i: usize, j: usize| across(&unknowns.b, n * n, i + j * n));
    for i in 0..p {
        (adjoints[i], unit[i + i * p]) = (WEIGHTS[2].map(|weight| h * weight), 1.0);
        for j in i + 1..p {
            let right = [0, 1, 2].map(|s| (i..j).map(|k| entry(k, j)[s] * adjoints[k][s]).sum());
            let gaps = [0, 1, 2].map(|s| h * (entry(j, j)[s] - entry(i, i)[s]));
            let own = solve([0, 1, 2].map(|r| [0, 1, 2].map(|s| f64::from(r == s) - gaps[s] * WEIGHTS[r][s])), right);
            adjoints[j] = [0, 1, 2].map(|s| h * (0..3).map(|r| WEIGHTS[r][s] * own[r]).sum::<f64>());
            unit[i + j * p] = own.iter().sum();
        }
    }
}

/// The relative error with which the entries of Ũ above column `j` are integrated.
pub fn error_above(unknowns: &Unknowns, n: usize, h: f64, j: usize) -> f64 {
    let first = |i: usize, j: usize| unknowns.b[Unknowns::START * n * n + i + j * n];
    (0..j).fold(0.0, |worst, i| {
        let (z, damping) = (integrate(h, across(&unknowns.b, n * n, i + j * n)), damping(h, first(j, j) - first(i, i)));
        worst.max(raw_error(h, first(i, j), z).abs() * damping / (1.0 + z[2].abs() * damping))
    })
}
