//! The integrators that a flow can have. They are an enum so that the step is compiled for each.

use crate::error::Result;
use crate::frame::Fill;
use crate::integrators::Integrator;
use crate::integrators::explicit::{Explicit, Plan};
use crate::integrators::radau::Radau;
use crate::integrators::sparse_radau::SparseRadau;
use crate::method::{Method, Pair};
use crate::task::Task;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::simd::{Isa, Portable};

#[expect(clippy::large_enum_variant, reason = "a run has only one")]
pub enum AnyIntegrator {
    Explicit(Explicit),
    Radau(Radau),
    SparseRadau(SparseRadau),
}

/// Evaluates `$body` with `$integrator` bound to the integrator as its own type.
macro_rules! with_integrator {
    ($any:expr, |$integrator:ident| $body:expr) => {
        match $any {
            $crate::integrators::AnyIntegrator::Explicit($integrator) => $body,
            $crate::integrators::AnyIntegrator::Radau($integrator) => $body,
            $crate::integrators::AnyIntegrator::SparseRadau($integrator) => $body,
        }
    };
}
pub(crate) use with_integrator;

impl AnyIntegrator {
    /// Makes an integrator for `task` with this method and pair. Its state and columns are yet to be set.
    pub fn new(task: Task, (method, pair): (Method, Pair)) -> Result<Self> {
        Ok(match pair {
            Pair::Radau => Self::Radau(Radau::new(task)?),
            Pair::SparseRadau => Self::SparseRadau(SparseRadau::new(task)?),
            Pair::Auto | Pair::Rk38 | Pair::Dp5 | Pair::Rkf45 | Pair::Dop853 => {
                Self::Explicit(Explicit::new(Plan::new(Task { method, pair, ..task }))?)
            }
        })
    }

    pub fn get(&self) -> &dyn Integrator {
        with_integrator!(self, |integrator| integrator)
    }

    pub fn get_mut(&mut self) -> &mut dyn Integrator {
        with_integrator!(self, |integrator| integrator)
    }

    /// The shape of its products, and the instruction set for them.
    pub fn products(&self, n: usize) -> (Frame, Isa) {
        match self {
            Self::Explicit(explicit) => (explicit.plan().layout().frame, explicit.plan().isa),
            Self::Radau(_) => (Frame { n, p: n, ld: n }, Isa::Portable(Portable)),
            Self::SparseRadau(radau) => radau.products(),
        }
    }

    /// The same run with the columns of `task`.
    pub fn widened(&self, task: Task, fill: Fill) -> Result<Self> {
        let super::Properties { method, pair, .. } = self.get().properties();
        Ok(match self {
            Self::Explicit(explicit) => {
                Self::Explicit(explicit.widened(Plan::new(Task { method, pair, ..task }), fill)?)
            }
            Self::Radau(radau) => Self::Radau(radau.widened(task, fill)?),
            Self::SparseRadau(radau) => Self::SparseRadau(radau.widened(task, fill)?),
        })
    }

    /// The same point in another integrator.
    pub fn converted(&self, task: Task, method: (Method, Pair)) -> Result<Self> {
        let (mut other, own) = (Self::new(task, method)?, self.get());
        other.get_mut().y_mut().copy_from_slice(own.y());
        own.read_q(&mut |columns| {
            other.get_mut().write_q(false, &mut |_, frame, q| {
                let pairs = q.chunks_exact_mut(frame.ld).zip(columns.q.chunks_exact(columns.frame.ld));
                pairs.for_each(|(to, from)| to[..frame.n].copy_from_slice(&from[..frame.n]));
                Ok(())
            })
        })?;
        Ok(other)
    }
}
