//! The meaning of IPAR.

use qrflow_kernels::rk::{DP5, RK38, Tableau};

/// Positions in IPAR, from 0.
pub mod ipar {
    pub const FIXED: usize = 0;
    pub const ONE_STEP: usize = 1;
    pub const NEW_CALL: usize = 2;
    pub const GIVEN_X0: usize = 3;
    pub const WORK_LENGTH: usize = 4;
    pub const TRAJECTORY_ONLY: usize = 5;
    pub const METHOD: usize = 7;
    pub const TRAPEZOID: usize = 8;
    pub const CONTROL: usize = 9;
    pub const UNFINISHED: usize = 10;
    pub const REJECTIONS: usize = 11;
    pub const STEPS: usize = 12;
    pub const LENGTH: usize = 13;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    /// Q′ = F(Q), with Gram-Schmidt.
    Projection,
    /// X′ = JX, with the exponents by quadrature.
    Hybrid,
    /// X′ = JX, with the exponents from R.
    Discrete,
}

/// The scheme, which follows IPAR(8) at each call.
pub fn scheme(ipar: &[i32]) -> Scheme {
    match ipar[ipar::METHOD] {
        1 | 3 => Scheme::Hybrid,
        4 | 5 => Scheme::Discrete,
        _ => Scheme::Projection,
    }
}

/// The pair, for IPAR(8) as INIT saw it.
pub fn tableau(method: i32) -> &'static Tableau {
    if matches!(method, 2 | 3 | 5) { &RK38 } else { &DP5 }
}

/// The valid values of IPAR(10).
pub const CONTROLS: [i32; 7] = [0, 1, 2, 10, 20, 21, 210];

/// What is error-controlled: nothing with a fixed step, else what IPAR(10) selects.
#[derive(Clone, Copy)]
pub struct Control {
    pub trajectory: bool,
    pub exponents: bool,
    pub q: bool,
}

impl Control {
    pub fn of(ipar: &[i32]) -> Self {
        let selects = |values: [i32; 4]| ipar[ipar::FIXED] != 1 && values.contains(&ipar[ipar::CONTROL]);
        Self {
            trajectory: selects([0, 10, 20, 210]),
            exponents: selects([1, 10, 21, 210]),
            q: selects([2, 20, 21, 210]),
        }
    }
}

/// The tolerances that [`Control`] selects. The others may be dummies, and are never read.
#[derive(Clone, Copy)]
pub struct Tolerances<'a> {
    pub trajectory: Option<f64>,
    pub q: Option<f64>,
    pub exponents: Option<&'a [f64]>,
}
