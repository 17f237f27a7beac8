"""Refinement to an accuracy, against answers from a shell code and from the elastica."""

import io
import re
from dataclasses import replace

import errors
import numpy as np
import pytest
from real_sheets import SQUARE, real, square
from sheets import cell_count, disc, unstructured

from dolfinx_isometry import Clamp, InputError, Material, Pin, Plate, Progress, cylinder, solve
from dolfinx_isometry.driver import comparison
from dolfinx_isometry.plate.options import Options

pytestmark = pytest.mark.mpi
KNOWN = [
    "Square, f = 0.025, d = 0.04",
    "Square, f = 1, d = 0.004",
    "Square, f = 1, d = 0.0004",
    "Slit annulus",
    "Bilayer, Z = I",
]


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.slow
def test_the_estimate_is_met_and_bounds_the_error(name):
    plate, exact, accuracy = errors.CASES[name]
    solution = solve(plate(), accuracy=accuracy)
    assert solution.converged
    assert abs(solution.energy / exact - 1) < solution.error_estimate < accuracy
    assert solution.cells == cell_count(solution.sheet) == solution.refinements[-1]["cells"]
    if name == "Square, f = 1, d = 0.004":
        assert solution.cells <= 8000


def test_every_reported_step_meets_the_accuracy():
    solution = solve(square(1, 0.04, 100), accuracy=0.02, steps=[0.025, 1])
    for step in solution.steps:
        error = abs(step["energy"] / SQUARE[step["t"], 0.04][0] - 1)
        assert error < step["error_estimate"] < 0.02


def test_at_max_cells_the_best_answer_is_kept():
    solution = solve(square(1, 0.04, 100), accuracy=1e-5, max_cells=300)
    assert not solution.converged
    assert 200 < solution.cells <= 300
    assert "Raise max_cells" in solution.reason
    assert solution.energy == pytest.approx(SQUARE[1, 0.04][0], rel=5e-4)


def test_a_function_is_evaluated_anew_on_each_mesh():
    """A simply supported square under a sine has the energy −1/(32π⁴)."""

    def force(x):
        return np.outer([0, 0, 1e-3], np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))

    sheet, sides = unstructured((0, 0), (1, 1), 20), Pin(["left", "right", "bottom", "top"])
    solution = solve(
        Plate(sheet, material=real(0.01), supports=[sides], force=force), accuracy=0.02
    )
    assert abs(solution.energy * -32e6 * np.pi**4 - 1) < solution.error_estimate < 0.02


@pytest.mark.parametrize("midpoints", [False, True])
def test_a_curved_edge_is_followed_or_doubted(midpoints):
    sheet = disc(1, 0.4, midpoints)
    plate = Plate(sheet, material=real(0.01), supports=[Clamp("rim")], force=(0, 0, 1e-4))
    solution = solve(plate, accuracy=0.02)
    right = abs(solution.energy / (-1e-8 * np.pi / 384) - 1) < 0.02
    assert right == midpoints == (not any("polygon" in each for each in solution.warnings))


@pytest.mark.parametrize(
    ("data", "exact", "accuracy"),
    [
        ({"force": (0, 0, 0.025)}, -0.01577545, 0.002),
        ({"supports": [Clamp("left"), Clamp("right", displacement=(-2.8, 0, 0))]}, 8.581943, 0.03),
    ],
    ids=["cantilever", "buckled"],
)
@pytest.mark.slow
def test_an_isometry_that_rolls_meets_an_accuracy(data, exact, accuracy):
    plate = Plate(unstructured((0, 0), (4, 1), 400), **{"supports": [Clamp("left")], **data})
    solution = solve(plate, accuracy=accuracy)
    assert solution.converged
    assert abs(solution.energy / exact - 1) < solution.error_estimate < accuracy


@pytest.mark.slow
def test_an_isometry_that_is_held_flat_claims_no_accuracy():
    solution = solve(replace(square(1, 0.04), material=Material()), accuracy=0.002)
    assert not solution.converged
    assert "held flat" in solution.reason
    assert solution.error_estimate > abs(solution.energy / -1.977255 - 1)


def test_a_fixed_penalty_is_named_as_what_limits_the_accuracy():
    plate = Plate(unstructured((0, 0), (4, 1), 100), supports=[Clamp("left")], force=(0, 0, 0.025))
    solution = solve(plate, accuracy=0.005, penalty=(100, 100))
    assert not solution.converged
    assert 'penalty = "auto"' in solution.reason


@pytest.mark.slow
def test_every_mesh_under_a_ceiling_is_near_the_elastica():
    plate = replace(errors.under_a_ceiling(), material=real(0.005))
    plate = replace(plate, sheet=unstructured((0, 0), (2, 1), 12))
    levels = solve(plate, accuracy=0.005).refinements
    assert len(levels) > 1
    for level in levels:
        assert abs(level["energy"] / -6.0165 - 1) < level["error_estimate"]


@pytest.mark.slow
@pytest.mark.parametrize("midpoints", [False, True])
def test_a_pinned_curve_is_right_or_asks_for_second_order_cells(midpoints):
    """A simply supported disc sags by (5 + ν)/(1 + ν) times f/64."""
    material, sheet = real(0.01, poisson_ratio=0.3), disc(1, 0.2, midpoints)
    plate = Plate(sheet, material=material, supports=[Pin("rim")], force=(0, 0, 1e-4))
    solution = solve(plate, accuracy=0.01, max_cells=3000)
    right = abs(solution.bounds[1][2] / (5.3 / 1.3 / 64e4) - 1) < 0.01
    warned = any("A pinned edge" in each for each in solution.warnings)
    assert right == midpoints == (not warned)
    assert "max_cells" not in solution.reason


def test_a_thicker_stage_is_not_passed_off_as_an_answer(capsys):
    plate, exact = square(1, 4e-4, 30), SQUARE[1, 4e-4][0]
    solution = solve(plate, accuracy=0.05, observers=[Progress()])
    real_ones = [level for level in solution.refinements if level["thickening"] == 1]
    assert 0 < len(real_ones) < len(solution.refinements)
    assert all(abs(level["energy"] / exact - 1) < level["error_estimate"] for level in real_ones)
    if solution.sheet.mesh.comm.rank == 0:
        assert capsys.readouterr().out.count("gave energy") == len(real_ones) - 1


@pytest.mark.slow
def test_each_mesh_says_which_error_made_the_run_refine(capsys):
    """A thin tube under pressure has its energy right long before its displacement."""
    tube = Plate(cylinder(1, 1), material=real(0.004), supports=[Clamp("bottom")], pressure=0.1)
    solution = solve(tube, accuracy=0.05, observers=[Progress()])
    *left, last = solution.refinements
    assert last["errors"] == solution.errors
    assert any(level["error_estimate"] < 0.05 for level in left)
    for level in left:
        asked = [level["errors"][name] or 0 for name in ("energy", "displacement", "reactions")]
        assert max(asked) > 0.05
    if solution.sheet.mesh.comm.rank == 0:
        assert "%; displacement " in capsys.readouterr().out


def test_a_table_pays_only_for_the_quantities_that_it_names():
    exact = SQUARE[1, 0.04][0]
    whole, own = (solve(square(1, 0.04, 30), accuracy=each) for each in (2e-3, {"energy": 2e-3}))
    assert own.converged and abs(own.energy / exact - 1) < own.errors["energy"] < 2e-3
    assert own.cells <= whole.cells and not any("not met" in each for each in own.warnings)


def test_a_table_without_the_energy_refines_for_its_own_quantity():
    """A clamped square's centre moves by 0.00126532 q a⁴/D."""
    sheet, clamp = unstructured((0, 0), (1, 1), 12), Clamp("boundary")
    plate = Plate(sheet, material=real(0.01), supports=[clamp], force=(0, 0, 1e-3))
    solution = solve(plate, accuracy={"displacement": 1e-3}, probes=[(0.5, 0.5)])
    assert solution.converged and len(solution.refinements) > 1
    assert abs(solution.probes[0][2] / 1.26532e-6 - 1) < solution.errors["displacement"] < 1e-3


def test_a_tables_stress_is_the_stress_accuracy():
    options = Options(accuracy={"stress": 0.02})
    assert (options.accuracy, options.stress_accuracy) == (None, 0.02)
    options = Options(accuracy={"stress": 0.02, "reactions": 0.1, "energy": 0.05})
    assert replace(options, order=2).accuracy_of() == 0.05
    assert [options.accuracy_of(each) for each in ("stress", "displacement")] == [0.02, None]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"accuracy": {}}, "names nothing"),
        ({"accuracy": {"displacements": 0.01}}, "no quantity 'displacements'"),
        ({"accuracy": {"energy": 5}}, "accuracy.energy must be between 0 and 1"),
        ({"accuracy": {"energy": "1%"}}, "accuracy.energy"),
        ({"accuracy": {"frequencies": 0.01}}, "set vibration"),
        ({"accuracy": {"stress": 0.01}, "stress_accuracy": 0.02}, "only one of them"),
    ],
)
def test_a_wrong_table_of_accuracies_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        Options(**options)


def test_a_run_goes_on_after_its_factor_was_freed_for_the_check(monkeypatch):
    def energies():
        solution = solve(square(1, 0.04, 30), accuracy=0.1, steps=[0.5, 1])
        return [step["energy"] for step in solution.steps], solution.errors["energy"]

    kept = energies()
    monkeypatch.setattr(comparison, "SHED_CELLS", 0)
    assert np.hstack(energies()) == pytest.approx(np.hstack(kept), rel=1e-6)


def test_progress_says_how_far_along_the_load_and_the_accuracy_it_is():
    log, plate = io.StringIO(), square(1, 0.04, 30)
    solve(plate, accuracy={"energy": 0.005}, steps=[0.25, 0.5], observers=[Progress(log)])
    if plate.sheet.mesh.comm.rank == 0:
        text = log.getvalue()
        assert " 50%  0.2500 " in text and "100%  0.5000 " in text
        assert "step 1 of 2" in text and "step 2 of 2" in text
        assert re.search(r"the error in the energy is [\d.]+ times the 0.5% asked for", text)
