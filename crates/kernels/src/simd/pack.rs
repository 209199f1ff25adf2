//! One number for each of several independent problems.

use super::{Simd, Vector};
use std::ops::{Add, Div, Mul, Sub};

/// Two registers, so that each chain of dependent operations has another to overlap with.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Pack<S: Simd>([S::V; 2]);

macro_rules! lane_wise {
    ($($visibility:vis fn $name:ident($($operand:ident),*);)*) => {$(
        /// Lane by lane, as for one [`Vector`].
        #[inline(always)]
        $visibility fn $name(self $(, $operand: Self)*) -> Self {
            Self([self.0[0].$name($($operand.0[0]),*), self.0[1].$name($($operand.0[1]),*)])
        }
    )*};
}

impl<S: Simd> Pack<S> {
    /// Doubles in a pack.
    pub const LANES: usize = {
        assert!(size_of::<S::V>() == S::LANES * size_of::<f64>());
        2 * S::LANES
    };

    /// `x` in every lane.
    #[inline(always)]
    pub fn splat(simd: S, x: f64) -> Self {
        Self([simd.splat(x); 2])
    }

    lane_wise! {
        pub fn mul_add(b, c);
        pub fn neg_mul_add(b, c);
        pub fn max(other);
        pub fn min(other);
        pub fn abs();
        pub fn sqrt();
        pub fn if_below(bound, then, otherwise);
    }

    /// Whether any bit is set.
    #[inline(always)]
    pub fn any_bits(self) -> bool {
        self.0[0].or(self.0[1]).any_bits()
    }

    /// The numbers of the lanes that exceed `bound`, in order.
    #[inline(always)]
    pub fn lanes_above(self, bound: f64) -> impl Iterator<Item = usize> {
        let mut bits = 0u32;
        for lane in 0..Self::LANES {
            bits |= u32::from(self[lane] > bound) << lane;
        }
        std::iter::from_fn(move || {
            let lane = (bits != 0).then_some(bits.trailing_zeros() as usize);
            bits &= bits.wrapping_sub(1);
            lane
        })
    }

    /// The lanes of one pack after another.
    #[inline(always)]
    pub fn doubles(packs: &[Self]) -> &[f64] {
        // SAFETY: a register is its doubles and nothing else, as LANES asserts.
        unsafe { std::slice::from_raw_parts(packs.as_ptr().cast(), packs.len() * Self::LANES) }
    }

    /// [`Pack::doubles`], to be written.
    #[inline(always)]
    pub fn doubles_mut(packs: &mut [Self]) -> &mut [f64] {
        // SAFETY: as above, and any doubles make a valid register.
        unsafe { std::slice::from_raw_parts_mut(packs.as_mut_ptr().cast(), packs.len() * Self::LANES) }
    }
}

impl<V: Vector> super::Real for V {
    #[inline(always)]
    fn map(mut self, f: impl Fn(f64) -> f64) -> Self {
        let count = size_of::<V>() / size_of::<f64>();
        // SAFETY: a register is its doubles and nothing else, and any doubles make a valid register.
        for lane in unsafe { std::slice::from_raw_parts_mut((&raw mut self).cast::<f64>(), count) } {
            *lane = f(*lane);
        }
        self
    }

    #[inline(always)]
    fn if_below(self, bound: Self, then: Self, otherwise: Self) -> Self {
        Vector::if_below(self, bound, then, otherwise)
    }
}

impl<S: Simd> super::Real for Pack<S> {
    #[inline(always)]
    fn map(self, f: impl Fn(f64) -> f64) -> Self {
        Self([self.0[0].map(&f), self.0[1].map(&f)])
    }

    #[inline(always)]
    fn if_below(self, bound: Self, then: Self, otherwise: Self) -> Self {
        Pack::if_below(self, bound, then, otherwise)
    }
}

impl<S: Simd> std::ops::Index<usize> for Pack<S> {
    type Output = f64;
    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &Self::doubles(std::slice::from_ref(self))[lane]
    }
}

impl<S: Simd> std::ops::IndexMut<usize> for Pack<S> {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut Self::doubles_mut(std::slice::from_mut(self))[lane]
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl<S: Simd> $operator for Pack<S> {
            type Output = Self;
            lane_wise! { fn $method(other); }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);
