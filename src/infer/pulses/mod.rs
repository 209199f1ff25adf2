//! Has f a pulse that steps could miss?
//!
//! No error test sees a pulse that falls between two stages. A [`scan`] finds one by sampling f, and once the steps have met
//! one, a [`guard`] keeps them short enough to meet the next.

mod batch;
mod guard;
mod scan;

pub use batch::BatchScan;
pub use guard::{Jump, PulseGuard, are_alike};
pub use scan::{Chord, Pulse, Room, Scan, StepScanner, Threshold};
