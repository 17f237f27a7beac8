"""Seeded problems, each posed twice: on a mesh that follows it, and on a coarse one that does not.

The first is Gmsh's, of second order, with lines along every patch and region. The second has flat
cells, straight edges and no such lines. Each difference between the two answers is measured as
`docs/method.md` defines the errors, and is given over the sum of what the two runs claim.
"""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from harness import header, row
from real_sheets import real
from sweep import bending_energy

from dolfinx_isometry import (
    AreaLoad,
    Clamp,
    EdgeLoad,
    Foundation,
    Pin,
    Plate,
    Region,
    Sheet,
    Solution,
    read_mesh,
    solve,
)
from dolfinx_isometry.results.nodes import node_positions

KINDS = (
    "patch",
    "segments",
    "foundation",
    "region",
    "hole",
    "oval",
    "modes",
    "panel",
    "dome",
    "ribs",
)
MOST_CELLS = 2500
# Warnings that say why an answer may be further off than its errors. That a mesh was smoothed is
# not among them, since that error is to be counted.
REASONS = ("accuracy was not met", "does not follow", "no estimate", "too coarse", "Another order")


@dataclass
class Problem:
    """A sheet about 1 across, of unit stiffness.

    Attributes:
        build: Makes its surfaces in Gmsh's OpenCASCADE kernel.
        shapes: The selectors that a mesh may follow.
        size: Of the coarse mesh's cells.
        side: As for `read_mesh`.
    """

    build: Callable[[Any], object]
    plate: dict[str, Any]
    options: dict[str, Any]
    shapes: list[dict[str, Any]] = field(default_factory=list)
    size: float = 0.3
    side: str | None = None


def patch(random: np.random.Generator, centre: Any, least: float = 0.08) -> dict[str, Any]:
    """A box or a circle near a point, as seen along z."""
    x, y = centre + random.uniform(-0.08, 0.08, 2)
    a, b = random.uniform(least, 0.22, 2)
    if random.random() < 0.5:
        return {"box": [[x - a, y - b, -2], [x + a, y + b, 2]]}
    return {"circle": {"centre": [x, y, 0], "radius": a, "axis": [0, 0, 1]}}


def problem(seed: int) -> tuple[str, Problem]:
    """A problem and its kind. One in four has no accuracy."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    width, thickness = random.uniform(0.7, 1), 10 ** random.uniform(-2.3, -1.8)
    middle, load = np.array([0.5, width / 2]), thickness * random.uniform(1, 10)
    on = patch(random, middle, 0.02 if kind == "patch" else 0.08)
    thicker = Region(on, thickness=thickness * random.choice([0.5, 0.7, 1.5, 2.5]))
    plate: dict[str, Any] = {"supports": [Clamp({"x": 0})], "force": (0, 0, -load)}
    options: dict[str, Any] = {"accuracy": random.choice([None, 0.005, 0.01, 0.02])}
    options["probes"] = [(1, width / 2, 0), (*middle, 0)]
    found = Problem(lambda occ: occ.addRectangle(0, 0, 0, 1, width), plate, options, [on])
    if kind == "patch":
        given: Any = {"pressure": 100 * load} if seed % 20 else {"force": (0, 0, 100 * load)}
        plate |= {"supports": [Clamp("boundary")], "area_loads": [AreaLoad(on, **given)]}
        del plate["force"]
    elif kind == "segments":
        ends = width * random.uniform([[0.05, 0.65], [0.1, 0.55]], [[0.35, 0.95], [0.45, 0.9]])
        found.shapes = [{"segment": [[x, y, 0] for y in ends[x]]} for x in (0, 1)]
        plate["supports"] = [Clamp(found.shapes[0])]
        plate["edge_loads"] = [EdgeLoad(found.shapes[1], force=(0, 0, 2 * load))]
    elif kind == "foundation":
        plate["foundations"] = [Foundation(on, stiffness=(0, 0, 10 ** random.uniform(2, 4)))]
    elif kind == "region":
        plate |= {"supports": [Pin("boundary")], "regions": [thicker], "force": (0, 0, 10 * load)}
    elif kind == "hole":
        radius = random.uniform(0.08, 0.16)
        found.build = lambda occ: occ.cut(
            [(2, occ.addRectangle(0, 0, 0, 1, width))],
            [(2, occ.addDisk(*middle, 0, radius, radius * random_ratio))],
        )
        random_ratio, found.shapes = random.choice([1, 0.8]), []
        plate["supports"] = [Pin({"x": 0}, hold="xz"), Pin({"y": 0}, hold="yz")]
        plate |= {"edge_loads": [EdgeLoad({"x": 1}, force=(1, 0, 0))], "force": (0, 0, 0)}
        plate["supports"].append(Pin({"x": 1}, hold="z"))
        options |= {"stress_accuracy": 0.03, "probes": [(1, width / 2, 0)]}
    elif kind == "oval":
        found.build = lambda occ: occ.addDisk(*middle, 0, 0.5, width / 2)
        plate["supports"] = [(Pin if seed % 20 == 5 else Clamp)("boundary")]
        plate["area_loads"], options["probes"] = [AreaLoad(on, pressure=30 * load)], [(*middle, 0)]
    elif kind == "modes":
        edges = [Pin("boundary", hold="z"), Pin({"x": 0}, hold="x"), Pin({"y": 0}, hold="y")]
        plate |= {"supports": edges, "regions": [thicker], "force": (0, 0, 0)}
        plate["edge_loads"] = [EdgeLoad({"x": 1}, force=(-1, 0, 0))]
        options |= {"buckling": 1, "vibration": 2}
    elif kind in ("panel", "dome"):
        _make_shell(found, kind, random, middle)
        plate |= {"regions": [thicker]} if seed % 20 < 10 else {}
        plate["area_loads"] = [AreaLoad(on, pressure=-30 * load)]
    else:
        at, height = random.uniform(0.35, 0.65) * width, random.uniform(0.05, 0.12)
        lines = [
            ((0, 0, 0), (0, at, 0)),
            ((0, at, 0), (0, width, 0)),
            ((0, at, 0), (0, at, -height)),
        ]
        found.build = lambda occ: occ.extrude([(1, _line(occ, *each)) for each in lines], 1, 0, 0)
        found.side = "file"
        found.shapes = [on := {"box": [[0.3 + at / 9, 0.11, 0], [0.83, width - 0.07, 0]]}]
        plate["area_loads"] = [AreaLoad(on, pressure=30 * load)]
        plate["supports"] = [Clamp([{"x": 0}, {"x": 1}])]
    plate["material"] = real(thickness, poisson_ratio=random.uniform(0, 0.4), density=1.0)
    found.size *= random.uniform(0.8, 1.2)
    return kind, found


def _make_shell(found: Problem, kind: str, random: np.random.Generator, middle: Any) -> None:
    """A panel of a cylinder, or a cap of an ellipsoid, over the same square."""
    radius, squash = random.uniform(0.7, 1.5), random.choice([1, 0.7])
    drop = np.sqrt(radius**2 - 0.25)

    def arc(occ: Any, start: float) -> int:
        top = 0.5 + start, middle[1] * (kind == "dome"), np.sqrt(radius**2 - start**2) - drop
        places = top, (0.5, top[1], -drop), (1, top[1], 0)
        return occ.addCircleArc(*(occ.addPoint(*each) for each in places))

    def dome(occ: Any) -> None:
        occ.revolve([(1, arc(occ, 0))], *middle, 0, 0, 0, 1, 2 * np.pi)
        occ.dilate(occ.getEntities(2) * int(squash < 1), *middle, 0, 1, squash, 1)

    found.build, found.size = dome, 0.17
    found.plate["supports"] = [Clamp("boundary")]
    if kind == "panel":
        found.build = lambda occ: occ.extrude([(1, arc(occ, -0.5))], 0, 2 * middle[1], 0)
        found.plate["supports"] = [Clamp({"y": 0})]
    found.options["probes"] = [(*middle, radius - drop)]


def _line(occ: Any, start: Any, end: Any) -> int:
    return occ.addLine(occ.addPoint(*start), occ.addPoint(*end))


def _tools(occ: Any, shape: dict[str, Any]) -> list[tuple[int, int]]:
    if "segment" in shape:
        return [(0, occ.addPoint(*end)) for end in shape["segment"]]
    if "circle" in shape:
        x, y, _ = shape["circle"]["centre"]
        return [(3, occ.addCylinder(x, y, -2, 0, 0, 4, shape["circle"]["radius"]))]
    (x0, y0, z0), (x1, y1, z1) = shape["box"]
    return [(3, occ.addBox(x0, y0, z0, x1 - x0, y1 - y0, z1 - z0 or 1))]


def meshed(given: Problem, follows: bool) -> Sheet:
    """The mesh that follows a problem, or the coarse one."""
    import gmsh  # After DOLFINx, which may need a newer C++ library than Gmsh would load.

    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        given.build(occ := gmsh.model.occ)
        faces = occ.getEntities(2)
        tools = [tool for shape in given.shapes * follows for tool in _tools(occ, shape)]
        if tools or len(faces) > 1:
            pieces = occ.fragment(faces, tools)[1][: len(faces)]
            faces = [face for each in pieces for face in each]
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in faces])
        gmsh.option.setNumber("Mesh.MeshSizeMax", given.size * (0.6 if follows else 1))
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 20)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(1 + follows)
        with tempfile.TemporaryDirectory() as folder:
            gmsh.write(f"{folder}/sheet.msh")
            return read_mesh(f"{folder}/sheet.msh", side=given.side)
    finally:
        gmsh.finalize()


def differences(found: Solution, right: Solution, plate: Plate) -> dict[str, float]:
    """The relative errors of one solution, if the other is right."""
    rest, deformed = node_positions(right)
    farthest = np.linalg.norm(deformed - rest, axis=-1).max()
    moves = (each.steps[-1]["probe_displacements"] for each in (found, right))
    # The sheets are about 1 across, so a moment counts as a force does.
    own, others = (
        np.array(
            [each[key] for each in one.reactions for key in ("force", "moment")]
            + one.foundation_forces
        )
        for one in (found, right)
    )
    flat = np.ptp(rest[..., 2]) == 0
    scale = max(abs(right.energy), bending_energy(right, plate) if flat else 0)
    errors = {
        "energy": abs(found.energy - right.energy) / scale,
        "displacement": np.linalg.norm(np.subtract(*moves), axis=1).max() / farthest,
        "reactions": np.linalg.norm(own - others, axis=1).max() / np.abs(others).max(),
        "stress": abs(found.max_stress / right.max_stress - 1),
    }
    for name in ("buckling_factors", "frequencies"):
        if getattr(right, name):
            errors[name] = np.abs(np.divide(getattr(found, name), getattr(right, name)) - 1).max()
    return errors


def judge(given: Problem) -> tuple[str, int, dict[str, float]]:
    """What became of a problem, its cells, and each difference over what the two runs claim."""
    most = MOST_CELLS if given.options["accuracy"] or "stress_accuracy" in given.options else None
    found = solve(Plate(meshed(given, False), **given.plate), **given.options, max_cells=most)
    if any(reason in each for each in found.warnings for reason in REASONS):
        return "warns", found.cells, {}
    finer = {"accuracy": 0.002, "stress_accuracy": given.options.get("stress_accuracy") and 0.01}
    plate = Plate(meshed(given, True), **given.plate)
    right = solve(plate, **given.options | finer, max_cells=MOST_CELLS)
    errors = differences(found, right, plate)
    if not finer["stress_accuracy"]:  # The peak may then be at a singular point.
        del errors["stress"]
    claims = {name: (found.errors[name], right.errors[name]) for name in errors}
    # The solver's own tolerance leaves errors of 1e-4 in what is not an energy.
    ratios = {
        name: errors[name] / max(own + (other or 0), 1e-4)
        for name, (own, other) in claims.items()
        if own is not None
    }
    return "right" if max(ratios.values()) <= 2 else "wrong", found.cells, ratios


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=2000, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=100)
    arguments, results = parser.parse_args(), defaultdict(list)
    for seed in range(arguments.first, arguments.first + arguments.count):
        kind, given = problem(seed)
        results[kind].append(result := judge(given))
        ratios = (f"{name} {by:.2f}" for name, by in result[2].items())
        row(seed, kind, str(given.options["accuracy"]), *result[:2], *ratios)
    outcomes = "right", "warns", "wrong"
    header("Kind", *outcomes, "Median cells", "Worst difference over the claim")
    for kind, own in results.items():
        counts = (sum(each[0] == outcome for each in own) for outcome in outcomes)
        worst = max(max(each[2].values(), default=0) for each in own)
        row(kind, *counts, int(np.median([each[1] for each in own])), f"{worst:.2f}")
