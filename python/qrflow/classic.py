"""The seventeen codes of Dieci and Van Vleck, under their names.

With fixed steps they are urk38, vrk38, wrk38, trk38, udp5, vdp5, wdp5 and tdp5. With variable steps they are vurk38,
vvrk38, vwrk38, vtrk38, vudp5, vvdp5, vwdp5, vtdp5 and prk45. Each is a `Code`.

A name is an optional v for variable steps, the coordinates, and the pair. The coordinates are u, v or w for Householder
reflectors and t for Givens angles, and the pair is rk38 or dp5. `prk45` is Fehlberg's pair with projection.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import columns, pointer, reals
from ._library import Status, ffi, lib
from ._results import Factors
from ._running import attempt
from ._system import Function, System


@dataclass(frozen=True)
class Code:
    """A classic code. Call it as a function."""

    name: str

    def __call__(
        self,
        matrix: Function | ArrayLike,
        t_span: tuple[float, float],
        x0: ArrayLike,
        *,
        h: float = 0.0,
        tol: float = 1e-8,
        args: Sequence[Any] = (),
    ) -> Factors:
        """Integrates X' = A(t) X over `t_span` from `x0`, and returns the factors of X = QR.

        Args:
            matrix: `matrix(t, *args)` returns the n by n matrix A; or a constant A.
            t_span: The times of the start and the end.
            x0: Any n by p matrix of full rank.
            h: The step of a fixed-step code, which needs one. Otherwise the first step, or 0 for the paper's choice.
            tol: The error allowed in a variable step.
            args: Further arguments of `matrix`.

        Raises:
            Error: For any failure. If the run had begun, its `results` are the factors at the last good step.
        """
        q = columns(x0, "x0")
        n, p = q.shape
        system = System(n, None, args)
        # qrflow_python_geta finds the callback and its data in the places of INARR and REARR.
        adapted = ffi.cast("int *", system.matrix_callback(matrix)), ffi.cast("double *", system.user)
        t, end, step, tolerance = (np.array(float(value)) for value in (*reals(t_span, "t_span", (2,)), h, tol))
        rows, width, info = (np.array(value, np.intc) for value in (n, p, 0))
        log_r, counts = np.zeros(p), np.zeros(4 + p, np.intc)

        def call() -> int:
            arguments = (rows, width, t, end, q, rows, log_r, step, tolerance, counts, *adapted, info)
            getattr(lib, self.name)(lib.qrflow_python_geta, *map(pointer, arguments))
            return int(info)

        error = attempt(system, call)
        found = Factors(float(t), q, log_r, float(step), *counts[:4].tolist())
        if error:
            has_begun = error.status in (Status.TOO_MUCH_WORK, Status.STEP_TOO_SMALL, Status.NOT_FINITE)
            error.results = found if has_begun else None
            raise error
        return found


urk38, vrk38, wrk38, trk38 = Code("urk38"), Code("vrk38"), Code("wrk38"), Code("trk38")
udp5, vdp5, wdp5, tdp5 = Code("udp5"), Code("vdp5"), Code("wdp5"), Code("tdp5")
vurk38, vvrk38, vwrk38, vtrk38 = Code("vurk38"), Code("vvrk38"), Code("vwrk38"), Code("vtrk38")
vudp5, vvdp5, vwdp5, vtdp5 = Code("vudp5"), Code("vvdp5"), Code("vwdp5"), Code("vtdp5")
prk45 = Code("prk45")
