//! Looks for a map whose orbit rounding has put on a repelling fixed point, where it then stays.

use super::checks::Objection;
use crate::error::{Doubt, Result};
use crate::model::{Instant, Kind, Model, StoppedAt};
use crate::record::Settings;
use crate::run::Run;
use qrflow_kernels::memory::Buffer;

/// A run whose mean rate differs from that of its fixed point by this share has been elsewhere.
const OTHER_RATE: f64 = 0.1;

/// Whether the orbit has landed exactly on a fixed point of its last step, at `t`, from another start.
pub fn has_collapsed(model: &mut Model, t: f64, [start, end]: [&[f64]; 2]) -> Result<bool> {
    let mut next = Buffer::zeroed(end.len())?;
    model.field(Instant { t, y: end }, &mut next).at(t)?;
    Ok(*next == *end && start != end)
}

/// For a run from `y0` that has ended.
pub fn after_run(run: &mut Run, model: &mut Model, settings: &Settings, y0: &[f64]) -> Result<Option<Objection>> {
    let (Kind::Map(dt), clock, first) = (run.task().kind, run.record().clock, run.record().growth.columns[0]) else {
        return Ok(None);
    };
    let is_frozen = !y0.is_empty()
        && has_collapsed(model, clock.map_time(dt, 1), [y0, run.state()])?
        // With noise, a single step may stretch at a point that attracts.
        && first.average(first.origin, clock.t) > Some(0.0)
        && run.rates(model.reborrow(), settings)?[0] > 0.0;
    Ok(is_frozen.then_some(Objection { t: clock.t, doubt: Doubt::Frozen }))
}

/// For a run whose start is not known, and a copy that has gone `ahead` of it.
pub fn after_look_ahead(run: &Run, ahead: &Run) -> Option<Objection> {
    let (column, t) = (&run.record().growth.columns[0], run.t());
    let rate = ahead.record().growth.columns[0].average(column.mark(t), ahead.t()).unwrap_or(0.0);
    let has_moved = column.average(column.past, t).is_some_and(|mean| (mean - rate).abs() > OTHER_RATE * rate);
    let is_frozen = !run.state().is_empty() && run.state() == ahead.state() && rate > 0.0 && has_moved;
    is_frozen.then_some(Objection { t, doubt: Doubt::Frozen })
}
