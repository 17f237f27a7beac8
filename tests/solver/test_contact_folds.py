"""A sheet that is folded on the scale of its cells is avoided, and never reported as good."""

import exact
import numpy as np
import pytest
from plates import PAPER
from scipy.spatial.transform import Rotation as Turn
from sheets import unstructured

from dolfinx_isometry import Clamp, Crease, Material, Pin, Plane, Plate, Rotation, rectangle, solve
from dolfinx_isometry.driver import level
from dolfinx_isometry.models.isometric.energy import CondensedEnergy
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.results.warnings import sharpest_kink
from dolfinx_isometry.solver import continuation


@pytest.mark.parametrize(
    "guard", ["all", "drawing", pytest.param("cutting", marks=pytest.mark.slow)]
)
def test_each_guard_keeps_a_lifted_strip_from_crumpling(guard, monkeypatch):
    """With none of them, this strip ends at seven times its energy."""
    if guard != "all":
        monkeypatch.setattr(level, "increments", lambda _: (1.0, 1.0))
    if guard == "drawing":
        monkeypatch.setattr(continuation, "SUDDEN_FOLD", 180.0)
    if guard == "cutting":
        monkeypatch.setattr(CondensedEnergy, "follow_supports", lambda _, iterate, lift: iterate)
    plate = Plate(
        unstructured((0, 0), (6, 1), 150, seed=3),
        supports=[Pin("left", displacement=(0, 0, 3.5))],
        force=(0, 0, -1),
        obstacles=[Plane((0, 0, -1e-3), (0, 0, 1))],
    )
    found, right = solve(plate, penalty=PAPER, probes=[(6, 0.5)]), exact.lifted(6, 3.5, 1e-3, None)
    assert found.converged and found.energy == pytest.approx(right.energy, rel=0.01)
    assert found.probes[0][0] == pytest.approx(right.end[0], abs=0.06)


@pytest.mark.mpi
@pytest.mark.parametrize("axis", [0, 2])
def test_one_cell_that_is_turned_about_any_axis_is_found(axis):
    sheet = unstructured((0, 0), (2, 1), 40)
    model = CondensedEnergy(Plate(sheet), sheet, Options())
    cells, state = model.cells, model.restored()
    state.frames[cells.numbers[: cells.count] == 0] = Turn.from_rotvec(
        np.eye(3)[axis] * 2
    ).as_matrix()
    assert sharpest_kink(model, state)[0] == pytest.approx(np.degrees(2))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("order", "degrees", "words"),
    [
        (3, 20, ""),
        (3, 120, "Cells meet"),
        (3, 150, "is folded"),
        (1, 20, "too thin for flat cells"),
        (1, 50, "Cells meet at 100"),
        (1, 85, "is folded"),
        (1, 150, "is folded"),
    ],
)
def test_a_kink_that_is_no_crease_is_doubted_and_then_refused(order, degrees, words):
    left, right = (Rotation((0, 1, 0), sign * degrees) for sign in (1, -1))
    plate = Plate(
        rectangle((0, 0), (2, 1), cells=(1, 1), diagonal="right"),
        material=Material(thickness=0.02, extensible=True),
        supports=[Clamp("left", rotation=left), Clamp("right", rotation=right, hold="y")],
    )
    found = solve(plate, order=order)
    assert found.converged == found.stable == (words != "is folded")
    assert any(words in each for each in found.warnings) if words else not found.warnings


@pytest.mark.mpi
def test_a_crease_may_fold_flat():
    sheet = unstructured((0, 0), (2, 1), 30, lines=[[(1, 0), (1, 1)]])
    crease = Crease("line0", stiffness=1, degrees=170)
    found = solve(Plate(sheet, supports=[Clamp("left")], creases=[crease]), probes=[(2, 0.5)])
    assert found.converged and not found.warnings
    assert found.probes[0][0] == pytest.approx(1 + np.cos(np.radians(170)), abs=1e-3)
