"""The sheet: a distributed triangle mesh with groups of points, edges and cells."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as dmesh
from numpy.typing import NDArray

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.cleaning.choices import FORMER, Choices
from dolfinx_isometry.sheet.geometry.details import Details
from dolfinx_isometry.sheet.geometry.triangles import (
    Triangles,
    cell_facets,
    own_origins,
    owned_cells,
)
from dolfinx_isometry.sheet.meshes.distribution import Distribution
from dolfinx_isometry.sheet.meshes.finders import EdgeFinder, Selector
from dolfinx_isometry.sheet.meshes.wrapping import adopt


class Sheet:
    """The undeformed sheet: flat in a plane of constant z, or any two-sided surface in space.

    A mesh of straight triangles, with two coordinates if z is constant and `shared_facet` ghosts
    if it is on several ranks, is used as it is. Any other mesh of triangles or quadrilaterals is
    rebuilt with its tags, so define functions and expressions on `sheet.mesh`.

    Args:
        mesh: A DOLFINx mesh of a surface. Cells of second order give it a curved shape.
        facet_tags: Groups of edges, which selectors then find by number.
        names: Names for those numbers, as `{name: tag}`.
        cell_tags: Groups of cells.
        vertex_tags: Groups of points.
        seams: What to do where edges coincide but are not joined: "keep" them apart as a cut,
            or "merge" them. By default they are refused.
        smooth: Whether first-order cells stand for a smooth surface and outline, which are then
            rebuilt from the vertices. By default they do not.
        side: The positive side: "file" for the one that the cells face, or "outside".

    Attributes:
        mesh: The DOLFINx mesh that is solved on.
        elevation: The z of a sheet in a plane of constant z, and 0 for one in space.
        notes: Sentences on what was changed to make the mesh usable.

    Raises:
        InputError: If the cells do not tile a surface with two sides.
    """

    mesh: dmesh.Mesh
    elevation: float
    notes: list[str]
    _labels: dict[str, Array]
    _details: Details
    # Gives a coarser sheet, and the id there of each owned cell's parent.
    _coarsen: "Callable[[], tuple[Sheet, Array]] | None" = None
    # Gives the sheet that format 3 made of the same source, if that may be another.
    _former: "Callable[[], Sheet] | None" = None

    def __init__(
        self,
        mesh: dmesh.Mesh,
        facet_tags: dmesh.MeshTags | None = None,
        names: Mapping[str, int] | None = None,
        *,
        cell_tags: dmesh.MeshTags | None = None,
        vertex_tags: dmesh.MeshTags | None = None,
        seams: str | None = None,
        smooth: bool | None = None,
        side: str | None = None,
    ) -> None:
        tags = {0: vertex_tags, 1: facet_tags, 2: cell_tags}
        choices = Choices(smooth, side, guesses=False)
        self._hold(*adopt(mesh, tags, names, seams, choices))
        if may_have_changed(self, choices):
            self._former = lambda: from_mesh(*adopt(mesh, tags, names, seams, FORMER))

    def _hold(self, mesh: dmesh.Mesh, labels: dict[str, Array], details: Details) -> None:
        self.mesh, self._labels, self._details = mesh, labels, details
        self.elevation, self.notes = details.elevation, list(details.notes)

    def edges(self, selector: Selector) -> NDArray[np.int32]:
        """Find boundary edges. Every rank must call this.

        Args:
            selector: A group's name or number, `{"x": 0}`, `{"y": 4}`,
                `{"box": [[x0, y0], [x1, y1]]}`, `{"segment": [[x0, y0], [x1, y1]]}`,
                `{"circle": {"centre": [x, y], "radius": r}}`, "boundary", a function from points
                of shape (3, n) to n booleans, or a list of these. In space, points have a z too.

        Returns:
            The sorted local indices of the facets that this rank owns.

        Raises:
            InputError: If the selector matches nothing, or an interior line.
        """
        finder = EdgeFinder(self.mesh, to_triangles(self), details_of(self), only="boundary")
        return np.sort(cell_facets(self.mesh)[finder.select(selector)]).astype(np.int32)

    def __repr__(self) -> str:
        groups = ", ".join(str(group) for group in self._details.groups if group.dimension == 1)
        cells = self.mesh.topology.index_map(2).size_global
        return f"<Sheet of {cells} triangles, edge groups: {groups or 'none'}>"


def from_mesh(mesh: dmesh.Mesh, labels: dict[str, Array], details: Details) -> Sheet:
    """The sheet of a connected mesh that is known to be sound, with its ids and tables."""
    sheet = Sheet.__new__(Sheet)
    sheet._hold(mesh, labels, details)
    return sheet


def from_triangles(
    comm: MPI.Comm, triangles: Triangles, details: Details, neighbours: Array | None = None
) -> Sheet:
    """The sheet of triangles that are known to be sound. See `Distribution` for `neighbours`."""
    distribution = Distribution(comm, triangles, neighbours)
    return from_mesh(distribution.mesh, distribution.labels(), details)


def may_have_changed(sheet: Sheet, choices: Choices) -> bool:
    """Whether format 3 may have read a mesh otherwise than these choices did."""
    return bool(choices.side or sheet._details.rebuilt or sheet._details.surface.junction_length)


def to_triangles(sheet: Sheet) -> Triangles:
    """The owned cells as plain arrays."""
    return Triangles(*owned_cells(sheet.mesh), **sheet._labels)


def with_origins(sheet: Sheet) -> Triangles:
    """The owned cells as plain arrays, with origins even if the sheet is the user's own."""
    triangles = to_triangles(sheet)
    if not sheet._details.adapted:
        triangles.origins = own_origins(triangles.corners)
    return triangles


def details_of(sheet: Sheet) -> Details:
    """What every rank knows of the sheet."""
    return replace(sheet._details, elevation=sheet.elevation, notes=tuple(sheet.notes))
