"""What a run does besides its answer: units, stresses, starts, restarts and warnings."""

from dataclasses import replace

import numpy as np
import pytest
from real_sheets import SQUARE, real, slit, square
from sheets import unstructured

from dolfinx_isometry import (
    Clamp,
    EdgeLoad,
    InputError,
    Material,
    Observer,
    Pin,
    Plate,
    PointLoad,
    load,
    rectangle,
    solve,
    verify,
)
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.plate.options import Options

pytestmark = pytest.mark.mpi
SIDES = ["left", "right", "bottom", "top"]


def says(solution, words):
    return any(words in warning for warning in solution.warnings)


def paper(unit):
    """A sheet held on two sides, with lengths in this many metres and forces in newtons."""
    material = Material.elastic(
        youngs_modulus=4e9 * unit**2, poisson_ratio=0.3, thickness=1e-4 / unit, extensible=True
    )
    sheet = unstructured((0, 0), (0.2 / unit, 0.1 / unit), 300)
    supports = [Clamp(["left", "bottom"])]
    return Plate(sheet, material=material, supports=supports, force=(0, 0, -10 * unit**2))


@pytest.mark.slow
def test_metres_and_millimetres_give_one_shape():
    metres, millimetres = (solve(paper(unit), probes=[(0.2 / unit, 0)]) for unit in (1, 1e-3))
    assert np.array(millimetres.bounds) / 1e3 == pytest.approx(np.array(metres.bounds), abs=1e-8)
    assert millimetres.max_stress * 1e6 == pytest.approx(metres.max_stress, rel=1e-5)
    assert millimetres.factorisations == metres.factorisations


def test_a_pulled_strip_has_hookes_strain_and_stress():
    material = Material.elastic(
        youngs_modulus=2e9, poisson_ratio=0.3, thickness=1e-3, extensible=True
    )
    plate = Plate(
        unstructured((0, 0), (0.4, 0.1), 60),
        material=material,
        supports=[Clamp("left", hold="xz")],
        edge_loads=[EdgeLoad("right", force=(20, 0, 0))],
    )
    solution = solve(plate)
    assert solution.max_stress == pytest.approx(2e4, rel=1e-4)
    assert solution.max_strain == pytest.approx(1e-5, rel=1e-4)
    assert (
        solution.defect == solution.history[-1].defect == pytest.approx(2e-5 * 1.09**0.5, rel=1e-4)
    )
    assert solution.membrane_energy == pytest.approx(20 * 0.1 * 0.4e-5 / 2, rel=1e-4)


def test_a_bent_strip_has_the_stress_of_its_faces():
    plate = Plate(
        unstructured((0, 0), (4, 1), 100),
        material=real(0.01),
        supports=[Clamp("left")],
        edge_loads=[EdgeLoad("right", moment=1e-4)],
    )
    assert solve(plate).max_stress == pytest.approx(6 * 1e-4 / 0.01**2, rel=1e-3)


def test_a_start_from_stored_results_saves_the_way_there(shared_tmp_path):
    plate = square(1, 4e-3, 200)
    first = solve(plate)
    first.save(shared_tmp_path / "out")
    again = solve(plate, start=load(shared_tmp_path / "out", sheet=plate.sheet))
    assert again.energy == pytest.approx(first.energy, rel=1e-7)
    assert again.history[-1].factorisations <= 3


def test_verify_finds_most_of_the_meshs_error():
    plate = square(0.025, 0.04, 300)
    solution = solve(plate)
    error = abs(solution.energy / SQUARE[0.025, 0.04][0] - 1)
    assert verify(plate, solution)["energy_change"] == pytest.approx(0.75 * error, rel=0.2)


@pytest.mark.slow
def test_a_fine_rectangle_takes_its_stages_on_coarser_ones():
    solution = solve(square(1, 4e-3, rectangle((0, 0), (4, 4), cells=(24, 24))))
    assert solution.energy == pytest.approx(SQUARE[1, 4e-3][0], rel=solution.error_estimate)
    # The sheet is never as soft as on the load path, where the energy is −3.3.
    assert min(row.energy for row in solution.history) > -2.7


class Snapshots(Observer):
    def __init__(self):
        self.taken = []

    def on_iteration(self, row, snapshot):
        self.taken.append(snapshot())


@pytest.mark.parametrize("accuracy", [None, 0.03])
@pytest.mark.slow
def test_a_solve_goes_on_from_any_stage_or_mesh(accuracy):
    plate, options, seen = square(1, 4e-3, 30), Options(steps=2, accuracy=accuracy), Snapshots()
    whole = run(plate, options, observers=[seen])
    for snapshot in seen.taken[1::8]:
        again = run(plate, options, resume=snapshot)
        assert again.converged
        assert again.energy == pytest.approx(whole.energy, rel=accuracy / 10 if accuracy else 1e-7)


@pytest.mark.parametrize(
    ("thickness", "force", "words"),
    [
        (0.1, 30, "The strain reaches"),
        (0.5, 1e-3, "too stiff"),
    ],
)
def test_the_models_limits_are_named(thickness, force, words):
    assert says(solve(square(force, thickness, 100)), words)


def test_a_comparison_that_does_not_converge_is_a_warning(monkeypatch):
    monkeypatch.setattr("dolfinx_isometry.driver.comparison.ORDER_ITERATIONS", 1)
    solution = solve(square(1, 0.04, 30))
    assert solution.converged and says(solution, "Another order found no equilibrium")
    assert solution.errors["displacement"] is None


def test_a_coarse_mesh_is_doubted_by_its_estimate():
    solution = solve(square(1, 4e-4, 24))
    assert solution.error_estimate > abs(solution.energy / SQUARE[1, 4e-4][0] - 1) > 0.05
    assert says(solution, "The mesh is too coarse")


def test_the_memory_check_knows_the_model():
    plate = square(1, 0.04, 2000)
    with pytest.raises(InputError, match="GB of memory"):
        solve(plate, memory_limit=0.005)
    with pytest.raises(InputError, match="GB of memory"):
        solve(isometric(plate), memory_limit=0.06)
    assert solve(plate, memory_limit=0.06).converged


def isometric(plate):
    return replace(plate, material=replace(plate.material, extensible=False))


def drum():
    material = real(0.04, poisson_ratio=0.3)
    return replace(square(1, 0.04), material=material, supports=[Clamp(SIDES)])


@pytest.mark.parametrize("plate", [lambda: square(0.025, 0.04), drum, slit])
@pytest.mark.slow
def test_an_isometry_says_when_the_real_sheet_is_softer(plate):
    warning = solve(isometric(plate())).warnings[0]
    assert "The real sheet is softer" in warning
    assert "extensible = true" in warning


@pytest.mark.slow
def test_a_bilayer_that_differs_from_the_real_one_is_called_neither_softer_nor_stiffer():
    material, sheet = real(0.1, curvature=np.eye(2)), unstructured((0, 0), (1, 1), 60)
    solution = solve(isometric(Plate(sheet, material=material, supports=[Clamp("left")])))
    assert says(solution, "bends about other axes") or says(solution, "takes another shape")
    assert not says(solution, "is stiffer") and not says(solution, "is softer")


def test_an_isometry_is_silent_when_the_real_sheet_agrees():
    sheet = unstructured((0, 0), (4, 1), 200)
    plate = Plate(sheet, material=real(1e-3), supports=[Clamp("left")], force=(0, 0, 0.025))
    assert solve(isometric(plate)).warnings == []


def test_with_no_thickness_the_warning_says_what_it_compares_with():
    plate = replace(square(0.025, 0.04, 100), material=Material(), supports=[Pin(SIDES)])
    assert says(solve(plate, penalty=(100, 100)), "zero thickness")


@pytest.mark.parametrize(
    ("x", "hold", "idle"), [(0, "xyz", True), (0.01, "xyz", False), (0, "xy", False)]
)
def test_a_point_load_on_a_support_is_doubted(x, hold, idle):
    plate = Plate(
        unstructured((0, 0), (4, 1), 40),
        material=real(0.01),
        supports=[Pin("left", hold=hold), Clamp("right")],
        point_loads=[PointLoad((x, 0.4), force=(0, 0, 1e-3))],
    )
    assert says(solve(plate), "straight into a support") == idle
