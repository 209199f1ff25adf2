//! One number for each of several independent problems.

use super::{Real, Simd, Vector};
use std::ops::{Add, Div, Index, IndexMut, Mul, Sub};

/// Several registers, so that each chain of dependent operations has others to overlap with.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Pack<S: Simd>(S::PackRegisters);

/// An array of registers, whose length depends on the instruction set.
pub trait RegisterArray<V>: Copy + IndexMut<usize, Output = V> {
    /// Its length.
    const COUNT: usize;
    /// `register` in every place.
    fn repeat(register: V) -> Self;
}

impl<V: Vector, const COUNT: usize> RegisterArray<V> for [V; COUNT] {
    const COUNT: usize = COUNT;

    #[inline(always)]
    fn repeat(register: V) -> Self {
        [register; COUNT]
    }
}

macro_rules! lane_wise {
    ($owner:ident: $($visibility:vis fn $name:ident($($operand:ident),*);)*) => {$(
        /// Lane by lane, as for one [`Vector`].
        #[inline(always)]
        $visibility fn $name(mut self $(, $operand: Self)*) -> Self {
            for r in 0..Self::REGISTERS {
                self.0[r] = $owner::$name(self.0[r] $(, $operand.0[r])*);
            }
            self
        }
    )*};
}

impl<S: Simd> Pack<S> {
    /// Registers in a pack.
    pub const REGISTERS: usize = S::PackRegisters::COUNT;
    /// Doubles in a pack.
    pub const LANES: usize = {
        assert!(size_of::<S::V>() == S::LANES * size_of::<f64>());
        Self::REGISTERS * S::LANES
    };

    /// `x` in every lane.
    #[inline(always)]
    pub fn splat(simd: S, x: f64) -> Self {
        Self(RegisterArray::repeat(simd.splat(x)))
    }

    /// One register, for a loop that holds too many numbers to take whole packs.
    #[inline(always)]
    pub fn register(&self, r: usize) -> S::V {
        self.0[r]
    }

    /// Replaces that register.
    #[inline(always)]
    pub fn set_register(&mut self, r: usize, value: S::V) {
        self.0[r] = value;
    }

    lane_wise! { Vector:
        pub fn mul_add(b, c);
        pub fn neg_mul_add(b, c);
        pub fn max(other);
        pub fn min(other);
        pub fn abs();
        pub fn sqrt();
        pub fn or(other);
        pub fn if_below(bound, then, otherwise);
    }

    /// Whether any bit is set.
    #[inline(always)]
    pub fn any_bits(self) -> bool {
        let mut bits = self.0[0];
        for r in 1..Self::REGISTERS {
            bits = bits.or(self.0[r]);
        }
        bits.any_bits()
    }

    /// The numbers of the lanes that exceed `bound`, in order.
    #[inline(always)]
    pub fn lanes_above(self, bound: f64) -> impl Iterator<Item = usize> {
        let mut bits = 0u32;
        // As a rule there is none.
        if self.constant(bound).if_below(self, self.constant(1.0), self.constant(0.0)).any_bits() {
            for lane in 0..Self::LANES {
                bits |= u32::from(self[lane] > bound) << lane;
            }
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

impl<V: Vector> Real for V {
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

impl<S: Simd> Real for Pack<S> {
    #[inline(always)]
    fn map(mut self, f: impl Fn(f64) -> f64) -> Self {
        for r in 0..Self::REGISTERS {
            self.0[r] = self.0[r].map(&f);
        }
        self
    }

    #[inline(always)]
    fn if_below(self, bound: Self, then: Self, otherwise: Self) -> Self {
        Pack::if_below(self, bound, then, otherwise)
    }
}

impl<S: Simd> Index<usize> for Pack<S> {
    type Output = f64;
    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &Self::doubles(std::slice::from_ref(self))[lane]
    }
}

impl<S: Simd> IndexMut<usize> for Pack<S> {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut Self::doubles_mut(std::slice::from_mut(self))[lane]
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl<S: Simd> $operator for Pack<S> {
            type Output = Self;
            lane_wise! { $operator: fn $method(other); }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);
