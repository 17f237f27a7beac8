"""Other people's meshes, against the answers of an independent NumPy model."""

import pytest
from sheets import cell_count

from dolfinx_isometry.driver.solve import solve
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import read_mesh
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.supports import Clamp
from dolfinx_isometry.sheet.meshes.description import describe

pytestmark = pytest.mark.mpi

# Cells, clamp, vertical force, energy, and the greatest z.
ANSWERS = {
    "skfem_square.msh": (184, "left", 5, -0.54173124, 0.482127),
    "skfem_annulus.msh": (98, "inter", 5, -0.0156323906, 0.0168567),
    "skfem_ex28.msh": (1178, {"x": 0}, 5e-3, -0.167175481, 4.95351),
    "firedrake_square_with_embedded_line.msh": (250, 1, 5, -0.545756267, 0.486512),
    "firedrake_square_binary.msh": (2, 1, 5, -0.770686044, 0.580316),
    "firedrake_stokes-control.msh": (746, 1, 2e-4, -0.220896208, 16.4966),
    "firedrake_L_domain.msh": (96, 7, 0.3, -0.15844561, 1.00509),
    "dolfinx_cooks_tri_mesh.xdmf": (104, {"x": 0}, 5e-5, -0.273543565, 24.7205),
}


@pytest.fixture
def read(shared_files):
    return lambda name: read_mesh(shared_files / "meshes" / name)


def bend(sheet, clamp, force):
    solution = solve(Plate(sheet, supports=[Clamp(clamp)], force=(0, 0, force)), penalty=(100, 100))
    assert solution.converged
    assert solution.defect < 1e-12
    return solution


@pytest.mark.parametrize("name", ANSWERS)
def test_the_answer(read, name):
    cells, clamp, force, energy, top = ANSWERS[name]
    sheet = read(name)
    assert cell_count(sheet) == cells
    solution = bend(sheet, clamp, force)
    assert solution.energy == pytest.approx(energy, rel=1e-5)
    assert solution.bounds[1][2] == pytest.approx(top, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "cells", "note"),
    [
        ("skfem_quadratic_tri.msh", 119, "6-node triangles are solved on their corner nodes"),
        ("skfem_mixedtriquad.msh", 16 + 2 * 36, "36 quadrilaterals were split"),
    ],
)
def test_other_cells_are_solved_with_a_note(read, name, cells, note):
    sheet = read(name)
    assert cell_count(sheet) == cells
    assert note in sheet.notes[0]
    assert bend(sheet, {"box": [[-1, -1], [0, 1]]}, 5).energy < 0


def test_a_curve_in_two_groups_is_listed_in_both(read):
    report = describe(read("skfem_tagged_gmsh4.msh"))
    assert '"tagged" (6)  8 edges' in report
    assert '"test" (7)    8 edges' in report


def test_a_clamped_interior_line_makes_two_cantilevers(read):
    """Each stores f²L⁵/40."""
    sheet = read("firedrake_square_with_embedded_line.msh")
    solution = solve(Plate(sheet, supports=[Clamp(5)], force=(0, 0, 1)))
    assert solution.energy == pytest.approx(-2 * 0.5**5 / 40, rel=0.03)


def test_a_solid_is_refused(read):
    with pytest.raises(InputError, match="a solid, not a sheet"):
        read("skfem_beams.msh")
