//! The QR factorisation that ends a step, of columns that were orthonormal at its start.
//!
//! The general method is modified Gram-Schmidt, repeated while a column mostly cancels. Cholesky QR is
//! faster for a tiny square matrix and for many columns, but it squares the condition number.
//! Columns that may be dependent, or whose squares may overflow, need [`super::CarefulQr`].

use super::pipeline::{self, orthonormalise_by_team};
use crate::team::Team;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::dispatch;
use qrflow_kernels::linear::{
    Band, add_gram, add_gram_columns, cholesky, divide, orthonormalise_by_cholesky, orthonormalise_cancels,
    orthonormalise_until_clean,
};
use qrflow_kernels::simd::{Isa, Simd};

/// From this many columns on, the level-3 form of factoring is faster than Gram-Schmidt.
const LEAST_FOR_CHOLESKY: usize = 24;
/// A team takes the Gram matrix in groups of this many columns, which are whole tiles of the kernel.
const GROUP: usize = 8;
/// From these np² on, Gram-Schmidt takes about `LEAST_SECONDS`, and so does each half of Cholesky QR.
const LEAST_FOR_TEAM: usize = 1_000_000;
const LEAST_FOR_CHOLESKY_BY_TEAM: usize = 3_000_000;
/// A Cholesky pivot that keeps this fraction of its diagonal entry has lost three digits to cancellation.
pub const LEAST_PIVOT_SHARE: f64 = 1e-3;

/// What the step may have done to the columns.
#[derive(Clone, Copy, PartialEq)]
pub enum Conditioning {
    /// An explicit step under error control leaves them well conditioned. They must be padded.
    Good,
    /// A map, a jump or an implicit step may leave them ill conditioned with no small pivot to show it.
    Unknown,
}

/// np².
fn work(Frame { n, p, .. }: Frame) -> usize {
    n.saturating_mul(p * p)
}

/// Replaces `x` by its Q, and writes the upper triangle of its R, p × p and packed. `N` is n if that is
/// a constant, and 0 otherwise. The caller enables the instruction set. A `team` changes no bit.
#[inline(always)]
pub fn factor_after_step<S: Simd, const N: usize>(
    simd: S,
    team: Option<&Team>,
    frame: Frame,
    conditioning: Conditioning,
    x: &mut [f64],
    r: &mut [f64],
) {
    let may_square = matches!(conditioning, Conditioning::Good);
    if const { N > 1 && N < 8 && S::LANES >= 4 } && may_square && frame.p == N {
        if !orthonormalise_by_cholesky::<S, N>(simd, x, r) {
            (0..N * N).for_each(|k| r[k] = if k % (N + 1) == 0 { 1.0 } else { 0.0 });
            factor_again(simd, frame, x, r);
        }
        return;
    }
    if N == 0 && may_square && frame.p >= LEAST_FOR_CHOLESKY && factor_by_cholesky(simd, team, frame, x, r) {
        return;
    }
    let has_cancelled = match team {
        Some(team) if N == 0 && frame.p >= pipeline::LEAST_COLUMNS && work(frame) >= LEAST_FOR_TEAM => {
            orthonormalise_by_team(simd, team, x, frame.padded(), r)
        }
        _ => orthonormalise_cancels(
            simd,
            x,
            frame.padded(),
            #[inline(always)]
            |i, j, entry| r[i + j * frame.p] = entry,
        ),
    };
    if has_cancelled {
        factor_again(simd, frame, x, r);
    }
}

/// [`factor_after_step`] for callers outside vector code. It writes all of R.
pub fn factor(isa: Isa, team: Option<&Team>, frame: Frame, x: &mut [f64], r: &mut [f64]) {
    r.fill(0.0);
    dispatch!(isa, |simd| factor_after_step::<_, 0>(simd, team, frame, Conditioning::Unknown, x, r));
}

/// Leaves `x` alone, and returns false, if a column has turned too far towards the earlier ones.
#[inline(never)]
fn factor_by_cholesky<S: Simd>(simd: S, team: Option<&Team>, frame: Frame, x: &mut [f64], r: &mut [f64]) -> bool {
    let (p, shape, team) = (frame.p, frame.padded(), team.filter(|_| work(frame) >= LEAST_FOR_CHOLESKY_BY_TEAM));
    r.fill(0.0);
    match team {
        // The last columns take longest.
        Some(team) => team.each(r.chunks_mut(GROUP * p).enumerate().rev(), |(k, gram)| {
            add_gram_columns(simd, x, shape, k * GROUP, gram)
        }),
        None => add_gram(simd, x, shape, r),
    }
    if cholesky(simd, r, p) < LEAST_PIVOT_SHARE {
        r.fill(0.0);
        return false;
    }
    match team {
        Some(team) => team.each(Band::all_of(x, shape), |band| band.divide(simd, r)),
        None => divide(simd, x, shape, r),
    }
    true
}

/// Multiplies `r` on the left by the R of each further pass. This works in place, as row i of the
/// product needs only the rows from i on.
#[cold]
fn factor_again<S: Simd>(simd: S, frame: Frame, q: &mut [f64], r: &mut [f64]) {
    let p = frame.p;
    orthonormalise_until_clean(simd, q, frame.padded(), &mut |i, k, entry| {
        for j in k..p {
            r[i + j * p] = entry * r[k + j * p] + if k == i { 0.0 } else { r[i + j * p] };
        }
    });
}
