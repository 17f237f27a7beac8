"""Which parts of a drawing are sheet, and which of its edges lie in them."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.building.drawing import FOLDING, SEVERING
from dolfinx_isometry.sheet.building.joining import Network, flattened, nodes_of, where
from dolfinx_isometry.sheet.cleaning.seams import components
from dolfinx_isometry.sheet.geometry.places import place
from dolfinx_isometry.sheet.geometry.triangles import as_complex, as_pairs

# Over the tolerance: ends that a program meant to be the same point differ by less.
_ROUNDING = 1e-3
_SLANT = np.array([np.cos(1), np.sin(1)])


def trim(
    network: Network, drawn: Array, notes: list[str], warnings: list[str], exact: bool
) -> tuple[Network, Array, shapely.Geometry]:
    """The edges that touch the sheet, whether it is to their left and right, and its region.

    `drawn` has the `drawn_loops` of the lines before they were joined.
    """
    lines, hard = flattened(network.arcs), network.has(*SEVERING)
    outline = np.flatnonzero(network.has("outline") & ~_painted(network))
    windows = _windows(network[outline], lines[outline], drawn)
    if len(windows):
        warnings.append(
            f"Loops that outline lines join to the edge were taken for holes: {len(windows):,}, "
            f"such as at {place(windows[0].point_on_surface().coords[0])}. If they are folds, draw "
            "them in another colour or layer."
        )
    region = _region(network, lines, hard, windows, notes)
    shapely.prepare(region)
    sides = shapely.contains(region, _beside(lines))
    _check_closed(network, lines, hard & (sides[:, 0] == sides[:, 1]), region)

    middles, inside = network.arcs.at(0.5), sides.all(axis=1)
    outside, idle = (
        ~sides.any(axis=1),
        inside & network.has("outline") & ~network.has("cut", *FOLDING),
    )
    # In a built-in shape, these are only the ends of lines and the rest of notches.
    if outside.any() and not exact:
        notes.append(
            f"Lines outside the sheet were left out: {outside.sum():,}, the longest at "
            f"{where(middles[(network.arcs.chords * outside).argmax()])}."
        )
    if idle.any():
        notes.append(
            f"Outline lines inside the sheet do not cut it: {idle.sum():,}, such as at "
            f'{where(middles[idle][0])}. To cut, draw them in green or on a layer named "cut".'
        )
    if not exact and len(loops := _lone_loops(network[np.flatnonzero(~outside)])):
        notes.append(
            f"Closed loops were taken for folds, by their colour: {len(loops):,}, such as at "
            f'{where(loops[0])}. If they are holes, give their colour as "cut" in kinds.'
        )
    if (parts := shapely.get_num_geometries(region)) > 1:
        notes.append(f"The sheet has {parts:,} separate parts, each of which needs its supports.")
    return network[np.flatnonzero(~outside)], sides[~outside], region


def facets_beside(lines: Array, sides: Array) -> Array:
    """The facet to the left and right of each line, from 1, or 0 where `sides` has no sheet."""
    facets, numbers = enclosed(lines), np.zeros(sides.size, dtype=int)
    found, rows = shapely.STRtree(_beside(lines).ravel()).query(facets, "contains")
    numbers[rows] = found + 1
    return np.unique(numbers * sides.ravel(), return_inverse=True)[1].reshape(-1, 2)


def _beside(lines: Array) -> Array:
    """A point just to the left and to the right of each line, at the middle of a straight piece."""
    middle = shapely.get_num_points(lines) // 2
    start, end = (
        as_complex(shapely.get_coordinates(shapely.get_point(lines, middle - i))) for i in (1, 0)
    )
    left = 1e-5j * (end - start)
    return shapely.points(as_pairs((start + end)[:, None] / 2 + left[:, None] * [1, -1]))


def enclosed(lines: Array) -> Array:
    """The polygons that the lines bound."""
    return shapely.get_parts(shapely.polygonize(lines))


def _lone_loops(network: Network) -> Array:
    """A point on each closed fold that meets no fold or edge, and is one only by its colour."""
    lines = network[np.flatnonzero(network.has(*SEVERING, *FOLDING))]
    points, pairs = nodes_of(lines.arcs)
    runs = components(pairs, len(points))
    stated = lines.has(*SEVERING) | [not labels[-1].guessed for labels in lines.labels]
    others = np.append(runs[np.bincount(pairs.ravel()) != 2], runs[pairs[stated, 0]])
    found, first = np.unique(runs, return_index=True)
    return points[first[~np.isin(found, others)]]


def drawn_loops(network: Network, tolerance: float) -> Array:
    """The polygons that outline lines make end to end, apart from those that touch another."""
    lines = flattened(network.arcs[network.has("outline")])
    rings = shapely.get_exterior_ring(enclosed(shapely.set_precision(lines, _ROUNDING * tolerance)))
    touched = np.bincount(
        shapely.STRtree(rings).query(rings, "intersects")[0], minlength=len(rings)
    )
    return shapely.polygons(rings[touched == 1], out=rings[touched == 1])


def _painted(network: Network) -> Array:
    return np.array([any(x.painted for x in labels) for labels in network.labels], dtype=bool)


def _windows(outline: Network, lines: Array, drawn: Array) -> Array:
    """The loops within the outline that would be holes, had lines not joined them to its rim.

    Such a loop is clear of the rim. It was drawn as a loop, or it has a corner or a junction of
    three lines at which all the other faces reach the rim. A cell of a grid has none of these.
    """
    faces = enclosed(lines)
    if len(faces) < 3:
        return faces[:0]
    shells = shapely.polygons(shapely.get_exterior_ring(faces))
    samples = shapely.STRtree(shapely.point_on_surface(faces))
    around = samples.query(shells, "contains")[1]
    inner = ~shapely.intersects(shapely.union_all(faces).boundary, faces)
    points, pairs = nodes_of(outline.arcs)
    corners = shapely.points(as_pairs(points[np.bincount(pairs.ravel()) < 4]))
    face, corner = shapely.STRtree(corners).query(shapely.boundary(shells[inner]), "intersects")
    chosen = np.flatnonzero(inner)[np.unique(face[np.bincount(corner)[corner] == 1])]
    loop, face = samples.query(drawn, "contains")
    chosen = np.union1d(chosen, face[~np.isin(loop, loop[~inner[face]])])
    return shells[chosen[np.bincount(around)[chosen] == 1]]


def _region(
    network: Network, lines: Array, hard: Array, windows: Array, notes: list[str]
) -> shapely.Geometry:
    """Inside the outline, but for its holes and for what a closed cut lets fall out."""
    faces = enclosed(lines[hard])
    samples = shapely.point_on_surface(faces)

    def depths(chosen: Array, more: Array = windows[:0]) -> Array:
        """For each face, how many of the loops of these edges lie around it."""
        shells = shapely.polygons(shapely.get_exterior_ring(enclosed(lines[chosen])))
        found = shapely.STRtree(samples).query(np.append(shells, more), "contains")[1]
        return np.bincount(found, minlength=len(faces))

    outlined = depths(network.has("outline"), windows)
    solid = (depths(network.has("outline", "cut"), windows) % 2 == 1) & (
        (outlined % 2 == 1) | (outlined == 0)
    )
    if (painted := _painted(network)).any():
        # Paint may touch itself at points, which loops cannot tell. A slanted ray meets no corner.
        spots, edge = shapely.get_coordinates(samples), shapely.multilinestrings(lines[painted])
        rays = shapely.linestrings(np.stack([spots, spots + edge.length * _SLANT], axis=1))
        crossed = shapely.intersection(rays, edge)
        solid = shapely.get_num_coordinates(crossed) % 2 == 1
    holes: dict[str | int, list[int]] = {}
    for row in np.flatnonzero(network.has("hole")).tolist():
        for name in (label.names[0] for label in network.labels[row] if label.kind == "hole"):
            holes.setdefault(name, []).append(row)
    void = np.zeros_like(solid)
    for name, rows in holes.items():
        covered = depths(np.array(rows)) > 0
        if not (covered & solid).any():
            raise InputError(f"among the holes, {name} lies outside the sheet")
        if (covered & (void | ~solid)).any():
            notes.append(f"{name} overlaps the outline or another hole, so its edge is not whole.")
        void |= covered
    if holes and not (solid & ~void).any():
        raise InputError("the holes leave nothing of the sheet")
    return shapely.union_all(faces[solid & ~void])


def _check_closed(network: Network, lines: Array, idle: Array, region: shapely.Geometry) -> None:
    """Refuse lines that bound nothing, if they were meant to."""
    points, pairs = nodes_of(network.arcs)
    severing = np.bincount(pairs[network.has(*SEVERING)].ravel(), minlength=len(points))
    # Inside the sheet, a cut may well be a loop with a narrow bridge.
    middles = as_pairs(network.arcs.at(0.5))
    inside = shapely.contains_xy(region, middles)
    rows = np.flatnonzero(idle & ~(inside & network.has("cut")))
    tips = np.intersect1d(pairs[rows], np.flatnonzero(severing == 1))
    if len(tips) >= 2:
        spots = as_pairs(points[tips])
        gaps, nearest = (column[:, 1] for column in KDTree(spots).query(spots, k=2))
        links = shapely.linestrings(np.stack([spots, spots[nearest]], axis=1))
        # Stray lines have loose ends too, but bridging those encloses nothing much wider.
        loops = enclosed(shapely.get_parts(shapely.union_all([*lines[rows], *links])))
        loop, link = shapely.STRtree(links).query(shapely.boundary(loops), "covers")
        meant = link[gaps[link] < shapely.area(loops[loop]) / shapely.length(loops[loop])].tolist()
        # However wide its gap, a line that goes round all that was found is the true outline.
        runs = components(
            np.vstack([pairs[rows], np.column_stack([tips, tips[nearest]])]), len(points)
        )
        for run in np.unique(runs[tips]):
            around = shapely.multilinestrings(lines[rows[runs[pairs[rows, 0]] == run]])
            if region.is_empty or around.convex_hull.covers(region):
                meant = meant or np.flatnonzero(runs[tips] == run).tolist()
        if meant:
            tip = min(meant, key=lambda tip: gaps[tip])
            raise InputError(
                f"the outline does not close: there is a gap of {gaps[tip]:.3g} from "
                f"{where(points[tips[tip]])} to {where(points[tips[nearest[tip]]])}. "
                "Close it, or raise the tolerance above that"
            )
    if region.is_empty:
        raise InputError("the outline encloses no area")
