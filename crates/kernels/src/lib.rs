//! Vector kernels and Runge-Kutta tableaux, shared by `qrflow` and `qrflow-lesnls`.
//!
//! This crate is an implementation detail of those two and promises no stable API.
//!
//! Matrices are column-major slices. A kernel checks its lengths once and then works through
//! pointers. Kernels are `#[inline(always)]` and generic over a [`simd::Simd`] token, so they take
//! the instruction set of the [`simd::Simd::run`] that encloses them, and constant sizes unroll.

/// Runs `$body` over `$range` in groups of four, with `$first` the group's first index and the
/// constant `$width` its size. Groups let several columns share each load of a common vector.
macro_rules! in_groups {
    ($range:expr, |$first:ident, $width:ident| $body:expr) => {{
        let std::ops::Range { start: mut $first, end } = $range;
        while $first + 4 <= end {
            const $width: usize = 4;
            $body;
            $first += 4;
        }
        if $first + 2 <= end {
            const $width: usize = 2;
            $body;
            $first += 2;
        }
        if $first < end {
            const $width: usize = 1;
            $body;
        }
    }};
}

pub mod chart;
pub mod float_environment;
pub mod linear;
pub mod memory;
pub mod rk;
pub mod simd;
