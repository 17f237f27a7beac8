"""Parts of a plate that the mesh does not follow, and by how much.

Regions, supports, springs and creases need whole cells or sides, so they take the nearest ones.
"""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dolfinx_isometry.fem.data import present
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.records import percent
from dolfinx_isometry.sheet import Refinement, Selector, Sheet, cell_ids, refine_marked
from dolfinx_isometry.sheet.geometry.shapes import Shape
from dolfinx_isometry.sheet.geometry.triangles import cell_counts
from dolfinx_isometry.sheet.meshes.curves import measures
from dolfinx_isometry.sheet.meshes.finders import entries
from dolfinx_isometry.sheet.meshes.model import details_of, to_triangles
from dolfinx_isometry.sheet.refinement.following import follow_shapes
from dolfinx_isometry.sheet.selection.coverage import (
    Coverage,
    Rounded,
    cover_cells,
    cover_sides,
    edge_rule_miss,
)
from dolfinx_isometry.sheet.selection.selectors import selects_cells

# A smaller mismatch is that of coordinates which were typed to four or five digits.
NEGLIGIBLE = 1e-4
# And a smaller one than this is within the tolerance of positions.
_ROUNDING = 1e-6
_ON_CELLS = ("regions", "area_loads", "foundations", "energies")
_ON_EITHER = ("rigid_parts", "masses")
_ON_SIDES = ("supports", "springs", "creases", "edge_loads", "ties")
# A box's or a circle's edges are its own by a rule, so only a plain miss of it is worth a warning.
_EDGE_RULE_MISS = 0.1
_EDGE_RULE = {
    "box": "takes only the edges with both ends in the box, which holds {} more of the line. The "
    "errors do not count that. To end within an edge, use a segment.",
    "circle": "takes the straight edges with both ends on the circle, which are up to {} of its "
    "radius from it. The errors do not count that. Mesh along the circle.",
}
_LOADS = ("area_loads", "foundations", "edge_loads", "energies", "masses")


@dataclass(frozen=True)
class Placement:
    """One part of a plate that is given by position, on one mesh.

    Attributes:
        kind, index: The plate's list that it is in, and its place there.
        part: The region, support or load itself.
        sizes: The area of each cell, or each side's share of the length of its edge.
        size: The area or the length that was asked for.
        lost: The length of its line that runs through cells, where it cannot act.
    """

    kind: str
    index: int
    part: Any
    coverage: Coverage
    sizes: Array
    size: float
    lost: float

    @property
    def name(self) -> str:
        """What to call it in a message."""
        return _name(self.part, self.part.on)

    @property
    def on_cells(self) -> bool:
        """Whether it is on cells, and not on sides."""
        return self.sizes.ndim == 1

    @property
    def is_load(self) -> bool:
        """Whether it can act on parts of cells and sides."""
        return self.kind in _LOADS

    @property
    def misses(self) -> Array:
        """The share of each cell or side that it should have and lacks, less what it has extra."""
        taken = self.coverage.loaded_shares if self.is_load else self.coverage.nearest
        return np.where(self.coverage.partial, self.coverage.shares - taken, 0)


class Placements:
    """All the parts of a plate that are given by a shape or a function. It is collective.

    Attributes:
        misplaced: Those that act on other cells or sides than they should, each with the area or
            the length that is wrong, over its own.
    """

    def __init__(self, plate: Plate, sheet: Sheet) -> None:
        self.plate, self.sheet, self.comm = plate, sheet, sheet.mesh.comm
        self.all = list(_placements(plate, sheet))
        found = [
            (each, total(self.comm, each.sizes * np.abs(each.misses)) / each.size)
            for each in self.all
        ]
        self.misplaced = [(each, share) for each, share in found if share > _ROUNDING]

    def rounded(self, up: bool) -> tuple[Plate, float]:
        """The plate with all that is covered in part taken, or none of it.

        Returns:
            That plate, and the mean share of the cells or sides that it changes which should
            really be changed. That is 0 if it changes none.
        """
        plate, most = self.plate, 0.0
        for each, _ in self.misplaced:
            misses = each.misses if up else -each.misses
            sizes = each.sizes * (misses > _ROUNDING)
            if changed := total(self.comm, sizes):
                most = max(most, total(self.comm, sizes * misses) / changed)
                parts = list(getattr(plate, each.kind))
                parts[each.index] = replace(each.part, on=Rounded(each.part.on, up))
                plate = replace(plate, **{each.kind: parts})  # type: ignore[arg-type]
        return plate, most

    def refined(self) -> Refinement:
        """Quarter the cells that a misplaced border crosses, and move the new vertices onto it."""
        crossed, shapes = np.zeros(len(cell_ids(self.sheet)), dtype=bool), []
        dimension = details_of(self.sheet).dimension
        for each, _ in self.misplaced:
            wrong, on_cells = np.abs(each.misses) > _ROUNDING, each.on_cells
            crossed |= wrong if on_cells else wrong.any(axis=1)
            for entry in entries(each.part.on, "cells" if on_cells else "edges"):
                if isinstance(entry, Mapping) and (on_cells or "segment" in entry):
                    shapes.append(Shape.parse(entry, "a selector", dimension))
                elif callable(entry) and on_cells:
                    shapes.append(entry)
        refinement = refine_marked(self.sheet, 2 * crossed)
        return refinement.ending_in(follow_shapes(refinement.fine, shapes))

    def warnings(self, counted: bool) -> list[str]:
        """Sentences on what is lost, and on what is misplaced unless the errors count that."""
        found = [
            f"The mesh does not follow the {each.name}, so it takes the nearest "
            + ("cells, which differ from it by" if each.on_cells else "edges, which miss")
            + f" {percent(share, 1)} of its {'area' if each.on_cells else 'length'}. The "
            "errors do not count that. Set accuracy, or mesh along its border."
            for each, share in self.misplaced
            if share > NEGLIGIBLE and not counted
        ]
        found += [
            f"The {each.name} acts only along the edges of the mesh. "
            f"{percent(each.lost / (each.lost + each.size), 1)} of its line runs through cells, "
            "and is left out, which the errors do not count. Mesh along the line."
            for each in self.all
            if each.lost > NEGLIGIBLE * each.size
        ]
        return [*found, *self._edge_rule_warnings()]

    def _edge_rule_warnings(self) -> Iterator[str]:
        """Sentences on boxes and circles whose edges, which are picked by their ends, miss them."""
        dimension = details_of(self.sheet).dimension
        for kind, _, part in _parts(self.plate, _ON_SIDES):
            for entry in entries(part.on, "edges"):
                if not isinstance(entry, Mapping) or not {"box", "circle"} & set(entry):
                    continue
                shape = Shape.parse(entry, "an edge selector", dimension)
                miss = edge_rule_miss(self.sheet, shape, interior=kind == "creases")
                if miss > _EDGE_RULE_MISS:
                    yield f"The {_name(part, entry)} " + _EDGE_RULE[shape.key].format(
                        percent(miss, 1)
                    )


def placed_differently(plate: Plate, sheet: Sheet) -> list[str]:
    """The parts that formats 1 to 3 read otherwise: shapes that the mesh does not follow."""
    comm = sheet.mesh.comm
    return [
        f"the {each.name}"
        for each in _placements(plate, sheet)
        if (each.is_load or each.kind in _ON_SIDES) and total(comm, len(each.coverage.parts))
    ]


def _parts(plate: Plate, kinds: tuple[str, ...]) -> Iterator[tuple[str, int, Any]]:
    """The entries of some of a plate's lists that have a selector, each with its list and index."""
    for kind in kinds:
        for index, part in enumerate(getattr(plate, kind)):
            if part.on is not None:
                yield kind, index, part


def _name(part: object, selector: Selector) -> str:
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", type(part).__name__).lower()
    return f"{words} on {_written(selector)}"


def _written(value: object) -> str:
    """A selector as a case file has it, or a function's name."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_written(each)}' for key, each in value.items())} }}"
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    return getattr(value, "__name__", str(value))


def _placements(plate: Plate, sheet: Sheet) -> Iterator[Placement]:
    comm = sheet.mesh.comm
    for kind, index, part in _parts(plate, (*_ON_CELLS, *_ON_SIDES, *_ON_EITHER)):
        on_cells = kind in _ON_CELLS or (kind in _ON_EITHER and selects_cells(plate.sheet, part.on))
        if not _may_miss(part.on, kind, on_cells):
            continue
        areas, lengths = measures(sheet)
        if on_cells:
            found = cover_cells(sheet, part.on)
            yield Placement(kind, index, part, found, areas, total(comm, areas * found.shares), 0)
            continue
        force = kind == "masses" or (kind == "edge_loads" and not present(part.moment))
        found = cover_sides(
            sheet, part.on, interior=kind == "creases", allow_points=True, through_cells=force
        )
        lengths = lengths / cell_counts(sheet.mesh)
        corners = to_triangles(sheet).corners
        crossing, loaded = (
            total(
                comm, np.linalg.norm(np.diff(each.corners, axis=1) @ corners[each.owners], axis=2)
            )
            for each in (found.crossing, found.parts[(found.parts.sides < 0) & force])
        )
        size = total(comm, lengths * found.shares) + loaded
        yield Placement(kind, index, part, found, lengths, size, crossing - loaded)


def _may_miss(selector: Selector, kind: str, on_cells: bool) -> bool:
    """Groups are whole cells and sides, and so are the edges that most positions pick."""
    if on_cells:
        return not all(isinstance(each, str | int) for each in entries(selector, "cells"))
    return any(
        isinstance(each, Mapping) and ("segment" in each or "interior" in each or kind == "creases")
        for each in entries(selector, "edges")
    )
