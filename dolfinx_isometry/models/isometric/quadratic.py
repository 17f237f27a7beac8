"""The matrix of an isometric sheet's quadratic terms, by the Taylor coefficients."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
import ufl

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.models import derivatives
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.models.isometric.blocks import Blocks
from dolfinx_isometry.models.isometric.frames import TaylorState
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.profiling import event
from dolfinx_isometry.terms.base import EnergyForm, Kind
from dolfinx_isometry.terms.deformation import Deformation

ALL_ROWS = list(range(6))


def scalar_hessian(s: Symbols, kind: type[Deformation], energy: EnergyForm) -> ufl.Form:
    """Return an energy's second derivative by the first component alone."""
    form = derivatives.value(s, kind, energy)
    for argument in (s.test, s.trial):
        form = ufl.derivative(form, s.state, ufl.as_vector([argument(lagrange.element(2)), 0, 0]))
    return form


class QuadraticPart:
    """The quadratic terms' matrix: A⊗I₃ for a scalar A, plus blocks that mix components.

    Attributes:
        scalar: The blocks of A, (blocks, 6, 6).
        diagonal: The diagonal of A, (cells, 6).
        mixed_cells, mixed: The cells where components mix, and their blocks, (cells, 6, 3, 6, 3).
        isotropic: Whether no term mixes components.
    """

    @event("IsoScalarMatrix")
    def __init__(self, model: Model[TaylorState], pattern: Blocks) -> None:
        self.cells, self.pattern = model.cells, pattern
        nodal, everywhere = np.zeros((len(pattern.rows), 6, 1, 6, 1)), np.arange(len(pattern.rows))
        for integral in model.integrals(Kind.ISOTROPIC):
            places, blocks = pattern.of(model.form(scalar_hessian, integral))
            nodal[places] += blocks
        self.scalar = np.ascontiguousarray(pattern.in_taylor_basis(everywhere, nodal)).reshape(
            -1, 6, 6
        )
        self.diagonal = np.einsum("nii->ni", self.scalar[pattern.pointers[:-1]]).copy()

        found = [pattern.of(model.hessian_form(each)) for each in model.integrals(Kind.QUADRATIC)]
        places = np.unique(np.concatenate([everywhere[:0], *(each[0] for each in found)]))
        if (pattern.rows[places] != pattern.columns[places]).any():
            raise TypeError("an integral over interior edges must be ISOTROPIC or NONLINEAR")
        nodal = np.zeros((len(places), 6, 3, 6, 3))
        for own, blocks in found:
            nodal[places.searchsorted(own)] += blocks
        self.isotropic, self.mixed_cells = not found, pattern.rows[places]
        self.mixed = pattern.in_taylor_basis(places, nodal)
        self.times = self.product(ALL_ROWS, ALL_ROWS)

    def product(self, rows: list[int], columns: list[int]) -> Callable[[Array], Array]:
        """Return a function that multiplies by these rows and columns of every block."""
        cells, pattern, blocks = self.cells, self.pattern, self.scalar
        if len(rows) < 6 or len(columns) < 6:
            blocks = np.ascontiguousarray(blocks[:, rows][:, :, columns])
        matrix = scipy.sparse.bsr_array(
            (blocks, pattern.columns.astype(np.int32), pattern.pointers),
            shape=(cells.count * len(rows), cells.local_count * len(columns)),
            blocksize=blocks.shape[1:],
        )
        mixed, owners = self.mixed[:, rows][:, :, :, columns], self.mixed_cells

        @event("IsoScalarProduct")
        def times(values: Array) -> Array:
            result = (matrix @ cells.with_ghosts(values).reshape(-1, 3)).reshape(-1, len(rows), 3)
            if len(owners):
                result[owners] += np.einsum("naibj,nbj->nai", mixed, values[owners])
            return result

        return times

    def upper_blocks(self, kept: list[int]) -> tuple[Array, Array, Array]:
        """Return the upper places, the `kept` part of their blocks, and which are diagonal.

        The blocks are scalar if `isotropic`, and else whole.
        """
        places = np.flatnonzero(self.pattern.upper)
        own = np.flatnonzero(self.pattern.rows[places] == self.pattern.columns[places])
        blocks = self.scalar[np.ix_(places, kept, kept)]
        if not self.isotropic:
            whole = np.einsum("nab,ij->naibj", blocks, np.eye(3))
            whole[own[self.mixed_cells]] += self.mixed[:, kept][:, :, :, kept]
            blocks = whole.reshape(-1, 3 * len(kept), 3 * len(kept))
        return places, blocks, own
