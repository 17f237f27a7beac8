"""The points at which the stress has no limit, from how it grows with the order at corners."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Exchange
from dolfinx_isometry.fem.lagrange import SIDE_ENDS
from dolfinx_isometry.fem.vectors import inner, unit
from dolfinx_isometry.models.discretisation import Discretisation
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.solver.system import S
from dolfinx_isometry.terms.body import Body

# The radius that is left out around a singular point, as a part of the sheet's mean width.
RADIUS = 0.1
# A smooth stress changes less between two orders as cells shrink, and a singular one does not. It
# counts as smooth below the first change. On a mesh that is not refined, only the second is clear.
SMOOTH_GROWTH, CLEAR_GROWTH = 0.005, 0.05
# A corner whose stress is below this part of that away from all corners is not looked at.
MINOR = 0.1
# A line that turns by less than this, in radians, has no corner there.
STRAIGHT = 0.1
# Facets that meet at less than this stand for a smooth surface.
SHARP_FOLD = np.radians(25)


@dataclass(frozen=True)
class Singularities:
    """Where the stress has no limit.

    Attributes:
        growths: By what part the stress at each point changed between two orders.
        radius: What the peak stress leaves out around each.
        undecided: The cells at corners that cannot be judged until they are smaller.
    """

    points: Array
    growths: Array
    radius: float
    undecided: Array


def find_singularities(
    discretisation: Discretisation[S], places: Array, own: Array, others: Array
) -> Singularities:
    """From the stress of two orders at some places in each cell.

    With `stress_accuracy`, a corner is singular if it still grows on the smallest cells allowed.
    """
    cells, comm, smallest = (
        discretisation.model.cells,
        discretisation.model.comm,
        discretisation.smallest_cells(),
    )
    assert smallest is not None
    outline = total(comm, cells.side_lengths[cells.neighbours < 0])
    width = 2 * cells.area / max(outline, 3 * np.sqrt(cells.area))  # A closed sheet has none.
    radius, undecided = max(RADIUS * width, largest(comm, smallest)), np.zeros(cells.count, bool)
    loads = [
        np.zeros((0, cells.dimension)),
        *(at for term in discretisation.model.terms for at in term.singular_points),
    ]
    loaded, corners = np.unique(np.vstack(loads), axis=0), _corners(discretisation.model.body)
    if not len(corners):
        return Singularities(loaded, np.ones(len(loaded)), radius, undecided)
    if len(loaded):  # At a corner, a force may only twist the sheet.
        loaded = loaded[KDTree(corners).query(loaded)[0] > 1e-6 * cells.length]

    highest, changes = np.maximum(own, others), np.abs(own - others)
    distances, nearest = KDTree(corners).query(places)
    owners, points = np.nonzero(distances < cells.diameters[:, None] / 8)
    halvable = cells.diameters > 1.5 * smallest
    values = [each[owners] for each in (changes.max(axis=1), highest.max(axis=1), halvable)]
    values.append(highest[owners, points])
    found, which = np.zeros((len(corners), len(values))), nearest[owners, points]
    np.maximum.at(found, which, np.column_stack(values))
    change, around, coarse, at_corner = reduce(comm, found, MPI.MAX).T
    away = KDTree(np.vstack([corners, loaded])).query(places)[0] > radius
    major = around > MINOR * largest(comm, highest * away)
    growths = major * change / np.maximum(around, 1e-300)
    if discretisation.model.options.stress_accuracy:
        chosen = (growths > SMOOTH_GROWTH) & (coarse == 0)
        undecided[owners[((growths > SMOOTH_GROWTH) & (coarse > 0))[which]]] = True
    else:
        chosen = (growths > CLEAR_GROWTH) & (at_corner + change >= around)
    growths = np.append(np.ones(len(loaded)), growths[chosen])
    return Singularities(np.vstack([loaded, corners[chosen]]), growths, radius, undecided)


def _corners(body: Body) -> Array:
    """Pins, and the vertices where the outline, a support, a fold or a region turns or ends.

    A line that meets a mirror squarely goes straight on in its image.
    """
    cells, labels, ends = body.cells, body.section.labels, np.eye(3)[SIDE_ENDS]
    vertices = Exchange(cells.comm, cells.mesh.topology.index_map(0))
    slopes = lagrange.tangents(cells.rest, ends.reshape(6, 3)).reshape(-1, 3, 2, 2, 3)
    # The unit vectors along each side from its two ends, (cells, 3, 2, 3).
    away = unit(((ends[:, ::-1] - ends)[..., None, 1:] @ slopes)[..., 0, :])

    def summed(values: Array) -> Array:
        flat = values.reshape(cells.count, 6, values.shape[-1])
        at = cells.vertices[: cells.count, SIDE_ENDS.ravel()]
        return vertices.shared(at, flat).reshape(values.shape)

    mirror = np.zeros((cells.count, 3), dtype=bool)
    for support in body.supports:
        if support.edges and support.kind == "symmetry":
            mirror |= support.edges.marked
    forwards = np.sign(away @ [1, np.pi, np.e])[..., None] * away
    along_mirror = summed(mirror[..., None, None] * forwards)
    on_mirror = along_mirror.any(axis=3)
    lines = [
        cells.neighbours < 0,
        cells.across(labels) != labels[:, None],
        cells.folds > SHARP_FOLD,
    ]
    lines += [each.marked for each in (*body.folds, *(one.edges for one in body.supports)) if each]
    found = [each.points.points for each in body.supports if each.points]
    for marked in (each & ~mirror for each in lines):
        shares = (marked / cells.valences)[..., None, None]
        sums = summed(shares * np.insert(away, 3, 1.0, axis=3))
        turns = np.linalg.norm(sums[..., :3], axis=3)
        turns[on_mirror] = 2 * np.abs(inner(sums[on_mirror][:, :3], unit(along_mirror[on_mirror])))
        turning = marked[..., None] & ((turns > STRAIGHT) | (sums[..., 3] > 2.25))
        found += cells.comm.allgather(cells.corners[:, SIDE_ENDS][turning])
    return np.unique(np.vstack(found), axis=0)
