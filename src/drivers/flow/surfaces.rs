//! Gives [`Surfaces`] access to the run, and updates the other control rules for the surfaces that it finds.

use super::LastStep;
use super::step::Stepping;
use crate::error::{Error, Result};
use crate::events::{Finding, Site, Surfaces};
use crate::infer::Operator;
use crate::integrators::Integrator;

impl<I: Integrator> Stepping<'_, '_, I> {
    /// Has the events `look` at the run. Returns whether they found a surface.
    pub fn consult(
        &mut self,
        tend: f64,
        look: impl FnOnce(&mut Surfaces, &mut Site) -> Result<Finding>,
    ) -> Result<bool> {
        let control = &mut *self.control;
        let mut site = Site {
            integrator: self.integrator,
            operator: Operator { system: self.system.reborrow(), store: &mut control.store },
            record: self.record,
            settings: self.settings,
            atol: &control.tolerances.atol,
            tolerance: control.frame_tolerance,
            peak: control.divergence.peak(),
            tend,
        };
        match look(&mut control.events, &mut site)? {
            Finding::Nothing => Ok(false),
            finding => self.follow_up(finding, tend).map(|()| true),
        }
    }

    #[cold]
    fn follow_up(&mut self, finding: Finding, tend: f64) -> Result<()> {
        let Finding::Crossed { span, orbit_size, is_smooth, accumulates } = finding else {
            if matches!(finding, Finding::MayJump) && self.control.store.expect_jumps(None) {
                self.forget();
            }
            return Ok(());
        };
        self.control.stepped.was_rough |= !is_smooth || orbit_size.is_some();
        if let Some(size) = orbit_size {
            // Later surfaces may be as near as that, however large the orbit once was.
            self.control.tolerances.orbit_size = size;
            if !is_smooth {
                self.control.store.expect_jumps(Some(size));
            }
        }
        self.control.store.observe(self.integrator.y());
        self.control.tolerances.reset(self.settings, self.integrator.y());
        self.record.clock.keep_grid(self.settings.fixed_step, tend);
        self.control.last_step = LastStep::Crossing(span);
        self.forget();
        if accumulates { Err(Error::Sliding { t: span.end }) } else { Ok(()) }
    }
}
