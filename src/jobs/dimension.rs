//! The dimension of Kaplan and Yorke (1979) and the entropy bound of Ruelle (1978), from leading
//! exponents that may be too few to determine them.

/// A value, or all that can be said of it without more columns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bound {
    /// The exponents determine it.
    Exact(f64),
    /// p is too small to tell: the value is at least this.
    AtLeast(f64),
}

/// The Kaplan-Yorke dimension from the leading `exponents`, in any order, of a system of size `n`.
///
/// With the exponents descending, it is j + (λ₁ + … + λⱼ)/|λⱼ₊₁| for the last j whose sum is not
/// negative, or n if all of them sum to zero or more.
pub fn kaplan_yorke_dimension(exponents: &[f64], n: usize) -> Bound {
    // The sum of the exponents above one of them is its partial sum, and needs no sorted copy.
    let mut dimension = None;
    for (i, &exponent) in exponents.iter().enumerate().filter(|(_, exponent)| **exponent < 0.0) {
        let above =
            exponents.iter().enumerate().filter(|&(k, &other)| other > exponent || (other == exponent && k < i));
        let (count, sum) = above.fold((0.0, 0.0), |(count, sum), (_, other)| (count + 1.0, sum + other));
        if sum >= 0.0 {
            let candidate: f64 = count + sum / -exponent;
            dimension = Some(dimension.map_or(candidate, |best: f64| best.min(candidate)));
        }
    }
    match dimension {
        Some(dimension) if dimension < exponents.len() as f64 => Bound::Exact(dimension),
        _ if exponents.len() >= n => Bound::Exact(n as f64),
        _ => Bound::AtLeast(exponents.len() as f64),
    }
}

/// The sum of the positive exponents of a system of size `n`, which bounds its entropy. It is
/// known once one of the leading `exponents` is negative.
pub fn positive_sum(exponents: &[f64], n: usize) -> Bound {
    let sum = exponents.iter().fold(0.0, |sum, exponent| sum + exponent.max(0.0));
    if exponents.len() >= n || exponents.iter().any(|&exponent| exponent < 0.0) {
        Bound::Exact(sum)
    } else {
        Bound::AtLeast(sum)
    }
}
