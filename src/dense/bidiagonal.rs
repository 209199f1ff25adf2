//! The block bidiagonal system of a boundary value problem, or of multiple shooting: Sₖzₖ + Tₖzₖ₊₁ + Bₖβ = 0 for k below m.
//!
//! β holds any further unknowns, and a 1 for a right-hand side. Orthogonal elimination of z₁ to zₘ₋₁ leaves one relation between
//! z₀, zₘ and β, and is stable whichever modes grow (Wright, 1992). Gaussian elimination is not. Rotations keep the digits of a
//! row that is tiny beside its partner, which reflectors would lose.

use qrflow_kernels::memory::{Buffer, OutOfMemory, try_reserve};

pub struct Bidiagonal {
    n: usize,
    /// A row has the coefficients of zₖ, zₖ₊₁, z₀ and β.
    width: usize,
    /// The relation so far, and below it the next block.
    rows: Buffer,
    /// For each zₖ that has been eliminated, the n rows that give it back. They begin with a triangle.
    kept: Vec<f64>,
    blocks: usize,
}

/// The coefficients in one equation: of a first and a second z, and of β.
pub type Coefficients<'a> = [&'a mut [f64]; 3];

impl Bidiagonal {
    /// For vectors z of length `n`, and a β of length `border`.
    pub fn new(n: usize, border: usize) -> Result<Self, OutOfMemory> {
        let width = 3 * n + border;
        Ok(Self { n, width, rows: Buffer::zeroed(2 * n * width)?, kept: Vec::new(), blocks: 0 })
    }

    /// Adds the next block. `fill` writes row i of S, T and B over zeros, and should scale it to a size near 1.
    pub fn push(&mut self, mut fill: impl FnMut(usize, Coefficients)) -> Result<(), OutOfMemory> {
        let (n, width) = (self.n, self.width);
        try_reserve(&mut self.kept, n * width)?;
        for (i, row) in self.rows.chunks_exact_mut(width).skip(n).enumerate() {
            row.fill(0.0);
            let [own, next, first, border] =
                row.get_disjoint_mut([0..n, n..2 * n, 2 * n..3 * n, 3 * n..width]).expect("they are apart");
            fill(i, [if self.blocks == 0 { first } else { own }, next, border]);
        }
        if self.blocks > 0 {
            (0..n).for_each(|j| (j + 1..2 * n).for_each(|i| self.rotate(j, i)));
            self.kept.extend_from_slice(&self.rows[..n * width]);
        }
        self.rows.copy_within(n * width.., 0);
        for row in self.rows.chunks_exact_mut(width).take(n) {
            row.copy_within(n..2 * n, 0);
            row[n..2 * n].fill(0.0);
        }
        self.blocks += 1;
        Ok(())
    }

    /// Clears entry `j` of row `i` by a rotation with row `j`.
    fn rotate(&mut self, j: usize, i: usize) {
        let (above, below) = self.rows.split_at_mut(i * self.width);
        let (pivot, row) = (&mut above[j * self.width..][j..self.width], &mut below[j..self.width]);
        if row[0] == 0.0 {
            return;
        }
        let size = pivot[0].abs().max(row[0].abs());
        let (a, b) = (pivot[0] / size, row[0] / size);
        let inverse = 1.0 / (a * a + b * b).sqrt();
        let (cos, sin) = (a * inverse, b * inverse);
        pivot.iter_mut().zip(row).for_each(|(p, r)| (*p, *r) = (cos * *p + sin * *r, cos * *r - sin * *p));
    }

    /// Row `i` of the relation between z₀, zₘ and β.
    pub fn relation(&self, i: usize) -> [&[f64]; 3] {
        let (n, row) = (self.n, &self.rows[i * self.width..][..self.width]);
        [&row[2 * n..3 * n], &row[..n], &row[3 * n..]]
    }

    /// Hands each zₖ to `take`, from k = m down to 0, given a solution of the relation: z₀, zₘ and β in one vector.
    pub fn expand(&self, ends: &[f64], mut take: impl FnMut(usize, &[f64])) -> Result<(), OutOfMemory> {
        let (n, mut z) = (self.n, Buffer::zeroed(self.width)?);
        z[..n].copy_from_slice(&ends[n..2 * n]);
        z[2 * n..3 * n].copy_from_slice(&ends[..n]);
        z[3 * n..].copy_from_slice(&ends[2 * n..]);
        take(self.blocks, &z[..n]);
        for (k, rows) in self.kept.chunks_exact(n * self.width).enumerate().rev() {
            z.copy_within(..n, n);
            for (i, row) in rows.chunks_exact(self.width).enumerate().rev() {
                z[i] = -row[i + 1..].iter().zip(&z[i + 1..]).map(|(a, z)| a * z).sum::<f64>() / row[i];
            }
            take(k + 1, &z[..n]);
        }
        take(0, &ends[..n]);
        Ok(())
    }
}
