"""How the cells of a fine sheet descend from those of a coarse one."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.exchange import ask, send
from dolfinx_isometry.sheet.meshes.identity import cell_ids
from dolfinx_isometry.sheet.meshes.model import Sheet


class Refinement:
    """Two sheets of one shape, which need not be partitioned alike.

    Args:
        coarse: The coarse sheet.
        fine: The fine sheet.
        parent_ids: For each owned fine cell, the id of the coarse cell that it lies in.
    """

    def __init__(self, coarse: Sheet, fine: Sheet, parent_ids: Array) -> None:
        self.coarse, self.fine, self._parent_ids = coarse, fine, parent_ids

    def carry(self, values: ArrayLike) -> Array:
        """From a row for each owned coarse cell to its parent's for each fine one. Collective."""
        values = np.asarray(values)
        ranks, rows = self._parents
        return ask(self.fine.mesh.comm, ranks, rows, values)

    def then(self, finer: "Refinement") -> "Refinement":
        """This refinement, followed by one of its fine sheet. Collective."""
        return Refinement(self.coarse, finer.fine, finer.carry(self._parent_ids))

    def ending_in(self, fine: Sheet) -> "Refinement":
        """The same, with a fine sheet whose vertices have been moved a little."""
        return Refinement(self.coarse, fine, self._parent_ids)

    @cached_property
    def _parents(self) -> tuple[Array, Array]:
        """The rank and the local row of each parent. Rank `id % size` knows where a cell is."""
        comm, ids = self.fine.mesh.comm, cell_ids(self.coarse)
        homes = np.column_stack([np.full(len(ids), comm.rank), np.arange(len(ids))])
        ids, homes = send(comm, ids % comm.size, ids, homes)
        directory = np.empty_like(homes)
        directory[ids // comm.size] = homes
        slots, brokers = np.divmod(self._parent_ids, comm.size)
        found = ask(comm, brokers, slots, directory)
        return found[:, 0], found[:, 1]


def coarser(sheet: Sheet) -> Refinement | None:
    """A refinement that ends in this sheet, if a coarser one is to be had. Collective.

    That is so for a sheet from `refine`, and for a large one from `rectangle`. Where a
    rectangle's counts are odd, a cell's parent is the coarse cell that holds its barycentre.
    A selector by position may pick other edges on the coarse sheet, or none.
    """
    if sheet._coarsen is None:
        return None
    coarse, parent_ids = sheet._coarsen()
    return Refinement(coarse, sheet, parent_ids)
