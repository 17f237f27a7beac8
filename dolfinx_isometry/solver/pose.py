"""The pose of a piece that can move rigidly at no cost, which the energy leaves open."""

import numpy as np

from dolfinx_isometry.fem.taylor import FLAT_GRADIENT, GRADIENT
from dolfinx_isometry.kinematics.integral import Kind
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.solver.problem import Problem
from dolfinx_isometry.solver.rigid_modes import RigidModes, null_projections

# Vectors count as parallel if their squared sine is below this.
PARALLEL = 1e-14


def nearest_pose(problem: Problem, modes: RigidModes, state: State, earlier: State) -> State:
    """The state after the free rigid motion that brings it nearest to an earlier one.

    That is the pose that a sheet would take with no momentum and no friction.
    """
    cells, pieces = problem.cells, modes.pieces
    now, before = (cells.in_space(cells.centres) + s.coefficients[:, 0] for s in (state, earlier))
    slides, axes, pivots = neutral_motions(problem, modes, state)
    shifts = np.einsum("pij,pj->pi", slides, pieces.mean(cells, before - now))
    arms, old_arms = now - pivots[pieces.labels], before - (pivots + shifts)[pieces.labels]
    overlaps = pieces.mean(cells, arms[:, :, None] * old_arms[:, None])
    turns = _best_turns(overlaps, axes)[pieces.labels]

    # Only the change is added, so a piece that stays put keeps every bit.
    vectors = state.coefficients.copy()
    vectors[:, 0] = arms
    vectors[:, GRADIENT] += FLAT_GRADIENT
    coefficients = state.coefficients + vectors @ turns.transpose(0, 2, 1)
    coefficients[:, 0] += shifts[pieces.labels]
    return State(coefficients, state.frames + turns @ state.frames, state.turned, state.extras)


def neutral_motions(
    problem: Problem, modes: RigidModes, state: State
) -> tuple[Array, Array, Array]:
    """For each piece, the rigid motions that no support, obstacle or dead load's direction stops.

    Returns:
        Projections on the translations and on the axes of the turns, and a point on those axes.
    """
    cells, pieces = problem.cells, modes.pieces
    now = cells.in_space(cells.centres) + state.coefficients[:, 0]

    def directions(owners: Array, vectors: Array) -> Array:
        squares = pieces.sum(owners, vectors[:, :, None] * vectors[:, None])
        return squares / np.maximum(np.einsum("pii->p", squares), 1e-300)[:, None, None]

    # A translation must be across all that is `blocked`, and an axis along all that is `felt`.
    blocked = np.zeros((pieces.count, 3, 3))
    if problem.barrier:
        normals = problem.barrier.sample(state)[1]
        blocked += directions(
            cells.owned.repeat(normals.shape[1] * normals.shape[2]), normals.reshape(-1, 3)
        )
    felt = blocked + directions(
        cells.owned, problem.forces(problem.of_kind(Kind.LINEAR), state)[:, 0]
    )

    anchors, owners = [np.zeros((0, 3))], [cells.owned[:0]]
    for each in problem.restraints:
        here = pieces.sum(each.owners, np.ones(len(each.owners)))[:, None, None] > 0
        rank, target = round(each.held.trace()), each.target(problem.parameters.t)
        # A turn must keep the one direction that is held, or the one that is free.
        felt += here * (each.held if rank < 2 else np.eye(3) - each.held)
        if each.normals is not None:
            felt += directions(each.owners, np.insert(each.normals, 2, 0.0, axis=1) + target)
            continue
        blocked += here * each.held
        if rank > 1:
            free = now[each.owners] @ (np.eye(3) - each.held)
            anchors.append(free + (np.insert(each.points, 2, 0.0, axis=1) + target) @ each.held)
            owners.append(each.owners)
    places, holders = np.concatenate(anchors), np.concatenate(owners)
    counts = pieces.sum(holders, np.ones((len(holders), 1)))
    pivots = pieces.sum(holders, places) / np.maximum(counts, 1)
    pivots = np.where(counts == 0, pieces.mean(cells, now), pivots)
    spokes = places - pivots[pieces.labels[holders]]
    felt += directions(holders, spokes * (np.abs(spokes) > 1e-12 * cells.length))
    return _across(blocked), modes.loose_pieces[:, None, None] * _axes_that_keep(felt), pivots


def _across(directions: Array) -> Array:
    """Projections on what is perpendicular to all the vectors in each sum of outer products."""
    return null_projections(directions, PARALLEL)


def _axes_that_keep(directions: Array) -> Array:
    """Projections on the axes that are parallel to all those vectors."""
    return _across(np.einsum("pii->p", directions)[:, None, None] * np.eye(3) - directions)


def _best_turns(overlaps: Array, axes: Array) -> Array:
    """Q − I for the rotations about the given axes that maximise tr(Q·overlap).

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
