//! Checks a run before it is reported as a success.
//!
//! A one-call run is one loop: make a [`trial`] under the [`checks`], and then report it, or start again with a remedy
//! added to its [`remedies`]. A handle's run is checked over a stretch [`ahead`] of it, and a [`member`] of an ensemble when it
//! has arrived. No check changes a step of the run, and those of a run share one [`budget`].

mod ahead;
mod budget;
mod checks;
mod frozen;
mod hidden_growth;
mod jacobian;
mod member;
mod nearby;
mod noise;
mod pulses;
mod remedies;
mod screening;
mod trial;

pub use ahead::look_ahead;
pub use jacobian::check_jacobian;
pub use member::{MemberCheck, StepCheck};

use crate::error::Result;
use crate::model::Model;
use crate::record::Settings;
use crate::run::Run;
use crate::task::Task;
use remedies::Remedies;

/// A run from `y0` at t = 0, whose averages begin at the first of the `ends`.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub task: Task,
    pub y0: &'a [f64],
    pub modes: &'a [f64],
    pub ends: [f64; 2],
}

/// A run as far as it has come, and whether it has arrived and passed its checks.
pub struct Report {
    pub run: Run,
    pub outcome: Result<()>,
}

/// Fails only if there is no run to report.
pub fn run_verified(mut model: Model, settings: &Settings, request: Request) -> Result<Report> {
    let (mut remedies, before) = (Remedies::new(settings)?, model.meter.read());
    let mut report = loop {
        let trial = remedies.make_trial(model.reborrow(), request)?;
        match remedies.remedy_for(&trial) {
            Some(remedy) => remedies.add(remedy, &trial)?,
            None => break remedies.report(trial, model.reborrow())?,
        }
    };
    let statistics = &mut report.run.record_mut().statistics;
    statistics.count_verification(model.meter.read() - before - statistics.calls());
    Ok(report)
}
