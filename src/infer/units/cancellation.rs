//! Which small variables have equations with far larger terms that cancel, as in 1 − eʸ or g(x + y) − g(x)?
//!
//! Such a variable is small in passing, and not by its unit. Displacements of its own size would round to nothing in
//! those terms, and nearby orbits would lack them. So it is moved much further, where the terms show as a straight line
//! with stairs on it.

use super::MOST_GROUPS;
use super::ranges::Ranges;
use crate::error::Result;
use crate::infer::rounding_bound;
use crate::model::{Instant, Model, StoppedAt};
use crate::numbers::{GOLDEN_RATIO, largest};
use qrflow_kernels::memory::{Buffer, try_with_capacity};

const FOURTH_DIFFERENCE: [f64; 5] = [1.0, -4.0, 6.0, -4.0, 1.0];
/// A variable is small if its extent is below this share of the largest, or of 1. A larger one spans 1e11 stairs.
const SMALL: f64 = 1e-4;
/// The five points of a trial are at first this share of that size apart, which is thousands of its roundings.
const FIRST_SPACING: f64 = 1e-12;
/// The spacing then falls by this factor, down to this share of the variable's extent. Stairs that are lower still do
/// no harm. A trial misses stairs by a chance of a third, and each height gets three.
const FALL: f64 = 10.3;
const LEAST_SPACING: f64 = 1e-8;
/// These span 45 decades, and units are at most 38 apart.
const MOST_TRIALS: usize = 45;
/// The points lie this many spacings away, where a power of the variable has a fourth difference of 1e-9 of its first.
const DISTANCE: f64 = 1e3;
/// Stairs are between these shares of the first difference. More is no straight line.
const STAIRS: std::ops::Range<f64> = 1e-5..1e-2;
/// A second trial, at this share of a stair, must find a straight tread whose slope lacks this share of the flight's.
/// The sine of a variable in a tiny unit looks like stairs but has no treads, and a smooth bend lacks nothing.
const ON_TREAD: f64 = 1.0 / 24.0;
const LEAST_LOSS: f64 = 0.05;
/// A variable that spans fewer stairs than this gets the size of the terms for its extent. In that unit they are no larger
/// than the state, which the increments and the search for jumps rely on.
const FEW_STAIRS: f64 = 1e12;
/// Those of any other variable are at most this many times its extent.
pub const HIDDEN_TERMS: f64 = 1.0 / (FEW_STAIRS * f64::EPSILON);
/// A group has about a dozen trials, and the screening needs as many calls for itself.
const CALLS_FOR_GROUP: f64 = 120.0;

/// Stairs of this width in a variable, along a line of this slope.
#[derive(Clone, Copy)]
struct Flight {
    stair: f64,
    slope: f64,
}

/// Values of f at five equally spaced points.
struct FivePoints<'a> {
    system: Model<'a>,
    at: Instant<'a>,
    moved: Buffer,
    f: Buffer,
}

impl FivePoints<'_> {
    /// Moves these `variables` away from 0 by `distance`, and then on by four times the `spacing`.
    fn make(&mut self, variables: impl Iterator<Item = usize> + Clone, distance: f64, spacing: f64) -> Result<()> {
        let Self { system, at: Instant { t, y }, moved, f } = self;
        moved.copy_from_slice(y);
        for (k, f) in f.chunks_exact_mut(y.len()).enumerate() {
            variables.clone().for_each(|i| moved[i] = y[i] + (distance + k as f64 * spacing).copysign(y[i]));
            system.field(Instant { t: *t, y: moved }, f).at(*t)?;
        }
        Ok(())
    }

    fn row(&self, i: usize) -> [f64; 5] {
        std::array::from_fn(|k| self.f[i + k * self.moved.len()])
    }

    /// The flight in row `i`, if it looks like one at this `spacing`.
    fn flight(&self, i: usize, spacing: f64) -> Option<Flight> {
        let f = self.row(i);
        let fourth: f64 = FOURTH_DIFFERENCE.iter().zip(f).map(|(weight, f)| weight * f).sum();
        let share = (fourth / (f[4] - f[0])).abs();
        (STAIRS.contains(&share) && fourth.abs() > rounding_bound(f[0]))
            .then_some(Flight { stair: share * spacing, slope: (f[3] - f[1]) / (2.0 * spacing) })
    }

    /// Whether that `flight` has a tread at this `distance`.
    fn finds_tread(&mut self, i: usize, flight: Flight, distance: f64) -> Result<bool> {
        let spacing = ON_TREAD * flight.stair;
        self.make([i].into_iter(), distance, spacing)?;
        let (f, rise) = (self.row(i), 4.0 * spacing * flight.slope);
        let is_straight = f.windows(3).all(|f| (f[0] - 2.0 * f[1] + f[2]).abs() <= rounding_bound(f[1]));
        Ok(is_straight && (f[4] - f[0] - rise).abs() > LEAST_LOSS * rise.abs() + rounding_bound(f[0]))
    }
}

/// Widens the `ranges` of such variables, from trials `at` a point of the orbit. Their spacings vary with the count of
/// `steps`, so that stairs which one test misses are not missed again. Few `calls` make the groups larger.
pub fn widen<'a>(system: Model<'a>, at: Instant<'a>, (steps, calls): (u64, f64), ranges: &mut Ranges) -> Result<()> {
    let (n, size) = (at.y.len(), largest(ranges.extents()).max(1.0));
    let is_tried = |extent: f64, spacing: f64| extent > 0.0 && extent < (SMALL * size).min(spacing / LEAST_SPACING);
    let groups = ((calls / CALLS_FOR_GROUP) as usize).min(MOST_GROUPS).min(n);
    if groups == 0 || !ranges.extents().iter().any(|&extent| is_tried(extent, f64::MAX)) {
        return Ok(());
    }
    let mut trial =
        FivePoints { system, at, moved: Buffer::zeroed(n)?, f: Buffer::zeroed(FOURTH_DIFFERENCE.len() * n)? };
    let first = FIRST_SPACING * size * (1.0 + (GOLDEN_RATIO * steps as f64).fract());
    let mut flights = try_with_capacity(n.div_ceil(groups))?;
    for group in 0..groups {
        let (members, mut spacing) = ((group..n).step_by(groups), first);
        for _ in 0..MOST_TRIALS {
            let tried = members.clone().filter(|&i| is_tried(ranges.extents()[i], spacing));
            if tried.clone().next().is_none() {
                break;
            }
            trial.make(tried.clone(), DISTANCE * spacing, spacing)?;
            flights.extend(tried.filter_map(|i| Some((i, trial.flight(i, spacing)?))));
            for (i, flight) in flights.drain(..) {
                let is_short = ranges.extents()[i] < FEW_STAIRS * flight.stair;
                if is_short && trial.finds_tread(i, flight, (DISTANCE + 2.0) * spacing)? {
                    ranges.widen(i, (flight.stair / f64::EPSILON).min(size));
                }
            }
            spacing /= FALL;
        }
    }
    Ok(())
}
