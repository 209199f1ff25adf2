//! What the error test cannot see, and what a run does about it.

mod chatter;
pub mod edges;
mod escape;
pub mod noise;
mod pulses;
mod small;

use crate::archive::{Archive, Outcome};
use qrflow_kernels::memory::OutOfMemory;

pub struct Watch {
    pub edges: edges::Edges,
    pub escape: escape::Escape,
    pub noise: noise::Noise,
    pub small: small::SmallVariables,
}

impl Watch {
    /// For a system of size `n`, whose state has `states` entries.
    pub fn new(n: usize, states: usize) -> Result<Self, OutOfMemory> {
        Ok(Self {
            edges: edges::Edges::new(n, states)?,
            escape: escape::Escape::default(),
            noise: noise::Noise::default(),
            small: small::SmallVariables::new(states)?,
        })
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive, states: usize) -> Outcome {
        self.edges.transfer(archive)?;
        self.escape.transfer(archive)?;
        self.noise.transfer(archive)?;
        self.small.transfer(archive, states)
    }
}
