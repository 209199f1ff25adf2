"""A file as a traced model, with the events, delays or noise that it brings to a run."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import symengine as se

from .._arrays import Reals
from .._library import ArgumentError
from .._model import Model
from .._schemes import Noise
from .._solver import Event
from .._symbols import TAPE, Symbolic, Tape, expression
from .expressions import where
from .scope import Delayed, Scope
from .source import Flag, Formula, Source, read

Values = Mapping[str, Any]
# Each costs an evaluation of all the equations.
_MOST_WIENERS = 200


def _no_delay(i: int, lag: Any, formula: Formula) -> None:
    raise formula.line.refusal("delays are not offered with global")


class _Equations:
    """A file's functions. The state has the variables, and then the parameters that a reset changes."""

    def __init__(self, source: Source) -> None:
        self.source, self.variables, self.t0 = source, [*source.equations], source.option(0, "t0")
        for flag in source.flags:
            for name, formula in flag.actions:
                if name not in source.equations and name not in source.parameters:
                    raise formula.line.refusal(
                        f"a global can set a variable or a parameter, and {name[:30]!r} is neither"
                    )
            if flag.sign == 0 and flag.condition.tree != ("name", "t"):
                raise flag.condition.line.refusal(
                    "a global with the sign 0 is offered only at the start, as global 0 t"
                )
        self.modes = [*{name: None for flag in source.flags for name, _ in flag.actions if name in source.parameters}]
        # For each delay() in the order of evaluation, its column of the past. Equal delays share one.
        self.columns: list[int] = []

    def scope(self, t: Any, y: Any, values: Values, delayed: Delayed | None = None) -> Scope:
        if unknown := values.keys() - self.source.parameters.keys() - set(self.source.wieners):
            raise ArgumentError(f"{self.source.path}: it has no parameter {min(unknown)}")
        for name in set(self.modes) & values.keys():
            if isinstance(values[name], Symbolic) or values[name] != self.source.parameters[name]:
                raise ArgumentError(
                    f"{self.source.path}: a global sets {name}, so its start is in y0, or given to load"
                )
        named = {
            **self.source.parameters,
            **values,
            **dict(zip(self.variables + self.modes, y, strict=True)),
            "t": self.t0 + t,
        }
        scope = Scope(self.source, named, delayed or (lambda *_: np.float64("nan")))
        scope.define(self.source.fixed)
        return scope

    def rates(self, t: Any, y: Any, values: Values, delayed: Delayed | None = None) -> list[Any]:
        scope = self.scope(t, y, values, delayed)
        return [*map(scope.value, self.source.equations.values()), *[0] * len(self.modes)]

    def lags(self, t: Any, y: Any, values: Values) -> list[tuple[Any, Formula]]:
        """Each delay() in the order of evaluation."""
        found = []
        self.rates(t, y, values, lambda i, lag, formula: found.append((lag, formula)) or y[i])  # type: ignore[func-returns-value]
        return found

    def delays(self, t: Any, values: Values) -> list[Any]:
        lags = self.lags(t, np.ones(len(self.variables)), values)
        return [lags[self.columns.index(j)][0] for j in range(max(self.columns) + 1)]

    def delayed_rates(self, t: Any, y: Any, past: Any, values: Values) -> list[Any]:
        columns = iter(self.columns)
        return self.rates(t, y, values, lambda i, *_: past[i, next(columns)])

    def diffusion(self, t: Any, y: Any, values: Values, size: float = 1.0) -> list[Any]:
        drift = self.rates(t, y, values)
        kicked = [self.rates(t, y, {**values, name: size}) for name in self.source.wieners]
        return [[(column[i] - f) / size for column in kicked] for i, f in enumerate(drift)]

    def condition(self, flag: Flag, t: Any, y: Any, values: Values) -> Any:
        """A start on the surface counts as beyond it, since XPPAUT does not fire there."""
        g = self.scope(t, y, values, _no_delay).value(flag.condition)
        return where(np.equal(g, 0), flag.sign * 1e-300, g)

    def direction(self, flag: Flag, y: Reals) -> int:
        """A threshold that its own reset leaves, and that another can kick the state across, must cascade."""
        flags, level = self.source.flags, self.condition(flag, 0.37, y, {})
        others = (other for other in flags if other is not flag and other.sign)

        def is_moved(by: Flag) -> bool:
            return bool(self.condition(flag, 0.37, self.reset(by, 0.37, y, {}), {}) != level)

        return flag.sign * (2 if is_moved(flag) and any(map(is_moved, others)) else 1)

    def reset(self, flag: Flag, t: Any, y: Any, values: Values) -> list[Any]:
        """As in XPPAUT, each action sees those before it, but the fixed quantities keep their values."""
        scope = self.scope(t, y, values, _no_delay)
        for name, formula in flag.actions:
            scope.values[name] = scope.value(formula)
        return [scope.values[name] for name in self.variables + self.modes]


class OdeModel(Model):
    """A model from `load`. It goes wherever a function does, and brings its own events, step, delays and noise.

    Its one argument is a dict of parameters, which is optional. A sweep takes their names, in lower case.

    Attributes:
        variables: The names of the variables, in the order of their equations. In a state, any `modes` follow them.
        modes: The parameters that a reset changes.
        parameters: The values of the parameters.
        y0: The start, or for a delay equation its history.
        total: The length of a run that the file asks for.
        dt: Its step.
        t0: The time of its start, from which the times of every call count.
    """

    def __init__(self, path: Path, changes: Mapping[str, float], seed: int) -> None:
        self._given, self.source = (path, dict(changes), seed), read(path)
        source, starts = self.source, dict[str, float]()
        for name, value in changes.items():
            if name.lower() not in source.parameters and name.lower() not in source.equations:
                raise ArgumentError(f"{path}: it has no parameter or variable {name} that can be set")
            (source.parameters if name.lower() in source.parameters else starts)[name.lower()] = float(value)
        self._equations = equations = _Equations(source)
        self.variables, self.modes, self.parameters = (
            equations.variables,
            equations.modes,
            MappingProxyType(source.parameters),
        )
        self.total, self.dt, self.t0 = (
            source.option(20, "total"),
            1.0 if source.is_map else source.option(0.05, "dt"),
            source.option(0, "t0"),
        )
        self._new_starts, self._start = starts, self._first_state(starts)
        self._check()
        self._has_varying_delays = False
        if source.wieners or equations.lags(0.0, self._start, {}):
            self._in_symbols()
        self.y0: Reals | Callable[..., Reals] = self._history if equations.columns else self._start
        default = dict(self.parameters)

        def field(t: float, y: Any, parameters: Values = default) -> Any:
            return equations.rates(t, y, parameters)

        def delayed_field(t: float, y: Any, past: Any, parameters: Values = default) -> Any:
            return equations.delayed_rates(t, y, past, parameters)

        super().__init__(delayed_field if equations.columns else field)

    def __reduce__(self) -> tuple[Any, ...]:
        return OdeModel, self._given

    def _at(self, t: float, formulas: Mapping[str, Formula], starts: Mapping[str, float]) -> list[Any]:
        scope = Scope(self.source, {**self.parameters, "t": self.t0 + t}, lambda *_: np.nan)
        return [
            starts[name] if name in starts else scope.value(formulas[name]) if name in formulas else 0.0
            for name in self.variables
        ]

    def _first_state(self, starts: Mapping[str, float]) -> Reals:
        y = [*self._at(0.0, self.source.initial, starts), *(self.parameters[name] for name in self.modes)]
        for flag in self.source.flags:
            y = self._equations.reset(flag, 0.0, y, {}) if flag.sign == 0 and self.t0 == 0 else y
        return np.array(y, float)

    def _history(self, t: float, *_: Any) -> Reals:
        """As in XPPAUT, a variable that has only an `init` is 0 before the start."""
        return self._start if t >= 0 else np.array(self._at(t, self.source.histories, self._new_starts), float)

    def _in_symbols(self) -> None:
        """Tells the delays apart, and checks what they and the noise depend on."""
        source, equations = self.source, self._equations
        t, y = Symbolic(se.Symbol("t")), [Symbolic(se.Symbol(f"y {i}")) for i in range(len(self._start))]
        count = len(equations.lags(0.0, self._start, {}))
        # A sum's limits may be parameters, so those are symbols only where delays must be told apart.
        free = [name for name in source.parameters if count > 1 and name not in self.modes]
        values = {name: Symbolic(se.Symbol(name)) for name in free + source.wieners}
        tape, lags = Tape(), list[tuple[Any, Formula]]()

        def note(i: int, lag: Any, formula: Formula) -> Any:
            lags.append((expression(lag), formula))
            return y[i]

        def names_in(*formulas: Any) -> set[str]:
            floors = [floor for floor, symbol in tape.floors.items() if any(symbol in f.free_symbols for f in formulas)]
            return {str(x) for formula in formulas for x in formula.free_symbols} | (
                names_in(*floors) if floors else set()
            )

        token = TAPE.set(tape)
        try:
            rates = [*map(expression, equations.rates(t, y, values, note))]
        finally:
            TAPE.reset(token)
        for lag, formula in lags:
            if any(name.startswith("y ") for name in names_in(lag)):
                raise formula.line.refusal("delays that depend on the state are not offered")
            if source.is_map or source.flags or source.wieners:
                raise formula.line.refusal("delays are not offered in a map, or with global or wiener")
            if "t" in names_in(lag) and not source.option(0, "delay") > 0:
                raise formula.line.refusal("a delay that varies needs its largest value, as @ delay=10")
        distinct = [*dict.fromkeys(lag for lag, _ in lags)]
        equations.columns, self._has_varying_delays = (
            [distinct.index(lag) for lag, _ in lags],
            "t" in names_in(*distinct),
        )
        slopes = [f.diff(x) for f in rates for x in f.free_symbols if str(x) in source.wieners]
        if curved := names_in(*slopes, *tape.surfaces) & set(source.wieners):
            raise source.defined_at[min(curved)].refusal(
                "the equations must be linear in a wiener, or they have no limit as dt falls"
            )

    def _check(self) -> None:
        """Evaluates all that a run would, so that each fault comes out now."""
        source, equations, y = self.source, self._equations, self._start + np.linspace(0.1, 0.2, len(self._start))
        self.auxiliaries([0.0], y[:, None])
        self._directions = [equations.direction(flag, y) for flag in source.flags]
        for flag in source.flags:
            if source.is_map and flag.sign:
                raise flag.condition.line.refusal("global is not offered in a map: use if")
        if source.wieners:
            line = source.defined_at[source.wieners[0]]
            if source.is_map or self.modes:
                raise line.refusal("wiener is not offered in a map, or with a global that sets a parameter")
            if len(source.wieners) > _MOST_WIENERS:
                raise line.refusal(f"there are more than {_MOST_WIENERS} wieners")

    def auxiliaries(self, t: Any, y: Any, parameters: Values | None = None) -> dict[str, Reals]:
        """The `aux` quantities along a trajectory. One that has a delay is NaN, and a wiener counts as 0."""
        scope = self._equations.scope(np.asarray(t, float), y, parameters or {})
        return {name: scope.value(formula) + np.zeros(np.shape(t)) for name, formula in self.source.auxiliaries.items()}

    def brings(self, args: tuple[Any, ...]) -> dict[str, Any]:
        """The options of a `Solver` that the file implies."""
        equations, source = self._equations, self.source

        def bound(function: Callable[..., Any], count: int = 2) -> Model:
            """After its first `count` arguments, the dict of parameters may be missing."""
            return Model(lambda *given: function(*given[:count], given[count] if len(given) > count else {}))

        events = [
            Event(
                bound(functools.partial(equations.condition, flag)),
                direction,
                bound(functools.partial(equations.reset, flag)),
            )
            for flag, direction in zip(source.flags, self._directions, strict=True)
            if flag.sign
        ]
        found: dict[str, Any] = {"events": events, "modes": len(self.modes)}
        # A file's step resolves its stimuli. That matters to a run that is not verified.
        found |= {"dt": self.dt} if source.is_map or source.wieners else {"max_step": abs(self.dt) or None}
        if source.wieners:
            # XPPAUT holds the noise still over a step. Only Euler's method then converges to Itô's solution.
            found["noise"] = Noise(bound(equations.diffusion), self._given[2], source.method != "e")
        if self._has_varying_delays:
            found |= {
                "delays": [source.option(0, "delay")] * (max(equations.columns) + 1),
                "varying_delays": bound(equations.delays, 1),
            }
        elif equations.columns:
            found["delays"] = equations.delays(0.0, args[0] if args else {})
        return found
