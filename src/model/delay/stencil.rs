//! Lagrange's interpolation in a history on an even mesh.

/// Eight points match the order of the steps.
pub const WIDTH: usize = 8;
/// A lag this near a whole number of steps is taken for it.
const WHOLE: f64 = 1e-10;

/// The weights for a point some steps back. The first is that of the point `nearest` steps back, and the others go on backward.
#[derive(Clone, Copy, Default)]
pub struct LagStencil {
    pub nearest: usize,
    weights: [f64; WIDTH],
    is_whole: bool,
}

/// ∏ (i − k) over all k ≠ i.
const DENOMINATORS: [f64; WIDTH] = [-5040.0, 720.0, -240.0, 144.0, -144.0, 240.0, -720.0, 5040.0];

impl LagStencil {
    /// For this `lag`, in a history of this many `points`. It is centred where they allow that.
    pub fn new(lag: f64, points: usize) -> Self {
        let (whole, mut weights) = ((lag + 0.5) as usize, [1.0; WIDTH]);
        if (lag - whole as f64).abs() < WHOLE {
            return Self { nearest: whole.min(points - 1), weights, is_whole: true };
        }
        let nearest = (lag as usize).saturating_sub(WIDTH / 2 - 1).min(points - WIDTH);
        let gap = |k: usize| lag - (nearest + k) as f64;
        let product: f64 = (0..WIDTH).map(gap).product();
        weights.iter_mut().enumerate().for_each(|(k, weight)| *weight = product / (gap(k) * DENOMINATORS[k]));
        Self { nearest, weights, is_whole: false }
    }

    /// Folds `add` over the terms, each as the steps back and the weight.
    #[inline(always)]
    pub fn fold<T>(&self, zero: T, add: impl Fn(T, usize, f64) -> T) -> T {
        if self.is_whole {
            return add(zero, self.nearest, 1.0);
        }
        (0..WIDTH).fold(zero, |sum, k| add(sum, self.nearest + k, self.weights[k]))
    }
}
