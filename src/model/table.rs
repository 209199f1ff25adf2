//! A system as three C function pointers, which is how the solver calls it.
//!
//! A C caller's own functions go in as they are, and a Rust system gets trampolines. Either way a
//! stage makes one indirect call for each callback; a second one would cost Lorenz-63 a quarter of
//! its time.

use super::{
    Called, Capabilities, Complex, ComplexSystem, Direction, Instant, Kind, Meter, OnLoan, Statements, Stop, System,
};
use libc::{c_int, c_void};
use ndarray::{ArrayView2, ArrayViewMut2, ShapeBuilder};
use std::marker::PhantomData;
use std::mem::transmute;
use std::ptr::NonNull;
use std::slice::{from_raw_parts, from_raw_parts_mut};

/// Arrays that a callback reads, and that it writes.
type In = *const f64;
type Out = *mut f64;

/// The field or the matrix, and products, as a C caller gives them.
pub type FillFn = unsafe extern "C" fn(c_int, f64, In, Out, *mut c_void) -> c_int;
pub type ApplyFn = unsafe extern "C" fn(c_int, c_int, f64, In, In, Out, *mut c_void) -> c_int;

/// The same as they are called. A panic in a Rust system may unwind through it.
type FillCall = unsafe extern "C-unwind" fn(c_int, f64, In, Out, *mut c_void) -> c_int;
type ApplyCall = unsafe extern "C-unwind" fn(c_int, c_int, f64, In, In, Out, *mut c_void) -> c_int;

/// A system that is borrowed for `'a`, with all else that is stated of it.
pub struct Model<'a> {
    field: FillCall,
    matrix: FillCall,
    apply: ApplyCall,
    user: *mut c_void,
    /// For the callbacks of events, which are not worth a table.
    system: NonNull<dyn System + 'a>,
    pub(crate) stated: &'a Statements,
    pub(crate) meter: &'a Meter,
    borrow: PhantomData<&'a mut ()>,
}

#[inline(always)]
fn go_on(answer: c_int) -> Called {
    if answer == 0 { Ok(()) } else { Err(Stop) }
}

/// Null for a linear system.
#[inline(always)]
fn state_pointer(y: &[f64], n: usize) -> In {
    if y.is_empty() { std::ptr::null() } else { y[..n].as_ptr() }
}

impl<'a> Model<'a> {
    pub(crate) fn of<S: System>(system: &'a mut S, stated: &'a Statements, meter: &'a Meter) -> Self {
        let system = NonNull::from(system);
        let (field, matrix, apply, user) = (field::<S>, matrix::<S>, apply::<S>, system.as_ptr().cast());
        Self { field, matrix, apply, user, system, stated, meter, borrow: PhantomData }
    }

    /// A model that takes only the complex calls.
    pub(super) fn of_complex<S: ComplexSystem>(
        system: &'a mut Complex<S>,
        stated: &'a Statements,
        meter: &'a Meter,
    ) -> Self {
        Self { matrix: complex_matrix::<S>, apply: complex_apply::<S>, ..Self::of(system, stated, meter) }
    }

    /// # Safety
    /// For `'a`, the functions keep the contracts of qrflow.h with `user`.
    pub(crate) unsafe fn of_c(
        [field, matrix]: [Option<FillFn>; 2],
        apply: Option<ApplyFn>,
        user: *mut c_void,
        system: &'a mut dyn System,
        (stated, meter): (&'a Statements, &'a Meter),
    ) -> Self {
        // SAFETY: a "C" function may be called as "C-unwind", and `None` is null in both.
        let (field, matrix, apply) = unsafe {
            (
                transmute::<Option<FillFn>, Option<FillCall>>(field),
                transmute::<Option<FillFn>, Option<FillCall>>(matrix),
                transmute::<Option<ApplyFn>, Option<ApplyCall>>(apply),
            )
        };
        let (field, matrix, apply) = (field.unwrap_or(no_fill), matrix.unwrap_or(no_fill), apply.unwrap_or(no_apply));
        Self { field, matrix, apply, user, system: system.into(), stated, meter, borrow: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn reborrow(&mut self) -> Model<'_> {
        Model { borrow: PhantomData, ..*self }
    }

    #[inline(always)]
    pub(crate) fn field(&mut self, at: Instant, dydt: &mut [f64]) -> Called {
        self.meter.count(|calls| calls.field += 1);
        self.uncounted_field(at, dydt)
    }

    /// For a loop so tight that it counts its calls together.
    #[inline(always)]
    pub(crate) fn uncounted_field(&mut self, at: Instant, dydt: &mut [f64]) -> Called {
        let n = at.y.len();
        // SAFETY: both vectors have n entries, and n fits an int (`check_sizes`).
        go_on(unsafe { (self.field)(n as c_int, at.t, at.y.as_ptr(), dydt[..n].as_mut_ptr(), self.user) })
    }

    #[inline(always)]
    pub(crate) fn matrix(&mut self, at: Instant, n: usize, a: &mut [f64]) -> Called {
        self.meter.count(|calls| calls.matrix += 1);
        self.uncounted_matrix(at, n, a)
    }

    #[inline(always)]
    pub(crate) fn uncounted_matrix(&mut self, at: Instant, n: usize, a: &mut [f64]) -> Called {
        // SAFETY: `a` has n² entries, and the state is null or has n.
        go_on(unsafe { (self.matrix)(n as c_int, at.t, state_pointer(at.y, n), a[..n * n].as_mut_ptr(), self.user) })
    }

    pub(crate) fn offers(&self) -> Capabilities {
        Capabilities::of(self.system())
    }

    pub(crate) fn kind(&self) -> Kind {
        Kind::of(self.system())
    }

    /// The system as threads may call it, if it allows that.
    pub(crate) fn on_loan(&self) -> Option<OnLoan<'_>> {
        self.system().shared().map(|shared| OnLoan(shared, self.system().form()))
    }

    pub(super) fn system(&self) -> &dyn System {
        // SAFETY: the model holds the only borrow of the system, and no callback is running.
        unsafe { self.system.as_ref() }
    }

    fn system_mut(&mut self) -> &mut (dyn System + 'a) {
        // SAFETY: as above, and the model itself is borrowed exclusively.
        unsafe { self.system.as_mut() }
    }

    pub(crate) fn events(&self) -> &[Direction] {
        self.system().events()
    }

    pub(crate) fn cascades(&self, event: usize) -> bool {
        self.system().cascades(event)
    }

    /// The modes with which the callbacks are called. A reset leaves its own there.
    pub(crate) fn modes(&mut self) -> &mut [f64] {
        self.system_mut().modes()
    }

    #[inline]
    pub(crate) fn set_modes(&mut self, modes: &[f64]) {
        if !modes.is_empty() {
            self.modes().copy_from_slice(modes);
        }
    }

    pub(crate) fn has_reset(&self) -> bool {
        self.system().has_reset() && !self.events().is_empty()
    }

    #[inline]
    pub(crate) fn event_functions(&mut self, at: Instant, g: &mut [f64]) -> Called {
        self.system_mut().event_functions(at.t, at.y, g).continue_value().ok_or(Stop)
    }

    #[inline]
    pub(super) fn diffusion(&mut self, at: Instant, g: &mut [f64]) -> Called {
        let g = ArrayViewMut2::from_shape((at.y.len(), g.len() / at.y.len()).f(), g).expect("it has whole columns");
        self.system_mut().diffusion(at.t, at.y, g).continue_value().ok_or(Stop)
    }

    /// `after` holds the state on entry, and keeps it if there is no reset.
    pub(crate) fn reset(&mut self, event: usize, at: Instant, after: &mut [f64]) -> Called {
        if !self.has_reset() {
            return Ok(());
        }
        self.system_mut().reset(event, at.t, at.y, after).continue_value().ok_or(Stop)
    }

    pub(crate) fn apply(&mut self, at: Instant, (n, k): (usize, usize), x: &[f64], ax: &mut [f64]) -> Called {
        self.meter.count(|calls| calls.products += 1);
        let (y, x, ax) = (state_pointer(at.y, n), x[..n * k].as_ptr(), ax[..n * k].as_mut_ptr());
        // SAFETY: both matrices have n·k entries, and the state is null or has n.
        go_on(unsafe { (self.apply)(n as c_int, k as c_int, at.t, y, x, ax, self.user) })
    }

    /// The calls of a system that is complex, whose sizes count complex numbers. Only its real form has such a model.
    pub(super) fn complex_matrix(&mut self, t: f64, n: usize, a: &mut [f64]) -> Called {
        // SAFETY: `a` has n² complex entries.
        go_on(unsafe { (self.matrix)(n as c_int, t, std::ptr::null(), a[..2 * n * n].as_mut_ptr(), self.user) })
    }

    pub(super) fn complex_apply(&mut self, t: f64, (n, k): (usize, usize), x: &[f64], ax: &mut [f64]) -> Called {
        let (x, ax) = (x[..2 * n * k].as_ptr(), ax[..2 * n * k].as_mut_ptr());
        // SAFETY: both matrices have n·k complex entries.
        go_on(unsafe { (self.apply)(n as c_int, k as c_int, t, std::ptr::null(), x, ax, self.user) })
    }
}

extern "C-unwind" fn no_fill(_: c_int, _: f64, _: In, _: Out, _: *mut c_void) -> c_int {
    1
}

extern "C-unwind" fn no_apply(_: c_int, _: c_int, _: f64, _: In, _: In, _: Out, _: *mut c_void) -> c_int {
    1
}

/// # Safety
/// This and the trampolines below are called only by a [`Model`] made for `S`.
unsafe fn state<'a>(y: In, n: usize) -> &'a [f64] {
    // SAFETY: the model passes null or n entries.
    if y.is_null() { &[] } else { unsafe { from_raw_parts(y, n) } }
}

unsafe extern "C-unwind" fn field<S: System>(n: c_int, t: f64, y: In, dydt: Out, user: *mut c_void) -> c_int {
    let n = n as usize;
    // SAFETY: the model holds the only borrow of the system, and passes these lengths.
    unsafe { (*user.cast::<S>()).field(t, from_raw_parts(y, n), from_raw_parts_mut(dydt, n)) }.is_break().into()
}

unsafe extern "C-unwind" fn matrix<S: System>(n: c_int, t: f64, y: In, a: Out, user: *mut c_void) -> c_int {
    let n = n as usize;
    // SAFETY: as in `field`.
    unsafe { (*user.cast::<S>()).matrix(t, state(y, n), ArrayViewMut2::from_shape_ptr((n, n).strides((1, n)), a)) }
        .is_break()
        .into()
}

unsafe extern "C-unwind" fn apply<S: System>(
    n: c_int,
    k: c_int,
    t: f64,
    y: In,
    x: In,
    ax: Out,
    user: *mut c_void,
) -> c_int {
    let (n, k) = (n as usize, k as usize);
    let shape = (n, k).strides((1, n));
    // SAFETY: as in `field`.
    unsafe {
        let (x, ax) = (ArrayView2::from_shape_ptr(shape, x), ArrayViewMut2::from_shape_ptr(shape, ax));
        (*user.cast::<S>()).apply(t, state(y, n), x, ax).is_break().into()
    }
}

unsafe extern "C-unwind" fn complex_matrix<S: ComplexSystem>(
    n: c_int,
    t: f64,
    _: In,
    a: Out,
    user: *mut c_void,
) -> c_int {
    let shape = (n as usize, n as usize).f();
    // SAFETY: as in `field`. A complex number is laid out as two doubles.
    unsafe { (*user.cast::<Complex<S>>()).0.matrix(t, ArrayViewMut2::from_shape_ptr(shape, a.cast())) }
        .is_break()
        .into()
}

unsafe extern "C-unwind" fn complex_apply<S: ComplexSystem>(
    n: c_int,
    k: c_int,
    t: f64,
    _: In,
    x: In,
    ax: Out,
    user: *mut c_void,
) -> c_int {
    let shape = (n as usize, k as usize).f();
    // SAFETY: as above.
    unsafe {
        let (x, ax) = (ArrayView2::from_shape_ptr(shape, x.cast()), ArrayViewMut2::from_shape_ptr(shape, ax.cast()));
        (*user.cast::<Complex<S>>()).0.apply(t, x, ax).is_break().into()
    }
}
