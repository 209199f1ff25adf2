//! Gives the checks the model's precision, and objects to a model whose values cannot be repeated.

use super::checks::Subject;
use crate::error::{Flaw, Result};
use crate::infer::{Operator, OperatorStore, Pace, PrecisionWatch};
use crate::model::{Capabilities, Instant, Kind, StoppedAt};
use crate::record::Precision;
use crate::run::Run;

pub struct NoiseCheck {
    pub precision: Precision,
    pub flaw: Option<Flaw>,
    /// They measure f alone, for a run that has no need to.
    pub watch: PrecisionWatch,
    store: OperatorStore,
}

/// The run's state, at the last time at which it has called its model. A map may be defined at no later one.
fn last_point(run: &Run) -> Instant<'_> {
    let clock = &run.record().clock;
    let t = match run.task().kind {
        Kind::Map(dt) if run.steps() > 0 => clock.map_time(dt, 1),
        _ => clock.t,
    };
    Instant { t, y: run.state() }
}

impl NoiseCheck {
    /// For a run with a field.
    pub fn new(run: &Run) -> Result<Self> {
        let (n, offers) = (run.task().n, Capabilities { field: true, ..Capabilities::default() });
        let mut watch = PrecisionWatch::new(n, n, run.task().kind)?;
        watch.start(run.state(), true);
        Ok(Self { precision: Precision::default(), flaw: None, watch, store: OperatorStore::for_vectors(offers, n)? })
    }

    /// Takes the run's precision, or else measures it.
    pub fn follow(&mut self, Subject { run, model, .. }: &mut Subject) -> Result<()> {
        self.watch.begin(model.stated.precision);
        let operator = &mut Operator { system: model.reborrow(), store: &mut self.store };
        if let Some(precision) = run.precision() {
            self.precision = precision;
            operator.store.noise.copy_from_slice(run.noise());
        } else if self.watch.timetable.is_due(&run.record().statistics) {
            self.watch.measure(operator, last_point(run), Pace::default(), &run.record().statistics).at(run.t())?;
            let field = operator.store.precision.field;
            self.precision = if run.task().offers.has_derivative() {
                Precision { field, products: field }
            } else {
                operator.store.precision
            };
        }
        Ok(())
    }

    /// Whether the model's values cannot be repeated.
    pub fn finds_flaw(&mut self, Subject { run, model, settings }: &mut Subject) -> Result<bool> {
        let operator = &mut Operator { system: model.reborrow(), store: &mut self.store };
        // With a stated A, a map or a fixed step may draw random numbers on purpose.
        if !run.task().offers.has_derivative() || (run.task().kind == Kind::Flow && settings.fixed_step == 0.0) {
            self.flaw = self.watch.surveyor.find_unrepeatable(operator, last_point(run)).at(run.t())?;
        }
        Ok(self.flaw.is_some())
    }
}
