"""`linearise`, which gives a solution's function spaces, residual and tangent matrix."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from petsc4py import PETSc

import numpy as np
from dolfinx import fem

from dolfinx_isometry.driver.imperfection import with_imperfection
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.solve import sheet_of
from dolfinx_isometry.driver.task import Task
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.models.rigid.tether import untethered
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock
from dolfinx_isometry.solution import Solution
from dolfinx_isometry.solver.system import ALL_STRESS, ExactSystem


@dataclass(frozen=True)
class Linearisation:
    """A plate's discrete problem at a solution, in the user's units. Obstacles are left out.

    Attributes:
        spaces: "state" is the space of `state`, and "step" that of the residual and the tangent.
        state: The displacement in DG2³, or with the turns in an extensible sheet's mixed space.
        forms: The DOLFINx forms that were assembled for the residual and the tangent, by name.
        residual: The energy's derivative, which is zero at held unknowns.
        tangent: Its second derivative. Held unknowns have rows of their own. A rigid part's
            motion takes the place of two of its nodes, and its other unknowns count as held.
    """

    spaces: dict[str, fem.FunctionSpace]
    state: fem.Function
    forms: dict[str, fem.Form]
    residual: PETSc.Vec
    tangent: PETSc.Mat

    def destroy(self) -> None:
        """Free the PETSc objects. Collective."""
        self.residual.destroy()
        self.tangent.destroy()


@contextmanager
def reopened(plate: Plate, solution: Solution, options: Options, name: str) -> Iterator[Level]:
    """Yield an open level whose path is at a solution, and whose model has its parameters."""
    if not isinstance(plate, Plate):
        raise InputError(f"{name} needs a Plate, not a {type(plate).__name__}")
    sheet = sheet_of(solution, plate.sheet, "solution")
    task = Task.of(plate, options.changed(order=solution.order), solution.cells, Clock())
    with Level(with_imperfection(task), sheet) as level:
        model = level.open(level.starting(solution._cells, solution.t)).model
        penalty = [*(solution.penalty or ()), solution.in_plane_penalty or 0.0]
        record = model.first.stored() | {"t": solution.t}
        model.set(model.first.restored(record | ({"penalty": penalty} if solution.penalty else {})))
        yield level


def linearise(plate: Plate, solution: Solution) -> Linearisation:
    """Return the spaces, state, residual and tangent of a plate at a solution. Collective."""
    with reopened(plate, solution, Options(), "linearise") as level:
        model, stiffness = level.model, level.model.body.section.reference
        with untethered(model):
            iterate = model.evaluate(level.path.base)
            if plate.ties and isinstance(model, ExactSystem):  # Their forces are not stored.
                iterate = model.with_true_stress(iterate)
            model.assemble(iterate, 0.0, ALL_STRESS)
            forms = model.named_forms()
        model.factor.matrix.assemble()
        tangent = model.factor.matrix.convert("aij", PETSc.Mat())
        tangent.scale(stiffness)
        residual = tangent.createVecLeft()
        residual.array_w[:] = stiffness * np.ravel(iterate.gradient)
        spaces = {"state": model.data["state"].function_space, "step": model.step_space()}
        return Linearisation(spaces, model.data["state"], forms, residual, tangent)
