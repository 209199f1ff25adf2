//! Selects an increment from a decreasing sequence of trials, by how well neighbouring quotients agree.
//!
//! Truncation error falls from one trial to the next, and rounding error rises. Two trials can also
//! agree and both be wrong: far above the scale of a term that saturates, which is then invisible, and
//! far below that of a term which cancels, and which then rounds to nothing.

/// The ratio of neighbouring increments. It is not a power of two, so that they do not round alike.
pub const TRIAL_RATIO: f64 = 3.7;
/// Agreement that is good enough. The best that a central quotient can do is about ε^⅔ = 4e-11. At 1e-5,
/// `a_field_may_end_just_beside_the_orbit` fails.
pub const AGREEMENT: f64 = 1e-9;
/// Trials that agree less well than this are never selected. At 1e-8,
/// `a_clock_among_the_variables_may_grow_large` fails, and at 1, `a_kink_or_a_saturation_is_seen_in_any_units`.
pub const ROUGH_AGREEMENT: f64 = 1e-4;
/// A truncation error falls by `TRIAL_RATIO`² = 14 or by `TRIAL_RATIO`⁴ = 187. This range holds both.
/// A larger fall means that a term has rounded to nothing. Without that rule,
/// `the_trace_is_right_in_random_units` fails.
const TRUNCATION_FALL: std::ops::Range<f64> = 7.0..1e3;
/// This many such falls in a row overrule any agreement at larger increments. Without that rule,
/// `a_kink_or_a_saturation_is_seen_in_any_units` fails.
const CONVINCING_FALLS: u32 = 3;

/// How the quotient at one increment differs from that at the next smaller one.
pub struct Trial {
    /// The factor on the default increment.
    pub scale: f64,
    /// The relative disagreement, which is infinite where the field is not finite.
    pub gap: f64,
    /// Whether that is too much to be the rounding of terms that cancel.
    pub exceeds_rounding: bool,
}

pub struct Selection {
    /// The scale and the gap of the best trial so far. Until there is one, the default increment stands.
    pub scale: f64,
    gap: f64,
    /// Whether the truncation errors of a smooth f have shown that scale.
    pub is_convinced: bool,
    last_gap: f64,
    truncation_falls: u32,
    has_seen_structure: bool,
    /// A term has rounded to nothing, so agreement alone proves no more.
    has_lost_a_term: bool,
}

impl Selection {
    pub fn new() -> Self {
        Self {
            scale: 1.0,
            gap: ROUGH_AGREEMENT,
            is_convinced: false,
            last_gap: 0.0,
            truncation_falls: 0,
            has_seen_structure: false,
            has_lost_a_term: false,
        }
    }

    /// Takes the next trial. Returns whether the selection has settled.
    pub fn consider(&mut self, trial: Trial) -> bool {
        let fall = if self.last_gap > AGREEMENT { self.last_gap / trial.gap } else { 1.0 };
        self.truncation_falls = if TRUNCATION_FALL.contains(&fall) { self.truncation_falls + 1 } else { 0 };
        self.has_lost_a_term |= fall > TRUNCATION_FALL.end && !self.has_seen_structure;

        // If f has structure on this scale, any agreement at larger increments was false.
        if trial.exceeds_rounding && trial.gap > ROUGH_AGREEMENT {
            (self.gap, self.has_seen_structure, self.has_lost_a_term) = (ROUGH_AGREEMENT, true, false);
        }
        let overrules = self.truncation_falls >= CONVINCING_FALLS && trial.gap < ROUGH_AGREEMENT;
        // The gap also drops at once where the increment stops straddling a kink, as that of a rate which clips a
        // negative concentration. No larger increment has been selected then.
        let is_trusted = !self.has_lost_a_term || self.gap == ROUGH_AGREEMENT;
        let improves = trial.gap < self.gap && self.gap > AGREEMENT && is_trusted;
        self.is_convinced |= overrules;
        if overrules || improves {
            (self.scale, self.gap) = (trial.scale, trial.gap);
        }
        let may_improve = trial.gap > AGREEMENT && (overrules || improves || self.truncation_falls > 0);
        self.last_gap = trial.gap;
        self.gap < ROUGH_AGREEMENT && !may_improve
    }
}
