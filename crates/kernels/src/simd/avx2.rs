//! Four lanes: AVX2 with fused multiply-add.

use super::{Body, Simd, Vector, intrinsic_methods, operators};
use std::arch::x86_64::*;

/// Proof of AVX2 and FMA. Its [`Pack`](super::Pack)s have this many registers.
#[derive(Clone, Copy, Debug)]
pub struct Avx2<const PACKED: usize = 4>(());

/// Four doubles.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Four(__m256d);

impl Avx2 {
    pub(super) fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")).then_some(Self(()))
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn head_mask(count: usize) -> __m256i {
    _mm256_cmpgt_epi64(_mm256_set1_epi64x(count as i64), _mm256_setr_epi64x(0, 1, 2, 3))
}

/// `_mm256_blendv_pd`, hidden from the compiler. It would turn an update of memory into a masked store, which is microcode on AMD.
#[inline]
#[target_feature(enable = "avx")]
fn blend(otherwise: __m256d, then: __m256d, mask: __m256d) -> __m256d {
    let chosen;
    // SAFETY: the instruction is of AVX, and touches only these registers.
    unsafe {
        std::arch::asm!(
            "vblendvpd {}, {}, {}, {}",
            lateout(ymm_reg) chosen, in(ymm_reg) otherwise, in(ymm_reg) then, in(ymm_reg) mask,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    chosen
}

operators!(Four: Add add _mm256_add_pd, Sub sub _mm256_sub_pd, Mul mul _mm256_mul_pd, Div div _mm256_div_pd);

impl super::Sealed for Four {}
impl<const PACKED: usize> super::Sealed for Avx2<PACKED> {}

impl Vector for Four {
    intrinsic_methods! {
        fn mul_add(self, b: Self, c: Self) -> Self { Self(_mm256_fmadd_pd(self.0, b.0, c.0)) }
        fn neg_mul_add(self, b: Self, c: Self) -> Self { Self(_mm256_fnmadd_pd(self.0, b.0, c.0)) }
        fn max(self, other: Self) -> Self { Self(_mm256_max_pd(self.0, other.0)) }
        fn min(self, other: Self) -> Self { Self(_mm256_min_pd(self.0, other.0)) }
        fn abs(self) -> Self { Self(_mm256_andnot_pd(_mm256_set1_pd(-0.0), self.0)) }
        fn sqrt(self) -> Self { Self(_mm256_sqrt_pd(self.0)) }
        fn or(self, other: Self) -> Self { Self(_mm256_or_pd(self.0, other.0)) }
        fn any_bits(self) -> bool {
            let bits = _mm256_castpd_si256(self.0);
            _mm256_testz_si256(bits, bits) == 0
        }
        fn if_below(self, bound: Self, then: Self, otherwise: Self) -> Self {
            Self(blend(otherwise.0, then.0, _mm256_cmp_pd::<_CMP_LT_OQ>(self.0, bound.0)))
        }
        fn sum(self) -> f64 {
            let pair = _mm_add_pd(_mm256_castpd256_pd128(self.0), _mm256_extractf128_pd::<1>(self.0));
            _mm_cvtsd_f64(_mm_add_sd(pair, _mm_unpackhi_pd(pair, pair)))
        }
        fn largest(self) -> f64 {
            let pair = _mm_max_pd(_mm256_castpd256_pd128(self.0), _mm256_extractf128_pd::<1>(self.0));
            _mm_cvtsd_f64(_mm_max_sd(pair, _mm_unpackhi_pd(pair, pair)))
        }
        fn shift_up<const BY>(self, fill: Self) -> Self {
            let by_two = _mm256_permute2f128_pd::<0x02>(self.0, fill.0);
            Self(if BY == 1 { _mm256_shuffle_pd::<0b0101>(by_two, self.0) } else { by_two })
        }
        fn shift_down<const BY>(self, fill: Self) -> Self {
            let by_two = _mm256_permute2f128_pd::<0x21>(self.0, fill.0);
            Self(if BY == 1 { _mm256_shuffle_pd::<0b0101>(self.0, by_two) } else { by_two })
        }
        fn spread_first(self) -> Self { Self(_mm256_permute4x64_pd::<0x00>(self.0)) }
        fn spread_last(self) -> Self { Self(_mm256_permute4x64_pd::<0xff>(self.0)) }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        // SAFETY: the caller vouches for the memory, the register for the instruction.
        unsafe { _mm256_storeu_pd(to, self.0) }
    }

    #[inline(always)]
    unsafe fn store_head(self, to: *mut f64, count: usize) {
        // SAFETY: as `store`; masked lanes are not accessed.
        unsafe { _mm256_maskstore_pd(to, head_mask(count), self.0) }
    }
}

impl<const PACKED: usize> Simd for Avx2<PACKED> {
    const LANES: usize = 4;
    const TILE_COLUMNS: usize = 4;
    type V = Four;
    type PackRegisters = [Self::V; PACKED];
    type Narrow = Avx2<2>;

    #[inline(always)]
    fn narrow(self) -> Self::Narrow {
        Avx2(())
    }

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        // SAFETY: the token was made by `detect`.
        unsafe { Body::with_avx2(body) }
    }

    intrinsic_methods! {
        fn splat(self, x: f64) -> Four { Four(_mm256_set1_pd(x)) }
        fn assemble(self, lane: impl Fn(usize) -> f64) -> Four {
            Four(_mm256_setr_pd(lane(0), lane(1), lane(2), lane(3)))
        }
    }

    #[inline(always)]
    fn mul_add(self, a: f64, b: f64, c: f64) -> f64 {
        a.mul_add(b, c)
    }

    #[inline(always)]
    unsafe fn load(self, from: *const f64) -> Four {
        // SAFETY: the caller vouches for the memory, the token for the instruction.
        Four(unsafe { _mm256_loadu_pd(from) })
    }

    #[inline(always)]
    unsafe fn load_head(self, from: *const f64, count: usize) -> Four {
        // SAFETY: as `load`; masked lanes are not accessed.
        Four(unsafe { _mm256_maskload_pd(from, head_mask(count)) })
    }
}
