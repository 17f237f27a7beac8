"""A folder of case files, run by this version's command and by another checkout's, in turns.

Seconds are the summary's, which leave out compilation. `--compiling` times that instead.
"""

import argparse
import compileall
import shutil
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import numpy as np
from harness import HERE, header, row, run_case

Summary = dict[str, Any]

PLATE = """
mesh = { rectangle = [[0, 0], [4, 4]], cells = [10, 10] }
clamp = [{ on = ["left", "bottom"] }]
load = { force = [0, 0, 0.025] }
"""
ROOF = """
mesh = { cylinder = { radius = 4, length = 4, degrees = [-40, 40] } }
clamp = [{ on = "bottom" }]
load = { force = [0, 0, -0.025] }
"""
REAL = """
material = { youngs_modulus = 187500, poisson_ratio = 0, thickness = 0.04, extensible = true }
"""
FIRST_RUNS = {"Isometric plate": PLATE, "Extensible plate": PLATE + REAL, "Shell": ROOF + REAL}
# Each result of the last step that is compared, and the key in `errors` that claims to cover it.
CLAIMS = {
    "energy": "energy",
    "probe_displacements": "displacement",
    "buckling_factors": "buckling_factors",
    "frequencies": "frequencies",
    "max_stress": "stress",
    "obstacle_forces": "reactions",
}


def copied(case: Path, scratch: str) -> Path:
    """A copy of a case, with its mesh's files at the same place relative to it."""
    files = [case]
    if name := tomllib.loads(case.read_text()).get("mesh", {}).get("file"):
        mesh = (case.parent / name).resolve()
        files += [each for each in mesh.parent.iterdir() if each.stem == mesh.stem]
    copies = [Path(scratch, *file.parts[1:]) for file in files]
    for file, copy in zip(files, copies, strict=True):
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    return copies[0]


def differences(theirs: Summary, ours: Summary) -> Iterator[tuple[str, float, float | None]]:
    """Each result's relative difference, and the sum of its claimed errors if there are any.

    Vectors are relative to the longest of their kind, and numbers each to itself.
    """
    for key, claim in CLAIMS.items():
        a, b = (run.get(key, run["steps"][-1].get(key)) for run in (theirs, ours))
        # At t = 0 these are rounding, unless a load is constant.
        unloaded = ours["t"] == 0 and key in ("energy", "max_stress")
        if unloaded or (a in (None, []) and b in (None, [])):
            continue
        errors = [(run.get("errors") or {}).get(claim) for run in (theirs, ours)]
        claimed = None if errors == [None, None] else sum(filter(None, errors), 0.0)
        if a is None or b is None or np.shape(a) != np.shape(b):
            yield key, np.inf, claimed
            continue
        apart, size = np.abs(np.subtract(a, b)), np.maximum(np.abs(a), np.abs(b))
        if np.ndim(a) == 2:
            apart, size = np.linalg.norm(apart, axis=1), np.linalg.norm([a, b], axis=2).max()
        yield key, float(np.max(apart / np.where(size > 0, size, 1))), claimed


def agreement(theirs: Summary, ours: Summary) -> tuple[str, str]:
    """Whether all the answers that claim an error agree, and the figures behind that."""
    words, within = [], []
    for key, apart, claimed in differences(theirs, ours):
        if claimed is None:
            words.append(f"{key} {100 * apart:.2g}% (no claim)")
        else:
            within.append(apart <= claimed)
            words.append(
                f"{key} {100 * apart:.2g}% {'≤' if within[-1] else '>'} {100 * claimed:.2g}%"
            )
    return "no claim" if not within else "yes" if all(within) else "**no**", ", ".join(words)


def figures(run: Summary | None) -> tuple[Any, ...]:
    if run is None or "seconds" not in run:
        return "not run" if run is None else "failed", "", ""
    seconds = f"{run['seconds']:.3g}" + f", stopped at t = {run['t']:.3g}" * (not run["converged"])
    return seconds, run["factorisations"], run["cells"]


def compare_cases(other: Path, cases: list[Path], alone: list[str], limit: float) -> None:
    columns = "Factorisations", "Cells"
    header(
        "Case", "Other's seconds", *columns, "Our seconds", *columns, "Speed-up", "Agree",
        "Differences, and the sums of the claimed errors",
    )  # fmt: skip
    speed_ups = []
    for case in cases:
        with tempfile.TemporaryDirectory() as scratch:
            copy = copied(case, scratch)
            theirs = None if case.stem in alone else run_case(copy, other, limit)
            ours = run_case(copy, HERE.parent, limit)
        for name, run in (("the other version", theirs), ("this version", ours)):
            if run and not run["converged"]:
                print(f"{case.stem} did not end in {name}: {run['reason']}", file=sys.stderr)
        verdict: tuple[Any, ...] = "", "", ""
        if theirs and theirs["converged"] and ours["converged"]:
            speed_ups.append(theirs["seconds"] / ours["seconds"])
            verdict = speed_ups[-1], *agreement(theirs, ours)
        row(case.stem, *figures(theirs), *figures(ours), *verdict)
    if speed_ups:
        print(f"\nGeometric mean of the {len(speed_ups)} that end in both: ", end="")
        print(f"{geometric_mean(speed_ups):.3g}. The least: {min(speed_ups):.3g}.")


def compiling(package: Path, text: str) -> float:
    """The command's wall seconds on an empty form cache, less those of a second run."""
    with tempfile.TemporaryDirectory() as scratch:
        (case := Path(scratch, "case.toml")).write_text(text)
        runs = [run_case(case, package, XDG_CACHE_HOME=scratch) for _ in range(2)]
    for run in runs:
        if not run["converged"]:
            sys.exit(f"a solve did not converge: {run['reason']}")
    return runs[0]["wall"] - runs[1]["wall"]


def compare_compiling(other: Path, repeats: int) -> None:
    for package in (other, HERE.parent):  # Python's own compiling is not what is timed.
        compileall.compile_dir(package / "dolfinx_isometry", quiet=1)
    header("Sheet", "Other's seconds compiling", "Ours", "Ours over the other's")
    for name, text in FIRST_RUNS.items():
        runs = [[compiling(each, text) for each in (other, HERE.parent)] for _ in range(repeats)]
        theirs, ours = map(median, zip(*runs, strict=True))
        row(name, theirs, ours, ours / theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of the other version")
    parser.add_argument("cases", type=Path, nargs="?", help="a folder of case files")
    names = {"nargs": "+", "default": [], "metavar": "NAME"}
    parser.add_argument("--only", **names, help="run just these cases")
    parser.add_argument("--skip-other", **names, help="run these in this version alone")
    parser.add_argument("--limit", type=float, default=300, help="seconds for each run of a case")
    parser.add_argument("--compiling", action="store_true", help="time the first run's compilation")
    parser.add_argument("--repeats", type=int, default=1, help="of the compilation")
    arguments = parser.parse_args()
    other = arguments.other.resolve()
    # Python would otherwise fall back on the installed version, and compare it with itself.
    if not (other / "dolfinx_isometry").is_dir():
        parser.error(f"{other} is no checkout of the package")
    if not arguments.cases and not arguments.compiling:
        parser.error("give a folder of case files, or --compiling")
    if arguments.cases:
        cases = {file.stem: file for file in sorted(arguments.cases.resolve().glob("*.toml"))}
        if unknown := {*arguments.only, *arguments.skip_other} - cases.keys():
            parser.error(f"{arguments.cases} has no case {', '.join(sorted(unknown))}")
        if not cases:
            parser.error(f"{arguments.cases} has no case files")
        chosen = [cases[name] for name in arguments.only or cases]
        compare_cases(other, chosen, arguments.skip_other, arguments.limit)
    if arguments.compiling:
        compare_compiling(other, arguments.repeats)


if __name__ == "__main__":
    main()
