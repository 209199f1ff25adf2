//! The singular values of DU, for a diagonal D that may be far outside the range of doubles.
//!
//! One-sided Jacobi rotations make the rows orthogonal. That keeps the digits of every singular value, however the rows are
//! scaled (Demmel and Veselić, 1992). Each row is a unit vector and the log of its length.

use crate::numbers::largest;

/// A sweep removes 16 digits of overlap at the least, and doubles span 632.
const MOST_SWEEPS: usize = 60;

fn normalise(row: &mut [f64], log: &mut f64) {
    let size = largest(row);
    let length = size * row.iter().map(|entry| (entry / size).powi(2)).sum::<f64>().sqrt();
    if size > 0.0 {
        row.iter_mut().for_each(|entry| *entry /= length);
    }
    *log += if size > 0.0 { length.ln() } else { f64::NEG_INFINITY };
}

/// Replaces the `logs` of D by those of the singular values, in descending order. `rows` holds U by rows, and is overwritten.
pub fn log_singular_values(logs: &mut [f64], rows: &mut [f64]) {
    let p = logs.len();
    rows.chunks_exact_mut(p).zip(&mut *logs).for_each(|(row, log)| normalise(row, log));
    for _ in 0..MOST_SWEEPS {
        let mut has_turned = false;
        for (i, j) in (0..p).flat_map(|i| (i + 1..p).map(move |j| (i, j))) {
            let (i, j) = if logs[i] >= logs[j] { (i, j) } else { (j, i) };
            let [long, short] =
                rows.get_disjoint_mut([i * p..(i + 1) * p, j * p..(j + 1) * p]).expect("the rows differ");
            let overlap: f64 = long.iter().zip(&*short).map(|(a, b)| a * b).sum();
            if overlap.abs() <= p as f64 * f64::EPSILON || logs[j] == f64::NEG_INFINITY {
                continue;
            }
            // The tangent of the angle is `share` times the ratio of the lengths, which may underflow.
            let square = (2.0 * (logs[j] - logs[i])).exp();
            let share =
                2.0 * overlap / (1.0 - square + ((1.0 - square).powi(2) + 4.0 * square * overlap * overlap).sqrt());
            let cos = 1.0 / (1.0 + share * share * square).sqrt();
            for (a, b) in long.iter_mut().zip(short.iter_mut()) {
                (*a, *b) = (cos * (*a + share * square * *b), cos * (*b - share * *a));
            }
            normalise(long, &mut logs[i]);
            normalise(short, &mut logs[j]);
            has_turned = true;
        }
        if !has_turned {
            break;
        }
    }
    logs.sort_unstable_by(|a, b| b.total_cmp(a));
}
