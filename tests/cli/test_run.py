"""`run`, called in this process. `test_jobs.py` runs it under mpirun."""

import itertools
import signal

from mpi4py import MPI

import cases
import pytest

from dolfinx_isometry.cli import main
from dolfinx_isometry.cli.stopping import StopRequests
from dolfinx_isometry.io.results import load
from dolfinx_isometry.parallel import on_root

WORLD = MPI.COMM_WORLD
SUMMARY_KEYS = [
    "format",
    "converged",
    "reason",
    "energy",
    "defect",
    "iterations",
    "newton_steps",
    "factorisations",
    "seconds",
    "cells",
    "ranks",
    "method",
    "penalty",
    "bounds",
    "probes",
    "steps",
    "reactions",
    "stable",
    "gauss_share",
    "warnings",
]


@pytest.fixture
def out(shared_tmp_path):
    return shared_tmp_path / "strip-results"


@pytest.fixture
def run(shared_tmp_path, capsys):
    """Returns the status, and what all the ranks printed to each stream."""
    case = shared_tmp_path / "strip.toml"
    on_root(WORLD, lambda: case.write_text(cases.CANTILEVER))

    def run(*words):
        WORLD.barrier()
        status = main(["run", str(case), *map(str, words)])
        assert set(WORLD.allgather(status)) == {status}
        printed = capsys.readouterr()
        return status, WORLD.allreduce(printed.out), WORLD.allreduce(printed.err)

    return run


def test_a_cantilever_bends_as_beam_theory_says(run, out):
    status, printed, errors = run("--set", "load.force.2=1e-3")
    assert (status, errors) == (0, "")
    summary = cases.summary(out)
    assert set(SUMMARY_KEYS) <= set(summary)
    assert summary["probes"][0][2] == pytest.approx(1e-3 * 4**4 / 8, rel=0.03)
    assert (summary["cells"], summary["ranks"]) == (64, WORLD.size)
    assert printed.count(summary["reason"]) == 1
    assert cases.listed_steps(out) == [(1 / 3, 64), (2 / 3, 64), (1, 64)]
    assert cases.history(out)[-1]["iteration"] == summary["iterations"]
    assert load(out).energy == summary["energy"]


@pytest.mark.mpi
def test_bad_input_gets_one_message_and_touches_nothing(run, out):
    assert run("--max-time", 0)[0] == 1
    before = cases.contents(out.parent)
    for words, message in [
        (["--set", "solver.tolerence=1"], "did you mean 'tolerance'"),
        (["--set", "clamp.0.on=lft"], "left"),
        (["--set", "output.probes=[[9, 9]]"], "probe"),
        (["--set", "clamp=[]"], "hold"),
        (["--set", "mesh.cells=[20000, 20000]"], "memory"),
        (["--max-time", "soon"], "--max-time"),
        (["--frobnicate"], "--frobnicate"),
        (["--output", ""], "empty"),
        (["--output", out.parent], "not results"),
        (["--restart", "--set", "mesh.cells=[8, 3]"], "another mesh"),
        (
            ["--restart", "--set", "load.force.2=1"],
            "load.force was [0, 0, 0.1] and is now [0, 0, 1]",
        ),
        (["--restart", "--set", "clamp.0.on=right"], "another case: clamp.0.on was left"),
        (["--restart", "--set", "pin.0.on=right"], "another case"),
        (["--restart", "--set", "load.steps=4"], "another case"),
    ]:
        status, _, errors = run(*words)
        assert (status, errors.count("error:")) == (2, 1), words
        assert message in errors
        assert cases.contents(out.parent) == before


def test_a_second_run_moves_the_first_and_a_restart_leaves_it(run, out):
    assert "starts afresh" in run("--restart")[1]
    before = cases.contents(out)
    status, printed, _ = run("--restart", "--set", "solver.method=proximal-newton")
    assert (status, cases.contents(out)) == (0, before)
    assert "finished already" in printed
    assert run("--set", "load.force.2=0.2")[1].count("strip-results.backup-1") == 1
    backup = out.with_name("strip-results.backup-1")
    assert (backup / "summary.json").read_bytes() == before[out / "summary.json"]


@pytest.mark.parametrize(
    "settings",
    [
        ["solver.penalty=auto"],
        ["solver.method=proximal-galerkin"],
        ["solver.method=gradient-flow", "solver.stop=energy", "solver.tolerance=1e-2"],
        ["obstacle.0.plane={point=[0, 0, 0.5], normal=[0, 0, -1]}", "load.steps=1"],
    ],
    ids=["auto", "galerkin", "flow", "obstacle"],
)
def test_restarting_every_few_iterations_changes_nothing(run, out, settings, monkeypatch):
    words = [
        word
        for setting in ["load.steps=2", "mesh.cells=[4, 1]", *settings]
        for word in ("--set", setting)
    ]
    whole = out.with_name("whole")
    assert run(*words, "--output", whole)[0] == 0
    expected = cases.summary(whole)
    assert run(*words, "--max-time", 0)[0] == 1
    assert "--max-time" in cases.summary(out)["reason"]
    signals = itertools.cycle([0, 0, 0, 0, 0, 0, signal.SIGUSR1])
    monkeypatch.setattr(StopRequests, "signal_number", lambda self: next(signals))
    for _ in range(expected["iterations"]):
        if run(*words, "--restart")[0] == 0:
            break
        stopped = cases.summary(out)
        assert not stopped["converged"] and "SIGUSR1" in stopped["reason"]
    found = cases.summary(out)
    assert found["converged"]
    assert found["energy"] == pytest.approx(expected["energy"], rel=1e-7)
    assert found["penalty"] == expected["penalty"]
    assert [row["iteration"] for row in cases.history(out)] == [*range(1, found["iterations"] + 1)]
    assert cases.listed_steps(out) == cases.listed_steps(whole)


def test_a_run_out_of_iterations_goes_on_with_more(run, out):
    words = ["--set", "solver.method=proximal-galerkin", "--set", "load.steps=1"]
    status, printed, _ = run(*words, "--set", "solver.max_iterations=3")
    assert status == 1 and "max_iterations" in printed
    assert not load(out).converged
    early = cases.history(out)
    status, printed, _ = run(*words, "--restart", "--set", "solver.memory_limit=2")
    assert status == 0 and f"the first {early[-1]['seconds']:.1f} s of the solve." in printed
    assert cases.history(out)[: len(early)] == early


def test_verify_trusts_a_cantilever(run, out):
    assert run()[0] == 0
    coarse = cases.summary(out)
    assert run("--restart", "--verify", "--max-time", 0)[0] == 1
    assert "not verified" in cases.summary(out)["warnings"][-1]
    status, printed, _ = run("--restart", "--verify")
    summary = cases.summary(out)
    found = summary.pop("verification")
    assert (status, summary) == (0, coarse)
    assert "on 256 cells" in printed
    assert run("--set", "mesh.refine=1")[0] == 0
    assert found["energy"] == pytest.approx(cases.summary(out)["energy"], rel=1e-6)


def test_verify_doubts_a_coarse_square(run, out):
    square = ["mesh.rectangle.1.1=4", "mesh.cells=[2, 2]", "clamp.1.on=bottom", "load.force.2=1"]
    status, printed, _ = run("--verify", *(word for key in square for word in ("--set", key)))
    summary = cases.summary(out)
    assert status == 0 and abs(summary["verification"]["energy_change"]) > 0.1
    assert "Refining the mesh moved the energy" in summary["warnings"][-1]
    assert summary["warnings"][-1] in printed
