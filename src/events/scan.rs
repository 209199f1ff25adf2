//! Looks along a straight line for what a step cannot see: a jump, a thin layer, or rounding noise.
//!
//! Five points give two third differences. As the line is halved they fall by 8 where the system is
//! smooth and by 2 at a kink, but stay level at a jump. The larger one tells which half to keep.

use crate::frame::generic_column;
use crate::problem::{Instant, Operator, Stop};
use qrflow_kernels::memory::{Buffer, OutOfMemory};

const POINTS: usize = 5;
/// Differences that fall to this share of their largest belong to no jump.
const FADED: f64 = 0.02;
/// Differences above this share of their largest are holding level.
const LEVEL: f64 = 0.2;
/// A feature that holds through this many halvings is too thin for a step to resolve.
const LAYER_HALVINGS: u32 = 6;
/// Or through this many, where one is known to be near.
const KNOWN_LAYER_HALVINGS: u32 = 2;
/// After this many halvings a jump outweighs all else in its row, and plain bisection finds it.
const ISOLATING_HALVINGS: u32 = 14;
/// A jump below this share of its row's size is ignored.
const LEAST_SHARE: f64 = 1e-6;

/// What is sampled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// f(t, y) along the line.
    Field,
    /// A(t) times a generic vector, with the state held still.
    Matrix,
}

/// The points (t + τ, y + τ · velocity).
#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub from: Instant<'a>,
    pub velocity: &'a [f64],
}

/// An abrupt change between τ = `before` and τ = `after`.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub before: f64,
    pub after: f64,
    /// The row in which it is plainest, and its size there.
    pub row: usize,
    pub size: f64,
    /// Whether it is a true jump, and not a thin but smooth layer.
    pub is_sharp: bool,
}

pub struct Scanner {
    stencil: [Buffer; POINTS],
    /// For each row: the least difference that counts, and the weight of one that does.
    floors: Buffer,
    weights: Buffer,
    point: Buffer,
    generic: Buffer,
}

impl Scanner {
    /// A jump counts if it adds this share of the tolerance to a step.
    pub const LEAST_EFFECT: f64 = 1e-2;

    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let vector = || Buffer::zeroed(n);
        let stencil = [vector()?, vector()?, vector()?, vector()?, vector()?];
        let mut generic = vector()?;
        generic_column(0, &mut generic);
        Ok(Self { stencil, floors: vector()?, weights: vector()?, point: vector()?, generic })
    }

    /// Evaluates the signal at `tau`, into one slot of the stencil.
    fn sample(&mut self, operator: &mut Operator, (signal, line): (Signal, Line), tau: f64, slot: usize) -> Sampled {
        let (t, out) = (line.from.t + tau, &mut self.stencil[slot]);
        if signal == Signal::Matrix {
            return operator.vector_product(Instant { t, y: line.from.y }, &self.generic, out);
        }
        for ((point, y), velocity) in self.point.iter_mut().zip(line.from.y).zip(line.velocity) {
            *point = y + tau * velocity;
        }
        operator.field(Instant { t, y: &self.point }, out)
    }

    /// f at `tau`.
    pub fn field(&mut self, operator: &mut Operator, line: Line, tau: f64) -> Result<&[f64], Stop> {
        self.sample(operator, (Signal::Field, line), tau, 0)?;
        Ok(&self.stencil[0])
    }

    fn fill(&mut self, operator: &mut Operator, source: (Signal, Line), [from, to]: [f64; 2]) -> Sampled {
        (0..POINTS).try_for_each(|slot| {
            let tau = if slot + 1 == POINTS { to } else { from + (to - from) * slot as f64 / 4.0 };
            self.sample(operator, source, tau, slot)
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
                // They tie where a point lies on the surface itself.
                let is_tie = first.min(second) > 0.9 * size;
                worst = (
                    size * weight,
                    i,
                    if is_tie { (g[2] - g[0]).abs() >= (g[4] - g[2]).abs() } else { first > second },
                );
            }
        }
        worst
    }

    /// An edge between the two `ends`, if there is one that is above `floor(row)`.
    pub fn locate(
        &mut self,
        operator: &mut Operator,
        source: (Signal, Line),
        mut ends: [f64; 2],
        expects_layer: bool,
        floor: impl Fn(usize) -> f64,
    ) -> Result<Option<Edge>, Stop> {
        self.fill(operator, source, ends)?;
        for i in 0..self.floors.len() {
            let size = self.row(i).iter().fold(f64::MIN_POSITIVE, |size, value| size.max(value.abs()));
            (self.floors[i], self.weights[i]) = (floor(i).max(LEAST_SHARE * size), 1.0 / size);
        }
        let (mut largest, mut layer, mut row) = (0.0f64, None, 0);
        for halvings in 0..ISOLATING_HALVINGS {
            let (size, roughest_row, is_in_first_half) = self.roughest();
            if !size.is_finite() || size <= FADED * largest {
                return Ok(layer);
            }
            (largest, row) = (largest.max(size), roughest_row);
            if halvings >= if expects_layer { KNOWN_LAYER_HALVINGS } else { LAYER_HALVINGS } && size >= LEVEL * largest
            {
                layer = Some(Edge { before: ends[0], after: ends[1], row, size: 0.0, is_sharp: false });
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
            self.sample(operator, source, 0.75 * ends[0] + 0.25 * ends[1], 1)?;
            self.sample(operator, source, 0.25 * ends[0] + 0.75 * ends[1], 3)?;
        }
        self.bisect(operator, source, ends, row)
    }

    /// Narrows `ends`, whose values are in the stencil, to the rounding level.
    fn bisect(
        &mut self,
        operator: &mut Operator,
        source: (Signal, Line),
        mut ends: [f64; 2],
        row: usize,
    ) -> Result<Option<Edge>, Stop> {
        let mut values = [self.stencil[0][row], self.stencil[4][row]];
        let size = values[1] - values[0];
        if !(size.is_finite() && size.abs() > 0.5 * self.floors[row]) {
            return Ok(None);
        }
        let mut is_sharp = true;
        for _ in ISOLATING_HALVINGS..f64::MANTISSA_DIGITS {
            let middle = 0.5 * (ends[0] + ends[1]);
            self.sample(operator, source, middle, 0)?;
            let value = self.stencil[0][row];
            let side = usize::from((value - values[1]).abs() < (value - values[0]).abs());
            (ends[side], values[side]) = (middle, value);
            // Half of the jump may be left, where the surface has a value of its own, as sign 0 = 0.
            let share = (values[1] - values[0]) / size;
            if share.is_nan() || share > 2.0 {
                // A pole, which must not be hopped.
                return Ok(None);
            }
            is_sharp = share > 0.3;
            if !is_sharp {
                break;
            }
        }
        Ok(Some(Edge { before: ends[0], after: ends[1], row, size, is_sharp }))
    }

    /// Whether the signal is smooth for `width` on at least one side of `edge`. One stair among
    /// many, as of rounding, is not.
    pub fn stands_alone(
        &mut self,
        operator: &mut Operator,
        source: (Signal, Line),
        edge: Edge,
        width: f64,
    ) -> Result<bool, Stop> {
        for (start, width) in [(edge.before, -width), (edge.after, width)] {
            // Off the edge, and off any grid that stairs may share.
            self.fill(operator, source, [start + 0.013 * width, start + width])?;
            if third_differences(self.row(edge.row)).iter().all(|&rough| rough < 0.1 * edge.size.abs()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Hands `found` each row's noise: its fourth difference over `length`, a length so short that
    /// a smooth f has none. Rounding of the value itself does not count, only that of terms that cancel.
    pub fn noise(
        &mut self,
        operator: &mut Operator,
        line: Line,
        length: f64,
        mut found: impl FnMut(usize, f64),
    ) -> Sampled {
        self.fill(operator, (Signal::Field, line), [0.0, length])?;
        for i in 0..self.floors.len() {
            let g = self.row(i);
            let noise = (g[0] - 4.0 * g[1] + 6.0 * g[2] - 4.0 * g[3] + g[4]).abs();
            found(i, if noise > 1e-10 * g[0].abs().max(g[4].abs()) { noise } else { 0.0 });
        }
        Ok(())
    }
}

type Sampled = Result<(), Stop>;

fn third_differences(g: [f64; POINTS]) -> [f64; 2] {
    [((g[3] - g[0]) - 3.0 * (g[2] - g[1])).abs(), ((g[4] - g[1]) - 3.0 * (g[3] - g[2])).abs()]
}
