"""The whole sheet, from the part that was solved and its symmetry edges."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plotting.marks import Mark
from dolfinx_isometry.plotting.state import State, join

_MOST_COPIES = 360
# Of an angle, or of a length over the sheet's size. A symmetry edge is straight to 1e-6.
_CLOSE = 1e-4


class Mirrors:
    """The reflections in a sheet's symmetry edges, and the copies that they make of it."""

    def __init__(self, marks: list[Mark], state: State) -> None:
        edges = [mark for mark in marks if mark.kind == "symmetry" and len(mark.segments)]
        if not edges:
            raise InputError("these results list no symmetry edge, so there is nothing to mirror")
        self._size = np.linalg.norm(np.ptp(state.flat, axis=(0, 1)))
        # Lengths are from the middle of the part, so that a far origin costs no digits.
        self._middle = state.flat.mean(axis=(0, 1))
        planes = [self._plane(mark) for mark in edges]
        self._edges, reflections = [], []
        for mark, (normal, distance) in zip(edges, planes, strict=True):
            # Between two facing mirrors the sheet has no end, so neither is used.
            if all(np.linalg.norm(normal + other) > _CLOSE for other, _ in planes):
                self._edges.append(mark)
                reflections.append(np.eye(4))
                reflections[-1][:3, :3] -= 2 * np.outer(normal, normal)
                reflections[-1][:3, 3] = 2 * distance / self._size * normal
        self._copies, self._neighbours = [np.eye(4)], []
        for index, copy in enumerate(self._copies):
            for edge, reflection in enumerate(reflections):
                image = copy @ reflection
                known = np.abs(np.array(self._copies) - image).max(axis=(1, 2)) < 10 * _CLOSE
                self._neighbours.append(
                    (index, known.argmax() if known.any() else len(known), edge)
                )
                if not known.any():
                    self._copies.append(image)
            if len(self._copies) > _MOST_COPIES:
                break
        middles = self._size * np.array(self._copies)[:, :3, 3]
        on_the_part = np.all([middles @ normal < distance for normal, distance in planes], axis=0)
        if not 1 < len(self._copies) <= _MOST_COPIES or on_the_part.sum() > 1:
            raise InputError(
                "the mirror images of this sheet have no end, or overlap. To make a whole, its "
                "symmetry edges must be in one plane, or in planes that meet at 180°/n"
            )

    def whole(self, state: State) -> State:
        """All copies of a state, joined along the symmetry edges."""
        vertices = state.vertices()
        count = vertices.max() + 1
        places = np.empty((count, 3))
        places[vertices] = state.flat[:, :3]
        on_edge = [self._along(mark, places) for mark in self._edges]
        pairs = np.hstack([count * np.c_[[a, b]] + on_edge[e] for a, b, e in self._neighbours])
        graph = coo_array((np.ones(pairs.shape[1]), pairs), shape=(count * len(self._copies),) * 2)
        numbers = connected_components(graph, directed=False)[1].reshape(-1, count)
        return join(
            [
                self._image(replace(state, numbers=own[vertices]), copy)
                for own, copy in zip(numbers, self._copies, strict=True)
            ]
        )

    def marks(self, marks: list[Mark]) -> list[Mark]:
        """The marks on all copies. Symmetry edges stay, to show which part was solved."""

        def images(mark: Mark, copy: Array) -> tuple[Array, Array, Array]:
            # A reflected segment runs backwards, to keep its lip on the left.
            segments = mark.segments[:, :: round(np.linalg.det(copy))]
            vectors = mark.vectors if mark.kind == "pressure" else mark.vectors @ copy[:3, :3].T
            return self._moved(segments, copy), self._moved(mark.points, copy), vectors

        def everywhere(mark: Mark) -> Mark:
            parts = zip(*(images(mark, copy) for copy in self._copies), strict=True)
            return Mark(mark.kind, *map(np.concatenate, parts))

        return [mark if mark.kind == "symmetry" else everywhere(mark) for mark in marks]

    def _moved(self, points: Array, copy: Array) -> Array:
        return (points - self._middle) @ copy[:3, :3].T + self._size * copy[:3, 3] + self._middle

    def _image(self, state: State, copy: Array) -> State:
        # A reflected cell swaps two corners, to stay anticlockwise.
        corners = [0, 1, 2] if np.linalg.det(copy) > 0 else [0, 2, 1]
        weights = lagrange.vtk_nodes(state.degree)
        nodes = (np.abs(weights[:, None, corners] - weights).sum(axis=2)).argmin(axis=1)

        turn, sense = copy[:3, :3], np.sign(np.linalg.det(copy))
        # Axes that follow the sheet or a layer are mirrored with it, and stay right-handed.
        carried = in_plane = np.diag([1, sense])
        if np.ptp(state.flat[..., 2]) <= 1e-12 * self._size:
            first = state.fields.get("material_axis", np.eye(1, 3))[0]
            axes = np.array([first, np.cross([0, 0, 1], first)])
            in_plane = axes @ turn @ axes.T

        def turned(name: str, values: Array, leading: int) -> Array:
            shape, own = values.shape[leading:], carried if name.startswith("layer") else in_plane
            if len(shape) == 2:
                return (turn if shape[0] == 3 else own) @ values @ own.T
            return values @ turn.T if shape == (3,) else values

        return State(
            self._moved(state.flat[:, nodes], copy),
            self._moved(state.deformed[:, nodes], copy),
            {name: turned(name, values, 1) for name, values in state.fields.items()},
            None if state.numbers is None else state.numbers[:, corners],
            {name: turned(name, values[:, nodes], 2) for name, values in state.node_fields.items()},
        )

    def _along(self, mark: Mark, places: Array) -> Array:
        """Which places are on the mark's segments. The rest of its plane may hold a crack."""
        (normal, distance), tolerance = self._plane(mark), 4e-6 * self._size
        near = np.flatnonzero(np.abs((places - self._middle) @ normal - distance) < tolerance)
        offsets = places[near, None] - mark.segments[:, 0]
        chords = mark.segments[:, 1] - mark.segments[:, 0]
        shares = (np.sum(offsets * chords, axis=2) / np.sum(chords**2, axis=1)).clip(0, 1)
        gaps = np.linalg.norm(offsets - shares[..., None] * chords, axis=2)
        return near[gaps.min(axis=1) < tolerance]

    def _plane(self, mark: Mark) -> tuple[Array, float]:
        """A mirror's unit normal, pointing away from the part's middle, and its distance."""
        ends, normal = mark.segments.reshape(-1, 3) - self._middle, mark.normal
        if normal is None:  # Earlier formats had only sheets in the xy-plane.
            normal = np.append(np.linalg.eigh(np.cov(ends[:, :2].T))[1][:, 0], 0)
        normal = normal / np.linalg.norm(normal)
        distance = float(ends.mean(axis=0) @ normal)
        return (normal, distance) if distance >= 0 else (-normal, -distance)
