//! Products for which one central difference quotient per column is not enough.
//!
//! A column is split into parts, each of which gets a quotient of its own from a [`Stencil`]. The parts are the [`Group`]s of
//! variables, and within a group any entries that would be lost beside the others.

use super::stencil::Stencil;
use super::{Around, Differences, Operands, Portion, is_coarse};
use crate::model::Called;
use crate::numbers::{largest, vectors};
use qrflow_kernels::chart::Frame;

/// The increments of coarse variables are divided by this, since noise averages out of an exponent and
/// truncation does not.
const COARSE_REDUCTION: f64 = 6.0;
/// In unlike units, a column may move one variable by less than this share of its increment, and rounding would swamp
/// that. Such entries get a quotient of their own, if they are at least the second share of the column.
const SWAMPED: f64 = 1e-4;
const LEAST_WEIGHT: f64 = 1e-3;
/// Among jumps, an increment is at most this many default shares of the orbit's present size. So it
/// binds only for an orbit that has shrunk, and whose jumps may have closed in with it.
const LARGEST_AMONG_JUMPS: f64 = 10.0;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Group {
    Plain,
    /// Variables within an increment of 0, which the column takes away from it or towards it. Models often clip a species
    /// that has died out, and only its own side of 0 then has the right slope.
    Outward,
    Inward,
    /// Their rounding errors would swamp the far smaller increments of the others.
    Coarse,
}

/// The entries of a column that share a quotient. `moves` gives each as a multiple of its increment, or 0 outside the
/// group. Returns the least and the greatest such multiple, of those below `ceiling`.
fn next_part(x: &[f64], moves: impl Fn(usize) -> f64, ceiling: f64) -> Option<(f64, f64)> {
    let (rows, least_entry) = (0..x.len(), LEAST_WEIGHT * largest(x));
    let most = rows.clone().map(&moves).filter(|&moved| moved < ceiling).fold(0.0, f64::max);
    let is_swamped = |i: usize| (f64::MIN_POSITIVE..SWAMPED * most).contains(&moves(i)) && x[i].abs() > least_entry;
    (most > f64::MIN_POSITIVE).then(|| (if rows.into_iter().any(is_swamped) { SWAMPED * most } else { 0.0 }, most))
}

impl Differences {
    /// Increments that differ by less than this factor swamp no entry by much.
    pub(super) const SAFE_SPREAD: f64 = 1.0 / SWAMPED;

    /// A few coarse variables cost less along their own axes, for all `p` columns at once.
    pub(super) fn takes_axes(&self, y: &[f64], p: usize) -> bool {
        (1..=p).contains(&self.increments.iter().zip(y).filter(|&(&increment, &y)| is_coarse(increment, y)).count())
    }

    #[inline(never)]
    pub(super) fn safeguarded_product(&mut self, near: &mut Around, of: Operands, portion: Portion) -> Called {
        let Operands { frame: Frame { n, p, ld }, x, z } = of;
        // How many columns get quotients of their own, whether those leave out the coarse variables, and whether the axes follow.
        let (columns, by_axes, adds_axes) = match portion {
            Portion::Whole if self.takes_axes(near.at.y, p) => (p, true, true),
            Portion::Whole => (p, false, false),
            Portion::Columns { by_axes, .. } => (p, by_axes, false),
            Portion::Axes => (0, true, true),
        };
        let (at, extrapolates) = (near.at, self.extrapolates());
        let avoids_jumps = self.avoids_jumps() || extrapolates;
        let [centre, part, quotient, rounding, values @ ..] =
            vectors::<{ Self::SCRATCH_VECTORS }>(&mut self.scratch, n);
        let widest =
            self.jump_scale.map_or(f64::MAX, |size| LARGEST_AMONG_JUMPS * self.grain.share * size.max(largest(at.y)));
        let shifted = &mut self.shifted[..n];
        if avoids_jumps {
            near.field(shifted, at.y, 0.0, centre)?;
        }
        let centre = avoids_jumps.then_some(&*centre);
        let (trusts, has_met_kink) = (&mut self.trusts[..], &mut self.has_met_kink);
        let (grain, noise) = (self.grain, &self.noise[..]);
        let mut stencil = Stencil {
            grain,
            extrapolates,
            noise,
            shifted,
            centre,
            values,
            trusts,
            rounding,
            has_met_kink,
            clips: self.clips,
        };
        let is_coarse = |i: usize| is_coarse(self.increments[i], at.y[i]);
        let increment = |i: usize| self.increments[i].min(widest) / if is_coarse(i) { COARSE_REDUCTION } else { 1.0 };
        let groups = [Group::Plain, Group::Outward, Group::Inward, Group::Coarse];
        let has_coarse_group = !by_axes && (0..n).any(is_coarse);
        for (x, z) in x.chunks_exact(ld).zip(z.chunks_exact_mut(ld)).take(columns) {
            // A trial stage may have overflowed.
            z[..n].fill(if x.iter().all(|x| x.is_finite()) { 0.0 } else { f64::NAN });
            let group_of = |i: usize| match at.y[i] {
                _ if is_coarse(i) => Group::Coarse,
                y if !self.clips || y.abs() >= increment(i) => Group::Plain,
                y if y.is_sign_negative() == x[i].is_sign_negative() => Group::Outward,
                _ => Group::Inward,
            };
            for group in groups.into_iter().filter(|&group| has_coarse_group || group != Group::Coarse) {
                let moves = |i: usize| if group_of(i) == group { x[i].abs() / increment(i) } else { 0.0 };
                let (sign, mut ceiling) = (if group == Group::Inward { -1.0 } else { 1.0 }, f64::INFINITY);
                while let Some((least, most)) = next_part(&x[..n], moves, ceiling) {
                    let is_taken = |i: usize| moves(i) > 0.0 && (least..ceiling).contains(&moves(i));
                    (0..n).for_each(|i| part[i] = if is_taken(i) { sign * x[i] } else { 0.0 });
                    stencil.quotient(near, part, 1.0 / most, quotient)?;
                    z.iter_mut().zip(quotient.iter()).for_each(|(z, quotient)| *z += sign * quotient);
                    ceiling = least;
                }
            }
        }
        for axis in (0..n).filter(|&i| adds_axes && is_coarse(i)) {
            part.fill(0.0);
            part[axis] = 1.0;
            // This is the increment as it will be after rounding.
            stencil.quotient(near, part, (at.y[axis] + increment(axis)) - at.y[axis], quotient)?;
            for (x, z) in x.chunks_exact(ld).zip(z.chunks_exact_mut(ld)).take(p) {
                z.iter_mut().zip(quotient.iter()).for_each(|(z, quotient)| *z += x[axis] * quotient);
            }
        }
        Ok(())
    }
}
