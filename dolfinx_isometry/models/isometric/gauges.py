"""A state's curvature, and how far it is from an isometry between barycentres."""

from dataclasses import dataclass

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.fem.vectors import determinants
from dolfinx_isometry.models.isometric.energy import CondensedEnergy
from dolfinx_isometry.models.isometric.forms import (
    Isometry,
    in_plane,
    lifting,
    lifting_at_support,
    outward,
    value_jump,
)
from dolfinx_isometry.models.isometric.frames import TaylorState
from dolfinx_isometry.models.isometric.stiefel import tangents
from dolfinx_isometry.parallel import Array, reduce
from dolfinx_isometry.terms.contact.barrier import Contact

SHAPE = (3, 3, 2, 2)  # Three Taylor coefficients of a 3×2×2 tensor.
# A sheet that turns by less than this across its length is flat, and its curvature is noise.
FLAT_ANGLE = 1e-9
# Contact at barycentres ripples a flat sheet, with a curvature of up to this times pressure·h²/D.
RIPPLE = 0.05
# A mean strain below this is rounding.
STRAIN_NOISE = 1e-12


@dataclass(frozen=True)
class Reading:
    """Curvatures on the owned cells, and measures of the whole sheet.

    Attributes:
        hessian: The Taylor coefficients of the paper's H_h = ∇²_h − R_h([∇_h ·]).
        second_form: II, from the cell mean of H_h, (cells, 2, 2).
        squared: ∫|II|², which is 0 on a flat sheet.
        gauss_share: 2∫|det II − K| / ∫|II|², where K is the target metric's Gauss curvature.
        cell_angle: The angle by which a typical cell turns, weighted by the bending energy.
        strain: The largest principal value of the gaps' mean strain, which is positive in tension.
            The mesh's own mismatches cancel in that mean.
        stretch: `strain` over the foreshortening that bending causes. It is 1 for a sheet that
            sags only by stretching, and about twice the relative error of a buckle's height.
    """

    hessian: Array
    second_form: Array
    squared: float = 0.0
    gauss_share: float = 0.0
    cell_angle: float = 0.0
    strain: float = 0.0
    stretch: float = 0.0


def read(model: CondensedEnergy, state: TaylorState) -> Reading:
    """Measure a state's curvature, and the strain in the gaps between its cells."""
    cells, target = model.cells, model.target
    areas = cells.areas * target.growth
    model.load(state)
    jumps = model.form(_between_cells, model.terms[0].integrals[0]).cellwise(40)
    for each in model.held:
        jumps += model.form(_at_support, each.integrals[0]).cellwise(40)
    lifted = jumps[:, :36].reshape(-1, 3, 12) / areas[:, None, None]
    # The linear functions are orthogonal to the constant one.
    arms = cells.chart - cells.chart.mean(axis=1, keepdims=True)
    lifted[:, 1:] = np.linalg.inv(arms.transpose(0, 2, 1) @ arms / 12) @ lifted[:, 1:]
    hessian, strain = -lifted.reshape(-1, *SHAPE), _stretch(model, state, jumps[:, 36:])
    hessian[:, 0] += target.curvings(state.coefficients)
    form = np.einsum("ni,niab->nab", state.frames[:, :, 2], hessian[:, 0])
    form = (form + form.transpose(0, 2, 1)) / 2
    # No isometry bends less than its Gauss curvature K demands, though a soft sheet may stay flat.
    norms = np.maximum(np.einsum("nab,nab->n", form, form), 2 * np.abs(target.gauss))
    densities = [
        norms,
        2 * np.abs(determinants(form) - target.gauss),
        (norms * target.diameters) ** 2,
    ]
    # An obstacle that pushes at barycentres ripples a sheet that lies flat on it.
    pressures = state.extras.get(Contact.key, np.zeros((cells.count, 0))).sum(axis=1)
    ripple = RIPPLE * pressures * cells.diameters**2
    densities.append((FLAT_ANGLE / cells.length) ** 2 + ripple**2)
    squared, gauss, quartic, noise = map(float, reduce(cells.comm, densities @ areas))
    if not squared > noise:
        return Reading(hessian, form, 0.0, 0.0, 0.0, *strain)
    return Reading(hessian, form, squared, gauss / squared, (quartic / squared) ** 0.5, *strain)


def _tests(s: Symbols) -> tuple[Expr, Expr]:
    """Return the test functions for the lifting R_h, which are linear, and for the gaps' strain."""
    test, offset = (
        np.fromiter(s.test(lagrange.element(0, (40,))), object),
        in_plane(s, s.x - s.centre),
    )
    parts, constant = (
        ufl.as_tensor(each.tolist()) for each in (test[:36].reshape(SHAPE), test[36:].reshape(2, 2))
    )
    return ufl.dot(ufl.as_vector([1, offset[0], offset[1]]), parts), constant


def _between_cells(s: Symbols, *_: object) -> ufl.Form:
    sheet, (linear, constant) = Isometry(s), _tests(s)
    overlap = ufl.dot(ufl.jump(sheet.u), ufl.avg(tangents(s.frames)))
    density = lifting(sheet, s, linear) - ufl.dot(overlap, ufl.avg(constant) * outward(s)("+"))
    return density * s.dS(degree=2)


def _at_support(s: Symbols, *_: object) -> ufl.Form:
    sheet, (linear, constant) = Isometry(s), _tests(s)
    overlap = ufl.dot(value_jump(sheet, s), tangents(s.frames))
    return (lifting_at_support(sheet, s, linear) - ufl.dot(overlap, constant * outward(s))) * s.ds(
        degree=4
    )


def _stretch(model: CondensedEnergy, state: TaylorState, overlaps: Array) -> tuple[float, float]:
    cells = model.cells
    mean = reduce(cells.comm, overlaps.sum(axis=0)).reshape(2, 2) / cells.area
    if not np.isfinite(mean).all():
        return 0.0, 0.0
    strain = float(max(np.linalg.eigvalsh((mean + mean.T) / 2), key=abs))
    if abs(strain) < STRAIN_NOISE:
        return 0.0, 0.0
    normals = state.frames[:, :, 2]
    tilts = normals - reduce(cells.comm, cells.areas @ normals) / cells.area
    drawn_in = float(reduce(cells.comm, cells.areas @ (tilts**2).sum(axis=1))) / cells.area / 2
    return strain, strain / max(drawn_in, STRAIN_NOISE)
