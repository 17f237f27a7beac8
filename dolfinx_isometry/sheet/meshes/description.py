"""A sheet in words: its cells, extent, quality and groups."""

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.sheet.geometry.exchange import extent, lowest
from dolfinx_isometry.sheet.geometry.groups import KINDS
from dolfinx_isometry.sheet.geometry.patches import Patches
from dolfinx_isometry.sheet.geometry.places import place
from dolfinx_isometry.sheet.geometry.triangles import (
    SIDES,
    Triangles,
    angles_between,
    area_vectors,
    cell_counts,
    unit,
)
from dolfinx_isometry.sheet.meshes.curves import measures
from dolfinx_isometry.sheet.meshes.model import Sheet, details_of, to_triangles
from dolfinx_isometry.sheet.meshes.surface import is_curved, orientations

_THIN_DEGREES = 10


def describe(sheet: Sheet) -> str:
    """The report that `inspect` prints, the same on any number of ranks. Collective."""
    comm, triangles = sheet.mesh.comm, to_triangles(sheet)
    corners = triangles.corners
    angles = np.degrees(angles_between(*(np.roll(corners, k, axis=1) - corners for k in (1, 2))))
    areas, lengths = measures(sheet)
    on_boundary = cell_counts(sheet.mesh) == 1
    level = "" if triangles.in_space else f", at z = {sheet.elevation + 0.0:.7g}"
    lower, upper = extent(comm, corners)
    sharpest = -largest(comm, -angles)
    lines = [
        f"Cells     {sheet.mesh.topology.index_map(2).size_global:,} triangles, "
        f"{sheet.mesh.topology.index_map(0).size_global:,} nodes",
        f"Extent    {place(lower)} to {place(upper)}{level}",
        *(_surface(sheet, triangles) if triangles.in_space else ()),
        f"Area      {total(comm, areas):.7g}",
        f"Quality   angles from {sharpest:.1f} to {largest(comm, angles):.1f} degrees, "
        f"edges from {-largest(comm, -lengths):.4g} to {largest(comm, lengths):.4g} long",
        f"Boundary  {_count(total(comm, on_boundary), 'edge')}, length "
        f"{total(comm, lengths[on_boundary]):.7g}",
        *_groups(sheet, triangles, areas, lengths),
    ]
    notes = list(sheet.notes)
    if sharpest < _THIN_DEGREES:
        (tip,) = lowest(comm, corners[angles <= sharpest * (1 + 1e-9)])
        notes.append(
            f"The sharpest angle, {sharpest:.2g} degrees, is at {place(tip)}. "
            "Thin cells cost accuracy."
        )
    lines += [f"Note: {note}" for note in notes]
    return "\n".join(lines + [f"Warning: {each}" for each in details_of(sheet).warnings])


def _surface(sheet: Sheet, triangles: Triangles) -> list[str]:
    """The shape of a sheet in space, its folds and its positive side."""
    comm, surface = sheet.mesh.comm, details_of(sheet).surface
    shape = "flat" if surface.normal else "curved" if is_curved(sheet) else "flat facets"
    if exact := len(surface.quadrics):
        share = total(comm, Patches.of(triangles).faces >= 0) / total(comm, len(triangles.ids))
        shape += f", with {np.floor(100 * share):.0f}% of the cells on {_count(exact, 'quadric')}"
    folds = f"length {surface.fold_length:.4g}" if surface.fold_length else "none"
    if surface.junction_length:
        folds += f"; edges of three or more cells, length {surface.junction_length:.4g}"
    first = triangles.ids == 0
    normals = orientations(sheet)[first, None] * unit(area_vectors(triangles.corners[first]))
    (normal,), (centre,) = lowest(comm, normals), lowest(comm, triangles.corners[first].mean(1))
    rule = "the side from which most cells run anticlockwise"
    if surface.outward == surface.parts:
        rule = "the outside"
    elif surface.outward:
        rule = f"the outside of {surface.outward} of {surface.parts} parts, and elsewhere {rule}"
    side = f"{rule}, which faces {place(normal.round(3))} at {place(centre)}"
    return [f"Shape     {shape}", f"Folds     {folds}", f"Positive  {side}"]


def _groups(sheet: Sheet, triangles: Triangles, areas: Array, lengths: Array) -> list[str]:
    corners, marks, counts = triangles.corners, triangles.marks, cell_counts(sheet.mesh)
    comm, details = sheet.mesh.comm, details_of(sheet)
    rows: list[list[tuple[str, str]]] = [[] for _ in KINDS]
    for index, group in enumerate(details.groups):
        cells, sides, _ = marks[marks[:, 2] == index].T
        if group.dimension == 2:
            area = total(comm, areas[cells])
            count = total(comm, len(cells))
            text = f"{_count(count, 'cell')}, area {area:.7g}, {_within(comm, corners[cells])}"
            text = text if count else "no cells"
        else:
            ends = corners[cells[:, None], SIDES[sides]]
            text = _edges(comm, ends, lengths[cells, sides], counts[cells, sides])
        if group.dimension == 0:
            points = details.points[details.points["group"] == index]["at"]
            spans = f"{_count(len(points), 'point')}, spanning {text}"
            if text == "no edges":
                spans = f"{_count(len(points), 'point')}, {_within(comm, points)}"
            text = spans if len(points) else "no points"
        rows[group.dimension].append((str(group), text))

    lines = [] if rows[1] else ["Edge groups: none. Select edges by position, such as { x = 0 }."]
    for title, listed in (("Edge", rows[1]), ("Cell", rows[2]), ("Point", rows[0])):
        if listed:
            width = max(len(label) for label, _ in listed)
            lines += [f"{title} groups", *(f"  {label:{width}}  {text}" for label, text in listed)]
    if solids := [label for label, _ in rows[3]]:
        lines.append(f"Groups of solids, which cannot be selected: {', '.join(solids)}")
    return lines


def _edges(comm: MPI.Comm, ends: Array, lengths: Array, counts: Array) -> str:
    # An interior edge is marked in each of its cells.
    shares = 1 / counts
    edges, inside = round(total(comm, shares)), round(total(comm, shares[shares < 1]))
    length = total(comm, shares * lengths)
    text = f"{_count(edges, 'edge')}, length {length:.7g}, {_within(comm, ends)}"
    if inside:
        text += "; an interior line" if inside == edges else f"; {inside:,.0f} of them interior"
    return text if edges else "no edges"


def _within(comm: MPI.Comm, points: Array) -> str:
    lower, upper = extent(comm, points)
    return (
        f"at {place(lower)}" if all(lower == upper) else f"within {place(lower)} to {place(upper)}"
    )


def _count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}" + "s" * (number != 1)
