//! The calls that check a run.

use super::{ONLY_LINEAR, Solver};
use crate::error::{JacobianReport, Result};
use crate::model::System;
use crate::task::Origin;
use crate::verify::{self, Report, Request};

impl<S: System> Solver<S> {
    /// Compares the tangent flow over a stretch ahead with orbits that start nearby, and returns their relative
    /// difference. The solver is left as it was, but for its counts of calls.
    ///
    /// If the exponents would be off, the result is [`Error::BadJacobian`](crate::Error::BadJacobian) or
    /// [`Error::Unverified`](crate::Error::Unverified). A linear system has no orbits, and is only searched for pulses
    /// and for modes that its columns lack.
    pub fn verify(&mut self) -> Result<f64> {
        let mut discrepancy = 0.0;
        self.verify_into(&mut discrepancy).map(|()| discrepancy)
    }

    /// The same, with the `discrepancy` also after a failure of the verification.
    pub(crate) fn verify_into(&mut self, discrepancy: &mut f64) -> Result<()> {
        let (run, model, settings) = self.live()?;
        let outcome = verify::look_ahead(run, model, settings, discrepancy);
        self.with_obstacle(outcome).map_err(|error| self.in_terms_of_delays(error, *discrepancy))
    }

    /// [`check_jacobian`](crate::check_jacobian), which leaves the modes in `y` as they are.
    pub(crate) fn check_jacobian(&mut self, t: f64, y: &[f64]) -> Result<JacobianReport> {
        self.refuse_scheme()?;
        if self.parts() == 2 {
            return Err(ONLY_LINEAR);
        }
        self.system.prepare(self.n, self.p)?;
        let (y, modes) = y.split_at(y.len() - self.modes());
        self.system.modes().copy_from_slice(modes);
        verify::check_jacobian(&mut self.system, t, y)
    }

    /// Replaces its run by a verified one from `y0` at t = 0, whose averages begin at the first of the `ends`.
    pub(crate) fn run_verified(&mut self, y0: &[f64], ends: [f64; 2]) -> Result<()> {
        self.check_start(0.0, y0, None)?;
        if let Origin::Delays(_) = self.origin() {
            // Its mesh mends what it can as it goes, so there is no cause to start again.
            self.start_from_history(0.0).and_then(|()| self.advance(ends[0])).and_then(|()| self.reset_averages())?;
            self.advance(self.time()? + (ends[1] - ends[0]))?;
            return if self.settings.verifies { self.verify().map(drop) } else { Ok(()) };
        }
        self.system.prepare(self.n, self.p)?;
        let (y0, modes) = y0.split_at(y0.len() - self.modes());
        let y0 = &self.state_of_run(y0)?;
        let request = Request { task: self.task(), y0, modes, ends };
        let model = self.system.model(&self.stated, &self.meter);
        let Report { run, outcome } = verify::run_verified(model, &self.settings, request)?;
        if !outcome.as_ref().is_err_and(|error| error.is_refusal()) {
            self.adopt(run);
        }
        self.with_obstacle(outcome)
    }
}
