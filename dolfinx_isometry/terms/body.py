"""A plate on one mesh: what its terms have in common."""

from functools import cached_property
from itertools import combinations

import numpy as np
from dolfinx import fem

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.data import Datum, densities, present
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.moments import cell_moments
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.plate.loads import EdgeLoad
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.records import SolutionData
from dolfinx_isometry.sheet import Selector, select_cells, select_sides
from dolfinx_isometry.sheet.geometry.clipping import Parts
from dolfinx_isometry.sheet.selection.coverage import Coverage, cover_cells, cover_sides
from dolfinx_isometry.sheet.selection.selectors import naming, selects_cells
from dolfinx_isometry.terms.material.masses import Masses
from dolfinx_isometry.terms.material.section import Section
from dolfinx_isometry.terms.ramped import Loading
from dolfinx_isometry.terms.supports import supports_on
from dolfinx_isometry.terms.totals import STRAIGHT, Spread

# Curved cells of one smooth surface meet at less than this angle.
SMOOTH_ANGLE = np.radians(5)

Piece = tuple[Array, dict[str, fem.Function]]


class Body:
    """A plate's section, supports, creases and load ramps on one mesh, which its terms share.

    Attributes:
        folds: The edges of each crease.
        creased: The mask of the sides that lie on any crease, (cells, 3).
        clamped: The sides whose slope a support holds.
        hinged: The interior sides that are creased, clamped, or folded at rest. The curvature may
            jump there.
        rigid_places: For each rigid part, the mask of its cells or that of its sides.
        joined: The sides that are tied, or that bound a rigid part.
        rest_folds: The angle at each side of the sheet at rest, without any imperfection.
        immobile: Masks of the nodes of rigid parts, each with the projection on the components
            that those nodes cannot move in.
    """

    def __init__(self, plate: Plate, cells: Cells, earlier: SolutionData | None = None) -> None:
        self.plate, self.cells, self.loading = plate, cells, Loading(cells, earlier)
        self.rigid_places = [self._cells_or_sides(each.on) for each in plate.rigid_parts]
        self.rigid_cells, self.joined = (
            np.zeros(cells.count, bool),
            np.zeros((cells.count, 3), bool),
        )
        for marked in self.rigid_places:
            self.rigid_cells |= marked.ndim == 1 and marked
            self.joined |= marked if marked.ndim == 2 else cells.across(marked) != marked[:, None]
        # A director stays with its leading cell, so a crease beside a rigid cell can still turn.
        cells.leaders = self.rigid_cells
        for selector in (each.on for each in plate.ties if each.on is not None):
            self.joined |= select_sides(cells.sheet, selector, what="a tie")
        self.immobile: list[tuple[Array, Array]] = []
        self.section = Section(cells, plate, self.loading, self.rigid_cells)
        self.masses, self.rest_folds = Masses(cells, plate, self.section), cells.folds
        self.supports = supports_on(cells, plate.supports, self.loading)
        self.folds: list[Edges] = []
        self.creased, self.clamped = np.zeros((2, cells.count, 3), dtype=bool)
        for crease in plate.creases:
            sides = select_sides(cells.sheet, crease.on, interior=True, what="a crease")
            if total(cells.comm, twice := sides & self.creased):
                place = in_words(Edges(cells, twice).centre)
                raise InputError(f"two creases lie on the same edges, around {place}")
            if total(cells.comm, crowded := sides & (cells.valences > 2)):
                place = in_words(Edges(cells, crowded).centre)
                raise InputError(f"a crease joins two cells, and more meet around {place}")
            self.folds.append(Edges(cells, sides))
            self.creased |= sides
        for support in self.supports:
            if support.edges and support.slope_held.any():
                self.clamped |= support.edges.marked
        self.hinged = (
            self.creased | (self.clamped & (cells.neighbours >= 0)) | (cells.folds > SMOOTH_ANGLE)
        ) | (self.joined & (cells.neighbours >= 0))

    @property
    def is_coupled(self) -> bool:
        """Whether any term couples cells that are not neighbours."""
        return bool(self.plate.rigid_parts or self.plate.ties or self.plate.self_contact)

    def _cells_or_sides(self, selector: Selector) -> Array:
        select = select_cells if selects_cells(self.plate.sheet, selector) else select_sides
        return select(self.cells.sheet, selector, what="a rigid part")

    @cached_property
    def edge_moments(self) -> list[EdgeLoad]:
        """The edge loads that have a moment, and the parts of totals that no traction gives."""
        cells, loads = self.cells, self.plate.edge_loads
        found = [each for each in loads if present(each.moment)]
        for load in (each for each in loads if present(each.total_moment)):
            spread = Spread.over(cells, self.line_under(load.on, through_cells=True))
            left = spread.traction(load.total_force, load.total_moment)[1]
            if np.linalg.norm(left) < STRAIGHT * np.linalg.norm(load.total_moment):
                continue
            segments = self.line_under(load.on, through_cells=False)
            segments = segments[
                (segments.sides >= 0) & cells.leading[segments.owners, segments.sides]
            ]
            lengths = cells.sizes(segments.owners, segments.corners)
            axis = -reduce(cells.comm, lengths @ cells.tangents[segments.owners, segments.sides])
            if np.linalg.norm(axis) < total(cells.comm, lengths) / 2:
                raise InputError(
                    "total_moment has a part about straight edges that face opposite ways: give "
                    "each side its own edge load"
                )
            found.append(
                EdgeLoad(load.on, moment=float(left @ axis / (axis @ axis)), ramp=load.ramp)
            )
        return found

    def cells_under(self, selector: Selector, what: str) -> Coverage:
        """Return the cells, and the parts of cells, that a load or a foundation acts on."""
        with naming(what):
            return cover_cells(self.cells.sheet, selector, self.cells.place)

    def patch(self, selector: Selector | None, what: str) -> tuple[Coverage | None, list[Piece]]:
        """Return what a selector covers, and the cells and the data of each integral over that.

        Where it covers parts of cells, the datum `covered` is their area's density. It is projected
        on polynomials of the degree of u², so that a quadratic energy is exact.
        """
        cells = self.cells
        if selector is None:
            return None, [(cells.owned, {})]
        found = self.cells_under(selector, what)
        pieces: list[Piece] = [(cells.owned[found.whole], {})]
        if total(cells.comm, len(found.parts)):
            moments = cell_moments(Datum(cells, what, 1.0, ()), found.parts, 2 * cells.degree)
            covered = cells.function(densities(cells, moments.values)[..., 0])
            pieces.append((np.unique(found.parts.owners), {"covered": covered}))
        return found, pieces

    def line_under(self, selector: Selector, through_cells: bool) -> Parts:
        """Return the sides, parts of sides and segments within cells that an edge load acts on."""
        sheet, place = self.cells.sheet, self.cells.place
        with naming("an edge load"):
            return cover_sides(sheet, selector, place, through_cells=through_cells).loaded

    def junctions(self) -> Array:
        """Return a mask of the cells that touch a vertex where two supports share a load."""
        cells, found = self.cells, np.zeros(self.cells.count, dtype=bool)
        lines = [
            (each, cells.vertex_sums(edges.marked.sum(axis=1)[:, None] - edges.marked) > 0)
            for each in self.supports
            if (edges := each.edges)
        ]
        for (one, on_one), (other, on_other) in combinations(lines, 2):
            # Pins that hold different components have no force to share.
            if not (one.kind == other.kind == "pin" and np.allclose(one.held @ other.held, 0)):
                found |= (on_one & on_other).any(axis=1)
        return found

    def check_resolved(self, name: str, angles: Array) -> None:
        """Refuse a curvature that would roll a cell up on itself."""
        if (angle := largest(self.cells.comm, angles)) > 2 * np.pi:
            raise InputError(
                f"{name} would bend a single cell through {angle / (2 * np.pi):.2g} full "
                "turns: check its units, or refine the mesh"
            )
