"""Structured meshes of a rectangle, of which each rank makes its own share."""

from collections.abc import Sequence
from functools import partial

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.memory import GIGABYTE, room
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.building.drawing import Drawing
from dolfinx_isometry.sheet.building.figures import (
    Curves,
    Holes,
    checked_size,
    mesh_figure,
    polygon_outline,
)
from dolfinx_isometry.sheet.cleaning.checks import check_size
from dolfinx_isometry.sheet.geometry.details import Details
from dolfinx_isometry.sheet.geometry.groups import Group
from dolfinx_isometry.sheet.geometry.places import place
from dolfinx_isometry.sheet.geometry.triangles import SIDES, Triangles
from dolfinx_isometry.sheet.meshes.identity import cell_ids
from dolfinx_isometry.sheet.meshes.model import Sheet, from_triangles

# A box's corners are 0 and 1 along its bottom and 2 and 3 along its top. Its centre is 4.
_PATTERNS = {
    "crossed": [[0, 1, 4], [2, 0, 4], [1, 3, 4], [3, 2, 4]],
    "left": [[0, 1, 2], [1, 3, 2]],
    "right": [[0, 1, 3], [0, 3, 2]],
}
_HALF_STEPS = np.array([[0, 0], [2, 0], [0, 2], [2, 2], [1, 1]])
_GROUPS = (Group("left"), Group("right"), Group("bottom"), Group("top"))
# Below this, a solve costs little more than setting it up.
_FEWEST_TO_COARSEN = 2000
# DOLFINx counts a rank's cells and their sides in 32 bits.
MOST_CELLS_PER_RANK = 2**31 // 6
_MOST_TO_COUNT = 10**12
# Making a mesh takes at least so much. For a small one, the free memory is not looked up.
_BYTES_PER_CELL, _FEWEST_TO_WEIGH = 500, 100_000


def rectangle(
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    cells: Sequence[int] | None = None,
    diagonal: str = "crossed",
    holes: Holes = (),
    lines: Curves | None = None,
    cuts: Curves | None = None,
    size: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Sheet:
    """Mesh a rectangle, whose edges are named "left", "right", "bottom" and "top".

    Args:
        lower: The corner with the least x and y.
        upper: The opposite corner.
        cells: How many boxes there are along x and along y. By default they follow `size`.
        diagonal: "crossed" cuts each box into four triangles. "right" cuts it into two from its
            lower left corner, and "left" from its lower right corner.
        holes, lines, cuts: As for `polygon`. With any of them, the mesh is unstructured.
        size: Of the cells, in place of `cells`. By default they are coarse.
        comm: The ranks that share the sheet.

    Raises:
        InputError: If the arguments do not describe a rectangle.
    """
    plain = isinstance(holes, list | tuple) and not (holes or lines or cuts)
    if cells is not None and not (plain and size is None):
        raise InputError("cells cannot go with size, holes, lines or cuts: leave it out")
    if not plain:
        return mesh_figure(rectangle_outline(lower, upper), holes, lines, cuts, size, comm)
    cells = boxes_for(lower, upper, size) if cells is None else cells
    lower, upper, counts = _checked(lower, upper, cells, diagonal)
    nx, ny = counts.tolist()
    pattern = np.array(_PATTERNS[diagonal])
    check_room(comm, nx * ny * len(pattern))

    start, stop = (nx * ny * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    boxes = np.arange(start, stop)
    origins = 2 * np.column_stack([boxes % nx, boxes // nx])
    steps = origins[:, None] + _HALF_STEPS
    numbers = steps[..., 1] // 2 * (nx + 1) + steps[..., 0] // 2
    numbers[:, 4] = (nx + 1) * (ny + 1) + boxes
    steps = steps[:, pattern].reshape(-1, 3, 2)
    corners = np.where(steps == 2 * counts, upper, lower + steps / (2 * counts) * (upper - lower))

    marks = []
    for group, (axis, level) in enumerate([(0, 0), (0, 2 * nx), (1, 0), (1, 2 * ny)]):
        sides = np.argwhere((steps[..., axis] == level)[:, SIDES].all(axis=2))
        marks.append(np.column_stack([sides, np.full(len(sides), group)]))
    ids = np.arange(start * len(pattern), stop * len(pattern))
    nodes = numbers[:, pattern].reshape(-1, 3)
    triangles = Triangles(nodes, corners, ids, np.concatenate(marks))
    sheet = from_triangles(comm, triangles, Details(_GROUPS))
    if nx * ny * len(pattern) >= _FEWEST_TO_COARSEN:
        sheet._coarsen = partial(_halved, comm, lower, upper, counts, diagonal, cell_ids(sheet))
    return sheet


def boxes_for(lower: ArrayLike, upper: ArrayLike, size: float | None) -> list[int]:
    """How many boxes of at most this size there are along x and along y."""
    low, high = _corners(lower, upper)
    sides = high - low
    size = checked_size(size) or max(min(np.sqrt(sides.prod()) / 4, *sides), sides.max() / 1000)
    with np.errstate(over="ignore"):
        counts = np.maximum(np.ceil(sides / size - 1e-9), 1)
        check_countable(counts.prod())
    return [int(count) for count in counts]


def check_countable(cells: float) -> None:
    """Refuse a size that gives so many cells that their number would tell nothing."""
    if cells > _MOST_TO_COUNT:
        raise InputError(
            f"the size gives over {_MOST_TO_COUNT:,} cells, a mesh that is too large for any "
            "machine's memory. Check its unit, and give a larger size"
        )


def rectangle_outline(lower: ArrayLike, upper: ArrayLike) -> Drawing:
    """The four named sides, for the mesher."""
    (x0, y0), (x1, y1) = _corners(lower, upper)
    corners = [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]
    return polygon_outline(corners, ["bottom", "right", "top", "left"])


def _halved(
    comm: MPI.Comm, lower: Array, upper: Array, counts: Array, diagonal: str, ids: Array
) -> tuple[Sheet, Array]:
    """The rectangle with half the boxes each way, and its cells that hold those with these ids."""
    halves = (counts + 1) // 2
    pattern = _HALF_STEPS[_PATTERNS[diagonal]] / 2
    boxes, parts = np.divmod(ids, len(pattern))
    centres = np.column_stack(np.divmod(boxes, counts[0])[::-1]) + pattern.mean(axis=1)[parts]
    whole, within = np.divmod(centres * halves / counts, 1)
    # A point is in the triangle in which its least barycentric coordinate is greatest.
    inverses = np.linalg.inv(np.insert(pattern, 2, 1, axis=2))
    parts = (np.insert(within, 2, 1, axis=1) @ inverses).min(axis=2).argmax(axis=0)
    parents = (whole.astype(np.int64) @ [1, halves[0]]) * len(pattern) + parts
    return rectangle(lower, upper, cells=halves.tolist(), diagonal=diagonal, comm=comm), parents


def check_count(comm: MPI.Comm, cells: int) -> None:
    """Refuse a number of cells that these ranks could not even number."""
    if cells > MOST_CELLS_PER_RANK * comm.size:
        raise InputError(
            f"a mesh of {cells:,} cells is too large: a rank holds at most {MOST_CELLS_PER_RANK:,}"
        )


def check_room(comm: MPI.Comm, cells: int) -> None:
    """Refuse a number of cells whose mesh alone would not fit in the memory. Collective."""
    check_count(comm, cells)
    if cells > _FEWEST_TO_WEIGH and cells * _BYTES_PER_CELL > (free := room(comm)) * GIGABYTE:
        raise InputError(
            f"a mesh of {cells:,} cells does not fit in the {free:.3g} GB of memory that is free: "
            "use fewer cells, or a larger size"
        )


def _corners(lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array]:
    low, high = _pair(lower), _pair(upper)
    if low is None or high is None:
        raise InputError(
            f"a rectangle's corners must be two finite numbers each, not {lower!r} and {upper!r}"
        )
    if not np.all(low < high):
        raise InputError(
            f"a rectangle's second corner, {place(high)}, must have a greater x and y than its "
            f"first, {place(low)}"
        )
    with np.errstate(over="ignore"):
        check_size(float(np.max(high - low)))
    return low, high


def _checked(
    lower: ArrayLike, upper: ArrayLike, cells: Sequence[int], diagonal: str
) -> tuple[Array, Array, Array]:
    (low, high), counts = _corners(lower, upper), _pair(cells)
    if counts is None or np.any((counts < 1) | (counts > 2**53) | (counts != np.round(counts))):
        raise InputError(f"a rectangle's cells must be two positive whole numbers, not {cells!r}")
    if not isinstance(diagonal, str) or diagonal not in _PATTERNS:
        raise InputError(f'diagonal must be "crossed", "left" or "right", not {diagonal!r}')
    box = (high - low) / counts
    if box.min() <= 1e-8 * box.max() or np.any(box <= 1e-12 * np.maximum(abs(low), abs(high))):
        raise InputError(
            f"the rectangle's cells would be degenerate: {box[0]:.3g} by {box[1]:.3g}, "
            f"at {place(high)}"
        )
    return low, high, counts.astype(np.int64)


def _pair(value: ArrayLike) -> Array | None:
    try:
        numbers = np.asarray(value)
    except ValueError:
        return None
    if numbers.dtype.kind not in "iuf" or numbers.shape != (2,) or not np.isfinite(numbers).all():
        return None
    return numbers.astype(np.float64)
