//! A stride of the history and of its tangents, by the Adams-Bashforth-Moulton pair of orders 6 and 7.
//!
//! A step predicts, evaluates, corrects and evaluates. So f and its derivative are wanted only on the mesh, and all columns share
//! one derivative a step. The gap between predictor and corrector estimates the error (Milne), for each column too.

use super::DelaySystem;
use super::mesh::{HistoryMesh, SLOPES};
use super::stencil::LagStencil;
use crate::model::{Called, Stop};
use crate::numbers::larger;
use qrflow_kernels::dispatch;
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_refill};
use qrflow_kernels::simd::Isa;

/// The weights of the slopes, oldest first. The corrector is the predictor plus `CORRECTION` times the sixth difference.
const PREDICTOR: [f64; SLOPES] =
    [-475.0 / 1440.0, 2877.0 / 1440.0, -7298.0 / 1440.0, 9982.0 / 1440.0, -7923.0 / 1440.0, 4277.0 / 1440.0];
const EXTRAPOLATION: [f64; SLOPES] = [-1.0, 6.0, -15.0, 20.0, -15.0, 6.0];
const CORRECTION: f64 = 19087.0 / 60480.0;
/// The error of the corrector of order 6, as a share of that correction.
const MILNE: f64 = 863.0 / 19087.0;
/// A correction of this share of the largest slope, where that is above rounding, is not a smooth f's.
const ROUGH: f64 = 0.03;
const ROUNDING: f64 = 1e3;
/// Columns go through a stride this many at a time, in one register.
const LANES: usize = 4;

type Lane = [f64; LANES];

/// What a stride's errors ask of the mesh, in units of their tolerances.
#[derive(Clone, Copy, Default)]
pub struct Demand {
    pub of_state: f64,
    pub of_roughness: f64,
    pub of_columns: f64,
    /// The column with that error.
    pub column: usize,
    /// A delay that was not between 0 and its largest.
    pub bad_delay: Option<f64>,
}

#[derive(Default)]
pub struct DelayScheme {
    pub mesh: HistoryMesh,
    /// The errors allowed: relative, and absolute in the state.
    pub tolerances: [f64; 2],
    pub precision: f64,
    /// The demands above which a stride is refused, while a run takes one. Verification refuses none.
    pub limits: Option<Demand>,
    pub demand: Demand,
    pub has_refused: bool,
    /// The largest size of each variable in the last stride.
    pub sizes: Buffer,
    /// The start of that stride, with its time. In the given units, its history and the new points, and h·f at the last of those.
    start: Buffer,
    start_time: Option<f64>,
    values: Buffer,
    slopes: Buffer,
    /// For each step, the arguments of f and the derivative of h·f; and the stencils, if the delays vary.
    arguments: Buffer,
    derivatives: Buffer,
    stencils: Vec<LagStencil>,
    /// The given Jacobian, whose zeros are never written; the delays; and vectors of n.
    given: Buffer,
    delays: Buffer,
    scratch: Buffer,
    /// Like `values` and `slopes` for some columns, and then their arguments and three vectors.
    lanes: Vec<Lane>,
}

#[inline(always)]
fn call(system: &mut dyn DelaySystem, t: f64, arguments: &[f64], f: &mut [f64]) -> Called {
    let (y, past) = arguments.split_at(f.len());
    system.field(t, y, past, f).continue_value().ok_or(Stop)
}

#[inline(always)]
fn add(sum: Lane, factor: f64, x: Lane) -> Lane {
    std::array::from_fn(|l| sum[l] + factor * x[l])
}

/// Evaluates `$body` with the numbers of variables and of delays as `$shape`. For the commonest they are constants, which halves the time.
macro_rules! with_shape {
    ($scheme:expr, |$shape:ident| $body:expr) => {
        match [$scheme.sizes.len(), $scheme.delays.len()] {
            [1, 1] => with_shape!(@ $shape = [1, 1], $body),
            [2, 1] => with_shape!(@ $shape = [2, 1], $body),
            [3, 1] => with_shape!(@ $shape = [3, 1], $body),
            $shape => $body,
        }
    };
    (@ $shape:ident = $value:expr, $body:expr) => {{
        let $shape = $value;
        $body
    }};
}

/// Copies vectors of the variables, and takes each entry through `convert` with its unit.
#[inline(always)]
fn copy_in_units(from: &[f64], to: &mut [f64], units: &[f64], convert: impl Fn(f64, f64) -> f64) {
    for (to, from) in to.chunks_exact_mut(units.len()).zip(from.chunks_exact(units.len())) {
        (0..units.len()).for_each(|i| to[i] = convert(from[i], units[i]));
    }
}

impl DelayScheme {
    /// Takes this `mesh`, and makes room for it.
    pub fn prepare(&mut self, mesh: &HistoryMesh, system: &dyn DelaySystem) -> Result<(), OutOfMemory> {
        let (n, m, steps) = (mesh.units.len(), system.delays().len(), mesh.stride);
        self.start_time = None;
        self.mesh.peaks.lengthen(n).and_then(|()| self.mesh.units.lengthen(n))?;
        let (length, arguments) = ((mesh.points + steps) * n, (m + 1) * n);
        let wanted = [
            (&mut self.sizes, n),
            (&mut self.start, mesh.rows()),
            (&mut self.values, length),
            (&mut self.slopes, (SLOPES + steps) * n),
            (&mut self.arguments, steps * arguments),
            (&mut self.derivatives, steps * arguments * n),
            (&mut self.given, arguments * n),
            (&mut self.delays, m),
            (&mut self.scratch, 5 * n),
        ];
        wanted.into_iter().try_for_each(|(buffer, length)| buffer.lengthen(length))?;
        let lanes = length + (SLOPES + steps + 3) * n + arguments;
        if self.lanes.len() < lanes {
            try_refill(&mut self.lanes, [0.0; LANES], lanes)?;
        }
        try_refill(&mut self.stencils, LagStencil::default(), m * if system.has_varying_delays() { steps } else { 1 })?;
        self.stencils
            .iter_mut()
            .zip(system.delays())
            .for_each(|(stencil, delay)| *stencil = LagStencil::new(delay / mesh.h, mesh.points));
        let (mut peaks, mut units) = (std::mem::take(&mut self.mesh.peaks), std::mem::take(&mut self.mesh.units));
        peaks.copy_from_slice(&mesh.peaks);
        units.copy_from_slice(&mesh.units);
        self.mesh = HistoryMesh { peaks, units, ..*mesh };
        Ok(())
    }

    /// Another callback may leave other entries unwritten.
    pub fn clear_matrix(&mut self) {
        self.given.fill(0.0);
    }

    fn refuse(&mut self) -> Called {
        self.has_refused = true;
        Err(Stop)
    }

    /// Finds the stencils at the time `t`, if the delays vary, for this `step` of the stride. Returns the place of the first.
    #[inline(always)]
    fn find_stencils(&mut self, system: &mut dyn DelaySystem, t: f64, step: usize) -> Called<usize> {
        let m = self.delays.len();
        system.delays_at(t, &mut self.delays).continue_value().ok_or(Stop)?;
        for (j, (&delay, &most)) in self.delays.iter().zip(system.delays()).enumerate() {
            if !(0.0..=most + self.mesh.h).contains(&delay) {
                self.demand.bad_delay = Some(delay);
                return self.refuse().map(|()| 0);
            }
            self.stencils[step * m + j] = LagStencil::new(delay / self.mesh.h, self.mesh.points);
        }
        Ok(step * m)
    }

    /// Writes the arguments of f for this `step`, from the values up to the `newest`.
    #[inline(always)]
    fn gather(&mut self, [n, m]: [usize; 2], step: usize, newest: usize, first_stencil: usize) {
        let arguments = &mut self.arguments[step * (m + 1) * n..][..(m + 1) * n];
        for i in 0..n {
            arguments[i] = self.values[newest * n + i];
            for (j, stencil) in self.stencils[first_stencil..][..m].iter().enumerate() {
                arguments[(j + 1) * n + i] =
                    stencil.fold(-0.0, |sum, back, weight| sum + weight * self.values[(newest - back) * n + i]);
            }
        }
    }

    #[inline(always)]
    fn load(&mut self, n: usize, state: &[f64]) {
        let (history, slopes) = state.split_at(self.mesh.points * n);
        for (from, to) in [(history, &mut self.values), (slopes, &mut self.slopes)] {
            copy_in_units(from, to, &self.mesh.units[..n], |y, unit| y * unit);
        }
    }

    /// Finds the slopes of a `state` at the time `t` from f. At a start, f has no past, and they are all the latest.
    pub fn write_slopes(&mut self, system: &mut dyn DelaySystem, t: f64, state: &mut [f64]) -> Called {
        let (n, m, HistoryMesh { h, points, began, .. }) = (self.sizes.len(), self.delays.len(), &self.mesh);
        let (h, points, elapsed) = (*h, *points, ((t - began) / h) as usize);
        self.load(n, state);
        for (k, slope) in state[points * n..].chunks_exact_mut(n).enumerate() {
            let back = (SLOPES - 1 - k).min(elapsed);
            let t = t - h * back as f64;
            let first = if system.has_varying_delays() { self.find_stencils(system, t, 0)? } else { 0 };
            self.gather([n, m], 0, points - 1 - back, first);
            call(system, t, &self.arguments[..(m + 1) * n], slope)?;
            slope.iter_mut().zip(&*self.mesh.units).for_each(|(slope, unit)| *slope *= h / unit);
        }
        Ok(())
    }

    /// Takes a stride from the `state` at the time `t`, and notes its errors.
    fn run(&mut self, system: &mut dyn DelaySystem, t: f64, state: &[f64]) -> Called {
        with_shape!(self, |shape| self.run_shaped(shape, system, t, state))
    }

    #[inline(always)]
    fn run_shaped(&mut self, [n, m]: [usize; 2], system: &mut dyn DelaySystem, t: f64, state: &[f64]) -> Called {
        let (h, points, varies) = (self.mesh.h, self.mesh.points, system.has_varying_delays());
        (self.start_time, self.demand) = (None, Demand::default());
        self.load(n, state);
        self.sizes.fill(0.0);
        self.scratch.fill(0.0);
        for step in 0..self.mesh.stride {
            let (t, newest) = (t + h * (step + 1) as f64, points + step);
            for i in 0..n {
                let slopes = &self.slopes[step * n..][..SLOPES * n];
                let weigh = |sum: f64, weights: [f64; SLOPES]| {
                    (0..SLOPES).fold(sum, |sum, k| sum + weights[k] * slopes[k * n + i])
                };
                (self.values[newest * n + i], self.scratch[i]) =
                    (weigh(self.values[(newest - 1) * n + i], PREDICTOR), weigh(-0.0, EXTRAPOLATION));
            }
            let first = if varies { self.find_stencils(system, t, step)? } else { 0 };
            self.gather([n, m], step, newest, first);
            let (arguments, f) = (
                &mut self.arguments[step * (m + 1) * n..][..(m + 1) * n],
                &mut self.slopes[(SLOPES + step) * n..][..n],
            );
            call(system, t, arguments, f)?;
            for i in 0..n {
                let correction = CORRECTION * (h * f[i] - self.scratch[i]);
                arguments[i] += correction;
                (self.values[newest * n + i], self.sizes[i]) =
                    (arguments[i], larger(arguments[i].abs(), self.sizes[i]));
                self.scratch[n + i] = larger(correction.abs(), self.scratch[n + i]);
                self.scratch[2 * n + i] = larger((h * f[i]).abs(), self.scratch[2 * n + i]);
            }
            call(system, t, arguments, f)?;
            f.iter_mut().for_each(|f| *f *= h);
        }
        let ([rtol, atol], is_finite) =
            (self.tolerances, self.slopes[(SLOPES + self.mesh.stride - 1) * n..][..n].iter().all(|f| f.is_finite()));
        for i in 0..n {
            let (size, correction, slope) =
                (self.sizes[i].max(self.mesh.peaks[i]), self.scratch[n + i], self.scratch[2 * n + i]);
            let error =
                if is_finite && size.is_finite() { MILNE * correction / (atol + rtol * size) } else { f64::INFINITY };
            self.demand.of_state = self.demand.of_state.max(error);
            self.demand.of_roughness =
                self.demand.of_roughness.max(correction / (ROUGH * slope + ROUNDING * self.precision * size));
        }
        self.start[..state.len()].copy_from_slice(state);
        self.start_time = Some(t);
        Ok(())
    }

    /// The map: writes the state after a stride.
    pub fn advance(&mut self, system: &mut dyn DelaySystem, t: f64, state: &[f64], next: &mut [f64]) -> Called {
        self.run(system, t, state)?;
        let (Demand { of_state, of_roughness, .. }, n) = (self.demand, self.sizes.len());
        let is_too_inexact = |limits: Demand| of_state > limits.of_state || of_roughness > limits.of_roughness;
        if self.limits.is_some_and(|limits| is_too_inexact(limits) || !self.mesh.suits(&self.sizes)) {
            return self.refuse();
        }
        let (history, slopes) = next.split_at_mut(self.mesh.points * n);
        for (from, to) in [(&self.values, history), (&self.slopes, slopes)] {
            let from = &from[self.mesh.stride * n..];
            with_shape!(self, |shape| copy_in_units(from, to, &self.mesh.units[..shape[0]], |y, unit| y / unit));
        }
        Ok(())
    }

    /// Finds the derivative of h·f at each step of the last stride, which began at the time `t`.
    #[inline(always)]
    fn differentiate(&mut self, [n, m]: [usize; 2], system: &mut dyn DelaySystem, t: f64) -> Called {
        let (h, count, is_given) = (self.mesh.h, (m + 1) * n, system.has_jacobian());
        let (increments, f) = self.scratch[3 * n..5 * n].split_at_mut(n);
        for (i, increment) in increments.iter_mut().enumerate() {
            let size = self.mesh.peaks[i].max(self.sizes[i]);
            *increment = 0.25 * self.precision.sqrt() * if size.is_normal() { size } else { 1.0 };
        }
        let steps = self
            .arguments
            .chunks_exact_mut(count)
            .zip(self.derivatives.chunks_exact_mut(count * n))
            .take(self.mesh.stride);
        for (step, (arguments, derivative)) in steps.enumerate() {
            let (t, slope) = (t + h * (step + 1) as f64, &self.slopes[(SLOPES + step) * n..][..n]);
            if is_given {
                let (y, past) = arguments.split_at(n);
                system.jacobian(t, y, past, &mut self.given).continue_value().ok_or(Stop)?;
                derivative.iter_mut().zip(&*self.given).for_each(|(to, from)| *to = h * from);
                continue;
            }
            for (k, column) in derivative.chunks_exact_mut(n).enumerate() {
                // The move is away from 0, which may be the edge of f's domain.
                let value = arguments[k];
                arguments[k] += increments[k % n].copysign(value);
                let inverse = 1.0 / (arguments[k] - value);
                call(system, t, arguments, f)?;
                arguments[k] = value;
                (0..n).for_each(|i| column[i] = (h * f[i] - slope[i]) * inverse);
            }
        }
        Ok(())
    }

    /// Takes the columns in the lanes through the stride. Returns their largest corrections and sizes, in the variables' units.
    #[inline(always)]
    fn run_lanes(&mut self, [n, m]: [usize; 2], varies: bool) -> [Lane; 2] {
        let HistoryMesh { points, stride, units, .. } = &self.mesh;
        let (values, rest) = self.lanes.split_at_mut((points + stride) * n);
        let (slopes, rest) = rest.split_at_mut((SLOPES + stride) * n);
        let (extrapolated, rest) = rest.split_at_mut(n);
        let (of_past, rest) = rest.split_at_mut(n);
        let (corrections, mut most) = (&mut rest[..n], [[0.0; LANES]; 2]);
        for (step, derivative) in self.derivatives.chunks_exact(n * n * (m + 1)).take(*stride).enumerate() {
            let (newest, (present, delayed)) = ((points + step) * n, derivative.split_at(n * n));
            for i in 0..n {
                let earlier: [Lane; SLOPES] = std::array::from_fn(|k| slopes[(step + k) * n + i]);
                let weigh = |sum: Lane, weights: [f64; SLOPES]| {
                    (0..SLOPES).fold(sum, |sum, k| add(sum, weights[k], earlier[k]))
                };
                (values[newest + i], extrapolated[i]) =
                    (weigh(values[newest - n + i], PREDICTOR), weigh([0.0; LANES], EXTRAPOLATION));
                of_past[i] = [0.0; LANES];
            }
            for (j, stencil) in self.stencils[if varies { step * m } else { 0 }..][..m].iter().enumerate() {
                for k in 0..n {
                    let past = stencil
                        .fold([-0.0; LANES], |sum, back, weight| add(sum, weight, values[newest - back * n + k]));
                    (0..n).for_each(|i| of_past[i] = add(of_past[i], delayed[(j * n + k) * n + i], past));
                }
            }
            let slope = |values: &[Lane], i: usize| {
                (0..n).fold(of_past[i], |sum, k| add(sum, present[i + k * n], values[newest + k]))
            };
            (0..n).for_each(|i| corrections[i] = add(slope(values, i), -1.0, extrapolated[i]));
            for i in 0..n {
                values[newest + i] = add(values[newest + i], CORRECTION, corrections[i]);
                for (most, lane) in most.iter_mut().zip([corrections[i], values[newest + i]]) {
                    (0..LANES).for_each(|l| most[l] = larger(lane[l].abs() * (1.0 / units[i]), most[l]));
                }
            }
            (0..n).for_each(|i| slopes[(SLOPES + step) * n + i] = slope(values, i));
        }
        most
    }

    /// The derivative of the map, on the packed columns `x`.
    pub fn apply(&mut self, system: &mut dyn DelaySystem, t: f64, state: &[f64], x: &[f64], ax: &mut [f64]) -> Called {
        if self.start_time != Some(t) || self.start[..state.len()] != *state {
            self.run(system, t, state)?;
        }
        dispatch!(Isa::widest(LANES), |_simd| with_shape!(self, |shape| self.apply_shaped(shape, system, t, x, ax)))
    }

    #[inline(always)]
    fn apply_shaped(
        &mut self,
        [n, m]: [usize; 2],
        system: &mut dyn DelaySystem,
        t: f64,
        x: &[f64],
        ax: &mut [f64],
    ) -> Called {
        self.differentiate([n, m], system, t)?;
        let (rows, history, moved) = (self.mesh.rows(), self.mesh.points * n, self.mesh.stride * n);
        // Forward differences leave errors of their own.
        let tolerance = self.tolerances[0].max(if system.has_jacobian() { 0.0 } else { 10.0 * self.precision.sqrt() });
        let place = |row: usize| if row < history { row } else { row + moved };
        for (group, (x, ax)) in x.chunks(LANES * rows).zip(ax.chunks_mut(LANES * rows)).enumerate() {
            for row in 0..rows {
                let unit = self.mesh.units[row % n];
                self.lanes[place(row)] = std::array::from_fn(|l| x.get(l * rows + row).map_or(0.0, |x| x * unit));
            }
            let [corrections, sizes] = self.run_lanes([n, m], system.has_varying_delays());
            for (l, column) in ax.chunks_exact_mut(rows).enumerate() {
                for i in 0..n {
                    let inverse = 1.0 / self.mesh.units[i];
                    for row in (0..rows / n).map(|point| point * n + i) {
                        column[row] = self.lanes[place(row) + moved][l] * inverse;
                    }
                }
                let error = MILNE * CORRECTION * corrections[l] / (tolerance * sizes[l]);
                if error > self.demand.of_columns {
                    (self.demand.of_columns, self.demand.column) = (error, group * LANES + l);
                }
            }
        }
        if self.limits.is_some_and(|limits| self.demand.of_columns > limits.of_columns) {
            self.refuse()
        } else {
            Ok(())
        }
    }
}
