"""A state's curvature, and how far an isometric one is from an isometry between barycentres."""

from dataclasses import dataclass

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem import taylor
from dolfinx_isometry.fem.cells import Entities
from dolfinx_isometry.fem.kernels import Data, Recipe, runner, start_compiling
from dolfinx_isometry.fem.symbols import Symbols, constants, shaped
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.kinematics.stiefel import tangents
from dolfinx_isometry.parallel import Array, reduce
from dolfinx_isometry.terms.base import Barrier
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.holds import value_jump
from dolfinx_isometry.terms.jumps import lifting, lifting_at_support

SHAPE = (3, 3, 2, 2)  # Three Taylor coefficients of a 3×2×2 tensor.
# A sheet that turns by less than this across its length is flat, and its curvature is noise.
FLAT_ANGLE = 1e-9
RIPPLE = 0.05
STRAIN_NOISE = 1e-12


@dataclass(frozen=True)
class Reading:
    """Curvatures on the owned cells, and measures of the whole sheet.

    Attributes:
        hessian: The Taylor coefficients of the paper's H_h = ∇²_h − R_h([∇_h ·]).
        second_form: II, from the cell mean of H_h, (cells, 2, 2).
        squared: ∫|II|², which is 0 on a flat sheet.
        gauss_share: 2∫|det II| / ∫|II|².
        cell_angle: The angle by which a typical cell turns, weighted by the bending energy.
        strain: The largest principal value of the gaps' mean strain, which is positive in tension.
            The mesh's own mismatches cancel in that mean.
        stretch: That over the strain by which bending draws the sheet in. It is 1 for a sheet
            that sags only by stretching, and about twice the relative error of a buckle's height.
    """

    hessian: Array
    second_form: Array
    squared: float = 0.0
    gauss_share: float = 0.0
    cell_angle: float = 0.0
    strain: float = 0.0
    stretch: float = 0.0


def read(body: Body, state: State, t: float) -> Reading:
    cells = body.cells
    hessian, strain = np.zeros((cells.count, *SHAPE)), (0.0, 0.0)
    hessian[:, 0] = taylor.hessians(state.coefficients).transpose(0, 3, 1, 2)
    if not body.extensible:
        jumps = _jumps(body, state, t)
        lifted = jumps[:, :36].reshape(-1, 3, 12) / cells.areas[:, None, None]
        # The linear functions are orthogonal to the constant one.
        arms = cells.corners - cells.centres[:, None]
        lifted[:, 1:] = np.linalg.inv(arms.transpose(0, 2, 1) @ arms / 12) @ lifted[:, 1:]
        hessian -= lifted.reshape(-1, *SHAPE)
        strain = _stretch(body, state, jumps[:, 36:])
    form = np.einsum("ni,niab->nab", state.frames[:, :, 2], hessian[:, 0])
    form = (form + form.transpose(0, 2, 1)) / 2
    norms = np.einsum("nab,nab->n", form, form)
    densities = [norms, 2 * np.abs(determinants(form)), (norms * cells.diameters) ** 2]
    # An obstacle that pushes at barycentres ripples a sheet that lies flat on it.
    pressures = state.extras.get(Barrier.key, np.zeros((cells.count, 0))).sum(axis=1)
    ripple = RIPPLE * pressures * cells.diameters**2 * (not body.extensible)
    densities.append((FLAT_ANGLE / cells.length) ** 2 + ripple**2)
    squared, gauss, quartic, noise = map(float, reduce(cells.comm, densities @ cells.areas))
    if not squared > noise:
        return Reading(hessian, form, 0.0, 0.0, 0.0, *strain)
    return Reading(hessian, form, squared, gauss / squared, (quartic / squared) ** 0.5, *strain)


def determinants(tensors: Array) -> Array:
    return tensors[:, 0, 0] * tensors[:, 1, 1] - tensors[:, 0, 1] * tensors[:, 1, 0]


def _tests(s: Symbols) -> tuple[Displacement, Expr, Expr]:
    """The displacement, and test functions for the lifting and for the gaps' strain."""
    test = ufl.TestFunction(constants(40))
    parts = shaped([test[k] for k in range(36)], SHAPE)
    linear = ufl.dot(ufl.as_vector([1, s.offset[0], s.offset[1]]), parts)
    return Displacement(s, ufl.zero(18)), linear, shaped([test[k] for k in range(36, 40)], (2, 2))


def _between_cells(s: Symbols) -> ufl.Form:
    u, linear, constant = _tests(s)
    overlap = ufl.dot(ufl.jump(u.value), ufl.avg(tangents(s.frames)))
    return (lifting(u, s, linear) - ufl.dot(overlap, ufl.avg(constant) * s.n("+"))) * s.dS(2)


def _at_support(s: Symbols) -> ufl.Form:
    u, linear, constant = _tests(s)
    overlap = ufl.dot(value_jump(u, s), tangents(s.frames))
    return (lifting_at_support(u, s, linear) - ufl.dot(overlap, constant * s.n)) * s.ds()


def _jump_integrals(body: Body, state: State, t: float) -> list[tuple[Recipe, Entities, Data]]:
    held = [(hold.edges.entities, hold.data(t)) for hold in body.holds if hold.edges]
    return [
        ((_between_cells,), body.smooth_joints, state.data()),
        *(((_at_support,), entities, state.data() | data) for entities, data in held),
    ]


def prepare(body: Body, state: State) -> None:
    """Let the C compiler work on what `read` will need."""
    for recipe, _, data in [] if body.extensible else _jump_integrals(body, state, 0.0):
        start_compiling(body.cells, recipe, data)


def _jumps(body: Body, state: State, t: float) -> Array:
    jumps = np.zeros((body.cells.count, 40))
    for integral in _jump_integrals(body, state, t):
        runner(body.cells, *integral)(jumps)
    return jumps


def _stretch(body: Body, state: State, overlaps: Array) -> tuple[float, float]:
    cells = body.cells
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
