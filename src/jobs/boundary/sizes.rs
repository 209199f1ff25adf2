//! The condition of a boundary value problem, and the sizes against which its errors count.
//!
//! Let Pᵢⱼ be the largest size of variable i in the response to condition j, and B = |left| + |right|. Errors of the sizes s in the
//! variables disturb the conditions by Bs, and so the variables by up to PBs. The condition number is the spectral radius of PB,
//! which has no units (Bauer, 1963).

use super::BoundaryProblem;
use super::pass::Pass;
use crate::error::Result;
use qrflow_kernels::memory::Buffer;

/// PB has no negative entry, and one digit of its radius is enough.
const POWERS: usize = 8;
/// A variable that is 0 throughout has only errors, so its own size counts as at least this share of its natural one.
const LEAST_SHARE: f64 = 1e-3;

pub struct Sizes {
    pub condition: f64,
    /// For each response and the solution, the natural size of each variable: its largest, or PBs over the condition if that is
    /// more. A derivative is as large in this sense as a boundary layer would make it.
    natural: Buffer,
}

/// How far two passes differ at the caller's times.
#[derive(Default)]
pub struct Gaps {
    /// In the responses and in the solution, relative to the natural sizes.
    pub of_responses: f64,
    pub error: f64,
    /// In the solution, relative to each variable's own size, or to 1 + |x| if that is less.
    pub of_own_sizes: f64,
}

impl Sizes {
    pub fn new(BoundaryProblem { left, right, .. }: &BoundaryProblem, Pass { peaks, .. }: &Pass) -> Result<Self> {
        let (n, mut growth) = (peaks.nrows(), [1.0; 2]);
        let (mut natural, mut sizes, mut disturbances) =
            (Buffer::zeroed(n * (n + 1))?, Buffer::zeroed(n)?, Buffer::zeroed(n)?);
        let mut disturb = |sizes: &mut [f64], factor: f64| {
            for (i, disturbance) in disturbances.iter_mut().enumerate() {
                *disturbance = (0..n).map(|k| (left[[i, k]].abs() + right[[i, k]].abs()) * (factor * sizes[k])).sum();
            }
            sizes
                .iter_mut()
                .enumerate()
                .for_each(|(i, size)| *size = (0..n).map(|j| peaks[[i, j]] * disturbances[j]).sum());
        };
        sizes.fill(1.0);
        for _ in 0..POWERS {
            disturb(&mut sizes, 1.0 / growth[1]);
            growth = [growth[1], sizes.iter().sum()];
        }
        let condition = growth[0].sqrt() * growth[1].sqrt();
        for (natural, peaks) in natural.chunks_exact_mut(n).zip(peaks.columns()) {
            natural.iter_mut().zip(peaks).for_each(|(size, peak)| *size = *peak);
            disturb(natural, 1.0 / condition);
            natural.iter_mut().zip(peaks).for_each(|(size, peak)| *size = size.max(*peak));
        }
        Ok(Self { condition, natural })
    }

    /// The size of variable `i` in the solution.
    pub fn own(&self, Pass { peaks, .. }: &Pass, i: usize) -> f64 {
        let n = peaks.nrows();
        peaks[[i, n]].max(LEAST_SHARE * self.natural[n * n + i])
    }

    pub fn gaps(&self, last: &Pass, pass: &Pass) -> Gaps {
        let (n, mut gaps) = (pass.peaks.nrows(), Gaps::default());
        for ((row, j), value) in pass.values.indexed_iter() {
            let (i, gap) = (row % n, (value - last.values[[row, j]]).abs());
            let worst = if j < n { &mut gaps.of_responses } else { &mut gaps.error };
            *worst = worst.max(gap / self.natural[j * n + i]);
            if j == n {
                gaps.of_own_sizes = gaps.of_own_sizes.max(gap / self.own(pass, i).min(1.0 + value.abs()));
            }
        }
        gaps
    }
}
