"""A thickness that varies in space, as a nominal value and the ratio to it."""

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.data import Datum, interpolated, sample_points
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.parallel import Array, together, total
from dolfinx_isometry.plate.material import Material
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.values import varies
from dolfinx_isometry.sheet import select_cells


def material_labels(cells: Cells, plate: Plate) -> Array:
    """Return each cell's index in the plate's `materials`."""
    labels = np.zeros(cells.count, dtype=int)
    for index, region in enumerate(plate.regions, start=1):
        labels[select_cells(cells.sheet, region.on, what="a region")] = index
    return labels


def nominal_materials(plate: Plate) -> list[Material]:
    """Return the plate's materials, with each thickness that varies at its geometric mean.

    The mean is over the plate's own mesh, so that the unit of energy is the same on every other.
    """
    materials = plate.materials
    if not any(varies(each.thickness) for each in materials):
        return materials
    labels = material_labels(cells := Cells(plate.sheet), plate)
    for index, material in enumerate(materials):
        if varies(material.thickness):
            own = labels == index
            owners = cells.owned[own] if total(cells.comm, own) else cells.owned
            logs = _logarithms(cells, material, lagrange.BARYCENTRE, owners)[:, 0]
            areas = cells.areas[owners]
            mean = total(cells.comm, areas * logs) / total(cells.comm, areas)
            materials[index] = material.at_thickness(float(np.exp(mean)))
    return materials


def log_ratios(
    cells: Cells, plate: Plate, nominal: list[Material], labels: Array, degree: int
) -> Array | None:
    """Return the nodal logarithm of the thickness over the nominal one, or None if none varies.

    Interpolating the logarithm keeps the thickness positive between the samples.
    """
    if not any(varies(each.thickness) for each in plate.materials):
        return None
    points = sample_points(degree, inside=True)
    logs = np.zeros((cells.count, len(points)))
    for index, (given, uniform) in enumerate(zip(plate.materials, nominal, strict=True)):
        owners = cells.owned[labels == index]
        logs[owners] = _logarithms(cells, given, points, owners) - np.log(uniform.stack_thickness)
    return interpolated(logs, points)


def _logarithms(cells: Cells, material: Material, points: Array, owners: Array) -> Array:
    assert material.thickness is not None
    values = Datum(cells, "thickness", material.thickness, ()).at(points, owners)
    with together(cells.comm):
        if (values <= 0).any():
            place = in_words(cells.place(owners, points)[values <= 0][0], 3)
            raise InputError(f"thickness must be positive everywhere, and is not at {place}")
    return np.log(values)
