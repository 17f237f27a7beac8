"""A shell's own parameters, which lead from easier problems to the real one."""

from dataclasses import dataclass, replace
from typing import Self

from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import Parameters

_OWN = ("thickening", "reach", "barrier")


@dataclass(frozen=True)
class ShellParameters(Parameters):
    """The load factor, and three ratios that are 1 at first.

    Attributes:
        thickening: The thickness over the real one, at the same D.
        reach, barrier: Self-contact's reach and its pressure, over those that it starts with.
    """

    thickening: float = 1.0
    reach: float = 1.0
    barrier: float = 1.0

    @property
    def is_real(self) -> bool:
        return self.thickening == 1

    def stored(self) -> Record:
        return super().stored() | {name: getattr(self, name) for name in _OWN}

    def restored(self, record: Record) -> Self:
        return replace(super().restored(record), **{name: record.get(name, 1.0) for name in _OWN})


def shell_parameters(parameters: Parameters) -> ShellParameters:
    """Narrow parameters to those of a shell."""
    assert isinstance(parameters, ShellParameters)
    return parameters


def thickening_of(parameters: Parameters) -> float:
    """Return the thickening in a shell's parameters."""
    return shell_parameters(parameters).thickening
