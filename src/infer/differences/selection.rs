//! Which of a decreasing sequence of increments is best? The largest at which neighbouring quotients agree.
//!
//! Truncation error falls from one trial to the next, and rounding error rises. Two trials can also
//! agree and both be wrong: far above the scale of a term that saturates, which is then invisible, and
//! far below that of a term which cancels, and which then rounds to nothing.

use super::Grain;

/// The ratio of neighbouring increments. It is not a power of two, so that they do not round alike.
pub const TRIAL_RATIO: f64 = 3.7;
/// Agreement that is good enough. The best that a central quotient can do is about ε^⅔ = 4e-11.
const AGREEMENT: f64 = 1e-9;
/// Trials that agree less well than this are never selected. A large phase does no better than 1e-7, and an
/// increment that straddles a kink does far worse.
const ROUGH_AGREEMENT: f64 = 1e-4;
/// The same for a noisy f, whose variables may have offsets that leave them few digits.
const NOISY_AGREEMENT: f64 = 3e-2;
/// An agreement is poor at this many times a good one.
const POOR: f64 = 100.0;
/// A truncation error falls by `TRIAL_RATIO`² = 14 or by `TRIAL_RATIO`⁴ = 187. This range holds both.
/// A larger fall means that a term has rounded to nothing.
const TRUNCATION_FALL: std::ops::Range<f64> = 7.0..1e3;
/// This many such falls in a row overrule any agreement at larger increments, where a term that saturates was invisible.
const CONVINCING_FALLS: u32 = 3;

impl Grain {
    /// The agreement of two quotients that is good enough, and the worst that can be selected.
    pub fn agreements(self) -> [f64; 2] {
        [
            AGREEMENT.max(self.error()),
            if self.error() > ROUGH_AGREEMENT.powi(2) { NOISY_AGREEMENT } else { ROUGH_AGREEMENT },
        ]
    }
}

/// How the quotient at one increment differs from that at the next smaller one.
pub struct Rung {
    /// The factor on the default increment.
    pub scale: f64,
    /// The relative disagreement, which is infinite where the field is not finite.
    pub gap: f64,
    /// Whether that is too much to be the rounding of terms that cancel.
    pub exceeds_rounding: bool,
}

/// What the trials have shown of f, beside its smooth part.
#[derive(Clone, Copy, PartialEq)]
enum Shown {
    Nothing,
    /// A term has rounded to nothing, so agreement at smaller increments proves no more.
    LostTerm,
    /// f has a kink or a steep term on the scale of a trial. A gap that then drops at once has merely left it behind.
    Structure,
}

pub struct Selection {
    agreements: [f64; 2],
    /// The selected scale. Until there is one, the default increment stands.
    pub scale: f64,
    /// Its gap, unless there is none or a later trial has refuted it.
    gap: Option<f64>,
    /// Whether the truncation errors of a smooth f have shown that scale.
    pub is_convinced: bool,
    last_gap: f64,
    /// For a noisy f, the least gap since the last refutation. It is selected even if it is not within the rough agreement.
    least_gap: Option<f64>,
    /// The number of trials in a row at which the gap fell as a truncation error does.
    falls: u32,
    shown: Shown,
}

impl Selection {
    pub fn new(grain: Grain) -> Self {
        Self {
            agreements: grain.agreements(),
            scale: 1.0,
            gap: None,
            is_convinced: false,
            last_gap: 0.0,
            least_gap: (grain.precision > 0.0).then_some(f64::MAX),
            falls: 0,
            shown: Shown::Nothing,
        }
    }

    /// Takes the next trial. Returns whether the selection has settled.
    pub fn consider(&mut self, trial: Rung) -> bool {
        self.weigh(&trial);
        let [good, rough] = self.agreements;
        let is_convincing = self.falls >= CONVINCING_FALLS;
        let is_better = |gap: f64| trial.gap < gap && gap > good && self.shown != Shown::LostTerm;
        let is_selected = trial.gap < rough && (is_convincing || self.gap.is_none_or(is_better));
        if is_selected {
            (self.scale, self.gap) = (trial.scale, Some(trial.gap));
            self.is_convinced |= is_convincing;
        }
        // The default increment of a noisy f is too wide to fall back on: that of a large phase spans many turns.
        if let Some(least) = self.least_gap.as_mut().filter(|least| self.gap.is_none() && trial.gap < **least) {
            (self.scale, *least) = (trial.scale, trial.gap);
        }
        let may_improve = trial.gap > good && (is_selected || self.falls > 0);
        self.gap.is_some() && !may_improve
    }

    /// Whether the quotients did not agree as those of a smooth f do.
    pub fn is_doubtful(&self) -> bool {
        self.shown != Shown::Nothing || self.gap.is_none_or(|gap| gap > POOR * self.agreements[0])
    }

    /// Notes what the change of the gap says about f.
    fn weigh(&mut self, trial: &Rung) {
        let [good, rough] = self.agreements;
        let fall = if self.last_gap > good { self.last_gap / trial.gap } else { 1.0 };
        self.last_gap = trial.gap;
        self.falls = if TRUNCATION_FALL.contains(&fall) { self.falls + 1 } else { 0 };
        if trial.exceeds_rounding && trial.gap > rough {
            // Any agreement at larger increments was false.
            (self.shown, self.gap) = (Shown::Structure, None);
            self.least_gap = self.least_gap.map(|_| f64::MAX);
        } else if fall > TRUNCATION_FALL.end && self.shown == Shown::Nothing {
            self.shown = Shown::LostTerm;
        }
    }
}
