//! The derivatives of one column's rotators, from the matrix that the earlier columns have updated (the paper's
//! `AQ-upd`).
//!
//! The pivot rotator is applied at once, at O(n). The chain's part, Â ← CᵀÂC − CᵀC′, is left
//! pending, and applied by the next column in the same pass over Â that forms that column's z.
//! Entry (k, j) of −CᵀC′ is αₖtⱼ above the diagonal and −tₖαⱼ below it.

use super::chain::{Chain, UNSCALED};
use super::{Frame, Givens, Label, StageMatrix, Upkeep, register_top};
use crate::linear::{Shape, accumulate};
use crate::simd::{Simd, Vector};

/// Applies the chain of column i − 1 to Â, and adds Âx to `z`. `across` carries Σ gⱼâⱼ from column
/// to column, which multiplies by C on the right; running sums down each column do so on the left.
#[inline(always)]
fn sweep<S: Simd>(simd: S, frame: Frame, last: &Chain, a: &mut [f64], x: &[f64], z: &mut [f64], across: &mut [f64]) {
    let (Frame { n, ld, .. }, head) = (frame, last.i);
    assert!(head < n && n <= ld && ld % S::LANES == 0 && a.len() >= n.saturating_mul(ld));
    assert!([last.c.len(), x.len(), z.len(), across.len()].iter().all(|&len| len == ld));
    let (top, zero) = (register_top::<S>(head + 1), simd.scan_zero());
    let (a, x, z, across) = (a.as_mut_ptr(), x.as_ptr(), z.as_mut_ptr(), across.as_mut_ptr());
    let (c, t, g, alpha) = (last.c.as_ptr(), last.t.as_ptr(), last.g.as_ptr(), last.alpha.as_ptr());
    // SAFETY: rows stay below ld and columns below n, within the lengths asserted above.
    unsafe {
        for register in top / S::LANES..ld / S::LANES {
            let row = register * S::LANES;
            (simd.load(a.add(head * ld + row)) * simd.splat(last.rho())).store(across.add(row));
        }
        let mut head_across = last.rho() * *a.add(head * ld + head);
        in_groups!(head + 1..n, |first, WIDTH| {
            let (mut factors, mut carries) = ([[simd.zero(); 4]; WIDTH], [simd.zero(); WIDTH]);
            for j in 0..WIDTH {
                let (k, entry) = (first + j, *a.add((first + j) * ld + head));
                factors[j] =
                    [simd.splat(*c.add(k)), simd.splat(*t.add(k)), simd.splat(*g.add(k)), simd.splat(*x.add(k))];
                carries[j] = simd.splat(last.rho() * (*c.add(k) * entry - *t.add(k) * head_across));
                head_across += *g.add(k) * entry;
            }
            // `$skew` adds the share of −CᵀC′ to the entry of column `first + $j`.
            macro_rules! rows_until {
                ($row:ident < $end:expr, |$entry:ident, $j:ident, $t:ident| $skew:expr) => {
                    while $row < $end {
                        let ($t, g) = (simd.load(t.add($row)), simd.load(g.add($row)));
                        let own = g.mul_add($t, simd.load(c.add($row)));
                        let (mut sum, mut product) = (simd.load(across.add($row)), simd.load(z.add($row)));
                        // One operation at a time across the group: a column alone is a long chain.
                        let (mut right, mut through) = ([zero; WIDTH], [zero; WIDTH]);
                        for (j, &[c_j, t_j, g_j, _]) in factors.iter().enumerate() {
                            let old = simd.load(a.add((first + j) * ld + $row));
                            right[j] = t_j.neg_mul_add(sum, c_j * old);
                            sum = g_j.mul_add(old, sum);
                        }
                        for j in 0..WIDTH {
                            through[j] = simd.sums_up(g * right[j], zero) + carries[j];
                        }
                        for $j in 0..WIDTH {
                            carries[$j] = through[$j].spread_last();
                            let $entry = $t.neg_mul_add(through[$j], own * right[$j]);
                            let new = $skew;
                            new.store(a.add((first + $j) * ld + $row));
                            product = new.mul_add(factors[$j][3], product);
                        }
                        sum.store(across.add($row));
                        product.store(z.add($row));
                        $row += S::LANES;
                    }
                };
            }
            let mut row = top;
            rows_until!(row < register_top::<S>(first), |entry, j, t_k| {
                simd.load(alpha.add(row)).mul_add(factors[j][1], entry)
            });
            rows_until!(row < first + WIDTH, |entry, j, t_k| {
                let (rows, diagonal) = (simd.count_from(row), simd.splat((first + j) as i32 as f64));
                let above = rows.if_below(diagonal, simd.load(alpha.add(row)).mul_add(factors[j][1], entry), entry);
                diagonal.if_below(rows, t_k.neg_mul_add(simd.splat(*alpha.add(first + j)), entry), above)
            });
            for (j, carry) in carries.iter_mut().enumerate() {
                *carry = *carry + simd.splat(*alpha.add(first + j));
            }
            rows_until!(row < ld, |entry, j, t_k| entry);
        });
    }
}

/// Â ← RᵀÂR − RᵀR′.
#[inline(always)]
fn apply_pivot<S: Simd>(simd: S, frame: Frame, chain: &Chain, a: &mut [f64]) {
    let (Frame { n, ld, .. }, (c, s), i, l) = (frame, chain.pivot_rotator(), chain.i, chain.pivot);
    let (head, other) = a[i * ld..].split_at_mut((l - i) * ld);
    for row in chain.registers::<S>() {
        let (x, y) = (simd.get(head, row), simd.get(other, row));
        simd.put(head, row, y.mul_add(simd.splat(s), x * simd.splat(c)));
        simd.put(other, row, x.neg_mul_add(simd.splat(s), y * simd.splat(c)));
    }
    for column in a[i * ld..n * ld].chunks_exact_mut(ld) {
        let (x, y) = (column[i], column[l]);
        (column[i], column[l]) = (simd.mul_add(s, y, c * x), simd.mul_add(-s, x, c * y));
    }
    a[i * ld + l] -= chain.pivot_turning();
    a[l * ld + i] += chain.pivot_turning();
}

/// Writes the slopes of column `i` and returns the rate.
#[inline(always)]
pub fn slope<S: Simd>(
    chart: Givens,
    simd: S,
    frame: Frame,
    i: usize,
    (column, label): (&[f64], Label),
    StageMatrix { a, scratch }: StageMatrix,
    slope: &mut [f64],
) -> (f64, Upkeep) {
    let Frame { n, p, ld } = frame;
    let (even, rest) = scratch.split_at_mut(Chain::size(ld));
    let (odd, rest) = rest.split_at_mut(Chain::size(ld));
    let (x, rest) = rest.split_at_mut(ld);
    let (z, across) = rest[..2 * ld].split_at_mut(ld);
    let (own, previous) = if i.is_multiple_of(2) { (even, odd) } else { (odd, even) };
    let mut chain = Chain::over(own, ld, i, label.pivot);
    chain.build::<S, UNSCALED>(simd, chart, column, None);
    chain.first_column(simd, x);
    for row in chain.registers::<S>() {
        simd.put(z, row, simd.zero());
    }
    if i == 0 {
        accumulate(simd, z, a, Shape::packed(ld, n), |k| x[k]);
    } else {
        sweep(simd, frame, &Chain::over(previous, ld, i - 1, i - 1), a, x, z, across);
    }
    let rate = chain.turn::<S, UNSCALED>(simd, chart, column, z, slope);
    if i + 1 < p {
        apply_pivot(simd, frame, &chain, a);
    }
    (rate, chain.upkeep())
}
