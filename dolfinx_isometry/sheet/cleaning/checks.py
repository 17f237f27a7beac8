"""Refusing meshes that are not a sheet of proper triangles, with the cause and the place."""

from itertools import combinations

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, together
from dolfinx_isometry.sheet.geometry.exchange import extent, send
from dolfinx_isometry.sheet.geometry.outline import Outline
from dolfinx_isometry.sheet.geometry.places import TOLERANCE, place
from dolfinx_isometry.sheet.geometry.triangles import (
    SIDES,
    edge_keys,
    flat_areas,
    inwards,
    signed_areas,
)

_ROUNDING = 1e-10
_THINNEST = 1e-8
# The cosine of the angle below which two cells of an edge lie on each other: 0.08 degrees.
STACKED = 1 - 1e-6
_SIZES = (1e-30, 1e30)


def check_level(comm: MPI.Comm, points: Array) -> tuple[float | None, list[str]]:
    """The constant z of the points (n, 3) or None, with a note if it is only nearly constant."""
    with together(comm):
        broken = ~np.isfinite(points).all(axis=1)
        if broken.any():
            raise InputError(
                f"a node has a coordinate that is not finite: {place(points[broken][0])}"
            )
    lower, upper = extent(comm, points)
    size = float(np.max(upper - lower))
    check_size(size)
    spread, elevation = upper[2] - lower[2], float(lower[2] + upper[2]) / 2
    if spread <= _ROUNDING * size:
        return elevation, []
    if spread <= TOLERANCE * size:
        return elevation, [
            f"The nodes' z varies by {spread:.2g}, which was taken for rounding: "
            f"the sheet lies at z = {elevation:.7g}."
        ]
    return None, []


def check_size(size: float) -> None:
    """Refuse a size whose powers in the energy would overflow or vanish."""
    if not _SIZES[0] <= size <= _SIZES[1]:
        raise InputError(
            f"the sheet is {size:.3g} across, outside the range {_SIZES[0]:g} to {_SIZES[1]:g} "
            "that can be computed with. Check its coordinates and scale"
        )


def check_cells(comm: MPI.Comm, nodes: Array, corners: Array) -> Outline:
    """Refuse triangles that are flat or overlap at an edge, and give every rank their outline."""
    with together(comm):
        _check_areas(corners, flat_areas(corners))
    dimension, size = corners.shape[2], float(np.ptp(extent(comm, corners), axis=0).max())
    if dimension == 2:
        clockwise = (signed_areas(corners) < 0)[:, None]
        nodes = np.where(clockwise, nodes[:, ::-1], nodes)
        corners = np.where(clockwise[..., None], corners[:, ::-1], corners)
    pairs, ends = nodes[:, SIDES].reshape(-1, 2), corners[:, SIDES].reshape(-1, 2, dimension)
    across = inwards(ends, corners.reshape(-1, dimension))
    pairs, ends, across = send(comm, pairs.min(axis=1) % comm.size, pairs, ends, across)
    order = np.argsort(keys := edge_keys(pairs), kind="stable")
    _, first, counts = np.unique(keys[order], return_index=True, return_counts=True)
    with together(comm):
        _check_sharing(ends, across, order, first, counts)

    boundary = order[first[counts == 1]]
    parts = comm.allgather((pairs[boundary], ends[boundary], across[boundary]))
    pairs, ends, across = map(np.concatenate, zip(*parts, strict=True))
    return Outline(pairs, ends, across, size)


def _check_areas(corners: Array, areas: Array) -> None:
    longest = np.sum((corners - np.roll(corners, 1, axis=1)) ** 2, axis=2).max(axis=1)
    degenerate = 2 * areas <= _THINNEST * longest
    if degenerate.any():
        a, b, c = map(place, corners[degenerate][0])
        raise InputError(
            f"the triangle with corners {a}, {b} and {c} is degenerate: it has no area. "
            "Remove it or mesh again"
        )


def _check_sharing(ends: Array, across: Array, order: Array, first: Array, counts: Array) -> None:
    """Refuse overlaps. An edge's sides are `counts` entries of `order`, from `first`."""
    if ends.shape[2] == 2 and (counts > 2).any():
        start, end = map(place, ends[order[first[counts.argmax()]]])
        raise InputError(
            f"the edge from {start} to {end} belongs to {counts.max()} cells, so cells overlap "
            "there. In a flat sheet, an edge belongs to one cell or two"
        )
    for i, j in combinations(range(counts.max(initial=0)), 2):
        one, other = order[first[counts > j] + i], order[first[counts > j] + j]
        folded = np.einsum("ki,ki->k", across[one], across[other]) > STACKED
        if folded.any():
            start, end = map(place, ends[one[folded][0]])
            raise InputError(
                f"cells overlap at the edge from {start} to {end}: two of its cells lie on the "
                "same side of it. Mesh again, without inverted cells"
            )
