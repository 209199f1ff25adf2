//! Keeps the sign and the digits of a variable that has one sign and falls far below its atol.
//!
//! Such a variable is held to a relative error instead, down to the noise in its own equation.

use crate::archive::{Archive, Outcome};
use crate::numbers::{larger, smaller};
use crate::record::Settings;
use crate::record::settings::{LEAST_ATOL, relative_floor};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_with_capacity};

/// The tolerance stays this far above the noise of a step.
const NOISE_MARGIN: f64 = 100.0;
/// A reading of noise is forgotten at this rate, as the next may miss it by chance.
const NOISE_MEMORY: f64 = 0.25;

#[derive(Clone, Copy, Default)]
struct Variable {
    index: usize,
    /// The value furthest from 0, until the variable is `guarded`; then only its sign matters.
    peak: f64,
    /// It was not 0 at the start, or has fallen. One that only rises from 0 has no digits to keep yet.
    guarded: bool,
    floor: f64,
    /// Nothing need be done while the variable times this is at least 1. It follows from the rest.
    plainness: f64,
}

pub struct SmallVariables {
    /// Those that have never changed sign.
    watched: Vec<Variable>,
    /// The atol of each variable for the next step, padded with ones.
    pub atol: Buffer,
    /// Whether any of them is below the user's.
    pub is_tight: bool,
    /// The size of the orbit at its last crossing. Crossings must be well timed, however small it gets.
    pub orbit_size: f64,
}

impl SmallVariables {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let mut atol = Buffer::zeroed(n.next_multiple_of(qrflow_kernels::simd::MAX_LANES))?;
        atol.fill(1.0);
        let mut watched = try_with_capacity(n)?;
        watched.extend((0..n).map(|index| Variable { index, ..Variable::default() }));
        Ok(Self { watched, atol, is_tight: false, orbit_size: f64::MAX })
    }

    pub fn start(&mut self, y: &[f64]) {
        for variable in &mut self.watched {
            (variable.peak, variable.guarded) = (y[variable.index], y[variable.index] != 0.0);
        }
    }

    #[inline]
    fn ceiling(&self, settings: &Settings) -> f64 {
        if settings.rtol > 0.0 { larger(settings.rtol * self.orbit_size, LEAST_ATOL) } else { f64::MAX }
    }

    /// Takes up the user's tolerances, which may have changed.
    pub fn reset(&mut self, settings: &Settings, y: &[f64]) {
        let ceiling = self.ceiling(settings);
        (0..y.len()).for_each(|i| self.atol[i] = settings.atol_of(i).min(ceiling));
        self.refit(settings, y);
    }

    /// Fits the tolerances to an accepted state.
    #[inline(always)]
    pub fn follow(&mut self, settings: &Settings, y: &[f64]) {
        let mut is_plain = !self.is_tight;
        for variable in &self.watched {
            is_plain &= y[variable.index] * variable.plainness >= 1.0;
        }
        if !is_plain {
            self.refit(settings, y);
        }
    }

    #[inline(never)]
    fn refit(&mut self, settings: &Settings, y: &[f64]) {
        let relative = relative_floor(settings.rtol);
        let (ceiling, atol, mut is_tight) = (self.ceiling(settings), &mut self.atol, false);
        self.watched.retain_mut(|variable| {
            let (y, given) = (y[variable.index], smaller(settings.atol_of(variable.index), ceiling));
            let keeps_sign = !((y < 0.0 && variable.peak > 0.0) || (y > 0.0 && variable.peak < 0.0));
            if !variable.guarded {
                variable.guarded = 2.0 * y.abs() < variable.peak.abs();
                variable.peak = if y.abs() > variable.peak.abs() { y } else { variable.peak };
            }
            let wanted = relative * y.abs();
            let is_small = wanted < given && wanted > LEAST_ATOL && variable.guarded && keeps_sign;
            atol[variable.index] = if is_small { wanted.max(variable.floor).min(given) } else { given };
            is_tight |= is_small;
            variable.plainness = if variable.guarded { (0.5 * relative / given).copysign(variable.peak) } else { 0.0 };
            keeps_sign
        });
        self.is_tight = is_tight;
    }

    /// A receiver for the noise of each row of f, in order, for steps of size `h`.
    pub fn listen(&mut self, h: f64) -> impl FnMut(usize, f64) {
        let mut watched = self.watched.iter_mut().peekable();
        move |row, noise| {
            if let Some(variable) = watched.next_if(|variable| variable.index == row) {
                variable.floor = (NOISE_MEMORY * variable.floor).max(NOISE_MARGIN * h * noise).min(f64::MAX);
            }
        }
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive, n: usize) -> Outcome {
        archive.section(b"small  1", &mut |archive| {
            let (mut count, mut next) = (self.watched.len(), 0);
            archive.sizes([&mut self.orbit_size])?;
            archive.index(&mut count, 0..n + 1)?;
            self.watched.truncate(count);
            for variable in &mut self.watched {
                archive.index(&mut variable.index, next..n)?;
                archive.reals([&mut variable.peak])?;
                archive.flag(&mut variable.guarded)?;
                archive.sizes([&mut variable.floor])?;
                next = variable.index + 1;
            }
            Ok(())
        })
    }
}
