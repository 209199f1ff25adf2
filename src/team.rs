//! The threads of one solver. Who does a task never changes its arithmetic, so results do not depend on their number.

use qrflow_kernels::float_environment::DefaultEnvironment;
use qrflow_kernels::memory::{OutOfMemory, try_reserve};
use rayon_core::{ThreadPool, ThreadPoolBuilder};
use std::mem::ManuallyDrop;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError, TryLockError};

/// Waking the threads and waiting for them takes about a fifth of this many seconds, so shorter work stays with the caller.
pub const LEAST_SECONDS: f64 = 1.5e-4;
/// Old programs keep large arrays on the stack, so a worker has twice the usual main thread's.
const STACK_BYTES: usize = 16 << 20;

pub struct Team {
    /// This counts the caller.
    size: usize,
    /// It starts with the first work, in the process with this number. A child of `fork` has none of its threads.
    pool: ManuallyDrop<OnceLock<(u32, Option<ThreadPool>)>>,
    /// This is held while the team is at work. A task with work of its own to share, such as an orbit, then finds no thread free.
    turn: Mutex<()>,
}

/// A panic in another task is passed on by the pool, so its poison tells nothing.
pub fn locked<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The next of the `tasks`. The lock is gone when this returns.
pub fn next_of<T>(tasks: &Mutex<impl Iterator<Item = T>>) -> Option<T> {
    locked(tasks).next()
}

/// The first `count` of the `rooms`, which are made as they are needed; or as many as memory allows.
pub fn furnish<R>(rooms: &mut Vec<R>, count: usize, make: impl Fn() -> Result<R, OutOfMemory>) -> &mut [R] {
    while rooms.len() < count
        && let Ok(room) = try_reserve(rooms, 1).and_then(|()| make())
    {
        rooms.push(room);
    }
    let count = count.min(rooms.len());
    &mut rooms[..count]
}

fn fan_out(count: usize, work: &(dyn Fn() + Sync)) {
    if count > 1 {
        rayon_core::join(|| fan_out(count / 2, work), || fan_out(count - count / 2, work));
    } else {
        let _environment = DefaultEnvironment::enter();
        work();
    }
}

impl Team {
    pub const MOST_THREADS: usize = 1024;

    pub fn new(size: usize) -> Self {
        Self { size, pool: ManuallyDrop::default(), turn: Mutex::default() }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// Does the `work` on every one of the `tasks`, which are taken up in order.
    pub fn each<T>(&self, tasks: impl Iterator<Item = T> + Send, work: impl Fn(T) + Sync) {
        let (count, tasks) = (tasks.size_hint().1.map_or(self.size, |most| most.min(self.size)), Mutex::new(tasks));
        self.run(count, &|| std::iter::from_fn(|| next_of(&tasks)).for_each(&work));
    }

    /// The caller takes a share. It does it all if there are no threads to be had, or if it is itself at one of the team's tasks.
    fn run(&self, count: usize, work: &(dyn Fn() + Sync)) {
        let workers = || {
            ThreadPoolBuilder::new().num_threads(self.size - 1).stack_size(STACK_BYTES).thread_name(|_| "qrflow".into())
        };
        let turn = self.turn.try_lock();
        let is_free = !matches!(turn, Err(TryLockError::WouldBlock));
        match self.pool.get_or_init(|| (std::process::id(), workers().build().ok())) {
            (process, Some(pool)) if is_free && count > 1 && *process == std::process::id() => {
                pool.in_place_scope(|scope| {
                    scope.spawn(|_| fan_out(count - 1, work));
                    work();
                });
            }
            _ => work(),
        }
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        // In a child, ending the pool could wait for a lock that no thread is left to release.
        if self.pool.get().is_some_and(|(process, _)| *process == std::process::id()) {
            self.pool.take();
        }
    }
}
