//! Newton's matrix for all three stages and all columns, from one sparse Jacobian J.
//!
//! In the eigenbasis T of the method's coefficient matrix, it splits into a real and a complex matrix of order n
//! (Hairer and Wanner, *Solving ODEs II*, IV.8).

use crate::integrators::collocation::{GAMMA, Newton, spectral_radius};
use crate::sparse::{Pattern, Shifted, ShiftedLu};
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::{Isa, MAX_LANES, OneLane, Simd, Vector};
use qrflow_kernels::{vectorised, with_token};

/// The inverse of the weights is T Λ T⁻¹. Λ has the real eigenvalue, and then the block of α ± iβ.
const EIGENVALUES: Shifted = [1.0 / GAMMA, 2.681_082_873_627_752, 3.050_430_199_247_411];
const T: [[f64; 3]; 3] = [
    [0.091_232_394_870_892_95, -0.141_255_295_020_954_2, -0.030_029_194_105_147_424],
    [0.241_717_932_707_107, 0.204_129_352_293_799_94, 0.382_942_112_757_261_9],
    [0.966_048_182_615_093, 1.0, 0.0],
];
const T_INVERSE: [[f64; 3]; 3] = [
    [4.325_579_890_063_155, 0.339_199_251_815_809_84, 0.541_770_539_935_874_9],
    [-4.178_718_591_551_905, -0.327_682_820_761_062_37, 0.476_623_554_500_550_44],
    [-0.502_872_634_945_786_8, 2.571_926_949_855_605, -0.596_039_204_828_224_9],
];
/// Factors serve for a step within this share of their own, at about that rate of convergence.
const MISMATCH: f64 = 0.02;
/// The filter multiplies a mode by 1/(1 − γhλ). That is at most 1.4 for hλ = 1, and at least 2 for some halving of a
/// step with γhλ > 1.
const AMPLIFIED: f64 = 1.5;

/// Λ T⁻¹, which takes a defect to the right-hand sides.
fn to_eigenvectors() -> [[f64; 3]; 3] {
    let ([real, alpha, beta], [first, second, third]) = (EIGENVALUES, T_INVERSE);
    [
        first.map(|entry| real * entry),
        std::array::from_fn(|k| alpha * second[k] - beta * third[k]),
        std::array::from_fn(|k| beta * second[k] + alpha * third[k]),
    ]
}

#[inline(always)]
fn combine<S: Simd>(simd: S, [a, b, c]: [f64; 3], x: Shifted<S::V>) -> S::V {
    x[0].mul_add(simd.splat(a), x[1].mul_add(simd.splat(b), x[2] * simd.splat(c)))
}

/// Entry `i` of `count` packed columns of length `n`. Spare lanes repeat the last.
#[inline(always)]
fn gather<S: Simd>(simd: S, columns: &[f64], (n, count): (usize, usize), i: usize) -> S::V {
    simd.assemble(
        #[inline(always)]
        |lane| columns[lane.min(count - 1) * n + i],
    )
}

#[inline(always)]
fn scatter<S: Simd>(simd: S, columns: &mut [f64], (n, count): (usize, usize), i: usize, x: S::V) {
    let mut lanes = [0.0; MAX_LANES];
    simd.put(&mut lanes, 0, x);
    for lane in 0..S::LANES {
        columns[lane.min(count - 1) * n + i] = lanes[lane];
    }
}

/// `dispatch!` for this many `columns`. A lone one, such as the state, gets the same bits from one lane, in less of the cache.
macro_rules! dispatch_columns {
    ($isa:expr, $columns:expr, |$simd:ident| $body:expr) => {
        with_token!($isa, |$simd| if $columns == 1 {
            let $simd = OneLane($simd);
            vectorised!($simd, $body)
        } else {
            vectorised!($simd, $body)
        })
    };
}

pub struct NewtonMatrix {
    isa: Isa,
    /// J by columns, and the columns that share a direction.
    pub pattern: Pattern,
    pub groups: Pattern,
    pub values: Buffer,
    pub lu: ShiftedLu,
    /// The step of the factors, or 0 before the first.
    pub h: f64,
    /// Whether they are fit for use, if they are those of the present `values`.
    is_sound: Option<bool>,
    scratch: Buffer,
    solution: Buffer,
}

impl NewtonMatrix {
    /// It is `None` if the factors would be too large.
    pub fn new(isa: Isa, pattern: Pattern) -> Result<Option<Self>, OutOfMemory> {
        let Some(lu) = ShiftedLu::new(&pattern)? else { return Ok(None) };
        let (groups, values) = (pattern.groups()?, Buffer::zeroed(pattern.entries())?);
        let scratch = Buffer::zeroed(2 * pattern.lists())?;
        let solution = Self::room_for_solution(pattern.lists())?;
        Ok(Some(Self { solution, isa, pattern, groups, values, lu, h: 0.0, is_sound: None, scratch }))
    }

    pub fn room_for_solution(n: usize) -> Result<Buffer, OutOfMemory> {
        Buffer::zeroed(3 * MAX_LANES * n)
    }

    /// Follows a change of the `values`.
    pub fn drop_factors(&mut self) {
        (self.h, self.is_sound) = (0.0, None);
    }

    pub fn suits(&self, h: f64) -> bool {
        (h - self.h).abs() <= MISMATCH * h.abs()
    }

    /// Makes ready for a step of size `h`. Returns false if that is too long for a mode that grows, which the method
    /// would damp.
    pub fn factor(&mut self, h: f64) -> bool {
        if !self.suits(h) {
            (self.h, self.is_sound) = (h, None);
        }
        if self.is_sound.is_none() {
            // Each real eigenvalue with γhλ > 1 changes the sign of the determinant.
            self.is_sound = Some(match self.factor_for(self.h) {
                Some(0) => true,
                Some(negative) if negative % 2 == 0 => !self.has_growing_pair() && self.factor_for(self.h).is_some(),
                _ => false,
            });
        }
        self.is_sound == Some(true)
    }

    fn factor_for(&mut self, h: f64) -> Option<usize> {
        self.lu.factor(EIGENVALUES, h, &self.values)
    }

    /// An even number of negative pivots comes from modes that grow, or from a stable J that is far from normal. Only
    /// the former are amplified by the filter of some shorter step. This overwrites the factors.
    fn has_growing_pair(&mut self) -> bool {
        let (mut h, mut scratch) = (self.h, std::mem::take(&mut self.scratch));
        let has_pair = loop {
            h /= 2.0;
            let Some(negative) = self.factor_for(h) else { break true };
            let radius = spectral_radius(&mut scratch, |x, image| {
                image.copy_from_slice(x);
                self.filter(image);
            });
            if radius > AMPLIFIED || negative == 0 {
                break radius > AMPLIFIED;
            }
        };
        self.scratch = scratch;
        has_pair
    }

    /// Hands `term` each Jᵢⱼ xⱼ with its row.
    #[inline]
    pub fn each_term(&self, x: &[f64], mut term: impl FnMut(usize, f64)) {
        for (j, x) in x.iter().enumerate() {
            self.pattern.list(j).zip(&self.values[self.pattern.range(j)]).for_each(|(i, a)| term(i, a * x));
        }
    }

    /// [`Newton::correct`], in the caller's room for a `solution`.
    pub fn correct_in(&self, solution: &mut [f64], defect: &mut [f64]) {
        let (n, stage) = (self.pattern.lists(), defect.len() / 3);
        dispatch_columns!(self.isa, stage / n, |simd| self.correct_columns(simd, solution, defect));
    }

    #[inline(always)]
    fn correct_columns<S: Simd>(&self, simd: S, solution: &mut [f64], defect: &mut [f64]) {
        let (n, stage, into) = (self.pattern.lists(), defect.len() / 3, to_eigenvectors());
        for first in (0..stage).step_by(S::LANES * n) {
            let shape = (n, S::LANES.min((stage - first) / n));
            self.lu.solve::<_, true>(
                simd,
                (&mut defect[first..], solution),
                #[inline(always)]
                |defect, i| {
                    let d = [
                        gather(simd, defect, shape, i),
                        gather(simd, defect, shape, stage + i),
                        gather(simd, defect, shape, 2 * stage + i),
                    ];
                    [combine(simd, into[0], d), combine(simd, into[1], d), combine(simd, into[2], d)]
                },
                #[inline(always)]
                |defect, i, w| {
                    for (s, row) in T.into_iter().enumerate() {
                        scatter(simd, defect, shape, s * stage + i, combine(simd, row, w));
                    }
                },
            );
        }
    }

    /// The same for [`Newton::filter`].
    pub fn filter_in(&self, solution: &mut [f64], error: &mut [f64]) {
        let n = self.pattern.lists();
        for error in error.chunks_mut(self.isa.lanes() * n) {
            let shape = (n, error.len() / n);
            dispatch_columns!(self.isa, shape.1, |simd| self.lu.solve::<_, false>(
                simd,
                (error, solution),
                #[inline(always)]
                |error, i| [gather(simd, error, shape, i) * simd.splat(EIGENVALUES[0]); 3],
                #[inline(always)]
                |error, i, x| scatter(simd, error, shape, i, x[0]),
            ));
        }
    }
}

/// Each stage may hold several packed columns.
impl Newton for NewtonMatrix {
    fn correct(&mut self, defect: &mut [f64]) {
        let mut solution = std::mem::take(&mut self.solution);
        self.correct_in(&mut solution, defect);
        self.solution = solution;
    }

    fn filter(&mut self, error: &mut [f64]) {
        let mut solution = std::mem::take(&mut self.solution);
        self.filter_in(&mut solution, error);
        self.solution = solution;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::integrators::collocation::integrate;

    #[test]
    fn a_correction_solves_the_equations_of_the_three_stages() {
        for isa in Isa::available() {
            let mut matrix = NewtonMatrix::new(isa, Pattern::collect(1, |emit| emit(0, 0)).unwrap()).unwrap().unwrap();
            matrix.values[0] = -7.0;
            assert!(matrix.factor(0.5));
            let (defect, mut z) = ([1.0, -2.0, 0.5], [1.0, -2.0, 0.5]);
            matrix.correct(&mut z);
            let integral = integrate(0.5, z.map(|z| -7.0 * z));
            assert!((0..3).all(|s| (z[s] - integral[s] - defect[s]).abs() < 1e-14), "{z:?}");
            matrix.values[0] = 8.0;
            matrix.drop_factors();
            assert!(!matrix.factor(0.5));
        }
    }

    #[test]
    fn two_growing_modes_do_not_cancel_and_negative_pivots_alone_are_no_growth() {
        let full = || Pattern::collect(2, |emit| (0..4).for_each(|k| emit(k / 2, k % 2))).unwrap();
        // The last has the eigenvalues −100 and −200.
        for (values, is_stable) in
            [([20.0, 0.0, 0.0, 20.0], false), ([900.0, 1.0, 1.0, 50.0], false), ([100.0, 600.0, -100.0, -400.0], true)]
        {
            for order in [[0, 1, 2, 3], [3, 2, 1, 0]] {
                let mut matrix = NewtonMatrix::new(Isa::widest(4), full()).unwrap().unwrap();
                matrix.values.copy_from_slice(&order.map(|k| values[k]));
                assert_eq!(matrix.factor(1.0), is_stable, "{values:?}");
            }
        }
    }
}
