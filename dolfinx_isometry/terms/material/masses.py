"""The mass of a sheet on one mesh: its own, and what is added at points, on edges and on cells."""

import numpy as np

from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.joints import Mass
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.records import Record
from dolfinx_isometry.sheet import select_points
from dolfinx_isometry.sheet.selection.coverage import cover_cells, cover_sides
from dolfinx_isometry.sheet.selection.selectors import naming, selects_cells
from dolfinx_isometry.terms.material.section import Section
from dolfinx_isometry.terms.totals import Spread


class Masses:
    """All the mass but that at the centres of rigid parts.

    Attributes:
        points: Where mass is concentrated, the same on every rank.
        marks: What shows the added masses in a picture.
    """

    def __init__(self, cells: Cells, plate: Plate, section: Section) -> None:
        self.cells, self.section, self.points = cells, section, list[Array]()
        with naming("a mass"):
            self._added = [(each.mass, self._spread(each)) for each in plate.masses]
        centres = [
            spread.mean(spread.places) / total(cells.comm, spread.weights)
            for _, spread in self._added
            if spread.points.shape[1] > 1
        ]
        shown = [each[: cells.dimension].tolist() for each in (*self.points, *centres)]
        self.marks: list[Record] = [{"kind": "mass", "points": shown}] if shown else []

    def _spread(self, mass: Mass) -> Spread:
        cells, places = self.cells, mass.points
        if mass.on is not None:
            if selects_cells(cells.given, mass.on):
                return Spread.over(cells, cover_cells(cells.sheet, mass.on, cells.place).loaded)
            line = cover_sides(
                cells.sheet, mass.on, cells.place, allow_points=True, through_cells=True
            )
            if total(cells.comm, len(line.loaded)):
                return Spread.over(cells, line.loaded)
            places = select_points(cells.sheet, mass.on, every=True)
        found = Points(cells, places, "mass")
        self.points += list(found.points)
        return Spread(cells, found.owners, found.barycentric[:, None], found.shares[:, None])

    def moments(self, degree: int) -> Array:
        """Return the integrals of the mass against each cell's basis of a degree."""
        sums = self.section.mass_moments(degree)
        for mass, spread in self._added:
            np.add.at(sums, spread.owners, spread.moments(np.array([[[mass]]]), degree)[..., 0])
        return sums
