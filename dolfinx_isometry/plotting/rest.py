"""A picture of the sheet at rest, with its cells and its groups of edges."""

from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, on_root
from dolfinx_isometry.plotting.output import PICTURES, deliver, suffix
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.sheet.building.drawing import FOLD_GROUP
from dolfinx_isometry.sheet.geometry.arcs import Arcs
from dolfinx_isometry.sheet.geometry.triangles import (
    SIDES,
    area_vectors,
    as_complex,
    as_pairs,
    cells_and_sides,
    own_origins,
    unit,
)
from dolfinx_isometry.sheet.meshes.model import details_of, to_triangles
from dolfinx_isometry.sheet.meshes.surface import is_curved, orientations, plane_normal, rest_points

_PENS = {
    "outline": "black",
    "mountain": "#e00000",
    "valley": "#0030e0",
    "hinge": "#e000e0",
    "cut": "#00a000",
    "facet": "#c8b400",
    "line": "0.4",
}
_HIGHLIGHTS = ("#ff9f40", "#40c8d8", "#a882dc", "#8cc850", "#f090b8", "#b89070")
_FACES = {"positive side": "#f4f1e8", "negative side": "#a9c0dc"}
_MOST_LISTED = 16
# Towards the eye, and off the planes and diagonals that a sheet is likely to have.
_VIEW = unit(np.array([0.6, -1, 0.7]))


def draw_sheet(sheet: Sheet, path: Path) -> None:
    """Write the picture. Kinds of line have their colours, and other groups a halo. Collective."""
    suffix(path, PICTURES)
    comm, triangles = sheet.mesh.comm, to_triangles(sheet)
    if triangles.in_space:
        along = np.linspace([1, 0], [0, 1], 7 if is_curved(sheet) else 2) @ np.eye(3)[SIDES]
        sides = rest_points(sheet, along.reshape(-1, 3)).reshape(-1, *along.shape)
        sides = np.where(orientations(sheet)[:, None, None, None] > 0, sides, sides[..., ::-1, :])
    else:
        start, end = as_complex(own_origins(triangles.corners)[:, 2:].reshape(-1, 3, 2, 2)).T
        angles = np.zeros(start.T.shape)
        angles[cells_and_sides(triangles.arcs)] = triangles.arcs[:, 2]
        arcs = Arcs(start.T[..., None], end.T[..., None], angles[..., None])
        sides = as_pairs(
            arcs.at(np.linspace(0, 1, 7 if comm.allreduce(len(triangles.arcs)) else 2))
        )
    marks = triangles.marks[triangles.marks[:, 1] < 3]
    parts = comm.gather((sides, sides[cells_and_sides(marks)], marks[:, 2]))
    on_root(comm, lambda: _draw(sheet, path, *map(np.concatenate, zip(*parts or (), strict=True))))


def _draw(sheet: Sheet, path: Path, sides: Array, marked: Array, groups: Array) -> None:
    # The name of a picture is easily that of the drawing itself.
    if path.suffix.lower() == ".svg" and path.is_file() and b"Matplotlib" not in path.read_bytes():
        raise InputError(
            f"{path} is a drawing, which the picture would replace: choose another name"
        )
    figure = Figure(figsize=(8, 5), dpi=150, layout="compressed")
    axes = figure.subplots()
    # The sides of a clockwise cell follow each other backwards.
    follows = np.abs(sides[:, 0, -1] - sides[:, 1:, 0].swapaxes(0, 1)).sum(axis=2).argmin(axis=0)
    sides = np.where(follows[:, None, None, None] == 0, sides, sides[:, ::-1])
    colours = np.array([to_rgb(colour) for colour in _FACES.values()])
    handles: list[Artist] = []
    if sides.shape[3] == 3:
        view = _look(axes, plane_normal(sheet))
        sides, marked = sides @ view.T, marked @ view.T
        # Nearer cells are painted over further ones, and are darker as they turn away.
        sides = sides[np.argsort(sides[..., 2].mean(axis=(1, 2)))]
        facing = unit(area_vectors(sides[:, :, 0]))[:, 2]
        colours = colours[1 * (facing < 0)] * (0.75 + 0.25 * np.abs(facing[:, None]))
        handles = [Patch(fc=colour, ec="0.6", label=name) for name, colour in _FACES.items()]
    cells, marked = sides[..., :2].reshape(len(sides), -1, 2), marked[..., :2]
    axes.add_collection(
        PolyCollection(
            list(cells),
            fc=colours[: len(cells) if handles else 1],
            ec="0.6" if handles else "0.75",
            lw=0.3,
        )
    )
    named, highlights = details_of(sheet).groups, cycle(_HIGHLIGHTS)
    angled = {x[1] for g in named if (x := FOLD_GROUP.fullmatch(g.name or "")) and x[2]}
    for index, group in enumerate(named):
        lines, fold = list(marked[groups == index]), FOLD_GROUP.fullmatch(group.name or "")
        if not lines or group.name in angled:
            continue
        if pen := _PENS.get(fold[1].lower() if fold else group.name or ""):
            width = 0.6 + float(fold[2] or 180) / 180 if fold else 1.2
            drawn = LineCollection(lines, color=pen, lw=width, zorder=3)
        else:
            drawn = LineCollection(lines, color=next(highlights), lw=3.5, capstyle="round")
        drawn.set_label(str(group).replace("$", r"\$"))
        handles.append(axes.add_collection(drawn))
    axes.autoscale()
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    if handles:
        title = f"{_MOST_LISTED} of {len(handles)} groups" if handles[_MOST_LISTED:] else None
        figure.legend(
            handles=handles[:_MOST_LISTED], title=title, loc="outside right center", frameon=False
        )
    deliver(figure, path)


def _look(axes: Axes, normal: Array | None) -> Array:
    """The directions to the right, up and to the eye. Arrows take the place of the axes."""
    eye = _VIEW if normal is None else normal
    right = unit(np.cross([0, 0, 1] if abs(eye[2]) < 0.99 else [0, 1, 0], eye))
    view = np.array([right, np.cross(eye, right), eye])
    axes.set_axis_off()
    arrow, origin = {"arrowstyle": "<-", "shrinkB": 0}, (0.07, 0.12)
    for name, (x, y) in zip("xyz", view[:2].T, strict=True):
        if np.hypot(x, y) > 0.3:
            tip = 32 * x, 32 * y
            label = axes.annotate(name, origin, tip, "figure fraction", "offset points", arrow)
            label.set(ha="center", va="center", in_layout=False)
    return view
