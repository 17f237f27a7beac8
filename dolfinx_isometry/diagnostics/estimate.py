"""An estimate of the mesh's error in the energy, cell by cell.

Curvature and strain are constant in a cell, and would be continuous on a fine enough mesh. So the
mean of two neighbours stands for the truth between them, and each is measured against it in the
energy's norm. They may jump at a crease, a change of material, or a line that is held or loaded.
"""

from dataclasses import dataclass, replace

import numpy as np

from dolfinx_isometry.diagnostics.gauges import Reading
from dolfinx_isometry.kinematics.integral import Kind
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.sheet import bulges
from dolfinx_isometry.solver.continuation.penalty import movement
from dolfinx_isometry.solver.continuation.state import Stage
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.problem import Problem
from dolfinx_isometry.terms.body import Body

# With these the estimate stays above the true error on every case of `benchmarks/errors.py`.
BENDING_SAFETY, STRETCHING_SAFETY, PENALTY_SAFETY = 1.5, 1.5, 1.5
# Without this, the estimate of a strip draped over a cylinder is 0.96 to 1.24 times its true error.
CONTACT_SAFETY = 1.25
# A cell's mean squared slope error, over its area and its squared error of curvature.
TAUT_SHARE = 0.4
# A loaded plate's energy goes with the cube of its area.
OUTLINE_POWER = 3.0
# An energy below this many roundings of the state is noise.
NOISE = 1e6


@dataclass(frozen=True)
class Estimate:
    """All parts are relative to the larger of the energy's size and the bending energy.

    Attributes:
        errors: Each cell's part of what refinement can remove.
        mesh: Their sum.
        softness: What it cannot: an isometric sheet's, where part of it is held flat.
    """

    errors: Array
    mesh: float
    softness: float = 0.0

    @property
    def total(self) -> float:
        return self.mesh + self.softness


def estimate(
    body: Body, problem: Problem, point: Point, reading: Reading, stages: list[Stage], noise: float
) -> Estimate:
    cells, section = body.cells, body.section
    stiffness = np.full(cells.count, section.stiffness)
    smooth = (cells.neighbours >= 0) & ~body.hinged
    if len(section.materials) > 1:
        smooth &= cells.across(section.labels) == section.labels[:, None]
    weights = smooth * (cells.areas / np.maximum(smooth.sum(axis=1), 1))[:, None] / 8

    def jumps(values: Array) -> Array:
        return cells.across(values) - values[:, None]

    kinks = jumps(reading.hessian[:, 0].reshape(-1, 12))
    kinked = BENDING_SAFETY * np.einsum("ns,nsk,nsk->n", weights, kinks, kinks)
    errors = stiffness * kinked
    for term in problem.stiff:
        misfit = term.misfit(point.coefficients, problem.parameters)
        stress = term.stress(misfit, problem.parameters)
        # In a taut sheet a wrong slope costs more than a wrong curvature.
        errors += TAUT_SHARE * np.maximum(stress[:, 0] + stress[:, 1], 0) * cells.areas * kinked
        pair = jumps(misfit), jumps(stress)
        errors += STRETCHING_SAFETY * np.einsum("ns,nsk,nsk->n", weights, *pair)
    if not body.extensible:
        errors += PENALTY_SAFETY * _penalty_energies(problem, point)
    if problem.barrier:
        errors = CONTACT_SAFETY * (errors + problem.barrier.errors(point))

    bending = total(cells.comm, cells.areas * stiffness * (reading.second_form**2).sum((1, 2))) / 2
    scale = max(abs(point.energy), bending, NOISE * noise)
    errors = errors / scale + OUTLINE_POWER * bulges(cells.sheet) / cells.area
    return Estimate(errors, total(cells.comm, errors), _softness(body, reading, stages))


def _penalty_energies(problem: Problem, point: Point) -> Array:
    """What the jumps between an isometric sheet's cells hold, in each cell."""
    parameters = problem.parameters
    alone = replace(parameters, penalty=replace(parameters.penalty, consistent=False))
    everywhere = problem.cells.everywhere
    own = [e for e in problem.integrals_at(alone) if e.kind in (Kind.ISOTROPIC, Kind.QUADRATIC)]
    return problem.assemble([e for e in own if e.over is not everywhere], point, 18)[:, 0]


def _softness(body: Body, reading: Reading, stages: list[Stage]) -> float:
    """The Gauss share, or three times the last stage's change, unless the share is mere noise."""
    if body.extensible or (stages and not stages[-1].tight and reading.gauss_share < 0.1):
        return 0.0
    return max(reading.gauss_share, 3 * movement(*stages[-2:]) if len(stages) > 1 else 0.0)
