//! Counts the calls of a system, whoever makes them.

use std::cell::Cell;
use std::ops::Sub;

/// Calls of each callback.
#[derive(Clone, Copy, Default)]
pub struct Calls {
    pub field: u64,
    pub matrix: u64,
    pub products: u64,
}

impl Calls {
    pub fn total(self) -> u64 {
        self.field + self.matrix + self.products
    }
}

impl Sub for Calls {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            field: self.field - earlier.field,
            matrix: self.matrix - earlier.matrix,
            products: self.products - earlier.products,
        }
    }
}

/// It only ever rises, so the calls of some work are the difference of two readings.
#[derive(Default)]
pub struct Meter {
    calls: Cell<Calls>,
    /// The factorings of large matrices, as the calls that would take as long.
    pub(crate) algebra: Cell<f64>,
}

impl Meter {
    pub(crate) fn read(&self) -> Calls {
        self.calls.get()
    }

    /// The calls, and the linear algebra that they do not show.
    pub(crate) fn work(&self) -> f64 {
        self.read().total() as f64 + self.algebra.get()
    }

    #[inline(always)]
    pub(crate) fn count(&self, add: impl FnOnce(&mut Calls)) {
        let mut calls = self.calls.get();
        add(&mut calls);
        self.calls.set(calls);
    }

    pub(crate) fn add(&self, Calls { field, matrix, products }: Calls) {
        self.count(|calls| {
            *calls =
                Calls { field: calls.field + field, matrix: calls.matrix + matrix, products: calls.products + products }
        });
    }

    pub(crate) fn count_algebra(&self, calls: f64) {
        self.algebra.update(|algebra| algebra + calls);
    }
}
