//! Each lane's time and step size, by the rule of a single run, and when a lane needs attention.

use qrflow_kernels::simd::{Pack, Simd};

const SAFETY: f64 = 0.85;
/// The factor on a step after a rejection is at least the first, and after an acceptance within the others.
const FACTORS: [f64; 3] = [0.2, 0.5, 4.0];
/// A smaller root of the error is mostly chance, and says little about the trend.
const LEAST_ROOT: f64 = 0.535;
/// A squared error is a surprise above this, or at this many times that of the last step.
const FAR_OFF: f64 = 100.0;
const LEAP: f64 = 1e6;
/// The patience that a rejection uses up, where a step uses 1.
const REJECTION: f64 = 12.0;

#[derive(Clone, Copy)]
pub struct Pace<S: Simd> {
    pub t: Pack<S>,
    /// The start and the size of the last attempt.
    pub span: [Pack<S>; 2],
    pub goal: Pack<S>,
    pub proposal: Pack<S>,
    pub steps: Pack<S>,
    /// Since the last accepted step.
    pub rejections: Pack<S>,
    /// The lane is looked at when this is below 0.
    pub patience: Pack<S>,
    /// Of the last accepted step: its squared error, and the root of that over its size.
    pub last_error: Pack<S>,
    pub last_constant: Pack<S>,
}

impl<S: Simd> Pace<S> {
    pub fn new(simd: S) -> Self {
        let zero = Pack::splat(simd, 0.0);
        Self {
            t: zero,
            span: [zero; 2],
            goal: zero,
            proposal: zero,
            steps: zero,
            rejections: zero,
            patience: zero,
            last_error: zero,
            last_constant: zero,
        }
    }

    pub fn start(&mut self, lane: usize, first_step: f64) {
        (self.t[lane], self.steps[lane], self.rejections[lane], self.patience[lane]) = (0.0, 0.0, 0.0, 0.0);
        (self.proposal[lane], self.last_error[lane], self.last_constant[lane]) = (first_step, 1.0, 1e100);
    }

    /// Sets the span of the next attempt, and returns its end.
    #[inline(always)]
    pub fn aim(&mut self, simd: S) -> Pack<S> {
        let reach = self.proposal * Pack::splat(simd, 1.01);
        let end = (self.goal - self.t).if_below(reach, self.goal, self.t + self.proposal);
        self.span = [self.t, end - self.t];
        end
    }

    /// Follows the verdict on a step of a map.
    #[inline(always)]
    pub fn count(&mut self, simd: S, error: Pack<S>, dt: f64) {
        let one = Pack::splat(simd, 1.0);
        (self.steps, self.rejections) = (self.steps + one, error);
        (self.t, self.patience) = (self.steps * Pack::splat(simd, dt), self.patience - one - error);
    }

    /// Follows the squared `error` of an attempt that ended at `end`.
    #[inline(always)]
    pub fn judge(&mut self, simd: S, error: Pack<S>, end: Pack<S>) {
        let (zero, one, h) = (Pack::splat(simd, 0.0), Pack::splat(simd, 1.0), self.span[1]);
        let root = (error + Pack::splat(simd, 1e-60)).sqrt().sqrt().sqrt().sqrt();
        let plain = Pack::splat(simd, SAFETY) / root;
        // Gustafsson's prediction, used only to shrink.
        let trend = (h * self.last_constant * plain * Pack::splat(simd, 1.0 / SAFETY)).min(one);
        let most = zero.if_below(self.rejections, one, Pack::splat(simd, FACTORS[2]));
        let grown = h * (plain * trend).min(most).max(Pack::splat(simd, FACTORS[1]));
        // A step shortened to land says nothing against the size that was proposed for it.
        let grown = end.if_below(self.goal, grown, grown.max(self.proposal));
        self.proposal = error.if_below(one, grown, h * plain.max(Pack::splat(simd, FACTORS[0])));

        let leap = self.last_error.mul_add(Pack::splat(simd, LEAP), Pack::splat(simd, 1.0 / LEAP));
        let surprise = error.if_below(one, leap, zero.if_below(self.rejections, zero, Pack::splat(simd, FAR_OFF)));
        let patience = self.patience - error.if_below(one, one, Pack::splat(simd, REJECTION));
        self.patience = error.if_below(surprise, patience, zero - one);

        self.t = error.if_below(one, end, self.t);
        self.steps = error.if_below(one, self.steps + one, self.steps);
        self.rejections = error.if_below(one, zero, self.rejections + one);
        self.last_error = error.if_below(one, error, self.last_error);
        self.last_constant = error.if_below(one, root.max(Pack::splat(simd, LEAST_ROOT)) / h, self.last_constant);
    }
}
