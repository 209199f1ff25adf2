//! The arithmetic of one attempt in every lane: DOP853 or a map on y and X, and Gram-Schmidt.
//!
//! The unknowns are blocks of n: y, then each column. With n constant, a block stays in registers from
//! its stage sum through its product.

use super::Job;
use crate::problem::{BatchSystem, Points, Stop};
use crate::record::settings::{LEAST_ATOL, relative_floor};
use qrflow_kernels::memory::{OutOfMemory, try_filled};
use qrflow_kernels::rk::{CRUDE_WEIGHT, DOP853, LEAST_BLEND, Row};
use qrflow_kernels::simd::{Pack, Simd};
use qrflow_kernels::vectorised;

/// A larger system fills the registers by itself.
pub const LARGEST_N: usize = 8;
const STAGES: usize = DOP853.end();
const FIRST_STAGE: (f64, Row) = (0.0, Row::new(&[]));
/// The weights of DOP853's cruder result.
const CRUDE: Row = Row::difference(&DOP853.stages[STAGES - 1].1, &DOP853.crude_error.unwrap());
/// Of the central differences. A member that it does not suit fails its audit.
pub const INCREMENT: f64 = 1.0 / 65536.0;
/// A squared error for anything that is not finite.
const SPOILT: f64 = 1e100;
/// A map's column is all but lost if this share of its square is left after Gram-Schmidt.
const LEAST_SQUARE: f64 = 1e-14;
/// A map's differences straddle a wrap or a kink if the second is above this share of the first.
const MOST_BENDING: f64 = 1e-3;

type Block<S, const N: usize> = [Pack<S>; N];

pub struct Registers<S: Simd> {
    pub point: Vec<Pack<S>>,
    /// The attempt's end. Acceptance swaps it with `point`.
    pub trial: Vec<Pack<S>>,
    /// For each block, its slopes at all stages.
    pub slopes: Vec<Pack<S>>,
    /// The least and the greatest that each variable has been.
    pub ranges: Vec<[Pack<S>; 2]>,
    /// Of the attempt's R.
    pub diagonal: Vec<Pack<S>>,
    /// The arguments of a callback, with a pack for each point that a lane asks for in one call.
    times: Vec<Pack<S>>,
    states: Vec<Pack<S>>,
    parameters: Vec<Pack<S>>,
    /// The Jacobian, or f at those points.
    values: Vec<Pack<S>>,
}

/// Σ weight · slope.
#[inline(always)]
fn weigh<S: Simd, const N: usize>(simd: S, row: &Row, slopes: &[Block<S, N>; STAGES]) -> Block<S, N> {
    let mut sum = [Pack::splat(simd, 0.0); N];
    for &(slope, weight) in row.terms() {
        add_multiple(&mut sum, Pack::splat(simd, weight), &slopes[slope]);
    }
    sum
}

#[inline(always)]
fn add_multiple<S: Simd, const N: usize>(sum: &mut Block<S, N>, factor: Pack<S>, x: &Block<S, N>) {
    for i in 0..N {
        sum[i] = x[i].mul_add(factor, sum[i]);
    }
}

#[inline(always)]
fn moved<S: Simd, const N: usize>(mut from: Block<S, N>, length: Pack<S>, direction: &Block<S, N>) -> Block<S, N> {
    add_multiple(&mut from, length, direction);
    from
}

#[inline(always)]
fn dot<S: Simd, const N: usize>(a: &Block<S, N>, b: &Block<S, N>) -> Pack<S> {
    let mut sum = a[0] * b[0];
    for i in 1..N {
        sum = a[i].mul_add(b[i], sum);
    }
    sum
}

/// One attempt on [`Registers`] whose n is `N`.
struct Step<'a, 'b, S: Simd, const N: usize> {
    simd: S,
    job: &'a Job<'b>,
    system: &'a mut dyn BatchSystem,
    registers: &'a mut Registers<S>,
    /// Above 0 where a step of a map needs the care of a single run.
    trouble: Pack<S>,
}

impl<S: Simd, const N: usize> Step<'_, '_, S, N> {
    /// Evaluates the slopes of a stage, with a given Jacobian.
    #[inline(always)]
    fn evaluate(&mut self, [t, h]: [Pack<S>; 2], row: &Row, stage: usize) -> Result<(), Stop> {
        let (simd, Registers { point, slopes, parameters, values, .. }) = (self.simd, &mut *self.registers);
        let (point, a) = (point.as_chunks::<N>().0, &mut values.as_chunks_mut::<N>().0[..N]);
        let (of_y, of_x) = slopes.as_chunks_mut::<N>().0.as_chunks_mut::<STAGES>().0.split_at_mut(1);
        let (t, y) = ([t], moved(point[0], h, &weigh(simd, row, &of_y[0])));
        let at = Points { t: Pack::doubles(&t), y: Pack::doubles(&y), c: Pack::doubles(parameters) };
        self.system.field(&at, Pack::doubles_mut(&mut of_y[0][stage])).continue_value().ok_or(Stop)?;
        self.system.jacobian(&at, Pack::doubles_mut(a.as_flattened_mut())).continue_value().ok_or(Stop)?;
        for (start, slopes) in point[1..].iter().zip(of_x) {
            let (x, mut z) = (moved(*start, h, &weigh(simd, row, slopes)), [Pack::splat(simd, 0.0); N]);
            for k in 0..N {
                add_multiple(&mut z, x[k], &a[k]);
            }
            slopes[stage] = z;
        }
        Ok(())
    }

    /// The same by differences. One call takes y and the points on either side of it along each column.
    #[inline(always)]
    fn difference(&mut self, [t, h]: [Pack<S>; 2], row: &Row, stage: usize) -> Result<(), Stop> {
        let (simd, Registers { point, slopes, parameters, times, states, values, .. }) =
            (self.simd, &mut *self.registers);
        let (point, slopes) = (point.as_chunks::<N>().0, slopes.as_chunks_mut::<N>().0.as_chunks_mut::<STAGES>().0);
        let (width, delta) = (times.len(), Pack::splat(simd, INCREMENT));
        let (y, states) = (moved(point[0], h, &weigh(simd, row, &slopes[0])), &mut states[..N * width]);
        for i in 0..N {
            states[i * width] = y[i];
        }
        for j in 1..point.len() {
            let x = moved(point[j], h, &weigh(simd, row, &slopes[j]));
            for i in 0..N {
                states[i * width + 2 * j - 1] = x[i].mul_add(delta, y[i]);
                states[i * width + 2 * j] = x[i].neg_mul_add(delta, y[i]);
            }
        }
        times.fill(t);
        let at = Points { t: Pack::doubles(times), y: Pack::doubles(states), c: Pack::doubles(parameters) };
        self.system.field(&at, Pack::doubles_mut(values)).continue_value().ok_or(Stop)?;
        for i in 0..N {
            let (f, sides) = (values[i * width], values[i * width..][1..width].as_chunks::<2>().0);
            slopes[0][stage][i] = f;
            for (slopes, &[ahead, behind]) in slopes[1..].iter_mut().zip(sides) {
                slopes[stage][i] = (ahead - behind) * Pack::splat(simd, 0.5 / INCREMENT);
                if self.job.dt.is_some() {
                    let (first, second) = ((ahead - behind).abs() + delta, ((ahead - f) + (behind - f)).abs());
                    self.trouble = self.trouble.max(first.neg_mul_add(Pack::splat(simd, MOST_BENDING), second));
                }
            }
        }
        Ok(())
    }

    /// Makes `x` orthonormal to the trial's first `j` columns, and puts it after them. Returns the
    /// square of what was left of it.
    #[inline(always)]
    fn append_column(&mut self, j: usize, mut x: Block<S, N>) -> Pack<S> {
        let (zero, columns) = (Pack::splat(self.simd, 0.0), &mut self.registers.trial.as_chunks_mut::<N>().0[1..]);
        for q in &columns[..j] {
            x = moved(x, zero - dot(q, &x), q);
        }
        let square = dot(&x, &x);
        self.registers.diagonal[j] = square.sqrt();
        columns[j] = moved([zero; N], Pack::splat(self.simd, 1.0) / self.registers.diagonal[j], &x);
        square
    }

    /// The end of a block's step, and its squared error by the test of a single run.
    #[inline(always)]
    fn conclude(&self, block: usize, h: Pack<S>) -> (Block<S, N>, Pack<S>) {
        let (simd, job, registers, zero) = (self.simd, self.job, &*self.registers, Pack::splat(self.simd, 0.0));
        let tolerance = Pack::splat(simd, if block == 0 { job.tolerance } else { job.frame_tolerance });
        let (old, slopes) =
            (&registers.point.as_chunks().0[block], &registers.slopes.as_chunks().0.as_chunks().0[block]);
        let mean = weigh::<S, N>(simd, DOP853.weights(), slopes);
        let (new, error, crude_mean) =
            (moved(*old, h, &mean), weigh(simd, &DOP853.error, slopes), weigh(simd, &CRUDE, slopes));
        let (mut fine, mut crude) = (zero, zero);
        for i in 0..N {
            let (size, mut atol) = (old[i].abs().max(new[i].abs()), tolerance);
            if block == 0 {
                let small =
                    size.mul_add(Pack::splat(simd, relative_floor(job.tolerance)), Pack::splat(simd, LEAST_ATOL));
                atol = (registers.ranges[i][0] * registers.ranges[i][1]).if_below(zero, atol, small.min(atol));
            }
            let weight = h / size.mul_add(tolerance, atol);
            (fine, crude) = (fine.max(error[i].abs() * weight), crude.max((mean[i] - crude_mean[i]).abs() * weight));
        }
        let (fine, crude) = (fine * fine, crude * crude);
        (new, fine * fine / (crude.mul_add(Pack::splat(simd, CRUDE_WEIGHT), fine) + Pack::splat(simd, LEAST_BLEND)))
    }

    #[inline(always)]
    fn of_flow(&mut self, h: Pack<S>) -> Pack<S> {
        let (mut worst, one) = (Pack::splat(self.simd, 0.0), Pack::splat(self.simd, 1.0));
        for block in 0..=self.job.p {
            let (new, mut error) = self.conclude(block, h);
            match block.checked_sub(1) {
                None => self.registers.trial[..N].copy_from_slice(&new),
                // Factoring divides a column, and its error, by Rⱼⱼ.
                Some(j) => error = error / self.append_column(j, new).min(one),
            }
            worst = worst.max(error.min(Pack::splat(self.simd, SPOILT)));
        }
        worst
    }

    #[inline(always)]
    fn of_map(&mut self) -> Pack<S> {
        let (simd, zero) = (self.simd, Pack::splat(self.simd, 0.0));
        self.registers.trial[..N].copy_from_slice(&self.registers.slopes[..N]);
        for j in 0..self.job.p {
            let x = self.registers.slopes.as_chunks::<N>().0[(j + 1) * STAGES];
            let least = (dot(&x, &x) + Pack::splat(simd, 1.0)) * Pack::splat(simd, LEAST_SQUARE);
            let left = self.append_column(j, x);
            self.trouble = self.trouble.max(least - left);
        }
        zero.if_below(self.trouble, Pack::splat(simd, SPOILT), zero)
    }

    #[inline(always)]
    fn take(mut self, span: &[Pack<S>; 2], out: &mut Pack<S>) -> Result<(), Stop> {
        let (simd, is_map) = (self.simd, self.job.dt.is_some());
        vectorised!(simd, {
            for stage in 0..if is_map { 1 } else { STAGES } {
                let (node, row) = if stage == 0 { &FIRST_STAGE } else { &DOP853.stages[stage - 1] };
                let at = [span[1].mul_add(Pack::splat(simd, *node), span[0]), span[1]];
                if self.job.form.has_matrix() {
                    self.evaluate(at, row, stage)?
                } else {
                    self.difference(at, row, stage)?
                }
            }
            let mut error = if is_map { self.of_map() } else { self.of_flow(span[1]) };
            for values in [&self.registers.trial[..N], &self.registers.diagonal] {
                for x in values {
                    error = x.mul_add(Pack::splat(simd, 0.0), error);
                }
            }
            *out = error.min(Pack::splat(simd, SPOILT));
            Ok(())
        })
    }
}

impl<S: Simd> Registers<S> {
    pub fn new(simd: S, job: &Job) -> Result<Self, OutOfMemory> {
        let (zero, n, len) = (Pack::splat(simd, 0.0), job.n, job.n * (job.p + 1));
        let width = if job.form.has_matrix() { 1 } else { 2 * job.p + 1 };
        Ok(Self {
            point: try_filled(zero, len)?,
            trial: try_filled(zero, len)?,
            slopes: try_filled(zero, STAGES * len)?,
            ranges: try_filled([zero; 2], n)?,
            diagonal: try_filled(zero, job.p)?,
            times: try_filled(zero, width)?,
            states: try_filled(zero, n * width)?,
            parameters: try_filled(zero, job.parameters.nrows() * width)?,
            values: try_filled(zero, n * if job.form.has_matrix() { n } else { width })?,
        })
    }

    pub fn set_parameters<'a>(&mut self, lane: usize, values: impl IntoIterator<Item = &'a f64>) {
        for (packs, value) in self.parameters.chunks_exact_mut(self.times.len()).zip(values) {
            packs.iter_mut().for_each(|pack| pack[lane] = *value);
        }
    }

    /// Tries a step with this start and size, and returns its squared error in units of the tolerance.
    /// For a map that is 0, or huge.
    #[inline(always)]
    pub fn attempt(
        &mut self,
        simd: S,
        system: &mut dyn BatchSystem,
        span: &[Pack<S>; 2],
        job: &Job,
    ) -> Result<Pack<S>, Stop> {
        let mut error = Pack::splat(simd, 0.0);
        macro_rules! with_n {
            ($($n:literal)*) => {
                match job.n {
                    $($n => Step::<S, $n> { simd, job, system, registers: self, trouble: error }.take(span, &mut error)?,)*
                    _ => unreachable!("n is at most LARGEST_N"),
                }
            };
        }
        with_n!(1 2 3 4 5 6 7 8);
        Ok(error)
    }

    /// Moves to the trial where `error` is below 1.
    #[inline(always)]
    pub fn accept(&mut self, simd: S, error: Pack<S>) {
        let one = Pack::splat(simd, 1.0);
        for (point, trial) in self.point.iter_mut().zip(&mut self.trial) {
            (*point, *trial) = (error.if_below(one, *trial, *point), error.if_below(one, *point, *trial));
        }
        for ([least, most], y) in self.ranges.iter_mut().zip(&self.point) {
            (*least, *most) = (least.min(*y), most.max(*y));
        }
    }
}
