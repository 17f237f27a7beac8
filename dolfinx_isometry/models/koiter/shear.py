"""The energy of the transverse shear that Koiter's theory leaves out, from a solved stress."""

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.vectors import symmetric, tangent_axes
from dolfinx_isometry.models.koiter.energy import ShellEnergy
from dolfinx_isometry.models.koiter.stresses import Stresses
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.terms.material.laminate import shear_compliances

# A stack is soft in shear if D over its shear stiffness is above this many thicknesses squared.
# One isotropic layer has at most 0.4, and its thickness alone says whether shear matters.
SOFT = 0.5


def shear_energy(model: ShellEnergy, carried: Array) -> float:
    """Return the energy over D that transverse shear would add, or 0 if no stack is soft."""
    cells, section = model.cells, model.body.section
    compliances = np.array([shear_compliances(each.stack) for each in section.materials])
    stiffnesses = [each.bending.diagonal()[:2] / each.thickness**2 for each in section.laminates]
    if (compliances * stiffnesses).max() < SOFT:
        return 0.0
    compliances = section.reference * compliances[section.labels]

    def axes(points: Array) -> Array:
        return tangent_axes(cells.rest_normals(points), section.axis)[..., :2]

    # As tensors in space, the moments can be differentiated on a curved sheet too.
    nodes = lagrange.nodes(model.order)
    moments = symmetric(Stresses(model.geometry, section, nodes).moments(carried))
    moments = (axes(nodes) @ moments @ axes(nodes).swapaxes(2, 3)).reshape(-1, len(nodes), 9)
    if model.order == 1:  # They are constant in each cell, so their slope is between the cells.
        sums = cells.vertex_sums(np.insert(moments, 9, 1.0, axis=2))
        moments = sums[..., :9] / sums[..., 9:]
    points, weights = lagrange.quadrature(2, 2 * model.order - 2)
    slopes = lagrange.tangents(moments, points).reshape(-1, len(points), 2, 3, 3)
    arms = lagrange.tangents(cells.rest, points)
    duals = np.linalg.solve(arms @ arms.swapaxes(2, 3), arms)
    forces = np.einsum("nqaij,nqaj,nqik->nqk", slopes, duals, axes(points), optimize=True)
    inside = np.einsum("n,q,nqk,nk->", cells.areas, weights, forces**2, compliances)

    # At a free edge the twisting moment falls to zero, over a width of √(D₆₆ / shear stiffness).
    free = (cells.neighbours < 0) & ~model.body.joined
    for support in model.body.supports:
        if support.edges:
            free = free & ~support.edges.marked
    sides = lagrange.evaluate(moments, (1 - np.eye(3)) / 2).reshape(-1, 3, 3, 3)
    twists = np.einsum("nsi,nsij,nsj->ns", cells.normals, sides, cells.tangents)
    yielding = np.sqrt(compliances.mean(axis=1) / section.bending[:, 2, 2])
    return total(cells.comm, inside + yielding @ (free * cells.side_lengths * twists**2).sum(1)) / 2
