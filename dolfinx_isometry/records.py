"""The plain data that a solve produces, which outlive the solver."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from dolfinx_isometry.fem import taylor
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet import Sheet

CELL_FIELDS = (
    "defect",
    "gauss_share",
    "second_fundamental_form",
    "principal_curvatures",
    "bending_moment",
    "gamma",
    "mu",
    "contact_pressure",
    "membrane_force",
    "strain",
    "von_mises",
    "thickness",
    "error",
)


@dataclass(frozen=True)
class Iteration:
    """One row of the history. The counts are totals over the run so far."""

    iteration: int
    t: float
    energy: float
    defect: float
    residual: float
    step: float
    eta0: float
    newton_steps: int
    factorisations: int
    seconds: float
    cells: int = 0


@dataclass(frozen=True)
class Snapshot:
    """A solver's state or a solution, in a form that does not depend on the partition.

    Attributes:
        cells: Float arrays with a row for each owned cell, in the mesh's order. No entry
            depends on the order of a cell's vertices.
        record: The same on every rank, and fit for JSON.
        sheet: The refined sheet that the arrays are on, if that is not the plate's own.
    """

    cells: dict[str, Array]
    record: dict[str, Any]
    sheet: Sheet | None = None


@dataclass(eq=False)
class SolutionData:
    """All that a `Solution` holds, for the code that stores it and draws it.

    Attributes:
        _cells: Arrays with a row for each owned cell. All are stored, and those in
            `CELL_FIELDS` are shown.
        _marks: The supports, creases and loads in deformed positions, for pictures. Each has a
            `kind`, and any of `segments`, `points`, and `vectors` that go with the points.
    """

    sheet: Sheet = field(repr=False)
    _cells: dict[str, Array] = field(repr=False)
    converged: bool
    reason: str
    t: float
    energy: float
    defect: float
    iterations: int
    newton_steps: int
    factorisations: int
    seconds: float
    cells: int
    ranks: int
    method: str
    penalty: list[float] | None
    in_plane_penalty: float | None
    bounds: list[list[float]]
    probes: list[list[float]]
    reactions: list[dict[str, list[float]]]
    stable: bool | None
    gauss_share: float
    min_gap: float | None
    penetration: float | None
    warnings: list[str]
    steps: list[dict[str, Any]] = field(repr=False)
    history: list[Iteration] = field(repr=False)
    _: KW_ONLY
    extensible: bool = False
    membrane_energy: float | None = None
    max_strain: float | None = None
    max_stress: float | None = None
    error_estimate: float | None = None
    refinements: list[dict[str, Any]] = field(default_factory=list, repr=False)
    obstacle_forces: list[list[float]] = field(default_factory=list)
    _marks: list[dict[str, Any]] = field(default_factory=list, repr=False)


def cell_fields(solution: SolutionData) -> dict[str, Array]:
    """The cellwise fields of the results, with a row for each owned cell."""
    return {name: solution._cells[name] for name in CELL_FIELDS if name in solution._cells}


def node_positions(solution: SolutionData) -> tuple[Array, Array]:
    """Each owned cell's flat and deformed nodes, both (cells, 6, 3).

    The nodes are in the order of VTK's quadratic triangle, anticlockwise on the flat sheet.
    """
    corners = taylor.corners(solution.sheet)
    sides = corners[:, 1:] - corners[:, :1]
    clockwise = np.linalg.det(sides) < 0
    corners[clockwise] = corners[clockwise, ::-1]
    nodes = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
    basis = taylor.basis(nodes - corners.mean(axis=1, keepdims=True))
    flat = np.concatenate([nodes, np.full((len(nodes), 6, 1), solution.sheet.elevation)], axis=2)
    return flat, flat + basis @ solution._cells["coefficients"]
