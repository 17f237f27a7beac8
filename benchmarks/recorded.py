"""Varied cases in both models, whose answers and work a change of the code should keep.

    python benchmarks/recorded.py before.json            # on the old code
    python benchmarks/recorded.py after.json before.json # on the new code, and compare

The second form fails if an answer has moved by more than the solver's tolerance.
"""

import argparse
import json
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from harness import header, row
from real_sheets import real, square, unstructured
from snapping import ARCH_BUCKLES, MIDDLE, arch, roof

from dolfinx_isometry import (
    Clamp,
    Crease,
    EdgeLoad,
    Foundation,
    Material,
    Pin,
    Plane,
    Plate,
    Region,
    Rotation,
    Sphere,
    cylinder,
    rectangle,
    solve,
)

# The residual's tolerance is 1e-4, which leaves a displacement about as far off.
TOLERANCE = 1e-4
BACK = [[0, 0], [0.5, 1], [1, 0]]


def cases() -> Iterator[tuple[str, Plate, dict[str, Any]]]:
    """Each one's name, plate and options."""
    tip: dict[str, Any] = {"probes": [(4, 0.5)]}
    for model, material, cells in (("isometric", Material(), 120), ("real", real(0.01), 24)):
        sheet = unstructured((0, 0), (4, 1), cells, lines=[[(2, 0), (2, 1)]])
        held = Plate(sheet, material=material, supports=[Clamp("left")])
        bent = replace(material, curvature=[[0.6, 0], [0, 0.2]])
        pushed = [Clamp("left"), Clamp("right", displacement=(-0.8, 0, 0))]
        turned = [Clamp("left"), Clamp("right", hold="yz", rotation=Rotation((1, 0, 0), 40))]
        stiff = {"thickness": 0.02} if material.extensible else {"bending_stiffness": 8}
        step = [Region({"box": [[0, 0], [1.37, 1]]}, **stiff)]
        floor = [Plane((0, 0, -0.3), (0, 0, 1))]
        for name, changes, options in (
            ("unloading", {"force": (0, 0, 0.1), "ramp": BACK}, {"steps": 2}),
            ("buckle", {"supports": pushed}, {"steps": 2}),
            ("twist", {"supports": turned}, {}),
            ("moment", {"edge_loads": [EdgeLoad("right", moment=0.8)]}, {}),
            ("pressure", {"supports": [Pin("left"), Pin("right", hold="z")], "pressure": 0.2}, {}),
            ("free bilayer", {"material": bent, "supports": []}, {}),
            ("crease", {"creases": [Crease("line0", stiffness=1, degrees=120)]}, {}),
            ("floor", {"force": (0, 0, -0.1), "obstacles": floor}, {"steps": 2}),
            ("pendulum", {"supports": [Pin("left")], "force": (0, 0, -0.01)}, {}),
            ("region", {"force": (0, 0, 0.01), "regions": step}, {"accuracy": 0.02}),
        ):
            yield f"{model} {name}", replace(held, **changes), tip | options

    paper = replace(square(0.025, 1, rectangle((0, 0), (4, 4), cells=(5, 5))), material=Material())
    for method in ("proximal-newton", "proximal-galerkin", "proximal-galerkin-mixed"):
        yield method, paper, {"method": method, "probes": [(4, 4)]}
    yield "gradient-flow", paper, {"method": "gradient-flow", "stop": "energy", "tolerance": 1e-6}
    yield "checked against a real sheet", replace(paper, material=Material(thickness=0.01)), {}
    yield "thin square", square(1, 1e-3, 30), {"accuracy": 0.02}
    yield "coarse start", square(1, 0.01, rectangle((0, 0), (4, 4), cells=(12, 12))), {"order": 3}
    yield "peak stress", square(0.01, 0.04, 30), {"stress_accuracy": 0.05}
    strip = rectangle((0, 0), (4, 1), cells=(6, 1))
    snaps = arch(strip, True, 2 * ARCH_BUCKLES, BACK)
    yield "snap", snaps, {"probes": [MIDDLE], "steps": [0, 0.5, 1], "order": 2}
    yield "limit points", roof(12.7), {"order": 2, "path": "arc-length"}
    column = Plate(
        strip,
        material=real(0.02, density=1.0),
        supports=[Pin("left"), Pin("right", hold="yz")],
        edge_loads=[EdgeLoad("right", force=(-0.7, 0, 0))],
    )
    yield "bifurcation", column, {"path": "arc-length", "order": 2, "accuracy": 0.01}
    yield "modes", column, {"buckling": 2, "vibration": 2, "steps": [0.5], "accuracy": 0.01}
    tube = Plate(cylinder(1, 2, (0, 90)), material=real(0.02, density=1.0))
    yield "free shell", tube, {"vibration": 2}
    bed = [Foundation({"box": [[1.3, 0.2], [3.1, 0.7]]}, stiffness=(0, 0, 5))]
    ball = [Sphere((2.2, 0.4, 0.1), 0.1, displacement=(0, 0, -0.13))]
    pressed = replace(column, edge_loads=[], foundations=bed, obstacles=ball)
    yield "small ball", pressed, {"accuracy": 0.05, "order": 2}


def answers(plate: Plate, options: dict[str, Any]) -> dict[str, Any]:
    """What a case gives, with the numbers of its warnings left out."""
    found = solve(plate, **options)
    return {
        "factorisations": found.factorisations,
        "words": [found.converged, found.stable, found.cells, len(found.steps), len(found.snaps)]
        + [re.sub(r"[-+.e]*\d[-+.e\d]*", "#", each) for each in found.warnings],
        "numbers": {
            "energies": [step["energy"] for step in found.steps],
            "bounds": np.ravel(found.bounds).tolist(),
            "probes": np.ravel(found.probes).tolist(),
            "modes": [*(found.buckling_factors or []), *(found.frequencies or [])],
            "critical points": [each["t"] for each in found.critical_points],
        },
    }


def difference(new: dict[str, Any], old: dict[str, Any]) -> float:
    """The largest relative change in any list of numbers, or infinity if the words differ."""
    if new["words"] != old["words"]:
        return np.inf
    pairs = ((new["numbers"][name], values) for name, values in old["numbers"].items() if values)
    return max(np.abs(np.subtract(a, b)).max() / (np.abs(b).max() + 1e-9) for a, b in pairs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("earlier", type=Path, nargs="?")
    parser.add_argument("--only", default="", help="a pattern for the cases' names")
    arguments, results, worst = parser.parse_args(), {}, 0.0
    earlier = json.loads(arguments.earlier.read_text()) if arguments.earlier else {}
    header("Case", "Factorisations", "Before", "Change in the answer")
    for name, plate, options in cases():
        if re.search(arguments.only, name):
            results[name] = new = answers(plate, options)
            old = earlier.get(name, new)
            worst = max(worst, change := difference(new, old))
            row(name, new["factorisations"], old["factorisations"], f"{change:.1e}")
    arguments.output.write_text(json.dumps(results, indent=1))
    before = (earlier.get(name, each)["factorisations"] for name, each in results.items())
    row(
        "All", sum(each["factorisations"] for each in results.values()), sum(before), f"{worst:.1e}"
    )
    sys.exit(bool(worst > TOLERANCE))
