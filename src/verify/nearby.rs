//! The tangent flow over a stretch of an orbit, from two orbits that start nearby.
//!
//! The flow over a stretch is a smooth function of its starting point, even where f has kinks, layers, jumps or resets.
//! So (φ(y + δv) − φ(y − δv)) / 2δ is the image of the tangent v, by a route that needs no Jacobian, no increment of f
//! and no saltation matrix. It is the two-orbit method of Benettin, Galgani and Strelcyn (1976).
//!
//! As in a QR factorisation, an image counts only by its part that is orthogonal to the earlier columns.

use crate::error::Result;
use crate::frame::generic_weights;
use crate::infer::{Differences, NOISE_IN_DIFFERENCE};
use crate::numbers::largest;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use std::iter::zip;

/// The first displacement, as a share of each variable's scale. A stretch magnifies it a few hundred times at
/// most, so the quotient's own error is below 1e-5.
const DISPLACEMENT: f64 = 1e-5;
/// Where the orbits' errors would hide a column, the displacement is raised, but not past this share.
const LARGEST_DISPLACEMENT: f64 = 3e-4;
/// It is raised until their errors are this share of the column.
const WANTED_NOISE: f64 = 1e-4;
/// A displacement that is too large falls by this factor, at most this many times, which spans 20 decades.
const SHRINK: f64 = 27.0;
const MOST_SHRINKS: usize = 14;
/// The rounding of an orbit, relative to its variables.
const ROUNDING: f64 = 100.0 * f64::EPSILON;
/// No displacement is tried at which that rounding is above this share of the column, or of 1.
const MOST_ROUNDING: f64 = 1e-2;
/// For a noisy f the largest displacement is that of differences. It falls by this factor, until noise is this share of the image.
/// The factor is no ratio of small numbers, or two counts of stairs would give the same slope.
const NOISY_SHRINK: f64 = std::f64::consts::E;
const MOST_NOISE: f64 = 0.1;
/// Two displacements settle an image if they agree to this share, beyond their noise.
const SETTLED: f64 = 1e-3;
/// An image that speaks against a run must be this many times its errors, of which only one sample is known.
const CLEARANCE: f64 = 10.0;

/// The flow over a stretch.
pub trait StretchFlow {
    /// Takes a state from the start of the stretch to its end, or to NaN if it cannot.
    fn advance(&mut self, y: &mut [f64]) -> Result<()>;

    /// The same for two, which need not wait for each other.
    fn advance_both(&mut self, states: [&mut [f64]; 2]) -> Result<()> {
        states.into_iter().try_for_each(|y| self.advance(y))
    }
}

impl<F: FnMut(&mut [f64]) -> Result<()>> StretchFlow for F {
    fn advance(&mut self, y: &mut [f64]) -> Result<()> {
        self(y)
    }
}

pub type Orbit<'a> = &'a mut dyn StretchFlow;

/// A stretch of an orbit.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    pub start: &'a [f64],
    pub end: &'a [f64],
    /// For each variable, a distance over which the flow is smooth, or 0 if none is known.
    pub scales: &'a [f64],
    /// The distances that are too far for any displacement. They are at least the scales.
    pub extents: &'a [f64],
    /// The error of the nearby orbits relative to those scales, beyond their rounding. It is 0 for a map.
    pub accuracy: f64,
    /// The precision of f, or 0 for plain rounding.
    pub precision: f64,
}

impl Stretch<'_> {
    /// The largest displacement, the factor by which it falls, and the most that noise may be of an image. With a noisy f there
    /// is little room between its noise and its curvature.
    fn ladder(self) -> [f64; 3] {
        let largest = Differences::share(self.precision);
        if largest > DISPLACEMENT * SHRINK {
            [largest, NOISY_SHRINK, MOST_NOISE]
        } else {
            [LARGEST_DISPLACEMENT, SHRINK, MOST_ROUNDING]
        }
    }
}

/// A column, and the orthonormal ones before it at the end of the stretch.
type Beside<'a> = (&'a [f64], &'a [f64]);

/// What a run says of one column over the stretch.
#[derive(Clone, Copy)]
pub struct Claim<'a> {
    /// The column at the start.
    pub column: &'a [f64],
    /// The columns at the end, packed, up to this one.
    pub basis: &'a [f64],
    /// Its Rⱼⱼ.
    pub growth: f64,
    /// The run's own error, relative to the whole image.
    pub accuracy: f64,
}

/// The length of a column's image, as far as nearby orbits can tell.
pub enum Image {
    Found(f64),
    /// The image is lost in their errors, which are far below the length that was expected.
    AtMost(f64),
    Unknown,
}

pub struct Nearby {
    /// The latest image, and the one at the displacement before.
    image: Buffer,
    coarser: Buffer,
    behind: Buffer,
    generic: Buffer,
    roundings: Buffer,
    /// The largest relative error of the columns that have been carried over this stretch.
    carried_error: f64,
}

/// The Euclidean norm, for entries of any size.
pub fn norm(x: &[f64]) -> f64 {
    let size = largest(x).max(f64::MIN_POSITIVE);
    size * x.iter().map(|x| (x / size).powi(2)).sum::<f64>().sqrt()
}

/// Takes from `x` its parts along the orthonormal columns `earlier`. Twice is enough (Kahan).
fn project(x: &mut [f64], earlier: &[f64]) {
    let n = x.len();
    for q in earlier.chunks_exact(n).chain(earlier.chunks_exact(n)) {
        let overlap: f64 = q.iter().zip(&*x).map(|(q, x)| q * x).sum();
        x.iter_mut().zip(q).for_each(|(x, q)| *x -= overlap * q);
    }
}

/// The largest multiple of `column` that is within the `sizes`. One that is not known is taken to be the largest.
fn reach(column: &[f64], sizes: &[f64]) -> f64 {
    let most = Some(largest(sizes)).filter(|&most| most > 0.0).unwrap_or(f64::INFINITY);
    let known = sizes.iter().map(|&size| if size > 0.0 { size } else { most });
    known.zip(column).fold(f64::INFINITY, |least, (size, entry)| least.min(size / entry.abs()))
}

/// A variable's start in one of two orbits, which lie `shift` to either side. Where that would take one through 0, both
/// are moved out, since models often clip a species that has died out.
fn displaced(y: f64, shift: f64) -> f64 {
    if shift.abs() <= y.abs() { y + shift } else { y + (shift + shift.abs().copysign(y)) }
}

impl Nearby {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let vector = || Buffer::zeroed(n);
        let (image, coarser, behind, roundings, mut generic) = (vector()?, vector()?, vector()?, vector()?, vector()?);
        generic_weights(1, &mut generic);
        Ok(Self { image, coarser, behind, generic, roundings, carried_error: 0.0 })
    }

    /// The length, beside the `earlier` columns, of a generic vector whose entries have these sizes.
    fn length_of(&mut self, earlier: &[f64], size: impl Fn(usize) -> f64) -> f64 {
        self.behind.iter_mut().zip(self.generic.iter()).enumerate().for_each(|(i, (x, sign))| *x = sign * size(i));
        project(&mut self.behind, earlier);
        norm(&self.behind)
    }

    /// The displacements along `column` to try in turn, for an image of about this `growth`, and the error that
    /// the orbits leave in the first quotient.
    fn displacements(
        &mut self,
        stretch: Stretch,
        (column, earlier): Beside,
        growth: f64,
    ) -> (impl Iterator<Item = f64> + use<>, f64) {
        let size = |i: usize| stretch.start[i].abs().max(stretch.end[i].abs());
        let noise = NOISE_IN_DIFFERENCE * stretch.precision;
        let rounding =
            ROUNDING * self.length_of(earlier, |i| size(i) + noise / ROUNDING * size(i).max(stretch.scales[i]));
        let [largest, shrink, most_rounding] = stretch.ladder();
        let scale = self.length_of(earlier, |i| stretch.scales[i]);
        let (natural, error) = (reach(column, stretch.scales), rounding + stretch.accuracy * scale);
        let needed = (error / (WANTED_NOISE * growth)).min(largest * scale.min(reach(column, stretch.extents)));
        let first = needed.max(DISPLACEMENT * if natural.is_finite() { natural } else { 1.0 });
        let least = (rounding / (most_rounding * growth.max(1.0))).min(first);
        let all = std::iter::successors(Some(first), move |delta| Some(delta / shrink));
        (all.take(MOST_SHRINKS).take_while(move |&delta| delta >= least), error / first)
    }

    /// Writes the image of `column` beside the `earlier` ones, and keeps the one before. Returns its whole length.
    fn take_image(&mut self, orbit: Orbit, start: &[f64], (column, earlier): Beside, delta: f64) -> Result<f64> {
        std::mem::swap(&mut self.image, &mut self.coarser);
        for (y, delta) in [(&mut self.image, delta), (&mut self.behind, -delta)] {
            y.iter_mut().zip(start.iter().zip(column)).for_each(|(y, (&start, x))| *y = displaced(start, delta * x));
        }
        orbit.advance_both([&mut self.image, &mut self.behind])?;
        zip(&mut *self.image, &*self.behind).for_each(|(ahead, behind)| *ahead = (*ahead - behind) / (2.0 * delta));
        let length = norm(&self.image);
        project(&mut self.image, earlier);
        Ok(length)
    }

    /// The distance of the image from `factor` times `x`.
    fn distance(image: &[f64], factor: f64, x: &[f64], scratch: &mut [f64]) -> f64 {
        scratch.iter_mut().zip(image.iter().zip(x)).for_each(|(gap, (image, x))| *gap = image - factor * x);
        norm(scratch)
    }

    /// Whether the orbit from the stretch's own start comes to exactly its end.
    pub fn repeats(&mut self, orbit: Orbit, stretch: Stretch) -> Result<bool> {
        self.behind.copy_from_slice(stretch.start);
        orbit.advance(&mut self.behind).map(|()| *self.behind == *stretch.end)
    }

    /// Whether two orbits that start as far apart along `column` as any do, end together but for their errors, and for
    /// what lies along the `earlier` columns.
    pub fn annihilates(&mut self, orbit: Orbit, stretch: Stretch, (column, earlier): Beside) -> Result<bool> {
        let (mut displacements, noise) = self.displacements(stretch, (column, earlier), 0.0);
        let Some(delta) = displacements.next() else { return Ok(true) };
        self.take_image(orbit, stretch.start, (column, earlier), delta).map(|_| norm(&self.image) <= noise)
    }

    /// Whether the image of `column` lies along the `earlier` columns, which have this relative error. It is `None` unless
    /// one displacement shows that it does, or two agree that it does not.
    pub fn loses(&mut self, orbit: Orbit, stretch: Stretch, beside: Beside, accuracy: f64) -> Result<Option<bool>> {
        let (displacements, mut noise) = self.displacements(stretch, beside, 0.0);
        for (number, delta) in displacements.enumerate() {
            let whole = self.take_image(orbit, stretch.start, beside, delta)?;
            let (length, gap) = (norm(&self.image), Self::distance(&self.image, 1.0, &self.coarser, &mut self.behind));
            if number > 0 && gap < MOST_NOISE * length {
                return Ok(Some(false));
            }
            if length <= CLEARANCE * (noise + accuracy * whole) {
                return Ok(Some(true));
            }
            noise *= stretch.ladder()[1];
        }
        Ok(None)
    }

    /// The gap between the nearby orbits and a `claim`: ‖image − Rⱼⱼ qⱼ‖ / (Rⱼⱼ + errors / `enough`). Smaller
    /// displacements are tried while that is above `enough`. It is `None` if the orbits are too inexact to tell.
    pub fn gap(&mut self, orbit: Orbit, stretch: Stretch, claim: Claim, enough: f64) -> Result<Option<f64>> {
        debug_assert!(claim.basis.len().is_multiple_of(claim.column.len()), "the basis ends with the claimed column");
        let (earlier, own) = claim.basis.split_at(claim.basis.len() - claim.column.len());
        let (displacements, noise) = self.displacements(stretch, (claim.column, earlier), claim.growth);
        let (mut least, mut can_tell, mut knows_noise) = (f64::INFINITY, false, false);
        for (number, delta) in displacements.enumerate() {
            let length = self.take_image(orbit, stretch.start, (claim.column, earlier), delta)?;
            // An error that is within the noise would show as at most `enough`.
            let size = claim.growth + (noise + claim.accuracy * length.min(claim.growth / f64::EPSILON)) / enough;
            least = least.min(Self::distance(&self.image, claim.growth, own, &mut self.behind) / size);
            can_tell |= noise < 0.1 * claim.growth && length.is_finite();
            // The noise is that of the first displacement.
            knows_noise |= number == 0 && length.is_finite();
            if least <= enough {
                break;
            }
        }
        Ok((can_tell || (knows_noise && least > enough)).then_some(least))
    }

    /// The length, beside the `earlier` columns, of what a rounding of the start becomes. The flow may magnify it, as
    /// where a large phase drives a small variable.
    fn measure_rounding(&mut self, orbit: Orbit, start: &[f64], earlier: &[f64]) -> Result<f64> {
        let mut roundings = std::mem::take(&mut self.roundings);
        roundings.iter_mut().zip(start.iter().zip(self.generic.iter())).for_each(|(x, (y, sign))| *x = sign * y);
        let outcome = self.take_image(orbit, start, (&roundings, earlier), ROUNDING);
        self.roundings = roundings;
        outcome.map(|_| f64::EPSILON * norm(&self.image))
    }

    /// Replaces `column` by its unit image beside the `earlier` ones, which have been carried just before, and returns the
    /// length of that image. `growth` is what the run expects. Unless the length is found, `column` is spoilt.
    pub fn carry(
        &mut self,
        orbit: Orbit,
        stretch: Stretch,
        (column, earlier): (&mut [f64], &[f64]),
        growth: f64,
    ) -> Result<Image> {
        let (displacements, noise) = self.displacements(stretch, (column, earlier), growth);
        let of_earlier = if earlier.is_empty() { 0.0 } else { self.carried_error };
        let settled = SETTLED.max(CLEARANCE * Differences::error(stretch.precision));
        // The whole length of the last image, and the most that any has had beside the earlier columns.
        let (mut last_whole, mut longest) = (f64::NAN, noise.max(f64::EPSILON * growth));
        for delta in displacements {
            let whole = self.take_image(orbit, stretch.start, (column, earlier), delta)?;
            longest = if whole.is_finite() { longest.max(norm(&self.image)) } else { f64::INFINITY };
            let (length, gap) =
                (norm(&self.coarser), Self::distance(&self.image, 1.0, &self.coarser, &mut self.behind));
            // Over many turns of an angle, the part beside the earlier columns can settle while the whole does not.
            let has_settled = gap < settled * length && (whole - last_whole).abs() < CLEARANCE * settled * whole;
            last_whole = whole;
            if !has_settled {
                continue;
            }
            column.iter_mut().zip(self.coarser.iter()).for_each(|(x, image)| *x = image / length);
            self.carried_error = of_earlier.max(gap / length);
            if (length / growth - 1.0).abs() < settled {
                return Ok(Image::Found(length));
            }
            if stretch.precision > 0.0 && (length - growth).abs() < CLEARANCE * noise {
                return Ok(Image::Found(growth));
            }
            // This speaks against the run. But errors can settle too: those of the earlier columns, and the stairs of rounding.
            if length > noise.max(CLEARANCE * of_earlier * whole) {
                let rounding = self.measure_rounding(orbit, stretch.start, earlier)?;
                if length * delta > CLEARANCE * rounding {
                    return Ok(Image::Found(length));
                }
            }
            break;
        }
        // The image under a map also vanishes where the map rounds its results, as in single precision.
        let is_flow = stretch.accuracy > 0.0;
        Ok(if is_flow && CLEARANCE * CLEARANCE * longest < growth { Image::AtMost(longest) } else { Image::Unknown })
    }
}
