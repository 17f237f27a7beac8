"""The strains' rates B and the geometric stiffness, as each cell's dense blocks.

At a point, the work of a stress depends on the unknowns only through their jet: the first and
second derivatives of y inside a cell, or the first ones and the turn on its sides. Forms give the
work's derivatives by the jet, and Basix's tables map the unknowns to it. That equals the forms
`strain_rates`, `internal_forces` and `geometric_stiffness`, whose kernels are slower to compile and
to run.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.forms import Data, Form, Symbols
from dolfinx_isometry.fem.rules import Projection, Rule
from dolfinx_isometry.models.koiter.element import Element
from dolfinx_isometry.models.koiter.forms import Shell
from dolfinx_isometry.parallel import Array

# Cells are taken in runs whose matrices have this many entries, so that the work stays in cache.
BLOCK_ENTRIES = 60_000
# The numbers of first and of second derivatives in a jet. A curvature has three components.
SLOPES, BENDS = 6, 9


class Jet(Shell):
    """The shell at a point, with its jet as UFL variables."""

    def __init__(self, s: Symbols) -> None:
        super().__init__(s)
        sheet = Shell(s)
        self.at_rest = sheet.at_rest  # type: ignore[assignment]
        self.slopes, self.bends = ufl.variable(sheet.slopes), ufl.variable(sheet.bends)
        self.shared_turn = ufl.variable(sheet.shared_turn)

    @cached_property
    def chart_tangents(self) -> Expr:
        return self.at_rest.chart_tangents + self.slopes

    def jet(self, rule: Rule) -> list[Expr]:
        """Return the derivatives of y that the work depends on at a rule's points."""
        return [self.slopes, self.bends] if rule is self.element.inside else [self.slopes]


def _work(sheet: Jet, rule: Rule, stress: Sequence[Expr]) -> Expr:
    """Return the integrand of a stress's work under one rule."""
    return sum(
        each.integrand()
        for each in sheet.work(*stress).integrals()
        if np.array_equal(each.metadata()["quadrature_weights"], rule.weights)
    )


def _at_points(s: Symbols, rule: Rule, entries: Sequence[Expr]) -> ufl.Form:
    """Return the form whose `at_points` are these scalars, times the rule's weights."""
    return ufl.dot(ufl.as_vector(entries), s.test(rule.element(len(entries)))) * rule.measure(s)


def _entries(*values: Expr) -> list[Expr]:
    """Return the entries of matrices that are side by side, row by row."""
    rows = range(values[0].ufl_shape[0])
    return [each[i, j] for i in rows for each in values for j in range(each.ufl_shape[1])]


def strain_derivatives(s: Symbols, rule: Rule) -> ufl.Form:
    """Return the form for the derivatives of the curvature and then the strain by the jet.

    At the sides, the curvature's derivatives by the turn come last.
    """
    sheet = Jet(s)
    moment, tension, *force = stress = [ufl.variable(each) for each in ufl.split(s.stress)]
    work, inside = _work(sheet, rule, stress), rule is sheet.element.inside
    curvatures = list(ufl.diff(work, moment))
    strains = list(ufl.diff(work, force[0])) if inside else [ufl.diff(work, tension)]
    found = []
    for each in curvatures:
        found += _entries(*(ufl.diff(each, part) for part in sheet.jet(rule)))
    for each in strains:
        found += _entries(ufl.diff(each, sheet.slopes))
    if not inside:
        found += [ufl.diff(each, sheet.shared_turn) for each in curvatures]
    return _at_points(s, rule, found)


def work_hessian(s: Symbols, rule: Rule) -> ufl.Form:
    """Return the form for a matrix that, plus its transpose, is the work's Hessian by the jet.

    The work is linear in the second derivatives and the turn, so only the slopes have rows.
    """
    sheet, found = Jet(s), []
    forces = _entries(ufl.diff(_work(sheet, rule, ufl.split(s.stress)), sheet.slopes))
    for row, force in enumerate(forces):
        by_slopes, *by_bends = (ufl.diff(force, part) for part in sheet.jet(rule))
        # By the slopes it is symmetric, so its upper triangle and half its diagonal suffice.
        shares = (np.sign(np.arange(len(forces)) - row).reshape(3, 2) + 1) / 2
        found += _entries(ufl.elem_mult(ufl.as_matrix(shares.tolist()), by_slopes), *by_bends)
    return _at_points(s, rule, found)


class Tables:
    """The projections from derivatives by the jet to those by an element's unknowns.

    Attributes:
        rules: The rules that have any work: at the sides, and above order 1 inside too.
        curvature, turns: These give B's rows for the curvature, by the displacements and the turns.
        strains: These give its rows for the strain, one for each rule.
        stiffness: This gives half of the geometric stiffness.
        law: This gives a block of K from the section's law at the inner points.
    """

    def __init__(self, element: Element) -> None:
        order, inside = element.order, element.inside
        self.rules = [element.on_sides] + [inside] * (order > 1)

        def values(degree: int, rule: Rule) -> Array:
            return lagrange.basis(degree, rule.points)[:, None]

        slopes = [lagrange.gradients(order, rule.points) for rule in self.rules]
        jets, tests = slopes[:1], [np.eye(3 * order)[:, None]]
        if order > 1:
            jets.append(np.hstack([slopes[1], lagrange.hessians(order, inside.points)]))
            tests.append(values(order - 2, inside))
        moments = [values(order - 1, rule) for rule in self.rules]
        self.curvature = Projection((3, 3), *zip(moments, jets, strict=True))
        self.turns = Projection((3, 1), (moments[0], tests[0]))
        self.strains = [
            Projection((count, 3), (left, right))
            for count, left, right in zip((1, 3), tests, slopes, strict=False)
        ]
        self.stiffness = Projection((3, 3), *zip(slopes, jets, strict=True))
        self.law = Projection((3, 3), (values(order - 1, inside),) * 2)


tables_of = cache(Tables)


class Jets:
    """The derivatives of a shell's strains, at the state and the stress that the data hold.

    Attributes:
        parts: The slices of cells that are worked on at once, to stay in cache.
    """

    def __init__(self, cells: Cells, element: Element, data: Data) -> None:
        self.cells, self.element, self.tables = cells, element, tables_of(element)
        self._rates, self._stiffness = (
            [Form(cells, (recipe, rule), data) for rule in self.tables.rules]
            for recipe in (strain_derivatives, work_hessian)
        )
        size = BLOCK_ENTRIES // element.state.dim**2
        self.parts = [slice(start, start + size) for start in range(0, cells.count, size)]

    def rates(self) -> Array:
        """Return B for each cell, (cells, strains, unknowns)."""
        size, turns, tables = self.element.size, len(self.element.points), self.tables
        rates = np.empty((self.cells.count, 2 * size, self.element.state.dim))
        sides, *others = (each.at_points() for each in self._rates)
        kinks, tensions, by_turns = np.split(sides, [3 * SLOPES, 4 * SLOPES], axis=2)
        inside = [np.split(each, [3 * (SLOPES + BENDS)], axis=2) for each in others]
        for part in self.parts:
            bending, membrane = np.split(rates[part], 2, axis=1)
            bending[..., :-turns] = tables.curvature(
                kinks[part], *(each[0][part] for each in inside)
            )
            bending[..., -turns:] = tables.turns(by_turns[part])
            membrane[..., -turns:] = 0
            membrane[:, :turns, :-turns] = tables.strains[0](tensions[part])
            for _, forces in inside:
                membrane[:, turns:, :-turns] = tables.strains[1](forces[part])
        return rates

    def geometric_stiffness(self) -> Iterator[Array]:
        """Yield the geometric stiffness of the displacements, for each of `parts` in turn."""
        hessians = [each.at_points() for each in self._stiffness]
        for part in self.parts:
            half = self.tables.stiffness(*(each[part] for each in hessians))
            yield half + half.swapaxes(1, 2)
