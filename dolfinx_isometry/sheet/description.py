"""A sheet in words: its cells, extent, quality and groups."""

import numpy as np

from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.sheet.exchange import extent
from dolfinx_isometry.sheet.groups import KINDS
from dolfinx_isometry.sheet.model import Sheet, groups_of, to_triangles
from dolfinx_isometry.sheet.places import place
from dolfinx_isometry.sheet.triangles import (
    SIDES,
    as_complex,
    cell_facets,
    has_one_cell,
    signed_areas,
)

_THIN_DEGREES = 10


def describe(sheet: Sheet) -> str:
    """The report that `inspect` prints, the same on any number of ranks. Collective."""
    comm, triangles = sheet.mesh.comm, to_triangles(sheet)
    corners = triangles.corners
    points = as_complex(corners)
    ratios = (np.roll(points, 1, axis=1) - points) / (np.roll(points, 2, axis=1) - points)
    angles = np.abs(np.angle(ratios, deg=True))
    lengths = np.abs(np.diff(points[:, SIDES], axis=2)[..., 0])
    on_boundary = has_one_cell(sheet.mesh)[cell_facets(sheet.mesh)]
    lower, upper = extent(comm, corners)
    sharpest = -largest(comm, -angles)
    lines = [
        f"Cells     {sheet.mesh.topology.index_map(2).size_global:,} triangles, "
        f"{sheet.mesh.topology.index_map(0).size_global:,} nodes",
        f"Extent    {place(lower)} to {place(upper)}, at z = {sheet.elevation + 0.0:.7g}",
        f"Area      {total(comm, np.abs(signed_areas(corners))):.7g}",
        f"Quality   angles from {sharpest:.1f} to {largest(comm, angles):.1f} degrees, "
        f"edges from {-largest(comm, -lengths):.4g} to {largest(comm, lengths):.4g} long",
        f"Boundary  {_count(total(comm, on_boundary))}, length "
        f"{total(comm, lengths[on_boundary]):.7g}",
        *_groups(sheet, corners, triangles.marks, on_boundary),
    ]
    notes = list(sheet.notes)
    if sharpest < _THIN_DEGREES:
        tips = np.sort(points[angles <= sharpest * (1 + 1e-9)])[:1]
        tip = min(comm.allreduce([(tip.real, tip.imag) for tip in tips]))
        notes.append(
            f"The sharpest angle, {sharpest:.2g} degrees, is at {place(tip)}. "
            "Thin cells cost accuracy."
        )
    return "\n".join(lines + [f"Note: {note}" for note in notes])


def _groups(sheet: Sheet, corners: Array, marks: Array, on_boundary: Array) -> list[str]:
    comm, groups = sheet.mesh.comm, groups_of(sheet)
    rows = []
    for index, group in enumerate(groups):
        if group.dimension != 1:
            continue
        cells, sides, _ = marks[marks[:, 2] == index].T
        ends = corners[cells[:, None], SIDES[sides]]
        # An interior edge is marked from both sides.
        shares = np.where(on_boundary[cells, sides], 1, 0.5)
        edges, inside = total(comm, shares), total(comm, shares[shares < 1])
        length = total(comm, shares * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))
        lower, upper = extent(comm, ends)
        text = f"{_count(edges)}, length {length:.7g}, within {place(lower)} to {place(upper)}"
        if inside:
            text += "; an interior line" if inside == edges else f"; {inside:,.0f} of them interior"
        rows.append((str(group), text if edges else "no edges"))
    width = max((len(label) for label, _ in rows), default=0)
    lines = ["Edge groups", *(f"  {label:{width}}  {text}" for label, text in rows)]
    if not rows:
        lines = ["Edge groups: none. Select edges by position, such as { x = 0 }."]
    for dimension, kind in enumerate(KINDS):
        others = [str(group) for group in groups if group.dimension == dimension != 1]
        if others:
            lines.append(f"Groups of {kind}, which cannot be selected: {', '.join(others)}")
    return lines


def _count(edges: float) -> str:
    return f"{edges:,.0f} edge" + "s" * (edges != 1)
