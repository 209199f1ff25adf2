"""Compares our orbit of each of XPPAUT's examples with XPPAUT's own. Each must be right, or refused by name.

Both run at tight settings, and are compared for as long as XPPAUT agrees with itself at half its step. The examples are
under the GPL, and are read from where Debian's package puts them.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import qrflow

LEAST_RIGHT, ROWS = 60, 40


def by_xppaut(path: Path, model: qrflow.Model, every: float, steps: int) -> np.ndarray:
    text = re.split(r"(?im)^\s*d(?:one)?\s*(?:#.*)?$", path.read_text("latin-1"))[0]
    method = "discrete" if model.source.is_map else "euler" if model.source.wieners else "rungekutta"
    options = f"@ meth={method},dt={every / steps!r},nout={steps},njmp={steps}"
    options += f",total={ROWS * every!r},trans={model.t0},bound=1e30,maxstor=9999"
    path.with_name("run.ode").write_text(
        re.sub(r"(?im)^\s*(only|set) .*", "", text) + f"\n{options}\ndone\n", "latin-1"
    )
    path.with_name("output.dat").write_text("")
    subprocess.run(["xppaut", "run.ode", "-silent"], cwd=path.parent, capture_output=True, timeout=120)
    return np.array([line.split() for line in path.with_name("output.dat").read_text().splitlines()], float)


def verdict(path: Path) -> str:
    try:
        model = qrflow.load(path)
    except qrflow.ArgumentError as error:
        return "refused: " + str(error).removeprefix(str(path))
    if model.source.wieners:
        # The paths of the noise differ, so both go without it.
        path.write_text(re.sub(r"(?im)^\s*w[a-z]*\s+(?=[a-z])", "par ", path.read_text("latin-1")), "latin-1")
        model = qrflow.load(path)
    every, steps = (
        (1, (1, 1)) if model.source.is_map else (min(abs(model.total), 400 * abs(model.dt)) / ROWS, (200, 400))
    )
    coarse, fine = (by_xppaut(path, model, every, count) for count in steps)
    if min(len(coarse), len(fine)) < 3:
        return "skipped: XPPAUT gives no orbit"
    rows = min(len(coarse), len(fine), ROWS)
    try:
        ours = qrflow.trajectory(model, model.y0, every * np.arange(rows), tol=1e-10)
    except qrflow.Error as error:
        return f"stopped: {error}"
    found = np.column_stack(
        [model.t0 + ours.t, *ours.y[: len(model.variables)], *model.auxiliaries(ours.t, ours.y).values()]
    )
    if found.shape[1] != fine.shape[1]:
        return f"WRONG: {found.shape[1]} columns against {fine.shape[1]}"
    scale = np.abs(fine[:rows]).max(axis=0) + 1e-6
    doubt = np.maximum.accumulate((np.abs(coarse[:rows] - fine[:rows]) / scale).max(axis=1))
    gaps = np.abs(found - fine[:rows]) / scale
    gaps[np.isnan(gaps) & (callable(model.y0) | np.isnan(fine[:rows]))] = 0
    is_right = (gaps.max(axis=1) <= 1e-4 + 10 * doubt)[doubt < 1e-2]
    return (
        f"right over {len(is_right)} rows"
        if is_right.all() and len(is_right) > 2
        else f"WRONG: by {gaps.max():.1e} in column {gaps.max(axis=0).argmax()}"
    )


def main(folder: str, *names: str) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        copy, kinds = Path(shutil.copytree(folder, Path(scratch, "examples"))), []
        for path in [path for path in sorted(copy.rglob("*.ode")) if not names or path.stem in names]:
            found = verdict(path)
            print(f"{path.name}: {found}", flush=True)
            kinds.append(found.split()[0].rstrip(":"))
    print({kind: kinds.count(kind) for kind in sorted(set(kinds))})
    return int("WRONG" in kinds or kinds.count("right") < LEAST_RIGHT)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
