//! One attempt at a step: all stages of the trajectory, then those of the matrix, then the error.
//! The callbacks are called as often as the original calls them, and in its order.

use crate::call::{Arguments, Model};
use crate::factor::{Trouble, orthonormalise_checked, orthonormalise_square};
use crate::options::Scheme;
use crate::workspace::Workspace;
use qrflow_kernels::linear::{Shape, accumulate, dot, multiply, project_slope};
use qrflow_kernels::rk::{Slopes, Tableau, all_finite, each_stage, scaled_error};
use qrflow_kernels::simd::Simd;
use qrflow_kernels::vectorised;

/// Z = JX.
#[inline(always)]
fn product<S: Simd>(simd: S, jacobian: &[f64], x: &[f64], z: &mut [f64], shape: Shape) {
    if const { S::LANES > 1 } {
        return multiply(simd, jacobian, x, z, shape);
    }
    let m = shape.rows;
    for j in 0..shape.columns {
        let (x, z) = (&x[j * m..][..m], &mut z[j * m..][..m]);
        z.fill(-0.0);
        accumulate(simd, z, jacobian, Shape::packed(m, m), |k| x[k]);
    }
}

#[inline(always)]
fn require_finite<S: Simd>(simd: S, values: &[f64]) -> Result<(), Trouble> {
    if all_finite(simd, values) { Ok(()) } else { Err(Trouble::NotFinite) }
}

/// The arguments of a slope of the matrix.
struct Stage<'a> {
    jacobian: &'a [f64],
    x: &'a mut [f64],
    needs_factoring: bool,
}

/// `ROWS` is M where that is a constant, else 0. `WRITTEN` is the number of stages where N = M and
/// the tableau are constants too, else 0.
pub struct Attempt<'a, S, const ROWS: usize, const WRITTEN: usize> {
    simd: S,
    shape: Shape,
    scheme: Scheme,
    tableau: &'static Tableau,
    fixed: bool,
    trapezoid: bool,
    work: Workspace<'a>,
    /// An earlier attempt at this step has left slope 0 of the matrix.
    has_first_slope: bool,
}

impl<'a, S: Simd, const ROWS: usize, const WRITTEN: usize> Attempt<'a, S, ROWS, WRITTEN> {
    #[inline(always)]
    pub fn new(
        simd: S,
        shape: Shape,
        (scheme, tableau): (Scheme, &'static Tableau),
        fixed: bool,
        trapezoid: bool,
        work: Workspace<'a>,
    ) -> Self {
        Self { simd, shape, scheme, tableau, fixed, trapezoid, work, has_first_slope: false }
    }

    /// Whether the Jacobian is evaluated at the new point.
    #[inline(always)]
    fn evaluates_end<F>(&self, call: &Arguments<F>) -> bool {
        self.scheme != Scheme::Discrete || call.tolerances.exponents.is_some()
    }

    /// Whether that Jacobian then serves the next step.
    #[inline(always)]
    fn reuses_end<F>(&self, call: &Arguments<F>) -> bool {
        self.scheme != Scheme::Projection && self.evaluates_end(call)
    }

    #[inline(always)]
    fn new_y(&self) -> &[f64] {
        &self.work.y_stages[(self.tableau.end() - 1) * self.shape.rows..][..self.shape.rows]
    }

    /// The largest selected error measure of a step `h`.
    #[inline(always)]
    pub fn run<F: Model>(&mut self, call: &mut Arguments<F>, h: f64) -> Result<f64, Trouble> {
        let error = self.trajectory(call, h)?;
        if call.memory.trajectory_only {
            return Ok(error);
        }
        self.matrix_stages(call, h)?;
        Ok(error.max(self.matrix_error(call, h)?))
    }

    #[inline(always)]
    fn trajectory<F: Model>(&mut self, call: &mut Arguments<F>, h: f64) -> Result<f64, Trouble> {
        let (simd, m, end, work) = (self.simd, self.shape.rows, self.tableau.end(), &mut self.work);
        let y = &call.y[..m];
        if self.fixed || !call.memory.field_is_current {
            call.model.field(y, work.y_slopes);
            call.memory.field_is_current = !self.fixed && all_finite(simd, &work.y_slopes[..m]);
        }
        let (tableau, fixed) = (self.tableau, self.fixed);
        each_stage::<WRITTEN, Trouble>(
            end,
            #[inline(always)]
            |index| {
                let row = &tableau.stages[index].1;
                let (known, slope) = work.y_slopes.split_at_mut((index + 1) * m);
                let stage = &mut work.y_stages[index * m..][..m];
                Slopes { values: known, stride: m }.sum(simd, row, h, Some(y), stage);
                if index + 1 < end || !fixed {
                    call.model.field(stage, slope);
                }
                Ok(())
            },
        )?;
        let new_y = &work.y_stages[(end - 1) * m..][..m];
        // A state that nothing controls may overflow, as long as its Jacobian and so the exponents do not.
        if call.tolerances.trajectory.is_some() || call.memory.trajectory_only {
            require_finite(simd, new_y)?;
            require_finite(simd, if fixed { &[] } else { &work.y_slopes[end * m..][..m] })?;
        } else if !all_finite(simd, new_y) && all_finite(simd, y) {
            call.memory.jacobian_is_current = false;
            call.model.jacobian(new_y, work.jacobian);
            require_finite(simd, work.jacobian)?;
        }
        let Some(tolerance) = call.tolerances.trajectory else { return Ok(0.0) };
        Slopes { values: work.y_slopes, stride: m }.sum(simd, &self.tableau.error, h, None, &mut work.spare[..m]);
        Ok(scaled_error(simd, [&work.spare[..m]], (y, new_y), tolerance, &[tolerance])[0])
    }

    /// Slope `number` and its rates, from the Jacobian in the buffer and the value in `stage`.
    #[inline(always)]
    fn slope(&mut self, number: usize) -> Result<(), Trouble> {
        let (simd, shape, work) = (self.simd, self.shape, &mut self.work);
        let (n, size) = (shape.columns, shape.rows * shape.columns);
        let (slope, rates) = (&mut work.x_slopes[number * size..][..size], &mut work.rates[number * n..][..n]);
        // The trapezoid rule has no use for the inner stages, so it leaves them as they are.
        let is_wanted = number == 0 || number == self.tableau.end() || !self.trapezoid;
        let stage = Stage { jacobian: work.jacobian, x: work.stage, needs_factoring: number > 0 && is_wanted };
        if self.scheme == Scheme::Projection {
            return Self::projected_slope(simd, shape, stage, slope, rates);
        }
        product(simd, stage.jacobian, stage.x, slope, shape);
        if self.scheme == Scheme::Hybrid && is_wanted {
            Self::hybrid_rates(simd, shape, stage, (slope, work.product), rates)?;
        }
        Ok(())
    }

    // The next two are out of line: a copy of them in each stage takes minutes to compile.
    #[inline(always)]
    fn projected_slope(
        simd: S,
        shape: Shape,
        stage: Stage,
        slope: &mut [f64],
        rates: &mut [f64],
    ) -> Result<(), Trouble> {
        vectorised!(simd, {
            let shape = Self::restate(shape);
            if stage.needs_factoring {
                Self::factor(simd, stage.x, shape, |_, _| {})?;
            }
            product(simd, stage.jacobian, stage.x, slope, shape);
            project_slope(simd, stage.x, slope, shape, rates);
            Ok(())
        })
    }

    /// The diagonal of QᵀJQ. `slope` is JX, which serves where X is Q already.
    #[inline(always)]
    fn hybrid_rates(
        simd: S,
        shape: Shape,
        stage: Stage,
        (slope, spare): (&[f64], &mut [f64]),
        rates: &mut [f64],
    ) -> Result<(), Trouble> {
        vectorised!(simd, {
            let shape = Self::restate(shape);
            let (m, mut product_with_q) = (shape.rows, slope);
            if stage.needs_factoring {
                Self::factor(simd, stage.x, shape, |_, _| {})?;
                product(simd, stage.jacobian, stage.x, spare, shape);
                product_with_q = spare;
            }
            for (j, rate) in rates[..shape.columns].iter_mut().enumerate() {
                *rate = dot(simd, &stage.x[j * m..][..m], &product_with_q[j * m..]);
            }
            Ok(())
        })
    }

    #[inline(always)]
    fn factor(simd: S, x: &mut [f64], shape: Shape, diagonal: impl FnMut(usize, f64)) -> Result<(), Trouble> {
        if const { WRITTEN > 0 } {
            orthonormalise_square::<S, ROWS>(simd, x, diagonal)
        } else {
            orthonormalise_checked(simd, x, shape, diagonal)
        }
    }

    /// The same shape, restated so that the compiler sees what is constant.
    #[inline(always)]
    pub fn restate(shape: Shape) -> Shape {
        let rows = if ROWS > 0 { ROWS } else { shape.rows };
        Shape::packed(rows, if WRITTEN > 0 { rows } else { shape.columns.min(rows) })
    }

    /// Leaves the new Q in `stage`, and the increments. Discrete QR leaves its Rⱼⱼ in `rates`.
    #[inline(always)]
    fn matrix_stages<F: Model>(&mut self, call: &mut Arguments<F>, h: f64) -> Result<(), Trouble> {
        let (simd, shape, end) = (self.simd, self.shape, self.tableau.end());
        let (m, n) = (shape.rows, shape.columns);
        let (reuses_end, evaluates_end, q) = (self.reuses_end(call), self.evaluates_end(call), &call.q[..m * n]);
        let is_current = std::mem::take(&mut call.memory.jacobian_is_current);
        // A retry still has slope 0, if the original would have kept it.
        if !(reuses_end && self.has_first_slope) {
            self.work.stage.copy_from_slice(q);
            if !is_current {
                call.model.jacobian(&call.y[..m], self.work.jacobian);
            }
            self.slope(0)?;
            self.has_first_slope = true;
        }
        each_stage::<WRITTEN, Trouble>(
            end,
            #[inline(always)]
            |index| {
                let (work, row) = (&mut self.work, &self.tableau.stages[index].1);
                Slopes { values: work.x_slopes, stride: m * n }.sum(simd, row, h, Some(q), work.stage);
                if index + 1 == end {
                    work.unfactored.copy_from_slice(work.stage);
                    if !evaluates_end {
                        return Ok(());
                    }
                }
                call.model.jacobian(&work.y_stages[index * m..][..m], work.jacobian);
                self.slope(index + 1)
            },
        )?;
        let work = &mut self.work;
        if self.scheme == Scheme::Discrete {
            Self::factor(simd, work.stage, shape, |j, r| work.rates[j] = r)?;
        }
        for (j, increment) in work.increments.iter_mut().enumerate() {
            *increment = match self.scheme {
                Scheme::Discrete => work.rates[j].ln(),
                _ if self.trapezoid => 0.5 * h * (work.rates[j] + work.rates[end * n + j]),
                _ => h * self.tableau.weights().apply(|slope| work.rates[slope * n + j]),
            };
        }
        require_finite(simd, work.increments)?;
        require_finite(simd, if evaluates_end { &work.x_slopes[end * m * n..][..m * n] } else { &[] })
    }

    #[inline(always)]
    fn matrix_error<F>(&mut self, call: &Arguments<F>, h: f64) -> Result<f64, Trouble> {
        let (simd, shape, work, tolerances) = (self.simd, self.shape, &mut self.work, call.tolerances);
        let (n, size, discrete) = (shape.columns, shape.rows * shape.columns, self.scheme == Scheme::Discrete);
        let (q, mut worst) = (&call.q[..size], 0.0f64);
        if tolerances.q.is_some() || (discrete && tolerances.exponents.is_some()) {
            let slopes = Slopes { values: work.x_slopes, stride: size };
            slopes.sum(simd, &self.tableau.error, -h, Some(work.unfactored), work.spare);
            Self::factor(simd, work.spare, shape, |j, r| work.product[j] = r)?;
        }
        if let Some(tolerance) = tolerances.q {
            work.spare.iter_mut().zip(work.stage.iter()).for_each(|(embedded, new)| *embedded -= new);
            worst = scaled_error(simd, [work.spare], (q, work.stage), tolerance, &[tolerance])[0];
        }
        for (j, tolerance) in tolerances.exponents.into_iter().flatten().enumerate().take(n) {
            let gap = match self.scheme {
                Scheme::Discrete => log_ratio(work.product[j], work.rates[j]),
                _ if self.trapezoid => 0.0,
                _ => h * self.tableau.error.apply(|slope| work.rates[slope * n + j]),
            };
            worst = worst.max(gap.abs() / (tolerance * (1.0 + work.increments[j].abs())));
        }
        Ok(worst)
    }

    /// Whether a component that should move has stayed exactly where it was.
    #[inline(always)]
    pub fn is_stuck(&self, y: &[f64]) -> bool {
        y.iter().zip(self.new_y()).zip(self.work.y_slopes.iter()).any(|((old, new), &slope)| old == new && slope != 0.0)
    }

    /// Makes the last attempt the current point. The average has run for `before`, and now for `after`.
    #[inline(always)]
    pub fn accept<F>(&mut self, call: &mut Arguments<F>, before: f64, after: f64) {
        let (m, n, end) = (self.shape.rows, self.shape.columns, self.tableau.end());
        call.y[..m].copy_from_slice(self.new_y());
        if !self.fixed {
            self.work.y_slopes.copy_within(end * m..(end + 1) * m, 0);
        }
        call.memory.field_is_current = !self.fixed;
        self.has_first_slope = false;
        if !call.memory.trajectory_only {
            call.q[..m * n].copy_from_slice(self.work.stage);
            call.memory.jacobian_is_current = self.reuses_end(call);
            for (average, increment) in call.apples.iter_mut().zip(self.work.increments.iter()) {
                *average = (before * *average + increment) / after;
            }
        }
    }
}

/// ln(a/b). The two nearly always agree so well that three terms of the series are exact.
#[inline(always)]
fn log_ratio(a: f64, b: f64) -> f64 {
    let excess = (a - b) / b;
    if excess.abs() < 1e-5 { excess * (1.0 - excess * (0.5 - excess / 3.0)) } else { excess.ln_1p() }
}
