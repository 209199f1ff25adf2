//! Evaluates the system beside the orbit, where surfaces are sought and measured.

use crate::frame::generic_column;
use crate::infer::Operator;
use crate::model::{Called, Instant};
use crate::record::DenseOutput;
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// A vector function of (t, y) that shows a surface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Signal {
    /// f.
    #[default]
    Field,
    /// A, or the Jacobian, times a generic vector.
    Matrix,
    /// The user's g.
    Events,
}

/// The points (t + τ, y + τ · velocity).
#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub from: Instant<'a>,
    pub velocity: &'a [f64],
}

/// Points that depend on the time τ from the start of a step.
#[derive(Clone, Copy)]
pub enum Path<'a> {
    Line(Line<'a>),
    /// The orbit itself. It shows a brief contact that every line would miss.
    Orbit(&'a DenseOutput),
}

impl Path<'_> {
    pub fn time(self, tau: f64) -> f64 {
        match self {
            Self::Line(line) => line.from.t + tau,
            Self::Orbit(dense) => dense.span.t + tau,
        }
    }

    #[inline(always)]
    pub fn variable(self, tau: f64, i: usize) -> f64 {
        match self {
            Self::Line(Line { from, velocity }) => from.y[i] + tau * velocity[i],
            Self::Orbit(dense) => dense.at(tau / dense.span.h, i),
        }
    }
}

/// The memory for one evaluation at a time.
pub struct Sampler {
    point: Buffer,
    values: Buffer,
    generic: Buffer,
    scaled: Buffer,
    events: usize,
}

impl Sampler {
    pub fn new(n: usize, events: usize) -> Result<Self, OutOfMemory> {
        let mut generic = Buffer::zeroed(n)?;
        generic_column(0, &mut generic);
        let (point, scaled) = (Buffer::zeroed(n)?, Buffer::zeroed(n)?);
        Ok(Self { point, values: Buffer::zeroed(n.max(events))?, generic, scaled, events })
    }

    pub fn probe<'a, 'b>(&'a mut self, operator: &'a mut Operator<'b>) -> Probe<'a, 'b> {
        Probe { operator, sampler: self }
    }
}

/// A system with that memory.
pub struct Probe<'a, 'b> {
    pub operator: &'a mut Operator<'b>,
    pub sampler: &'a mut Sampler,
}

impl Probe<'_, '_> {
    /// The signal at time `t`, and at the state whose entries `y` gives.
    #[inline]
    pub fn at(&mut self, signal: Signal, t: f64, y: impl Fn(usize) -> f64) -> Called<&[f64]> {
        let Sampler { point, values, generic, scaled, events } = &mut *self.sampler;
        let point = &mut point[..if self.operator.store.offers.field { generic.len() } else { 0 }];
        point.iter_mut().enumerate().for_each(|(i, entry)| *entry = y(i));
        let at = Instant { t, y: point };
        let values = &mut values[..if signal == Signal::Events { *events } else { generic.len() }];
        match signal {
            Signal::Field => self.operator.field(at, values),
            Signal::Matrix => self.operator.balanced_product(at, generic, scaled, values),
            Signal::Events => self.operator.system.event_functions(at, values),
        }
        .map(|()| &*values)
    }

    /// The signal at `tau` on a line.
    pub fn along(&mut self, signal: Signal, line: Line, tau: f64) -> Called<&[f64]> {
        self.at(signal, line.from.t + tau, |i| Path::Line(line).variable(tau, i))
    }
}
