//! Sizes whose products wrap must not pass for small ones.

use qrflow_kernels::linear::{Shape, dots, multiply};
use qrflow_kernels::rk::{Row, Slopes};
use qrflow_kernels::simd::Portable;

const HALF: usize = 1 << (usize::BITS - 1);

#[test]
#[should_panic(expected = "fits")]
fn columns_far_apart() {
    dots(Portable, &[1.0], &[1.0], Shape { rows: 1, columns: 3, ld: HALF }, |_, _| {});
}

#[test]
#[should_panic(expected = "fits")]
fn slopes_far_apart() {
    Slopes { values: &[1.0], stride: HALF }.sum(Portable, &Row::new(&[1.0; 3]), 1.0, None, &mut [0.0]);
}

#[test]
#[should_panic(expected = "fits")]
fn a_matrix_of_huge_order() {
    multiply(Portable, &[], &[], &mut [], Shape::packed(1 << (usize::BITS / 2), 0));
}
