//! A caller's own loop: it evolves X by any means, and hands it over now and then to be factored.

mod tall;

pub use tall::Sum;

use super::{Advance, Push};
use crate::error::{Cause, Error, Result};
use crate::method::{Method, Pair};
use crate::record::Record;
use qrflow_kernels::memory::OutOfMemory;
use tall::{Tall, Trouble};

pub const OTHER_RANK: Error = Error::Misuse("the call was refused on another rank, whose message says why");

pub struct Pushed {
    p: usize,
    tall: Tall,
}

impl Pushed {
    pub fn new(n: usize, p: usize) -> std::result::Result<Self, OutOfMemory> {
        Ok(Self { p, tall: Tall::new(n, p)? })
    }
}

impl Advance for Pushed {
    fn method(&self) -> (Method, Pair) {
        (Method::Discrete, Pair::Auto)
    }

    fn push(&mut self, record: &mut Record, Push { t, x, r, sum }: Push) -> Result<()> {
        let (x, refusal) = x.map_or_else(|refusal| (None, refusal), |x| (Some(x), OTHER_RANK));
        self.tall.factor(x, sum).map_err(|trouble| match (trouble, t) {
            (Trouble::Refused, _) => refusal,
            (Trouble::Stopped, _) => Error::Stopped { t: record.clock.t },
            (Trouble::NotFinite, _) => Error::NotFinite { t: t.unwrap_or(record.clock.t), cause: Cause::Columns },
            (Trouble::Collapsed(column), None) => Error::RankDeficient { column },
            (Trouble::Collapsed(column), Some(t)) => Error::Collapsed { t, column },
        })?;
        let (p, unit_r, logs) = (self.p, &mut self.tall.unit_r, &mut self.tall.log_lengths);
        if let Some(mut r) = r {
            // In two halves, since the length itself may be out of range.
            let halves = |j: usize| (0.5 * logs[j]).exp();
            r.indexed_iter_mut().for_each(|((i, j), entry)| *entry = unit_r[i + j * p] * halves(j) * halves(j));
        }
        record.scale_columns(logs);
        record.multiply(unit_r);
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
