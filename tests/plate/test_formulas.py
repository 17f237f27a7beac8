"""Formulas in strings: their values, their limits, and their use in case files."""

import json

import numpy as np
import pytest
from launch import run_command

from dolfinx_isometry import Clamp, InputError, Material, Plate, cylinder, solve, tabulate
from dolfinx_isometry.io.case.reader import read_case
from dolfinx_isometry.plate.formulas import as_function

POINTS = np.random.default_rng(0).uniform(0.1, 2, (3, 20))
x, y, z = POINTS
TANK = """\
[mesh]
cylinder = { radius = 1, length = 2, degrees = [0, 90] }
size = 0.7
[material]
youngs_modulus = 2e9
poisson_ratio = 0.3
thickness = "0.02 - 0.004 * y"
extensible = true
[[clamp]]
on = "boundary"
[load]
pressure = "9810 * max(0, 1.5 - y)"
[output]
probes = [[0.70710678, 0.5, 0.70710678]]
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2 + 2 * y / z - 1e-3", -(x**2) + 2 * y / z - 1e-3),
        ("2**-1**2 * sin(pi * x) * cos(y) + tan(z)", np.sin(np.pi * x) * np.cos(y) / 2 + np.tan(z)),
        (
            "atan2(y, -x) + exp(x) * log(y) - sqrt(abs(-z))",
            np.arctan2(y, -x) + np.exp(x) * np.log(y) - z**0.5,
        ),
        (
            "max(0, 1 - z, x / 4) - min(x, y)",
            np.max([0 * x, 1 - z, x / 4], axis=0) - np.minimum(x, y),
        ),
        ("where(x > 1, sqrt(x - 1), 0)", np.sqrt(np.maximum(x - 1, 0))),
        ("(0.5 < x <= 1) - (y != y) + (z == z)", ((x > 0.5) & (x <= 1)) + 1.0),
        (" 2 \N{MULTIPLICATION SIGN} x\n \N{MINUS SIGN}\N{NO-BREAK SPACE}y", 2 * x - y),
    ],
)
def test_a_formula_is_its_mathematics(text, expected):
    assert as_function("pressure", text)(POINTS) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 * r", "character 5 .* 'r' is not known"),
        ("x ^ 2", r"character 3 .* Write a power as \*\*"),
        ("sin(x", "character 4 .* never closed"),
        ("2 x", "cannot be read"),
        ("", "cannot be read"),
        ("sin(x, y)", "sin takes 1 argument"),
        ("max(x)", "two or more"),
        ("x.real", "is not known"),
        ("open(x)", "'open' is not known"),
        ("x if y else z", "is not known"),
        ("1j", "is not known"),
        ("True", "is not known"),
        ("9**9**9", "character 4 .* the power is beyond"),
        ("1e999", "too large"),
        ("9" * 400, "too large"),
        ("-" * 1500 + "x", "nested"),
        ("x" + "+x" * 900, "nested"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("x+" * 5000, "longer than"),
    ],
    ids=lambda each: each[:20],
)
def test_a_bad_formula_is_refused_with_its_place(text, message):
    with pytest.raises(InputError, match=message):
        Material(curvature=[[0, 0], [0, text]])


def test_a_case_file_names_the_line_of_a_bad_formula(tmp_path):
    (tmp_path / "case.toml").write_text(TANK.replace("1.5 - y", "1.5 - h"))
    with pytest.raises(InputError, match="line 12: pressure: at character 21 of the formula"):
        read_case(tmp_path / "case.toml")


@pytest.mark.slow
def test_a_tank_under_a_formula_is_the_tank_under_its_function_and_restarts(tmp_path):
    (case := tmp_path / "tank.toml").write_text(TANK)
    first, second = tmp_path / "first", tmp_path / "second"
    assert run_command("run", case, "--output", first, "--max-time", 0).returncode == 1
    assert run_command("run", case, "--output", first, "--restart", ranks=2).returncode == 0
    material = Material.elastic(
        youngs_modulus=2e9,
        poisson_ratio=0.3,
        thickness=lambda p: 0.02 - 0.004 * p[1],
        extensible=True,
    )
    plate = Plate(
        cylinder(1, 2, (0, 90), 0.7),
        material=material,
        supports=[Clamp("boundary")],
        pressure=lambda p: 9810 * np.maximum(0, 1.5 - p[1]),
    )
    energy = json.loads((first / "summary.json").read_text())["energy"]
    assert energy == pytest.approx(solve(plate).energy, rel=1e-7)
    run_command("run", case, "--output", second, "--set", "load.pressure=5000*y")
    formulas = [row["load.pressure"] for row in tabulate([first, second])]
    assert formulas == ["9810 * max(0, 1.5 - y)", "5000*y"]
