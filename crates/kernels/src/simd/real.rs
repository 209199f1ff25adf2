//! The arithmetic that lets one formula serve a single run and the lanes of a register alike.

use std::ops::{Add, Div, Mul, Sub};

/// A double, or several side by side. Every lane gets the bits that a double would.
pub trait Real: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> {
    /// Applies `f` to each lane. The compiler vectorises a simple `f`.
    fn map(self, f: impl Fn(f64) -> f64) -> Self;
    /// `then` where `self < bound`, else `otherwise`.
    fn if_below(self, bound: Self, then: Self, otherwise: Self) -> Self;

    /// `x` in every lane. It takes `self` as proof that the processor has such registers.
    #[inline(always)]
    fn constant(self, x: f64) -> Self {
        self.map(|_| x)
    }

    /// The maximum, or `other` where either is NaN.
    #[inline(always)]
    fn larger(self, other: Self) -> Self {
        other.if_below(self, self, other)
    }

    /// The minimum, or `other` where either is NaN.
    #[inline(always)]
    fn smaller(self, other: Self) -> Self {
        self.if_below(other, self, other)
    }
}

impl Real for f64 {
    #[inline(always)]
    fn map(self, f: impl Fn(f64) -> f64) -> Self {
        f(self)
    }

    #[inline(always)]
    fn if_below(self, bound: Self, then: Self, otherwise: Self) -> Self {
        if self < bound { then } else { otherwise }
    }
}
