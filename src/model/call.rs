//! Where a model is called, and what comes of it.

use crate::error::{Error, Result};

/// Where a system is evaluated. `y` is empty for a linear one.
#[derive(Clone, Copy)]
pub struct Instant<'a> {
    pub t: f64,
    pub y: &'a [f64],
}

/// A callback asked to stop.
#[derive(Clone, Copy, Debug)]
pub struct Stop;

/// The outcome of work that only a callback can end.
pub type Called<T = ()> = Result<T, Stop>;

pub trait StoppedAt<T> {
    /// Makes a stop the error of a run that has come to the time `t`.
    fn at(self, t: f64) -> Result<T>;
}

impl<T> StoppedAt<T> for Called<T> {
    #[inline(always)]
    fn at(self, t: f64) -> Result<T> {
        self.map_err(|Stop| Error::Stopped { t })
    }
}
