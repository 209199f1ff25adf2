//! One vector interface over AVX-512, AVX2 and plain arrays, and the choice between them at run time.
//!
//! A kernel is written once, generic over a [`Simd`] token. [`Isa`] holds the token of this processor,
//! and [`dispatch`](crate::dispatch) compiles the kernel for each.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod pack;
mod portable;
mod real;

pub use pack::Pack;
pub use portable::{OneLane, Portable};
pub use real::Real;
#[cfg(target_arch = "x86_64")]
pub use {avx2::Avx2, avx512::Avx512};

use std::ops::{Add, Div, Mul, Sub};

mod sealed {
    /// Kernels trust `LANES` and the methods that move registers, so no other crate may supply them.
    pub trait Sealed {}
}
use sealed::Sealed;

/// A closure that is compiled as a function of its own. These are methods of the closure so that the
/// compiler files each under the module that wrote it. As free functions they would all be one unit,
/// which is optimised on a single core.
trait Body<R>: FnOnce() -> R + Sized {
    #[inline(never)]
    fn out_of_line(self) -> R {
        self()
    }

    /// # Safety
    /// The processor must have these features.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma")]
    #[inline(never)]
    unsafe fn with_avx2(self) -> R {
        self()
    }

    /// # Safety
    /// The processor must have these features.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx512dq,avx512vl,avx2,fma")]
    #[inline(never)]
    unsafe fn with_avx512(self) -> R {
        self()
    }
}

impl<R, F: FnOnce() -> R> Body<R> for F {}

/// The most lanes of any instruction set.
pub const MAX_LANES: usize = 8;
static LANE_NUMBERS: [f64; MAX_LANES] = [0., 1., 2., 3., 4., 5., 6., 7.];

/// Zero, for padding a register. Where the compiler can see the zero, it may split the register's
/// store in two, which defeats forwarding, or emit a `vmovq` that valgrind 3.19 cannot decode.
#[inline(always)]
pub(crate) fn opaque_zero() -> f64 {
    // SAFETY: a reference is valid to read.
    unsafe { std::ptr::read_volatile(&LANE_NUMBERS[0]) }
}

/// `N` doubles that a callback has just written, read one at a time: see [`Simd::gather`].
#[inline(always)]
pub fn read_fresh<const N: usize>(from: &[f64]) -> [f64; N] {
    // SAFETY: a reference is valid to read.
    std::array::from_fn(|i| unsafe { std::ptr::read_volatile(&from[i]) })
}

/// A register of doubles. Only a [`Simd`] token makes one, so holding one proves processor support.
pub trait Vector:
    Sealed + Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    /// `self · b + c`, fused where the processor can.
    fn mul_add(self, b: Self, c: Self) -> Self;
    /// `c − self · b`, fused where the processor can.
    fn neg_mul_add(self, b: Self, c: Self) -> Self;
    /// Lane-wise maximum; unspecified for NaN.
    fn max(self, other: Self) -> Self;
    /// Lane-wise minimum; `other` where `self` is NaN.
    fn min(self, other: Self) -> Self;
    /// Lane-wise absolute value.
    fn abs(self) -> Self;
    /// Lane-wise square root.
    fn sqrt(self) -> Self;
    /// Bitwise or.
    fn or(self, other: Self) -> Self;
    /// Whether any bit is set.
    fn any_bits(self) -> bool;
    /// `then` where `self < bound`, else `otherwise`.
    fn if_below(self, bound: Self, then: Self, otherwise: Self) -> Self;
    /// The sum of the lanes.
    fn sum(self) -> f64;
    /// The largest lane.
    fn largest(self) -> f64;
    /// Moves lanes up by `BY` (1, 2 or 4); the constant vector `fill` enters at the bottom.
    fn shift_up<const BY: usize>(self, fill: Self) -> Self;
    /// Moves lanes down by `BY` (1, 2 or 4); the constant vector `fill` enters at the top.
    fn shift_down<const BY: usize>(self, fill: Self) -> Self;
    /// The lowest lane in every lane.
    fn spread_first(self) -> Self;
    /// The highest lane in every lane.
    fn spread_last(self) -> Self;

    /// Writes all lanes.
    ///
    /// # Safety
    /// `to` must be valid for writing that many doubles.
    unsafe fn store(self, to: *mut f64);

    /// Writes the first `count` lanes.
    ///
    /// # Safety
    /// `to` must be valid for writing `count` doubles, and `count` at most the number of lanes.
    unsafe fn store_head(self, to: *mut f64, count: usize);
}

/// Proof that this processor has an instruction set. It is sealed:
///
/// ```compile_fail,E0603
/// struct Mine;
/// impl qrflow_kernels::simd::sealed::Sealed for Mine {}
/// ```
pub trait Simd: Sealed + Copy + Send + Sync + 'static {
    /// Doubles in a register.
    const LANES: usize;
    /// Columns of a product tile, three registers tall, that fit in the register file.
    const TILE_COLUMNS: usize;
    /// The register.
    type V: Vector;
    /// The registers of a [`Pack`]. On x86 they hold 16 doubles.
    type PackRegisters: pack::RegisterArray<Self::V>;
    /// The same instruction set, with packs of at most 8 doubles.
    type Narrow: Simd;

    /// The token of [`Simd::Narrow`].
    fn narrow(self) -> Self::Narrow;
    /// Calls `body`, out of line, with the instruction set enabled. Mark it `#[inline(always)]`.
    fn run<R>(self, body: impl FnOnce() -> R) -> R;
    /// `x` in every lane.
    fn splat(self, x: f64) -> Self::V;
    /// Scalar `a · b + c`, fused where the processor can.
    fn mul_add(self, a: f64, b: f64, c: f64) -> f64;
    /// Builds a register from scalars without a trip through memory.
    fn assemble(self, lane: impl Fn(usize) -> f64) -> Self::V;

    /// Reads all lanes.
    ///
    /// # Safety
    /// `from` must be valid for reading `LANES` doubles.
    unsafe fn load(self, from: *const f64) -> Self::V;

    /// Reads the first `count` lanes; the rest are zero.
    ///
    /// # Safety
    /// `from` must be valid for reading `count` doubles, and `count ≤ LANES`.
    unsafe fn load_head(self, from: *const f64, count: usize) -> Self::V;

    /// Zero in every lane.
    #[inline(always)]
    fn zero(self) -> Self::V {
        self.splat(0.0)
    }

    /// The register at `from[at..]`.
    #[inline(always)]
    fn get(self, from: &[f64], at: usize) -> Self::V {
        // SAFETY: the subslice has exactly LANES elements.
        unsafe { self.load(from[at..][..Self::LANES].as_ptr()) }
    }

    /// Writes a register to `to[at..]`.
    #[inline(always)]
    fn put(self, to: &mut [f64], at: usize, value: Self::V) {
        // SAFETY: the subslice has exactly LANES elements.
        unsafe { value.store(to[at..][..Self::LANES].as_mut_ptr()) }
    }

    /// The register at `from[at..]`, padded with zeros, for data just written one double at a time.
    /// A wide load of such data waits until the stores reach the cache; narrow loads do not.
    #[inline(always)]
    fn gather(self, from: &[f64], at: usize) -> Self::V {
        self.assemble(
            #[inline(always)]
            |lane| match from.get(at + lane) {
                // SAFETY: a reference is valid to read. Volatile keeps the loads from merging.
                Some(x) => unsafe { std::ptr::read_volatile(x) },
                None => opaque_zero(),
            },
        )
    }

    /// Writes a register that was assembled from scalars in one store, so that it can be forwarded.
    #[inline(always)]
    fn put_assembled(self, to: &mut [f64], at: usize, value: Self::V) {
        self.put(to, at, value.or(self.splat(opaque_zero())));
    }

    /// `first, first + 1, …`: row numbers, for masking by [`Vector::if_below`].
    #[inline(always)]
    fn count_from(self, first: usize) -> Self::V {
        self.get(&LANE_NUMBERS, 0) + self.splat(first as i32 as f64)
    }

    /// Zero in every lane, for the scans. Shifting in a visible zero compiles to a slow expand.
    #[inline(always)]
    fn scan_zero(self) -> Self::V {
        self.splat(opaque_zero())
    }

    /// Running sums from the lowest lane up, each lane included in its own.
    #[inline(always)]
    fn sums_up(self, mut v: Self::V, zero: Self::V) -> Self::V {
        if Self::LANES > 1 {
            v = v + v.shift_up::<1>(zero);
        }
        if Self::LANES > 2 {
            v = v + v.shift_up::<2>(zero);
        }
        if Self::LANES > 4 {
            v = v + v.shift_up::<4>(zero);
        }
        v
    }

    /// Running results of `join`, whose identity is `unit`, from the highest lane down.
    #[inline(always)]
    fn scan_down(self, mut v: Self::V, unit: Self::V, join: impl Fn(Self::V, Self::V) -> Self::V) -> Self::V {
        if Self::LANES > 1 {
            v = join(v, v.shift_down::<1>(unit));
        }
        if Self::LANES > 2 {
            v = join(v, v.shift_down::<2>(unit));
        }
        if Self::LANES > 4 {
            v = join(v, v.shift_down::<4>(unit));
        }
        v
    }
}

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
    /// Two lanes, with no intrinsics.
    Portable(Portable),
    /// Four lanes with fused multiply-add.
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    /// Eight lanes.
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
}

impl Isa {
    /// Every instruction set of this processor, narrowest first.
    pub fn available() -> impl Iterator<Item = Isa> {
        [
            Some(Isa::Portable(Portable)),
            #[cfg(target_arch = "x86_64")]
            Avx2::detect().map(Isa::Avx2),
            #[cfg(target_arch = "x86_64")]
            Avx512::detect().map(Isa::Avx512),
        ]
        .into_iter()
        .flatten()
    }

    /// The widest instruction set with at most `lanes` lanes, or the portable one.
    pub fn widest(lanes: usize) -> Isa {
        let fitting = Isa::available().filter(|isa| isa.lanes() <= lanes);
        fitting.last().unwrap_or(Isa::Portable(Portable))
    }

    /// Doubles in a register.
    pub fn lanes(self) -> usize {
        fn lanes_of<S: Simd>(_: S) -> usize {
            S::LANES
        }
        crate::with_token!(self, |simd| lanes_of(simd))
    }
}

/// Evaluates `$body` with `$simd` bound to the token of an [`Isa`].
#[macro_export]
macro_rules! with_token {
    ($isa:expr, |$simd:ident| $body:expr) => {
        match $isa {
            $crate::simd::Isa::Portable($simd) => $body,
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Isa::Avx2($simd) => $body,
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Isa::Avx512($simd) => $body,
        }
    };
}

/// Compiles `$body` as a function of its own, for the instruction set of the token `$simd`.
#[macro_export]
macro_rules! vectorised {
    ($simd:expr, $body:expr) => {
        $crate::simd::Simd::run(
            $simd,
            #[inline(always)]
            || $body,
        )
    };
}

/// [`with_token`] and [`vectorised`] together.
#[macro_export]
macro_rules! dispatch {
    ($isa:expr, |$simd:ident| $body:expr) => {
        $crate::with_token!($isa, |$simd| $crate::vectorised!($simd, $body))
    };
}

/// Implements the four operators for a register type from its intrinsics.
#[cfg(target_arch = "x86_64")]
macro_rules! operators {
    ($register:ident: $($operator:ident $method:ident $intrinsic:ident),*) => {$(
        impl std::ops::$operator for $register {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                // SAFETY: a register exists only where its instruction set does.
                Self(unsafe { $intrinsic(self.0, other.0) })
            }
        }
    )*};
}

/// Defines safe, inlined methods whose bodies are intrinsics that touch no memory.
#[cfg(target_arch = "x86_64")]
macro_rules! intrinsic_methods {
    ($(fn $name:ident $(<const $by:ident>)? ($($arguments:tt)*) -> $result:ty $body:block)*) => {$(
        #[inline(always)]
        fn $name $(<const $by: usize>)? ($($arguments)*) -> $result {
            // SAFETY: `self` is a token or a register, and exists only where its instruction set does.
            unsafe { $body }
        }
    )*};
}

#[cfg(target_arch = "x86_64")]
use {intrinsic_methods, operators};
