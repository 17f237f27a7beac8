"""The isometric model's own parameters, which are the weights of its penalties."""

from dataclasses import dataclass, replace
from typing import Self

from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import Parameters


@dataclass(frozen=True)
class Penalty:
    """The weights that join an isometric sheet's cells. The default is the paper's.

    Attributes:
        in_plane: With 0 this is the paper's discretisation. Otherwise η₀ acts only at the ends
            of edges, and the paper's value along them.
        consistent: False turns the bending energy into half a squared H² norm.
    """

    eta0: float = 100.0
    eta1: float = 100.0
    in_plane: float = 0.0
    consistent: bool = True


@dataclass(frozen=True)
class PenaltyParameters(Parameters):
    """The load factor, and the penalty that joins the cells."""

    penalty: Penalty = Penalty()

    def stored(self) -> Record:
        penalty = self.penalty
        return super().stored() | {"penalty": [penalty.eta0, penalty.eta1, penalty.in_plane]}

    def restored(self, record: Record) -> Self:
        return replace(super().restored(record), penalty=Penalty(*record["penalty"]))


def penalty_of(parameters: Parameters) -> Penalty:
    """Return the penalty in an isometric model's parameters."""
    assert isinstance(parameters, PenaltyParameters)
    return parameters.penalty


def with_penalty(parameters: Parameters, penalty: Penalty) -> PenaltyParameters:
    """Return parameters with the same loads and another penalty."""
    return PenaltyParameters(parameters.t, parameters.blend, penalty)
