"""Groups of cells and points, and interior lines, on sheets however they were made."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from sheets import cell_area, side_length, unstructured

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.stored import read_sheet, write_sheet
from dolfinx_isometry.sheet import (
    Sheet,
    cell_ids,
    fingerprint,
    from_arrays,
    refine,
    refine_marked,
    refine_uniformly,
    select_cells,
    select_points,
    select_sides,
)
from dolfinx_isometry.sheet.geometry.groups import Group

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
# A grid of 3 by 2 unit squares, then a node in the middle of an edge and one inside a cell.
POINTS = [(x, y) for y in range(3) for x in range(4)] + [(0.5, 0), (2.25, 1.5)]
TRIANGLES = [[0, 1, 4], [1, 5, 4], [4, 1, 0]]
QUADS = [[v, v + 1, v + 5, v + 4] for v in (1, 2, 4, 5, 6)]
EDGES = {Group("fold", 1): [[1, 5], [5, 9]], Group("wall", 2): [[0, 4], [4, 8]]}
OTHERS = {
    Group("patch", 1, 2): [2, 4, 4],
    Group("rest", 2, 2): [1, 3, 5, 6, 7],
    Group("corner", 7, 0): [4, 0, 12, 1],
    Group("tips", 8, 0): [3, 11, 13],
    Group("mixed", 9, 0): [2, 6, 8],
    Group("wall", None, 0): [0, 4, 8],
    Group("void", None, 0): [],
    Group("blank", None, 2): [],
}
REFINERS = [
    lambda sheet: sheet,
    lambda sheet: refine(refine(sheet)),
    lambda sheet: refine_uniformly(refine_marked(sheet, cell_ids(sheet) % 5).fine).fine,
]


def grid(groups=EDGES | OTHERS):
    return from_arrays(WORLD, POINTS, TRIANGLES, groups, quadrilaterals=QUADS)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("refiner", REFINERS)
def test_groups_survive(refiner, stored, shared_tmp_path):
    sheet = refiner(grid())
    if stored:
        write_sheet(sheet, shared_tmp_path)
        sheet = read_sheet(shared_tmp_path, MPI.COMM_SELF)
    assert cell_area(sheet, "patch") == cell_area(sheet, 1) == pytest.approx(1.5)
    assert cell_area(sheet, ["patch", "rest"]) == pytest.approx(6)
    assert side_length(sheet, 1) == side_length(sheet, "fold", interior=True) == pytest.approx(4)
    # The edge that cuts off the corner is not meant, and the node in an edge is not alone.
    assert side_length(sheet, "corner") == pytest.approx(2)
    assert select_points(sheet, ["corner", "wall", {"x": 0}]).shape == (0, 2)
    assert select_points(sheet, "tips").tolist() == [[2.25, 1.5], [3, 0], [3, 2]]
    assert not select_sides(sheet, "tips", allow_points=True).any()
    assert side_length(sheet, "mixed") == pytest.approx(2)
    assert select_points(sheet, 9).tolist() == [[0, 2]]
    assert select_points(sheet, "wall", every=True).tolist() == [[0, 0], [0, 1], [0, 2]]


def test_only_the_whole_fingerprint_sees_cells_and_points():
    assert fingerprint(grid()) == fingerprint(grid(EDGES))
    changes = [{}, {Group("patch", 1, 2): [2]}, {Group("tips", 8, 0): [3, 11]}]
    assert len({fingerprint(grid(EDGES | OTHERS | c), whole=True) for c in changes}) == 3


@pytest.mark.parametrize("cell_type", [dmesh.CellType.triangle, dmesh.CellType.quadrilateral])
def test_tags_of_every_dimension(cell_type):
    mesh = dmesh.create_unit_square(WORLD, 4, 4, cell_type)

    def tags(dimension, marker, value):
        found = dmesh.locate_entities(mesh, dimension, marker)
        owned = found[found < mesh.topology.index_map(dimension).size_local]
        return dmesh.meshtags(mesh, dimension, owned, value)

    sheet = Sheet(
        mesh,
        tags(1, lambda x: x[0] == 0, 1),
        {"wall": 1, "half": 2, "line": 3},
        cell_tags=tags(2, lambda x: x[0] >= 0.5, 2),
        vertex_tags=tags(0, lambda x: (x[1] == 0.5) | (x[0] + x[1] == 2), 3),
    )
    assert side_length(sheet, "wall") == pytest.approx(1)
    assert cell_area(sheet, "half") == pytest.approx(0.5)
    assert side_length(sheet, "line") == pytest.approx(2)
    assert select_points(sheet, "line").tolist() == [[1, 1]]
    assert len(select_points(sheet, 3, every=True)) == 6


@pytest.fixture(scope="module")
def lined():
    return unstructured((0, 0), (4, 1), 150, lines=[[(1, 0), (2, 1)], [(3, 0), (3, 1)]])


@pytest.mark.parametrize(
    ("selector", "interior", "length"),
    [
        ({"segment": [[3, 0], [1, 0]]}, False, 2),
        ({"segment": [[1, 0], [2, 1]], "interior": True}, False, 2 * 2**0.5),
        ({"segment": [[0, -1], [3, 2]]}, True, 2 * 2**0.5),
        ([{"x": 3, "interior": True}, {"x": 4, "interior": True}], False, 3),
        (lambda x: np.isclose(x[0], 3) | np.isclose(x[0], 4), True, 2),
        ({"box": [[3, 0], [4, 1]]}, False, 3),
        ({"box": [[3, 0], [4, 1]], "normal": [0, -2]}, False, 1),
        ({"box": [[3, 0], [4, 1]], "normal": [1, 1]}, False, 2),
    ],
)
def test_lines_by_position(lined, selector, interior, length):
    assert side_length(lined, selector, interior=interior) == pytest.approx(length)


def test_cells_by_position(lined):
    assert cell_area(lined, {"box": [[4, 1], [3, 0]]}) == pytest.approx(1)
    assert cell_area(lined, [lambda x: x[0] - x[1] < 1, lambda x: x[0] > 3]) == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("select", "selector", "options", "message"),
    [
        (select_sides, "wall", {"interior": True, "what": "crease 1"}, r"^crease 1: .* \(0, 0.5\)"),
        (select_sides, {"y": 0}, {"interior": True}, "lies on the boundary"),
        (select_sides, {"x": 1}, {}, r"through \(1, 0.5\).*interior = true"),
        (select_sides, {"x": 1.5}, {"interior": True}, "matches no edge"),
        (select_sides, "tips", {}, r"spans no edge.*\(3, 0\)"),
        (select_sides, "void", {"allow_points": True}, "holds no edge"),
        (select_sides, "tip", {}, 'did you mean "tips".*Its point groups are "corner"'),
        (select_sides, {"x": 0, "interior": 1}, {}, "true or false"),
        (select_sides, {"x": 0, "normal": [0, 0]}, {}, "not be zero"),
        (select_sides, {"x": 0, "normal": [1, 0]}, {}, r"normal = \[1, 0\] \} matches no"),
        (select_sides, {"x": 1, "normal": [1, 0], "interior": True}, {}, "two sides"),
        (select_sides, {"x": 1, "normal": [1, 0]}, {"interior": True}, "two sides"),
        (select_sides, {"segment": [[1, 1], [1, 1]]}, {}, "must differ"),
        (select_sides, {"interior": True}, {}, "does not select edges"),
        (select_cells, "fold", {}, "no cell group .* a group of edges"),
        (select_cells, "blank", {}, "holds no cell"),
        (select_cells, ["patch", {"box": [[-1, 0], [0, 0.1]]}], {}, r"no cell.*to \(3, 2\)"),
        (select_cells, {"x": 0}, {}, "does not select cells"),
        (select_cells, lambda x: x[0], {}, "booleans"),
        (select_points, "fold", {"every": True}, "no point group"),
        (select_points, "void", {"every": True}, "holds no point"),
        (select_points, {"x": 0}, {"every": True}, "does not select points"),
    ],
)
def test_refusals(select, selector, options, message):
    with pytest.raises(InputError, match=message):
        select(grid(), selector, **options)


def test_a_member_that_does_not_exist():
    with pytest.raises(InputError, match='"a" refers to cell 8.*only 8 cells'):
        grid({Group("a", dimension=2): [8]})
    with pytest.raises(InputError, match="node -1"):
        grid({Group("a", dimension=0): [-1]})
