"""Results and checkpoints of format 1, as they were written, must open in every release."""

import json
import shutil
from pathlib import Path

import pytest
from launch import run_command

from dolfinx_isometry import load
from dolfinx_isometry.cli import main

STORED = Path(__file__).parent / "format_1"


@pytest.mark.mpi
def test_a_finished_result_loads_whole():
    summary = json.loads((STORED / "finished" / "summary.json").read_text())
    solution = load(STORED / "finished")
    del summary["format"], summary["obstacles"]
    assert summary.items() <= solution.summary().items()
    assert (solution.extensible, solution.error_estimate, solution.refinements) == (False, None, [])
    assert len(solution.history) == summary["iterations"]
    heights = solution.deformation.x.array[2::3]
    top = solution.sheet.mesh.comm.allreduce(heights.max(initial=0), op=max)
    assert top == pytest.approx(summary["bounds"][1][2], rel=1e-12)


def test_a_stopped_run_goes_on_to_the_finished_ones_answer(tmp_path):
    work = Path(shutil.copytree(STORED, tmp_path / "copy"))
    run = run_command("run", work / "case.toml", "--output", work / "stopped", "--restart")
    assert run.returncode == 0, run.stderr
    resumed, finished = (load(work / name) for name in ("stopped", "finished"))
    assert resumed.history[0] == load(STORED / "stopped").history[0]
    assert [step["energy"] for step in resumed.steps] == pytest.approx(
        [step["energy"] for step in finished.steps], rel=1e-6
    )


def test_a_run_stopped_between_penalty_stages_goes_on(tmp_path):
    work = Path(shutil.copytree(STORED, tmp_path / "copy"))
    for name in ("staged", "afresh"):
        assert (
            main(["run", str(work / "staged.toml"), "--output", str(work / name), "--restart"]) == 0
        )
    stopped, resumed = load(STORED / "staged"), load(work / "staged")
    assert stopped.penalty[0] > 100 and resumed.history[: stopped.iterations] == stopped.history
    assert resumed.energy == pytest.approx(load(work / "afresh").energy, rel=1e-6)
