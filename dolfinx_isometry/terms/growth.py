"""The stress-free state of a sheet: its target metric, its curvature, and its layers' misfit.

The target metric is I + 2·strain, in the material's axes at rest. Its Cholesky factor F takes those
axes to the grown sheet's, whose x is the material's x after growing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.data import Datum, interpolated, sample_points
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.fem.vectors import components, principal_values, symmetric
from dolfinx_isometry.parallel import Array, together
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.terms.laminate import Laminate
from dolfinx_isometry.terms.thickness import material_labels

# A metric is checked at these points, which include every node of degree 1, 2 and 3.
LATTICE = lagrange.nodes(6)


@dataclass(frozen=True, eq=False)
class StressFree:
    """Nodal values of the state that a sheet prefers, at one load factor.

    Attributes:
        strain: The Green strain, in the material's axes at rest, (cells, nodes, 2, 2).
        curvature: The curvature that is added to the rest shape's, in the grown axes.
        misfits: For each material, its cells' `Laminate` misfit in the grown axes, if any has one.
    """

    strain: Array
    curvature: Array
    misfits: Sequence[Array] = ()


def stretches(strains: Array) -> Array:
    """Return the upper triangular F for which FᵀF = I + 2·strain."""
    first = np.sqrt(1 + 2 * strains[..., 0, 0])
    shear = 2 * strains[..., 0, 1] / first
    second = np.sqrt(1 + 2 * strains[..., 1, 1] - shear**2)
    return np.stack([first, shear, 0 * first, second], axis=-1).reshape(strains.shape)


def with_layers(
    cells: Cells, given: StressFree, causes: Array, laminates: Sequence[Laminate], labels: Array
) -> StressFree:
    """Add the strain and the curvature that the layers' own strains give to a free stack.

    Lamination theory is applied to the misfit that is left once the mid-surface has grown.
    """
    strain, curvature, misfits = given.strain.copy(), given.curvature.copy(), []
    means = np.array([each.misfits @ each.strain for each in laminates])[labels]
    strain += symmetric(causes @ means)
    check_metric(cells, lagrange.evaluate(strain, LATTICE), LATTICE, cells.owned)
    for index, laminate in enumerate(laminates):
        own, layers = labels == index, laminate.misfits.shape[1] // 3
        left = causes[own] @ (
            laminate.misfits - np.tile(laminate.misfits @ laminate.strain, layers)
        )
        grown = stretches(strain[own])
        back = np.linalg.inv(grown)[:, :, None]
        tensors = symmetric(left.reshape(*left.shape[:2], layers, 3))
        misfits.append(
            misfit := components(back.swapaxes(3, 4) @ tensors @ back).reshape(left.shape)
        )
        strain[own] += grown.swapaxes(2, 3) @ symmetric(misfit @ laminate.strain) @ grown
        curvature[own] += symmetric(misfit @ laminate.curvature)
    return StressFree(strain, curvature, misfits)


def sampled_tensor(datum: Datum, degree: int, owners: Array, is_strain: bool) -> Array:
    """Return the nodal values of a symmetric field in some cells, and zero in the others.

    Across a jump or a defect, a strain's polynomial may overshoot until no length is left. Such a
    cell takes the value at its barycentre.
    """
    cells, points = datum.cells, sample_points(degree, inside=True)
    nodal, values = np.zeros((cells.count, len(points), 2, 2)), datum.at(points, owners)
    values = (values + values.swapaxes(2, 3)) / 2
    nodal[owners] = interpolated(values, points)
    if is_strain:
        check_metric(cells, values, points, owners)
        between = lagrange.evaluate(nodal[owners], LATTICE)
        wild = owners[_least_metric(between).min(axis=1) < _least_metric(values).min(axis=1) / 2]
        centres = datum.at(lagrange.BARYCENTRE, wild)
        nodal[wild] = (centres + centres.swapaxes(2, 3)) / 2
    return nodal


def strain_misfits(cells: Cells, plate: Plate) -> Array:
    """Return by how much each cell's quadratic misses the material's strain between its samples."""
    labels, found = material_labels(cells, plate), np.zeros(cells.count)
    between = sample_points(4, inside=True)
    for index, material in enumerate(plate.materials):
        if material.strain is not None:
            datum, owners = (
                Datum(cells, "strain", material.strain, (2, 2)),
                cells.owned[labels == index],
            )
            fitted = lagrange.evaluate(
                sampled_tensor(datum, 2, owners, is_strain=True)[owners], between
            )
            found[owners] = np.abs(datum.at(between, owners) - fitted).max(axis=(1, 2, 3))
    return found


def check_metric(cells: Cells, strains: Array, points: Array, owners: Array) -> None:
    """Refuse strains at barycentric points whose metric is not positive definite. Collective."""
    least = _least_metric(strains)
    with together(cells.comm):
        if (least <= 0).any():
            at = np.unravel_index(least.argmin(), least.shape)
            raise InputError(
                "strain must be above -0.5, where no length is left: it is "
                f"{(least[at] - 1) / 2:.3g} at {in_words(cells.place(owners, points)[at], 3)}, so "
                "the target metric I + 2 strain is not positive definite"
            )


def _least_metric(strains: Array) -> Array:
    return 1 + 2 * principal_values(strains)[..., 1]
