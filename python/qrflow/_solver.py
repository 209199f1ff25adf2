"""The handle of the C interface as a class."""

from __future__ import annotations

import contextlib
import math
import operator
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Reals, State, blank, columns, compressed_columns, joined_pairs, pointer, reals, states
from ._diagnosis import check_indices, explained, is_at_rest
from ._library import ArgumentError, Error, Status, UnverifiedWarning, check, choice, ffi, lib
from ._model import Model, Traced, brought_by, if_traceable, jacobian_of, traced
from ._results import CovariantVectors, Floquet, Spectrum
from ._running import attempt, progress_bar, thread_count
from ._schemes import Noise, delay_maker, first_state, lags_of, noise_arguments
from ._system import Function, System, as_tuple, element_of

_METHODS = ("auto", "theta", "cos_sin", "u", "v", "w", "projected", "discrete")
_PAIRS = ("auto", "rk38", "dp5", "rkf45", "dop853", "radau", "sparse_radau")
_STATISTICS = """steps rejections reimbeddings field_calls matrix_calls product_calls stiff_steps is_stiff crossings
    discrete_steps chart_steps radau_steps switches verification_calls""".split()
# Enough for a smooth plot, and fewer than the batches from which the library interpolates them.
_HISTORY_POINTS = 200
# The default look-ahead over the time that convergence should take. Growth rates vary along an orbit.
_LOOKAHEAD_MARGIN = 10


@dataclass(frozen=True)
class Event:
    """Something that happens where `surface(t, y, *args)` passes through zero. The field may jump there.

    Attributes:
        surface: Returns one number.
        direction: 1 to fire only as it rises, -1 only as it falls, and 0 either way. With 2 and -2 it also fires
            at once when the start or a reset leaves it beyond zero, as when a kick takes a neuron over its threshold.
        reset: `reset(t, y, *args)` returns the state after the event. With None, the state goes on as it is.
    """

    surface: Function
    direction: int = 0
    reset: Function | None = None


class Solver:
    """A run that you advance yourself: y' = fun(t, y, *args) and its tangent flow X = QR, from `y0` at `t0`.

    After a failure or Ctrl-C it stands at its last good step, and can go on. One thread at a time may use it.

    Args:
        fun: Returns the derivative, or with `dt` the next state.
        y0: The start. A complex one counts as twice as many reals, in the order (re, im, re, im, ...).
        t0: The time of the start.
        p: The number of exponents. The default is all, or the number of columns of `x0`.
        modes: How many of the last variables are modes, which only a reset changes, and which have no exponents.
        jac: `jac(t, y, *args)` returns the matrix with J[i, j] = ∂fᵢ/∂yⱼ. Without it, `fun` is differenced.
            A trace has its own, unless this is False.
        products: In place of `jac`, `products(t, y, x, *args)` returns J @ x for a matrix x.
        args: Further arguments of every function.
        dt: Makes the system a map with this step.
        events: The events of a flow.
        delays: Makes it a delay equation, `fun(t, y, past, *args)`, where `past[:, j]` is y(t - delays[j]), or for a
            single number `past` itself. `y0` is then the history, as a constant or as `y0(t, *args)`. p may exceed n,
            and `jac(t, y, past, *args)` has the derivatives in y and in each delayed state side by side.
        varying_delays: `varying_delays(t, *args)` returns the delays, of which `delays` then has the largest values.
        noise: A `Noise`, or just its diffusion, makes it a stochastic equation with the step `dt`.
        x0: The starting columns. The default is generic ones.
        **options: See `configure`.
    """

    _is_external = False
    _is_map = False
    _has_delays = _has_noise = False
    _fun: Function | None = None
    _dt: float | None = None
    # The last Q of an external run, which the library does not keep.
    _pushed: Reals | None = None
    # The user's events come before those of a trace.
    _event_count = _own_events = 0
    # The time at which the average began, or None before the start.
    _origin: float | None = None
    # The time and log R from which the run has gone forward, or None if it has not. After a load the time is unknown.
    _past: tuple[float | None, Reals] | None = None

    def __init__(
        self,
        fun: Function,
        y0: ArrayLike | Function,
        *,
        t0: float = 0.0,
        p: int | None = None,
        jac: Function | ArrayLike | None = None,
        products: Function | None = None,
        args: Sequence[Any] = (),
        dt: float | None = None,
        events: Event | Sequence[Event] = (),
        modes: int = 0,
        delays: ArrayLike | None = None,
        varying_delays: Function | None = None,
        noise: Noise | Function | None = None,
        x0: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        if fun is None:
            raise ArgumentError("fun must be a function")
        events = [events] if isinstance(events, Event) else events
        if own := brought_by(fun, as_tuple(args)):
            events, modes, dt = [*events, *own["events"]], own["modes"], dt or own.get("dt")
            delays, varying_delays, noise = own.get("delays"), own.get("varying_delays"), noise or own.get("noise")
        if delays is None and (callable(y0) or varying_delays is not None):
            raise ArgumentError("a history or varying_delays needs delays")
        y = first_state(y0, t0, args)
        if not 0 <= operator.index(modes) < y.size:
            raise ArgumentError(f"modes is {modes}, but must be from 0 to one less than the length of y0")
        n, moving = y.view(np.float64).size, y[: y.size - modes].view(np.float64).size
        system, lags = System(n, y.dtype, args, start=(t0, y)), None if delays is None else lags_of(delays)
        system.extra, self._has_delays = () if lags is None else lags.shape, lags is not None
        self._fun, self._dt, self._has_noise = fun, dt, noise is not None
        if not isinstance(events, Sequence) or not all(isinstance(e, Event) and callable(e.surface) for e in events):
            raise ArgumentError("each event must be a qrflow.Event(surface, direction, reset)")
        self._own_events = len(events)
        check_indices(fun, system, self._has_delays)
        if isinstance(fun, Model):
            prefix = "delayed_" if self._has_delays else ""
            fun, varying_delays = (
                traced(system, prefix + "fun", fun),
                if_traceable(system, "varying_delays", varying_delays),
            )
            if jac is None and products is None and noise is None:
                jac = jacobian_of(system, fun)
            events = [
                Event(if_traceable(system, "surface", e.surface), e.direction, if_traceable(system, "reset", e.reset))
                for e in events
            ]
            if dt is None and lags is None:
                events += [Event(Traced(g, system)) for g in fun.formulas.jumps(moving)]
                options["smooth"] = options.get("smooth") or fun.formulas.has_no_pulse
                if options.get("sparsity") is None and not modes:
                    options["sparsity"] = fun.formulas.jacobian.pattern()
        jac = None if jac is False else jac
        make = None if lags is None else delay_maker(system, lags, fun, y0, y)
        x = self._open(system, moving if p is None and x0 is None else p, x0, make)
        if self._has_delays:
            if events or modes or any(other is not None for other in (products, dt, noise, x0)):
                raise ArgumentError("a delay equation can have no products, dt, events, modes, noise or x0")
            matrix = system.callback("delayed_jac", jac if jac is None or callable(jac) else lambda *_: jac)
            self._call(lib.qrflow_set_delay_functions, matrix, system.callback("varying_delays", varying_delays))
        else:
            self._call(lib.qrflow_set_modes, n - moving)
            self._set_system(fun, jac, products, dt if noise is None else None)
            self._set_events(events)
        if noise is not None:
            self._call(lib.qrflow_set_noise, *noise_arguments(system, noise, t0, y, dt))
        self.configure(**options)
        self._call(lib.qrflow_start, t0, None if self._has_delays else y, x, self.n)
        self._origin = self.t

    @classmethod
    def linear(
        cls,
        matrix: Function | ArrayLike | None,
        n: int,
        *,
        t0: float = 0.0,
        p: int | None = None,
        products: Function | None = None,
        args: Sequence[Any] = (),
        dt: float | None = None,
        x0: ArrayLike | None = None,
        **options: Any,
    ) -> Solver:
        """A run of X' = A(t) X, or with `dt` of X(t + dt) = A(t) X, where A is n by n.

        `matrix(t, *args)` returns A, or `matrix` is a constant A. With None, `products(t, x, *args)` returns A @ x.
        If A(t0) or `x0` is complex, so are Q, the unit triangle and the vectors. The p exponents are real.
        """
        self = cls.__new__(cls)
        x = self._open(System(n, None, args, element_of(n, t0, matrix, products, args, x0)), p, x0)
        self._set_system(None, matrix, products, dt)
        self.configure(**options)
        self._call(lib.qrflow_start, t0, None, x, n)
        self._origin = self.t
        return self

    @classmethod
    def external(cls, n: int, p: int | None = None, *, t0: float = 0.0, x0: ArrayLike | None = None) -> Solver:
        """A run in which you evolve the n by p columns yourself: start from `q`, and `push` them now and then."""
        self = cls.__new__(cls)
        x = self._open(System(n, None, ()), p, x0)
        self._pushed = blank(n, self.p) if x is None else x
        self._is_external = True
        self._call(lib.qrflow_start_external, t0, self._pushed, n, x is None)
        self._origin = self.t
        return self

    def configure(
        self,
        *,
        rtol: float | None = None,
        atol: ArrayLike | None = None,
        max_step: float | None = None,
        fixed_step: float | None = None,
        first_step: float | None = None,
        step_limit: int | None = None,
        method: str | None = None,
        pair: str | None = None,
        sparsity: Any = None,
        track_r: bool | None = None,
        smooth: bool | None = None,
        precision: float | None = None,
        workers: int | None = None,
        tol: float | None = None,
    ) -> None:
        """Changes the settings that are given. `method`, `pair` and `track_r` must be given to the constructor.

        Args:
            rtol: The relative error allowed in a step, from 1e-14 to 1. The default is 1e-8.
            atol: The absolute error allowed in the state, or in each of its components. Giving `rtol` alone sets
                this to the same value.
            max_step: The largest step.
            fixed_step: Takes steps of this size, with no error control.
            first_step: Takes variable steps, the next of this size. With 0 the library chooses.
            step_limit: The attempts after which a call fails with `TOO_MUCH_WORK`. The default is ten million.
            method: "auto", "discrete", "projected", or a chart: "theta", "cos_sin", "u", "v" or "w". SciPy's
                "RK45", "DOP853" and "Radau" choose the pair.
            pair: "auto", "rk38", "dp5", "rkf45", "dop853", "radau" or "sparse_radau".
            sparsity: A dense or SciPy sparse matrix with an entry wherever the Jacobian can have one.
            track_r: Keeps all of R, for `unit_triangle`.
            smooth: Promises that `fun` has no jump or pulse but at the `events`, so that nothing searches for one.
            precision: The relative size of the errors in `fun`, such as 6e-8 for float32. With 0 it is measured.
            workers: The threads of a large run, or -1 for one a core. `fun` must be traced, or thread-safe numba.
            tol: Another name for `rtol`.
        """
        rtol = tol if rtol is None else rtol
        if pair is None and str(method).lower() in (*_PAIRS[1:], "rk45"):
            method, pair = None, "dp5" if str(method).lower() == "rk45" else method
        if workers is not None:
            # NumPy releases the interpreter's lock, so plain functions would race on any array that they keep.
            workers = min(thread_count(workers or -1, self._fun), 1 if self._system.is_plain else sys.maxsize)
        if self._origin is not None and (method, pair, track_r) != (None, None, None):
            raise ArgumentError("method, pair and track_r can only be given to the constructor")
        if self._origin is not None and rtol is None and atol is not None:
            raise ArgumentError("give rtol with atol, as the two are set together")
        if rtol is not None or atol is not None:
            self._set_tolerances(1e-8 if rtol is None else rtol, atol)
        if method is not None or pair is not None:
            chosen = choice(method or "auto", "method", _METHODS), choice(pair or "auto", "pair", _PAIRS)
            self._call(lib.qrflow_set_method, *chosen)
        if sparsity is not None:
            self._call(lib.qrflow_set_sparsity, *compressed_columns(sparsity, self.n))
        for setter, value in [
            (lib.qrflow_set_max_step, max_step),
            (lib.qrflow_set_variable_step, first_step),
            (lib.qrflow_set_fixed_step, fixed_step),
            (lib.qrflow_set_step_limit, step_limit),
            (lib.qrflow_set_track_r, track_r),
            (lib.qrflow_set_smooth, smooth),
            (lib.qrflow_set_precision, precision),
            (lib.qrflow_set_threads, workers),
        ]:
            if value is not None:
                self._call(setter, value)

    def advance(self, t: float, *, target_error: float | None = None, progress: bool = False) -> None:
        """Integrates to the time `t`, with a bar if `progress` is set.

        With a `target_error` it ends as soon as every standard error is that small, and fails if `t` comes first.
        """
        self._head_for(t)
        with self._progress(progress, t):
            if target_error is None:
                self._run(lib.qrflow_advance, t)
            else:
                self._run(lib.qrflow_advance_until, target_error, t)

    def step(self, t: float) -> None:
        """Takes one step towards the time `t`, and not past it. A step ends at each event."""
        self._head_for(t)
        self._call(lib.qrflow_step, t)

    def push(self, t: float, x: ArrayLike) -> Reals:
        """Says that the columns of an `external` run have become `x` at time `t`. Go on from the Q that it returns."""
        q = columns(x, "x", self.n, self.p)
        self._call(lib.qrflow_push, t, q, self.n, None)
        self._pushed = q
        return q.copy(order="F")

    def reset_averages(self) -> None:
        """Ends a transient: the exponents and their errors start from here."""
        self._call(lib.qrflow_reset_averages)
        self._origin = self.t

    def reset_r(self) -> None:
        """Makes R the identity, so that `log_r` and `unit_triangle` give the factor of the interval from here on."""
        if self._past is not None:
            with np.errstate(invalid="ignore"):
                self._past = self._past[0], self._past[1] - self.log_r
        self._call(lib.qrflow_reset_r)

    def add_columns(self, count: int) -> None:
        """Adds generic columns, so that p grows by `count`. The others go on undisturbed."""
        self._call(lib.qrflow_add_columns, count, None, self.n)

    def spectrum(self, *, verify: bool = True) -> Spectrum:
        """The exponents since the start or the last `reset_averages`.

        It calls `verify` first, unless told not to or the run is `external`. A failure gives an `UnverifiedWarning`.
        """
        if not verify or self._is_external:
            return self._spectrum(False)
        error = self._attempt(lib.qrflow_verify, None)
        if error and error.status in (Status.OUT_OF_MEMORY, Status.INTERNAL):
            raise error
        found = self._spectrum(error is None)
        if error:
            warnings.warn(str(error), UnverifiedWarning, stacklevel=2)
        return found

    def verify(self) -> float:
        """Returns the relative gap between the tangent flow and nearby orbits, and raises `Error` if it matters."""
        gap = blank()
        self._run(lib.qrflow_verify, gap)
        return float(gap)

    def covariant_vectors(
        self, count: int, spacing: float, *, tol: float = 1e-6, lookahead: float | None = None
    ) -> CovariantVectors:
        """The vectors at `count` times, from now and `spacing` apart. The run ends one spacing after the last.

        It looks ahead until their angles are within `tol`, but no further than the time `lookahead`. By default that
        is ten times the run's past, which Q needed for the same convergence. It is less if two exponents have not
        parted in that past, as no look-ahead helps then. If the angles stay above `tol`, the `Error` has the vectors as
        its `results`.
        """
        n, p, start, samples = self.n, self.p, self.t, max(count, 0)
        y, growth, errors = blank(n, samples), blank(p, samples), blank(p)
        v = blank(n, p, samples, element=self._system.element)
        self._head_for(math.inf)
        longest = self._lookahead(tol, samples * spacing) if lookahead is None else lookahead
        error = self._attempt(lib.qrflow_covariant_vectors, count, spacing, tol, longest, y, v, growth, errors)
        along = None if self._system.dtype is None else y.T.view(self._system.dtype)
        times = np.linspace(start, self.t, samples, endpoint=False)
        found = CovariantVectors(times, along, v.transpose(2, 0, 1), growth.T, errors)
        if error:
            error.results = None if np.isnan(v).all() else found
            raise error
        return found

    def find_orbit(self, period: float, *, known_period: bool | None = None, points: ArrayLike | None = None) -> float:
        """Starts again, at the same time, on a periodic orbit near the state. It returns the least period.

        If it finds none, the `Error` says how near it came, and the solver is as it was.

        Args:
            period: A guess.
            known_period: Keeps the period, as a forced system needs. The default is to do so for a map.
            points: For a very unstable orbit, a row for each of several states that divide the period evenly from now.
        """
        guess = states(self.y if points is None else points, "points", 2).astype(self._system.dtype)
        rows, found = np.atleast_2d(guess).view(np.float64), np.array(period, np.float64)
        if rows.shape[1] != self.n:
            raise ArgumentError(f"points has the shape {guess.shape}, but needs a row for each state")
        is_known = self._is_map if known_period is None else known_period
        self._run(lib.qrflow_find_orbit_through, len(rows), rows, found, is_known)
        self._origin, self._past = self.t, None
        return float(found)

    def floquet(self, period: float, *, vectors: bool = False) -> Floquet:
        """The Floquet exponents of a periodic A(t), or of the periodic orbit on which the state lies.

        With `vectors`, it also finds those at the current point.
        """
        exponents, phases, errors = blank(self.p), blank(self.p), blank(self.p)
        v = blank(self.n, self.p, element=self._system.element) if vectors else None
        if v is None:
            error = self._attempt(lib.qrflow_floquet, period, exponents, phases, errors)
        else:
            error = self._attempt(lib.qrflow_floquet_vectors, period, exponents, phases, errors, v, self.n)
            v = v if v.dtype.kind == "c" else joined_pairs(v, phases)
        with np.errstate(over="ignore", invalid="ignore"):
            found = Floquet(exponents, phases, errors, np.exp(period * exponents) * np.exp(1j * phases), v)
        if error:
            error.results = found if error.status == Status.TOO_FEW_COLUMNS else None
            raise error
        return found

    def interpolate(self, t: float) -> tuple[State | None, State, Reals]:
        """The state, Q and log R at a time `t` within the last step."""
        y = None if self._system.dtype is None else blank(self.n)
        q, log_r = blank(self.n, self.p, element=self._system.element), blank(self.p)
        self._call(lib.qrflow_interpolate, t, q, self.n, log_r, y)
        return None if y is None else y.view(self._system.dtype), q, log_r

    def state_at(self, t: float) -> State:
        """The state alone, which a delay equation has for all of its history."""
        y = blank(self.n)
        self._call(lib.qrflow_interpolate, t, None, 0, None, y)
        state: State = y.view(self._system.dtype)
        return state

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a checkpoint, and replaces an older one atomically. An `external` run must save its own columns."""
        self._call(lib.qrflow_save, _encoded(path))

    def load(self, path: str | os.PathLike[str]) -> None:
        """Resumes from a checkpoint of the same system and p, with its settings, whichever language wrote it."""
        self._call(lib.qrflow_load, _encoded(path))
        self._pushed, self._past = None, (None, np.zeros(self.p))

    @property
    def n(self) -> int:
        """The number of rows of Q. A complex state has two for each of its components."""
        return self._system.n

    @property
    def p(self) -> int:
        """The number of columns."""
        p = np.zeros((), np.intc)
        self._call(lib.qrflow_get_shape, None, p)
        return int(p)

    @property
    def t(self) -> float:
        """The time."""
        t = blank()

        def read(handle: Any) -> int:
            t[...] = lib.qrflow_time(handle)
            return Status.BAD_ARGUMENT if np.isnan(t) else Status.OK

        self._call(read)
        return float(t)

    @property
    def y(self) -> State:
        """A copy of the state."""
        y: State = self._read(lib.qrflow_get_state, self.n).view(self._system.dtype)
        return y

    @property
    def q(self) -> State:
        """A copy of Q, which is n by p."""
        if self._pushed is not None:
            return self._pushed.copy(order="F")
        return self._read(lib.qrflow_get_q, self.n, self.p)

    @property
    def log_r(self) -> Reals:
        """The logs of the diagonal of R. They start at 0 only if `x0` is given, and is orthonormal."""
        return self._read(lib.qrflow_get_log_r, self.p)

    @property
    def unit_triangle(self) -> State:
        """The U of R = diag(exp(log_r)) U. It needs `track_r`."""
        return self._read(lib.qrflow_get_unit_triangle, self.p, self.p)

    @property
    def log_singular_values(self) -> Reals:
        """The logs of the singular values of X, in descending order, however wide their range. It needs `track_r`."""
        return self._read(lib.qrflow_get_singular_values, self.p)

    @property
    def precision(self) -> float:
        """The relative size of the errors in `fun`, as stated or as last measured."""
        return float(self._read(lib.qrflow_get_precision))

    @property
    def raised_tolerance(self) -> float | None:
        """The loosest tolerance to which the `precision` has raised the one that was set, in this average; or None."""
        return float(self._read(lib.qrflow_get_raised_tolerance)) or None

    @property
    def fired(self) -> list[int]:
        """The events at which the last step ended, counted from 0."""
        directions = np.zeros(self._event_count, np.intc)
        self._call(lib.qrflow_get_events, self._event_count, directions)
        return [int(i) for i in np.flatnonzero(directions[: self._own_events])]

    @property
    def statistics(self) -> dict[str, int]:
        """The counts of steps, calls and crossings since the start."""
        value, counts = np.zeros((), np.int64), {}
        for name in _STATISTICS:
            self._call(lib.qrflow_get_statistic, getattr(lib, "QRFLOW_" + name.upper()), value)
            counts[name] = int(value)
        return counts

    def __setattr__(self, name: str, value: Any) -> None:
        if type(self) is Solver and name in ("args", "fun", "jac", "rtol", "atol", "tol"):
            raise AttributeError(f"{name} cannot be assigned: use configure, or a new Solver")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a Solver cannot be copied or pickled: save it, and load the checkpoint into another")

    def _open(self, system: System, p: int | None, x0: ArrayLike | None, make: Function | None = None) -> Reals | None:
        """Makes the handle, and returns the starting columns."""
        x = None if x0 is None else columns(x0, "x0", system.n, p, system.element)
        p = x.shape[1] if x is not None else system.n if p is None else operator.index(p)
        handle = ffi.new("qrflow **")
        make = make or (lib.qrflow_new_complex if system.element == np.complex128 else lib.qrflow_new)
        check(make(system.n, p, system.user, handle))
        self._handle, self._system, self._in_use = ffi.gc(handle[0], lib.qrflow_free), system, threading.Lock()
        return x

    def _set_system(self, fun: Function | None, matrix: Any, products: Function | None, dt: float | None) -> None:
        if matrix is not None and products is not None:
            raise ArgumentError("give a matrix or products, not both")
        self._is_map = dt is not None
        if dt is not None:
            self._call(lib.qrflow_set_map, self._system.callback("fun", fun), dt)
        elif fun is not None:
            self._call(lib.qrflow_set_field, self._system.callback("fun", fun))
        if matrix is not None:
            self._call(lib.qrflow_set_matrix, self._system.matrix_callback(matrix))
        if products is not None:
            self._call(lib.qrflow_set_apply, self._system.callback("products", products))

    def _set_events(self, events: Sequence[Event]) -> None:
        if events:
            surfaces = self._system.callback("surface", *(event.surface for event in events))
            resets = self._system.callback("reset", *(event.reset for event in events))
            directions = [e.direction if abs(e.direction) == 2 else np.sign(e.direction) for e in events]
            self._call(lib.qrflow_set_events, len(events), surfaces, np.array(directions, np.intc), resets)
            self._event_count = len(events)

    def _set_tolerances(self, rtol: float, atol: ArrayLike | None) -> None:
        absolute = reals(rtol if atol is None else atol, "atol")
        if absolute.ndim == 0:
            self._call(lib.qrflow_set_tolerance, rtol, float(absolute))
            self._call(lib.qrflow_set_state_tolerances, None)
        else:
            parts = 2 if self._system.dtype == np.complex128 else 1
            each = np.repeat(reals(absolute, "atol", (self.n // parts,)), parts)
            self._call(lib.qrflow_set_tolerance, rtol, float(each.max()))
            self._call(lib.qrflow_set_state_tolerances, each)

    def _head_for(self, t: float) -> None:
        """Notes where the run turns forward, since the past of covariant vectors counts from there."""
        now = self.t
        if t < now:
            self._past = None
        elif t > now and self._past is None:
            self._past = now, self.log_r

    def _lookahead(self, tol: float, span: float) -> float:
        """The default look-ahead for samples that cover the time `span`."""
        if self._past is None or not 0 < tol <= 1:
            return 0.0
        (began, before), log_r, wanted = self._past, self.log_r, -math.log(tol)
        time = self._age() if began is None else self.t - began
        # Columns that joined later have no growth to compare.
        if before.size == log_r.size:
            with np.errstate(invalid="ignore"):
                leads = abs(np.diff(log_r - before))
            # The past must give each column the lead `wanted` over the next. Far short of that the call will fail, so
            # look only as far as the other vectors need. With too short a past to tell that, the samples set the scale.
            if (leads < wanted / 2).any():
                least = leads[leads >= wanted / 2].min(initial=math.inf)
                time = max(time * wanted / least, span)
        return min(_LOOKAHEAD_MARGIN * float(time), sys.float_info.max)

    def _age(self) -> float:
        """Roughly how long a loaded run has lasted: since our own start, or as its growth takes at the present rate."""
        rates, growth = blank(self.p), abs(self.log_r)
        self._status(lib.qrflow_get_instant_exponents, rates)
        is_known = np.isfinite(rates) & np.isfinite(growth)
        rate = float(abs(rates[is_known]).sum())
        return max(abs(self.t - (self._origin or 0.0)), float(growth[is_known].sum()) / rate if rate else 0.0)

    def _find_spectrum(self, transient: float, duration: float, verify: bool, progress: bool) -> Spectrum:
        """The one call, from the present state."""
        self._call(lib.qrflow_set_verification, verify)
        self._origin = transient
        with self._progress(progress, transient + duration):
            y = None if self._has_delays else self.y
            if error := self._attempt(lib.qrflow_find_spectrum, y, transient, duration):
                error.results = self._spectrum(False) if error.status == Status.UNVERIFIED else None
                raise error
        return self._spectrum(verify)

    def _spectrum(self, is_verified: bool) -> Spectrum:
        p, t = self.p, self.t
        exponents, errors, dimension = blank(p), blank(p), blank()
        self._call(lib.qrflow_get_exponents, exponents, errors)
        if self._status(lib.qrflow_get_dimension, dimension):
            dimension[...] = math.nan
        times = np.linspace(self._origin or 0.0, t, _HISTORY_POINTS + 1)[1:]
        history = np.full((_HISTORY_POINTS, p), math.nan)
        for time, row in zip(times, history, strict=True):
            self._status(lib.qrflow_get_past_exponents, time, row)
        # After a load, or once a run has turned round, the average begins later than we know.
        inside = ~np.isnan(history[:, 0])
        y = None if self._system.dtype is None else self.y
        past = times[inside], history[inside]
        noise = self.precision, self.raised_tolerance
        rests = self._fun is not None and y is not None and not self._has_noise
        rests = rests and is_at_rest(self._fun, self._system, t, self.y, exponents[0], self._dt, self._has_delays)  # type: ignore[arg-type]
        return Spectrum(exponents, errors, float(dimension), is_verified, t, y, *past, *noise, rests)

    def _progress(self, is_shown: bool, end: float) -> Any:
        start, control = self.t, self._system.control
        control["t"] = start
        return progress_bar(is_shown and end != start, lambda: (float(control["t"]) - start) / (end - start))

    def _read(self, getter: Callable[..., int], *shape: int) -> Reals:
        out = blank(*shape, element=self._system.element if len(shape) == 2 else np.float64)
        self._call(getter, out, *shape[:-1])
        return out

    @contextlib.contextmanager
    def _exclusively(self) -> Iterator[None]:
        """A call of the library releases the interpreter's lock, and so needs a lock of its own."""
        if not self._in_use.acquire(blocking=False):
            raise ArgumentError("the solver is in use, by another thread or by the call that runs this callback")
        try:
            self._system.refresh_copies()
            yield
        finally:
            self._in_use.release()

    def _status(self, function: Callable[..., int], *arguments: Any) -> int:
        """Makes a short call, on this thread."""
        with self._exclusively():
            status = function(self._handle, *map(pointer, arguments))
            self._system.raise_if_stopped()
        return status

    def _call(self, function: Callable[..., int], *arguments: Any) -> None:
        check(self._status(function, *arguments))

    def _attempt(self, function: Callable[..., int], *arguments: Any) -> Error | None:
        """Makes a call that may take long."""
        with self._exclusively():
            for compare in self._system.checks:
                compare()
            error = attempt(self._system, lambda: function(self._handle, *map(pointer, arguments)))
        return error and explained(error, self._fun, self._system, self._has_delays)

    def _run(self, function: Callable[..., int], *arguments: Any) -> None:
        if error := self._attempt(function, *arguments):
            raise error


def _encoded(path: str | os.PathLike[str]) -> bytes:
    encoded = os.fsencode(path)
    if b"\0" in encoded:
        raise ArgumentError("the path has a null character")
    return encoded
