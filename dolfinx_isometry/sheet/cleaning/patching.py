"""From all the cells of a sheet in space, on one rank, to its patches and its positive side."""

import numpy as np

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.cleaning.choices import Choices
from dolfinx_isometry.sheet.cleaning.runs import straightest
from dolfinx_isometry.sheet.cleaning.sides import Sides
from dolfinx_isometry.sheet.cleaning.smoothing import KINK, Smoothing, bearable
from dolfinx_isometry.sheet.geometry import quadrics as implicit
from dolfinx_isometry.sheet.geometry.details import Surface
from dolfinx_isometry.sheet.geometry.outline import CORNER
from dolfinx_isometry.sheet.geometry.patches import NODES, NONE, PLANE, Patches
from dolfinx_isometry.sheet.geometry.places import TOLERANCE, place
from dolfinx_isometry.sheet.geometry.triangles import (
    SIDES,
    angles_between,
    area_vectors,
    edge_keys,
    inwards,
    look_up,
    sortable,
    unit,
)

# Over the size. A tilted plane's nodes are rounded in all three coordinates.
_FLAT = 10 * TOLERANCE
# Curved cells of a smooth surface kink by less than this.
_FOLD = np.radians(10)
# The least sine of the angle at which two surfaces fix the curve where they meet.
_TRANSVERSE = 0.1
# The least area that a patch may have anywhere, over that of its straight cell.
_LEAST_JACOBIAN = 0.1
# Arcs that keep less than this share of the turn between their chords have no corner between them.
_ROUNDED = 0.1
# A second opinion may strain or tilt a cell by this much, which leaves it fit to be solved.
_MOST_DOUBT = 0.25
_BETWEEN = np.vstack([np.full(3, 1 / 3), (1 + 3 * np.eye(3)) / 6])
_NO_QUADRICS = np.zeros((0, implicit.WIDTH))


class Patching:
    """The surface that some sound triangles stand for.

    Args:
        nodes: Their nodes, (cells, 3).
        corners: Their coordinates, (cells, 3, 3).
        keys: The `edge_keys` of the edges that have a middle node.
        middles: Those nodes' coordinates.
        lines: The keys of the three kinds of edges that `Smoothing` takes.
        choices: How to read the cells.

    Attributes:
        patches: One for each cell.
        surface: What holds for the whole.
        notes: Sentences for the user.
        overruled: As for `Details`.
        rebuilt: What `Smoothing` rebuilt, in a word.
        described: The keys of the edges whose curve is known.
        shifts: For `Triangles.doubts`, in the order of the patches' sides.
    """

    def __init__(
        self,
        nodes: Array,
        corners: Array,
        keys: Array,
        middles: Array,
        lines: list[Array],
        choices: Choices,
    ) -> None:
        areas = np.linalg.norm(area_vectors(corners), axis=1)
        centre = areas @ corners.mean(axis=1) / areas.sum()
        self._size = 2 * float(np.linalg.norm(corners - centre, axis=2).max())
        normal = self._plane(np.vstack([corners.reshape(-1, 3), middles]))
        self._join(nodes, corners)
        least = _FLAT * self._size
        sides = Sides(nodes, corners, self._pairs, self._bridges(), normal, least, choices)
        signs, outward = sides.signs, sides.outward
        self.notes, self.overruled = sides.notes, sides.overruled
        if normal is not None:
            normal = unit(signs @ area_vectors(corners))

        # Starting from the least corner, nothing depends on the order in which nodes were given.
        first = np.argsort(sortable(corners), axis=1)[:, :1]
        order: Array = (first + signs[:, None] * np.arange(3)) % 3
        rows = np.arange(len(nodes))[:, None]
        self._join(nodes[rows, order], corners[rows, order])
        smoothing = self._smoothing(lines, choices) if choices.limit and not len(keys) else None
        self.rebuilt, self.described, self.shifts = "", keys, np.zeros_like(corners)
        if smoothing:
            self.rebuilt, self.described = smoothing.what, self._keys[smoothing.lines]
            keys, middles = self._keys, smoothing.middles
        given, known, bows = self._bows(keys, middles, normal)
        within, guides = np.tile(np.eye(3), (len(nodes), 1, 1)), np.full((len(nodes), 3, 2), NONE)
        self.patches = Patches(self._corners, bows[self._edges], within, guides, guides[:, 0, 0])
        flattened, normals = self._untangle(bows)
        if smoothing:
            self.described = np.union1d(self.described, self._rounded_rims(bows))

        pairs, lengths = self._pairs, np.linalg.norm(np.diff(self._ends, axis=1)[:, 0], axis=1)
        kinks = np.zeros(len(bows))
        if normal is None:
            kinks[self._edges.ravel()[pairs[0]]] = angles_between(*normals.reshape(-1, 3)[pairs])
        heights = np.einsum("csi,ci->cs", self.patches.bows, unit(area_vectors(self._corners)))
        curved = np.abs(heights).max(axis=1) > KINK / 2
        straight = np.bincount(self._edges.ravel(), np.repeat(curved, 3)) == 0
        folds = kinks > np.where(straight, KINK, _FOLD)
        facets = self._facets(folds & straight & (kinks < CORNER))
        curved &= smoothing.exact if smoothing else known[self._edges].any(axis=1)
        quadrics = self._fit(given, known, curved, folds, smoothing.rounding if smoothing else 0)
        self._guide(quadrics, bows, flattened)
        if smoothing:
            self.shifts = self._shifts(smoothing, bows)
        # Very coarse cells meet at an angle until they are moved onto their quadric.
        one, other = self.patches.faces[pairs // 3]
        folds[self._edges.ravel()[pairs[0]]] &= (one != other) | (one == NONE)
        if smoothing:
            facets |= folds & smoothing.coarse
        self.patches.within = np.eye(3)[np.argsort(order, axis=1)]
        lengths /= np.sinc(np.linalg.norm(bows, axis=1) / np.pi)
        self.surface = Surface(
            quadrics,
            None if normal is None else tuple(normal.tolist()),
            float(np.sqrt(np.mean(kinks[facets] ** 2))) if facets.any() else 0.0,
            float(lengths[folds & ~facets].sum()),
            float(lengths[self._counts > 2].sum()),
            len(outward),
            int(outward.sum()),
        )
        self._remark(areas, centre)

    def _plane(self, points: Array) -> Array | None:
        """A unit normal of the plane that the points lie in, if they do."""
        points = points - points.mean(axis=0)
        normal = np.linalg.eigh(points.T @ points)[1][:, 0]
        return normal if np.abs(points @ normal).max() <= _FLAT * self._size else None

    def _join(self, nodes: Array, corners: Array) -> None:
        """Number the edges, and pair the sides of those with two cells, as 3 * cell + side."""
        self._nodes, self._corners = nodes, corners
        self._keys, first, edges, self._counts = np.unique(
            edge_keys(nodes[:, SIDES]).ravel(), True, True, True
        )
        self._edges, self._ends = edges.reshape(-1, 3), corners[:, SIDES].reshape(-1, 2, 3)[first]
        order = np.argsort(edges, kind="stable")
        self._pairs = order[self._counts[edges[order]] == 2].reshape(-1, 2).T

    def _bridges(self) -> Array:
        """Pair the sides that continue each other at the edges with three cells or more."""
        sides = np.flatnonzero(self._counts[self._edges] > 2)
        edges = self._edges.ravel()[sides]
        across = inwards(self._ends[edges], self._corners.reshape(-1, 3)[sides])
        partners = straightest(edges, across)
        chosen = (sides < sides[partners]) & (angles_between(across, -across[partners]) < CORNER)
        return np.stack([sides[chosen], sides[partners[chosen]]])

    def _smoothing(self, lines: list[Array], choices: Choices) -> Smoothing | None:
        """The smooth shape that the cells stand for, if there is one."""
        pairs = np.hstack([self._pairs, self._bridges()])
        pairs = pairs[:, np.not_equal(*self._nodes[:, SIDES[:, 0]].ravel()[pairs])]
        kinds = np.array([np.isin(self._keys, keys) for keys in lines])
        found = Smoothing(self._nodes, self._corners, self._edges, pairs, kinds, choices)
        return found if found.what else None

    def _rounded_rims(self, bows: Array) -> Array:
        """Return the keys of the boundary edges that meet a neighbour smoothly once they are bowed.

        A rim that turns too sharply to be rebuilt by itself may get its curve from the surface,
        as the narrow end of a cone does.
        """
        cells, sides = np.nonzero(self._counts[self._edges] == 1)
        edges, at = self._edges[cells, sides], (cells[:, None], SIDES[sides])
        chords = unit(self._corners[at][:, ::-1] - self._corners[at]).reshape(-1, 3)
        bows = bows[edges].repeat(2, axis=0)
        angles = np.linalg.norm(bows, axis=1, keepdims=True)
        tangents = np.cos(angles) * chords + np.sin(angles) * unit(bows)
        partners = straightest(self._nodes[at].ravel(), chords)
        before, after = (angles_between(each, -each[partners]) for each in (chords, tangents))
        return self._keys[edges[(after < _ROUNDED * before).reshape(-1, 2).any(axis=1)]]

    def _shifts(self, smoothing: Smoothing, bows: Array) -> Array:
        """The doubts of each cell's sides. On a quadric, only the plane of a line is in doubt."""
        across = unit(np.cross(self._ends[:, 1] - self._ends[:, 0], bows))
        amounts = np.sum(smoothing.line_doubts * across, axis=1, keepdims=True)
        tilts = (across * amounts * (np.abs(amounts) > smoothing.rounding))[self._edges]
        first, second = np.moveaxis(self.patches.guides[..., None], 2, 0)
        shifts = np.where(first == NONE, smoothing.doubts[self._edges], tilts * (second < 0))
        return shifts * bearable(self._corners, self._edges, shifts, _MOST_DOUBT)[self._edges, None]

    def _bows(self, keys: Array, middles: Array, plane: Array | None) -> tuple[Array, Array, Array]:
        """For each edge its middle node, whether the mesh gave that, and its bow."""
        order, start, end = np.argsort(keys), self._ends[:, 0], self._ends[:, 1]
        rows, known = look_up(keys[order], self._keys)
        given = (start + end) / 2
        given[known] = middles[order[rows[known]]]
        # The diagonal of an eight-node quadrilateral has its middle at the centre of that.
        cells, sides = np.divmod(self._pairs, 3)
        edges, around = self._edges[cells[0], sides[0]], self._edges[cells[..., None], SIDES[sides]]
        diagonal = ~known[edges] & known[around].all(axis=(0, 2))
        centres = given[around].sum(axis=(0, 2)) - given[edges]
        centres -= self._corners[cells, sides].sum(axis=0) / 2
        given[edges[diagonal]] = centres[diagonal] / 2

        along, lengths = unit(end - start), np.linalg.norm(end - start, axis=1)
        offsets = given - (start + end) / 2
        offsets -= np.sum(offsets * along, axis=1, keepdims=True) * along
        # On a surface the slight bow of a short side is its curvature, and not rounding.
        least = np.minimum(TOLERANCE * self._size, 1e-5 * lengths if plane is None else np.inf)
        if plane is not None:
            offsets -= np.outer(offsets @ plane, plane)
        angles = np.minimum(angles_between(given - start, end - given), np.pi / 2)
        angles[np.linalg.norm(offsets, axis=1) <= least] = 0
        return given, known, angles[:, None] * unit(offsets)

    def _untangle(self, bows: Array) -> tuple[Array, Array]:
        """Flatten arcs that would turn a cell over. Gives them, and normals at sides' middles."""
        vectors, step = area_vectors(self._corners), 1e-4
        normals = np.repeat(vectors[:, None], 6, axis=1)
        tiny = ((1 - step) * NODES[:, None] + step * np.eye(3)).reshape(-1, 3)
        flattened, cells = np.zeros(len(bows), bool), np.flatnonzero(self.patches.curved)
        while len(cells):
            points = self.patches[cells].at(_NO_QUADRICS, tiny).reshape(-1, 6, 3, 3)
            normals[cells] = area_vectors(points) / step**2
            least = np.einsum("cni,ci->cn", normals[cells], vectors[cells]).min(axis=1)
            tangled = cells[least < _LEAST_JACOBIAN * np.sum(vectors[cells] ** 2, axis=1)]
            edges = np.unique(self._edges[tangled])
            edges = edges[bows[edges].any(axis=1)]
            # A bow that has dwindled is dropped, so that this ends.
            bows[edges] *= 0.8 * (np.linalg.norm(bows[edges], axis=1, keepdims=True) > KINK)
            flattened[edges], self.patches.bows = True, bows[self._edges]
            cells = np.flatnonzero(np.isin(self._edges, edges).any(axis=1))
        if flattened.any():
            self.notes.append(
                f"{flattened.sum():,} curved edges would turn a cell inside out and were made "
                f"flatter, such as the one at {place(self._ends[flattened][0].mean(axis=0))}. "
                "Mesh more finely there."
            )
        return flattened, normals[:, 3:]

    def _facets(self, gentle: Array) -> Array:
        """The gentle folds of cells that have one at every vertex, as facets of a curve do."""
        on_fold = np.isin(self._nodes, self._nodes[:, SIDES][gentle[self._edges]])
        cells = on_fold.all(axis=1)
        # Two folds with a strip between them are a chamfer, and a few cells are no surface.
        chosen = gentle & (np.bincount(self._edges[cells].ravel(), minlength=len(gentle)) == 2)
        return chosen & (chosen.sum() > 2)

    def _fit(self, given: Array, known: Array, curved: Array, folds: Array, noise: float) -> Array:
        """Find the quadrics, and each patch's own."""
        if not curved.any():
            return _NO_QUADRICS
        neighbours = np.repeat(np.arange(len(curved)), 3)
        second_order = known[self._edges].sum(axis=1) > 1
        smooth = ~folds[self._edges.ravel()[self._pairs[0]]] & second_order[self._pairs // 3].all(0)
        neighbours[self._pairs[:, smooth]] = self._pairs[::-1, smooth] // 3
        middles = np.where(known[self._edges, None], given[self._edges], self._corners)
        nodes, between = (
            np.hstack([self._corners, middles]),
            self.patches.at(_NO_QUADRICS, _BETWEEN),
        )
        quadrics, self.patches.faces = implicit.find_faces(
            nodes, between, neighbours.reshape(-1, 3), curved, self._size, noise
        )
        return quadrics

    def _guide(self, quadrics: Array, bows: Array, flattened: Array) -> None:
        """Put each edge on the quadrics of its cells, or on one of them and in its own plane."""
        edges, faces = self._edges.ravel(), np.repeat(self.patches.faces, 3)
        guides = np.full((len(bows), 2), NONE)
        np.maximum.at(guides[:, 0], edges, faces)
        np.maximum.at(guides[:, 1], edges, np.where(faces < guides[edges, 0], faces, NONE))
        rows = np.flatnonzero(guides[:, 0] != NONE)
        ends, others = self._ends[rows], guides[rows, 1]
        own, other = (
            unit(implicit.evaluate(quadrics[g], ends.mean(axis=1, keepdims=True))[1][:, 0])
            for g in guides[rows].T
        )
        across = [other * (others != NONE)[:, None], np.cross(ends[:, 1] - ends[:, 0], bows[rows])]
        crossing = [np.linalg.norm(np.cross(own, unit(n)), axis=1) > _TRANSVERSE for n in across]
        guides[rows, 1] = np.select([flattened[rows], *crossing], [NONE, others, PLANE], NONE)
        self.patches.guides = guides[self._edges]

    def _remark(self, areas: Array, centre: Array) -> None:
        if angle := self.surface.facet_angle:
            self.notes.append(
                f"The cells are flat facets, about {np.degrees(angle):.2g} degrees apart, that "
                "seem to stand for a smooth surface. They are solved as the facets that they "
                "are. Set smooth = true, or mesh with second-order cells, for the smooth shape."
            )
        volume = np.sum((self._corners[:, 0] - centre) * area_vectors(self._corners)) / 3
        # A plate is thin if its thickness, which this is, is under a twentieth of its size.
        if (self._counts == 2).all() and 2 * volume / areas.sum() < self._size / 20:
            self.notes.append(
                "The mesh is closed and slender, and is solved as a hollow shell. If it is the "
                "skin of a thin solid, mesh that solid's mid-surface instead."
            )
