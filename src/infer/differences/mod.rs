//! What is A·X, if the model gives only f? Central differences give Jx ≈ (f(y + δx) − f(y − δx)) / 2δ, at two evaluations a column.
//!
//! Each variable has its own increment, and δ is chosen so that no variable moves by more than its increment. The
//! default increment is 1e-5 · max(1, the variable's largest size so far), or more if f is noisy. A variable may be
//! tiny in passing or tiny by its units, and only f can tell which, so `calibration` samples f to find out.
//!
//! A product is `uniform` where one δ serves all columns, `safeguarded` beside jumps and for coarse variables, and
//! otherwise the general one in this file. Many columns may take a `grouped` A. `care` says when jumps must be avoided.

mod around;
mod calibration;
mod care;
mod grouped;
mod replica;
mod safeguarded;
mod search;
mod selection;
mod stencil;
mod uniform;

pub use grouped::Grouped;
pub use selection::TRIAL_RATIO;

pub use replica::Portion;

use crate::archive::{Archive, Outcome, in_range};
use crate::model::Called;
use crate::numbers::{GOLDEN_RATIO, larger, smaller};
use around::Around;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_box, try_filled};
use qrflow_kernels::rk::scaled_error;
use qrflow_kernels::simd::{MAX_LANES, Simd};
use qrflow_kernels::vectorised;

/// This is near ε^⅓ = 6e-6, where the rounding and the truncation of a central quotient balance.
const RELATIVE_INCREMENT: f64 = 1e-5;
/// For a coarser precision ε the share is this many times ε^⅓. It errs on the side of noise, which averages out of an
/// exponent as truncation does not.
const NOISY_INCREMENT: f64 = 0.3;
/// Richardson's extrapolation takes these shares of an increment. A calibration has tried the larger.
const EXTRAPOLATED: [f64; 2] = [0.75, 1.5];
/// An increment is at least this fraction of its variable. That is over 4000 units in the last place,
/// which hold the nine bits that an increment keeps.
const LEAST_RELATIVE_INCREMENT: f64 = 1e-12;
/// A variable that is smaller than this has no size that an increment could follow, as that would underflow.
const LEAST_SIZE: f64 = 1e-290;
/// A variable is *coarse* if its increment is below this fraction of it, as for a phase that has grown
/// large. This is about √ε, so the rounding of the variable takes half the digits of a quotient.
const COARSE: f64 = 1e-8;
/// The least increment serves for all if the largest is within this factor, which costs less than a digit
/// in rounding.
const UNIFORM_SPREAD: f64 = 6.0;
/// Increments that differ by this factor are *graded*: the variables have unlike units, and so has the noise of the rows.
const GRADED_SPREAD: f64 = 100.0;

#[inline(always)]
fn is_coarse(increment: f64, y: f64) -> bool {
    increment < COARSE * y.abs()
}

/// What the precision of f means for its quotients.
#[derive(Clone, Copy)]
struct Grain {
    /// It is 0 for plain rounding.
    precision: f64,
    /// The default increment, as a share of its variable's size.
    share: f64,
}

impl Grain {
    fn of(precision: f64) -> Self {
        Self { precision, share: RELATIVE_INCREMENT.max(NOISY_INCREMENT * precision.cbrt()) }
    }

    /// The relative error that noise leaves in a quotient, or 0.
    fn error(self) -> f64 {
        self.precision / self.share
    }

    /// Whether a variable lies within two default increments of 0.
    #[inline(always)]
    fn is_near_zero(self, y: f64, peak: f64) -> bool {
        y.abs() < 2.0 * self.share * larger(peak, 1.0)
    }
}

/// How a variable's increment differs from the default. At most one of the two numbers is not 1.
#[derive(Clone, Copy)]
struct Fit {
    /// At most 1. It lowers the increment where f is curved.
    factor: f64,
    /// At least 1. The variable counts as this large, where the rounding of f would drown its effect.
    least_size: f64,
}

impl Fit {
    const DEFAULT: Self = Self { factor: 1.0, least_size: 1.0 };

    /// A checkpoint holds the product of the two.
    fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        let mut product = self.factor * self.least_size;
        archive.sizes([&mut product])?;
        *self = Self { factor: product.min(1.0), least_size: product.max(1.0) };
        in_range(product > 0.0)
    }
}

/// The columns of X and of Z = JX.
pub struct Operands<'a> {
    pub frame: Frame,
    pub x: &'a [f64],
    pub z: &'a mut [f64],
}

pub struct Differences {
    grain: Grain,
    /// The noise in each row of f.
    noise: Buffer,
    /// The largest |yᵢ| of the run.
    peaks: Buffer,
    /// What calibration chose.
    fits: Vec<Fit>,
    /// For a variable that has fallen far below its peak, the increment that f was found to need there. Else `f64::MAX`.
    /// A cap stays when the variable recovers, but never holds the increment below the usual share of its value.
    caps: Buffer,
    /// Whether a variable that has such a cap was still that small at the last calibration.
    pub is_cap_in_use: bool,
    /// This is set once quotients must not straddle a jump. It is the size of the variables that last jumped,
    /// since jumps may be that near to each other, however large the orbit once was.
    jump_scale: Option<f64>,
    /// The reviews that are left during which kinks are avoided, since a step has failed by far.
    caution: u64,
    /// Whether f was last seen to clip a variable at 0.
    clips: bool,
    /// How many variables lay near 0, at the last accepted state and at the last look for a clip.
    near_zero: u64,
    seen_near_zero: u64,
    /// Whether a quotient has had to shrink its increment, since this was last cleared.
    pub has_met_kink: bool,
    /// Whether the run is implicit.
    is_stiff: bool,
    /// A factor on every increment, by which a job can see their error.
    factor: f64,
    /// The atol that the user has given to each variable, or 0. It tells a tiny unit from a variable that is tiny in passing.
    atol: Buffer,
    increments: Buffer,
    /// Whether `increments` hold for every y within the peaks, and the one that serves for all, if any.
    are_current: bool,
    uniform: Option<f64>,
    /// Scratch for the uniform path, padded to whole registers.
    padded: [Buffer; 5],
    pairs: Box<uniform::Pairs>,
    /// Vectors of scratch, for a calibration or a safeguarded product.
    scratch: Buffer,
    trusts: Vec<stencil::Trust>,
    /// The point y ± δx, and f(y − δx).
    shifted: Buffer,
    backward: Buffer,
}

impl Differences {
    /// The noise of the quotients is ε / `RELATIVE_INCREMENT`. A tighter tolerance on Q would only shrink the steps.
    pub const LEAST_TOLERANCE: f64 = 1e-11;

    /// Accepted steps from one calibration to the next. A class of variables usually costs six
    /// evaluations, and a step at least 18, so this adds about 1% for each class.
    pub const PERIOD: u64 = 32;

    /// The increments for a noisy f have little margin, and go out of date sooner.
    const NOISY_PERIOD: u64 = 8;

    /// Each of the first steps is calibrated, since the start may not show the sizes of the variables.
    pub const FIRST_CALIBRATIONS: u64 = 4;

    const SCRATCH_VECTORS: usize = 8;

    /// Whether to calibrate after this many steps. The period is the `short` one while a cap is in use, and in a wary run, since
    /// a variable may fall past its first cap between two calibrations.
    #[inline]
    pub fn is_due(&self, steps: u64, short: u64, is_wary: bool) -> bool {
        let usual = if self.grain.precision > 0.0 && short > 1 { Self::NOISY_PERIOD } else { Self::PERIOD };
        let period = if self.is_cap_in_use || is_wary { short } else { usual };
        steps < Self::FIRST_CALIBRATIONS || steps.is_multiple_of(period)
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        self.are_current = false;
        archive.section(b"fit    1", &mut |archive| {
            archive.sizes(self.peaks.iter_mut())?;
            self.fits.iter_mut().try_for_each(|fit| fit.transfer(archive))
        })?;
        archive.section(b"caps   1", &mut |archive| {
            archive.flag(&mut self.is_cap_in_use)?;
            archive.flag(&mut self.clips)?;
            archive.sizes(self.caps.iter_mut())?;
            in_range(self.caps.iter().all(|&cap| cap > 0.0))
        })?;
        archive.section(b"zeros  1", &mut |archive| archive.counts([&mut self.near_zero, &mut self.seen_near_zero]))?;
        archive.section(b"care   1", &mut |archive| archive.counts([&mut self.caution]))?;
        archive.section(b"sided  1", &mut |archive| {
            let mut size = self.jump_scale.unwrap_or(0.0);
            archive.sizes([&mut size]).map(|()| self.jump_scale = (size > 0.0).then_some(size))
        })
    }

    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let mut caps = Buffer::zeroed(n)?;
        caps.fill(f64::MAX);
        let (vector, padded) = (|| Buffer::zeroed(n), || Buffer::zeroed(n.next_multiple_of(MAX_LANES)));
        Ok(Self {
            grain: Grain::of(0.0),
            noise: vector()?,
            peaks: vector()?,
            fits: try_filled(Fit::DEFAULT, n)?,
            caps,
            is_cap_in_use: false,
            jump_scale: None,
            caution: 0,
            clips: false,
            near_zero: 0,
            seen_near_zero: 0,
            has_met_kink: false,
            is_stiff: false,
            factor: 1.0,
            atol: vector()?,
            increments: vector()?,
            are_current: false,
            uniform: None,
            padded: [padded()?, padded()?, padded()?, padded()?, padded()?],
            pairs: try_box(uniform::Pairs::default())?,
            scratch: Buffer::zeroed(Self::SCRATCH_VECTORS * n)?,
            trusts: try_filled(stencil::Trust::Settled, n)?,
            shifted: vector()?,
            backward: vector()?,
        })
    }

    /// Forgets the sizes and the calibration, for another orbit.
    pub fn clear(&mut self) {
        self.peaks.fill(0.0);
        self.forget_calibration();
    }

    fn forget_calibration(&mut self) {
        self.fits.fill(Fit::DEFAULT);
        self.caps.fill(f64::MAX);
        (self.clips, self.is_cap_in_use, self.are_current) = (false, false, false);
    }

    /// The default increment for an f of this `precision`, as a share of its variable.
    pub fn share(precision: f64) -> f64 {
        Grain::of(precision).share
    }

    /// The relative error that noise leaves in the quotients of an f of this `precision`.
    pub fn error(precision: f64) -> f64 {
        Grain::of(precision).error()
    }

    /// Takes the `precision` of f, and its `noise`. If that `is_news`, what was fitted to the old one is dropped.
    pub fn take_precision(&mut self, precision: f64, noise: &[f64], is_news: bool) {
        (self.grain, self.are_current) = (Grain::of(precision), false);
        self.noise.copy_from_slice(noise);
        if is_news {
            self.forget_calibration();
        }
    }

    /// An increment that serves every variable at `y`, unless they have unlike units or one is coarse.
    pub fn common_increment(&mut self, y: &[f64]) -> Option<f64> {
        let is_plain = !(self.update(y) || self.spans_decades() || self.is_cap_in_use || self.avoids_jumps());
        is_plain.then(|| self.increments.iter().copied().fold(f64::MAX, smaller))
    }

    /// Notes the sizes of an accepted state.
    pub fn observe(&mut self, y: &[f64]) {
        debug_assert_eq!(y.len(), self.peaks.len());
        self.near_zero = 0;
        for ((peak, fit), y) in self.peaks.iter_mut().zip(&mut self.fits).zip(y) {
            if y.abs() > *peak {
                // An increment that suited the variable's size grows with it.
                if *peak > 0.0 && fit.factor >= *peak {
                    fit.factor = fit.factor.max(y.abs().min(1.0));
                }
                (*peak, self.are_current) = (y.abs(), false);
            }
            self.near_zero += u64::from(self.grain.is_near_zero(*y, *peak));
        }
    }

    /// Begins a call. `atol` has a value for each variable, or none.
    pub fn begin(&mut self, factor: f64, atol: &[f64]) {
        debug_assert!(factor > 0.0 && (atol.is_empty() || atol.len() >= self.atol.len()));
        self.atol.iter_mut().enumerate().for_each(|(i, own)| *own = atol.get(i).copied().unwrap_or(0.0));
        (self.factor, self.are_current) = (factor, false);
    }

    /// The increment of variable `i` when it has the value `y`.
    #[inline(always)]
    pub fn increment(&self, i: usize, y: f64) -> f64 {
        let size = self.peaks[i].max(y.abs()).max(self.fits[i].least_size);
        let share = self.grain.share;
        let fitted = (share * self.fits[i].factor * size).min(self.caps[i].max(share * y.abs()));
        let increment = (self.factor * fitted).max(LEAST_RELATIVE_INCREMENT * y.abs());
        // With only nine bits it adds to y exactly. Otherwise it would round the same way at every step.
        f64::from_bits(increment.to_bits() & (u64::MAX << 44))
    }

    /// The size of variable `i` to which its increment has been fitted.
    pub fn scale(&self, i: usize, y: f64) -> f64 {
        self.increment(i, y) / self.grain.share
    }

    /// Whether quotients are of the fourth order. The fast terms of a stiff system cancel in its slow exponents, but the
    /// truncation errors that wide increments leave in them do not.
    fn extrapolates(&self) -> bool {
        self.is_stiff && self.grain.precision > 0.0
    }

    /// Tells whether the run is implicit from now on.
    pub fn expect_stiffness(&mut self, is_stiff: bool) {
        (self.is_stiff, self.are_current) = (is_stiff, false);
    }

    /// Whether the increments of the last product were of very different sizes.
    #[inline]
    pub fn is_graded(&self) -> bool {
        self.uniform.is_none() && self.spans_decades()
    }

    #[inline(never)]
    fn spans_decades(&self) -> bool {
        let sizes = self.increments.iter();
        let (least, most) = sizes.fold((f64::MAX, 0.0), |(least, most), &x| (smaller(least, x), larger(most, x)));
        most > GRADED_SPREAD * least
    }

    /// Computes the increments at `y`. Returns whether a variable is coarse, or they are very unlike.
    #[inline(never)]
    fn update(&mut self, y: &[f64]) -> bool {
        let (mut has_coarse, mut least, mut most) = (false, f64::MAX, 0.0);
        self.are_current = true;
        for (i, &y) in y.iter().enumerate() {
            let increment = self.increment(i, y);
            has_coarse |= is_coarse(increment, y);
            self.are_current &=
                y.abs() <= self.peaks[i] && increment >= COARSE * self.peaks[i] && self.caps[i] == f64::MAX;
            (self.increments[i], least, most) = (increment, smaller(least, increment), larger(most, increment));
        }
        self.uniform = (most <= UNIFORM_SPREAD * least && !self.extrapolates()).then_some(least);
        self.are_current &= most < Self::SAFE_SPREAD * least;
        has_coarse || most >= Self::SAFE_SPREAD * least
    }

    /// Brings the increments up to date at `y`. Returns whether quotients there need safeguards.
    #[inline(always)]
    fn needs_safeguards(&mut self, y: &[f64]) -> bool {
        let pairs = y.iter().zip(&self.peaks[..y.len()]);
        let is_fitted = pairs.fold(self.are_current, |is_fitted, (y, peak)| is_fitted & (y.abs() <= *peak));
        (!is_fitted && self.update(y)) || self.avoids_jumps()
    }

    /// The increment that serves every variable at `y`, if there is one.
    #[inline(always)]
    fn uniform_increment(&mut self, y: &[f64]) -> Option<f64> {
        if self.needs_safeguards(y) { None } else { self.uniform }
    }

    /// Z = JX. `N` is n if that is a constant, else 0.
    pub fn product<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        near: &mut Around,
        of: Operands,
        portion: Portion,
    ) -> Called {
        vectorised!(simd, {
            let (n, Frame { p, ld, .. }) = (if N > 0 { N } else { of.frame.n }, of.frame);
            let needs_safeguards = self.needs_safeguards(&near.at.y[..n]);
            let are_short = match portion {
                _ if needs_safeguards => false,
                Portion::Columns { are_short, .. } => are_short,
                _ => uniform::are_short(simd, &of.x[..p * ld]),
            };
            let uniform = if are_short { self.uniform } else { None };
            if N > 0 && uniform.is_none() {
                // A rejected attempt may have left NaN in the padding.
                of.z[..p * ld].fill(0.0);
            }
            if needs_safeguards {
                return self.safeguarded_product(near, of, portion);
            }
            match uniform {
                Some(delta) if N > 0 => Self::small_product::<S, N>(simd, near, delta, &mut self.pairs, of),
                Some(delta) if ld.is_multiple_of(S::LANES) => self.uniform_product(simd, near, delta, of).map(drop),
                _ => self.general_product(simd, near, of),
            }
        })
    }

    /// The same for columns that are far from unit length, or spread thinly over many variables.
    pub fn scaled_product<S: Simd>(&mut self, simd: S, near: &mut Around, of: Operands) -> Called {
        if self.needs_safeguards(near.at.y) {
            self.safeguarded_product(near, of, Portion::Whole)
        } else {
            self.general_product(simd, near, of)
        }
    }

    /// Scales each direction until it moves no variable by more than its own increment.
    fn general_product<S: Simd>(&mut self, simd: S, near: &mut Around, of: Operands) -> Called {
        let Operands { frame: Frame { n, p, ld }, x, z } = of;
        vectorised!(simd, {
            for (x, z) in x.chunks_exact(ld).zip(z.chunks_exact_mut(ld)).take(p) {
                let x = &x[..n];
                let [reach] = scaled_error(simd, [x], (x, x), 0.0, &self.increments);
                let delta = if reach > f64::MIN_POSITIVE { 1.0 / reach } else { 1.0 };
                let (z, shares) = (&mut z[..n], if self.extrapolates() { EXTRAPOLATED } else { [1.0; 2] });
                near.quotient([&mut self.shifted, &mut self.backward], x, shares[0] * delta, z)?;
                if self.extrapolates() {
                    let wide = &mut self.scratch[..n];
                    near.quotient([&mut self.shifted, &mut self.backward], x, shares[1] * delta, wide)?;
                    z.iter_mut().zip(wide).for_each(|(z, wide)| *z += (*z - *wide) / 3.0);
                }
            }
            Ok(())
        })
    }
}
