"""The flat triangles between a shell's nodes, which stand for its mid-surface in self-contact.

`ipctk` has no MPI, so every rank has all of them. They are small beside the factor.
"""

from functools import cache, cached_property
from types import ModuleType

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.coupling import Samples
from dolfinx_isometry.fem.vectors import cross, inner
from dolfinx_isometry.models.koiter.geometry import Geometry
from dolfinx_isometry.parallel import Array

# A way is searched in parts of so many radii of the largest cell. With so many cells near each, the
# search among the facets is the cheaper.
STRIDE, CROWDED = 3.0, 1000
# A state that is clear of contact stays so while nothing moves by this share of a cell's radius.
SLACK = 0.25
# Neighbouring cells cannot touch until their centres have come this much nearer than at rest.
FOLDED = 0.7


@cache
def toolkit() -> ModuleType:
    """Return `ipctk`, which only a run with self-contact needs."""
    try:
        import ipctk
    except ImportError as error:
        raise InputError(f"self-contact needs ipctk: pip install ipctk==1.6.0 ({error})") from None
    ipctk.set_num_threads(1)
    ipctk.set_logger_level(ipctk.LoggerLevel.off)
    return ipctk


class Facets:
    """The facets of the whole sheet, the same on every rank.

    Attributes:
        samples: The map from the unknowns to the points' displacements.
        rest, faces: The points at rest, and the three points of each facet.
        nodes, own: The points of every cell, and of this rank's cells.
        spacing: The median length of a facet's side.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.cells = cells = geometry.cells
        unknowns, order = geometry.unknowns, cells.degree
        numbers = unknowns.numbers[geometry.node_dofs[..., 0]]
        names, first, nodes = np.unique(
            self.gathered(numbers), return_index=True, return_inverse=True
        )
        self.nodes, self.own = nodes.reshape(-1, numbers.shape[1]), names.searchsorted(numbers)
        self.rest = self.gathered(cells.rest).reshape(-1, 3)[first]
        # Each point is sampled once, in the first cell that has it.
        start = sum(cells.comm.allgather(numbers.size)[: cells.comm.rank])
        mine = np.flatnonzero((first >= start) & (first < start + numbers.size))
        self._slots = mine, first[mine] - start
        columns = geometry.node_dofs.reshape(-1, 3)[first[mine] - start]
        self.samples = Samples(
            unknowns, self.rest.size, [(3 * mine[:, None] + np.arange(3), columns, np.ones(1))]
        )

        at = np.full((order + 2, order + 2), -1)
        at[tuple(np.rint(order * lagrange.nodes(order)[:, 1:].T).astype(int))] = np.arange(
            numbers.shape[1]
        )
        here, right, above, across = at[:-1, :-1], at[1:, :-1], at[:-1, 1:], at[1:, 1:]
        local = np.hstack(
            [np.reshape(each, (3, -1)) for each in ((here, right, above), (right, across, above))]
        ).T
        self.faces = self.nodes[:, local[(local >= 0).all(axis=1)]].reshape(-1, 3).astype(np.int32)
        self.spacing = float(
            np.median(np.linalg.norm(np.diff(self.rest[self.faces], axis=1), axis=2))
        )
        self._clear: tuple[Array, float] | None = None

    def gathered(self, rows: Array) -> Array:
        """Return all ranks' rows for their cells. Collective."""
        return np.concatenate(self.cells.comm.allgather(rows))

    def at(self, values: Array) -> Array:
        """Return the points' positions for some values of the unknowns. Collective."""
        return self.rest + self.samples(values).reshape(-1, 3)

    def moves(self, nodal: Array) -> Array:
        """Return the points' displacements, from those of the cells' nodes. Collective."""
        found = np.zeros_like(self.rest)
        found[self._slots[0]] = nodal.reshape(-1, 3)[self._slots[1]]
        return self.cells.comm.allreduce(found)

    def means(self, cellwise: Array) -> Array:
        """Return at each point the mean of nodal values of the cells that have it. Collective."""
        return np.bincount(self.nodes.ravel(), self.gathered(cellwise).ravel()) / np.bincount(
            self.nodes.ravel()
        )

    @cached_property
    def on_rim(self) -> Array:
        """Whether each point lies on the sheet's boundary."""
        sides = np.sort(self.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
        sides, counts = np.unique(sides, axis=0, return_counts=True)
        return np.isin(np.arange(len(self.rest)), sides[counts == 1])

    @cached_property
    def beside(self) -> Array:
        """The corners of one facet at each point."""
        return self.faces[np.unique(self.faces, return_index=True)[1] // 3]

    def normals(self, points: Array) -> Array:
        """Return the unit normal of the facet `beside` each point, for some positions."""
        sides = np.diff(points[self.beside], axis=1)
        found = cross(sides[:, 0], sides[:, 1])
        return found / np.sqrt(inner(found, found))[:, None]

    def slopes(self, points: Array) -> Array:
        """Return the gradients of the three hat functions on the facet `beside` each point."""
        corners, normals = points[self.beside], self.normals(points)[:, None]
        inwards = np.cross(normals, np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1))
        return inwards / inner(inwards, corners - np.roll(corners, 1, axis=1))[..., None]

    @cached_property
    def _neighbours(self) -> tuple[Array, Array, Array]:
        """The codes of the pairs of cells within three rings, and the cells' centres and radii."""
        count, corners = len(self.nodes), self.nodes[:, :3]
        ring = csr_array((np.ones(corners.size), (np.arange(count).repeat(3), corners.ravel())))
        ring = ring @ ring.T
        pairs = (ring @ ring @ ring).tocoo()
        centres = self.rest[self.nodes].mean(axis=1)
        radii = np.linalg.norm(self.rest[self.nodes] - centres[:, None], axis=2).max(axis=1)
        return np.sort(pairs.row.astype(np.int64) * count + pairs.col), centres, radii

    def is_clear(self, points: Array, distance: float) -> bool:
        """Return whether the cells' bounding spheres show that no facets are within a distance.

        It costs far less than a search among the facets, and is False if in doubt.
        """
        if self._is_known(points):
            return True
        slack = SLACK * self._neighbours[2].min()
        if clear := self._stay_apart(points, points, distance + 2 * slack):
            self._clear = points, slack
        return clear

    def stays_clear(self, before: Array, after: Array, distance: float) -> bool:
        """Return whether `is_clear` holds all along the straight way between two states."""
        known = self._is_known(before) and self._is_known(after)
        return known or self._stay_apart(before, after, distance)

    def _is_known(self, points: Array) -> bool:
        return self._clear is not None and self._relative(points - self._clear[0]) < self._clear[1]

    def _stay_apart(self, before: Array, after: Array, distance: float) -> bool:
        """Return whether only the spheres of unfolded neighbours come within a distance."""
        (codes, at_rest, _), count = self._neighbours, len(self.nodes)
        nodes = np.stack([before[self.nodes], after[self.nodes]])
        starts, ends = centres = nodes.mean(axis=2)
        arms, moves = nodes - centres[:, :, None], ends - starts
        radii, travel = np.sqrt(inner(arms, arms).max(axis=(0, 2))), self._relative(moves)
        parts = int(travel / (STRIDE * radii.max())) + 1
        within = 2 * radii.max() + distance + travel / parts
        for share in (np.arange(parts) + 0.5) / parts:
            tree = KDTree(starts + share * moves)
            if count > CROWDED and tree.count_neighbors(tree, within) > CROWDED * count:
                return False
            first, second = tree.query_pairs(within, output_type="ndarray").T
            ways, rates = (
                each.T.take(first, 1) - each.T.take(second, 1) for each in (starts, moves)
            )
            nearest = -(ways * rates).sum(axis=0) / np.maximum((rates**2).sum(axis=0), 1e-300)
            squares = ((ways + nearest.clip(0, 1) * rates) ** 2).sum(axis=0)
            near = np.flatnonzero(squares < (radii[first] + radii[second] + distance) ** 2)
            first, second = first[near], second[near]
            wanted, ways = first * count + second, at_rest[first] - at_rest[second]
            strangers = codes[np.minimum(codes.searchsorted(wanted), len(codes) - 1)] != wanted
            if (strangers | (squares[near] < FOLDED**2 * inner(ways, ways))).any():
                return False
        return True

    def _relative(self, change: Array) -> float:
        """Return the largest move of a point, relative to the middle of all the moves."""
        arms = change - (change.max(axis=0) + change.min(axis=0)) / 2
        return float(np.sqrt(inner(arms, arms).max()))
