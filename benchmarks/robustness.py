"""Ctrl-C in Python, and SIGKILL of the command, at seeded random moments of small runs.

A Ctrl-C must come out of `solve` as KeyboardInterrupt, and the next solve must be right. A killed
run must keep its checkpoint, its steps and earlier results, and restart to an undisturbed run's
answer. The status is 1 if any does not.
"""

import argparse
import csv
import json
import math
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import harness

from dolfinx_isometry import InputError, load, solve
from dolfinx_isometry.io.case.reader import read_case

STEEL = "youngs_modulus = 2e11, poisson_ratio = 0.3, density = 7800, extensible = true"
CASES = {
    "shell": f"""
        mesh = {{ cylinder = {{ radius = 1, length = 1, degrees = [0, 60] }}, size = 0.5 }}
        material = {{ {STEEL}, thickness = 0.01 }}
        clamp = [{{ on = "left" }}]
        load = {{ force = [0, 500, -2e3], steps = 2 }}
        solver.accuracy = 0.002""",
    "arc": f"""
        mesh = {{ cylinder = {{ radius = 2.54, length = 0.254, degrees = [0, 5.73] }}, size = 0.2 }}
        material = {{ {STEEL}, thickness = 0.0127 }}
        pin = [{{ on = "right" }}]
        symmetry = [{{ on = "left" }}, {{ on = "bottom" }}]
        point_load = [{{ at = [0, 0, 2.54], force = [0, 0, -5e4] }}]
        solver.path = 'arc-length'""",
    "modes": f"""
        mesh = {{ cylinder = {{ radius = 1, length = 1, degrees = [0, 40] }}, size = 0.35 }}
        material = {{ {STEEL}, thickness = 0.01 }}
        clamp = [{{ on = "bottom" }}]
        edge_load = [{{ on = "top", force = [100, -2e4, 0] }}]
        load = {{ steps = 2 }}
        modes = {{ buckling = 2, vibration = 2 }}""",
    "history": f"""
        mesh = {{ rectangle = [[0, 0], [1, 0.25]], cells = [4, 1] }}
        material = {{ {STEEL}, thickness = 0.002 }}
        clamp = [{{ on = "left" }}]
        point_load = [{{ at = [1, 0], force = [0, 0, 80], ramp = [[0, 0], [0.5, 1], [1, 0]] }}]
        load = {{ gravity = [0, 1, -9.81], ramp = "constant", steps = 4 }}""",
    "pattern": """
        mesh = { file = "vertex.fold", size = 0.03 }
        material = { youngs_modulus = 4e9, poisson_ratio = 0, thickness = 1e-4, extensible = true }
        pattern = { stiffness = 0.02, fold = 0.5 }
        load = { steps = 3 }""",
    "isometric-pattern": """
        mesh = { file = "vertex.fold", size = 0.015 }
        material = { bending_stiffness = 3.7e-4 }
        pattern = { stiffness = 0.02, fold = 0.5 }
        load = { steps = 3 }""",
}
VERTEX = {  # Of Miura's pattern.
    "vertices_coords": [[0.03 * i + 0.01 * (j == 1), 0.02 * j] for j in range(3) for i in range(3)],
    "edges_vertices": [*pairwise([0, 1, 2, 5, 8, 7, 6, 3, 0]), (4, 1), (4, 7), (4, 3), (4, 5)],
    "edges_assignment": list("BBBBBBBBMMVM"),
}
EFFORT = {"seconds", "iterations", "newton_steps", "factorisations"}
# A restart factorises afresh, so the answers agree only as far as the solver's tolerance.
RESIDUAL, TOLERANCE = 1e-8, 1e-5
# A thread would wait for Python's lock, and so never interrupt compiled code.
PRESSER = """
import os, signal, sys, time
for delay in sys.stdin:
    time.sleep(float(delay))
    os.kill(int(sys.argv[1]), signal.SIGINT)
    print(flush=True)
"""
PIPES: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}


def differences(found: Any, right: Any, name: str = "", scale: float = 0.0) -> Iterator[str]:
    """Where two records differ. A number is measured against the largest of its list."""
    if isinstance(right, dict) and isinstance(found, dict):
        for key in sorted((right.keys() | found.keys()) - EFFORT):
            yield from differences(found.get(key), right.get(key), f"{name}.{key}")
    elif isinstance(right, list) and isinstance(found, list) and len(found) == len(right):
        scale = max([scale, *(abs(each) for each in right if isinstance(each, float))])
        for index, pair in enumerate(zip(found, right, strict=True)):
            yield from differences(*pair, f"{name}.{index}", scale)
    elif isinstance(right, float) and isinstance(found, float):
        if not math.isclose(found, right, rel_tol=TOLERANCE, abs_tol=TOLERANCE * scale + 1e-9):
            yield f"{name} is {found}, not {right}"
    elif found != right:
        yield f"{name} is {found!s:.200}, not {right!s:.200}"


def interrupt(path: Path, count: int, chance: random.Random) -> Iterator[list[str]]:
    """For each Ctrl-C that fell within a solve, what went wrong."""
    case = read_case(path)

    def answer() -> dict[str, Any]:
        solution = solve(case.plate, **asdict(case.options))
        return {key: getattr(solution, key) for key in ("steps", "buckling_factors", "frequencies")}

    right, began = answer(), time.monotonic()
    answer()  # With its forms loaded.
    seconds = time.monotonic() - began
    with subprocess.Popen([sys.executable, "-c", PRESSER, str(os.getpid())], **PIPES) as presser:
        while count:
            ended, faults = math.inf, []
            with suppress(KeyboardInterrupt):
                print(chance.uniform(0, seconds), file=presser.stdin, flush=True)
                try:
                    answer()
                except Exception as error:
                    faults.append(f"Ctrl-C became {error!r}")
                ended = time.monotonic()
                time.sleep(seconds + 1)
                faults.append("Ctrl-C was swallowed")
            presser.stdout.readline()
            if faults or ended == math.inf:
                count -= 1
                yield [*faults, *differences(answer(), right)]


def command(path: Path, out: Path, ranks: int, *flags: str, kill: Any = None) -> float | None:
    """The seconds that a run took after its heading, or None if `kill`, (rank, seconds), hit it."""
    words = ["sh", "-c", 'echo $$; exec "$@"', "sh", sys.executable, "-u", "-m", "dolfinx_isometry"]
    words += ["run", str(path), "--output", str(out), "--checkpoint-every", "0", *flags]
    if ranks > 1:
        beside = Path(sys.executable).with_name("mpirun")
        words = [str(beside) if beside.exists() else "mpirun", "-n", str(ranks), *words]
    with subprocess.Popen(words, stderr=subprocess.STDOUT, **PIPES) as job:
        pids = [int(job.stdout.readline()) for _ in range(ranks)]
        said, began = job.stdout.readline(), time.monotonic()
        rank, seconds = kill or (0, harness.TIMEOUT_SECONDS)
        try:
            said += job.communicate(timeout=seconds)[0]
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.kill(pids[rank], signal.SIGKILL)  # The launcher ends the other ranks.
            said += job.communicate()[0]
            if kill and job.returncode:
                return None
    if job.returncode:
        raise RuntimeError(f"{path.stem} ended with status {job.returncode}:\n{said}")
    return time.monotonic() - began


def files(directory: Path) -> dict[Path, bytes]:
    found = filter(Path.is_file, directory.rglob("*"))
    return {path.relative_to(directory): path.read_bytes() for path in found}


def results(directory: Path) -> dict[str, Any]:
    """The summary, the columns of `steps.csv`, and the steps that ParaView is shown."""
    rows = list(csv.DictReader((directory / "steps.csv").read_text().splitlines()))
    columns = {name: [cell(row[name]) for row in rows] for name in rows[0]}
    shown = (directory / "deformation.pvd").read_text().count("<DataSet")
    summary = json.loads((directory / "summary.json").read_text())
    return {"summary": summary, "steps.csv": columns, "shown": shown}


def cell(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


def progress(directory: Path) -> dict[str, int]:
    """How much of a run can be read."""
    index = directory / "checkpoint" / "index.json"
    saved = len(json.loads(index.read_text())["record"]["history"]) if index.exists() else 0
    steps = len(load(directory).steps) if (directory / "solution" / "index.json").exists() else 0
    return {"iterations": saved, "steps": steps}


def kill(
    path: Path, count: int, chance: random.Random, ranks: int
) -> Iterator[tuple[int, list[str]]]:
    """For each kill, the iterations saved and what went wrong. Runs start over earlier results."""
    whole = path.with_name(f"{path.stem}-{ranks}")
    seconds = command(path, whole, ranks)
    while count:
        out = Path(tempfile.mkdtemp(dir=path.parent)) / "out"
        backup, flags, kills, had = out.with_name("out.backup-1"), [], [], {}
        shutil.copytree(whole, out)
        while True:
            moment = (chance.randrange(ranks), chance.uniform(0, 0.6 * seconds)) if count else None
            if command(path, out, ranks, *flags, kill=moment) is not None:
                break
            count, faults = count - 1, []
            if backup.exists():
                flags = ["--restart"]
                try:
                    has = progress(out)
                    faults += [f"{key} were lost" for key in had if has[key] < had[key]]
                    had = has
                except InputError as error:
                    faults.append(str(error))
            if files(backup if backup.exists() else out) != files(whole):
                faults.append("earlier results changed")
            kills.append((had.get("iterations", 0), faults))
        if kills:
            kills[-1][1].extend(differences(results(out), results(whole)))
        yield from kills


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--interrupts", type=int, default=20, help="for each case")
    parser.add_argument("--kills", type=int, default=10, help="for each case")
    parser.add_argument("--ranks", type=int, default=1, help="of the runs that are killed")
    parser.add_argument("--seed", type=int, default=0)
    asked, failed = parser.parse_args(arguments), False
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    harness.header("Case", "Clean interrupts", "Kills that lost nothing", "Iterations saved")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "vertex.fold").write_text(json.dumps(VERTEX))
        for name in asked.cases:
            path, chance = Path(folder, f"{name}.toml"), random.Random(f"{name} {asked.seed}")
            path.write_text(f"{CASES[name]}\nsolver.tolerance = {RESIDUAL}")
            presses = list(interrupt(path, asked.interrupts, chance)) if asked.interrupts else []
            kills = list(kill(path, asked.kills, chance, asked.ranks)) if asked.kills else []
            trials = presses, [faults for _, faults in kills]
            saved = " ".join(str(count) for count, _ in kills)
            harness.row(name, *(f"{each.count([])} of {len(each)}" for each in trials), saved)
            for faults in filter(None, trials[0] + trials[1]):
                failed = True
                print("\n".join(faults[:12]), file=sys.stderr)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
