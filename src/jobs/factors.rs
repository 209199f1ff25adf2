//! The factors R = DU of successive segments of a run, and one backward step through each.
//!
//! With X(tₖ₊₁) = Qₖ₊₁Rₖ from X(tₖ) = Qₖ, the covariant vectors are QₖCₖ, where Cₖ is Rₖ⁻¹Cₖ₊₁ with
//! its columns normalised (Ginelli and others, 2007). Going back, C forgets where it started.

use crate::error::Result;
use crate::frame::generic_column;
use crate::record::{Magnification, Record};
use qrflow_kernels::memory::{Buffer, try_reserve, try_with_capacity};
use std::f64::consts::FRAC_PI_2;

pub struct Factors {
    p: usize,
    /// For each factor: the entries of U above its diagonal, by columns; and D.
    above: Vec<f64>,
    stretches: Vec<Magnification>,
    /// Scratch: each Dⱼ₊₁/Dⱼ.
    ratios: Buffer,
}

impl Factors {
    pub fn new(p: usize, count: usize) -> Result<Self> {
        let (above, stretches) = (count.saturating_mul(p * (p - 1) / 2), count.saturating_mul(p));
        Ok(Self {
            p,
            above: try_with_capacity(above)?,
            stretches: try_with_capacity(stretches)?,
            ratios: Buffer::zeroed(p)?,
        })
    }

    pub fn len(&self) -> usize {
        self.stretches.len() / self.p
    }

    pub fn stretches(&self, k: usize) -> &[Magnification] {
        &self.stretches[k * self.p..][..self.p]
    }

    /// Keeps the record's segment, and starts another.
    pub fn take(&mut self, record: &mut Record) -> Result<()> {
        let Some(segment) = &mut record.segment else { return Ok(()) };
        try_reserve(&mut self.above, self.p * (self.p - 1) / 2)?;
        try_reserve(&mut self.stretches, self.p)?;
        for (j, column) in segment.unit.chunks_exact(self.p).enumerate() {
            self.above.extend(column[..j].iter().copied());
            self.stretches.push(segment.stretch(&record.growth, j));
        }
        segment.restart(&record.growth);
        Ok(())
    }

    /// C ← Rₖ⁻¹C with unit columns. Hands each column's stretch under Rₖ to `grown`.
    pub fn step_back(&mut self, k: usize, c: &mut [f64], mut grown: impl FnMut(usize, Magnification)) {
        let p = self.p;
        let (above, stretches) = (&self.above[k * (p * (p - 1) / 2)..], &self.stretches[k * p..][..p]);
        self.ratios.iter_mut().zip(stretches.windows(2)).for_each(|(ratio, pair)| *ratio = pair[1].over(pair[0]));
        for (j, column) in c.chunks_exact_mut(p).enumerate() {
            // The column is multiplied by Dⱼ D⁻¹ and not by D⁻¹, which may be out of range.
            let (column, mut scale) = (&mut column[..=j], 1.0);
            for (entry, ratio) in column[..j].iter_mut().zip(&self.ratios[..j]).rev() {
                scale *= ratio;
                *entry *= scale;
            }
            for i in (1..=j).rev() {
                let (earlier, own) = column.split_at_mut(i);
                earlier.iter_mut().zip(&above[i * (i - 1) / 2..]).for_each(|(entry, u)| *entry -= u * own[0]);
            }
            let inverse = normalise(column);
            grown(j, Magnification { factor: stretches[j].factor * inverse, ..stretches[j] });
        }
    }
}

fn normalise(column: &mut [f64]) -> f64 {
    let inverse = 1.0 / column.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
    column.iter_mut().for_each(|entry| *entry *= inverse);
    inverse
}

/// Writes a start for the backward iteration: the identity, or a generic triangle to measure it against. With two
/// `parts`, no column has a share of its twin, since that would never be forgotten.
pub fn starting_triangle(c: &mut [f64], (p, parts): (usize, usize), is_generic: bool) {
    c.fill(0.0);
    for (j, column) in c.chunks_exact_mut(p).enumerate() {
        if is_generic {
            let above = &mut column[..j / parts * parts];
            generic_column(j, above);
            // Entries are kept well away from 0, so that the two starts differ in every direction.
            above.iter_mut().for_each(|entry| *entry = 0.5 * *entry + entry.signum());
        }
        column[j] = 1.0;
        normalise(&mut column[..=j]);
    }
}

/// The angle between the lines of two unit vectors, taken as its chord. It is π/2 where either is not finite.
pub fn angle(a: &[f64], b: &[f64]) -> f64 {
    let chord = |sign: f64| a.iter().zip(b).map(|(a, b)| (a - sign * b).powi(2)).sum::<f64>().sqrt();
    chord(1.0).min(chord(-1.0)).min(FRAC_PI_2)
}
