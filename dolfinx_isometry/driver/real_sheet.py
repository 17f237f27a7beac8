"""An isometric answer, checked against a rough solve of the sheet with its real thickness."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.meshes import Meshes, Task, first_path
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.solver.continuation.mesh import on_supports
from dolfinx_isometry.solver.loop import Stopped

SAME_DEFLECTION = 0.05
# The check's own tolerances. The estimate is a few times the error of a deflection.
ACCURACY, TOLERANCE, MOST_ITERATIONS = 0.06, 1e-2, 60
FEWEST_CELLS_ALLOWED = 4000
UNMOVED = 1e-9  # As a part of the sheet's size.


def compare_with_real_sheet(task: Task, isometric: Level) -> list[str] | None:
    """A warning if the two differ, and None if there is nothing to compare with."""
    material = task.plate.material
    if material.extensible or material.thickness is None:
        return None
    try:
        real = _real_deflection(task, isometric)
    except (InputError, SolverError, Stopped):
        isometric.loop.path.notes.append(
            "This is the limit of zero thickness, and a check against the real sheet did not "
            "converge. The real one may be much softer: set extensible = true."
        )
        return None
    ideal = _deflection(isometric)
    if abs(real - ideal) <= SAME_DEFLECTION * ideal + UNMOVED * isometric.cells.length:
        return []
    return [
        f"The real sheet is {'softer' if real > ideal else 'stiffer'} than this answer, which "
        f"ignores its thickness: its largest deflection is about {real:.3g}, and not {ideal:.3g}. "
        "Set extensible = true in the material."
    ]


def _real_deflection(task: Task, isometric: Level) -> float:
    t, cells = isometric.loop.path.t, isometric.cells
    plate = replace(task.plate, material=replace(task.plate.material, extensible=True))
    options = Options(
        steps=[t], accuracy=ACCURACY, tolerance=TOLERANCE, max_iterations=MOST_ITERATIONS
    )
    room = max(cells.global_count, FEWEST_CELLS_ALLOWED)
    rough = Task(plate, options, (), task.clock, room, task.more_terms)
    # From the isometric shape, so that both are on one branch.
    level = rough.level(cells.sheet)
    start = on_supports(level.problem.kinematics.nearest(isometric.point), level.problem, t)
    meshes = Meshes(rough, level, first_path(level, start))
    try:
        meshes.open()
        meshes.reach(t)
        return _deflection(meshes.level)
    finally:
        meshes.close()


def _deflection(level: Level) -> float:
    cells = level.cells
    moved = taylor.basis(cells.corners - cells.centres[:, None]) @ level.point.coefficients
    return largest(cells.comm, np.linalg.norm(moved, axis=2))
