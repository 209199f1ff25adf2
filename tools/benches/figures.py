"""Draws the manual's figures from the data that `make figures` leaves in a folder."""

import sys
from pathlib import Path

import matplotlib
import numpy as np

matplotlib.use("Agg")
import matplotlib.pyplot as plt
from work_precision import METHODS, read_curves


def work_precision(data: Path, out: Path) -> None:
    figure, panels = plt.subplots(3, 4, figsize=(13, 9), layout="constrained")
    problems = read_curves(str(data / "work_precision.csv"))
    for panel, (problem, curves) in zip(panels.flat, problems.items(), strict=False):
        for colour, method in enumerate(METHODS[1:]):
            for pair, style in (("DOP853", "-"), ("DP5", ":"), ("Radau", "--")):
                if (method, pair) in curves:
                    label = pair if method == "radau" else f"{method}, {pair}"
                    panel.loglog(*zip(*curves[method, pair], strict=True), style, color=f"C{colour}", label=label)
        panel.loglog(*zip(*curves["auto", "auto"], strict=True), "ko", markersize=4, label="auto")
        panel.set(title=problem, xlabel="error", ylabel="seconds")
        panel.invert_xaxis()
    panels.flat[-1].axis("off")
    panels.flat[-1].legend(*panels.flat[0].get_legend_handles_labels(), loc="center", fontsize="small")
    figure.savefig(out / "work-precision.png", dpi=80)


def convergence_and_spectrum(data: Path, out: Path) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    t, exponent, error = np.loadtxt(data / "convergence.txt", unpack=True)
    left.fill_between(t, exponent - 2 * error, exponent + 2 * error, alpha=0.3, label="two standard errors")
    left.semilogx(t, exponent, label="estimate")
    left.axhline(0.9056, color="k", linestyle="--", label="published, 0.9056")
    left.set(title="Lorenz-63: the largest exponent", xlabel="averaging time", ylim=(0.75, 1.05))
    left.legend()
    number, exponent, error = np.loadtxt(data / "spectrum.txt", unpack=True)
    right.errorbar(number, exponent, 2 * error, fmt=".")
    right.axhline(0, color="k", linewidth=0.5)
    right.set(title="Lorenz-96 with 40 sites: the spectrum", xlabel="column", ylabel="exponent")
    figure.savefig(out / "lyapunov.png", dpi=80)


def sweep(data: Path, out: Path) -> None:
    table = np.genfromtxt(data / "sweep.csv", delimiter=",", names=True)
    figure, panel = plt.subplots(figsize=(9, 3.8), layout="constrained")
    for j in (1, 2):
        panel.plot(table["parameter"], table[f"exponent_{j}"], linewidth=1, label=f"exponent {j}")
    escaped = table["parameter"][table["status"] != 0]
    panel.plot(escaped, np.zeros_like(escaped), "kx", markersize=4, label="orbit escaped")
    panel.set(title="Rössler with b = 0.2, c = 5.7", xlabel="a", ylim=(-0.2, 0.25))
    panel.legend()
    figure.savefig(out / "sweep.png", dpi=80)


def draw_grid(panel: plt.Axes, path: Path, label: str, **style: object) -> None:
    """Lines of x, y and a value, on a square grid."""
    x, y, value = np.loadtxt(path, unpack=True)
    side = round(len(x) ** 0.5)
    grids = (column.reshape(side, side) for column in (x, y, value))
    panel.figure.colorbar(panel.pcolormesh(*grids, shading="nearest", **style), label=label)


def vectors_and_multipliers(data: Path, out: Path) -> None:
    figure, panel = plt.subplots(figsize=(7, 5), layout="constrained")
    x, z, degrees = np.loadtxt(data / "angles.txt", unpack=True)
    figure.colorbar(panel.scatter(x, z, c=degrees, s=1), label="degrees")
    panel.set(title="Lorenz-63: the stable direction against the other two", xlabel="x", ylabel="z")
    figure.savefig(out / "lorenz-angles.png", dpi=80)
    figure, panel = plt.subplots(figsize=(7, 5), layout="constrained")
    draw_grid(
        panel, data / "mathieu.txt", "largest Floquet exponent", cmap="magma_r", norm=matplotlib.colors.PowerNorm(0.5)
    )
    panel.set(title="x″ + (a − 2q cos 2t) x = 0", xlabel="q", ylabel="a")
    figure.savefig(out / "mathieu.png", dpi=80)


def rossler_map(data: Path, out: Path) -> None:
    figure, panel = plt.subplots(figsize=(7, 5), layout="constrained")
    draw_grid(panel, data / "rossler.txt", "largest exponent", cmap="magma_r", vmin=0)
    panel.set(title="Rössler with b = 0.2", xlabel="a", ylabel="c")
    figure.savefig(out / "rossler-map.png", dpi=80)


if __name__ == "__main__":
    for draw in (work_precision, convergence_and_spectrum, sweep, vectors_and_multipliers, rossler_map):
        draw(Path(sys.argv[1]), Path(sys.argv[2]))
