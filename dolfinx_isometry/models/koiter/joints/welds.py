"""Where one tie acts: its pairs of points, and the means of their gaps that must vanish.

Along an edge those are the means against the edge's own basis, as in a mortar method. So meshes
that do not match neither lock nor lose a uniform stress. A spot weld has the mean gap over its
disc, and the gap's two first moments.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.coupling import sparse
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.fem.vectors import tangent_axes, unit
from dolfinx_isometry.models.koiter.geometry import Geometry
from dolfinx_isometry.models.koiter.joints.pairing import Located, across_a_gap, nearest
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.joints import Tie
from dolfinx_isometry.records import Record, percent
from dolfinx_isometry.sheet import select_cells, select_sides
from dolfinx_isometry.terms import marks
from dolfinx_isometry.terms.body import Body

# The default reach, in thicknesses. Mid-surfaces that touch are one thickness apart.
REACH = 10.0
# An edge is integrated in two parts for each cell that it passes, but in no more than this many.
MOST_PARTS = 32
# A spot weld is integrated at this many radii, and four times as many angles.
RINGS = 4


@dataclass(frozen=True)
class Weld:
    """One tie on one mesh.

    Attributes:
        own, other: The pairs of points: on the tie's edges or first layer, and across the gap.
        means: The matrix from the pairs' gaps to those means of them that must vanish.
        sides: For a tie on edges, the side that each of this rank's `own` points lies on.
        angle_means: For a tie on edges, `means` for the change of the angle about them.
    """

    own: Located
    other: Located
    means: csr_array
    mark: Record
    warnings: list[str]
    sides: Array | None = None
    angle_means: csr_array | None = None


def side_basis(geometry: Geometry, sides: Array, points: Array) -> tuple[Array, Array]:
    """Return the side points of some sides, and their Lagrange polynomials at a point of each."""
    order, ends = geometry.element.order, lagrange.SIDE_ENDS[sides, 1]
    gauss = geometry.element.points[:order, lagrange.SIDE_ENDS[0, 1]]
    values = np.vander(points[np.arange(len(sides)), ends], order) @ np.linalg.inv(np.vander(gauss))
    return order * sides[:, None] + np.arange(order), values


def weld(body: Body, geometry: Geometry, tie: Tie, name: str, pieces: Array) -> Weld:
    """Return a tie on this mesh, or refuse one that finds nothing near. Collective."""
    cells, among = body.cells, np.ones(body.cells.count, dtype=bool)
    if tie.to is not None:
        among = select_cells(cells.sheet, tie.to, what=name)
    reach = tie.reach or REACH * largest(cells.comm, body.section.thickness)
    make = _spots if tie.on is None else _seam
    return make(geometry, tie, _Search(name, reach, pieces, among))


@dataclass(frozen=True)
class _Search:
    name: str
    reach: float
    pieces: Array
    among: Array

    def check(self, distances: Array, places: Array) -> None:
        if distances.min() <= self.reach:
            return
        place = in_words(places[distances.argmin()], 4)
        if np.isinf(distances.min()):
            raise InputError(f"{self.name} finds no other cells to weld to near {place}")
        raise InputError(
            f"{self.name} finds nothing within its reach of {self.reach:.3g}: the nearest cell is "
            f"{distances.min():.4g} from {place}. Raise reach, or check on and to"
        )


def _means(own: Located, rows: Array, weights: Array, kept: Array) -> csr_array:
    """Return the matrix of the kept points' weights, whose sizes sum to 1 in each row."""
    rows, weights = own.everywhere(rows)[kept], own.everywhere(weights)[kept]
    names, rows = np.unique(rows, return_inverse=True)
    entries = rows.reshape(weights.shape), np.arange(len(weights))[:, None], weights
    matrix = sparse([entries], (len(names), len(weights)))
    sizes = abs(matrix).sum(axis=1)
    # A basis function that is zero on the edge has only rounding there.
    return csr_array(diags_array((sizes > 1e-9 * sizes.max()) / np.maximum(sizes, 1e-300)) @ matrix)


def _seam(geometry: Geometry, tie: Tie, search: _Search) -> Weld:
    cells, order = geometry.cells, geometry.element.order
    assert tie.on is not None
    edges = Edges(cells, select_sides(cells.sheet, tie.on, what=search.name) & cells.leading)

    def paired(parts: int) -> tuple[Located, Located, Array, Array]:
        gauss, weights = lagrange.quadrature(1, 2 * order)
        shares = (np.arange(parts)[:, None] + gauss[:, 1]).ravel() / parts
        points = (np.column_stack([1 - shares, shares]) @ edges.barycentric).reshape(-1, 3)
        own = Located.numbered(cells, edges.owners.repeat(len(shares)), points)
        outward = own.everywhere(edges.normals.repeat(len(shares), axis=0))
        other, distances = across_a_gap(cells, own, search.pieces, search.among, outward)
        lengths = cells.side_lengths[edges.marked][:, None] * np.tile(weights, parts) / parts
        return own, other, distances, lengths.ravel()

    own, other, distances, lengths = paired(1)
    search.check(distances, own.positions)
    sizes = other.everywhere(cells.diameters[other.owners])[distances <= search.reach]
    parts = 2 * largest(cells.comm, cells.side_lengths[edges.marked]) / sizes.min()
    own, other, distances, lengths = paired(int(np.clip(np.ceil(parts), 2, MOST_PARTS)))
    search.check(distances, own.positions)

    kept, numbers = distances <= search.reach, geometry.unknowns.numbers
    sides = edges.facets.repeat(len(own.owners) // max(len(edges.owners), 1))
    nodes = lagrange.side_nodes(order)[sides]
    basis = np.take_along_axis(lagrange.basis(order, own.points), nodes, axis=1)
    rows = numbers[geometry.node_dofs[own.owners[:, None], nodes, 0]]
    means = _means(own, rows, lengths[:, None] * basis, kept)
    at, basis = side_basis(geometry, sides, own.points)
    rows = numbers[geometry.turn_dofs[own.owners[:, None], at]]
    angle_means = _means(own, rows, lengths[:, None] * basis, kept)
    lengths, warnings = own.everywhere(lengths), []
    if not kept.all():
        warnings.append(
            f"{percent(lengths[~kept].sum() / lengths.sum(), 0)} of the edges of {search.name} "
            "find "
            f"nothing within its reach of {search.reach:.3g}, and are left loose."
        )
    mark = marks.lines("tie", edges)
    return Weld(own[kept], other[kept], means, mark, warnings, sides[kept[own.which]], angle_means)


def _spots(geometry: Geometry, tie: Tie, search: _Search) -> Weld:
    cells, everywhere = geometry.cells, np.ones(geometry.cells.count, dtype=bool)
    assert tie.radius is not None
    places = cells.in_space(tie.points)
    first = ~search.among if cells.comm.allreduce(int(not search.among.all())) else everywhere
    centres, distances = nearest(cells, places, first)
    squares, weights = lagrange.quadrature(1, 2 * RINGS - 1)
    disc = np.outer(
        np.sqrt(squares[:, 1]), np.exp(0.5j * np.pi * (np.arange(4 * RINGS) + 0.5) / RINGS)
    )
    disc, weights = (
        np.column_stack([disc.real.ravel(), disc.imag.ravel()]),
        weights.repeat(4 * RINGS),
    )
    tangents, labels = centres.tangents, centres.everywhere(search.pieces[centres.owners])
    axes = tangent_axes(unit(np.cross(tangents[:, 0], tangents[:, 1])))[..., :2]
    discs = centres.positions[:, None] + tie.radius * disc @ axes.swapaxes(1, 2)
    owns, others, gaps, spots = list[Located](), list[Located](), list[Array](), list[Array]()
    for label in np.unique(labels):  # The other layer is another piece than the first.
        own = nearest(
            cells, discs[labels == label].reshape(-1, 3), first & (search.pieces == label)
        )[0]
        other, apart = across_a_gap(
            cells, own, search.pieces, search.among, np.zeros((own.count, 3))
        )
        owns, others = [*owns, own], [*others, other]
        gaps, spots = [*gaps, apart], [*spots, np.flatnonzero(labels == label)]
    order, apart = np.concatenate(spots), np.concatenate(gaps).reshape(len(places), -1)
    for index, own_gaps in zip(order, apart, strict=True):
        search.check(np.maximum(own_gaps, distances[index]), np.tile(places[index], (len(disc), 1)))
    own, other, kept = _chained(owns), _chained(others), apart.ravel() <= search.reach
    spot, point = np.divmod(own.which, len(disc))
    basis = weights[point, None] * np.insert(disc[point], 0, 1.0, axis=1)
    means = _means(own, 3 * spot[:, None] + np.arange(3), basis, kept)
    mark = {"kind": "tie", "points": centres.positions[:, : cells.dimension].tolist()}
    return Weld(own[kept], other[kept], means, mark, [])


def _chained(parts: list[Located]) -> Located:
    starts = np.cumsum([0, *(each.count for each in parts)])
    which = np.concatenate([each.which + start for each, start in zip(parts, starts, strict=False)])
    owners, points = (
        np.concatenate([getattr(each, name) for each in parts]) for name in ("owners", "points")
    )
    return Located(parts[0].cells, int(starts[-1]), which, owners, points)
