"""Draws the figures of the manual that come from the Python package, into a folder."""

import sys
from pathlib import Path

import matplotlib
import numba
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


def gyre(out: Path) -> None:
    @numba.njit
    def field(t: float, y: np.ndarray) -> tuple[float, float]:
        a = 0.1 * np.sin(np.pi * t / 5)
        x, slope, z = np.pi * y[0] * (a * y[0] + 1 - 2 * a), 2 * a * y[0] + 1 - 2 * a, np.pi * y[1]
        return -0.1 * np.pi * np.sin(x) * np.cos(z), 0.1 * np.pi * np.cos(x) * np.sin(z) * slope

    figure, panel = plt.subplots(figsize=(8, 3.6), layout="constrained")
    starts = np.stack(np.meshgrid(np.linspace(0.002, 1.998, 512), np.linspace(0.002, 0.998, 256)), axis=-1)
    qrflow.finite_time(field, starts, (0, 15), workers=-1).plot(panel)
    figure.savefig(out / "gyre.png", dpi=70)


if __name__ == "__main__":
    for draw in (linear, gyre):
        draw(Path(sys.argv[1]))
