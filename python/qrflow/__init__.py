"""Lyapunov exponents and continuous QR factorisation.

`spectrum` gives the exponents of a flow or a map in one call, and `sweep` does so for many parameters. `Solver` is for
runs that you steer yourself, and `classic` has the codes of Dieci and Van Vleck. `bvp` and `evans` solve
linear problems on an interval.
"""

from . import classic
from ._library import ArgumentError, Error, Status, UnverifiedWarning, version
from ._linear import bvp, evans
from ._members import finite_time, sweep
from ._one_call import spectrum
from ._results import BoundarySolution, CovariantVectors, Factors, FiniteTime, Floquet, Spectrum, Sweep
from ._schemes import Noise
from ._solver import Event, Solver
from ._zeros import count_zeros, find_zeros

__version__: str = version()
__all__ = [
    "ArgumentError",
    "BoundarySolution",
    "CovariantVectors",
    "Error",
    "Event",
    "Factors",
    "FiniteTime",
    "Floquet",
    "Noise",
    "Solver",
    "Spectrum",
    "Status",
    "Sweep",
    "UnverifiedWarning",
    "bvp",
    "classic",
    "count_zeros",
    "evans",
    "find_zeros",
    "finite_time",
    "spectrum",
    "sweep",
]
