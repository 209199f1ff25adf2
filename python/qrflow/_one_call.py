"""A spectrum in one call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from ._model import or_by_differences
from ._results import Spectrum
from ._schemes import Noise
from ._solver import Event, Solver
from ._system import Function


def spectrum(
    fun: Function,
    y0: ArrayLike | Function,
    *,
    transient: float,
    duration: float,
    p: int | None = None,
    jac: Function | ArrayLike | None = None,
    products: Function | None = None,
    args: Sequence[Any] = (),
    tol: float = 1e-8,
    max_step: float | None = None,
    dt: float | None = None,
    events: Event | Sequence[Event] = (),
    modes: int = 0,
    delays: ArrayLike | None = None,
    varying_delays: Function | None = None,
    noise: Noise | Function | None = None,
    sparsity: Any = None,
    smooth: bool = False,
    precision: float = 0.0,
    workers: int = 1,
    verify: bool = True,
    progress: bool = False,
    rtol: float | None = None,
    atol: ArrayLike | None = None,
    method: str | None = None,
) -> Spectrum:
    """The leading Lyapunov exponents of y' = fun(t, y, *args) from `y0` at t = 0, verified along the run.

    Args:
        fun: Returns the derivative, or with `dt` the next state. From `trace` or `numba.njit` it is called natively.
        y0: The start. A complex one counts as twice as many reals, and so has twice as many exponents.
        transient: The time that passes before the average begins.
        duration: The time over which the exponents are averaged.
        p: The number of exponents. The default is all.
        jac: `jac(t, y, *args)` returns the matrix with J[i, j] = ∂fᵢ/∂yⱼ. Without it, `fun` is differenced.
        products: In place of `jac`, `products(t, y, x, *args)` returns J @ x for a matrix x.
        args: Further arguments of every function.
        tol: The error allowed in a step, from 1e-14 to 1.
        max_step: The largest step.
        dt: Makes the system a map with this step. With 1, times count iterations.
        events: The resets and switching surfaces of a flow.
        modes: How many of the last variables are modes, which only a reset changes, and which have no exponents.
        delays: Makes it a delay equation, `fun(t, y, past, *args)`, with `y0` as its history: see `Solver`.
        varying_delays: `varying_delays(t, *args)` returns the delays, of which `delays` then has the largest values.
        noise: A `Noise`, or just its diffusion, makes it a stochastic equation with the step `dt`.
        sparsity: A dense or SciPy sparse matrix with an entry wherever the Jacobian can have one.
        smooth: Promises that `fun` has no jump or pulse but at the `events`, so that nothing searches for one.
        precision: The relative size of the errors in `fun`, such as 6e-8 for float32. With 0 it is measured.
        workers: The threads of a large run, or -1 for one a core. `fun` must be traced, or under numba and thread-safe.
        verify: False skips the checks, for a tangent that differs from the field's on purpose.
        progress: Shows a bar on standard error.
        rtol: Another name for `tol`. It, `atol` and `method` are as in `Solver.configure`.

    Raises:
        Error: For any failure. With the status `UNVERIFIED`, its `results` are the spectrum that is in doubt.
    """
    system: dict[str, Any] = {"products": products, "args": args, "dt": dt, "events": events}
    system |= {"delays": delays, "varying_delays": varying_delays, "noise": noise}
    stated: dict[str, Any] = {"modes": modes, "sparsity": sparsity, "smooth": smooth, "precision": precision}
    steps: dict[str, Any] = {
        "rtol": tol if rtol is None else rtol,
        "atol": atol,
        "max_step": max_step,
        "method": method,
    }

    def run(jac: Any) -> Spectrum:
        solver = Solver(fun, y0, p=p, jac=jac, workers=workers, **steps, **stated, **system)
        return solver._find_spectrum(transient, duration, verify, progress)

    return or_by_differences(fun, jac, run)
