"""Self-contact and friction against exact answers, on unstructured meshes. Also runs under mpirun.

python benchmarks/self_contact.py [CASE...]
python benchmarks/self_contact.py --seeded [FIRST_SEED [END_SEED]]
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
from harness import header, row

from dolfinx_isometry import Clamp, Plate, Solution, solve

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import touching
from plates import made_of
from sheets import unstructured

COMM, ACCURACY, PROBLEMS = MPI.COMM_WORLD, 0.01, 50
# A solution, and for each of its figures the words, the value, the exact one and the error allowed.
Case = tuple[Solution, list[tuple[str, float, float, float]]]


def pinched() -> Case:
    found = solve(touching.pinched(), accuracy=ACCURACY)
    return found, [
        ("energy", found.energy / 0.25, 19.7334, 0.01),
        ("height", found.bounds[1][2], 1.67595, 0.01),
        ("neck's force", found.self_contact_force / 0.25, 68.967, 0.03),
    ]


def tube() -> Case:
    found = solve(touching.tube(), accuracy=ACCURACY)
    return found, [
        ("long semi-axis", touching.long_semi_axis(found), 1.38836, 0.01),
        ("waist's force", found.self_contact_force / 0.25, 4.316, 0.03),
    ]


def heavy_fold() -> Case:
    found = solve(touching.heavy_fold(), accuracy=ACCURACY)
    return found, [("height", found.bounds[1][2], 0.9066, 0.01)]


def roll(thickness: float) -> Case:
    return solve(touching.roll(thickness), accuracy=ACCURACY), []


def flap() -> Case:
    found = solve(touching.flap(), accuracy=ACCURACY)
    return found, [("clamp's force", found.reactions[0]["force"][2], 0.5, 0.01)]


def miura() -> Case:
    with tempfile.TemporaryDirectory() as folder:
        plate = touching.miura(Path(COMM.bcast(folder)) / "miura.fold", 0.98)
        return solve(plate, accuracy=ACCURACY), []


def dragged(extensible: bool) -> Case:
    found = solve(touching.dragged(extensible), steps=[0.6, 1], accuracy=ACCURACY)
    forth, back = (step["reactions"][0]["force"][0] for step in found.steps)
    return found, [("force forth", forth, 0.3, 0.01), ("force back", back, -0.3, 0.01)]


def capstan() -> Case:
    found = solve(touching.capstan(), accuracy=ACCURACY)
    ratio = -found.reactions[0]["force"][2] / 500
    return found, [("ratio of tensions", ratio, np.exp(0.3 * np.pi), 0.03)]


def slope() -> Case:
    found = solve(touching.on_a_slope(0.95), accuracy=ACCURACY)
    return found, [("lower end's place", found.bounds[1][0], 1.0, 1e-4)]


def leaves() -> Case:
    found = solve(touching.leaves(0.3), accuracy=ACCURACY)
    return found, [("pull", found.reactions[1]["force"][0], 0.3 * 0.0015, 0.01)]


def untouched() -> Case:
    """A cantilever that bends far. The time is the best of three, and may be a fifth longer."""
    sheet = unstructured((0, 0), (1, 0.5), 400)
    plate = Plate(sheet, material=made_of(True, 0.005), supports=[Clamp("left")], force=(0, 0, 10))
    seconds, found = {False: np.inf, True: np.inf}, {}
    for switch in (False, True) * 3:
        start = time.perf_counter()
        found[switch] = solve(replace(plate, self_contact=switch), accuracy=ACCURACY)
        seconds[switch] = min(seconds[switch], time.perf_counter() - start)
    return found[True], [
        ("energy", found[True].energy, found[False].energy, 1e-9),
        ("seconds", seconds[True], seconds[False], 0.2),
    ]


CASES = {
    "pinched": pinched,
    "tube": tube,
    "heavy-fold": heavy_fold,
    "roll": partial(roll, 0.02),
    "thin-roll": partial(roll, 0.001),
    "flap": flap,
    "miura": miura,
    "dragged": partial(dragged, True),
    "dragged-isometric": partial(dragged, False),
    "capstan": capstan,
    "slope": slope,
    "leaves": leaves,
    "untouched": untouched,
}
MOST_FACTORISATIONS = {"roll": 400, "thin-roll": 800}


def seeded(seed: int) -> tuple[str, Case]:
    """One of five kinds of small problem, with its own mesh and numbers."""
    between = np.random.default_rng(seed).uniform
    kind = ("flap", "stack", "rubbing", "slope", "roll")[seed % 5]
    if kind == "flap":
        weight = between(0.3, 2)
        found = solve(touching.flap(weight=weight, cells=int(between(16, 32)), seed=seed))
        return kind, (found, [("clamp's force", found.reactions[0]["force"][2], weight / 2, 0.01)])
    if kind == "stack":
        force, gap = between(0.1, 0.3), between(0.01, 0.012)
        found = solve(touching.stack(force, gap, seed), accuracy=ACCURACY)
        lower, exact = found.reactions[0]["force"][2], touching.share_of_the_stack(force, gap)
        return kind, (found, [("lower leaf's load", lower, exact, 0.03)])
    if kind == "rubbing":
        friction, force = between(0.1, 0.8), between(0.1, 0.3)
        found = solve(touching.stack(force, 0.012, seed, self_friction=friction))
        exact = friction * touching.share_of_the_stack(force, 0.012)
        return kind, (found, [("friction", found.self_friction_force, exact, 0.03)])
    if kind == "slope":
        found = solve(touching.on_a_slope(between(0.3, 0.95), between(0.1, 0.8), seed))
        return kind, (found, [("lower end's place", found.bounds[1][0], 1.0, 1e-4)])
    found = solve(touching.roll(10 ** between(-2.5, -1.5), 24, between(8.5, 9.5), seed))
    return kind, (found, [("height", found.bounds[1][2], 2.0, 0.1)])


def verdict(case: Case) -> str:
    found, figures = case
    if found.intersects:
        return "intersects"
    if not found.converged:
        return "unconverged"
    if all(abs(value / exact - 1) <= allowed for _, value, exact, allowed in figures):
        return "right"
    return "wrong, with a warning" if found.warnings else "wrong in silence"


def _rows(name: str, case: Case, seconds: float) -> Iterator[list]:
    found, figures = case
    slow = found.factorisations > MOST_FACTORISATIONS.get(name, np.inf)
    ending = verdict(case) + ", but too slow" * slow
    work = [found.cells, found.factorisations, f"{seconds:.0f}", ending]
    if not figures:
        yield [name, "", "", "", "", *work]
    for words, value, exact, _ in figures:
        yield [name, words, f"{value:.5g}", f"{exact:.5g}", f"{value / exact - 1:+.2%}", *work]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--seeded", nargs="*", type=int, metavar="SEED")
    arguments, verdicts = parser.parse_args(), Counter[str]()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    if COMM.rank == 0:
        work = "Cells", "Factorisations", "Seconds", "Verdict"
        header("Case", "Figure", "Found", "Exact", "Error", *work)
    seeds = arguments.seeded
    chosen = arguments.cases or CASES
    for each in chosen if seeds is None else range(*[*seeds, *[0, PROBLEMS][len(seeds) :]]):
        start = time.perf_counter()
        name, case = (each, CASES[each]()) if seeds is None else seeded(each)
        name = name if seeds is None else f"{each} {name}"
        verdicts[verdict(case)] += 1
        if COMM.rank == 0:
            for values in _rows(name, case, time.perf_counter() - start):
                row(*values)
            for warning in [*case[0].warnings, *[case[0].reason] * (not case[0].converged)]:
                print(f"{name}: {warning}", file=sys.stderr, flush=True)
    if COMM.rank == 0:
        print("\n" + ", ".join(f"{count} {words}" for words, count in verdicts.items()))


if __name__ == "__main__":
    main()
