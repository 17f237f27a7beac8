"""Supports, creases and loads as lines, dots and arrows on the deformed sheet."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plotting.state import State

# Each kind's name in the legend, and its colour. None is in the default colour map.
LOOKS = {
    "clamp": ("clamp", "#111111"),
    "pin": ("pin", "#ff7f0e"),
    "symmetry": ("symmetry", "#9aa0a8"),
    "spring": ("spring", "#00c8e0"),
    "foundation": ("foundation", "#6b4a00"),
    "rigid": ("rigid", "#00a070"),
    "tie": ("tie", "#ffd400"),
    "mass": ("mass", "#5a2d82"),
    "crease": ("crease", "#ff5fd2"),
    "mountain": ("mountain", "#ff0000"),
    "valley": ("valley", "#1450ff"),
    "edge_moment": ("moment", "#8c564b"),
    "pressure": ("pressure", "#b15cff"),
    **dict.fromkeys(("edge_force", "point_force", "area_force"), ("force", "#d62728")),
}
# The longest arrow of each kind, as a share of the sheet's diagonal at rest.
_ARROWS = {"point_force": 0.14, "edge_force": 0.08, "area_force": 0.05, "pressure": 0.05}
_MOST_ARROWS = 40
_POINTS_ON_A_SEGMENT = 13
_NEAREST_CELLS = 16
_HAIR = 1e-5
# A point of a curved cell can be this far outside its straight triangle, as a share of it.
_LOST = 0.05


class Mark(NamedTuple):
    """One mark at rest: segments (k, 2, 3), points (m, 3), their vectors, and a mirror's normal."""

    kind: str
    segments: Array
    points: Array
    vectors: Array
    normal: Array | None = None


@dataclass(frozen=True)
class Drawing:
    """One mark in space: lines (k, n, 3), and points (m, 3) with or without arrows."""

    kind: str
    lines: Array
    points: Array
    normals: Array
    arrows: Array | None

    def ends(self, towards: Array) -> tuple[Array, Array]:
        """Tails and heads. An arrow ends at its point if the sheet would otherwise hide it."""
        if self.arrows is None:
            return self.points, self.points
        rise = np.sum(self.arrows * self.normals, axis=1) / np.linalg.norm(self.arrows, axis=1)
        hidden = rise * np.sign(self.normals @ towards) < -0.1
        tails = self.points - hidden[:, None] * self.arrows
        return tails, tails + self.arrows


def at_rest(marks: list[dict[str, Any]], last: Callable[[], State]) -> list[Mark]:
    """A solution's marks as arrays. A pressure's vectors become (0, 0, p)."""
    if not marks:
        return []
    state = last()

    def in_space(places: Any, *shape: int) -> Array:
        array = np.array(places, float) if len(places) else np.empty((0, *shape, 3))
        if array.shape[1:] not in ((*shape, 2), (*shape, 3)):
            raise ValueError(f"places of shape {array.shape}")
        # A sheet in the xy-plane leaves out its z.
        return np.insert(array, 2, state.flat[0, 0, 2], axis=-1) if array.shape[-1] == 2 else array

    try:
        found = [
            Mark(
                _kind(mark),
                in_space(mark.get("segments", []), 2),
                in_space(mark.get("points", [])),
                np.array(mark.get("vectors", []), float).reshape(-1, 3),
                np.array(mark["normal"], float).reshape(3) if "normal" in mark else None,
            )
            for mark in marks
            if mark["kind"] in LOOKS
        ]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"the stored supports and loads are damaged: {error!r}") from error
    for kind, _, points, vectors, _ in found:
        if kind == "pressure" and len(vectors) == len(points):
            normals = _carry(state, _barycentres(state), points)[1]
            vectors[:] = np.outer(np.sum(vectors * normals, axis=1), [0, 0, 1])
    return found


def drawings(flat: list[Mark], state: State) -> list[Drawing]:
    """The marks, carried along by the sheet."""
    size = np.linalg.norm(np.ptp(state.flat, axis=(0, 1)))
    tree = _barycentres(state)
    result = []
    for kind, segments, points, vectors, _ in flat:
        arrows = None
        if kind in _ARROWS and len(vectors) == len(points):
            alike = np.concatenate([mark.vectors for mark in flat if mark.kind == kind])
            shown = np.flatnonzero(vectors.any(axis=1))
            shown = shown[_spread(points[shown])]
            points, arrows = points[shown], vectors[shown] * _ARROWS[kind] * size
            arrows /= np.linalg.norm(alike, axis=1).max(initial=0) or 1
        elif kind == "edge_moment" and len(segments):
            points = points[:0]
        elif kind == "foundation":
            points = points[_spread(points)]
        along, points = _nudged(state, tree, segments, points)
        lines = _carry(state, tree, along.reshape(-1, 3), on_chords=True)[0].reshape(along.shape)
        points, normals = _carry(state, tree, points)
        if kind == "pressure" and arrows is not None:
            arrows = arrows[:, 2:] * normals
        if len(lines) or len(points):
            result.append(Drawing(kind, lines, points, normals, arrows))
    return result


def place(state: State, point: Array) -> Array:
    """Where a point of the sheet at rest goes."""
    return _carry(state, _barycentres(state), point[None])[0][0]


def _kind(mark: dict[str, Any]) -> str:
    degrees = mark.get("degrees") if mark["kind"] == "crease" else None
    return ("valley" if degrees > 0 else "mountain") if degrees else mark["kind"]


def _nudged(state: State, tree: KDTree, segments: Array, points: Array) -> tuple[Array, Array]:
    """Points along each segment, and the given ones, a hair to the left: on one lip of a slit."""
    middles = segments.mean(axis=1)
    normals = _carry(replace(state, deformed=state.flat), tree, middles, on_chords=True)[1]
    inside = middles + 0.1 * np.cross(normals, segments[:, 1] - segments[:, 0])
    along = np.linspace(segments[:, 0], segments[:, 1], _POINTS_ON_A_SEGMENT, axis=1)
    if len(segments):
        points = points + _HAIR * (inside[KDTree(inside).query(points)[1]] - points)
    return along + _HAIR * (inside[:, None] - along), points


def _barycentres(state: State) -> KDTree:
    return KDTree(state.flat[:, :3].mean(axis=1))


def _carry(
    state: State, tree: KDTree, points: Array, on_chords: bool = False
) -> tuple[Array, Array]:
    """Where points at rest (k, 3) go, and the unit normals there.

    With `on_chords`, a point on a cell's straight side stands for one on its curved side.
    """
    _, near = tree.query(points, k=range(1, min(_NEAREST_CELLS, tree.n) + 1))
    cells, weights = _best(state, near, points)
    # Beside much smaller cells, a point's own cell may not be among the nearest.
    for lost in np.flatnonzero(weights.min(axis=1) < -_LOST):
        cells[[lost]], weights[[lost]] = _best(state, np.arange(tree.n)[None], points[[lost]])

    def at(shift: Array | float, nodes: Array = state.deformed) -> Array:
        return np.einsum(
            "kn,kni->ki", lagrange.vtk_basis(state.degree, weights + shift), nodes[cells]
        )

    # A cell is nearly its straight triangle, so each pass gains about a digit.
    straight = weights
    for _ in range(0 if on_chords else 6):
        weights = weights + straight - _best(state, cells[:, None], at(0, state.flat))[1]
    first, second = (at(step) - at(-step) for step in 1e-2 * np.array([[-1, 1, 0], [-1, 0, 1]]))
    normals = np.cross(first, second)
    return at(0), normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _best(state: State, candidates: Array, points: Array) -> tuple[Array, Array]:
    """The candidate cell that is nearest to each point, and the point's weights in its plane."""
    spokes = state.flat[:, :3][candidates] - points[:, None, None]
    spans = np.cross(np.roll(spokes, -1, 2), np.roll(spokes, -2, 2))
    areas = np.sum(spans * spans.sum(axis=2, keepdims=True), axis=3)
    weights = areas / areas.sum(axis=2, keepdims=True)
    inside = np.maximum(weights, 0)
    inside /= inside.sum(axis=2, keepdims=True)
    distances = np.linalg.norm((inside[..., None] * spokes).sum(axis=2), axis=2)
    chosen = np.arange(len(points)), distances.argmin(axis=1)
    return np.broadcast_to(candidates, distances.shape)[chosen], weights[chosen]


def _spread(points: Array) -> Array:
    """The indices of a few of the points, each as far as can be from those before it."""
    if len(points) <= _MOST_ARROWS:
        return np.arange(len(points))
    chosen, distances = [], np.full(len(points), np.inf)
    for _ in range(_MOST_ARROWS):
        chosen.append(distances.argmax())
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.array(chosen)
