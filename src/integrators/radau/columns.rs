//! The step of Q: the continuous QR flow, in coordinates that are centred anew at each step.
//!
//! In the basis P = [Q, its complement] of the step's start, X = P M U, with M unit lower triangular
//! and U upper. With B = PᵀAP split after its first row and column, the first column (1, l) of M obeys
//!
//! ```text
//! l′ = b₂₁ + B₂₂ l − μ l,    (log U₁₁)′ = μ = b₁₁ + b₁₂ l,
//! ```
//!
//! and the next column obeys the same with B₂₂ − l b₁₂ for B. These equations are stiff, but their solutions vary
//! slowly. By contrast, an implicit step on X′ = AX would get the fast rates wrong.

use super::balance::Balance;
use super::newton::DenseNewton;
use crate::integrators::collocation::{
    Breakdown, ErrorTest, MOST_ITERATIONS, across, convergence, convergence_from_afar, integrate, raw_error,
};
use crate::numbers::largest;
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// Newton's matrix is factored again unless a correction is below this fraction of the last.
const FAST_ENOUGH: f64 = 0.1;

pub struct Unknowns {
    n: usize,
    /// B at the three stages and at the start, each packed. A finished column leaves its part of Ũ = U′U⁻¹ there.
    pub b: Buffer,
    /// For each column, l at the three stages, packed, in the room of 3n.
    l: Buffer,
    /// For each column, the increments of log U at the three stages.
    pub logs: Vec<[f64; 3]>,
    pub balance: Balance,
    f: Buffer,
    correction: Buffer,
}

/// The trailing block of one B, from row and column `i`.
#[derive(Clone, Copy)]
struct ColumnBlock<'a> {
    b: &'a [f64],
    n: usize,
    i: usize,
}

impl<'a> ColumnBlock<'a> {
    fn of(all: &'a [f64], n: usize, stage: usize, i: usize) -> Self {
        Self { b: &all[stage * n * n..][..n * n], n, i }
    }

    /// Its column `j`: the entry in the first row, and the others.
    fn column(self, j: usize) -> (f64, &'a [f64]) {
        let column = &self.b[(self.i + j) * self.n..][self.i..self.n];
        (column[0], &column[1..])
    }

    /// b₁₂ l.
    fn coupling(self, l: &[f64]) -> f64 {
        l.iter().enumerate().map(|(j, l)| self.column(j + 1).0 * l).sum()
    }

    fn rate(self, l: &[f64]) -> f64 {
        self.column(0).0 + self.coupling(l)
    }

    fn derivative(self, l: &[f64], out: &mut [f64]) {
        let rate = self.rate(l);
        out.iter_mut().zip(self.column(0).1.iter().zip(l)).for_each(|(out, (b, l))| *out = b - rate * l);
        for (j, l) in l.iter().enumerate() {
            out.iter_mut().zip(self.column(j + 1).1).for_each(|(out, b)| *out += b * l);
        }
    }

    /// Column `j` of the derivative's Jacobian, B₂₂ − l b₁₂ − μ. An empty `l` is zero.
    fn jacobian(self, l: &[f64], rate: f64, j: usize, out: &mut [f64]) {
        let (top, column) = self.column(j + 1);
        out.copy_from_slice(column);
        out.iter_mut().zip(l).for_each(|(out, l)| *out -= l * top);
        out[j] -= rate;
    }
}

/// B ← M⁻¹BM − M⁻¹M′ for column `i` of M. What that leaves below the diagonal of column i is not written.
fn deflate(b: &mut [f64], n: usize, i: usize, l: &[f64]) {
    let (own, later) = b[i * n..n * n].split_at_mut(n);
    for (column, weight) in later.chunks_exact_mut(n).zip(l) {
        let (above, below) = column.split_at_mut(i + 1);
        own.iter_mut().zip(&*above).for_each(|(own, entry)| *own += entry * weight);
        below.iter_mut().zip(l).for_each(|(entry, l)| *entry -= l * above[i]);
    }
}

impl Unknowns {
    /// Where B of the step's start lies among the stages.
    pub const START: usize = 3;

    pub fn new(n: usize, p: usize) -> Result<Self, OutOfMemory> {
        let (b, l, logs) =
            (Buffer::zeroed(4 * n * n)?, Buffer::zeroed(3 * n * p)?, qrflow_kernels::memory::try_filled([0.0; 3], p)?);
        Ok(Self {
            n,
            b,
            l,
            logs,
            balance: Balance::new(n)?,
            f: Buffer::zeroed(3 * n)?,
            correction: Buffer::zeroed(3 * n)?,
        })
    }

    /// Writes the n entries of column `i` of M, for a combination of its stages.
    pub fn write_m(&self, i: usize, at: impl Fn([f64; 3]) -> f64, out: &mut [f64]) {
        let (m, l) = (self.n - 1 - i, &self.l[3 * self.n * i..]);
        out[..i].fill(0.0);
        out[i] = 1.0;
        (0..m).for_each(|k| out[i + 1 + k] = at(across(l, m, k)));
    }

    /// Newton's iteration from l = 0, with each stage's own Jacobian: a frozen one fails, as the
    /// fast directions turn within the step.
    fn solve(
        &mut self,
        solver: &mut DenseNewton,
        (basis, i): (&[f64], usize),
        h: f64,
        unit: f64,
    ) -> Result<(), Breakdown> {
        let (n, m) = (self.n, self.n - 1 - i);
        let (l, f, correction) =
            (&mut self.l[3 * n * i..][..3 * m], &mut self.f[..3 * m], &mut self.correction[..3 * m]);
        let block = |stage: usize| ColumnBlock::of(&self.b, n, stage, i);
        // At l = 0 the later stages have rates that are far off, and would draw the iteration to a fast root.
        let first_rate = block(Self::START).column(0).0;
        let mut is_stable = solver.factor(m, h, |s, j, out| block(s).jacobian(&[], first_rate, j, out));
        let mut size_of = |correction: &[f64]| {
            // This is what the correction does to the column's log R, which a large coupling magnifies.
            let effect = (h * block(2).coupling(&correction[2 * m..])).abs() / (1.0 + (h * first_rate).abs());
            if correction.iter().all(|entry| entry.is_finite()) {
                largest(correction).max(effect).max(self.balance.size(basis, i, &correction[2 * m..])) / unit
            } else {
                f64::NAN
            }
        };
        l.fill(0.0);
        let mut last_size = None;
        for iteration in 0..MOST_ITERATIONS {
            (0..3).for_each(|s| block(s).derivative(&l[s * m..][..m], &mut f[s * m..][..m]));
            solver.correct(h, l, f, correction);
            let mut size = size_of(correction);
            if last_size.is_some_and(|last| size > FAST_ENOUGH * last) && convergence(size, last_size) != Some(true) {
                let rates = [0, 1, 2].map(|s| block(s).rate(&l[s * m..][..m]));
                is_stable = solver.factor(m, h, |s, j, out| block(s).jacobian(&l[s * m..][..m], rates[s], j, out));
                solver.correct(h, l, f, correction);
                size = size_of(correction);
            }
            l.iter_mut().zip(&*correction).for_each(|(l, correction)| *l += correction);
            match convergence_from_afar(iteration, size, last_size.replace(size)) {
                // Beyond 1 the column has turned by more than 45°, and is on its way to another root.
                _ if size.is_nan() || largest(l) > 1.0 => break,
                Some(true) if is_stable => return Ok(()),
                Some(_) => break,
                None => {}
            }
        }
        Err(Breakdown::Diverged)
    }

    /// Takes column `i` through the step, and returns its error in units of the tolerance.
    pub fn attempt(
        &mut self,
        solver: &mut DenseNewton,
        (basis, i): (&[f64], usize),
        h: f64,
        test: &ErrorTest,
    ) -> Result<f64, Breakdown> {
        let (n, m) = (self.n, self.n - 1 - i);
        if m > 0 {
            self.solve(solver, (basis, i), h, test.frame.min(ErrorTest::LOOSEST_NEWTON))?;
        }
        let (l, error) = (&self.l[3 * n * i..][..3 * m], &mut self.correction[..m]);
        if m > 0 {
            let start = ColumnBlock::of(&self.b, n, Self::START, i);
            let (rate, derivative) = start.column(0);
            (0..m).for_each(|k| error[k] = raw_error(h, derivative[k], across(l, m, k)));
            solver.factor_filter(m, h, |j, out| start.jacobian(&[], rate, j, out));
            solver.filter(error);
        }
        // The start's B is deflated by the filtered estimate, as if l had begun there. That takes the stiff part
        // out of the estimates of log R and of the later columns too.
        for (stage, b) in self.b.chunks_exact_mut(n * n).enumerate() {
            deflate(b, n, i, if stage == Self::START { error } else { &l[stage * m..][..m] });
        }
        let diagonal = i * (n + 1);
        self.logs[i] = integrate(h, across(&self.b, n * n, diagonal));
        let of_log = raw_error(h, self.b[Self::START * n * n + diagonal], self.logs[i]) / (1.0 + self.logs[i][2].abs());
        (1..test.filters).filter(|_| m > 0).for_each(|_| solver.filter(error));
        if of_log.is_finite() {
            Ok(self.balance.size(basis, i, error).max(of_log.abs()) / test.frame)
        } else {
            Err(Breakdown::NotFinite)
        }
    }
}
