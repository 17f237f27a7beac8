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
from dolfinx_isometry.terms.material.laminate import Laminate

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
    """Add the strain and the curvature that the layers give to a free stack.

    Each acts on the sheet that the last has left: the material's strain, the layers' own, and then
    the temperature's, which is small. Lamination theory is applied to the misfit that remains.
    """
    means = np.array([each.misfits @ each.strain for each in laminates])[labels]
    own_mean, thermal_mean = (symmetric(causes[..., k, None] * means[:, None, k]) for k in (0, 1))
    check_metric(cells, lagrange.evaluate(own_mean, LATTICE), LATTICE, cells.owned)
    first, second = stretches(given.strain), stretches(own_mean)
    curvature, misfits = given.curvature.copy(), []
    for index, laminate in enumerate(laminates):
        here, layers = labels == index, laminate.misfits.shape[1] // 3
        left = laminate.misfits - np.tile(laminate.misfits @ laminate.strain, layers)
        back = np.linalg.inv(second[here])[:, :, None]
        own = components(back.swapaxes(3, 4) @ symmetric(left[0].reshape(layers, 3)) @ back)
        misfit = (
            causes[here, :, :1] * own.reshape(*own.shape[:2], 3 * layers)
            + causes[here, :, 1:] * left[1]
        )
        thermal_mean[here] += symmetric((misfit - causes[here] @ left) @ laminate.strain)
        curvature[here] += symmetric(misfit @ laminate.curvature)
        misfits.append(misfit)
    added = own_mean + second.swapaxes(2, 3) @ thermal_mean @ second
    return StressFree(given.strain + first.swapaxes(2, 3) @ added @ first, curvature, misfits)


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
