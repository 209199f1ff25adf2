//! Q between steps: factoring columns, embedding Q in a method's coordinates, and forming it again.

mod careful;
mod complement;
mod factor;
mod pipeline;
mod scaling;
mod start;
mod units;

pub use careful::{CarefulQr, ColumnError};
pub use complement::{complement, complete_basis};
pub use factor::{Conditioning, LEAST_PIVOT_SHARE, factor, factor_after_step};
pub use scaling::{exponent_of, power_of_two, scale_exactly};
pub use start::{factor_columns, generic_column, generic_rows, generic_weights};
pub use units::{Reframer, Units};

use crate::error::{Error, Result, require};
use crate::method::Method;
use ndarray::ArrayViewMut2;
use qrflow_kernels::chart::{Chart, Frame, Givens, Householder, Label};
use qrflow_kernels::linear::{dots, orthonormalise_until_clean, scale};
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::{Isa, Simd};
use qrflow_kernels::{dispatch, with_token};

/// Refuses shapes that are empty, wide, or past the range of a C `int`.
pub fn check_sizes(n: usize, p: usize, stored_matrix: bool) -> Result<()> {
    require(n >= 1, "n", n as f64, "at least 1")?;
    require((1..=n).contains(&p), "p", p as f64, "from 1 to n")?;
    let entries = n.saturating_mul(if stored_matrix { n } else { p });
    if entries < 1 << 31 { Ok(()) } else { Err(Error::TooLarge { n, p }) }
}

/// A borrowed Q, whose columns are padded for `isa`.
#[derive(Clone, Copy)]
pub struct Basis<'a> {
    pub isa: Isa,
    pub frame: Frame,
    pub q: &'a [f64],
}

/// A function that writes orthonormal columns to the padded matrix that it is given.
pub type Fill<'a> = &'a mut dyn FnMut(Isa, Frame, &mut [f64]) -> Result<()>;

/// Copies columns that lie `ld` apart.
pub fn copy_columns(columns: &[f64], ld: usize, mut out: ArrayViewMut2<f64>) {
    for (from, mut to) in columns.chunks_exact(ld).zip(out.columns_mut()) {
        to.iter_mut().zip(from).for_each(|(to, from)| *to = *from);
    }
}

/// Whether `q`, which is overwritten, was roughly orthonormal. This screens a checkpoint for columns that no
/// run could have written, so the bound need only lie between rounding and 1.
pub fn is_orthonormal(isa: Isa, frame: Frame, q: &mut [f64]) -> bool {
    let mut is_sound = true;
    let mut entry = |i, j, r: f64| is_sound &= (r - if i == j { 1.0 } else { 0.0 }).abs() < 1e-3;
    with_token!(isa, |simd| orthonormalise_until_clean(simd, q, frame.padded(), &mut entry));
    is_sound
}

/// What the coordinates of a method are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coordinates {
    Reflectors(Householder),
    Rotators(Givens),
    /// The entries of Q itself.
    Entries,
}

/// Evaluates `$charted` with `$chart` bound to the chart of some [`Coordinates`], or else `$entries`.
macro_rules! with_chart {
    ($coordinates:expr, |$chart:ident| $charted:expr, $entries:expr) => {
        match $coordinates {
            $crate::frame::Coordinates::Reflectors($chart) => $charted,
            $crate::frame::Coordinates::Rotators($chart) => $charted,
            $crate::frame::Coordinates::Entries => $entries,
        }
    };
}
pub(crate) use with_chart;

impl Coordinates {
    pub fn of(method: Method) -> Self {
        match method {
            Method::Theta => Self::Rotators(Givens::Theta),
            Method::CosSin => Self::Rotators(Givens::CosSin),
            Method::U => Self::Reflectors(Householder::U),
            Method::V => Self::Reflectors(Householder::V),
            Method::W => Self::Reflectors(Householder::W),
            Method::Projected | Method::Discrete | Method::Auto => Self::Entries,
        }
    }

    pub fn planes(self) -> usize {
        with_chart!(self, |chart| chart.planes(), 1)
    }
}

/// Converts between a method's coordinates and the matrix `q`.
pub struct Converter {
    isa: Isa,
    frame: Frame,
    coordinates: Coordinates,
    /// Padded columns.
    pub q: Buffer,
    scratch: Buffer,
}

impl Converter {
    pub fn new(isa: Isa, frame: Frame, coordinates: Coordinates) -> Result<Self, OutOfMemory> {
        let scratch = Buffer::zeroed(with_chart!(coordinates, |chart| chart.block_scratch(frame), 0))?;
        Ok(Self { isa, frame, coordinates, q: Buffer::zeroed(frame.ld * frame.p)?, scratch })
    }

    /// Finds the coordinates of `q`, which is overwritten. The first `kept` columns already have theirs.
    pub fn embed(&mut self, kept: usize, coordinates: &mut [f64], labels: &mut [Label]) {
        let (frame, q, scratch) = (self.frame, &mut self.q, &mut self.scratch);
        with_chart!(
            self.coordinates,
            |chart| with_token!(self.isa, |simd| chart.embed(simd, frame, q, kept, (coordinates, labels), scratch)),
            coordinates[kept * frame.ld..].copy_from_slice(&q[kept * frame.ld..])
        )
    }

    /// Sets `q` from coordinates, with the signs that make the diagonal of R positive.
    pub fn form(&mut self, coordinates: &[f64], labels: &[Label]) {
        let (frame, q, scratch) = (self.frame, &mut self.q, &mut self.scratch);
        with_chart!(
            self.coordinates,
            |chart| with_token!(self.isa, |simd| chart.form(simd, frame, (coordinates, labels), q, scratch)),
            q.copy_from_slice(coordinates)
        );
        for (column, _) in q.chunks_exact_mut(frame.ld).zip(labels).filter(|(_, label)| label.flipped) {
            dispatch!(self.isa, |simd| scale(simd, column, -1.0));
        }
    }

    /// Orthonormalises `q`, and hands each (j, Rⱼⱼ) of each pass to `diagonal`.
    pub fn orthonormalise(&mut self, diagonal: &mut dyn FnMut(usize, f64)) {
        let (q, shape) = (&mut self.q, self.frame.padded());
        dispatch!(self.isa, |simd| orthonormalise_until_clean(simd, q, shape, &mut |i, j, r| if i == j {
            diagonal(j, r)
        }));
    }

    /// Forms Q for output, and clears it of the rounding errors of a long product.
    pub fn form_polished(&mut self, coordinates: &[f64], labels: &[Label]) -> &[f64] {
        self.form(coordinates, labels);
        self.orthonormalise(&mut |_, _| {});
        &self.q
    }
}

/// Ã from Q and Z = AQ: the upper triangle of B + Bᵀ, with the diagonal of B = QᵀZ. `a_tilde` is
/// p × p and packed, and is zero below the diagonal.
pub fn triangular_coefficient<S: Simd>(simd: S, frame: Frame, q: &[f64], z: &[f64], a_tilde: &mut [f64]) {
    let p = frame.p;
    a_tilde.fill(0.0);
    qrflow_kernels::vectorised!(simd, {
        for (j, z) in z.chunks_exact(frame.ld).take(p).enumerate() {
            dots(simd, z, q, frame.padded(), |i, b| a_tilde[i.min(j) + i.max(j) * p] += b);
        }
    })
}
