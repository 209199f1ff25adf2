//! What a run is to follow, and by which method.

use crate::method::{Method, Pair};
use crate::model::{Capabilities, Kind};
use crate::record::Settings;

/// What the run's flow or map stands for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Itself,
    Complex,
    Noise,
    /// A delay equation in this many variables.
    Delays(usize),
}

/// It is fixed at the start, but for added columns and for a job that comes to need the factors.
#[derive(Clone, Copy, Debug)]
pub struct Task {
    pub n: usize,
    pub p: usize,
    pub offers: Capabilities,
    pub kind: Kind,
    /// The number of declared events.
    pub events: usize,
    /// The number of modes, which `n` does not count.
    pub modes: usize,
    /// With 2, each column is followed by a twin, which `p` counts: i times itself, or with noise its copy for the half steps.
    pub parts: usize,
    pub origin: Origin,
    pub method: Method,
    pub pair: Pair,
    /// What was in use when a checkpoint was written.
    pub resumes: Option<(Method, Pair)>,
    /// Whether each step must give all of its factor R, as for tracking R or for a job.
    pub needs_factors: bool,
}

impl Task {
    /// The tolerance of Q and log R, as far as the model's products allow it.
    pub fn frame_tolerance(self, settings: &Settings) -> f64 {
        settings.asked_frame_tolerance().max(self.offers.least_tolerance())
    }

    /// The same system with `p` columns, by discrete QR with this `pair`, for a check beside the run.
    pub fn beside(self, p: usize, pair: Pair) -> Self {
        Self {
            p,
            parts: 1,
            origin: Origin::Itself,
            method: Method::Discrete,
            pair,
            resumes: None,
            needs_factors: false,
            ..self
        }
    }
}
