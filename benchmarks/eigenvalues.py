"""Buckling factors and frequencies on unstructured meshes, refined to an accuracy of 0.2%.

D and the mass per area are 1. The exact values are Timoshenko and Gere's, Leissa's, and for the
cylinder those of Sanders's equations in Fourier modes.
"""

import argparse
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import scipy.linalg
from harness import header, row

from dolfinx_isometry import Clamp, EdgeLoad, Material, Pin, Plate, Symmetry, solve

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from meshed import tube  # noqa: E402
from sheets import unstructured  # noqa: E402

SIDES, PI2 = ["left", "right", "bottom", "top"], np.pi**2
FILM, WALL, TENSION = 1e-3, 0.02, 1000.0


def material(thickness: float = FILM, ratio: float = 0.3, **more: object) -> Material:
    return Material(
        poisson_ratio=ratio, thickness=thickness, density=1 / thickness, extensible=True, **more
    )


def square(*supports: object, of: Material | None = None, **forces: tuple[int, ...]) -> Plate:
    loads = [EdgeLoad(side, force=force) for side, force in forces.items()]
    sheet = unstructured((0, 0), (1, 1), 20)
    return Plate(sheet, material=of or material(), supports=supports, edge_loads=loads)


def axial_loads() -> list[float]:
    """Of a cylinder of radius and length 1 with ν = 0, by waves k along it and n round it."""
    loads = []
    for k, n in ((np.pi * m, n) for m in range(1, 9) for n in range(12)):
        strains = np.array([[-k, 0, 0], [0, n, 1], [-n / 2, k / 2, 0]])
        curvatures = np.array([[0, 0, k * k], [0, n, n * n], [n / 4, 3 * k / 4, k * n]])
        stretching, bending = (each.T * [1, 1, 2] @ each for each in (strains, curvatures))
        least = scipy.linalg.eigvalsh(12 / WALL**2 * stretching + bending)[0]
        loads += [least / k**2] * (1 + (n > 0))
    return sorted(loads)


def cases() -> list[tuple[str, Plate, str, list[float]]]:
    """Each one's name, plate and option, and its exact factors or angular frequencies."""
    hinged, ends = Pin(SIDES, hold="z"), [{"y": 0}, {"y": 1}]
    sheared = square(hinged, left=(0, -1, 0), right=(0, 1, 0), bottom=(-1, 0, 0), top=(1, 0, 0))
    taut = square(Pin(SIDES), of=material(strain=-TENSION * FILM**2 / 12 / 1.3 * np.eye(2)))
    q, round_tube = PI2 * np.array([2, 5, 5]), tube(1, 1, 360, 0.4)
    ring = Plate(round_tube, material=material(), supports=[*map(Symmetry, ends)], pressure=-1.0)
    loads = [EdgeLoad(end, force=(0, sign, 0)) for end, sign in zip(ends, (1, -1), strict=True)]
    diaphragms = [Pin(ends, hold="xz"), Pin(at=(0, 0, 1), hold="y")]
    column = Plate(round_tube, material=material(WALL, 0.0), supports=diaphragms, edge_loads=loads)
    pushed = square(hinged, left=(1, 0, 0), right=(-1, 0, 0))
    return [
        ("Hinged square, compressed", pushed, "buckling", [4 * PI2, 6.25 * PI2]),
        ("Hinged square, sheared", sheared, "buckling", [9.3245 * PI2]),
        ("Tube under outside pressure", ring, "buckling", [3, 3]),
        ("Cylinder, compressed along its axis", column, "buckling", axial_loads()[:4]),
        ("Clamped square", square(Clamp(SIDES)), "vibration", [35.985, 73.394, 73.394]),
        ("Hinged square in tension", taut, "vibration", np.sqrt(q * q + TENSION * q).tolist()),
        ("Free square", square(), "vibration", [13.468, 19.596, 24.270, 34.801, 34.801]),
        ("Tube's ovals", ring, "vibration", [6 / np.sqrt(5)] * 2),
    ]


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    if root := MPI.COMM_WORLD.rank == 0:
        header("Case", "Values", "First", "Exact", "Largest error", "Estimated", "Cells")
    for name, plate, kind, exact in cases():
        steps = [int(name.endswith("tension"))]
        found = solve(plate, steps=steps, accuracy=0.002, **{kind: len(exact)})
        values = found.buckling_factors or 2 * np.pi * np.array(found.frequencies)
        error = np.abs(np.divide(values, exact) - 1).max()
        estimate = found.errors["buckling_factors" if kind == "buckling" else "frequencies"]
        if root:
            firsts = f"{values[0]:.5g}", f"{exact[0]:.5g}"
            row(name, len(exact), *firsts, f"{error:.3%}", f"{estimate:.3%}", found.cells)
