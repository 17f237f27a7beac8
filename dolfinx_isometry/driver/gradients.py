"""The gradients of outputs by numbers and by fields, and `Design`, which gives them in a loop.

A number may be anything, such as an obstacle's place. So the equilibrium is followed a little to
each side of it by Newton's method, which serves all outputs. A field has a value in each cell, so
it takes one adjoint solve for each output instead.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import basix.ufl
import numpy as np
from dolfinx import fem, la

from dolfinx_isometry.driver.differences import Answer
from dolfinx_isometry.driver.imperfection import with_imperfection
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.linearise import reopened
from dolfinx_isometry.driver.outputs import Output, Outputs, check_outputs, with_next_modes
from dolfinx_isometry.driver.solve import parse_options, run
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.models.koiter.analyses.adjoint import Adjoint
from dolfinx_isometry.models.koiter.energy import ShellEnergy
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.plate.values import finite
from dolfinx_isometry.solution import Solution
from dolfinx_isometry.solver.minimiser import Attempt, Problem, Stopped
from dolfinx_isometry.solver.path import Start
from dolfinx_isometry.solver.system import State
from dolfinx_isometry.terms.material.defects import with_cores

# A parameter is changed by this share of itself. Its square is the error of a central difference.
CHANGE = 1e-4
# A field is changed to one side only, so this share is its error. Less would drown in rounding.
FIELD_CHANGE = 1e-5
# The solves have this tolerance, which is far below that. A barrier cannot reach it, so contact
# has the second, with a change that is the third number times larger.
TOLERANCE, CONTACT_TOLERANCE, CONTACT_CHANGE = 1e-8, 1e-6, 10
# From so near a start, more iterations than this mean that the equilibrium has gone.
ITERATIONS = 100
# A zero has no size of its own. Its change is scaled by at most this factor, this many times,
# until it moves the sheet by about CHANGE of its displacement or its thickness.
RESCALING, RESCALINGS = 1e3, 4
# Near a critical point the two sides differ, by more than this share of the change between them.
LOPSIDED = 0.1
CRITICAL = "there is no gradient at a critical point, where the equilibrium is about to jump"

Value: TypeAlias = float | fem.Function


class Gradients:
    """Differentiates outputs at a solution, which `at` has converged more closely."""

    def __init__(self, level: Level, outputs: Sequence[Output]) -> None:
        self.level, model = level, level.model
        self.attempt = _converged(level, Start(level.path.base, model.parameters, resumed=True))
        if model.touches_itself:
            problems = level.discretisation.reported_step(self.attempt, level.path.last)
            self.attempt = [self.attempt, *level.minimiser.solve_all(problems)][-1]
        self.outputs = Outputs(Answer(level, self.attempt.iterate), outputs)
        self.change = CHANGE * (1 if model.is_smooth else CONTACT_CHANGE)

    @classmethod
    @contextmanager
    def at(
        cls, plate: Plate, solution: Solution, outputs: Sequence[Output], options: Options
    ) -> Iterator["Gradients"]:
        """Yield the gradients at a solution, for one block."""
        if not solution.converged or solution.stable is False:
            raise InputError("there is no gradient without a stable equilibrium")
        tolerance = CONTACT_TOLERANCE if plate.obstacles else TOLERANCE
        options = with_next_modes(outputs, options).changed(
            tolerance=tolerance, stop="residual", path="stable", steps=[solution.t]
        )
        with reopened(plate, solution, options, "a gradient") as level:
            yield cls(level, outputs)

    def _level(self, plate: Plate) -> Level:
        level = self.level
        if plate.sheet is not level.task.plate.sheet:
            raise InputError("there is no gradient by what moves the mesh: keep one sheet")
        check_outputs([], plate, level.task.options)
        task = with_imperfection(replace(level.task, plate=with_cores(plate)[0]))
        return Level(task, level.cells.sheet)

    def _nearby(self, plate: Plate) -> tuple[Array, Array]:
        """Return the outputs and the displacement of a plate that differs a little."""
        with self._level(plate) as other:
            other.open(other.starting(t=self.attempt.parameters.t))
            state = other.model.with_extras(self.attempt.state, self.attempt.state.extras)
            found = _converged(other, Start(state, self.attempt.parameters))
            return Outputs(
                Answer(other, found.iterate), self.outputs.outputs
            ).values, found.state.nodes

    def by_number(self, plate: Callable[[float], Plate], value: float, size: float = 0.0) -> Array:
        """Return the outputs' derivatives by a number, of which `plate` is a function.

        Args:
            size: A usual size of the number, for where it is zero.
        """
        comm, nodes = self.level.model.comm, self.attempt.state.nodes
        moved = max(largest(comm, np.abs(nodes)), CHANGE * self.level.cells.length)
        change = self.change * (abs(value) or size or 1.0)
        for _ in range(RESCALINGS * (not value and not size)):
            try:
                ratio = largest(comm, np.abs(self._nearby(plate(change))[1] - nodes)) / moved
            except InputError:
                ratio = np.inf
            if not ratio or 0.01 < ratio / self.change < 10:
                break
            change *= float(np.clip(self.change / ratio, 1 / RESCALING, RESCALING))
            if not _is_valid(plate, change):  # It is a ratio, or the like, with little effect.
                change = self.change
                break
        # At the end of a number's range, such as a stiffness of 0, only one side is there.
        ways = next(
            (
                each
                for each in ((-1, 1), (1, 2))
                if all(_is_valid(plate, value + k * change) for k in each)
            ),
            (-2, -1),
        )
        found = {0: (self.outputs.values, nodes)} | {
            k: self._nearby(plate(value + k * change)) for k in ways
        }
        (low, before), (middle, between), (high, after) = (found[k] for k in sorted(found))
        bend, way = (
            largest(comm, np.abs(each)) for each in (before + after - 2 * between, after - before)
        )
        if bend > LOPSIDED * max(way, self.change * moved):
            raise InputError(CRITICAL)
        return ((high - low) / 2 - sum(ways) / 3 * (high + low - 2 * middle)) / change

    def by_fields(
        self, plate: Callable[[str, fem.Function], Plate], fields: Mapping[str, fem.Function]
    ) -> dict[str, list[fem.Function]]:
        """Return each output's derivative by each field's coefficients, in that field's space."""
        model = self.level.model
        if not isinstance(model, ShellEnergy):
            raise InputError("a field's gradient needs an extensible material")
        adjoint = Adjoint(model, self.attempt.iterate)  # type: ignore[arg-type]
        if self.outputs.spectra:
            adjoint.drop_factor()  # The eigensolver has used it.
        shares = [self.outputs.shares(adjoint, each) for each in self.outputs.outputs]

        def of_model(other: ShellEnergy) -> Array:
            found = []
            for each, t in shares:
                with other.changed(t=t):
                    found.append(each(other))
            return np.array(found)

        def changes(name: str, field: fem.Function) -> Array:
            with self._level(plate(name, field)) as level:
                assert isinstance(other := level.model, ShellEnergy)
                other.set(self.attempt.parameters)
                _check_local(name, adjoint, other)
                return of_model(other) - unchanged

        unchanged = of_model(model)
        return {
            name: _by_coefficients(partial(changes, name), each) for name, each in fields.items()
        }


def _converged(level: Level, start: Start[State]) -> Attempt[State]:
    try:
        attempt = level.minimiser.minimise(Problem(start, limit=ITERATIONS, escape=False))
    except (SolverError, Stopped) as error:
        raise InputError(f"{CRITICAL}, and a solve nearby failed: {error}") from None
    if not attempt.stable:
        raise InputError(CRITICAL)
    return attempt


def _is_valid(plate: Callable[[float], Plate], value: float) -> bool:
    try:
        plate(value)
    except InputError:
        return False
    return True


def _check_local(name: str, adjoint: Adjoint, other: ShellEnergy) -> None:
    """Refuse a field that changes more than each cell's material and loads."""
    pairs = [(each.cells.rest, each.shortfall(adjoint.state)) for each in (adjoint.model, other)]
    same = all(np.array_equal(*each) for each in zip(*pairs, strict=True))
    if adjoint.model.contact and other.contact and adjoint.model.contact.pairs(adjoint.state):
        same &= np.allclose(adjoint.model.contact.thickness, other.contact.thickness, 1e-9, 0)
    if largest(other.comm, not same) > 0:
        raise InputError(
            f"there is no gradient by the field {name}, which moves the sheet at rest, a support, "
            "or faces that touch each other"
        )


def _by_coefficients(
    changed_shares: Callable[[fem.Function], Array], field: fem.Function
) -> list[fem.Function]:
    """Differentiate the cells' shares by a field, with one coefficient of every cell at a time."""
    space, comm = field.function_space, field.function_space.mesh.comm
    element = space.ufl_element()
    if element.family_name != "P":
        raise InputError(f"a field must be in a Lagrange or DG space, not {element.family_name}")
    kind = basix.ufl.element(
        "DG",
        "triangle",
        element.degree,
        element.lagrange_variant,
        shape=element.reference_value_shape or None,
        symmetry=element.is_symmetric or None,
    )
    broken, size = fem.Function(fem.functionspace(space.mesh, kind)), space.dofmap.bs
    theirs, own = (
        (size * each.dofmap.list[..., None] + np.arange(size)).reshape(len(each.dofmap.list), -1)
        for each in (space, broken.function_space)
    )
    field.x.scatter_forward()
    values, rates = field.x.array[theirs], []
    most = largest(comm, np.abs(values)) or 1.0
    # A thickness must stay positive where it is far below its largest value.
    changes = FIELD_CHANGE * (values if largest(comm, values <= 0) <= 0 else most + 0 * values)
    for column in np.eye(own.shape[1]):
        broken.x.array[own] = values + column * changes
        differences = changed_shares(broken)
        rates.append(differences / (changes @ column)[: differences.shape[1]])
    found = []
    for each in np.stack(rates, axis=2):
        found.append(gradient := fem.Function(space, name="gradient"))
        np.add.at(gradient.x.array, theirs[: len(each)], each)
        gradient.x.scatter_reverse(la.InsertMode.add)
        gradient.x.scatter_forward()
    return found


@dataclass(frozen=True)
class Evaluation:
    """A design's outputs for some values of its parameters.

    Attributes:
        values: One number for each output.
        gradients: For each output, its derivative by each parameter. That by a function is one in
            the same space, whose coefficients are the derivatives by its coefficients.
    """

    values: list[float]
    gradients: list[dict[str, Value]]
    solution: Solution


class Design:
    """A plate as a function of named numbers and fields, which gives outputs and their gradients.

    Each call starts from the last solution and keeps its mesh. Only the first estimates the errors.

    Args:
        plate: Makes the plate from keyword arguments, always on the same sheet.
        of: Paths in the summary, such as "probes.0.2"; "stress_norm"; or an `Energy`, which is
            integrated over the sheet and not added to its energy.
        **options: As for `solve`.
    """

    def __init__(
        self, plate: Callable[..., Plate], of: Sequence[Output], **options: object
    ) -> None:
        if not callable(plate):
            raise InputError("a design needs a function that makes a Plate from its parameters")
        self._plate, self._options = plate, parse_options(options)
        self._outputs = [of] if isinstance(of, Output) else list(of)
        self._last: Solution | None = None

    def __call__(self, **parameters: Value) -> Evaluation:
        """Solve for these numbers and DOLFINx functions on the sheet's mesh. Collective."""
        fields = {name: each for name, each in parameters.items() if isinstance(each, fem.Function)}
        numbers = {
            name: float(finite(name, each))
            for name, each in parameters.items()
            if name not in fields
        }
        for each in fields.values():
            each.x.scatter_forward()

        def changed(name: str, value: Value) -> Plate:
            return self._plate(**numbers | fields | {name: value})

        if not isinstance(plate := self._plate(**numbers, **fields), Plate):
            raise InputError(f"a design's function must return a Plate, not {plate!r}")
        check_outputs(self._outputs, plate, self._options)
        if fields and self._options.refines:
            raise InputError(
                "a design by a field keeps its mesh: leave accuracy out, and refine the sheet first"
            )
        if any(each.function_space.mesh is not plate.sheet.mesh for each in fields.values()):
            raise InputError("a design's fields must be on the plate's sheet.mesh")
        self._last = solution = self._solved(plate)
        found: dict[str, Sequence[Value]] = {}
        with Gradients.at(plate, solution, self._outputs, self._options) as gradients:
            found |= gradients.by_fields(changed, fields) if fields else {}
            for name, value in numbers.items():
                found[name] = gradients.by_number(partial(changed, name), value).tolist()
            values = gradients.outputs.values.tolist()
        return Evaluation(
            values,
            [{name: found[name][k] for name in parameters} for k in range(len(values))],
            solution,
        )

    def _solved(self, plate: Plate) -> Solution:
        options, last = self._options, self._last
        if last and last.converged:
            again = options.changed(
                accuracy=None, stress_accuracy=None, max_cells=None, order=last.order
            )
            solution = run(plate, again.changed(steps=[last.t]), start=last, compares=False)
            if solution.converged:
                return solution
        return run(plate, options)


def with_sensitivities(
    plate: Plate,
    options: Options,
    solution: Solution,
    outputs: Sequence[str],
    parameters: Mapping[str, tuple[Callable[[float], Plate], float, float]],
) -> Solution:
    """Return a solution with a case's sensitivities, or with a warning that there are none."""
    table: dict[str, dict[str, float]] = {name: {} for name in outputs}
    try:
        with Gradients.at(plate, solution, outputs, options) as gradients:
            for key, parameter in parameters.items():
                for name, rate in zip(outputs, gradients.by_number(*parameter), strict=True):
                    table[name][key] = float(rate)
    except InputError as error:
        return replace(
            solution, warnings=[*solution.warnings, f"No sensitivities were found: {error}."]
        )
    return replace(solution, sensitivities=table)
