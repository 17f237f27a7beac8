"""The positive side of skins with ribs, `side`, and meshes in pieces."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from faceted import drawn_out, grid, joined, read, swept

from dolfinx_isometry import AreaLoad, Clamp, Material, Plate, Sheet, rectangle, solve
from dolfinx_isometry.parallel import reduce
from dolfinx_isometry.results.sides import side_notes
from dolfinx_isometry.sheet import select_cells
from dolfinx_isometry.sheet.geometry.triangles import area_vectors
from dolfinx_isometry.sheet.meshes.model import to_triangles
from dolfinx_isometry.sheet.meshes.surface import orientations

COMM, span = MPI.COMM_WORLD, np.linspace
STEEL = Material.elastic(youngs_modulus=2e5, poisson_ratio=0.3, thickness=0.05, extensible=True)


def facing(sheet, towards):
    """The share of the skin's cells whose positive side faces that way, less that of the rest."""
    cells, corners = select_cells(sheet, "skin"), to_triangles(sheet).corners
    normals = orientations(sheet)[:, None] * area_vectors(corners)
    signs = np.sign(np.sum(normals * towards(corners.mean(axis=1)), axis=1))[cells]
    return np.divide(*reduce(COMM, [signs.sum(), len(signs)]))


def upwards(_):
    return [0, 0, 1]


def outwards(points):
    return points * [1, 1, 0]


def panel(way=1):
    """Three bays that face +z or -z, with two ribs and a lip, which makes an L of the last."""
    y = span(0, 2, 3)
    ribs = {f"rib{x}": drawn_out([(x, 0), (x, 0.3)], y) for x in (1, 2, 3)}
    return joined(skin=drawn_out([(x, 0) for x in span(0, 3, 7)[::way]], y), **ribs)


def stiffened_tube():
    """Its cells face inwards."""
    ring = swept([(0.8, 1), (1, 1)], 12)
    return joined(skin=swept([(1, z) for z in span(2, 0, 5)], 12), ring=ring)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.mpi
def test_the_bays_of_a_skin_have_one_side(way):
    sheet = read(*panel(way))
    assert facing(sheet, upwards) == way == facing(read(*panel(way), side="file"), upwards)
    assert facing(read(*panel(way), side="outside"), upwards) == -1
    assert any("no common outside" in note for note in sheet.notes) == (way == 1)


def test_bays_that_disagree_in_the_file_follow_the_most():
    points, sets = panel()
    sets["skin"][:4] = sets["skin"][:4, ::-1]
    assert facing(read(points, sets), upwards) == 1


@pytest.mark.mpi
def test_a_pressure_on_a_ribbed_skin_is_borne_whole():
    loads = [AreaLoad("skin", pressure=1e-3)]
    plate = Plate(read(*panel()), material=STEEL, supports=[Clamp({"y": 0})], area_loads=loads)
    assert solve(plate, order=2).reactions[0]["force"][2] == pytest.approx(-6e-3, rel=1e-4)


def test_the_outside_overrules_a_tube_and_says_so_if_that_matters():
    sheet, as_filed = (read(*stiffened_tube(), side=side) for side in (None, "file"))
    assert (facing(sheet, outwards), facing(as_filed, outwards)) == (1, -1)
    (note,) = side_notes(Plate(sheet, pressure=1))
    assert 'side = "file"' in note
    assert not side_notes(Plate(sheet, force=(0, 0, 1))) + side_notes(Plate(as_filed, pressure=1))
    supports = [Clamp({"z": 0})]
    assert note in solve(Plate(sheet, material=STEEL, supports=supports, pressure=1), order=2).notes


@pytest.mark.mpi
def test_a_level_sheet_may_face_down():
    points, cells = grid(lambda x, y: (x, -y), span(0, 1, 3), span(0, 1, 3))
    assert side_notes(Plate(read(points, cells), pressure=1))
    assert not side_notes(Plate(read(points, cells[:, ::-1]), pressure=1))
    assert not side_notes(Plate(rectangle((0, 0), (1, 1)), pressure=1))
    assert facing(read(points, {"skin": cells}, side="file"), upwards) == -1
    own = dmesh.create_unit_square(COMM, 2, 2, dmesh.CellType.quadrilateral)
    dimensions = []
    for _ in range(2):
        own.geometry.x[:, 0] *= -1
        dimensions.append(Sheet(own, side="file").mesh.geometry.dim)
    assert sorted(dimensions) == [2, 3]


@pytest.mark.mpi
def test_separate_pieces_are_counted_and_placed():
    sizes = {"a": (0, 2), "b": (3, 3.3), "c": (4, 5)}
    parts = {name: grid(lambda x, y: (x, y), ends, [0, 1]) for name, ends in sizes.items()}
    (note,) = [each for each in read(*joined(**parts)).notes if "pieces" in each]
    assert "3 separate pieces" in note and "(3." in note
    assert not any("pieces" in each for each in read(*panel()).notes)
