//! QR in place of a tall matrix whose rows may be spread over ranks: Cholesky QR, repeated.
//!
//! A round sums XᵀX over the ranks and divides X by its Cholesky factor. That leaves an error of
//! ε κ² in QᵀQ, so rounds go on until one has found X well conditioned. Where κ is too large for the
//! factor to exist, XᵀX is shifted first, which takes about seven digits off κ (Fukaya and others, 2020).
//!
//! Every decision comes from summed numbers, by arithmetic that gives the same bits on every
//! instruction set. Ranks whose factors differed by a rounding would spoil R by ε κ².

use crate::error::Error;
use crate::frame::{exponent_of, power_of_two, scale_exactly};
use crate::numbers::largest;
use ndarray::{ArrayView1, ArrayViewMut1, ArrayViewMut2, s};
use qrflow_kernels::linear::{BLOCK_ROWS, Shape, add_gram, cholesky, divide};
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::{Isa, MAX_LANES, Portable};
use qrflow_kernels::with_token;

/// Squared lengths outside this range call for scaling first. It leaves a hundred digits on each side,
/// for the sum over ranks and for the squares of small entries.
const SAFE_SQUARES: std::ops::Range<f64> = 1e-200..1e200;
/// With unit columns, a round is the last if the squared Frobenius norm of R⁻¹ exceeds p by at most this.
/// The excess is Σ (λ + 1/λ − 2) over the eigenvalues of XᵀX, so κ² is then at most 34.
const WELL_CONDITIONED: f64 = 4.0;
/// Above this squared norm of R⁻¹, fewer than three digits of the least eigenvalue of XᵀX are right.
const UNRELIABLE: f64 = 1e13;
/// The first shift is this many times p ε, the norm of one rounding error in each entry of XᵀX. That is far
/// below the worst case of Fukaya and others, so the shift grows by the second number until the factor exists.
const SHIFT: f64 = 30.0;
const SHIFT_GROWTH: f64 = 100.0;
/// With unit columns, a column of R⁻¹ this long turns the rounding of X into 1% of its Rⱼⱼ.
const COLLAPSE: f64 = 1e14;
/// Two shifted rounds remove the 14 digits of [`COLLAPSE`], and two more finish. The limit is twice that.
const MOST_ROUNDS: usize = 8;
/// Sums of sizes are scaled by 2 to this power, so that no number of ranks can make them overflow.
const HEADROOM: i32 = -64;

type Reduce<'a> = &'a mut dyn FnMut(&mut [f64]) -> Result<(), Error>;

/// An in-place sum over all ranks, if the rows are spread. The first of a push comes before X is
/// changed, and its last number is spare, so that the ranks can agree to go on.
pub type Sum<'a> = Option<Reduce<'a>>;

pub enum PushFailure {
    /// The call was refused, or a sum failed.
    Failed(Error),
    NotFinite,
    Collapsed(usize),
}

impl From<Error> for PushFailure {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub struct Tall {
    isa: Isa,
    p: usize,
    /// A block of rows, padded.
    panel: Buffer,
    /// The upper triangle of XᵀX by columns, and then the spare number; and its compensations.
    message: Buffer,
    carries: Buffer,
    /// p × p: this round's factor, and scratch.
    factor: Buffer,
    scratch: Buffer,
    /// R is this times diag(exp(`log_lengths`)).
    pub unit_r: Buffer,
    pub log_lengths: Buffer,
    /// Each length is also its entry here, times the square of its power of two in `roots`.
    lengths: Buffer,
    roots: Buffer,
}

fn packed_at(i: usize, j: usize) -> usize {
    j * (j + 1) / 2 + i
}

/// The squared lengths of the columns of R⁻¹. `column` is scratch.
fn inverse_squares<'a>(r: &'a [f64], p: usize, column: &'a mut [f64]) -> impl Iterator<Item = f64> + 'a {
    (0..p).map(move |j| {
        column[..j].fill(0.0);
        column[j] = 1.0;
        for k in (0..=j).rev() {
            let (above, own) = column.split_at_mut(k);
            own[0] /= r[k + k * p];
            above.iter_mut().zip(&r[k * p..]).for_each(|(entry, r)| *entry -= r * own[0]);
        }
        column[..=j].iter().map(|entry| entry * entry).sum()
    })
}

impl Tall {
    pub fn new(n: usize, p: usize) -> Result<Self, OutOfMemory> {
        let (square, message) = (|| Buffer::zeroed(p * p), || Buffer::zeroed(crate::drivers::Push::message_length(p)));
        Ok(Self {
            isa: Isa::widest(MAX_LANES),
            p,
            panel: Buffer::zeroed(n.next_multiple_of(MAX_LANES).min(BLOCK_ROWS) * p)?,
            message: message()?,
            carries: message()?,
            factor: square()?,
            scratch: square()?,
            unit_r: square()?,
            log_lengths: Buffer::zeroed(p)?,
            lengths: Buffer::zeroed(p)?,
            roots: Buffer::zeroed(p)?,
        })
    }

    /// An entry of the last R. The scale comes in two halves, since the whole may be out of range.
    pub fn r(&self, i: usize, j: usize) -> f64 {
        self.unit_r[i + j * self.p] * self.lengths[j] * self.roots[j] * self.roots[j]
    }

    /// One pass over X, which may divide it by the factor, and may then put its XᵀX in the message.
    fn pass(&mut self, x: &mut ArrayViewMut2<f64>, divides: bool, measures: bool) {
        let (p, ld) = (self.p, self.panel.len() / self.p);
        self.message.fill(0.0);
        self.carries.fill(0.0);
        for top in (0..x.nrows()).step_by(ld) {
            let rows = ld.min(x.nrows() - top);
            let (mut block, shape) = (
                x.slice_mut(s![top..top + rows, ..]),
                Shape { rows: rows.next_multiple_of(MAX_LANES), columns: p, ld },
            );
            for (to, from) in self.panel.chunks_exact_mut(ld).zip(block.columns()) {
                ArrayViewMut1::from(&mut to[..rows]).assign(&from);
                to[rows..shape.rows].fill(0.0);
            }
            if divides {
                with_token!(self.isa, |simd| divide(simd, &mut self.panel, shape, &self.factor));
                for (from, mut to) in self.panel.chunks_exact(ld).zip(block.columns_mut()) {
                    to.assign(&ArrayView1::from(&from[..rows]));
                }
            }
            if measures {
                self.scratch.fill(0.0);
                with_token!(self.isa, |simd| add_gram(simd, &self.panel, shape, &mut self.scratch));
                // This is Kahan's compensated sum, as there may be millions of blocks.
                for (j, column) in self.scratch.chunks_exact(p).enumerate() {
                    let totals = self.message[packed_at(0, j)..].iter_mut().zip(&mut self.carries[packed_at(0, j)..]);
                    for ((total, carry), entry) in totals.zip(&column[..=j]) {
                        let sum = *total + (entry - *carry);
                        (*carry, *total) = ((sum - *total) - (entry - *carry), sum);
                    }
                }
            }
        }
    }

    /// Scales each column to about 1, by the same power of two on every rank.
    fn rescale(&mut self, x: &mut ArrayViewMut2<f64>, sum: Reduce) -> Result<(), PushFailure> {
        let sizes = &mut self.message[..2 * self.p];
        for (sizes, column) in sizes.chunks_exact_mut(2).zip(x.columns()) {
            let size = column.fold(0.0, |size, x| if x.is_finite() { largest(&[size, *x]) } else { f64::INFINITY });
            sizes.copy_from_slice(&[size * power_of_two(HEADROOM), size.min(2.0)]);
        }
        sum(sizes)?;
        if !sizes.iter().all(|size| size.is_finite()) {
            return Err(PushFailure::NotFinite);
        }
        for (j, (sizes, column)) in sizes.chunks_exact(2).zip(x.columns_mut()).enumerate() {
            if sizes[1] > 0.0 {
                let power = if sizes[1] < 1.0 { exponent_of(sizes[1]) } else { exponent_of(sizes[0]) - HEADROOM };
                self.roots[j] = scale_exactly(column, power + 1);
                self.log_lengths[j] = 2.0 * self.roots[j].ln();
            }
        }
        Ok(())
    }

    fn square_of(&self, j: usize) -> f64 {
        self.message[packed_at(j, j)]
    }

    /// Factors the summed XᵀX, scaled to a unit diagonal, with this `shift`. Returns the squared norm of R⁻¹.
    fn factor_scaled(&mut self, isa: Isa, shift: f64) -> f64 {
        let p = self.p;
        (0..p).for_each(|j| self.scratch[j] = 1.0 / self.square_of(j).sqrt());
        for j in 0..p {
            (0..j).for_each(|i| {
                self.factor[i + j * p] = self.message[packed_at(i, j)] * self.scratch[i] * self.scratch[j]
            });
            self.factor[j + j * p] = 1.0 + shift;
        }
        let exists = with_token!(isa, |simd| cholesky(simd, &mut self.factor, p)) > 0.0;
        if exists { inverse_squares(&self.factor, p, &mut self.scratch).sum() } else { f64::INFINITY }
    }

    /// Replaces X by its Q. A rank with no X, for a bad argument, still takes part in the first sum.
    pub fn factor(&mut self, x: Result<ArrayViewMut2<f64>, Error>, sum: Sum) -> Result<(), PushFailure> {
        let (p, mut alone) = (self.p, |_: &mut [f64]| Ok(()));
        // Ranks may differ in their instruction sets, and must still find the same factor.
        let (isa, sum): (Isa, Reduce) = match sum {
            Some(sum) => (Isa::Portable(Portable), sum),
            None => (self.isa, &mut alone),
        };
        let mut x = match x {
            Ok(x) => x,
            Err(refusal) => {
                self.message.fill(0.0);
                sum(&mut self.message)?;
                return Err(refusal.into());
            }
        };
        self.log_lengths.fill(0.0);
        self.roots.fill(1.0);
        self.pass(&mut x, false, true);
        sum(&mut self.message)?;
        if !(0..p).all(|j| SAFE_SQUARES.contains(&self.square_of(j))) {
            self.rescale(&mut x, sum)?;
            self.pass(&mut x, false, true);
            sum(&mut self.message)?;
        }
        self.unit_r.fill(0.0);
        for j in 0..p {
            let length = self.square_of(j).sqrt();
            self.lengths[j] = length;
            (self.unit_r[j + j * p], self.log_lengths[j]) = (1.0 / length, self.log_lengths[j] + length.ln());
        }
        for _ in 0..MOST_ROUNDS {
            if let Some(j) = (0..p).find(|&j| !self.square_of(j).is_normal()) {
                return Err(PushFailure::Collapsed(j));
            }
            let (mut inverse_norm, mut shift) = (self.factor_scaled(isa, 0.0), SHIFT * p as f64 * f64::EPSILON);
            let (is_last, mut is_sound) = (inverse_norm <= p as f64 + WELL_CONDITIONED, inverse_norm < UNRELIABLE);
            while !is_sound && shift < 1.0 {
                (inverse_norm, shift) = (self.factor_scaled(isa, shift), SHIFT_GROWTH * shift);
                is_sound = inverse_norm.is_finite();
            }
            self.absorb_factor();
            let mut squares = inverse_squares(&self.unit_r, p, &mut self.scratch);
            if let Some(j) = squares.position(|square| square.is_nan() || square > COLLAPSE * COLLAPSE) {
                return Err(PushFailure::Collapsed(j));
            }
            drop(squares);
            self.pass(&mut x, true, !is_last);
            if is_last {
                return Ok(());
            }
            sum(&mut self.message)?;
        }
        Err(PushFailure::Collapsed(p - 1))
    }

    /// Gives the factor its columns' lengths back, and multiplies `unit_r` by it on the left.
    fn absorb_factor(&mut self) {
        let p = self.p;
        for j in 0..p {
            let length = self.square_of(j).sqrt();
            self.factor[j * p..][..=j].iter_mut().for_each(|entry| *entry *= length);
        }
        for (j, column) in self.unit_r.chunks_exact_mut(p).enumerate() {
            for k in 0..=j {
                let weight = std::mem::take(&mut column[k]);
                column.iter_mut().zip(&self.factor[k * p..][..=k]).for_each(|(entry, r)| *entry += r * weight);
            }
        }
    }
}
