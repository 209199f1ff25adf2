"""Lyapunov exponents and continuous QR factorisation.

`spectrum` gives the exponents of a flow or a map in one call, and `sweep` does so for many parameters. `Solver` is for
runs that you steer yourself, and `classic` has the codes of Dieci and Van Vleck. `bvp` and `evans` solve
linear problems on an interval. `trace` makes a plain function fast, and `trajectory` and `section` give its orbit.
"""

from . import classic
from ._finite_time import finite_time
from ._library import ArgumentError, Error, Status, UnverifiedWarning, version
from ._linear import bvp, evans
from ._load import load
from ._model import Model, trace
from ._one_call import spectrum
from ._orbits import bifurcation, section, trajectory
from ._results import (
    BoundarySolution,
    CovariantVectors,
    Diagram,
    Factors,
    FiniteTime,
    Floquet,
    Spectrum,
    Sweep,
    Trajectory,
)
from ._schemes import Noise
from ._solver import Event, Solver
from ._sweep import sweep
from ._zeros import count_zeros, find_zeros

__version__: str = version()
__all__ = [
    "ArgumentError",
    "BoundarySolution",
    "CovariantVectors",
    "Diagram",
    "Error",
    "Event",
    "Factors",
    "FiniteTime",
    "Floquet",
    "Model",
    "Noise",
    "Solver",
    "Spectrum",
    "Status",
    "Sweep",
    "Trajectory",
    "UnverifiedWarning",
    "bifurcation",
    "bvp",
    "classic",
    "count_zeros",
    "evans",
    "find_zeros",
    "finite_time",
    "load",
    "section",
    "spectrum",
    "sweep",
    "trace",
    "trajectory",
]
