//! Continuous QR factorisation of X′ = A(t)X, and Lyapunov exponents.
//!
//! For an n × p matrix X, a [`Solver`] follows the orthonormal factor Q of X = QR and the logs of
//! the diagonal of R, without forming X. The methods are those of Dieci and Van Vleck,
//! *Orthonormal integrators based on Householder and Givens transformations* (arXiv math/0012007),
//! with projection and discrete QR beside them.
//!
//! ```
//! use qrflow::{Matrix, Solver};
//!
//! // The Markus-Yamabe system has exponents 1/2 and −1, though A(t) is stable at every t.
//! let system = Matrix(|t, mut a| {
//!     let (sin, cos) = t.sin_cos();
//!     a[[0, 0]] = -1.0 + 1.5 * cos * cos;
//!     a[[0, 1]] = 1.0 - 1.5 * cos * sin;
//!     a[[1, 0]] = -1.0 - 1.5 * cos * sin;
//!     a[[1, 1]] = -1.0 + 1.5 * sin * sin;
//! });
//! let mut solver = Solver::new(system, 2, 2)?;
//! solver.start(0.0, &[], Some(ndarray::Array2::eye(2).view()))?;
//! solver.advance(100.0)?;
//! let exponents = solver.exponents()?;
//! assert!((exponents[0] - 0.5).abs() < 1e-7 && (exponents[1] + 1.0).abs() < 1e-7);
//! # Ok::<(), qrflow::Error>(())
//! ```
//!
//! For the exponents of a nonlinear system in one call, see [`spectrum`].

#![deny(unsafe_code)]

mod archive;
mod checkpoint;
mod control;
mod dense;
mod drivers;
mod error;
mod events;
#[expect(unsafe_code, reason = "the C boundary")]
mod ffi;
mod frame;
mod infer;
mod integrators;
mod jobs;
mod method;
mod model;
mod numbers;
#[cfg_attr(unix, expect(unsafe_code, reason = "calls into the C library"))]
mod platform;
mod record;
mod run;
mod solver;
mod sparse;
mod task;
mod team;
mod verify;

pub use error::{Cause, CheckpointFault, Doubt, Error, Flaw, JacobianReport, Result};
pub use integrators::Interpolated;
pub use jobs::{
    Bound, BoundaryProblem, Covariant, Members, Sampling, Spectrum, bvp, ensemble, evans, finite_time,
    kaplan_yorke_dimension, positive_sum, spectrum,
};
pub use method::{Method, Pair};
pub use model::{
    BatchSystem, Cascades, Complex, ComplexMatrix, ComplexProducts, ComplexSystem, DelaySystem, Delayed, Delays,
    Diffusion, Direction, Distributed, Events, External, Field, FieldAndMatrix, FieldAndProducts, Form, Map, Matrix,
    Points, Products, Resets, Shared, SharedSystem, System, Wiener,
};
pub use ndarray;
pub use num_complex::Complex64;
pub use record::Statistics;
pub use solver::{ComplexSolver, Solver};
pub use verify::check_jacobian;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct ReadmeExamples;
