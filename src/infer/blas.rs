//! The one place where the BLAS is called: `cblas_dgemm`, with 32-bit integers.

use qrflow_kernels::chart::Frame;
use qrflow_kernels::simd::Isa;

#[cfg(feature = "blas-src")]
use blas_src as _;

/// OpenBLAS maps this much on its first large product, and retries for ever if it cannot.
const BLAS_RESERVE_BYTES: usize = 160 << 20;

/// Whether a dense product of this shape should go to the BLAS.
pub fn is_preferred(isa: Isa, frame: Frame) -> bool {
    // Packing A pays only over enough columns, unless our own kernel has only two lanes.
    let pays = if matches!(isa, Isa::Portable(_)) { frame.n >= 24 } else { frame.n > 128 && frame.p >= 32 };
    cfg!(has_blas) && pays
}

/// Whether the BLAS could map its buffer. Ask just before the first product, when all else is allocated.
pub fn has_room() -> bool {
    crate::platform::can_map(BLAS_RESERVE_BYTES)
}

/// Z = AX, for a packed A.
#[cfg(has_blas)]
pub fn multiply(a: &[f64], x: &[f64], z: &mut [f64], frame: Frame) {
    use cblas::{Layout::ColumnMajor, Transpose};
    assert!(a.len() >= frame.n * frame.n && frame.shape().fits(x.len()) && frame.shape().fits(z.len()));
    let [n, p, ld] = [frame.n, frame.p, frame.ld].map(|size| i32::try_from(size).expect("n is at most 46340"));
    // SAFETY: the lengths were checked above, and each leading dimension is at least n.
    unsafe { cblas::dgemm(ColumnMajor, Transpose::None, Transpose::None, n, p, n, 1.0, a, n, x, ld, 0.0, z, ld) }
}

#[cfg(not(has_blas))]
pub fn multiply(_: &[f64], _: &[f64], _: &mut [f64], _: Frame) {
    unreachable!("`is_preferred` is false without a BLAS")
}
