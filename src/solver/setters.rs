//! Settings. They may come in any order. Those of tolerance and step size also act in mid-run.

use super::Solver;
use crate::error::{Result, require, require_size};
use crate::method::{Method, Pair};
use crate::model::{Kind, System};
use crate::record::settings::check_tolerances;
use crate::record::{Precision, Settings};
use crate::sparse::Pattern;
use crate::team::Team;
use qrflow_kernels::memory::try_box;

impl<S: System> Solver<S> {
    /// Chooses the method and the pair. After a change, a run under way must be started again.
    pub fn set_method(&mut self, method: Method, pair: Pair) {
        (self.settings.method, self.settings.pair) = (method, pair);
    }

    /// Asks for all of R, from the next start; see [`unit_triangle`](Self::unit_triangle).
    pub fn set_track_r(&mut self, track: bool) {
        self.settings.tracks_r = track;
    }

    /// Sets the error allowed in one step; both default to 1e-8.
    ///
    /// A component y of the state may be off by `atol + rtol·|y|`. Q and the increments of log R
    /// have no units, and a value x among them may be off by `rtol·(1 + |x|)`, with `atol` in place
    /// of a zero `rtol`. That tolerance must be from 1e-14 to 1.
    pub fn set_tolerance(&mut self, rtol: f64, atol: f64) -> Result<()> {
        check_tolerances(rtol, atol)?;
        (self.settings.rtol, self.settings.atol) = (rtol, atol);
        Ok(())
    }

    /// Gives each of the n components of the state its own `atol`. `None` returns to the common one.
    pub fn set_state_tolerances(&mut self, atol: Option<&[f64]>) -> Result<()> {
        require_size("the number of tolerances", atol.map_or(self.n, <[f64]>::len), self.n, "n")?;
        atol.map_or(Ok(()), |_| self.refuse_scheme())?;
        let (atol, parts) = (atol.unwrap_or_default(), self.parts());
        self.settings.state_atol = Settings::padded_atol((0..parts * atol.len()).map(|i| atol[i / parts]))?;
        Ok(())
    }

    /// Promises that f has no jump or pulse but at declared events, so that nothing searches for one. Nearby orbits still
    /// verify the run. It is not kept in a checkpoint.
    pub fn set_smooth(&mut self, smooth: bool) {
        self.stated.is_smooth = smooth;
    }

    /// Spreads a large run over this many `threads`, or with 0 over one for each core. They start with the first work that is worth it.
    ///
    /// They call the system only if it is [shared](System::shared). The results are the same bits for any number. It is not kept in a checkpoint.
    ///
    /// ```
    /// use qrflow::{Shared, Solver};
    ///
    /// let decay = Shared::field(|_, y, dydt| (0..y.len()).for_each(|i| dydt[i] = -y[i].sin()));
    /// let mut solver = Solver::new(decay, 2000, 8)?;
    /// solver.set_threads(2)?;
    /// solver.start(0.0, &[0.0; 2000], None)?;
    /// solver.advance(1.0)?;
    /// assert!((solver.exponents()?[7] + 1.0).abs() < 1e-7);
    /// # Ok::<(), qrflow::Error>(())
    /// ```
    pub fn set_threads(&mut self, threads: usize) -> Result<()> {
        require(threads <= Team::MOST_THREADS, "the number of threads", threads as f64, "at most 1024")?;
        let size = if threads > 0 { threads } else { std::thread::available_parallelism().map_or(1, usize::from) };
        self.stated.team = (size > 1).then(|| try_box(Team::new(size))).transpose()?;
        Ok(())
    }

    /// States the relative size of the errors in f and in its Jacobian, such as 6e-8 for single precision. Increments and
    /// tolerances are never finer than it allows. With 0, the default, it is measured. It is not kept in a checkpoint.
    pub fn set_precision(&mut self, precision: f64) -> Result<()> {
        let is_valid = (0.0..=Precision::COARSEST).contains(&precision);
        require(is_valid, "the precision", precision, "positive and at most 0.01, or 0 to have it measured")?;
        self.stated.precision = precision;
        Ok(())
    }

    /// Makes the last `count` variables of a field modes, from the next start. Only a reset changes them, and the system sees
    /// them exactly as it left them. They have no exponents, so p must be at most n − `count`, and their rows of Q are 0.
    pub fn set_modes(&mut self, count: usize) -> Result<()> {
        require(
            count <= self.n.saturating_sub(self.p),
            "the number of modes",
            count as f64,
            "at most n - p, since modes have no exponents",
        )?;
        let rows = self.parts() * (self.n - count);
        self.stated.sparsity = self.stated.sparsity.as_ref().map(|whole| whole.resized(rows)).transpose()?;
        self.system.count = count;
        Ok(())
    }

    /// Gives the entries of A that are ever non-zero, as `(column_starts, rows)` of compressed columns. `None` forgets them.
    ///
    /// Without them the library finds the pattern itself. One that lacks an entry may cost time, but never gives
    /// a wrong result. A run that is already using a pattern keeps that one.
    pub fn set_sparsity(&mut self, pattern: Option<(&[usize], &[usize])>) -> Result<()> {
        match pattern {
            Some((column_starts, rows)) => self.take_sparsity(column_starts, rows, |index| index as f64)?,
            None => self.stated.sparsity = None,
        }
        Ok(())
    }

    /// The same for indices of any type, whose `value` is exact as a double if it is in range.
    pub(crate) fn take_sparsity<I: Copy>(&mut self, starts: &[I], rows: &[I], value: fn(I) -> f64) -> Result<()> {
        self.refuse_scheme()?;
        let n = self.n;
        require_size("the length of column_starts", starts.len(), n + 1, "n + 1")?;
        require(value(starts[0]) == 0.0, "the first of column_starts", value(starts[0]), "0")?;
        for pair in starts.windows(2) {
            let is_sorted = value(pair[1]) >= value(pair[0]);
            require(is_sorted, "an entry of column_starts", value(pair[1]), "at least the one before")?;
        }
        require_size("the length of rows", rows.len(), value(starts[n]) as usize, "the last of column_starts")?;
        rows.iter().try_for_each(|&i| {
            require((0.0..n as f64).contains(&value(i)), "an entry of rows", value(i), "from 0 to n - 1")
        })?;
        let column = |j: usize| &rows[value(starts[j]) as usize..value(starts[j + 1]) as usize];
        let parts = self.parts();
        let pattern = Pattern::collect(parts * n, |emit| {
            for (j, part) in (0..parts * n).flat_map(|j| (0..parts).map(move |part| (j, part))) {
                column(j / parts).iter().for_each(|&i| emit(j, parts * value(i) as usize + part))
            }
        })?;
        self.stated.sparsity = Some(pattern.resized(parts * (n - self.modes()))?);
        Ok(())
    }

    /// Takes steps of size |h|, with no error control.
    pub fn set_fixed_step(&mut self, h: f64) -> Result<()> {
        require(h.is_finite() && h != 0.0, "the fixed step h", h, "finite and not zero")?;
        if let Some(run) =
            self.run.as_mut().filter(|run| h.abs() != self.settings.fixed_step && run.task().kind == Kind::Flow)
        {
            run.record_mut().clock.set_anchor();
        }
        self.settings.fixed_step = h.abs();
        Ok(())
    }

    /// Takes variable steps, as by default. The next is of size |h|, or is chosen if h is 0.
    pub fn set_variable_step(&mut self, h: f64) -> Result<()> {
        require(h.is_finite(), "the first step h", h, "finite")?;
        (self.settings.fixed_step, self.settings.first_step) = (0.0, h.abs());
        if let Some(run) = &mut self.run {
            run.record_mut().clock.proposal = h.abs();
        }
        Ok(())
    }

    /// Bounds variable steps, so that they cannot jump over a brief event. Infinity lifts the bound.
    pub fn set_max_step(&mut self, h: f64) -> Result<()> {
        require(h > 0.0, "the largest step", h, "positive")?;
        self.settings.max_step = h;
        Ok(())
    }

    /// Bounds the attempted steps of one call. The default is ten million variable steps, and no
    /// bound on fixed ones.
    pub fn set_step_limit(&mut self, attempts: u64) -> Result<()> {
        require(attempts > 0, "the step limit", 0.0, "positive")?;
        self.settings.step_limit = Some(attempts);
        Ok(())
    }

    /// Turns the checks and repairs of [`find_spectrum`](Self::find_spectrum) off or on, for a tangent that is approximate, or
    /// that differs from the field's on purpose. They are on by default.
    pub fn set_verification(&mut self, on: bool) {
        self.settings.verifies = on;
    }

    /// Sizes variable steps by the paper's rule, as the classic codes do, and not by the
    /// predictive one.
    pub fn set_paper_control(&mut self, paper: bool) {
        self.settings.paper_control = paper;
    }
}
