"""What is stored of a solution, and under which keys.

The keys are spelled out here, so that renaming an attribute cannot change a file.
"""

from collections.abc import Mapping
from typing import Any

from dolfinx_isometry.records import FORMAT, Iteration, Snapshot, SolutionData, same_names

SUMMARY_KEYS = same_names(
    "converged reason t energy defect iterations newton_steps factorisations seconds cells ranks "
    "method penalty in_plane_penalty bounds probes reactions stable gauss_share min_gap "
    "penetration warnings extensible membrane_energy max_strain max_stress error_estimate "
    "refinements obstacle_forces order unknowns errors max_stress_at singular_points "
    "singular_radius probe_stresses intersects notes layer_stresses buckling_factors frequencies "
    "probe_layer_stresses probe_layer_stress_components max_tsai_wu max_tsai_wu_at layer_tsai_wu "
    "rigid_bodies tie_forces effective_masses self_contact_force self_friction_force "
    "sensitivities time kinetic_energy energy_balance momentum angular_momentum "
    "critical_points snaps spring_forces foundation_forces obstacle_displacements steps"
)


def summary(solution: SolutionData) -> dict[str, Any]:
    """The contents of `summary.json`."""
    values = {key: getattr(solution, name) for key, name in SUMMARY_KEYS.items()}
    return {"format": FORMAT, **values}


def snapshot(solution: SolutionData) -> Snapshot:
    """All that is stored of a solution besides its sheet."""
    hidden: dict[str, Any] = {"history": [entry.stored() for entry in solution.history]}
    hidden |= {
        "marks": solution._marks,
        "obstacles": solution._obstacles,
        "loading": solution._loading,
        "motion": solution.motion,
    }
    return Snapshot(dict(solution._cells), summary(solution) | hidden, solution.sheet)


def attributes(record: Mapping[str, Any]) -> dict[str, Any]:
    """A solution's attributes, from a snapshot of any format. Later keys keep their defaults."""
    if record["format"] == 1:
        record = _from_format_1(record)
    if record["format"] <= 2:
        record = _from_format_2(record)
    return {
        **{name: record[key] for key, name in SUMMARY_KEYS.items() if key in record},
        "history": [Iteration.from_stored(entry) for entry in record["history"]],
        "_marks": record["marks"],
        "_obstacles": record.get("obstacles", []),
        "_loading": record.get("loading"),
        "motion": record.get("motion", []),
    }


def _from_format_1(record: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 held an isometric sheet, and none of these measures."""
    return {**record, "error_estimate": None, "marks": []}


def _from_format_2(record: Mapping[str, Any]) -> dict[str, Any]:
    """Format 2 had one element for real sheets, and estimated only the energy's error."""
    errors = dict.fromkeys(("energy", "displacement", "reactions", "stress"))
    return {**record, "errors": errors | {"energy": record["error_estimate"]}}
