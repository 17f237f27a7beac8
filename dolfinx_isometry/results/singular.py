"""Finds the singular points, at which the stress grows without limit as the mesh is refined."""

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
from dolfinx_isometry.sheet.meshes.model import to_triangles
from dolfinx_isometry.solver.system import S
from dolfinx_isometry.terms.body import Body

# The radius that is left out around a singular point, as a fraction of the sheet's mean width.
# It must be large enough for the stress on its circle to converge on a modest mesh.
RADIUS = 0.1
# A smooth stress changes less between two orders as cells shrink, and a singular one does not. It
# counts as smooth below the first change. On a mesh that is not refined, only the second is clear.
SMOOTH_GROWTH, CLEAR_GROWTH = 0.005, 0.05
# A corner is ignored if its stress is below this fraction of the peak away from all corners,
# since a small stress has a large relative change between orders.
MINOR = 0.1
# A line that turns by less than this, in radians, has no corner there. Curved cells kink a little.
STRAIGHT = 0.1
# Under a pin even a slight corner is strongly singular. Arcs of a curve that was rebuilt from
# vertices meet at such corners, which are looked at down to this angle.
STRAIGHT_IF_PINNED = 1e-3
# Facets or rebuilt arcs that meet at less than this stand for a smooth surface or curve.
SHARP_FOLD = np.radians(25)


@dataclass(frozen=True)
class Singularities:
    """The points at which the stress has no limit.

    Attributes:
        growths: The relative change of the stress at each point between two orders.
        radius: The distance from each point within which `stress_accuracy` ignores the stress.
        undecided: The cells at corners that cannot be judged until they are smaller.
        kinks: Which points are only where two rebuilt arcs meet, and no corners of the real sheet.
    """

    points: Array
    growths: Array
    radius: float
    undecided: Array
    kinks: Array


def find_singularities(
    discretisation: Discretisation[S], places: Array, own: Array, others: Array
) -> Singularities:
    """Return the point loads, and the corners at which the stress grows with the order.

    `own` and `others` are the stresses of two orders at the `places` in each cell.
    With `stress_accuracy`, a corner is singular if it still grows on the smallest cells allowed.
    """
    cells, comm, smallest = (
        discretisation.model.cells,
        discretisation.model.comm,
        discretisation.smallest_cells(),
    )
    assert smallest is not None
    outline = total(comm, cells.side_lengths[cells.neighbours < 0])
    width = 2 * cells.area / max(outline, 3 * np.sqrt(cells.area))  # A closed sheet has no outline.
    radius, undecided = max(RADIUS * width, largest(comm, smallest)), np.zeros(cells.count, bool)
    loads = [
        np.zeros((0, cells.dimension)),
        *(at for term in discretisation.model.terms for at in term.singular_points),
    ]
    loaded = np.unique(np.vstack(loads), axis=0)
    corners, kinks = _corners(discretisation.model.body)
    if not len(corners):
        ones = np.ones(len(loaded))
        return Singularities(loaded, ones, radius, undecided, ones < 0)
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
    kinks = np.append(np.zeros(len(loaded), bool), kinks[chosen])
    return Singularities(np.vstack([loaded, corners[chosen]]), growths, radius, undecided, kinks)


def _corners(body: Body) -> tuple[Array, Array]:
    """Return pins, and vertices where the outline, a support, a fold or a region turns or ends.

    A line that meets a mirror squarely goes straight on in its image.

    Returns:
        The points, and which of them are only slight kinks between rebuilt arcs.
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

    mirror, pinned = np.zeros((2, cells.count, 3), dtype=bool)
    for support in body.supports:
        if support.edges and support.kind == "symmetry":
            mirror |= support.edges.marked
        elif support.edges and support.kind == "pin" and cells.plane is not None:
            pinned |= support.edges.marked
    # Vertices on a circle are rebuilt exactly, and their cells have no doubts.
    inexact = np.zeros((cells.count, 3, 2, 1))
    inexact[to_triangles(cells.sheet).doubts[:, 0].astype(np.int64)] = 1
    rebuilt = summed(inexact)[..., 0] > 0
    least = np.where(rebuilt & pinned[..., None], STRAIGHT_IF_PINNED, STRAIGHT)
    forwards = np.sign(away @ [1, np.pi, np.e])[..., None] * away
    along_mirror = summed(mirror[..., None, None] * forwards)
    on_mirror = along_mirror.any(axis=3)
    lines = [
        cells.neighbours < 0,
        cells.across(labels) != labels[:, None],
        body.rest_folds > SHARP_FOLD,
        body.joined,
    ]
    lines += [each.marked for each in (*body.folds, *(one.edges for one in body.supports)) if each]
    found, kinks = [each.points.points for each in body.supports if each.points], list[Array]()
    for marked in (each & ~mirror for each in lines):
        shares = (marked / cells.valences)[..., None, None]
        sums = summed(shares * np.insert(away, 3, 1.0, axis=3))
        turns = np.linalg.norm(sums[..., :3], axis=3)
        turns[on_mirror] = 2 * np.abs(inner(sums[on_mirror][:, :3], unit(along_mirror[on_mirror])))
        branching = sums[..., 3] > 2.25  # More than two edges meet.
        turning = marked[..., None] & ((turns > least) | branching)
        slight = rebuilt & (turns < SHARP_FOLD) & ~branching
        found += cells.comm.allgather(cells.corners[:, SIDE_ENDS][turning & ~slight])
        kinks += cells.comm.allgather(cells.corners[:, SIDE_ENDS][turning & slight])
    points, first = np.unique(np.vstack(found + kinks), axis=0, return_index=True)
    return points, first >= sum(map(len, found))
