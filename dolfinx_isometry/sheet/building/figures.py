"""Discs and polygons, with holes, cuts and named lines."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, together
from dolfinx_isometry.sheet.building.drawing import Drawing, Label
from dolfinx_isometry.sheet.geometry.shapes import checked, circle
from dolfinx_isometry.sheet.geometry.triangles import as_complex
from dolfinx_isometry.sheet.meshes.arrays import scatter
from dolfinx_isometry.sheet.meshes.model import Sheet

Holes: TypeAlias = Sequence[Mapping[str, Any]]
Curves: TypeAlias = Mapping[str, Any]


def disc(
    centre: ArrayLike = (0.0, 0.0),
    radius: float = 1.0,
    *,
    holes: Holes = (),
    lines: Curves | None = None,
    cuts: Curves | None = None,
    size: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Sheet:
    """Mesh a disc, whose edge is named "rim". The keywords are those of `polygon`."""
    drawing = disc_outline({"centre": centre, "radius": radius})
    return mesh_figure(drawing, holes, lines, cuts, size, comm)


def polygon(
    corners: ArrayLike,
    *,
    holes: Holes = (),
    lines: Curves | None = None,
    cuts: Curves | None = None,
    size: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Sheet:
    """Mesh a polygon, whose sides are the groups 1, 2, 3 and so on.

    Args:
        corners: Points [x, y], in either order round it.
        holes: Each is `{"centre": [x, y], "radius": r}` or `{"polygon": corners}`, and their
            edges are named "hole-1", "hole-2" and so on. They may overlap, and cross the outline.
        lines: Curves for the mesh to follow, by the name of their group. A curve is a list of
            points; a circle or a polygon as for a hole, the circle perhaps with
            `"degrees": [from, to]`; a function from t in [0, 1] to (x, y); or a list of these.
            A group that closes is also a group of cells.
        cuts: The same, for curves along which the sheet is slit.
        size: Of the cells. By default they are coarse.
        comm: The ranks that share the sheet.

    Raises:
        InputError: If the arguments describe no sheet.
    """
    return mesh_figure(polygon_outline(corners), holes, lines, cuts, size, comm)


def disc_outline(table: Mapping[str, Any]) -> Drawing:
    """The outline of the disc with this centre and radius."""
    drawing = Drawing()
    drawing.add(_circle(*circle(table, "the disc")), Label("outline", ("rim",)))
    return drawing


def polygon_outline(corners: ArrayLike, names: Sequence[str] = ()) -> Drawing:
    """The outline of a polygon, with its sides named or else numbered."""
    drawing = Drawing()
    for side, ends in enumerate(pairwise(_ring(corners, "the polygon"))):
        drawing.add_polyline(ends, Label("outline", (names[side] if names else side + 1,)))
    return drawing


def mesh_figure(
    drawing: Drawing,
    holes: Holes,
    lines: Curves | None,
    cuts: Curves | None,
    size: float | None,
    comm: MPI.Comm,
    scale: float = 1.0,
    most_cells: float = np.inf,
) -> Sheet:
    """Add holes and curves to an outline, and mesh it on rank 0. Collective."""
    cleaned = None
    with together(comm):
        if comm.rank == 0:
            # Imported here, so that a plate with a mesh file needs none of this.
            from dolfinx_isometry.sheet.building.meshing import mesh_drawing

            add_details(drawing, holes, lines, cuts)
            cleaned = mesh_drawing(
                drawing, checked_size(size), scale=scale, exact=True, most_cells=most_cells
            )
    return scatter(comm, cleaned)


def checked_size(size: object) -> float | None:
    """The size of the cells, if one is given."""
    if size is not None and not checked(size, (), "size", "a number") > 0:
        raise InputError(f"size must be positive, not {size}")
    return None if size is None else float(np.asarray(size))


def add_details(drawing: Drawing, holes: Holes, lines: Curves | None, cuts: Curves | None) -> None:
    """Draw the holes, lines and cuts of `polygon`."""
    if not isinstance(holes, list | tuple) or not all(isinstance(h, Mapping) for h in holes):
        raise InputError(
            "holes must be a list of tables, each with a centre and a radius or with a polygon, "
            f"not {holes!r}"
        )
    for number, hole in enumerate(holes, start=1):
        _add(drawing, hole, Label("hole", (f"hole-{number}",)), f"hole-{number}")
    for kind, curves in (("line", lines), ("cut", cuts)):
        if curves is not None and not (
            isinstance(curves, Mapping) and all(isinstance(name, str) for name in curves)
        ):
            raise InputError(f"{kind}s must map names to curves, not {curves!r}")
        for name, curve in (curves or {}).items():
            _add(drawing, curve, Label(kind, (name,)), f'the {kind} "{name}"')


def _add(drawing: Drawing, curve: Any, label: Label, what: str) -> None:
    if callable(curve):
        wanted = f"each value of {what}"
        # In sevenths, since one fit's samples could all fall on the nodes of a wave.
        for part in range(7):
            drawing.add_curve(
                lambda t, part=part: complex(  # type: ignore[misc]
                    *checked(curve((part + t) / 7), (2,), wanted, "a point (x, y)")
                ),
                label,
            )
    elif isinstance(curve, Mapping) and set(curve) == {"polygon"}:
        drawing.add_polyline(_ring(curve["polygon"], what), label)
    elif isinstance(curve, Mapping):
        table = dict(curve)
        degrees = table.pop("degrees", (0, 360)) if label.kind != "hole" else (0, 360)
        start, stop = checked(degrees, (2,), f"degrees of {what}", "[from, to]")
        if not 0 < abs(stop - start) <= 360:
            raise InputError(f"degrees of {what} must differ by up to 360, not {degrees!r}")
        drawing.add(_circle(*circle(table, what), start, stop), label)
    elif isinstance(curve, list | tuple) and any(map(_is_curve, curve)):
        for part in curve:
            _add(drawing, part, label, what)
    else:
        drawing.add_polyline(_points(curve, what, 2), label)


def _is_curve(item: Any) -> bool:
    rows = list | tuple | np.ndarray
    nested = isinstance(item, rows) and len(item) > 0 and isinstance(item[0], rows)
    return nested or callable(item) or isinstance(item, Mapping)


def _circle(centre: complex, radius: float, start: float = 0, stop: float = 360) -> list:
    count = int(np.ceil(abs(stop - start) / 90))
    # Rounding puts the quarter points exactly on the axes.
    turns = np.exp(1j * np.radians(np.linspace(start, stop, count + 1))).round(15)
    angle = np.radians(stop - start) / count / 2
    return [(*ends, angle) for ends in pairwise(centre + radius * turns)]


def _points(points: Any, what: str, least: int) -> Array:
    count = len(points) if isinstance(points, list | tuple) or np.ndim(points) else 0
    wanted = f"a list of {least} or more points [x, y]"
    return as_complex(checked(points, (max(count, least), 2), what, wanted))


def _ring(corners: Any, what: str) -> Array:
    """The corners of a simple polygon, with the first again at the end."""
    import shapely

    points = _points(corners, what, 3)
    points = points if points[0] == points[-1] else np.append(points, points[0])
    if not np.diff(points).all() or len(points) < 4:
        raise InputError(f"{what} has the same corner twice in a row, or fewer than three")
    shape = shapely.Polygon(np.column_stack([points.real, points.imag]))
    if not shape.is_valid:
        spot = shapely.is_valid_reason(shape).partition("[")[2].rstrip("]").replace(" ", ", ")
        raise InputError(f"{what} crosses or touches itself at ({spot})")
    return points
