"""A sheet as plain distributed arrays, from which every DOLFINx mesh here is built."""

from dataclasses import dataclass, field

import numpy as np
from dolfinx import mesh as dmesh

from dolfinx_isometry.parallel import Array

# Side i of a triangle is opposite vertex i, as in DOLFINx.
SIDES = np.array([[1, 2], [2, 0], [0, 1]])
# A triangle's four children, where points 0 to 2 are its vertices and 3 + i is the middle of its
# side i. Child k < 3 is the triangle shrunk towards vertex k.
QUARTERS = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]])
# This stands in a table in place of a side, for the cell itself.
INSIDE = 3


@dataclass
class Triangles:
    """One rank's share of the cells.

    The last five attributes are tables, whose rows start with a local cell and one of its sides.
    An interior edge has a row in both of its cells.

    Attributes:
        nodes: Global node numbers, (cells, 3). Numbers may go unused.
        corners: Their coordinates, (cells, 3, 2), or for a sheet in space (cells, 3, 3).
        ids: Each cell's number, which does not depend on the partition.
        marks: Rows (cell, side, group): the sides in a group of edges, those that a group of
            points spans, and with the side `INSIDE` the cells in a group of cells.
        arcs: Rows (cell, side, angle) for sides that stand for a circular arc, which leaves the
            side at that angle. It is positive where the arc bulges out of the cell.
        origins: In an adapted sheet, rows (cell, side, x0, y0, x1, y1) for the sides that are
            part of an edge of the user's own mesh, with that edge as `own_origins` gave it.
        patches: In space, in place of arcs, a row for each cell. See `Patches`.
        doubts: Rows (cell, `INSIDE`, corners, shifts) where the shape was rebuilt from vertices
            and is not exact. The corners are those of the user's own cell, and the shifts are
            how a second opinion would move the middles of its sides.
    """

    nodes: Array
    corners: Array
    ids: Array
    marks: Array
    arcs: Array = field(default_factory=lambda: np.zeros((0, 3)))
    origins: Array = field(default_factory=lambda: np.zeros((0, 6)))
    patches: Array = field(default_factory=lambda: np.zeros((0, 36)))
    doubts: Array = field(default_factory=lambda: np.zeros((0, 14)))

    def __post_init__(self) -> None:
        if self.in_space and len(self.origins) == 0:
            self.origins = own_origins(self.corners[:0])
        if len(self.doubts) == 0:
            self.doubts = doubts_table(self.corners[:0], self.corners[:0])

    @classmethod
    def none(cls, dimension: int = 2) -> "Triangles":
        """The share of a rank that has no cells."""
        rows = np.zeros((0, 3), dtype=np.int64)
        return cls(rows, np.zeros((0, 3, dimension)), rows[:, 0], rows)

    @property
    def in_space(self) -> bool:
        """Whether the corners have three coordinates."""
        return self.corners.shape[2] == 3

    def tables(self) -> dict[str, Array]:
        """The tables, by the name of their attribute."""
        shape = {"patches": self.patches} if self.in_space else {"arcs": self.arcs}
        return {"marks": self.marks, **shape, "origins": self.origins, "doubts": self.doubts}

    def children(
        self, nodes: Array, corners: Array, parents: Array, on_sides: Array
    ) -> "Triangles":
        """Finer cells, with their parents' ids and what the tables say of them.

        Args:
            nodes: The children's nodes.
            corners: Their coordinates.
            parents: The row here of each child's parent.
            on_sides: The parent's side that each side of a child lies on, or -1.
        """
        slots = np.column_stack([on_sides, np.full(len(parents), INSIDE)]).ravel()
        heirs = np.flatnonzero(slots >= 0)
        sources = 4 * parents[heirs // 4] + slots[heirs]
        tables = {
            name: _inherited(table, len(self.ids), heirs, sources)
            for name, table in self.tables().items()
        }
        return Triangles(nodes, corners, self.ids[parents], **tables)


def doubts_table(corners: Array, shifts: Array) -> Array:
    """The rows of `Triangles.doubts`, from the corners and the shifts of every cell."""
    cells = np.flatnonzero(shifts.any(axis=(1, 2)))
    values = np.hstack([corners[cells], shifts[cells]]).reshape(-1, 6 * corners.shape[2])
    return np.column_stack([cells, np.full(len(cells), INSIDE), values])


def cells_and_sides(table: Array) -> tuple[Array, Array]:
    """The first two columns of a table, as indices."""
    return table[:, 0].astype(np.int64), table[:, 1].astype(np.int64)


def _inherited(table: Array, count: int, heirs: Array, sources: Array) -> Array:
    """Copy the rows for each source to its heir. Both are given as 4 * cell + side."""
    if len(table) == 0:
        return table
    cells, sides = cells_and_sides(table)
    keys = 4 * cells + sides
    counts = np.bincount(keys, minlength=4 * count)
    # A side in several groups has a run of rows.
    runs = counts[sources]
    rows = np.repeat(np.cumsum(counts)[sources] - np.cumsum(runs), runs) + np.arange(runs.sum())
    inherited = table.take(np.argsort(keys, kind="stable")[rows], axis=0)
    inherited[:, 0], inherited[:, 1] = np.divmod(np.repeat(heirs, runs), 4)
    return inherited


def look_up(ordered: Array, wanted: Array) -> tuple[Array, Array]:
    """Where each wanted value is in a sorted array, and whether it is there at all."""
    if len(ordered) == 0:
        return np.zeros(wanted.shape, dtype=np.int64), np.zeros(wanted.shape, dtype=bool)
    rows = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return rows, ordered[rows] == wanted


def as_complex(points: Array) -> Array:
    """Points (..., 2) as x + iy, which NumPy sorts by x and then by y."""
    return points[..., 0] + 1j * points[..., 1]


def sortable(points: Array) -> Array:
    """One item for each point (..., 2 or 3), which NumPy sorts by x, then y, then z."""
    if points.shape[-1] == 2:
        return as_complex(points)
    return np.ascontiguousarray(points, dtype=np.float64).view("f8,f8,f8")[..., 0]


def in_order(points: Array) -> Array:
    """Points (..., k, 2 or 3) sorted by x, then y, then z."""
    order = np.lexsort(np.moveaxis(points, -1, 0)[::-1])
    return np.take_along_axis(points, order[..., None], axis=-2)


def with_z(points: Array, elevation: float) -> Array:
    """Points with three coordinates, whether they had two or three."""
    return points if points.shape[-1] == 3 else np.insert(points, 2, elevation, axis=-1)


def unit(vectors: Array) -> Array:
    """Vectors of length 1, or 0 where they were."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def angles_between(a: Array, b: Array) -> Array:
    """The angles between vectors, from 0 to π."""
    a, b = unit(a), unit(b)
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))


def as_pairs(points: Array) -> Array:
    """Complex points as (..., 2)."""
    return np.stack([points.real, points.imag], axis=-1)


def cross_2d(a: Array, b: Array) -> Array:
    """The cross product of plane vectors (..., 2)."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def signed_areas(corners: Array) -> Array:
    """The areas of triangles (..., 3, 2), negative where they run clockwise."""
    first = corners[..., 0, :]
    return cross_2d(corners[..., 1, :] - first, corners[..., 2, :] - first) / 2


def area_vectors(corners: Array) -> Array:
    """The areas of triangles in space (..., 3, 3), times the normal about which they turn."""
    first = corners[..., 0, :]
    return np.cross(corners[..., 1, :] - first, corners[..., 2, :] - first) / 2


def flat_areas(corners: Array) -> Array:
    """The areas of straight triangles (..., 3, 2 or 3)."""
    if corners.shape[-1] == 2:
        return np.abs(signed_areas(corners))
    return np.linalg.norm(area_vectors(corners), axis=-1)


def inwards(ends: Array, opposite: Array) -> Array:
    """The unit vectors across sides (..., 2, 2 or 3) towards their cells' opposite vertices."""
    along, towards = unit(ends[..., 1, :] - ends[..., 0, :]), opposite - ends[..., 0, :]
    return unit(towards - np.einsum("...i,...i", towards, along)[..., None] * along)


def distances(points: Array, corners: Array) -> Array:
    """From points (..., 3) to straight triangles in space (..., 3, 3)."""
    ends = corners[..., SIDES, :]
    chords, seen = ends[..., 1, :] - ends[..., 0, :], points[..., None, :] - ends[..., 0, :]
    shares = np.clip(np.sum(seen * chords, axis=-1) / np.sum(chords**2, axis=-1), 0, 1)
    to_sides = np.linalg.norm(seen - shares[..., None] * chords, axis=-1).min(axis=-1)
    above = (np.sum(seen * inwards(ends, corners), axis=-1) >= 0).all(axis=-1)
    heights = np.abs(np.sum(seen[..., 0, :] * unit(area_vectors(corners)), axis=-1))
    return np.where(above, heights, to_sides)


def side_ends(corners: Array, cells: Array, sides: Array) -> Array:
    """The ends of some sides, (k, 2, 2), in the order that has the cell on the left."""
    ends = corners[cells[:, None], SIDES[sides]]
    clockwise = cross_2d(ends[:, 1] - ends[:, 0], corners[cells, sides] - ends[:, 0]) < 0
    return np.where(clockwise[:, None, None], ends[:, ::-1], ends)


def own_origins(corners: Array) -> Array:
    """The table of origins in which every side is its own.

    In a plane a side's ends have the cell on their left. In space the opposite vertex follows them.
    """
    if corners.shape[2] == 3:
        ends = corners[:, np.column_stack([SIDES, np.arange(3)])].reshape(-1, 9)
    else:
        ends = corners.take(SIDES, axis=1)
        clockwise = signed_areas(corners) < 0
        ends[clockwise] = ends[clockwise, :, ::-1]
        ends = ends.reshape(-1, 4)
    return np.column_stack([*np.divmod(np.arange(3 * len(corners)), 3), ends])


def edge_keys(pairs: Array) -> Array:
    """One integer for each pair of nodes (..., 2), in either order."""
    first, second = pairs[..., 0].astype(np.int64), pairs[..., 1].astype(np.int64)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def owned_cells(mesh: dmesh.Mesh, dimension: int | None = None) -> tuple[Array, Array]:
    """The global vertex numbers and the first coordinates of the vertices of each owned cell."""
    topology = mesh.topology
    count = 3 if topology.cell_type == dmesh.CellType.triangle else 4
    owned = topology.index_map(2).size_local
    vertices = topology.connectivity(2, 0).array[: owned * count]
    nodes = topology.index_map(0).local_to_global(vertices).reshape(owned, count)
    points = mesh.geometry.x[:, : dimension or mesh.geometry.dim]
    corners = points[mesh.geometry.dofmaps[0][:owned, :count]]
    return nodes, corners.astype(np.float64)


def cell_facets(mesh: dmesh.Mesh) -> Array:
    """The local facet on each side of each owned triangle."""
    owned = mesh.topology.index_map(2).size_local
    return mesh.topology.connectivity(2, 1).array.reshape(-1, 3)[:owned]


def cell_counts(mesh: dmesh.Mesh) -> Array:
    """How many cells the edge on each side of each owned triangle has."""
    return np.diff(mesh.topology.connectivity(1, 2).offsets)[cell_facets(mesh)]


def has_one_cell(mesh: dmesh.Mesh) -> Array:
    """Which local facets have one local cell. With ghosts, an owned cell's are the boundary."""
    return np.diff(mesh.topology.connectivity(1, 2).offsets) == 1


def connect(mesh: dmesh.Mesh) -> None:
    """Create the facets, and their connections to cells and vertices."""
    for dimensions in ((1, 2), (2, 1), (1, 0)):
        mesh.topology.create_connectivity(*dimensions)
