"""What is written at each reported step, on a path whose load factor rises and falls."""

import csv
import os
from contextlib import closing
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from rolled import rolled

from dolfinx_isometry import load, rectangle
from dolfinx_isometry.errors import InputError, OutputError
from dolfinx_isometry.io.files import append_file
from dolfinx_isometry.io.writer import Writer
from dolfinx_isometry.plotting.sources import Directory

ARC = [0.4, 0.8, 0.4, -0.3, 1.2, 1.0]


def path(factors, comm=MPI.COMM_WORLD):
    """Solutions whose curvature is a tenth of their number."""
    sheet, steps, history = rectangle((0, 0), (2, 1), cells=(2, 1), comm=comm), [], []
    for k, t in enumerate(factors):
        solution = rolled(sheet, k / 10, t=t)
        step = {"t": t, "converged": True, "energy": k / 3, "stable": k != 2}
        steps = [*steps, step | {"probes": [[1, 2, k]], "spring_forces": [[0, 0, -t]]}]
        history = [*history, replace(solution.history[0], iteration=k + 1)]
        yield replace(solution, steps=steps, history=history)


def table(directory):
    with open(directory / "steps.csv", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.mpi
def test_every_file_follows_the_order_of_the_steps_as_the_run_goes(shared_tmp_path):
    solutions = list(path(ARC))
    with closing(Writer(shared_tmp_path, MPI.COMM_WORLD)) as writer:
        writer.begin(solutions[0].sheet)
        for k, solution in enumerate(solutions):
            writer.add_step(solution)
            assert [float(row["t"]) for row in table(shared_tmp_path)] == ARC[: k + 1]
            times = pyvista.get_reader(shared_tmp_path / "deformation.pvd").time_values
            assert times == (ARC[: k + 1] if k < 2 else [*range(k + 1)])
            loaded = load(shared_tmp_path)
            assert (loaded.steps, loaded.history) == (solution.steps, solution.history)
    row = table(shared_tmp_path)[2]
    assert (row["step"], row["stable"], row["max_stress"]) == ("2", "false", "")
    assert [float(row[key]) for key in ("energy", "probe_0_z", "spring_0_force_z")] == [
        2 / 3,
        2,
        -0.4,
    ]
    steps = Directory(shared_tmp_path, MPI.COMM_SELF).steps()
    assert [(step.t, step.record["stable"]) for step in steps] == [
        (t, k != 2) for k, t in enumerate(ARC)
    ]
    curvatures = [step.state().fields["principal_curvatures"][0, 0] for step in steps]
    assert curvatures == pytest.approx(np.arange(6) / 10)


def test_a_restart_from_an_earlier_step_gives_the_same_files(tmp_path):
    solutions = list(path(ARC, MPI.COMM_SELF))
    again = 2
    for name, first in (("whole", 6), ("killed", 5)):
        with closing(Writer(tmp_path / name, MPI.COMM_SELF)) as writer:
            writer.begin(solutions[0].sheet)
            for solution in solutions[:first]:
                writer.add_step(solution)
    # The kill came in the middle of a line.
    (log,) = (tmp_path / "killed/solution").glob("*.jsonl")
    for file in (log, tmp_path / "killed/steps.csv"):
        append_file(file, b'{"ste')
    with closing(Writer(tmp_path / "killed", MPI.COMM_SELF)) as writer:
        writer.resume(solutions[0].sheet, solutions[again - 1].history)
        assert len(load(tmp_path / "killed", comm=MPI.COMM_SELF).history) == 5
        for solution in solutions[again:]:
            writer.add_step(solution)
    for name in ("steps.csv", "deformation.pvd"):
        assert (tmp_path / "killed" / name).read_text() == (tmp_path / "whole" / name).read_text()
    (log,) = (tmp_path / "killed/solution").glob("*.jsonl")
    log.write_bytes(log.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        load(tmp_path / "killed", comm=MPI.COMM_SELF)


@pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="counts bytes as Linux does")
def test_a_late_step_writes_no_more_than_an_early_one(tmp_path):
    def written():
        with open("/proc/self/io") as file:
            return int(dict(line.split(": ") for line in file)["wchar"])

    solutions, counts = list(path(np.arange(1, 41.0), MPI.COMM_SELF)), []
    with closing(Writer(tmp_path, MPI.COMM_SELF)) as writer:
        writer.begin(solutions[0].sheet)
        for solution in solutions:
            writer.add_step(solution)
            counts.append(written())
    assert counts[-1] - counts[-2] < 1.02 * (counts[2] - counts[1])


def test_a_full_disk_leaves_a_file_as_it_was(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (file := tmp_path / "list").write_bytes(b"[1]")
    assert append_file(file, b", 2", over=b"]") == 6
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OutputError, match="No space"):
        append_file(file, b", 3", over=b"]")
    assert file.read_bytes() == b"[1, 2]"
