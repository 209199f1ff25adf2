//! The handle: its creation and release, and which calls may use it at which times.

use super::callbacks::Callbacks;
use super::pointers::Argument::Named;
use super::{Answer, guard};
use crate::{Error, Solver};
use libc::{c_int, c_void};
use qrflow_kernels::memory::try_box;
use std::cell::{Cell, RefCell};
use std::ops::ControlFlow;
use std::ptr::NonNull;

pub(super) type CSolver = Solver<Callbacks>;

/// Called after each accepted step, which ended at `t`; `user` is that of qrflow_new. It may read
/// from `s`, save it, and reset its averages or window. A non-zero result stops the run.
pub type qrflow_observer_fn = Option<unsafe extern "C" fn(s: *mut qrflow, t: f64, user: *mut c_void) -> c_int>;

/// A solver. Its matrix, product and field callbacks may not use it: such calls get status 7.
pub struct qrflow {
    /// Borrowed for the length of a call, which is how a call from a callback is recognised.
    solver: RefCell<CSolver>,
    /// The borrowed solver, lent back while the observer runs.
    lent: Cell<Option<NonNull<CSolver>>>,
    pub(super) observer: Cell<qrflow_observer_fn>,
}

const BUSY: Error = Error::Misuse("this call is not allowed from inside a callback or the observer of the same handle");

impl qrflow {
    /// Calls the observer, if there is one.
    pub(super) fn observe(&self, solver: &mut CSolver) -> ControlFlow<()> {
        let (Some(observer), Ok(t)) = (self.observer.get(), solver.time()) else {
            return ControlFlow::Continue(());
        };
        let user = solver.system().user;
        self.lent.set(Some(NonNull::from(solver)));
        // SAFETY: the user vouched for the observer. The handle is only ever used through `&`.
        let answer = unsafe { observer(std::ptr::from_ref(self).cast_mut(), t, user) };
        self.lent.set(None);
        if answer == 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

/// The body of a call that needs the handle to be idle.
///
/// # Safety
/// `s` is null or a live handle.
pub(super) unsafe fn when_idle(s: *const qrflow, body: impl FnOnce(&qrflow, &mut CSolver) -> Answer) -> c_int {
    guard(|| {
        // SAFETY: the caller's promise.
        let handle = Named("s, the handle,").present(unsafe { s.as_ref() })?;
        body(handle, &mut *handle.solver.try_borrow_mut().map_err(|_| BUSY)?)
    })
}

/// [`when_idle`], for a `change` that cannot fail.
///
/// # Safety
/// `s` is null or a live handle.
pub(super) unsafe fn set(s: *const qrflow, change: impl FnOnce(&mut CSolver)) -> c_int {
    let body = |_: &qrflow, solver: &mut CSolver| {
        change(solver);
        Ok(())
    };
    // SAFETY: the caller's promise.
    unsafe { when_idle(s, body) }
}

/// The body of a call that the observer may also make.
///
/// # Safety
/// `s` is null or a live handle.
pub(super) unsafe fn between_steps(s: *const qrflow, body: impl FnOnce(&mut CSolver) -> Answer) -> c_int {
    // SAFETY: the caller's promise. A lent solver is not touched by its lender until the observer
    // returns, and taking it from the cell makes this the only use.
    unsafe {
        match s.as_ref().and_then(|handle| Some((handle, handle.lent.take()?))) {
            Some((handle, mut lent)) => {
                let status = guard(|| body(lent.as_mut()));
                handle.lent.set(Some(lent));
                status
            }
            None => when_idle(s, |_, solver| body(solver)),
        }
    }
}

/// Makes a solver for the leading `p` columns of a system of size `n`, with 1 <= p <= n, and stores
/// it in `*out`. `user` is handed to every callback, and may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_new(n: c_int, p: c_int, user: *mut c_void, out: *mut *mut qrflow) -> c_int {
    // SAFETY: `out` is null or writable.
    unsafe { make(n, p, 1, user, out) }
}

/// qrflow_new for X' = A(t)X with complex A and X, by a matrix or by products. A complex number is two doubles.
///
/// The callbacks' matrices are complex, and so are X, Q, its complement, the unit triangle, A~ and covariant vectors. Sizes and
/// leading dimensions count complex entries. R has a positive diagonal, so log R and the p exponents are real. qrflow_floquet
/// gives p multipliers, with no conjugates added.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_new_complex(n: c_int, p: c_int, user: *mut c_void, out: *mut *mut qrflow) -> c_int {
    // SAFETY: `out` is null or writable.
    unsafe { make(n, p, 2, user, out) }
}

/// # Safety
/// `out` is null or writable.
unsafe fn make(n: c_int, p: c_int, parts: usize, user: *mut c_void, out: *mut *mut qrflow) -> c_int {
    guard(|| {
        let solver = Solver::with_parts(Callbacks::none(user), Named("n").size(n, 1)?, Named("p").size(p, 1)?, parts)?;
        // SAFETY: the caller's promise.
        unsafe { hand_out(solver, out) }
    })
}

/// # Safety
/// `out` is null or writable.
pub(super) unsafe fn hand_out(solver: CSolver, out: *mut *mut qrflow) -> Answer {
    Named("out").non_null(out)?;
    let handle = qrflow { solver: RefCell::new(solver), lent: Cell::new(None), observer: Cell::new(None) };
    // SAFETY: `out` is not null, and so is writable.
    unsafe { out.write(Box::into_raw(try_box(handle).map_err(Error::from)?)) };
    Ok(())
}

/// Frees `s`, which may be NULL. From the handle's own callback or observer, it only sets the message.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_free(s: *mut qrflow) {
    guard(|| {
        // SAFETY: `s` is null or came from `qrflow_new`, and an idle handle has no other user.
        unsafe {
            match s.as_ref().map(|handle| handle.solver.try_borrow_mut().is_ok()) {
                Some(true) => drop(Box::from_raw(s)),
                Some(false) => {
                    Err(Error::Misuse("a handle cannot be freed from its own callback or observer, and was not"))?
                }
                None => {}
            }
        }
        Ok(())
    });
}
