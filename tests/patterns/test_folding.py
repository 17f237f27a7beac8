"""Patterns fold from flat onto the branch that their mountains and valleys mean."""

import json

import numpy as np
import pytest
from drawn import write_card

from dolfinx_isometry import Material, Plate, pattern, read_drawing, solve
from dolfinx_isometry.sheet import select_sides
from dolfinx_isometry.sheet.geometry.triangles import side_ends
from dolfinx_isometry.sheet.meshes.model import to_triangles

pytestmark = pytest.mark.slow
PAPER = Material.elastic(youngs_modulus=4e9, poisson_ratio=0.3, thickness=1e-4, extensible=True)


def fold(sheet, share, probes=(), material=PAPER):
    creases = pattern(sheet, stiffness=0.02, fold=share)
    solution = solve(Plate(sheet, material=material, creases=creases), probes=probes)
    assert solution.converged, solution.reason
    return solution


def distance(solution, one, other):
    return np.linalg.norm(np.subtract(solution.probes[one], solution.probes[other]))


def test_the_three_formats_fold_alike_and_a_valley_rises(tmp_path):
    probes = [(0, 0), (0.01, 0), (0, 0.01), (0.03, 0)]
    for suffix in (".svg", ".dxf", ".fold"):
        sheet = read_drawing(write_card(tmp_path / f"card{suffix}"), scale=1e-3)
        origin, along, across, tip = np.array(fold(sheet, 1, probes).probes) / 0.01
        frame = [along - origin, across - origin, np.cross(along - origin, across - origin)]
        assert frame @ (tip - origin) == pytest.approx([1 + 0.5**0.5, 0, 1 + 0.5**0.5], abs=1e-5)


@pytest.mark.parametrize("material", [PAPER, Material(3.7e-4)], ids=["extensible", "isometric"])
def test_a_rigid_miura_cell_meets_its_closed_form(tmp_path, material):
    """The cell of sides a and b and angle γ, whose facets are tilted by θ."""
    a, b, gamma, theta = 0.03, 0.02, np.radians(60), np.radians(40)
    height = a * np.sin(theta) * np.sin(gamma)
    spread = np.cos(theta) * np.tan(gamma)
    half_length, half_width = np.sqrt(a * a - height**2), b * spread / np.hypot(1, spread)
    slanted = 2 * np.degrees(theta)
    # The straight creases have the law tan(ρ₁ / 2) = cos γ tan(ρ₂ / 2) to the slanted ones.
    straight = 2 * np.degrees(np.arctan(np.tan(theta) * np.cos(gamma)))
    points = [
        (i * a + (j == 1) * b * np.cos(gamma), j * b * np.sin(gamma))
        for j in range(3)
        for i in range(3)
    ]
    rim = [0, 1, 2, 5, 8, 7, 6, 3, 0]
    content = {
        "vertices_coords": points,
        "edges_vertices": [*zip(rim, rim[1:], strict=False), (4, 1), (4, 7), (4, 3), (4, 5)],
        "edges_assignment": list("BBBBBBBBMMVM"),
        "edges_foldAngle": [0] * 8 + [-slanted, -slanted, straight, -straight],
    }
    (tmp_path / "cell.fold").write_text(json.dumps(content))
    solution = fold(read_drawing(tmp_path / "cell.fold"), 1, points, material)
    assert distance(solution, 0, 2) == pytest.approx(2 * half_length, rel=1e-4)
    assert distance(solution, 0, 6) == pytest.approx(2 * half_width, rel=1e-4)
    # Held flat, its creases would store about 2e-3.
    assert abs(solution.energy) < 1e-10


def test_the_cubes_net_closes(shared_files):
    sheet = read_drawing(shared_files / "drawings/simulator_cubeunwrapping.svg", width=0.2)
    meeting = [
        [(0, 1), (4, 1), (3, 0)],
        [(0, 2), (4, 2), (3, 3)],
        [(1, 1), (2, 0)],
        [(1, 2), (2, 3)],
    ]
    solution = fold(sheet, 1, 0.05 * np.concatenate(meeting))
    for one, other in ((0, 1), (0, 2), (3, 4), (3, 5), (6, 7), (8, 9)):
        assert distance(solution, one, other) < 0.005 * 0.05


@pytest.mark.parametrize(
    ("name", "share"),
    [("waterbombBase", 0.5), ("miura-ori", 0.5), ("hypar", 0.3), ("honeycombKiri", 0.5)],
)
def test_every_crease_ends_on_its_right_side(shared_files, name, share):
    sheet = read_drawing(shared_files / f"drawings/simulator_{name}.svg", width=0.15)
    corners, stencils, signs = to_triangles(sheet).corners, [], []
    for group, sign in (("mountain", -1), ("valley", 1)):
        ends = side_ends(corners, *np.nonzero(select_sides(sheet, group, interior=True))) @ [1, 1j]
        ends = np.concatenate(sheet.mesh.comm.allgather(ends))
        start, end = np.unique(np.sort(ends, axis=1), axis=0).T
        # Two points along the middle of each edge, and one to its left and right.
        offsets = 0.5 + 1e-3 * np.array([-1, 1, 1j, -1j])
        stencils.append(start[:, None] + (end - start)[:, None] * offsets)
        signs += [sign] * len(start)
    flat = np.concatenate(stencils).ravel()
    solution = fold(sheet, share, np.column_stack([flat.real, flat.imag]))
    back, ahead, left, right = np.reshape(solution.probes, (-1, 4, 3)).transpose(1, 0, 2)
    rise = np.sum(np.cross(ahead - back, left - back) * (right - back), axis=1)
    assert np.count_nonzero(np.sign(rise) != signs) == 0
