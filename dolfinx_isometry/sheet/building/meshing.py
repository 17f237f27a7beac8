"""From a drawing to checked triangles with their groups and arcs, on one rank."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.building.drawing import KINDS, SEVERING, Drawing
from dolfinx_isometry.sheet.building.faces import drawn_loops, enclosed, facets_beside, trim
from dolfinx_isometry.sheet.building.joining import (
    DRAWN_TOLERANCE,
    EXACT_TOLERANCE,
    Network,
    flattened,
    join,
    nodes_of,
    where,
)
from dolfinx_isometry.sheet.cleaning.checks import check_size
from dolfinx_isometry.sheet.cleaning.seams import components
from dolfinx_isometry.sheet.geometry.arcs import Arcs
from dolfinx_isometry.sheet.geometry.groups import Group
from dolfinx_isometry.sheet.geometry.triangles import (
    SIDES,
    as_complex,
    as_pairs,
    edge_keys,
    look_up,
    signed_areas,
)
from dolfinx_isometry.sheet.meshes.arrays import Cleaned, clean

_ARC_DEGREES = 30
_CELLS_ACROSS = 5
_MOST_CELLS = 2_000_000
# In turn, an arc is halved where a line is within so many times its bulge. At first that makes room
# for cells with curved sides. Later it only keeps chords apart, so that a cusp stays coarse.
_CLEARANCES = (4, 4, 1.1, 1.1, 1.1, 1.1, 0)
# Netgen's grading, and its cells to an edge. Its advancing front can get stuck between lines that
# nearly touch, so finer settings are tried in turn.
_ATTEMPTS = ((0.5, 0.3), (0.4, 1.0), (0.3, 1.5), (0.3, 2.5), (0.2, 4.0))
# Of a corner's angle, after its sides have bent. Near 0, a curved cell turns inside out.
_LEAST_ROOM = 0.25


def mesh_drawing(
    drawing: Drawing,
    size: float | None = None,
    *,
    scale: float = 1.0,
    width: float | None = None,
    tolerance: float | None = None,
    exact: bool = False,
    most_cells: float = np.inf,
) -> Cleaned:
    """Join the lines, find the sheet, and mesh it.

    Args:
        drawing: The lines.
        size: Of the cells, after scaling.
        scale: Multiplies the coordinates.
        width: The sheet's extent along x, in place of `scale`.
        tolerance: For joining, before scaling.
        exact: The lines are a built-in shape's, so a polygon stands for no curve.
        most_cells: How many the memory holds.
    """
    notes, warnings = list(drawing.notes), list(drawing.warnings)
    network, sides, region = _sheet_of(drawing, tolerance, exact, notes, warnings)
    lower, upper = _bounds(network.arcs)
    extent = max((upper - lower).real, (upper - lower).imag)
    scale = width / (upper - lower).real if width else scale
    check_size(scale * extent)

    step, cells = cell_size(region.area, region.length, extent, size, scale, most_cells)
    network, sides = _graded(network, sides, step)
    # Netgen's tolerances are absolute, so it works on a sheet of extent 1.
    arcs = network.arcs
    unit = Arcs((arcs.start - lower) / extent, (arcs.end - lower) / extent, arcs.angle)
    points, triangles, segments, edges = _triangulate(unit, sides, step / extent, cells)
    shares = np.stack([unit[edges].share_of(points[ends]) for ends in segments.T], axis=1)
    arcs, points = network.arcs[edges], points * extent + lower
    for ends, share in zip(segments.T, shares.T, strict=True):
        points[ends] = np.select(
            [share < 1e-9, share > 1 - 1e-9], [arcs.start, arcs.end], arcs.at(share)
        )
    middles = arcs.at(shares.mean(axis=1))

    groups = _edge_groups(network, sides, exact, notes)
    for label in set(drawing.labels) if exact else ():
        if label.kind != "outline" and Group(str(label.names[0])) not in groups:
            raise InputError(f'the {label.kind} "{label.names[0]}" has no edge on the sheet')
    cut = np.isin(edges, np.flatnonzero(network.has("cut") & sides.all(axis=1)))
    lips, segment_of, triangles, origins = _opened(triangles, segments, cut)
    flat = as_pairs(np.concatenate([points[origins], middles]))
    members = {group: lips[np.isin(edges[segment_of], rows)] for group, rows in groups.items()}
    lines, centres = flattened(network.arcs), as_pairs(points[origins][triangles].mean(axis=1))
    for group, rows in groups.items():
        named = exact or str(group.name).split(" ")[0] not in KINDS
        if named and sides[rows].all() and len(faces := enclosed(lines[rows])):
            inside = shapely.contains_xy(shapely.union_all(faces), centres)
            members[replace(group, dimension=2)] = np.flatnonzero(inside)
    # A drawn polygon may stand for a curve, as a mesh file's may, unless arcs are beside it.
    curved = np.isin(segments, segments[arcs.angle != 0]).any(axis=1)
    known = np.column_stack([lips, len(origins) + segment_of])[(exact | curved)[segment_of]]
    flat = np.insert(flat, 2, drawing.elevation, axis=1)
    cleaned = clean(flat, triangles, (), members, (), "keep", known)
    cleaned.details = replace(cleaned.details, notes=tuple(notes), warnings=tuple(warnings))
    cleaned.scale(scale)
    return cleaned


def cell_size(
    area: float, rim: float, extent: float, size: float | None, scale: float, most_cells: float
) -> tuple[float, float]:
    """The cells' size before scaling, and about how many there will be. Too many are refused."""
    # By default, about 60 cells for a compact shape, and one across a strip.
    default = min(area**0.5 / _CELLS_ACROSS, 2 * area / rim if rim else np.inf)
    step = float(min(size / scale if size else max(default, extent / 1000), extent))
    cells = area / 0.43 / step / step + rim / step if step else np.inf
    if cells > _MOST_CELLS or (size and cells > most_cells):
        count = f"about {cells:.2g}" if cells < 1e30 else "over 1e30"
        held = f", and the memory holds {most_cells:,.0f}" * (most_cells < _MOST_CELLS)
        raise InputError(
            f"size = {size or step * scale:.3g} would give {count} cells on a sheet that is "
            f"{extent * scale:.3g} across{held}. Give a larger size, and refine or set an accuracy"
        )
    return step, cells


def run_netgen(seconds: int, *call: object) -> Any:
    """The result of a function of `netgen_script`, or None if it fails.

    Raises:
        TimeoutError: If it ran out of time or memory.
    """
    # Python itself passes over the entries that are not strings.
    folders = os.pathsep.join(folder for folder in sys.path if isinstance(folder, str))
    done = subprocess.run(
        [sys.executable, "-P", Path(__file__).with_name("netgen_script.py"), str(seconds)],
        input=pickle.dumps(call),
        env=os.environ | {"PYTHONPATH": folders},
        capture_output=True,
    )
    if done.returncode == -signal.SIGKILL:
        raise TimeoutError(f"it was stopped after {seconds} seconds, or for lack of memory")
    if isinstance(result := None if done.returncode else pickle.loads(done.stdout), ImportError):
        raise InputError(f"meshing needs netgen-mesher, which does not import: {result}")
    return result


def attempts(seconds: int, size: float, *call: object) -> Iterator[tuple[Array, ...]]:
    """The meshes that a function of `netgen_script` gives with ever finer settings."""
    with suppress(TimeoutError):
        for grading, per_edge in _ATTEMPTS:
            settings = {"maxh": size, "grading": grading, "segmentsperedge": per_edge}
            if (result := run_netgen(seconds, *call, settings)) is not None:
                yield result


def at_origin(drawing: Drawing, tolerance: float | None) -> Drawing:
    """The drawing, moved so that the lower left of its sheet is the origin."""

    def moved(by: complex) -> Drawing:
        return replace(drawing, rows=[(a - by, b - by, angle) for a, b, angle in drawing.rows])

    # The lines' own corner serves for the places in a refusal. Stray lines put it off the sheet's.
    severing = np.array([label.kind in SEVERING for label in drawing.labels])
    corner = _bounds(drawing.arcs()[severing])[0]
    return moved(corner + _bounds(_sheet_of(moved(corner), tolerance, False, [], [])[0].arcs)[0])


def _sheet_of(
    drawing: Drawing, tolerance: float | None, exact: bool, notes: list[str], warnings: list[str]
) -> tuple[Network, Array, shapely.Geometry]:
    """What `trim` returns for the joined lines."""
    network = Network.of(drawing)
    lower, upper = _bounds(network.arcs[network.has("outline", "cut")])
    extent = max((upper - lower).real, (upper - lower).imag)
    check_size(extent)
    tolerance = tolerance or extent * (EXACT_TOLERANCE if exact else DRAWN_TOLERANCE)
    if not 1e-7 * extent <= tolerance <= 0.1 * extent:
        raise InputError(
            f"tolerance must be from 1e-7 to 0.1 of the drawing's extent, {extent:.7g}, "
            f"not {tolerance:g}"
        )
    network = network[np.flatnonzero(network.arcs.chords > 1e-6 * tolerance)]
    joined = join(network, tolerance, [] if exact else notes)
    return trim(joined, drawn_loops(network, tolerance), notes, warnings, exact)


def _bounds(arcs: Arcs) -> tuple[complex, complex]:
    """The lower left and the upper right of the box around some arcs."""
    points, bent = [arcs.start, arcs.end], arcs[arcs.angle != 0]
    for direction in (1, 1j, -1, -1j):
        turn = np.angle(direction / (bent.end - bent.start))
        points.append(bent.at(np.clip(0.5 + turn / (2 * bent.angle), 0, 1)))
    spots = as_pairs(np.concatenate(points))
    return complex(*spots.min(axis=0)), complex(*spots.max(axis=0))


def _graded(network: Network, sides: Array, size: float) -> tuple[Network, Array]:
    """The edges in pieces: arcs that are short enough to keep clear of other lines, and cuts."""
    arcs = network.arcs
    counts = arcs.pieces(_ARC_DEGREES)
    # Here and not in Netgen, which would halve an arc that is only a little too long.
    counts = np.where(arcs.angle != 0, np.maximum(counts, np.ceil(arcs.lengths / size)), 1).astype(
        int
    )
    # A cut of one edge could not open, and two arcs between the same ends would have one chord.
    _, twins, repeats = np.unique(
        edge_keys(nodes_of(arcs)[1]), return_inverse=True, return_counts=True
    )
    counts[(counts == 1) & (network.has("cut") & sides.all(axis=1) | (repeats[twins] > 1))] = 2
    for clearance in _CLEARANCES:
        network, rows = network.divided(counts)
        arcs, sides = network.arcs, sides[rows]
        lines, pairs = flattened(arcs), nodes_of(arcs)[1]
        bent = np.flatnonzero(arcs.angle != 0)
        room = clearance / 2 * arcs.chords[bent] * np.tan(np.abs(arcs.angle[bent]) / 2)
        own, other = shapely.STRtree(lines).query(lines[bent], "dwithin", room)
        # A line that meets the arc counts only if its other end is that near, as in a cusp.
        free = (pairs[bent[own], :, None] != pairs[other, None]).all(axis=1)
        far = np.where(free[:, 0], arcs.start[other], arcs.end[other])
        close = free.all(axis=1) | free.any(axis=1) & (arcs[bent[own]].distance(far) < room[own])
        counts = 1 + np.isin(np.arange(len(arcs)), bent[own[close]])
        if counts.max() == 1:
            break
    return network, sides


def _triangulate(arcs: Arcs, sides: Array, size: float, cells: float) -> tuple[Array, ...]:
    """What `netgen_script.triangulate` returns, with complex points."""
    nodes, pairs = nodes_of(arcs)
    apexes = arcs.start + (arcs.end - arcs.start) * (1 - 1j * np.tan(arcs.angle)) / 2
    facets = facets_beside(flattened(arcs), sides)
    edges = [
        (
            [start, len(nodes) + row, end] if arcs.angle[row] else [start, end],
            *map(int, facets[row]),
        )
        for row, (start, end) in enumerate(pairs.tolist())
    ]
    seconds = 15 + int(1e-3 * cells + 2e-2 * len(arcs))  # Over ten times what it needs.
    points = as_pairs(np.append(nodes, apexes)).tolist()
    best, most = None, -np.inf
    for result in attempts(seconds, size, "triangulate", points, edges):
        mesh = (as_complex(result[0]), *result[1:])
        if (room := _room(arcs, sides, *mesh)) > most:
            best, most = mesh, room
        if most >= _LEAST_ROOM:
            break
    if best is not None:
        return best
    raise InputError(
        "Netgen could not mesh the sheet. Look for lines that nearly touch, and try another "
        "size or tolerance"
    )


def _room(
    arcs: Arcs, sides: Array, points: Array, triangles: Array, segments: Array, rows: Array
) -> float:
    """The least share of a corner's angle that curved sides leave, or -inf if cells are missing."""
    ends, corners = points[segments], points[triangles]
    wanted = np.subtract(*sides[rows].T, dtype=float) @ (ends[:, 0].conj() * ends[:, 1]).imag / 2
    keys, order = edge_keys(triangles[:, SIDES]), np.argsort(edge_keys(segments))
    # Netgen may give up without a word, and leave a part of the sheet unmeshed.
    if not np.isin(edge_keys(segments), keys).all() or not np.isclose(
        signed_areas(as_pairs(corners)).sum(), wanted, rtol=1e-9, atol=0
    ):
        return -np.inf
    turns = arcs.angle[rows] * (arcs[rows].share_of(ends[:, 1]) - arcs[rows].share_of(ends[:, 0]))
    found, on_edge = look_up(edge_keys(segments)[order], keys)
    forward = segments[order[found], 0] == triangles[:, SIDES[:, 0]]
    bulges = on_edge * np.where(forward, 1, -1) * turns[order[found]]
    angles = np.angle((corners[:, SIDES[:, 1]] - corners) / (corners[:, SIDES[:, 0]] - corners))
    shares = 1 + bulges[:, SIDES].sum(axis=2) / angles
    # No mesh leaves any room in a cusp.
    return float(np.min(shares, initial=1, where=angles > np.radians(2)))


def _edge_groups(
    network: Network, sides: Array, exact: bool, notes: list[str]
) -> dict[Group, list[int]]:
    """The edges of each group: those of the kinds and the angles, and then those of the names."""
    kinds: dict[str | int, list[int]] = {}
    names: dict[str | int, list[int]] = {}
    clashes = []
    for row, labels in enumerate(network.labels):
        inside = sides[row].all()
        usable = [x for x in reversed(labels) if x.kind not in SEVERING[:2] and inside]
        label = min(usable, key=lambda x: KINDS.index(x.kind), default=None)
        own = [label.kind, label.fold] if label else ["line" if inside else "outline"]
        # A cutter's file has its outline on the layer of the cuts.
        own += ["cut"] * (not inside and any(x.kind == "cut" for x in labels))
        named = [name for x in labels for name in x.names if inside or x.kind != "line" or exact]
        for kind in filter(None, own) if not exact else ():
            kinds.setdefault(kind, []).append(row)
        for name in dict.fromkeys(named):
            names.setdefault(name, []).append(row)
        clashes += [row] * (len({x.fold for x in usable if x.fold}) > 1)
    if clashes:
        notes.append(
            f"Where folds of different angles coincide, the last one drawn counts: {len(clashes):,}"
            f", such as at {where(network.arcs.at(0.5)[clashes[0]])}."
        )
    order = sorted(kinds, key=lambda name: (KINDS.index(str(name).split()[0]), name))
    return {
        Group(name) if isinstance(name, str) else Group(number=name): (kinds | names)[name]
        for name in (*order, *names)
    }


def _opened(triangles: Array, segments: Array, cut: Array) -> tuple[Array, ...]:
    """Give each side of a cut nodes of its own, and so too parts that touch only at a point.

    Returns:
        The cells' sides that lie on segments, as pairs of new nodes; the segment of each; the
        triangles in the new nodes; and the old node of each new one.
    """
    corners = (3 * np.arange(len(triangles))[:, None, None] + SIDES).reshape(-1, 2)
    pairs = triangles.ravel()[corners]
    corners, keys = np.take_along_axis(corners, pairs.argsort(axis=1), 1), edge_keys(pairs)
    order, wanted = np.argsort(keys), edge_keys(segments)
    shared = np.flatnonzero((np.diff(keys[order]) == 0) & ~np.isin(keys[order[1:]], wanted[cut]))
    links = np.stack([corners[order[shared]], corners[order[shared + 1]]], axis=2)
    nodes = components(links.reshape(-1, 2), triangles.size)
    along, by_key = np.isin(keys, wanted), np.argsort(wanted)
    return (
        nodes[corners[along]],
        by_key[np.searchsorted(wanted[by_key], keys[along])],
        nodes.reshape(-1, 3),
        triangles.ravel()[np.unique(nodes, return_index=True)[1]],
    )
