"""The outline of a drawing that does not state one: from its fills, its colours or its rim."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import shapely

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.building.drawing import (
    FOLDING,
    SEVERING,
    Drawing,
    Label,
    check_lines,
    rows_of,
)
from dolfinx_isometry.sheet.building.faces import enclosed, facets_beside
from dolfinx_isometry.sheet.building.joining import (
    DRAWN_TOLERANCE,
    Network,
    flattened,
    join,
    near_pairs,
)
from dolfinx_isometry.sheet.geometry.arcs import Arcs
from dolfinx_isometry.sheet.geometry.triangles import as_complex, as_pairs

# Lines around an outline are a frame or a bleed if the outline takes this share of their area.
_FRAMED = 0.5
# A fold may overshoot the outline by so many tolerances, and still be within it.
_OVERSHOOT = 5
_COLOURS = {"mountain": "red", "valley": "blue", "hinge": "magenta", "facet": "yellow"}


@dataclass
class Fill:
    """A painted shape: its closed edge, whether its rule is even-odd or non-zero, and its tone."""

    edge: Drawing
    even_odd: bool
    white: bool


def choose_outline(drawing: Drawing) -> None:
    """Make the outline of the colour that encloses the rest, as in a file for a cutter."""
    kinds = {label.kind for label in drawing.labels}
    if outer := _outer_colour(drawing):
        # For a cutter, red is cut and black is engraved.
        changes = {outer: "outline"} | ({"outline": "line"} if outer == "mountain" else {})
        black = any(label.guessed and label.kind == "outline" for label in drawing.labels)
        drawing.labels = [
            replace(x, kind=changes.get(x.kind, x.kind)) if x.guessed else x for x in drawing.labels
        ]
        colour = _COLOURS.get(outer, "coloured")
        said = f"The {colour} lines enclose the rest, so they are the outline."
        if black:
            role = "engraving" if outer == "mountain" else "holes, where they close"
            drawing.warnings.append(f"{said} Black ones were taken for {role}. If not, give kinds.")
        else:
            drawing.notes.append(said)
    elif not kinds & {"outline", "cut"}:
        if len(kinds) > 1:
            raise InputError(
                'the drawing has no outline. Draw it in black or on a layer named "outline", '
                "or say in kinds which colour it has"
            )
        drawing.labels = [replace(label, kind="outline") for label in drawing.labels]
        drawing.notes.append("The lines are all of one colour, so they were taken as the outline.")


def add_rim(drawing: Drawing) -> None:
    """Make an outline of the lines that have the outside on one side."""
    network = _joined(Network.of(drawing))
    rim = (_faces_beside(network) == 0).sum(axis=1) == 1
    drawing.add(rows_of(network.arcs[rim]), Label("outline"))
    drawing.notes.append("No edge is marked as the boundary, so the outermost ones are.")


def add_fills(drawing: Drawing, fills: Iterable[Fill]) -> bool:
    """Add the edge of what is painted as the outline, unless the lines are one. Say if it was."""
    lines = Network.of(drawing)
    if lines.has("outline").any() or not _within(lines[np.flatnonzero(lines.has("cut"))]).is_empty:
        return False
    shapes, count = [], 0
    for fill in fills:
        check_lines(count := count + len(fill.edge.rows))
        shapes += [fill] * bool(fill.edge.rows)
    # A white rectangle behind the rest is the page.
    if shapes[1:] and shapes[0].white and [row[2] for row in shapes[0].edge.rows] == [0] * 4:
        del shapes[0]
    whole = Drawing(list(drawing.rows), list(drawing.labels))
    # A shape that is named as a fold, say, is drawn by its edge.
    for fill in shapes:
        if fill.edge.labels[0].kind not in SEVERING:
            whole.add(fill.edge.rows, fill.edge.labels[0])
    if shapes := [fill for fill in shapes if fill.edge.labels[0].kind in SEVERING]:
        edge = _painted(shapes)
        for row, labels in zip(rows_of(edge.arcs), edge.labels, strict=True):
            names = tuple(dict.fromkeys(name for label in labels for name in label.names))
            whole.add([row], replace(labels[-1], names=names, painted=True))
    if not shapes or _outer_colour(whole):
        return False
    drawing.rows, drawing.labels = whole.rows, whole.labels
    drawing.notes.append("No line is black, so the filled shapes are the outline.")
    return True


def clipped(arcs: Arcs, corners: Array, inverted: bool) -> Arcs:
    """The parts of the arcs inside a polygon with these complex corners, or else outside it."""
    polygon = shapely.make_valid(shapely.Polygon(as_pairs(corners)))
    sides = Arcs(corners, np.roll(corners, 1), np.zeros(len(corners)))
    sides, margin = sides[sides.chords > 0], 1e-9 * polygon.length
    slack = DRAWN_TOLERANCE * arcs.chords.max(initial=0)
    rows, others = near_pairs(shapely.STRtree(flattened(sides)), flattened(arcs), slack)
    met, points = arcs[rows].crossings(sides[others], margin)
    stops = np.append(np.repeat([0, 1], len(arcs)), arcs[rows[met]].share_of(points).clip(0, 1))
    rows = np.append(np.tile(np.arange(len(arcs)), 2), rows[met])
    order = np.lexsort((stops, rows))
    steps = np.flatnonzero(np.diff(stops[order]) > 0)
    whole, low, high = arcs[rows[order[steps]]], stops[order[steps]], stops[order[steps + 1]]
    pieces = Arcs(whole.at(low), whole.at(high), whole.angle * (high - low))
    shown = polygon.buffer(-margin if inverted else margin)
    return pieces[shapely.contains_xy(shown, as_pairs(pieces.at(0.5))) != inverted]


def _painted(fills: list[Fill]) -> Network:
    """The edge of the paint. Shapes of the first one's tone add to it, and the others erase."""
    rows = [row for fill in fills for row in fill.edge.rows]
    drawn = Network.of(Drawing(rows, [label for fill in fills for label in fill.edge.labels]))
    network = _joined(drawn)
    faces = enclosed(flattened(network.arcs))
    spots = as_complex(shapely.get_coordinates(shapely.point_on_surface(faces)))

    # A face's winding number in a shape counts the shape's signed crossings of a ray to the right.
    chords, parents = drawn.arcs.divided(drawn.arcs.pieces(2))
    chords.angle[:] = 0
    owners = np.repeat(np.arange(len(fills)), [len(fill.edge.rows) for fill in fills])[parents]
    rays = np.column_stack([spots, chords.start.real.max() + 1j * spots.imag])
    face, chord = near_pairs(
        shapely.STRtree(flattened(chords)), shapely.linestrings(as_pairs(rays)), 0.0
    )
    signs = 1 * (chords.end[chord].imag > spots[face].imag)
    signs -= chords.start[chord].imag > spots[face].imag
    pairs, which = np.unique(face * len(fills) + owners[chord], return_inverse=True)
    windings, (face, shape) = np.bincount(which, signs), np.divmod(pairs, len(fills))
    covers = np.where(np.array([x.even_odd for x in fills])[shape], windings % 2, windings) != 0

    top = np.full(len(faces) + 1, -1)
    np.maximum.at(top, face[covers] + 1, shape[covers])
    solid = np.array([*(fill.white == fills[0].white for fill in fills), False])[top]
    left, right = solid[_faces_beside(network)].T
    return network[np.flatnonzero(left != right)]


def _outer_colour(drawing: Drawing) -> str | None:
    """The kind of the lines that only have a colour to say so, and enclose all the others."""
    network = Network.of(drawing)
    guessed, hard = np.array([x.guessed for x in drawing.labels], bool), network.has(*SEVERING)
    if not (guessed & ~hard).any():
        return None
    lines, slack = flattened(network.arcs), _OVERSHOOT * _tolerance(network)

    def spans(chosen: Array) -> bool:
        box = shapely.total_bounds(lines[chosen]) if chosen.any() else np.inf
        return bool(np.abs(box - shapely.total_bounds(lines)).max() <= slack)

    if spans(hard):
        return None
    for kind in (*_COLOURS, "line"):
        if not spans(own := guessed & network.has(kind)):
            continue
        region = _within(network[np.flatnonzero(own)])
        if region.is_empty or not shapely.covers(region.buffer(slack), lines[~own]).all():
            continue
        sheet = _within(network[np.flatnonzero(hard)])
        folded = shapely.contains_xy(sheet, as_pairs(network.arcs[network.has(*FOLDING)].at(0.5)))
        stated = (network.has("outline") & ~guessed).any()
        return None if stated or folded.any() or sheet.area > _FRAMED * region.area else kind
    return None


def _within(network: Network) -> shapely.Geometry:
    """All that the lines enclose."""
    return shapely.union_all(enclosed(flattened(_joined(network).arcs)) if network.labels else [])


def _faces_beside(network: Network) -> Array:
    """The face to the left and right of each edge, from 1, or 0 for the outside."""
    return facets_beside(flattened(network.arcs), np.ones((len(network.arcs), 2), dtype=bool))


def _joined(network: Network) -> Network:
    tolerance = _tolerance(network)
    return join(network[np.flatnonzero(network.arcs.chords > 1e-6 * tolerance)], tolerance, [])


def _tolerance(network: Network) -> float:
    ends = as_pairs(np.append(network.arcs.start, network.arcs.end))
    return DRAWN_TOLERANCE * float(np.ptp(ends, axis=0).max())
