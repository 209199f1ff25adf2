//! Fits the state's tolerances to the noise of f, and keeps the digits of a variable of one sign that falls far below them.
//!
//! A population that falls to 1e-20 and recovers decides the orbit, but an absolute tolerance would let
//! it turn negative. Such a variable is held to a relative error, down to the noise in its own equation.

use crate::archive::{Archive, Outcome};
use crate::integrators::Tolerance;
use crate::numbers::{larger, smaller};
use crate::record::Settings;
use crate::record::settings::{LEAST_ATOL, relative_floor};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_with_capacity};

/// An atol stays this far above h times the noise of its row.
const MARGIN: f64 = 16.0;
/// But it is raised to no more than this share of the variable's peak, or this many times the precision.
const LOOSEST: f64 = 1e-4;
const MOST_PRECISIONS: f64 = 100.0;
/// A small variable is held to no less than this many times the precision, so that others do not count as small.
const LEAST_RELATIVE: f64 = 300.0;
/// Its atol stays this far above h times the local roughness, of which one sample may be far too low.
const LOCAL_MARGIN: f64 = 1e3;
/// In a noisy model this share of such a floor outlasts the next sample.
const MEMORY: f64 = 0.5;

#[derive(Clone, Copy, Default)]
struct Variable {
    index: usize,
    /// The value furthest from 0, until the variable `is_guarded`. Then only its sign matters.
    peak: f64,
    /// It was not 0 at the start, or has fallen by half. One that only rises from 0 has no digits to keep yet.
    is_guarded: bool,
    /// The least atol that the noise allowed when it was last measured, and |y| then.
    floor: f64,
    size_at_floor: f64,
    /// The reciprocal, with the variable's sign, of a size above which the user's atol holds. It is 0
    /// until the variable is guarded. One product with y then tests both its size and its sign.
    inverse_threshold: f64,
}

impl Variable {
    /// The least atol at the value `y`. The noise may be proportional to the variable, as when a rounded
    /// t enters its rate, so the floor falls with it. If it is not, a step fails and it is measured again.
    fn floor_at(&self, y: f64) -> f64 {
        self.floor * (y.abs() / self.size_at_floor).min(1.0)
    }
}

pub struct SmallVariables {
    /// The variables that have never changed sign.
    watched: Vec<Variable>,
    /// The atol of each variable for the next step, padded with ones.
    pub atol: Buffer,
    /// Whether any of them is below the user's.
    pub is_tight: bool,
    /// The size of the variables that jumped at the last crossing. Crossings must be well timed, however small they are.
    pub orbit_size: f64,
    /// The least atol of each variable, and the precision of f, for the step in hand.
    least: Buffer,
    precision: f64,
}

impl SmallVariables {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        let mut atol = Buffer::zeroed(n.next_multiple_of(qrflow_kernels::simd::MAX_LANES))?;
        atol.fill(1.0);
        let mut watched = try_with_capacity(n)?;
        watched.extend((0..n).map(|index| Variable { index, ..Variable::default() }));
        Ok(Self { watched, atol, is_tight: false, orbit_size: f64::MAX, least: Buffer::zeroed(n)?, precision: 0.0 })
    }

    pub fn start(&mut self, y: &[f64]) {
        for variable in &mut self.watched {
            (variable.peak, variable.is_guarded) = (y[variable.index], y[variable.index] != 0.0);
        }
    }

    /// What the next step may miss by, with these tolerances of Q and of the state's size.
    #[inline(always)]
    pub fn for_step(&self, frame: f64, rtol: f64, covers_r: bool) -> Tolerance<'_> {
        Tolerance { frame, rtol, atol: &self.atol, has_small_variables: self.is_tight, covers_r }
    }

    /// The largest atol that `orbit_size` allows.
    #[inline]
    fn ceiling(&self, settings: &Settings) -> f64 {
        if settings.rtol > 0.0 { larger(settings.rtol * self.orbit_size, LEAST_ATOL) } else { f64::MAX }
    }

    /// Takes up the user's tolerances, which may have changed.
    pub fn reset(&mut self, settings: &Settings, y: &[f64]) {
        let ceiling = self.ceiling(settings);
        (0..y.len()).for_each(|i| self.atol[i] = settings.atol_of(i).min(ceiling).max(self.least[i]));
        self.refit(settings, y);
    }

    /// Fits the tolerances for a step of size `h` to a `precision` with this `noise`, where the variables have had these `peaks`.
    pub fn allow_for(&mut self, settings: &Settings, precision: f64, [noise, peaks, y]: [&[f64]; 3], h: f64) {
        let loosest = LOOSEST.max(MOST_PRECISIONS * precision);
        let size = |i: usize| peaks[i].max(y[i].abs());
        // The stages carry the noise of one row into the others.
        let share = (0..y.len()).fold(0.0f64, |share, i| share.max(h * noise[i] / size(i))).min(precision);
        (0..y.len())
            .for_each(|i| self.least[i] = (MARGIN * (h * noise[i]).max(share * size(i))).min(loosest * size(i)));
        self.precision = precision;
        self.reset(settings, y);
    }

    /// Fits the tolerances to an accepted state.
    #[inline(always)]
    pub fn follow(&mut self, settings: &Settings, y: &[f64]) {
        let mut is_unchanged = !self.is_tight;
        for variable in &self.watched {
            is_unchanged &= y[variable.index] * variable.inverse_threshold >= 1.0;
        }
        if !is_unchanged {
            self.refit(settings, y);
        }
    }

    #[inline(never)]
    fn refit(&mut self, settings: &Settings, y: &[f64]) {
        let relative = relative_floor(settings.rtol).max(LEAST_RELATIVE * self.precision);
        let (ceiling, atol, mut is_tight) = (self.ceiling(settings), &mut self.atol, false);
        self.watched.retain_mut(|variable| {
            let (y, given) = (y[variable.index], smaller(settings.atol_of(variable.index), ceiling));
            let given = larger(self.least[variable.index], given);
            let keeps_sign = !((y < 0.0 && variable.peak > 0.0) || (y > 0.0 && variable.peak < 0.0));
            if !variable.is_guarded {
                variable.is_guarded = 2.0 * y.abs() < variable.peak.abs();
                variable.peak = if y.abs() > variable.peak.abs() { y } else { variable.peak };
            }
            let wanted = relative * y.abs();
            let is_small = wanted < given && wanted > LEAST_ATOL && variable.is_guarded && keeps_sign;
            atol[variable.index] = if is_small { wanted.max(variable.floor_at(y)).min(given) } else { given };
            is_tight |= is_small;
            // The threshold is twice the size at which the variable is small, so rounding cannot hide that.
            variable.inverse_threshold =
                if variable.is_guarded { (0.5 * relative / given).copysign(variable.peak) } else { 0.0 };
            keeps_sign
        });
        self.is_tight = is_tight;
    }

    /// Fits the floors of small variables to the `roughness` of f at the start of a step of size `h`, from `y` with this `velocity`.
    pub fn set_floors(&mut self, roughness: &[f64], [y, velocity]: [&[f64]; 2], h: f64) {
        // In a noisy model, a variable that has sunk into its noise takes along those that it drives.
        let sunk = |i: usize| h * roughness[i] / y[i].abs().max(h * velocity[i].abs());
        let (is_noisy, share) = (self.precision > 0.0, (0..y.len()).map(sunk).fold(0.0, f64::max).min(1.0));
        for variable in &mut self.watched {
            let (size, own) = (y[variable.index].abs(), LOCAL_MARGIN * h * roughness[variable.index]);
            // Its treads are smooth, so what was found before still counts.
            let of_noise = if is_noisy { (MARGIN * share * size).max(MEMORY * variable.floor_at(size)) } else { 0.0 };
            (variable.floor, variable.size_at_floor) = (own.max(of_noise).min(f64::MAX), size);
        }
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive, n: usize) -> Outcome {
        // The first revision had no `size_at_floor`.
        archive.old_section(b"small  1", &mut |archive| self.transfer_fields(archive, n, 1))?;
        archive.section(b"small  2", &mut |archive| self.transfer_fields(archive, n, 2))
    }

    fn transfer_fields(&mut self, archive: &mut dyn Archive, n: usize, revision: usize) -> Outcome {
        let (mut count, mut next) = (self.watched.len(), 0);
        archive.sizes([&mut self.orbit_size])?;
        archive.index(&mut count, 0..n + 1)?;
        self.watched.truncate(count);
        for variable in &mut self.watched {
            archive.index(&mut variable.index, next..n)?;
            archive.reals([&mut variable.peak])?;
            archive.flag(&mut variable.is_guarded)?;
            archive.sizes([&mut variable.floor, &mut variable.size_at_floor].into_iter().take(revision))?;
            next = variable.index + 1;
        }
        Ok(())
    }
}
