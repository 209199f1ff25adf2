//! Eight lanes: AVX-512.

use super::{Body, Simd, Vector, intrinsic_methods, operators};
use std::arch::x86_64::*;

/// Proof of AVX-512 F, DQ and VL. Its [`Pack`](super::Pack)s have this many registers.
#[derive(Clone, Copy, Debug)]
pub struct Avx512<const PACKED: usize = 2>(());

/// Eight doubles.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Eight(__m512d);

impl Avx512 {
    pub(super) fn detect() -> Option<Self> {
        let present = !cfg!(feature = "without-avx512")
            && is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl");
        present.then_some(Self(()))
    }
}

#[inline(always)]
fn head_mask(count: usize) -> __mmask8 {
    ((1u32 << count) - 1) as __mmask8
}

operators!(Eight: Add add _mm512_add_pd, Sub sub _mm512_sub_pd, Mul mul _mm512_mul_pd, Div div _mm512_div_pd);

impl super::Sealed for Eight {}
impl<const PACKED: usize> super::Sealed for Avx512<PACKED> {}

impl Vector for Eight {
    intrinsic_methods! {
        fn mul_add(self, b: Self, c: Self) -> Self { Self(_mm512_fmadd_pd(self.0, b.0, c.0)) }
        fn neg_mul_add(self, b: Self, c: Self) -> Self { Self(_mm512_fnmadd_pd(self.0, b.0, c.0)) }
        fn max(self, other: Self) -> Self { Self(_mm512_max_pd(self.0, other.0)) }
        fn min(self, other: Self) -> Self { Self(_mm512_min_pd(self.0, other.0)) }
        fn abs(self) -> Self { Self(_mm512_abs_pd(self.0)) }
        fn sqrt(self) -> Self { Self(_mm512_sqrt_pd(self.0)) }
        fn or(self, other: Self) -> Self { Self(_mm512_or_pd(self.0, other.0)) }
        fn any_bits(self) -> bool {
            let bits = _mm512_castpd_si512(self.0);
            _mm512_test_epi64_mask(bits, bits) != 0
        }
        fn if_below(self, bound: Self, then: Self, otherwise: Self) -> Self {
            Self(_mm512_mask_blend_pd(_mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.0, bound.0), otherwise.0, then.0))
        }
        fn sum(self) -> f64 { _mm512_reduce_add_pd(self.0) }
        fn largest(self) -> f64 { _mm512_reduce_max_pd(self.0) }
        fn shift_up<const BY>(self, fill: Self) -> Self {
            let (high, low) = (_mm512_castpd_si512(self.0), _mm512_castpd_si512(fill.0));
            Self(_mm512_castsi512_pd(match BY {
                1 => _mm512_alignr_epi64::<7>(high, low),
                2 => _mm512_alignr_epi64::<6>(high, low),
                _ => _mm512_alignr_epi64::<4>(high, low),
            }))
        }
        fn shift_down<const BY>(self, fill: Self) -> Self {
            let (high, low) = (_mm512_castpd_si512(fill.0), _mm512_castpd_si512(self.0));
            Self(_mm512_castsi512_pd(match BY {
                1 => _mm512_alignr_epi64::<1>(high, low),
                2 => _mm512_alignr_epi64::<2>(high, low),
                _ => _mm512_alignr_epi64::<4>(high, low),
            }))
        }
        fn spread_first(self) -> Self { Self(_mm512_broadcastsd_pd(_mm512_castpd512_pd128(self.0))) }
        fn spread_last(self) -> Self { Self(_mm512_permutexvar_pd(_mm512_set1_epi64(7), self.0)) }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        // SAFETY: the caller vouches for the memory, the register for the instruction.
        unsafe { _mm512_storeu_pd(to, self.0) }
    }

    #[inline(always)]
    unsafe fn store_head(self, to: *mut f64, count: usize) {
        // SAFETY: as `store`; masked lanes are not accessed.
        unsafe { _mm512_mask_storeu_pd(to, head_mask(count), self.0) }
    }
}

impl<const PACKED: usize> Simd for Avx512<PACKED> {
    const LANES: usize = 8;
    const TILE_COLUMNS: usize = 8;
    type V = Eight;
    type PackRegisters = [Self::V; PACKED];
    type Narrow = Avx512<1>;

    #[inline(always)]
    fn narrow(self) -> Self::Narrow {
        Avx512(())
    }

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        // SAFETY: the token was made by `detect`, and AVX-512 implies AVX2 and FMA.
        unsafe { Body::with_avx512(body) }
    }

    intrinsic_methods! {
        fn splat(self, x: f64) -> Eight { Eight(_mm512_set1_pd(x)) }
        fn assemble(self, lane: impl Fn(usize) -> f64) -> Eight {
            Eight(_mm512_setr_pd(lane(0), lane(1), lane(2), lane(3), lane(4), lane(5), lane(6), lane(7)))
        }
    }

    #[inline(always)]
    fn mul_add(self, a: f64, b: f64, c: f64) -> f64 {
        a.mul_add(b, c)
    }

    #[inline(always)]
    unsafe fn load(self, from: *const f64) -> Eight {
        // SAFETY: the caller vouches for the memory, the token for the instruction.
        Eight(unsafe { _mm512_loadu_pd(from) })
    }

    #[inline(always)]
    unsafe fn load_head(self, from: *const f64, count: usize) -> Eight {
        // SAFETY: as `load`; masked lanes are not accessed.
        Eight(unsafe { _mm512_maskz_loadu_pd(head_mask(count), from) })
    }
}
