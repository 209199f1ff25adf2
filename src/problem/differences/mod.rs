//! Jacobian products by central directional differences, at two evaluations a column.
//!
//! Each variable has its own increment, and a direction is scaled until it moves no variable by
//! more. The increment starts at 1e-5 · max(1, the variable's largest size so far), which is sound
//! at y = 0. A variable may be tiny only in passing or tiny by its units, and only f can tell
//! which, so [`Differences::calibrate`] asks it, on a ladder of increments.

mod calibration;
mod careful;
mod even;
mod ladder;
mod sparse;

pub use ladder::RUNG;
pub use sparse::Sparse;

use super::{CallTable, Instant, Stop};
use crate::archive::{Archive, Outcome, in_range};
use crate::numbers::{larger, smaller};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_box};
use qrflow_kernels::rk::scaled_error;
use qrflow_kernels::simd::{MAX_LANES, Simd};
use qrflow_kernels::vectorised;

/// Near the cube root of ε, where rounding and truncation balance.
const RELATIVE_INCREMENT: f64 = 1e-5;
/// However far calibration shrinks it, an increment keeps this fraction of its variable.
const LEAST_RELATIVE_INCREMENT: f64 = 1e-12;
/// A variable whose increment is below this fraction of it, as a phase that has grown large, is coarse.
const COARSE: f64 = 1e-8;

/// The least increment serves for all, if the largest is within this factor of it.
const EVEN: f64 = 6.0;

/// The field and the count of its calls.
type CountedField<'a, 'b> = (&'a mut CallTable<'b>, &'a mut u64);

pub struct Differences {
    /// The largest |yᵢ| of the run.
    peaks: Buffer,
    /// What calibration chose: up to 1, a factor on the increment; above, a least size for the variable.
    shrink: Buffer,
    /// Set where quotients must not straddle a jump or a kink, at one more evaluation a product. It is
    /// the orbit's size at its last crossing: surfaces may be that near, however large the orbit once was.
    pub wary_size: Option<f64>,
    /// A factor on every increment, by which an analysis can see their error.
    share: f64,
    increments: Buffer,
    /// Whether `increments` hold for every y within the peaks, and the one that serves for all, if any.
    are_current: bool,
    even: Option<f64>,
    /// Scratch of whole registers.
    padded: [Buffer; 5],
    pairs: Box<even::Pairs>,
    /// f at the point itself; a part of a direction, and its product; and two more values of f.
    extras: Buffer,
    shifted: Buffer,
    backward: Buffer,
    /// The direction of a calibration, and its quotients on two rungs.
    probe: Buffer,
}

impl Differences {
    /// The noise of the quotients: a tighter tolerance on Q would only shrink the steps.
    pub const LEAST_TOLERANCE: f64 = 1e-11;

    /// Accepted steps from one calibration to the next.
    pub const PERIOD: u64 = 32;

    /// Whether to calibrate after this many steps.
    #[inline]
    pub fn is_due(steps: u64) -> bool {
        steps < 4 || steps.is_multiple_of(Self::PERIOD)
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        self.are_current = false;
        archive.section(b"fit    1", &mut |archive| {
            archive.sizes(self.peaks.iter_mut().chain(self.shrink.iter_mut()))?;
            in_range(self.shrink.iter().all(|&factor| factor > 0.0))
        })?;
        archive.section(b"sided  1", &mut |archive| {
            let mut size = self.wary_size.unwrap_or(0.0);
            archive.sizes([&mut size]).map(|()| self.wary_size = (size > 0.0).then_some(size))
        })
    }

    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let mut shrink = Buffer::zeroed(n)?;
        shrink.fill(1.0);
        let (vector, padded) = (|| Buffer::zeroed(n), || Buffer::zeroed(n.next_multiple_of(MAX_LANES)));
        Ok(Self {
            peaks: vector()?,
            shrink,
            wary_size: None,
            share: 1.0,
            increments: vector()?,
            are_current: false,
            even: None,
            padded: [padded()?, padded()?, padded()?, padded()?, padded()?],
            pairs: try_box(even::Pairs::default())?,
            extras: Buffer::zeroed(5 * n)?,
            shifted: vector()?,
            backward: vector()?,
            probe: Buffer::zeroed(3 * n)?,
        })
    }

    /// Notes the sizes of an accepted state.
    pub fn observe(&mut self, y: &[f64]) {
        for ((peak, shrink), y) in self.peaks.iter_mut().zip(self.shrink.iter_mut()).zip(y) {
            if y.abs() > *peak {
                // An increment that suited the variable's size grows with it.
                if *peak > 0.0 && *shrink >= *peak {
                    *shrink = shrink.max(y.abs().min(1.0));
                }
                (*peak, self.are_current) = (y.abs(), false);
            }
        }
    }

    pub fn set_share(&mut self, share: f64) {
        (self.share, self.are_current) = (share, false);
    }

    /// The increment of variable `i` when it has the value `y`.
    #[inline(always)]
    pub fn increment(&self, i: usize, y: f64) -> f64 {
        let size = self.peaks[i].max(y.abs()).max(self.shrink[i].max(1.0));
        let increment =
            (self.share * RELATIVE_INCREMENT * self.shrink[i].min(1.0) * size).max(LEAST_RELATIVE_INCREMENT * y.abs());
        // With few digits it adds to y exactly. Otherwise it would round the same way at every step.
        f64::from_bits(increment.to_bits() & (u64::MAX << 44))
    }

    /// Whether the increments of the last product were of very different sizes.
    #[inline]
    pub fn is_graded(&self) -> bool {
        self.even.is_none() && self.spans_decades()
    }

    #[inline(never)]
    fn spans_decades(&self) -> bool {
        let sizes = self.increments.iter();
        let (least, most) = sizes.fold((f64::MAX, 0.0), |(least, most), &x| (smaller(least, x), larger(most, x)));
        most > 100.0 * least
    }

    /// `f` = f(y + δx).
    #[inline(always)]
    fn shifted_field(
        (system, calls): &mut CountedField,
        shifted: &mut [f64],
        at: Instant,
        (x, delta): (&[f64], f64),
        f: &mut [f64],
    ) -> Result<(), Stop> {
        for ((shifted, y), x) in shifted.iter_mut().zip(at.y).zip(x) {
            *shifted = y + delta * x;
        }
        **calls += 1;
        system.field(Instant { t: at.t, y: shifted }, f)
    }

    /// `out` = (f(y + δx) − f(y − δx)) / 2δ. Leaves f(y − δx) in `backward`.
    #[inline(always)]
    fn quotient(
        field: &mut CountedField,
        (shifted, backward): (&mut [f64], &mut [f64]),
        at: Instant,
        x: &[f64],
        delta: f64,
        out: &mut [f64],
    ) -> Result<(), Stop> {
        Self::shifted_field(field, shifted, at, (x, delta), out)?;
        Self::shifted_field(field, shifted, at, (x, -delta), backward)?;
        let factor = 0.5 / delta;
        for (out, backward) in out.iter_mut().zip(backward) {
            *out = (*out - *backward) * factor;
        }
        Ok(())
    }

    /// Fits the increments to `y`. Returns whether a variable is coarse.
    #[inline(never)]
    fn refit(&mut self, y: &[f64]) -> bool {
        let (mut has_coarse, mut least, mut most) = (false, f64::MAX, 0.0);
        self.are_current = true;
        for (i, &y) in y.iter().enumerate() {
            let increment = self.increment(i, y);
            has_coarse |= increment < COARSE * y.abs();
            self.are_current &= y.abs() <= self.peaks[i] && increment >= COARSE * self.peaks[i];
            (self.increments[i], least, most) = (increment, smaller(least, increment), larger(most, increment));
        }
        self.even = (most <= EVEN * least).then_some(least);
        has_coarse
    }

    /// Makes sure that the increments fit `y`. Returns whether quotients there need care.
    #[inline(always)]
    fn fit(&mut self, y: &[f64]) -> bool {
        let pairs = y.iter().zip(&self.peaks[..y.len()]);
        let is_fitted = pairs.fold(self.are_current, |is_fitted, (y, peak)| is_fitted & (y.abs() <= *peak));
        (!is_fitted && self.refit(y)) || self.wary_size.is_some()
    }

    /// The increment that serves every variable at `y`, if there is one.
    #[inline(always)]
    fn even_increment(&mut self, y: &[f64]) -> Option<f64> {
        if self.fit(y) { None } else { self.even }
    }

    /// Z = JX. `N` is n if that is a constant, else 0.
    pub fn product<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        mut field: CountedField,
        at: Instant,
        frame: Frame,
        (x, z): (&[f64], &mut [f64]),
    ) -> Result<(), Stop> {
        vectorised!(simd, {
            let (n, Frame { p, ld, .. }) = (if N > 0 { N } else { frame.n }, frame);
            let needs_care = self.fit(&at.y[..n]);
            let even = if needs_care || !even::are_short(simd, &x[..p * ld]) { None } else { self.even };
            if N > 0 && even.is_none() {
                // A rejected attempt may have left NaN in the padding.
                z[..p * ld].fill(0.0);
            }
            if needs_care {
                return self.careful_product(&mut field, at, frame, x, z);
            }
            match even {
                Some(delta) if N > 0 => {
                    Self::small_product::<S, N>(simd, field, (at, delta), &mut self.pairs, (&x[..p * ld], z))
                }
                Some(delta) if ld.is_multiple_of(S::LANES) => {
                    self.even_product(simd, field, (at, delta), frame, (x, z)).map(drop)
                }
                _ => self.graded_product(simd, field, at, frame, (x, z)),
            }
        })
    }

    /// Scales each direction until it moves no variable by more than its own increment.
    fn graded_product<S: Simd>(
        &mut self,
        simd: S,
        mut field: CountedField,
        at: Instant,
        Frame { n, p, ld }: Frame,
        (x, z): (&[f64], &mut [f64]),
    ) -> Result<(), Stop> {
        vectorised!(simd, {
            for (x, z) in x.chunks_exact(ld).zip(z.chunks_exact_mut(ld)).take(p) {
                let x = &x[..n];
                let [reach] = scaled_error(simd, [x], (x, x), 0.0, &self.increments);
                let delta = if reach > 0.0 { 1.0 / reach } else { 1.0 };
                Self::quotient(&mut field, (&mut self.shifted, &mut self.backward), at, x, delta, &mut z[..n])?;
            }
            Ok(())
        })
    }
}
