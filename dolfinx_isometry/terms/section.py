"""The material of each cell, and its elastic law."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.data import Datum, present
from dolfinx_isometry.fem.kernels import Cellwise
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.sheet import select_cells


def law(xx: Any, yy: Any, xy: Any, ratio: Any) -> tuple[Any, Any, Any]:
    """C(X) = (1 − ν)X + ν tr(X) I for a symmetric X, in UFL or in NumPy."""
    return xx + ratio * yy, yy + ratio * xx, (1 - ratio) * xy


def tensor_law(tensor: Expr, ratio: Expr) -> Expr:
    xx, yy, xy = law(tensor[0, 0], tensor[1, 1], tensor[0, 1], ratio)
    return ufl.as_matrix([[xx, xy], [xy, yy]])


def symmetric(xx: Array, yy: Array, xy: Array) -> Array:
    """(cells, 2, 2)."""
    return np.stack([xx, xy, xy, yy], axis=1).reshape(-1, 2, 2)


class Section:
    """Material data: one number if the sheet has no regions, and otherwise one for each cell.

    Attributes:
        reference: The plate's own D, which every energy is divided by.
        labels: Each cell's place in `materials`.
        stiffness: D over the reference.
        thickness: None unless it is known everywhere.
    """

    def __init__(self, cells: Cells, plate: Plate) -> None:
        self.cells = cells
        self.materials = [plate.material, *(r.applied_to(plate.material) for r in plate.regions)]
        self.labels = np.zeros(cells.count, dtype=int)
        for index, region in enumerate(plate.regions, start=1):
            self.labels[select_cells(cells.sheet, region.on, what="a region")] = index
        self.reference = float(plate.material.bending_stiffness)
        self.stiffness = self.values("bending_stiffness") / self.reference
        self.poisson_ratio = self.values("poisson_ratio")
        self.thickness = None if plate.material.thickness is None else self.values("thickness")

    def values(self, name: str) -> Array:
        numbers = np.array([getattr(material, name) for material in self.materials], dtype=float)
        return numbers[self.labels] if len(numbers) > 1 else numbers[0]

    def datum(self, values: Array) -> Array | Cellwise:
        return Cellwise(values) if np.ndim(values) else values

    @cached_property
    def curvature(self) -> Array | Cellwise | None:
        return self._preferred("curvature")

    @cached_property
    def strain(self) -> Array | Cellwise | None:
        strain = self._preferred("strain")
        if strain is not None:
            # The preferred metric is I + 2 strain.
            least = -largest(self.cells.comm, -np.linalg.eigvalsh(self.at_barycentres(strain)))
            if least <= -0.5:
                raise InputError(f"strain must be above -0.5, where no length is left: {least:.3g}")
        return strain

    def _preferred(self, name: str) -> Array | Cellwise | None:
        """A symmetric tensor field for `Symbols.polynomial`, unless it is zero everywhere."""
        values = [getattr(material, name) for material in self.materials]
        if not any(map(present, values)):
            return None
        parts = [
            Datum(self.cells, name, value if present(value) else np.zeros((2, 2)), (2, 2))
            for value in values
        ]
        if len(parts) == 1 and parts[0].uniform is not None:
            return _symmetrised(parts[0].uniform[None])
        terms = 6 if any(part.uniform is None for part in parts) else 1
        result = np.zeros((self.cells.count, terms, 2, 2))
        for index, part in enumerate(parts):
            own, here = part.polynomial(inside=True), self.labels == index
            if isinstance(own, Cellwise):
                result[here] = own.values[here]
            else:
                result[here, :1] = own
        return Cellwise(_symmetrised(result))

    def at(self, field: Array | Cellwise, offsets: Array) -> Array:
        """Such a field at offsets (cells, points, 2) from the barycentres."""
        coefficients = field.values if isinstance(field, Cellwise) else field[None]
        terms = coefficients.shape[1]
        values = taylor.basis(offsets)[..., :terms] @ coefficients.reshape(-1, terms, 4)
        return values.reshape(*offsets.shape[:2], 2, 2)

    def at_barycentres(self, field: Array | Cellwise) -> Array:
        return self.at(field, np.zeros((self.cells.count, 1, 2)))[:, 0]


def _symmetrised(tensors: Array) -> Array:
    return (tensors + tensors.swapaxes(-1, -2)) / 2
