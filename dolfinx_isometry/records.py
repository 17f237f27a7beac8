"""The plain data that a solve produces, which outlive the solver."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from dolfinx_isometry.errors import InputError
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
    "normal",
    "material_axis",
    "velocity",
)
_NUMBERED_FIELDS = re.compile(
    r"(buckling|vibration)_mode_\d+|layer_\d+_(von_mises|stress_(bottom|top))"
)
_ONLY_WITH = {
    **dict.fromkeys(("gamma", "mu", "gauss_share"), "the isometric model"),
    **dict.fromkeys(("strain", "membrane_force", "von_mises"), "the extensible model"),
    "thickness": "a material with a thickness",
    "contact_pressure": "an obstacle or self-contact",
    "error": "an error estimate",
    "velocity": "dynamics",
}

FORMAT = 4

Record = dict[str, Any]
"""Numbers, words and lists by name, which are the same on every rank and fit for JSON."""


def same_names(keys: str) -> dict[str, str]:
    """A schema, which maps each stored key to its attribute, so that one can be renamed alone."""
    return {key: key for key in keys.split()}


HISTORY_COLUMNS = same_names(
    "iteration t energy defect residual step eta0 newton_steps factorisations seconds cells"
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

    def stored(self) -> dict[str, Any]:
        return {key: getattr(self, name) for key, name in HISTORY_COLUMNS.items()}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Iteration:
        """Format 1 did not count the cells."""
        stored = {"cells": 0, **stored}
        return cls(**{name: stored[key] for key, name in HISTORY_COLUMNS.items()})


@dataclass(frozen=True)
class Snapshot:
    """A solver's state or a solution, in a form that does not depend on the partition.

    Attributes:
        cells: Float arrays with a row for each owned cell, in the mesh's order. No entry
            depends on the order of a cell's vertices.
        record: The same on every rank, and fit for JSON.
        sheet: The sheet that the arrays are on. None stands for the plate's own.
    """

    cells: dict[str, Array]
    record: dict[str, Any]
    sheet: Sheet | None = None


@dataclass
class Log:
    """What a run has produced so far, on all of its meshes.

    Attributes:
        history, steps, refinements, motion: As in a solution.
        slips: Warnings of obstacles that have passed through the sheet.
        snapshot: Gives a checkpoint of the whole run, on whichever mesh it is by then.
    """

    history: list[Iteration] = field(default_factory=list)
    steps: list[Record] = field(default_factory=list)
    refinements: list[Record] = field(default_factory=list)
    slips: list[str] = field(default_factory=list)
    motion: list[Record] = field(default_factory=list)
    snapshot: Callable[[], Snapshot] | None = None


@dataclass(eq=False)
class SolutionData:
    """All that a `Solution` holds, for the code that stores it and draws it.

    Attributes:
        _cells: Arrays with a row for each owned cell. All are stored, and those in
            `CELL_FIELDS` are shown.
        _loading: The values of the data that ramps scale, for a solve that starts from here.
        _obstacles: The obstacles, before they move, in the case file's notation, for pictures.
        _marks: The supports, creases and loads, for pictures. Each has a `kind`, and any of
            `segments` and `points` on the flat sheet, and `vectors` that go with the points.
            On a slit, a segment has its lip on the left. A pressure's vectors are p times the
            deformed normal.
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
    gauss_share: float | None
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
    order: int | None = None
    unknowns: int | None = None
    errors: dict[str, float | None] = field(default_factory=dict)
    max_stress_at: list[float] | None = None
    singular_points: list[list[float]] = field(default_factory=list)
    singular_radius: float | None = None
    probe_stresses: list[float] | None = None
    intersects: bool | None = None
    notes: list[str] = field(default_factory=list)
    layer_stresses: list[float] | None = None
    probe_layer_stresses: list[list[float]] | None = None
    buckling_factors: list[float] | None = None
    frequencies: list[float] | None = None
    critical_points: list[dict[str, Any]] = field(default_factory=list)
    snaps: list[list[float]] = field(default_factory=list)
    spring_forces: list[list[float]] = field(default_factory=list)
    foundation_forces: list[list[float]] = field(default_factory=list)
    obstacle_displacements: list[list[float]] = field(default_factory=list)
    rigid_bodies: list[dict[str, list[float]]] = field(default_factory=list)
    tie_forces: list[list[float]] = field(default_factory=list)
    self_contact_force: float | None = None
    self_friction_force: float | None = None
    effective_masses: list[list[float]] | None = None
    probe_layer_stress_components: list[list[list[list[float]]]] | None = None
    max_tsai_wu: float | None = None
    max_tsai_wu_at: list[float] | None = None
    layer_tsai_wu: list[float | None] | None = None
    sensitivities: dict[str, dict[str, float]] | None = None
    time: float | None = None
    kinetic_energy: float | None = None
    energy_balance: dict[str, float] | None = None
    momentum: list[float] | None = None
    angular_momentum: list[float] | None = None
    motion: list[Record] = field(default_factory=list, repr=False)
    _loading: dict[str, Any] | None = field(default=None, repr=False)
    _marks: list[dict[str, Any]] = field(default_factory=list, repr=False)
    _obstacles: list[dict[str, Any]] = field(default_factory=list, repr=False)


def cell_fields(solution: SolutionData) -> dict[str, Array]:
    """The cellwise fields of the results, with a row for each owned cell."""
    names = [*CELL_FIELDS, *filter(_NUMBERED_FIELDS.fullmatch, solution._cells)]
    return {name: solution._cells[name] for name in names if name in solution._cells}


def missing_field(name: object, available: Iterable[str]) -> InputError:
    """The error for a field that these results do not have."""
    source = _ONLY_WITH.get(str(name))
    why = f", which comes with {source}" if source else ""
    return InputError(f"there is no field {name!r}{why}; choose from {', '.join(available)}")


def other_errors(errors: dict[str, float | None] | None) -> list[str]:
    """Each known error but the energy's, in words."""
    return [
        name.replace("_", " ") + " " + (f"{100 * share:.2g}%" if share < 0.99 else percent(share))
        for name, share in (errors or {}).items()
        if name != "energy" and share
    ]


def percent(share: float, decimals: int = 2) -> str:
    """An error in words. Beyond the whole, its digits mean nothing."""
    if 0 < share < 10.0 ** -(decimals + 2):
        return f"{100 * share:.1g}%"
    return f"{share:.{decimals}%}" if share <= 1 else "over 100%"
