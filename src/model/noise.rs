//! A stochastic equation dy = f dt + G dW, presented as a map along one path of W.
//!
//! A step is half a step of the drift, the flow of G·ΔW, and the other half (Strang). That has weak order 2 if the columns of G
//! commute, as for additive or scalar noise, or Gᵢᵢ(yᵢ), and otherwise order 1. The map's state is y twice: the second copy takes
//! two half steps on the same path, so that its exponents show the bias of the step.

use super::{Called, Direction, Instant, Model, Stop};
use crate::numbers::vectors;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use std::cmp::Ordering;

/// Derivatives of G and g are central differences over this share of a typical kick.
const SHARE_OF_KICK: f64 = 1e-2;
/// A crossing time has a derivative only if the drift decides it: the variance of g over a step must be below this share of the
/// square of its drift.
const MOST_SCATTER: f64 = 0.02;
/// The secant method finds a crossing to rounding in this many steps, as g is nearly straight over one.
const SECANT_STEPS: usize = 6;
/// A half step may have this many crossings for each event.
const MOST_CROSSINGS: usize = 4;
/// One step in this many looks for a jump of the drift. That is half of its change over a kick within this many halvings, if it
/// is this share of the drift, and so no stair of single precision.
const STEPS_A_LOOK: usize = 4;
const HALVINGS: usize = 11;
const LEAST_JUMP: f64 = 1e-3;

/// The noise in dy = f dt + G dW. See [`Solver::set_noise`](crate::Solver::set_noise).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wiener {
    /// The number of independent Wiener processes, and so of the columns of G.
    pub count: usize,
    /// Whether the equation is read as by Stratonovich, and not as by Itô.
    pub is_stratonovich: bool,
    /// A seed gives one path, wherever a run starts or is paused.
    pub seed: u64,
    /// The step.
    pub dt: f64,
}

/// Why a step has no derivative.
#[derive(Clone, Copy)]
pub enum Obstacle {
    NoisyCrossing,
    Accumulation,
    Jump,
}

pub struct NoiseScheme {
    pub wiener: Wiener,
    pub obstacle: Option<Obstacle>,
    /// The time of the step in hand. For each half: ΔW, and random signs.
    time: Option<f64>,
    path: Buffer,
    /// The first state that came at that time, and its image. A difference moves only one copy.
    known: [Buffer; 2],
    /// The ΔW or the signs in use, and G.
    weights: Buffer,
    matrix: Buffer,
    /// g before and after a drift, and at a trial.
    levels: [Buffer; 3],
    stages: Buffer,
    points: Buffer,
}

/// A right-hand side: of the drift, of a kick, or of Itô's correction.
type Rate = fn(&mut NoiseScheme, &mut Model, f64, &[f64], &mut [f64]) -> Called;

impl NoiseScheme {
    pub fn new(wiener: Wiener) -> Self {
        let none = Buffer::default;
        let (known, levels) = ([none(), none()], [none(), none(), none()]);
        Self {
            wiener,
            obstacle: None,
            time: None,
            path: none(),
            known,
            weights: none(),
            matrix: none(),
            levels,
            stages: none(),
            points: none(),
        }
    }

    /// Makes room for `n` variables and this many `events`.
    pub fn prepare(&mut self, n: usize, events: usize) -> Result<(), OutOfMemory> {
        let m = self.wiener.count;
        self.time = None;
        self.known.iter_mut().try_for_each(|known| known.lengthen(2 * n))?;
        if self.levels[0].len() != events {
            self.levels = [Buffer::zeroed(events)?, Buffer::zeroed(events)?, Buffer::zeroed(events)?];
        }
        let wanted = [
            (&mut self.path, 4 * m),
            (&mut self.weights, m),
            (&mut self.matrix, n.saturating_mul(m)),
            (&mut self.stages, 3 * n),
            (&mut self.points, 4 * n),
        ];
        wanted.into_iter().try_for_each(|(buffer, length)| buffer.lengthen(length))
    }

    /// Another callback may leave other entries unwritten.
    pub fn clear_matrix(&mut self) {
        self.matrix.fill(0.0);
    }

    /// Draws the path over the step from `t`, by Box and Muller. The stream depends only on the seed and the step's number.
    fn draw(&mut self, t: f64) {
        let Wiener { count, seed, dt, .. } = self.wiener;
        // No usual start lies 0.382 of a step before a whole one, so rounding never changes the number.
        let number = (t / dt + 0.382).floor() as i64 as u64;
        let key = SplitMix64::seed_from_u64(SplitMix64::seed_from_u64(seed).next_u64() ^ number).next_u64();
        let mut random = SplitMix64::seed_from_u64(key);
        for j in 0..count {
            let bits = [random.next_u64(), random.next_u64()];
            let [u, v] = bits.map(|bits| ((bits >> 11) + 1) as f64 * 0.5 * f64::EPSILON);
            let (radius, (sin, cos)) = ((-dt * u.ln()).sqrt(), (std::f64::consts::TAU * v).sin_cos());
            for (half, increment) in [radius * cos, radius * sin].into_iter().enumerate() {
                (self.path[2 * half * count + j], self.path[(2 * half + 1) * count + j]) =
                    (increment, if bits[half] & 1 == 0 { 1.0 } else { -1.0 });
            }
        }
    }

    /// The map.
    pub fn advance(&mut self, system: &mut Model, t: f64, state: &[f64], next: &mut [f64]) -> Called {
        let (n, m, dt, is_new) = (state.len() / 2, self.wiener.count, self.wiener.dt, self.time != Some(t));
        if is_new {
            self.time = None;
            self.draw(t);
        }
        for (copy, y) in next.chunks_exact_mut(n).enumerate() {
            let rows = copy * n..(copy + 1) * n;
            if !is_new && state[rows.clone()] == self.known[0][rows.clone()] {
                y.copy_from_slice(&self.known[1][rows]);
                continue;
            }
            y.copy_from_slice(&state[rows]);
            if copy == 0 {
                self.step(system, [t, dt], y, 0, |path, j| path[j] + path[2 * m + j])?;
            } else {
                (0..2).try_for_each(|half| {
                    self.step(system, [t + 0.5 * dt * half as f64, 0.5 * dt], y, half, |path, j| path[2 * half * m + j])
                })?;
            }
        }
        if is_new {
            self.known[0].copy_from_slice(state);
            self.known[1].copy_from_slice(next);
            self.time = Some(t);
        }
        Ok(())
    }

    /// A step of size `h` with the signs of this `half`, and the ΔW that `increment` reads from the path.
    fn step(
        &mut self,
        system: &mut Model,
        [t, h]: [f64; 2],
        y: &mut [f64],
        half: usize,
        increment: impl Fn(&[f64], usize) -> f64,
    ) -> Called {
        let (m, middle) = (self.wiener.count, t + 0.5 * h);
        self.write_levels(system, Instant { t, y }, 0)?;
        self.drift(system, [t, 0.5 * h], y)?;
        let correct = |own: &mut Self, system: &mut Model, y: &mut [f64]| {
            own.weights.copy_from_slice(&own.path[(2 * half + 1) * m..][..m]);
            if own.wiener.is_stratonovich {
                Ok(())
            } else {
                own.midpoint(system, Self::correction, [middle, 0.5 * h], y)
            }
        };
        correct(self, system, y)?;
        (0..m).for_each(|j| self.weights[j] = increment(&self.path, j));
        self.points[3 * y.len()..][..y.len()].copy_from_slice(y);
        self.runge_kutta(system, Self::kick, [middle, 0.0, 1.0], y)?;
        let number = (t / h).abs().round() as usize;
        if half == 1 && number % (2 * STEPS_A_LOOK) == 1 {
            self.look_for_jump(system, Instant { t: middle, y }, number / (2 * STEPS_A_LOOK) % y.len())?;
        }
        correct(self, system, y)?;
        // The levels are still those before the kick, so a crossing in it is found a little before this drift.
        self.drift(system, [middle, 0.5 * h], y)
    }

    /// Refuses a jump in this `row` of the drift, along the kick that has ended `at` a point. No derivative would show it.
    fn look_for_jump(&mut self, system: &mut Model, at: Instant, row: usize) -> Called {
        let [point, f, _, start] = vectors(&mut self.points, at.y.len());
        let mut sample = |share: f64| {
            (0..point.len()).for_each(|i| point[i] = start[i] + share * (at.y[i] - start[i]));
            system.uncounted_field(Instant { t: at.t, y: point }, f).map(|()| (share, f[row]))
        };
        let (mut low, mut high) = (sample(0.0)?, sample(1.0)?);
        let least =
            (0.5 * (high.1 - low.1).abs()).max(LEAST_JUMP * (high.1.abs() + low.1.abs())).max(f64::MIN_POSITIVE);
        for _ in 0..HALVINGS {
            let middle = sample(0.5 * (low.0 + high.0))?;
            (low, high) =
                if (middle.1 - low.1).abs() > (high.1 - middle.1).abs() { (low, middle) } else { (middle, high) };
            if (high.1 - low.1).abs().partial_cmp(&least).is_none_or(Ordering::is_le) {
                return Ok(());
            }
        }
        self.obstacle = Some(Obstacle::Jump);
        Err(Stop)
    }

    fn field(&mut self, system: &mut Model, t: f64, y: &[f64], out: &mut [f64]) -> Called {
        system.uncounted_field(Instant { t, y }, out)
    }

    /// G times the weights.
    fn kick(&mut self, system: &mut Model, t: f64, y: &[f64], out: &mut [f64]) -> Called {
        system.diffusion(Instant { t, y }, &mut self.matrix)?;
        out.fill(0.0);
        for (column, weight) in self.matrix.chunks_exact(y.len()).zip(&*self.weights) {
            out.iter_mut().zip(column).for_each(|(out, g)| *out += weight * g);
        }
        Ok(())
    }

    /// Itô's correction −½ Σ (Gⱼ·∇)Gⱼ, by one derivative along Σ ±Gⱼ. Its cross terms have the mean 0, and diagonal noise has none.
    fn correction(&mut self, system: &mut Model, t: f64, y: &[f64], out: &mut [f64]) -> Called {
        let (mut points, delta) = (std::mem::take(&mut self.points), SHARE_OF_KICK * self.wiener.dt.sqrt());
        let [along, point, other] = vectors(&mut points, y.len());
        let outcome = self.kick(system, t, y, along).and_then(|()| {
            [(delta, &mut *other), (-delta, &mut *out)].into_iter().try_for_each(|(delta, out)| {
                (0..y.len()).for_each(|i| point[i] = y[i] + delta * along[i]);
                self.kick(system, t, point, out)
            })
        });
        out.iter_mut().zip(other).for_each(|(behind, ahead)| *behind = (*behind - *ahead) * (0.25 / delta));
        self.points = points;
        outcome
    }

    /// The midpoint rule, at a fixed time. A rate of 0, as additive noise gives, ends it at once.
    fn midpoint(&mut self, system: &mut Model, rate: Rate, [t, h]: [f64; 2], y: &mut [f64]) -> Called {
        let mut stages = std::mem::take(&mut self.stages);
        let [slope, point] = vectors(&mut stages, y.len());
        let mut outcome = rate(self, system, t, y, slope);
        if outcome.is_ok() && slope.iter().any(|&slope| slope != 0.0) {
            (0..y.len()).for_each(|i| point[i] = y[i] + 0.5 * h * slope[i]);
            outcome = rate(self, system, t, point, slope);
            (0..y.len()).for_each(|i| y[i] += h * slope[i]);
        }
        self.stages = stages;
        outcome
    }

    /// The classical method, with a step of `h` over which the time goes on by `duration`.
    fn runge_kutta(&mut self, system: &mut Model, rate: Rate, [t, duration, h]: [f64; 3], y: &mut [f64]) -> Called {
        let mut stages = std::mem::take(&mut self.stages);
        let [slope, point, sum] = vectors(&mut stages, y.len());
        point.copy_from_slice(y);
        sum.fill(0.0);
        let outcome = [(0.0, 1.0, 0.5), (0.5, 2.0, 0.5), (0.5, 2.0, 1.0), (1.0, 1.0, 0.0)].into_iter().try_for_each(
            |(node, weight, next)| {
                rate(self, system, t + node * duration, point, slope)?;
                (0..y.len())
                    .for_each(|i| (sum[i], point[i]) = (sum[i] + weight * slope[i], y[i] + next * h * slope[i]));
                Ok(())
            },
        );
        (0..y.len()).for_each(|i| y[i] += h / 6.0 * sum[i]);
        self.stages = stages;
        outcome
    }

    fn write_levels(&mut self, system: &mut Model, at: Instant, which: usize) -> Called {
        if self.levels[which].is_empty() { Ok(()) } else { system.event_functions(at, &mut self.levels[which]) }
    }

    /// Follows the drift for the time `h`, through any resets. The first of the levels has g before, and gets it after.
    fn drift(&mut self, system: &mut Model, span: [f64; 2], y: &mut [f64]) -> Called {
        if self.levels[0].is_empty() {
            return self.runge_kutta(system, Self::field, [span[0], span[1], span[1]], y);
        }
        let mut points = std::mem::take(&mut self.points);
        let outcome = self.drift_through_events(system, span, y, vectors(&mut points, y.len()));
        self.points = points;
        outcome
    }

    fn drift_through_events(
        &mut self,
        system: &mut Model,
        [mut t, h]: [f64; 2],
        y: &mut [f64],
        [start, point]: [&mut [f64]; 2],
    ) -> Called {
        let end = t + h;
        for _ in 0..=MOST_CROSSINGS * self.levels[0].len() {
            start.copy_from_slice(y);
            self.runge_kutta(system, Self::field, [t, end - t, end - t], y)?;
            self.write_levels(system, Instant { t: end, y }, 1)?;
            let ([before, after, _], directions) = (&self.levels, system.events());
            let fires = |&i: &usize| {
                let side = if directions[i] == Direction::Either {
                    before[i].signum()
                } else {
                    -f64::from(directions[i] as i8)
                };
                before[i] * side >= 0.0
                    && after[i] * side < 0.0
                    && (before[i] != 0.0 || directions[i] != Direction::Either)
            };
            let share = |&i: &usize| before[i] / (before[i] - after[i]);
            let Some(event) = (0..before.len()).filter(fires).min_by(|a, b| share(a).total_cmp(&share(b))) else {
                self.levels.swap(0, 1);
                return Ok(());
            };
            self.write_levels(system, Instant { t, y: start }, 2)?;
            let (mut times, mut values) = ([end - t, 0.0], [self.levels[1][event], self.levels[2][event]]);
            self.check_crossing(system, Instant { t, y: start }, event, (values[0] - values[1]) / times[0], point)?;
            point.copy_from_slice(start);
            for _ in 0..SECANT_STEPS {
                let tau = times[1] - values[1] * (times[1] - times[0]) / (values[1] - values[0]);
                if !tau.is_finite() {
                    break;
                }
                point.copy_from_slice(start);
                self.runge_kutta(system, Self::field, [t, tau, tau], point)?;
                self.write_levels(system, Instant { t: t + tau, y: point }, 2)?;
                (times, values) = ([times[1], tau], [values[1], self.levels[2][event]]);
            }
            t += times[1];
            y.copy_from_slice(point);
            system.reset(event, Instant { t, y: point }, y)?;
            // Others that the reset has left alone keep their sides. One that is still on its surface has left it.
            self.write_levels(system, Instant { t, y }, 1)?;
            let [before, after, at_root] = &mut self.levels;
            (0..before.len()).filter(|&i| after[i] != at_root[i]).for_each(|i| before[i] = after[i]);
            if after[event] == at_root[event] || after[event] == 0.0 {
                before[event] = f64::NAN;
            }
        }
        self.obstacle = Some(Obstacle::Accumulation);
        Err(Stop)
    }

    /// Refuses an `event` whose g the noise moves too much beside this `rate` of its drift.
    fn check_crossing(
        &mut self,
        system: &mut Model,
        at: Instant,
        event: usize,
        rate: f64,
        point: &mut [f64],
    ) -> Called {
        let (n, delta, mut variance) = (at.y.len(), SHARE_OF_KICK * self.wiener.dt.sqrt(), 0.0);
        let level = self.levels[2][event];
        system.diffusion(at, &mut self.matrix)?;
        for column in self.matrix.chunks_exact(n) {
            (0..n).for_each(|i| point[i] = at.y[i] + delta * column[i]);
            system.event_functions(Instant { t: at.t, y: point }, &mut self.levels[1])?;
            variance += ((self.levels[1][event] - level) / delta).powi(2);
        }
        self.obstacle = (variance > MOST_SCATTER * rate * rate * self.wiener.dt).then_some(Obstacle::NoisyCrossing);
        self.obstacle.map_or(Ok(()), |_| Err(Stop))
    }
}
