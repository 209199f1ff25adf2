"""Draws the figures of the manual that come from the Python package, into a folder."""

import sys
from pathlib import Path

import matplotlib
import numpy as np

matplotlib.use("Agg")
import matplotlib.pyplot as plt

import qrflow


def linear(out: Path) -> None:
    figure, (layers, phase) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    t = np.linspace(-1, 1, 801)
    for e in (1e-1, 1e-2, 1e-4):
        found = qrflow.bvp(
            lambda t, e: [[0, 1], [0, -t / e]],
            *([[1, 0], [0, 0]], [[0, 0], [1, 0]], [-2, 0], t),
            forcing=lambda t, e: [0, -np.pi * (np.pi * np.cos(np.pi * t) + t / e * np.sin(np.pi * t))],
            args=(e,),
            tol=1e-4,
        )
        layers.plot(t, found.y[0], label=f"ε = {e:g}")
    layers.set(title="εu″ + tu′ = f(t)", xlabel="t", ylabel="u")
    layers.legend()

    def well(x: float, k: complex) -> list[list[complex]]:
        return [[0, 1], [k * k - 6 / np.cosh(x) ** 2, 0]]

    roots = np.sqrt(3 + 2.6 * np.exp(2j * np.pi * np.linspace(0, 1, 241)))
    d = np.exp([qrflow.evans(well, [-12, 0, 12], [1, k], [1, -k], args=(k,)) - 24 * k for k in roots])
    phase.plot(d.real, d.imag, 0, 0, "k+")
    phase.set(title="D(λ) on |λ − 3| = 2.6 winds twice", xlabel="real part", ylabel="imaginary part")
    figure.savefig(out / "linear.png", dpi=80)


if __name__ == "__main__":
    for draw in (linear,):
        draw(Path(sys.argv[1]))
