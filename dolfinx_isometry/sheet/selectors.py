"""Finding the boundary edges that a name, a number or a position stands for."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from dolfinx import mesh as dmesh

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, together
from dolfinx_isometry.sheet.exchange import extent
from dolfinx_isometry.sheet.groups import Group, find_groups
from dolfinx_isometry.sheet.places import TOLERANCE, place
from dolfinx_isometry.sheet.triangles import SIDES, cell_facets, has_one_cell

Selector: TypeAlias = str | int | Mapping[str, Any] | Callable[[Array], Any] | Sequence["Selector"]

_FORMS = (
    "a name, a number, { x = 0 }, { y = 4 }, { box = [[x0, y0], [x1, y1]] }, or a list of these"
)


class EdgeFinder:
    """Turns selectors into masks over the sides of the owned cells, (cells, 3)."""

    def __init__(
        self, mesh: dmesh.Mesh, elevation: float, groups: Sequence[Group], marks: Array
    ) -> None:
        self.comm, self.groups, self.marks = mesh.comm, groups, marks
        self.facets = cell_facets(mesh)
        self.on_boundary = has_one_cell(mesh)[self.facets]
        self.vertices = mesh.geometry.dofmaps[0][: len(self.facets)]
        self.points = mesh.geometry.x.copy()
        self.points[:, 2] = elevation
        self.extent = extent(self.comm, self.points[:, :2])

    def select(self, selector: Selector) -> Array:
        """The boundary sides that the selector picks. Every entry of a list must pick some."""
        if isinstance(selector, np.ndarray):
            selector = selector.tolist()
        if isinstance(selector, str):
            return self._in_group(selector)
        if isinstance(selector, Integral) and not isinstance(selector, bool):
            return self._in_group(int(selector))
        if isinstance(selector, Mapping):
            return self._in_box(selector)
        if callable(selector):
            return self._where(selector)
        if isinstance(selector, list | tuple | set | frozenset | range) and len(selector) > 0:
            # The ranks must take the entries in the same order, which a set does not promise.
            entries = (
                sorted(selector, key=str) if isinstance(selector, set | frozenset) else selector
            )
            return np.logical_or.reduce([self.select(entry) for entry in entries])
        raise InputError(f"{selector!r} does not select edges. Give {_FORMS}")

    def _in_group(self, key: str | int) -> Array:
        found = find_groups(self.groups, key)
        cells, sides, _ = self.marks[np.isin(self.marks[:, 2], found)].T
        chosen = np.zeros_like(self.on_boundary)
        chosen[cells, sides] = True
        group = self.groups[found[0]]
        on_boundary = self._locate(chosen & self.on_boundary)
        if inside := self._locate(chosen & ~self.on_boundary):
            raise InputError(
                f"the edge group {group} {'includes' if on_boundary else 'is'} an interior line, "
                f"through {inside}. Only edges on the boundary can be selected"
            )
        if not on_boundary:
            raise InputError(f"the edge group {group} holds no edge of the sheet's cells")
        return chosen

    def _in_box(self, selector: Mapping[str, Any]) -> Array:
        text, (lower, upper) = _box(selector)
        margin = TOLERANCE * np.max(self.extent[1] - self.extent[0])
        points = self.points[:, :2]
        return self._between(((points >= lower - margin) & (points <= upper + margin)).all(1), text)

    def _where(self, function: Callable[[Array], Any]) -> Array:
        text = f"the function {getattr(function, '__name__', type(function).__name__)}"
        inside = np.zeros(0, dtype=bool)
        with together(self.comm):
            if len(self.points):
                inside = np.asarray(function(self.points.T.copy()))
            if inside.dtype != bool or inside.shape != (len(self.points),):
                raise InputError(
                    f"to select edges, {text} must take points x of shape (3, n) and return n "
                    "booleans, as lambda x: np.isclose(x[0], 0) does"
                )
        return self._between(inside, text)

    def _between(self, inside: Array, text: str) -> Array:
        """The boundary sides whose two ends are both among the chosen points."""
        chosen = inside[self.vertices][:, SIDES].all(axis=2)
        if self._locate(chosen & self.on_boundary):
            return chosen & self.on_boundary
        if through := self._locate(chosen):
            raise InputError(
                f"{text} matches no boundary edge, only an interior line through {through}. "
                "Only edges on the boundary can be selected"
            )
        raise InputError(
            f"{text} matches no boundary edge: both ends of an edge must satisfy it. "
            f"The sheet reaches from {place(self.extent[0])} to {place(self.extent[1])}"
        )

    def _locate(self, chosen: Array) -> str | None:
        """The middle of one chosen side, the same on any partition, or None if there is none."""
        cells, sides = np.nonzero(chosen)
        middles = self.points[self.vertices[cells[:, None], SIDES[sides]], :2].mean(axis=1)
        lowest = middles[np.lexsort(middles.T[::-1])[:1]].tolist()
        candidates = self.comm.allreduce(lowest)
        return place(min(candidates)) if candidates else None


def _box(selector: Mapping[str, Any]) -> tuple[str, Array]:
    """A geometric selector in words, and as the lower and upper corner of a box."""
    if len(selector) != 1 or not set(selector) <= {"x", "y", "box"}:
        raise InputError(f"{dict(selector)!r} does not select edges. Give {_FORMS}")
    ((key, value),) = selector.items()
    try:
        numbers = np.asarray(value)
    except ValueError:
        numbers = np.asarray(None)
    shape, wanted = ((2, 2), "[[x0, y0], [x1, y1]]") if key == "box" else ((), "one number")
    if numbers.dtype.kind not in "iuf" or numbers.shape != shape or not np.isfinite(numbers).all():
        raise InputError(f"{key} in an edge selector must be {wanted}, and finite, not {value!r}")
    text = f"{{ {key} = {numbers.tolist()} }}"
    if key == "box":
        return text, np.sort(numbers, axis=0)
    box = np.array([[-np.inf, -np.inf], [np.inf, np.inf]])
    box[:, "xy".index(key)] = numbers
    return text, box
