"""Detects a flap that is folded flat and has been pressed through the layer that it lies on.

The two layers may cross at any small angle, or not at all but in the fold, so their shape alone
cannot tell. The fold's own angle says which side of each layer the other belongs on.
"""

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.vectors import inner
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.models.rigid.modes import label_pieces
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.results.intersection import allowance, boxes, by_slabs, pairs, z_order
from dolfinx_isometry.solver.system import S, State

# Beyond this fold angle two layers lie over each other. The same bound applies to their normals.
DOUBLED = np.radians(120)
# A cell's height over the other layer is sampled at the nodes of this degree, the default order.
SAMPLES = 3


def fold_angles(cells: Cells, state: State) -> tuple[Array, Array]:
    """Return the signed angles by which each side has folded, and by which it is folded at rest."""
    folded = inner(state.turns[:, None] - cells.across(state.turns), cells.tangents)
    senses = np.sign(inner(cells.across(cells.axes[:, :, 2]), -cells.normals))
    return folded, senses * cells.folds


def pressed_through(model: Model[S], state: S, thickness: float | None) -> list[float] | None:
    """Return the rest position of a point on the wrong side of its other layer, or None."""
    cells, comm = model.cells, model.comm
    angles = np.add(*fold_angles(cells, state))
    folded = model.body.hinged & (cells.valences == 2) & (np.abs(angles) > DOUBLED)
    if largest(comm, folded) <= 0 or largest(comm, ~np.isfinite(state.nodes)) > 0:
        return None
    # For two panels, 1 if the second belongs on the positive side of the first, and −1 if not.
    panels = label_pieces(cells, folded)
    labels, sides = panels.labels, np.zeros((panels.count, panels.count))
    joined = labels[np.nonzero(folded)[0]], cells.across(labels)[folded]
    np.add.at(sides, joined, np.sign(angles[folded]))
    sides = np.sign(reduce(comm, sides)) * (1 - np.eye(panels.count))

    margin, nodes = allowance(cells.area, thickness), model.shape(state)
    rest = lagrange.evaluate(cells.rest, lagrange.nodes(lagrange.degree_of(nodes.shape[1])))
    normals = np.einsum("nij,nj->ni", state.rotations, cells.axes[:, :, 2])
    # Each cell reaches far enough to either side to find a layer that is through by the margin.
    reach = normals[:, None] * 2 * margin
    reached = np.hstack([rest + nodes - reach, rest + nodes + reach])
    nearby = by_slabs(comm, reached, rest, rest + nodes, normals, labels)
    depth, place = max(comm.allgather(_deepest(*nearby, sides=sides)))
    return place if depth > margin else None


def _deepest(
    reached: Array, rest: Array, deformed: Array, normals: Array, labels: Array, *, sides: Array
) -> tuple[float, list[float]]:
    """Return how far any cell is on the wrong side of another, and where that is at rest."""
    found, points = (0.0, list[float]()), lagrange.nodes(SAMPLES)
    if not len(rest):
        return found
    order = z_order(rest[:, :3].mean(axis=1))
    low, high = (np.c_[corner, labels][order] for corner in boxes(reached))

    def in_two_panels(low_a: Array, high_a: Array, low_b: Array, high_b: Array) -> Array:
        return np.maximum(high_a - low_b, high_b - low_a)[:, 3] > 0

    for i, j in pairs(low, high, in_two_panels):
        a, b = order[np.r_[i, j]], order[np.r_[j, i]]
        upward = sides[labels[a], labels[b], None] * normals[a]
        keep = upward.any(axis=1) & (inner(normals[a], normals[b]) < np.cos(DOUBLED))
        if not keep.any():
            continue
        a, b, upward = a[keep].repeat(len(points)), b[keep], upward[keep].repeat(len(points), 0)
        places = lagrange.evaluate(deformed[b], points).reshape(-1, 1, 3)
        feet = lagrange.locate(deformed[a], places)
        depths = inner((lagrange.evaluate(deformed[a], feet) - places)[:, 0], upward)
        depths[feet.min(axis=(1, 2)) < -1e-6] = 0.0
        at = lagrange.evaluate(rest[b], points).reshape(-1, 3)[depths.argmax()]
        found = max(found, (float(depths.max()), at.tolist()))
    return found
