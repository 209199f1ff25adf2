//! What the user may choose, and the ranges allowed.

use crate::archive::{Archive, Outcome, in_range};
use crate::error::{Result, require};
use crate::method::{Method, Pair};
use crate::numbers::larger;
use qrflow_kernels::memory::Buffer;

/// This is 45 ε. At a tighter tolerance, the rounding errors of a step would fail the error test by themselves.
pub const LEAST_TOLERANCE: f64 = 1e-14;
/// Attempts in one call with variable steps, unless the user sets a limit. It is part of the interface.
const DEFAULT_STEP_LIMIT: u64 = 10_000_000;
/// This keeps a scaled error finite where a component and its atol are both zero. An error that is ε
/// times as large is still a normal number.
pub const LEAST_ATOL: f64 = 1e-290;

/// The relative error allowed in a small variable of one sign. It is well above rtol, so that variables of
/// ordinary size are left alone, but it keeps four digits. The manual promises both numbers.
#[inline]
pub fn relative_floor(rtol: f64) -> f64 {
    if rtol > 0.0 { crate::numbers::smaller(100.0 * rtol, 1e-4) } else { f64::MAX }
}

pub struct Settings {
    pub method: Method,
    pub pair: Pair,
    pub rtol: f64,
    pub atol: f64,
    /// One for each component of the state, or empty. Padded with ones for any register width.
    pub state_atol: Buffer,
    /// The size of fixed steps, or 0 for variable ones.
    pub fixed_step: f64,
    /// The size of the first step, or 0 to have it chosen.
    pub first_step: f64,
    pub max_step: f64,
    pub step_limit: Option<u64>,
    pub tracks_r: bool,
    /// The paper's first step and step-size rule, as the classic codes have them.
    pub paper_control: bool,
    /// The classic codes keep the paper's steps across jumps, and no history for standard errors.
    pub is_classic: bool,
    /// A factor on the increments of differences. Only a job changes it, on its own copy.
    pub increment_factor: f64,
    /// Whether `find_spectrum` verifies its run.
    pub verifies: bool,
    /// After a run that failed its verification: every step is searched for jumps, and no quotient straddles one.
    pub is_wary: bool,
    /// The width of a pulse that an earlier run has met, or 0. The steps guard against it from the start.
    pub known_pulse: f64,
    /// The precision that another run has found, or 0. The job that gives it also fits the state's atol to it.
    pub known_precision: f64,
    /// The tolerance of Q, for a job that wants only the state to be more exact.
    pub own_frame_tolerance: Option<f64>,
    /// Terms that cancel in f may be this many times the state's largest size. Only a change of units raises it.
    pub hidden_terms: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            pair: Pair::Auto,
            rtol: 1e-8,
            atol: 1e-8,
            state_atol: Buffer::default(),
            fixed_step: 0.0,
            first_step: 0.0,
            max_step: f64::INFINITY,
            step_limit: None,
            tracks_r: false,
            paper_control: false,
            is_classic: false,
            increment_factor: 1.0,
            verifies: true,
            is_wary: false,
            known_pulse: 0.0,
            known_precision: 0.0,
            own_frame_tolerance: None,
            hidden_terms: 1.0,
        }
    }
}

pub fn check_tolerances(rtol: f64, atol: f64) -> Result<()> {
    let is_rtol_valid = rtol == 0.0 || (LEAST_TOLERANCE..=1.0).contains(&rtol);
    require(is_rtol_valid, "the tolerance rtol", rtol, "from 1e-14 to 1, or 0")?;
    check_atol(atol)?;
    let is_atol_valid = rtol > 0.0 || (LEAST_TOLERANCE..=1.0).contains(&atol);
    require(is_atol_valid, "the tolerance atol", atol, "from 1e-14 to 1 when rtol is 0")
}

pub fn check_atol(atol: f64) -> Result<()> {
    require(atol.is_finite() && atol >= 0.0, "the tolerance atol", atol, "finite and not negative")
}

impl Settings {
    /// The tolerance that is asked for Q and log R. They have no units, so the state's atol must not loosen it.
    pub fn asked_frame_tolerance(&self) -> f64 {
        self.own_frame_tolerance.unwrap_or(if self.rtol > 0.0 { self.rtol } else { self.atol })
    }

    /// The atol of variable `i`.
    #[inline]
    pub fn atol_of(&self, i: usize) -> f64 {
        self.state_atol.get(i).copied().unwrap_or(larger(self.atol, LEAST_ATOL))
    }

    pub fn attempts_per_call(&self) -> u64 {
        self.step_limit.unwrap_or(if self.fixed_step == 0.0 { DEFAULT_STEP_LIMIT } else { u64::MAX })
    }

    /// A buffer for `state_atol` with these values.
    pub fn padded_atol(values: impl ExactSizeIterator<Item = f64>) -> Result<Buffer> {
        let mut padded = Buffer::zeroed(values.len().next_multiple_of(qrflow_kernels::simd::MAX_LANES))?;
        padded.fill(1.0);
        for (padded, atol) in padded.iter_mut().zip(values) {
            check_atol(atol)?;
            *padded = atol.max(LEAST_ATOL);
        }
        Ok(padded)
    }

    /// For a system of size `n`. The method and the flags are in the file's header.
    pub fn transfer(&mut self, archive: &mut dyn Archive, n: usize) -> Outcome {
        archive.sizes([&mut self.rtol, &mut self.atol, &mut self.fixed_step, &mut self.first_step])?;
        archive.float(&mut self.max_step)?;
        archive.reals(self.state_atol.iter_mut().take(n))?;
        in_range(check_tolerances(self.rtol, self.atol).is_ok() && self.max_step > 0.0)?;
        in_range(self.state_atol.iter().all(|&atol| atol > 0.0))
    }

    pub fn duplicate(&self) -> Result<Self> {
        Ok(Self { state_atol: Buffer::copy_of(&self.state_atol)?, ..*self })
    }
}
