"""Lyapunov exponents and continuous QR factorisation.

`spectrum` gives the exponents of a flow or a map in one call, and `sweep` does so for many parameters. `Solver` is for
runs that you steer yourself, and `classic` has the codes of Dieci and Van Vleck.
"""

from . import classic
from ._library import ArgumentError, Error, Status, UnverifiedWarning, version
from ._one_call import spectrum, sweep
from ._results import CovariantVectors, Factors, Floquet, Spectrum, Sweep
from ._solver import Event, Solver

__version__: str = version()
__all__ = [
    "ArgumentError",
    "CovariantVectors",
    "Error",
    "Event",
    "Factors",
    "Floquet",
    "Solver",
    "Spectrum",
    "Status",
    "Sweep",
    "UnverifiedWarning",
    "classic",
    "spectrum",
    "sweep",
]
