//! Takes a first step in parts, where the columns change too fast for any step that moves t.
//!
//! In very unlike units, generic columns become parallel within 1/|A|, which may be far below the rounding of a start
//! that is not t = 0. They are well behaved once they have aligned, and the steps may then double each time.

use super::{Flow, LastStep, Stepping};
use crate::drivers::{Context, Driver};
use crate::error::Result;
use crate::infer::Operator;
use crate::integrators::{Verdict, with_integrator};
use crate::model::StoppedAt;
use crate::record::{Record, Span, blur, least_step};

/// Doubling takes 250 parts to cross the 76 decades of units from 1e-38 to 1e38. Parts that stop growing show a system
/// that is truly too fast for its t.
const MOST_ATTEMPTS: u32 = 1000;

impl Flow {
    /// Returns whether the step needed that, and has been taken. Otherwise the run is where it was.
    #[cold]
    pub(super) fn take_first_step_in_parts(&mut self, context: &mut Context, tend: f64) -> Result<bool> {
        let (settings, record) = (context.settings, &*context.record);
        let (t, direction) = (record.clock.t, record.clock.direction);
        // Of R, the parts give only the diagonal.
        if record.statistics.steps > 0 || settings.fixed_step > 0.0 || settings.paper_control || record.keeps_triangle()
        {
            return Ok(false);
        }
        let mut size = with_integrator!(&mut self.integrator, |integrator| {
            let mut stepping = Stepping::new(integrator, &mut self.control, context);
            stepping.prepare().map(|()| stepping.first_size())
        })?;
        if size >= least_step(t) {
            return Ok(false);
        }
        let whole = Span::between(t, if (tend - t).abs() > 2.0 * blur(t) { t + direction * blur(t) } else { tend });
        let mut copy = self.integrator.converted(self.control.task, self.method())?;
        let (integrator, control) = (copy.get_mut(), &mut self.control);
        let mut record = Record::new(control.task.p, t, context.settings, false)?;
        let tolerance = control.tolerances.for_step(control.frame_tolerance, settings.rtol, false);
        let mut operator = Operator { system: context.system.reborrow(), store: &mut control.store };
        let mut left = whole.h.abs();
        for _ in 0..MOST_ATTEMPTS {
            if !integrator.prepare(&mut operator, &mut record).at(t)? {
                break;
            }
            integrator.renew(&mut operator, &record, context.settings)?;
            size = size.min(left);
            let part = Span { t, h: direction * size, end: t };
            let Verdict::Passed { .. } = integrator.attempt(&mut operator, part, Some(&tolerance)).at(t)? else {
                size /= 4.0;
                continue;
            };
            integrator.accept(&mut record);
            (left, size) = (left - size, 2.0 * size);
            if left == 0.0 {
                integrator.catch_up(&mut record.growth)?;
                self.install(copy)?;
                let columns = context.record.growth.columns.iter_mut();
                columns.zip(&record.growth.columns).for_each(|(column, parts)| column.add(parts.log_r()));
                context.record.finish_step(whole.end);
                context.record.statistics.chart_steps += record.statistics.chart_steps.min(1);
                context.record.statistics.radau_steps += record.statistics.radau_steps.min(1);
                (context.record.clock.proposal, self.control.last_step) = (whole.h.abs(), LastStep::Crossing(whole));
                return Ok(true);
            }
        }
        Ok(false)
    }
}
