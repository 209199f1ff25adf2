"""Reads the CSV of work_precision.c, and prints what is fastest at each accuracy."""

import csv
import itertools
import math
import sys
from collections import defaultdict

Curve = list[tuple[float, float]]
Curves = dict[str, dict[tuple[str, str], Curve]]
METHODS = ["auto", "theta", "cos-sin", "u", "v", "w", "projected", "discrete", "radau"]


def read_curves(path: str) -> Curves:
    """(error, seconds) by falling tolerance, for each problem, method and pair, with the best time of all passes."""
    best: dict[tuple[str, str, str, str], tuple[float, float]] = {}
    with open(path, newline="") as table:
        for row in csv.DictReader(table):
            point = (max(float(row["error"]), 1e-16), float(row["seconds"]))
            key = (row["problem"], row["method"], row["pair"], row["tolerance"])
            best[key] = min(point, best.get(key, point))
    curves: Curves = defaultdict(lambda: defaultdict(list))
    for (problem, method, pair, _), point in best.items():
        curves[problem][method, pair].append(point)
    return curves


def time_to_reach(curve: Curve, error: float) -> float:
    """Interpolated on logarithmic axes, where the curve last crosses the error."""
    if curve[-1][0] > error:
        return math.inf
    for (tight_error, tight_time), (loose_error, loose_time) in itertools.pairwise(reversed(curve)):
        if loose_error > error:
            share = math.log(loose_error / error) / math.log(loose_error / tight_error)
            return loose_time * (tight_time / loose_time) ** share
    return curve[0][1]


def main(path: str) -> None:
    print("| problem | error | fastest | " + " | ".join(METHODS) + " |\n|---|---|---|" + "--:|" * len(METHODS))
    for problem, curves in read_curves(path).items():
        for error in (1e-4, 1e-8):
            times = {key: time_to_reach(curve, error) for key, curve in curves.items()}
            least, fastest = min((time, key) for key, time in times.items() if key[0] != "auto")
            ratios = (
                min((time for key, time in times.items() if key[0] == name), default=math.inf) / least
                for name in METHODS
            )
            print(f"| {problem} | {error:.0e} | {' '.join(fastest)} | " + " | ".join(f"{r:.1f}" for r in ratios) + " |")


if __name__ == "__main__":
    main(sys.argv[1])
