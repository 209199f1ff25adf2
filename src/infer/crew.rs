//! Products on several threads. Each worker has an [`Operator`] of its own, which copies what the run's has learnt.
//!
//! The run counts the calls that one thread would have made, since those steer its choice of method.

use super::differences::Portion;
use super::{Operator, OperatorStore};
use crate::model::{Called, Calls, Instant, Meter, Model, Statements};
use crate::team::{LEAST_SECONDS, Team, furnish, locked, next_of};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::simd::Simd;
use std::sync::Mutex;
use std::time::Instant as Stopwatch;

/// While the caller's thread takes the products, one in this many is timed.
const TIMED: u32 = 32;
/// A product is cut into this many parts for each thread, since some threads start late.
const PARTS: usize = 4;

#[derive(Default)]
pub struct Crew {
    stores: Vec<OperatorStore>,
    /// For each task, its calls and whether it met a kink.
    tallies: Vec<(Calls, bool)>,
    /// The time that a column's product was last seen to take, and the products until it is timed again.
    seconds: f64,
    countdown: u32,
}

impl Operator<'_> {
    /// How many threads to use for this many `tasks` on columns of the shape `frame`, which have this many `products` of a column in all.
    pub fn threads_for(&mut self, frame: Frame, tasks: usize, products: usize) -> usize {
        let (offers, crew) = (self.store.offers, &mut self.store.crew);
        let is_worth_it = !offers.matrix && crew.seconds * products as f64 > LEAST_SECONDS;
        let Some(team) = self.system.stated.team.as_ref().filter(|_| is_worth_it && self.system.on_loan().is_some())
        else {
            return 1;
        };
        if furnish(&mut crew.tallies, tasks, || Ok(Default::default())).len() < tasks {
            return 1;
        }
        let packed = if offers.products && frame.ld != frame.n { 2 * frame.n * frame.p } else { 0 };
        let stores = furnish(&mut crew.stores, team.size().min(tasks), || OperatorStore::for_vectors(offers, frame.n));
        stores.iter_mut().map_while(|store| store.packed.lengthen(packed).ok()).count().max(1)
    }

    /// Does the `work` on the `tasks`, with a thread for each of the `rooms`, which are at most what [`threads_for`](Self::threads_for)
    /// gave for as many tasks. It
    /// ends as one thread would: at the first task that fails, with its number, or after products at the state `last`.
    pub fn spread<R: Send, T, E: Send>(
        &mut self,
        rooms: &mut [R],
        (tasks, products, last): (impl Iterator<Item = T> + Send, usize, &[f64]),
        work: impl Fn(&mut Operator, &mut R, T) -> Result<(), E> + Sync,
    ) -> Result<(), (usize, E)> {
        let (Some(team), Some(system), 2..) = (&self.system.stated.team, self.system.on_loan(), rooms.len()) else {
            return tasks
                .enumerate()
                .try_for_each(|(k, task)| work(self, &mut rooms[0], task).map_err(|error| (k, error)));
        };
        let OperatorStore { differences, crew: Crew { stores, tallies, seconds, .. }, .. } = &mut *self.store;
        tallies.fill(Default::default());
        let (tasks, learnt) = (Mutex::new(tasks.zip(tallies.iter_mut()).enumerate()), differences.as_ref());
        let (failure, busy) = (Mutex::new(None::<(usize, E)>), Mutex::new(0.0));
        team.each(rooms.iter_mut().zip(stores), |(room, store)| {
            let (mut system, meter) = (system, Meter::default());
            store.differences.iter_mut().zip(learnt).for_each(|(own, learnt)| own.learn_from(learnt));
            let (operator, start) =
                (&mut Operator { system: Model::of(&mut system, Statements::NONE, &meter), store }, Stopwatch::now());
            while locked(&failure).is_none()
                && let Some((k, (task, tally))) = next_of(&tasks)
            {
                let (before, outcome) = (meter.read(), work(operator, room, task));
                *tally = (
                    meter.read() - before,
                    operator.store.differences.as_mut().is_some_and(|own| std::mem::take(&mut own.has_met_kink)),
                );
                if let Err(error) = outcome {
                    let mut first = locked(&failure);
                    *first = first.take().filter(|(other, _)| *other < k).or(Some((k, error)));
                }
            }
            *locked(&busy) += start.elapsed().as_secs_f64();
        });
        drop(tasks);
        let failure = locked(&failure).take();
        *seconds = *locked(&busy) / products as f64;
        for &(calls, has_met_kink) in tallies.iter().take(failure.as_ref().map_or(usize::MAX, |(k, _)| k + 1)) {
            self.system.meter.add(calls);
            differences.iter_mut().for_each(|own| own.has_met_kink |= has_met_kink);
        }
        differences.iter_mut().for_each(|own| own.visit(last));
        failure.map_or(Ok(()), Err)
    }

    /// Makes a `product` of this many `columns` on the caller's thread, and now and then times it.
    #[inline(always)]
    pub(super) fn timed(&mut self, columns: usize, product: impl FnOnce(&mut Self) -> Called) -> Called {
        let is_timed = self.system.stated.team.is_some() && {
            self.store.crew.countdown = self.store.crew.countdown.checked_sub(1).unwrap_or(TIMED);
            self.store.crew.countdown == TIMED
        };
        let start = is_timed.then(Stopwatch::now);
        product(self)?;
        start.into_iter().for_each(|start| self.store.crew.seconds = start.elapsed().as_secs_f64() / columns as f64);
        Ok(())
    }

    /// [`direct_product`](Self::direct_product), in parts if that gains.
    #[inline(never)]
    pub(super) fn product_in_parts<S: Simd>(
        &mut self,
        simd: S,
        at: Instant,
        frame: Frame,
        x: &[f64],
        z: &mut [f64],
    ) -> Called {
        let (Frame { p, ld, .. }, size) = (frame, self.system.stated.team.as_ref().map_or(1, |team| team.size()));
        let part = Frame { p: p.div_ceil(PARTS * size), ..frame };
        let (parts, x) = (p.div_ceil(part.p), &x[..p * ld]);
        let threads = self.threads_for(part, parts, p);
        if threads == 1 {
            return self.timed(p, |operator| operator.direct_product(simd, at, frame, (x, Portion::Whole), z));
        }
        let (portion, repeated) = match &mut self.store.differences {
            Some(differences) => {
                let (portion, field) = differences.in_common(simd, at.y, x, p);
                (portion, Calls { field, ..Calls::default() })
            }
            None => (Portion::Whole, Calls { products: 1, ..Calls::default() }),
        };
        let take = |operator: &mut Operator, portion: Portion, is_first: bool, x: &[f64], z: &mut [f64]| {
            let outcome = operator.direct_product(simd, at, Frame { p: x.len() / ld, ..frame }, (x, portion), z);
            operator.system.meter.count(|calls| *calls = if is_first { *calls } else { *calls - repeated });
            outcome
        };
        let tasks = x.chunks(part.p * ld).zip(z[..p * ld].chunks_mut(part.p * ld)).enumerate();
        let rooms = &mut [(); Team::MOST_THREADS][..threads];
        self.spread(rooms, (tasks, p, at.y), |operator, (), (k, (x, z))| take(operator, portion, k == 0, x, z))
            .map_err(|(_, stop)| stop)?;
        if matches!(portion, Portion::Columns { by_axes: true, .. }) {
            take(self, Portion::Axes, false, x, z)
        } else {
            Ok(())
        }
    }
}
