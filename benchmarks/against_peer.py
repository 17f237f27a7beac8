"""Seconds to 0.5% in the energy: ours from a uniform mesh, the peer's from a graded one."""

import argparse
import json
from collections.abc import Callable
from functools import partial
from typing import Any

from harness import HERE, header, launch, row
from real_sheets import SLIT_ENERGY, SQUARE, half_square, slit

from dolfinx_isometry import Plate, solve

ACCURACY = 0.005


def _square(thickness: float, **settings: float) -> tuple[Any, ...]:
    ours, peer = partial(half_square, 1, thickness), {"thickness": thickness, **settings}
    return ours, 2, SQUARE[1, thickness][0], "square", peer


CASES: dict[str, tuple[Callable[[], Plate], int, float, str, dict[str, Any]]] = {
    "Square, t = 0.04": _square(0.04, order=3, size=0.6, loads=6, stages=0, rough=0.05, last=1e-3),
    "Square, t = 4e-3": _square(4e-3, order=3, size=0.6, loads=6, stages=2, rough=0.05, last=1e-3),
    "Square, t = 4e-4": _square(4e-4, order=3, size=0.4, loads=6, stages=4, rough=0.05, last=1e-3),
    "Slit annulus": (
        slit,
        1,
        SLIT_ENERGY,
        "slit",
        {
            "order": 3,
            "radial": 2,
            "around": 16,
            "loads": (0.05, 0.15, 0.35, 0.75, 1),
            "rough": 0.05,
            "last": 1e-3,
        },
    ),
}
"""Our plate, its copies in the whole, the energy, and the peer's case and settings."""


def solve_ours(name: str) -> dict[str, Any]:
    """The second solve of this process, since the first loads the kernels."""
    plate, copies = CASES[name][:2]
    found = [solve(plate(), accuracy=ACCURACY) for _ in range(2)][-1]
    assert found.converged, found.reason
    return {"seconds": found.seconds, "cells": found.cells, "energy": copies * found.energy}


def in_turns(name: str, repeats: int) -> list[dict[str, Any]]:
    """Our run of median time, and the peer's."""
    case, settings = CASES[name][3:]
    commands = [__file__, "--ours", name], [str(HERE / "peer.py"), case, json.dumps(settings)]
    runs = [
        [json.loads(launch(words).splitlines()[-1]) for words in commands] for _ in range(repeats)
    ]
    return [
        sorted(own, key=lambda run: run["seconds"])[repeats // 2] for own in zip(*runs, strict=True)
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--ours", choices=CASES, help="solve this one case, and print JSON")
    arguments = parser.parse_args()
    if arguments.ours:
        print(json.dumps(solve_ours(arguments.ours)))
        raise SystemExit
    header("Case", "Our cells", "Error", "Seconds", "Peer's cells", "Error", "Seconds", "Speed-up")
    for name, (_, _, exact, *_) in CASES.items():
        ours, peer = runs = in_turns(name, arguments.repeats)
        errors = [abs(run["energy"] / exact - 1) for run in runs]
        assert max(errors) < ACCURACY, (name, errors)
        words = [
            (run["cells"], f"{e:.2%}", run["seconds"]) for run, e in zip(runs, errors, strict=True)
        ]
        row(name, *words[0], *words[1], peer["seconds"] / ours["seconds"])
