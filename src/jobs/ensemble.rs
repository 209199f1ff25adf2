//! Spectra for many members of one family: side by side in SIMD lanes, or singly for members that the lanes cannot
//! handle.

use super::spectrum::end_of_run;
use crate::drivers::{Job, LaneClaim, fits_lanes, run_in_lanes, whole_steps};
use crate::error::{Error, Result, require_size};
use crate::model::{BatchSystem, Capabilities, Member, Stop, System};
use crate::solver::Solver;
use crate::verify::{MemberCheck, StepCheck};
use ndarray::{ArrayView2, ArrayViewMut2, ShapeBuilder, aview1};
use qrflow_kernels::memory::{Buffer, try_filled};
use qrflow_kernels::simd::{Isa, MAX_LANES};

/// The arrays of an [`ensemble`] or of [`finite_time`](crate::finite_time), each with a column for each member.
#[derive(Debug)]
pub struct Members<'a> {
    /// Any number of rows, or none.
    pub parameters: ArrayView2<'a, f64>,
    /// n rows: the starting states, and afterwards the last good ones.
    pub y: ArrayViewMut2<'a, f64>,
    /// p rows. They are NaN for a member that has failed, unless it is only unverified.
    pub exponents: ArrayViewMut2<'a, f64>,
    /// Likewise.
    pub standard_errors: Option<ArrayViewMut2<'a, f64>>,
}

impl Members<'_> {
    pub(super) fn check(&self) -> Result<()> {
        let (count, (p, columns)) = (self.y.ncols(), self.exponents.dim());
        let (error_rows, error_columns) = self.standard_errors.as_ref().map_or((p, count), |errors| errors.dim());
        for columns in [columns, error_columns, self.parameters.ncols()] {
            require_size("the number of an array's columns", columns, count, "that of the members")?;
        }
        require_size("the number of rows of the errors", error_rows, p, "that of the exponents")
    }

    pub(super) fn write_parameters(&self, member: usize, out: &mut [f64]) {
        out.iter_mut().zip(self.parameters.column(member)).for_each(|(to, from)| *to = *from);
    }

    pub(super) fn write(&mut self, member: usize, results: impl Iterator<Item = (f64, f64)>) {
        for (j, (exponent, error)) in results.enumerate() {
            self.exponents[[j, member]] = exponent;
            self.standard_errors.iter_mut().for_each(|errors| errors[[j, member]] = error);
        }
    }
}

/// [`spectrum`](crate::spectrum) for many members, several times as fast for small systems.
///
/// `report` gets each member's number and its outcome, in no fixed order. A member that fails does not
/// fail the call, and its result depends on no other. A map ignores `tolerance`.
///
/// ```
/// use qrflow::{Members, Points, ndarray::{Array2, array}};
/// let decay = |at: &Points, out: &mut [f64]| (0..at.t.len()).for_each(|l| out[l] = at.c[l] * (1.0 - at.y[l]));
/// let (rates, mut y, mut found) = (array![[1.0, 2.0]], Array2::zeros((1, 2)), Array2::zeros((1, 2)));
/// let members = Members { parameters: rates.view(), y: y.view_mut(), exponents: found.view_mut(), standard_errors: None };
/// qrflow::ensemble(decay, members, 0.0, 10.0, 1e-8, |_, outcome| outcome.unwrap())?;
/// assert!((found + rates).iter().all(|miss| miss.abs() < 1e-7));
/// # Ok::<(), qrflow::Error>(())
/// ```
pub fn ensemble(
    mut system: impl BatchSystem,
    members: Members,
    transient: f64,
    duration: f64,
    tolerance: f64,
    mut report: impl FnMut(usize, Result<()>),
) -> Result<()> {
    run(Isa::widest(MAX_LANES), &mut system, members, [transient, duration, tolerance], &mut report)
}

pub(super) fn solver_for(member: Member, (n, p): (usize, usize), tolerance: f64) -> Result<Solver<Member>> {
    let (is_flow, mut solver) = (member.time_step().is_none(), Solver::new(member, n, p)?);
    if is_flow { solver.set_tolerance(tolerance, tolerance).map(|()| solver) } else { Ok(solver) }
}

/// Every member's first Q, packed, and its tolerance. They come from a single run, whose start refuses whatever is wrong.
pub(super) fn first_frame(
    family: &mut dyn BatchSystem,
    (n, p): (usize, usize),
    tolerance: f64,
) -> Result<(Buffer, f64)> {
    let mut model = solver_for(Member { family, parameters: &[] }, (n, p), tolerance)?;
    let mut q = Buffer::zeroed(n * p)?;
    model.start(0.0, &Buffer::zeroed(n)?, None)?;
    model.write_q(ArrayViewMut2::from_shape((n, p).f(), &mut q).expect("q has n p entries"))?;
    Ok((q, model.task().frame_tolerance(&model.settings)))
}

fn run(
    isa: Isa,
    family: &mut dyn BatchSystem,
    mut members: Members,
    [transient, duration, tolerance]: [f64; 3],
    report: &mut dyn FnMut(usize, Result<()>),
) -> Result<()> {
    members.check()?;
    let ((n, count), p, dt) = (members.y.dim(), members.exponents.nrows(), family.time_step());
    let goals = [transient, end_of_run(transient, duration)?].map(|t| dt.map_or(t, |dt| dt * whole_steps(0.0, t, dt)));
    let (q, frame_tolerance) = first_frame(family, (n, p), tolerance)?;
    let (mut start, mut parameters) = (Buffer::zeroed(n)?, Buffer::zeroed(members.parameters.nrows())?);
    let mut has_ended = try_filled(false, count)?;
    let (mut starts, mut stopped_at, all_parameters) = (Buffer::zeroed(n * count)?, None, members.parameters);
    starts.iter_mut().zip(members.y.t()).for_each(|(to, from)| *to = *from);
    let mut reached = Buffer::copy_of(&starts)?;
    (0..count).for_each(|member| members.write(member, std::iter::repeat_n((f64::NAN, f64::NAN), p)));

    if fits_lanes(n, p, family.has_jacobian()) && goals[1] > goals[0] {
        let job = Job {
            n,
            p,
            offers: Capabilities::of(&Member { family, parameters: &[] }),
            dt,
            parameters: all_parameters.reborrow(),
            starts: ArrayView2::from_shape((n, count).f(), &starts).expect("there is a start for each member"),
            q: &q,
            goals,
            tolerance,
            frame_tolerance,
            keeps_history: members.standard_errors.is_some(),
        };
        let (mut check, mut step_check) = (MemberCheck::new(&job)?, StepCheck::new(n)?);
        let screen = &mut |member: &mut Member, claim: LaneClaim| step_check.passes(member, claim);
        let outcome =
            run_in_lanes(isa, &job, &mut reached, family, screen, &mut |family, member, y, growth, stepped| {
                members.write_parameters(member, &mut parameters);
                let (system, states) =
                    (&mut Member { family, parameters: &parameters }, [&starts[member * n..][..n], y]);
                match check.passes(&job, system, states, (growth, stepped)) {
                    Ok(true) => {}
                    Err(Error::Stopped { .. }) => return Err(Stop),
                    // A single run will see to it.
                    _ => return Ok(()),
                }
                members.y.column_mut(member).assign(&aview1(y));
                let exponents =
                    growth.columns.iter().map(|column| column.average(column.origin, goals[1]).unwrap_or(0.0));
                members.write(
                    member,
                    exponents.zip(growth.errors(goals[1], frame_tolerance).chain(std::iter::repeat(0.0))),
                );
                has_ended[member] = true;
                report(member, Ok(()));
                Ok(())
            });
        // Without the memory for lanes, all run singly.
        if let Err(Error::Stopped { t }) = outcome {
            stopped_at = Some(t);
        }
    }
    for member in (0..count).filter(|&member| !has_ended[member]) {
        members.write_parameters(member, &mut parameters);
        start.copy_from_slice(&starts[member * n..][..n]);
        let outcome = unless_stopped(stopped_at).and_then(|()| {
            let mut solver = solver_for(Member { family, parameters: &parameters }, (n, p), tolerance)?;
            let outcome = solver.find_spectrum(&start, transient, duration);
            solver.state().iter().for_each(|y| members.y.column_mut(member).assign(&aview1(y)));
            if let Ok(()) | Err(Error::Unverified { .. }) = outcome {
                members.write(member, solver.exponents()?.into_iter().zip(solver.standard_errors()?));
            }
            outcome
        });
        if let Err(Error::Stopped { t }) = outcome {
            stopped_at = Some(t);
            // With no step of a single run, the last good state is the lanes'.
            if members.y.column(member) == aview1(&start) {
                members.y.column_mut(member).assign(&aview1(&reached[member * n..][..n]));
            }
        }
        report(member, outcome);
    }
    unless_stopped(stopped_at)
}

pub(super) fn unless_stopped(at: Option<f64>) -> Result<()> {
    at.map_or(Ok(()), |t| Err(Error::Stopped { t }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Points;
    use ndarray::Array2;
    use std::f64::consts::PI;

    /// r′ = r(c − r²) and θ′ = 1, whose cycle has the exponents 0 and −2c. Any further variable follows the one before.
    #[test]
    fn every_instruction_set_keeps_a_smooth_family_in_its_lanes() {
        for (isa, n) in Isa::available().flat_map(|isa| [(isa, 2), (isa, 11)]) {
            let (mut calls, rates) = ([0; 2], Array2::from_shape_fn((1, 37), |(_, member)| 0.1 + member as f64 / 40.0));
            let mut cycle = |Points { t, y, c }: &Points, out: &mut [f64]| {
                let m = t.len();
                calls[usize::from(m > 1)] += m;
                for l in 0..m {
                    let pull = c[l] - y[l] * y[l] - y[l + m] * y[l + m];
                    (out[l], out[l + m]) = (pull * y[l] - y[l + m], pull * y[l + m] + y[l]);
                }
                (2 * m..n * m).for_each(|k| out[k] = 4.0 * (y[k - m] - y[k]));
            };
            let (mut y, mut found) = (Array2::ones((n, 37)), Array2::zeros((2, 37)));
            let members = Members {
                parameters: rates.view(),
                y: y.view_mut(),
                exponents: found.view_mut(),
                standard_errors: None,
            };
            // Over whole periods, the lengths of the followers' parts of a column drop out.
            run(isa, &mut cycle, members, [120.0, 32.0 * PI, 1e-9], &mut |_, outcome| outcome.unwrap()).unwrap();
            for (found, c) in found.columns().into_iter().zip(&rates) {
                assert!(found[0].abs() < 1e-7 && (found[1] + 2.0 * c).abs() < 1e-7, "{isa:?}: {found} for {c}");
            }
            assert!(20 * calls[0] < calls[1], "{isa:?}: {calls:?}");
        }
    }
}
