"""Jobs on a sheet of real thickness that are killed, or run out of cells."""

import signal

import cases
import pytest
from launch import run_command, signal_job, start_command
from real_sheets import SQUARE

from dolfinx_isometry import load
from dolfinx_isometry.cli import main

CASE = """
mesh = { rectangle = [[0, 0], [4, 4]], cells = [10, 10] }
material = { youngs_modulus = 1.875e8, poisson_ratio = 0, thickness = 4e-3, extensible = true }
clamp = [{ on = ["left", "bottom"] }]
load = { force = [0, 0, 1] }
"""


@pytest.fixture
def words(tmp_path):
    (tmp_path / "square.toml").write_text(CASE)
    return ["run", str(tmp_path / "square.toml"), "--output", str(tmp_path / "out")]


def kill_after(words, is_last_line, ranks):
    with start_command(*words, "--checkpoint-every", 0, ranks=ranks) as process:
        assert any(map(is_last_line, process.stdout)), process.stderr.read()
        signal_job(process, signal.SIGKILL)
        process.communicate(timeout=120)
    assert process.returncode != 0


@pytest.mark.slow
def test_a_killed_job_restarts_on_other_ranks_to_the_same_answer(words, tmp_path):
    words += ["--set", "load.steps=4"]
    assert main([*words, "--output", str(tmp_path / "whole")]) == 0
    kill_after(words, lambda line: line.split()[:1] == ["7"], ranks=2)
    job = run_command(*words, "--restart", ranks=3)
    assert job.returncode == 0, job.stderr
    assert "Restarting from the checkpoint" in job.stdout
    found, whole = (cases.summary(tmp_path / name)["steps"] for name in ("out", "whole"))
    assert [s["energy"] for s in found] == pytest.approx([s["energy"] for s in whole], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("before", "after"), [(1, 2), (2, 1)])
def test_a_job_killed_between_meshes_meets_its_accuracy(words, tmp_path, before, after):
    words += ["--set", "solver.accuracy=0.005"]
    lines = []

    def is_on_a_finer_mesh(line):
        """Three lines after the first mesh is left: the new mesh's own, and two iterations."""
        lines.append(line)
        return any("cells gave energy" in each for each in lines[:-3])

    kill_after(words, is_on_a_finer_mesh, before)
    job = run_command(*words, "--restart", ranks=after)
    assert job.returncode == 0, job.stderr
    assert "Restarting from the checkpoint" in job.stdout
    found = load(tmp_path / "out")
    assert abs(found.energy / SQUARE[1, 4e-3][0] - 1) < found.error_estimate < 0.005
    assert found.refinements[0]["cells"] == 400


@pytest.mark.slow
def test_at_max_cells_a_job_keeps_its_answer_and_ends_with_1(words, tmp_path):
    assert main([*words, "--set", "solver.accuracy=1e-5", "--set", "solver.max_cells=600"]) == 1
    found = load(tmp_path / "out")
    assert "Raise max_cells" in found.reason
    assert 400 < found.cells <= 600
    assert found.energy == pytest.approx(SQUARE[1, 4e-3][0], rel=5e-4)
