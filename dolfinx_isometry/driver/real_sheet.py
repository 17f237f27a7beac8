"""The check of an isometric answer against a rough solve of the sheet with its real thickness."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.task import Task
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.results.report import Ending
from dolfinx_isometry.solver.minimiser import Attempt, Stopped
from dolfinx_isometry.solver.system import State

# The run warns if the largest displacements differ by more than this fraction.
SAME_DEFLECTION = 0.05
# The check need only resolve that difference, so it is solved roughly and given up early.
CHECK_TOLERANCE, CHECK_ITERATIONS = 1e-2, 100
# A difference below this fraction of the sheet's size is rounding.
UNMOVED = 1e-9
# Two sheets bend about different axes if the cosine between their tensors ∫II² is below this.
SAME_AXIS = 0.8


def compare_with_real_sheet(ideal: Level, attempt: Attempt[State], ending: Ending) -> Ending:
    """Return the ending, with a warning if the sheet deflects otherwise at its real thickness."""
    if (plate := ideal.discretisation.truer_plate()) is None:
        return ending
    t, cells = attempt.parameters.t, ideal.cells
    options = Options(steps=[t], tolerance=CHECK_TOLERANCE, max_iterations=CHECK_ITERATIONS)
    options = options.changed(memory_limit=ideal.task.options.memory_limit)
    try:
        task = Task.of(plate, options, cells.global_count, ideal.task.clock)
        with Level(replace(task, more_terms=ideal.task.more_terms), cells.sheet) as level:
            # From the ideal shape, so that both are on one branch.
            level.open(level.starting(ideal.model.stored(attempt.state), t))
            real, its_axes = _shape(level, level.converge(t))
    except (InputError, SolverError, Stopped):
        note = (
            "This is the limit of zero thickness, and a check against the real sheet did not "
            "converge. The real one may be much softer: set extensible = true."
        )
        return replace(ending, warnings=[*ending.warnings, note])
    own, axes = _shape(ideal, attempt)
    if abs(real - own) <= SAME_DEFLECTION * own + UNMOVED * cells.length:
        return replace(ending, comparison=[])
    verdict = f"is {'softer' if real > own else 'stiffer'} than"
    bilayer = ideal.model.load_scales.curvature > 0 or ideal.model.body.section.grows
    if bilayer and np.vdot(axes, its_axes) < SAME_AXIS * np.linalg.norm(axes) * np.linalg.norm(
        its_axes
    ):
        verdict = "bends about other axes than"
    elif bilayer:  # No force is at work, so neither is the softer.
        verdict = "takes another shape than"
    warning = (
        f"The real sheet {verdict} this answer, which ignores its thickness: its largest "
        f"deflection is about {real:.3g}, and not {own:.3g}. Set extensible = true in the material."
    )
    return replace(ending, comparison=[warning])


def _shape(level: Level, attempt: Attempt[State]) -> tuple[float, Array]:
    """Return the largest displacement of a vertex, and ∫II²."""
    cells, fields = (
        level.cells,
        level.discretisation.survey(attempt.iterate, level.method, level.probes).fields,
    )
    moved, form = (
        lagrange.evaluate(attempt.state.nodes, np.eye(3)),
        fields["second_fundamental_form"],
    )
    axes = reduce(cells.comm, np.einsum("n,nab,nbc->ac", cells.areas, form, form))
    return largest(cells.comm, np.linalg.norm(moved, axis=2)), axes
