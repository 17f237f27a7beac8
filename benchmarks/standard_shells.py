"""The standard shell problems on unstructured meshes from Gmsh, with only `accuracy` set.

Published values are those of Sze, Liu and Lo (2004), Scordelis and Lo (1964) and Flügge (1973).
"""

import argparse
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from harness import header, row

from dolfinx_isometry import Clamp, EdgeLoad, Material, Pin, Plate, PointLoad, Symmetry, solve

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from meshed import ball, extruded, tube  # noqa: E402

LINEAR = 1e-4  # The share of a linear problem's load that is applied.


def elastic(modulus: float, ratio: float, thickness: float) -> Material:
    return Material.elastic(
        youngs_modulus=modulus, poisson_ratio=ratio, thickness=thickness, extensible=True
    )


def mirrors(*planes: str) -> list[Symmetry]:
    return [Symmetry({axis: 0}) for axis in planes]


# Each case gives its plate, and for each probe its place, a component and the published value.
def roof():
    supports = [*mirrors("x", "y"), Pin({"y": 25}, hold="xz")]
    sheet, edge = tube(25, 25, 40, 6), np.radians(40)
    plate = Plate(
        sheet, material=elastic(4.32e8, 0, 0.25), supports=supports, force=(0, 0, -90 * LINEAR)
    )
    return plate, [((25 * np.sin(edge), 0, 25 * np.cos(edge)), 2, -0.30059 * LINEAR)]


def hemisphere(size: float = 2.5):
    a, b = (10, 0, 0), (0, 10, 0)
    plate = Plate(
        ball(10, size, latitude=72),
        material=elastic(6.825e7, 0.3, 0.04),
        supports=[*mirrors("x", "y"), Pin(at=a, hold="z")],
        point_loads=[PointLoad(a, force=(200, 0, 0)), PointLoad(b, force=(0, -200, 0))],
    )
    return plate, [(a, 0, 4.067), (b, 1, -8.178)]


def pull_out():
    r, half = 4.953, 5.175
    plate = Plate(
        tube(r, half, 90, 1.2),
        material=elastic(10.5e6, 0.3125, 0.094),
        supports=mirrors("x", "y", "z"),
        point_loads=[PointLoad((0, 0, r), force=(0, 0, 1e4))],
    )
    return plate, [((0, 0, r), 2, 2.768), ((r, 0, 0), 0, -4.551), ((r, half, 0), 0, -3.269)]


def bracket():
    plate = Plate(
        extruded([((0, 0), (1, 0)), ((1, 0), (1, 1))], 1, 0.5),
        material=elastic(12e6, 0, 0.01),
        supports=[Clamp({"x": 0})],
        edge_loads=[EdgeLoad({"z": 1}, force=(LINEAR, 0, 0))],
    )
    return plate, [((1, 0.5, 1), 0, 4 / 3 * LINEAR)]


def _pinched(r: float, modulus: float, force: float, published: float):
    plate = Plate(
        tube(r, r, 90, r / 6),
        material=elastic(modulus, 0.3, r / 100),
        supports=[*mirrors("x", "y", "z"), Pin({"y": r}, hold="xz")],
        point_loads=[PointLoad((0, 0, r), force=(0, 0, -force / 4))],
    )
    return plate, [((0, 0, r), 2, -published)]


def pinched_cylinder():
    return _pinched(100, 3e4, 12_000, 83.1)


def linear_pinched_cylinder():
    return _pinched(300, 3e6, 1, 1.8248e-5)


def semi_cylinder():
    r, length = 101.6, 304.8
    plate = Plate(
        tube(r, length, 90, 30),
        material=elastic(2068.5, 0.3, 3),
        supports=[Clamp({"y": 0}), *mirrors("x", "z")],
        point_loads=[PointLoad((0, length, r), force=(0, 0, -1000))],
    )
    return plate, [((0, length, r), 2, -171.5)]


CASES = (
    roof,
    linear_pinched_cylinder,
    bracket,
    hemisphere,
    pull_out,
    semi_cylinder,
    pinched_cylinder,
)


def measured(case, accuracy: float):
    """The solution, and each probe's displacement with its published value."""
    plate, probes = case()
    found = solve(plate, accuracy=accuracy, probes=[at for at, _, _ in probes])
    moves = found.steps[-1]["probe_displacements"]
    return found, [
        (move[axis], known) for move, (_, axis, known) in zip(moves, probes, strict=True)
    ]


def membranes(accuracy: float):
    """A closed sphere and an open tube under pressure at R/d = 1,000, with their exact stresses."""
    for name, sheet, exact in (("sphere", ball(1, 0.3), 5e5), ("tube", tube(1, 1, 360, 0.3), 1e6)):
        plate = Plate(sheet, material=elastic(2e11, 0.3, 1e-3), pressure=1e3)
        yield (
            f"{name}, peak stress",
            (found := solve(plate, accuracy=accuracy)),
            [(found.max_stress, exact)],
        )


def results(names: list[str], accuracy: float):
    for case in CASES:
        if case.__name__ in (names or case.__name__):
            yield case.__name__.replace("_", " "), *measured(case, accuracy)
    if "membranes" in (names or "membranes"):
        yield from membranes(accuracy)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--accuracy", type=float, default=0.005)
    arguments, speaks = parser.parse_args(), MPI.COMM_WORLD.rank == 0
    if speaks:
        header("Case", "Published", "Found", "Difference", "Cells", "Iterations", "Seconds")
    for name, found, pairs in results(arguments.names, arguments.accuracy):
        columns = [(f"{abs(b):.5g}", f"{abs(a):.5g}", f"{a / b - 1:+.2%}") for a, b in pairs]
        name += " (not converged)" * (not found.converged)
        if speaks:
            words = map(", ".join, zip(*columns, strict=True))
            row(name, *words, found.cells, found.iterations, found.seconds)
            print(*found.warnings, sep="\n", end="\n" * bool(found.warnings), file=sys.stderr)
