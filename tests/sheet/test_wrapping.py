"""Sheets made from users' own DOLFINx meshes."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import mesh as dmesh
from sheets import assert_ghosted, cell_count, edge_ends, measure, scotch, unstructured_arrays

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.sheet import Sheet, fingerprint, refine

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
POINTS, TRIANGLES, _ = unstructured_arrays((0, 0), (1, 1), 40)


def square(comm=WORLD, **options):
    return dmesh.create_unit_square(comm, 4, 4, **options)


def from_points(points, cells, degree=1):
    element = basix.ufl.element("Lagrange", "triangle", degree, shape=(points.shape[1],))
    rows = slice(None if WORLD.rank == 0 else 0)
    return dmesh.create_mesh(WORLD, cells[rows], ufl.Mesh(element), points[rows], scotch())


def second_order():
    pairs = np.sort(TRIANGLES[:, [[1, 2], [0, 2], [0, 1]]].reshape(-1, 2), axis=1)
    edges, numbers = np.unique(pairs, axis=0, return_inverse=True)
    cells = np.hstack([TRIANGLES, len(POINTS) + numbers.reshape(-1, 3)])
    return from_points(np.vstack([POINTS, POINTS[edges].mean(axis=1)]), cells, degree=2)


def wrap(mesh):
    """Tag x = 0 with 5, the line y = 1/2 with 6 and all else with 0, on owned facets only."""
    mesh.topology.create_entities(1)
    count = mesh.topology.index_map(1)
    values = np.zeros(count.size_local + count.num_ghosts, dtype=np.int32)
    values[dmesh.locate_entities(mesh, 1, lambda x: np.isclose(x[0], 0))] = 5
    values[dmesh.locate_entities(mesh, 1, lambda x: np.isclose(x[1], 0.5))] = 6
    owned = np.arange(count.size_local, dtype=np.int32)
    return Sheet(mesh, dmesh.meshtags(mesh, 1, owned, values[owned]), {"wall": 5})


def test_a_usable_mesh_is_kept():
    mesh = square()
    sheet = wrap(mesh)
    assert sheet.mesh is mesh
    assert sheet.notes == []
    assert measure(sheet, "wall") == measure(sheet, 5) == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: square(ghost_mode=dmesh.GhostMode.none), "ghost" if WORLD.size > 1 else None),
        (lambda: square(cell_type=dmesh.CellType.quadrilateral), "quadrilaterals"),
        (lambda: square(dtype=np.float32), "single precision"),
        (lambda: from_points(np.pad(POINTS, [(0, 0), (0, 1)]), TRIANGLES), "three coordinates"),
        (second_order, "corner nodes"),
    ],
)
def test_others_are_rebuilt_with_their_tags(make, reason):
    sheet = wrap(make())
    assert [reason in note for note in sheet.notes] == ([True] if reason else [])
    assert (sheet.mesh.geometry.dim, sheet.mesh.geometry.x.dtype) == (2, np.float64)
    assert_ghosted(sheet, 4)
    assert measure(sheet) == pytest.approx(1)
    assert measure(sheet, "wall") == measure(refine(sheet), "wall") == pytest.approx(1)
    assert np.allclose(edge_ends(sheet, "wall")[..., 0], 0)
    with pytest.raises(InputError, match="interior line"):
        sheet.edges(0)


def test_an_interior_tag_is_refused_after_repair():
    with pytest.raises(InputError, match="6 is an interior line"):
        wrap(square(ghost_mode=dmesh.GhostMode.none)).edges(6)


def test_fewer_cells_than_ranks():
    sheet = wrap(dmesh.create_unit_square(WORLD, 1, 1, ghost_mode=dmesh.GhostMode.none))
    assert (cell_count(sheet), measure(sheet, "wall")) == (2, 1)


def test_elevation():
    sheet = Sheet(from_points(np.pad(POINTS, [(0, 0), (0, 1)], constant_values=7), TRIANGLES))
    assert sheet.elevation == 7


@pytest.mark.parametrize("cell_type", [dmesh.CellType.triangle, dmesh.CellType.quadrilateral])
def test_the_cells_and_ids_do_not_depend_on_the_partition(cell_type):
    def refined(comm):
        mesh = square(comm, cell_type=cell_type)
        mesh.topology.create_entities(1)
        return Sheet(dmesh.uniform_refine(mesh))

    assert fingerprint(refined(WORLD)) == fingerprint(refined(MPI.COMM_SELF))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Sheet("plate.msh"), "read_mesh"),
        (lambda: Sheet(dmesh.create_unit_cube(WORLD, 2, 2, 2)), "solid"),
        (lambda: Sheet(dmesh.create_unit_interval(WORLD, 6)), "lines"),
        (
            lambda: Sheet(from_points(POINTS[TRIANGLES.ravel()], np.arange(120).reshape(-1, 3))),
            "unmerged seam",
        ),
        (lambda: Sheet(square(), [1, 2]), "MeshTags"),
        (lambda: Sheet(m := square(), dmesh.meshtags(m, 2, np.zeros(1, "i"), 1)), "dimension 2"),
        (
            lambda: Sheet(square(), dmesh.meshtags(wrap(square()).mesh, 1, np.zeros(1, "i"), 1)),
            "another mesh",
        ),
        (lambda: Sheet(square(), names={1: "wall"}), "each name"),
        (lambda: Sheet(square()).edges("wall"), "no edge groups at all"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()
