"""What a solve returns: plain data on a sheet, which outlives the solver."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_isometry.fem import taylor
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet import Sheet

FORMAT = 1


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


@dataclass(frozen=True)
class Snapshot:
    """A solver's state or a solution, in a form that does not depend on the partition.

    Attributes:
        cells: Float arrays with a row for each owned cell, in the mesh's order. No entry
            depends on the order of a cell's vertices.
        record: The same on every rank, and fit for JSON.
    """

    cells: dict[str, Array]
    record: dict[str, Any]


@dataclass(eq=False)
class Solution:
    """The state of a plate at one load factor, with its measures and its history.

    Most attributes are the keys of `summary.json`, and are the same on every rank. Fields are
    DOLFINx functions, so asking for one is collective the first time.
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
    penalty: list[float]
    in_plane_penalty: float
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

    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        hidden = ("sheet", "_cells", "history")
        names = [entry.name for entry in fields(self) if entry.name not in hidden]
        return {"format": FORMAT, **{name: getattr(self, name) for name in names}}

    @cached_property
    def deformation(self) -> fem.Function:
        """y, in DG2³."""
        return taylor.as_function(self.sheet, self._deformation_coefficients(), "deformation")

    @cached_property
    def displacement(self) -> fem.Function:
        """y minus the flat sheet, in DG2³."""
        return taylor.as_function(self.sheet, self._cells["coefficients"], "displacement")

    @cached_property
    def mu(self) -> fem.Function:
        """The paper's μ, in DG0 (3×2): minus the gradient of E/D along the constraint."""
        return self.field("mu")

    @cached_property
    def gamma(self) -> fem.Function:
        """The paper's multiplier γ for E/D, in DG0 (2×2). The membrane force is 2Dγ."""
        return self.field("gamma")

    @cached_property
    def hessian(self) -> fem.Function:
        """The paper's discrete Hessian H_h, with its lifting, in DG1 (3×2×2)."""
        return taylor.as_function(self.sheet, self._cells["hessian"], "hessian")

    def field(self, name: str) -> fem.Function:
        """One of the cellwise fields of the results, by name, in DG0."""
        return taylor.as_function(self.sheet, self._cell_field(name)[:, None], name)

    def plot(self, path: str | Path | None = None, **options: Any) -> Any:
        """Draw the deformed sheet. See `docs/pictures.md` for the options."""
        from dolfinx_isometry.plotting import plot

        return plot(self, path, **options)

    def save(self, directory: str | Path) -> None:
        """Write the results to a directory, from which `load` reads them back."""
        from dolfinx_isometry.io.results import save

        save(self, directory)

    def _cell_field(self, name: str) -> Array:
        from dolfinx_isometry.errors import InputError

        available = cell_fields(self)
        if name not in available:
            raise InputError(f"there is no field {name!r}; choose from {', '.join(available)}")
        return available[name]

    def _deformation_coefficients(self) -> Array:
        return self._cells["coefficients"] + taylor.flat_coefficients(self.sheet)


def cell_fields(solution: Solution) -> dict[str, Array]:
    """The cellwise fields of the results, with a row for each owned cell."""
    names = (
        "defect",
        "gauss_share",
        "second_fundamental_form",
        "principal_curvatures",
        "bending_moment",
        "gamma",
        "mu",
        "contact_pressure",
    )
    return {name: solution._cells[name] for name in names if name in solution._cells}


def node_positions(solution: Solution) -> tuple[Array, Array]:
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


def to_snapshot(solution: Solution) -> Snapshot:
    """All that `from_snapshot` needs besides the sheet."""
    history = [asdict(row) for row in solution.history]
    return Snapshot(dict(solution._cells), {**solution.summary(), "history": history})


def from_snapshot(sheet: Sheet, snapshot: Snapshot) -> Solution:
    """The solution that `to_snapshot` stored."""
    record = {name: value for name, value in snapshot.record.items() if name != "format"}
    record["history"] = [Iteration(**row) for row in record["history"]]
    return Solution(sheet, dict(snapshot.cells), **record)
