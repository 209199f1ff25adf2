//! Does f, or its Jacobian, jump within this attempt at a step?
//!
//! [`suspicion`] picks the attempts to search. The [`scanner`] then follows the attempt's chord, its dense output or its
//! tangent, and what it finds counts unless rounding could have made it. Landing on a jump and crossing it are as for a
//! declared event.

mod scanner;
mod suspicion;

pub use scanner::{Discontinuity, LEAST_SHARE, Scanner, Sharpness, Source};
pub use suspicion::{FAR_OFF, LEAP, ROUGH, Suspicion};

use super::Operator;
use super::probe::{Line, Path, Signal};
use super::pulses::PulseGuard;
use crate::model::{Called, Instant, Statements};
use crate::numbers::largest;
use crate::record::{DenseOutput, Record, Settings, Span, Verdict, blur};
use qrflow_kernels::memory::OutOfMemory;

/// A jump that is too small for the tolerance still counts if it is this share of the last one. In a
/// decaying orbit the jumps shrink, but their saltation matrices do not.
const LEAST_SEQUEL: f64 = 1e-3;
/// Terms that cancel leave stairs of up to this many roundings of their size, which are no jumps.
pub const STAIRS: f64 = 1e3 * f64::EPSILON;
/// A jump of the Jacobian is looked for only to this tolerance, which finite differences can still meet.
const LEAST_MATRIX_TOLERANCE: f64 = 1e-7;
/// A thorough search cuts the step in pieces, so that its 17 points are closer than any pair's stages.
pub const THOROUGH_PIECES: u32 = 4;
/// A jump within this share of a chord's start may be one that the orbit is leaving, and only the chord meets.
const AT_START: f64 = 1e-2;
/// The chord of a good step of this share of the usual one is off the orbit by its square, which is the default tolerance.
const SHORT_CHORD: f64 = 1e-4;

/// The surface that the run is closing in on, if any.
pub type Expected = Option<(Signal, Sharpness)>;

/// The run at its current point, as a search needs it.
pub struct Scene<'a, 'b> {
    pub operator: &'a mut Operator<'b>,
    pub record: &'a Record,
    pub settings: &'a Settings,
    pub y: &'a [f64],
    pub dydt: &'a [f64],
    /// The scale of the rounding in each row of f, beyond that of its variable.
    pub size_of_terms: &'a dyn Fn(usize) -> f64,
    /// The tolerances in force: of each variable, and of Q.
    pub atol: &'a [f64],
    pub tolerance: f64,
    /// The largest size that the state has had.
    pub peak: f64,
    pub usual_step: f64,
    pub expected: Expected,
    /// The velocity of the line which is searched. The search of an attempt leaves the one on which it has found a jump.
    pub velocity: &'a mut [f64],
}

/// An attempt at a step from that point.
pub struct Attempted<'a> {
    pub span: Span,
    pub end: &'a [f64],
    /// Writes its dense output, if it has passed the error test.
    pub orbit: Option<&'a dyn Fn(&mut DenseOutput)>,
}

/// What the search of an attempt comes to.
pub enum Sighting {
    Nothing,
    Found(Signal, Discontinuity),
    /// f is not smooth here, and products must take more care before they can tell how.
    Roughness,
    /// The orbit leaves a surface, and comes back to it later in the attempt. A shorter one will tell where.
    Return(Signal),
}

pub struct Jumps {
    scanner: Scanner,
    orbit: DenseOutput,
    pub suspicion: Suspicion,
    pub guard: PulseGuard,
    is_needless: bool,
}

impl Jumps {
    /// For a system of size `n`, whose state has this many `variables`.
    pub fn new(n: usize, variables: usize) -> Result<Self, OutOfMemory> {
        let (scanner, orbit) = (Scanner::new(n)?, DenseOutput::new(variables)?);
        Ok(Self { scanner, orbit, suspicion: Suspicion::default(), guard: PulseGuard::default(), is_needless: false })
    }

    /// Begins a call, after this many `steps` of the run.
    pub fn begin(&mut self, stated: &Statements, settings: &Settings, steps: u64) {
        // The classic codes keep the paper's steps across jumps.
        self.is_needless = stated.is_smooth || settings.is_classic;
        if settings.known_pulse > 0.0 && steps == 0 {
            // The guard is a little wider, so that the first true pulse counts as briefer and takes its place.
            self.guard.width = 1.01 * settings.known_pulse;
            self.suspicion.vigilant_until[Signal::Field as usize] = Suspicion::ALWAYS;
        }
        if settings.is_wary {
            self.suspicion.vigilant_until = [Suspicion::ALWAYS; 2];
        }
    }

    /// Goes back to the routine of a smooth run after a glitch. Returns whether it has done so now.
    pub fn forget_glitch(&mut self, settings: &Settings, steps: u64) -> bool {
        let is_over = !settings.is_wary && self.guard.forget_glitch(steps);
        if is_over {
            self.suspicion = Suspicion::default();
        }
        is_over
    }

    /// For the field and for the matrix, whether to search the attempt with this verdict.
    #[inline(always)]
    pub fn suspects(&mut self, verdict: Verdict, record: &Record, expected: Expected) -> [bool; 2] {
        if self.is_needless { [false; 2] } else { self.suspicion.suspects(verdict, record, expected) }
    }

    /// The first discontinuity within `length` along the scene's line.
    pub fn search_line(&mut self, scene: &mut Scene, signal: Signal, length: f64) -> Called<Option<Discontinuity>> {
        self.search(scene, signal, length, 1, false)
    }

    /// The same in this many pieces, and along the attempt's dense output if it `is_on_orbit`.
    fn search(
        &mut self,
        scene: &mut Scene,
        signal: Signal,
        length: f64,
        pieces: u32,
        is_on_orbit: bool,
    ) -> Called<Option<Discontinuity>> {
        let Scene { y, settings, atol, size_of_terms, tolerance, usual_step: step, expected, .. } = *scene;
        let sequel = if self.suspicion.last_jump > 0.0 { LEAST_SEQUEL * self.suspicion.last_jump } else { f64::MAX };
        let stairs = STAIRS * settings.hidden_terms * scene.peak.max(largest(y));
        let floor = |i: usize| {
            if signal == Signal::Matrix {
                return Scanner::LEAST_EFFECT * tolerance.max(LEAST_MATRIX_TOLERANCE) / step;
            }
            let allowed = atol[i].max(stairs.min(settings.atol_of(i))) + settings.rtol * y[i].abs();
            let rounding = STAIRS * (y[i].abs() / step + size_of_terms(i));
            (Scanner::LEAST_EFFECT * allowed / step).min(sequel).max(rounding)
        };
        let line = Line { from: Instant { t: scene.record.clock.t, y }, velocity: scene.velocity };
        let path = if is_on_orbit { Path::Orbit(&self.orbit) } else { Path::Line(line) };
        // The noise of differences passes for a layer. A true one shows in f, or fails the steps that meet it.
        let is_noisy = signal == Signal::Matrix && scene.operator.store.offers.has_noisy_products();
        // Within a layer of a noisy f they also jump, as their increments shrink, and a crossing would skip the rest of it.
        if is_noisy && expected == Some((Signal::Field, Sharpness::Layer)) && !scene.operator.store.precision.is_plain()
        {
            return Ok(None);
        }
        let source = &mut Source { operator: scene.operator, signal, path };
        let (scanner, expected) = (&mut self.scanner, expected.map(|(_, shape)| shape));
        for piece in 0..pieces {
            let ends = [piece, piece + 1].map(|end| length * (f64::from(end) / f64::from(pieces)));
            let Some(found) = scanner.locate(source, ends, expected == Some(Sharpness::Layer), floor)? else {
                continue;
            };
            let (reach, area) = (0.25 * step.copysign(length), floor(found.row) * step / Scanner::LEAST_EFFECT);
            let is_false = (is_noisy && found.shape == Sharpness::Layer)
                || scanner.is_rounding(source, found)?
                || scanner.is_on_stairs(source, found, reach, area)?;
            if !is_false
                && (expected == Some(Sharpness::Jump) || scanner.stands_alone(source, found, length / 256.0)?)
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// Searches an `attempt` for the signals that are `suspect`.
    pub fn inspect(&mut self, scene: &mut Scene, attempt: &Attempted, mut suspect: [bool; 2]) -> Called<Sighting> {
        let mut layer = None;
        for signal in [Signal::Field, Signal::Matrix] {
            if !suspect[signal as usize] || (signal == Signal::Field && scene.y.is_empty()) {
                continue;
            }
            match self.search_attempt(scene, signal, attempt)? {
                Sighting::Nothing => {}
                Sighting::Found(_, found) if found.shape == Sharpness::Layer => {
                    if signal == Signal::Field && scene.operator.store.smears_kinks() {
                        return Ok(Sighting::Roughness);
                    }
                    // A kink of f is a jump of the Jacobian, and from close by it looks like a layer.
                    suspect[Signal::Matrix as usize] = true;
                    layer.get_or_insert(Sighting::Found(signal, found));
                }
                sighting => return Ok(sighting),
            }
        }
        Ok(layer.unwrap_or(Sighting::Nothing))
    }

    /// Searches the chord of an attempt, or its tangent where the chord is in doubt.
    fn search_attempt(&mut self, scene: &mut Scene, signal: Signal, attempt: &Attempted) -> Called<Sighting> {
        let (&Attempted { span, end, orbit }, has_state) = (attempt, !scene.y.is_empty());
        let sighting =
            |found: Option<Discontinuity>| found.map_or(Sighting::Nothing, |found| Sighting::Found(signal, found));
        scene.velocity.iter_mut().enumerate().for_each(|(i, velocity)| *velocity = (end[i] - scene.y[i]) / span.h);
        let is_thorough = scene.record.clock.retrying
            || self.suspicion.is_vigilant(signal, scene.record.statistics.steps, scene.expected);
        // The dense output of a step that has passed is as good a guide as the chord, and costs little more.
        let guide = orbit.filter(|_| is_thorough && has_state);
        guide.iter().for_each(|write| write(&mut self.orbit));
        let pieces = if is_thorough { THOROUGH_PIECES } else { 1 };
        let on_chord = self.search(scene, signal, span.h, pieces, guide.is_some())?;
        let is_short =
            span.h.abs() <= blur(span.t) + if orbit.is_some() { SHORT_CHORD * scene.usual_step } else { 0.0 };
        let is_doubtful = match on_chord {
            Some(found) => found.before.abs() < AT_START * span.h.abs() && !is_short,
            // Stages that go to and fro across a surface may end on its near side, and even pass the error test.
            None => orbit.is_none() || is_thorough,
        };
        if !(is_doubtful && has_state) {
            return Ok(sighting(on_chord));
        }
        scene.velocity.copy_from_slice(scene.dydt);
        let on_tangent = self.search_line(scene, signal, span.h)?;
        Ok(if on_chord.is_some() && on_tangent.is_none() { Sighting::Return(signal) } else { sighting(on_tangent) })
    }
}
