"""What a delay equation or a stochastic equation adds to a system."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Reals, State, numbers, pointer, reals, states
from ._library import ArgumentError, lib
from ._model import if_traceable
from ._system import Function, System, as_tuple


@dataclass(frozen=True)
class Noise:
    """The noise in dy = fun dt + G dW.

    Attributes:
        diffusion: `diffusion(t, y, *args)` returns G, with a row for each variable and a column for each Wiener
            process. For additive noise it may be that matrix itself.
        seed: Gives one path of W, wherever a run starts or is paused.
        stratonovich: Reads the equation as Stratonovich does, and not as Itô.
    """

    diffusion: Function | ArrayLike
    seed: int = 0
    stratonovich: bool = False


def noise_arguments(system: System, noise: Noise | Function, t: float, y: State, dt: float | None) -> tuple[Any, ...]:
    """Those of `qrflow_set_noise`. The diffusion is asked once for its shape."""
    noise = noise if isinstance(noise, Noise) else Noise(noise)
    if dt is None:
        raise ArgumentError("noise needs a step: give dt")
    if not 0 <= operator.index(noise.seed) < 2**64:
        raise ArgumentError(f"the seed is {noise.seed}, but must be from 0 to 2**64 - 1")
    given = noise.diffusion
    g = numbers(given(t, y.copy(), *system.args) if callable(given) else given, "the diffusion")
    if g.ndim != 2 and g.size * y.size != 1:
        raise ArgumentError(
            f"the diffusion has the shape {g.shape}, but needs a column for each Wiener process: "
            "np.diag(g) gives each variable its own, and g[:, None] gives one to all"
        )
    system.extra = (g.shape[1] if g.ndim == 2 else 1,)
    given = given if callable(given) else _constant(np.atleast_2d(g), system)
    diffusion = system.callback("diffusion", if_traceable(system, "diffusion", given) if system.checks else given)
    return system.extra[0], diffusion, bool(noise.stratonovich), noise.seed, dt


def _constant(g: State, system: System) -> Function:
    """A function with the value `g`, which is native beside a native field."""
    g = np.array(g, np.result_type(g, np.float64))

    def constant(t: float, y: State, *args: Any) -> State:
        return g

    if system.checks or not system.is_native:
        return constant
    import numba

    compiled: Function = numba.njit(constant)
    return compiled


def first_state(history: Function | ArrayLike, t: float, args: Sequence[Any]) -> State:
    """The latest state of a history, which may be a constant."""
    return states(history(t, *as_tuple(args)) if callable(history) else history, "y0")


def lags_of(delays: ArrayLike) -> Reals:
    """A number or a vector."""
    lags = reals(delays, "delays")
    if lags.ndim > 1:
        raise ArgumentError(f"delays has the shape {lags.shape}, but must be a number or a vector")
    return lags


def delay_maker(system: System, lags: Reals, fun: Function, history: Function | ArrayLike, y: State) -> Function:
    """`qrflow_new_delay`, with the arguments of `qrflow_new`."""
    field = system.callback("delayed_fun", fun)
    past = system.callback("history", history if callable(history) else lambda *_: y)
    return lambda n, p, *rest: lib.qrflow_new_delay(n, p, lags.size, pointer(lags), field, past, *rest)
