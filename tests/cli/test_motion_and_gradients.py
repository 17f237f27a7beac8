"""`[dynamics]` and `[sensitivities]` in a case file."""

import csv
import json

import pytest

from dolfinx_isometry import load
from dolfinx_isometry.cli import job, main

STRIP = """
mesh = { rectangle = [[0, 0], [1, 0.25]], cells = [4, 1] }
material.youngs_modulus = 1.2e7
material.poisson_ratio = 0
material.thickness = 0.01
material.density = 100
material.extensible = true
clamp = [{ on = "left" }]
output = { probes = [[1, 0.125]] }
"""


def run(tmp_path, name, text, *more):
    (tmp_path / f"{name}.toml").write_text(STRIP + text)
    return main(["run", str(tmp_path / f"{name}.toml"), *more]), tmp_path / f"{name}-results"


def numbers(path):
    with open(path, newline="") as file:
        return [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)]


@pytest.mark.slow
def test_a_stopped_motion_restarts_to_the_same_table(tmp_path, monkeypatch):
    case = """load = { gravity = [0, 0, -10], steps = 3 }
    dynamics = { duration = 0.3, damping = [0.1, 0.01] }"""
    status, whole = run(tmp_path, "whole", case)
    with monkeypatch.context() as patch:
        patch.setattr(job.Stopper, "on_iteration", lambda _, row, __: row.t > 0.5 and "stopped")
        assert (status, run(tmp_path, "parts", case)[0]) == (0, 1)
    status, parts = run(tmp_path, "parts", case, "--restart")
    assert status == 0
    table = numbers(whole / "motion.csv")
    assert numbers(parts / "motion.csv") == [
        pytest.approx(row, rel=1e-5, abs=1e-6) for row in table
    ]
    assert [step["time"] for step in load(parts).steps] == pytest.approx([0.1, 0.2, 0.3])
    assert load(parts).motion[-1]["probes"][0][2] == pytest.approx(table[-1]["probe_0_z"])


def test_the_summary_has_a_table_of_sensitivities(tmp_path):
    case = """load = { force = [0, 0, 1e-3], pressure = 0 }
    modes = { vibration = 1 }
    [sensitivities]
    of = ["probes.0.2", "frequencies.0"]
    by = ["material.thickness", "load.force.2", "load.pressure"]"""
    status, results = run(tmp_path, "case", case)
    summary = json.loads((results / "summary.json").read_text())
    tip, frequency = summary["sensitivities"].values()
    exact = {"material.thickness": -0.3 / 8, "load.force.2": 1 / 8, "load.pressure": 1 / 8}
    assert (status, tip) == (0, pytest.approx(exact, rel=1e-3))
    assert frequency["material.thickness"] == pytest.approx(
        summary["frequencies"][0] / 0.01, rel=1e-4
    )
    assert load(results).sensitivities == summary["sensitivities"]


@pytest.mark.parametrize(
    ("of", "by", "message"),
    [
        ("energy", "mesh.rectangle.1.0", "moves the mesh"),
        ("energy", "load.pressure", "load.pressure is not in the case"),
        ("energy", "clamp.0.on", "moves the mesh or picks a part"),
        ("energy", "material.extensible", "not a number"),
        ("probes.1.2", "material.thickness", "probes offers 0"),
    ],
)
def test_a_sensitivity_that_does_not_exist_is_refused_at_once(tmp_path, capsys, of, by, message):
    status, results = run(tmp_path, "case", f'sensitivities = {{ of = ["{of}"], by = ["{by}"] }}')
    assert status == 2 and message in capsys.readouterr().err and not results.exists()
