"""Elimination of the Taylor coefficients that the isometry constraint leaves free.

The energy is quadratic in them, with a matrix that depends only on the penalty and the metric. So
one factor gives their best values after every rotation of the frames.
"""

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem.factor import Factor
from dolfinx_isometry.fem.taylor import FREE, VALUE
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.models.isometric.blocks import Blocks
from dolfinx_isometry.models.isometric.frames import TaylorState
from dolfinx_isometry.models.isometric.parameters import penalty_of
from dolfinx_isometry.models.isometric.quadratic import QuadraticPart
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.terms.base import Kind, Unknowns

# This relative spring keeps a floating sheet's matrix regular. It acts on steps, so adds no stress.
GROUNDING = 1e-11


class Elimination:
    """The factor that eliminates the free coefficients, at the penalty of the last `update`.

    Attributes:
        inner, outer: The Taylor coefficients that the factor solves for, and the others.
        exact: Whether the solve minimises over the inner ones. If not, it only corrects for the
            second-order part of a rotation.
        coupling: Multiplies the outer coefficients by the inner rows of the quadratic part.
    """

    def __init__(self, model: Model[TaylorState], pattern: Blocks, floating: bool) -> None:
        self.model, self.pattern, self.floating = model, pattern, floating
        self.options = {
            k: v for k, v in model.options.petsc_options.items() if k.startswith("mat_mumps")
        }
        self._factor: Factor | None = None
        self._made_for: object = None

    def update(self) -> None:
        """Assemble and factorise, if the model's penalty or its target metric has changed."""
        model = self.model
        penalty, loads = penalty_of(model.parameters), (model.parameters.t, model.parameters.blend)
        if (key := (penalty, model.body.section.grows and loads)) == self._made_for:
            return
        self._made_for, self.quadratic = None, QuadraticPart(model, self.pattern)
        nonlinear_in = Unknowns.NONE
        for integral in model.integrals(Kind.NONLINEAR):
            nonlinear_in |= integral.nonlinear_in
        self.exact = Unknowns.POSITION not in nonlinear_in
        self.inner = VALUE if Unknowns.HESSIAN in nonlinear_in else FREE
        self.outer = [row for row in range(6) if row not in self.inner]
        self.coupling = self.quadratic.product(self.inner, self.outer)

        places, blocks, own = self.quadratic.upper_blocks(self.inner)
        if self._factor is None or self._factor.size != blocks.shape[1]:
            self.destroy()
            self._factor = self.pattern.factor(blocks.shape[1], "isometry_scalar_", self.options)
        if self.floating:
            values = np.arange(blocks.shape[1] // len(self.inner))
            ground = GROUNDING * (self.quadratic.diagonal[:, 0] + 1 / model.cells.areas)
            blocks[own[:, None], values, values] += ground[:, None]
        self._factor.matrix.zeroEntries()
        self.pattern.add(self._factor, places, blocks)
        if self._factor.factorise():
            raise InputError(
                f"the penalty {[penalty.eta0, penalty.eta1]} leaves the energy without a lower "
                "bound on this mesh: raise it, or improve the mesh's thinnest cells"
            )
        self._made_for = key

    def solve(self, forces: Array) -> Array:
        """Return the inner coefficients that these forces on them cause."""
        assert self._factor is not None
        solve = self._factor.solve_components if self.quadratic.isotropic else self._factor.solve
        return solve(forces)

    def destroy(self) -> None:
        """Free the factor."""
        if self._factor is not None:
            self._factor.destroy()
            self._factor = None
