"""The spectrum of Lorenz-63 against heyoka's Taylor method, if it is installed: single runs, and batches.

Only heyoka's integration is timed, and not its compiling or the QR between its calls. Each side takes
the loosest tolerance at which the exponents of a short run are within the target error.
The arguments are our program, and the size of heyoka's batch if that is not the 8 of AVX-512.
"""

import math
import subprocess
import sys
import time
from collections.abc import Callable

START = [4 + 4 * math.sin(i * i + 1) for i in range(3)]
BRIEF, FULL = 10, 1000
BATCH = int(sys.argv[2]) if len(sys.argv) > 2 else 8
TOLERANCES = [10 ** (-k / 2) for k in range(8, 29)]
Run = tuple[float, list[float]]


def by_heyoka(end: int, tolerance: float, is_batch: bool = False) -> Run:
    """The seconds for each member, and the first one's exponents."""
    import heyoka
    import numpy as np

    x, y, z = heyoka.make_vars("x", "y", "z")
    field = [(x, 10 * (y - x)), (y, x * (28 - z) - y), (z, x * y - 8 / 3 * z)]
    system, lanes = heyoka.var_ode_sys(field, heyoka.var_args.vars), BATCH if is_batch else 1
    if is_batch:
        solver = heyoka.taylor_adaptive_batch(system, np.add.outer(START, 1e-3 * np.arange(lanes)), tol=tolerance)
    else:
        solver = heyoka.taylor_adaptive(system, START, tol=tolerance)
    tangents, seconds, growth = solver.state.reshape(12, lanes)[3:], 0.0, np.zeros(3)
    # The columns lose three digits in half a unit of time. The second call measures the cost of a call alone.
    for half in range(1, 2 * end + 1):
        before = time.perf_counter()
        solver.propagate_until(half / 2)
        seconds += time.perf_counter() - before
        before = time.perf_counter()
        solver.propagate_until(half / 2)
        seconds -= time.perf_counter() - before
        q, r = np.linalg.qr(tangents.T.reshape(lanes, 3, 3))
        tangents[:] = q.reshape(lanes, 9).T
        growth += np.log(abs(r[0].diagonal()))
    return seconds / lanes, list(growth / end)


def by_qrflow(end: int, tolerance: float, is_batch: bool = False) -> Run:
    words = subprocess.check_output([sys.argv[1], str(end), str(tolerance)] + ["batch"] * is_batch).split()
    return float(words[0]), [float(word) for word in words[1:]]


def loosest(run: Callable[[int, float], Run], reference: list[float], target: float) -> float:
    def is_enough(tolerance: float) -> bool:
        gaps = [abs(a - b) for a, b in zip(run(BRIEF, tolerance)[1], reference, strict=True)]
        if any(map(math.isnan, gaps)):
            sys.exit("an error is NaN")
        return max(gaps) <= target

    return next((tolerance for tolerance in TOLERANCES if is_enough(tolerance)), TOLERANCES[-1])


def main() -> None:
    try:
        reference = by_heyoka(BRIEF, 1e-16)[1]
    except ImportError:
        print("heyoka is not installed: target/venv/bin/pip install heyoka")
        return
    print("| Error | A single run | A batch |\n|--:|--:|--:|")
    for target in (1e-8, 1e-12):
        sides = [(run, loosest(run, reference, target)) for run in (by_heyoka, by_qrflow)]
        speed_ups = []
        for is_batch in (False, True):
            rounds = [[run(FULL, tolerance, is_batch)[0] for run, tolerance in sides] for _ in range(3)]
            theirs, ours = map(min, zip(*rounds, strict=True))
            speed_ups.append(f"{theirs / ours:.1f}")
        print(f"| {target:.0e} | {' | '.join(speed_ups)} |")


if __name__ == "__main__":
    main()
