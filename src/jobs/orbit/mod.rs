//! Periodic orbits from a guess, by multiple shooting.

mod newton;
mod shooting;

use super::floquet::{GUARD_COLUMNS, check_period};
use crate::error::{Error, Result, require, require_finite, require_size};
use crate::frame::{Units, generic_column};
use crate::model::{Kind, Meter, Model, Rescaled, System};
use crate::record::settings::LEAST_TOLERANCE;
use crate::record::{PeriodicOrbit, SLIVER, Settings};
use crate::solver::Solver;
use crate::task::Task;
use ndarray::{ArrayViewMut2, Axis, aview_mut1, aview1};
use newton::OrbitSearch;
use qrflow_kernels::memory::Buffer;
use shooting::Shooter;

/// The segments are run at this share of the tolerance, so that their own errors leave room for the gaps between them.
const TIGHTENING: f64 = 0.01;
/// Events move as the guess improves, so a search that fails is taken up again with new points, this often in all.
const MESHES: usize = 2;
/// A chaotic flow may take a guess another way round. So a search that fails starts again from points that are up to this share of the
/// guess's ranges away, and from this many in all.
const SCATTER: f64 = 0.02;
const STARTS: usize = 6;
/// An orbit repeats within its period if it returns to this many tolerances, and to this share of its ranges. It is tried for each
/// prime number of times, up to the last.
const RETURNS: f64 = 1e3;
const NEAR: f64 = 0.01;
const PRIMES: [u32; 11] = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31];

impl<S: System> Solver<S> {
    /// Starts again, at the same time, on a periodic orbit near the current state, and returns its least period.
    ///
    /// `period` is a guess, unless it `is_known`, as it must be for a forced system or a map. With p < n the search uses only a
    /// few more columns than p, which must cover the multipliers that are not small. Until the run moves on,
    /// [`floquet`](Self::floquet) with that period follows the orbit that was found, however unstable it is.
    ///
    /// On failure, as with [`Error::NoOrbit`] and [`Error::OnlyRest`], nothing changes.
    ///
    /// ```
    /// let mut solver = qrflow::Solver::new(qrflow::Field(|_, y, d| (d[0], d[1]) = (y[1], (1.0 - y[0] * y[0]) * y[1] - y[0])), 2, 2)?;
    /// solver.start(0.0, &[2.0, 0.0], None)?;
    /// assert!((solver.find_orbit(6.0, false)? - 6.66328686).abs() < 1e-7);
    /// # Ok::<(), qrflow::Error>(())
    /// ```
    pub fn find_orbit(&mut self, period: f64, is_known: bool) -> Result<f64> {
        let mut point = Buffer::copy_of(self.state()?)?;
        self.find_orbit_through(aview_mut1(&mut point).insert_axis(Axis(1)), period, is_known)
    }

    /// [`find_orbit`](Self::find_orbit) from several `points` in place of the state, for an orbit too unstable to follow from one.
    ///
    /// They are a column each, and divide the `period` evenly from the current time. They are replaced by those that divide the
    /// least period, or for a map by its steps that come next.
    pub fn find_orbit_through(&mut self, mut points: ArrayViewMut2<f64>, period: f64, is_known: bool) -> Result<f64> {
        self.refuse_scheme()?;
        let (width, count) = (self.shape().0, points.ncols());
        let (run, mut system, settings) = self.live()?;
        let (start, task) = (run.t(), run.task());
        if !task.offers.field {
            return Err(Error::Misuse("a periodic orbit needs a field or a map"));
        }
        require_size("the number of rows of the points", points.nrows(), width, "n")?;
        require(count > 0, "the number of points", 0.0, "positive")?;
        require_finite("an entry of the points", &points)?;
        require(is_known || task.kind == Kind::Flow, "known_period", 0.0, "1 for a map")?;
        check_period(task.kind, start, period)?;
        check_period(task.kind, start, period / count as f64)
            .or_else(|_| require(false, "the number of points", count as f64, "a divisor of the period's steps"))?;
        let mut orbit =
            PeriodicOrbit { start, period, times: Buffer::zeroed(count)?, points: Buffer::zeroed(width * count)? };
        orbit.times.iter_mut().enumerate().for_each(|(k, t)| *t = start + period * k as f64 / count as f64);
        orbit.points.iter_mut().zip(points.t()).for_each(|(to, from)| *to = *from);

        let p = (task.p + GUARD_COLUMNS).min(task.n);
        let task =
            Task { p, events: system.events().len(), resumes: Some(run.method()).filter(|_| run.steps() > 0), ..task };
        let settings = &for_size_of(&orbit, settings, task.n)?;
        let orbit = search_around(system.reborrow(), settings, task, orbit, is_known)?;
        let (mut shooter, mut found) = (shooter_for(system, settings, task, None)?, Buffer::zeroed(width * count)?);
        for (k, point) in found.chunks_exact_mut(width).enumerate() {
            shooter.write_point(&orbit, start + orbit.period * k as f64 / count as f64, point)?;
        }
        let period = orbit.period;
        self.start_on(orbit, &found[..width])?;
        points
            .columns_mut()
            .into_iter()
            .zip(found.chunks_exact(width))
            .for_each(|(mut to, from)| to.assign(&aview1(from)));
        Ok(period)
    }
}

/// The handle's rtol, or what stands for it. The segments' rounding keeps the gaps from closing further.
fn relative_tolerance(settings: &Settings) -> f64 {
    settings.asked_frame_tolerance().max(LEAST_TOLERANCE / TIGHTENING)
}

/// In tiny units, any guess would close within atol. So that is lowered, until the largest variable is held to rtol.
fn for_size_of(guess: &PeriodicOrbit, settings: &Settings, n: usize) -> Result<Settings> {
    let sizes = (0..guess.count()).flat_map(|k| (0..n).map(move |i| guess.point(k)[i].abs() / settings.atol_of(i)));
    let share = relative_tolerance(settings) * sizes.fold(0.0, f64::max);
    let share = if share > 0.0 { share.min(1.0) } else { 1.0 };
    Ok(Settings {
        state_atol: Settings::padded_atol((0..n).map(|i| share * settings.atol_of(i)))?,
        ..settings.duplicate()?
    })
}

fn shooter_for<'a>(system: Model<'a>, settings: &Settings, task: Task, units: Option<&Units>) -> Result<Shooter<'a>> {
    let atol = (0..task.n).map(|i| TIGHTENING * settings.atol_of(i) / units.map_or(1.0, |units| units[i]));
    let (rtol, state_atol) = (TIGHTENING * relative_tolerance(settings), Settings::padded_atol(atol)?);
    Shooter::new(system, Settings { rtol, state_atol, tracks_r: false, ..settings.duplicate()? }, task)
}

/// Searches from the `guess`, and then from points around it. The first failure is the one that is reported.
fn search_around(
    mut system: Model,
    settings: &Settings,
    task: Task,
    guess: PeriodicOrbit,
    is_known: bool,
) -> Result<PeriodicOrbit> {
    shooter_for(system.reborrow(), settings, task, None)?.check_period(&guess, is_known)?;
    let (mut widths, mut first_failure, start) = (Buffer::zeroed(task.n)?, None, guess.start);
    for number in 0..if guess.count() == 1 { STARTS } else { 1 } {
        let mut guess = guess.duplicate()?;
        let mut shifts = Buffer::zeroed(task.n)?;
        generic_column(number, &mut shifts);
        (0..task.n).for_each(|i| guess.points[i] += SCATTER * shifts[i] * widths[i]);
        let failure = match search_in_own_units(system.reborrow(), settings, task, (guess, is_known), &mut widths) {
            Err(error @ (Error::NoOrbit { .. } | Error::OnlyRest)) => error,
            Err(error) if !error.is_refusal() && !matches!(error, Error::Stopped { .. }) => {
                Error::LostGuess { t: start }
            }
            // A forcing may vanish at the points of the guess.
            Ok(orbit) => {
                return shooter_for(system, settings, task, None)?.check_period(&orbit, is_known).map(|()| orbit);
            }
            refusal => return refusal,
        };
        first_failure.get_or_insert(failure);
    }
    Err(first_failure.expect("there is at least one start"))
}

/// Lengths and angles between tangents mean little in unlike units. It writes the `widths` of the guess's ranges.
fn search_in_own_units(
    mut system: Model,
    settings: &Settings,
    task: Task,
    (mut guess, is_known): (PeriodicOrbit, bool),
    widths: &mut [f64],
) -> Result<PeriodicOrbit> {
    let (mut shooter, tolerance) =
        (shooter_for(system.reborrow(), settings, task, None)?, relative_tolerance(settings));
    if !is_known {
        guess.period = shooter.closest_return(&guess)?;
    }
    let (mut orbit, mut sizes) = (shooter.mesh(&guess)?, Buffer::zeroed(task.n)?);
    for i in 0..task.n {
        let (width, size) = (shooter.width(i), shooter.size(i));
        (widths[i], sizes[i]) = (width.min(size), size + settings.atol_of(i) / tolerance);
    }
    if !Units::are_unlike(&sizes) {
        return search(&mut shooter, tolerance, orbit, is_known);
    }
    let (units, meter, mut scratch) = (Units::of(&sizes)?, Meter::default(), Buffer::zeroed(task.n * (task.p + 1))?);
    let (stated, mut rescaled) = (system.stated, Rescaled::new(system, &units, &mut scratch));
    let mut shooter = shooter_for(rescaled.model(stated, &meter), settings, task, Some(&units))?;
    (0..orbit.count()).for_each(|k| units.to_own(&mut orbit.point_mut(k)[..task.n]));
    let orbit = shooter.mesh(&orbit)?;
    let mut orbit = search(&mut shooter, tolerance, orbit, is_known)?;
    (0..orbit.count()).for_each(|k| units.to_given(&mut orbit.point_mut(k)[..task.n]));
    Ok(orbit)
}

/// From a guess that the `shooter` has just meshed, to an orbit with its least period.
fn search(
    shooter: &mut Shooter,
    tolerance: f64,
    mut orbit: PeriodicOrbit,
    has_known_period: bool,
) -> Result<PeriodicOrbit> {
    let mut atol = Buffer::copy_of(&shooter.settings.state_atol)?;
    atol.iter_mut().for_each(|atol| *atol /= TIGHTENING);
    let (mut search, mut failures) =
        (OrbitSearch { shooter, has_known_period, tolerance, atol: &atol, closest: f64::INFINITY }, 0);
    loop {
        if search.converge(&mut orbit)? {
            let Some(period) = shorter_period(&mut search, &orbit)? else { return Ok(orbit) };
            let mut times = Buffer::copy_of(&orbit.times)?;
            let count = orbit.times.iter().take_while(|&&t| t < orbit.time(0) + (1.0 - SLIVER) * period).count();
            times[..count].iter_mut().for_each(|t| *t = orbit.start + (*t - orbit.start) % period);
            times[..count].sort_unstable_by(f64::total_cmp);
            orbit = search.shooter.sample(&orbit, &times[..count], period)?;
        } else if failures + 1 == MESHES {
            return Err(Error::NoOrbit { closest: search.closest });
        } else {
            failures += 1;
        }
        orbit = search.shooter.mesh(&orbit)?;
    }
}

/// A divisor of the period after which both the system and the orbit repeat, if there is one.
fn shorter_period(search: &mut OrbitSearch, orbit: &PeriodicOrbit) -> Result<Option<f64>> {
    let (Task { n, kind, .. }, first) = (search.shooter.task, orbit.point(0));
    let (mut point, step) = (Buffer::zeroed(first.len())?, if let Kind::Map(dt) = kind { Some(dt) } else { None });
    let shorter = PRIMES
        .into_iter()
        .map(|prime| orbit.period / f64::from(prime))
        .chain(step.filter(|dt| 1.5 * dt < orbit.period));
    for period in shorter.filter(|&period| check_period(kind, orbit.start, period).is_ok()) {
        search.shooter.write_point(orbit, orbit.time(0) + period, &mut point)?;
        let is_near = |i: usize| {
            (point[i] - first[i]).abs()
                <= (RETURNS * search.allowed(i)).min(search.allowed(i) + NEAR * search.shooter.width(i))
        };
        if (0..n).all(is_near) && point[n..] == first[n..] && search.shooter.change_over(orbit, period)? == 0.0 {
            return Ok(Some(period));
        }
    }
    Ok(None)
}
