//! One call of LESNLS, as the rest of the crate sees it.

use crate::options::Tolerances;
use crate::workspace::Memory;

/// y′ = f(y).
pub trait Model {
    fn field(&self, y: &[f64], dydt: &mut [f64]);
    fn jacobian(&self, y: &[f64], jacobian: &mut [f64]);
}

/// The arguments of one call. `apples` and `q` are empty for a trajectory alone.
pub struct Arguments<'a, F> {
    pub model: F,
    pub n: usize,
    pub apples: &'a mut [f64],
    pub t: &'a mut f64,
    pub te: f64,
    pub dt: &'a mut f64,
    pub y: &'a mut [f64],
    pub q: &'a mut [f64],
    pub tolerances: Tolerances<'a>,
    pub ipar: &'a mut [i32],
    pub memory: Memory,
}
