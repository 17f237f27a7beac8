"""Real jobs under mpirun: their statuses, and what survives signals and faults."""

import random
import signal
import time

import cases
import pytest
from launch import run_code, run_command, signal_job, start_command

from dolfinx_isometry.cli import main

STEPS = 12


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    path = tmp_path_factory.mktemp("case") / "strip.toml"
    path.write_text(cases.CANTILEVER.replace("steps = 3", f"steps = {STEPS}"))
    return path


@pytest.fixture(scope="module")
def whole(case):
    """The results of a run that nothing disturbed."""
    assert main(["run", str(case)]) == 0
    return case.with_name("strip-results")


def wait_for_iteration(process, number):
    """Follow the log, which must therefore be flushed as the run goes."""
    for line in process.stdout:
        words = line.split()
        if words and words[0].isdigit() and int(words[0]) >= number:
            return
    raise AssertionError(f"the job ended before iteration {number}: {process.stderr.read()}")


def assert_same_results(out, whole):
    found, expected = cases.summary(out), cases.summary(whole)
    assert found["converged"]
    energies = [step["energy"] for step in expected["steps"]]
    assert [step["energy"] for step in found["steps"]] == pytest.approx(energies, rel=1e-7)
    assert [row["iteration"] for row in cases.history(out)] == [*range(1, found["iterations"] + 1)]
    assert cases.listed_steps(out) == cases.listed_steps(whole)
    assert [path.name for path in out.parent.iterdir()] == [out.name]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_job_survives_signals_at_random_moments_on_changing_ranks(case, whole, tmp_path, seed):
    chance, out = random.Random(seed), tmp_path / "out"
    words = ["run", case, "--output", out, "--restart", "--checkpoint-every", 0]
    blows = [signal.SIGKILL, signal.SIGKILL, (signal.SIGTERM, signal.SIGUSR1)[seed]]
    chance.shuffle(blows)
    for blow, ranks in zip(blows, [(2, 3, 2), (2, 1, 2)][seed], strict=True):
        done = len((out / "history.csv").read_text().splitlines()) if out.exists() else 1
        with start_command(*words, ranks=ranks) as process:
            wait_for_iteration(process, done + chance.randrange(3))
            time.sleep(chance.uniform(0, 0.03))
            signal_job(process, blow)
            _, errors = process.communicate(timeout=120)
        if blow != signal.SIGKILL:
            assert (process.returncode, errors) == (1, "")
            assert blow.name in cases.summary(out)["reason"]
    last = run_command(*words, ranks=1)
    assert last.returncode == 0, last.stderr
    assert "Restarting from the checkpoint" in last.stdout
    assert_same_results(out, whole)


@pytest.mark.slow
def test_sigterm_to_one_rank_while_it_starts_up_is_a_clean_stop(case, whole, tmp_path):
    script = """
        import os, signal, sys
        from mpi4py import MPI
        from dolfinx_isometry.cli import main

        def hook(event, details):
            if event == "import" and details[0] == "ufl" and MPI.COMM_WORLD.rank == 1:
                os.kill(os.getpid(), signal.SIGTERM)

        sys.addaudithook(hook)
        sys.exit(main())
    """
    job = run_code(script, "run", case, "--output", tmp_path / "out", ranks=2)
    assert (job.returncode, job.stderr) == (1, "")
    assert "SIGTERM" in cases.summary(tmp_path / "out")["reason"]
    assert main(["run", str(case), "--output", str(tmp_path / "out"), "--restart"]) == 0
    assert_same_results(tmp_path / "out", whole)


def test_a_live_job_keeps_its_directory_and_stops_on_ctrl_c(case, tmp_path, capsys):
    words = ["run", str(case), "--output", str(tmp_path / "out"), "--set", "load.steps=100000"]
    with start_command(*words) as process:
        wait_for_iteration(process, 2)
        assert (main(words), main([*words, "--restart"])) == (2, 2)
        assert capsys.readouterr().err.count("another run is writing") == 2
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=120)
    assert process.returncode == 1
    assert "SIGINT" in cases.summary(tmp_path / "out")["reason"]


FAULT = """
    import os, sys
    from mpi4py import MPI
    from dolfinx_isometry.cli import main

    def hook(event, details):
        if event == "open" and "step-0003" in str(details[0]) and MPI.COMM_WORLD.rank == 1:
            raise OSError(28, "No space left on device")

    sys.addaudithook(hook)
    sys.exit(main())
"""


@pytest.mark.slow
def test_a_full_disk_ends_the_job_in_words_and_it_restarts(case, whole, tmp_path):
    words = ["run", str(case), "--output", str(tmp_path / "out"), "--restart"]
    job = run_code(FAULT, *words, ranks=2)
    assert job.returncode == 1
    assert len(job.stderr.splitlines()) == 1, job.stderr
    assert "No space left" in job.stderr
    assert main(words) == 0
    assert_same_results(tmp_path / "out", whole)


def test_a_bug_on_one_rank_aborts_the_others(case, tmp_path):
    script = """
        import sys
        from mpi4py import MPI
        from dolfinx_isometry.cli import job, main

        if MPI.COMM_WORLD.rank == 1:
            job.read_case = lambda *arguments, **options: 1 / 0
        sys.exit(main())
    """
    job = run_code(script, "run", case, "--output", tmp_path / "out", ranks=2, timeout=120)
    assert job.returncode == 1
    assert "ZeroDivisionError" in job.stderr


@pytest.mark.slow
@pytest.mark.parametrize("words", [["run"], ["run", "absent.toml"]], ids=" ".join)
def test_three_ranks_give_one_message(words, tmp_path):
    job = run_command(*words, ranks=3, cwd=tmp_path)
    assert (job.returncode, job.stdout, len(job.stderr.splitlines())) == (2, "", 1)


def test_options_after_two_dashes_reach_petsc(case, tmp_path):
    words = ["--output", tmp_path / "out", "--set", "load.steps=1", "--", "-log_view"]
    job = run_command("run", case, *words)
    assert job.returncode == 0
    assert "MatSolve" in job.stdout
