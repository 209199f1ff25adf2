//! Decides when Newton's matrix gets new values, and when a new pattern.
//!
//! The matrix only steers the iteration, so it is kept while that is cheaper than renewing it. But a matrix whose
//! entries are far too large makes every correction small, and the iteration would seem to have converged. So at each
//! step the matrix must predict one true product. If it fails to do so even with new values, the pattern lacks an
//! entry.

use super::matrix::NewtonMatrix;
use crate::archive::{Archive, Outcome, in_range};
use crate::error::{Error, Result};
use crate::infer::{NOISE_IN_DIFFERENCE, Operator, SparsityProbe, most_entries};
use crate::model::{Called, Instant, StoppedAt};
use crate::sparse::Pattern;
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled};
use qrflow_kernels::simd::Isa;

/// Old values may miss a row's product by this share of its terms. That is then about the rate of convergence.
const STALE_MISS: f64 = 0.2;
/// New ones may miss by this share, which is well above the error of differences.
const FRESH_MISS: f64 = 1e-6;
/// A miss does not count while h times its rate is below this, as the iteration then hardly feels it.
const NEGLIGIBLE: f64 = 0.1;
/// The iterations that even a perfect matrix takes: one to correct, and one to show it.
const LEAST_ITERATIONS: usize = 2;
/// A step keeps its size until it could grow by a factor between these two. The first is that of RADAU5, and the
/// second applies where a factoring costs as much as ten steps.
const WORTHWHILE_GROWTH: [f64; 2] = [1.2, 2.0];
/// It is kept unless it should shrink by more than this, which the controller's safety factor covers.
const HARMLESS_SHRINKING: f64 = 0.9;

pub struct NewtonUpkeep {
    isa: Isa,
    p: usize,
    pub matrix: Option<NewtonMatrix>,
    /// What the first search would find, if that is known.
    pub surveyed: Option<Pattern>,
    probe: SparsityProbe,
    /// Σ |Jᵢⱼ xⱼ| for each row, with the probe's direction.
    terms: Buffer,
    /// Whether the matrix has been looked at since the last step, and whether it then got new values.
    is_checked: bool,
    pub is_fresh: bool,
    /// The iterations beyond the least since it last got them.
    waste: u64,
    /// The searches still to skip, and the length of that pause, which doubles after each fruitless search.
    searches_to_skip: u64,
    patience: u64,
    /// Whether the true pattern is too large. Steps must then be short enough for what is left out, whose rate this is.
    is_incomplete: bool,
    missing_rate: f64,
}

impl NewtonUpkeep {
    pub fn new(isa: Isa, n: usize, p: usize) -> Result<Self, OutOfMemory> {
        Ok(Self {
            isa,
            p,
            matrix: None,
            surveyed: None,
            probe: SparsityProbe::new(n)?,
            terms: Buffer::zeroed(n)?,
            is_checked: false,
            is_fresh: false,
            waste: 0,
            searches_to_skip: 0,
            patience: 0,
            is_incomplete: false,
            missing_rate: 0.0,
        })
    }

    /// Follows a change of the state, after a step that took this many `iterations`.
    pub fn move_on(&mut self, iterations: usize) {
        (self.is_checked, self.is_fresh) = (false, false);
        self.waste += iterations.saturating_sub(LEAST_ITERATIONS) as u64;
    }

    /// Brings the matrix up to date at a step's start, for a step of about the size `h`.
    pub fn renew(&mut self, operator: &mut Operator, at: Instant, h: f64) -> Result<()> {
        if self.is_checked {
            return Ok(());
        }
        let is_first = self.matrix.is_none();
        if is_first {
            let found = match self.surveyed.take() {
                None => self.probe.first_pattern(operator, at)?,
                surveyed => surveyed,
            };
            if !self.add_entries(found.as_ref())? {
                return Err(Error::TooDense);
            }
        }
        // As in renting skis, new values are bought once the old ones have wasted their price.
        let (iteration, values, factoring) = self.costs();
        // If this step needs new factors anyway, they do not count against new values.
        let factoring =
            if self.matrix.as_ref().is_some_and(|matrix| matrix.suits(h.copysign(matrix.h))) { factoring } else { 0.0 };
        let is_spent = is_first || self.waste as f64 * iteration >= values + factoring;
        if is_spent || h * self.miss(operator, at, STALE_MISS).at(at.t)? > NEGLIGIBLE {
            self.evaluate(operator, at).at(at.t)?;
            let mut rate = self.miss(operator, at, FRESH_MISS).at(at.t)?;
            if h * rate > NEGLIGIBLE && !self.is_incomplete && self.search(operator, at)? {
                self.evaluate(operator, at).at(at.t)?;
                rate = 0.0;
            }
            self.missing_rate = if self.is_incomplete { rate.min(f64::MAX) } else { 0.0 };
        } else {
            // A limit on the step fades unless the probe confirms it.
            self.missing_rate /= 2.0;
        }
        self.is_checked = true;
        Ok(())
    }

    /// Gives the matrix the values at this point. Returns false if it had them.
    pub fn evaluate(&mut self, operator: &mut Operator, at: Instant) -> Called<bool> {
        let Some(matrix) = self.matrix.as_mut().filter(|_| !self.is_fresh) else { return Ok(false) };
        matrix.drop_factors();
        self.probe.evaluate(operator, at, (&matrix.pattern, &matrix.groups), &mut matrix.values)?;
        // The true products show what is not finite, and a checkpoint could not hold it.
        matrix.values.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
        (self.is_fresh, self.waste) = (true, 0);
        Ok(true)
    }

    /// The rate by which the matrix misses a true product, beyond this `share` of the terms.
    fn miss(&mut self, operator: &mut Operator, at: Instant, share: f64) -> Called<f64> {
        self.probe.move_all(operator, at)?;
        let (SparsityProbe { generic, image, .. }, terms) = (&mut self.probe, &mut self.terms[..]);
        terms.fill(0.0);
        self.matrix.iter().for_each(|matrix| {
            matrix.each_term(generic, |i, term| (image[i], terms[i]) = (image[i] - term, terms[i] + term.abs()))
        });
        let share = share.max(NOISE_IN_DIFFERENCE * operator.store.precision.products);
        image.iter_mut().zip(&*terms).for_each(|(miss, terms)| *miss = (miss.abs() - share * terms).max(0.0));
        operator.store.flush_noise(image);
        Ok(image.iter().zip(generic.iter()).fold(0.0, |rate, (miss, x)| crate::numbers::larger(miss / x.abs(), rate)))
    }

    /// Looks for entries that the pattern lacks. Returns whether it found any.
    fn search(&mut self, operator: &mut Operator, at: Instant) -> Result<bool> {
        if self.searches_to_skip > 0 {
            self.searches_to_skip -= 1;
            return Ok(false);
        }
        let entries = |upkeep: &Self| upkeep.matrix.as_ref().map(|matrix| matrix.pattern.entries());
        let (before, found) = (entries(self), self.probe.find_pattern(operator, at)?);
        self.is_incomplete = !self.add_entries(found.as_ref())?;
        let has_found = entries(self) != before;
        // Otherwise the miss was noise, and searches become ever rarer.
        self.patience = if has_found { 0 } else { 2 * self.patience + 1 };
        self.searches_to_skip = self.patience;
        Ok(has_found)
    }

    /// Adds these `entries` and the diagonal to the pattern. Returns false if there are none, or too many.
    fn add_entries(&mut self, entries: Option<&Pattern>) -> Result<bool, OutOfMemory> {
        let (Some(entries), n, old) = (entries, self.terms.len(), self.matrix.as_ref().map(|matrix| &matrix.pattern))
        else {
            return Ok(false);
        };
        let pattern = Pattern::collect(n, |emit| {
            (0..n).for_each(|i| emit(i, i));
            old.into_iter().chain([entries]).for_each(|pattern| pattern.each(emit));
        })?;
        if old.is_some_and(|old| old.entries() == pattern.entries()) {
            return Ok(true);
        }
        let matrix = if pattern.entries() > most_entries(n) + n { None } else { NewtonMatrix::new(self.isa, pattern)? };
        let Some(matrix) = matrix else { return Ok(false) };
        (self.matrix, self.is_fresh) = (Some(matrix), false);
        Ok(true)
    }

    /// The costs of an iteration, of new values and of a factoring, in nanoseconds with dear calls.
    fn costs(&self) -> (f64, f64, f64) {
        let Some(NewtonMatrix { lu, groups, .. }) = &self.matrix else { return (0.0, 0.0, 0.0) };
        let (product, solves) =
            (crate::integrators::candidate::dear_call_price(self.terms.len()), 1 + self.p.div_ceil(4));
        let iteration = (3 * (self.p + 1)) as f64 * product + (2 * solves * lu.entries()) as f64;
        (iteration, groups.lists() as f64 * product, super::candidate::factoring(lu.entries() as f64, lu.operations))
    }

    /// The calls that would take as long as any factoring that a step of size `h` needs.
    pub fn calls_to_factor(&self, h: f64) -> f64 {
        let Some(matrix) = self.matrix.as_ref().filter(|matrix| !matrix.suits(h)) else { return 0.0 };
        self.costs().2 / crate::integrators::candidate::call_price(self.terms.len(), matrix.pattern.entries() as f64)
    }

    /// What the matrix adds to the price of an attempt.
    pub fn surcharge(&self, solves: f64) -> f64 {
        self.matrix.as_ref().map_or(0.0, |NewtonMatrix { pattern, groups, lu, .. }| {
            super::candidate::surcharge(solves, pattern, groups.lists(), lu.entries() as f64, lu.operations)
        })
    }

    /// Whether a step of size `h` is too long for the entries that are left out.
    pub fn is_too_long(&self, h: f64) -> bool {
        h.abs() * self.missing_rate > 2.0
    }

    /// The step to take in place of the one that is `proposed`, so that the factors last.
    pub fn steady_step(&self, proposed: f64) -> f64 {
        let (held, (iteration, _, factoring)) =
            (self.matrix.as_ref().map_or(0.0, |matrix| matrix.h.abs()), self.costs());
        let growth = (1.0 + factoring / (30.0 * iteration)).clamp(WORTHWHILE_GROWTH[0], WORTHWHILE_GROWTH[1]);
        let is_held = (HARMLESS_SHRINKING * held..growth * held).contains(&proposed);
        (if is_held { held } else { proposed }).min(1.0 / self.missing_rate)
    }

    /// The factors are not saved, since they follow from the values and the step.
    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        let n = self.terms.len();
        let mut count = self.matrix.as_ref().map_or(0, |matrix| matrix.pattern.entries());
        archive.index(&mut count, 0..most_entries(n) + n + 1)?;
        if archive.is_reading() {
            let mut places = try_filled(0, count)?;
            places.iter_mut().try_for_each(|place| archive.index(place, 0..n * n))?;
            let pattern = Pattern::collect(n, |emit| places.iter().for_each(|place| emit(place / n, place % n)))?;
            self.matrix = if count > 0 { NewtonMatrix::new(self.isa, pattern)? } else { None };
            in_range(self.matrix.as_ref().map_or(0, |matrix| matrix.pattern.entries()) == count)?;
        } else if let Some(NewtonMatrix { pattern, .. }) = &self.matrix {
            (0..n).try_for_each(|j| pattern.list(j).try_for_each(|i| archive.index(&mut (j * n + i), 0..n * n)))?;
        }
        self.matrix.iter_mut().try_for_each(|matrix| archive.reals(matrix.values.iter_mut().chain([&mut matrix.h])))?;
        [&mut self.is_checked, &mut self.is_fresh, &mut self.is_incomplete]
            .into_iter()
            .try_for_each(|flag| archive.flag(flag))?;
        archive.counts([&mut self.waste, &mut self.searches_to_skip, &mut self.patience])?;
        archive.sizes([&mut self.missing_rate])?;
        in_range(count > 0 || !self.is_checked)
    }
}
