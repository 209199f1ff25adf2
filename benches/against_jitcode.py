"""Lorenz-63 to t = 10,000 at tolerance 1e-8, against JiTCODE if it is installed. Its compile time is left out."""

import math
import subprocess
import sys
import time

END = 10_000


def by_jitcode() -> tuple[float, float]:
    from jitcode import jitcode_lyap, y

    field = [10 * (y(1) - y(0)), y(0) * (28 - y(2)) - y(1), y(0) * y(1) - 8 / 3 * y(2)]
    system = jitcode_lyap(field, n_lyap=3, verbose=False)
    system.set_integrator("dop853", rtol=1e-8, atol=1e-8)
    system.set_initial_value([4 + 4 * math.sin(i * i + 1) for i in range(3)], 0.0)
    # It factors at each output, and the third column is lost to rounding if these are much further apart.
    start = time.perf_counter()
    largest = sum(system.integrate(t)[1][0] for t in range(1, END + 1)) / END
    return time.perf_counter() - start, largest


def main(program: str) -> None:
    try:
        theirs, their_exponent = by_jitcode()
    except ImportError:
        print("JiTCODE is not installed: pip install jitcode sympy setuptools")
        return
    ours, our_exponent = map(float, subprocess.check_output([program, str(END)]).split()[:2])
    print(f"speed-up {theirs / ours:.0f}; largest exponent {our_exponent:.4f} against JiTCODE's {their_exponent:.4f}")


if __name__ == "__main__":
    main(sys.argv[1])
