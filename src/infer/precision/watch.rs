//! When and where is a run's precision measured?
//!
//! It is measured at growing intervals, which rejected steps and other symptoms shorten. The line leads back to the state of the last
//! measurement, so it stays where the model is defined, and is short where the run crawls.

use super::gauge::{Extent, Gauge, Ray};
use crate::archive::{Archive, Outcome};
use crate::frame::generic_column;
use crate::infer::{Differences, Operator, OperatorStore};
use crate::model::{Called, Instant, Kind, Model};
use crate::numbers::{GOLDEN_RATIO, largest};
use crate::record::{Precision, Statistics};
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// A run's *effort* is its steps, and this many for each rejection.
const REJECTION: u64 = 16;
/// The effort between measurements starts at one rejection, and grows by this factor up to the quiet or the noisy period.
/// They then take about 0.1% of a clean run's calls, and 2% of a noisy one's.
const GROWTH: u64 = 4;
const QUIET_PERIOD: u64 = 16_384;
const NOISY_PERIOD: u64 = 2048;
/// This share of the last noise is kept, since noise varies along an orbit.
const MEMORY: f64 = 0.8;
/// A line may also lie where there is none. So it is forgotten only after this many such lines, which come at the second period.
const MOST_MISSES: u64 = 4;
const DOUBTFUL_PERIOD: u64 = 256;
/// A symptom of noise brings a measurement forward if its count is a power of two, or a multiple of this.
const SYMPTOM_PERIOD: u64 = 256;
/// A precision that changes by this factor is news: it doubles the increments.
const NEWS: f64 = 8.0;
/// A finer precision than this is plain rounding.
const FINEST: f64 = 1e-13;
/// Each variable moves by at least this share of its peak, which spans a hundred stairs of the coarsest noise that is served.
const LEAST_SHARE: f64 = 1e-3;
/// A run *crawls* if it has had this many rejections, and one in this many steps. The cells of a table may be the cause, and a
/// line that moves the variables by the second share of their peaks spans enough of them.
const CRAWL: u64 = 3;
pub(super) const LONG_SHARE: f64 = 0.25;
/// The line spans the time in which the unknowns change by this many times themselves. A forcing that is smooth over so
/// short a time is no noise, however weak it is.
const TURN: f64 = 2.0;
/// Roughness above this share of a row's size is not allowed for. Differences would keep less than two digits.
pub(super) const MOST_ROUGHNESS: f64 = 1e-4;
/// Nor is it in a map above this share of the change along the line. The coarsest noise has a third of that on the shortest line.
const MOST_OF_CHANGE: f64 = 2e-2;

/// How a flow is moving. A map's lines stay at one time, and it has the default.
#[derive(Clone, Copy, Default)]
pub struct Pace {
    /// The last step, and the largest relative rate of change.
    pub step: f64,
    pub speed: f64,
    /// The time to the end of the call, with its sign. A(t) may be defined no further.
    pub remaining: f64,
}

pub struct PrecisionWatch {
    pub(super) gauge: Gauge,
    is_map: bool,
    /// The state at the last measurement, and the largest |y| and |f| that measurements have met.
    anchor: Buffer,
    pub peaks: Buffer,
    pub(super) sizes: Buffer,
    /// The noise of each row on the last line.
    found: Buffer,
    /// The line, and the vector by which A is multiplied.
    pub(super) dy: Buffer,
    pub(super) generic: Buffer,
    /// The precision of a stated A, or 0.
    pub(super) of_derivative: f64,
    /// The effort at which the next measurement is due, the effort from the last to then, and the counts at the last.
    due: u64,
    period: u64,
    steps: u64,
    rejections: u64,
    /// The lines in a row that have shown no noise, and the symptoms since the last news.
    misses: u64,
    symptoms: u64,
    /// The precision that was stated at the last measurement.
    stated: f64,
}

fn effort(statistics: &Statistics) -> u64 {
    statistics.steps.saturating_add(REJECTION.saturating_mul(statistics.rejections))
}

fn unless_plain(precision: f64) -> f64 {
    if precision > FINEST { precision } else { 0.0 }
}

impl PrecisionWatch {
    /// For a system of size `n`, whose state has this many `variables`.
    pub fn new(n: usize, variables: usize, kind: Kind) -> Result<Self, OutOfMemory> {
        let (state, mut generic) = (|| Buffer::zeroed(variables), Buffer::zeroed(n)?);
        generic_column(0, &mut generic);
        Ok(Self {
            gauge: Gauge::new(n)?,
            is_map: kind != Kind::Flow,
            anchor: state()?,
            peaks: state()?,
            sizes: state()?,
            found: state()?,
            dy: state()?,
            generic,
            of_derivative: 0.0,
            due: 0,
            period: 0,
            steps: 0,
            rejections: 0,
            misses: 0,
            symptoms: 0,
            stated: 0.0,
        })
    }

    /// Begins at the state `y`. Unless the measurement `is_urgent`, as it is for differences, a short run does without.
    pub fn start(&mut self, y: &[f64], is_urgent: bool) {
        self.set_anchor(y);
        self.due = if is_urgent { 0 } else { REJECTION };
    }

    fn set_anchor(&mut self, y: &[f64]) {
        self.anchor.copy_from_slice(y);
        self.peaks.iter_mut().zip(y).for_each(|(peak, y)| *peak = peak.max(y.abs()));
    }

    /// Begins a call, for which this precision is `stated`.
    pub fn begin(&mut self, stated: f64) {
        if std::mem::replace(&mut self.stated, stated) != stated {
            self.due = 0;
        }
    }

    /// Notes what noise that has just set in would cause: a step that fails by far, or quotients that do not agree. Until it is
    /// measured, differences may shrink onto its treads and find no slope.
    pub fn note_symptom(&mut self) {
        self.symptoms += 1;
        if self.symptoms.is_power_of_two() || self.symptoms.is_multiple_of(SYMPTOM_PERIOD) {
            self.due = 0;
        }
    }

    #[inline(always)]
    pub fn is_due(&self, statistics: &Statistics) -> bool {
        effort(statistics) >= self.due
    }

    /// Lays the line from `y`. Returns its time, and the largest share of its peak by which a variable moves.
    pub(super) fn aim(&mut self, y: &[f64], pace: Pace, leads_back: bool) -> (f64, f64) {
        // A state that has only been 0 has no size, and differences take it to be 1.
        let (least_peak, mut share) = (f64::from(largest(&self.peaks).max(largest(y)) == 0.0), 0.0f64);
        for (i, (dy, &y)) in self.dy.iter_mut().zip(y).enumerate() {
            let peak = self.peaks[i].max(y.abs()).max(least_peak);
            let least = LEAST_SHARE * peak * (1.0 + (GOLDEN_RATIO * i as f64).fract());
            // The least move leads neither through 0 nor past the peak.
            let inward = if 2.0 * y.abs() > peak { -y } else { y };
            let back = self.anchor[i] - y;
            *dy = if leads_back && back.abs() > least { back } else { least.copysign(inward) };
            share = share.max(dy.abs() / peak);
        }
        ((TURN / pace.speed).max(pace.step).min(pace.remaining.abs()).copysign(pace.remaining), share.min(1.0))
    }

    /// Brings the operator's precision up to date `at` an accepted state. Returns whether it has changed enough to be news.
    pub fn measure(&mut self, operator: &mut Operator, at: Instant, pace: Pace, so_far: &Statistics) -> Called<bool> {
        let (offers, before) = (operator.store.offers, operator.store.precision);
        let field = match self.stated {
            0.0 => self.find(operator, at, pace, so_far)?,
            stated => self.take_stated(operator, at, unless_plain(stated))?,
        };
        let products = if offers.has_derivative() { field.max(self.of_derivative) } else { Differences::error(field) };
        let now = Precision { field, products };
        let has_changed = |now: f64, before: f64| now > NEWS * before || before > NEWS * now;
        let is_news = has_changed(now.field, before.field) || has_changed(now.products, before.products);
        operator.store.take_precision(now, is_news);
        let longest = match self.misses {
            _ if now.is_plain() => QUIET_PERIOD,
            0 => NOISY_PERIOD,
            _ => DOUBTFUL_PERIOD,
        };
        self.symptoms = if is_news { 0 } else { self.symptoms };
        let has_risen = is_news && now.products > before.products;
        self.period = if has_risen { REJECTION } else { self.period.saturating_mul(GROWTH).clamp(REJECTION, longest) };
        self.due = effort(so_far).saturating_add(self.period);
        (self.steps, self.rejections) = (so_far.steps, so_far.rejections);
        self.set_anchor(at.y);
        Ok(is_news)
    }

    /// Measures the noise of f on the line, which moves the variables by this `share`. Returns its precision, or 0.
    fn find_in_field(&mut self, operator: &mut Operator, from: Instant, (dt, share): (f64, f64)) -> Called<f64> {
        // A row's size is what it would reach if the variables moved by their peaks, as far as it has been seen to.
        let size = |i: usize, on_line: Extent| self.sizes[i].max(on_line.size()).min(on_line.size() / share);
        let limit = |i: usize, on_line: Extent, _| {
            // A map's values have the offsets of its variables, and a wrap may be a tiny share of those.
            let most = if self.is_map { MOST_OF_CHANGE * on_line.width() } else { f64::MAX };
            most.min(MOST_ROUGHNESS * size(i, on_line))
        };
        let ray = Ray { from, dt, dy: &self.dy };
        let (found, on_line) = self.gauge.measure(&mut |at, f| operator.field(at, f), ray, &limit)?;
        let mut precision = 0.0f64;
        for i in 0..found.len() {
            self.found[i] = if Gauge::is_within(found[i], limit(i, on_line[i], 0.0)) { found[i] } else { 0.0 };
            precision = precision.max(self.found[i] / size(i, on_line[i]));
        }
        self.sizes.iter_mut().zip(on_line).for_each(|(size, on_line)| *size = size.max(on_line.size()));
        Ok(precision)
    }

    /// Measures the noise of f and of a stated A. Returns the precision of f.
    fn find(&mut self, operator: &mut Operator, from: Instant, pace: Pace, so_far: &Statistics) -> Called<f64> {
        let ((dt, share), mut field) = (self.aim(from.y, pace, true), 0.0);
        if operator.store.offers.field {
            field = self.find_in_field(operator, from, (dt, share))?;
            let [steps, rejections] = [(so_far.steps, self.steps), (so_far.rejections, self.rejections)]
                .map(|(now, then)| now.saturating_sub(then));
            let is_crawling = rejections >= CRAWL && CRAWL * rejections > steps && share < LONG_SHARE;
            if field == 0.0 && is_crawling {
                // The line goes on where the orbit is heading, but no more than half way to 0.
                for (dy, y) in self.dy.iter_mut().zip(from.y) {
                    let ahead = -*dy * LONG_SHARE / share;
                    *dy = if ahead * y < 0.0 { ahead.clamp(-0.5 * y.abs(), 0.5 * y.abs()) } else { ahead };
                }
                field = self.find_in_field(operator, from, (dt, LONG_SHARE))?;
            }
            operator
                .store
                .noise
                .iter_mut()
                .zip(&*self.found)
                .for_each(|(noise, found)| *noise = found.max(MEMORY * *noise));
        }
        let (ray, mut of_derivative) = (Ray { from, dt, dy: &self.dy }, 0.0);
        if operator.store.offers.has_derivative() {
            // The error test of Q has no units, so it is the largest row that counts.
            let sample = &mut |at: Instant, z: &mut [f64]| operator.vector_product(at, &self.generic, z);
            let (found, on_line) = self.gauge.measure(sample, ray, &|_, _, most| MOST_ROUGHNESS * most)?;
            let found = Some(largest(found) / Extent::largest(on_line))
                .filter(|&found| Gauge::is_within(found, MOST_ROUGHNESS));
            of_derivative = found.unwrap_or(0.0);
        }
        self.misses = if unless_plain(field.max(of_derivative)) > 0.0 { 0 } else { self.misses + 1 };
        let memory = if self.misses < MOST_MISSES { MEMORY } else { 0.0 };
        self.of_derivative = unless_plain(of_derivative.max(memory * self.of_derivative));
        let field = unless_plain(field.max(memory * operator.store.precision.field));
        if field == 0.0 {
            operator.store.noise.fill(0.0);
        }
        Ok(field)
    }

    /// Takes the noise to be this `precision` of each row's terms, which its response to the least move shows.
    fn take_stated(&mut self, operator: &mut Operator, from: Instant, precision: f64) -> Called<f64> {
        self.of_derivative = precision;
        operator.store.noise.fill(0.0);
        if precision > 0.0 && operator.store.offers.field {
            let (dt, share) = self.aim(from.y, Pace::default(), false);
            let (ray, system) = (Ray { from, dt, dy: &self.dy }, &mut operator.system);
            operator.store.noise.copy_from_slice(self.gauge.at(&mut |at, f| system.field(at, f), ray, 0.0, 0.0)?);
            let moved = self.gauge.at(&mut |at, f| system.field(at, f), ray, 1.0, 0.0)?;
            for ((noise, size), moved) in operator.store.noise.iter_mut().zip(self.sizes.iter_mut()).zip(moved) {
                // A jump on the way would pass for huge terms, so a size at most doubles.
                let terms = noise.abs() + (moved - *noise).abs() / share;
                let most = if *size > 0.0 { noise.abs().max(2.0 * *size) } else { f64::MAX };
                *size = (0.5 * *size).max(if terms.is_finite() { terms.min(most) } else { 0.0 });
                *noise = precision * *size;
            }
        }
        Ok(precision)
    }

    /// [`Gauge::measure_locally`], for f and a step of size `h` along this `velocity`. The rows have this `coarse` noise.
    pub fn measure_locally(
        &mut self,
        model: &mut Model,
        from: Instant,
        (velocity, h): (&[f64], f64),
        coarse: impl Fn(usize) -> f64,
    ) -> Called<&[f64]> {
        self.dy.iter_mut().zip(velocity).for_each(|(dy, velocity)| *dy = h * velocity);
        self.gauge.measure_locally(&mut |at, f| model.field(at, f), Ray { from, dt: h, dy: &self.dy }, coarse)
    }

    /// Saves or loads its state, and what it has told the `store`.
    pub fn transfer(&mut self, archive: &mut dyn Archive, store: &mut OperatorStore) -> Outcome {
        archive.section(b"gauge  1", &mut |archive| {
            store.precision.transfer(archive)?;
            archive.sizes(store.noise.iter_mut())?;
            store.take_precision(store.precision, false);
            archive.reals(self.anchor.iter_mut())?;
            archive.sizes(self.peaks.iter_mut().chain(self.sizes.iter_mut()))?;
            archive.sizes([&mut self.of_derivative, &mut self.stated])?;
            archive.counts([
                &mut self.due,
                &mut self.period,
                &mut self.steps,
                &mut self.rejections,
                &mut self.misses,
                &mut self.symptoms,
            ])
        })
    }
}
