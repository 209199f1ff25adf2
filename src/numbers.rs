//! Comparisons that are made at every step, and a constant for sampling.

/// The multiples of this number have evenly spread fractional parts.
pub const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

/// `f64::max` without its slow care for NaN.
#[inline(always)]
pub fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
pub fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// The maximum norm. It passes over NaN.
#[inline]
pub fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| larger(value.abs(), largest))
}

/// The maximum norm of a − b.
#[inline]
pub fn largest_gap(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |largest, (a, b)| larger((a - b).abs(), largest))
}

/// The first `K` vectors of length `n` in `scratch`.
pub fn vectors<const K: usize>(scratch: &mut [f64], n: usize) -> [&mut [f64]; K] {
    let mut vectors = scratch.chunks_exact_mut(n);
    std::array::from_fn(|_| vectors.next().expect("the scratch holds them"))
}

/// Writes i times the complex vector `x`, whose real and imaginary parts alternate.
#[inline]
pub fn times_i(x: &[f64], out: &mut [f64]) {
    out.as_chunks_mut().0.iter_mut().zip(x.as_chunks().0).for_each(|(out, &[re, im])| *out = [-im, re]);
}
