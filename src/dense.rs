//! LU factors and eigenvalues, by faer, on memory that is allocated ahead and can be refused.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::evd;
use faer::linalg::lu::partial_pivoting::{factor, solve};
use faer::perm::PermRef;
use faer::{ColMut, MatMut, MatRef, Par};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled, try_with_capacity};

/// Past this size faer's products use a buffer of twice the last-level cache, which each thread takes
/// once, and for which it would abort. It is never touched beyond what a product needs.
const BUFFERED_SIZE: usize = 16;
const BUFFER_BYTES: usize = 512 << 20;

fn stack(needs: StackReq) -> Result<MemBuffer, OutOfMemory> {
    MemBuffer::try_new(needs).map_err(|_| OutOfMemory(needs.size_bytes()))
}

/// Has this thread take faer's buffer now, if matrices of this size need it and there is room.
fn take_buffer(size: usize) -> Result<(), OutOfMemory> {
    const SIDE: usize = 64;
    if size > BUFFERED_SIZE {
        let mut scratch = Buffer::zeroed(2 * SIDE * SIDE)?;
        std::hint::black_box(try_with_capacity::<u8>(BUFFER_BYTES)?);
        let (a, product) = scratch.split_at_mut(SIDE * SIDE);
        let (a, product) =
            (MatRef::from_column_major_slice(a, SIDE, SIDE), MatMut::from_column_major_slice_mut(product, SIDE, SIDE));
        faer::linalg::matmul::matmul(product, faer::Accum::Replace, a, a, 1.0, Par::Seq);
    }
    Ok(())
}

/// The factors of one square matrix at a time, of any size up to that it was made for.
pub struct Lu {
    size: usize,
    factors: Buffer,
    permutations: [Vec<usize>; 2],
    stack: MemBuffer,
}

impl Lu {
    pub fn new(most: usize) -> Result<Self, OutOfMemory> {
        let needs = factor::lu_in_place_scratch::<usize, f64>(most, most, Par::Seq, Default::default())
            .or(solve::solve_in_place_scratch::<usize, f64>(most, 1, Par::Seq));
        let permutations = [try_filled(0, most)?, try_filled(0, most)?];
        let lu = Self { size: 0, factors: Buffer::zeroed(most * most)?, permutations, stack: stack(needs)? };
        take_buffer(most).map(|()| lu)
    }

    /// Factors the packed matrix that `fill` writes. Returns whether its determinant is positive.
    pub fn factor(&mut self, size: usize, fill: impl FnOnce(&mut [f64])) -> bool {
        let (entries, [forward, inverse]) = (&mut self.factors[..size * size], &mut self.permutations);
        self.size = size;
        fill(entries);
        let (matrix, stack) =
            (MatMut::from_column_major_slice_mut(entries, size, size), MemStack::new(&mut self.stack));
        let (info, _) = factor::lu_in_place(
            matrix,
            &mut forward[..size],
            &mut inverse[..size],
            Par::Seq,
            stack,
            Default::default(),
        );
        let negatives = entries.iter().step_by(size + 1).filter(|pivot| **pivot < 0.0).count();
        (negatives + info.transposition_count).is_multiple_of(2)
    }

    /// Overwrites `x` with the solution for it.
    pub fn solve(&mut self, x: &mut [f64]) {
        let (size, [forward, inverse]) = (self.size, &self.permutations);
        let factors = MatRef::from_column_major_slice(&self.factors[..size * size], size, size);
        let rows = PermRef::new_checked(&forward[..size], &inverse[..size], size);
        let x = MatMut::from_column_major_slice_mut(x, size, 1);
        solve::solve_in_place(factors, factors, rows, x, Par::Seq, MemStack::new(&mut self.stack));
    }
}

/// Hands the real and imaginary parts of each eigenvalue of the packed `matrix` to `found`. Returns
/// whether they could be found.
pub fn eigenvalues(matrix: &[f64], size: usize, mut found: impl FnMut(f64, f64)) -> Result<bool, OutOfMemory> {
    let no = evd::ComputeEigenvectors::No;
    let (mut memory, mut parts) =
        (stack(evd::evd_scratch::<f64>(size, no, no, Par::Seq, Default::default()))?, Buffer::zeroed(2 * size)?);
    take_buffer(size)?;
    let (re, im) = parts.split_at_mut(size);
    let (a, [to_re, to_im]) = (
        MatRef::from_column_major_slice(matrix, size, size),
        [&mut *re, &mut *im].map(|part| ColMut::from_slice_mut(part).as_diagonal_mut()),
    );
    let exist = matrix.iter().all(|entry| entry.is_finite())
        && evd::evd_real(a, to_re, to_im, None, None, Par::Seq, MemStack::new(&mut memory), Default::default()).is_ok();
    re.iter().zip(im).for_each(|(re, im)| found(*re, *im));
    Ok(exist)
}
