"""The `qrflow` command."""

from __future__ import annotations

import argparse
import contextlib
import csv
import json
import math
import os
import sys
import time
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ._library import Error, version
from ._load import load
from ._one_call import spectrum
from ._orbits import trajectory
from ._results import Spectrum
from ._sweep import sweep

if TYPE_CHECKING:
    from ._ode.model import OdeModel

# Up to this many variables, all exponents are found. Otherwise, and for delays, the second number is.
_MOST_FOR_ALL, _LEADING = 12, 4
# With no duration, each run is this many times as long as the last, and its transient is this share of its duration.
_GROWTH, _TRANSIENT = 4, 0.25
# An error is small within this share of its exponent. For a zero, it is within the second share of the leading two.
_SMALL, _OF_NEIGHBOUR = 0.01, 0.003
_MOST_ROWS = 10_000_000


class _Failure(Exception):
    """Its message is the command's last line."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see --help\n")


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return float(text)


def _finite(text: str) -> float:
    if not math.isfinite(float(text)):
        raise ValueError(text)
    return float(text)


def _assignments(text: str) -> dict[str, float]:
    try:
        return {name.strip().lower(): _finite(value) for name, value in (pair.split("=") for pair in text.split(","))}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=NUMBER") from None


def _axis(text: str) -> tuple[str, Any]:
    name, _, values = text.partition("=")
    with contextlib.suppress(ValueError):
        first, last, count = values.split(":")
        if 0 < int(count) <= _MOST_ROWS:
            return name.strip().lower(), np.linspace(_finite(first), _finite(last), int(count))
    raise argparse.ArgumentTypeError(f"{text!r} is not NAME=FIRST:LAST:COUNT")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="qrflow", description="Verified Lyapunov exponents of a model in XPPAUT's .ode format.")
    parser.add_argument("--version", action="version", version=version())
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for run in (_spectrum, _trajectory, _sweep, _check):
        command = commands.add_parser(run.__name__[1:], help=run.__doc__, description=run.__doc__)
        command.set_defaults(run=run, seed=0)
        add = command.add_argument
        add("file", help="the .ode file")
        add(
            "--set",
            type=_assignments,
            action="append",
            default=[],
            metavar="NAME=NUMBER",
            help="a parameter, or a variable's start",
        )
        add("--json", action="store_true", help="print JSON")
        if run is _check:
            continue
        add("--plot", metavar="IMAGE", help="save a figure")
        add("--tol", type=_positive, default=1e-8, help="the error allowed in a step (1e-8)")
        add("--seed", type=int, default=0, help="that of any noise (0)")
        if run is _trajectory:
            add("--until", type=_finite, help="the last time (the file's total)")
            add("--every", type=_positive, help="the time between rows (the file's dt times nout)")
            continue
        add(
            "-p",
            "--exponents",
            type=int,
            metavar="P",
            help=f"how many (all up to {_MOST_FOR_ALL} variables, else {_LEADING})",
        )
        add("--transient", type=float, help="the time before the average (duration/4, or the file's trans)")
        if run is _spectrum:
            add("--duration", type=_positive, help="the time of the average (until the errors are about 1%%)")
            add("--patience", type=_positive, default=30, metavar="SECONDS", help="when to give up on that (30)")
        else:
            add("--duration", type=_positive, help="the time of the average (20 times the file's total)")
            add(
                "--vary",
                type=_axis,
                action="append",
                required=True,
                metavar="NAME=FIRST:LAST:COUNT",
                help="an axis of the grid",
            )
            add("--workers", type=int, default=-1, help="the threads (one a core)")
            add("--journal", metavar="FILE", help="keep finished members there, and resume from it")
    return parser


def _print_json(**values: Any) -> None:
    def plain(value: Any) -> Any:
        """JSON has no NaN or infinity, so those are null and the strings "inf" and "-inf"."""
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return [*map(plain, value)] if isinstance(value, list) else value

    print(json.dumps(plain(values)))


def _print_csv(columns: Sequence[tuple[str, Any]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(name for name, _ in columns)
    writer.writerows(zip(*(np.ravel(values).tolist() for _, values in columns), strict=True))


def _save(result: Any, path: str | None, **labels: str) -> None:
    if path:
        os.environ.setdefault("MPLBACKEND", "Agg")
        axes = result.plot()
        axes.set(**labels)
        axes.figure.savefig(path, dpi=150, bbox_inches="tight")


def _settings(model: OdeModel, asked: argparse.Namespace, duration: float) -> dict[str, Any]:
    n = len(model.variables)
    p = _LEADING if callable(model.y0) or n > _MOST_FOR_ALL else n
    transient = (
        max(_TRANSIENT * duration, model.source.option(0, "trans", "transient"))
        if asked.transient is None
        else asked.transient
    )
    return {
        "p": p if asked.exponents is None else asked.exponents,
        "transient": transient,
        "duration": duration,
        "tol": asked.tol,
        "progress": sys.stderr.isatty(),
    }


def _is_precise(found: Spectrum, total: float) -> bool:
    sizes = np.abs(found.exponents)
    floor = _OF_NEIGHBOUR * max(np.max(sizes[:2], where=np.isfinite(sizes[:2]), initial=0), 1 / total)
    return bool(np.all(found.standard_errors <= np.maximum(_SMALL * sizes, floor)))


def _spectrum(model: OdeModel, asked: argparse.Namespace) -> None:
    """Prints the Lyapunov exponents, with their standard errors."""
    total = abs(model.total) or 1.0
    duration, began = asked.duration or _GROWTH * total, time.monotonic()
    while True:
        settings = _settings(model, asked, duration)
        found = spectrum(model, model.y0, **settings)
        is_done = asked.duration or _is_precise(found, total)
        if is_done or _GROWTH * (time.monotonic() - began) > asked.patience:
            break
        duration *= _GROWTH
    if asked.json:
        names = "exponents standard_errors dimension verified at_rest".split()
        _print_json(
            **{name: getattr(found, name) for name in names}, transient=settings["transient"], duration=duration
        )
    else:
        print(f"{found}\nAveraged over {duration:g}, after a transient of {settings['transient']:g}")
    _save(found, asked.plot)
    if not is_done:
        cause = (
            "the step dt biases them, or the run is too short"
            if model.source.wieners
            else "the run is too short, or the orbit has not settled"
        )
        raise _Failure(f"the errors are still above 1%: {cause}. Give --duration, or more --patience")


def _trajectory(model: OdeModel, asked: argparse.Namespace) -> None:
    """Prints the orbit as CSV: t, the variables, and then any auxiliaries."""
    every = asked.every or abs(model.dt) * max(model.source.option(1, "nout", "njmp"), 1)
    if not every > 0:
        raise _Failure("its dt is 0: give --every")
    span = math.copysign(model.total, model.dt) if asked.until is None else asked.until - model.t0
    if not abs(span) < _MOST_ROWS * every:
        raise _Failure(f"that would be more than {_MOST_ROWS:,} rows: give a larger --every")
    # The last time counts even if rounding puts it a little past the end.
    times = math.copysign(every, span) * np.arange(math.floor(abs(span) / every + 1e-6) + 1)
    path = trajectory(model, model.y0, times, tol=asked.tol)
    columns = [("t", [float(f"{t:.15g}") for t in model.t0 + path.t]), *zip(model.variables, path.y, strict=False)]
    extra = model.auxiliaries(path.t, path.y)
    if asked.json:
        _print_json(t=columns[0][1], variables=dict(columns[1:]), auxiliaries=extra)
    else:
        _print_csv([*columns, *extra.items()])
    _save(path, asked.plot, ylabel=model.variables[0])


def _sweep(model: OdeModel, asked: argparse.Namespace) -> None:
    """Prints the exponents on a grid of parameters as CSV, with a row for each point."""
    if math.prod(len(values) for _, values in asked.vary) > _MOST_ROWS or len(dict(asked.vary)) < len(asked.vary):
        raise _Failure(f"a grid takes each name once, and at most {_MOST_ROWS:,} points")
    if unknown := dict(asked.vary).keys() - (model.parameters.keys() - set(model.modes)):
        raise _Failure(f"it has no parameter {min(unknown)} that can be varied")
    settings = _settings(model, asked, asked.duration or 20 * abs(model.total))
    with warnings.catch_warnings(record=True) as failures:
        warnings.simplefilter("always")
        table = sweep(model, model.y0, dict(asked.vary), workers=asked.workers, journal=asked.journal, **settings)
    if asked.json:
        names = "exponents standard_errors statuses messages at_rest".split()
        _print_json(parameters=dict(asked.vary), **{name: getattr(table, name) for name in names})
    else:
        columns = [(name, table.parameters[..., k]) for k, name in enumerate(table.names)]
        for label, values in [("exponent", table.exponents), ("error", table.standard_errors)]:
            columns += [(f"{label}_{j + 1}", values[..., j]) for j in range(values.shape[-1])]
        _print_csv([*columns, ("status", table.statuses), ("at_rest", table.at_rest.astype(int))])
    _save(table, asked.plot)
    if table.statuses.any():
        raise _Failure(failures[-1].message)


def _check(model: OdeModel, asked: argparse.Namespace) -> None:
    """Lists what was understood of the file."""
    source, brought = model.source, model.brings(())
    start = model.y0(0.0) if callable(model.y0) else model.y0
    noise = f"noise by {'Stratonovich' if brought['noise'].stratonovich else 'Ito'}" if source.wieners else None
    found: dict[str, Any] = {
        "kind": noise or ("map" if source.is_map else "delay equation" if callable(model.y0) else "flow"),
        "variables": dict(zip(model.variables, start.tolist(), strict=False)),
        "parameters": dict(model.parameters),
        **{
            name: [*getattr(source, name)]
            for name in "numbers derived fixed functions tables auxiliaries wieners".split()
        },
        "delays": [*map(float, brought.get("delays", []))],
        "resets": [f"line {flag.condition.line.number}" for flag in source.flags],
        "total": model.total,
        "dt": model.dt,
    }
    if asked.json:
        return _print_json(**found)
    for name, value in found.items():
        items = (
            [f"{key}={x:.10g}" for key, x in value.items()]
            if isinstance(value, dict)
            else np.atleast_1d(value).tolist()
        )
        if items:
            print(f"{name}: {', '.join(map(str, items))}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status, which is 0 only on success."""
    asked = _parser().parse_args(arguments)
    try:
        asked.run(
            load(asked.file, {name: x for pairs in asked.set for name, x in pairs.items()}, seed=asked.seed), asked
        )
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("qrflow: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # Python would try to flush again as it ends.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (_Failure, Error, ImportError, OSError, ValueError, OverflowError, MemoryError) as error:
        message, place = " ".join(str(error).split()) or type(error).__name__, os.path.normpath(asked.file)
        print(f"qrflow: {message if place in message else f'{place}: {message}'}", file=sys.stderr)
        return 1
    return 0
