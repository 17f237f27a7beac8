"""Refusing meshes that are not a flat sheet of proper triangles, with the cause and the place."""

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, reduce, together
from dolfinx_isometry.sheet.exchange import extent, send
from dolfinx_isometry.sheet.outline import Outline
from dolfinx_isometry.sheet.places import TOLERANCE, place
from dolfinx_isometry.sheet.triangles import SIDES, edge_keys, signed_areas

_ROUNDING = 1e-10
_THINNEST = 1e-8
_SIZES = (1e-30, 1e30)


def check_flat(comm: MPI.Comm, points: Array) -> tuple[float, list[str]]:
    """Return the constant z of the points (n, 3), with a note if it is only nearly constant."""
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
    raise InputError(_not_level(comm, points, (lower + upper) / 2, size))


def check_size(size: float) -> None:
    """Refuse a size whose powers in the energy would overflow or vanish."""
    if not _SIZES[0] <= size <= _SIZES[1]:
        raise InputError(
            f"the sheet is {size:.3g} across, outside the range {_SIZES[0]:g} to {_SIZES[1]:g} "
            "that can be computed with. Check its coordinates and scale"
        )


def _not_level(comm: MPI.Comm, points: Array, middle: Array, size: float) -> str:
    """Say whether the points lie in some other plane, or in none."""
    shifted = points - middle
    sums = reduce(comm, [*shifted.sum(axis=0), len(points)])
    shifted -= sums[:3] / sums[3]
    normal = np.linalg.eigh(reduce(comm, shifted.T @ shifted))[1][:, 0]
    distances = np.abs(shifted @ normal)
    furthest = (distances.max(), tuple(points[distances.argmax()])) if len(points) else (0.0, ())
    distance, point = max(comm.allgather(furthest))
    if distance > 10 * TOLERANCE * size:
        return (
            f"the mesh is a curved shell, not a flat sheet: the node at {place(np.array(point))} "
            f"is {distance:.3g} from the plane that fits best. Mesh the flat, undeformed sheet "
            "in a plane of constant z, and not the skin of a solid"
        )
    axis = int(np.abs(normal).argmax())
    normal = np.round(normal * np.sign(normal[axis]), 7)
    plane = f"a tilted plane with normal {place(normal)}"
    if np.count_nonzero(normal) == 1 and axis != 2:
        plane = f"the plane {'xy'[axis]} = {middle[axis]:.7g}"
    return f"the sheet lies in {plane}. Rotate it into a plane of constant z"


def check_cells(comm: MPI.Comm, nodes: Array, corners: Array) -> Outline:
    """Refuse triangles that are flat or overlap at an edge, and give every rank their outline."""
    areas = signed_areas(corners)
    with together(comm):
        _check_areas(corners, areas)

    # Directed so that the cell is on the left, an interior edge appears once each way.
    clockwise = (areas < 0)[:, None]
    pairs = np.where(clockwise, nodes[:, ::-1], nodes)[:, SIDES].reshape(-1, 2)
    ends = np.where(clockwise[..., None], corners[:, ::-1], corners)[:, SIDES].reshape(-1, 2, 2)
    pairs, ends = send(comm, pairs.min(axis=1) % comm.size, pairs, ends)
    _, first, edges, counts = np.unique(
        edge_keys(pairs), return_index=True, return_inverse=True, return_counts=True
    )
    with together(comm):
        forward = np.bincount(edges, weights=pairs[:, 0] < pairs[:, 1], minlength=len(counts))
        _check_sharing(ends[first], counts, forward)

    boundary = first[counts == 1]
    parts = comm.allgather((pairs[boundary], ends[boundary]))
    return Outline(*map(np.concatenate, zip(*parts, strict=True)))


def _check_areas(corners: Array, areas: Array) -> None:
    longest = np.sum((corners - np.roll(corners, 1, axis=1)) ** 2, axis=2).max(axis=1)
    degenerate = 2 * np.abs(areas) <= _THINNEST * longest
    if degenerate.any():
        a, b, c = map(place, corners[degenerate][0])
        raise InputError(
            f"the triangle with corners {a}, {b} and {c} is degenerate: it has no area. "
            "Remove it or mesh again"
        )


def _check_sharing(ends: Array, counts: Array, forward: Array) -> None:
    if (counts > 2).any():
        start, end = map(place, ends[counts.argmax()])
        raise InputError(
            f"the edge from {start} to {end} belongs to {counts.max()} cells, so cells overlap "
            "there. In a sheet, an edge belongs to one cell or two"
        )
    folded = (counts == 2) & (forward != 1)
    if folded.any():
        start, end = map(place, ends[folded][0])
        raise InputError(
            f"cells overlap at the edge from {start} to {end}: both of its cells lie on the same "
            "side of it. Mesh again, without inverted cells"
        )
