//! Scaling by powers of two, which keeps squares in range and makes no rounding error.

/// The bits of a double below its exponent, and the bias of that exponent.
const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
const BIAS: i32 = f64::MAX_EXP - 1;

/// ⌊log₂ x⌋ for a positive finite x. The C library's logarithm may round differently on another processor.
pub fn exponent_of(x: f64) -> i32 {
    match (x.to_bits() >> FRACTION_BITS) as i32 {
        0 => x.to_bits().ilog2() as i32 + 1 - BIAS - FRACTION_BITS as i32,
        biased => biased - BIAS,
    }
}

/// The exponent must be that of a normal number.
pub fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent + BIAS) as u64) << FRACTION_BITS)
}

/// Divides a column by the largest power of four that is at most 2 to the `exponent`. Returns the
/// square root of that divisor, since the divisor itself may be out of range.
pub fn scale_exactly<'a>(column: impl IntoIterator<Item = &'a mut f64>, exponent: i32) -> f64 {
    let half = exponent.div_euclid(2);
    let factor = power_of_two(-half);
    column.into_iter().for_each(|x| *x = *x * factor * factor);
    power_of_two(half)
}
