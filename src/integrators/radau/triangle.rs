//! The entries of a step's U above its diagonal, from U′ = ŨU.
//!
//! With μᵢ = Ũᵢᵢ, the product wU/Uᵢᵢ is constant in time for any solution w of the adjoint equation below.
//! So row i of diag(U)⁻¹U comes from a row w that solves the adjoint w′ = −w(Ũ − μᵢ), with wᵢ = 1: it is
//! w(0) less w(h) carried back by the later rows. Any w(h) will do, so a fast entry takes its slow
//! solution, and has no transient for the method to get wrong. The others end at 0.

use super::columns::Unknowns;
use crate::integrators::collocation::{WEIGHTS, across, damping, integrate, raw_error};

/// An entry is fast if h times its gap in rates stays this far from 0, beyond its own variation.
const FAST: f64 = 0.2;
const MOST_VARIATION: f64 = 10.0;
/// Collocation errs by gap⁵/7200, which at `FAST` leaves R eight digits. Below this tolerance, a gap that varies by less than
/// the next share is therefore fast sooner. At looser ones that would magnify the stages' errors.
const FINE_TOLERANCE: f64 = 5e-9;
const STEADY: f64 = 0.01;
const FAST_IF_STEADY: f64 = 0.02;

fn determinant([a, b, c]: [[f64; 3]; 3]) -> f64 {
    a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0]) + a[2] * (b[0] * c[1] - b[1] * c[0])
}

/// Cramer's rule.
fn solve(columns: [[f64; 3]; 3], right: [f64; 3]) -> [f64; 3] {
    let inverse = 1.0 / determinant(columns);
    [0, 1, 2].map(|k| inverse * determinant([0, 1, 2].map(|j| if j == k { right } else { columns[j] })))
}

/// One entry of w over the step.
struct Entry {
    /// At the stages, times their weights.
    weighted: [f64; 3],
    start: f64,
    end: f64,
}

/// Solves dw/dθ = −gaps · w − forcing, where `forcing` comes times the stages' weights.
fn adjoint_entry(gaps: [f64; 3], forcing: [f64; 3], tolerance: f64) -> Entry {
    let (least, most) = (gaps[0].min(gaps[1]).min(gaps[2]), gaps[0].max(gaps[1]).max(gaps[2]));
    let (gap, variation) = (least.max(-most), most - least);
    let is_steady = tolerance < FINE_TOLERANCE && variation < STEADY * gap;
    if gap < if is_steady { FAST_IF_STEADY } else { FAST + variation.min(MOST_VARIATION) } {
        let own = solve([0, 1, 2].map(|r| [0, 1, 2].map(|s| f64::from(r == s) - gaps[s] * WEIGHTS[r][s])), forcing);
        let weighted = [0, 1, 2].map(|s| (0..3).map(|r| WEIGHTS[r][s] * own[r]).sum());
        return Entry { weighted, start: own.iter().sum(), end: 0.0 };
    }
    // The slow solution is the quadratic a + bθ + cθ² that meets the equation at the three nodes.
    let nodes = WEIGHTS.map(|row| row.iter().sum::<f64>());
    let (linear, square) = (|s: usize| 1.0 + gaps[s] * nodes[s], |s: usize| (2.0 + gaps[s] * nodes[s]) * nodes[s]);
    let right = [0, 1, 2].map(|s| -forcing[s] / WEIGHTS[2][s]);
    let [a, b, c] = solve([gaps, [0, 1, 2].map(linear), [0, 1, 2].map(square)], right);
    Entry { weighted: [0, 1, 2].map(|s| WEIGHTS[2][s] * (a + nodes[s] * (b + nodes[s] * c))), start: a, end: a + b + c }
}

/// Writes the unit triangle, p × p and packed. `adjoints` is scratch for p entries.
pub fn unit_triangle(
    unknowns: &Unknowns,
    n: usize,
    [h, tolerance]: [f64; 2],
    adjoints: &mut [[f64; 3]],
    unit: &mut [f64],
) {
    let (p, entry) = (adjoints.len(), |i: usize, j: usize| across(&unknowns.b, n * n, i + j * n));
    unit.fill(0.0);
    for i in (0..p).rev() {
        (adjoints[i], unit[i + i * p]) = (WEIGHTS[2], 1.0);
        for j in i + 1..p {
            let forcing = [0, 1, 2].map(|s| h * (i..j).map(|k| entry(k, j)[s] * adjoints[k][s]).sum::<f64>());
            let w = adjoint_entry([0, 1, 2].map(|s| h * (entry(j, j)[s] - entry(i, i)[s])), forcing, tolerance);
            let carried = w.end * (unknowns.logs[j][2] - unknowns.logs[i][2]).exp();
            adjoints[j] = w.weighted;
            unit[i + j * p] += w.start;
            (j..p).for_each(|k| unit[i + k * p] -= carried * unit[j + k * p]);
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
