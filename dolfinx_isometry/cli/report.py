"""What `run` says before and after the solve."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_isometry.parallel import largest
from dolfinx_isometry.records import other_errors, percent
from dolfinx_isometry.results.nodes import node_positions
from dolfinx_isometry.solution import Solution

LARGEST_TRUSTED_CHANGE = 0.1
# A probe on a clamp hardly travels, so it is judged by this part of the largest displacement.
LEAST_TRAVEL = 0.01
# A load that is held gives the same stress again, but for the tolerance and a finer mesh.
EARLIER_PEAK = 1.01


def heading(case: Path, cells: int, ranks: int, method: str, notes: Sequence[str]) -> str:
    """The problem in a line, and what was done to its mesh."""
    line = f"{case}: {cells:,} cells on {ranks} rank{'s' * (ranks > 1)}, {method}"
    return "\n".join([line, *(f"note: {note}" for note in notes)])


def restarting(checkpoint: dict[str, Any]) -> str:
    """Where a run goes on from, given its checkpoint's record."""
    last = (checkpoint["history"] or [{"t": 0, "seconds": 0}])[-1]
    return (
        f"Restarting from the checkpoint at t = {last['t']:.4g}, which holds the first "
        f"{last['seconds']:.1f} s of the solve."
    )


def outcome(summary: dict[str, Any], directory: Path) -> str:
    """The main numbers of a summary, its warnings, and why the run ended."""
    # Without a load, only the modes say anything.
    at_rest = bool(summary.get("frequencies")) and summary.get("max_stress") == 0
    rows = [] if at_rest else _state(summary)
    rows += _stability(summary)
    if at_rest and (known := other_errors(summary.get("errors"))):
        rows.append(("mesh error", f"{'; '.join(known)}, on {summary['cells']:,} cells"))
    if summary.get("time") is not None:
        balance = summary["energy_balance"] | {"kinetic": summary["kinetic_energy"]}
        shares = ", ".join(
            f"{name} {_number(value, 4)}" for name, value in balance.items() if value
        )
        rows += [("time", _number(summary["time"])), ("energies", shares)]
    for name, table in (summary.get("sensitivities") or {}).items():
        rows += [
            ("sensitivity", f"of {name} by {key}: {_number(each)}") for key, each in table.items()
        ]
    work = "{iterations} iterations, {factorisations} factorisations, {seconds:.1f} s"
    rows.append(("work", work.format(**summary)))
    if (refined := summary.get("verification", {})).get("converged"):
        change = f"{_number(refined['energy'])}, a change of {_share(refined['energy_change'])}"
        rows.append(("verification", f"on {refined['cells']:,} cells the energy is {change}"))
        moves = enumerate(refined["probe_moves"])
        rows += [("", f"probe {index} moves by {_number(move, 3)}") for index, move in moves]
    lines = [f"  {name:<14}{value}" for name, value in rows]
    reason = summary["reason"]
    warnings = [warning for warning in summary["warnings"] if reason not in warning]
    lines += [f"note: {note}" for note in summary.get("notes", [])]
    lines += [f"warning: {warning}" for warning in warnings]
    if summary["converged"]:
        lines.append(reason + ", but see the warnings" * bool(warnings))
    else:
        lines.append(f"NOT CONVERGED: {reason}")
    return "\n".join([*lines, f"results: {directory}"])


def _state(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The energy, stresses, probes and forces of the last state."""
    rows = [("energy", _number(summary["energy"])), *_measures(summary)]
    for index, probe in enumerate(summary["probes"]):
        stresses = (summary.get("probe_stresses") or [])[index : index + 1]
        words = [f"at {_vector(probe)}", *(f"stress {_number(each, 4)}" for each in stresses)]
        for layers in (summary.get("probe_layer_stresses") or [])[index : index + 1]:
            words += [f"by layer {_vector(layers, 4)}"] * (len(layers) > 1)
        moves = summary["steps"][-1].get("probe_displacements", []) if summary["steps"] else []
        words[1:1] = [f"moved by {_vector(by, 5)}" for by in moves[index : index + 1]]
        rows.append((f"probe {index}", ", ".join(words)))
    for index, reaction in enumerate(summary["reactions"]):
        force, moment = _vector(reaction["force"]), _vector(reaction["moment"])
        rows.append((f"reaction {index}", f"force {force}, moment {moment}"))
    if (pressing := summary.get("self_contact_force")) is not None:
        rubbing = summary.get("self_friction_force")
        words = [f"force {_number(pressing, 5)}"] + [f"friction {_number(rubbing or 0, 5)}"] * bool(
            rubbing
        )
        rows.append(("self-contact", ", ".join(words)))
    for index, body in enumerate(summary.get("rigid_bodies", [])):
        shift, turn = _vector(body["displacement"], 5), _vector(body["rotation"], 5)
        rows.append((f"rigid {index}", f"moved by {shift}, turned by {turn} degrees"))
        if any(body["force"]) or any(body["moment"]):
            rows.append(
                ("", f"held by force {_vector(body['force'])}, moment {_vector(body['moment'])}")
            )
    for kind in ("obstacle", "spring", "foundation", "tie"):
        moves = summary.get(f"{kind}_displacements", [])
        for index, force in enumerate(summary.get(f"{kind}_forces", [])):
            moved = [f"moved by {_vector(by)}" for by in moves[index : index + 1] if any(by)]
            rows.append((f"{kind} {index}", ", ".join([f"force {_vector(force)}", *moved])))
    return rows


def _stability(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Modes, critical points and snaps."""
    rows = []
    for key, name in (("buckling_factors", "buckling at t"), ("frequencies", "frequencies")):
        if (values := summary.get(key)) is not None:
            rows.append((name, ", ".join(_number(value, 6) for value in values) or "none"))
    for point in summary.get("critical_points", []):
        name = "limit point" if point["kind"] == "limit" else point["kind"]
        probes = [f"probe {k} at {_vector(at)}" for k, at in enumerate(point.get("probes", []))]
        rows.append((name, ", ".join([f"t = {_number(point['t'], 6)}", *probes[:1]])))
    for before, after in summary.get("snaps", []):
        rows.append(("snap", f"between t = {_number(before, 6)} and {_number(after, 6)}"))
    return rows


def _measures(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Those that mean something for this run. A summary of format 1 has only the defect."""
    if summary.get("extensible"):
        rows = [
            ("of stretching", _number(summary["membrane_energy"], 4)),
            ("max strain", _number(summary["max_strain"], 4) + " of the membrane, without bending"),
        ]
    else:
        rows = [("defect", _number(summary["defect"]))]
    if summary.get("max_stress") is not None:
        place = f" at {_vector(at, 4)}" if (at := summary.get("max_stress_at")) else ""
        rows.append(("max stress", _number(summary["max_stress"], 4) + place))
        rows += _earlier_peak(summary)
    if len(layers := summary.get("layer_stresses") or []) > 1:
        rows += [(f"layer {k}", f"stress {_number(each, 4)}") for k, each in enumerate(layers, 1)]
    if (index := summary.get("max_tsai_wu")) is not None:
        rows.append(
            ("Tsai-Wu index", f"{_number(index, 4)} at {_vector(summary['max_tsai_wu_at'], 4)}")
        )
    if points := summary.get("singular_points"):
        places = [_vector(point, 4) for point in points[:4]] + ["..."] * (len(points) > 4)
        rows.append(("singular", f"the stress has no limit at {', '.join(places)}"))
        if (summary.get("errors") or {}).get("stress") is None:
            rows.append(("", "so max stress may only be this mesh's: set stress_accuracy"))
        else:
            radius = _number(summary["singular_radius"], 3)
            rows.append(("", f"stress_accuracy, if set, leaves out a radius of {radius} there"))
    if summary.get("error_estimate") is not None:
        cells = f"{summary['cells']:,} cells"
        meshes = len(summary["refinements"])
        where = f"{cells}, the last of {meshes} meshes" if meshes > 1 else cells
        error = summary["error_estimate"]
        amount = f"about {100 * error:.3g}%" if error <= 1 else percent(error)
        rows.append(("mesh error", f"{amount} on {where}"))
        known = other_errors(summary.get("errors"))
        if not summary.get("extensible"):
            words = "that is in the energy of a sheet that cannot stretch"
            rows.append(("", "; ".join([words, *known])))
        elif order := summary.get("order"):
            rows.append(("", "; ".join([f"that is in the energy, at order {order}", *known])))
    return rows


def _earlier_peak(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The largest stress of the reported steps, if the last state has visibly less."""
    stressed = [step for step in summary["steps"] if step.get("max_stress") and step["converged"]]
    step = max(stressed, key=lambda step: step["max_stress"], default=None)
    if step is None or step["max_stress"] <= EARLIER_PEAK * summary["max_stress"]:
        return []
    error = (step.get("errors") or {}).get("stress")
    words = f"it was {_number(step['max_stress'], 4)} at t = {_number(step['t'], 6)}"
    return [("", words + (f", with an error of {percent(error)}" if error else ""))]


def doubts(found: dict[str, Any], coarse: Solution) -> list[str]:
    """The warnings that a verification calls for."""
    if not found["converged"]:
        return [f"The answer is not verified. On the refined mesh: {found['reason']}."]
    changes = {"the energy": abs(found["energy_change"])}
    if coarse.probes:
        travel = np.linalg.norm(coarse.steps[-1]["probe_displacements"], axis=1).max()
        rest, deformed = node_positions(coarse)
        farthest = largest(coarse.sheet.mesh.comm, np.abs(deformed - rest))
        if scale := max(travel, LEAST_TRAVEL * farthest):
            changes["a probe"] = max(found["probe_moves"]) / scale
    moved = [
        f"{name} by {_share(by)}" for name, by in changes.items() if by > LARGEST_TRUSTED_CHANGE
    ]
    if not moved:
        return []
    return [
        f"Refining the mesh moved {' and '.join(moved)}, so the answer depends on the mesh. "
        "Use more cells, for instance with refine in [mesh]."
    ]


def _number(value: float | None, digits: int = 9) -> str:
    return "nan" if value is None else f"{value:.{digits}g}"


def _share(value: float | None) -> str:
    return "nan" if value is None else f"{value:.2%}"


def _vector(values: Sequence[float | None], digits: int = 6) -> str:
    return f"({', '.join(_number(value, digits) for value in values)})"
