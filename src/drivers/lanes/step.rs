//! The arithmetic of one attempt in every lane: DOP853 or a map on y and X, and Gram-Schmidt.
//!
//! The unknowns are blocks of n: y, then each column. With n constant, a block stays in registers from
//! its stage sum through its product.

use super::Job;
use crate::model::{BatchSystem, Called, Points, Stop};
use crate::numbers::larger;
use crate::record::settings::{LEAST_ATOL, relative_floor};
use qrflow_kernels::linear::MOST_CANCELLATION;
use qrflow_kernels::memory::{OutOfMemory, try_filled};
use qrflow_kernels::rk::{DOP853, Row, squared_error};
use qrflow_kernels::simd::{Pack, Simd};
use qrflow_kernels::vectorised;
use std::ops::Range;

/// A larger system fills the registers by itself.
pub const LARGEST_N: usize = 8;
pub const STAGES: usize = DOP853.end();
const FIRST_STAGE: (f64, Row) = (0.0, Row::new(&[]));
/// The weights of DOP853's cruder result.
const CRUDE: Row = Row::difference(&DOP853.stages[STAGES - 1].1, &DOP853.crude_error.unwrap());
/// This squared error fails a step that is not finite, or that needs the care of a single run.
const SPOILT: f64 = 1e100;
/// A map's column is all but lost if this fraction of its square is left after Gram-Schmidt.
const LEAST_SQUARE: f64 = 1e-14;
/// A map's differences straddle a wrap or a kink if the second is above this fraction of the first.
/// The test `maps` fails without the bound, and at 1e-7.
const MOST_BENDING: f64 = 1e-3;

type LaneBlock<S, const N: usize> = [Pack<S>; N];

/// A variable of the state, as far as its atol depends on its past. One that has never changed sign keeps its
/// digits when it is small, as in [`control::tolerances`](crate::control::tolerances).
#[derive(Clone, Copy)]
struct LaneVariable<S: Simd> {
    least: Pack<S>,
    most: Pack<S>,
    /// This is 1 if it was not 0 at the start or has since fallen by half, and otherwise 0.
    has_digits: Pack<S>,
}

impl<S: Simd> LaneVariable<S> {
    #[inline(always)]
    fn follow(&mut self, simd: S, y: Pack<S>) {
        (self.least, self.most) = (self.least.min(y), self.most.max(y));
        self.has_digits = (y + y).abs().if_below(self.most - self.least, Pack::splat(simd, 1.0), self.has_digits);
    }

    /// The atol for a step from `y`.
    #[inline(always)]
    fn atol(&self, simd: S, y: Pack<S>, tolerance: f64) -> Pack<S> {
        let (zero, given) = (Pack::splat(simd, 0.0), Pack::splat(simd, tolerance));
        let wanted = Pack::splat(simd, relative_floor(tolerance)) * y.abs() * self.has_digits;
        let small = Pack::splat(simd, LEAST_ATOL).if_below(wanted, wanted.min(given), given);
        (self.least * self.most).if_below(zero, given, small)
    }
}

pub struct Registers<S: Simd> {
    pub point: Vec<Pack<S>>,
    /// The attempt's end. Acceptance swaps it with `point`.
    pub trial: Vec<Pack<S>>,
    /// For each block, its slopes at all stages.
    pub slopes: Vec<Pack<S>>,
    /// The slopes of the columns at the start of the attempt before.
    last_slopes: Vec<Pack<S>>,
    variables: Vec<LaneVariable<S>>,
    /// The increment of the central differences.
    pub increment: Pack<S>,
    /// The diagonal of the attempt's R.
    pub diagonal: Vec<Pack<S>>,
    /// The rest of a flow's R, in a packed square. It is empty unless a caller makes room for it.
    pub above: Vec<Pack<S>>,
    /// The arguments of a callback, with a pack for each point that a lane asks for in one call.
    times: Vec<Pack<S>>,
    states: Vec<Pack<S>>,
    parameters: Vec<Pack<S>>,
    /// The Jacobian, or f at those points.
    values: Vec<Pack<S>>,
}

/// Σ weight · slope.
#[inline(always)]
fn weigh<S: Simd, const N: usize>(simd: S, row: &Row, slopes: &[LaneBlock<S, N>; STAGES]) -> LaneBlock<S, N> {
    let mut sum = [Pack::splat(simd, 0.0); N];
    for &(slope, weight) in row.terms() {
        add_multiple(&mut sum, Pack::splat(simd, weight), &slopes[slope]);
    }
    sum
}

#[inline(always)]
fn add_multiple<S: Simd, const N: usize>(sum: &mut LaneBlock<S, N>, factor: Pack<S>, x: &LaneBlock<S, N>) {
    for i in 0..N {
        sum[i] = x[i].mul_add(factor, sum[i]);
    }
}

#[inline(always)]
fn moved<S: Simd, const N: usize>(
    mut from: LaneBlock<S, N>,
    length: Pack<S>,
    direction: &LaneBlock<S, N>,
) -> LaneBlock<S, N> {
    add_multiple(&mut from, length, direction);
    from
}

#[inline(always)]
fn dot<S: Simd, const N: usize>(a: &LaneBlock<S, N>, b: &LaneBlock<S, N>) -> Pack<S> {
    let mut sum = a[0] * b[0];
    for i in 1..N {
        sum = a[i].mul_add(b[i], sum);
    }
    sum
}

/// One attempt on [`Registers`] whose n is `N`.
struct LaneStep<'a, 'b, S: Simd, const N: usize> {
    simd: S,
    job: &'a Job<'b>,
    system: &'a mut dyn BatchSystem,
    registers: &'a mut Registers<S>,
    /// This is above 0 where the step needs the care of a single run.
    trouble: Pack<S>,
}

impl<S: Simd, const N: usize> LaneStep<'_, '_, S, N> {
    /// Evaluates the slopes of a stage, with a given Jacobian.
    #[inline(always)]
    fn multiply(&mut self, [t, h]: [Pack<S>; 2], row: &Row, stage: usize) -> Called {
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
    fn difference(&mut self, [t, h]: [Pack<S>; 2], row: &Row, stage: usize) -> Called {
        let (simd, Registers { point, slopes, parameters, times, states, values, increment, .. }) =
            (self.simd, &mut *self.registers);
        let (point, slopes) = (point.as_chunks::<N>().0, slopes.as_chunks_mut::<N>().0.as_chunks_mut::<STAGES>().0);
        let (width, delta) = (times.len(), *increment);
        let factor = Pack::splat(simd, 0.5) / delta;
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
                slopes[stage][i] = (ahead - behind) * factor;
                if self.job.dt.is_some() {
                    let (first, second) = ((ahead - behind).abs() + delta, ((ahead - f) + (behind - f)).abs());
                    self.trouble = self.trouble.max(first.neg_mul_add(Pack::splat(simd, MOST_BENDING), second));
                }
            }
        }
        Ok(())
    }

    /// Makes `x` orthonormal to the trial's first `j` columns, and puts it after them. Returns its largest
    /// overlap with them.
    #[inline(always)]
    fn append_column(&mut self, j: usize, mut x: LaneBlock<S, N>) -> Pack<S> {
        let (zero, columns) = (Pack::splat(self.simd, 0.0), &mut self.registers.trial.as_chunks_mut::<N>().0[1..]);
        let mut largest = zero;
        for q in &columns[..j] {
            let overlap = dot(q, &x);
            (x, largest) = (moved(x, zero - overlap, q), largest.max(overlap.abs()));
        }
        self.registers.diagonal[j] = dot(&x, &x).sqrt();
        columns[j] = moved([zero; N], Pack::splat(self.simd, 1.0) / self.registers.diagonal[j], &x);
        largest
    }

    /// Repeats Gram-Schmidt in the lanes where a column mostly cancelled, given the first pass's largest `overlap`.
    #[inline(always)]
    fn reorthogonalise(&mut self, overlap: Pack<S>) {
        let (zero, most) = (Pack::splat(self.simd, 0.0), Pack::splat(self.simd, MOST_CANCELLATION));
        let mut allowed = Pack::splat(self.simd, f64::MAX);
        for length in &self.registers.diagonal {
            allowed = (most * *length).min(allowed);
        }
        if !allowed.if_below(overlap, most, zero).any_bits() {
            return;
        }
        for j in 0..self.job.p {
            let (x, length) = (self.registers.trial.as_chunks::<N>().0[j + 1], self.registers.diagonal[j]);
            let second_overlap = self.append_column(j, x);
            let left = self.registers.diagonal[j];
            // A single run would make a third pass.
            self.trouble = self.trouble.max(allowed.if_below(overlap, second_overlap - most * left, zero));
            // The other lanes keep their bits, so that no member depends on its neighbours.
            self.registers.diagonal[j] = allowed.if_below(overlap, length * left, length);
            for (new, old) in self.registers.trial.as_chunks_mut::<N>().0[j + 1].iter_mut().zip(x) {
                *new = allowed.if_below(overlap, *new, old);
            }
        }
    }

    /// The end of a block's step, and its fine and its crude error in the norm of a single run.
    #[inline(always)]
    fn conclude(&self, block: usize, h: Pack<S>) -> (LaneBlock<S, N>, [Pack<S>; 2]) {
        let (simd, job, registers, zero) = (self.simd, self.job, &*self.registers, Pack::splat(self.simd, 0.0));
        let tolerance = Pack::splat(simd, if block == 0 { job.tolerance } else { job.frame_tolerance });
        let (old, slopes) =
            (&registers.point.as_chunks().0[block], &registers.slopes.as_chunks().0.as_chunks().0[block]);
        let mean = weigh::<S, N>(simd, DOP853.weights(), slopes);
        let (new, error, crude_mean) =
            (moved(*old, h, &mean), weigh(simd, &DOP853.error, slopes), weigh(simd, &CRUDE, slopes));
        let (mut fine, mut crude) = (zero, zero);
        for i in 0..N {
            let size = old[i].abs().max(new[i].abs());
            let atol = if block == 0 { registers.variables[i].atol(simd, old[i], job.tolerance) } else { tolerance };
            let weight = h.abs() / size.mul_add(tolerance, atol);
            (fine, crude) = (fine.max(error[i].abs() * weight), crude.max((mean[i] - crude_mean[i]).abs() * weight));
        }
        (new, [fine, crude])
    }

    /// Writes the trial point of a flow, and returns the squared error. As in a single run, that is the error of the
    /// first block that fails, or else the largest.
    #[inline(always)]
    fn finish_flow(&mut self, h: Pack<S>) -> Pack<S> {
        let (zero, one) = (Pack::splat(self.simd, 0.0), Pack::splat(self.simd, 1.0));
        let (mut worst, mut overlap, mut column_errors) = (zero, zero, [[zero; 2]; N]);
        for block in 0..self.job.p + 1 {
            let (new, errors) = self.conclude(block, h);
            if let Some(j) = block.checked_sub(1) {
                (overlap, column_errors[j]) = (overlap.max(self.append_column(j, new)), errors);
                let Registers { above, trial, .. } = &mut *self.registers;
                for (entry, q) in above.iter_mut().skip(j * N).zip(&trial.as_chunks::<N>().0[1..=j]) {
                    *entry = dot(q, &new);
                }
            } else {
                self.registers.trial[..N].copy_from_slice(&new);
                worst = squared_error(errors, self.job.tolerance, one);
            }
        }
        self.reorthogonalise(overlap);
        for (errors, length) in column_errors.iter().zip(&self.registers.diagonal) {
            // Factoring divides a column, and its error, by Rⱼⱼ.
            let error = squared_error(*errors, self.job.frame_tolerance, length.min(one));
            worst = worst.if_below(one, worst.max(error), worst);
        }
        worst
    }

    /// Writes the trial point of a map, which has no error.
    #[inline(always)]
    fn finish_map(&mut self) -> Pack<S> {
        let (simd, zero) = (self.simd, Pack::splat(self.simd, 0.0));
        let mut overlap = zero;
        self.registers.trial[..N].copy_from_slice(&self.registers.slopes[..N]);
        for j in 0..self.job.p {
            let x = self.registers.slopes.as_chunks::<N>().0[(j + 1) * STAGES];
            let least = (dot(&x, &x) + Pack::splat(simd, 1.0)) * Pack::splat(simd, LEAST_SQUARE);
            overlap = overlap.max(self.append_column(j, x));
            self.trouble = self.trouble.max(least - self.registers.diagonal[j] * self.registers.diagonal[j]);
        }
        self.reorthogonalise(overlap);
        zero
    }

    /// Evaluates `stages`. If they complete the step, it writes the squared error to `out`.
    #[inline(always)]
    fn take(mut self, span: &[Pack<S>; 2], stages: Range<usize>, out: &mut Pack<S>) -> Called {
        let (simd, is_map) = (self.simd, self.job.dt.is_some());
        vectorised!(simd, {
            let (zero, is_complete) = (Pack::splat(simd, 0.0), is_map || stages.end == STAGES);
            if !is_complete {
                let blocks = &self.registers.slopes.as_chunks::<N>().0.as_chunks::<STAGES>().0[1..];
                for (last, slopes) in self.registers.last_slopes.as_chunks_mut::<N>().0.iter_mut().zip(blocks) {
                    *last = slopes[0];
                }
            }
            for stage in stages {
                let (node, row) = if stage == 0 { &FIRST_STAGE } else { &DOP853.stages[stage - 1] };
                let at = [span[1].mul_add(Pack::splat(simd, *node), span[0]), span[1]];
                if self.job.offers.matrix { self.multiply(at, row, stage)? } else { self.difference(at, row, stage)? }
            }
            if is_complete {
                let mut error = if is_map { self.finish_map() } else { self.finish_flow(span[1]) };
                // Zero times a value that is not finite is NaN, which the minimum replaces.
                for values in [&self.registers.trial[..N], &self.registers.diagonal] {
                    for x in values {
                        error = x.mul_add(zero, error);
                    }
                }
                let spoilt = Pack::splat(simd, SPOILT);
                *out = zero.if_below(self.trouble, spoilt, error.min(spoilt));
            }
            Ok(())
        })
    }
}

/// max |slopeᵢ| / (1 + |pointᵢ|) in one lane.
#[inline(always)]
fn relative_rate<S: Simd>(slope: &[Pack<S>], point: &[Pack<S>], lane: usize) -> f64 {
    slope.iter().zip(point).fold(0.0, |rate, (slope, x)| larger(slope[lane].abs() / (1.0 + x[lane].abs()), rate))
}

impl<S: Simd> Registers<S> {
    pub fn new(simd: S, job: &Job) -> Result<Self, OutOfMemory> {
        let (zero, n, len) = (Pack::splat(simd, 0.0), job.n, job.n * (job.p + 1));
        let width = if job.offers.matrix { 1 } else { 2 * job.p + 1 };
        Ok(Self {
            point: try_filled(zero, len)?,
            trial: try_filled(zero, len)?,
            slopes: try_filled(zero, STAGES * len)?,
            last_slopes: try_filled(zero, n * job.p)?,
            variables: try_filled(LaneVariable { least: zero, most: zero, has_digits: zero }, n)?,
            increment: Pack::splat(simd, 1.0),
            diagonal: try_filled(zero, job.p)?,
            above: Vec::new(),
            times: try_filled(zero, width)?,
            states: try_filled(zero, n * width)?,
            parameters: try_filled(zero, job.parameters.nrows() * width)?,
            values: try_filled(zero, n * if job.offers.matrix { n } else { width })?,
        })
    }

    /// Puts `lane` at the start of `member`.
    pub fn start(&mut self, lane: usize, job: &Job, member: usize) {
        let start = job.starts.column(member);
        self.point.iter_mut().zip(start.iter().chain(job.q)).for_each(|(pack, value)| pack[lane] = *value);
        for (variable, &y) in self.variables.iter_mut().zip(start) {
            (variable.least[lane], variable.most[lane], variable.has_digits[lane]) = (y, y, f64::from(y != 0.0));
        }
        for (packs, value) in self.parameters.chunks_exact_mut(self.times.len()).zip(job.parameters.column(member)) {
            packs.iter_mut().for_each(|pack| pack[lane] = *value);
        }
    }

    /// The largest relative rate of change in the blocks from `first` on, at the start of the attempt.
    #[inline(always)]
    fn rate_from(&self, first: usize, lane: usize) -> f64 {
        let n = self.variables.len();
        (first..self.diagonal.len() + 1).fold(0.0, |rate, block| {
            larger(relative_rate(&self.slopes[block * STAGES * n..][..n], &self.point[block * n..][..n], lane), rate)
        })
    }

    /// The largest relative rate of change of y and Q.
    pub fn speed(&self, lane: usize) -> f64 {
        self.rate_from(0, lane)
    }

    /// The factor by which the largest slope of Q grew over the last step, or 1 if it was zero.
    pub fn slope_ratio(&self, lane: usize) -> f64 {
        let before = relative_rate(&self.last_slopes, &self.point[self.variables.len()..], lane);
        if before > 0.0 { self.rate_from(1, lane) / before } else { 1.0 }
    }

    /// Evaluates these `stages` of a step with this start and size. If they complete it, the result is its squared
    /// error in units of the tolerance. For a map that is 0, or huge.
    #[inline(always)]
    pub fn evaluate(
        &mut self,
        simd: S,
        system: &mut dyn BatchSystem,
        span: &[Pack<S>; 2],
        stages: Range<usize>,
        job: &Job,
    ) -> Called<Pack<S>> {
        let mut error = Pack::splat(simd, 0.0);
        macro_rules! with_n {
            ($($n:literal)*) => {
                match job.n {
                    $($n => LaneStep::<S, $n> { simd, job, system, registers: self, trouble: error }.take(span, stages, &mut error)?,)*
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
        for (variable, y) in self.variables.iter_mut().zip(&self.point) {
            variable.follow(simd, *y);
        }
    }
}
