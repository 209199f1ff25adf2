//! The growth log Rⱼⱼ of each column, whose averages over time are the exponents. The sums are
//! compensated, so that a hundred million steps lose no digits.

use super::{History, Noise};
use crate::archive::{Archive, Outcome, in_range};
use qrflow_kernels::memory::{OutOfMemory, try_filled, try_with_capacity};

/// A column's growth at some time, from which an average is taken.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mark {
    pub t: f64,
    pub growth: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ColumnGrowth {
    /// log Rⱼⱼ of the starting matrix, which is no part of any exponent.
    pub start: f64,
    /// The growth since is `sum + compensation + ln(product)`.
    pub sum: f64,
    pub compensation: f64,
    /// Factors of discrete QR that wait to share one logarithm.
    pub product: f64,
    /// The growth of columns that wait to be factored. It counts in results, but the sums do not take it.
    pub provisional: f64,
    /// The column has been converging since this mark, when it joined the run or the run last reversed.
    pub past: Mark,
    /// The exponent is averaged from `origin`, and the finite-time exponent from `window`.
    pub origin: Mark,
    pub window: Mark,
    /// When a map last annihilated it, or −∞. The sums then leave that step out.
    pub lost_at: f64,
}

impl ColumnGrowth {
    /// Knuth's two-sum: the rounding error of each addition is kept.
    #[inline]
    pub fn add(&mut self, increment: f64) {
        let sum = self.sum + increment;
        let taken = sum - self.sum;
        self.compensation += (self.sum - (sum - taken)) + (increment - taken);
        self.sum = sum;
    }

    pub fn mark(&self, t: f64) -> Mark {
        let pending = if self.product == 1.0 { 0.0 } else { self.product.ln() };
        Mark { t, growth: self.sum + (self.compensation + pending + self.provisional) }
    }

    pub fn log_r(&self) -> f64 {
        if self.lost_at.is_finite() { f64::NEG_INFINITY } else { self.start + self.mark(0.0).growth }
    }

    /// Whether its exponent is −∞.
    #[inline]
    pub fn is_lost(&self) -> bool {
        self.lost_at > self.origin.t
    }

    /// Growth per unit of elapsed time, or `None` if none has elapsed.
    pub fn average(&self, since: Mark, t: f64) -> Option<f64> {
        if self.lost_at > since.t {
            return Some(f64::NEG_INFINITY);
        }
        (t != since.t).then(|| (self.mark(t).growth - since.growth) / (t - since.t).abs())
    }
}

pub struct Growth {
    pub columns: Vec<ColumnGrowth>,
    /// There is one for each column, or none if no errors are wanted.
    pub histories: Vec<History>,
    /// The histories were last offered a point at this time, and want another after `spacing`.
    pub noted: f64,
    pub spacing: f64,
    /// Whether the columns wait to be factored. The histories wait with them.
    pub is_behind: bool,
    pub noise: Noise,
}

impl Growth {
    /// A product outside this range goes into the sum. One more factor, of at most 1e154, cannot overflow it.
    pub const PRODUCTS: std::ops::Range<f64> = 1e-100..1e100;

    pub fn new(p: usize, t: f64, keeps_history: bool) -> Result<Self, OutOfMemory> {
        let origin = Mark { t, growth: 0.0 };
        let column = ColumnGrowth {
            product: 1.0,
            past: origin,
            origin,
            window: origin,
            lost_at: f64::NEG_INFINITY,
            ..ColumnGrowth::default()
        };
        let count = if keeps_history { p } else { 0 };
        let mut histories = try_with_capacity(count)?;
        for _ in 0..count {
            histories.push(History::new(origin)?);
        }
        Ok(Self {
            columns: try_filled(column, p)?,
            histories,
            noted: t,
            spacing: 0.0,
            is_behind: false,
            noise: Noise::default(),
        })
    }

    /// Takes over the columns of a run with fewer.
    pub fn copy_columns(&mut self, narrow: &Self) {
        self.columns[..narrow.columns.len()].copy_from_slice(&narrow.columns);
        (self.is_behind, self.noise) = (narrow.is_behind, narrow.noise);
        self.histories.iter_mut().zip(&narrow.histories).for_each(|(to, from)| to.copy_from(from));
    }

    pub fn log_r(&self, j: usize) -> f64 {
        self.columns[j].log_r()
    }

    /// The number of columns before the first whose exponent is −∞.
    pub fn alive(&self) -> usize {
        self.columns.iter().take_while(|column| !column.is_lost()).count()
    }

    /// The growth of column `j` since it stood at `growth` at the time `t`, or −∞ if it has been annihilated since.
    pub fn log_since(&self, j: usize, growth: f64, t: f64) -> f64 {
        if self.columns[j].lost_at > t { f64::NEG_INFINITY } else { self.columns[j].mark(0.0).growth - growth }
    }

    /// Counts the growth so far as that of the starting matrix.
    pub fn take_as_start(&mut self) {
        for column in &mut self.columns {
            *column =
                ColumnGrowth { start: column.mark(0.0).growth, sum: 0.0, compensation: 0.0, product: 1.0, ..*column };
        }
    }

    #[inline]
    pub fn add(&mut self, increments: &[f64]) {
        self.columns.iter_mut().zip(increments).for_each(|(column, &increment)| column.add(increment));
    }

    #[inline(always)]
    pub fn multiply<'a>(&mut self, factors: impl IntoIterator<Item = &'a f64>) {
        for (column, factor) in self.columns.iter_mut().zip(factors) {
            // A factor is the root of a finite sum of squares, so this cannot overflow.
            column.product *= factor;
            if !Self::PRODUCTS.contains(&column.product) {
                column.add(column.product.ln());
                column.product = 1.0;
            }
        }
    }

    /// Moves the provisional growth into the sums, once the columns have been factored.
    pub fn catch_up(&mut self) {
        for column in &mut self.columns {
            let growth = std::mem::take(&mut column.provisional);
            column.add(growth);
        }
        self.is_behind = false;
    }

    /// Offers the histories the end of a step.
    #[inline]
    pub fn note_time(&mut self, t: f64) {
        if (t - self.noted).abs() >= self.spacing && !self.is_behind {
            (self.noted, self.spacing) = (t, f64::MAX);
            for (history, column) in self.histories.iter_mut().zip(&self.columns) {
                history.offer(column.mark(t));
                self.spacing = self.spacing.min(history.spacing);
            }
        }
    }

    /// The run turns round at `t`. Its columns now head for other limits, and its rates change sign.
    pub fn reverse(&mut self, t: f64) {
        self.columns.iter_mut().for_each(|column| column.past = column.mark(t));
        self.restart_history(t);
    }

    fn restart_history(&mut self, t: f64) {
        self.histories.iter_mut().zip(&self.columns).for_each(|(history, column)| history.restart(column.mark(t)));
        (self.noted, self.spacing) = (t, 0.0);
    }

    /// Forgets all growth, and cuts what follows `t` into batches of at least `spacing`.
    pub fn start_again(&mut self, t: f64, spacing: f64) {
        self.take_as_start();
        self.restart_averages(t);
        self.histories.iter_mut().for_each(|history| history.spacing = spacing);
        self.spacing = spacing;
    }

    /// The standard errors at `t` of a run with this tolerance.
    pub fn errors(&self, t: f64, tolerance: f64) -> impl ExactSizeIterator<Item = f64> {
        self.histories.iter().zip(&self.columns).map(move |(history, column)| {
            if column.is_lost() { 0.0 } else { history.standard_error(column.mark(t), History::NOISE * tolerance) }
        })
    }

    pub fn restart_window(&mut self, t: f64) {
        self.columns.iter_mut().for_each(|column| column.window = column.mark(t));
    }

    pub fn restart_averages(&mut self, t: f64) {
        self.columns.iter_mut().for_each(|column| column.origin = column.mark(t));
        self.noise.restart(t);
        self.restart_window(t);
        self.restart_history(t);
    }

    pub fn transfer(&mut self, archive: &mut dyn Archive, version: u32) -> Outcome {
        archive.reals([&mut self.noted])?;
        archive.sizes([&mut self.spacing])?;
        for (column, history) in self.columns.iter_mut().zip(&mut self.histories) {
            archive.reals([&mut column.start, &mut column.sum, &mut column.compensation, &mut column.product])?;
            archive.sizes([&mut history.spacing])?;
            if version > 1 {
                archive.reals([&mut column.past.t])?;
                archive.float(&mut column.lost_at)?;
                in_range(column.lost_at < f64::INFINITY)?;
            }
            let mut count = history.marks.len();
            archive.index(&mut count, 1..History::CAPACITY)?;
            history.marks.resize(count, Mark::default());
            for mark in [&mut column.origin, &mut column.window].into_iter().chain(&mut history.marks) {
                archive.reals([&mut mark.t, &mut mark.growth])?;
            }
            if version > 2 {
                archive.reals([&mut column.past.growth])?;
            } else if history.marks[0].t != column.origin.t {
                // Only a reversal starts the history anywhere but at the origin.
                column.past = history.marks[0];
            }
            in_range(Self::PRODUCTS.contains(&column.product) && (column.start + column.mark(0.0).growth).is_finite())?;
        }
        Ok(())
    }
}
