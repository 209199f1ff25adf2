//! A system's own units: for each variable, the power of two below the extent of its motion.
//!
//! Lyapunov exponents are the same in any units, but errors are not. Q is measured in the Euclidean norm, which hardly
//! sees a variable in a tiny unit, though the Jacobian may magnify its entry by the whole ratio of the units. In its own
//! units every variable counts alike. Powers of two make the change exact.

use super::{CarefulQr, ColumnError, exponent_of, power_of_two};
use crate::numbers::largest;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::{Isa, Portable};

/// Extents that are further apart than this are *unlike*. Nearby orbits give five digits of the largest variable's
/// tangent, and so only one of the smallest's.
const UNLIKE: f64 = 1e4;
/// Nearby orbits show an entry that is this share of its column.
const IN_SIGHT: f64 = 1e-6;
/// No unit is further from 1 than this power of two, about 1e60, so that a ratio of two has a square.
const FURTHEST: i32 = 200;

pub struct Units(Buffer);

/// The unit of each variable, by its extent. Extents that are alike share one unit, which leaves Q and log R as they
/// are. So does a variable that has always been 0.
fn units_of(extents: &[f64]) -> impl Iterator<Item = f64> {
    let (most, are_unlike) = (largest(extents), Units::are_unlike(extents));
    extents.iter().map(move |&extent| match if are_unlike && extent > 0.0 { extent } else { most } {
        0.0 => 1.0,
        extent => power_of_two(exponent_of(extent).clamp(-FURTHEST, FURTHEST)),
    })
}

/// No two such sizes are unlike.
fn is_near_one(size: f64) -> bool {
    size.max(1.0 / size).powi(2) <= UNLIKE
}

impl Units {
    pub fn of(extents: &[f64]) -> Result<Self, OutOfMemory> {
        let mut units = Buffer::zeroed(extents.len())?;
        units.iter_mut().zip(units_of(extents)).for_each(|(to, from)| *to = from);
        Ok(Self(units))
    }

    /// Makes these, which are measured in the `earlier` units, measured in the given ones.
    pub fn multiply(&mut self, earlier: &Self) {
        earlier.to_given(&mut self.0);
    }

    pub fn are_unlike(extents: &[f64]) -> bool {
        let most = largest(extents);
        extents.iter().any(|&extent| extent > 0.0 && extent * UNLIKE < most)
    }

    /// Whether variables with these `extents` are of about unit size in these units.
    pub fn suit(&self, extents: &[f64]) -> bool {
        units_of(extents).zip(self.iter()).all(|(new, old)| is_near_one(new / old))
    }

    /// Whether they are so as they are given.
    pub fn are_ordinary(extents: &[f64]) -> bool {
        units_of(extents).all(is_near_one)
    }

    /// Whether the largest entry of a `column` would still show in the units of these `extents`. If not, the column has not
    /// aligned, or a variable has all but vanished and its entry is the run's error. Its extent is then no unit.
    pub fn keep_in_sight(extents: &[f64], column: &[f64]) -> bool {
        let (most, own) = (largest(column), || column.iter().zip(units_of(extents)).map(|(x, unit)| x.abs() / unit));
        let of_largest = own().zip(column).filter(|(_, x)| x.abs() == most).fold(0.0, |_, (own, _)| own);
        own().all(|entry| IN_SIGHT * entry <= of_largest)
    }

    /// Takes vectors of n entries from the given units to these.
    pub fn to_own(&self, vectors: &mut [f64]) {
        vectors.iter_mut().zip(self.iter().cycle()).for_each(|(x, unit)| *x /= unit);
    }

    /// Takes them back.
    pub fn to_given(&self, vectors: &mut [f64]) {
        vectors.iter_mut().zip(self.iter().cycle()).for_each(|(x, unit)| *x *= unit);
    }
}

impl std::ops::Deref for Units {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.0
    }
}

/// Makes p packed columns orthonormal again after a change of units.
pub struct Reframer {
    frame: Frame,
    careful: CarefulQr,
    r: Buffer,
}

impl Reframer {
    pub fn new(n: usize, p: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { frame: Frame { n, p, ld: n }, careful: CarefulQr::new(n, p)?, r: Buffer::zeroed(p * p)? })
    }

    /// Replaces `columns` by their Q, and returns their R. They are independent, however parallel they have become.
    pub fn factor(&mut self, columns: &mut [f64]) -> &[f64] {
        let isa = Isa::Portable(Portable);
        self.careful.factor(isa, self.frame, (columns, &mut self.r), 0, ColumnError::Rows(0.0), &|_| false);
        &self.r
    }

    /// The same, but returns each log Rⱼⱼ.
    pub fn logs(&mut self, columns: &mut [f64]) -> impl Iterator<Item = f64> {
        let stride = self.frame.p + 1;
        self.factor(columns).iter().step_by(stride).map(|diagonal| diagonal.ln())
    }
}
