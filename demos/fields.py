"""A field's coefficients as one short vector that every rank has, for SciPy's optimisers."""

import numpy as np
import ufl
from dolfinx import fem, la


class Unknowns:
    """One unknown for all the coefficients of a scalar function that share a value of `place(x)`.

    Every rank gets the same vectors, so each runs the same optimiser, and they stay in step.
    """

    def __init__(self, function, place):
        space = function.function_space
        self.function, self.comm = function, space.mesh.comm
        self.owned = space.dofmap.index_map.size_local
        mine = np.round(place(space.tabulate_dof_coordinates().T), 9)
        self.places = np.unique(np.concatenate(self.comm.allgather(mine)))
        self.index = np.searchsorted(self.places, mine)

    def set(self, values):
        """Give the function these values of the unknowns."""
        self.function.x.array[:] = values[self.index]

    def gathered(self, gradient):
        """The derivatives by the unknowns, from those by the coefficients. Collective."""
        values = gradient.x.array[: self.owned]
        return self.comm.allreduce(np.bincount(self.index[: self.owned], values, len(self.places)))

    def integrals(self):
        """The derivatives of the function's integral by the unknowns. Collective."""
        found = fem.Function(self.function.function_space)
        fem.assemble_vector(
            found.x.array, fem.form(ufl.TestFunction(found.function_space) * ufl.dx)
        )
        found.x.scatter_reverse(la.InsertMode.add)
        return self.gathered(found)
