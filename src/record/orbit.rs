//! Points along a periodic orbit. One point cannot stand for a very unstable orbit, whose errors would grow round it.

use qrflow_kernels::memory::{Buffer, OutOfMemory};

pub struct PeriodicOrbit {
    pub start: f64,
    pub period: f64,
    /// In ascending order, from `start` on and within one period of it.
    pub times: Buffer,
    /// For each time, the state and then the modes.
    pub points: Buffer,
}

impl PeriodicOrbit {
    pub fn count(&self) -> usize {
        self.times.len()
    }

    /// Point `k`. After the last come the first ones again.
    pub fn point(&self, k: usize) -> &[f64] {
        let width = self.points.len() / self.count();
        &self.points[k % self.count() * width..][..width]
    }

    pub fn point_mut(&mut self, k: usize) -> &mut [f64] {
        let (width, k) = (self.points.len() / self.count(), k % self.count());
        &mut self.points[k * width..][..width]
    }

    /// Its time, which goes on into the next period.
    pub fn time(&self, k: usize) -> f64 {
        self.times[k % self.count()] + self.period * (k / self.count()) as f64
    }

    pub fn duplicate(&self) -> Result<Self, OutOfMemory> {
        Ok(Self { times: Buffer::copy_of(&self.times)?, points: Buffer::copy_of(&self.points)?, ..*self })
    }
}
