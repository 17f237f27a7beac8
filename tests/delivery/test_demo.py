"""`make demo`, against a heavy elastica as wide as the plate is at each place."""

import json
import sys

import numpy as np
import pytest
from launch import PROJECT, mpirun, run_program
from PIL import Image
from scipy.integrate import solve_bvp

LENGTH, WIDTH, CENTRE, RADIUS = 0.2, 0.1, 0.07, 0.025
WEIGHT = 3.4
STIFFNESS = 4e9 * 0.25e-3**3 / (12 * (1 - 0.38**2))


def elastica_tip():
    def rates(s, state):
        angle, moment, shear, _, _ = state
        width = WIDTH - 2 * np.sqrt(np.maximum(RADIUS**2 - (s - CENTRE) ** 2, 0))
        along, down = np.cos(angle), np.sin(angle)
        return [moment / (STIFFNESS * width), -shear * along, -WEIGHT * width, along, -down]

    def ends(wall, tip):
        return [wall[0], tip[1], tip[2], wall[3], wall[4]]

    s = np.linspace(0, LENGTH, 401)
    found = solve_bvp(rates, ends, s, np.zeros((5, s.size)), tol=1e-2, max_nodes=10_000)
    assert found.success
    return found.y[3:, -1]


@pytest.mark.slow
def test_make_demo_bends_the_plate_on_two_ranks_and_draws_it(tmp_path):
    results = tmp_path / "results"
    ours = [f"RUN='{sys.executable}' -m", f"MPIRUN='{mpirun()}'", f"RESULTS={results}"]
    done = run_program(["make", "--old-file=setup", "demo", *ours], cwd=PROJECT, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr

    summary = json.loads((results / "summary.json").read_text())
    assert (summary["ranks"], summary["method"], summary["warnings"]) == (2, "proximal-newton", [])
    assert summary["probes"][0][::2] == pytest.approx(elastica_tip(), abs=0.01 * LENGTH)

    assert f"Picture: {results}/deformation.png" in done.stdout
    with Image.open(results / "deformation.png") as picture:
        saturation = np.asarray(picture.convert("HSV"))[..., 1]
    assert (saturation > 100).mean() > 0.1
