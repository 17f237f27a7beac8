"""A plate on one mesh: what its terms have in common."""

from functools import cached_property

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem.cells import Cells, Entities
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.kinematics.base import Kinematics
from dolfinx_isometry.kinematics.extensible import Extensible
from dolfinx_isometry.kinematics.isometric import Isometric
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.sheet import Sheet, select_sides
from dolfinx_isometry.terms.conflicts import check_compatible
from dolfinx_isometry.terms.holds import holds_of
from dolfinx_isometry.terms.section import Section


class Body:
    """The mesh is the plate's own, or one that refinement or coarsening has made from it.

    Attributes:
        folds: The edges of each crease.
        creased: The sides that lie on any, (cells, 3).
        hinged: Those, and the interior sides whose slope a support holds.
    """

    def __init__(self, plate: Plate, sheet: Sheet | None = None) -> None:
        self.plate = plate
        self.cells = cells = Cells(sheet or plate.sheet, plate.sheet)
        self.section = Section(cells, plate)
        self.holds = holds_of(cells, plate.supports)
        self.extensible = bool(plate.material.extensible)
        check_compatible(cells, self.holds, self.extensible)
        self.folds: list[Edges] = []
        self.creased = np.zeros((cells.count, 3), dtype=bool)
        for crease in plate.creases:
            sides = select_sides(cells.sheet, crease.on, interior=True, what="a crease")
            if total(cells.comm, twice := sides & self.creased):
                place = in_words(Edges(cells, twice).centre)
                raise InputError(f"two creases lie on the same edges, around {place}")
            self.folds.append(Edges(cells, sides))
            self.creased |= sides
        self.hinged = self.creased.copy()
        for hold in self.holds:
            if hold.edges and hold.slope_held.any():
                self.hinged |= hold.edges.marked & (cells.neighbours >= 0)
        self.kinematics: Kinematics = (
            Extensible(cells, self.creased) if self.extensible else Isometric(cells)
        )

    @cached_property
    def smooth_joints(self) -> Entities:
        """The joints that the sheet does not turn about."""
        return self.cells.joints_at(~self.hinged)

    def check_resolved(self, name: str, angles: Array) -> None:
        """Refuse a curvature that would roll a cell up on itself."""
        if (angle := largest(self.cells.comm, angles)) > 2 * np.pi:
            raise InputError(
                f"{name} would bend a single cell through {angle / (2 * np.pi):.2g} full "
                "turns: check its units, or refine the mesh"
            )
