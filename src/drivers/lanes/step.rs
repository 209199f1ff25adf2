//! One attempt in every lane: the stages of DOP853 or a map, on y and the columns, and then a factoring.

use super::Job;
use super::registers::{LaneTangents, Registers, STAGES};
use crate::model::{BatchSystem, Called, Points, Stop};
use qrflow_kernels::rk::{DOP853, squared_error};
use qrflow_kernels::simd::{Pack, Simd};
use qrflow_kernels::vectorised;

/// This squared error fails a step that is not finite, or that needs the care of a single run.
const SPOILT: f64 = 1e100;

/// Compiles `$body` for any `$n`, and again for each value so small that loops over it are better unrolled.
macro_rules! unrolled {
    ($simd:expr, $n:ident, $body:expr) => { unrolled!($simd, $n, $body, 2 3 4 5 6) };
    ($simd:expr, $n:ident, $body:expr, $($small:literal)*) => {
        match $n {
            $($small => vectorised!($simd, { let $n = $small; $body }),)*
            _ => vectorised!($simd, $body),
        }
    };
}

impl<S: Simd> Registers<S> {
    /// Finds the slopes at the point, on which the size of a flow's step depends.
    #[inline(always)]
    pub fn begin_attempt(&mut self, simd: S, system: &mut dyn BatchSystem, t: Pack<S>) -> Called {
        std::mem::swap(&mut self.last_slopes, &mut self.slopes[0]);
        self.trouble = Pack::splat(simd, 0.0);
        let n = self.n();
        unrolled!(simd, n, self.find_slopes(simd, n, system, t, 0))
    }

    /// Completes a flow's step with this start and size. Returns its squared error, in units of the tolerance.
    #[inline(always)]
    pub fn finish_flow(
        &mut self,
        simd: S,
        system: &mut dyn BatchSystem,
        [t, h]: &[Pack<S>; 2],
        job: &Job,
    ) -> Called<Pack<S>> {
        let n = self.n();
        unrolled!(simd, n, {
            for stage in 1..STAGES {
                let (node, row) = &DOP853.stages[stage - 1];
                self.reach_stage(simd, row, h);
                self.find_slopes(simd, n, system, h.mul_add(Pack::splat(simd, *node), *t), stage)?;
            }
            self.reach_end(simd, h, job);
            self.factor(simd, n);
            Ok(())
        })?;
        // As in a single run, the error is that of the first block that fails, or else the largest.
        let one = Pack::splat(simd, 1.0);
        let mut worst = squared_error(self.errors[0], job.tolerance, one);
        for (errors, length) in self.errors[1..].iter().zip(&self.diagonal) {
            // Factoring divides a column, and its error, by Rⱼⱼ.
            let error = squared_error(*errors, job.frame_tolerance, length.min(one));
            worst = worst.if_below(one, worst.max(error), worst);
        }
        Ok(self.unless_spoilt(simd, worst))
    }

    /// Completes a map's step, whose "slopes" are its end. Returns 0, or a huge error.
    #[inline(always)]
    pub fn finish_map(&mut self, simd: S) -> Pack<S> {
        std::mem::swap(&mut self.trial, &mut self.slopes[0]);
        if let LaneTangents::Differenced(stencils) = &self.tangents {
            self.trouble = stencils.bending(simd);
        }
        let n = self.n();
        unrolled!(simd, n, self.factor_images(simd, n));
        self.unless_spoilt(simd, Pack::splat(simd, 0.0))
    }

    #[inline(always)]
    fn find_slopes(&mut self, simd: S, n: usize, system: &mut dyn BatchSystem, t: Pack<S>, stage: usize) -> Called {
        let (point, slopes) = (if stage == 0 { &self.point } else { &self.trial }, &mut self.slopes[stage]);
        let c = Pack::doubles(&self.parameters);
        match &mut self.tangents {
            LaneTangents::Given(jacobian) => {
                let (t, (y, x), (f, ax)) = ([t], point.split_at(n), slopes.split_at_mut(n));
                let at = Points { t: Pack::doubles(&t), y: Pack::doubles(y), c };
                system.field(&at, Pack::doubles_mut(f)).continue_value().ok_or(Stop)?;
                system.jacobian(&at, Pack::doubles_mut(&mut jacobian.entries)).continue_value().ok_or(Stop)?;
                jacobian.multiply(simd, n, x, ax);
            }
            LaneTangents::Differenced(stencils) => {
                stencils.place(n, t, point);
                stencils.evaluate(system, c)?;
                stencils.write_slopes(n, slopes);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn unless_spoilt(&self, simd: S, mut error: Pack<S>) -> Pack<S> {
        let (zero, spoilt) = (Pack::splat(simd, 0.0), Pack::splat(simd, SPOILT));
        // Zero times a value that is not finite is NaN, which the minimum replaces.
        for values in [&self.trial[..self.n()], &self.diagonal] {
            for x in values {
                error = x.mul_add(zero, error);
            }
        }
        zero.if_below(self.trouble, spoilt, error.min(spoilt))
    }
}
