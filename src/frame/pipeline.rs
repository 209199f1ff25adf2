//! Modified Gram-Schmidt by a team. A task takes a panel of columns through all the earlier panels, as each is finished.
//!
//! Every column meets the same operations in the same order as in [`orthonormalise`](qrflow_kernels::linear::orthonormalise),
//! so it gets the same bits.

use crate::numbers::{larger, smaller};
use crate::team::Team;
use qrflow_kernels::linear::{MOST_CANCELLATION, Shape, deflate, dot, scale};
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;
use std::sync::OnceLock;

/// A panel's width is a multiple of the columns that the kernel takes at once.
const WIDTH: usize = 4;
/// The second panel only waits for the first, so it takes three to gain.
pub const LEAST_COLUMNS: usize = 3 * WIDTH;
/// The panels' locks are on the stack, so more columns make wider panels.
const MOST_PANELS: usize = 64;

/// Columns, and theirs of R. Until the end they are not normalised, and the diagonal of R has their squares.
struct QrPanel<Entries> {
    x: Entries,
    r: Entries,
}

/// Takes column `i` of Q, with this `square`, out of the `later` columns.
#[inline(always)]
fn take_out<S: Simd>(simd: S, (i, column, square): (usize, &[f64], f64), later: QrPanel<&mut [f64]>, shape: Shape) {
    let (p, inverse_square) = (shape.columns, 1.0 / square);
    let (inverse_norm, shape) = (square.sqrt() * inverse_square, shape.with_columns(later.r.len() / p));
    deflate(
        simd,
        &column[..shape.rows],
        later.x,
        shape,
        #[inline(always)]
        |j, overlap| {
            later.r[i + j * p] = overlap * inverse_norm;
            overlap * inverse_square
        },
    );
}

/// Replaces `x` by its Q, and writes the upper triangle of `r`. Returns whether a column was mostly cancelled.
#[inline(never)]
pub fn orthonormalise_by_team<S: Simd>(simd: S, team: &Team, x: &mut [f64], shape: Shape, r: &mut [f64]) -> bool {
    let (Shape { rows, columns: p, ld }, r) = (shape, &mut r[..shape.columns * shape.columns]);
    let width = p.div_ceil(MOST_PANELS).next_multiple_of(WIDTH);
    let finished = [const { OnceLock::<QrPanel<&[f64]>>::new() }; MOST_PANELS];
    // Tasks are taken up in order, so a panel that is waited for is in some thread's hands.
    team.each(x.chunks_mut(width * ld).zip(r.chunks_mut(width * p)).enumerate(), |(k, (x, r))| {
        vectorised!(simd, {
            for i in 0..k * width {
                let (earlier, j) = (finished[i / width].wait(), i % width);
                take_out(simd, (i, &earlier.x[j * ld..], earlier.r[i + j * p]), QrPanel { x, r }, shape);
            }
            for j in 0..r.len() / p {
                // The last column may lack its padding.
                let (column, later_x) = x[j * ld..].split_at_mut(if (j + 1) * p < r.len() { ld } else { rows });
                let (i, (own_r, later_r)) = (k * width + j, r[j * p..].split_at_mut(p));
                own_r[i] = dot(simd, &column[..rows], column);
                take_out(simd, (i, column, own_r[i]), QrPanel { x: later_x, r: later_r }, shape);
            }
        });
        finished[k].get_or_init(|| QrPanel { x, r });
    });
    drop(finished);
    team.each(x.chunks_mut(ld).zip(r.iter_mut().step_by(p + 1)), |(column, diagonal)| {
        let square = std::mem::replace(diagonal, diagonal.sqrt());
        vectorised!(simd, scale(simd, &mut column[..rows], *diagonal * (1.0 / square)));
    });
    let overlaps = (0..p).flat_map(|j| &r[j * p..][..j]).fold(0.0, |most, overlap| larger(overlap.abs(), most));
    overlaps > MOST_CANCELLATION * r.iter().step_by(p + 1).fold(f64::MAX, |least, &norm| smaller(norm, least))
}

#[cfg(test)]
mod tests {
    use super::*;
    use qrflow_kernels::linear::orthonormalise_cancels;
    use qrflow_kernels::simd::Isa;
    use qrflow_kernels::with_token;

    #[test]
    fn a_team_gets_the_bits_of_one_thread() {
        let shapes = [(37, 13, 40, 1.0), (301, 270, 301, 1.0), (50, 18, 56, 1e-4)];
        for (isa, (rows, p, ld, independence)) in Isa::available().flat_map(|isa| shapes.map(|shape| (isa, shape))) {
            let shape = Shape { rows, columns: p, ld };
            let entry = |k: usize| independence * ((k * k) as f64).sin() + f64::from(k.is_multiple_of(ld));
            let x: Vec<f64> = (0..ld * (p - 1) + rows).map(entry).collect();
            let [(mut alone, mut alone_r), (mut shared, mut shared_r)] = [x.clone(), x].map(|x| (x, vec![0.0; p * p]));
            let verdicts = with_token!(isa, |simd| [
                orthonormalise_cancels(simd, &mut alone, shape, |i, j, entry| alone_r[i + j * p] = entry),
                orthonormalise_by_team(simd, &Team::new(3), &mut shared, shape, &mut shared_r),
            ]);
            assert!(alone == shared && alone_r == shared_r, "{isa:?}, p = {p}");
            assert_eq!(verdicts, [independence < 1.0; 2], "{isa:?}, p = {p}");
        }
    }
}
