//! Newton's method on the points of a periodic orbit, and on its period.
//!
//! A segment takes the correction δₖ = Qₖzₖ of its start to Qₖ₊₁Rₖzₖ. So the corrections solve a block bidiagonal system, with a
//! border for the period. With fewer than n columns, what lies outside them decays by itself, and each point just takes that
//! part from the segment before (Lust and others, 1998). The last small system is damped as by Levenberg and Marquardt, since the
//! orbits of a conservative system come in families, which make it singular.

use super::shooting::Shooter;
use crate::dense::Bidiagonal;
use crate::error::{Error, Result};
use crate::frame::{CarefulQr, ColumnError, generic_column};
use crate::model::Kind;
use crate::record::PeriodicOrbit;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::simd::{Isa, Portable};

/// A step moves no point by more than this share of the orbit's extent, and the period by no more than this share of itself.
const LONGEST_STEP: f64 = 0.25;
/// A step is halved at most this often, until the gaps are below the largest of the last few. The parts outside the columns
/// may make them rise for a while.
const MOST_HALVINGS: usize = 6;
const MEMORY: usize = 3;
/// The search ends after this many steps in a row that have not cut the least gaps by a tenth, or this many in all.
const PATIENCE: usize = 10;
const MOST_STEPS: usize = 200;
/// The damping is this share of the relative gaps, and at least this share of the root of the tolerance.
const DAMPING: f64 = 0.1;
/// An orbit counts only if the next step would move it by less than this share of its extent. A slow spiral never settles so.
const SETTLED: f64 = 1e-4;
/// A flow is at rest if no variable moves by this many times its tolerance.
const AT_REST: f64 = 100.0;
/// A trial may take this many times the steps of the guess, and this many more.
const TIMES_THE_STEPS: u64 = 30;
const SPARE_STEPS: u64 = 10_000;

pub struct OrbitSearch<'a, 'b> {
    pub shooter: &'a mut Shooter<'b>,
    pub has_known_period: bool,
    /// The handle's rtol, and its atol for each variable.
    pub tolerance: f64,
    pub atol: &'a [f64],
    /// The least relative gap so far.
    pub closest: f64,
}

/// The segments of one guess.
struct Sweep {
    /// Q at each point and after the last segment, packed.
    frames: Buffer,
    /// Its β has the change of the period, times the extent over the period, and then a 1.
    blocks: Bidiagonal,
    /// The part of the last gap that lies outside the columns, and f at the first point.
    outside: Buffer,
    velocity: Buffer,
    /// The length of all the gaps between segments, and whether each is within the tolerance.
    gap: f64,
    is_closed: bool,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl OrbitSearch<'_, '_> {
    /// The error that variable `i` may have.
    pub fn allowed(&self, i: usize) -> f64 {
        self.tolerance.max(self.shooter.loosest) * self.shooter.size(i) + self.atol[i]
    }

    /// The length against which steps count. A map's orbit may be a single point.
    fn extent(&self) -> f64 {
        let of_variable = |i| match [self.shooter.width(i), self.shooter.size(i)] {
            [width, size] if self.has_known_period => width.max(size) + self.atol[i] / self.tolerance.sqrt(),
            [width, _] => width,
        };
        (0..self.shooter.task.n).map(|i| of_variable(i).powi(2)).sum::<f64>().sqrt()
    }

    /// Runs all segments from the columns `q`. Each point but the first takes the part of its gap that is outside the columns.
    fn sweep(&mut self, orbit: &mut PeriodicOrbit, q: &[f64], extent: f64) -> Result<Sweep> {
        let (n, p, count) = (self.shooter.task.n, self.shooter.task.p, orbit.count());
        let (frames, blocks) = (Buffer::zeroed(n * p * (count + 1))?, Bidiagonal::new(p, 2)?);
        let mut sweep = Sweep {
            frames,
            blocks,
            outside: Buffer::zeroed(n)?,
            velocity: Buffer::zeroed(n)?,
            gap: 0.0,
            is_closed: true,
        };
        let mut worst = Buffer::zeroed(n)?;
        sweep.frames[..n * p].copy_from_slice(q);
        self.shooter.forget_ranges();
        for k in 0..count {
            sweep.frames.copy_within(k * n * p..(k + 1) * n * p, (k + 1) * n * p);
            let (q, rest, f) = (&mut sweep.frames[(k + 1) * n * p..][..n * p], &mut sweep.outside, &mut sweep.velocity);
            let run = self.shooter.shoot((orbit, k), orbit.time(k + 1), q, |_| Ok(()))?;
            if run.modes() != &orbit.point(k + 1)[n..] {
                sweep.gap = f64::INFINITY;
            }
            (0..n).for_each(|i| rest[i] = run.state()[i] - orbit.point(k + 1)[i]);
            (0..n).for_each(|i| worst[i] = worst[i].max(rest[i].abs()));
            sweep.gap = sweep.gap.hypot(dot(rest, rest).sqrt());
            if !self.has_known_period {
                self.shooter.write_field(run.t(), run.state_and_modes(), f)?;
            }
            let (record, share) = (run.record(), (orbit.time(k + 1) - orbit.time(k)) / extent);
            let segment = record.segment.as_ref().expect("it was opened");
            // Row j of zₖ₊₁ = Rₖzₖ + Qₖ₊₁ᵀ(share · f · β₀ + gap · β₁), times the −next[j] that keeps the row of R in range.
            sweep.blocks.push(|j, [own, next, border]| {
                segment.write_row(&record.growth, j, own, &mut next[j]);
                let (column, along) = (&q[j * n..][..n], dot(&q[j * n..][..n], rest));
                rest.iter_mut().zip(column).for_each(|(rest, q)| *rest -= along * q);
                border.copy_from_slice(&[-next[j] * share * dot(column, f), -next[j] * along]);
            })?;
            if k + 1 < count {
                orbit.point_mut(k + 1).iter_mut().zip(&**rest).for_each(|(y, rest)| *y += rest);
            }
        }
        sweep.is_closed = sweep.gap.is_finite() && (0..n).all(|i| worst[i] <= self.allowed(i));
        Ok(sweep)
    }

    /// The correction of each point, and then that of the period times the extent over the period.
    fn solve(&self, sweep: &Sweep, damping: f64) -> Result<Buffer> {
        let (n, p) = (self.shooter.task.n, self.shooter.task.p);
        let count = sweep.frames.len() / (n * p) - 1;
        let column = |k: usize, j: usize| &sweep.frames[(k * p + j) * n..][..n];
        // The columns are z₀, zₘ, the period's β₀ and β₁ = 1. The rows are, in least squares:
        //   p       the relation between z₀, zₘ and β that the segments leave;
        //   p       the closing, Q₀ᵀ(Qₘzₘ + outside) − z₀ = 0;
        //   1       the phase, fᵀQ₀z₀ = 0;
        //   2p + 2  the damping of each unknown, whose last row only keeps the last column independent.
        let (size, rows) = (2 * p + 2, 4 * p + 3);
        let (mut matrix, mut r) = (Buffer::zeroed(rows * size)?, Buffer::zeroed(size * size)?);
        let speed = dot(&sweep.velocity, &sweep.velocity).sqrt().max(f64::MIN_POSITIVE);
        for i in 0..p {
            sweep
                .blocks
                .relation(i)
                .into_iter()
                .flatten()
                .enumerate()
                .for_each(|(j, entry)| matrix[i + j * rows] = *entry);
            (0..p).for_each(|j| matrix[p + i + (p + j) * rows] = dot(column(0, i), column(count, j)));
            (matrix[p + i + i * rows], matrix[p + i + (size - 1) * rows]) = (-1.0, dot(column(0, i), &sweep.outside));
            matrix[2 * p + i * rows] = dot(column(0, i), &sweep.velocity) / speed;
        }
        (0..size).for_each(|j| matrix[2 * p + 1 + j + j * rows] = damping);
        let frame = Frame { n: rows, p: size, ld: rows };
        CarefulQr::new(rows, size)?.factor(
            Isa::Portable(Portable),
            frame,
            (&mut matrix, &mut r),
            0,
            ColumnError::Rows(0.0),
            &|_| false,
        );
        let (mut ends, mut step) = (Buffer::zeroed(size)?, Buffer::zeroed(n * count + 1)?);
        ends[size - 1] = 1.0;
        for i in (0..size - 1).rev() {
            ends[i] = -(i + 1..size).map(|j| r[i + j * size] * ends[j]).sum::<f64>() / r[i + i * size];
        }
        step[..n].copy_from_slice(&sweep.outside);
        step[n * count] = ends[2 * p];
        // The first point takes its correction from the end, as Qₘzₘ + outside, which has more than Q₀z₀.
        sweep.blocks.expand(&ends, |k, z| {
            for (j, z) in z.iter().enumerate().filter(|_| k > 0) {
                step[k % count * n..].iter_mut().zip(column(k, j)).for_each(|(step, q)| *step += z * q);
            }
        })?;
        Ok(step)
    }

    fn moved(&self, orbit: &PeriodicOrbit, step: &[f64], share: f64, extent: f64) -> Result<PeriodicOrbit> {
        let (mut moved, stretch) = (orbit.duplicate()?, 1.0 + share * step[step.len() - 1] / extent);
        for (k, step) in step.chunks_exact(self.shooter.task.n).take(orbit.count()).enumerate() {
            moved.point_mut(k).iter_mut().zip(step).for_each(|(y, step)| *y += share * step);
        }
        if !self.has_known_period {
            moved.period *= stretch;
            moved.times.iter_mut().for_each(|t| *t = orbit.start + (*t - orbit.start) * stretch);
        }
        Ok(moved)
    }

    /// Improves the `orbit`, and returns whether it has closed.
    pub fn converge(&mut self, orbit: &mut PeriodicOrbit) -> Result<bool> {
        let (n, p) = (self.shooter.task.n, self.shooter.task.p);
        let (mut extent, mut q) = (self.extent(), Buffer::zeroed(n * p)?);
        let limit = TIMES_THE_STEPS * self.shooter.most_steps + SPARE_STEPS;
        self.shooter.settings.step_limit = Some(self.shooter.settings.attempts_per_call().min(limit));
        q.chunks_exact_mut(n).enumerate().for_each(|(j, column)| generic_column(j, column));
        // A first round makes the columns orthonormal, and turns them to the modes that last.
        (0..orbit.count())
            .try_for_each(|k| self.shooter.shoot((orbit, k), orbit.time(k + 1), &mut q, |_| Ok(())).map(drop))?;
        let mut sweep = self.sweep(orbit, &q, extent)?;
        let (mut gaps, mut least, mut last_gain) = ([sweep.gap; MEMORY], f64::INFINITY, 0);
        for number in 0..MOST_STEPS {
            if self.shooter.task.kind == Kind::Flow
                && (0..n).all(|i| self.shooter.width(i) <= AT_REST * self.allowed(i))
            {
                return Err(Error::OnlyRest);
            }
            self.closest = self.closest.min(sweep.gap / self.extent());
            if sweep.gap < 0.9 * least {
                (least, last_gain) = (sweep.gap, number);
            }
            let step = self.solve(&sweep, DAMPING * (sweep.gap / extent).clamp(self.tolerance.sqrt(), 1.0))?;
            let length = step.chunks(n).map(|step| dot(step, step).sqrt()).fold(0.0, f64::max) / extent;
            if sweep.is_closed && length * extent <= SETTLED * self.extent() {
                *orbit = self.moved(orbit, &step, 1.0, extent)?;
                return Ok(true);
            }
            if number > last_gain + PATIENCE || !(sweep.gap + step.iter().sum::<f64>()).is_finite() {
                break;
            }
            q.copy_from_slice(&sweep.frames[n * p * orbit.count()..]);
            let (before, mut share, mut found) =
                (std::mem::replace(&mut extent, self.extent()), (LONGEST_STEP / length).min(1.0), None);
            for _ in 0..=MOST_HALVINGS {
                let mut trial = self.moved(orbit, &step, share, before)?;
                match self.sweep(&mut trial, &q, extent) {
                    Ok(next) if next.is_closed || gaps.iter().any(|&gap| next.gap < gap) => {
                        found = Some((trial, next));
                        break;
                    }
                    Err(error @ (Error::Stopped { .. } | Error::OutOfMemory { .. })) => return Err(error),
                    _ => share *= 0.5,
                }
            }
            let Some(found) = found else { break };
            (*orbit, sweep) = found;
            gaps[number % MEMORY] = sweep.gap;
        }
        Ok(false)
    }
}
