//! x′ = A(t)x + f(t) as a homogeneous system, in units of its own. If there is an f, a last variable is the constant 1.

use super::BoundaryProblem;
use crate::dense::eigenvalues;
use crate::error::{Error, Result};
use crate::frame::{exponent_of, power_of_two};
use crate::jobs::interval::{SAMPLES, balanced_units, write_in_units};
use crate::model::{Form, System};
use ndarray::{ArrayViewMut2, ShapeBuilder};
use qrflow_kernels::memory::Buffer;
use std::ops::ControlFlow;

pub struct Homogeneous<'a, 'b> {
    pub problem: BoundaryProblem<'a, 'b>,
    /// The unit of each variable. In them the solution should be of size 1, like the constant.
    pub units: Buffer,
    /// The mean distance between the fastest growth and the fastest decay, times the length of the interval.
    pub stiffness: f64,
    /// The size to which a 1 in each variable drives each other one, and then that to which f does: [|A|, |f|] over each row's rate.
    pub drives: Buffer,
    /// The given A, whose zeros are never written, and then f.
    given: Buffer,
}

impl<'a, 'b> Homogeneous<'a, 'b> {
    pub fn new(problem: BoundaryProblem<'a, 'b>, ends: [f64; 2]) -> Result<Self> {
        let (n, length) = (problem.c.len(), (ends[1] - ends[0]).abs());
        let order = n + usize::from(problem.forcing.is_some());
        let (units, drives, given) = (Buffer::zeroed(order)?, Buffer::zeroed(n * (n + 1))?, Buffer::zeroed(n * order)?);
        let mut own = Self { problem, units, stiffness: 0.0, drives, given };
        let units = balanced_units(n, ends, |t, sizes| {
            own.evaluate(t).continue_value().ok_or(Error::Stopped { t: ends[0] })?;
            sizes.iter_mut().zip(&*own.given).for_each(|(size, entry)| *size += entry.abs());
            own.drives.iter_mut().zip(&*own.given).for_each(|(mean, entry)| *mean += entry.abs() / f64::from(SAMPLES));
            let (mut least, mut most) = (0.0f64, 0.0f64);
            eigenvalues(&mut Buffer::copy_of(&own.given[..n * n])?, n, |re, _| {
                (least, most) = (least.min(re), most.max(re))
            })?;
            own.stiffness += (most - least) * length / f64::from(SAMPLES);
            Ok(())
        })?;
        own.units.fill(1.0);
        own.units[..n].copy_from_slice(&units);
        for i in 0..n {
            let rate = 1.0 / length + (0..n).map(|k| own.drives[i + k * n] * units[k] / units[i]).sum::<f64>();
            own.drives[i..].iter_mut().step_by(n).for_each(|drive| *drive /= rate);
        }
        // The first guess at the size of the solution is what the conditions ask, or what f drives.
        let size =
            (0..n).map(|i| (own.problem.c[i].abs() / own.size_of_condition(i)).max(own.drives[n * n + i] / units[i]));
        let size = size.fold(0.0, f64::max);
        own.fit(|i| size * units[i]);
        Ok(own)
    }

    /// Takes the `size` of each variable as its unit, if all are usable.
    pub fn fit(&mut self, size: impl Fn(usize) -> f64) {
        let n = self.problem.c.len();
        if (0..n).all(|i| size(i).powi(2).is_normal()) {
            (0..n).for_each(|i| self.units[i] = power_of_two(exponent_of(size(i))));
        }
    }

    /// The largest coefficient of condition `i`, in the variables' own units.
    pub fn size_of_condition(&self, i: usize) -> f64 {
        let sizes = self.problem.left.row(i).into_iter().zip(self.problem.right.row(i)).zip(&*self.units);
        sizes.fold(f64::MIN_POSITIVE, |most, ((left, right), unit)| most.max(left.abs().max(right.abs()) * unit))
    }

    fn evaluate(&mut self, t: f64) -> ControlFlow<()> {
        let n = self.problem.c.len();
        let (a, f) = self.given.split_at_mut(n * n);
        (self.problem.matrix)(t, ArrayViewMut2::from_shape((n, n).f(), a).expect("it has n² entries"))?;
        self.problem.forcing.as_mut().map_or(ControlFlow::Continue(()), |forcing| forcing(t, f))
    }
}

impl System for Homogeneous<'_, '_> {
    fn form(&self) -> Form {
        Form::Matrix
    }

    fn matrix(&mut self, t: f64, _: &[f64], a: ArrayViewMut2<f64>) -> ControlFlow<()> {
        self.evaluate(t)?;
        write_in_units(&self.given, self.problem.c.len(), &self.units, a);
        ControlFlow::Continue(())
    }
}
