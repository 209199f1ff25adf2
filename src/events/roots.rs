//! Finds the first root of g that fires an event, along a step.
//!
//! The signs of g at the ends of a step are not enough: g may oscillate where f is constant, and an orbit may cross a
//! surface and return. So the spacing of g's samples is controlled as a step size is. The latest four resolve a gᵢ if, by their
//! second differences, it is monotone or stays clear of zero. Where g is as slow as f, that takes one sample a step.

use super::rounding::Rounding;
use super::surface::find_root;
use crate::archive::{Archive, Outcome, in_range};
use crate::error::{Cause, Error, Result};
use crate::infer::probe::{Probe, Signal};
use crate::model::{Called, Instant, Model, StoppedAt};
use crate::numbers::larger;
use crate::record::{DenseOutput, Span, blur};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled};

/// The factors on the spacing after samples that resolve g, and after those that do not. A sine is no longer resolved at a
/// fifth of its period, so six chances in a row would be needed to reach an alias. Neither is a simple fraction, since periods often are.
const LENGTHEN: f64 = 1.3093;
const SHORTEN: f64 = 0.4142;
/// The first spacing is this share of the first step, which knows nothing of g.
const FIRST_SPACING: f64 = 1e-5;
/// Of two second differences in a row, one that is this many times the other shows a corner.
const CORNER: f64 = 8.0;
/// A g that leaves its surface as t² or t³ has second differences of at most 12 times its first change.
const TANGENCY: f64 = 16.0;
/// If this many pieces in a row cover less than this share of a step, g is only noise, and the orbit lies
/// in its surface. A jump of g takes about 300 pieces to pass.
const NOISY_PIECES: u32 = 10_000;
const NOISY_SHARE: f64 = 1e-6;

/// One event function along the run.
#[derive(Clone, Copy, Default)]
pub struct Track {
    /// The way in which it must pass zero as the run goes: 1 for rising, −1 for falling, and 0 for either.
    pub direction: f64,
    /// The sign that it last had clear of its rounding, or 0 if it has not left its surface since a start or a reset.
    pub side: f64,
    /// Its rounding. Within this of zero the orbit is on the surface, and on neither side.
    pub band: f64,
    /// Its latest samples, of which the last is the newest.
    pub g: [f64; 4],
}

impl Track {
    /// Whether the event fires on the way to a point where g has this value.
    #[inline(always)]
    pub fn fires(&self, g: f64) -> bool {
        g * self.side < -self.band && self.direction * self.side <= 0.0
    }

    #[inline(always)]
    pub fn take_side(&mut self, g: f64) {
        self.side = if g.abs() > self.band { 1f64.copysign(g) } else { self.side };
    }

    #[inline(always)]
    fn with_sample(self, g: f64) -> Self {
        Self { g: [self.g[1], self.g[2], self.g[3], g], ..self }
    }

    /// Whether it stays clear of zero or is monotone, by more than it bends; or else bends only by rounding.
    #[inline(always)]
    fn is_resolved(&self, weights: Weights) -> bool {
        let g = self.g;
        let changes = [(g[1] - g[0]) * weights.changes[0], (g[2] - g[1]) * weights.changes[1], g[3] - g[2]];
        let bends = [0, 1].map(|k| (changes[k + 1] - changes[k]).abs() * weights.bends[k]);
        let bend = larger(bends[0], bends[1]);
        let keeps_sign =
            |values: &[f64]| values.iter().all(|&value| value >= bend) || values.iter().all(|&value| value <= -bend);
        // The distance to a small obstacle has a corner, whose tip may reach zero between samples that look monotone.
        let may_dip = |k: usize| {
            let is_corner = bends[k] > CORNER * bends[1 - k] && changes[2 * k].abs() < changes[1].abs();
            is_corner && g[2 * k] * g[2 * k + 1] > 0.0 && g[3 * k].abs() < bend
        };
        // A power of the time is monotone at no spacing, and the dense output is not to be trusted down to rounding.
        let departs = || g[0].abs() <= self.band && changes.iter().all(|change| TANGENCY * change * self.side > bend);
        keeps_sign(&g) || (keeps_sign(&changes) && !may_dip(0) && !may_dip(1)) || bend <= self.band || departs()
    }

    /// The band may be out of date, as on an orbit that decays.
    #[inline(always)]
    fn seems_on_surface(&self) -> bool {
        self.g[3].abs() <= self.band && self.is_moving()
    }

    /// One that sticks keeps the band with which it came to its surface.
    #[inline(always)]
    fn is_moving(&self) -> bool {
        self.g[3] != self.g[2]
    }
}

/// Scales the differences of uneven samples to those of even ones, at the newest gap.
#[derive(Clone, Copy)]
struct Weights {
    changes: [f64; 2],
    bends: [f64; 2],
}

impl Weights {
    #[inline(always)]
    fn of([first, second, gap]: [f64; 3]) -> Self {
        Self { changes: [gap / first, gap / second], bends: [2.0 * gap / (first + second), 2.0 * gap / (second + gap)] }
    }
}

/// The latest samples of all the event functions.
pub struct Samples {
    pub tracks: Vec<Track>,
    /// The times between them. They are 0 while there is only the newest.
    pub gaps: [f64; 3],
}

impl Samples {
    pub fn new(m: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { tracks: try_filled(Track { g: [f64::NAN; 4], ..Track::default() }, m)?, gaps: [0.0; 3] })
    }

    pub fn forget_earlier(&mut self) {
        self.gaps = [0.0; 3];
    }

    /// Adds the values `g`, a `gap` after the newest. Returns whether they are finite.
    #[inline(always)]
    fn push(&mut self, g: &[f64], gap: f64) -> bool {
        self.gaps = [self.gaps[1], self.gaps[2], gap];
        self.tracks.iter_mut().zip(g).fold(true, |is_finite, (track, &g)| {
            *track = track.with_sample(g);
            is_finite & g.is_finite()
        })
    }

    fn are_resolved(&self) -> bool {
        let weights = Weights::of(self.gaps);
        self.tracks.iter().all(|track| track.is_resolved(weights))
    }

    /// Whether an event would fire within this `time`, if g went on straight.
    #[inline(always)]
    pub fn are_heading_for_event(&self, time: f64) -> bool {
        let share = time / self.gaps[2];
        self.tracks
            .iter()
            .fold(false, |fires, track| fires | track.fires(track.g[3] + (track.g[3] - track.g[2]) * share))
    }

    /// The first event that fires along a path, and the place just past its root. The tracks' samples `near` and `far` are at the
    /// two `ends`, and `g` gives the values at any place. For an event that is already past its root, the place is `ends[0]`.
    /// It may be past by the share `slack` of the way.
    pub fn first_root(
        &mut self,
        probe: &mut Probe,
        g: impl for<'a> Fn(&'a mut Probe, f64) -> Called<&'a [f64]>,
        [near, far]: [usize; 2],
        (mut ends, slack): ([f64; 2], f64),
    ) -> Called<Option<(usize, f64)>> {
        let (precision, mut first) = (4.0 * f64::EPSILON * ends[1].abs(), None);
        // Only the event that a secant puts first is followed, so the calls do not grow with the number of events.
        let share =
            |track: &Track| track.g[near] * track.side / (track.g[near] - track.g[far]).abs().max(f64::MIN_POSITIVE);
        loop {
            let due =
                self.tracks.iter().enumerate().filter(|&(index, track)| {
                    track.fires(track.g[far]) && first.is_none_or(|(found, _)| found != index)
                });
            let Some((index, track)) = due.min_by(|a, b| share(a.1).total_cmp(&share(b.1))) else { return Ok(first) };
            let values = [near, far].map(|end| -track.side * track.g[end]);
            if values[0] > 0.0 {
                return Ok(Some((index, ends[0])));
            }
            let value = |place| Ok(-track.side * g(probe, place)?[index]);
            let [_, root] = find_root(value, (ends, values), precision, Some(track.band.max(-slack * values[0])))?;
            // Two that jump at one place would else take turns for ever.
            if self.tracks.len() == 1 || root == ends[1] {
                return Ok(first.or(Some((index, root))));
            }
            (first, ends[1]) = (Some((index, root)), root);
            self.tracks.iter_mut().zip(g(probe, ends[1])?).for_each(|(track, &g)| track.g[far] = g);
        }
    }
}

pub struct RootFinder {
    /// The samples up to the current point, and up to where a search has come.
    pub accepted: Samples,
    pub trial: Samples,
    /// The longest time to the next sample, or 0.
    pub spacing: f64,
    values: Buffer,
}

impl RootFinder {
    pub fn new(m: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { accepted: Samples::new(m)?, trial: Samples::new(m)?, spacing: 0.0, values: Buffer::zeroed(m)? })
    }

    /// Starts a search from the current point.
    #[inline(always)]
    pub fn begin(&mut self) {
        self.trial.tracks.iter_mut().zip(&self.accepted.tracks).for_each(|(trial, accepted)| *trial = *accepted);
        self.trial.gaps = self.accepted.gaps;
    }

    /// Moves the current point to where the search has come.
    #[inline(always)]
    pub fn accept(&mut self) {
        std::mem::swap(&mut self.accepted, &mut self.trial);
    }

    /// Whether one sample, at the `end` of a step, shows that it has no event.
    #[inline(always)]
    pub fn is_clear(&mut self, system: &mut Model, span: Span, end: &[f64]) -> Called<bool> {
        if self.spacing < span.h.abs() || self.accepted.gaps[0] == 0.0 {
            return Ok(false);
        }
        let [_, first, second] = self.accepted.gaps;
        self.trial.gaps = [first, second, span.h.abs()];
        let weights = Weights::of(self.trial.gaps);
        system.event_functions(Instant { t: span.end, y: end }, &mut self.values)?;
        for ((trial, accepted), &g) in self.trial.tracks.iter_mut().zip(&self.accepted.tracks).zip(&*self.values) {
            let mut track = accepted.with_sample(g);
            if !(g.is_finite() && track.is_resolved(weights)) || track.fires(g) || track.seems_on_surface() {
                return Ok(false);
            }
            track.take_side(g);
            *trial = track;
        }
        self.spacing = larger(self.spacing, LENGTHEN * span.h.abs());
        Ok(true)
    }

    /// The first event of a step between θ = `from` and `to`, and its θ. `dydt` is f at the start, and `point` is scratch.
    pub fn search(
        &mut self,
        (probe, rounding, point): (&mut Probe, &mut Rounding, &mut [f64]),
        (dense, dydt): (&DenseOutput, &[f64]),
        [mut from, to]: [f64; 2],
    ) -> Result<Option<(usize, f64)>> {
        let (span, size, mut pieces, mut noted) = (dense.span, dense.span.h.abs(), 0, from);
        let (least, mut has_bands) = (blur(span.end) / size + 32.0 * f64::EPSILON, false);
        if self.spacing == 0.0 {
            self.spacing = FIRST_SPACING * size;
        }
        self.begin();
        while from < to {
            // A piece adds one sample, or three where there are no earlier ones. The pieces that are left are equal.
            let (count, trial) = (if self.trial.gaps[0] > 0.0 { 1 } else { 3 }, &mut self.trial);
            let left = ((to - from) / larger(f64::from(count) * self.spacing / size, least)).ceil();
            let end = if left > 1.0 { from + (to - from) / left } else { to };
            let gap = (end - from) / f64::from(count);
            let theta = |k: u32| if k == count { end } else { from + gap * f64::from(k) };
            let mut is_finite = true;
            for k in 1..=count {
                is_finite &= trial.push(on_orbit(probe, dense, theta(k)).at(span.t)?, gap * size);
            }
            pieces += 1;
            let least_progress = NOISY_SHARE + f64::from(4 * NOISY_PIECES) * least;
            if pieces % NOISY_PIECES == 0 && from - std::mem::replace(&mut noted, from) < least_progress {
                return Err(Error::Sliding { t: span.t });
            }
            let is_first_need =
                !has_bands && (!trial.are_resolved() || trial.tracks.iter().any(|track| track.fires(track.g[3])));
            if is_first_need || trial.tracks.iter().any(Track::seems_on_surface) {
                let [first, last] = dense.ends();
                (0..point.len()).for_each(|i| point[i] = dense.at(end, i));
                let change = |i: usize| larger((last[i] - first[i]).abs(), size * dydt[i].abs());
                let bands = rounding
                    .measure(probe, Signal::Events, Instant { t: span.time_at(end), y: point }, change)
                    .at(span.t)?;
                trial
                    .tracks
                    .iter_mut()
                    .zip(bands)
                    .filter(|(track, _)| track.is_moving())
                    .for_each(|(track, &band)| track.band = band);
                has_bands = true;
            }
            // An event may come before the end of g's domain.
            if end - from > 2.0 * least && !(is_finite && trial.are_resolved()) {
                self.spacing = SHORTEN * gap * size;
                trial.tracks.iter_mut().for_each(|track| track.g[3] = track.g[3 - count as usize]);
                trial.forget_earlier();
                continue;
            }
            is_finite.then_some(()).ok_or(Error::NotFinite { t: span.t, cause: Cause::EventFunction })?;
            self.spacing = larger(self.spacing, LENGTHEN * gap * size);
            for k in 1..=count {
                let far = (3 + k - count) as usize;
                // Time does not tell one place on a surface from another.
                let is_there = |track: &Track| track.fires(track.g[far]) && track.g[far - 1].abs() <= track.band;
                if let Some(index) = trial.tracks.iter().position(is_there) {
                    return Ok(Some((index, theta(k - 1))));
                }
                let ends = [theta(k - 1), theta(k)];
                let root =
                    trial.first_root(probe, |probe, theta| on_orbit(probe, dense, theta), [far - 1, far], (ends, 0.0));
                if let Some(root) = root.at(span.t)? {
                    return Ok(Some(root));
                }
                trial.tracks.iter_mut().for_each(|track| track.take_side(track.g[far]));
            }
            from = end;
        }
        Ok(None)
    }

    /// The first event between the current point, which is at `ends[0]` on a path, and `ends[1]`. It looks only at that end.
    pub fn look_along(
        &mut self,
        probe: &mut Probe,
        g: impl for<'a> Fn(&'a mut Probe, f64) -> Called<&'a [f64]>,
        (ends, slack): ([f64; 2], f64),
    ) -> Called<Option<(usize, f64)>> {
        self.begin();
        self.trial.push(g(probe, ends[1])?, 0.0);
        self.trial.first_root(probe, g, [2, 3], (ends, slack))
    }

    /// Saves or loads the samples but for their sides.
    pub fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        let Samples { tracks, gaps } = &mut self.accepted;
        archive.sizes(&mut *gaps)?;
        in_range(gaps[0] == 0.0 || (gaps[1] > 0.0 && gaps[2] > 0.0))?;
        tracks.iter_mut().try_for_each(|track| {
            archive.sizes([&mut track.band])?;
            track.g.iter_mut().try_for_each(|g| archive.float(g))
        })
    }
}

/// g at `theta` on the orbit.
pub fn on_orbit<'a>(probe: &'a mut Probe, dense: &DenseOutput, theta: f64) -> Called<&'a [f64]> {
    probe.at(Signal::Events, dense.span.time_at(theta), |i| dense.at(theta, i))
}
