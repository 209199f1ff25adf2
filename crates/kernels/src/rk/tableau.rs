//! The form in which a pair is stored.

/// The most slopes of any pair, the one at the end of the step included.
pub const MAX_SLOPES: usize = 13;

/// Weights over the slopes of a step, with the zeros left out.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    terms: [(usize, f64); MAX_SLOPES],
    len: usize,
    /// One past the last slope used.
    reach: usize,
}

impl Row {
    /// The row with these weights.
    pub const fn new(weights: &[f64]) -> Self {
        let mut row = Self { terms: [(0, 0.0); MAX_SLOPES], len: 0, reach: 0 };
        let mut slope = 0;
        while slope < weights.len() {
            if weights[slope] != 0.0 {
                row.terms[row.len] = (slope, weights[slope]);
                row.len += 1;
                row.reach = slope + 1;
            }
            slope += 1;
        }
        row
    }

    /// The row `a − b`.
    pub const fn difference(a: &Row, b: &Row) -> Self {
        let (mut weights, b) = (a.dense(), b.dense());
        let mut slope = 0;
        while slope < MAX_SLOPES {
            weights[slope] -= b[slope];
            slope += 1;
        }
        Self::new(&weights)
    }

    /// All weights, zeros included.
    pub const fn dense(&self) -> [f64; MAX_SLOPES] {
        let mut weights = [0.0; MAX_SLOPES];
        let mut term = 0;
        while term < self.len {
            weights[self.terms[term].0] = self.terms[term].1;
            term += 1;
        }
        weights
    }

    /// (slope, weight), with every slope below [`Row::reach`].
    #[inline(always)]
    pub fn terms(&self) -> &[(usize, f64)] {
        &self.terms[..self.len]
    }

    /// How many leading slopes the row needs.
    #[inline(always)]
    pub fn reach(&self) -> usize {
        self.reach
    }

    /// The weighted sum of one value for each slope.
    #[inline(always)]
    pub fn apply(&self, value: impl Fn(usize) -> f64) -> f64 {
        self.terms().iter().fold(0.0, |sum, &(slope, weight)| sum + weight * value(slope))
    }
}

/// An embedded pair with s stages. Slopes 0 to s − 1 are the stages; slope s is taken at the new
/// point, and is the next step's first.
#[derive(Debug)]
pub struct Tableau {
    /// The error estimate shrinks as h to this power: the paper's q + 1.
    pub error_power: u32,
    /// Where the stability region meets the negative real axis.
    pub stability_limit: f64,
    /// (node, row) for slopes 1 to s. The last row holds the weights of the result.
    pub stages: &'static [(f64, Row)],
    /// The result less the embedded one.
    pub error: Row,
    /// The same for a cruder embedded result, which tempers the estimate of DOP853.
    pub crude_error: Option<Row>,
    /// The dₘ of the interpolant: the Hermite cubic plus θ²(1 − θ)² Σ θᵐ dₘ.
    pub corrections: &'static [Row],
}

impl Tableau {
    /// The number s of stages, and so the index of the slope at the new point.
    #[inline(always)]
    pub const fn end(&self) -> usize {
        self.stages.len()
    }

    /// The weights of the result.
    #[inline(always)]
    pub fn weights(&self) -> &Row {
        &self.stages[self.end() - 1].1
    }

    /// The weights that reach the fraction `theta` of the step.
    pub fn interpolation(&self, theta: f64) -> Row {
        let rest = 1.0 - theta;
        let mut weights = self.weights().dense().map(|b| b * theta * theta * (3.0 - 2.0 * theta));
        weights[0] += theta * rest * rest;
        weights[self.end()] -= theta * theta * rest;
        let mut factor = (theta * rest).powi(2);
        for correction in self.corrections {
            for &(slope, weight) in correction.terms() {
                weights[slope] += factor * weight;
            }
            factor *= theta;
        }
        Row::new(&weights)
    }

    /// Two rows: the slope at the new point less that of the inner stage with node 1, and the
    /// difference of their arguments over h. The ratio of their sizes estimates |hλ|.
    pub fn stiffness_probe(&self) -> (Row, Row) {
        let inner = self.stages.iter().position(|&(node, _)| node == 1.0).unwrap_or(0);
        let mut slopes = [0.0; MAX_SLOPES];
        (slopes[inner + 1], slopes[self.end()]) = (-1.0, 1.0);
        (Row::new(&slopes), Row::difference(self.weights(), &self.stages[inner].1))
    }
}
