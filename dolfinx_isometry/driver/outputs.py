"""The outputs that have gradients, by their paths in the summary: their values and adjoints."""

from collections.abc import Sequence, Sized
from dataclasses import replace

import numpy as np

from dolfinx_isometry.driver.differences import Answer
from dolfinx_isometry.driver.modes import MODE_KEYS, at_zero_load, find_modes
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.models.discretisation import Spectrum
from dolfinx_isometry.models.koiter.analyses.adjoint import Adjoint, Shares, stress_norm
from dolfinx_isometry.models.koiter.energy import ShellEnergy
from dolfinx_isometry.models.koiter.geometry import ShellState
from dolfinx_isometry.plate.energy import Energy
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.records import Record
from dolfinx_isometry.terms.base import Integral
from dolfinx_isometry.terms.user_energy import UserEnergy

Output = str | Energy
"""A path in the summary, such as "probes.0.2", or the integral of a user's density."""

# Eigenvalues that are this near are one repeated eigenvalue, which a mesh has split.
REPEATED = 1e-3
_KINDS = {key: kind for kind, key in MODE_KEYS.items()}


def check_outputs(outputs: Sequence[Output], plate: Plate, options: Options) -> None:
    """Refuse, before any solve, a path that names no number, and a plate that has no gradient."""
    if plate.self_friction or any(each.friction for each in plate.obstacles):
        raise InputError("there is no gradient with friction, which remembers the way")
    if options.dynamics:
        raise InputError("there is no gradient with dynamics: gradients belong to equilibria")
    vector, shell = [0.0] * 3, plate.material.extensible
    loads = {"force": vector, "moment": vector, "displacement": vector}
    known: Record = {"energy": 0.0} | ({"stress_norm": 0.0} if shell else {})
    counted: dict[str, Sized] = {"probes": options.probes, "obstacle_forces": plate.obstacles}
    counted |= {"spring_forces": plate.springs, "foundation_forces": plate.foundations}
    known |= {
        key: [vector] * len(each) for key, each in (counted | {"tie_forces": plate.ties}).items()
    }
    known |= {key: [0.0] * getattr(options, kind) for key, kind in _KINDS.items()}
    known |= {"reactions": [loads] * len(plate.supports)}
    known |= {"rigid_bodies": [loads | {"rotation": vector}] * len(plate.rigid_parts)}
    for each in outputs:
        if not isinstance(each, Energy):
            _found(known, each)


def _found(record: Record, path: str) -> float:
    """Return the number at a path, or say which names or indices there are."""
    value: object = record
    names = str(path).split(".")
    for depth in range(len(names) + 1):
        there = dict(enumerate(value)) if isinstance(value, list) else value
        if not isinstance(there, dict):
            if depth == len(names):
                return float(there)  # type: ignore[arg-type]
            raise InputError(f"{path!r} has no gradient: {'.'.join(names[:depth])} is one number")
        there = {str(key): each for key, each in there.items() if each != [] or not depth}
        if depth == len(names) or names[depth] not in there:
            where = ".".join(names[:depth]) or "the summary"
            hint = ". For the peak stress, take stress_norm" * (names[0] == "max_stress")
            offered = ", ".join(key for key, each in there.items() if each != [])
            raise InputError(
                f"{path!r} has no gradient: {where} offers {offered or 'nothing'}{hint}"
            )
        value = there[names[depth]]
    raise AssertionError


def with_next_modes(outputs: Sequence[Output], options: Options) -> Options:
    """Return options that find the modes which the outputs name, and the one after those."""
    counts = dict.fromkeys(MODE_KEYS, 0)
    for key, _, index in (each.partition(".") for each in outputs if isinstance(each, str)):
        if key in _KINDS:
            counts[_KINDS[key]] = max(counts[_KINDS[key]], int(index) + 2)
    return options.changed(**counts)


class Outputs:
    """Some outputs at one equilibrium.

    Attributes:
        values: In the order of the outputs.
    """

    def __init__(self, answer: Answer, outputs: Sequence[Output]) -> None:
        self.level, self.iterate, self.outputs = answer.level, answer.iterate, outputs
        level, model, state = self.level, self.level.model, self.iterate.state
        record: Record = {"energy": model.body.section.reference * self.iterate.energy}
        record |= answer.readings()
        if "stress_norm" in outputs:
            assert isinstance(model, ShellEnergy) and isinstance(state, ShellState)
            record["stress_norm"] = stress_norm(model, state)
        self.spectra: dict[str, Spectrum] = {}
        for kind, found in find_modes(level, self.iterate).items():
            if isinstance(found, str):
                raise InputError(
                    f"the {MODE_KEYS[kind].replace('_', ' ')} have no gradient: {found}"
                )
            self.spectra[MODE_KEYS[kind]], record[MODE_KEYS[kind]] = found, found.values
        self.values = np.array([self._value(record, each) for each in outputs])

    def _integrals(self, energy: Energy) -> Sequence[Integral]:
        model = self.level.model
        term = UserEnergy(model.body, replace(energy, ramp="constant"), -1)
        term.set_parameters(model.parameters)
        return term.integrals

    def _value(self, record: Record, output: Output) -> float:
        model = self.level.model
        if isinstance(output, Energy):
            model.load(self.iterate.state)
            return model.body.section.reference * model.value(self._integrals(output))
        value, key = _found(record, output), output.partition(".")[0]
        if key in _KINDS and (np.abs(np.array(record[key]) / value - 1) < REPEATED).sum() > 1:
            raise InputError(f"{output} has no gradient, since it is a repeated eigenvalue")
        return value

    def shares(self, adjoint: Adjoint, output: Output) -> tuple[Shares, float]:
        """Return an output's shares for the gradient by a field, and the t to take them at."""
        if isinstance(output, Energy):
            return adjoint.functional(self._integrals(output)), adjoint.model.parameters.t
        key, *rest = output.split(".")
        index, axis = (int(rest[0]), int(rest[-1])) if rest else (0, 0)
        match key, *rest[1:-1]:
            case ("energy",):
                shares = adjoint.energy()
            case ("stress_norm",):
                shares = adjoint.stress()
            case ("probes",):
                shares = adjoint.probe(self.level.probes, index, axis)
            case ("reactions", "force"):
                shares = adjoint.reaction(index, axis)
            case ("rigid_bodies", "displacement" | "rotation" as part):
                shares = adjoint.rigid_motion(index, part == "rotation", axis)
            case ("frequencies",):
                found = self.spectra[key]
                shares = adjoint.frequency(found.values[index], found.vectors[index])
            case ("buckling_factors",):
                return self._of_buckling(self.spectra[key], index), 0.0
            case _:
                raise InputError(f"{output} has a gradient by numbers, but not by a field")
        return shares, adjoint.model.parameters.t

    def _of_buckling(self, found: Spectrum, index: int) -> Shares:
        with at_zero_load(self.level) as first:
            adjoint = Adjoint(first.level.model, first.iterate)  # type: ignore[arg-type]
            return adjoint.buckling_factor(
                found.values[index], found.vectors[index], first.level.rigid
            )
