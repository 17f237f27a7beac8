"""Decks for CalculiX (Debian's calculix-ccx) on one mapped grid, and a timed run of its command.

CalculiX turns each shell cell into a brick, and ties the two with constraints. These decks
give the bricks directly, which spares it the constraints and makes a mirror exact.
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import ONE_THREAD, TIMEOUT_SECONDS

Place = Callable[[float, float], tuple[float, float]]
Site = tuple[int, int]
CORNERS, MIDDLES = ((0, 0), (2, 0), (2, 2), (0, 2)), ((1, 0), (2, 1), (1, 2), (0, 1))
# An element's nodes, as rings of sites in the plane, each at a height in half thicknesses.
ELEMENTS = {
    "C3D8I": ((CORNERS, -1), (CORNERS, 1)),
    "C3D20R": ((CORNERS, -1), (CORNERS, 1), (MIDDLES, -1), (MIDDLES, 1), (CORNERS, 0)),
}
WEIGHT = ("*DLOAD", "ALL, GRAV, 1, 0, 0, 1")
"""A force of 1 per area, since every deck has a mass of 1 per area."""


class Grid:
    """The image of the unit square under `place`. Its sites count half cells.

    With `fan`, the side at i = 0 is one point.
    """

    def __init__(
        self, element: str, cells: Sequence[int], place: Place, thickness: float, fan: bool = False
    ) -> None:
        self.element, self.place, self.thickness, self.fan = element, place, thickness, fan
        self.last = 2 * cells[0], 2 * cells[1]
        self.nodes: dict[tuple[int, int, int], int] = {}
        self.cells = [
            [
                self.nodes.setdefault((*self.site(i + a, j + b), k), len(self.nodes) + 1)
                for ring, k in ELEMENTS[element]
                for a, b in ring
            ]
            for j, i in product(range(0, self.last[1], 2), range(0, self.last[0], 2))
        ]

    def site(self, i: int, j: int) -> Site:
        return (0, 0) if self.fan and i == 0 else (i, j)

    def at(self, i: int, j: int) -> int:
        """The node at a vertex that is nearest to the mid-surface."""
        return self.nodes.get((i, j, 0)) or self.nodes[i, j, 1]

    def held(self, where: Callable[[int, int], bool], mirror: bool = False) -> Iterator[str]:
        """The lines that clamp these sites, or keep them in the mirror x = 0."""
        for (i, j, _), node in self.nodes.items():
            if where(i, j):
                yield f"{node}, 1, {1 if mirror else 3}"

    def deck(self, modulus: float, ratio: float, held: Sequence[str], step: Sequence[str]) -> str:
        lines = ["*NODE"]
        for (i, j, k), node in self.nodes.items():
            x, y = self.place(i / self.last[0], j / self.last[1])
            lines.append(f"{node}, {x:.12g}, {y:.12g}, {k * self.thickness / 2:.12g}")
        lines.append(f"*ELEMENT, TYPE={self.element}, ELSET=ALL")
        for number, cell in enumerate(self.cells, 1):
            words = [str(each) for each in (number, *cell)]
            lines.append(",\n".join(", ".join(part) for part in (words[:16], words[16:]) if part))
        lines += ["*MATERIAL, NAME=M", "*ELASTIC", f"{modulus:.12g}, {ratio}"]
        lines += ["*DENSITY", f"{1 / self.thickness:.12g}"]
        lines.append("*SOLID SECTION, ELSET=ALL, MATERIAL=M")
        return "\n".join([*lines, "*BOUNDARY", *held, *step, "*END STEP", ""])


def graded(shares: Sequence[float]) -> Callable[[float], float]:
    """A map of [0, 1] that takes equal cells to those between `shares`, and middles to middles."""
    return lambda s: float(np.interp(s, np.linspace(0, 1, len(shares)), shares))


def probed(nodes: Sequence[int], step: Sequence[str]) -> list[str]:
    """A step that prints the displacements of these nodes at its end."""
    printing = "*NODE PRINT, NSET=PROBES, FREQUENCY=100000", "U"
    return ["*NSET, NSET=PROBES", ", ".join(map(str, nodes)), *step, *printing]


class Increments(NamedTuple):
    """The first increment of the load, from which CalculiX chooses the others.

    Attributes:
        patience: The iterations after which it may take an increment to diverge. Its own is 4.
        tolerances: Of the residual force and of the last correction. These are its own.
    """

    first: float
    patience: int = 100
    tolerances: tuple[float, float] = (0.005, 0.01)

    def lines(self) -> list[str]:
        n = self.patience
        return [
            "*STEP, NLGEOM, INC=1000",
            "*CONTROLS, PARAMETERS=TIME INCREMENTATION",
            f"{n}, {n + 4}, {n + 5}, {n + 12}, {n + 6}, {n}, , 10",
            "0.25, 0.5, 0.75, 0.85, , , 1.5",
            "*CONTROLS, PARAMETERS=FIELD",
            ", ".join(map(str, self.tolerances)),
            "*STATIC",
            f"{self.first}, 1, 1e-7, 1",
        ]


def half_square(
    thickness: float,
    cells: Sequence[int],
    grading: Sequence[float],
    increments: Increments,
) -> str:
    """Half of the paper's square under f = 1, turned so that its mirror line is x = 0.

    The cells fan out from the clamp's end. `cells` counts them along a ray, on the clamp's side of
    the fold and on the free side. A `grading` above 1 crowds them towards that end and the fold.
    """
    a, (along, before, beyond) = 8**0.5, cells
    out = graded(np.linspace(0, 1, along + 1) ** grading[0])
    up = graded(
        np.r_[
            1 + np.linspace(1, 0, beyond + 1) ** grading[1],
            1 - np.linspace(0, 1, before + 1)[1:] ** grading[1],
        ]
    )

    def place(s: float, t: float) -> tuple[float, float]:
        return a * (1 - out(s)), a * (1 + out(s) * (up(t) - 1))

    grid = Grid("C3D20R", (along, before + beyond), place, thickness, fan=True)
    rim, clamp = grid.last
    held = [
        *grid.held(lambda i, j: i == 0 or j == clamp),
        *grid.held(lambda i, j: i == rim and j < clamp, mirror=True),
    ]
    step = probed([grid.at(rim, 0)], [*increments.lines(), *WEIGHT])
    return grid.deck(12 / thickness**3, 0, held, step)


def slit(cells: Sequence[int], grading: float, increments: Increments) -> str:
    """Sze, Liu and Lo's slit annulus. A `grading` above 1 crowds the cells towards the clamp."""
    turn = graded(2 * np.pi * np.linspace(0, 1, cells[1] + 1) ** grading)

    def place(s: float, t: float) -> tuple[float, float]:
        return (6 + 4 * s) * np.cos(turn(t)), (6 + 4 * s) * np.sin(turn(t))

    grid = Grid("C3D20R", cells, place, 0.03)
    outer, end = grid.last
    loads = ["*CLOAD"]
    for i, k in product(range(outer + 1), (-1, 1)):
        simpson = 4 if i % 2 else 1 if i in (0, outer) else 2
        loads.append(f"{grid.nodes[i, end, k]}, 3, {3.2 * simpson / 6 / outer:.12g}")
    step = probed([grid.at(0, end), grid.at(outer, end)], [*increments.lines(), *loads])
    return grid.deck(21e6, 0, list(grid.held(lambda i, j: j == 0)), step)


def clamped_square(
    element: str, side: int, thickness: float, grading: float = 0, modes: int = 0
) -> str:
    """A steel unit square, clamped all round, under f = 1 or for its lowest modes.

    A `grading` between 0 and 1 crowds the cells towards the edges.
    """
    even = np.linspace(0, 1, side + 1)
    along = graded(even - grading * np.sin(2 * np.pi * even) / (2 * np.pi))
    grid = Grid(element, (side, side), lambda s, t: (along(s), along(t)), thickness)
    held = list(grid.held(lambda i, j: bool({i, j} & {0, 2 * side})))
    if modes:
        return grid.deck(2e11, 0.3, held, ["*STEP", "*FREQUENCY", str(modes)])
    return grid.deck(2e11, 0.3, held, probed([grid.at(side, side)], ["*STEP", "*STATIC", *WEIGHT]))


def run(deck: str, limit: float = TIMEOUT_SECONDS) -> tuple[float, list[float]]:
    """The command's wall seconds on one thread, and its frequencies or its probes' deflections."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(deck)
        began = time.perf_counter()
        said = subprocess.run(
            ["ccx", "job"],
            cwd=folder,
            env=os.environ | ONE_THREAD,
            capture_output=True,
            text=True,
            timeout=limit,
        ).stdout
        seconds = time.perf_counter() - began
        if "ERROR" in said or "Job finished" not in said:
            raise RuntimeError(f"CalculiX failed:\n{said[-1000:]}")
        printed = Path(folder, "job.dat").read_text()
    # Both tables have the wanted figure in their fourth column.
    table = printed.split("P A R T I C I P A T I O N")[0].split("displacements")[-1]
    rows = (line.split() for line in table.splitlines())
    return seconds, [float(words[3]) for words in rows if words and words[0].isdigit()]
