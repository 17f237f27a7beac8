"""The pose of a piece that can move rigidly at no cost, which the energy leaves open."""

import numpy as np

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.pieces import Freedom
from dolfinx_isometry.discretisation.problem import Problem
from dolfinx_isometry.fem.taylor import FLAT_GRADIENT, GRADIENT
from dolfinx_isometry.parallel import Array

# Vectors count as parallel if their squared sine is below this.
PARALLEL = 1e-14


def nearest_pose(problem: Problem, freedom: Freedom, state: State, earlier: State) -> State:
    """The state after the free rigid motion that brings it nearest to an earlier one.

    That is the pose that a sheet would take with no momentum and no friction.
    """
    cells, pieces = problem.cells, freedom.pieces
    flat = np.insert(cells.centres, 2, 0.0, axis=1)
    now, before = flat + state.coefficients[:, 0], flat + earlier.coefficients[:, 0]
    areas = pieces.sum(cells.owned, cells.areas)

    def mean(values: Array) -> Array:
        weighted = pieces.sum(cells.owned, np.einsum("n,n...->n...", cells.areas, values))
        return np.einsum("p,p...->p...", 1 / areas, weighted)

    def directions(owners: Array, vectors: Array) -> Array:
        squares = pieces.sum(owners, vectors[:, :, None] * vectors[:, None])
        return squares / np.maximum(np.einsum("pii->p", squares), 1e-300)[:, None, None]

    normals = np.zeros((pieces.count, 3, 3))
    for contact in problem.contacts:
        normals += directions(cells.owned, contact.sample(contact.flat_centres + now - flat)[1])
    problem.assembler.load(state)
    loads = problem.assembler.gradient(problem.dead_loads, (6, 3))[:, 0]
    felt = normals + directions(cells.owned, loads)

    held, lengths = np.zeros((pieces.count, 3)), np.zeros((pieces.count, 1))
    for edges in problem.supports:
        first, second = (
            np.insert(points, 2, 0.0, axis=1) + edges.moved(points, problem.t)
            for points in (edges.ends[:, 0], edges.ends[:, 1])
        )
        felt += directions(edges.owners, second - first)
        held += pieces.sum(edges.owners, edges.lengths[:, None] * (first + second) / 2)
        lengths += pieces.sum(edges.owners, edges.lengths[:, None])

    floating = lengths == 0
    pivots = np.where(floating, mean(now), held / np.where(floating, 1, lengths))
    shifts = floating * np.einsum("pij,pj->pi", _across(normals), mean(before) - pivots)
    arms = now - pivots[pieces.labels]
    overlaps = mean(arms[:, :, None] * (before - (pivots + shifts)[pieces.labels])[:, None])
    axes = freedom.loose_pieces[:, None, None] * _axes_that_keep(felt)
    turns = _best_turns(overlaps, axes)[pieces.labels]

    # Only the change is added, so a piece that stays put keeps every bit.
    vectors = state.coefficients.copy()
    vectors[:, 0] = arms
    vectors[:, GRADIENT] += FLAT_GRADIENT
    coefficients = state.coefficients + vectors @ turns.transpose(0, 2, 1)
    coefficients[:, 0] += shifts[pieces.labels]
    return State(coefficients, state.frames + turns @ state.frames, state.turned, state.pressures)


def _across(directions: Array) -> Array:
    """Projections on what is perpendicular to all the vectors in each sum of outer products."""
    values, vectors = np.linalg.eigh(directions)
    return (vectors * (values < PARALLEL)[:, None]) @ vectors.transpose(0, 2, 1)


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
