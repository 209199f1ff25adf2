//! Delay equations and stochastic equations.

use super::callbacks::{Callbacks, go_on, qrflow_field_fn};
use super::handle::{CSolver, hand_out, qrflow, when_idle};
use super::one_call::OneCall;
use super::pointers::{self, Argument::Named};
use super::{Answer, guard};
use crate::{DelaySystem, Error, Solver, Wiener};
use libc::{c_int, c_void};
use qrflow_kernels::memory::Buffer;
use std::ops::ControlFlow;
use std::ptr::null_mut;

/// Stores the n values of f in `dydt`. `past` is n by m, and its column j is y(t - delays[j]). As a Jacobian it stores the
/// n by n (m + 1) derivative of f, in y and then in each of those. `user` and the result are as for qrflow_matrix_fn.
// Fortran: y(n); past(n, m)
pub type qrflow_delay_fn = Option<
    unsafe extern "C" fn(
        n: c_int,
        m: c_int,
        t: f64,
        y: *const f64,
        past: *const f64,
        dydt: *mut f64,
        user: *mut c_void,
    ) -> c_int,
>;

/// Stores n values for the time `t` in `y`: the history of a delay equation, or its varying delays. `user` and the result are
/// as for qrflow_matrix_fn.
// Fortran: y(n)
pub type qrflow_history_fn = Option<unsafe extern "C" fn(n: c_int, t: f64, y: *mut f64, user: *mut c_void) -> c_int>;

/// Whoever fills this in vouches that the functions keep their contracts with `user`.
pub(super) struct DelayCallbacks {
    delays: Buffer,
    field: qrflow_delay_fn,
    jacobian: qrflow_delay_fn,
    history: qrflow_history_fn,
    varying: qrflow_history_fn,
    user: *mut c_void,
}

impl DelayCallbacks {
    /// # Safety
    /// `out` has room for what the `function` writes, and `past` is packed.
    unsafe fn call(
        &self,
        function: qrflow_delay_fn,
        t: f64,
        y: &[f64],
        past: &[f64],
        out: *mut f64,
    ) -> ControlFlow<()> {
        let (n, m) = (y.len() as c_int, self.delays.len() as c_int);
        // SAFETY: the caller's promise, and that of whoever filled this in.
        go_on(function.map(|function| unsafe { function(n, m, t, y.as_ptr(), past.as_ptr(), out, self.user) }))
    }

    fn fill(&self, function: qrflow_history_fn, t: f64, out: &mut [f64]) -> ControlFlow<()> {
        // SAFETY: whoever filled this in vouched for it, and the slice has the length that is passed.
        go_on(function.map(|function| unsafe { function(out.len() as c_int, t, out.as_mut_ptr(), self.user) }))
    }
}

impl DelaySystem for DelayCallbacks {
    fn delays(&self) -> &[f64] {
        &self.delays
    }

    fn field(&mut self, t: f64, y: &[f64], past: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
        // SAFETY: the scheme passes packed arrays of these sizes.
        unsafe { self.call(self.field, t, y, past, dydt.as_mut_ptr()) }
    }

    fn history(&mut self, t: f64, y: &mut [f64]) -> ControlFlow<()> {
        self.fill(self.history, t, y)
    }

    fn has_jacobian(&self) -> bool {
        self.jacobian.is_some()
    }

    fn jacobian(&mut self, t: f64, y: &[f64], past: &[f64], a: &mut [f64]) -> ControlFlow<()> {
        // SAFETY: as above.
        unsafe { self.call(self.jacobian, t, y, past, a.as_mut_ptr()) }
    }

    fn has_varying_delays(&self) -> bool {
        self.varying.is_some()
    }

    fn delays_at(&mut self, t: f64, delays: &mut [f64]) -> ControlFlow<()> {
        self.fill(self.varying, t, delays)
    }
}

/// # Safety
/// `delays` is null or has m entries.
unsafe fn delay_solver(
    [n, p, m]: [c_int; 3],
    delays: *const f64,
    field: qrflow_delay_fn,
    history: qrflow_history_fn,
    user: *mut c_void,
) -> Answer<CSolver> {
    let (n, p, m) = (Named("n").size(n, 1)?, Named("p").size(p, 1)?, Named("m").size(m, 1)?);
    Named("field").present(field)?;
    Named("history").present(history)?;
    // SAFETY: the caller's promise.
    let delays =
        Buffer::copy_of(Named("delays").present(unsafe { pointers::slice(delays, m) })?).map_err(Error::from)?;
    let delayed = Some(DelayCallbacks { delays, field, jacobian: None, history, varying: None, user });
    Ok(Solver::of_delayed(Callbacks { delayed, ..Callbacks::none(user) }, n, p)?)
}

/// The `p` leading Lyapunov exponents of y' = f(t, y(t), y(t - delays[0]), ...), in `n` variables with `m` delays. p may exceed n.
///
/// `history` gives y for t <= 0. The library chooses a mesh from the `tolerance`, and refines it when the orbit or a column
/// needs that. If no mesh will do, the status is 2. The other arguments are as for qrflow_spectrum.
// Fortran: standard_errors(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_delay_spectrum(
    n: c_int,
    p: c_int,
    m: c_int,
    delays: *const f64,
    field: qrflow_delay_fn,
    history: qrflow_history_fn,
    user: *mut c_void,
    transient: f64,
    duration: f64,
    tolerance: f64,
    exponents: *mut f64,
    standard_errors: *mut f64,
) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    guard(|| unsafe {
        let solver = delay_solver([n, p, m], delays, field, history, user)?;
        let (shape, tolerance) = (solver.shape(), Some(tolerance));
        OneCall { shape, y: null_mut(), transient, duration, tolerance, exponents, standard_errors, t: null_mut() }
            .serve_with(solver)
    })
}

/// qrflow_new for the equation of qrflow_delay_spectrum. It starts from its history, so y0 and x0 must be NULL.
///
/// A step is a stride of up to about the longest delay, and qrflow_advance ends at the first that is not before tend.
/// qrflow_interpolate gives the state, and nothing else, within the history. Calls for matrices, vectors or orbits are status 7.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_new_delay(
    n: c_int,
    p: c_int,
    m: c_int,
    delays: *const f64,
    field: qrflow_delay_fn,
    history: qrflow_history_fn,
    user: *mut c_void,
    out: *mut *mut qrflow,
) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    guard(|| unsafe { hand_out(delay_solver([n, p, m], delays, field, history, user)?, out) })
}

/// Gives a delay equation its `jacobian`, and a function `varying` that stores its m delays at any time. Each delay must stay
/// between 0 and the value that qrflow_new_delay got. Either may be NULL.
// Fortran: jacobian?; varying?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_delay_functions(
    s: *mut qrflow,
    jacobian: qrflow_delay_fn,
    varying: qrflow_history_fn,
) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe {
        when_idle(s, |_, solver| {
            let delayed =
                solver.system_mut().delayed.as_mut().ok_or(Error::Misuse("the handle is not from qrflow_new_delay"))?;
            (delayed.jacobian, delayed.varying) = (jacobian, varying);
            Ok(())
        })
    }
}

fn add_noise(
    solver: &mut CSolver,
    m: c_int,
    diffusion: qrflow_field_fn,
    stratonovich: c_int,
    seed: u64,
    dt: f64,
) -> Answer {
    Named("diffusion").present(diffusion)?;
    solver.set_noise(Some(Wiener { count: Named("m").size(m, 1)?, is_stratonovich: stratonovich != 0, seed, dt }))?;
    solver.system_mut().diffusion = diffusion;
    Ok(())
}

/// The `p` leading Lyapunov exponents of dy = f dt + G dW, in `n` variables with `m` Wiener processes.
///
/// drift         stores f.
/// diffusion     stores the n by m matrix G, as a qrflow_matrix_fn would.
/// stratonovich  0 for Ito's reading, and 1 for Stratonovich's.
/// seed          gives one path of W, wherever a run starts or is paused.
/// dt            the step. The standard errors include its bias, from half steps on the same path.
///
/// The other arguments are as for qrflow_spectrum.
// Fortran: standard_errors(*)?
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_noisy_spectrum(
    n: c_int,
    p: c_int,
    m: c_int,
    drift: qrflow_field_fn,
    diffusion: qrflow_field_fn,
    user: *mut c_void,
    stratonovich: c_int,
    seed: u64,
    dt: f64,
    y: *mut f64,
    transient: f64,
    duration: f64,
    exponents: *mut f64,
    standard_errors: *mut f64,
) -> c_int {
    guard(|| {
        let shape = (Named("n").size(n, 1)?, Named("p").size(p, 1)?);
        Named("drift").present(drift)?;
        Named("y").non_null(y)?;
        let mut solver = Solver::new(Callbacks { field: drift, ..Callbacks::none(user) }, shape.0, shape.1)?;
        add_noise(&mut solver, m, diffusion, stratonovich, seed, dt)?;
        // SAFETY: the pointers are null or as the header describes them.
        unsafe {
            OneCall { shape, y, transient, duration, tolerance: None, exponents, standard_errors, t: null_mut() }
                .serve_with(solver)
        }
    })
}

/// Adds noise to the handle's field, before its start, as in qrflow_noisy_spectrum. qrflow_clear_system takes it away.
///
/// Time stays on a grid of steps, as for a map. An event may have a reset, if the drift and not the noise takes the orbit across its
/// surface; otherwise the status is 12. A Jacobian is not used. Calls for matrices, vectors or orbits are status 7.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qrflow_set_noise(
    s: *mut qrflow,
    m: c_int,
    diffusion: qrflow_field_fn,
    stratonovich: c_int,
    seed: u64,
    dt: f64,
) -> c_int {
    // SAFETY: the pointers are null or as the header describes them.
    unsafe { when_idle(s, |_, solver| add_noise(solver, m, diffusion, stratonovich, seed, dt)) }
}
