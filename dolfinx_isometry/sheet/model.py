"""The flat sheet: a distributed triangle mesh with groups of edges."""

from collections.abc import Mapping, Sequence

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as dmesh
from numpy.typing import NDArray

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.groups import Group
from dolfinx_isometry.sheet.selectors import EdgeFinder, Selector
from dolfinx_isometry.sheet.triangles import Triangles, distribute, owned_cells
from dolfinx_isometry.sheet.wrapping import adopt


class Sheet:
    """The undeformed sheet, which lies in a plane of constant z.

    A mesh of straight triangles in two dimensions, with `shared_facet` ghosts if it is on
    several ranks, is used as it is. Any other flat mesh of triangles or quadrilaterals is
    rebuilt with its tags, so define functions and expressions on `sheet.mesh`.

    Args:
        mesh: A flat DOLFINx mesh.
        facet_tags: Groups of edges, which selectors then find by number.
        names: Names for those numbers, as `{name: tag}`.

    Attributes:
        mesh: The DOLFINx mesh that is solved on.
        elevation: The z of the undeformed sheet.
        notes: Sentences on what was changed to make the mesh usable.

    Raises:
        InputError: If the mesh is not flat, or its cells do not tile a region.
    """

    mesh: dmesh.Mesh
    elevation: float
    notes: list[str]
    _groups: tuple[Group, ...]
    _ids: Array
    _marks: Array

    def __init__(
        self,
        mesh: dmesh.Mesh,
        facet_tags: dmesh.MeshTags | None = None,
        names: Mapping[str, int] | None = None,
    ) -> None:
        cells, self._groups, self.elevation, self.notes = adopt(mesh, facet_tags, names)
        self.mesh, self._ids, self._marks = cells

    def edges(self, selector: Selector) -> NDArray[np.int32]:
        """Find boundary edges. Every rank must call this.

        Args:
            selector: A group's name or number, `{"x": 0}`, `{"y": 4}`,
                `{"box": [[x0, y0], [x1, y1]]}`, a function from points of shape (3, n) to n
                booleans, or a list of these.

        Returns:
            The sorted local indices of the facets that this rank owns.

        Raises:
            InputError: If the selector matches nothing, or an interior line.
        """
        finder = EdgeFinder(self.mesh, self.elevation, self._groups, self._marks)
        return np.sort(finder.facets[finder.select(selector)]).astype(np.int32)

    def __repr__(self) -> str:
        groups = ", ".join(str(group) for group in self._groups if group.dimension == 1)
        cells = self.mesh.topology.index_map(2).size_global
        return f"<Sheet of {cells} triangles, edge groups: {groups or 'none'}>"


def from_triangles(
    comm: MPI.Comm,
    triangles: Triangles,
    groups: Sequence[Group],
    elevation: float = 0.0,
    notes: Sequence[str] = (),
    neighbours: Array | None = None,
) -> Sheet:
    """The sheet of triangles that are known to be sound. See `distribute` for `neighbours`."""
    sheet = Sheet.__new__(Sheet)
    sheet.mesh, sheet._ids, sheet._marks = distribute(comm, triangles, neighbours)
    sheet._groups, sheet.elevation, sheet.notes = tuple(groups), elevation, list(notes)
    return sheet


def to_triangles(sheet: Sheet) -> Triangles:
    """The owned cells as plain arrays."""
    return Triangles(*owned_cells(sheet.mesh), sheet._ids, sheet._marks)


def groups_of(sheet: Sheet) -> tuple[Group, ...]:
    """The groups, in the order in which the marks count them."""
    return sheet._groups
