"""A step's numbers as named columns, and CSV that a spreadsheet reads as it was meant."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_MEASURES = "t converged stable energy membrane_energy max_stress max_strain error_estimate cells"
_IF_KNOWN = "time kinetic_energy max_tsai_wu self_contact_force self_friction_force"
_OF_RIGID_PARTS = ("displacement", "rotation", "force", "moment")
# For each list of vectors in a step, the name of its columns.
_VECTORS = {
    "probes": "probe_{}",
    "probe_displacements": "probe_{}_displacement",
    "reaction_force": "reaction_{}_force",
    "reaction_moment": "reaction_{}_moment",
    "reaction_displacement": "reaction_{}_displacement",
    "obstacle_forces": "obstacle_{}_force",
    "obstacle_displacements": "obstacle_{}_displacement",
    "spring_forces": "spring_{}_force",
    "foundation_forces": "foundation_{}_force",
    **{f"rigid_{part}": f"rigid_{{}}_{part}" for part in _OF_RIGID_PARTS},
    "tie_forces": "tie_{}_force",
}
_MONTHS = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# What a spreadsheet takes for a formula, an error, a truth value, a number, a date or a time.
_NOT_TEXT = re.compile(
    rf"\s*[-=+@#'＝＋－＠].*|[\t\r\n].*|\s*(true|false|nan|inf|infinity)\s*"
    rf"|(?=.*\d)([-+\d\s.,:/%$€£()]|(?<=[\d.])[et]|[ap]m|{_MONTHS})+",
    re.IGNORECASE | re.DOTALL,
)


def step_columns(step: Mapping[str, Any]) -> dict[str, Any]:
    """An entry of the summary's `steps`, of any format, as a row of `steps.csv`."""
    row = {key: step.get(key) for key in _MEASURES.split()}
    row |= numbered("layer_{}_stress", step.get("layer_stresses"), first=1)
    row |= {key: step[key] for key in _IF_KNOWN.split() if step.get(key) is not None}
    return row | _vector_columns(step)


def motion_table(motion: Sequence[Mapping[str, Any]]) -> str:
    """Return `motion.csv`, which has a row for each time step."""
    rows = [
        {key: each[key] for key in _IF_KNOWN.split() if key in each}
        | each["energy_balance"]
        | {
            f"{name}_{axis}": value
            for name in ("momentum", "angular_momentum")
            for axis, value in zip("xyz", each[name], strict=True)
        }
        | _vector_columns(each)
        for each in motion
    ]
    return as_csv([rows[0], *(each.values() for each in rows)])


def _vector_columns(step: Mapping[str, Any]) -> dict[str, float]:
    row, lists = dict[str, float](), dict(step)
    for part in ("force", "moment", "displacement"):
        lists[f"reaction_{part}"] = [reaction[part] for reaction in step.get("reactions", [])]
    for part in _OF_RIGID_PARTS:
        lists[f"rigid_{part}"] = [body[part] for body in step.get("rigid_bodies", [])]
    for key, pattern in _VECTORS.items():
        for name, vector in numbered(pattern, lists.get(key)).items():
            row |= {f"{name}_{axis}": value for axis, value in zip("xyz", vector, strict=True)}
    return row


def numbered(pattern: str, values: Iterable[Any] | None, first: int = 0) -> dict[str, Any]:
    """The values, each by a name with its number."""
    return {pattern.format(number): value for number, value in enumerate(values or (), first)}


def as_csv(rows: Iterable[Iterable[Any]]) -> str:
    """Lines of CSV. Numbers keep every digit, and what is unknown or not finite is empty."""
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        text = "'" * bool(_NOT_TEXT.fullmatch(value)) + value
        return '"' + text.replace('"', '""') + '"' if re.search('[,;"\t\r\n]', text) else text
    if value is None or not math.isfinite(value):
        return ""
    return str(value).lower()
