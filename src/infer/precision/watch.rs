//! What is a run's precision now? The stated one, or else the latest measurement with what is remembered of earlier ones.

use super::gauge::Gauge;
use super::survey::{FINEST, MOST_ROUGHNESS, Pace, Surveyor};
use super::timetable::{Outlook, Timetable};
use crate::archive::{Archive, Outcome, in_range};
use crate::infer::{Differences, Operator, OperatorStore};
use crate::model::{Called, Instant, Kind};
use crate::record::{Precision, Statistics};
use qrflow_kernels::memory::OutOfMemory;

/// This share of the last noise is kept, since noise varies along an orbit.
const MEMORY: f64 = 0.8;
/// A line may also lie where there is none. So noise is forgotten only after this many such lines in a row.
const MOST_MISSES: u64 = 4;
/// Among many rows, some show no noise by chance. So each has at least this share of what the precision gives it.
const LEAST_IN_ROW: f64 = 0.25;
/// A precision that changes by this factor is *news*: it doubles the increments.
const NEWS: f64 = 8.0;
/// A stated A that is this exact is as good as differences of a clean f, and needs no allowance.
const FINEST_DERIVATIVE: f64 = 1e-10;

pub struct PrecisionWatch {
    pub surveyor: Surveyor,
    pub timetable: Timetable,
    /// The precision of a stated A, or 0.
    of_derivative: f64,
    misses: u64,
    /// The precision that is stated, or 0.
    stated: f64,
}

fn unless_plain(precision: f64) -> f64 {
    if precision > FINEST { precision } else { 0.0 }
}

impl PrecisionWatch {
    /// For a system of size `n`, whose state has this many `variables`.
    pub fn new(n: usize, variables: usize, kind: Kind) -> Result<Self, OutOfMemory> {
        let (surveyor, timetable) = (Surveyor::new(n, variables, kind)?, Timetable::default());
        Ok(Self { surveyor, timetable, of_derivative: 0.0, misses: 0, stated: 0.0 })
    }

    /// Begins at the state `y`. `is_urgent` is as for [`Timetable::start`].
    pub fn start(&mut self, y: &[f64], is_urgent: bool) {
        self.surveyor.set_anchor(y);
        self.timetable.start(is_urgent);
    }

    /// Begins a call, for which this precision is `stated`.
    pub fn begin(&mut self, stated: f64) {
        if std::mem::replace(&mut self.stated, stated) != stated {
            // What was stated is no measurement to remember.
            self.misses = MOST_MISSES;
            self.timetable.start(true);
        }
    }

    /// Brings the operator's precision up to date `at` an accepted state. Returns whether that is news.
    pub fn measure(&mut self, operator: &mut Operator, at: Instant, pace: Pace, so_far: &Statistics) -> Called<bool> {
        let (offers, before) = (operator.store.offers, operator.store.precision);
        let field = match self.stated {
            0.0 => self.find(operator, at, pace, self.timetable.is_crawling(so_far))?,
            stated => self.take_stated(operator, at, unless_plain(stated))?,
        };
        let products = if offers.has_derivative() { field.max(self.of_derivative) } else { Differences::error(field) };
        let now = Precision { field, products };
        let has_risen =
            |from: Precision, to: Precision| to.field > NEWS * from.field || to.products > NEWS * from.products;
        let is_news = has_risen(before, now) || has_risen(now, before);
        operator.store.take_precision(now, is_news);
        let outlook = match self.misses {
            _ if has_risen(before, now) => Outlook::Rising,
            _ if now.is_plain() => Outlook::Plain,
            0 => Outlook::Noisy,
            _ => Outlook::Fading,
        };
        self.timetable.note(so_far, outlook);
        self.surveyor.set_anchor(at.y);
        Ok(is_news)
    }

    /// Measures the noise of f and of a stated A. Returns the precision of f.
    fn find(&mut self, operator: &mut Operator, at: Instant, pace: Pace, is_crawling: bool) -> Called<f64> {
        let (surveyor, mut field, mut of_derivative) = (&mut self.surveyor, 0.0, 0.0);
        if operator.store.offers.field {
            field = unless_plain(surveyor.of_field(&mut operator.system, at, pace, MOST_ROUGHNESS, is_crawling)?);
            surveyor.note_sizes();
        }
        if operator.store.offers.has_derivative() {
            let (_, noise, size) = surveyor.of_derivative(operator, at, pace)?;
            of_derivative = if Gauge::is_within(noise, MOST_ROUGHNESS * size) && noise > FINEST_DERIVATIVE * size {
                noise / size
            } else {
                0.0
            };
        }
        let is_found = field > 0.0 || of_derivative > 0.0;
        let memory = if self.misses + u64::from(!is_found) < MOST_MISSES { MEMORY } else { 0.0 };
        self.misses = if is_found { 0 } else { self.misses + 1 };
        self.of_derivative = unless_plain(of_derivative.max(memory * self.of_derivative));
        let field = unless_plain(field.max(memory * operator.store.precision.field));
        for (noise, (found, terms)) in
            operator.store.noise.iter_mut().zip(surveyor.noise.iter().zip(surveyor.terms.iter()))
        {
            *noise = if field > 0.0 { found.max(memory * *noise).max(LEAST_IN_ROW * field * terms) } else { 0.0 };
        }
        Ok(field)
    }

    /// Takes the noise to be this `precision` of each row's terms.
    fn take_stated(&mut self, operator: &mut Operator, at: Instant, precision: f64) -> Called<f64> {
        if precision > 0.0 && operator.store.offers.field {
            self.surveyor.measure_terms(&mut operator.system, at)?;
        }
        (self.of_derivative, self.misses) = (precision, 0);
        let terms = self.surveyor.terms.iter();
        operator.store.noise.iter_mut().zip(terms).for_each(|(noise, terms)| *noise = precision * terms);
        Ok(precision)
    }

    /// Saves or loads its state, and what it has told the `store`.
    pub fn transfer(&mut self, archive: &mut dyn Archive, store: &mut OperatorStore) -> Outcome {
        archive.section(b"gauge  1", &mut |archive| {
            store.precision.transfer(archive)?;
            archive.sizes(store.noise.iter_mut().chain([&mut self.of_derivative, &mut self.stated]))?;
            in_range(self.of_derivative.max(self.stated) <= Precision::COARSEST)?;
            store.take_precision(store.precision, false);
            archive.counts([&mut self.misses])?;
            self.surveyor.transfer(archive)?;
            self.timetable.transfer(archive)
        })
    }
}
