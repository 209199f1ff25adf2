//! The methods and pairs on offer.

use qrflow_kernels::rk::{self, Tableau};

/// How Q is represented and advanced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Whichever of discrete QR, a chart and Radau is cheapest as the run goes.
    #[default]
    Auto = 0,
    /// Givens rotators, by their angles.
    Theta = 1,
    /// Givens rotators, by (cos, sin) pairs.
    CosSin = 2,
    /// Householder reflectors in the u variables.
    U = 3,
    /// Householder reflectors with unit vectors.
    V = 4,
    /// Householder reflectors with vectors that start with 1.
    W = 5,
    /// The equation for Q itself, with Gram-Schmidt after each step.
    Projected = 6,
    /// X′ = AX from Q, factored after each step.
    Discrete = 7,
}

/// The Runge-Kutta pair.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pair {
    /// DOP853; or either Radau where that is cheaper, if the method is `Auto` too.
    #[default]
    Auto = 0,
    /// Kutta's 3/8 rule, 4(3).
    Rk38 = 1,
    /// Dormand-Prince 5(4).
    Dp5 = 2,
    /// Fehlberg 4(5), advancing with order 5.
    Rkf45 = 3,
    /// Dormand-Prince 8(5,3).
    Dop853 = 4,
    /// Radau IIA of order 5, which is implicit, for stiff problems with n up to 600. It follows the
    /// equation for Q, whichever method is set.
    Radau = 5,
    /// Radau IIA with a sparse Newton matrix, for the slow exponents of stiff problems of any size. It is discrete QR,
    /// whichever method is set.
    SparseRadau = 6,
}

impl Method {
    /// The method with this number in the C interface and in checkpoints.
    pub(crate) fn from_number(number: i64) -> Option<Self> {
        use Method::*;
        [Auto, Theta, CosSin, U, V, W, Projected, Discrete].into_iter().find(|&method| method as i64 == number)
    }

    /// The method with which a run starts.
    pub(crate) fn resolve(self, n: usize, linear: bool) -> Self {
        match self {
            Self::Auto if n == 1 || (n == 2 && linear) => Self::Theta,
            Self::Auto => Self::Discrete,
            chosen => chosen,
        }
    }
}

impl Pair {
    /// The pair with this number in the C interface and in checkpoints.
    pub(crate) fn from_number(number: i64) -> Option<Self> {
        use Pair::*;
        [Auto, Rk38, Dp5, Rkf45, Dop853, Radau, SparseRadau].into_iter().find(|&pair| pair as i64 == number)
    }

    /// Whether a run with this pair starts with an explicit method.
    pub(crate) fn is_explicit(self) -> bool {
        matches!(self, Self::Auto | Self::Rk38 | Self::Dp5 | Self::Rkf45 | Self::Dop853)
    }

    /// The pair with which a run starts. In tools/benches/work_precision.c, DOP853 is fastest, or nearly, at every tolerance.
    pub(crate) fn resolve(self) -> Self {
        if self == Self::Auto { Self::Dop853 } else { self }
    }

    /// The coefficients of an explicit pair.
    pub(crate) fn tableau(self) -> &'static Tableau {
        match self {
            Self::Rk38 => &rk::RK38,
            Self::Dp5 => &rk::DP5,
            Self::Rkf45 => &rk::RKF45,
            _ => &rk::DOP853,
        }
    }
}
