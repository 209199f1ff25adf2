//! When is a run's precision measured? At growing intervals, which rejected steps and other symptoms of noise shorten.

use crate::archive::{Archive, Outcome};
use crate::record::Statistics;

/// A run's *effort* is its steps, and this many for each rejection.
const REJECTION: u64 = 16;
/// This keeps it within the range of a checkpoint's counts.
const MOST_EFFORT: u64 = 1 << 61;
/// The effort between measurements starts at one rejection, and grows by this factor.
const GROWTH: u64 = 4;
/// A symptom brings a measurement forward if its count is a power of two, or a multiple of this.
const SYMPTOM_PERIOD: u64 = 256;
/// A run *crawls* if it has had this many rejections since the last measurement, and one in this many steps.
const CRAWL: u64 = 3;

/// What a measurement has come to. Each number is the longest period that may follow.
#[derive(Clone, Copy)]
pub enum Outlook {
    /// Measurements then take about 0.1% of the calls.
    Plain = 16_384,
    /// They then take about 2%.
    Noisy = 2048,
    /// Noise that was known has not shown.
    Fading = 256,
    Rising = REJECTION as isize,
}

#[derive(Default)]
pub struct Timetable {
    /// The effort at which the next measurement is due, and the effort from the last to then.
    due: u64,
    period: u64,
    /// The counts at the last.
    steps: u64,
    rejections: u64,
    /// The symptoms since the noise last rose.
    symptoms: u64,
}

fn effort(statistics: &Statistics) -> u64 {
    statistics.steps.saturating_add(REJECTION.saturating_mul(statistics.rejections)).min(MOST_EFFORT)
}

impl Timetable {
    /// Unless the first measurement `is_urgent`, as it is for differences, a very short run does without.
    pub fn start(&mut self, is_urgent: bool) {
        self.due = if is_urgent { 0 } else { REJECTION };
    }

    #[inline(always)]
    pub fn is_due(&self, statistics: &Statistics) -> bool {
        effort(statistics) >= self.due
    }

    /// Notes what noise that has just set in would cause: a step that fails by far, or quotients that do not agree. Until it is
    /// measured, differences may shrink onto its treads and find no slope.
    pub fn note_symptom(&mut self) {
        self.symptoms += 1;
        if self.symptoms.is_power_of_two() || self.symptoms.is_multiple_of(SYMPTOM_PERIOD) {
            self.due = 0;
        }
    }

    pub(super) fn is_crawling(&self, so_far: &Statistics) -> bool {
        let rejections = so_far.rejections.saturating_sub(self.rejections);
        rejections >= CRAWL && CRAWL * rejections > so_far.steps.saturating_sub(self.steps)
    }

    /// Notes a measurement, and sets the time of the next.
    pub(super) fn note(&mut self, so_far: &Statistics, outlook: Outlook) {
        let period = self.period.saturating_mul(GROWTH).clamp(REJECTION, outlook as u64);
        let symptoms = if matches!(outlook, Outlook::Rising) { 0 } else { self.symptoms };
        let Statistics { steps, rejections, .. } = *so_far;
        *self = Self { due: effort(so_far) + period, period, steps, rejections, symptoms };
    }

    pub(super) fn transfer(&mut self, archive: &mut dyn Archive) -> Outcome {
        archive.counts([&mut self.due, &mut self.period, &mut self.steps, &mut self.rejections, &mut self.symptoms])
    }
}
