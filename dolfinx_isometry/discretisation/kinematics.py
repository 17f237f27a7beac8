"""The unknowns as UFL sees them, and the record that describes one term of the energy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto

import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.discretisation.cells import Cells
from dolfinx_isometry.discretisation.stiefel import hat
from dolfinx_isometry.fem.taylor import FREE

UNKNOWNS = 15
"""Per cell, in its own frame: a rotation vector, then the four free Taylor coefficients."""


class Displacement:
    """u and its derivatives, from six vectors of Taylor coefficients."""

    def __init__(self, cells: Cells, rows: list[Expr]) -> None:
        x, y = cells.offset[0], cells.offset[1]
        u, ux, uy, uxx, uxy, uyy = rows
        self.at_barycentre = u
        self.value = u + ux * x + uy * y + uxx * (x * x / 2) + uxy * (x * y) + uyy * (y * y / 2)
        along_x, along_y = ux + uxx * x + uxy * y, uy + uxy * x + uyy * y
        self.gradient = ufl.as_matrix([[along_x[i], along_y[i]] for i in range(3)])
        self.hessian = ufl.as_tensor([[[uxx[i], uxy[i]], [uxy[i], uyy[i]]] for i in range(3)])


class Motion(Displacement):
    """A state moved by an increment of the 15 unknowns, right to second order at zero.

    Attributes:
        normal: The third column of the cell's frame.
        turned: The rotation vectors that the cell has turned by, summed in its own frame.
    """

    def __init__(
        self, cells: Cells, coefficients: Expr, frame: Expr, turned: Expr, increment: Expr
    ) -> None:
        parts = [ufl.as_vector([increment[3 * a + i] for i in range(3)]) for a in range(5)]
        spin = hat(parts[0])
        change = frame * (spin + spin * spin / 2)
        rows = [coefficients[a, :] for a in range(6)]
        for column in range(2):
            rows[1 + column] += change[:, column]
        for row, part in zip(FREE, parts[1:], strict=True):
            rows[row] += frame * part
        super().__init__(cells, rows)
        self.frame = frame + change
        self.normal = self.frame[:, 2]
        self.turned = turned + parts[0]


class Unknowns(Flag):
    """Groups of a cell's unknowns."""

    NONE = 0
    ROTATION = auto()
    POSITION = auto()
    HESSIAN = auto()


@dataclass(frozen=True)
class Term:
    """One piece of the energy, divided by the stiffness.

    Attributes:
        name: What to call it in a message.
        energy: Its UFL form. With no `nonlinear_in` it gets a `Displacement`, and must be
            linear, or quadratic with one matrix for all three components. Otherwise it gets a
            `Motion`, and may involve the positions only if it lists them.
        nonlinear_in: The unknowns that it stops the solver from eliminating.
        model: An energy whose Hessian stands in for the term's own, as a function of the moved
            state, the unmoved one, and a switch for the stress. With that switch 0 it must be
            convex. A term with no model is left out of matrices that have to be definite.
        linear: Whether it is a dead load, which has no matrix.
        support: The index of the support whose data it involves, for the reactions.
    """

    name: str
    energy: Callable[..., ufl.Form]
    nonlinear_in: Unknowns = Unknowns.NONE
    model: Callable[[Motion, Motion, Expr], ufl.Form] | None = None
    linear: bool = False
    support: int | None = None
