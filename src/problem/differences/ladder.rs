//! Chooses a difference increment from how the quotients disagree as it shrinks.
//!
//! Truncation error falls from rung to rung, and rounding error rises. Two rungs can also agree
//! and both be wrong: far above the scale of a term that saturates, which is then invisible, and
//! far below that of a term which cancels, and which then rounds to nothing.

/// Not a power of two, so that two rungs do not round alike.
pub const RUNG: f64 = 3.7;
/// Agreement that cannot usefully be bettered.
const AGREEMENT: f64 = 1e-9;
/// Rungs that agree less well than this are never chosen.
const ROUGH_AGREEMENT: f64 = 1e-4;
/// The fall of a truncation error, of second or fourth order.
const TRUNCATION_FALL: std::ops::Range<f64> = 7.0..250.0;
/// This many such falls in a row overrule any agreement above them.
const CONVINCING_FALLS: u32 = 3;
/// A gap this many times the best so far shows structure in f.
const STRUCTURE: f64 = 100.0;
/// A fall by this much is a term that has rounded to nothing.
const SUDDEN_FALL: f64 = 1e3;

/// How the quotients at one increment differ from those at the next below.
pub struct Rung {
    /// The factor on the usual increment.
    pub shrink: f64,
    /// The relative disagreement; infinite where the field is not finite.
    pub gap: f64,
    /// Whether that is too much to be the rounding of terms that cancel.
    pub exceeds_rounding: bool,
}

pub struct Ladder {
    /// The best rung so far; the usual increment, for want of one.
    pub shrink: f64,
    gap: f64,
    last_gap: f64,
    truncation_falls: u32,
    has_seen_structure: bool,
    /// A term has rounded to nothing, so agreement alone proves no more.
    has_lost_a_term: bool,
}

impl Ladder {
    pub fn new() -> Self {
        Self {
            shrink: 1.0,
            gap: ROUGH_AGREEMENT,
            last_gap: 0.0,
            truncation_falls: 0,
            has_seen_structure: false,
            has_lost_a_term: false,
        }
    }

    /// Takes the next rung down. Returns whether the choice has settled.
    pub fn descend(&mut self, rung: Rung) -> bool {
        let fall = if self.last_gap > AGREEMENT { self.last_gap / rung.gap } else { 1.0 };
        self.truncation_falls = if TRUNCATION_FALL.contains(&fall) { self.truncation_falls + 1 } else { 0 };
        self.has_lost_a_term |= fall > SUDDEN_FALL && !self.has_seen_structure;

        // Structure in f, or truncation error, down here shows that any agreement further up was false.
        if rung.exceeds_rounding && rung.gap > (STRUCTURE * self.gap.max(AGREEMENT)).min(ROUGH_AGREEMENT) {
            (self.gap, self.has_seen_structure, self.has_lost_a_term) = (ROUGH_AGREEMENT, true, false);
        }
        let overrules = self.truncation_falls >= CONVINCING_FALLS && rung.gap < ROUGH_AGREEMENT;
        let improves = rung.gap < self.gap && self.gap > AGREEMENT && !self.has_lost_a_term;
        if overrules || improves {
            (self.shrink, self.gap) = (rung.shrink, rung.gap);
        }
        let may_improve = rung.gap > AGREEMENT && (overrules || improves || self.truncation_falls > 0);
        self.last_gap = rung.gap;
        self.gap < ROUGH_AGREEMENT && !may_improve
    }
}
