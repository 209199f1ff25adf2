//! The discrete QR method for a caller who evolves X by their own means, and hands it over now and then
//! to be factored.

mod tall;

pub use tall::Sum;

use super::{Driver, Push};
use crate::error::{Cause, Error, Result};
use crate::method::{Method, Pair};
use crate::record::Record;
use qrflow_kernels::memory::OutOfMemory;
use tall::{PushFailure, Tall};

pub const OTHER_RANK: Error = Error::Misuse("the call was refused on another rank, whose message says why");

pub struct Pushed {
    tall: Tall,
}

impl Pushed {
    pub fn new(n: usize, p: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { tall: Tall::new(n, p)? })
    }
}

impl Driver for Pushed {
    fn method(&self) -> (Method, Pair) {
        (Method::Discrete, Pair::Auto)
    }

    fn push(&mut self, record: &mut Record, Push { t, x, r, sum }: Push) -> Result<()> {
        self.tall.factor(x, sum).map_err(|failure| match (failure, t) {
            (PushFailure::Failed(error), _) => error,
            (PushFailure::NotFinite, _) => Error::NotFinite { t: t.unwrap_or(record.clock.t), cause: Cause::Columns },
            (PushFailure::Collapsed(column), None) => Error::RankDeficient { column },
            (PushFailure::Collapsed(column), Some(t)) => Error::Collapsed { t, column },
        })?;
        if let Some(mut r) = r {
            r.indexed_iter_mut().for_each(|((i, j), entry)| *entry = self.tall.r(i, j));
        }
        record.scale_columns(&self.tall.log_lengths);
        record.multiply(&self.tall.unit_r);
        match t {
            Some(t) => {
                record.face(t);
                record.finish_step(t);
            }
            None => record.growth.take_as_start(),
        }
        Ok(())
    }
}
