"""The pose of a piece that can move rigidly at no cost, which the energy leaves open."""

from collections.abc import Sequence

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.models.rigid.modes import (
    RigidModes,
    follower_names,
    null_projections,
)
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.solver.system import S
from dolfinx_isometry.terms.contact.barrier import contact_in

# Vectors count as parallel if their squared sine is below this.
PARALLEL = 1e-14
# A sheet can slide in any direction that has less than this share of the squared contact normals.
SLIDING_SHARE = 0.01


def nearest_pose(model: Model[S], modes: RigidModes, state: S, earlier: S) -> S:
    """Return the state after the free rigid motion that brings it nearest to `earlier`.

    That is the pose that a sheet would take with no momentum and no friction.
    """
    cells, pieces = model.cells, modes.pieces
    now, before = (_barycentres(model, each) for each in (state, earlier))
    slides, axes, pivots = neutral_motions(model, modes, state)
    shifts = np.einsum("pij,pj->pi", slides, pieces.mean(cells, before - now))
    arms, old_arms = now - pivots[pieces.labels], before - (pivots + shifts)[pieces.labels]
    # The frames settle the turn about a line that all the barycentres lie on.
    aligned = 1e-9 * cells.area * state.frames @ earlier.frames.transpose(0, 2, 1)
    turns = _best_turns(pieces.mean(cells, arms[:, :, None] * old_arms[:, None] + aligned), axes)
    shifts -= np.einsum("pij,pj->pi", turns, pivots)
    return model.displaced(state, shifts[pieces.labels], turns[pieces.labels])


def hanging(model: Model[S], modes: RigidModes, state: S) -> S:
    """Return a sheet at rest turned rigidly to where it hangs, or any other state unchanged.

    A stiff sheet under a light load cannot get there by steps, each of which bends it a little.
    """
    if not modes.swinging or follower_names(model) or largest(model.comm, np.abs(state.nodes)) > 0:
        return state
    cells, pieces = model.cells, modes.pieces
    _, axes, pivots = neutral_motions(model, modes, state, times=[])
    arms = cells.rest + state.nodes - pivots[pieces.labels, None]
    forces = model.dead_loads(state)[0]
    overlaps = pieces.sum(cells.owned, arms.swapaxes(1, 2) @ forces)
    # Of the turns that do the same work, this picks the least.
    overlaps += (1e-9 * np.linalg.norm(overlaps, axis=(1, 2)) + 1e-100)[:, None, None] * np.eye(3)
    turns = _best_turns(overlaps, axes)
    shifts = -np.einsum("pij,pj->pi", turns, pivots)
    return model.displaced(state, shifts[pieces.labels], turns[pieces.labels])


def _barycentres(model: Model[S], state: S) -> Array:
    return lagrange.evaluate(model.cells.rest + state.nodes, lagrange.BARYCENTRE)[:, 0]


def neutral_motions(
    model: Model[S], modes: RigidModes, state: S, times: Sequence[float] | None = None
) -> tuple[Array, Array, Array]:
    """Find each piece's rigid motions that no support, obstacle or load's direction fixes.

    Args:
        times: The load factors whose loads count, if not the present one.

    Returns:
        Projections on the translations and on the axes of the turns, and a point on those axes.
    """
    cells, pieces = model.cells, modes.pieces
    now = _barycentres(model, state)

    def directions(owners: Array, vectors: Array) -> Array:
        squares = pieces.sum(owners, vectors[:, :, None] * vectors[:, None])
        return squares / np.maximum(np.einsum("pii->p", squares), 1e-300)[:, None, None]

    # A translation must be across all that is `blocked`, and an axis along all that is `preserved`.
    blocked = np.zeros((pieces.count, 3, 3))
    if contact := contact_in(model.terms):
        normals = contact.sample(state)[1]
        blocked += directions(
            cells.owned.repeat(normals.shape[1] * normals.shape[2]), normals.reshape(-1, 3)
        )
    preserved = blocked.copy()
    for changes in [{}] if times is None else [{"t": t, "blend": 1.0} for t in times]:
        with model.changed(**changes):
            preserved += directions(cells.owned, model.dead_loads(state)[0].sum(axis=1))
    anchors, owners = [np.zeros((0, 3))], [cells.owned[:0]]
    for each in model.restraints:
        here = pieces.sum(each.owners, np.ones(len(each.owners)))[:, None, None] > 0
        target = each.target(model.parameters)
        if each.directions is not None:
            preserved += directions(each.owners, each.directions + target)
            continue
        # A turn must keep the one direction that is held, or the one that is free.
        rank = round(each.held.trace())
        preserved += here * (each.held if rank < 2 else np.eye(3) - each.held)
        blocked += here * each.held
        if rank > 1:
            rest = (
                lagrange.evaluate(cells.rest[each.owners], each.points[:, None])[:, 0] + each.offset
            )
            anchors.append(now[each.owners] @ (np.eye(3) - each.held) + (rest + target) @ each.held)
            owners.append(each.owners)
    places, holders = np.concatenate(anchors), np.concatenate(owners)
    counts = pieces.sum(holders, np.ones((len(holders), 1)))
    pivots = pieces.sum(holders, places) / np.maximum(counts, 1)
    pivots = np.where(counts == 0, pieces.mean(cells, now), pivots)
    spokes = places - pivots[pieces.labels[holders]]
    preserved += directions(holders, spokes * (np.abs(spokes) > 1e-12 * cells.length))
    return _across(blocked), modes.loose_pieces[:, None, None] * _axes_that_keep(preserved), pivots


def _across(directions: Array) -> Array:
    """Return the projections perpendicular to all vectors v in each sum of products v vᵀ."""
    return null_projections(directions, PARALLEL)


def _axes_that_keep(directions: Array) -> Array:
    """Return the projections on the axes parallel to all vectors v in each sum of v vᵀ."""
    return _across(np.einsum("pii->p", directions)[:, None, None] * np.eye(3) - directions)


def _best_turns(overlaps: Array, axes: Array) -> Array:
    """Return Q − I for the rotations about the given axes that maximise tr(Q·overlap).

    That trace is a quadratic form in Q's unit quaternion.
    """
    trace = np.einsum("pii->p", overlaps)
    twist = np.cross(np.eye(3), overlaps).sum(axis=1)
    form, allowed = np.zeros((2, len(overlaps), 4, 4))
    form[:, 0, 0], form[:, 0, 1:], form[:, 1:, 0] = trace, twist, twist
    form[:, 1:, 1:] = overlaps + overlaps.transpose(0, 2, 1) - trace[:, None, None] * np.eye(3)
    # Positive definite, so that no forbidden axis, with its eigenvalue 0, comes out on top.
    form += 2 * np.linalg.norm(form, axis=(1, 2))[:, None, None] * np.eye(4)
    allowed[:, 0, 0], allowed[:, 1:, 1:] = 1, axes
    quaternions = np.linalg.eigh(allowed @ form @ allowed)[1][:, :, -1]
    cross = np.cross(np.eye(3), np.einsum("pij,pj->pi", axes, quaternions[:, 1:])[:, None])
    return 2 * (quaternions[:, 0, None, None] * cross + cross @ cross)


def sliding_ways(model: Model[S], state: S) -> Array:
    """Return the projection on the directions in which a sheet slides freely on obstacles."""
    if (barrier := contact_in(model.terms)) is None or model.has_memory:
        return np.zeros((3, 3))
    normals = barrier.sample(state)[1]
    pushes = barrier.pushes(state)
    held = reduce(model.comm, np.einsum("nbp,nbpi,nbpj->ij", pushes, normals, normals))
    held /= held.trace() or 1.0
    held += sum(each.held for each in model.restraints if each.directions is None)
    return null_projections(held[None], SLIDING_SHARE)[0]
