//! f, A and A·X on padded columns, whichever of them the model states.

use super::blas;
use super::crew::Crew;
use super::differences::{Differences, Grouped, Operands, Portion};
use crate::archive::{Archive, Outcome};
use crate::model::{Called, Capabilities, Instant, Model};
use crate::record::Precision;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::linear::{is_mostly_zero, multiply, multiply_sparse};
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::{Isa, MAX_LANES, Portable, Simd};
use qrflow_kernels::{vectorised, with_token};

/// A smaller matrix is not searched for zeros: a column then fills so few registers that few could be skipped.
const LEAST_SPARSE_SIZE: usize = 3 * MAX_LANES;

/// What an [`Operator`] keeps between calls.
pub struct OperatorStore {
    pub offers: Capabilities,
    /// The model's precision, and the noise in each row of f. Both are 0 for plain rounding.
    pub precision: Precision,
    pub noise: Buffer,
    pub(super) differences: Option<Differences>,
    /// Where a flow has many columns, they find the whole of a sparse A.
    pub(super) grouped: Option<Grouped>,
    /// Only the user's callback writes here, so entries that it skips stay zero.
    matrix: Buffer,
    /// The time of the A(t) in `matrix`, or NaN.
    matrix_time: f64,
    /// X and A·X without padding, for the user's product.
    pub(super) packed: Buffer,
    pub(super) crew: Crew,
    /// `None` where the BLAS is preferred, until its first product.
    use_blas: Option<bool>,
}

impl OperatorStore {
    pub fn new(offers: Capabilities, frame: Frame, isa: Isa) -> Result<Self, OutOfMemory> {
        let mut store = Self {
            offers,
            precision: Precision::default(),
            noise: Buffer::zeroed(frame.n)?,
            differences: offers.has_noisy_products().then(|| Differences::new(frame.n)).transpose()?,
            grouped: None,
            matrix: Buffer::zeroed(if offers.matrix { frame.n * frame.n } else { 0 })?,
            matrix_time: f64::NAN,
            packed: Buffer::default(),
            crew: Crew::default(),
            use_blas: None,
        };
        store.refit(frame, isa).map(|()| store)
    }

    /// For products with one vector at a time.
    pub fn for_vectors(offers: Capabilities, n: usize) -> Result<Self, OutOfMemory> {
        Self::new(offers, Frame { n, p: 1, ld: n }, Isa::Portable(Portable))
    }

    /// Makes ready for products of another shape. On failure nothing changes.
    pub fn refit(&mut self, frame: Frame, isa: Isa) -> Result<(), OutOfMemory> {
        let packs = self.offers.products && frame.ld != frame.n;
        self.packed = Buffer::zeroed(if packs { 2 * frame.n * frame.p } else { 0 })?;
        self.use_blas = (!self.offers.matrix || !blas::is_preferred(isa, frame)).then_some(false);
        Ok(())
    }

    /// Saves or loads what the finite differences have learnt. A system with a Jacobian has no use for it.
    pub fn transfer_steering(&mut self, archive: &mut dyn Archive) -> Outcome {
        self.differences.iter_mut().try_for_each(|differences| differences.transfer(archive))?;
        self.grouped
            .iter_mut()
            .try_for_each(|grouped| archive.section(b"sparse 1", &mut |archive| grouped.transfer(archive)))
    }

    /// The matrix of the last evaluation.
    pub fn last_matrix(&self) -> &[f64] {
        &self.matrix
    }

    /// The buffer for a caller that evaluates the matrix of a nonlinear system itself.
    #[inline(always)]
    pub fn matrix_mut(&mut self) -> &mut [f64] {
        &mut self.matrix
    }

    /// The user may have changed a parameter since the last evaluation.
    pub fn forget_matrix(&mut self) {
        self.matrix_time = f64::NAN;
    }

    /// Another callback may leave other entries unwritten.
    pub fn clear_matrix(&mut self) {
        self.matrix.fill(0.0);
        self.forget_matrix();
    }
}

/// A system joined to its buffers.
pub struct Operator<'a> {
    pub system: Model<'a>,
    pub store: &'a mut OperatorStore,
}

impl Operator<'_> {
    #[inline(always)]
    pub fn field(&mut self, at: Instant, dydt: &mut [f64]) -> Called {
        self.system.field(at, dydt)
    }

    /// The packed n × n matrix. Two stages of a linear system at one time share an evaluation.
    #[inline(always)]
    pub fn matrix(&mut self, at: Instant, n: usize) -> Called<&[f64]> {
        let store = &mut *self.store;
        let is_linear = at.y.is_empty();
        if !is_linear || at.t != store.matrix_time {
            // After a stop the matrix may be incomplete, but the next call starts by forgetting it.
            store.matrix_time = at.t;
            self.system.matrix(at, n, &mut store.matrix)?;
        }
        Ok(&store.matrix)
    }

    /// z = Ax, for a check beside the run.
    pub fn vector_product(&mut self, at: Instant, x: &[f64], z: &mut [f64]) -> Called {
        let n = x.len();
        // The kernel takes longer to set out than a short product takes.
        if n > MAX_LANES || !self.store.offers.matrix {
            return self.product(Portable, at, Frame { n, p: 1, ld: n }, x, z);
        }
        let a = self.matrix(at, n)?;
        for (i, z) in z.iter_mut().enumerate() {
            *z = x.iter().enumerate().map(|(k, x)| a[i + k * n] * x).sum();
        }
        Ok(())
    }

    /// The same from a new call, even at the time of the last.
    pub fn fresh_product(&mut self, at: Instant, x: &[f64], z: &mut [f64]) -> Called {
        self.store.forget_matrix();
        self.vector_product(at, x, z)
    }

    /// The same, but differences give D⁻¹ADx, where D holds their increments. For Ax, the noise in the column of a tiny
    /// variable would drown the rest, and each size of variable would cost a quotient of its own.
    pub fn balanced_product(&mut self, at: Instant, x: &[f64], scratch: &mut [f64], z: &mut [f64]) -> Called {
        let Some(differences) = &self.store.differences else { return self.vector_product(at, x, z) };
        scratch.iter_mut().enumerate().for_each(|(i, scaled)| *scaled = x[i] * differences.increment(i, 0.0));
        self.packed_product(at, x.len(), scratch, z)?;
        z.iter_mut().zip(x.iter().zip(&*scratch)).for_each(|(z, (x, scaled))| *z *= x / scaled);
        Ok(())
    }

    /// Z = AX for packed columns of length `n`, which may be of any size.
    pub fn packed_product(&mut self, at: Instant, n: usize, x: &[f64], z: &mut [f64]) -> Called {
        let frame = Frame { n, p: x.len() / n, ld: n };
        self.timed(frame.p, |own| {
            with_token!(Isa::widest(MAX_LANES), |simd| match &mut own.store.differences {
                Some(differences) =>
                    differences.scaled_product(simd, &mut own.system.around(at), Operands { frame, x, z }),
                None if own.store.offers.matrix =>
                    own.matrix(at, n).map(|a| multiply_sparse(simd, a, x, z, frame.shape())),
                None => own.direct_product(Portable, at, frame, (x, Portion::Whole), z),
            })
        })
    }

    /// [`Operator::product`] where n is the constant `N`, or any if that is 0.
    #[inline(always)]
    pub fn product_of_size<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        at: Instant,
        frame: Frame,
        x: &[f64],
        z: &mut [f64],
    ) -> Called {
        match &mut self.store.differences {
            Some(differences) if N > 0 => {
                differences.product::<S, N>(simd, &mut self.system.around(at), Operands { frame, x, z }, Portion::Whole)
            }
            _ => self.product(simd, at, frame, x, z),
        }
    }

    /// Z = AX, with zero padding.
    pub fn product<S: Simd>(&mut self, simd: S, at: Instant, frame: Frame, x: &[f64], z: &mut [f64]) -> Called {
        let Frame { n, p, ld } = frame;
        debug_assert!(ld >= n && x.len() >= ld * p && z.len() >= ld * p, "both matrices have p columns of ld entries");
        if ld > n {
            // A rejected attempt may have left NaN there.
            vectorised!(
                simd,
                for column in z.chunks_exact_mut(ld).take(p) {
                    simd.put(column, ld - S::LANES, simd.zero());
                }
            );
        }
        if self.store.offers.matrix {
            self.matrix(at, n)?;
            let a = &self.store.matrix[..];
            if n >= LEAST_SPARSE_SIZE && vectorised!(simd, is_mostly_zero(simd, a, n)) {
                multiply_sparse(simd, a, x, z, frame.shape());
            } else if p > 1 && *self.store.use_blas.get_or_insert_with(blas::has_room) {
                blas::multiply(a, x, z, frame);
            } else {
                multiply(simd, a, x, z, frame.shape());
            }
            return Ok(());
        }
        let store = &mut *self.store;
        if let (Some(differences), Some(grouped)) = (&mut store.differences, &mut store.grouped)
            && let Some(a) = grouped.matrix(simd, differences, &mut self.system.around(at), p)?
        {
            multiply_sparse(simd, a, x, z, frame.shape());
            return Ok(());
        }
        if self.system.stated.team.is_some() && n > MAX_LANES {
            return self.product_in_parts(simd, at, frame, x, z);
        }
        self.direct_product(simd, at, frame, (x, Portion::Whole), z)
    }

    /// Z = AX by differences or by the model's products.
    #[inline]
    pub(super) fn direct_product<S: Simd>(
        &mut self,
        simd: S,
        at: Instant,
        frame: Frame,
        (x, portion): (&[f64], Portion),
        z: &mut [f64],
    ) -> Called {
        let (Frame { n, p, ld }, store) = (frame, &mut *self.store);
        if let Some(differences) = &mut store.differences {
            return differences.product::<S, 0>(simd, &mut self.system.around(at), Operands { frame, x, z }, portion);
        }
        let mut apply = |x: &[f64], z: &mut [f64]| self.system.apply(at, (n, p), x, z);
        if ld == n {
            return apply(x, z);
        }
        let (packed_x, packed_z) = store.packed.split_at_mut(n * p);
        for (to, from) in packed_x.chunks_exact_mut(n).zip(x.chunks_exact(ld)) {
            to.copy_from_slice(&from[..n]);
        }
        apply(packed_x, packed_z)?;
        for (to, from) in z.chunks_exact_mut(ld).zip(packed_z.chunks_exact(n)) {
            to[..n].copy_from_slice(from);
        }
        Ok(())
    }
}
