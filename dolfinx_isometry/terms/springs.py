"""Linear springs to the ground: at points, along lines and under cells."""

from collections.abc import Callable

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.plate.springs import Foundation, Spring
from dolfinx_isometry.records import Record
from dolfinx_isometry.sheet import select_points, select_sides
from dolfinx_isometry.solver.system import State
from dolfinx_isometry.terms import marks
from dolfinx_isometry.terms.base import Integral, Kind, Restraint, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.deformation import Deformation
from dolfinx_isometry.terms.supports import edges_turn

# To find the free rigid motions, a foundation is sampled at its cells' corners. Above this many
# cells their centres are enough, and cheaper.
FEW_CELLS = 10_000


def _density(s: Symbols, gap: Expr) -> Expr:
    return sum(s.along_axes[i] * gap[i] ** 2 for i in range(3)) / 2


def at_point(sheet: Deformation, s: Symbols) -> ufl.Form:
    """Return the energy of one spring in each cell, at an offset from its barycentre."""
    return s.at_barycentre(s.spring * _density(s, sheet.at(s.offset) - s.target))


def on_lines(sheet: Deformation, s: Symbols) -> ufl.Form:
    """Return the spring energy ½∫u·k u along some sides."""
    return _density(s, sheet.u) * sheet.length * s.ds(degree=2 * sheet.degree)


def under_cells(sheet: Deformation, s: Symbols) -> ufl.Form:
    """Return the spring energy ½∫u·k u over some cells, or over the parts that are `covered`."""
    if "covered" in s.data:
        return _density(s, sheet.u) * s.covered * s.dx(degree=4 * sheet.degree)
    return _density(s, sheet.u) * sheet.area * s.dx(degree=2 * sheet.degree)


def torsion_density(
    stiffness: Expr, angle: Expr, frozen_angle: Expr, s: Symbols, whole: bool
) -> Expr:
    """Return the energy density ½ stiffness · angle² of a torsion spring.

    Unless `whole`, the moment is scaled by `kept`, which gives `Integral.approximation`.
    """
    return stiffness / 2 * (angle if whole else angle - (1 - s.kept) * frozen_angle) ** 2


class PointSprings:
    """The integrals of springs at points, which may lie inside cells."""

    def __init__(self, points: Points, along_axes: Array, support: int | None = None) -> None:
        self.points, cells, owners = points, points.cells, points.owners
        # A cell's second point goes in a second integral, and so on.
        order = np.argsort(owners, kind="stable")
        self._layers = (np.arange(len(owners)) - owners[order].searchsorted(owners[order]))[
            order.argsort()
        ]
        kind = Kind.QUADRATIC if np.ptp(along_axes) else Kind.ISOTROPIC
        self.integrals = []
        for layer in range(int(largest(cells.comm, self._layers)) + 1):
            data = {"along_axes": cells.constant(along_axes), "spring": cells.cellwise(0.0)}
            data |= {"offset": cells.cellwise(0.0, (cells.dimension,))}
            data |= {"target": cells.cellwise(0.0, (3,))}
            over = {"dx": owners[self._layers == layer]}
            self.integrals.append(Integral(at_point, data, kind, over=over, support=support))
        self.assign("offset", ((points.barycentric[:, None] - 1 / 3) @ cells.corners[owners])[:, 0])
        self.assign("spring", points.shares)

    def assign(self, name: str, values: Array) -> None:
        """Set a datum, from its value for each pair of a point and a cell."""
        cells = self.points.cells
        for layer, integral in enumerate(self.integrals):
            cellwise, here = np.zeros((cells.count, *values.shape[1:])), self._layers == layer
            cellwise[self.points.owners[here]] = values[here]
            cells.assign(integral.data[name], cellwise)


def _restraint(owners: Array, points: Array, stiffness: Array) -> Restraint:
    held = np.diag((stiffness > 0).astype(float))
    return Restraint(owners, points, held, lambda _: np.zeros((len(owners), 3)))


class Springs(Term):
    """The term for one `Spring`, on edges or at points.

    Args:
        torsion: Returns the model's torsion spring about some edges, given its stiffness over D.
    """

    name, reported_in = "a spring", "spring_forces"

    def __init__(
        self, body: Body, spring: Spring, torsion: Callable[[Edges, float], Integral]
    ) -> None:
        cells, places = body.cells, spring.points
        stiffness = np.array(spring.stiffness, dtype=float) / body.section.reference
        self.edges = self.points = None
        integrals, restraints = [], []
        if spring.on is not None:
            sides = select_sides(cells.sheet, spring.on, allow_points=True, what="a spring")
            places = select_points(cells.sheet, spring.on)
            self.edges = Edges(cells, sides & cells.leading) if total(cells.comm, sides) else None
        if edges := self.edges:
            data, over = {"along_axes": cells.constant(stiffness)}, {"ds": edges.entities}
            integrals.append(Integral(on_lines, data, Kind.QUADRATIC, over=over))
            ends = edges.owners.repeat(2), edges.barycentric.reshape(-1, 3)
            restraints.append(_restraint(*ends, stiffness))
            if spring.rotation_stiffness:
                integrals.append(torsion(edges, spring.rotation_stiffness / body.section.reference))
                restraints.append(edges_turn(edges, lambda _: np.eye(3)))
        elif spring.rotation_stiffness:
            self.warnings = [f"The spring on {spring.on!r} has no edge for its rotation_stiffness."]
        if len(places):
            self.points = points = Points(cells, places, "spring")
            integrals += PointSprings(points, stiffness).integrals
            restraints.append(_restraint(points.owners, points.barycentric, stiffness))
            self.singular_points = list(points.points)
        self.integrals = integrals
        self.restraints = [each for each in restraints if each.directions is not None]
        self.restraints += [each for each in restraints if each.directions is None] * any(stiffness)

    def marks(self, state: State) -> list[Record]:
        found = [marks.lines("spring", self.edges)] if self.edges else []
        return found + (
            [{"kind": "spring", "points": self.points.points.tolist()}] if self.points else []
        )


class Bedding(Term):
    """The term for one elastic `Foundation`."""

    name, reported_in = "a foundation", "foundation_forces"

    def __init__(self, body: Body, foundation: Foundation) -> None:
        self.cells = cells = body.cells
        found, pieces = body.patch(foundation.on, self.name)
        stiffness = np.array(foundation.stiffness, dtype=float) / body.section.reference
        data = {"along_axes": cells.constant(stiffness)}
        self.integrals = [
            Integral(under_cells, data | weights, Kind.QUADRATIC, over={"dx": owners})
            for owners, weights in pieces
        ]
        owners, self.owners = pieces[0][0], np.union1d(pieces[0][0], pieces[-1][0])
        points = np.eye(3) if total(cells.comm, len(owners)) < FEW_CELLS else lagrange.BARYCENTRE
        where = owners.repeat(len(points)), np.tile(points, (len(owners), 1))
        restraints = [_restraint(*where, stiffness)]
        if found and len(pieces) > 1:
            corners = found.parts.owners.repeat(3), found.parts.corners.reshape(-1, 3)
            restraints.append(_restraint(*corners, stiffness))
        self.restraints = restraints * any(stiffness)

    def marks(self, state: State) -> list[Record]:
        cells, owners = self.cells, self.owners
        found = marks.arrows("foundation", cells, cells.centres[owners], cells.axes[owners, :, 2])
        return [{"kind": "foundation", "points": found["points"]}]
