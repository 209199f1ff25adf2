"""Models from files."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._ode.model import OdeModel


def load(path: str | os.PathLike[str], values: Mapping[str, float] | None = None, *, seed: int = 0) -> OdeModel:
    """Reads one of XPPAUT's `.ode` files. What is wrong or not offered raises `ArgumentError`, with its line.

    The model goes wherever a function does, as in `spectrum(model, model.y0, ...)`, and brings its own events, step,
    delays and noise. It has the names of its `variables`, its `parameters`, and a method for its `auxiliaries`.

    Args:
        path: The file.
        values: New values for parameters, or for the starts of variables.
        seed: That of any noise.
    """
    try:
        from ._ode.model import OdeModel
    except ImportError as error:
        raise ImportError("model files need SymEngine and Lark: pip install 'qrflow[all]'") from error
    return OdeModel(Path(path), values or {}, seed)
