//! The callbacks of traced models. They lay the arguments out as the compiled formulas take them.

use std::cell::RefCell;
use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;

/// Arguments of up to this many numbers are laid out on the stack.
const ON_STACK: usize = 512;

/// Compiled code that takes t, the state, and any past or parameters, in one vector. `_model.py` writes these words.
#[repr(C)]
struct Formula {
    code: Option<unsafe extern "C" fn(*mut f64, *const f64, *mut c_void)>,
    data: *mut c_void,
    inputs: usize,
    outputs: usize,
    /// For a sparse matrix, where each output goes. Otherwise null.
    places: *const usize,
    /// The values of the parameters, which come last. A batch brings its own.
    parameters: *const f64,
    count: usize,
}

impl Formula {
    /// # Safety
    /// `i` is below the number of outputs.
    #[inline(always)]
    unsafe fn place(&self, i: usize) -> usize {
        // SAFETY: the caller's promise.
        if self.places.is_null() { i } else { unsafe { *self.places.add(i) } }
    }
}

/// As `CONTROL` in `_system.py`.
#[repr(C)]
struct Control {
    stop: i64,
    t: f64,
}

type In = *const f64;
type Slots = *const *mut c_void;

#[inline(always)]
fn with_room(length: usize, work: impl FnOnce(*mut f64)) {
    thread_local!(static ROOM: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) });
    if length <= ON_STACK {
        return work(MaybeUninit::<[f64; ON_STACK]>::uninit().as_mut_ptr().cast());
    }
    ROOM.with_borrow_mut(|room| {
        room.reserve(length);
        work(room.as_mut_ptr());
    });
}

/// Evaluates formula `which` of a `slot`, or returns 1 if Python has asked for a stop.
///
/// # Safety
/// `user` is a `System`'s slots. The `parts` and the formula's parameters have its inputs but for t, and `out` has its outputs.
#[inline(always)]
unsafe fn evaluate(
    user: Slots,
    (slot, which): (usize, usize),
    t: f64,
    parts: [(In, c_int); 2],
    out: *mut f64,
) -> c_int {
    // SAFETY: the caller's promise. Other threads only set the flag, or note another time for the progress bar.
    unsafe {
        let (control, formula) = ((*user).cast::<Control>(), &*(*user.add(slot)).cast::<Formula>().add(which));
        if (&raw const (*control).stop).read_volatile() != 0 {
            return 1;
        }
        (&raw mut (*control).t).write_volatile(t);
        let Some(code) = formula.code else { return 0 };
        with_room(formula.inputs + formula.outputs, |inputs| {
            inputs.write(t);
            let mut next = inputs.add(1);
            for (values, length) in [parts[0], parts[1], (formula.parameters, formula.count as c_int)] {
                // A call of memcpy would take longer than a small field does.
                (0..length as usize).for_each(|i| next.add(i).write_volatile(*values.add(i)));
                next = next.add(length as usize);
            }
            if formula.places.is_null() {
                return code(out, inputs, formula.data);
            }
            code(next, inputs, formula.data);
            (0..formula.outputs).for_each(|i| *out.add(formula.place(i)) = *next.add(i));
        });
    }
    0
}

const NOTHING: (In, c_int) = (std::ptr::null(), 0);

/// Defines a callback, whose safety is that of [`evaluate`].
macro_rules! callback {
    ($name:ident($($argument:ident: $type:ty),*; $t:ident, $($array:ident),*) => $which:expr, $parts:expr) => {
        unsafe extern "C" fn $name<const SLOT: usize>($($argument: $type,)* $t: f64, $($array: In,)* out: *mut f64, user: Slots) -> c_int {
            // SAFETY: the library passes the arrays that its header describes, and Python has compiled for their sizes.
            unsafe { evaluate(user, (SLOT, $which), $t, $parts, out) }
        }
    };
}

callback!(of_state(n: c_int; t, y) => 0, [(y, n), NOTHING]);
callback!(surfaces(n: c_int, _m: c_int; t, y) => 0, [(y, n), NOTHING]);
callback!(reset(n: c_int, event: c_int; t, y) => event as usize, [(y, n), NOTHING]);
callback!(with_past(n: c_int, m: c_int; t, y, past) => 0, [(y, n), (past, n * m)]);
callback!(of_time(_m: c_int; t,) => 0, [NOTHING; 2]);

unsafe extern "C" fn batch<const SLOT: usize>(
    n: c_int,
    m: c_int,
    t: In,
    y: In,
    c: In,
    out: *mut f64,
    user: Slots,
) -> c_int {
    let (n, m) = (n as usize, m as usize);
    // SAFETY: as above. Each array has a row for each of the m points.
    unsafe {
        let formula = &*(*user.add(SLOT)).cast::<Formula>();
        let (Some(code), 0) = (formula.code, (&raw const (*(*user).cast::<Control>()).stop).read_volatile()) else {
            return 1;
        };
        with_room(formula.inputs + formula.outputs, |inputs| {
            for point in 0..m {
                inputs.write(*t.add(point));
                (0..n).for_each(|i| inputs.add(1 + i).write(*y.add(point + m * i)));
                (0..formula.count).for_each(|j| inputs.add(1 + n + j).write(*c.add(point + m * j)));
                code(inputs.add(formula.inputs), inputs, formula.data);
                (0..formula.outputs)
                    .for_each(|i| *out.add(point + m * formula.place(i)) = *inputs.add(formula.inputs + i));
            }
        });
    }
    0
}

/// The callback for a `slot`, which are in the order of `_TYPES` in `_system.py`; or null.
#[unsafe(no_mangle)]
pub extern "C" fn qrflow_python_callback(slot: c_int, is_batch: c_int) -> *const c_void {
    match (slot, is_batch != 0) {
        (1, true) => batch::<1> as _,
        (2, true) => batch::<2> as _,
        (1, _) => of_state::<1> as _,
        (2, _) => of_state::<2> as _,
        (4, _) => surfaces::<4> as _,
        (5, _) => reset::<5> as _,
        (6, _) => with_past::<6> as _,
        (7, _) => with_past::<7> as _,
        (9, _) => of_time::<9> as _,
        (10, _) => of_state::<10> as _,
        _ => std::ptr::null(),
    }
}
