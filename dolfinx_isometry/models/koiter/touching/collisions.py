"""The pairs of facets that may collide, and those that do, by the IPC Toolkit."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem.coupling import sparse
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.fem.vectors import inner
from dolfinx_isometry.models.koiter.touching.facets import Facets, toolkit
from dolfinx_isometry.parallel import Array

# Two facets at rest are layers if their normals, and the way between them, agree to this cosine.
FACING = 0.9
# Layers that are nearer at rest than this share of the thickness are taken to be one.
LEAST_LAYER = 0.1
# Points that are nearer than this share of the facets' spacing coincide, as a cut's lips do.
COINCIDE = 1e-6


@dataclass(frozen=True)
class Pairs:
    """Some collisions as arrays.

    Attributes:
        points, weights: Up to four points of each, and the weights that give the way between its
            two nearest places. Unused ones have the weight 0.
        ways: That way.
        forces: The size of the barrier's force.
    """

    points: Array
    weights: Array
    ways: Array
    forces: Array

    @property
    def distances(self) -> Array:
        """The lengths of `ways`."""
        return np.sqrt(inner(self.ways, self.ways))

    def between(self, values: Array) -> Array:
        """Return the mean of the values at a pair's two places, from values at all points."""
        return (np.abs(self.weights) * values[self.points]).sum(axis=1) / 2

    def slips(self, facets: Facets, points: Array) -> csr_array:
        """Return the matrix from the points' motions to the relative motions of the two faces.

        Each face is half the way from its mid-surface, and so also moves as that turns.
        """
        rows, axes = np.arange(3 * len(self.points)).reshape(-1, 1, 3), np.arange(3)
        slopes = facets.slopes(points)[self.points]
        turns = np.einsum("na,naci,nj->nacij", np.abs(self.weights) / 2, slopes, self.ways)
        corners = 3 * facets.beside[self.points][..., None, None] + axes
        blocks = [
            (rows, 3 * self.points[..., None] + axes, self.weights[..., None]),
            (rows[:, None, ..., None], corners, turns),
        ]
        return sparse(blocks, (rows.size, points.size))


class Collisions:
    """The facets as the toolkit's mesh, without the pairs that are near at rest.

    Those are neighbours on a fine mesh, the lips of a cut and the sides of a joint. Layers that lie
    on each other at rest stay in, and limit the `distance` within which facets repel each other.

    Args:
        distance: The largest distance at which facets are to repel each other.
        thickness: The least thickness, or 0 if the sheet touches at its mid-surface.
    """

    def __init__(self, facets: Facets, distance: float, thickness: float) -> None:
        self.facets, ipctk, rest = facets, toolkit(), facets.rest
        self.edges = np.asfortranarray(ipctk.edges(facets.faces))
        self.faces = np.asfortranarray(facets.faces)
        self.mesh, self._ccd = (
            ipctk.CollisionMesh(rest, self.edges, self.faces),
            ipctk.AdditiveCCD(),
        )
        candidates = ipctk.Candidates()
        candidates.build(self.mesh, rest, distance / 2)
        if facets.cells.plane is None or len(np.unique(rest, axis=0)) < len(rest):
            self._check_crossings()
        near = self._near_at_rest(candidates, distance)
        distances = near.distances
        cosines = np.abs(inner(facets.normals(rest)[near.points], near.ways[:, None]))
        layers = (cosines >= FACING * distances[:, None]).all(axis=1)
        layers &= distances > max(LEAST_LAYER * thickness, COINCIDE * facets.spacing)
        self.distance = min(distance, distances[layers].min(initial=np.inf) * (1 - 1e-9))
        # The toolkit leaves two facets out only if it may leave out every pair of their points.
        points = np.sort(near.points[distances < self.distance], axis=1)
        pairs = np.unique(
            np.vstack([points[:, each] for each in combinations(range(4), 2)]), axis=0
        )
        if len(pairs):
            self.mesh.can_collide = ipctk.make_sparse_filter(
                dict.fromkeys(map(tuple, pairs.tolist()), False), True
            )

    def _near_at_rest(self, candidates: Any, distance: float) -> Pairs:
        """Return each pair of an edge and an edge, or a point and a facet, that is near at rest."""
        rest = self.facets.rest
        of_edges = [(each.edge0_id, each.edge1_id) for each in candidates.ee_candidates]
        of_points = [(each.vertex_id, each.face_id) for each in candidates.fv_candidates]
        edge_pairs, point_pairs = (
            np.array(each, dtype=int).reshape(-1, 2) for each in (of_edges, of_points)
        )
        points = np.vstack(
            [
                self.edges[edge_pairs].reshape(-1, 4),
                np.hstack([point_pairs[:, :1], self.faces[point_pairs[:, 1]]]),
            ]
        )
        stencils = [*candidates.ee_candidates, *candidates.fv_candidates]
        positions = rest[points].reshape(-1, 12)
        squares = np.array(
            [each.compute_distance(x) for each, x in zip(stencils, positions, strict=True)]
        )
        near = np.flatnonzero(squares < distance**2)
        weights = np.array([stencils[i].compute_coefficients(positions[i]) for i in near]).reshape(
            -1, 4
        )
        ways = np.einsum("na,nai->ni", np.nan_to_num(weights), rest[points[near]])
        ways *= (np.sqrt(squares[near]) / np.maximum(np.sqrt(inner(ways, ways)), 1e-300))[:, None]
        return Pairs(points[near], weights, ways, np.zeros(len(near)))

    def _check_crossings(self) -> None:
        """Refuse an edge that goes right through a facet at rest. It may end on one."""
        rest, slack = self.facets.rest, COINCIDE * self.facets.spacing
        corners, ends = rest[self.faces], rest[self.edges]
        radii = np.linalg.norm(corners - corners.mean(axis=1, keepdims=True), axis=2).max(axis=1)
        found = KDTree(ends.mean(axis=1)).query_ball_point(corners.mean(axis=1), 2 * radii)
        faces, edges = (
            np.arange(len(found)).repeat([len(each) for each in found]),
            np.concatenate(found).astype(int),
        )
        corners, ends = corners[faces], ends[edges]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        heights = (
            inner(ends - corners[:, :1], normals[:, None])
            / np.linalg.norm(normals, axis=1)[:, None]
        )
        through = (heights.min(axis=1) < -slack) & (heights.max(axis=1) > slack)
        corners, ends, heights, normals = (
            each[through] for each in (corners, ends, heights, normals)
        )
        places = ends[:, 0] + (ends[:, 1] - ends[:, 0]) * heights[:, :1] / -np.diff(heights)
        arms = corners - places[:, None]
        shares = (
            inner(np.cross(arms, np.roll(arms, -1, axis=1)), normals[:, None])
            / inner(normals, normals)[:, None]
        )
        if len(inside := places[shares.min(axis=1) > -COINCIDE]):
            place = in_words(np.array(min(inside.tolist())), 4)
            raise InputError(
                f"the sheet passes through itself at rest, at {place}, so self-contact cannot "
                "start: move the parts apart, or join them there"
            )

    def within(self, points: Array, distance: float) -> Any:
        """Return the toolkit's collisions, weighted by area, of the facets within a distance."""
        found = toolkit().NormalCollisions()
        found.use_area_weighting = True
        found.build(self.mesh, points, distance)
        return found

    def free_share(self, before: Array, after: Array) -> float:
        """Return a share of the straight way between two states on which nothing crosses."""
        return float(
            toolkit().compute_collision_free_stepsize(
                self.mesh, before, after, narrow_phase_ccd=self._ccd
            )
        )

    def intersect(self, points: Array) -> bool:
        """Return whether any facets cross."""
        return bool(toolkit().has_intersections(self.mesh, points))

    def points_of(self, found: Any) -> Array:
        """Return the four points of each collision. One that has fewer repeats its first."""
        rows: Array = np.array(
            [found[i].vertex_ids(self.edges, self.faces) for i in range(len(found))], dtype=np.int64
        ).reshape(-1, 4)
        return np.where(rows < 0, rows[:, :1], rows)

    def pairs(self, found: Any, points: Array, barrier: Any) -> Pairs:
        """Return the toolkit's collisions as arrays."""
        numbers = self.points_of(found)
        weights, gradients = np.zeros((len(found), 4)), np.zeros((len(found), 12))
        for index, positions in enumerate(points[numbers].reshape(-1, 12)):
            each = found[index]
            count = each.num_vertices()
            weights[index, :count] = each.compute_coefficients(positions[: 3 * count])
            gradients[index, : 3 * count] = barrier.gradient(each, positions[: 3 * count])
        ways = np.einsum("na,nai->ni", weights, points[numbers])
        # Two edges that are nearly parallel also twist each other, which has no resultant.
        edges = np.array([found.is_edge_edge(index) for index in range(len(found))])
        resultants = gradients[:, :3] + edges[:, None] * gradients[:, 3:6]
        return Pairs(numbers, weights, ways, np.nan_to_num(np.sqrt(inner(resultants, resultants))))
