//! Takes up the surfaces that nobody has declared, and that [`Jumps`] finds.

use super::{Finding, Site, Surfaces};
use crate::error::Result;
use crate::infer::jumps::{Attempted, Discontinuity, Jumps, Scene, Sighting};
use crate::infer::probe::Signal;
use crate::integrators::Integrator;
use crate::model::{Called, StoppedAt};
use crate::record::{DenseOutput, Span};

impl Surfaces {
    fn with_scene<T>(
        &mut self,
        site: &mut Site,
        look: impl FnOnce(&mut Jumps, &mut Scene, &dyn Integrator) -> Called<T>,
    ) -> Result<T> {
        let (usual_step, t, integrator) = (self.usual_step(site), site.t(), &*site.integrator);
        let mut scene = Scene {
            operator: &mut site.operator,
            record: site.record,
            settings: site.settings,
            y: integrator.y(),
            dydt: integrator.dydt(),
            size_of_terms: &|i| integrator.size_of_terms(i),
            atol: site.atol,
            tolerance: site.tolerance,
            peak: site.peak,
            usual_step,
            expected: self.approach.expected(),
            velocity: &mut self.velocity,
        };
        look(&mut self.jumps, &mut scene, integrator).at(t)
    }

    /// The first discontinuity within `length` along the line.
    pub(super) fn search(&mut self, site: &mut Site, signal: Signal, length: f64) -> Result<Option<Discontinuity>> {
        self.with_scene(site, |jumps, scene, _| jumps.search_line(scene, signal, length))
    }

    /// Searches an attempt for the signals that are `suspect`.
    pub(super) fn inspect_undeclared(
        &mut self,
        site: &mut Site,
        span: Span,
        has_passed: bool,
        suspect: [bool; 2],
    ) -> Result<Finding> {
        let sighting = self.with_scene(site, |jumps, scene, integrator| {
            let write = |dense: &mut DenseOutput| integrator.write_dense_output(span, dense);
            let attempt = Attempted { span, end: integrator.trial_y(), orbit: has_passed.then_some(&write) };
            jumps.inspect(scene, &attempt, suspect)
        })?;
        match sighting {
            Sighting::Nothing => Ok(Finding::Nothing),
            Sighting::Roughness => Ok(Finding::MayJump),
            Sighting::Found(signal, found) => self.close_in(site, signal, found, span.h, span.end),
            Sighting::Return(signal) => {
                self.set_goal(site, (signal, 0.0), span.t + 0.25 * span.h, span.end);
                Ok(Finding::Ahead)
            }
        }
    }
}
