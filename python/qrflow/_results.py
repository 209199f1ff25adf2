"""What the calls return."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ._arrays import Reals, State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A longer table shows this many rows at each end.
_ROWS_AT_EACH_END = 10


def _with_error(value: float, error: float) -> str:
    """`value`, rounded to the second digit of its `error`."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:12.6g} +- {error:.2g}"
    last = math.floor(math.log10(error)) - 1
    if error < 1e-9 * abs(value):
        return f"{value:12.10g} +- {error:.1e}"
    if -10 <= last <= 0:
        return f"{value:12.{-last}f} +- {error:.{-last}f}"
    digits = math.floor(math.log10(max(abs(value), error))) - last
    return f"{value:12.{digits}e} +- {error:.1e}"


def _axes(given: "Axes | None") -> "Axes":
    if given is not None:
        return given
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plotting needs matplotlib: pip install matplotlib") from error
    return pyplot.subplots()[1]


def _shortened(count: int) -> list[int | None]:
    """The rows to show, with None for a gap."""
    if count <= 2 * _ROWS_AT_EACH_END + 1:
        return list(range(count))
    return [*range(_ROWS_AT_EACH_END), None, *range(count - _ROWS_AT_EACH_END, count)]


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Lyapunov exponents. It prints as a table.

    Attributes:
        exponents: The p exponents per unit of time, in the order of the columns. That is descending in a long run.
        standard_errors: Their standard errors, which are infinite while the run is too short to have one.
        dimension: The Kaplan-Yorke dimension, or NaN if p is too small to tell it.
        verified: Whether the run was checked, and passed.
        t: The time at the end.
        y: The state at the end, or None if the system has none.
        times: Some times within the average.
        history: The exponents as they stood at each of `times`, one to a row.
        precision: The relative size of the errors in the model's values, as stated or as last measured.
        raised_tolerance: The tolerance to which those errors have raised the one that was asked for, or None.
        at_rest: Whether the orbit has ended at an equilibrium, whose exponents these then are.
    """

    exponents: Reals
    standard_errors: Reals
    dimension: float
    verified: bool
    t: float
    y: State | None
    times: Reals
    history: Reals
    precision: float = math.ulp(1.0)
    raised_tolerance: float | None = None
    at_rest: bool = False

    def __repr__(self) -> str:
        lines = ["         exponent +- standard error"]
        for i in _shortened(len(self.exponents)):
            lines.append(
                " ..." if i is None else f"{i + 1:4} {_with_error(self.exponents[i], self.standard_errors[i])}"
            )
        if self.at_rest:
            lines.append("The orbit has come to rest: these are the exponents of that point")
        dimension = "needs a larger p" if math.isnan(self.dimension) else f"{self.dimension:.4f}"
        lines.append(f"Kaplan-Yorke dimension {dimension}; {'verified' if self.verified else 'NOT verified'}")
        if self.raised_tolerance is not None:
            lines.append(f"The model is noisy, so the tolerance was raised to {self.raised_tolerance:.1e}")
        return "\n".join(lines)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plots each exponent against time, ending in its standard error, and returns the axes. It needs matplotlib."""
        ax = _axes(ax)
        for i, (exponent, spread) in enumerate(zip(self.exponents, self.standard_errors, strict=True)):
            (line,) = ax.plot(self.times, self.history[:, i], label=rf"$\lambda_{{{i + 1}}}$")
            if math.isfinite(exponent) and math.isfinite(spread):
                ax.errorbar(self.t, exponent, spread, color=line.get_color(), capsize=3)
        ax.set(xlabel="time", ylabel="exponent")
        if len(self.exponents) <= _ROWS_AT_EACH_END:
            ax.legend()
        return ax


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The spectra of many members. Each array has a row for each, or the grid's shape in front. It prints as a table.

    Attributes:
        parameters: The parameters.
        exponents: The exponents. They are NaN for a member that has failed, unless its status is `UNVERIFIED`.
        standard_errors: Their standard errors.
        statuses: The `Status` of each member.
        y: The last good states. One that ran on a solver of its own and failed has NaN.
        names: Those of the grid's axes.
        messages: The cause of each failure, and "" for a success.
        at_rest: Whether each orbit has ended at an equilibrium.
    """

    parameters: Reals
    exponents: Reals
    standard_errors: Reals
    statuses: NDArray[np.intc]
    y: State
    names: tuple[str, ...] = ()
    messages: NDArray[np.object_] = field(default_factory=lambda: np.empty(0, object))
    at_rest: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, bool))

    def __repr__(self) -> str:
        lines = [f"member status  largest exponent            {' '.join(self.names) or 'parameters'}"]
        for i in _shortened(self.statuses.size):
            if i is None:
                lines.append("   ...")
                continue
            at = np.unravel_index(i, self.statuses.shape)
            largest = _with_error(self.exponents[at][0], self.standard_errors[at][0])
            values = " ".join(f"{c:g}" for c in self.parameters[at])
            rest = ", at rest" if self.at_rest.size and self.at_rest[at] else ""
            lines.append(f"{i:6} {self.statuses[at]:6} {largest:28} {values}{rest}")
        return "\n".join(lines)

    def plot(self, ax: "Axes | None" = None, column: int | None = None) -> "Axes":
        """Plots the exponents against one parameter, or a map of one over two. `column` chooses it, from 0."""
        axes = [k for k, length in enumerate(self.statuses.shape) if length > 1] or [0]
        if len(axes) > 2:
            raise ValueError("only a line or a plane of members can be plotted")
        exponents = np.where(self.statuses[..., None] == 0, self.exponents, np.nan)
        ax, labels = _axes(ax), self.names or ("parameter",)
        if len(axes) == 2:
            x, y, z = (
                array.squeeze() for array in (*(self.parameters[..., k] for k in axes), exponents[..., column or 0])
            )
            # Red is chaos and blue is rest, each to its own scale.
            from matplotlib.colors import TwoSlopeNorm

            finite = z[np.isfinite(z)]
            least = 0.01 * np.abs(finite).max(initial=1e-300)
            norm = TwoSlopeNorm(0, finite.min(initial=-least), finite.max(initial=least))
            mesh = ax.pcolormesh(x, y, z, shading="nearest", cmap="RdBu_r", norm=norm)
            ax.figure.colorbar(mesh, ax=ax, label=rf"$\lambda_{{{(column or 0) + 1}}}$")
            ax.set(xlabel=labels[axes[0]], ylabel=labels[axes[1]])
            return ax
        has_one = self.names or self.parameters.shape[-1] == 1
        x = self.parameters[..., axes[0]].ravel() if has_one else np.arange(self.statuses.size)
        for j in range(exponents.shape[-1]) if column is None else [column]:
            ax.plot(x, exponents[..., j].ravel(), label=rf"$\lambda_{{{j + 1}}}$")
        ax.set(xlabel=labels[axes[0]] if has_one else "member", ylabel="exponent")
        if len(ax.lines) <= _ROWS_AT_EACH_END:
            ax.legend()
        return ax


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Points of an orbit.

    Attributes:
        t: The times.
        y: The states, with a column for each time, as in SciPy.
    """

    t: Reals
    y: State

    def plot(self, x: int | None = None, y: int = 0, style: str = "-", ax: "Axes | None" = None) -> "Axes":
        """Plots variable `y` against variable `x`, or against the time. For a section, give the `style` "."."""
        ax = _axes(ax)
        ax.plot(self.t if x is None else self.y[x].real, self.y[y].real, style, linewidth=0.6, markersize=1)
        ax.set(xlabel="time" if x is None else f"y[{x}]", ylabel=f"y[{y}]")
        return ax


@dataclass(frozen=True, eq=False)
class Diagram:
    """A bifurcation diagram.

    Attributes:
        name: That of the parameter.
        parameter: Its value at each point.
        y: The states, with a column for each point.
    """

    name: str
    parameter: Reals
    y: State

    def plot(self, variable: int = 0, ax: "Axes | None" = None) -> "Axes":
        """Plots one variable against the parameter, and returns the axes."""
        ax = _axes(ax)
        ax.plot(self.parameter, self.y[variable].real, "k.", markersize=0.5)
        ax.set(xlabel=self.name, ylabel=f"y[{variable}]")
        return ax


@dataclass(frozen=True, eq=False)
class FiniteTime:
    """Finite-time exponents on a grid of starts. Each array has the grid's shape in front.

    Attributes:
        starts: The states at the first time.
        y: The last good states.
        exponents: The n exponents of each start, in descending order. They are NaN for one that has failed.
        statuses: The `Status` of each start.
    """

    starts: State
    y: State
    exponents: Reals
    statuses: NDArray[np.intc]

    @property
    def largest(self) -> Reals:
        """The FTLE field."""
        return self.exponents[..., 0]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plots the field over the variables that vary on a line or a plane of starts, and returns the axes."""
        starts = self.starts.view(np.float64)
        varied = [i for i in range(starts.shape[-1]) if np.nanmin(starts[..., i]) < np.nanmax(starts[..., i])]
        if not 0 < self.largest.ndim <= min(2, len(varied)):
            raise ValueError("only a line or a plane of starts can be plotted")
        ax, label = _axes(ax), "finite-time exponent"
        if self.largest.ndim == 1:
            ax.plot(starts[:, varied[0]], self.largest)
            ax.set(xlabel=f"y[{varied[0]}]", ylabel=label)
        else:
            mesh = ax.pcolormesh(starts[..., varied[0]], starts[..., varied[1]], self.largest, shading="gouraud")
            ax.figure.colorbar(mesh, ax=ax, label=label)
            ax.set(xlabel=f"y[{varied[0]}]", ylabel=f"y[{varied[1]}]")
        return ax


@dataclass(frozen=True, eq=False)
class CovariantVectors:
    """Covariant Lyapunov vectors. The first index counts the samples.

    Attributes:
        t: The times.
        y: The states, or None for a linear system.
        vectors: `vectors[k, :, j]` is the unit vector of exponent j at sample k.
        growth: The log of each vector's stretch up to the next sample.
        errors: For each of the p vectors, its worst estimated angle from the true one.
    """

    t: Reals
    y: State | None
    vectors: State
    growth: Reals
    errors: Reals


@dataclass(frozen=True, eq=False)
class Floquet:
    """Floquet exponents, in descending order.

    Attributes:
        exponents: Their real parts, per unit of time.
        phases: The arguments of the multipliers, in (-pi, pi].
        errors: The estimated errors of `exponents`.
        multipliers: The eigenvalues of the monodromy matrix.
        vectors: Its unit eigenvectors at the current point, one to a column, if they were asked for.
    """

    exponents: Reals
    phases: Reals
    errors: Reals
    multipliers: NDArray[np.complex128]
    vectors: State | None = None


@dataclass(frozen=True, eq=False)
class BoundarySolution:
    """The solution of a boundary value problem.

    Attributes:
        t: The times.
        y: The solution, with a column for each time.
        condition: The factor by which relative errors may grow.
    """

    t: Reals
    y: Reals
    condition: float


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors of X = QR from a classic code.

    Attributes:
        t: The time reached.
        q: Q, such that R has a positive diagonal.
        log_r: The logs of that diagonal, with the share of the starting matrix.
        h: The size of the next step.
        steps: The accepted steps.
        rejections: The rejected attempts.
        reimbeddings: The steps before which Q was embedded afresh.
        calls: The calls for A(t).
    """

    t: float
    q: Reals
    log_r: Reals
    h: float
    steps: int
    rejections: int
    reimbeddings: int
    calls: int
