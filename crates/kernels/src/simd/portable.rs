//! Registers as plain arrays: the fallback for any processor, and the one-lane form for tiny sizes.

use super::{Body, Simd, Vector};
use std::array::from_fn;

/// Two lanes, which the compiler maps to SSE2 or NEON.
#[derive(Clone, Copy, Debug)]
pub struct Portable;

/// Scalar arithmetic with the instructions of `S`, for unpadded columns shorter than a register.
#[derive(Clone, Copy, Debug)]
pub struct OneLane<S>(pub S);

/// `L` doubles, multiplied and added as `S` does it.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Array<S, const L: usize>([f64; L], S);

impl<S: Simd, const L: usize> Array<S, L> {
    #[inline(always)]
    fn each(self, lane: impl Fn(usize) -> f64) -> Self {
        Self(from_fn(lane), self.1)
    }
}

macro_rules! lane_wise {
    ($($operator:ident $method:ident),*) => {$(
        impl<S: Simd, const L: usize> std::ops::$operator for Array<S, L> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.each(|i| self.0[i].$method(other.0[i]))
            }
        }
    )*};
}
lane_wise!(Add add, Sub sub, Mul mul, Div div);

#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

impl<S, const L: usize> super::Sealed for Array<S, L> {}
impl super::Sealed for Portable {}
impl<S> super::Sealed for OneLane<S> {}

impl<S: Simd, const L: usize> Vector for Array<S, L> {
    #[inline(always)]
    fn mul_add(self, b: Self, c: Self) -> Self {
        self.each(|i| self.1.mul_add(self.0[i], b.0[i], c.0[i]))
    }
    #[inline(always)]
    fn neg_mul_add(self, b: Self, c: Self) -> Self {
        self.each(|i| self.1.mul_add(-self.0[i], b.0[i], c.0[i]))
    }
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        self.each(|i| larger(self.0[i], other.0[i]))
    }
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        self.each(|i| if self.0[i] < other.0[i] { self.0[i] } else { other.0[i] })
    }
    #[inline(always)]
    fn abs(self) -> Self {
        self.each(|i| self.0[i].abs())
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        self.each(|i| self.0[i].sqrt())
    }
    #[inline(always)]
    fn or(self, other: Self) -> Self {
        self.each(|i| f64::from_bits(self.0[i].to_bits() | other.0[i].to_bits()))
    }
    #[inline(always)]
    fn any_bits(self) -> bool {
        self.0.iter().fold(0, |bits, x| bits | x.to_bits()) != 0
    }
    #[inline(always)]
    fn if_below(self, bound: Self, then: Self, otherwise: Self) -> Self {
        self.each(|i| if self.0[i] < bound.0[i] { then.0[i] } else { otherwise.0[i] })
    }
    #[inline(always)]
    fn sum(self) -> f64 {
        self.0[1..].iter().fold(self.0[0], |sum, x| sum + x)
    }
    #[inline(always)]
    fn largest(self) -> f64 {
        self.0[1..].iter().fold(self.0[0], |most, &x| larger(most, x))
    }
    #[inline(always)]
    fn shift_up<const BY: usize>(self, fill: Self) -> Self {
        self.each(|i| if i >= BY { self.0[i - BY] } else { fill.0[i] })
    }
    #[inline(always)]
    fn shift_down<const BY: usize>(self, fill: Self) -> Self {
        self.each(|i| if i + BY < L { self.0[i + BY] } else { fill.0[i] })
    }
    #[inline(always)]
    fn spread_first(self) -> Self {
        self.each(|_| self.0[0])
    }
    #[inline(always)]
    fn spread_last(self) -> Self {
        self.each(|_| self.0[L - 1])
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        // SAFETY: the caller vouches for L doubles.
        unsafe { to.cast::<[f64; L]>().write(self.0) }
    }
    #[inline(always)]
    unsafe fn store_head(self, to: *mut f64, count: usize) {
        for (i, &x) in self.0.iter().enumerate().take(count) {
            // SAFETY: the caller vouches for `count` doubles.
            unsafe { to.add(i).write(x) }
        }
    }
}

/// The loads of a token whose register is an [`Array`].
macro_rules! array_loads {
    () => {
        #[inline(always)]
        fn splat(self, x: f64) -> Self::V {
            self.assemble(|_| x)
        }
        #[inline(always)]
        unsafe fn load(self, from: *const f64) -> Self::V {
            // SAFETY: the caller vouches for LANES doubles.
            self.assemble(|i| unsafe { *from.add(i) })
        }
        #[inline(always)]
        unsafe fn load_head(self, from: *const f64, count: usize) -> Self::V {
            // SAFETY: the caller vouches for `count` doubles.
            self.assemble(|i| if i < count { unsafe { *from.add(i) } } else { 0.0 })
        }
    };
}

impl Simd for Portable {
    const LANES: usize = 2;
    const TILE_COLUMNS: usize = 4;
    type V = Array<Portable, 2>;
    type PackRegisters = [Self::V; 2];
    type Narrow = Self;

    #[inline(always)]
    fn narrow(self) -> Self {
        self
    }

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        Body::out_of_line(body)
    }
    #[inline(always)]
    fn mul_add(self, a: f64, b: f64, c: f64) -> f64 {
        // Without the instruction, a fused multiply-add is a slow library call.
        if cfg!(target_arch = "aarch64") { a.mul_add(b, c) } else { a * b + c }
    }
    #[inline(always)]
    fn assemble(self, lane: impl Fn(usize) -> f64) -> Self::V {
        Array([lane(0), lane(1)], self)
    }
    array_loads!();
}

impl<S: Simd> Simd for OneLane<S> {
    const LANES: usize = 1;
    const TILE_COLUMNS: usize = 4;
    type V = Array<S, 1>;
    type PackRegisters = [Self::V; 2];
    type Narrow = Self;

    #[inline(always)]
    fn narrow(self) -> Self {
        self
    }

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        self.0.run(body)
    }
    #[inline(always)]
    fn mul_add(self, a: f64, b: f64, c: f64) -> f64 {
        self.0.mul_add(a, b, c)
    }
    #[inline(always)]
    fn assemble(self, lane: impl Fn(usize) -> f64) -> Self::V {
        Array([lane(0)], self.0)
    }
    array_loads!();
}
