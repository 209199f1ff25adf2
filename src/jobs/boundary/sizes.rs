//! The condition of a boundary value problem, and the sizes against which its errors count.
//!
//! Let Pᵢⱼ be the largest size of variable i in the response to condition j, and B = |left| + |right|. Errors of the sizes s in the
//! variables disturb the conditions by Bs, and so the variables by up to PBs. The condition number is the spectral radius of PB,
//! which has no units (Bauer, 1963).

use super::BoundaryProblem;
use super::homogeneous::Homogeneous;
use super::pass::Pass;
use crate::error::Result;
use qrflow_kernels::memory::Buffer;

/// PB has no negative entry, and one digit of its radius is enough.
const POWERS: usize = 8;
/// A variable's own size counts as at least this share of its natural one, or its rounding would have to meet the tolerance.
const LEAST_SHARE: f64 = 1e-3;

pub struct Sizes {
    pub condition: f64,
    /// For each variable of the solution: its largest size, or what it would have if it is lost in the errors.
    pub own: Buffer,
    /// That, or PBs over the condition if that is more. A derivative is as large in this sense as a boundary layer would make it.
    natural: Buffer,
}

/// How far two passes differ at the caller's times.
#[derive(Default)]
pub struct Gaps {
    /// In the responses, relative to their norms; and in the solution, relative to the natural sizes.
    pub of_responses: f64,
    pub error: f64,
    /// In the solution, relative to each variable's own size, or to 1 + |x| if that is less.
    pub of_own_sizes: f64,
}

impl Sizes {
    /// For a `pass` with this `tolerance`.
    pub fn new(system: &Homogeneous, pass: &Pass, tolerance: f64) -> Result<Self> {
        let (BoundaryProblem { left, right, .. }, peaks) = (&system.problem, &pass.peaks);
        let (n, mut growth) = (peaks.nrows(), [1.0; 2]);
        let (mut sizes, mut disturbances) = (Buffer::zeroed(n)?, Buffer::zeroed(n)?);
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
        let condition = if peaks.sum().is_finite() { growth[0].sqrt() * growth[1].sqrt() } else { f64::INFINITY };
        let mut own = own_sizes(system, pass, tolerance)?;
        let mut natural = Buffer::copy_of(&own)?;
        disturb(&mut natural, 1.0 / condition);
        for (natural, own) in natural.iter_mut().zip(own.iter_mut()) {
            (*natural, *own) = (natural.max(*own), own.max(LEAST_SHARE * *natural));
        }
        Ok(Self { condition, own, natural })
    }

    pub fn gaps(&self, last: &Pass, pass: &Pass, units: &[f64]) -> Gaps {
        let (n, mut gaps) = (pass.peaks.nrows(), Gaps::default());
        for j in 0..=n {
            let norm = norm(pass, j, units);
            for (row, (value, other)) in pass.values.column(j).iter().zip(last.values.column(j)).enumerate() {
                let (i, gap) = (row % n, (value - other).abs());
                if j < n {
                    gaps.of_responses = gaps.of_responses.max(gap / (units[i] * norm));
                } else {
                    gaps.error = gaps.error.max(gap / self.natural[i]);
                    gaps.of_own_sizes = gaps.of_own_sizes.max(gap / self.own[i].min(1.0 + value.abs()));
                }
            }
        }
        gaps
    }
}

/// The largest size of response `j`, or of the solution, in these `units`.
fn norm(pass: &Pass, j: usize, units: &[f64]) -> f64 {
    pass.peaks.column(j).iter().zip(units).fold(0.0, |most, (peak, unit)| most.max(peak / unit))
}

/// A variable far below its unit may be 0, or only small. It gets the size to which the others would drive it if nothing
/// cancelled. One that nothing drives keeps its unit.
fn own_sizes(Homogeneous { units, drives, .. }: &Homogeneous, pass: &Pass, tolerance: f64) -> Result<Buffer> {
    let n = pass.means.len();
    let (norm, mut sizes, mut means) = (norm(pass, n, units), Buffer::zeroed(n)?, Buffer::zeroed(n)?);
    for i in (0..n).filter(|&i| pass.peaks[[i, n]] > tolerance.sqrt() * units[i] * norm) {
        (sizes[i], means[i]) = (pass.peaks[[i, n]], pass.means[i]);
    }
    for i in (0..n).flat_map(|_| 0..n) {
        if sizes[i] == 0.0 {
            means[i] = drives[n * n + i] + (0..n).map(|k| drives[i + k * n] * means[k]).sum::<f64>();
            sizes[i] = if means[i] > 0.0 { means[i].max(pass.peaks[[i, n]]) } else { 0.0 };
        }
    }
    sizes.iter_mut().zip(&**units).filter(|(size, _)| **size == 0.0).for_each(|(size, unit)| *size = unit * norm);
    Ok(sizes)
}
