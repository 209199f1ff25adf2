//! Has a signal a jump, or a layer too thin for a step, along this path?
//!
//! Five points give two third differences. As the interval is halved they fall by 8 where the signal is smooth and by 2
//! at a kink, but do not fall at a jump. The larger one tells which half to keep. This is edge detection by the decay
//! of differences, as Archibald, Gelb and Yoon (2005) describe it.

use crate::infer::probe::{Path, Sampler, Signal};
use crate::infer::{LEAST_FEATURE, Operator};
use crate::model::Called;
use crate::numbers::{GOLDEN_RATIO, largest};
use qrflow_kernels::memory::{Buffer, OutOfMemory};

const POINTS: usize = 5;
/// Differences that fall to this share of their largest belong to no jump. A smooth signal gets there
/// in two halvings (1/64), and a kink in six.
const FADED: f64 = 0.02;
/// Differences above this share of their largest are level. A jump's vary by a factor of 2 with its
/// place among the points, and a kink's are below this after three halvings.
const LEVEL: f64 = 0.2;
/// A feature that stays level through this many halvings is no kink, and is under a sixtieth of the
/// interval wide, which is less than any pair leaves between its stages.
const LAYER_HALVINGS: u32 = 6;
/// Where a layer is known to be near, it need only be told from a smooth signal.
const KNOWN_LAYER_HALVINGS: u32 = 2;
/// After this many halvings the smooth part of a row changes by 6e-5 of what it did, so a jump
/// outweighs it, and plain bisection goes on at half the cost.
const ISOLATING_HALVINGS: u32 = 14;
/// A feature that is no larger than the change over half this many roundings of the state is a stair.
const STAIR_ROUNDINGS: f64 = 64.0;
/// The times tried beside a stair fall by this factor, and the flight must rise by this many stairs on each side.
const FLIGHT: f64 = 4.0;
/// A third difference is at most this many times the stairs that make it.
const MOST_STAIRS: f64 = 16.0;
/// A jump below this share of its row's size is ignored.
pub const LEAST_SHARE: f64 = 1e-6;
/// A differenced Jacobian may have far higher stairs, where its increments are small.
const LEAST_DIFFERENCED_SHARE: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharpness {
    Jump,
    /// The signal is smooth, but changes within a small part of the line.
    Layer,
}

/// An abrupt change between τ = `before` and τ = `after`.
#[derive(Clone, Copy, Debug)]
pub struct Discontinuity {
    pub before: f64,
    pub after: f64,
    /// The row in which it is plainest, and that row's values on its two sides.
    pub row: usize,
    pub levels: [f64; 2],
    /// The size of a jump, and otherwise the third difference that shows it.
    pub size: f64,
    pub shape: Sharpness,
}

/// A model's signal along a path.
pub struct Source<'a, 'b> {
    pub operator: &'a mut Operator<'b>,
    pub signal: Signal,
    pub path: Path<'a>,
}

pub struct Scanner {
    sampler: Sampler,
    stencil: [Buffer; POINTS],
    /// For each row: the least difference that counts, and the weight of one that does.
    floors: Buffer,
    weights: Buffer,
}

fn third_differences(g: [f64; POINTS]) -> [f64; 2] {
    [((g[3] - g[0]) - 3.0 * (g[2] - g[1])).abs(), ((g[4] - g[1]) - 3.0 * (g[3] - g[2])).abs()]
}

impl Scanner {
    /// A jump counts if it adds this share of the tolerance to a step.
    pub const LEAST_EFFECT: f64 = 1e-2;

    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let vector = || Buffer::zeroed(n);
        let stencil = [vector()?, vector()?, vector()?, vector()?, vector()?];
        Ok(Self { sampler: Sampler::new(n, 0)?, stencil, floors: vector()?, weights: vector()? })
    }

    /// Evaluates the signal at `tau`, into one slot of the stencil.
    fn sample(&mut self, Source { operator, signal, path }: &mut Source, tau: f64, slot: usize) -> Called {
        // Central differences smear a kink of f over their increment, so they can show only a jump in time.
        let is_held = *signal == Signal::Matrix && operator.store.smears_kinks();
        let (mut probe, reach) = (self.sampler.probe(operator), if is_held { 0.0 } else { tau });
        let values = probe.at(*signal, path.time(tau), |i| path.variable(reach, i))?;
        self.stencil[slot].copy_from_slice(values);
        Ok(())
    }

    fn fill(&mut self, source: &mut Source, [from, to]: [f64; 2]) -> Called {
        (0..POINTS).try_for_each(|slot| {
            let tau = if slot + 1 == POINTS { to } else { from + (to - from) * slot as f64 / 4.0 };
            self.sample(source, tau, slot)
        })
    }

    #[inline(always)]
    fn row(&self, i: usize) -> [f64; POINTS] {
        let [a, b, c, d, e] = &self.stencil;
        [a[i], b[i], c[i], d[i], e[i]]
    }

    /// The largest weighted third difference, its row, and whether it lies in the first half.
    fn roughest(&self) -> (f64, usize, bool) {
        let mut worst = (0.0, 0, true);
        for (i, (floor, weight)) in self.floors.iter().zip(self.weights.iter()).enumerate() {
            let g = self.row(i);
            let [first, second] = third_differences(g);
            let size = first.max(second);
            if size > *floor && size * weight > worst.0 {
                // A jump makes them differ by a factor of 2 or more, unless a point lies on the surface itself.
                let is_tie = first.min(second) > 0.9 * size;
                let is_first = if is_tie { (g[2] - g[0]).abs() >= (g[4] - g[2]).abs() } else { first > second };
                worst = (size * weight, i, is_first);
            }
        }
        worst
    }

    /// A discontinuity between the two `ends`, if there is one that is above `floor(row)`.
    pub fn locate(
        &mut self,
        source: &mut Source,
        mut ends: [f64; 2],
        expects_layer: bool,
        floor: impl Fn(usize) -> f64,
    ) -> Called<Option<Discontinuity>> {
        self.fill(source, ends)?;
        let is_differenced = source.signal == Signal::Matrix && source.operator.store.offers.has_noisy_products();
        let (store, is_field) = (&*source.operator.store, source.signal == Signal::Field);
        let least_share = if is_differenced { LEAST_DIFFERENCED_SHARE } else { LEAST_SHARE };
        let of_products = store.precision.products * if is_field { 0.0 } else { largest(&self.stencil[0]) };
        for i in 0..self.floors.len() {
            let size = self.row(i).iter().fold(f64::MIN_POSITIVE, |size, value| size.max(value.abs()));
            let noise = LEAST_FEATURE * if is_field { store.noise[i] } else { of_products };
            (self.floors[i], self.weights[i]) = (floor(i).max(least_share * size).max(noise), 1.0 / size);
        }
        let (mut most, mut layer, mut row) = (0.0f64, None, 0);
        let least_halvings = if expects_layer { KNOWN_LAYER_HALVINGS } else { LAYER_HALVINGS };
        for halvings in 0..ISOLATING_HALVINGS {
            let (size, roughest_row, is_in_first_half) = self.roughest();
            if !size.is_finite() || size <= FADED * most {
                return Ok(layer);
            }
            (most, row) = (most.max(size), roughest_row);
            if halvings >= least_halvings && size >= LEVEL * most {
                let ([before, after], g, size) = (ends, self.row(row), size / self.weights[row]);
                layer = Some(Discontinuity { before, after, row, levels: [g[0], g[4]], size, shape: Sharpness::Layer });
            }
            let middle = 0.5 * (ends[0] + ends[1]);
            if is_in_first_half {
                ends[1] = middle;
                self.stencil.swap(4, 2);
                self.stencil.swap(2, 1);
            } else {
                ends[0] = middle;
                self.stencil.swap(0, 2);
                self.stencil.swap(2, 3);
            }
            self.sample(source, 0.75 * ends[0] + 0.25 * ends[1], 1)?;
            self.sample(source, 0.25 * ends[0] + 0.75 * ends[1], 3)?;
        }
        self.bisect(source, ends, row)
    }

    /// Narrows `ends`, whose values are in the stencil, to the rounding level.
    fn bisect(&mut self, source: &mut Source, mut ends: [f64; 2], row: usize) -> Called<Option<Discontinuity>> {
        let levels = [self.stencil[0][row], self.stencil[4][row]];
        let (mut values, size, mut is_sharp) = (levels, levels[1] - levels[0], true);
        // A third difference is up to twice the jump.
        if !(size.is_finite() && size.abs() > 0.5 * self.floors[row]) {
            return Ok(None);
        }
        for _ in ISOLATING_HALVINGS..f64::MANTISSA_DIGITS {
            let middle = 0.5 * (ends[0] + ends[1]);
            self.sample(source, middle, 0)?;
            let value = self.stencil[0][row];
            let side = usize::from((value - values[1]).abs() < (value - values[0]).abs());
            (ends[side], values[side]) = (middle, value);
            let share = (values[1] - values[0]) / size;
            if share.is_nan() || share > 2.0 {
                // This is a pole, which must not be crossed.
                return Ok(None);
            }
            // Only half of a jump is left where the surface has a value of its own, as sign 0 = 0.
            is_sharp = share > 0.3;
            if !is_sharp {
                break;
            }
        }
        let (shape, levels) = if is_sharp { (Sharpness::Jump, levels) } else { (Sharpness::Layer, values) };
        Ok(Some(Discontinuity { before: ends[0], after: ends[1], row, levels, size: size.abs(), shape }))
    }

    /// Whether the rounding of the path's points could have made what was `found`, as it does in a steep layer
    /// that lies far from the origin. The signal then changes by more, a few roundings further on.
    pub fn is_rounding(
        &mut self,
        Source { operator, signal, path }: &mut Source,
        found: Discontinuity,
    ) -> Called<bool> {
        let onward = |start: f64, x: f64| x + (STAIR_ROUNDINGS * f64::EPSILON * x).copysign(x - start);
        let (t, y) = (path.time(found.after), |i| onward(path.variable(0.0, i), path.variable(found.after, i)));
        let further = self.sampler.probe(operator).at(*signal, onward(path.time(0.0), t), y)?[found.row];
        // It may also have gone back over a true jump.
        Ok((further - found.levels[1]).abs() > 2.0 * found.size)
    }

    /// Whether what was `found` lies on a flight of stairs in time, which rises within `reach` on both sides, and whose
    /// stairs each have less than this `area`. A system makes them by adding a large epoch to t, and stiffness
    /// makes them high.
    pub fn is_on_stairs(&mut self, source: &mut Source, found: Discontinuity, reach: f64, area: f64) -> Called<bool> {
        let Source { operator, signal, path } = source;
        let mut probe = self.sampler.probe(operator);
        let mut at = |dt: f64| {
            probe.at(*signal, path.time(found.after) + dt, |i| path.variable(found.after, i)).map(|f| f[found.row])
        };
        let level = at(0.0)?;
        let (mut dt, mut rise) = (reach, at(reach)? - level);
        if !(rise.abs() > FLIGHT * found.size && (level - at(-reach)?) / rise > 0.5) {
            return Ok(false);
        }
        // A smooth rise falls with the time, and stairs end in a level tread.
        while rise.abs() > found.size / MOST_STAIRS && rise.is_finite() && dt.abs() > f64::EPSILON * reach.abs() {
            let nearer = at(dt / FLIGHT)? - level;
            if nearer == 0.0 {
                return Ok((rise * dt).abs() < area);
            }
            (dt, rise) = (dt / FLIGHT, nearer);
        }
        Ok(false)
    }

    /// Whether the signal is smooth for `width` on at least one side of a `jump`. One stair among many,
    /// as rounding makes them, is no surface.
    pub fn stands_alone(&mut self, source: &mut Source, jump: Discontinuity, width: f64) -> Called<bool> {
        'sides: for (start, width) in [(jump.before, -width), (jump.after, width)] {
            // Five points among stairs are smooth by a chance of about a quarter.
            for share in [1.0, GOLDEN_RATIO, GOLDEN_RATIO * GOLDEN_RATIO] {
                // The offset keeps the points off the jump, and off any grid that stairs may share.
                self.fill(source, [start + 0.013 * width, start + share * width])?;
                if !third_differences(self.row(jump.row)).iter().all(|&rough| rough < 0.5 * LEVEL * jump.size) {
                    continue 'sides;
                }
            }
            return Ok(true);
        }
        Ok(false)
    }
}
