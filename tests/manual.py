"""Runs every program in the manual. `make test-manual` gives it the compilers' commands.

The Python blocks of a page are one program. A block in C, C++ or Fortran is a whole program, or statements of C++, or
an excerpt from one of the examples, which `make test` runs. A block of text directly after a program is its output.
The README's Rust is a doctest. The reference must list all of the Fortran module. `make docs` checks the links.
"""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [file for name in os.environ["EXAMPLES"].split() for file in ROOT.glob(name + ".*")]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?")
COMPILERS = {"c": ("COMPILE_C", "c"), "cpp": ("COMPILE_CXX", "cpp"), "fortran": ("COMPILE_F", "f90")}
AROUND_STATEMENTS = """#include <cassert>
#include <cmath>
#include <cstdio>
#include <qrflow.hpp>
using qrf::Direction;
constexpr double pi = 3.141592653589793;
int main() {
%s}
"""


def blocks(page, languages):
    return [block for block in BLOCK.findall(page.read_text()) if block[0] in languages]


def run(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, env=os.environ | {"MPLBACKEND": "agg"})
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_shows(printed, shown):
    """A chaotic run differs between machines. So an estimate may be off by six of its errors, and others by 0.5%."""
    for found, expected in zip(printed.strip().splitlines(), shown.strip().splitlines(), strict=True):
        assert NUMBER.sub(" ", found).split() == NUMBER.sub(" ", expected).split()
        ours, theirs = ([float(number) for number in NUMBER.findall(line)] for line in (found, expected))
        error = 6 * theirs[-1] if "+-" in expected and theirs else 0
        assert not error or theirs[-1] / 3 < ours[-1] < 3 * theirs[-1]
        assert ours == pytest.approx(theirs, rel=0 if error else 5e-3, abs=error)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, ["python"])], ids=lambda page: page.name)
def test_python(page, tmp_path):
    found = blocks(page, ["python"])
    program = "print('\\f')\n".join(code for _, code, _ in found)
    outputs = run([sys.executable, "-W", "error", "-c", program], tmp_path).split("\f")
    for printed, (_, _, shown) in zip(outputs, found, strict=True):
        if shown:
            assert_shows(printed, shown)


@pytest.mark.parametrize(
    "language, code, shown",
    [pytest.param(*block, id=f"{page.name}-{block[0]}") for page in PAGES for block in blocks(page, COMPILERS)],
)
def test_compiled(language, code, shown, tmp_path):
    def squeezed(text):
        return "".join(text.split())

    if not re.search(r"^(int main|program)\b", code, re.M):
        if any(squeezed(code) in squeezed(example.read_text()) for example in EXAMPLES):
            return
        assert language == "cpp", "this is neither a program nor an excerpt from an example"
        code = AROUND_STATEMENTS % code
    variable, suffix = COMPILERS[language]
    source, program = tmp_path / f"program.{suffix}", tmp_path / "program"
    source.write_text(code)
    modules = [f"-J{tmp_path}"] if language == "fortran" else []
    run([*shlex.split(os.environ[variable]), *modules, source, *shlex.split(os.environ["LINK"]), "-o", program], ROOT)
    printed = run([program], tmp_path)
    if shown:
        assert_shows(printed, shown)


def test_no_block_is_in_a_language_that_nothing_runs():
    known = {"python", *COMPILERS, "sh", "text", "toml", "cmake", ""}
    assert {block[0] for page in PAGES[1:] for block in BLOCK.findall(page.read_text())} <= known
    assert {block[0] for block in BLOCK.findall(PAGES[0].read_text())} <= known | {"rust"}


def test_the_list_of_fortran_procedures_is_current():
    plain_page = runpy.run_path(str(ROOT / "docs/site/reference.py"))["plain_page"]
    assert (ROOT / "docs/reference.md").read_text() == plain_page(ROOT), "it is stale: run `make reference`"


def test_the_reference_has_every_fortran_procedure_and_keyword():
    """Reads the module without the generator, so that what the generator overlooks is missed here."""
    files = [file for file in (ROOT / "include").glob("qrflow*") if file.suffix in (".f90", ".inc")]
    source = "\n".join(file.read_text() for file in files if file.stem not in ("qrflow_c", "qrflow_string"))
    source = re.sub(r"&\n *", "", source)
    arguments = dict(re.findall(r"^[^!\n]*(?:subroutine|function) (\w+)\(([^)]*)\)", source, re.M))
    names = {name: name for name in arguments if name.startswith("qrflow_")}
    for line in re.findall(r"^ *procedure :: (.*)", source, re.M):
        names |= {f"solver%{name}": target or name for name, target in re.findall(r"(\w+)(?: => (\w+))?", line)}
    assert {"qrflow_lyapunov", "qrflow_field", "solver%set", "solver%verify"} <= names.keys()

    page = (ROOT / "docs/reference.md").read_text()
    listed = dict(re.findall(r"^([\w%]+)\((.*)\)", page.replace("\n    ", " "), re.M))
    for name, procedure in names.items():
        assert name in listed
        assert re.findall(r"\w+", listed[name]) == re.findall(r"\b(?!self\b)\w+", arguments[procedure]), name
    for keyword in set(re.findall(r"\w+", arguments["set"])) - {"self", "stat", "errmsg"}:
        assert f"`{keyword}`" in page, "the table of the keywords of `set` lacks it"
