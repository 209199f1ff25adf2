//! A solver of a stochastic equation.

use super::Solver;
use crate::error::{Error, Result, require};
use crate::model::{Capabilities, Kind, NoiseScheme, Obstacle, Scheme, System, Wiener};
use crate::run::Run;
use crate::task::Origin;
use qrflow_kernels::memory::{Buffer, try_box};

/// At order 1 the bias of a step is this many times its gap from the half step, and at order 2 less.
const BIAS_IN_GAPS: f64 = 2.0;

/// The bias of the step in the exponent of the run's column `j`.
pub(super) fn bias(run: &Run, j: usize) -> f64 {
    let exponent = |j: usize| {
        run.record().growth.columns.get(j).and_then(|column| column.average(column.origin, run.t())).unwrap_or(0.0)
    };
    if run.task().origin == Origin::Noise && exponent(j) != exponent(j + 1) {
        BIAS_IN_GAPS * (exponent(j) - exponent(j + 1)).abs()
    } else {
        0.0
    }
}

impl<S: System> Solver<S> {
    /// Makes the system dy = f dt + G dW, with G from [`System::diffusion`]. `None` takes the noise away.
    ///
    /// Time stays on a grid of steps, as for a map. The standard errors include the bias of the step, from half steps on the same
    /// path. An event may have a reset, if the drift and not the noise takes the orbit across its surface.
    ///
    /// ```
    /// use qrflow::{Diffusion, Field, Solver, Wiener};
    ///
    /// // By Itô, dx = x dt + 2x dW has the exponent 1 − 2²/2.
    /// let mut solver = Solver::new(Diffusion(Field(|_, x, f| f[0] = x[0]), |_, x, mut g| g[[0, 0]] = 2.0 * x[0]), 1, 1)?;
    /// solver.set_noise(Some(Wiener { count: 1, is_stratonovich: false, seed: 1, dt: 0.01 }))?;
    /// solver.find_spectrum(&[1.0], 0.0, 1000.0)?;
    /// assert!((solver.exponents()?[0] + 1.0).abs() < 4.0 * solver.standard_errors()?[0]);
    /// # Ok::<(), qrflow::Error>(())
    /// ```
    pub fn set_noise(&mut self, wiener: Option<Wiener>) -> Result<()> {
        if !matches!(self.origin(), Origin::Itself | Origin::Noise) {
            return Err(Error::Misuse("noise cannot be added to a delay equation or a complex linear system"));
        }
        if let Some(Wiener { count, dt, .. }) = wiener {
            require(count > 0, "the number of Wiener processes", 0.0, "positive")?;
            require(dt.is_finite() && dt > 0.0, "the step dt", dt, "finite and positive")?;
            (self.stated.sparsity, self.settings.state_atol) = (None, Buffer::default());
        }
        self.system.given.scheme =
            wiener.map_or(Ok(Scheme::None), |wiener| try_box(NoiseScheme::new(wiener)).map(Scheme::Noise))?;
        Ok(())
    }

    pub(super) fn check_noise(&self) -> Result<()> {
        let own = self.system.own();
        let is_plain = Capabilities::of(own).field
            && Kind::of(own) == Kind::Flow
            && (own.events().is_empty() || own.has_reset())
            && self.modes() == 0
            && !(0..own.events().len()).any(|event| own.cascades(event));
        if self.origin() != Origin::Noise || is_plain {
            Ok(())
        } else {
            Err(Error::Misuse(
                "noise needs a field with no modes as its drift, and any events must have a reset and not cascade",
            ))
        }
    }

    /// The state of a run from the caller's `y`.
    pub(super) fn state_of_run(&self, y: &[f64]) -> Result<Buffer> {
        let mut state = Buffer::zeroed(if self.origin() == Origin::Noise { 2 * y.len() } else { y.len() })?;
        state.iter_mut().zip(y.iter().cycle()).for_each(|(to, from)| *to = *from);
        Ok(state)
    }

    /// An `outcome`, with a stop by the scheme itself as the failure that it stands for.
    pub(super) fn with_obstacle(&mut self, outcome: Result<()>) -> Result<()> {
        let Scheme::Noise(scheme) = &mut self.system.given.scheme else { return outcome };
        match (outcome, scheme.obstacle.take()) {
            (Err(Error::Stopped { t }), Some(Obstacle::NoisyCrossing)) => Err(Error::NoisyCrossing { t }),
            (Err(Error::Stopped { t }), Some(Obstacle::Accumulation)) => Err(Error::Sliding { t }),
            (Err(Error::Stopped { t }), Some(Obstacle::Jump)) => Err(Error::NoisyJump { t }),
            (outcome, _) => outcome,
        }
    }
}
