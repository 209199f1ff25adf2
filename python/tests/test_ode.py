"""Model files, and the command."""

import json
import math
import pickle
import random
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qrflow
from qrflow._command import main

MODELS = Path(__file__).parents[2] / "examples" / "models"


@pytest.fixture
def load(tmp_path):
    def load(text, **values):
        (tmp_path / "m.ode").write_bytes(text if isinstance(text, bytes) else text.encode())
        return qrflow.load(tmp_path / "m.ode", values)

    return load


def end(model, t):
    return qrflow.trajectory(model, model.y0, [t]).y[:, 0]


# XPPAUT 6.11 gives these.
@pytest.mark.parametrize(
    "case",
    """-2^2=-4 2^3^2=64 1+1<3=2 3<2+3=3 2*3>4=0 -1<2=-1 3>2^2=1 0&1+1=1 1|0&0=1 2|0+3=4 -1&1=1 not(2)*3+1=1 mod(-1,3)=2
    mod(1,-3)=1 heav(0)=1 flr(-1.5)=-2 2**3=8 1e-1+1.E1+.5e+1=15.1 sum(1.9,3.9)of(i')=6
    if(1)then(2)else(3)+1=3""".split(),
)
def test_precedence_and_functions(load, case):
    text, _, value = case.rpartition("=")
    assert load(f"x'={text}")(0, [0])[0] == pytest.approx(float(value))


def test_random_expressions_mean_what_their_trees_do(load):
    # Each level is XPPAUT's, and parentheses are written only where they are needed.
    levels = {
        "+": (0, np.add),
        "-": (0, np.subtract),
        "*": (1, np.multiply),
        "<": (2, np.less),
        ">=": (2, np.greater_equal),
    }
    dice = random.Random(1)

    def grow(depth):
        if depth == 0 or dice.random() < 0.2:
            return dice.choice(
                [("x", 0.7, 3), ("A", -1.3, 3), ("2", 2, 3), ("Sin( x)", math.sin(0.7), 3), (".5E1", 5, 3)]
            )
        sign, (a, u, i), (b, v, j) = dice.choice([*levels]), grow(depth - 1), grow(depth - 1)
        level, function = levels[sign]
        gap = dice.choice(["", " ", "\t", " \\\r\n "])
        return f"{a if i >= level else f'({a})'}{gap}{sign}{b if j > level else f'({b})'}", float(function(u, v)), level

    for _ in range(150):
        text, value, _ = grow(4)
        model = load(f"x(t+1)={text}\nparam a = -1.3\nx(0)=.7")
        assert end(model, 1)[0] == pytest.approx(value), text
        spoilt = dice.randrange(len(text))
        try:
            load(f"x'={text[:spoilt]}{dice.choice('()[]{}%,=^')}{text[spoilt + 1 :]}\np a=1")
        except qrflow.ArgumentError as error:
            assert "m.ode:" in str(error)


def test_a_file_as_people_type_it(load, tmp_path):
    (tmp_path / "Ramp.tab").write_text("3\n0\n2\n0\n1\n4\n")
    text = b"""\xef\xbb\xbf# caf\xe9
    " a remark {a=2}
    PARAM a = 2, B=3 c
    num two=2
    !half=a/4
    TABULAR ramp Ramp.tab
    table square % 3 0 2 half*t^2
    f(u, v) = u*v  # a product
    q = two*t
    %[1..2]
    dX[j]/dT = [j]*q
    init x[j]=[j-1]
    %
    y[0..1]' = f(half, \\
        b) + sum(0,[j])of(shift(x1, i'))*c
    z' = ramp(q) + square(t)
    aux Total = x1 + x2
    set other {a=9}
    @ total=1 meth=qualrk
    d
    anything at all
    """.replace(b"\n", b"\r\n")
    model = pickle.loads(pickle.dumps(load(text, Y1=1)))
    assert model.variables == ["x1", "x2", "y0", "y1", "z"]
    assert_allclose(end(model, 1), [1, 3, 1.5, 2.5, 1.5 + 0.25], atol=1e-6)
    assert_allclose(model.auxiliaries([1], end(model, 1)[:, None])["total"], 4)


def test_resets_delays_and_noise(load):
    assert_allclose(end(load("x'=1\ny'=k\np k=0\nglobal 1 x-1 {x=0;y=x+5;k=2}"), 1.5), [0.5, 6, 2])
    for start, wanted in [("x(0)=2+t", 0.5), ("init x=2", 2)]:
        assert_allclose(end(load(f"x'=-delay(x,1)\n{start}"), 1), wanted, atol=1e-4)
    assert_allclose(end(load("x'=1\ny'=delay(x,1.5+tanh(9*t-45)/2)\nx(0)=t\n@ delay=3"), 8), [8, 21], atol=1e-4)
    # XPPAUT gives these three.
    pair = "v1'=1.5-v1\nv2'=1.4-v2\ninit v2=.3\nglobal 1 v1-1 {v1=0;v2=v2+.2}\nglobal 1 v2-1 {v2=0;v1=v1+.2}"
    assert_allclose(end(load(pair), 20), [0.8483, 0.6982], atol=5e-3)
    assert_allclose(end(load("x'=1\nglobal 1 x {x=-1}"), 0.5), 0.5)
    assert_allclose(end(load("v'=-(v+65)/10+50*exp(-((t-55)/0.2)^2)\ninit v=-65"), 60), -54.248447, atol=1e-5)
    late = load("x'=-x/t\n@ t0=1")
    assert_allclose(qrflow.spectrum(late, late.y0, transient=0, duration=1).exponents, -math.log(2), atol=1e-7)
    for method, wanted in [("euler", -1), ("heun", 1)]:
        model = load(f"x'=x+2*x*w\nwiener w\n@ meth={method}")
        assert_allclose(qrflow.spectrum(model, model.y0, transient=0, duration=400).exponents, wanted, atol=0.4)
    model = load("x'=-a*delay(x,tau)\npar a=1,tau=1\nx(0)=1")
    table = qrflow.sweep(model, model.y0, {"tau": [0.1, 0.2]}, transient=30, duration=30)
    assert_allclose(-table.exponents * np.exp(table.exponents * table.parameters), 1, atol=1e-4)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("y(t)=int{exp(-t)#x}", "integral equations"),
        ("markov z 2", "Markov"),
        ("0=x-1", "DAEs"),
        ("export {x} {y}", "export"),
        ("y'=ran(1)", "random"),
        ("y'=delay(x,1+heav(y-5))", "depend on the state"),
        ("aux t=1", "no new name"),
        ("y'=w^2\nwiener w", None),
        ("y'=__import__(1)", "not a function"),
        ("y'=1+", "incomplete"),
        ("y'=k", "k is not defined"),
        ("a=b\nb=1", "defined on line 3"),
        ("par x=1", "already defined"),
        ("par a=1/3", "not a number"),
        ("f(u)=f(u)\ny'=f(1)", "deep"),
        ("y'=" + "(" * 99 + "1" + ")" * 99, "nest"),
        ("y[1..999999999]'=0", "statements"),
        ("y'=sum(1,1e15)of(1)", "operations"),
    ],
)
def test_refusals_have_their_line(load, line, cause):
    with pytest.raises(qrflow.ArgumentError, match=f"m.ode:2: .*{cause}" if cause else "m.ode:3: .*linear"):
        load(f"x'=1\n{line}")


@pytest.mark.parametrize(("name", "leading"), [("lorenz", 0.9056), ("henon", 0.4192), ("mackey_glass", 0.00515)])
def test_the_command_finds_published_exponents(name, leading, capsys):
    assert main(["spectrum", str(MODELS / f"{name}.ode"), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["verified"] and abs(found["exponents"][0] - leading) < 4 * found["standard_errors"][0] < 0.1 * leading


def test_the_other_commands(capsys, tmp_path):
    def run(command, name, *options, status=0):
        assert main([command, str(MODELS / name), *options]) == status
        return "".join(capsys.readouterr()).splitlines()

    rows = run(
        "trajectory",
        "lorenz.ode",
        "--until",
        "0.3",
        "--every",
        "0.1",
        "--set",
        "X=0,y=0",
        "--plot",
        str(tmp_path / "a.png"),
    )
    assert rows[0] == "t,x,y,z,radius" and len(rows) == 5 and (tmp_path / "a.png").stat().st_size
    assert_allclose(np.array(rows[4].split(","), float), [0.3, 0, 0, 5 * math.exp(-0.8), 0], rtol=1e-7)
    rows = run("sweep", "henon.ode", "--vary", "a=0:0:1", "--vary", "b=0.25:0.49:2", "--plot", str(tmp_path / "b.png"))
    assert_allclose(np.loadtxt(rows[1:], delimiter=",")[:, 2], np.log([0.5, 0.7]), atol=1e-3)
    assert "resets: line 4" in run("check", "izhikevich.ode")
    for name, options in [("missing.ode", []), ("lorenz.ode", ["--set", "q=1"]), ("henon.ode", ["--set", "a=9"])]:
        (line,) = run("spectrum", name, *options, status=1)
        assert name in line
