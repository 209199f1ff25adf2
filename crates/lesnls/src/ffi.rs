//! The two entry points. An argument that the original would not touch is not touched here either.

use crate::call::{Arguments, Model};
use crate::options::{Control, Tolerances, ipar};
use crate::workspace::{Memory, least_length};
use crate::{Flag, Outcome, setup, stepping};
use libc::c_int;
use qrflow_kernels::float_environment::DefaultEnvironment;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::slice::{from_raw_parts, from_raw_parts_mut};

/// GETF or GETDF.
type Callback = unsafe extern "C" fn(m: *const c_int, y: *const f64, out: *mut f64, inarr: *mut c_int, rearr: *mut f64);

/// The caller's routines, with what they are always given.
pub struct Callbacks {
    getf: Option<Callback>,
    /// May be a dummy for a trajectory alone.
    getdf: Option<Callback>,
    m: *const c_int,
    inarr: *mut c_int,
    rearr: *mut f64,
}

impl Callbacks {
    #[inline(always)]
    fn call(&self, callback: Option<Callback>, y: &[f64], out: &mut [f64]) {
        match callback {
            // SAFETY: the caller of LESNLS vouches for the routine, and `out` has the size it fills.
            Some(callback) => unsafe { callback(self.m, y.as_ptr(), out.as_mut_ptr(), self.inarr, self.rearr) },
            None => out.fill(f64::NAN),
        }
    }
}

impl Model for Callbacks {
    #[inline(always)]
    fn field(&self, y: &[f64], dydt: &mut [f64]) {
        self.call(self.getf, y, &mut dydt[..y.len()]);
    }

    #[inline(always)]
    fn jacobian(&self, y: &[f64], jacobian: &mut [f64]) {
        self.call(self.getdf, y, &mut jacobian[..y.len() * y.len()]);
    }
}

/// IFLAG for a body that runs in the default floating-point environment. No panic is expected, but none may reach Fortran.
fn flag_of(body: impl FnOnce() -> Outcome) -> c_int {
    let _environment = DefaultEnvironment::enter();
    catch_unwind(AssertUnwindSafe(body)).unwrap_or(Err(Flag::NotFinite)).map_or_else(|flag| flag as c_int, |()| 0)
}

/// CALL INIT(M, N, IPAR, T0, TE, FWORK, IFLAG)
///
/// # Safety
/// The arguments are as the original documents them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn init_(
    m: *const c_int,
    n: *const c_int,
    ipar: *mut c_int,
    t0: *const f64,
    te: *const f64,
    fwork: *mut f64,
    iflag: *mut c_int,
) {
    // SAFETY: the caller's promise. FWORK is touched only once IPAR(5) has shown it long enough.
    unsafe {
        *iflag = flag_of(|| {
            let (m, n) = setup::check_shape(*m, *n)?;
            let memory = setup::init((m, n), from_raw_parts_mut(ipar, ipar::LENGTH), *t0, *te)?;
            let fwork = from_raw_parts_mut(fwork, least_length(m, n));
            (1..m).for_each(|smaller| Memory::unseal(fwork, smaller));
            memory.store(fwork, m);
            Ok(())
        });
    }
}

/// CALL LESNLS(GETF, GETDF, M, N, APPLES, T0, TE, DT, Y0, X0, TOLT, TOLQ, TOLL, IPAR, FWORK, IFLAG, INARR, REARR)
///
/// # Safety
/// The arguments are as the original documents them, and INIT has prepared FWORK.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lesnls_(
    getf: Option<Callback>,
    getdf: Option<Callback>,
    m: *const c_int,
    n: *const c_int,
    apples: *mut f64,
    t0: *mut f64,
    te: *const f64,
    dt: *mut f64,
    y0: *mut f64,
    x0: *mut f64,
    tolt: *const f64,
    tolq: *const f64,
    toll: *const f64,
    ipar: *mut c_int,
    fwork: *mut f64,
    iflag: *mut c_int,
    inarr: *mut c_int,
    rearr: *mut f64,
) {
    let model = Callbacks { getf, getdf, m, inarr, rearr };
    // SAFETY: the caller's promise. A tolerance, APPLES and X0 are reached only where they are in use.
    unsafe {
        *iflag = flag_of(|| {
            let (m, n) = setup::check_shape(*m, *n)?;
            let ipar = from_raw_parts_mut(ipar, ipar::LENGTH);
            let length = usize::try_from(ipar[ipar::WORK_LENGTH]).unwrap_or(0);
            if let Some(other) = Memory::other_size(m, length, |at| *fwork.add(at)) {
                let fwork = from_raw_parts_mut(fwork, least_length(other, 1).max(least_length(m, n)));
                let memory =
                    Memory { field_is_current: false, jacobian_is_current: false, ..Memory::load(fwork, other) };
                if other < m {
                    // It lies in the Jacobian now, where entries that are never written must be zero.
                    Memory::default().store(fwork, other);
                }
                Memory::unseal(fwork, other);
                memory.store(fwork, m);
            }
            let fwork = from_raw_parts_mut(fwork, least_length(m, n));
            let mut memory = Memory::load(fwork, m);
            let is_new = ipar[ipar::NEW_CALL] == 1;
            if is_new {
                setup::check_new_call(&mut memory, ipar, *te - *t0, || *dt)?;
            }
            let control = Control::of(ipar);
            let tolerances = Tolerances {
                trajectory: control.trajectory.then(|| *tolt),
                q: control.q.then(|| *tolq),
                exponents: control.exponents.then(|| from_raw_parts(toll, n)),
            };
            let (apples, q) = match memory.trajectory_only {
                true => (&mut [][..], &mut [][..]),
                false => (from_raw_parts_mut(apples, n), from_raw_parts_mut(x0, m * n)),
            };
            let (te, y) = (*te, from_raw_parts_mut(y0, m));
            let mut arguments =
                Arguments { model, n, apples, t: &mut *t0, te, dt: &mut *dt, y, q, tolerances, ipar, memory };
            let outcome = stepping::run(&mut arguments, fwork, is_new);
            arguments.memory.store(fwork, m);
            outcome
        });
    }
}

/// Exports a routine under the name that Intel Fortran gives it on Windows. Every argument is an address.
macro_rules! in_upper_case {
    ($upper:ident = $lower:ident($($argument:ident),*)) => {
        #[cfg(windows)]
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $upper($($argument: *mut libc::c_void),*) {
            // SAFETY: the contract is that of the lower-case name, whose arguments are all pointers.
            unsafe { $lower($(std::mem::transmute_copy(&$argument)),*) }
        }
    };
}

in_upper_case!(INIT = init_(m, n, ipar, t0, te, fwork, iflag));
in_upper_case!(
    LESNLS = lesnls_(getf, getdf, m, n, apples, t0, te, dt, y0, x0, tolt, tolq, toll, ipar, fwork, iflag, inarr, rearr)
);
