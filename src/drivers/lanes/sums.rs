//! DOP853's weighted sums of slopes. They treat all unknowns alike, so one copy of the code serves every n and p.

use super::Job;
use super::registers::{Registers, STAGES};
use qrflow_kernels::rk::{DOP853, Row};
use qrflow_kernels::simd::{Pack, Simd};
use qrflow_kernels::vectorised;
use std::hint::black_box;
use std::ops::Range;

/// The weights of the result, and of DOP853's cruder one.
const MEAN: Row = DOP853.stages[STAGES - 1].1;
const CRUDE: Row = Row::difference(&MEAN, &DOP853.crude_error.unwrap());
/// The slopes of so many unknowns stay in a first-level cache of 32 kB, from one sum of the step's end to the next.
const CACHED: usize = 20;

/// Σ weight · slope. With a constant number of terms, the weights stay in registers.
struct SlopeSum<'a, S: Simd, const TERMS: usize> {
    weights: [Pack<S>; TERMS],
    slopes: [&'a [Pack<S>]; TERMS],
}

impl<'a, S: Simd, const TERMS: usize> SlopeSum<'a, S, TERMS> {
    #[inline(always)]
    fn new(simd: S, row: &Row, slopes: &'a [Vec<Pack<S>>; STAGES], unknowns: &Range<usize>) -> Self {
        let terms: &[_; TERMS] = row.terms().try_into().expect("the row has this many terms");
        let mut sum = Self { weights: [Pack::splat(simd, 0.0); TERMS], slopes: [&[]; TERMS] };
        for (k, &(slope, weight)) in terms.iter().enumerate() {
            (sum.weights[k], sum.slopes[k]) = (Pack::splat(simd, weight), &slopes[slope][unknowns.clone()]);
        }
        sum
    }

    #[inline(always)]
    fn at(&self, i: usize) -> Pack<S> {
        if S::LANES == 2 {
            // Portable registers are plain arrays. Without this the compiler pairs up unknowns instead of lanes, with shuffles.
            black_box(());
        }
        let mut sum = self.slopes[0][i] * self.weights[0];
        for k in 1..TERMS {
            sum = self.slopes[k][i].mul_add(self.weights[k], sum);
        }
        sum
    }
}

impl<S: Simd> Registers<S> {
    /// Writes the point of the stage with this `row` to the trial.
    #[inline(always)]
    pub fn reach_stage(&mut self, simd: S, row: &Row, h: &Pack<S>) {
        vectorised!(simd, {
            let (h, all) = (*h, 0..self.point.len());
            let (point, trial) = (&self.point[all.clone()], &mut self.trial[all.clone()]);
            macro_rules! with_terms {
                ($($terms:literal)*) => {
                    match row.terms().len() {
                        $($terms => {
                            let sum = SlopeSum::<S, $terms>::new(simd, row, &self.slopes, &all);
                            for i in all {
                                trial[i] = sum.at(i).mul_add(h, point[i]);
                            }
                        })*
                        _ => unreachable!("no stage of DOP853 has more terms"),
                    }
                };
            }
            with_terms!(1 2 3 4 5 6 7 8 9);
        });
    }

    /// Writes the end of the step to the trial, and each block's errors.
    #[inline(always)]
    pub fn reach_end(&mut self, simd: S, h: &Pack<S>, job: &Job) {
        vectorised!(simd, {
            let len = self.point.len();
            for first in (0..len).step_by(CACHED) {
                self.sum_end(simd, h, first..len.min(first + CACHED));
            }
            self.weigh_errors(simd, h, job);
        });
    }

    /// The three sums take turns, since AVX2 has registers for the weights of only one.
    #[inline(always)]
    fn sum_end(&mut self, simd: S, h: &Pack<S>, unknowns: Range<usize>) {
        let (point, trial, gaps) =
            (&self.point[unknowns.clone()], &mut self.trial[unknowns.clone()], &mut self.gaps[unknowns.clone()]);
        // A weight that the compiler can see is loaded again for each unknown.
        let mean = SlopeSum::<S, 8>::new(simd, black_box(&MEAN), &self.slopes, &unknowns);
        for (i, trial) in trial.iter_mut().enumerate() {
            *trial = mean.at(i);
        }
        let error = SlopeSum::<S, 8>::new(simd, black_box(&DOP853.error), &self.slopes, &unknowns);
        for (i, [fine, _]) in gaps.iter_mut().enumerate() {
            *fine = error.at(i).abs();
        }
        let crude_mean = SlopeSum::<S, 3>::new(simd, &CRUDE, &self.slopes, &unknowns);
        for (i, [_, crude]) in gaps.iter_mut().enumerate() {
            (*crude, trial[i]) = ((trial[i] - crude_mean.at(i)).abs(), trial[i].mul_add(*h, point[i]));
        }
    }

    /// The norm is that of a single run.
    #[inline(always)]
    fn weigh_errors(&mut self, simd: S, h: &Pack<S>, job: &Job) {
        let n = self.n();
        for (block, errors) in self.errors.iter_mut().enumerate() {
            let tolerance = Pack::splat(simd, if block == 0 { job.tolerance } else { job.frame_tolerance });
            let (old, new, gaps) =
                (&self.point[block * n..][..n], &self.trial[block * n..][..n], &self.gaps[block * n..][..n]);
            let [mut fine, mut crude] = [Pack::splat(simd, 0.0); 2];
            for i in 0..n {
                let atol = if block == 0 { self.variables[i].atol(simd, old[i], job.tolerance) } else { tolerance };
                let weight = h.abs() / old[i].abs().max(new[i].abs()).mul_add(tolerance, atol);
                (fine, crude) = (fine.max(gaps[i][0] * weight), crude.max(gaps[i][1] * weight));
            }
            *errors = [fine, crude];
        }
    }
}
