"""An imperfection as a displacement of the nodes at rest, which is the same on every mesh."""

from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells, Exchange
from dolfinx_isometry.fem.data import Datum, interpolated_from
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.imperfection import Imperfection

# The largest displacement is sought at these points of each cell. They miss the crest of a wave
# that is two cells long by under a hundredth.
CRESTS = lagrange.nodes(12)


@dataclass(frozen=True, eq=False, kw_only=True)
class FoundModes(Imperfection):
    """An imperfection whose modes have been found, and summed at the nodes of their own cells."""

    cells: Cells
    nodal: Array


def crest(cells: Cells, nodal: Array) -> float:
    """Return the largest length of a nodal displacement anywhere on the sheet."""
    return largest(cells.comm, np.linalg.norm(lagrange.evaluate(nodal, CRESTS), axis=2))


def offsets(cells: Cells, imperfection: Imperfection) -> Array:
    """Return the imperfection at the cells' nodes. It is continuous, and at a fold the mean."""
    nodes = lagrange.nodes(cells.degree)
    if isinstance(imperfection, FoundModes):
        source, nodal = imperfection.cells, imperfection.nodal
        nodal = nodal if source.sheet is cells.sheet else interpolated_from(source, nodal, cells)
        values = lagrange.evaluate(nodal, nodes)
    else:
        assert imperfection.shape is not None
        # It is scaled on the plate's own mesh, so that every other has the same shape.
        given = Cells(cells.given, degree=3, curved=True)
        heights = Datum(given, "shape", imperfection.shape, ()).at(CRESTS, given.owned)
        if not (highest := largest(cells.comm, np.abs(heights))) > 0:
            raise InputError("the imperfection's shape is zero everywhere on the sheet")
        heights = Datum(cells, "shape", imperfection.shape, ()).at(nodes, cells.owned)
        values = heights[..., None] * cells.rest_normals(nodes) * imperfection.amplitude / highest
    dofmap = cells.space(lagrange.element(cells.degree, family="P")).dofmap
    counted = np.insert(values, 3, 1.0, axis=2)
    sums = Exchange(cells.comm, dofmap.index_map).shared(dofmap.list[: cells.count], counted)
    return sums[..., :3] / sums[..., 3:]
